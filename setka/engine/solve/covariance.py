"""The covariance of the unknowns: a selected inverse plus low-rank terms.

    Q = S·(Z - U·Uᵀ)·Sᵀ + V·Vᵀ

Z is the inverse of the regularised normal matrix, U makes the constraints exact, S = I - G·Bᵀ moves to
the minimum-trace datum, and V carries the errors of held control. The first
term is the share of the measurements and the second that of the control. All is at unit variance.
"""

from functools import cached_property

import numpy as np

from setka.engine.solve.control import ControlErrors, DenseControl
from setka.engine.solve.datum import Datum, Projector
from setka.engine.solve.normal import System
from setka.engine.solve.sparse_control import SparseControl
from setka.engine.stages import stage
from setka.linalg.selected_inverse import selected_inverse
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Sparse, batches


class Covariance:
    def __init__(self, system: System, datum: Datum, options: Options) -> None:
        self.system = system
        self.model = system.model
        self.datum = datum
        self._options = options

    @cached_property
    def _inverse(self) -> Floats:
        if self.system.sparse_control and isinstance(self.control, SparseControl):
            return self.control.inverse
        with stage("selected inverse"):
            inverse = selected_inverse(self.system.factor, self.system.analysis.traversal)
        self.system.analysis.forget_traversal()
        return inverse

    @cached_property
    def _projector(self) -> Projector:
        return self.datum.projector(self.system.xyz)

    @cached_property
    def _datum_term(self) -> Floats:
        solved = self._projector.conditions.copy()
        self.system.solve(solved)
        return self._projector.term(solved)

    def apply(self, columns: Floats) -> Floats:
        """Overwrite columns over the unknowns with the measurements' Q times them; returns the multipliers."""
        self._projector.apply(columns, transposed=True)
        multipliers = self.system.solve(columns)
        self._projector.apply(columns)
        return multipliers

    def measured_forms(self, left: Sparse, right: Sparse, estimable: bool = False) -> Floats:
        """left[i]·Q·right[i]ᵀ for the measurements' share. `estimable` rows do not depend on the datum."""
        forms = self.system.pattern.bilinear_forms(self._inverse, left, right)
        if held := self.system.constraints:
            forms -= held.forms(left, right)
        if self.datum.defect and not estimable:
            forms -= self._projector.forms(left, right, self._datum_term)
        for rows in batches(np.flatnonzero(np.isnan(forms)), self.model.layout.size):
            solved = self._dense(right[rows])
            self.apply(solved)
            forms[rows] = np.einsum("ij,ij->j", self._dense(left[rows]), solved)
        return forms

    def control_forms(self, left: Sparse, right: Sparse) -> Floats:
        """The same for the share of held control."""
        return np.zeros(left.shape[0]) if self.control is None else self.control.forms(left, right)

    def matrices(self, rows: Sparse) -> tuple[Floats, Floats]:
        """The full covariance matrix of some functions: the measurements' share and the control's."""
        count = rows.shape[0]
        measured = np.empty((count, count))
        own = rows[:, self.model.layout.unknown]
        for batch in batches(np.arange(count), self.model.layout.size):
            solved = self._dense(rows[batch])
            self.apply(solved)
            measured[:, batch] = own @ solved
        control = np.zeros((count, count)) if self.control is None else self.control.matrix(rows)
        return (measured + measured.T) / 2, control

    def influence(self, row: Sparse) -> Floats:
        """The derivative of one function by the value of each observation, exact ones included."""
        solved = self._dense(row)
        multipliers = self.apply(solved)[:, 0]
        weights = self.system.weights
        exact = self.model.constraints
        influence = weights.weigh(self.system.design @ self.model.layout.padded(solved[:, 0]))
        influence[exact] = -multipliers / weights.sigma[exact]
        return influence

    def _dense(self, rows: Sparse) -> Floats:
        return np.asarray(rows[:, self.model.layout.unknown].T.toarray(order="C"))

    @cached_property
    def control(self) -> ControlErrors | None:
        if not len(self.model.considered):
            return None
        with stage("control errors"):
            if self.system.sparse_control:
                return SparseControl(self.system, self._options, self._projector)
            return DenseControl.of(self.system, self._projector)
