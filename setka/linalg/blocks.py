"""Tall, thin matrices over a block-diagonal system.

Blocks share no row, so their low-rank terms can share columns: a thousand networks with one constraint
each need one column, not a thousand. The small matrices come in stacks, one for each block.
"""

from dataclasses import dataclass

import numpy as np

from setka.linalg.pattern import csr_parts
from setka.linalg.threads import over_ranges
from setka.linalg.vectors import add_multiple, dot
from setka.support.arrays import Floats, Indices, Sparse
from setka.support.compilation import inner, kernel

_THREADED_WORK = 2e7
# Products this thin are bound by memory. BLAS would only wake its threads, which then spin against CHOLMOD's.
_SKINNY = 64


@dataclass(frozen=True)
class Blocks:
    labels: Indices  # the block of each row
    count: int

    def take(self, rows: Indices | slice) -> "Blocks":
        return Blocks(self.labels[rows], self.count)

    def gram(self, left: Floats, right: Floats) -> Floats:
        """leftᵀ·right over each block's rows: (blocks, k, l)."""
        if self.count == 1 and left.shape[1] * right.shape[1] > _SKINNY:
            return np.asarray((left.T @ right)[None])
        out = np.zeros((self.count, left.shape[1], right.shape[1]))
        _gram(self.labels.astype(np.int64, copy=False), np.ascontiguousarray(left), np.ascontiguousarray(right), out)
        return out

    def apply(self, tall: Floats, small: Floats) -> Floats:
        """Each row of `tall` times its block's matrix in `small` (blocks, k, l)."""
        if self.count == 1 and small[0].size > _SKINNY:
            return np.asarray(tall @ small[0])
        out = np.zeros((len(tall), small.shape[2]))
        _apply(self.labels.astype(np.int64, copy=False), np.ascontiguousarray(tall), np.ascontiguousarray(small), out)
        return out

    def forms(self, left: Sparse, u: Floats, right: Sparse, v: Floats) -> Floats:
        """left[i]·u·vᵀ·right[i]ᵀ for each row i, with u·vᵀ zero between blocks.

        Columns beyond the rows of u are passed over. NaN where a row reaches into two blocks.
        """
        out = np.zeros(left.shape[0])
        parts = (*csr_parts(left), u, *csr_parts(right), v, left is right and u is v)
        labels = self.labels.astype(np.int64, copy=False)

        def fill(first: int, last: int) -> None:
            _forms(*parts, labels, first, last, out)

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


@inner
def _combine(ptr: Indices, columns: Indices, data: Floats, tall: Floats, labels: Indices, row: int, out: Floats) -> int:
    """out = one sparse row times `tall`. Returns its block: -1 for none, -2 for several."""
    block = -1
    for i in range(len(out)):
        out[i] = 0.0
    for p in range(ptr[row], ptr[row + 1]):
        if columns[p] < len(tall):
            label = labels[columns[p]]
            block = label if block == -1 or block == label else -2
            add_multiple(out, tall[columns[p]], data[p])
    return block


@kernel
def _forms(
    left_ptr: Indices,
    left_columns: Indices,
    left: Floats,
    u: Floats,
    right_ptr: Indices,
    right_columns: Indices,
    right: Floats,
    v: Floats,
    same: bool,
    labels: Indices,
    first: int,
    last: int,
    out: Floats,
) -> None:
    a = np.empty(u.shape[1])
    b = a if same else np.empty(u.shape[1])
    for row in range(first, last):
        block = _combine(left_ptr, left_columns, left, u, labels, row, a)
        other = block if same else _combine(right_ptr, right_columns, right, v, labels, row, b)
        if block == -2 or other == -2:
            out[row] = np.nan
        elif block == other:
            out[row] = dot(a, b)
