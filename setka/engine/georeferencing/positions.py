"""Points in any form onto one chart, and observed positions into control rows x, y and z: north, east and up."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from setka.engine.model.frame import ellipsoid_of
from setka.geometry.earth import Earth, angles_of, in_frames, local_frames, normals_at
from setka.geometry.geoid import geoid_heights
from setka.geometry.grid import Grid
from setka.geometry.working_projection import WorkingProjection, earth_of, grid_normals
from setka.network.kinds import COMPONENT_OF_AXIS, FLAT_KIND, IS_CONTROL, IS_COORDINATE, Kind, Role
from setka.network.observations import Observations
from setka.network.points import GEOCENTRIC, GEODETIC, GEOID, ORIGIN
from setka.network.tables import Tables
from setka.network.triples import runs_of, with_errors_mapped
from setka.network.validation import off_the_earth
from setka.options.adjusting import Options
from setka.support.arrays import Array, Floats
from setka.support.errors import InputError

_BACK_AND_FORTH = 1e-8  # rad; a grid that loses more than this on the way there and back does not reach so far


class _Observed(NamedTuple):
    """Positions that rows give."""

    runs: Array
    points: Array
    normals: Array
    heights: Array  # above the ellipsoid; NaN for a latitude and longitude


def on_the_chart(tables: Tables, options: Options) -> Tables:
    tables = _with_usable_xy(tables, options)
    earth = earth_of(options.crs)
    points = tables.points
    observations = tables.observations
    xyz = tables.points.xyz.copy()
    offsets = np.flatnonzero(IS_COORDINATE[observations.kind] & observations.needing_axes(points.given & np.isnan(xyz)))
    offsets = offsets[(observations.kind[offsets] != Kind.Z) | observations.is_offset[offsets]]
    observed = _observed(tables, earth)
    normals, heights = _positions(tables, xyz, observed, earth)

    planar = ~np.isnan(xyz[:, 0])
    if options.crs:
        normals[planar] = grid_normals(options.crs, xyz[planar])
    if not (placed := ~np.isnan(normals[:, 0])).any():
        raise InputError(
            "nothing says where on the Earth the network lies; give one point's latitude and longitude, its ecef_x, "
            "ecef_y and ecef_z, or its x and y with --crs"
        )
    chart = WorkingProjection.around(normals[placed], options.crs)
    xyz[~planar, :2] = chart.project(normals[~planar])
    if options.crs:
        _require_on_grid(tables, chart, xyz, normals, options.crs)
    geoid = geoid_heights(points.on_earth(GEOID)[:, 0], normals, options.geoid)
    if len(lost := np.flatnonzero(np.isnan(geoid) & ~placed & ~np.isnan(points.on_earth(GEODETIC)[:, 2]))):
        raise InputError(f"the ellipsoidal height of {tables.names(lost)} needs a position, for the geoid's grid")
    xyz[:, 2] = np.where(np.isnan(xyz[:, 2]), heights - geoid, xyz[:, 2])

    columns = np.full_like(points.on_earth(), np.nan)
    columns[:, GEOID] = points.on_earth(GEOID)
    columns[:, ORIGIN] = xyz[:, :2]
    base = xyz * [bool(options.crs), bool(options.crs), True]
    value = observations.value.copy()
    value[offsets] += base[observations.start[offsets], observations.kind[offsets] - Kind.X]
    tables = replace(tables, points=replace(points, xyz=xyz, earth=columns), working_projection=chart)
    tables = tables.with_columns(value=value, is_offset=np.zeros(len(observations), bool))
    ellipsoid_of(tables, options).require_geoid(tables, xyz, np.isnan(xyz[:, 2]) & ~np.isnan(heights))
    return tables


def _with_usable_xy(tables: Tables, options: Options) -> Tables:
    """Control rows give their point its x and y. A raw file's may be in any frame, so they are a last resort."""
    points = tables.points
    observations = tables.observations
    xyz = tables.points.xyz.copy()
    own = observations.take(np.flatnonzero(IS_COORDINATE[observations.kind] & (observations.role != Role.OFF))[::-1])
    cell = own.start, own.kind - Kind.X
    takes = ~points.fixed[cell] & ~(points.given & np.isnan(xyz))[cell]
    xyz[cell[0][takes], cell[1][takes]] = own.value[takes]
    planar = ~np.isnan(xyz[:, 0])
    control = (points.fixed | own.given_axes(len(points)))[:, :2].any(axis=1)
    elsewhere = points.given[:, 0] & ~planar
    if (
        not options.crs
        and planar.any()
        and ((planar & control).any() or not (elsewhere | points.guessed[:, 0])[planar | elsewhere].any())
    ):
        raise InputError(
            f"the network is on the ellipsoid, but {tables.names(np.flatnonzero(planar), 5)} have x and y; name their "
            "grid with --crs, or give latitude and longitude, or ecef_x, ecef_y and ecef_z"
        )
    unusable = (
        planar & ~control & (not options.crs)
        | points.guessed[:, 0] & (elsewhere | planar & ~points.guessed[:, 0]).any()
    )
    typed = np.flatnonzero(unusable & ~points.guessed[:, 0])
    xyz[unusable, :2] = np.nan
    notes = [f"without --crs, the approximate x and y of {tables.names(typed, 5)} are not used"] * bool(len(typed))
    guesses = tables.guesses
    if guesses is not None and not options.crs:  # they are not on the working projection
        guesses = guesses * [np.nan, np.nan, 1.0]
    return replace(tables, points=replace(points, xyz=xyz), guesses=guesses).with_notes(notes)


