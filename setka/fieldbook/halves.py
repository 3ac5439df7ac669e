"""Sights in space, recast for an adjustment in plan alone or in height alone.

With the slope distance s, the zenith angle z in face one, and c = (1 - k)/2R for curvature and refraction:

    distance          d = s·sin(z - c·s·sin z)          level, at the mean height of its ends
    height difference h = s·cos z + c·d² + hi - ht
"""

from dataclasses import replace

import numpy as np

from setka._arrays import Array, median_by, rank_within, same_rows
from setka._errors import InputError, counted
from setka.fieldbook.plumb import recast
from setka.network.instrument import Instrument
from setka.network.kinds import IN_HEIGHT, IN_PLAN, IS_HELD, Kind, Role
from setka.network.sigmas import missing_sigma, row_sigmas
from setka.network.tables import Correlations, Observations, Tables


def in_plan(tables: Tables, bending: float) -> Tables:
    rows, xyz = tables.observations, np.where(tables.points.rough[:, 1:], np.nan, tables.points.xyz)
    slopes = np.flatnonzero(rows.kind == Kind.SLOPE)
    own, (zenith, zenith_sigma) = rows.take(slopes), _beside(rows, slopes, Kind.ZENITH)
    rise = _levelled(rows, own, xyz[own.end, 2] - xyz[own.start, 2]) + own.end_height - own.start_height
    with np.errstate(invalid="ignore"):
        zenith = np.where(np.isnan(zenith), np.arccos(rise / own.value), zenith - bending * own.value * np.sin(zenith))
    level = own.value * np.sin(zenith)
    sigma = np.hypot(own.sigma * np.sin(zenith), own.value * np.cos(zenith) * np.nan_to_num(zenith_sigma))
    usable = (level > 0) | np.isnan(own.value)
    sigma = np.where(np.isnan(own.value), own.sigma, sigma)
    tables = recast(
        tables,
        slopes[usable],
        kind=Kind.DISTANCE,
        value=level[usable],
        sigma=sigma[usable],
        sight_zenith=zenith[usable],
    )
    tables = tables.switched_off(slopes[~usable], "no zenith angle or height difference reduces it to the horizontal")
    kept = ~IN_HEIGHT[tables.observations.kind] | (rows.kind == Kind.SLOPE)
    return _halved(tables, kept, slopes[usable], 0, "slope distance", "reduced to the horizontal")


def in_height(tables: Tables, bending: float, instrument: Instrument | None) -> Tables:
    rows, xyz = tables.observations, np.where(tables.points.rough[:, :1], np.nan, tables.points.xyz)
    zeniths = np.flatnonzero(rows.kind == Kind.ZENITH)
    own, line = rows.take(zeniths), xyz[rows.end[zeniths]] - xyz[rows.start[zeniths]]
    (slope, slope_sigma), (level, level_sigma) = (_beside(rows, zeniths, kind) for kind in (Kind.SLOPE, Kind.DISTANCE))
    by_slope, by_level, apart = ~np.isnan(slope), ~np.isnan(level), np.hypot(line[:, 0], line[:, 1])
    planned = np.arctan2(apart, np.nan_to_num(line[:, 2]))
    zenith = np.where(np.isnan(own.value), planned, _in_face_one(own.value))
    sin, cos = np.maximum(np.sin(zenith), 1e-9), np.cos(zenith)
    level = np.where(by_slope, slope * sin, np.where(by_level, level, apart))
    rise = level * cos / sin + bending * level**2 + own.start_height - own.end_height

    sight = np.column_stack([level, 0 * level, rise])
    lengths = replace(
        own, kind=np.where(by_slope, Kind.SLOPE, Kind.DISTANCE), sigma=np.where(by_slope, slope_sigma, level_sigma)
    )
    of_angle, of_length = (row_sigmas(tables.instruments, instrument, kind, sight, sight) for kind in (own, lengths))
    of_length = np.where(by_slope | by_level, of_length, 0.0)
    sigma = np.hypot(level * of_angle / np.where(by_slope, 1.0, sin**2), cos * of_length / np.where(by_slope, 1.0, sin))
    usable = level > 0
    if len(silent := np.flatnonzero(usable & np.isnan(sigma) & ~IS_HELD[own.role] & (own.role != Role.OFF))[:1000]):
        kinds = np.where(np.isnan(of_angle), Kind.ZENITH, Kind.SLOPE)
        raise InputError(*(tables.row_problem(zeniths[row], missing_sigma(instrument, kinds[row])) for row in silent))

    columns = {"value": rise + 0 * own.value, "sigma": sigma, "length": level}
    tables = recast(tables, zeniths[usable], kind=Kind.DH, **{name: column[usable] for name, column in columns.items()})
    tables = tables.switched_off(zeniths[~usable], "no distance turns it into a height difference")
    kept = ~IN_PLAN[tables.observations.kind] | (rows.kind == Kind.ZENITH)
    return _halved(tables, kept, zeniths[usable], 1, "zenith angle", "turned into height differences")


