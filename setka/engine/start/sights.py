"""All observations boiled down to rays and circles in plan, and to rises in height."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from setka.network.kinds import Kind
from setka.network.observations import Observations
from setka.support.arrays import Array, Complexes, Floats, Indices, Integers, group_medians, run_starts

NORTH = 0  # the set of all azimuths
_PLUMB = 0.02  # m; a vector with less than this in plan has no usable bearing
_STEEP = 0.05  # a zenith angle gives a usable distance from a known rise only this far off level


class Links(NamedTuple):
    """Rays first, then circles. A ray's value is a circle reading, a circle's its radius."""

    start: Array
    end: Array
    value: Array
    sigma: Array
    set: Array  # -1 for a circle
    twin: Array  # the next ray along the same line, in a ring
    point_ptr: Array
    point_links: Array
    set_ptr: Array
    set_links: Array


def adjacency(start: Indices, end: Indices, count: int) -> tuple[Indices, Indices]:
    """For each point, the links that start or end there."""
    ends = np.concatenate([start, end])
    return run_starts(np.bincount(ends, minlength=count)), np.argsort(ends, kind="stable") % max(len(start), 1)


def as_directions(observations: Observations, chosen: Indices, sets: Indices) -> Observations:
    """The chosen azimuths become directions in these sets, and each dx with its dy a direction and a distance."""
    kind = observations.kind.copy()
    value = observations.value.copy()
    sigma = observations.sigma.copy()
    own_set = observations.set.copy()
    own_set[chosen] = sets
    north, east = chosen[:-1], chosen[1:]
    vector = value[north] + 1j * value[east]
    paired = (kind[north] == Kind.DX) & (kind[east] == Kind.DY) & (np.abs(vector) > _PLUMB)
    paired &= (observations.start[north] == observations.start[east]) & (
        observations.end[north] == observations.end[east]
    )
    north = north[paired]
    east = east[paired]
    vector = vector[paired]
    value[north] = np.angle(vector)
    value[east] = np.abs(vector)
    sigma[north] = sigma[north] / np.abs(vector)
    kind[north] = Kind.DIRECTION
    kind[east] = Kind.DISTANCE
    kind[chosen[kind[chosen] == Kind.AZIMUTH]] = Kind.DIRECTION
    return replace(observations, kind=kind, value=value, sigma=sigma, set=np.where(kind == Kind.DIRECTION, own_set, -1))


_NO_ROWS = Observations.of(0)


@dataclass(frozen=True)
class Sights:
    rows: Observations
    point_count: int

    def _of(self, *kinds: Kind) -> Observations:
        if not (present := [kind for kind in kinds if self._counts[kind]]):
            return _NO_ROWS
        chosen = np.isin(self.rows.kind, present) if len(present) > 1 else self.rows.kind == present[0]
        return self.rows.take(np.flatnonzero(chosen))

    @cached_property
    def _counts(self) -> Integers:
        return np.bincount(self.rows.kind, minlength=len(Kind))

    def _line(self, start: Indices, end: Indices, directed: bool = False) -> Integers:
        first, second = (start, end) if directed else (np.minimum(start, end), np.maximum(start, end))
        return np.asarray(first.astype(np.int64) * self.point_count + second)

    def _along(self, wanted: Observations, given: Observations, values: Floats, directed: bool = False) -> Floats:
        """For each wanted row, the median of the values that were given on its line; NaN for none."""
        if not len(wanted) or not len(given):
            return np.full(len(wanted), np.nan)
        keys = np.concatenate([self._line(rows.start, rows.end, directed) for rows in (wanted, given)])
        lines, line = np.unique(keys, return_inverse=True)
        usable = ~np.isnan(values)
        return np.asarray(group_medians(line[len(wanted) :][usable], values[usable], len(lines))[line[: len(wanted)]])

    @cached_property
    def _zeniths(self) -> tuple[Observations, Floats, Floats]:
        """Zenith rows, their face-one values, and the slope distance on their line."""
        zeniths = self._of(Kind.ZENITH)
        slopes = self._of(Kind.SLOPE)
        own, either = (self._along(zeniths, slopes, slopes.value, directed) for directed in (True, False))
        return zeniths, np.pi - np.abs(np.pi - zeniths.value), np.where(np.isnan(own), either, own)

    @cached_property
    def _vectors(self) -> tuple[Observations, Complexes]:
        """The dx rows that have a dy, and the two as a complex number, which is 0 for a plumb line."""
        north = self._of(Kind.DX)
        east = self._of(Kind.DY)
        vector = north.value + 1j * self._along(north, east, east.value, directed=True)
        usable = ~np.isnan(vector)
        return north.take(np.flatnonzero(usable)), np.where(np.abs(vector) > _PLUMB, vector, 0)[usable]

    def rises(self, xyz: Floats) -> tuple[Indices, Indices, Floats]:
        """Start, end and height difference."""
        levelled = self._of(Kind.DH, Kind.DZ)
        distances = self._of(Kind.DISTANCE)
        zeniths, angle, slope = self._zeniths
        flat = self._along(zeniths, distances, distances.value)
        flat = np.where(np.isnan(flat), np.hypot(*(xyz[zeniths.end] - xyz[zeniths.start])[:, :2].T), flat)
        rise = np.where(np.isnan(slope), flat * np.cos(angle) / np.maximum(np.sin(angle), 1e-6), slope * np.cos(angle))
        rise = np.concatenate([levelled.value, rise + zeniths.start_height - zeniths.end_height])
        both = Observations.joined([levelled, zeniths])
        usable = ~np.isnan(rise)
        return both.start[usable].astype(np.int64), both.end[usable].astype(np.int64), rise[usable]

    def _circles(self, xyz: Floats) -> tuple[Indices, Indices, Floats, Floats]:
        distances = self._of(Kind.DISTANCE)
        slopes = self._of(Kind.SLOPE)
        zeniths, angle, slope = self._zeniths
        vectors, vector = self._vectors

        def rise(observations: Observations) -> Floats:
            return np.asarray(
                xyz[observations.end, 2]
                + observations.end_height
                - xyz[observations.start, 2]
                - observations.start_height
            )

        by_zenith = slope * np.sin(angle)
        squares = slopes.value**2 - rise(slopes) ** 2
        squares[~np.isnan(self._along(slopes, zeniths, by_zenith)) | (squares <= 0)] = np.nan
        by_rise = np.where(np.abs(np.cos(angle)) > _STEEP, rise(zeniths) * np.tan(angle), np.nan)
        by_zenith = np.where(np.isnan(slope), by_rise, by_zenith)
        observations = Observations.joined([distances, slopes, zeniths, vectors])
        radius = np.concatenate([distances.value, np.sqrt(squares), by_zenith, np.abs(vector)])
        usable = np.flatnonzero((radius > 0) | (observations.kind == Kind.DX))
        _, first, line = np.unique(
            self._line(observations.start, observations.end)[usable], return_index=True, return_inverse=True
        )
        first = usable[first]
        return (
            observations.start[first],
            observations.end[first],
            group_medians(line, radius[usable], len(first)),
            observations.sigma[first],
        )

    def links(self, xyz: Floats) -> Links:
        directions = self._of(Kind.DIRECTION)
        angles = self._of(Kind.ANGLE)
        azimuths = self._of(Kind.AZIMUTH)
        vectors, vector = self._vectors
        # An angle is a set of two directions.
        sides = angles.take(np.arange(2 * len(angles)) // 2)
        behind = np.arange(len(sides)) % 2 == 0
        angle_sets = self.rows.set.max(initial=-1) + 2 + np.arange(len(sides)) // 2
        vectors = vectors.take(np.flatnonzero(vector))
        vector = vector[vector != 0]
        rays = [
            (directions.start, directions.end, directions.value, directions.sigma, directions.set + 1),
            (sides.start, np.where(behind, sides.back, sides.end), sides.value * ~behind, sides.sigma, angle_sets),
            (azimuths.start, azimuths.end, azimuths.value, azimuths.sigma, np.full(len(azimuths), NORTH)),
            (vectors.start, vectors.end, np.angle(vector), vectors.sigma / np.abs(vector), np.full(len(vector), NORTH)),
        ]
        circles = self._circles(xyz)
        columns = zip(*rays, (*circles, np.full(len(circles[0]), -1)), strict=True)
        start, end, value, sigma, sets = (np.concatenate(column) for column in columns)
        start, end, sets = (column.astype(np.int64) for column in (start, end, sets))

        count = int((sets >= 0).sum())
        line = self._line(start[:count], end[:count])
        order = np.argsort(line, kind="stable")
        following = np.arange(1, count + 1)
        last = np.flatnonzero(np.append(np.diff(line[order]) != 0, True)[:count])
        following[last] = np.append(0, last[:-1] + 1)[: len(last)]
        twin = np.empty(count, np.int64)
        twin[order] = order[following]
        by_set = run_starts(np.bincount(sets[:count], minlength=1)), np.argsort(sets[:count], kind="stable")
        return Links(
            start, end, value, np.nan_to_num(sigma), sets, twin, *adjacency(start, end, self.point_count), *by_set
        )
