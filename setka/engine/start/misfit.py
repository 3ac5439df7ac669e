"""How well a set of coordinates fits the observations, judged coarsely."""

import numpy as np

from setka._arrays import Array
from setka.engine.flat import evaluate, misclosures, orientations
from setka.network.kinds import ANGULAR, IS_LENGTH, LINEAR, Kind
from setka.network.tables import Observations

_COINCIDENT = 1e-6  # m
_GROSS = 0.02  # radians, or a share of a length: more than any drift of start values


def gross_misfits(rows: Observations, xyz: Array, share: float = _GROSS) -> Array:
    """Rows that these coordinates contradict outright. A row with an unplaced point does not count."""
    zeros = orientations(rows, xyz, int(rows.set.max(initial=-1)) + 1)
    off = np.abs(misclosures(rows, evaluate(rows, xyz, zeros)[0]))
    slack = np.where(IS_LENGTH[rows.kind], share * rows.value, np.where(ANGULAR[rows.kind], share, 50 * share))
    return np.asarray(off > slack + 5 * np.nan_to_num(rows.sigma))


def coincident_sights(rows: Observations, xyz: Array) -> tuple[Array, Array, Array]:
    """The rows that have no derivatives at these coordinates, and the two points of each that coincide."""
    plan, found = xyz[:, 0] + 1j * xyz[:, 1], []
    for target in (rows.end, rows.back):
        row = np.flatnonzero(~LINEAR[rows.kind] & (target >= 0))
        row = row[np.abs(plan[target[row]] - plan[rows.start[row]]) < _COINCIDENT]
        rise = xyz[target[row], 2] + rows.end_height[row] - xyz[rows.start[row], 2] - rows.start_height[row]
        row = row[(rows.kind[row] != Kind.SLOPE) | (np.abs(rise) < _COINCIDENT)]
        found.append(np.stack([row, rows.start[row], target[row]]))
    row, station, target = np.hstack(found)
    return row, station, target
