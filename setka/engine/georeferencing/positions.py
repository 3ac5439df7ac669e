"""Bring points that are given in any form onto one working projection, and back again.

Observed positions become control observations x, y and z, which on the ellipsoid mean north, east and up.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from setka.engine.model.frame import ellipsoid_of
from setka.geometry.earth import Earth, angles_of, in_frames, local_frames, normals_at
from setka.geometry.geoid import geoid_heights
from setka.geometry.grid import Grid
from setka.geometry.working_projection import WorkingProjection, earth_of, grid_normals
from setka.network.kinds import FLAT_KIND, HORIZONTAL, IS_CONTROL, IS_COORDINATE, Kind, Role
from setka.network.observations import Observations
from setka.network.points import GEOCENTRIC, GEODETIC, GEOID, ORIGIN
from setka.network.tables import Tables
from setka.network.triples import runs_of, with_errors_mapped
from setka.network.validation import off_the_earth
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Indices
from setka.support.errors import InputError

_BACK_AND_FORTH = 1e-8  # rad; a grid that loses more than this on the way there and back does not reach so far


class _ObservedPositions(NamedTuple):
    """Positions that are given as observations: pairs of latitude and longitude, or geocentric triples."""

    runs: Indices  # (positions, 2 or 3): their rows
    points: Indices
    normals: Floats
    heights: Floats  # above the ellipsoid; NaN for a latitude and longitude


def on_the_working_projection(tables: Tables, options: Options) -> Tables:
    """Choose the working projection, and give every point that has a position its x, y and z on it."""
    tables = _with_usable_xy(tables, options)
    earth = earth_of(options.crs)
    points = tables.points
    observations = tables.observations
    xyz = tables.points.xyz.copy()
    offsets = np.flatnonzero(IS_COORDINATE[observations.kind] & observations.needing_axes(points.given & np.isnan(xyz)))
    offsets = offsets[(observations.kind[offsets] != Kind.Z) | observations.is_offset[offsets]]
    observed = _observed_positions(tables, earth)
    normals, heights = _normals_and_heights(tables, xyz, observed, earth)

    has_xy = ~np.isnan(xyz[:, 0])
    if options.crs:
        normals[has_xy] = grid_normals(options.crs, xyz[has_xy])
    if not (placed := ~np.isnan(normals[:, 0])).any():
        raise InputError(
            "nothing says where on the Earth the network lies; give one point's latitude and longitude, its ecef_x, "
            "ecef_y and ecef_z, or its x and y with --crs"
        )
    projection = WorkingProjection.around(normals[placed], options.crs)
    xyz[~has_xy, :2] = projection.project(normals[~has_xy])
    if options.crs:
        _require_on_grid(tables, projection, xyz, normals, options.crs)
    geoid = geoid_heights(points.on_earth(GEOID)[:, 0], normals, options.geoid)
    if len(lost := np.flatnonzero(np.isnan(geoid) & ~placed & ~np.isnan(points.on_earth(GEODETIC)[:, 2]))):
        raise InputError(f"the ellipsoidal height of {tables.names(lost)} needs a position, for the geoid's grid")
    xyz[:, 2] = np.where(np.isnan(xyz[:, 2]), heights - geoid, xyz[:, 2])

    columns = np.full_like(points.on_earth(), np.nan)
    columns[:, GEOID] = points.on_earth(GEOID)
    columns[:, ORIGIN] = xyz[:, :2]
    # On the user's grid, an offset becomes the coordinate itself. On Setka's own projection, x and y stay offsets.
    base = xyz if options.crs else xyz * [0, 0, 1]
    value = observations.value.copy()
    value[offsets] += base[observations.start[offsets], observations.kind[offsets] - Kind.X]
    tables = replace(tables, points=replace(points, xyz=xyz, earth=columns), working_projection=projection)
    tables = tables.with_columns(value=value, is_offset=np.zeros(len(observations), bool))
    ellipsoid_of(tables, options).require_geoid(tables, xyz, np.isnan(xyz[:, 2]) & ~np.isnan(heights))
    return tables


def _with_usable_xy(tables: Tables, options: Options) -> Tables:
    """Keep only the x and y that are on the user's grid.

    Control with sigmas gives its point its x and y. A raw file's coordinates may be in any frame, so they are kept
    only if nothing else places the network.
    """
    points = tables.points
    observations = tables.observations
    xyz = points.xyz.copy()
    # The order is reversed so that the first of several values for one coordinate is assigned last.
    control = observations.take(
        np.flatnonzero(IS_COORDINATE[observations.kind] & (observations.role != Role.OFF))[::-1]
    )
    point = control.start
    axis = control.kind - Kind.X
    is_in_other_form = points.given & np.isnan(xyz)
    takes = ~points.fixed[point, axis] & ~is_in_other_form[point, axis]
    xyz[point[takes], axis[takes]] = control.value[takes]

    has_xy = ~np.isnan(xyz[:, 0])
    has_geodetic_position = points.given[:, 0] & ~has_xy
    is_guessed = points.guessed[:, HORIZONTAL]
    is_control = (points.fixed | control.given_axes(len(points)))[:, :2].any(axis=1)
    has_only_typed_xy = not has_geodetic_position.any() and not is_guessed[has_xy].any()
    if not options.crs and has_xy.any() and ((has_xy & is_control).any() or has_only_typed_xy):
        raise InputError(
            f"the network is on the ellipsoid, but {tables.names(np.flatnonzero(has_xy), 5)} have x and y; name their "
            "grid with --crs, or give latitude and longitude, or ecef_x, ecef_y and ecef_z"
        )

    is_placed_without_guesses = (has_geodetic_position | (has_xy & ~is_guessed)).any()
    unusable = is_guessed & is_placed_without_guesses
    guesses = tables.guesses
    if not options.crs:
        unusable |= has_xy & ~is_control
        if guesses is not None:  # Their x and y are not on the working projection.
            guesses = guesses * [np.nan, np.nan, 1.0]
    xyz[unusable, :2] = np.nan
    tables = replace(tables, points=replace(points, xyz=xyz), guesses=guesses)
    typed = np.flatnonzero(unusable & ~is_guessed)
    if len(typed):
        return tables.with_notes([f"without --crs, the approximate x and y of {tables.names(typed, 5)} are not used"])
    return tables


def _observed_positions(tables: Tables, earth: Earth) -> list[_ObservedPositions]:
    """The latitudes with longitudes, and the geocentric positions, among the observations in use."""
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
        _ObservedPositions(
            pairs,
            observations.start[pairs[:, 0]],
            normals_at(*observations.value[pairs].T),
            np.full(len(pairs), np.nan),
        ),
        _ObservedPositions(triples, observations.start[triples[:, 0]], *earth.geodetic(observations.value[triples])),
    ]


def _normals_and_heights(
    tables: Tables, xyz: Floats, observed: list[_ObservedPositions], earth: Earth
) -> tuple[Floats, Floats]:
    """The unit normal and the ellipsoidal height of each point that is given in a geodetic form, or NaN.

    An observed position replaces an approximate one. The replaced coordinates are set to NaN in `xyz`.
    """
    points = tables.points
    observations = tables.observations
    latitude, longitude, heights = points.on_earth(GEODETIC).T.copy()
    normals = normals_at(latitude, longitude)
    cartesian = np.flatnonzero(~np.isnan(points.on_earth(GEOCENTRIC)[:, 0]))
    normals[cartesian], heights[cartesian] = earth.geodetic(points.on_earth(GEOCENTRIC)[cartesian])
    control = points.fixed | observations.given_axes(len(points))
    for positions in observed:
        takes_position = ~control[positions.points, :2].any(axis=1)
        takes_height = ~control[positions.points, 2] & ~np.isnan(positions.heights)
        normals[positions.points[takes_position]] = positions.normals[takes_position]
        xyz[positions.points[takes_position], :2] = np.nan
        heights[positions.points[takes_height]] = positions.heights[takes_height]
        xyz[positions.points[takes_height], 2] = np.nan

    single = np.full((len(points), 3), np.nan)  # from rows that each give one angle or a height
    single_values = observations.take(
        np.flatnonzero((observations.kind >= Kind.LATITUDE) & (observations.end < 0) & (observations.role != Role.OFF))
    )
    single[single_values.start, FLAT_KIND[single_values.kind] - Kind.X] = single_values.value
    single[np.isnan(single[:, :2]).any(axis=1), :2] = np.nan  # A latitude without a longitude places nothing.
    normals = np.where(np.isnan(normals[:, :1]), normals_at(single[:, 0], single[:, 1]), normals)
    return normals, np.where(np.isnan(heights), single[:, 2], heights)


def _require_on_grid(tables: Tables, projection: WorkingProjection, xyz: Floats, normals: Floats, crs: str) -> None:
    """Refuse points that the user's grid cannot represent."""
    grid = Grid(refraction=0.0, code=crs, mean_height=None, geoid=0.0)
    if not np.isnan(tables.points.xyz[:, 0]).all():
        grid.require_to_scale(tables)
    placed = np.flatnonzero(~np.isnan(normals[:, 0]) | ~np.isnan(xyz[:, 0]))
    if len(
        beyond := placed[~(np.abs(projection.normals(xyz[placed]) - normals[placed]).max(axis=1) < _BACK_AND_FORTH)]
    ):
        raise InputError(
            f"{tables.names(beyond, 5)} lie beyond the reach of {grid.projection.name}; check them and --crs"
        )


