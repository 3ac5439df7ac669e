"""The variance that the epochs share, and the tests that are made with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from setka.adjustment.result import Result
from setka.quality.statistics import EXACT_FIT
from setka.support.arrays import Array, Floats, Indices


@dataclass(frozen=True)
class FisherTest:
    """A ratio of variances against Fisher's F."""

    statistic: float
    critical: float
    dof: int
    """Of the numerator."""

    @property
    def passed(self) -> bool:
        return self.statistic <= self.critical


@dataclass(frozen=True)
class Variance:
    factor: float  # s²
    dof: int | None  # None if it is taken as known

    @classmethod
    def pooled(cls, results: Sequence[Result]) -> tuple[Self, list[str]]:
        """Also gives warnings."""
        tests = [own.global_test for own in results if own.global_test]
        if any(own.options.scale == "apriori" for own in results):
            return cls(1.0, None), []
        if not tests:
            return cls(1.0, None), ["no epoch has redundancy, so the tests take the sigmas on trust"]
        dof = sum(own.dof for own in tests)
        if (factor := sum(own.statistic for own in tests) / dof) < EXACT_FIT**2:
            return cls(1.0, None), ["the observations fit almost exactly, so the tests use the a priori sigmas"]
        return cls(factor, dof), []

    def critical(self, dof: Array | int, significance: float) -> Any:
        """Of R/s² with these degrees of freedom; NaN for none."""
        distinct, place = np.unique(dof, return_inverse=True)
        counts = np.where(distinct > 0, distinct, np.nan)
        if self.dof is None:
            return special.chdtri(counts, significance)[place].reshape(np.shape(dof))
        return (counts * special.fdtri(counts, self.dof, 1 - significance))[place].reshape(np.shape(dof))

    def test(self, misfit: float, dof: int, significance: float) -> FisherTest | None:
        if dof < 1:
            return None
        return FisherTest(misfit / self.factor / dof, float(self.critical(dof, significance)) / dof, dof)


def noncentrality(dof: Indices, significance: float, power: float) -> Floats:
    """Baarda's λ."""
    distinct, place = np.unique(np.maximum(dof, 1), return_inverse=True)
    return np.asarray(special.chndtrinc(special.chdtri(distinct, significance), distinct, 1 - power)[place])


def equal_variances(results: Sequence[Result], significance: float) -> FisherTest | None:
    """The largest variance factor over the smallest, with the significance shared among all ordered pairs."""
    tests = sorted((own.global_test for own in results if own.global_test), key=lambda test: test.sigma0)
    if len(tests) < 2 or tests[-1].sigma0 < EXACT_FIT:
        return None
    low, high = tests[0], tests[-1]
    critical = special.fdtri(high.dof, low.dof, 1 - significance / math.perm(len(tests), 2))
    return FisherTest((high.sigma0 / low.sigma0) ** 2 if low.sigma0 else math.inf, float(critical), high.dof)
