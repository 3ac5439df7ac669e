"""Misclosures of levelling loops, and of lines between benchmarks."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from setka.network.kinds import Kind, Role
from setka.network.tables import Tables

_SEA_LEVEL = -1  # Every benchmark is joined to this node, so a line between two benchmarks is a loop too.


@dataclass(frozen=True)
class Loop:
    """A closed loop, whose last point is its first, or a line from one benchmark to another. Values are in metres."""

    points: tuple[str, ...]
    rows: tuple[int, ...]
    misclosure: float
    sigma: float
    length: float
    """The levelled length; NaN unless every section has one."""


@dataclass(frozen=True)
class _Edge:
    """A levelled section, or the height of a benchmark above sea level."""

    start: int
    end: int
    rise: float
    sigma: float
    row: int  # -1 for a fixed height


def levelling_loops(tables: Tables) -> list[Loop]:
    """A set of independent loops, the worst first.

    The sections are visited breadth first. One that reaches a known point closes a loop, by the shortest way back
    through the sections that were visited before it.
    """
    edges = _edges(tables)
    at_point: dict[int, list[int]] = defaultdict(list)
    for number, edge in enumerate(edges):
        at_point[edge.start].append(number)
        at_point[edge.end].append(number)
    pairs = tables.correlations
    correlated: dict[int, dict[int, float]] = defaultdict(dict)
    for first, second, value in zip(pairs.first.tolist(), pairs.second.tolist(), pairs.value.tolist(), strict=True):
        correlated[first][second] = value

    visited_edges: dict[int, list[_Edge]] = {}
    loops = []
    done = set()
    for seed in at_point:
        queue = deque([] if seed in visited_edges else [seed])
        visited_edges.setdefault(seed, [])
        while queue:
            point = queue.popleft()
            for number in at_point[point]:
                if number in done:
                    continue
                done.add(number)
                edge = edges[number]
                other = edge.start + edge.end - point
                if other in visited_edges:
                    loops.append(
                        _loop(tables, [(edge, 1), *_shortest_path(visited_edges, edge.end, edge.start)], correlated)
                    )
                else:
                    queue.append(other)
                for end in (point, other):
                    visited_edges.setdefault(end, []).append(edge)
    return sorted((loop for loop in loops if loop.rows), key=lambda loop: -abs(loop.misclosure) / (loop.sigma or 1e-9))


def _edges(tables: Tables) -> list[_Edge]:
    """The graph of the height differences and the heights of control that are in use."""
    observations = tables.observations
    points = tables.points
    edges = []
    for row in np.flatnonzero(np.isin(observations.kind, [Kind.DH, Kind.Z]) & (observations.role != Role.OFF)).tolist():
        if observations.kind[row] == Kind.DH:
            start, end = observations.start[row], observations.end[row]
        else:
            start, end = _SEA_LEVEL, observations.start[row]
        sigma = 0.0 if observations.role[row] == Role.FIXED else float(observations.sigma[row])
        edges.append(_Edge(int(start), int(end), float(observations.value[row]), sigma, row))
    fixed = np.flatnonzero(points.fixed[:, 2]).tolist()
    return edges + [_Edge(_SEA_LEVEL, point, float(points.xyz[point, 2]), 0.0, -1) for point in fixed]


def _shortest_path(edges_at: dict[int, list[_Edge]], start: int, goal: int) -> list[tuple[_Edge, int]]:
    """The fewest edges that lead from `start` to `goal`, each with 1 if it is run forwards, and -1 if backwards."""
    reached: dict[int, _Edge | None] = {goal: None}
    queue = deque([goal])
    while start not in reached:
        point = queue.popleft()
        for edge in edges_at[point]:
            if (other := edge.start + edge.end - point) not in reached:
                reached[other] = edge
                queue.append(other)
    path = []
    while (step := reached[start]) is not None:
        path.append((step, 1 if step.start == start else -1))
        start = step.start + step.end - start
    return path


def _loop(tables: Tables, path: list[tuple[_Edge, int]], correlated: dict[int, dict[int, float]]) -> Loop:
    """Sum up a closed path. If it passes through sea level, it is opened there into a line between two benchmarks."""
    stops = [edge.start if sign > 0 else edge.end for edge, sign in path]
    if _SEA_LEVEL in stops:
        cut = stops.index(_SEA_LEVEL)
        stops = stops[cut + 1 :] + stops[:cut]
        path = path[cut:] + path[:cut]
    else:
        stops.append(stops[0])
    signed = {edge.row: sign * edge.sigma for edge, sign in path if edge.row >= 0}
    variance = sum(
        sigma**2 + 2 * sigma * sum(value * signed.get(other, 0.0) for other, value in correlated.get(row, {}).items())
        for row, sigma in signed.items()
    )
    levelled = [edge.row for edge, _ in path if edge.start != _SEA_LEVEL]
    misclosure = math.fsum(sign * edge.rise for edge, sign in path)
    length = float(tables.observations.length[levelled].sum())
    return Loop(tuple(tables.points.ids[stops]), tuple(levelled), misclosure, math.sqrt(variance), length)