def with_local_control(tables: Tables, options: Options) -> Tables:
    """Convert observed positions that are control into x, y and z, with their covariance.

    A position can then be held like any other control, and its corrections read north, east and up.
    """
    placed_points = ellipsoid_of(tables, options).placed(tables.points.xyz)
    for positions in _observed_positions(tables, placed_points.earth):
        observations = tables.observations
        kept = IS_CONTROL[observations.role[positions.runs[:, 0]]]
        runs = positions.runs[kept]
        points = positions.points[kept]
        normals = positions.normals[kept]
        heights = positions.heights[kept]
        frames = placed_points.frames[points]
        step_heights = placed_points.step_heights[points]
        value = in_frames(
            frames,
            placed_points.earth.geocentric(normals, step_heights) - placed_points.at_height(points, step_heights),
        )
        if options.crs:
            value[:, :2] += placed_points.xyz[points, :2]
        value[:, 2] = heights - placed_points.geoid[points]
        if (size := runs.shape[1]) == 2:
            metres = (
                np.column_stack([np.ones(len(runs)), np.cos(angles_of(normals)[0])])
                / placed_points.normal_turns[points]
            )
            matrices = metres[:, :, None] * np.eye(2)
        else:
            matrices = local_frames(normals)
        kinds = observations.kind.copy()
        values = observations.value.copy()
        kinds[runs] = Kind.X + np.arange(size)
        values[runs] = value[:, :size]
        tables = with_errors_mapped(tables, runs, matrices).with_columns(kind=kinds, value=values)
    return tables


