"""The option `only`: recast sights in space for a purely horizontal or a purely vertical adjustment.

A slope distance becomes a horizontal distance, or a zenith angle becomes a height difference. Both reductions go
through the geometry, at start values that are derived from the whole network before any observation is left out.
"""

from dataclasses import replace

import numpy as np

from setka.engine.georeferencing.baselines import split_baselines
from setka.engine.model.frame import geometry_of
from setka.engine.model.partition import label_bodies
from setka.engine.model.scope import Scope
from setka.engine.start.choice import constructed
from setka.fieldbook.companions import in_face_one
from setka.fieldbook.plumb import recast
from setka.geometry.flat_equivalents import rough_coordinates
from setka.geometry.protocol import Geometry
from setka.geometry.single_sights import SightReadings, solve_sights
from setka.network.instrument import Instrument
from setka.network.kinds import HORIZONTAL, IS_HELD, NEEDS_HEIGHT, NEEDS_POSITION, VERTICAL, Kind, Role
from setka.network.observations import Observations
from setka.network.sigmas import missing_sigma, observation_sigmas
from setka.network.tables import Correlations, Tables
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Indices, Mask, group_labels, group_medians, rank_in_group
from setka.support.errors import InputError
from setka.support.phrases import phrase
from setka.support.wording import counted


def in_one_component(tables: Tables, options: Options) -> Tables:
    """The network with only the observations of the component that `options.only` names."""
    tables = replace(tables, recorded=tables.recorded or tables.observations)
    geometry = geometry_of(tables, options)
    xyz = tables.points.xyz
    if not geometry.is_flat:
        whole_job = replace(options, only=None, estimate=(), strict=False)
        xyz = constructed(Scope.without(tables, whole_job, {}))
    tables = split_baselines(tables, options, xyz)
    rough = xyz if geometry.is_flat else np.nan_to_num(rough_coordinates(tables.observations, xyz))
    if options.only == "height":
        return _vertical_only(tables, geometry, rough, options.instrument)
    heights = np.full(len(xyz), np.nan) if geometry.is_flat else _carried_heights(tables, options, xyz)
    tables = _horizontal_only(
        tables, geometry, rough, np.where(np.isnan(heights), _given_coordinates(tables)[:, 2], heights)
    )
    return _with_carried_heights(tables, heights)


def _given_coordinates(tables: Tables) -> Floats:
    """The points' coordinates, without a raw file's guesses."""
    return np.where(tables.points.guessed[:, [0, 0, 1]], np.nan, tables.points.xyz)


def _carried_heights(tables: Tables, options: Options, xyz: Floats) -> Floats:
    """The heights in `xyz` of the points that have no given height, but are tied to one that has. Others get NaN."""
    observations = tables.observations.take(np.flatnonzero(tables.observations.role != Role.OFF))
    has_height = ~np.isnan(_given_coordinates(tables)[:, 2]) | observations.given_axes(len(xyz))[:, 2]
    part = label_bodies(observations, observations.needed_components(len(xyz)))[:, VERTICAL]
    is_tied = (part >= 0) & (np.isin(part, part[has_height]) | (options.mean_height is not None))
    return np.where(is_tied & np.isnan(_given_coordinates(tables)[:, 2]), xyz[:, 2], np.nan)


def _with_carried_heights(tables: Tables, heights: Floats) -> Tables:
    """Store the carried heights in the points, so that the distances can be reduced with them."""
    points = tables.points
    carried = ~np.isnan(heights)
    xyz = points.xyz.copy()
    guessed = points.guessed.copy()
    xyz[carried, 2] = heights[carried]
    guessed[carried, VERTICAL] = False
    return replace(tables, points=replace(points, xyz=xyz, guessed=guessed, carried=points.carried | carried))


