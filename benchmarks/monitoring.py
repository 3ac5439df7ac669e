"""Simulated epochs with known movements."""

from dataclasses import replace

import numpy as np

import setka
from setka.benchmark.networks import generate
from setka.network.network import network_from, tables_of
from setka.support.arrays import Array
from setka.units import arcsec, mm


def _measured(xy: Array, start: Array, end: Array, rng: np.random.Generator) -> setka.Network:
    network, line = setka.Network(), (xy[end] - xy[start]) @ [1, 1j]
    network.add_points(list(range(len(xy))), *xy.round(2).T)
    bearings = np.angle(line) + rng.uniform(0, 7, len(xy))[start] + rng.normal(0, arcsec, len(line))
    network.add_directions(start, end, bearings % (2 * np.pi), sigma=arcsec)
    network.add_distances(start, end, np.abs(line) + rng.normal(0, 0.5 * mm, len(line)), sigma=0.5 * mm)
    return network


def finds_the_set(seed: int, sighted: int, moved: int) -> bool:
    """Twelve points in a square of 400 m, each sighting its nearest. Some move one way, by 5 to 10 sigmas each.

    That sigma is the root mean square of sx and sy of the point's displacement, in the datum of all points.
    """
    rng = np.random.default_rng(seed)
    while True:  # until the network hangs together
        xy = rng.uniform(0, 400, (12, 2))
        end = np.argsort(np.linalg.norm(xy[:, None] - xy, axis=2), axis=1)[:, 1 : sighted + 1].ravel()
        first = _measured(xy, start := np.repeat(np.arange(12), sighted), end, rng)
        plan = setka.design(first, free=True)
        if plan.defect == 3 and not plan.exclusions:
            break
    chosen, turn = rng.permutation(12)[:moved], rng.uniform(0, 2 * np.pi)
    xy[chosen] += np.outer(rng.uniform(5, 10, moved) * plan.points.position_error[chosen], [np.cos(turn), np.sin(turn)])
    found = setka.compare([first, _measured(xy, start, end, rng)])
    return set(found.stable) == {str(point) for point in range(12) if point not in chosen}


def two_epochs(points: int, moved: Array, move: float) -> list[setka.Network]:
    """The braced grid, measured again after these points have moved north."""
    job = generate("grid", points, "free")
    tables, xy = tables_of(job.network), job.truth[:, :2].copy()
    xy[moved, 0] += move
    rows = tables.observations
    value = np.random.default_rng(1).normal(np.linalg.norm(xy[rows.end] - xy[rows.start], axis=1), rows.sigma)
    return [job.network, network_from(replace(tables, observations=replace(rows, value=value)))]
