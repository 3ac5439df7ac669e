"""The cofactor matrix of the unknowns, as a selected inverse plus terms of low rank:

    Q = S·(Z - U·Uᵀ)·Sᵀ + V·Vᵀ

Z is the inverse of the normal matrix with minimal constraints. U makes the exact constraints hold (see `constraints`),
S moves to the minimum-trace datum (see `datum`), and V carries the errors of held control (see `control`). The first
term is the share of the measurements, and the second that of the control. All values are at unit variance.
"""

from functools import cached_property

import numpy as np

from setka.engine.solve.control import ControlErrors, DenseControl
from setka.engine.solve.datum import Datum, STransformation
from setka.engine.solve.normal import System
from setka.engine.solve.sparse_control import SparseControl
from setka.engine.stages import stage
from setka.linalg.selected_inverse import selected_inverse
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Sparse, batches


class Covariance:
    """Gives the covariances of linear functions of the unknowns. Each function is a row of a sparse matrix."""

    def __init__(self, system: System, datum: Datum, options: Options) -> None:
        self.system = system
        self.model = system.model
        self.datum = datum
        self._options = options

    @cached_property
    def _inverse(self) -> Floats:
        """The values of Z on the pattern of N."""
        if self.system.sparse_control and isinstance(self.control, SparseControl):
            return self.control.inverse
        with stage("selected inverse"):
            inverse = selected_inverse(self.system.factor, self.system.analysis.traversal)
        self.system.analysis.forget_traversal()
        return inverse

    @cached_property
    def _s_transformation(self) -> STransformation:
        return self.datum.s_transformation(self.system.xyz)

    @cached_property
    def _datum_term(self) -> Floats:
        solved = self._s_transformation.conditions.copy()
        self.system.solve(solved)
        return self._s_transformation.term(solved)

    def apply(self, columns: Floats) -> Floats:
        """Overwrite `columns` with the measurements' share of Q times them.

        Return the constraints' Lagrange multipliers.
        """
        self._s_transformation.apply(columns, transposed=True)
        multipliers = self.system.solve(columns)
        self._s_transformation.apply(columns)
        return multipliers

    def from_measurements(self, left: Sparse, right: Sparse, estimable: bool = False) -> Floats:
        """The measurements' share of left[i]·Q·right[i]ᵀ, for each row i.

        `estimable` says that the functions do not depend on the datum, which saves the S-transformation. A pair that
        needs an entry outside the selected inverse is computed by a solve.
        """
        cofactors = self.system.pattern.bilinear_forms(self._inverse, left, right)
        if constraints := self.system.constraints:
            cofactors -= constraints.bilinear_forms(left, right)
        if self.datum.defect and not estimable:
            cofactors -= self._s_transformation.bilinear_forms(left, right, self._datum_term)
        for rows in batches(np.flatnonzero(np.isnan(cofactors)), self.model.layout.size):
            solved = self._dense(right[rows])
            self.apply(solved)
            cofactors[rows] = np.einsum("ij,ij->j", self._dense(left[rows]), solved)
        return cofactors

    def from_control(self, left: Sparse, right: Sparse) -> Floats:
        """The held control's share of left[i]·Q·right[i]ᵀ, for each row i."""
        return np.zeros(left.shape[0]) if self.control is None else self.control.bilinear_forms(left, right)

    def matrices(self, rows: Sparse) -> tuple[Floats, Floats]:
        """The full covariance matrix of some functions, as the measurements' share and the control's share."""
        count = rows.shape[0]
        measured = np.empty((count, count))
        over_unknowns = rows[:, self.model.layout.unknown]
        for batch in batches(np.arange(count), self.model.layout.size):
            solved = self._dense(rows[batch])
            self.apply(solved)
            measured[:, batch] = over_unknowns @ solved
        control = np.zeros((count, count)) if self.control is None else self.control.matrix(rows)
        return (measured + measured.T) / 2, control

    def influence(self, row: Sparse) -> Floats:
        """The derivative of one function by the value of each observation, including the exact ones."""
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
        """The errors of the held control, or None if no control has the role 'consider'."""
        if not len(self.model.considered):
            return None
        with stage("control errors"):
            if self.system.sparse_control:
                return SparseControl(self.system, self._options, self._s_transformation)
            return DenseControl.of(self.system, self._s_transformation)