def _horizontal_only(tables: Tables, geometry: Geometry, rough: Floats, heights: Floats) -> Tables:
    """Reduce each slope distance with its zenith angle or its height difference, and drop the vertical observations.

    `rough` locates the sights on the Earth, and `heights` are those at which the adjustment will reduce the distances.
    """
    observations = tables.observations
    given_heights = _given_coordinates(tables)[:, 2]
    rows = np.flatnonzero(observations.kind == Kind.SLOPE)
    slopes = observations.take(rows)
    zenith, zenith_sigma = _companion_values(observations, rows, Kind.ZENITH)
    rise = _levelled_rise(observations, slopes, given_heights[slopes.end] - given_heights[slopes.start])
    unknown = np.full(len(slopes), np.nan)
    distance = solve_sights(
        geometry, slopes, rough, heights, SightReadings(zenith, slopes.value, unknown, unknown, rise)
    ).distance

    with np.errstate(invalid="ignore"):
        zenith_by_rise = np.arccos((rise + slopes.end_height - slopes.start_height) / slopes.value)
    zenith = np.where(np.isnan(zenith), zenith_by_rise, zenith)
    sigma = np.hypot(slopes.sigma * np.sin(zenith), slopes.value * np.cos(zenith) * np.nan_to_num(zenith_sigma))
    is_designed = np.isnan(slopes.value)
    sigma = np.where(is_designed, slopes.sigma, sigma)
    usable = (distance > 0) | is_designed

    columns = {"value": distance[usable], "sigma": sigma[usable], "sight_zenith": zenith[usable]}
    tables = recast(tables, rows[usable], kind=Kind.DISTANCE, **columns)
    tables = tables.switched_off(rows[~usable], "no zenith angle or height difference reduces it to the horizontal")
    kept = ~NEEDS_HEIGHT[tables.observations.kind] | (observations.kind == Kind.SLOPE)
    return _without_the_other(tables, kept, rows[usable], HORIZONTAL, "slope distance", "reduced to the horizontal")


def _vertical_only(tables: Tables, geometry: Geometry, rough: Floats, instrument: Instrument | None) -> Tables:
    """Turn each zenith angle and its distance into a height difference, and drop the horizontal observations."""
    observations = tables.observations
    given = _given_coordinates(tables)
    rows = np.flatnonzero(observations.kind == Kind.ZENITH)
    zeniths = observations.take(rows)
    slope, slope_sigma = _companion_values(observations, rows, Kind.SLOPE)
    distance, distance_sigma = _companion_values(observations, rows, Kind.DISTANCE)
    line = given[zeniths.end] - given[zeniths.start]
    plane_length = np.hypot(line[:, 0], line[:, 1])
    designed_zenith = np.arctan2(plane_length, np.nan_to_num(line[:, 2]))
    zenith = np.where(np.isnan(zeniths.value), designed_zenith, in_face_one(zeniths.value))
    unknown = np.full(len(zeniths), np.nan)
    no_heights = np.full(len(given), np.nan)
    rise = solve_sights(
        geometry, zeniths, rough, no_heights, SightReadings(zenith, slope, distance, plane_length, unknown)
    ).rise

    # The sigma follows from those of the angle and of the length that was used with it.
    by_slope = ~np.isnan(slope)
    by_distance = ~np.isnan(distance)
    sin = np.maximum(np.sin(zenith), 1e-9)
    cos = np.cos(zenith)
    horizontal = np.select([by_slope, by_distance], [slope * sin, distance], plane_length)
    sight = np.column_stack([horizontal, 0 * horizontal, rise])  # Its bearing does not matter.
    lengths = replace(
        zeniths,
        kind=np.where(by_slope, Kind.SLOPE, Kind.DISTANCE),
        sigma=np.where(by_slope, slope_sigma, distance_sigma),
    )
    angle_sigma = observation_sigmas(tables.instruments, instrument, zeniths, sight, sight)
    length_sigma = np.where(
        by_slope | by_distance, observation_sigmas(tables.instruments, instrument, lengths, sight, sight), 0.0
    )
    sigma = np.hypot(
        horizontal * angle_sigma / np.where(by_slope, 1.0, sin**2), cos * length_sigma / np.where(by_slope, 1.0, sin)
    )
    usable = horizontal > 0
    lacks_sigma = usable & np.isnan(sigma) & ~IS_HELD[zeniths.role] & (zeniths.role != Role.OFF)
    if len(lacking := np.flatnonzero(lacks_sigma)[:1000]):
        kinds = np.where(np.isnan(angle_sigma), Kind.ZENITH, Kind.SLOPE)
        raise InputError(
            *(tables.observation_problem(rows[row], missing_sigma(instrument, kinds[row])) for row in lacking)
        )

    columns = {"value": np.where(np.isnan(zeniths.value), np.nan, rise), "sigma": sigma, "length": horizontal}
    columns["sight_zenith"] = zenith  # This tells it from a levelled height difference.
    tables = recast(tables, rows[usable], kind=Kind.DH, **{name: column[usable] for name, column in columns.items()})
    tables = tables.switched_off(rows[~usable], "no distance turns it into a height difference")
    kept = ~NEEDS_POSITION[tables.observations.kind] | (observations.kind == Kind.ZENITH)
    return _without_the_other(tables, kept, rows[usable], VERTICAL, "zenith angle", "turned into height differences")


