"""Find the set-ups in which a wrong prism constant would pass every test.

A free station whose targets lie close together takes up a constant by moving along its sights. Each distance is then
well checked by the others, and the mistake that they share is not. With M of `linear`, the smallest constant that a
test finds is δ₀/√M, where δ₀ follows from the level and the power of the test, as for a single blunder.
"""

import numpy as np

from setka.engine.solve.solution import Solution
from setka.network.kinds import IS_LENGTH, Kind
from setka.quality.causes.hypotheses import is_from_a_total_station, setups_among
from setka.quality.causes.linear import cofactors_of_constants
from setka.quality.statistics import UNCHECKED, detectable_shift
from setka.support.arrays import Indices
from setka.units import mm

USUAL_WRONG_CONSTANT = 30 * mm  # the difference between the commonest prisms

_COARSE_SIGMA = 5 * mm  # beside distances that are worse, such a constant is no great error
_MOST_SETUPS = 200  # Each set-up costs a solve.
_MOST_OBSERVATIONS = 20_000


def stations_blind_to_a_constant(solution: Solution) -> Indices:
    """The points with a set-up in which `USUAL_WRONG_CONSTANT` would probably not be found. Large jobs give none."""
    observations = solution.model.observations
    options = solution.scope.options
    setups = _distances_by_setup(solution) if len(observations) <= _MOST_OBSERVATIONS else []
    if not 0 < len(setups) <= _MOST_SETUPS:
        return np.zeros(0, np.int64)
    whole, in_residuals = cofactors_of_constants(solution, setups)
    shift = detectable_shift(options.alpha, options.power)
    is_blind = in_residuals * USUAL_WRONG_CONSTANT**2 < shift**2
    if any(estimate.name == "constant" for estimate in solution.scope.extras.estimates):
        is_blind &= in_residuals > UNCHECKED * whole  # a constant that is estimated leaves no residuals either
    stations = observations.start[[distances[0] for distances in setups]]
    return np.unique(stations[is_blind])


def _distances_by_setup(solution: Solution) -> list[Indices]:
    """The rows of the precise distances of each set-up that has directions, and at least two such distances."""
    observations = solution.model.observations
    is_precise = solution.fit.system.weights.sigma <= _COARSE_SIGMA
    is_distance = IS_LENGTH[observations.kind] & is_precise & is_from_a_total_station(observations)
    is_distance &= np.isin(observations.start, observations.start[observations.kind == Kind.DIRECTION])
    return [distances for distances in setups_among(observations, np.flatnonzero(is_distance)) if len(distances) > 1]
