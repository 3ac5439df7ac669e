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
from setka.engine.solve.lazy_factor import dormant
from setka.engine.stages import stage
from setka.engine.start.misfit import is_gross
from setka.network.kinds import IS_HELD
from setka.network.observations import Observations
from setka.support.arrays import Floats, Mask, Sparse


@dataclass(frozen=True)
class RowCofactors:
    """For each row, at unit variance."""

    measured: Floats  # the adjusted value's variance from the measurements
    control: Floats  # and from held control
    redundancy: Floats
    weighted_residual: Floats  # the variance of (P·v)ᵢ, which is what a blunder test divides by
    testable: Floats  # the same without the control's errors: how (P·v)ᵢ answers to a blunder in row i


@dataclass(frozen=True)
class Solution:
    scope: Scope
    problem: Problem
    fit: Fit
    planned: bool

    def __getstate__(self) -> dict[str, Any]:
        """With the accuracy of every point and row, so that those need no factor."""
        problem, fit = dormant(self.problem, self.fit, self.scope.options)
        known = {name: getattr(self, name) for name in ("point_cofactors", "row_cofactors", "_unstrained")}
        return {"scope": self.scope, "problem": problem, "fit": fit, "planned": self.planned, **known}

    @property
    def model(self) -> Model:
        return self.problem.model

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.fit.system, self.problem.datum, self.scope.options)

    @property
    def dof(self) -> int:
        return len(self.model.rows) - self.model.layout.unknowns + self.problem.datum.defect

    @property
    def coordinates(self) -> Floats:
        """(points, 3), with NaN for those that are neither held nor determined."""
        return np.where((self.model.layout.column >= 0) | self.scope.held, self.fit.xyz, np.nan)

    def computed(self, observations: Observations) -> Floats:
        """What any rows would read at this solution; NaN for those that need something it did not determine."""
        scope = self.scope
        model = self.model
        equations = Equations.of(observations, model.geometry, scope.planless, scope.extras, model.parameters)
        undetermined = (model.layout.column < 0) & ~scope.held
        computed = equations.values(self.fit.xyz, self.fit.parameters)
        return np.where(equations.sights.needing_axes(undetermined), np.nan, computed)

    @property
    def extra_unknowns(self) -> Sparse:
        """As functions."""
        layout = self.model.layout
        return layout.selector(layout.parameter_column[self.model.parameters.shared])

    @cached_property
    def grossly_wrong(self) -> Mask:
        """The rows that the solution contradicts outright."""
        return is_gross(self.model.rows, self.residual)

    @cached_property
    def adjustable(self) -> Mask:
        return np.asarray(~IS_HELD[self.model.rows.role])

    @cached_property
    def residual(self) -> Floats:
        return np.where(self.adjustable, self.fit.residual, 0.0) if len(self.model.constraints) else self.fit.residual

    @cached_property
    def weighted_residual(self) -> Floats:
        return self.fit.system.weights.weigh(self.residual)

    @cached_property
    def sum_of_squares(self) -> float:
        return float(np.sum(self.fit.system.weights.whiten(self.residual) ** 2))

    @cached_property
    def _unstrained(self) -> tuple[Floats, Floats]:
        if not self.planned and (control := self.covariance.control):
            return control.unstrained(self.residual)
        squares = self.fit.system.weights.whiten(self.residual) ** 2
        return self.residual, np.asarray(
            np.bincount(self.model.blocks.rows.labels, squares, self.model.blocks.count), float
        )

    @property
    def unstrained_residual(self) -> Floats:
        """Less what the errors of held control account for."""
        return np.asarray(self._unstrained[0] * self.adjustable)

    @property
    def block_statistics(self) -> Floats:
        """For each block, vᵀPv less the same. It follows χ²."""
        return self._unstrained[1]

    @cached_property
    def point_cofactors(self) -> tuple[Floats, Floats]:
        """(points, 3, 3) blocks from the measurements and from held control."""
        model = self.model
        covariance = self.covariance
        measured, control = (np.zeros((len(model.layout.column), 3, 3)) for _ in range(2))
        with stage("accuracy"):
            axes = [axis for axis in range(3) if (model.layout.column[:, axis] >= 0).any()]
            pickers = {axis: model.layout.selector(model.layout.column[:, axis]) for axis in axes}
            tied = model.layout.selector(
                np.where(model.blocks.of_half[:, 0] == model.blocks.of_half[:, 1], model.layout.column[:, 2], -1)
            )
            for i in axes:
                for j in (axis for axis in axes if axis >= i):
                    other = tied if i < j == 2 else pickers[j]
                    measured[:, i, j] = measured[:, j, i] = covariance.measured_forms(pickers[i], other)
                    if covariance.control is not None:
                        control[:, i, j] = control[:, j, i] = covariance.control_forms(pickers[i], other)
        return measured, control

    @cached_property
    def weighed_design(self) -> Sparse:
        """P·A."""
        return self.fit.system.weights.weigh_rows(self.fit.system.design)

    @cached_property
    def row_cofactors(self) -> RowCofactors:
        covariance = self.covariance
        design = self.fit.system.design
        weights = self.fit.system.weights
        with stage("accuracy"):
            measured = covariance.measured_forms(design, design, estimable=True) * self.adjustable
            control = covariance.control_forms(design, design)
            if weights.decorrelate is None:
                weight = weights.sigma**-2.0
                redundancy = np.clip(1 - measured * weight, 0.0, 1.0)
                testable = redundancy * weight
                from_control = control * weight**2
            else:
                weighed = self.weighed_design
                redundancy = 1 - covariance.measured_forms(design, weighed, estimable=True)
                testable = weights.diagonal() - covariance.measured_forms(weighed, weighed, estimable=True)
                from_control = covariance.control_forms(weighed, weighed)
            testable = np.maximum(testable, 0.0) * self.adjustable
            total = testable + from_control * self.adjustable
        return RowCofactors(measured, control, redundancy * self.adjustable, total, testable)