def _companion_values(observations: Observations, chosen: Indices, kind: Kind) -> tuple[Floats, Floats]:
    """For each chosen observation, the value and the sigma of one of this `kind` along the same sight, or NaN.

    The one in the same record is preferred, then the median of the same set-up, and then the median of the whole job.
    """
    others = np.flatnonzero(
        (observations.kind == kind) & ~np.isnan(observations.value) & (observations.role != Role.OFF)
    )
    both = observations.take(np.concatenate([chosen, others]))
    count = len(chosen)
    values = in_face_one(both.value[count:]) if kind == Kind.ZENITH else both.value[count:]
    heights = () if kind == Kind.DISTANCE else (both.start_height, both.end_height)
    sight = group_labels(both.start, both.end, *heights)
    record = group_labels(sight, both.file, both.line)
    pair = group_labels(record, np.concatenate([rank_in_group(record[:count]), rank_in_group(record[count:])]))
    companions = np.full((2, count), np.nan)
    for key in (pair, group_labels(sight, both.setup), sight):
        lacking = np.isnan(companions[0])
        for column, candidates in zip(companions, (values, both.sigma[count:]), strict=True):
            column[lacking] = group_medians(key[count:], candidates, len(key))[key[:count]][lacking]
    return companions[0], companions[1]


def _levelled_rise(observations: Observations, lines: Observations, otherwise: Floats) -> Floats:
    """The height difference of each line, as levelled in either direction, or else the value in `otherwise`."""
    levelled = observations.take(
        np.flatnonzero((observations.kind == Kind.DH) & ~np.isnan(observations.value) & (observations.role != Role.OFF))
    )
    start = np.concatenate([lines.start, levelled.start])
    end = np.concatenate([lines.end, levelled.end])
    key = group_labels(np.minimum(start, end), np.maximum(start, end))
    upwards = np.sign(end - start)
    count = len(lines)
    rise = group_medians(key[count:], levelled.value * upwards[count:], len(key))[key[:count]] * upwards[:count]
    return np.where(np.isnan(rise), otherwise, rise)


def _without_the_other(tables: Tables, kept: Mask, changed: Indices, component: int, noun: str, done: str) -> Tables:
    """Keep only the marked observations, and say so. `noun` and `done` describe what happened to the `changed` rows."""
    pairs = tables.correlations
    points = tables.points
    is_broken = np.isin(pairs.first, changed) | np.isin(pairs.second, changed)
    notes = [f"the correlations of {noun}s are dropped, as those are {done}"] if is_broken.any() else []
    only = "plan" if component == HORIZONTAL else "height"
    unused = counted(int((~kept).sum()), "observation")
    statement = phrase(
        "in {only} only: {things} {done}, and {unused} not used",
        only=only,
        things=counted(len(changed), noun),
        done=done,
        unused=unused,
    )
    return replace(
        tables,
        points=replace(points, declared_unknown=points.declared_unknown & (np.arange(2) == component)),
        correlations=Correlations(pairs.first[~is_broken], pairs.second[~is_broken], pairs.value[~is_broken]),
        notes=(*tables.notes, *notes),
        statements=(*tables.statements, statement),
    ).only_observations(np.flatnonzero(kept))
