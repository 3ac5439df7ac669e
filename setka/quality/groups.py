"""Groups of observations: a summary of each, and their variance components."""

from dataclasses import dataclass, replace

import numpy as np

from setka.engine.run import solve_with_weights
from setka.engine.solve.solution import Solution
from setka.network.kinds import Kind
from setka.support.arrays import Array, Floats, safe_sqrt

_LEAST_REDUNDANCY = 1.0  # a factor from less than one degree of freedom is noise
_LEAST_FACTOR = 1e-4
_MOST_ROUNDS = 100
_SETTLED = 1e-4


@dataclass(frozen=True)
class Group:
    """One group's share in an adjustment."""

    name: str
    count: int
    redundancy: float
    sum_of_squares: float
    sigma0: float
    """The group's own σ₀: above 1 its sigmas are too small, below 1 too large."""
    largest_w: float
    sigma_factor: float
    """By what variance component estimation multiplied its sigmas; 1 without it."""


def _sums(solution: Solution, values: Array) -> Floats:
    model = solution.model
    return np.asarray(
        np.bincount(model.observations.group, values * solution.adjustable, len(model.tables.groups)), float
    )


def _squares(solution: Solution) -> tuple[Floats, Floats]:
    """Each group's vᵀPv and its expected value, without the strain that held control causes."""
    residual = solution.residual_net_of_control
    expected = solution.observation_cofactors.redundancy
    if control := solution.covariance.control:
        expected = control.redundancy_net_of_control(expected)
    return _sums(solution, residual * solution.fit.system.weights.weigh(residual)), _sums(solution, expected)


def summarise(solution: Solution, tested: Solution, w: Floats, factors: Floats | None) -> dict[str, Group]:
    """vᵀPv and σ₀ are those of `tested`, which is the solution itself unless that is Huber's."""
    names = solution.model.tables.groups
    measured = np.nan if solution.planned else 1.0
    counts = _sums(solution, np.ones(len(w)))
    redundancy = _sums(solution, solution.observation_cofactors.redundancy)
    squares = measured * _sums(tested, tested.residual * tested.weighted_residual)
    unstrained, expected = _squares(tested)
    sigma0 = measured * safe_sqrt(
        np.divide(unstrained, expected, out=np.full(len(names), np.nan), where=expected > 1e-3)
    )
    largest = np.full(len(names), np.nan)
    np.fmax.at(largest, solution.model.observations.group, np.abs(w))
    figures = np.stack([redundancy, squares, sigma0, largest, np.ones(len(names)) if factors is None else factors], 1)
    return {name: Group(name, int(counts[i]), *figures[i].tolist()) for i, name in enumerate(names) if counts[i]}


def variance_components(solution: Solution) -> tuple[Solution, Floats, list[str]]:
    """W. Förstner's iteration, which converges to the restricted maximum-likelihood estimate.

    Returns the solution with rescaled sigmas, each group's factor on its sigmas, and warnings.
    """
    names = np.array(solution.model.tables.groups)
    group = solution.model.observations.group
    given = solution.problem.weights.sigma
    present = _sums(solution, solution.model.observations.kind != Kind.PRIOR) > 0
    estimable = present & (_squares(solution)[1] >= _LEAST_REDUNDANCY - 1e-6)
    factors = np.ones(len(names))
    warnings = []
    for _ in range(_MOST_ROUNDS):
        squares, expected = _squares(solution)
        ratios = np.divide(squares, expected, out=np.ones(len(names)), where=estimable & (expected > 0))
        wanted = np.maximum(factors * ratios, _LEAST_FACTOR)
        if np.abs(wanted / factors - 1).max() < _SETTLED:
            break
        factors = wanted
        sigma = given * np.where(solution.adjustable, np.sqrt(factors)[group], 1.0)
        solution = solve_with_weights(solution, replace(solution.problem.weights, sigma=sigma))
    else:
        warnings.append(f"the variance components had not settled after {_MOST_ROUNDS} rounds")
    if (kept := present & ~estimable).any():
        warnings.append(f"too little redundancy for a variance component of {', '.join(names[kept])}; sigmas kept")
    if (vanished := factors <= _LEAST_FACTOR).any():
        warnings.append(f"the variance component of {', '.join(names[vanished])} tends to zero, and cannot be trusted")
    return solution, np.sqrt(factors), warnings
