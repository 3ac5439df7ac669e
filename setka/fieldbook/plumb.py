"""Plumb sights, as up or down a shaft.

A zenith angle of 0° or 180° has no derivative, and says two things where any other says one: the target
is neither north nor east of the instrument. So it becomes the rows dx = 0 and dy = 0, each with the sigma
s·σ of the angle at the sight's length s, and a slope distance on that line becomes dz = ±s + hi - ht.
"""

from dataclasses import replace

import numpy as np

from setka.network.instrument import Instrument
from setka.network.kinds import IS_BEARING, IS_HELD, Kind, Role, Surface
from setka.network.observations import Observations
from setka.network.sigmas import observation_sigmas
from setka.network.tables import Tables
from setka.support.arrays import Array, Floats, Indices, Integers, group_labels, group_medians
from setka.support.graph import connected_components
from setka.support.wording import counted, listing
from setka.units import deg

_PLUMB_SIGMAS = 3.0  # a zenith angle this near the vertical does not tell on which side the target is
_NEVER_PLUMB = 0.5 * deg
_SAME_PLACE = 1e-6  # m, in a plan


def plumb_vectors(tables: Tables, instrument: Instrument | None) -> Tables:
    """Rows keep their numbers; each dy is added at the end."""
    observations = tables.observations
    xyz = tables.points.xyz
    steep = _steep_zeniths(tables)
    if not len(steep):
        return tables
    line = group_labels(
        np.minimum(observations.start, observations.end), np.maximum(observations.start, observations.end)
    )
    length = _lengths(observations, xyz, line)
    off_vertical = np.nan_to_num(np.abs(np.sin(observations.value[steep])))
    sigma = _sigmas(tables, observations.take(steep), np.nan_to_num(length[steep], nan=1.0), instrument)
    plumb = off_vertical <= _PLUMB_SIGMAS * np.nan_to_num(sigma) + 1e-12
    plumb &= ~np.isnan(sigma) | IS_HELD[observations.role[steep]]  # without a sigma, the row is refused as it stands
    known_length = length[steep] > 0
    tables = tables.switched_off(steep[plumb & ~known_length], "it is plumb, and nothing gives the sight's length")
    usable = plumb & known_length
    zeniths = steep[usable]
    sigma = sigma[usable]
    off_vertical = off_vertical[usable]
    if not len(zeniths):
        return tables

    on_line = np.isin(line, line[zeniths]) & (observations.role != Role.OFF)
    behind = np.isin(
        _keys(observations.start, observations.back), _keys(observations.start[zeniths], observations.end[zeniths])
    )
    bearings = np.flatnonzero(IS_BEARING[observations.kind] & (on_line | behind))
    tables = tables.switched_off(bearings, "its sight is plumb, and has no bearing")
    tables = _as_heights(tables, np.flatnonzero(on_line & (observations.kind == Kind.SLOPE)), zeniths, line, instrument)
    # The target lies somewhere on a circle, which adds half its squared radius to each variance.
    across = length[zeniths] * np.sqrt(sigma**2 + off_vertical**2 / 2)
    statement = (
        f"{counted(len(zeniths), 'plumb sight')} taken as vertical vectors, with the sigmas of their angles and "
        f"distances: {listing(map(tables.describe, zeniths), 5)}"
    )
    return replace(_as_offsets(tables, zeniths, across), statements=(*tables.statements, statement))


def _keys(first: Indices, second: Indices) -> Indices:
    return np.asarray(np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second))


def _steep_zeniths(tables: Tables) -> Indices:
    """Correlated rows cannot be recast, and a tilted instrument's zenith is not plumb. Those stay as they are."""
    observations = tables.observations
    xyz = tables.points.xyz
    pairs = tables.correlations
    zeniths = np.flatnonzero(
        (observations.kind == Kind.ZENITH) & (observations.role != Role.OFF) & ~observations.is_tilted
    )
    value = observations.value[zeniths]
    apart = np.hypot(*(xyz[observations.end[zeniths]] - xyz[observations.start[zeniths]])[:, :2].T)
    steep = zeniths[np.where(np.isnan(value), apart < _SAME_PLACE, np.abs(np.sin(value)) < _NEVER_PLUMB)]
    return steep[~np.isin(steep, [pairs.first, pairs.second])] if len(steep) else steep


