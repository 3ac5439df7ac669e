"""The normal equations: assembly, a factor that can be trusted, and exact constraints on top of it.

A constraint row enters N with an ordinary weight, which keeps N regular and does not change the
constrained solution. A low-rank correction then makes it hold exactly.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from setka._arrays import Array, Sparse, rank_within
from setka.engine.model.model import Model
from setka.engine.model.weights import Weights, scale_rows
from setka.engine.options import Options
from setka.engine.solve.datum import unit_rows
from setka.engine.stages import stage
from setka.linalg.dissection import dissection_order
from setka.linalg.factor import Factor
from setka.linalg.memory import require_memory
from setka.linalg.orthogonal import orthogonal_factor
from setka.linalg.pattern import Pattern
from setka.linalg.solvers import Analysis

# Limits on the relative error of a Cholesky factor's worst mode, which is that of the worst variance.
# Cholesky often succeeds on a singular matrix, with pivots of round-off size; the error is then about 1.
_DOUBTFUL_ERROR, _USELESS_ERROR = 1e-6, 1e-2
# QR of unit rows leaves 1e-13 or so for a dependent column; a chain of 100,000 figures leaves 3e-8.
_DEPENDENT = 1e-9
_HELD_BY_CURVATURE = 1e-6  # a pivot this small may be that of a hinge, which only the Earth's shape resists
_WORTH_DISSECTING, _FEW_BLOCKS = 15_000, 4  # a stack of networks lies all in one place
_REPEATED_CONSTRAINT = 1e-11
_LONE_CONSTRAINT_SIGMA = 1e-3  # m; the weight of a constraint whose points have no measurement


class Undetermined(Exception):
    """`motion` moves unknowns without changing any observation."""

    def __init__(self, motion: Array, xyz: Array) -> None:
        self.motion, self.xyz = motion, xyz


class RepeatedConstraints(Exception):
    """These exact rows follow from the other held data."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows


@dataclass(frozen=True)
class Constraints:
    rows: Sparse  # C, whitened, over the unknowns
    block: Array
    slot: Array  # the column of `reach` that each row uses within its block
    reach: Array  # U = Z·Cᵀ·L⁻ᵀ, so that the constrained inverse is Z - U·Uᵀ
    inverse_root: Array  # L⁻¹ for each block, where L·Lᵀ = C·Z·Cᵀ


@dataclass(frozen=True)
class System:
    """The factored equations at one set of coordinates."""

    model: Model
    xyz: Array
    design: Sparse
    weights: Weights
    analysis: Analysis
    factor: Factor
    constraints: Constraints | None
    weak: Array  # points with a small pivot
    cholesky_error: float  # relative, in the worst variance
    orthogonal: bool  # the factor is from QR, and free of that error

    @property
    def pattern(self) -> Pattern:
        return self.analysis.pattern

    @property
    def precise(self) -> bool:
        return self.orthogonal or self.cholesky_error <= _DOUBTFUL_ERROR

    def constrain(self, solved: Array, targets: Array | float) -> Array:
        """Turn Z·b, in place, into the solution with C·x = targets. Returns the multipliers."""
        held = self.constraints
        if held is None:
            return np.zeros((0, solved.shape[1]))
        gap = np.zeros((*held.inverse_root.shape[:2], solved.shape[1]))
        gap[held.block, held.slot] = targets - held.rows @ solved
        amounts = held.inverse_root @ gap
        solved += self.model.blocks.unknowns.apply(held.reach, amounts)
        return np.asarray((held.inverse_root.transpose(0, 2, 1) @ amounts)[held.block, held.slot])

    def step(self, design: Sparse, misclosure: Array) -> Array:
        """The correction for these misclosures. `design` may be newer than the factor."""
        with stage("solve"):
            step = self.factor.solve((design.T @ self.weights.weigh(misclosure))[self.model.layout.unknown])
            exact = self.model.constraints
            self.constrain(step[:, None], (misclosure[exact] / self.weights.sigma[exact])[:, None])
        return step


