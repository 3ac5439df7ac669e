"""Tests and reliability of one adjustment, after W. Baarda and A. J. Pope.

With correlated observations, a blunder in row i shows in (P·v)ᵢ, not in vᵢ. Every figure here is built on
that, and reduces to the textbook one for uncorrelated rows.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from setka.engine.solve.solution import Solution
from setka.support.arrays import Floats, Mask, safe_sqrt

# A row whose own share of a blunder is less than this is not checked by any other: what is left of
# its redundancy is mostly round-off.
UNCHECKED = 1e-6
_ROUND_OFF = 1e-6  # m
EXACT_FIT = 1e-3  # a σ₀ below this says nothing of the errors


@dataclass(frozen=True)
class GlobalTest:
    """The two-sided χ² test of the variance factor. The bounds are those for σ₀."""

    statistic: float
    dof: int
    confidence: float
    sigma0: float
    lower: float
    upper: float

    @property
    def passed(self) -> bool:
        return self.lower <= self.sigma0 <= self.upper


def global_test(statistic: float, dof: int, confidence: float) -> GlobalTest:
    tail = (1 - confidence) / 2
    lower, upper = (math.sqrt(special.chdtri(dof, above) / dof) for above in (1 - tail, tail))
    return GlobalTest(statistic, dof, confidence, math.sqrt(statistic / dof), lower, upper)


def critical_w(alpha: float) -> float:
    return float(-special.ndtri(alpha / 2))


def detectable_shift(alpha: float, power: float) -> float:
    """Baarda's δ₀: how many sigmas a mistake must reach for a test at the level `alpha` to find it with this power."""
    return critical_w(alpha) + float(special.ndtri(power))


def critical_tau(alpha: float, dof: int) -> float:
    if dof < 2:
        return math.nan
    student = float(-special.stdtrit(dof - 1, alpha / 2))
    return student * math.sqrt(dof / (dof - 1 + student**2))


def confidence_factor(confidence: float, dimensions: int, dof: int | None) -> float:
    """From one sigma to a confidence region; `dof` is None where the variance factor is known."""
    if dof is None:
        return math.sqrt(special.chdtri(dimensions, 1 - confidence))
    return math.sqrt(dimensions * special.fdtri(dimensions, dof, confidence))


@dataclass(frozen=True)
class RowTests:
    """Over the rows of the model."""

    solution: Solution

    @cached_property
    def _weight(self) -> Floats:
        return self.solution.fit.system.weights.diagonal()

    @cached_property
    def checked(self) -> Mask:
        return np.asarray(self.solution.observation_cofactors.testable > UNCHECKED * self._weight)

    def _ratio(self, above: Floats, below: Floats, otherwise: float) -> Floats:
        return np.asarray(np.divide(above, below, out=np.full(len(above), otherwise), where=self.checked))

    @cached_property
    def w(self) -> Floats:
        return self._ratio(
            self.solution.weighted_residual, safe_sqrt(self.solution.observation_cofactors.weighted_residual), np.nan
        )

    @cached_property
    def blunder(self) -> Floats:
        """By how much the observation is too large, if it alone is wrong."""
        return self._ratio(-self.solution.weighted_residual, self.solution.observation_cofactors.testable, np.nan)

    def detectable(self, alpha: float, power: float) -> Floats:
        cofactors = self.solution.observation_cofactors
        shift = detectable_shift(alpha, power)
        return self._ratio(shift * safe_sqrt(cofactors.weighted_residual), cofactors.testable, np.inf)

    def external(self, alpha: float, power: float) -> Floats:
        """The most that a just detectable blunder can shift any function, in that function's sigmas."""
        absorbed = safe_sqrt(self._weight - self.solution.observation_cofactors.testable)
        return np.asarray(self.detectable(alpha, power) * absorbed)


def sigma0_of(solution: Solution) -> float:
    """The standard deviation of unit weight; 0 without redundancy."""
    return float(solution.block_statistics.sum() / solution.dof) ** 0.5 if solution.dof else 0.0


def squares_without_worst_row(solution: Solution) -> float:
    """What vᵀPv would be: leaving a row out lowers it by that row's w²."""
    return max(float(solution.block_statistics.sum() - np.nanmax(RowTests(solution).w ** 2, initial=0.0)), 0.0)


def covariances_of_tests(solution: Solution, row: int) -> Floats:
    """One column of P·Q_vv·P."""
    system = solution.fit.system
    unit = np.zeros(len(solution.model.observations))
    unit[row] = 1.0
    change = system.design @ solution.model.layout.padded(system.step(system.design, unit))
    return np.asarray(system.weights.weigh((unit - change) * solution.adjustable))


def squares_after_removals(solution: Solution, count: int) -> Floats:
    """vᵀPv as it is, and after each of `count` removals of the observation that then has the largest |w|."""
    weight = solution.fit.system.weights.diagonal()
    tested = solution.weighted_residual.copy()
    variance = solution.observation_cofactors.testable.copy()
    squares = [solution.sum_of_squares]
    earlier: list[Floats] = []
    for _ in range(count):
        gain = np.divide(tested**2, variance, out=np.zeros(len(tested)), where=variance > UNCHECKED * weight)
        worst = int(gain.argmax())
        squares.append(max(squares[-1] - gain[worst], 0.0))
        if gain[worst] > 0:
            column = covariances_of_tests(solution, worst) - sum(update * update[worst] for update in earlier)
            earlier.append(column / np.sqrt(column[worst]))
            tested -= column * tested[worst] / column[worst]
            variance -= earlier[-1] ** 2
    return np.array(squares)


def differ(solution: Solution, other: Solution, sigmas: float, point_count: int | None = None) -> bool:
    """Whether a coordinate that the solution gives is over so many sigmas away in the other, or unknown there."""
    ours = solution.coordinates[:point_count]
    theirs = other.coordinates[:point_count]
    variances = np.diagonal(np.add(*solution.point_cofactors), axis1=1, axis2=2)[:point_count]
    agree = np.abs(ours - theirs) <= sigmas * safe_sqrt(variances) + _ROUND_OFF
    return bool((~np.isnan(ours) & ~agree).any())
