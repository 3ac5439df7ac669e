"""The covariance of the unknowns: a selected inverse plus low-rank terms.

    Q = S·(Z - U·Uᵀ)·Sᵀ + V·Vᵀ

Z is the inverse of the regularised normal matrix, U makes the constraints exact, S = I - G·Bᵀ moves to
the minimum-trace datum, and V carries the errors of held control (I. Yu. Pranis-Pranevich). The first
term is the share of the measurements and the second that of the control. All is at unit variance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from setka._arrays import Array, Sparse
from setka.engine.model.weights import correlation_root, scale_rows
from setka.engine.solve.datum import Datum
from setka.engine.solve.normal import System, packing
from setka.engine.stages import stage
from setka.linalg.blocks import Blocks
from setka.linalg.selected import selected_inverse
from setka.network.kinds import IS_COORDINATE, Kind

_SOLVE_BYTES = 2e8  # of right-hand sides at a time


@dataclass(frozen=True)
class ControlErrors:
    spread: Array  # V, over all columns
    strain: Array  # (blocks, k, k): the Gram matrix of the whitened residuals that V's columns cause


class Covariance:
    def __init__(self, system: System, datum: Datum) -> None:
        self.system, self.model, self.datum = system, system.model, datum
        self._blocks = self.model.blocks.unknowns

    @cached_property
    def _inverse(self) -> Array:
        with stage("selected inverse"):
            return selected_inverse(self.system.factor, self.system.analysis.walk)

    @cached_property
    def _projector(self) -> tuple[Array, Array]:
        return self.datum.projector(self.system.xyz)

    def _project(self, columns: Array, transposed: bool = False) -> None:
        """Multiply by S, or Sᵀ, in place."""
        if self.datum.defect:
            null, conditions = self._projector[:: -1 if transposed else 1]
            columns -= self._blocks.apply(null, self._blocks.gram(conditions, columns))

    @cached_property
    def _datum_term(self) -> Array:
        """H, such that S·Q₀·Sᵀ = Q₀ - G·Hᵀ - H·Gᵀ."""
        null, conditions = self._projector
        solved = conditions.copy()
        self.system.factor.solve_in_place(solved)
        self.system.constrain(solved, 0.0)
        return solved - self._blocks.apply(null, self._blocks.gram(conditions, solved) / 2)

    def apply(self, columns: Array) -> Array:
        """Overwrite columns over the unknowns with the measurements' Q times them; returns the multipliers."""
        self._project(columns, transposed=True)
        self.system.factor.solve_in_place(columns)
        multipliers = self.system.constrain(columns, 0.0)
        self._project(columns)
        return multipliers

    def measured_forms(self, left: Sparse, right: Sparse, estimable: bool = False) -> Array:
        """left[i]·Q·right[i]ᵀ for the measurements' share. `estimable` rows do not depend on the datum."""
        forms = self.system.pattern.forms(self._inverse, left, right)
        if held := self.system.constraints:
            forms -= self._blocks.forms(left, held.reach, right, held.reach)
        if self.datum.defect and not estimable:
            null, term = self._projector[0], self._datum_term
            forms -= self._blocks.forms(left, null, right, term) + self._blocks.forms(left, term, right, null)
        beyond = np.flatnonzero(np.isnan(forms))
        for rows in self._batches(beyond):
            solved = self._dense(right[rows])
            self.apply(solved)
            forms[rows] = np.einsum("ij,ij->j", self._dense(left[rows]), solved)
        return forms

    def control_forms(self, left: Sparse, right: Sparse) -> Array:
        """The same for the share of held control."""
        if self.control is None:
            return np.zeros(left.shape[0])
        spread = self.control.spread
        forms = self.model.blocks.columns.forms(left, spread, right, spread)
        for row in np.flatnonzero(np.isnan(forms)):
            forms[row] = np.sum(self._loadings(left[[row]]) * self._loadings(right[[row]]))
        return forms

    def matrices(self, rows: Sparse) -> tuple[Array, Array]:
        """The full covariance matrix of some functions: the measurements' share and the control's."""
        count = rows.shape[0]
        measured, control = np.empty((count, count)), np.zeros((count, count))
        own = rows[:, self.model.layout.unknown]
        for batch in self._batches(np.arange(count)):
            solved = self._dense(rows[batch])
            self.apply(solved)
            measured[:, batch] = own @ solved
        if self.control is not None:
            for block in np.unique(self.model.blocks.columns.labels[rows.indices]):
                loadings = rows.multiply(self.model.blocks.columns.labels == block) @ self.control.spread
                control += loadings @ loadings.T
        return (measured + measured.T) / 2, control

    def influence(self, row: Sparse) -> Array:
        """The derivative of one function by the value of each observation, exact ones included."""
        solved = self._dense(row)
        multipliers = self.apply(solved)[:, 0]
        weights, exact = self.system.weights, self.model.constraints
        influence = weights.weigh(self.system.design @ self.model.layout.padded(solved[:, 0]))
        influence[exact] = -multipliers / weights.sigma[exact]
        return influence

    def _loadings(self, row: Sparse) -> Array:
        assert self.control is not None
        return self.model.blocks.columns.take(row.indices).gram(self.control.spread[row.indices], row.data[:, None])

    def _dense(self, rows: Sparse) -> Array:
        return np.asarray(rows[:, self.model.layout.unknown].T.toarray(order="C"))

    def _batches(self, rows: Array) -> list[Array]:
        size = max(1, int(_SOLVE_BYTES / (8 * self.model.layout.unknowns)))
        return [rows[first : first + size] for first in range(0, len(rows), size)]

    @cached_property
    def control(self) -> ControlErrors | None:
        if not len(self.model.considered):
            return None
        with stage("control errors"):
            return self._propagate_control()

    def _propagate_control(self) -> ControlErrors:
        """Adjust each column of the control's Cholesky factor as if it were an error in the control."""
        model, system = self.model, self.system
        tables, count = model.tables, len(model.considered)
        data = tables.observations.take(model.considered)
        slot = model.control_slots
        correlations = tables.correlations.among(model.considered, len(tables.observations))
        errors = scale_rows(correlation_root(correlations, count), data.sigma) @ packing(slot, slot.max() + 1)

        coordinate = IS_COORDINATE[data.kind]
        columns = model.layout.column[data.start[coordinate], data.kind[coordinate] - Kind.X]
        shifts = _placing(columns, model.layout.size) @ errors[coordinate]
        own_rows = np.searchsorted(model.numbers, model.considered[~coordinate])
        changes = _placing(own_rows, len(model.rows)) @ errors[~coordinate] - system.design @ shifts
        changes = system.weights.whiten_rows(changes.tocsr())
        touched = np.union1d(np.flatnonzero(np.diff(changes.indptr)), model.constraints)
        design, changes = system.weights.whitener(touched) @ system.design, changes[touched]

        spread = np.zeros((model.layout.size, errors.shape[1]))
        right = (design.T @ changes).tocoo()
        spread[right.row, right.col] = right.data
        solved, changes = spread[model.layout.unknown], changes.toarray()
        spread[model.layout.held] = 0.0
        system.factor.solve_in_place(solved, right.row[right.row < model.layout.unknowns])
        exact = np.searchsorted(touched, model.constraints)
        multipliers = system.constrain(solved, changes[exact])
        # The residuals E are orthogonal to the design matrix, so EᵀE needs only the rows that changed.
        opposed = changes - design @ spread
        opposed[exact] = multipliers
        strain = Blocks(model.blocks.rows.labels[touched], model.blocks.count).gram(changes, opposed)
        self._project(solved)
        spread[columns] = errors[coordinate].toarray()
        return ControlErrors(spread, strain)


def _placing(places: Array, size: int) -> Sparse:
    return csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape=(size, len(places)))
