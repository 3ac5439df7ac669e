"""Propagate the errors of held control into the results, after I. Yu. Pranis-Pranevich.

Control with the role 'consider' is held exactly, but has a covariance. Each column of the Cholesky factor of that
covariance is one independent error of the control. It shifts held coordinates and changes misclosures. Adjusting that
error moves all the coordinates by one column of the sensitivity matrix V, and V·Vᵀ is the control's share of their
covariance. Here V is dense, and costs one solve for each column. `sparse_control` does without it.

The control's errors also leave residuals, whose whitened form is E. The tests take that effect out: v becomes
v - E·(I + EᵀE)⁻¹·Eᵀv, and the redundancy numbers lose the diagonal of E·(I + EᵀE)⁻¹·Eᵀ. Both are then the same as in an
adjustment that weights the control.
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.sparse import csr_array

from setka.engine.model.weights import correlation_root, scale_rows
from setka.engine.solve.constraints import scatter_matrix
from setka.engine.solve.datum import STransformation
from setka.engine.solve.normal import System
from setka.engine.solve.structure import considered_columns_and_rows
from setka.linalg.blocks import Blocks
from setka.support.arrays import Floats, Indices, Sparse


class ControlErrors(Protocol):
    """The control's share of the covariance, however it is computed."""

    @property
    def relative_error(self) -> float:
        """The relative error of these variances from round-off, or 0 if it is negligible."""

    @property
    def sensitivity(self) -> Floats:
        """The matrix V, with a row for every column of the layout. The blocks share its columns."""

    def bilinear_forms(self, left: Sparse, right: Sparse) -> Floats:
        """The covariance left[i]·V·Vᵀ·right[i]ᵀ, for each row i."""

    def matrix(self, rows: Sparse) -> Floats:
        """The covariance matrix rows·V·Vᵀ·rowsᵀ."""

    def net_of_control(self, residual: Floats) -> tuple[Floats, Floats]:
        """The residuals without the effect of the control's errors, and each block's vᵀPv without it, which
        follows χ².
        """

    def redundancy_net_of_control(self, redundancy: Floats) -> Floats:
        """The redundancy numbers that go with those residuals."""


def control_error_effects(system: System, slots: Indices) -> tuple[Sparse, Sparse]:
    """How the control's independent errors shift the held columns, and how they change the misclosures.

    Both results are sparse. The error of considered observation i goes into their column slots[i].
    """
    model = system.model
    observations = model.tables.observations
    is_coordinate, columns, constraint_rows = considered_columns_and_rows(model)
    cholesky_factor = correlation_root(
        model.tables.correlations.among(model.considered, len(observations)), len(model.considered)
    )
    errors = scale_rows(cholesky_factor, observations.sigma[model.considered]) @ scatter_matrix(slots, slots.max() + 1)
    shifts = _into_rows(columns, model.layout.size) @ errors[is_coordinate]
    return shifts, (
        _into_rows(constraint_rows, len(model.observations)) @ errors[~is_coordinate] - system.design @ shifts
    ).tocsr()


def _into_rows(places: Indices, size: int) -> Sparse:
    """A matrix of `size` rows that moves item i to the row places[i]."""
    return csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape=(size, len(places)))


@dataclass(frozen=True)
class DenseControl:
    """`ControlErrors` with V as a dense matrix."""

    system: System
    sensitivity: Floats
    misfit_gram: Floats  # EᵀE for each block
    relative_error = 0.0

    @classmethod
    def of(cls, system: System, projector: STransformation) -> Self:
        model = system.model
        shifts, changes = control_error_effects(system, model.control_slots)
        changes = system.weights.whiten_rows(changes)
        touched = np.union1d(np.flatnonzero(np.diff(changes.indptr)), model.constraints)
        design = system.weights.whitener(touched) @ system.design
        changes = changes[touched]

        sensitivity = np.zeros(shifts.shape)
        right = (design.T @ changes).tocoo()
        sensitivity[right.row, right.col] = right.data
        solved = sensitivity[model.layout.unknown]
        changes = changes.toarray()
        sensitivity[model.layout.held] = 0.0
        exact = np.searchsorted(touched, model.constraints)
        multipliers = system.solve(solved, changes[exact], right.row[right.row < model.layout.unknowns])
        # E is orthogonal to the design matrix, so EᵀE needs only the rows that changed.
        opposed = changes - design @ sensitivity
        opposed[exact] = multipliers
        misfit_gram = Blocks(model.blocks.observations.labels[touched], model.blocks.count).gram(changes, opposed)
        projector.apply(solved)
        sensitivity[model.layout.held] = shifts[model.layout.held].toarray()
        return cls(system, sensitivity, misfit_gram)

    @property
    def _blocks(self) -> Blocks:
        return self.system.model.blocks.columns

    def bilinear_forms(self, left: Sparse, right: Sparse) -> Floats:
        forms = self._blocks.bilinear_forms(left, self.sensitivity, right, self.sensitivity)
        for row in np.flatnonzero(np.isnan(forms)):
            forms[row] = np.sum(self._loadings(left[[row]]) * self._loadings(right[[row]]))
        return forms

    def _loadings(self, row: Sparse) -> Floats:
        """The product of one sparse row with V, block by block."""
        return self._blocks.take(row.indices).gram(self.sensitivity[row.indices], row.data[:, None])

    def matrix(self, rows: Sparse) -> Floats:
        matrix = np.zeros((rows.shape[0],) * 2)
        for block in np.unique(self._blocks.labels[rows.indices]):
            loadings = rows.multiply(self._blocks.labels == block) @ self.sensitivity
            matrix += loadings @ loadings.T
        return matrix

    def net_of_control(self, residual: Floats) -> tuple[Floats, Floats]:
        design = self.system.design
        weights = self.system.weights
        blocks = self.system.model.blocks.observations
        right_side = self._blocks.gram(self.sensitivity, (design.T @ weights.weigh(residual))[:, None])
        amounts = np.linalg.solve(np.eye(right_side.shape[1]) + self.misfit_gram, right_side)
        squares = np.bincount(blocks.labels, weights.whiten(residual) ** 2, blocks.count)
        net_residual = residual - design @ self._blocks.apply(self.sensitivity, amounts)[:, 0]
        return net_residual, np.maximum(squares - (right_side * amounts).sum(axis=(1, 2)), 0.0)

    def redundancy_net_of_control(self, redundancy: Floats) -> Floats:
        design = self.system.design
        damped = self._blocks.apply(
            self.sensitivity, np.linalg.inv(np.eye(self.misfit_gram.shape[1]) + self.misfit_gram)
        )
        return np.asarray(
            redundancy
            - self._blocks.bilinear_forms(design, damped, self.system.weights.weigh_rows(design), self.sensitivity)
        )