class Normal:
    """The pattern and its symbolic analysis, made once for all iterations."""

    def __init__(self, model: Model, xyz: Array, design: Sparse, options: Options, low_rank: int) -> None:
        with stage("pattern"):
            self.pattern = Pattern.of_cliques(model.cliques(design), model.layout.unknowns)
        with stage("analyse"):
            dense = len(model.parameters.extra)
            self.solver = Analysis(self.pattern, options.solver, self._dissection(model, xyz), dense)
        job = f"adjusting {model.layout.unknowns:,} unknowns"
        require_memory(self._bytes_needed(model, design, low_rank), job, options.memory_limit)

    def _dissection(self, model: Model, xyz: Array) -> Array | None:
        if model.layout.unknowns < _WORTH_DISSECTING or model.blocks.count > _FEW_BLOCKS:
            return None
        point = model.layout.point[model.layout.unknown]
        point[model.layout.parameter_column] = model.parameter_points
        sparse = len(point) - len(model.parameters.extra)  # an extra unknown has no place, and goes last
        order = dissection_order(self.pattern.leading(sparse), xyz[point[:sparse], :2])
        return None if order is None else np.append(order, np.arange(sparse, len(point), dtype=order.dtype))

    def _bytes_needed(self, model: Model, design: Sparse, low_rank: int) -> float:
        shape = self.solver.shape
        copies = 1 if self.solver.name == "CHOLMOD" else 6  # SuperLU keeps L and U, and hands out copies
        fronts = 6 * float(shape.heights.max()) ** 2
        columns = model.layout.size * (
            low_rank + 2 * rank_within(model.blocks.rows.labels[model.constraints]).max(initial=0)
        )
        return 8 * float(
            copies * float(shape.value_ptr[-1])
            + fronts
            + columns
            + 5 * len(self.pattern.indices)
            + 3 * design.nnz
            + 12 * len(model.rows)
        )

    def factorise(
        self, model: Model, xyz: Array, design: Sparse, weights: Weights, pins: Array, like: System | None, final: bool
    ) -> System:
        """`like` is the system at coordinates nearby, whose conditioning need not be measured again.

        Unless the factor is `final`, two good digits are enough: the iteration makes up for the rest.
        """
        with stage("assemble"):
            weights = _with_constraint_weights(model, design, weights)
            rows = weights.whiten_rows(design)
            values = self.pattern.gram(rows)
            scale = point_diagonal(model, values[self.pattern.diagonal])
            values[self.pattern.diagonal[pins]] += scale[pins]
        enough, error = _DOUBTFUL_ERROR if final else _USELESS_ERROR, like.cholesky_error if like else 0.0
        with stage("factor"):
            factor = self.solver.factorise(values) if error <= enough else None
        with stage("check"):
            tried, feeble = error <= enough, False
            if tried and factor is None:
                error = 1.0
            elif factor is not None:
                smallest = max(float((factor.pivots() / scale).min()), np.finfo(float).eps)
                error = error if like else _factor_error(model, factor, rows, pins, scale)
                error = max(error, np.finfo(float).eps / smallest)
                feeble = model.on_ellipsoid and like is None and smallest < _HELD_BY_CURVATURE
        with stage("orthogonal factor"):
            if tried and (error > _USELESS_ERROR or feeble):
                self._require_rank(model, xyz, model.flat_design(xyz, design) if model.on_ellipsoid else design, pins)
            if factor is None or error > enough:
                pinned = vstack([rows, scale_rows(model.layout.selector(pins), np.sqrt(scale[pins]))], format="csr")
                factor = orthogonal_factor(pinned[:, model.layout.unknown], self.solver.shape)[0]
        weak = np.flatnonzero(model.layout.by_point(factor.pivots() < 1e-3 * scale).any(axis=1))
        with stage("solve"):
            constraints = _constraints(model, rows, factor)
        return System(model, xyz, design, weights, self.solver, factor, constraints, weak, error, error > enough)

    def _require_rank(self, model: Model, xyz: Array, design: Sparse, pins: Array) -> None:
        geometry = vstack([unit_rows(model, design), model.layout.selector(pins)], format="csr")
        extra, sizes = model.layout.parameter_column[model.parameters.extra], np.ones(model.layout.size)
        sizes[extra] = np.sqrt(np.bincount(geometry.indices, geometry.data**2, len(sizes))[extra])
        geometry.data /= np.where(sizes > 0, sizes, 1.0)[geometry.indices]  # so that their units do not matter
        factor, dead = orthogonal_factor(geometry[:, model.layout.unknown], self.solver.shape, _DEPENDENT)
        if len(dead):
            mixture = np.zeros(model.layout.unknowns)
            mixture[dead] = np.random.default_rng(0).uniform(1, 2, len(dead))
            raise Undetermined(factor.solve(mixture, forward=False), xyz)


