"""Exact constraints C·x = t, such as a fixed azimuth or a fixed distance.

Each constraint also enters N with an ordinary weight. That keeps N regular, and does not change the solution.

A few constraints are imposed by a low-rank correction, which costs a solve and a dense column for each:

    Q = Z - U·Uᵀ,   U = Z·Cᵀ·L⁻ᵀ,   L·Lᵀ = C·Z·Cᵀ

Many constraints are substituted instead, which keeps everything sparse. Constraints that share unknowns are coupled.
Let R be a right inverse of C, computed for each coupled group. Then T = I - R·C turns any step into one that keeps the
constraints. The measured rows A become A·T, so that the matrix to factorise is N̂ = TᵀN·T + CᵀC, and with b = AᵀP·l

    x = T·N̂⁻¹·Tᵀ(b - N·R·t) + R·t,   Q = N̂⁻¹ - R·Rᵀ
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from setka.engine.model.model import Model, pattern_of
from setka.engine.model.weights import Weights, scale_rows
from setka.linalg.blocks import Blocks
from setka.linalg.factor import Factor
from setka.support.arrays import Floats, Indices, Mask, Sparse, rank_in_group
from setka.support.graph import connected_components

_REPEATED = 1e-11  # A constraint whose pivot falls to this share of its diagonal follows from the others.
_LARGEST_COUPLED_GROUP = 64  # unknowns; every observation that touches a group gets an entry for each of them

Solve = Callable[[Floats], None]  # It multiplies columns by the inverse of the factored matrix, in place.


class RepeatedConstraints(Exception):
    """The constraints in these rows follow from the other held data."""

    def __init__(self, rows: Indices) -> None:
        self.rows = rows


@dataclass(frozen=True)
class Correction:
    """Imposes a few constraints by the low-rank correction."""

    rows: Sparse  # C, whitened, over the unknowns
    blocks: Blocks  # of the unknowns
    block: Indices  # of each row
    slot: Indices  # the column of U that each constraint uses within its block
    low_rank: Floats  # U
    inverse_root: Floats  # L⁻¹ for each block

    @classmethod
    def of(cls, model: Model, design: Sparse, weights: Weights, factor: Factor) -> Self:
        exact = model.constraints
        blocks = model.blocks.unknowns
        rows = scale_rows(design[exact], 1 / weights.sigma[exact])[:, model.layout.unknown]
        block = model.blocks.observations.labels[exact]
        slot = rank_in_group(block)
        width = int(slot.max()) + 1
        solved = (rows.T @ scatter_matrix(slot, width)).toarray(order="C")
        factor.solve_in_place(solved)
        products = np.tile(np.eye(width), (blocks.count, 1, 1))
        products[block, slot] = rows @ solved
        lower, repeated = _cholesky_finding_dependent(products)
        if repeated.any():
            raise RepeatedConstraints(exact[repeated[block, slot]])
        inverse_root = np.linalg.inv(lower)
        return cls(rows, blocks, block, slot, blocks.apply(solved, inverse_root.transpose(0, 2, 1)), inverse_root)

    def solve(self, solve: Solve, right: Floats, targets: Floats | float) -> Floats:
        """Overwrite the right-hand sides b with the solutions x. Return the Lagrange multipliers μ of N·x = b + Cᵀμ."""
        solve(right)
        violation = np.zeros((*self.inverse_root.shape[:2], right.shape[1]))
        violation[self.block, self.slot] = targets - self.rows @ right
        amounts = self.inverse_root @ violation
        right += self.blocks.apply(self.low_rank, amounts)
        return np.asarray((self.inverse_root.transpose(0, 2, 1) @ amounts)[self.block, self.slot])

    def bilinear_forms(self, left: Sparse, right: Sparse) -> Floats:
        """What the constraints subtract from left[i]·Z·right[i]ᵀ, for each row i."""
        return self.blocks.bilinear_forms(left, self.low_rank, right, self.low_rank)


@dataclass(frozen=True)
class CoupledConstraints:
    """The groups of constraints that share unknowns."""

    group: Indices  # for each constraint
    columns: Sparse  # (groups, columns): True for the unknowns of each group

    @classmethod
    def of(cls, model: Model, design: Sparse) -> Self | None:
        """Find the groups. Return None if one of them is too large to substitute."""
        count = len(model.constraints)
        entries = pattern_of(design[model.constraints]).tocoo()
        is_unknown = entries.col < model.layout.unknowns
        row = entries.row[is_unknown]
        column = entries.col[is_unknown]
        group = np.unique(
            connected_components(count + model.layout.size, row, count + column)[:count], return_inverse=True
        )[1]
        columns = csr_array((np.ones(len(row), bool), (group[row], column)), (group.max() + 1, model.layout.size))
        return cls(group, columns) if np.diff(columns.indptr).max() <= _LARGEST_COUPLED_GROUP else None

    def widened(self, cliques: Sparse) -> Sparse:
        """Add to the cliques what substitution fills in: a clique that touches a group gets all its columns."""
        touches = cliques @ self.columns.T
        touching = np.flatnonzero(np.diff(touches.indptr))
        return vstack([cliques, cliques[touching] + touches[touching] @ self.columns], format="csr")


@dataclass(frozen=True)
class Substitution:
    """Imposes many constraints by substitution. Its matrices run over all columns, and are zero in the held ones."""

    exact: Indices
    rows: Sparse  # C, whitened
    right_inverse: Sparse  # Rᵀ
    normal_times_inverse: Sparse  # (N·R)ᵀ

    @classmethod
    def of(cls, model: Model, coupled: CoupledConstraints, whitened: Sparse, stiffness: Floats) -> Self:
        """R = D⁻¹Cᵀ(C·D⁻¹Cᵀ)⁻¹, where D is the `stiffness` of each unknown, so that units do not matter."""
        exact = model.constraints
        layout = model.layout
        rows = whitened[exact].multiply(layout.padded(np.ones(layout.unknowns))).tocsr()
        flexible_rows = rows.multiply(layout.padded(1 / stiffness)).tocsr()
        right_inverse = _inverse_by_groups((rows @ flexible_rows.T).tocoo(), coupled.group, exact) @ flexible_rows
        return cls(exact, rows, right_inverse, ((whitened @ right_inverse.T).T @ whitened).tocsr())

    def reduced(self, rows: Sparse) -> Sparse:
        """The product rows·T."""
        return rows - (rows @ self.right_inverse.T) @ self.rows

    def design(self, design: Sparse) -> Sparse:
        """The design matrix with A·T for its measured rows. The constraints' rows stay as they are."""
        measured = np.ones(design.shape[0])
        measured[self.exact] = 0.0
        return design - scale_rows(design @ self.right_inverse.T, measured) @ self.rows

    def solve(self, solve: Solve, right: Floats, targets: Floats | float) -> Floats:
        """The same as `Correction.solve`."""
        rows, right_inverse, normal_times_inverse = (
            matrix[:, : len(right)] for matrix in (self.rows, self.right_inverse, self.normal_times_inverse)
        )
        targets = np.broadcast_to(targets, (len(self.exact), right.shape[1]))
        direct = right_inverse @ right
        right -= normal_times_inverse.T @ targets
        right -= rows.T @ (right_inverse @ right)
        solve(right)
        right += right_inverse.T @ (targets - rows @ right)
        return np.asarray(normal_times_inverse @ right - direct)

    def bilinear_forms(self, left: Sparse, right: Sparse) -> Floats:
        """What the constraints subtract from left[i]·N̂⁻¹·right[i]ᵀ, for each row i."""
        moved = left @ self.right_inverse.T
        return row_products(moved, moved if left is right else right @ self.right_inverse.T)


