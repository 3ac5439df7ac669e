"""Judge coarsely how well a set of coordinates fits the observations."""

import numpy as np

from setka.engine.model.equations import Equations, misclosures
from setka.network.kinds import ANGULAR, IS_LENGTH, LINEAR, Kind
from setka.network.observations import Observations
from setka.support.arrays import Floats, Indices, Mask

_COINCIDENT = 1e-6  # m
_GROSS = 0.02  # radians, or a share of a length: more than any drift of start values


def gross_misfits(observations: Observations, xyz: Floats, share: float = _GROSS) -> Mask:
    """Mark the observations that these coordinates contradict outright. One with an unplaced point does not count."""
    return is_gross(observations, misfits(observations, xyz), share)


def misfits(observations: Observations, xyz: Floats) -> Floats:
    """Observed minus computed values, with each set oriented as most of its directions have it."""
    equations = Equations.of(observations)
    return misclosures(observations, equations.values(xyz, equations.start_values(xyz)))


def grossness(observations: Observations, misclosure: Floats, share: float = _GROSS) -> Floats:
    """Each misclosure in units of what is gross for its observation.

    That is `share` of a distance, `share` in radians for an angle, or `share` of 50 m for anything else, plus five
    sigmas.
    """
    allowance = np.where(
        IS_LENGTH[observations.kind],
        share * observations.value,
        np.where(ANGULAR[observations.kind], share, 50 * share),
    )
    return np.asarray(np.abs(misclosure) / (allowance + 5 * np.fmax(observations.sigma, 0.0)))


def is_gross(observations: Observations, misclosure: Floats, share: float = _GROSS) -> Mask:
    """Mark the misclosures whose `grossness` exceeds 1."""
    gross = np.abs(misclosure) > 5 * np.fmax(observations.sigma, 0.0)  # At a solution few pass this quick test.
    if 10 * np.count_nonzero(gross) > len(observations):
        return np.asarray(grossness(observations, misclosure, share) > 1)
    gross[gross] = grossness(observations.take(np.flatnonzero(gross)), misclosure[gross], share) > 1
    return np.asarray(gross)


def coincident_sights(observations: Observations, xyz: Floats) -> tuple[Indices, Indices, Indices]:
    """The rows of the observations that have no derivatives at these coordinates, and the two points that coincide."""
    position = xyz[:, 0] + 1j * xyz[:, 1]
    sights = []
    for target in (observations.end, observations.back):
        row = np.flatnonzero(~LINEAR[observations.kind] & (target >= 0))
        row = row[np.abs(position[target[row]] - position[observations.start[row]]) < _COINCIDENT]
        rise = (
            xyz[target[row], 2]
            + observations.end_height[row]
            - xyz[observations.start[row], 2]
            - observations.start_height[row]
        )
        may_be_plumb = (observations.kind[row] == Kind.SLOPE) | (observations.kind[row] == Kind.TILTED)
        row = row[~may_be_plumb | (np.abs(rise) < _COINCIDENT)]
        sights.append(np.stack([row, observations.start[row], target[row]]))
    row, station, target = np.hstack(sights)
    return row, station, target
