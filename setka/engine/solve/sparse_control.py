"""The errors of held control at a cost that does not depend on how much there is.

Let the unit errors shift the columns directly by F, change the misclosures by D, and so load the normal
equations with G = AᵀP·D. All three are sparse. With Z = N⁻¹ the spread is V = Z·G + F, and for rows a and b

    a·V·Vᵀ·bᵀ = a·Z·(G·Gᵀ)·Z·bᵀ + a·Z·G·(b·F)ᵀ + b·Z·G·(a·F)ᵀ + (a·F)·(b·F)ᵀ

The first term is the derivative of the selected inverse, and the next two need Z only where G·Gᵀ has entries.
The terms cancel where the control is far worse than the measurements, so some are checked by solves.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from setka.engine.model.model import marks_of
from setka.engine.model.weights import scale_rows
from setka.engine.solve.constraints import Substitution, row_products
from setka.engine.solve.control import DenseControl, unit_errors
from setka.engine.solve.datum import Projector
from setka.engine.solve.normal import System
from setka.engine.solve.structure import analysed
from setka.engine.stages import stage
from setka.linalg.factor import Factor
from setka.linalg.memory import require_memory
from setka.linalg.pattern import Pattern
from setka.linalg.sandwich import inverse_and_sandwich
from setka.linalg.selected_inverse import selected_inverse
from setka.linalg.solvers import Analysis
from setka.linalg.sparse_qr import orthogonal_factor
from setka.options.adjusting import Options
from setka.support.arrays import Array, Floats, Indices, Sparse, batches
from setka.support.errors import TooLargeError

_TRUSTED = 2e-7  # the largest relative error of a sample; other variances may be a few times worse
_SAMPLES = 2  # of each sort
_SHARE_OF_EXPECTED = 0.01


class SparseControl:
    def __init__(self, system: System, options: Options, projector: Projector) -> None:
        self._system = system
        self._model = system.model
        self._options = options
        self._projector = projector
        self._shifts, self._changes = unit_errors(system, np.arange(len(self._model.considered)))
        if isinstance(held := system.constraints, Substitution):
            # The knots give way at once, and only what that does to the measurements is adjusted.
            yielded = held.inverse.T @ scale_rows(self._changes[held.exact], 1 / system.weights.sigma[held.exact])
            measured = ~np.isin(np.arange(len(self._model.rows)), held.exact)
            self._shifts = (self._shifts + yielded).tocsr()
            self._changes = scale_rows((self._changes - system.design @ yielded).tocsr(), measured * 1.0)
            self._changes.eliminate_zeros()
        loads = system.weights.weigh_rows(self._changes).T.tocsr() @ system.design
        self._loads = (held.reduced(loads) if isinstance(held, Substitution) else loads)[:, self._model.layout.unknown]

    @cached_property
    def _selected(self) -> tuple[Floats, Floats]:
        system = self._system
        with stage("control errors"):
            return inverse_and_sandwich(system.factor, system.analysis.traversal, system.pattern.gram(self._loads))

    @property
    def inverse(self) -> Floats:
        """Z on the pattern, which comes with the derivative."""
        return self._selected[0]

    def forms(self, left: Sparse, right: Sparse) -> Floats:
        if self._instead:
            return self._instead.forms(left, right)
        forms = self._selected_forms(left, right)
        if self._projector.null.size:
            forms -= self._projector.forms(left, right, self._datum_term)
        for rows in batches(np.flatnonzero(np.isnan(forms)), self._model.layout.size):
            forms[rows] = np.einsum("ij,ij->j", self._in_datum(left[rows]), self._in_datum(right[rows]))
        return forms

    def _selected_forms(self, left: Sparse, right: Sparse) -> Floats:
        pattern = self._system.pattern
        inverse, sandwich = self._selected
        of_left = left @ self._shifts
        of_right = of_left if left is right else right @ self._shifts
        cross = pattern.bilinear_forms(inverse, left, of_right @ self._loads)
        cross += cross if left is right else pattern.bilinear_forms(inverse, right, of_left @ self._loads)
        return np.asarray(pattern.bilinear_forms(sandwich, left, right) + cross + row_products(of_left, of_right))

    def matrix(self, rows: Sparse) -> Floats:
        parts = batches(np.arange(rows.shape[0]), self._model.layout.size)
        loadings = np.hstack([np.zeros((self._shifts.shape[1], 0)), *(self._in_datum(rows[own]) for own in parts)])
        return np.asarray(loadings.T @ loadings)

    def _loadings(self, columns: Floats) -> Floats:
        """Vᵀ·columns, by solves."""
        solved = columns[self._model.layout.unknown].copy()
        self._system.factor.solve_in_place(solved)
        return np.asarray(self._loads @ solved + self._shifts.T @ columns)

    def _in_datum(self, rows: Sparse) -> Floats:
        """(rows·S·V)ᵀ."""
        columns = rows.T.toarray(order="C")
        self._projector.apply(columns, transposed=True)
        return self._loadings(columns)

    @cached_property
    def _datum_term(self) -> Floats:
        held = (0, self._model.layout.size - self._model.layout.unknowns), (0, 0)
        loadings = self._loadings(np.pad(self._projector.conditions, held))
        solved = np.ascontiguousarray(self._loads.T @ loadings)
        self._system.factor.solve_in_place(solved)
        return self._projector.term(np.pad(solved, held) + self._shifts @ loadings)

    @cached_property
    def _error(self) -> float:
        """Against solves: at random, for the points that control moves most, and the rows where most cancels."""
        system = self._system
        layout = self._model.layout
        inverse, sandwich = self._selected
        with stage("control errors"):
            moved = sandwich[system.pattern.diagonal]
            white = system.weights.whiten_rows(system.design)
            cancelling = white.power(2) @ (layout.padded(np.abs(moved)) + self._shifts.power(2).sum(axis=1))
            random = np.random.default_rng(0).integers(layout.unknowns, size=_SAMPLES)
            points = layout.selector(np.concatenate([random, _largest(moved / inverse[system.pattern.diagonal])]))
            worst_rows = _largest(cancelling)
            rows = vstack([points, white[worst_rows]], format="csr")
            solved = np.sum(self._loadings(rows.T.toarray(order="C")) ** 2, axis=0)
            whole = solved + system.pattern.bilinear_forms(inverse, rows, rows)
            error = np.abs(self._selected_forms(rows, rows) - solved)
            # A sample's round-off can vanish by luck, so a small share of what is to be expected always counts.
            expected = np.finfo(float).eps * cancelling[worst_rows]
            error[-len(worst_rows) :] = np.maximum(error[-len(worst_rows) :], _SHARE_OF_EXPECTED * expected)
            return float(np.max(error / np.maximum(whole, 1e-300)))

    @cached_property
    def _dense(self) -> DenseControl:
        needed = 8.0 * self._model.layout.size * (self._model.control_slots.max() + 1)
        require_memory(needed, "a column for each held datum with errors", self._options.memory_limit)
        with stage("control errors"):
            return DenseControl.of(self._system, self._projector)

    @cached_property
    def _instead(self) -> DenseControl | None:
        try:
            return None if self._error <= _TRUSTED else self._dense
        except TooLargeError:
            return None

    @property
    def doubt(self) -> float:
        return 0.0 if self._error <= _TRUSTED or self._instead else self._error

    @property
    def spread(self) -> Array:
        return self._dense.spread

    def unstrained(self, residual: Floats) -> tuple[Floats, Floats]:
        weights = self._system.weights
        blocks = self._model.blocks
        count = len(self._model.considered)
        with stage("control errors"):
            rows, _, factor = self._weighting_control()
            step = np.zeros(rows.shape[1])
            for _ in range(2):  # the second step mends the round-off of the first
                gradient = rows.T @ weights.weigh(residual + rows @ step)
                gradient[:count] += step[:count]
                step -= factor.solve(gradient)
            unstrained = residual + rows @ step
        squares = np.bincount(blocks.rows.labels, weights.whiten(unstrained) ** 2, blocks.count)
        return unstrained, squares + np.asarray(
            np.bincount(self._model.control_blocks, step[:count] ** 2, blocks.count), float
        )

    def unstrained_redundancy(self, redundancy: Floats) -> Floats:
        with stage("control errors"):
            rows, analysis, factor = self._weighting_control()
            inverse = selected_inverse(factor, analysis.traversal)
            return np.asarray(1 - analysis.pattern.bilinear_forms(inverse, rows, self._system.weights.weigh_rows(rows)))

    def _weighting_control(self) -> tuple[Sparse, Analysis, Factor]:
        """The adjustment with the amount of each unit error as a further unknown, 0 ± 1. It is too large to keep."""
        system = self._system
        model = self._model
        count = len(self._model.considered)
        rows = hstack([-self._changes, system.factored_design[:, model.layout.unknown]], format="csr")
        pattern = Pattern.of_cliques(model.by_correlated_group(marks_of(rows)), rows.shape[1])
        points = model.tables.observations.start[model.considered]
        analysis = analysed(model, pattern, system.xyz, self._options.solver, points)
        white = [system.weights.whiten_rows(rows), eye_array(count, pattern.size, format="csr")]
        if (pinning := system.pinning) is not None:
            white.append(
                csr_array((pinning.data, pinning.indices + count, pinning.indptr), (pinning.shape[0], pattern.size))
            )
        whole = vstack(white, format="csr")
        if system.orthogonal or (factor := analysis.factorise(pattern.gram(whole))) is None:
            factor = orthogonal_factor(whole, analysis)[0]
        return rows, analysis, factor


def _largest(values: Floats) -> Indices:
    return np.argpartition(values, -min(_SAMPLES, len(values)))[-_SAMPLES:]
