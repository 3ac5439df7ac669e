"""Assemble the normal equations, and factorise them in a way that can be trusted.

A Cholesky factor is tried first, and its error is measured. If it has lost too many digits, the geometry is tested for
a rank defect. If there is none, the network is only weak, and the factor is computed again by QR.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import vstack

from setka.engine.model.model import Model
from setka.engine.model.weights import Weights, scale_rows
from setka.engine.solve.constraints import Correction, Substitution
from setka.engine.solve.rank import require_rank
from setka.engine.solve.structure import Structure, analysed
from setka.engine.stages import stage
from setka.linalg.availability import cholmod_advice
from setka.linalg.factor import Factor
from setka.linalg.memory import require_memory
from setka.linalg.pattern import Pattern
from setka.linalg.solvers import Analysis
from setka.linalg.sparse_qr import orthogonal_factor
from setka.linalg.vectors import fixed_noise, transposed_times
from setka.options.adjusting import Options
from setka.support.arrays import Array, Floats, Indices, Sparse
from setka.support.errors import TooLargeError

# Limits on the relative error of a Cholesky factor's worst mode, which is that of the worst variance.
# Cholesky often succeeds on a singular matrix, with pivots of round-off size; the error is then about 1.
_DOUBTFUL_ERROR = 1e-6
_USELESS_ERROR = 1e-2
_EPSILON = float(np.finfo(float).eps)
_HELD_BY_CURVATURE = 1e-6  # a pivot this small may be that of a hinge, which only the Earth's shape resists
_LONE_CONSTRAINT_SIGMA = 1e-3  # m; the weight of a constraint whose points have no measurement


@dataclass(frozen=True)
class System:
    """The factored normal equations at one set of coordinates."""

    model: Model
    xyz: Floats
    design: Sparse
    weights: Weights
    analysis: Analysis
    factor: Factor
    constraints: Correction | Substitution | None
    sparse_control: bool
    datum_rows: Sparse | None  # the whitened minimal constraints, which remove the datum defect
    weak_points: Indices  # points with a small pivot
    cholesky_error: float  # relative, in the worst variance
    orthogonal: bool  # True if the factor comes from QR, and so is free of that error

    @property
    def pattern(self) -> Pattern:
        return self.analysis.pattern

    @property
    def solver_name(self) -> str:
        return self.analysis.description

    @property
    def precise(self) -> bool:
        """Whether the factor is good enough for covariances."""
        return self.orthogonal or self.cholesky_error <= _DOUBTFUL_ERROR

    def solve(self, right: Floats, targets: Floats | float = 0.0, filled: Indices | None = None) -> Floats:
        """Overwrite the columns of `right` with the solutions that satisfy the constraints C·x = targets.

        Returns the constraints' Lagrange multipliers. `filled` may list the rows of `right` that are not zero.
        """

        def solve(columns: Floats) -> None:
            if columns.shape[1] == 1:
                columns[:, 0] = self.factor.solve(columns[:, 0])
            else:
                self.factor.solve_in_place(columns, None if isinstance(self.constraints, Substitution) else filled)

        if self.constraints:
            return self.constraints.solve(solve, right, targets)
        solve(right)
        return np.zeros((0, right.shape[1]))

    def step(self, design: Sparse, misclosure: Floats) -> Floats:
        """The corrections to the unknowns for these misclosures. `design` may be newer than the factor."""
        with stage("solve"):
            step = transposed_times(design, self.weights.weigh(misclosure))[self.model.layout.unknown]
            exact = self.model.constraints
            self.solve(step[:, None], (misclosure[exact] / self.weights.sigma[exact])[:, None])
        return np.asarray(step)

    @property
    def factored_design(self) -> Sparse:
        """The design matrix whose normal matrix was factored, apart from the minimal constraints."""
        return self.constraints.design(self.design) if isinstance(self.constraints, Substitution) else self.design


class Normal:
    """The pattern of the normal matrix and its symbolic analysis, which are made once for all iterations."""

    def __init__(self, model: Model, xyz: Floats, design: Sparse, options: Options, defect: int) -> None:
        with stage("pattern"):
            self.structure, self.pattern = Structure.with_pattern(model, design)
        self.solver = analysed(model, self.pattern, xyz, options.solver)
        job = f"adjusting {model.layout.unknowns:,} unknowns"
        try:
            require_memory(self._bytes_needed(model, design, defect), job, options.memory_limit)
        except TooLargeError as error:
            if self.solver.name == "CHOLMOD":
                raise
            raise TooLargeError(
                f"{error}. That is with SuperLU, which needs several times more; {cholmod_advice()}"
            ) from None

    def _bytes_needed(self, model: Model, design: Sparse, defect: int) -> float:
        """An estimate of the adjustment's peak memory, from the sizes of the factor and of the other large arrays."""
        copies = 1 if self.solver.name == "CHOLMOD" else 6  # SuperLU keeps L and U, and hands out copies
        doubled = 2 if self.structure.sparse_control else 1
        return 8 * float(
            doubled * (copies * self.solver.entries + 6 * float(self.solver.shape.heights.max()) ** 2)
            + doubled * (5 * len(self.pattern.indices) + 3 * design.nnz)
            + model.layout.size * (4 * defect + self.structure.dense_columns)
            + 12 * len(model.observations)
        )

    def factorise(
        self,
        model: Model,
        xyz: Floats,
        design: Sparse,
        weights: Weights,
        minimal_constraints: Indices,
        known_error: float | None,
        final: bool,
    ) -> System:
        """Assemble and factorise N at these coordinates. Raises `Undetermined` if the geometry is singular.

        `known_error` is the Cholesky error at coordinates nearby, which then need not be measured again. Unless the
        factor is `final`, two good digits are enough, because the iteration makes up for the rest.
        """
        with stage("assemble"):
            weights = _with_constraint_weights(model, design, weights)
            rows, substitution = self._rows(model, design, weights)
            values = self.pattern.gram(rows.measured, weights=rows.weights)
            scale = point_diagonal(model, values[self.pattern.diagonal])
            if len(minimal_constraints):
                datum_rows = scale_rows(model.layout.selector(minimal_constraints), np.sqrt(scale[minimal_constraints]))
                rows = rows._replace(datum_rows=substitution.reduced(datum_rows) if substitution else datum_rows)
                self.pattern.gram(rows.datum_rows, values)
        acceptable_error = _DOUBTFUL_ERROR if final else _USELESS_ERROR
        error = known_error or 0.0
        with stage("factor"):
            factor = self.solver.factorise(values) if error <= acceptable_error else None
            del values
        with stage("check"):
            tried = error <= acceptable_error
            rests_on_curvature = False
            if tried and factor is None:
                error = 1.0
            elif factor is not None:
                smallest = max(float((factor.pivots / scale).min()), _EPSILON)
                error = max(
                    _factor_error(model, factor, rows, scale) if known_error is None else known_error,
                    _EPSILON / smallest,
                )
                rests_on_curvature = (
                    model.geometry.has_curved_derivatives and known_error is None and smallest < _HELD_BY_CURVATURE
                )
            if tried and (error > _USELESS_ERROR or rests_on_curvature):
                geometric = model.flat_design(xyz, design) if model.geometry.has_curved_derivatives else design
                require_rank(
                    model, self.solver, xyz, geometric, minimal_constraints, may_overwrite=error > _USELESS_ERROR
                )
        if factor is None or error > acceptable_error:
            with stage("orthogonal factor"):
                factor = orthogonal_factor(rows.whitened()[:, model.layout.unknown], self.solver)[0]
        weak_points = np.flatnonzero(model.layout.by_point(factor.pivots < 1e-3 * scale).any(axis=1))
        with stage("solve"):
            exact = substitution or (Correction.of(model, design, weights, factor) if len(model.constraints) else None)
        return System(
            model=model,
            xyz=xyz,
            design=design,
            weights=weights,
            analysis=self.solver,
            factor=factor,
            constraints=exact,
            sparse_control=self.structure.sparse_control,
            datum_rows=rows.datum_rows,
            weak_points=weak_points,
            cholesky_error=error,
            orthogonal=error > acceptable_error,
        )

    def _rows(self, model: Model, design: Sparse, weights: Weights) -> tuple["_WhitenedRows", Substitution | None]:
        """The rows to form N from, and the substitution of the constraints if they are substituted."""
        if self.structure.coupled is None and weights.decorrelate is None:  # The design matrix need not be copied.
            return _WhitenedRows(design, weights.sigma**-2.0), None
        whitened = weights.whiten_rows(design)
        substitution = None
        if self.structure.coupled:
            diagonal: Array = np.bincount(whitened.indices, whitened.data**2, model.layout.size)[model.layout.unknown]
            substitution = Substitution.of(model, self.structure.coupled, whitened, point_diagonal(model, diagonal))
            whitened = substitution.design(whitened)
        return _WhitenedRows(whitened, np.ones(whitened.shape[0])), substitution