def _observed(tables: Tables, earth: Earth) -> list[_Observed]:
    observations = tables.observations
    triples, pairs = (
        runs[(observations.role[runs[:, 0]] != Role.OFF) & ~np.isnan(observations.value[runs]).any(axis=1)]
        for runs in (runs_of(observations, Kind.ECEF_X), runs_of(observations, Kind.LATITUDE, 2))
    )
    if len(far := triples[off_the_earth(observations.value[triples]), 0]):
        raise InputError(
            *(tables.observation_problem(row, "the position is far from the Earth's surface") for row in far[:1000])
        )
    return [
        _Observed(
            pairs,
            observations.start[pairs[:, 0]],
            normals_at(*observations.value[pairs].T),
            np.full(len(pairs), np.nan),
        ),
        _Observed(triples, observations.start[triples[:, 0]], *earth.geodetic(observations.value[triples])),
    ]


def _positions(tables: Tables, xyz: Floats, observed: list[_Observed], earth: Earth) -> tuple[Floats, Floats]:
    """Normals and ellipsoidal heights. An observed position replaces an approximate one, also in `xyz`."""
    points = tables.points
    observations = tables.observations
    latitude, longitude, heights = points.on_earth(GEODETIC).T.copy()
    normals = normals_at(latitude, longitude)
    cartesian = np.flatnonzero(~np.isnan(points.on_earth(GEOCENTRIC)[:, 0]))
    normals[cartesian], heights[cartesian] = earth.geodetic(points.on_earth(GEOCENTRIC)[cartesian])
    control = points.fixed | observations.given_axes(len(points))
    for own in observed:
        in_plan = ~control[own.points, :2].any(axis=1)
        in_height = ~control[own.points, 2] & ~np.isnan(own.heights)
        normals[own.points[in_plan]] = own.normals[in_plan]
        xyz[own.points[in_plan], :2] = np.nan
        heights[own.points[in_height]] = own.heights[in_height]
        xyz[own.points[in_height], 2] = np.nan

    single = np.full((len(points), 3), np.nan)  # from rows that each give one angle or a height
    own_rows = observations.take(
        np.flatnonzero((observations.kind >= Kind.LATITUDE) & (observations.end < 0) & (observations.role != Role.OFF))
    )
    single[own_rows.start, FLAT_KIND[own_rows.kind] - Kind.X] = own_rows.value
    normals = np.where(np.isnan(normals[:, :1]), normals_at(*(single[:, :2] + 0 * single[:, 1::-1]).T), normals)
    return normals, np.where(np.isnan(heights), single[:, 2], heights)


