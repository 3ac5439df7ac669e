"""How well a set of coordinates fits the observations, judged coarsely."""

import numpy as np

from setka._arrays import Array
from setka.engine.model.equations import Equations, misclosures
from setka.network.kinds import ANGULAR, IS_LENGTH, LINEAR, Kind
from setka.network.tables import Observations

_COINCIDENT = 1e-6  # m
_GROSS = 0.02  # radians, or a share of a length: more than any drift of start values


def gross_misfits(rows: Observations, xyz: Array, share: float = _GROSS) -> Array:
    """Rows that these coordinates contradict outright. A row with an unplaced point does not count."""
    return is_gross(rows, misfits(rows, xyz), share)


def misfits(rows: Observations, xyz: Array) -> Array:
    """Observed minus computed, with each set oriented as most of its rows have it."""
    equations = Equations.of(rows)
    return misclosures(rows, equations.values(xyz, equations.start_values(xyz)))


def grossness(rows: Observations, off: Array, share: float = _GROSS) -> Array:
    """Misclosures in units of what is gross for each row."""
    slack = np.where(IS_LENGTH[rows.kind], share * rows.value, np.where(ANGULAR[rows.kind], share, 50 * share))
    return np.asarray(np.abs(off) / (slack + 5 * np.fmax(rows.sigma, 0.0)))


def is_gross(rows: Observations, off: Array, share: float = _GROSS) -> Array:
    gross = np.abs(off) > 5 * np.fmax(rows.sigma, 0.0)  # few are, at a solution
    if 10 * np.count_nonzero(gross) > len(rows):
        return np.asarray(grossness(rows, off, share) > 1)
    gross[gross] = grossness(rows.take(np.flatnonzero(gross)), off[gross], share) > 1
    return np.asarray(gross)


def coincident_sights(rows: Observations, xyz: Array) -> tuple[Array, Array, Array]:
    """The rows that have no derivatives at these coordinates, and the two points of each that coincide."""
    plan = xyz[:, 0] + 1j * xyz[:, 1]
    found = []
    for target in (rows.end, rows.back):
        row = np.flatnonzero(~LINEAR[rows.kind] & (target >= 0))
        row = row[np.abs(plan[target[row]] - plan[rows.start[row]]) < _COINCIDENT]
        rise = xyz[target[row], 2] + rows.end_height[row] - xyz[rows.start[row], 2] - rows.start_height[row]
        may_be_plumb = (rows.kind[row] == Kind.SLOPE) | (rows.kind[row] == Kind.TILTED)
        row = row[~may_be_plumb | (np.abs(rise) < _COINCIDENT)]
        found.append(np.stack([row, rows.start[row], target[row]]))
    row, station, target = np.hstack(found)
    return row, station, target
