"""Propagate the errors of held control at a cost that does not depend on how much control there is.

Let the control's independent errors (see `control`) shift the columns directly by F and change the misclosures by D.
They then add G = AᵀP·D to the right-hand side of the normal equations. All three matrices are sparse. The sensitivity
matrix is V = Z·G + F, and for two functions a and b

    a·V·Vᵀ·bᵀ = a·Z·(G·Gᵀ)·Z·bᵀ + a·Z·G·(b·F)ᵀ + b·Z·G·(a·F)ᵀ + (a·F)·(b·F)ᵀ

The first term is a sandwich product (see `linalg.sandwich`). The next two need Z only where G·Gᵀ has entries. The terms
cancel where the control is far worse than the measurements, so a few samples are checked against solves.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from setka.engine.model.model import pattern_of
from setka.engine.model.weights import scale_rows
from setka.engine.solve.constraints import Substitution, row_products
from setka.engine.solve.control import DenseControl, control_error_effects
from setka.engine.solve.datum import STransformation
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
from setka.support.arrays import Floats, Indices, Sparse, batches
from setka.support.errors import TooLargeError

_TRUSTED = 2e-7  # the largest relative error of a sample; other variances may be a few times worse
_SAMPLES = 2  # of each sort
_SHARE_OF_EXPECTED = 0.01


class SparseControl:
    """`ControlErrors` without a dense V. If its samples show lost digits, it falls back to `DenseControl`."""

    def __init__(self, system: System, options: Options, s_transformation: STransformation) -> None:
        self._system = system
        self._model = system.model
        self._options = options
        self._s_transformation = s_transformation
        self._shifts, self._changes = control_error_effects(system, np.arange(len(self._model.considered)))
        if isinstance(constraints := system.constraints, Substitution):
            # The constraints shift their unknowns directly, and only the effect of that on the measurements is
            # adjusted.
            direct_shifts = constraints.right_inverse.T @ scale_rows(
                self._changes[constraints.exact], 1 / system.weights.sigma[constraints.exact]
            )
            measured = ~np.isin(np.arange(len(self._model.observations)), constraints.exact)
            self._shifts = (self._shifts + direct_shifts).tocsr()
            self._changes = scale_rows((self._changes - system.design @ direct_shifts).tocsr(), measured * 1.0)
            self._changes.eliminate_zeros()
        loads = system.weights.weigh_rows(self._changes).T.tocsr() @ system.design
        self._loads = (constraints.reduced(loads) if isinstance(constraints, Substitution) else loads)[
            :, self._model.layout.unknown
        ]

    @cached_property
    def _inverse_and_sandwich(self) -> tuple[Floats, Floats]:
        system = self._system
        with stage("control errors"):
            return inverse_and_sandwich(system.factor, system.analysis.traversal, system.pattern.gram(self._loads))

    @property
    def inverse(self) -> Floats:
        """The values of Z on the pattern, which come with the sandwich product at no extra cost."""
        return self._inverse_and_sandwich[0]

    def bilinear_forms(self, left: Sparse, right: Sparse) -> Floats:
        if self._fallback:
            return self._fallback.bilinear_forms(left, right)
        forms = self._selected_forms(left, right)
        if self._s_transformation.null_space.size:
            forms -= self._s_transformation.bilinear_forms(left, right, self._datum_term)
        for rows in batches(np.flatnonzero(np.isnan(forms)), self._model.layout.size):
            forms[rows] = np.einsum("ij,ij->j", self._in_datum(left[rows]), self._in_datum(right[rows]))
        return forms

    def _selected_forms(self, left: Sparse, right: Sparse) -> Floats:
        """The formula above for each pair of rows, or NaN where it needs an entry outside the pattern."""
        pattern = self._system.pattern
        inverse, sandwich = self._inverse_and_sandwich
        of_left = left @ self._shifts
        of_right = of_left if left is right else right @ self._shifts
        cross = pattern.bilinear_forms(inverse, left, of_right @ self._loads)
        cross += cross if left is right else pattern.bilinear_forms(inverse, right, of_left @ self._loads)
        return np.asarray(pattern.bilinear_forms(sandwich, left, right) + cross + row_products(of_left, of_right))

    def matrix(self, rows: Sparse) -> Floats:
        parts = batches(np.arange(rows.shape[0]), self._model.layout.size)
        loadings = np.hstack([np.zeros((self._shifts.shape[1], 0)), *(self._in_datum(rows[batch]) for batch in parts)])
        return np.asarray(loadings.T @ loadings)

    def _loadings(self, columns: Floats) -> Floats:
        """The product Vᵀ·columns, computed by solves."""
        solved = columns[self._model.layout.unknown].copy()
        self._system.factor.solve_in_place(solved)
        return np.asarray(self._loads @ solved + self._shifts.T @ columns)

    def _in_datum(self, rows: Sparse) -> Floats:
        """The product (rows·S·V)ᵀ, where S is the S-transformation."""
        columns = rows.T.toarray(order="C")
        self._s_transformation.apply(columns, transposed=True)
        return self._loadings(columns)

    @cached_property
    def _datum_term(self) -> Floats:
        held_rows = (0, self._model.layout.size - self._model.layout.unknowns), (0, 0)
        loadings = self._loadings(np.pad(self._s_transformation.conditions, held_rows))
        solved = np.ascontiguousarray(self._loads.T @ loadings)
        self._system.factor.solve_in_place(solved)
        return self._s_transformation.term(np.pad(solved, held_rows) + self._shifts @ loadings)

    @cached_property
    def _sampled_error(self) -> float:
        """The largest relative error of some variances, compared with solves.

        The samples are random unknowns, the unknowns that the control moves most, and the observations where most
        cancels.
        """
        system = self._system
        layout = self._model.layout
        inverse, sandwich = self._inverse_and_sandwich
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
            return DenseControl.of(self._system, self._s_transformation)

    @cached_property
    def _fallback(self) -> DenseControl | None:
        """The dense computation, if this one has lost digits and the dense one fits in memory."""
        try:
            return None if self._sampled_error <= _TRUSTED else self._dense
        except TooLargeError:
            return None

    @property
    def relative_error(self) -> float:
        return 0.0 if self._sampled_error <= _TRUSTED or self._fallback else self._sampled_error

    @property
    def sensitivity(self) -> Floats:
        return self._dense.sensitivity

    def net_of_control(self, residual: Floats) -> tuple[Floats, Floats]:
        weights = self._system.weights
        blocks = self._model.blocks
        count = len(self._model.considered)
        with stage("control errors"):
            rows, _, factor = self._with_weighted_control()
            step = np.zeros(rows.shape[1])
            for _ in range(2):  # The second step mends the round-off of the first.
                gradient = rows.T @ weights.weigh(residual + rows @ step)
                gradient[:count] += step[:count]
                step -= factor.solve(gradient)
            net_residual = residual + rows @ step
        squares = np.bincount(blocks.observations.labels, weights.whiten(net_residual) ** 2, blocks.count)
        return net_residual, squares + np.asarray(
            np.bincount(self._model.control_blocks, step[:count] ** 2, blocks.count), float
        )

    def redundancy_net_of_control(self, redundancy: Floats) -> Floats:
        with stage("control errors"):
            rows, analysis, factor = self._with_weighted_control()
            inverse = selected_inverse(factor, analysis.traversal)
            return np.asarray(1 - analysis.pattern.bilinear_forms(inverse, rows, self._system.weights.weigh_rows(rows)))

    def _with_weighted_control(self) -> tuple[Sparse, Analysis, Factor]:
        """The design matrix, analysis and factor of the adjustment in which the control is weighted.

        The size of each of the control's errors is a further unknown there, with the prior 0 ± 1. The result is too
        large to keep.
        """
        system = self._system
        model = self._model
        count = len(self._model.considered)
        rows = hstack([-self._changes, system.factored_design[:, model.layout.unknown]], format="csr")
        pattern = Pattern.of_cliques(model.by_correlated_group(pattern_of(rows)), rows.shape[1])
        points = model.tables.observations.start[model.considered]
        analysis = analysed(model, pattern, system.xyz, self._options.solver, points)
        white = [system.weights.whiten_rows(rows), eye_array(count, pattern.size, format="csr")]
        if (datum_rows := system.datum_rows) is not None:
            white.append(
                csr_array(
                    (datum_rows.data, datum_rows.indices + count, datum_rows.indptr),
                    (datum_rows.shape[0], pattern.size),
                )
            )
        whole = vstack(white, format="csr")
        if system.orthogonal or (factor := analysis.factorise(pattern.gram(whole))) is None:
            factor = orthogonal_factor(whole, analysis)[0]
        return rows, analysis, factor


def _largest(values: Floats) -> Indices:
    return np.argpartition(values, -min(_SAMPLES, len(values)))[-_SAMPLES:]