def _require_on_grid(tables: Tables, chart: WorkingProjection, xyz: Floats, normals: Floats, crs: str) -> None:
    grid = Grid(refraction=0.0, code=crs, mean_height=None, geoid=0.0)
    if not np.isnan(tables.points.xyz[:, 0]).all():
        grid.require_to_scale(tables)
    placed = np.flatnonzero(~np.isnan(normals[:, 0]) | ~np.isnan(xyz[:, 0]))
    if len(beyond := placed[~(np.abs(chart.normals(xyz[placed]) - normals[placed]).max(axis=1) < _BACK_AND_FORTH)]):
        raise InputError(
            f"{tables.names(beyond, 5)} lie beyond the reach of {grid.projection.name}; check them and --crs"
        )


def with_local_control(tables: Tables, options: Options) -> Tables:
    """So a position can be held like any other control, and its corrections read north, east and up."""
    at = ellipsoid_of(tables, options).placed(tables.points.xyz)
    for own in _observed(tables, at.earth):
        observations = tables.observations
        kept = IS_CONTROL[observations.role[own.runs[:, 0]]]
        runs, points, normals, heights = (column[kept] for column in own)
        frames = at.frames[points]
        lifted = at.step_heights[points]
        value = in_frames(frames, at.earth.geocentric(normals, lifted) - at.at_height(points, lifted))
        value[:, :2] += at.xyz[points, :2] * bool(options.crs)
        value[:, 2] = heights - at.geoid[points]
        if (size := runs.shape[1]) == 2:
            metres = np.column_stack([np.ones(len(runs)), np.cos(angles_of(normals)[0])]) / at.normal_turns[points]
            matrices = metres[:, :, None] * np.eye(2)
        else:
            matrices = local_frames(normals)
        kinds = observations.kind.copy()
        values = observations.value.copy()
        kinds[runs] = Kind.X + np.arange(size)
        values[runs] = value[:, :size]
        tables = with_errors_mapped(tables, runs, matrices).with_columns(kind=kinds, value=values)
    return tables


def off_the_chart(tables: Tables, options: Options) -> Tables:
    """The same network as a user would give it. A point with control in plan is put where that says."""
    if tables.working_projection is None:
        return tables
    points = tables.points
    observations = tables.observations
    geometry = ellipsoid_of(tables, options)
    control = np.flatnonzero(np.isin(observations.kind, [Kind.X, Kind.Y]))
    own: Observations = observations.take(control)
    cell = (own.start, own.kind - Kind.X)
    step = np.zeros_like(points.xyz)
    off = own.value - geometry.values(own, points.xyz)
    step[cell[0][::-1], cell[1][::-1]] = (off * (own.role != Role.OFF))[::-1]
    step[points.fixed] = 0.0
    xyz = geometry.moved(points.xyz, step)
    columns = points.earth.copy()
    value = observations.value.copy()
    value[control] = (off - step[cell]).round(9) + xyz[cell] * bool(options.crs)
    columns[:, ORIGIN] = np.nan
    if not options.crs:
        columns[:, GEODETIC][:, :2] = np.column_stack(angles_of(tables.working_projection.normals(xyz)))
        xyz[:, COMPONENT_OF_AXIS == 0] = np.nan
    settings = replace(tables.settings, on_ellipsoid=True)
    points = replace(points, xyz=xyz, earth=columns)
    return replace(tables.with_columns(value=value), points=points, settings=settings, working_projection=None)
