"""Groups of observations: a summary of each, and their variance components."""

from dataclasses import dataclass, replace

import numpy as np

from setka.engine.run import solve_with_weights
from setka.engine.solve.solution import Solution
from setka.network.kinds import Kind
from setka.support.arrays import Floats, Mask, safe_sqrt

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
    """The group's own σ₀. Above 1 its sigmas are too small, and below 1 they are too large."""
    largest_w: float
    sigma_factor: float
    """The factor that variance component estimation applied to its sigmas, or 1 if that was not asked for."""


def _sums_by_group(solution: Solution, values: Floats | Mask) -> Floats:
    """Add up a value of each observation over each group. Exact observations do not count."""
    model = solution.model
    return np.asarray(
        np.bincount(model.observations.group, values * solution.adjustable, len(model.tables.groups)), float
    )


def _squares_and_redundancy(solution: Solution) -> tuple[Floats, Floats]:
    """Each group's vᵀPv and its expected value, both without the effect of the held control's errors."""
    residual = solution.residual_net_of_control
    expected = solution.observation_cofactors.redundancy
    if control := solution.covariance.control:
        expected = control.redundancy_net_of_control(expected)
    return _sums_by_group(solution, residual * solution.fit.system.weights.weigh(residual)), _sums_by_group(
        solution, expected
    )


def summarise(solution: Solution, tested: Solution, w: Floats, factors: Floats | None) -> dict[str, Group]:
    """A summary of each group that has observations.

    vᵀPv and σ₀ are taken from `tested`. That is the solution itself, unless the solution is Huber's robust fit.
    """
    names = solution.model.tables.groups
    nan_in_a_design = np.nan if solution.planned else 1.0
    counts = _sums_by_group(solution, np.ones(len(w)))
    redundancy = _sums_by_group(solution, solution.observation_cofactors.redundancy)
    squares = nan_in_a_design * _sums_by_group(tested, tested.residual * tested.weighted_residual)
    net_squares, expected = _squares_and_redundancy(tested)
    sigma0 = nan_in_a_design * safe_sqrt(
        np.divide(net_squares, expected, out=np.full(len(names), np.nan), where=expected > 1e-3)
    )
    largest = np.full(len(names), np.nan)
    np.fmax.at(largest, solution.model.observations.group, np.abs(w))
    sigma_factor = np.ones(len(names)) if factors is None else factors
    figures = np.column_stack([redundancy, squares, sigma0, largest, sigma_factor])
    return {name: Group(name, int(counts[i]), *figures[i].tolist()) for i, name in enumerate(names) if counts[i]}


def variance_components(solution: Solution) -> tuple[Solution, Floats, list[str]]:
    """Estimate a variance factor for each group by W. Förstner's iteration.

    Each round multiplies a group's variances by its vᵀPv divided by its redundancy. This converges to the restricted
    maximum-likelihood estimate. Returns the solution with the new sigmas, each group's factor on its sigmas, and
    warnings.
    """
    names = np.array(solution.model.tables.groups)
    group = solution.model.observations.group
    given = solution.problem.weights.sigma
    present = _sums_by_group(solution, solution.model.observations.kind != Kind.PRIOR) > 0
    estimable = present & (_squares_and_redundancy(solution)[1] >= _LEAST_REDUNDANCY - 1e-6)
    factors = np.ones(len(names))
    warnings = []
    for _ in range(_MOST_ROUNDS):
        squares, expected = _squares_and_redundancy(solution)
        ratios = np.divide(squares, expected, out=np.ones(len(names)), where=estimable & (expected > 0))
        new_factors = np.maximum(factors * ratios, _LEAST_FACTOR)
        if np.abs(new_factors / factors - 1).max() < _SETTLED:
            break
        factors = new_factors
        sigma = given * np.where(solution.adjustable, np.sqrt(factors)[group], 1.0)
        solution = solve_with_weights(solution, replace(solution.problem.weights, sigma=sigma))
    else:
        warnings.append(f"the variance components had not settled after {_MOST_ROUNDS} rounds")
    if (unchanged := present & ~estimable).any():
        warnings.append(f"too little redundancy for a variance component of {', '.join(names[unchanged])}; sigmas kept")
    if (vanished := factors <= _LEAST_FACTOR).any():
        warnings.append(f"the variance component of {', '.join(names[vanished])} tends to zero, and cannot be trusted")
    return solution, np.sqrt(factors), warnings