def point_diagonal(model: Model, diagonal: Array) -> Array:
    """The diagonal summed over each point, so that an axis with nothing but round-off on it shows."""
    coordinates = model.layout.unknown_coordinates
    point, summed = model.layout.point[coordinates], diagonal.copy()
    summed[coordinates] = np.bincount(point, diagonal[coordinates])[point]
    return np.where(summed > 0, summed, 1.0)


def _with_constraint_weights(model: Model, design: Sparse, weights: Weights) -> Weights:
    """Make each constraint as stiff as the measurements around it."""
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


def _factor_error(model: Model, factor: Factor, rows: Sparse, pins: Array, scale: Array) -> float:
    """The largest relative error of the factor, by power iteration on I - (L·Lᵀ)⁻¹·AᵀA.

    Going through A never forms the sums that lost the digits. A singular matrix gives 1.
    """
    size = np.sqrt(scale)
    error = np.random.default_rng(0).standard_normal(model.layout.unknowns) / size
    ratio = 0.0
    for _ in range(2):
        product = (rows.T @ (rows @ model.layout.padded(error)))[model.layout.unknown]
        product[pins] += scale[pins] * error[pins]
        before, error = np.sum((error * size) ** 2), error - factor.solve(product)
        ratio = float(np.sqrt(np.sum((error * size) ** 2) / before))
        # A random start holds about 1/√n of the worst mode, so this much rules out a doubtful one.
        if ratio * np.sqrt(model.layout.unknowns) < 0.01 * _DOUBTFUL_ERROR:
            break
    return min(ratio, 1.0) if np.isfinite(ratio) else 1.0


def _constraints(model: Model, whitened: Sparse, factor: Factor) -> Constraints | None:
    exact = model.constraints
    if not len(exact):
        return None
    rows, block = whitened[exact][:, model.layout.unknown], model.blocks.rows.labels[exact]
    slot = rank_within(block)
    width = int(slot.max()) + 1
    solved = (rows.T @ packing(slot, width)).toarray(order="C")
    factor.solve_in_place(solved)
    products = np.tile(np.eye(width), (model.blocks.count, 1, 1))
    products[block, slot] = rows @ solved
    lower, repeated = _cholesky_skipping(products)
    if repeated.any():
        raise RepeatedConstraints(exact[repeated[block, slot]])
    inverse_root = np.linalg.inv(lower)
    reach = model.blocks.unknowns.apply(solved, inverse_root.transpose(0, 2, 1))
    return Constraints(rows, block, slot, reach, inverse_root)


def packing(slot: Array, width: int) -> Sparse:
    """Sends item i to column slot[i]."""
    return csr_array((np.ones(len(slot)), slot, np.arange(len(slot) + 1)), shape=(len(slot), width))


def _cholesky_skipping(matrices: Array) -> tuple[Array, Array]:
    """Factors of a stack, and which rows depend on earlier ones."""
    lower, repeated = np.zeros_like(matrices), np.zeros(matrices.shape[:2], bool)
    for j in range(matrices.shape[1]):
        column = matrices[:, j:, j] - (lower[:, j:, :j] @ lower[:, j, :j, None])[:, :, 0]
        repeated[:, j] = ~(column[:, 0] > _REPEATED_CONSTRAINT * matrices[:, j, j] + 1e-24)
        lower[:, j:, j] = column / np.sqrt(np.where(repeated[:, j], np.inf, column[:, 0]))[:, None]
    return lower, repeated
