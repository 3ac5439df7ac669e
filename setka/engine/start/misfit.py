"""How well a set of coordinates fits the observations, judged coarsely."""

import numpy as np

from setka._arrays import Array
from setka.engine.equations import evaluate, misclosures, orientations
from setka.network.kinds import ANGULAR, IS_LENGTH
from setka.network.tables import Observations

_GROSS = 0.02  # radians, or a share of a length: more than any drift of start values


def gross_misfits(rows: Observations, xyz: Array, share: float = _GROSS) -> Array:
    """Rows that these coordinates contradict outright. A row with an unplaced point does not count."""
    zeros = orientations(rows, xyz, int(rows.set.max(initial=-1)) + 1)
    off = np.abs(misclosures(rows, evaluate(rows, xyz, zeros)[0]))
    slack = np.where(IS_LENGTH[rows.kind], share * rows.value, np.where(ANGULAR[rows.kind], share, 50 * share))
    return np.asarray(off > slack + 5 * np.nan_to_num(rows.sigma))
