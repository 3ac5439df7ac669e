"""Many routes through a network's points, held as flat arrays so that sums over them need no loop."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from setka.quality.closures.search_kernels import find_pairs
from setka.support.arrays import Array, Floats, Indices, Mask, run_starts

_MOST_READ = 10_000


@dataclass(frozen=True)
class Routes:
    """Route i visits `stops[bounds[i] : bounds[i + 1]]`. A ring ends on its first point. A leg joins two stops."""

    stops: Indices
    bounds: Indices

    @classmethod
    def of(cls, routes: Sequence[Sequence[int]]) -> Self:
        stops = np.array([stop for route in routes for stop in route], np.int64)
        return cls(stops, run_starts(np.array([len(route) for route in routes], np.int64)))

    @classmethod
    def of_rows(cls, stops: Indices) -> Self:
        """Routes of equal length, one in each row."""
        return cls(stops.ravel().astype(np.int64), np.arange(len(stops) + 1) * stops.shape[1])

    @classmethod
    def joined(cls, parts: Sequence["Routes"]) -> "Routes":
        if len(filled := [part for part in parts if len(part)]) == 1:
            return filled[0]
        sizes = np.concatenate([np.diff(part.bounds) for part in parts])
        return cls(np.concatenate([part.stops for part in parts]), run_starts(sizes))

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, number: int) -> Indices:
        return self.stops[self.bounds[number] : self.bounds[number + 1]]

    def take(self, chosen: Indices) -> "Routes":
        sizes = np.diff(self.bounds)[chosen]
        return Routes(self.stops[ranges(self.bounds[chosen], sizes)], run_starts(sizes))

    def reversed_where(self, chosen: Mask) -> "Routes":
        """The same routes, with the chosen ones run backwards."""
        route = np.repeat(np.arange(len(self)), np.diff(self.bounds))
        place = np.arange(len(self.stops))
        mirrored = (self.bounds[:-1] + self.bounds[1:] - 1)[route] - place
        return Routes(self.stops[np.where(chosen[route], mirrored, place)], self.bounds)

    @cached_property
    def first(self) -> Indices:
        return self.stops[self.bounds[:-1]]

    @cached_property
    def last(self) -> Indices:
        return self.stops[self.bounds[1:] - 1]

    @cached_property
    def is_ring(self) -> Mask:
        return np.asarray(self.first == self.last)

    @cached_property
    def leg_counts(self) -> Indices:
        return np.diff(self.bounds) - 1

    @cached_property
    def first_leg(self) -> Indices:
        return self.bounds[:-1] - np.arange(len(self))

    @cached_property
    def last_leg(self) -> Indices:
        return self.first_leg + self.leg_counts - 1

    @cached_property
    def route_of_leg(self) -> Indices:
        return np.repeat(np.arange(len(self)), self.leg_counts)

    @cached_property
    def legs(self) -> tuple[Indices, Indices]:
        """The point at which each leg starts, and that at which it ends."""
        place = np.arange(len(self.route_of_leg)) + self.route_of_leg
        return self.stops[place], self.stops[place + 1]

    def sums(self, of_legs: Array) -> Any:
        """Each route's sum of a value of its legs."""
        if of_legs.dtype == bool:
            of_legs = of_legs.astype(np.int64)
        return np.add.reduceat(of_legs, self.first_leg, axis=0) if len(self) else of_legs[:0]

    def running_sums(self, of_legs: Floats) -> Any:
        """For each leg, the sum of a value over its route's legs up to and including it."""
        # Each route's total is taken off at its end, so that the sums stay small and lose no digits.
        steps = of_legs.copy()
        steps[self.first_leg[1:]] -= self.sums(of_legs)[:-1]
        return np.cumsum(steps, axis=0)


def ranges(starts: Indices, sizes: Indices) -> Indices:
    """The numbers from each start on, so many for each, one range after the other."""
    ends = np.cumsum(sizes)
    return np.asarray(np.repeat(starts - ends + sizes, sizes) + np.arange(ends[-1] if len(ends) else 0))


class Pairs:
    """The distinct pairs among many, in rising order, and a way to look them up."""

    def __init__(self, first: Indices, second: Indices) -> None:
        keys = first.astype(np.int64) << 32 | second
        order = np.argsort(keys, kind="stable")  # It is the quickest sort for keys that are partly in order.
        keys = keys[order]
        is_new = np.ones(len(keys), bool)
        is_new[1:] = keys[1:] != keys[:-1]
        self.of_input: Indices = np.empty(len(keys), np.int64)
        self.of_input[order] = np.cumsum(is_new) - 1
        self.first_input: Indices = order[is_new]  # the first of the given pairs that equals each
        self.first: Indices = keys[is_new] >> 32
        self.second: Indices = keys[is_new] & 0xFFFFFFFF

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def _bounds(self) -> Indices:
        """Where the pairs of each first member begin."""
        return run_starts(np.bincount(self.first)).astype(np.int64)

    def find(self, first: Indices, second: Indices) -> Indices:
        """The number of each of these pairs, or -1 for one that is not among them."""
        places = np.empty(len(first), np.int64)
        find_pairs(self._bounds, self.second, np.asarray(first, np.int64), np.asarray(second, np.int64), places)
        return places

    def with_first(self, first: Indices) -> tuple[Indices, Indices]:
        """All the pairs that begin with each of `first`: the place in `first`, and the number of the pair."""
        starts = self._bounds.take(first, mode="clip")
        sizes = self._bounds.take(first + 1, mode="clip") - starts
        return np.repeat(np.arange(len(first)), sizes), ranges(starts, sizes)

    def sums(self, values: Floats) -> Floats:
        """For each distinct pair, the sum of a value of the pairs that were given."""
        return np.asarray(np.bincount(self.of_input, values, len(self)), float)


class Lines(Pairs):
    """The distinct lines among many, whichever way each was measured."""

    def __init__(self, start: Indices, end: Indices) -> None:
        super().__init__(np.minimum(start, end), np.maximum(start, end))
        self.signs: Floats = np.where(start < end, 1.0, -1.0)  # of each measurement, along its line

    def along(self, routes: Routes) -> tuple[Indices, Floats]:
        """For each leg: its line or -1, and 1 if it runs along that line, or -1 if against it."""
        start, end = routes.legs
        return self.find(np.minimum(start, end), np.maximum(start, end)), (start < end) * 2.0 - 1.0

    def as_measured(self, routes: Routes) -> Routes:
        """The routes, each in the direction in which most of its legs were first measured.

        That is for the reader alone, so more routes than anyone reads keep the direction that they have.
        """
        if len(routes) > _MOST_READ:
            return routes
        first_signs = np.append(self.signs[self.first_input], 0.0)
        line, sign = self.along(routes)
        return routes.reversed_where(routes.sums(first_signs[line] * sign) < 0)