def _in_face_one(zenith: Array) -> Array:
    return np.asarray(np.pi - np.abs(np.pi - zenith))


def _beside(rows: Observations, chosen: Array, kind: Kind) -> tuple[Array, Array]:
    """The value and sigma of the row of that kind in each chosen row's record; else the median of its sight."""
    others = np.flatnonzero((rows.kind == kind) & ~np.isnan(rows.value) & (rows.role != Role.OFF))
    both, count = rows.take(np.concatenate([chosen, others])), len(chosen)
    values = _in_face_one(both.value[count:]) if kind == Kind.ZENITH else both.value[count:]
    heights = () if kind == Kind.DISTANCE else (both.start_height, both.end_height)
    sight = same_rows(both.start, both.end, *heights)
    record = same_rows(sight, both.file, both.line)
    pair = same_rows(record, np.concatenate([rank_within(record[:count]), rank_within(record[count:])]))
    found = np.full((2, count), np.nan)
    for key in (pair, same_rows(sight, both.setup), sight):
        lacking = np.isnan(found[0])
        for column, own in zip(found, (values, both.sigma[count:]), strict=True):
            column[lacking] = median_by(key[count:], own, len(key))[key[:count]][lacking]
    return found[0], found[1]


def _levelled(rows: Observations, lines: Observations, otherwise: Array) -> Array:
    """The height difference of each line, as levelled either way."""
    levelled = rows.take(np.flatnonzero((rows.kind == Kind.DH) & ~np.isnan(rows.value) & (rows.role != Role.OFF)))
    start, end = (np.concatenate([getattr(lines, side), getattr(levelled, side)]) for side in ("start", "end"))
    key, upwards, count = same_rows(np.minimum(start, end), np.maximum(start, end)), np.sign(end - start), len(lines)
    rise = median_by(key[count:], levelled.value * upwards[count:], len(key))[key[:count]] * upwards[:count]
    return np.where(np.isnan(rise), otherwise, rise)


def _halved(tables: Tables, kept: Array, changed: Array, half: int, noun: str, done: str) -> Tables:
    pairs, points = tables.correlations, tables.points
    broken = np.isin(pairs.first, changed) | np.isin(pairs.second, changed)
    notes = [f"the correlations of {noun}s are dropped, as those are {done}"] * bool(broken.any())
    only = ("plan", "height")[half]
    statement = (
        f"in {only} only: {counted(len(changed), noun)} {done}, and {counted(int((~kept).sum()), 'row')} not used"
    )
    return replace(
        tables,
        points=replace(points, wanted=points.wanted & (np.arange(2) == half)),
        correlations=Correlations(pairs.first[~broken], pairs.second[~broken], pairs.value[~broken]),
        notes=(*tables.notes, *notes),
        statements=(*tables.statements, statement),
    ).only_rows(np.flatnonzero(kept))