def row_products(left: Sparse, right: Sparse) -> Floats:
    """The scalar product of each row of `left` with the same row of `right`."""
    return np.asarray(left.multiply(right).sum(axis=1))


def scatter_matrix(slot: Indices, width: int) -> Sparse:
    """A matrix of `width` columns whose row i has a 1 in the column slot[i]."""
    return csr_array((np.ones(len(slot)), slot, np.arange(len(slot) + 1)), shape=(len(slot), width))


def _inverse_by_groups(products: Sparse, group: Indices, exact: Indices) -> Sparse:
    """Invert a matrix that is block-diagonal by `group`. Blocks of equal size are inverted as one stack.

    Raises `RepeatedConstraints` if a block is singular.
    """
    size = np.bincount(group)[group]
    slot = rank_in_group(group)
    by_group = np.argsort(group, kind="stable")
    entries = []
    repeated = []
    for count in np.unique(size):
        members = by_group[size[by_group] == count].reshape(-1, count)
        in_stack = size[products.row] == count
        stack = np.zeros((len(members), count, count))
        row = products.row[in_stack]
        column = products.col[in_stack]
        stack[np.searchsorted(group[members[:, 0]], group[row]), slot[row], slot[column]] = products.data[in_stack]
        dependent = _cholesky_finding_dependent(stack)[1]
        repeated.append(members[dependent])
        if not dependent.any():
            entries.append((np.linalg.inv(stack).ravel(), members.repeat(count), np.tile(members, count).ravel()))
    if len(rows := np.sort(np.concatenate(repeated))):
        raise RepeatedConstraints(exact[rows])
    values, *positions = map(np.concatenate, zip(*entries, strict=True))
    return csr_array((values, tuple(positions)), products.shape)


def _cholesky_finding_dependent(matrices: Floats) -> tuple[Floats, Mask]:
    """The Cholesky factors of a stack of matrices, and a mask of the rows that depend on earlier ones and are
    skipped.
    """
    lower = np.zeros_like(matrices)
    repeated = np.zeros(matrices.shape[:2], bool)
    for j in range(matrices.shape[1]):
        column = matrices[:, j:, j] - (lower[:, j:, :j] @ lower[:, j, :j, None])[:, :, 0]
        repeated[:, j] = ~(column[:, 0] > _REPEATED * matrices[:, j, j] + 1e-24)
        lower[:, j:, j] = column / np.sqrt(np.where(repeated[:, j], np.inf, column[:, 0]))[:, None]
    return lower, repeated
