"""Sides and angles, reduced to the plane of the network's map and averaged over their repeats.

A reduction is the difference between what the geometry says an instrument reads at the rough coordinates, and what the
plane gives there. It is small, so it hardly depends on the errors of those coordinates. A position on the plane is the
complex number north + i·east, whose argument is a bearing.
"""

from functools import cached_property
from typing import Any

import numpy as np

from setka.network.kinds import Kind
from setka.quality.closures.routes import Lines, Pairs
from setka.quality.closures.search import Graph
from setka.quality.closures.survey import Survey
from setka.support.arrays import Floats, Indices, Mask
from setka.support.graph import connected_components


def places_of(survey: Survey) -> Any:
    """Each point's position on the plane."""
    east, north = survey.geometry.map_places(survey.xyz).T
    return north + 1j * east


class Sides:
    """The mean horizontal length of each line whose distance was measured."""

    def __init__(self, survey: Survey, places: Any) -> None:
        observations = survey.tables.observations
        rows = survey.rows_of(Kind.DISTANCE, Kind.SLOPE, Kind.CHORD, Kind.ARC, Kind.SEA_LEVEL_ARC)
        start = observations.start[rows]
        end = observations.end[rows]
        lengths = survey.observed(rows)
        slopes = np.flatnonzero(observations.kind[rows] == Kind.SLOPE)
        if len(slopes) or not survey.geometry.is_flat:
            computed = survey.computed(rows)
            observed_sine, computed_sine = _sines_of_zenith_angles(survey, rows[slopes])
            lengths[slopes] *= observed_sine
            computed[slopes] *= computed_sine
            on_plane = np.abs(places[end] - places[start])
            lengths *= np.divide(on_plane, computed, out=np.ones(len(rows)), where=computed > 0)

        self.lines = Lines(start, end)
        weights = survey.weights(rows)
        shares = weights * survey.shares(rows)
        self.length = self.lines.sums(shares * lengths) / self.lines.sums(shares)
        self.variance = 1 / self.lines.sums(weights)

    def graph(self, point_count: int) -> Graph:
        return Graph(point_count, self.lines.first, self.lines.second, np.maximum(self.length, 1e-3))


def _sines_of_zenith_angles(survey: Survey, slopes: Indices) -> tuple[Floats, Floats]:
    """For each slope distance, the sine of its zenith angle as observed and as computed. Both are 1 if it has none.

    The zenith angle is the mean of those between the same instrument and target, in either face.
    """
    observations = survey.tables.observations
    zeniths = survey.rows_of(Kind.ZENITH)
    rows = np.concatenate([slopes, zeniths])
    if not len(slopes) or not len(zeniths):
        return np.ones(len(slopes)), np.ones(len(slopes))
    line = Pairs(observations.start[rows], observations.end[rows]).of_input
    rise = np.round((observations.end_height[rows] - observations.start_height[rows]) * 1e4)
    sight = Pairs(line, np.unique(rise, return_inverse=True)[1]).of_input
    shares = survey.shares(zeniths)
    totals = np.bincount(sight[len(slopes) :], shares, sight.max() + 1)[sight[: len(slopes)]]
    sines = []
    for values in (survey.observed(zeniths), survey.computed(zeniths)):
        sums = np.bincount(sight[len(slopes) :], shares * np.abs(np.sin(values)), sight.max() + 1)
        sines.append(np.divide(sums[sight[: len(slopes)]], totals, out=np.ones(len(slopes)), where=totals > 0))
    return sines[0], sines[1]