def off_the_working_projection(tables: Tables, options: Options) -> Tables:
    """The same network as a user would give it. A point with horizontal control is put where that control says."""
    if tables.working_projection is None:
        return tables
    points = tables.points
    observations = tables.observations
    geometry = ellipsoid_of(tables, options)
    control = np.flatnonzero(np.isin(observations.kind, [Kind.X, Kind.Y]))
    coordinates: Observations = observations.take(control)
    cell = (coordinates.start, coordinates.kind - Kind.X)
    step = np.zeros_like(points.xyz)
    misclosure = coordinates.value - geometry.values(coordinates, points.xyz)
    step[cell[0][::-1], cell[1][::-1]] = (misclosure * (coordinates.role != Role.OFF))[::-1]
    step[points.fixed] = 0.0
    xyz = geometry.moved(points.xyz, step)
    columns = points.earth.copy()
    value = observations.value.copy()
    value[control] = (misclosure - step[cell]).round(9)
    if options.crs:
        value[control] += xyz[cell]
    columns[:, ORIGIN] = np.nan
    if not options.crs:
        columns[:, GEODETIC][:, :2] = np.column_stack(angles_of(tables.working_projection.normals(xyz)))
        xyz[:, :2] = np.nan
    settings = replace(tables.settings, on_ellipsoid=True)
    points = replace(points, xyz=xyz, earth=columns)
    return replace(tables.with_columns(value=value), points=points, settings=settings, working_projection=None)
