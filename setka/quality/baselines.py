"""The test of a geocentric baseline as a whole.

With t the three entries of P·v and V their covariance, T = tᵀ·V⁻¹·t follows χ² with three degrees of freedom.
Unlike the w of a component, it does not depend on how the axes lie, so a wrong antenna height shows in full.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from setka.engine.solve.solution import Solution
from setka.network.kinds import Kind
from setka.network.triples import runs_of
from setka.quality.statistics import UNCHECKED
from setka.support.arrays import Floats, Indices


def critical_statistic(alpha: float) -> float:
    """The critical value of T at the significance level `alpha`."""
    return float(special.chdtri(3, alpha))


def as_w(statistic: Floats) -> Floats:
    """The |w| that is as unlikely as each statistic T.

    Far out, where the probabilities underflow, the tail of χ² is √(2T/π)·e^(-T/2), and the tail of |w| is that divided
    by T.
    """
    large = np.maximum(statistic, 1000.0)
    exact = -special.ndtri(special.chdtrc(3, statistic) / 2)
    return np.asarray(np.where(statistic < 1000, exact, np.sqrt(large - 2 * np.log(large))))


@dataclass
class BaselineTests:
    """The covariance of P·v for each baseline of an adjustment."""

    runs: Indices  # (baselines, 3): their rows in the model
    variance: Floats  # (baselines, 3, 3) of P·v
    floor: Floats  # a variance below this means that nothing checks the baseline

    @classmethod
    def of(cls, solution: Solution) -> Self:
        runs = runs_of(solution.model.observations, Kind.ECEF_DX)
        runs = runs[solution.adjustable[runs[:, 0]]]
        variance = np.zeros((len(runs), 3, 3))
        weights = solution.fit.system.weights
        if not len(runs):
            return cls(runs, variance, np.zeros(0))
        variance[:, range(3), range(3)] = solution.observation_cofactors.weighted_residual[runs]
        weighted_design = solution.weighted_design
        covariance = solution.covariance
        by_axis = [weighted_design[rows] for rows in runs.T]
        whitened = [weights.whitener_columns(rows) for rows in runs.T]
        for i, j in ((0, 1), (0, 2), (1, 2)):
            absorbed = covariance.from_measurements(by_axis[i], by_axis[j], estimable=True)
            weight = whitened[i].multiply(whitened[j]).sum(axis=1)
            variance[:, i, j] = variance[:, j, i] = weight - absorbed + covariance.from_control(by_axis[i], by_axis[j])
        return cls(runs, variance, UNCHECKED * weights.diagonal()[runs].mean(axis=1))

    def statistics(self, weighted_residual: Floats) -> Floats:
        """The statistic T of each baseline, or NaN if nothing checks it. An unchecked direction adds nothing to T."""
        tested = weighted_residual[self.runs]
        regular = self.variance + self.floor[:, None, None] * np.eye(3)
        statistic = np.einsum("ni,ni->n", tested, np.linalg.solve(regular, tested[:, :, None])[:, :, 0])
        return np.where(np.einsum("nii->n", self.variance) > self.floor, np.maximum(statistic, 0.0), np.nan)

    def after_removal(self, update: Floats) -> None:
        """Allow for the removal of an observation, which subtracts update·updateᵀ from the covariance of P·v."""
        self.variance = self.variance - update[self.runs][:, :, None] * update[self.runs][:, None, :]
