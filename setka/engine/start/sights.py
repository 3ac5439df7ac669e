"""Simplify all observations to horizontal rays and circles, and to height differences, for finding start values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from setka.network.kinds import Kind
from setka.network.observations import Observations
from setka.support.arrays import Complexes, Floats, Indices, Integers, group_medians, run_starts

NORTH = 0  # the set of all azimuths
_PLUMB = 0.02  # m; a vector whose horizontal part is shorter has no usable bearing
_STEEP = 0.05  # a zenith angle gives a usable distance from a known rise only this far off level


class Links(NamedTuple):
    """The horizontal ties between points: first the rays, and then the circles."""

    start: Indices
    end: Indices
    value: Floats  # a ray's circle reading, or a circle's radius
    sigma: Floats
    set: Indices  # the set of a ray, or -1 for a circle
    twin: Indices  # the next ray along the same line; the rays of a line form a ring
    point_ptr: Indices  # The links at point i are point_links[point_ptr[i]:point_ptr[i + 1]].
    point_links: Indices
    set_ptr: Indices  # The same for the rays of each set.
    set_links: Indices


def adjacency(start: Indices, end: Indices, count: int) -> tuple[Indices, Indices]:
    """For each of `count` points, the links that start or end there, as an array of starts and an array of links."""
    ends = np.concatenate([start, end])
    return run_starts(np.bincount(ends, minlength=count)), np.argsort(ends, kind="stable") % max(len(start), 1)


def as_directions(observations: Observations, chosen: Indices, sets: Indices) -> Observations:
    """Turn the chosen azimuths into directions of these `sets`, and each dx with its dy into a direction and a
    distance.
    """
    kind = observations.kind.copy()
    value = observations.value.copy()
    sigma = observations.sigma.copy()
    new_set = observations.set.copy()
    new_set[chosen] = sets
    north = chosen[:-1]
    east = chosen[1:]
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
    return replace(observations, kind=kind, value=value, sigma=sigma, set=np.where(kind == Kind.DIRECTION, new_set, -1))


_NO_ROWS = Observations.of(0)


@dataclass(frozen=True)
class SimplifiedSights:
    """Extracts the rays, circles and height differences from a network's observations."""

    observations: Observations
    point_count: int

    def _of_kinds(self, *kinds: Kind) -> Observations:
        if not (present := [kind for kind in kinds if self._counts[kind]]):
            return _NO_ROWS
        chosen = np.isin(self.observations.kind, present) if len(present) > 1 else self.observations.kind == present[0]
        return self.observations.take(np.flatnonzero(chosen))

    @cached_property
    def _counts(self) -> Integers:
        return np.bincount(self.observations.kind, minlength=len(Kind))

    def _line_keys(self, start: Indices, end: Indices, directed: bool = False) -> Indices:
        first, second = (start, end) if directed else (np.minimum(start, end), np.maximum(start, end))
        return np.asarray(first.astype(np.int64) * self.point_count + second)

    def _median_on_line(
        self, wanted: Observations, given: Observations, values: Floats, directed: bool = False
    ) -> Floats:
        """For each wanted observation, the median of the `values` of the given ones on its line, or NaN if
        there are none.
        """
        if not len(wanted) or not len(given):
            return np.full(len(wanted), np.nan)
        keys = np.concatenate([self._line_keys(rows.start, rows.end, directed) for rows in (wanted, given)])
        lines, line = np.unique(keys, return_inverse=True)
        usable = ~np.isnan(values)
        return np.asarray(group_medians(line[len(wanted) :][usable], values[usable], len(lines))[line[: len(wanted)]])

    @cached_property
    def _zeniths(self) -> tuple[Observations, Floats, Floats]:
        """The zenith angles, their values in face one, and the slope distance on the line of each."""
        zeniths = self._of_kinds(Kind.ZENITH)
        slopes = self._of_kinds(Kind.SLOPE)
        same_way, either_way = (
            self._median_on_line(zeniths, slopes, slopes.value, directed) for directed in (True, False)
        )
        return zeniths, np.pi - np.abs(np.pi - zeniths.value), np.where(np.isnan(same_way), either_way, same_way)

    @cached_property
    def _vectors(self) -> tuple[Observations, Complexes]:
        """The dx observations that have a dy, and each pair as a complex number, which is 0 for a plumb line."""
        north = self._of_kinds(Kind.DX)
        east = self._of_kinds(Kind.DY)
        vector = north.value + 1j * self._median_on_line(north, east, east.value, directed=True)
        usable = ~np.isnan(vector)
        return north.take(np.flatnonzero(usable)), np.where(np.abs(vector) > _PLUMB, vector, 0)[usable]

    def rises(self, xyz: Floats) -> tuple[Indices, Indices, Floats]:
        """The start, the end and the height difference of every line that gives one, levelled or trigonometric."""
        levelled = self._of_kinds(Kind.DH, Kind.DZ)
        distances = self._of_kinds(Kind.DISTANCE)
        zeniths, angle, slope = self._zeniths
        horizontal = self._median_on_line(zeniths, distances, distances.value)
        horizontal = np.where(
            np.isnan(horizontal), np.hypot(*(xyz[zeniths.end] - xyz[zeniths.start])[:, :2].T), horizontal
        )
        rise = np.where(
            np.isnan(slope), horizontal * np.cos(angle) / np.maximum(np.sin(angle), 1e-6), slope * np.cos(angle)
        )
        rise = np.concatenate([levelled.value, rise + zeniths.start_height - zeniths.end_height])
        both = Observations.joined([levelled, zeniths])
        usable = ~np.isnan(rise)
        return both.start[usable].astype(np.int64), both.end[usable].astype(np.int64), rise[usable]

    def _circles(self, xyz: Floats) -> tuple[Indices, Indices, Floats, Floats]:
        """The start, end, horizontal distance and sigma of each line whose length follows from its observations
        and `xyz`.
        """
        distances = self._of_kinds(Kind.DISTANCE)
        slopes = self._of_kinds(Kind.SLOPE)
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
        squares[~np.isnan(self._median_on_line(slopes, zeniths, by_zenith)) | (squares <= 0)] = np.nan
        by_rise = np.where(np.abs(np.cos(angle)) > _STEEP, rise(zeniths) * np.tan(angle), np.nan)
        by_zenith = np.where(np.isnan(slope), by_rise, by_zenith)
        observations = Observations.joined([distances, slopes, zeniths, vectors])
        radius = np.concatenate([distances.value, np.sqrt(squares), by_zenith, np.abs(vector)])
        usable = np.flatnonzero((radius > 0) | (observations.kind == Kind.DX))
        _, first, line = np.unique(
            self._line_keys(observations.start, observations.end)[usable], return_index=True, return_inverse=True
        )
        first = usable[first]
        return (
            observations.start[first],
            observations.end[first],
            group_medians(line, radius[usable], len(first)),
            observations.sigma[first],
        )

    def links(self, xyz: Floats) -> Links:
        """All rays and circles.

        Set 0 holds the azimuths, and each set of directions or single angle has a further one.
        """
        directions = self._of_kinds(Kind.DIRECTION)
        angles = self._of_kinds(Kind.ANGLE)
        azimuths = self._of_kinds(Kind.AZIMUTH)
        vectors, vector = self._vectors
        # An angle is a set of two directions.
        sides = angles.take(np.arange(2 * len(angles)) // 2)
        is_backsight = np.arange(len(sides)) % 2 == 0
        angle_sets = self.observations.set.max(initial=-1) + 2 + np.arange(len(sides)) // 2
        vectors = vectors.take(np.flatnonzero(vector))
        vector = vector[vector != 0]
        rays = [
            (directions.start, directions.end, directions.value, directions.sigma, directions.set + 1),
            (
                sides.start,
                np.where(is_backsight, sides.back, sides.end),
                sides.value * ~is_backsight,
                sides.sigma,
                angle_sets,
            ),
            (azimuths.start, azimuths.end, azimuths.value, azimuths.sigma, np.full(len(azimuths), NORTH)),
            (vectors.start, vectors.end, np.angle(vector), vectors.sigma / np.abs(vector), np.full(len(vector), NORTH)),
        ]
        circles = self._circles(xyz)
        columns = zip(*rays, (*circles, np.full(len(circles[0]), -1)), strict=True)
        start, end, value, sigma, sets = (np.concatenate(column) for column in columns)
        start, end, sets = (column.astype(np.int64) for column in (start, end, sets))

        count = int((sets >= 0).sum())
        twin = _next_on_same_line(self._line_keys(start[:count], end[:count]))
        by_set = run_starts(np.bincount(sets[:count], minlength=1)), np.argsort(sets[:count], kind="stable")
        return Links(
            start, end, value, np.nan_to_num(sigma), sets, twin, *adjacency(start, end, self.point_count), *by_set
        )


def _next_on_same_line(line: Indices) -> Indices:
    """For each ray, the next one with the same `line`. The last ray of a line leads back to its first."""
    count = len(line)
    order = np.argsort(line, kind="stable")
    following = np.arange(1, count + 1)
    last_of_line = np.flatnonzero(np.append(np.diff(line[order]) != 0, True)[:count])
    following[last_of_line] = np.append(0, last_of_line[:-1] + 1)[: len(last_of_line)]
    twin = np.empty(count, np.int64)
    twin[order] = order[following]
    return twin