def _lengths(observations: Observations, xyz: Floats, line: Integers) -> Floats:
    """Of each row's line, were it plumb: as measured along it, else as levelled, else from the given heights."""

    def measured(*kinds: Kind) -> Floats:
        chosen = np.isin(observations.kind, kinds) & ~np.isnan(observations.value)
        return np.asarray(group_medians(line[chosen], np.abs(observations.value[chosen]), len(line))[line])

    length = np.abs(
        xyz[observations.end, 2] + observations.end_height - xyz[observations.start, 2] - observations.start_height
    )
    for better in (measured(Kind.DH, Kind.DZ), measured(Kind.SLOPE)):
        length = np.where(np.isnan(better), length, better)
    return np.asarray(length)


def _sigmas(tables: Tables, observations: Observations, length: Floats, instrument: Instrument | None) -> Floats:
    down = np.outer(length + observations.start_height - observations.end_height, [0.0, 0.0, 1.0])
    return observation_sigmas(tables.instruments, instrument, observations, down, down)


def _as_heights(
    tables: Tables, slopes: Indices, zeniths: Indices, line: Integers, instrument: Instrument | None
) -> Tables:
    observations = tables.observations
    pairs = tables.correlations
    sigma = _sigmas(tables, observations.take(slopes), np.nan_to_num(observations.value[slopes], nan=1.0), instrument)
    usable = ~np.isnan(sigma) & ~np.isin(slopes, [pairs.first, pairs.second])
    slopes = slopes[usable]
    sigma = sigma[usable]
    zenith_of_line = np.zeros(len(line), np.int64)
    zenith_of_line[line[zeniths]] = zeniths
    own = observations.take(slopes)
    zenith = observations.take(zenith_of_line[line[slopes]])
    upwards = np.sign(np.cos(zenith.value)) * np.where(zenith.start == own.start, 1, -1)
    rise = upwards * own.value + own.start_height - own.end_height
    return recast(tables, slopes, kind=Kind.DZ, value=rise, sigma=sigma, plumb=np.nan_to_num(upwards, nan=1.0))


def _as_offsets(tables: Tables, zeniths: Indices, sigma: Floats) -> Tables:
    nothing = 0.0 * tables.observations.value[zeniths]  # a plan has no values
    tables = recast(tables, zeniths, kind=Kind.DX, value=nothing, sigma=sigma, surface=Surface.GROUND)
    north = tables.observations.take(zeniths)
    east = replace(north, kind=np.full_like(north.kind, Kind.DY))
    points = replace(tables.points, xyz=_one_above_the_other(tables, north))
    return replace(tables, points=points, observations=Observations.joined([tables.observations, east]))


def recast(tables: Tables, chosen: Indices, **values: Array | int) -> Tables:
    columns = {}
    for name, value in {**values, "start_height": 0, "end_height": 0}.items():
        columns[name] = getattr(tables.observations, name).copy()
        columns[name][chosen] = value
    return tables.with_columns(**columns)


def _one_above_the_other(tables: Tables, plumb: Observations) -> Floats:
    """Approximate coordinates that differ along a plumb line would make it seem to resist a turn of the network."""
    points = tables.points
    control = (points.fixed | tables.observations.given_axes(len(points)))[:, :2].any(axis=1)
    shaft = connected_components(len(points), plumb.start, plumb.end)
    order = np.lexsort((np.isnan(points.xyz[:, 0]), ~control, shaft))
    leader = order[np.unique(shaft[order], return_index=True)[1]][shaft]
    xyz = points.xyz.copy()
    xyz[~control, :2] = points.xyz[leader[~control], :2]
    return xyz
