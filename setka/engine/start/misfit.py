"""How well a set of coordinates fits the observations, judged coarsely."""

import numpy as np

from setka.engine.model.equations import Equations, misclosures
from setka.network.kinds import ANGULAR, IS_LENGTH, LINEAR, Kind
from setka.network.observations import Observations
from setka.support.arrays import Floats, Indices, Mask

_COINCIDENT = 1e-6  # m
_GROSS = 0.02  # radians, or a share of a length: more than any drift of start values


def gross_misfits(observations: Observations, xyz: Floats, share: float = _GROSS) -> Mask:
    """Rows that these coordinates contradict outright. A row with an unplaced point does not count."""
    return is_gross(observations, misfits(observations, xyz), share)


def misfits(observations: Observations, xyz: Floats) -> Floats:
    """Observed minus computed, with each set oriented as most of its rows have it."""
    equations = Equations.of(observations)
    return misclosures(observations, equations.values(xyz, equations.start_values(xyz)))


def grossness(observations: Observations, off: Floats, share: float = _GROSS) -> Floats:
    """Misclosures in units of what is gross for each row."""
    slack = np.where(
        IS_LENGTH[observations.kind],
        share * observations.value,
        np.where(ANGULAR[observations.kind], share, 50 * share),
    )
    return np.asarray(np.abs(off) / (slack + 5 * np.fmax(observations.sigma, 0.0)))


def is_gross(observations: Observations, off: Floats, share: float = _GROSS) -> Mask:
    gross = np.abs(off) > 5 * np.fmax(observations.sigma, 0.0)  # few are, at a solution
    if 10 * np.count_nonzero(gross) > len(observations):
        return np.asarray(grossness(observations, off, share) > 1)
    gross[gross] = grossness(observations.take(np.flatnonzero(gross)), off[gross], share) > 1
    return np.asarray(gross)


def coincident_sights(observations: Observations, xyz: Floats) -> tuple[Indices, Indices, Indices]:
    """The rows that have no derivatives at these coordinates, and the two points of each that coincide."""
    plan = xyz[:, 0] + 1j * xyz[:, 1]
    found = []
    for target in (observations.end, observations.back):
        row = np.flatnonzero(~LINEAR[observations.kind] & (target >= 0))
        row = row[np.abs(plan[target[row]] - plan[observations.start[row]]) < _COINCIDENT]
        rise = (
            xyz[target[row], 2]
            + observations.end_height[row]
            - xyz[observations.start[row], 2]
            - observations.start_height[row]
        )
        may_be_plumb = (observations.kind[row] == Kind.SLOPE) | (observations.kind[row] == Kind.TILTED)
        row = row[~may_be_plumb | (np.abs(rise) < _COINCIDENT)]
        found.append(np.stack([row, observations.start[row], target[row]]))
    row, station, target = np.hstack(found)
    return row, station, target
