"""The tests that decide whether a mark moved.

With a few epochs, one test of the whole history is enough. In a series that test has so many degrees of freedom that a
slow creep, or a jump in the newest epoch, would drown in it. So a series also gets a test of each, and the three tests
share the significance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from setka.deformation.evidence import Evidence
from setka.deformation.variance import Variance, noncentrality
from setka.support.arrays import Floats, Indices, Mask, safe_sqrt

LEAST_SERIES = 6  # epochs
TESTS = ("history", "creep", "one epoch")


class Outcomes(NamedTuple):
    """For each mark, the test that came nearest to failing, or failed by most."""

    test: Indices  # into `TESTS`
    statistic: Floats  # F; NaN if the mark cannot be tested
    critical: Floats


@dataclass(frozen=True)
class MarkTests:
    """The tests of single marks."""

    variance: Variance
    significance: float  # of calling one mark moved
    power: float
    times: Floats  # of the epochs: years, or their numbers if they have no dates

    @property
    def is_series(self) -> bool:
        return len(self.times) >= LEAST_SERIES

    @property
    def level(self) -> float:
        """The significance of each of a mark's tests."""
        return self.significance / len(TESTS) if self.is_series else self.significance

    def outcomes(self, evidence: Evidence) -> Outcomes:
        tests = [self.f_test(*evidence.history, self.level)]
        if self.is_series:
            creep, _, _ = evidence.steady_motion(self.times)
            tests.append(self.f_test(*creep, self.level))
            tests.append(_worst(*self.f_test(*evidence.single_epochs, self.level / len(self.times)))[1:])
        statistics, criticals = np.transpose(tests, (1, 2, 0))
        return Outcomes(*_worst(statistics, criticals))

    def f_test(self, misfit: Floats, dof: Indices, level: float) -> tuple[Floats, Floats]:
        """The F statistics of misfits, and their critical values. Both are NaN without degrees of freedom."""
        counts = np.where(dof > 0, dof, np.nan)
        return misfit / self.variance.factor / counts, self.variance.critical(dof, level) / counts

    def detectable(self, evidence: Evidence, axes: Mask, is_complete: Mask, last: Indices) -> Floats:
        """The smallest step that the tests find with the chosen power, in the worst direction, in metres.

        The step is in each mark's `last` epoch. In a series it is in a typical epoch, if that is weaker.
        """
        weights = evidence.least_weights(axes.astype(float))
        weight = weights[np.arange(len(last)), last]
        if self.is_series:
            ordered = np.sort(np.where(is_complete, weights, np.inf), axis=1)
            typical = ordered[np.arange(len(last)), is_complete.sum(axis=1) // 2]
            weight = np.minimum(weight, typical)
            needed = noncentrality(axes.sum(axis=1), self.level / len(self.times), self.power)
        else:
            needed = noncentrality(evidence.history.dof, self.level, self.power)
        squares = np.divide(needed * self.variance.factor, weight, out=np.full(len(last), np.inf), where=weight > 0)
        return np.where(axes.any(axis=1), safe_sqrt(squares), np.nan)


def _worst(statistics: Floats, criticals: Floats) -> tuple[Indices, Floats, Floats]:
    """For each row, the column whose statistic is largest against its critical value, and those two values."""
    worst = np.nan_to_num(statistics / criticals, nan=-1.0).argmax(axis=1)
    rows = np.arange(len(worst))
    return worst, statistics[rows, worst], criticals[rows, worst]
