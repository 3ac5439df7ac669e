"""Plumb sights, such as those up or down a shaft.

A zenith angle of 0° or 180° has no derivative. It also says two things where any other says one: the target is neither
north nor east of the instrument. So it is replaced by the observations dx = 0 and dy = 0. Each has the sigma s·σ, where
s is the length of the sight and σ the sigma of the angle. A slope distance on that line becomes dz = ±s + hi - ht,
with the instrument height hi and the target height ht.
"""

from dataclasses import replace

import numpy as np

from setka.network.instrument import Instrument
from setka.network.kinds import IS_BEARING, IS_HELD, Kind, Role, Surface
from setka.network.observations import Observations
from setka.network.sigmas import observation_sigmas
from setka.network.tables import Tables
from setka.support.arrays import Array, Floats, Indices, group_labels, group_medians
from setka.support.graph import connected_components
from setka.support.phrases import phrase
from setka.support.wording import counted, listing
from setka.units import deg

_PLUMB_SIGMAS = 3.0  # a zenith angle this near the vertical does not tell on which side the target is
_NEVER_PLUMB = 0.5 * deg
_SAME_PLACE = 1e-6  # m; in a design, points this close are one above the other


def plumb_vectors(tables: Tables, instrument: Instrument | None) -> Tables:
    """Replace the plumb sights by vertical vectors. Observations keep their rows, and each dy is added at the end."""
    observations = tables.observations
    xyz = tables.points.xyz
    steep = _steep_zeniths(tables)
    if not len(steep):
        return tables
    line = group_labels(
        np.minimum(observations.start, observations.end), np.maximum(observations.start, observations.end)
    )
    length = _plumb_lengths(observations, xyz, line)
    off_vertical = np.nan_to_num(np.abs(np.sin(observations.value[steep])))
    sigma = _vertical_sight_sigmas(tables, observations.take(steep), np.nan_to_num(length[steep], nan=1.0), instrument)
    plumb = off_vertical <= _PLUMB_SIGMAS * np.nan_to_num(sigma) + 1e-12
    plumb &= ~np.isnan(sigma) | IS_HELD[observations.role[steep]]  # Without a sigma, it is refused later.
    known_length = length[steep] > 0
    tables = tables.switched_off(steep[plumb & ~known_length], "it is plumb, and nothing gives the sight's length")
    usable = plumb & known_length
    zeniths = steep[usable]
    sigma = sigma[usable]
    off_vertical = off_vertical[usable]
    if not len(zeniths):
        return tables

    on_line = np.isin(line, line[zeniths]) & (observations.role != Role.OFF)
    backsight_is_plumb = np.isin(
        _line_keys(observations.start, observations.back),
        _line_keys(observations.start[zeniths], observations.end[zeniths]),
    )
    bearings = np.flatnonzero(IS_BEARING[observations.kind] & (on_line | backsight_is_plumb))
    tables = tables.switched_off(bearings, "its sight is plumb, and has no bearing")
    tables = _slopes_as_dz(
        tables, np.flatnonzero(on_line & (observations.kind == Kind.SLOPE)), zeniths, line, instrument
    )
    # The target lies somewhere on a circle, which adds half its squared radius to each variance.
    offset_sigma = length[zeniths] * np.sqrt(sigma**2 + off_vertical**2 / 2)
    statement = phrase(
        "{plumb_sights} taken as vertical vectors, with the sigmas of their angles and distances: {names}",
        plumb_sights=counted(len(zeniths), "plumb sight"),
        names=listing(map(tables.describe, zeniths), 5),
    )
    return replace(_zeniths_as_dx_dy(tables, zeniths, offset_sigma), statements=(*tables.statements, statement))


def _line_keys(first: Indices, second: Indices) -> Indices:
    """One integer for each pair of points, which is the same in either order."""
    return np.asarray(np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second))


def _steep_zeniths(tables: Tables) -> Indices:
    """The rows of the zenith angles that may be plumb.

    Correlated observations cannot be recast, and the zenith of a tilted instrument is not plumb, so those are passed
    over.
    """
    observations = tables.observations
    xyz = tables.points.xyz
    pairs = tables.correlations
    zeniths = np.flatnonzero(
        (observations.kind == Kind.ZENITH) & (observations.role != Role.OFF) & ~observations.is_tilted
    )
    value = observations.value[zeniths]
    horizontal_distance = np.hypot(*(xyz[observations.end[zeniths]] - xyz[observations.start[zeniths]])[:, :2].T)
    steep = zeniths[np.where(np.isnan(value), horizontal_distance < _SAME_PLACE, np.abs(np.sin(value)) < _NEVER_PLUMB)]
    return steep[~np.isin(steep, [pairs.first, pairs.second])] if len(steep) else steep


