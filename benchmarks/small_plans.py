"""Small planning problems, and their true optimum by exhaustive search with dense algebra of its own."""

import itertools
from dataclasses import dataclass

import numpy as np

import setka
from setka.units import arcsec, mm


@dataclass(frozen=True)
class SmallPlan:
    network: setka.Network
    tolerances: setka.Tolerances
    station_cost: float
    optimum: float


def small_plan(seed: int, candidates: int = 14) -> SmallPlan:
    """Three fixed and three new points. Odd seeds have directions; some have station costs or redundancy."""
    rng = np.random.default_rng(seed)
    places, ids = rng.uniform(0, 600, (6, 2)), np.array(list("ABCPQR"))
    station_cost, least_redundancy = float(seed % 3), 0.1 * (seed % 4 == 2)
    lines = [(a, b) for a, b in itertools.permutations(range(6), 2) if max(a, b) > 2]
    sights = [(a, b) for a, b in lines if a == 3] * (seed % 2)
    drawn = [lines[i] for i in rng.choice(len(lines), candidates - len(sights), replace=False)]
    start, end = np.array(sights + drawn).T
    is_direction, costs = np.arange(candidates) < len(sights), rng.integers(1, 5, candidates).astype(float)
    sigma = np.where(is_direction, 2 * arcsec, rng.uniform(2, 5, candidates) * mm)

    line = places[end] - places[start]
    length = np.linalg.norm(line, axis=1, keepdims=True)
    gradient = np.where(is_direction[:, None], line[:, ::-1] * [-1, 1] / length**2, line / length)
    rows = np.zeros((candidates, 7, 2))
    rows[range(candidates), end], rows[range(candidates), start], rows[:, 6, 0] = gradient, -gradient, is_direction
    rows = rows.reshape(candidates, -1)[:, 6:13] / sigma[:, None]
    subsets = (np.arange(2**candidates)[:, None] >> np.arange(candidates)) & 1
    normal = np.einsum("sr,ri,rj->sij", subsets, rows, rows)
    normal[:, 6, 6] += subsets @ is_direction == 0
    covariance = np.linalg.inv(normal + 1e-6 * np.eye(7))
    worst = np.sqrt(np.abs(np.einsum("sii->si", covariance)[:, :6].reshape(-1, 3, 2).sum(axis=2)).max(axis=1))
    redundancy = np.where(subsets, 1 - np.einsum("ri,sij,rj->sr", rows, covariance, rows), 1).min(axis=1)
    limit = worst[-1] * rng.uniform(1.15, 2.0)
    feasible = (worst <= limit) & (redundancy >= least_redundancy - 1e-6)
    if worst[-1] > 50 * mm or not feasible.any():
        return small_plan(seed + 1200, candidates)
    stations = (subsets @ (start[:, None] == np.arange(6)) > 0).sum(axis=1)

    network = setka.Network()
    network.add_points(ids, *places.T, fix=["xy"] * 3 + [""] * 3)
    for add, own in ((network.add_directions, is_direction), (network.add_distances, ~is_direction)):
        if own.any():
            add(ids[start[own]], ids[end[own]], sigma=sigma[own], cost=costs[own])
    tolerances = setka.Tolerances(position=limit, redundancy=least_redundancy or None)
    return SmallPlan(
        network, tolerances, station_cost, float((subsets @ costs + station_cost * stations)[feasible].min())
    )


def gap(seed: int) -> float:
    """How much dearer than the optimum Setka's plan is."""
    case = small_plan(seed)
    return setka.optimize(case.network, case.tolerances, station_cost=case.station_cost).cost / case.optimum - 1
