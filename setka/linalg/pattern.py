"""The sparsity pattern of a normal matrix, and the sums that fill such a matrix and read from it."""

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
from setka.support.arrays import Array, Floats, Indices, Sparse, run_starts
from setka.support.graph import connected_components

_THREADED_ROWS = 100_000
_WIDE = 100  # entries; such rows come of a large correlated group, and are multiplied as dense blocks


def csr_parts(matrix: Sparse) -> tuple[Indices, Indices, Floats]:
    """The arrays of a CSR matrix, in the one set of types that the kernels are compiled for."""
    indptr = matrix.indptr.astype(np.int32, copy=False)
    indices = matrix.indices.astype(np.int32, copy=False)
    return indptr, indices, np.ascontiguousarray(matrix.data, np.float64)


@dataclass(frozen=True)
class Pattern:
    """The lower triangle of a sparse symmetric matrix, stored by columns. A matrix on it is just an array of values.

    The rows of a column are sorted, so each column starts with its diagonal. The methods take sparse matrices of rows,
    such as a design matrix. Their columns from `size` on belong to no unknown, and are ignored.
    """

    size: int
    indptr: Indices
    indices: Indices

    @classmethod
    def of_cliques(cls, cliques: Sparse, size: int) -> Self:
        """The pattern in which all columns that share a row of `cliques` are coupled, whatever the values there."""
        indptr = cliques.indptr.astype(np.int32, copy=False)
        indices = cliques.indices.astype(np.int32, copy=False)
        column_ptr, column_rows, _ = transpose(indptr, indices, np.zeros(0), size)
        return cls(size, *couple_columns(indptr, indices, column_ptr, column_rows, size))

    @property
    def diagonal(self) -> Indices:
        """The positions of the diagonal entries among the values."""
        return self.indptr[:-1]

    def matrix(self, values: Array) -> Sparse:
        """The lower triangle with these values, as a SciPy matrix."""
        return csc_array((values, self.indices, self.indptr), shape=(self.size, self.size))

    def leading(self, size: int) -> "Pattern":
        """The pattern of the first `size` rows and columns."""
        if size == self.size:
            return self
        indices = self.indices[: self.indptr[size]]
        kept = indices < size
        indptr = run_starts(np.add.reduceat(kept, self.indptr[:size], dtype=np.int32)).astype(np.int32)
        return Pattern(size, indptr, indices[kept])

    def entries_by_column(self, new_column: Indices) -> tuple[Indices, Indices, Indices]:
        """The lower triangle after column j has moved to `new_column[j]`.

        Returns the start of each column, the row of each entry (unsorted), and the entry's position in this pattern.
        """
        return permute_entries(self.indptr, self.indices, new_column)

    def permuted(self, order: Indices) -> tuple["Pattern", Indices]:
        """The pattern of M[order][:, order], and where each of its values lies among those of M."""
        new_column = np.empty_like(order)
        new_column[order] = np.arange(self.size)
        indptr, rows, source = self.entries_by_column(new_column)
        moved = csc_array((source, rows, indptr), shape=(self.size, self.size))
        moved.sort_indices()
        return Pattern(self.size, moved.indptr, moved.indices), moved.data

    def gram(self, rows: Sparse, onto: Floats | None = None, weights: Floats | None = None) -> Floats:
        """The values of rowsᵀ·diag(weights)·rows on this pattern. They are added to `onto`, if that is given."""
        values = np.zeros(len(self.indices)) if onto is None else onto
        weights = np.ones(rows.shape[0]) if weights is None else weights
        for wide, columns in self._wide_groups(rows):
            dense = rows[wide][:, columns].toarray()
            entries = self._entry_numbers(columns)
            values[entries.data - 1] += (dense.T * weights[wide] @ dense)[entries.row, entries.col]
            rows = _with_rows_emptied(rows, wide)
        by_row = csr_parts(rows)
        by_column = transpose(*by_row, self.size)

        def add(first: int, last: int) -> None:
            work = np.zeros(rows.shape[1])
            add_normal_products(by_row, by_column, weights, self.indptr, self.indices, first, last, work, values)

        over_ranges(add, self.size, rows.shape[0] > _THREADED_ROWS)
        return values

    def bilinear_forms(self, values: Floats, left: Sparse, right: Sparse) -> Floats:
        """The number left[i]·M·right[i]ᵀ for each row i, where M has these `values`.

        A row that would need an entry outside the pattern gives NaN.
        """
        out = np.empty(left.shape[0])
        dense_results = []
        for wide, columns in self._wide_groups(right, left):
            entries = self._entry_numbers(columns)
            is_full_block = 2 * entries.nnz == len(columns) * (len(columns) + 1)
            if is_full_block:
                dense = np.empty((len(columns),) * 2)
                dense[entries.row, entries.col] = dense[entries.col, entries.row] = values[entries.data - 1]
                dense_left = left[wide][:, columns].toarray()
                dense_right = right[wide][:, columns].toarray()
                dense_results.append((wide, np.einsum("ij,ij->i", dense_left @ dense, dense_right)))
                left = _with_rows_emptied(left, wide)
        operands = (*csr_parts(left), *csr_parts(right), left is right)

        def fill(first: int, last: int) -> None:
            fill_bilinear_forms(*operands, self.indptr, self.indices, values, first, last, out)

        over_ranges(fill, len(out), len(out) > _THREADED_ROWS)
        for wide, forms in dense_results:
            out[wide] = forms
        return out

    def _wide_groups(self, rows: Sparse, beside: Sparse | None = None) -> list[tuple[Indices, Indices]]:
        """Groups of wide rows that share columns, each with all its columns. They are multiplied as dense blocks.

        If a second matrix is given as `beside`, a row must be wide in both.
        """
        if rows.nnz <= _WIDE**2:
            return []
        wide = np.flatnonzero(np.diff(rows.indptr) > _WIDE)
        if not len(wide):
            return []
        if beside is None:
            used = rows[wide]
        else:
            wide = wide[np.diff(beside.indptr)[wide] > _WIDE]
            used = abs(rows[wide]) + abs(beside[wide])
        entries = used[:, : self.size].tocoo()
        # The graph has a node for each wide row, and then one for each column.
        labels = connected_components(len(wide) + self.size, entries.row, len(wide) + entries.col)
        row_labels = labels[: len(wide)]
        column_labels = labels[len(wide) :]
        groups = [
            (wide[row_labels == label], np.flatnonzero(column_labels == label)) for label in np.unique(row_labels)
        ]
        return [(members, columns) for members, columns in groups if len(columns) <= 10 * len(members)]

    def _entry_numbers(self, columns: Indices) -> Sparse:
        """The lower triangle among these columns, with each entry's position in the pattern, plus 1, as its value."""
        return self.matrix(np.arange(1, len(self.indices) + 1))[:, columns].tocsr()[columns].tocoo()


def _with_rows_emptied(matrix: Sparse, rows: Indices) -> Sparse:
    """A copy of a CSR matrix in which the given rows have no entries."""
    counts = np.diff(matrix.indptr)
    kept = np.ones(len(counts), bool)
    kept[rows] = False
    entries = np.repeat(kept, counts)
    return csr_array((matrix.data[entries], matrix.indices[entries], run_starts(counts * kept)), shape=matrix.shape)
