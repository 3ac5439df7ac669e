"""Find the routes that close in a graph of measured lines: rings, links between known points, and open branches."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from setka.quality.closures import search_kernels
from setka.quality.closures.routes import Routes
from setka.support.arrays import Floats, Indices, Mask, run_starts
from setka.support.graph import connected_components

_MOST_RINGS_FOR_THE_SHORTEST = 60
_MOST_EDGES_FOR_THE_SHORTEST = 3000


class Forest(NamedTuple):
    """The shortest path to each node from the nearest root. A node that none reaches has the root -1."""

    distance: Floats
    parent: Indices
    root: Indices

    def path_to_root(self, node: int) -> list[int]:
        path = [int(node)]
        while self.parent[path[-1]] >= 0:
            path.append(int(self.parent[path[-1]]))
        return path


@dataclass(frozen=True)
class Graph:
    """Edges with positive lengths between `count` nodes. No two edges join the same nodes."""

    count: int
    first: Indices
    second: Indices
    length: Floats

    def only(self, kept: Mask) -> "Graph":
        """The graph of the marked edges."""
        return self if kept.all() else Graph(self.count, self.first[kept], self.second[kept], self.length[kept])

    @cached_property
    def degree(self) -> Indices:
        return np.bincount(self.first, minlength=self.count) + np.bincount(self.second, minlength=self.count)

    @cached_property
    def _adjacency(self) -> tuple[Indices, Indices, Indices]:
        indptr = run_starts(self.degree).astype(np.int64)
        neighbour, edge = np.empty((2, 2 * len(self.first)), np.int64)
        search_kernels.fill_adjacency(self.first, self.second, indptr[:-1].copy(), neighbour, edge)
        return indptr, neighbour, edge

    def forest(self, roots: Indices, by_length: bool = True) -> Forest:
        """The shortest paths from these distinct roots: by length, or else by the number of edges."""
        forest = Forest(np.full(self.count, np.inf), np.full(self.count, -1), np.full(self.count, -1))
        if by_length:
            search_kernels.grow_forest(*self._adjacency, self.length, roots.astype(np.int64), *forest)
        else:
            indptr, neighbour, _ = self._adjacency
            search_kernels.grow_breadth_first(indptr, neighbour, roots.astype(np.int64), *forest)
        return forest

    def without_dead_ends(self, is_kept: Mask) -> tuple["Graph", Indices]:
        """The graph without its open branches, and for each node of those the node that it hangs on, or else -1."""
        parent = np.full(self.count, -1)
        if not (self.degree == 1).any():
            return self, parent
        search_kernels.peel_branches(*self._adjacency[:2], is_kept, self.degree.copy(), parent)
        return self.only((parent[self.first] < 0) & (parent[self.second] < 0)), parent

    def rings(self) -> Routes:
        """Independent rings. They are the shortest ones in a small graph, and have few sides in a large one."""
        part = connected_components(self.count, self.first, self.second)
        ring_count = len(self.first) - self.count + int(part.max(initial=-1)) + 1
        if not ring_count:
            return Routes.of([])
        if ring_count <= _MOST_RINGS_FOR_THE_SHORTEST and len(self.first) <= _MOST_EDGES_FOR_THE_SHORTEST:
            return self.without_dead_ends(np.zeros(self.count, bool))[0]._shortest_rings(ring_count, part)
        sizes = np.zeros(ring_count, np.int64)
        stops = np.empty(6 * ring_count + 2 * self.count, np.int64)
        while (size := search_kernels.close_rings(*self._adjacency, stops, sizes)) > len(stops):
            stops = np.empty(size, np.int64)
        return Routes(stops[:size], run_starts(sizes))

    def _shortest_rings(self, ring_count: int, part: Indices) -> Routes:
        """A minimum cycle basis, after J. D. Horton.

        Each candidate is an edge with the shortest paths from its ends to one junction. They are taken from the
        shortest up, if they are independent of those that were taken before.
        """
        connected = np.flatnonzero(self.degree)
        one_of_each_part = connected[np.unique(part[connected], return_index=True)[1]]
        candidates = []
        for root in np.union1d(np.flatnonzero(self.degree > 2), one_of_each_part):
            forest = self.forest(np.array([root]))
            lengths = forest.distance[self.first] + forest.distance[self.second] + self.length
            is_in_tree = (forest.parent[self.first] == self.second) | (forest.parent[self.second] == self.first)
            closing = np.flatnonzero(~is_in_tree & np.isfinite(lengths))
            candidates += [(lengths[edge], edge, forest) for edge in closing]

        # A ring is an integer with a bit for each edge, so that the sum of two rings is their exclusive or.
        ends = zip(self.first.tolist(), self.second.tolist(), strict=True)
        bit_of = {frozenset(pair): 1 << edge for edge, pair in enumerate(ends)}
        by_highest_bit: dict[int, int] = {}
        rings = []
        for _, edge, forest in sorted(candidates, key=lambda candidate: candidate[:2]):
            ring = forest.path_to_root(self.first[edge])[::-1] + forest.path_to_root(self.second[edge])
            if ring[1] == ring[-2]:  # The two paths leave the junction together.
                continue
            bits = sum(bit_of[frozenset(leg)] for leg in pairwise(ring))
            while bits.bit_length() in by_highest_bit:
                bits ^= by_highest_bit[bits.bit_length()]
            if bits:
                by_highest_bit[bits.bit_length()] = bits
                rings.append(ring)
                if len(rings) == ring_count:
                    break
        return Routes.of(rings)

    def links(self, is_known: Mask) -> Routes:
        """Routes from known point to known point: the shortest that join them all, and any that has no junction.

        The graph must have no dead ends. Each node belongs to its nearest known point, so an edge between the regions
        of two known points lies on a route between those.
        """
        known = np.flatnonzero(is_known & (self.degree > 0))
        if len(known) < 2:
            return Routes.of([])
        by_length = len(self.first) <= _MOST_EDGES_FOR_THE_SHORTEST
        forest = self.forest(known, by_length)
        crossing = np.flatnonzero(forest.root[self.first] != forest.root[self.second])
        first = self.first[crossing]
        second = self.second[crossing]
        is_inner = ~is_known[self.first] & ~is_known[self.second]
        part = connected_components(self.count, self.first[is_inner], self.second[is_inner])
        has_junction = np.bincount(part, (self.degree > 2) & ~is_known) > 0
        is_plain = ~has_junction[part[first]] & ~has_junction[part[second]]

        lengths = forest.distance[first] + forest.distance[second] + self.length[crossing] * by_length
        order = np.argsort(lengths, kind="stable")
        regions = np.sort([forest.root[first], forest.root[second]], axis=0)[:, order]
        is_shortest = np.zeros(len(order), bool)
        is_shortest[np.unique(regions[0] << 32 | regions[1], return_index=True)[1]] = True
        joined_to = {int(point): int(point) for point in known}
        links = []
        for place in np.flatnonzero(is_shortest | is_plain[order]):
            one, other = (_representative(joined_to, int(region)) for region in regions[:, place])
            edge = order[place]
            if one != other or is_plain[edge]:
                joined_to[one] = other
                links.append(forest.path_to_root(first[edge])[::-1] + forest.path_to_root(second[edge]))
        return Routes.of(links)


def _representative(joined_to: dict[int, int], point: int) -> int:
    """The point that stands for all that have been joined to this one."""
    while joined_to[point] != point:
        joined_to[point] = joined_to[joined_to[point]]
        point = joined_to[point]
    return point


def open_branches(parent: Indices) -> list[list[int]]:
    """The dead ends that `Graph.without_dead_ends` removed, each from where it branches off to its tip."""
    tips = np.setdiff1d(np.flatnonzero(parent >= 0), parent)
    seen: set[int] = set()
    branches = []
    for tip in tips.tolist():
        branch = [tip]
        while parent[branch[-1]] >= 0 and branch[-1] not in seen:
            seen.add(branch[-1])
            branch.append(int(parent[branch[-1]]))
        branches.append(branch[::-1])
    return branches
