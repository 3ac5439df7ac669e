"""Exact rows, C·x = t. Each also enters N with an ordinary weight, which keeps N regular and changes nothing.

A few are imposed by a low-rank correction, at a solve and a dense column each. With Z = N⁻¹:

    Q = Z - U·Uᵀ,   U = Z·Cᵀ·L⁻ᵀ,   L·Lᵀ = C·Z·Cᵀ

Many are substituted, which keeps everything sparse. Rows that share unknowns form a *knot*. With R a right
inverse of C, knot by knot, T = I - R·C moves any step to one that C does not see. The measured rows A
become A·T, so that the matrix factored is N̂ = TᵀN·T + CᵀC, and

    x = T·N̂⁻¹·Tᵀ(b - N·R·t) + R·t,   Q = N̂⁻¹ - R·Rᵀ
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from setka.engine.model.model import Model, marks_of
from setka.engine.model.weights import Weights, scale_rows
from setka.linalg.blocks import Blocks
from setka.linalg.factor import Factor
from setka.support.arrays import Array, Floats, Indices, Mask, Sparse, rank_in_group
from setka.support.graph import connected_components

_REPEATED = 1e-11
_LARGEST_KNOT = 64  # columns; every row that touches a knot gets them all

Solve = Callable[[Array], None]  # multiplies columns by the factor's inverse, in place


class RepeatedConstraints(Exception):
    """These exact rows follow from the other held data."""

    def __init__(self, rows: Indices) -> None:
        self.rows = rows


@dataclass(frozen=True)
class Correction:
    rows: Sparse  # C, whitened, over the unknowns
    blocks: Blocks  # of the unknowns
    block: Indices  # of each row
    slot: Indices  # the column of `reach` that each row uses within its block
    reach: Floats  # U
    inverse_root: Floats  # L⁻¹ for each block

    @classmethod
    def of(cls, model: Model, design: Sparse, weights: Weights, factor: Factor) -> Self:
        exact = model.constraints
        blocks = model.blocks.unknowns
        rows = scale_rows(design[exact], 1 / weights.sigma[exact])[:, model.layout.unknown]
        block = model.blocks.rows.labels[exact]
        slot = rank_in_group(block)
        width = int(slot.max()) + 1
        solved = (rows.T @ packing(slot, width)).toarray(order="C")
        factor.solve_in_place(solved)
        products = np.tile(np.eye(width), (blocks.count, 1, 1))
        products[block, slot] = rows @ solved
        lower, repeated = _cholesky_skipping(products)
        if repeated.any():
            raise RepeatedConstraints(exact[repeated[block, slot]])
        inverse_root = np.linalg.inv(lower)
        return cls(rows, blocks, block, slot, blocks.apply(solved, inverse_root.transpose(0, 2, 1)), inverse_root)

    def solve(self, solve: Solve, right: Floats, targets: Floats | float) -> Floats:
        """Overwrite the columns b with the solutions x. Returns the multipliers μ of N·x = b + Cᵀμ."""
        solve(right)
        gap = np.zeros((*self.inverse_root.shape[:2], right.shape[1]))
        gap[self.block, self.slot] = targets - self.rows @ right
        amounts = self.inverse_root @ gap
        right += self.blocks.apply(self.reach, amounts)
        return np.asarray((self.inverse_root.transpose(0, 2, 1) @ amounts)[self.block, self.slot])

    def forms(self, left: Sparse, right: Sparse) -> Floats:
        """What the constraints take from left[i]·Z·right[i]ᵀ."""
        return self.blocks.bilinear_forms(left, self.reach, right, self.reach)


@dataclass(frozen=True)
class Knots:
    of_row: Indices  # for each exact row
    columns: Sparse  # (knots, columns), true for the unknowns of each

    @classmethod
    def of(cls, model: Model, design: Sparse) -> Self | None:
        """None if a knot is too large to substitute."""
        count = len(model.constraints)
        entries = marks_of(design[model.constraints]).tocoo()
        row, column = (own[entries.col < model.layout.unknowns] for own in (entries.row, entries.col))
        of_row = np.unique(
            connected_components(count + model.layout.size, row, count + column)[:count], return_inverse=True
        )[1]
        columns = csr_array((np.ones(len(row), bool), (of_row[row], column)), (of_row.max() + 1, model.layout.size))
        return cls(of_row, columns) if np.diff(columns.indptr).max() <= _LARGEST_KNOT else None

    def widened(self, cliques: Sparse) -> Sparse:
        """With every column of each knot that a clique touches."""
        touches = cliques @ self.columns.T
        touching = np.flatnonzero(np.diff(touches.indptr))
        return vstack([cliques, cliques[touching] + touches[touching] @ self.columns], format="csr")


@dataclass(frozen=True)
class Substitution:
    """Its matrices run over all columns, and are zero in the held ones."""

    exact: Indices
    rows: Sparse  # C, whitened
    inverse: Sparse  # Rᵀ
    load: Sparse  # (N·R)ᵀ

    @classmethod
    def of(cls, model: Model, knots: Knots, whitened: Sparse, stiffness: Floats) -> Self:
        """R = D⁻¹Cᵀ(C·D⁻¹Cᵀ)⁻¹, where D is the `stiffness` of each unknown, so that units do not matter."""
        exact = model.constraints
        layout = model.layout
        rows = whitened[exact].multiply(layout.padded(np.ones(layout.unknowns))).tocsr()
        yielding = rows.multiply(layout.padded(1 / stiffness)).tocsr()
        inverse = _inverse_by_knots((rows @ yielding.T).tocoo(), knots.of_row, exact) @ yielding
        return cls(exact, rows, inverse, ((whitened @ inverse.T).T @ whitened).tocsr())

    def reduced(self, rows: Sparse) -> Sparse:
        """rows·T."""
        return rows - (rows @ self.inverse.T) @ self.rows

    def design(self, design: Sparse) -> Sparse:
        """A·T for the measured rows, with the exact ones as they are."""
        measured = np.ones(design.shape[0])
        measured[self.exact] = 0.0
        return design - scale_rows(design @ self.inverse.T, measured) @ self.rows

    def solve(self, solve: Solve, right: Floats, targets: Floats | float) -> Floats:
        """As that of `Correction`."""
        rows, inverse, load = (own[:, : len(right)] for own in (self.rows, self.inverse, self.load))
        targets = np.broadcast_to(targets, (len(self.exact), right.shape[1]))
        direct = inverse @ right
        right -= load.T @ targets
        right -= rows.T @ (inverse @ right)
        solve(right)
        right += inverse.T @ (targets - rows @ right)
        return np.asarray(load @ right - direct)

    def forms(self, left: Sparse, right: Sparse) -> Floats:
        moved = left @ self.inverse.T
        return row_products(moved, moved if left is right else right @ self.inverse.T)


def row_products(left: Sparse, right: Sparse) -> Floats:
    return np.asarray(left.multiply(right).sum(axis=1))


def packing(slot: Indices, width: int) -> Sparse:
    """Sends item i to column slot[i]."""
    return csr_array((np.ones(len(slot)), slot, np.arange(len(slot) + 1)), shape=(len(slot), width))


def _inverse_by_knots(products: Sparse, knot: Indices, exact: Indices) -> Sparse:
    """Of a matrix that ties no two knots. Those with as many rows are inverted as one stack."""
    size = np.bincount(knot)[knot]
    slot = rank_in_group(knot)
    by_knot = np.argsort(knot, kind="stable")
    entries = []
    repeated = []
    for count in np.unique(size):
        members = by_knot[size[by_knot] == count].reshape(-1, count)
        own = size[products.row] == count
        stack = np.zeros((len(members), count, count))
        row = products.row[own]
        column = products.col[own]
        stack[np.searchsorted(knot[members[:, 0]], knot[row]), slot[row], slot[column]] = products.data[own]
        dependent = _cholesky_skipping(stack)[1]
        repeated.append(members[dependent])
        if not dependent.any():
            entries.append((np.linalg.inv(stack).ravel(), members.repeat(count), np.tile(members, count).ravel()))
    if len(rows := np.sort(np.concatenate(repeated))):
        raise RepeatedConstraints(exact[rows])
    values, *places = map(np.concatenate, zip(*entries, strict=True))
    return csr_array((values, tuple(places)), products.shape)


def _cholesky_skipping(matrices: Floats) -> tuple[Floats, Mask]:
    """Factors of a stack, and which rows depend on earlier ones."""
    lower = np.zeros_like(matrices)
    repeated = np.zeros(matrices.shape[:2], bool)
    for j in range(matrices.shape[1]):
        column = matrices[:, j:, j] - (lower[:, j:, :j] @ lower[:, j, :j, None])[:, :, 0]
        repeated[:, j] = ~(column[:, 0] > _REPEATED * matrices[:, j, j] + 1e-24)
        lower[:, j:, j] = column / np.sqrt(np.where(repeated[:, j], np.inf, column[:, 0]))[:, None]
    return lower, repeated