def _plumb_lengths(observations: Observations, xyz: Floats, line: Indices) -> Floats:
    """The length that each observation's line has if it is plumb: as measured, else as levelled, else from heights."""

    def measured(*kinds: Kind) -> Floats:
        chosen = np.isin(observations.kind, kinds) & ~np.isnan(observations.value)
        return np.asarray(group_medians(line[chosen], np.abs(observations.value[chosen]), len(line))[line])

    length = np.abs(
        xyz[observations.end, 2] + observations.end_height - xyz[observations.start, 2] - observations.start_height
    )
    for better in (measured(Kind.DH, Kind.DZ), measured(Kind.SLOPE)):
        length = np.where(np.isnan(better), length, better)
    return np.asarray(length)


def _vertical_sight_sigmas(
    tables: Tables, observations: Observations, length: Floats, instrument: Instrument | None
) -> Floats:
    """The sigmas of these observations on vertical sights of the given lengths."""
    down = np.outer(length + observations.start_height - observations.end_height, [0.0, 0.0, 1.0])
    return observation_sigmas(tables.instruments, instrument, observations, down, down)


def _slopes_as_dz(
    tables: Tables, slopes: Indices, zeniths: Indices, line: Indices, instrument: Instrument | None
) -> Tables:
    """Recast the slope distances on plumb lines as height differences. The `zeniths` tell up from down."""
    observations = tables.observations
    pairs = tables.correlations
    sigma = _vertical_sight_sigmas(
        tables, observations.take(slopes), np.nan_to_num(observations.value[slopes], nan=1.0), instrument
    )
    usable = ~np.isnan(sigma) & ~np.isin(slopes, [pairs.first, pairs.second])
    slopes = slopes[usable]
    sigma = sigma[usable]
    zenith_of_line = np.zeros(len(line), np.int64)
    zenith_of_line[line[zeniths]] = zeniths
    distances = observations.take(slopes)
    zenith = observations.take(zenith_of_line[line[slopes]])
    upwards = np.sign(np.cos(zenith.value)) * np.where(zenith.start == distances.start, 1, -1)
    rise = upwards * distances.value + distances.start_height - distances.end_height
    return recast(tables, slopes, kind=Kind.DZ, value=rise, sigma=sigma, plumb=np.nan_to_num(upwards, nan=1.0))


def _zeniths_as_dx_dy(tables: Tables, zeniths: Indices, sigma: Floats) -> Tables:
    """Recast each plumb zenith angle as dx = 0, and append its dy = 0. `sigma` is in metres."""
    zero = 0.0 * tables.observations.value[zeniths]  # This stays NaN in a design.
    tables = recast(tables, zeniths, kind=Kind.DX, value=zero, sigma=sigma, surface=Surface.GROUND)
    north = tables.observations.take(zeniths)
    east = replace(north, kind=np.full_like(north.kind, Kind.DY))
    points = replace(tables.points, xyz=_aligned_start_values(tables, north))
    return replace(tables, points=points, observations=Observations.joined([tables.observations, east]))


def recast(tables: Tables, chosen: Indices, **values: Array | int) -> Tables:
    """Overwrite columns of the chosen observations, which from now on run from mark to mark."""
    columns = {}
    for name, value in {**values, "start_height": 0, "end_height": 0}.items():
        columns[name] = getattr(tables.observations, name).copy()
        columns[name][chosen] = value
    return tables.with_columns(**columns)


def _aligned_start_values(tables: Tables, plumb: Observations) -> Floats:
    """Coordinates in which the points of each plumb line share one position, that of its control if it has any.

    Start values that differed along a plumb line would make the line seem to fix the network's orientation.
    """
    points = tables.points
    control = (points.fixed | tables.observations.given_axes(len(points)))[:, :2].any(axis=1)
    shaft = connected_components(len(points), plumb.start, plumb.end)
    order = np.lexsort((np.isnan(points.xyz[:, 0]), ~control, shaft))
    leader = order[np.unique(shaft[order], return_index=True)[1]][shaft]
    xyz = points.xyz.copy()
    xyz[~control, :2] = points.xyz[leader[~control], :2]
    return xyz
