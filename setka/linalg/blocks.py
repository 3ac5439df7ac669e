"""Products of tall, thin matrices whose rows belong to independent blocks.

Constraints and datum conditions add terms of low rank to a block-diagonal system. Blocks share no row, so their terms
can share columns: a thousand networks with one constraint each need one column, not a thousand. The small matrices
that go with a tall one come as a stack, with one matrix for each block.
"""

from dataclasses import dataclass

import numpy as np

from setka.linalg.pattern import csr_parts
from setka.linalg.threads import over_ranges
from setka.linalg.vectors import add_multiple, dot
from setka.support.arrays import Floats, Indices, Sparse
from setka.support.kernels import inner_kernel, kernel

_THREADED_WORK = 2e7
# A product with no more entries than this is limited by memory. BLAS would only wake its threads for it, and they would
# then compete with CHOLMOD's.
_THIN_PRODUCT = 64
_NO_BLOCK = -1
_SEVERAL_BLOCKS = -2


@dataclass(frozen=True)
class Blocks:
    """The partition of a system's rows into independent blocks."""

    labels: Indices  # the block of each row
    count: int

    def take(self, rows: Indices | slice) -> "Blocks":
        return Blocks(self.labels[rows], self.count)

    def gram(self, left: Floats, right: Floats) -> Floats:
        """The product leftᵀ·right over the rows of each block, as a stack of shape (blocks, k, l)."""
        if self.count == 1 and left.shape[1] * right.shape[1] > _THIN_PRODUCT:
            return np.asarray((left.T @ right)[None])
        out = np.zeros((self.count, left.shape[1], right.shape[1]))
        _gram(self.labels.astype(np.int64, copy=False), np.ascontiguousarray(left), np.ascontiguousarray(right), out)
        return out

    def apply(self, tall: Floats, small: Floats) -> Floats:
        """Multiply each row of `tall` by its block's matrix in the stack `small`, of shape (blocks, k, l)."""
        if self.count == 1 and small[0].size > _THIN_PRODUCT:
            return np.asarray(tall @ small[0])
        out = np.zeros((len(tall), small.shape[2]))
        _apply(self.labels.astype(np.int64, copy=False), np.ascontiguousarray(tall), np.ascontiguousarray(small), out)
        return out

    def bilinear_forms(self, left: Sparse, u: Floats, right: Sparse, v: Floats) -> Floats:
        """The number left[i]·u·vᵀ·right[i]ᵀ for each row i, where u·vᵀ counts as zero between blocks.

        Columns of `left` and `right` beyond the rows of u are ignored. A row that reaches into two blocks gives NaN.
        """
        out = np.zeros(left.shape[0])
        operands = (*csr_parts(left), u, *csr_parts(right), v, left is right and u is v)
        labels = self.labels.astype(np.int64, copy=False)

        def fill(first: int, last: int) -> None:
            _fill_bilinear_forms(*operands, labels, first, last, out)

        if u.shape[1]:
            over_ranges(fill, len(out), left.nnz * u.shape[1] > _THREADED_WORK)
        return out


@kernel
def _gram(labels: Indices, left: Floats, right: Floats, out: Floats) -> None:
    for row in range(len(labels)):
        for i in range(left.shape[1]):
            if left[row, i] != 0.0:
                for j in range(right.shape[1]):
                    out[labels[row], i, j] += left[row, i] * right[row, j]


@kernel
def _apply(labels: Indices, tall: Floats, small: Floats, out: Floats) -> None:
    for row in range(len(labels)):
        for i in range(tall.shape[1]):
            if tall[row, i] != 0.0:
                for j in range(out.shape[1]):
                    out[row, j] += tall[row, i] * small[labels[row], i, j]


@inner_kernel
def _row_times_tall(
    indptr: Indices, columns: Indices, data: Floats, tall: Floats, labels: Indices, row: int, out: Floats
) -> int:
    """Store one row of a CSR matrix times `tall` in `out`, and return the block that the row belongs to."""
    block = _NO_BLOCK
    for i in range(len(out)):
        out[i] = 0.0
    for entry in range(indptr[row], indptr[row + 1]):
        column = columns[entry]
        if column < len(tall):
            label = labels[column]
            block = label if block in (_NO_BLOCK, label) else _SEVERAL_BLOCKS
            add_multiple(out, tall[column], data[entry])
    return block


@kernel
def _fill_bilinear_forms(
    left_ptr: Indices,
    left_columns: Indices,
    left: Floats,
    u: Floats,
    right_ptr: Indices,
    right_columns: Indices,
    right: Floats,
    v: Floats,
    is_quadratic: bool,
    labels: Indices,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """The loop of `Blocks.bilinear_forms` over the rows from `first` up to `last`."""
    left_u = np.empty(u.shape[1])
    right_v = left_u if is_quadratic else np.empty(u.shape[1])
    for row in range(first, last):
        left_block = _row_times_tall(left_ptr, left_columns, left, u, labels, row, left_u)
        right_block = (
            left_block if is_quadratic else _row_times_tall(right_ptr, right_columns, right, v, labels, row, right_v)
        )
        if left_block == _SEVERAL_BLOCKS or right_block == _SEVERAL_BLOCKS:
            out[row] = np.nan
        elif left_block == right_block:
            out[row] = dot(left_u, right_v)