class _WhitenedRows(NamedTuple):
    """Uncorrelated rows with their weights, whose normal matrix is the one to factorise."""

    measured: Sparse
    weights: Floats
    datum_rows: Sparse | None = None

    def whitened(self) -> Sparse:
        rows = scale_rows(self.measured, np.sqrt(self.weights))
        return rows if self.datum_rows is None else vstack([rows, self.datum_rows], format="csr")

    def normal_times(self, vector: Floats) -> Floats:
        """The product N·vector, computed through the rows."""
        product = transposed_times(self.measured, self.weights * (self.measured @ vector))
        return (
            product
            if self.datum_rows is None
            else product + transposed_times(self.datum_rows, self.datum_rows @ vector)
        )


def point_diagonal(model: Model, diagonal: Floats) -> Floats:
    """The diagonal of N, summed over each point's axes. Against that, an axis with nothing but round-off stands out."""
    coordinates = model.layout.unknown_coordinates
    point = model.layout.point[coordinates]
    summed = diagonal.copy()
    summed[coordinates] = np.bincount(point, diagonal[coordinates])[point]
    return np.where(summed > 0, summed, 1.0)


def _with_constraint_weights(model: Model, design: Sparse, weights: Weights) -> Weights:
    """Give each constraint a sigma that makes it as stiff as the measurements around it."""
    exact = model.constraints
    if not len(exact):
        return weights
    sigma = weights.sigma.copy()
    sigma[exact] = np.inf
    diagonal = np.bincount(design.indices, scale_rows(design, 1 / sigma).data ** 2, model.layout.size)
    rows = design[exact]
    stiffness = np.maximum.reduceat(diagonal[rows.indices], rows.indptr[:-1])
    stiffness[stiffness == 0] = _LONE_CONSTRAINT_SIGMA**-2
    sigma[exact] = np.sqrt(np.add.reduceat(rows.data**2, rows.indptr[:-1]) / stiffness)
    return replace(weights, sigma=sigma)


def _factor_error(model: Model, factor: Factor, rows: _WhitenedRows, scale: Floats) -> float:
    """The largest relative error of the factor, by power iteration on I - (L·Lᵀ)⁻¹·AᵀA.

    Going through A never forms the sums that lost the digits. A singular matrix gives 1.
    """
    unit_scale = np.sqrt(scale)
    error = fixed_noise(model.layout.unknowns) / unit_scale
    ratio = 0.0
    for _ in range(2):
        product = rows.normal_times(model.layout.padded(error))[model.layout.unknown]
        before = np.sum((error * unit_scale) ** 2)
        error = error - factor.solve(product)
        ratio = float(np.sqrt(np.sum((error * unit_scale) ** 2) / before))
        # A random start holds about 1/√n of the worst mode, so this much rules out a doubtful one.
        if ratio * np.sqrt(model.layout.unknowns) < 0.01 * _DOUBTFUL_ERROR:
            break
    return min(ratio, 1.0) if np.isfinite(ratio) else 1.0
