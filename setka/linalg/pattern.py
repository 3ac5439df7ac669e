"""The fixed sparsity pattern of a normal matrix, and the sums that read and write it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csc_array, csr_array

from setka.linalg.pattern_kernels import (
    add_normal_products,
    couple_columns,
    fill_bilinear_forms,
    permute_entries,
    transpose,
)
from setka.linalg.threads import over_ranges
from setka.support.arrays import Array, Floats, Indices, Sparse, offsets
from setka.support.graph import components

_THREADED_ROWS = 100_000
_WIDE = 100  # entries; such rows come of a large correlated group, and are multiplied as dense blocks


def csr_parts(matrix: Sparse) -> tuple[Indices, Indices, Floats]:
    """A CSR matrix in the one set of types that the kernels are compiled for."""
    indptr = matrix.indptr.astype(np.int32, copy=False)
    indices = matrix.indices.astype(np.int32, copy=False)
    return indptr, indices, np.ascontiguousarray(matrix.data, np.float64)


@dataclass(frozen=True)
class Pattern:
    """The lower triangle by columns, with sorted rows, so each column starts with its diagonal.

    Methods take matrices of rows. Their columns from `size` on are not unknowns, and are passed over.
    """

    size: int
    indptr: Indices
    indices: Indices

    @classmethod
    def of_cliques(cls, cliques: Sparse, size: int) -> Self:
        """Couple all the columns that share a row of `cliques`, whatever the values there."""
        indptr = cliques.indptr.astype(np.int32, copy=False)
        indices = cliques.indices.astype(np.int32, copy=False)
        data = np.zeros(0)
        return cls(size, *couple_columns(indptr, indices, *transpose(indptr, indices, data, size)[:2], size))

    @property
    def diagonal(self) -> Indices:
        """Where the diagonal lies among the values."""
        return self.indptr[:-1]

    def matrix(self, values: Array) -> Sparse:
        return csc_array((values, self.indices, self.indptr), shape=(self.size, self.size))

    def leading(self, size: int) -> "Pattern":
        """Without the later rows and columns."""
        if size == self.size:
            return self
        indices = self.indices[: self.indptr[size]]
        kept = indices < size
        indptr = offsets(np.add.reduceat(kept, self.indptr[:size], dtype=np.int32)).astype(np.int32)
        return Pattern(size, indptr, indices[kept])

    def entries_by_column(self, place: Indices) -> tuple[Indices, Indices, Indices]:
        """With column j moved to place[j]: column starts, each entry's row (unsorted), and where it is now."""
        return permute_entries(self.indptr, self.indices, place)

    def permuted(self, order: Indices) -> tuple["Pattern", Indices]:
        """The pattern of M[order][:, order], and where each of its values lies among those of M."""
        place = np.empty_like(order)
        place[order] = np.arange(self.size)
        indptr, rows, source = self.entries_by_column(place)
        moved = csc_array((source, rows, indptr), shape=(self.size, self.size))
        moved.sort_indices()
        return Pattern(self.size, moved.indptr, moved.indices), moved.data

    def gram(self, rows: Sparse, onto: Floats | None = None, weights: Floats | None = None) -> Floats:
        """The values of rowsᵀ·rows, or with `weights` on the rows; added `onto` others, if given."""
        values = np.zeros(len(self.indices)) if onto is None else onto
        weights = np.ones(rows.shape[0]) if weights is None else weights
        for wide, columns in self._wide_groups(rows):
            dense = rows[wide][:, columns].toarray()
            places = self._places(columns)
            values[places.data - 1] += (dense.T * weights[wide] @ dense)[places.row, places.col]
            rows = _without(rows, wide)
        by_row = csr_parts(rows)
        by_column = transpose(*by_row, self.size)

        def add(first: int, last: int) -> None:
            work = np.zeros(rows.shape[1])
            add_normal_products(by_row, by_column, weights, self.indptr, self.indices, first, last, work, values)

        over_ranges(add, self.size, rows.shape[0] > _THREADED_ROWS)
        return values

    def forms(self, values: Floats, left: Sparse, right: Sparse) -> Floats:
        """left[i]·M·right[i]ᵀ for each row i; NaN where that needs an entry outside the pattern."""
        out = np.empty(left.shape[0])
        by_blocks = []
        for wide, columns in self._wide_groups(right, left):
            places = self._places(columns)
            if 2 * places.nnz == len(columns) * (len(columns) + 1):
                inner = np.empty((len(columns),) * 2)
                inner[places.row, places.col] = inner[places.col, places.row] = values[places.data - 1]
                first, second = (own[wide][:, columns].toarray() for own in (left, right))
                by_blocks.append((wide, np.einsum("ij,ij->i", first @ inner, second)))
                left = _without(left, wide)
        parts = (*csr_parts(left), *csr_parts(right), left is right)

        def fill(first: int, last: int) -> None:
            fill_bilinear_forms(*parts, self.indptr, self.indices, values, first, last, out)

        over_ranges(fill, len(out), len(out) > _THREADED_ROWS)
        for wide, forms in by_blocks:
            out[wide] = forms
        return out

    def _wide_groups(self, rows: Sparse, beside: Sparse | None = None) -> list[tuple[Indices, Indices]]:
        """Wide rows that share columns, with all those columns. Rows `beside` them must be wide too."""
        if rows.nnz <= _WIDE**2 or not len(wide := np.flatnonzero(np.diff(rows.indptr) > _WIDE)):
            return []
        if beside is not None:
            wide = wide[np.diff(beside.indptr)[wide] > _WIDE]
        entries = (abs(rows[wide]) + abs(beside[wide]) if beside is not None else rows[wide])[:, : self.size].tocoo()
        labels = components(len(wide) + self.size, entries.row, len(wide) + entries.col)
        of_row, of_column = labels[: len(wide)], labels[len(wide) :]
        groups = [(wide[of_row == own], np.flatnonzero(of_column == own)) for own in np.unique(of_row)]
        return [(own, columns) for own, columns in groups if len(columns) <= 10 * len(own)]

    def _places(self, columns: Indices) -> Sparse:
        """Among these columns, where each entry of the lower triangle lies, counted from 1."""
        return self.matrix(np.arange(1, len(self.indices) + 1))[:, columns].tocsr()[columns].tocoo()


def _without(matrix: Sparse, rows: Indices) -> Sparse:
    """With these rows empty."""
    counts = np.diff(matrix.indptr)
    kept = np.ones(len(counts), bool)
    kept[rows] = False
    entries = np.repeat(kept, counts)
    return csr_array((matrix.data[entries], matrix.indices[entries], offsets(counts * kept)), shape=matrix.shape)
