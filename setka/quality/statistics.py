"""The tests and the reliability of one adjustment, after W. Baarda and A. J. Pope.

With correlated observations, a blunder in observation i shows in (P·v)ᵢ, and not in vᵢ. Every figure here is built on
that. With C = P·Q_vv·P, the covariance of P·v:

    w = (P·v)ᵢ/√Cᵢᵢ          estimated blunder = -(P·v)ᵢ/Cᵢᵢ          minimal detectable blunder = δ₀/√Cᵢᵢ

For uncorrelated observations these are the textbook formulas, such as w = v/(σ·√r) with the redundancy number r.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from setka.engine.solve.solution import Solution
from setka.support.arrays import Floats, Mask, safe_sqrt

# An observation whose own share of a blunder is less than this is not checked by any other: what is left of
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
    """The two-sided χ² test of the sum of squares `statistic`, which has `dof` degrees of freedom."""
    tail = (1 - confidence) / 2
    lower, upper = (math.sqrt(special.chdtri(dof, above) / dof) for above in (1 - tail, tail))
    return GlobalTest(statistic, dof, confidence, math.sqrt(statistic / dof), lower, upper)


def critical_w(alpha: float) -> float:
    """The two-sided critical value of the standard normal distribution at the significance level `alpha`."""
    return float(-special.ndtri(alpha / 2))


def detectable_shift(alpha: float, power: float) -> float:
    """Baarda's δ₀: how many sigmas a mistake must reach for a test at the level `alpha` to find it with this power."""
    return critical_w(alpha) + float(special.ndtri(power))


def critical_tau(alpha: float, dof: int) -> float:
    """The critical value of Pope's τ, which is w divided by the estimated σ₀. It needs two degrees of freedom."""
    if dof < 2:
        return math.nan
    student = float(-special.stdtrit(dof - 1, alpha / 2))
    return student * math.sqrt(dof / (dof - 1 + student**2))


def confidence_factor(confidence: float, dimensions: int, dof: int | None) -> float:
    """The factor from one sigma to a confidence region. `dof` is None if the variance factor is known a priori."""
    if dof is None:
        return math.sqrt(special.chdtri(dimensions, 1 - confidence))
    return math.sqrt(dimensions * special.fdtri(dimensions, dof, confidence))


@dataclass(frozen=True)
class ObservationTests:
    """The test and the reliability of each observation of a model."""

    solution: Solution

    @cached_property
    def _weight(self) -> Floats:
        return self.solution.fit.system.weights.diagonal()

    @cached_property
    def checked(self) -> Mask:
        """Mark the observations that other observations check at all."""
        return np.asarray(self.solution.observation_cofactors.testable > UNCHECKED * self._weight)

    def _ratio(self, numerator: Floats, denominator: Floats, otherwise: float) -> Floats:
        return np.asarray(np.divide(numerator, denominator, out=np.full(len(numerator), otherwise), where=self.checked))

    @cached_property
    def w(self) -> Floats:
        """Baarda's standardised residuals, or NaN for an observation that nothing checks."""
        return self._ratio(
            self.solution.weighted_residual, safe_sqrt(self.solution.observation_cofactors.weighted_residual), np.nan
        )

    @cached_property
    def blunder(self) -> Floats:
        """By how much each observation is too large, if it alone is wrong, in metres or radians."""
        return self._ratio(-self.solution.weighted_residual, self.solution.observation_cofactors.testable, np.nan)

    def detectable(self, alpha: float, power: float) -> Floats:
        """The minimal detectable blunder of each observation (internal reliability), in metres or radians."""
        cofactors = self.solution.observation_cofactors
        shift = detectable_shift(alpha, power)
        return self._ratio(shift * safe_sqrt(cofactors.weighted_residual), cofactors.testable, np.inf)

    def external(self, alpha: float, power: float) -> Floats:
        """The most that such a blunder can shift any function, in that function's sigmas (external reliability)."""
        absorbed = safe_sqrt(self._weight - self.solution.observation_cofactors.testable)
        return np.asarray(self.detectable(alpha, power) * absorbed)


def sigma0_of(solution: Solution) -> float:
    """The a posteriori standard deviation of unit weight, or 0 if there is no redundancy."""
    return float(solution.block_statistics.sum() / solution.dof) ** 0.5 if solution.dof else 0.0


def squares_without_worst(solution: Solution) -> float:
    """What vᵀPv would be without the worst observation. Leaving one out lowers it by that one's w²."""
    return max(float(solution.block_statistics.sum() - np.nanmax(ObservationTests(solution).w ** 2, initial=0.0)), 0.0)


def covariances_of_tests(solution: Solution, row: int) -> Floats:
    """The column of C = P·Q_vv·P that belongs to one observation. It takes one solve."""
    system = solution.fit.system
    unit = np.zeros(len(solution.model.observations))
    unit[row] = 1.0
    change = system.design @ solution.model.layout.padded(system.step(system.design, unit))
    return np.asarray(system.weights.weigh((unit - change) * solution.adjustable))


def squares_after_removals(solution: Solution, count: int) -> Floats:
    """The value of vᵀPv as it is, and after each of `count` removals of the observation with the largest |w|."""
    weight = solution.fit.system.weights.diagonal()
    weighted_residual = solution.weighted_residual.copy()
    variance = solution.observation_cofactors.testable.copy()
    squares = [solution.sum_of_squares]
    updates: list[Floats] = []
    for _ in range(count):
        gain = np.divide(
            weighted_residual**2, variance, out=np.zeros(len(weighted_residual)), where=variance > UNCHECKED * weight
        )
        worst = int(gain.argmax())
        squares.append(max(squares[-1] - gain[worst], 0.0))
        if gain[worst] > 0:
            column = covariances_of_tests(solution, worst) - sum(update * update[worst] for update in updates)
            updates.append(column / np.sqrt(column[worst]))
            weighted_residual -= column * weighted_residual[worst] / column[worst]
            variance -= updates[-1] ** 2
    return np.array(squares)


def differ(solution: Solution, other: Solution, sigmas: float, point_count: int | None = None) -> bool:
    """Whether any coordinate of `solution` is more than this many sigmas away in the `other`, or undetermined there."""
    ours = solution.coordinates[:point_count]
    theirs = other.coordinates[:point_count]
    variances = np.diagonal(np.add(*solution.point_cofactors), axis1=1, axis2=2)[:point_count]
    agree = np.abs(ours - theirs) <= sigmas * safe_sqrt(variances) + _ROUND_OFF
    return bool((~np.isnan(ours) & ~agree).any())
