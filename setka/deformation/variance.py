"""The variance that the epochs share, and the tests that are made with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from setka.adjustment.result import Result
from setka.quality.statistics import EXACT_FIT
from setka.support.arrays import Floats, Indices, Integers


@dataclass(frozen=True)
class FisherTest:
    """A ratio of variances against Fisher's F."""

    statistic: float
    critical: float
    dof: int
    """The degrees of freedom of the numerator."""

    @property
    def passed(self) -> bool:
        return self.statistic <= self.critical


@dataclass(frozen=True)
class Variance:
    """The variance factor s² that scales the tests, and its degrees of freedom."""

    factor: float  # s²
    dof: int | None  # None if it is taken as known

    @classmethod
    def pooled(cls, results: Sequence[Result]) -> tuple[Self, list[str]]:
        """The variance factor of all epochs together, and warnings. It is 1 where the a priori sigmas must be used."""
        tests = [result.global_test for result in results if result.global_test]
        if any(result.options.scale == "apriori" for result in results):
            return cls(1.0, None), []
        if not tests:
            return cls(1.0, None), ["no epoch has redundancy, so the tests take the sigmas on trust"]
        dof = sum(test.dof for test in tests)
        if (factor := sum(test.statistic for test in tests) / dof) < EXACT_FIT**2:
            return cls(1.0, None), ["the observations fit almost exactly, so the tests use the a priori sigmas"]
        return cls(factor, dof), []

    def critical(self, dof: Floats | Integers | int, significance: float) -> Any:
        """The critical value of R/s² with these degrees of freedom, or NaN for none. It is χ² or F times `dof`."""
        distinct, number = np.unique(dof, return_inverse=True)
        counts = np.where(distinct > 0, distinct, np.nan)
        if self.dof is None:
            return special.chdtri(counts, significance)[number].reshape(np.shape(dof))
        return (counts * special.fdtri(counts, self.dof, 1 - significance))[number].reshape(np.shape(dof))

    def test(self, misfit: float, dof: int, significance: float) -> FisherTest | None:
        """The F test of a misfit R, or None if that has no degrees of freedom."""
        if dof < 1:
            return None
        return FisherTest(misfit / self.factor / dof, float(self.critical(dof, significance)) / dof, dof)


def noncentrality(dof: Indices, significance: float, power: float) -> Floats:
    """Baarda's λ: the non-centrality at which a χ² test with these degrees of freedom reaches the power."""
    distinct, place = np.unique(np.maximum(dof, 1), return_inverse=True)
    return np.asarray(special.chndtrinc(special.chdtri(distinct, significance), distinct, 1 - power)[place])


def equal_variances(results: Sequence[Result], significance: float) -> FisherTest | None:
    """The F test of the largest variance factor against the smallest.

    The significance is shared among all ordered pairs.
    """
    tests = sorted((result.global_test for result in results if result.global_test), key=lambda test: test.sigma0)
    if len(tests) < 2 or tests[-1].sigma0 < EXACT_FIT:
        return None
    low = tests[0]
    high = tests[-1]
    critical = special.fdtri(high.dof, low.dof, 1 - significance / math.perm(len(tests), 2))
    return FisherTest((high.sigma0 / low.sigma0) ** 2 if low.sigma0 else math.inf, float(critical), high.dof)
