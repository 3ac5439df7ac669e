"""The errors of held control, carried into the results (I. Yu. Pranis-Pranevich).

Each column of the Cholesky factor of the control's covariance is a *unit error*: it shifts held coordinates
and changes misclosures. Adjusting it moves all columns by one column of V, and V·Vᵀ is the control's share of
the covariance. Here V is dense, at a solve a column; `sparse_control` does without it.

The residuals that the unit errors leave, whitened, are E. Tests take this strain out of the residuals:
v becomes v - E·(I + EᵀE)⁻¹·Eᵀv, and the redundancy loses the diagonal of E·(I + EᵀE)⁻¹·Eᵀ. Both are then those
of an adjustment that weights the control.
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.sparse import csr_array

from setka.engine.model.weights import correlation_root, scale_rows
from setka.engine.solve.constraints import packing
from setka.engine.solve.datum import Projector
from setka.engine.solve.normal import System
from setka.engine.solve.structure import considered_places
from setka.linalg.blocks import Blocks
from setka.support.arrays import Array, Floats, Indices, Sparse


class ControlErrors(Protocol):
    @property
    def doubt(self) -> float:
        """The relative error of the variances, where that is known to matter."""

    @property
    def spread(self) -> Array:
        """V over all columns. The blocks share its columns."""

    def forms(self, left: Sparse, right: Sparse) -> Array:
        """left[i]·V·Vᵀ·right[i]ᵀ for each row."""

    def matrix(self, rows: Sparse) -> Array:
        """rows·V·Vᵀ·rowsᵀ."""

    def unstrained(self, residual: Array) -> tuple[Array, Array]:
        """The residuals without the strain; and each block's vᵀPv without it, which follows χ²."""

    def unstrained_redundancy(self, redundancy: Array) -> Array: ...


def unit_errors(system: System, slots: Indices) -> tuple[Sparse, Sparse]:
    """Their shifts of the columns and their changes of the misclosures. Datum i gives its error to column slots[i]."""
    model = system.model
    observations = model.tables.observations
    coordinate, columns, own_rows = considered_places(model)
    root = correlation_root(model.tables.correlations.among(model.considered, len(observations)), len(model.considered))
    errors = scale_rows(root, observations.sigma[model.considered]) @ packing(slots, slots.max() + 1)
    shifts = _placing(columns, model.layout.size) @ errors[coordinate]
    return shifts, (_placing(own_rows, len(model.rows)) @ errors[~coordinate] - system.design @ shifts).tocsr()


def _placing(places: Indices, size: int) -> Sparse:
    return csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape=(size, len(places)))


@dataclass(frozen=True)
class DenseControl:
    system: System
    spread: Floats
    strain: Floats  # EᵀE for each block
    doubt = 0.0

    @classmethod
    def of(cls, system: System, projector: Projector) -> Self:
        model = system.model
        shifts, changes = unit_errors(system, model.control_slots)
        changes = system.weights.whiten_rows(changes)
        touched = np.union1d(np.flatnonzero(np.diff(changes.indptr)), model.constraints)
        design = system.weights.whitener(touched) @ system.design
        changes = changes[touched]

        spread = np.zeros(shifts.shape)
        right = (design.T @ changes).tocoo()
        spread[right.row, right.col] = right.data
        solved = spread[model.layout.unknown]
        changes = changes.toarray()
        spread[model.layout.held] = 0.0
        exact = np.searchsorted(touched, model.constraints)
        multipliers = system.solve(solved, changes[exact], right.row[right.row < model.layout.unknowns])
        # E is orthogonal to the design matrix, so EᵀE needs only the rows that changed.
        opposed = changes - design @ spread
        opposed[exact] = multipliers
        strain = Blocks(model.blocks.rows.labels[touched], model.blocks.count).gram(changes, opposed)
        projector.apply(solved)
        spread[model.layout.held] = shifts[model.layout.held].toarray()
        return cls(system, spread, strain)

    @property
    def _blocks(self) -> Blocks:
        return self.system.model.blocks.columns

    def forms(self, left: Sparse, right: Sparse) -> Floats:
        forms = self._blocks.bilinear_forms(left, self.spread, right, self.spread)
        for row in np.flatnonzero(np.isnan(forms)):
            forms[row] = np.sum(self._loadings(left[[row]]) * self._loadings(right[[row]]))
        return forms

    def _loadings(self, row: Sparse) -> Floats:
        return self._blocks.take(row.indices).gram(self.spread[row.indices], row.data[:, None])

    def matrix(self, rows: Sparse) -> Floats:
        matrix = np.zeros((rows.shape[0],) * 2)
        for block in np.unique(self._blocks.labels[rows.indices]):
            loadings = rows.multiply(self._blocks.labels == block) @ self.spread
            matrix += loadings @ loadings.T
        return matrix

    def unstrained(self, residual: Floats) -> tuple[Floats, Floats]:
        design = self.system.design
        weights = self.system.weights
        rows = self.system.model.blocks.rows
        pull = self._blocks.gram(self.spread, (design.T @ weights.weigh(residual))[:, None])
        amounts = np.linalg.solve(np.eye(pull.shape[1]) + self.strain, pull)
        squares = np.bincount(rows.labels, weights.whiten(residual) ** 2, rows.count)
        unstrained = residual - design @ self._blocks.apply(self.spread, amounts)[:, 0]
        return unstrained, np.maximum(squares - (pull * amounts).sum(axis=(1, 2)), 0.0)

    def unstrained_redundancy(self, redundancy: Floats) -> Floats:
        design = self.system.design
        damped = self._blocks.apply(self.spread, np.linalg.inv(np.eye(self.strain.shape[1]) + self.strain))
        return np.asarray(
            redundancy
            - self._blocks.bilinear_forms(design, damped, self.system.weights.weigh_rows(design), self.spread)
        )