class Angles:
    """The angles that the sets of directions give.

    An observed angle counts as a set of two directions. So does an azimuth, at both ends of its line, with a target
    called `north`.
    """

    def __init__(self, survey: Survey, places: Any) -> None:
        observations = survey.tables.observations
        self.north = len(places)
        rows = survey.rows_of(Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH, Kind.ASTRONOMIC_AZIMUTH)
        kind, start, end, back, sets = (
            getattr(observations, name)[rows] for name in ("kind", "start", "end", "back", "set")
        )
        values = survey.observed(rows)
        if not survey.geometry.is_flat:
            on_plane = np.angle(places[end] - places[start])
            on_plane -= np.where(kind == Kind.ANGLE, np.angle(places[back] - places[start]), 0.0)
            values += np.nan_to_num(on_plane - survey.computed(rows))
        weights = survey.weights(rows)
        shares = survey.shares(rows)
        readings: list[tuple[Any, ...]] = [(sets, start, end, values, weights, shares)]
        if len(others := np.flatnonzero(kind != Kind.DIRECTION)):
            readings = [tuple(np.delete(column, others) for column in readings[0])]
            new_sets = sets.max() + 1 + 2 * np.arange(len(others))
            start, end, values, weights, shares = (column[others] for column in (start, end, values, weights, shares))
            is_azimuth = kind[others] != Kind.ANGLE
            back = np.where(is_azimuth, self.north, back[others])
            zeros = np.zeros(len(others))
            readings += [
                (new_sets, start, back, zeros, 2 * weights, shares),
                (new_sets, start, end, values, 2 * weights, shares),
            ]
            for target, value in ((back, zeros), (start, values + np.pi)):
                from_the_far_end = (new_sets + 1, end, target, value, 2 * weights, shares)
                readings.append(tuple(column[is_azimuth] for column in from_the_far_end))
        sets, stations, targets, values, weights, shares = map(np.concatenate, zip(*readings, strict=True))

        self._readings = Pairs(sets, targets)
        counted = weights * shares
        means = self._readings.sums(counted * np.cos(values)) + 1j * self._readings.sums(counted * np.sin(values))
        self._directions = means / np.maximum(np.abs(means), 1e-300)
        self._variances = 1 / self._readings.sums(weights)
        self._shares = self._readings.sums(counted) * self._variances
        station_of_set = np.zeros(int(sets.max(initial=-1)) + 1, np.int64)
        station_of_set[sets] = stations
        present = np.flatnonzero(np.bincount(sets))
        self._sets = Pairs(station_of_set[present], present)
        self.sights = Pairs(station_of_set[self._readings.first], self._readings.second)

    @cached_property
    def is_occupied(self) -> Mask:
        """Mark the points at which an angle was measured."""
        return np.asarray(np.bincount(self.sights.first, minlength=self.north) >= 2)

    def between(self, station: Indices, back: Indices, fore: Indices) -> tuple[Floats, Floats]:
        """The angles clockwise from `back` to `fore`, and their variances. Both are NaN where nothing gives one."""
        angles, variances = self.in_one_set(station, back, fore)
        if len(missing := np.flatnonzero(np.isnan(angles))):
            first = self.sights.find(station[missing], back[missing])
            second = self.sights.find(station[missing], fore[missing])
            both = (first >= 0) & (second >= 0)
            if both.any():
                directions, sums, part = self._chained
                both &= part[first] == part[second]
                angles[missing[both]] = (directions[second] - directions[first])[both] % (2 * np.pi)
                variances[missing[both]] = (sums[first] + sums[second])[both]
        return angles, variances

    def in_one_set(self, station: Indices, back: Indices, fore: Indices) -> tuple[Floats, Floats]:
        """The same, as the weighted mean over the sets that have both targets."""
        query, entry = self._sets.with_first(station)
        sets = self._sets.second[entry]
        first = self._readings.find(sets, back[query])
        second = self._readings.find(sets, fore[query])
        both = (first >= 0) & (second >= 0)
        if not both.all():
            query, first, second = query[both], first[both], second[both]
        weights = 1 / (self._variances[first] + self._variances[second])
        counted = weights * np.minimum(self._shares[first], self._shares[second])
        turns = counted * self._directions[second] * self._directions[first].conj()
        total, cosine, sine = (np.bincount(query, part, len(station)) for part in (weights, turns.real, turns.imag))
        total = np.where(total > 0, total, np.nan)
        return np.where(np.isnan(total), np.nan, np.arctan2(sine, cosine) % (2 * np.pi)), 1 / total

    @cached_property
    def _chained(self) -> tuple[Floats, Floats, Indices]:
        """Each sight's direction and variance, carried through the sets that share targets, and the group of those."""
        sight_count = len(self.sights)
        sight = self.sights.of_input
        count = sight_count + int(self._readings.first.max()) + 1
        graph = Graph(count, sight, sight_count + self._readings.first, self._variances)
        part = connected_components(count, graph.first, graph.second)
        forest = graph.forest(np.unique(part, return_index=True)[1])
        reading = np.angle(self._directions)
        turn = np.zeros(count)  # from each node's parent
        to_sight = forest.parent[graph.first] == graph.second
        to_set = forest.parent[graph.second] == graph.first
        turn[graph.first[to_sight]] = reading[to_sight]
        turn[graph.second[to_set]] = -reading[to_set]
        # The turns are summed up to the roots by doubling the reach in each round.
        ancestor = forest.parent.copy()
        while (below := np.flatnonzero(ancestor >= 0)).size:
            turn[below] += turn[ancestor[below]]
            ancestor[below] = ancestor[ancestor[below]]
        return turn, forest.distance, part

    def triangles(self) -> Indices:
        """The corners (triangles, 3) of the triangles whose sides were all sighted from both ends."""
        station = self.sights.first
        target = self.sights.second
        rising = np.flatnonzero((station < target) & (target < self.north))
        rising = rising[self.sights.find(target[rising], station[rising]) >= 0]
        sides = Pairs(station[rising], target[rising])
        side, following = sides.with_first(sides.second)
        corners = np.column_stack([sides.first[side], sides.second[side], sides.second[following]])
        return np.asarray(corners[sides.find(corners[:, 0], corners[:, 2]) >= 0])
