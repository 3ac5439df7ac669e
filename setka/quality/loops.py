"""Misclosures of levelling loops, and of lines between benchmarks."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from setka.network.kinds import Kind, Role
from setka.network.tables import Tables

_SEA_LEVEL = -1  # every benchmark is joined to it, so a line between two of them is a loop too


@dataclass(frozen=True)
class Loop:
    """A closed loop (its last point is its first), or a line from one benchmark to another."""

    points: tuple[str, ...]
    rows: tuple[int, ...]
    misclosure: float
    sigma: float
    length: float
    """The levelled length; NaN unless every section has one."""


@dataclass(frozen=True)
class _Edge:
    start: int
    end: int
    rise: float
    sigma: float
    row: int  # -1 for a fixed height


def levelling_loops(tables: Tables) -> list[Loop]:
    """Independent loops, the worst first. Each is the shortest that closes its newest section."""
    edges = _edges(tables)
    at_point: dict[int, list[int]] = defaultdict(list)
    for number, edge in enumerate(edges):
        at_point[edge.start].append(number)
        at_point[edge.end].append(number)
    pairs = tables.correlations
    correlated: dict[int, dict[int, float]] = defaultdict(dict)
    for first, second, value in zip(pairs.first.tolist(), pairs.second.tolist(), pairs.value.tolist(), strict=True):
        correlated[first][second] = value

    laid: dict[int, list[_Edge]] = {}
    loops = []
    done = set()
    for seed in at_point:
        queue = deque([] if seed in laid else [seed])
        laid.setdefault(seed, [])
        while queue:
            point = queue.popleft()
            for number in at_point[point]:
                if number in done:
                    continue
                done.add(number)
                edge = edges[number]
                other = edge.start + edge.end - point
                if other in laid:
                    loops.append(_loop(tables, [(edge, 1), *_shortest_path(laid, edge.end, edge.start)], correlated))
                else:
                    queue.append(other)
                for end in (point, other):
                    laid.setdefault(end, []).append(edge)
    return sorted((loop for loop in loops if loop.rows), key=lambda loop: -abs(loop.misclosure) / (loop.sigma or 1e-9))


def _edges(tables: Tables) -> list[_Edge]:
    observations = tables.observations
    points = tables.points
    edges = []
    for row in np.flatnonzero(np.isin(observations.kind, [Kind.DH, Kind.Z]) & (observations.role != Role.OFF)).tolist():
        a, b = (
            (observations.start[row], observations.end[row])
            if observations.kind[row] == Kind.DH
            else (_SEA_LEVEL, observations.start[row])
        )
        sigma = 0.0 if observations.role[row] == Role.FIXED else float(observations.sigma[row])
        edges.append(_Edge(int(a), int(b), float(observations.value[row]), sigma, row))
    fixed = np.flatnonzero(points.fixed[:, 2]).tolist()
    return edges + [_Edge(_SEA_LEVEL, point, float(points.xyz[point, 2]), 0.0, -1) for point in fixed]


def _shortest_path(laid: dict[int, list[_Edge]], start: int, goal: int) -> list[tuple[_Edge, int]]:
    """Edges from start to goal, each with +1 if it is run forwards."""
    reached: dict[int, _Edge | None] = {goal: None}
    queue = deque([goal])
    while start not in reached:
        point = queue.popleft()
        for edge in laid[point]:
            if (other := edge.start + edge.end - point) not in reached:
                reached[other] = edge
                queue.append(other)
    path = []
    while (step := reached[start]) is not None:
        path.append((step, 1 if step.start == start else -1))
        start = step.start + step.end - start
    return path


def _loop(tables: Tables, path: list[tuple[_Edge, int]], correlated: dict[int, dict[int, float]]) -> Loop:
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
