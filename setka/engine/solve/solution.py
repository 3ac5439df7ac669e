"""A converged adjustment in the engine's own terms. Accuracy is computed when first asked for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from setka.engine.model.equations import Equations
from setka.engine.model.model import Model
from setka.engine.model.scope import Scope
from setka.engine.solve.covariance import Covariance
from setka.engine.solve.iteration import Fit, Problem
from setka.engine.solve.lazy_factor import without_factor
from setka.engine.stages import stage
from setka.engine.start.misfit import is_gross
from setka.network.kinds import IS_HELD
from setka.network.observations import Observations
from setka.support.arrays import Floats, Mask, Sparse


@dataclass(frozen=True)
class ObservationCofactors:
    """Variances at unit weight, and the redundancy number, for each observation."""

    measured: Floats  # the adjusted value's variance from the measurements
    control: Floats  # and from held control
    redundancy: Floats
    weighted_residual: Floats  # the variance of (P·v)ᵢ, which is what a blunder test divides by
    testable: Floats  # the same without the control's errors; it is how (P·v)ᵢ responds to a blunder in observation i


@dataclass(frozen=True)
class Solution:
    """The estimates of an adjustment. A cofactor is a variance before it is scaled by σ₀²."""

    scope: Scope
    problem: Problem
    fit: Fit
    planned: bool

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves the factor behind. It takes the cofactors along, so that those need no new factor."""
        problem, fit = without_factor(self.problem, self.fit, self.scope.options)
        known = {name: getattr(self, name) for name in ("point_cofactors", "observation_cofactors", "_net_of_control")}
        return {"scope": self.scope, "problem": problem, "fit": fit, "planned": self.planned, **known}

    @property
    def model(self) -> Model:
        return self.problem.model

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.fit.system, self.problem.datum, self.scope.options)

    @property
    def dof(self) -> int:
        """The degrees of freedom."""
        return len(self.model.observations) - self.model.layout.unknowns + self.problem.datum.defect

    @property
    def coordinates(self) -> Floats:
        """The coordinates (points, 3), with NaN for those that are neither held nor determined."""
        return np.where((self.model.layout.column >= 0) | self.scope.held, self.fit.xyz, np.nan)

    def computed(self, observations: Observations) -> Floats:
        """What any observations would read at this solution, or NaN if they need something that it did not
        determine.
        """
        scope = self.scope
        model = self.model
        equations = Equations.of(observations, model.geometry, scope.positionless, scope.extras, model.parameters)
        undetermined = (model.layout.column < 0) & ~scope.held
        computed = equations.values(self.fit.xyz, self.fit.parameters)
        return np.where(equations.sights.needing_axes(undetermined), np.nan, computed)

    @property
    def extra_unknowns(self) -> Sparse:
        """A row that picks each shared parameter, for computing their covariance."""
        layout = self.model.layout
        return layout.selector(layout.parameter_column[self.model.parameters.shared])

    @cached_property
    def grossly_wrong(self) -> Mask:
        """Mark the observations that the solution contradicts outright."""
        return is_gross(self.model.observations, self.residual)

    @cached_property
    def adjustable(self) -> Mask:
        """Mark the observations that can get a residual, which are all but the exact ones."""
        return np.asarray(~IS_HELD[self.model.observations.role])

    @cached_property
    def residual(self) -> Floats:
        """The residuals v, as adjusted minus observed, in metres and radians."""
        return np.where(self.adjustable, self.fit.residual, 0.0) if len(self.model.constraints) else self.fit.residual

    @cached_property
    def weighted_residual(self) -> Floats:
        """The product P·v."""
        return self.fit.system.weights.weigh(self.residual)

    @cached_property
    def sum_of_squares(self) -> float:
        """The weighted sum of squares vᵀPv."""
        return float(np.sum(self.fit.system.weights.whiten(self.residual) ** 2))

    @cached_property
    def _net_of_control(self) -> tuple[Floats, Floats]:
        if not self.planned and (control := self.covariance.control):
            return control.net_of_control(self.residual)
        squares = self.fit.system.weights.whiten(self.residual) ** 2
        return self.residual, np.asarray(
            np.bincount(self.model.blocks.observations.labels, squares, self.model.blocks.count), float
        )

    @property
    def residual_net_of_control(self) -> Floats:
        """The residuals without the part that the errors of held control explain."""
        return np.asarray(self._net_of_control[0] * self.adjustable)

    @property
    def block_statistics(self) -> Floats:
        """For each block, vᵀPv without the part that the errors of held control explain. It follows χ²."""
        return self._net_of_control[1]

    @cached_property
    def point_cofactors(self) -> tuple[Floats, Floats]:
        """Each point's 3 × 3 block of Q, as the measurements' share and the held control's share."""
        model = self.model
        covariance = self.covariance
        measured, control = (np.zeros((len(model.layout.column), 3, 3)) for _ in range(2))
        with stage("accuracy"):
            axes = [axis for axis in range(3) if (model.layout.column[:, axis] >= 0).any()]
            selectors = {axis: model.layout.selector(model.layout.column[:, axis]) for axis in axes}
            height_if_same_block = model.layout.selector(
                np.where(
                    model.blocks.of_component[:, 0] == model.blocks.of_component[:, 1], model.layout.column[:, 2], -1
                )
            )
            for i in axes:
                for j in (axis for axis in axes if axis >= i):
                    other = height_if_same_block if i < j == 2 else selectors[j]
                    measured[:, i, j] = measured[:, j, i] = covariance.from_measurements(selectors[i], other)
                    if covariance.control is not None:
                        control[:, i, j] = control[:, j, i] = covariance.from_control(selectors[i], other)
        return measured, control

    @cached_property
    def weighted_design(self) -> Sparse:
        """The product P·A."""
        return self.fit.system.weights.weigh_rows(self.fit.system.design)

    @cached_property
    def observation_cofactors(self) -> ObservationCofactors:
        """The cofactors of the adjusted observations, and the redundancy numbers r = diag(I - A·Q·AᵀP)."""
        covariance = self.covariance
        design = self.fit.system.design
        weights = self.fit.system.weights
        with stage("accuracy"):
            measured = covariance.from_measurements(design, design, estimable=True) * self.adjustable
            control = covariance.from_control(design, design)
            if weights.decorrelate is None:
                weight = weights.sigma**-2.0
                redundancy = np.clip(1 - measured * weight, 0.0, 1.0)
                testable = redundancy * weight
                from_control = control * weight**2
            else:
                weighted_design = self.weighted_design
                redundancy = 1 - covariance.from_measurements(design, weighted_design, estimable=True)
                testable = weights.diagonal() - covariance.from_measurements(
                    weighted_design, weighted_design, estimable=True
                )
                from_control = covariance.from_control(weighted_design, weighted_design)
            testable = np.maximum(testable, 0.0) * self.adjustable
            total = testable + from_control * self.adjustable
        return ObservationCofactors(measured, control, redundancy * self.adjustable, total, testable)
