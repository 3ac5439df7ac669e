"""A Cholesky factor in supernodal form, and the solution of systems with it. Every solver returns this form."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from setka.linalg import blas
from setka.linalg.threads import over_ranges
from setka.linalg.vectors import add_multiple, copy, dot
from setka.support.arrays import Floats, Indices, Integers, Mask
from setka.support.kernels import kernel

_THREADED_WORK = 2e7


@dataclass(frozen=True)
class Supernodes:
    """The structure of the factor L in L·Lᵀ = M[order][:, order], laid out as in CHOLMOD.

    A supernode is a run of columns that have the same rows below the diagonal, and is stored as one dense block.
    Supernode s has the columns from first[s] up to first[s + 1]. Its rows are rows[row_ptr[s]:row_ptr[s + 1]],
    beginning with those of its own columns. Its values are a column-major block that starts at value_ptr[s].
    """

    order: Indices
    first: Indices
    row_ptr: Indices
    rows: Indices
    value_ptr: Indices

    @property
    def arrays(self) -> tuple[Indices, Indices, Indices, Indices]:
        return self.first, self.row_ptr, self.rows, self.value_ptr

    @cached_property
    def widths(self) -> Integers:
        """The number of columns of each supernode."""
        return np.diff(self.first)

    @cached_property
    def heights(self) -> Integers:
        """The number of rows of each supernode."""
        return np.diff(self.row_ptr)

    @cached_property
    def inverse_order(self) -> Indices:
        """For each column of M, its column in L."""
        place = np.empty_like(self.order)
        place[self.order] = np.arange(len(place))
        return place

    @cached_property
    def supernode_of_column(self) -> Indices:
        """The supernode of each column of L."""
        return np.repeat(np.arange(len(self.widths)), self.widths)

    @cached_property
    def parent(self) -> Indices:
        """Each supernode's parent in the elimination tree, or -1 for a root.

        The parent is the supernode whose columns include the first row below the diagonal block.
        """
        parent = np.full(len(self.widths), -1)
        has_parent = self.heights > self.widths
        first_row_below = self.rows[(self.row_ptr[:-1] + self.widths)[has_parent]]
        parent[has_parent] = self.supernode_of_column[first_row_below]
        return parent

    @cached_property
    def diagonal_entries(self) -> Indices:
        """For each column of M, the position of its diagonal entry among the values of L."""
        supernode = self.supernode_of_column
        column_in_supernode = np.arange(len(self.order)) - self.first[supernode]
        entries = self.value_ptr[supernode] + column_in_supernode * (self.heights[supernode] + 1)
        return np.asarray(entries[self.inverse_order])


@dataclass(frozen=True)
class Factor:
    """The Cholesky factor L of a sparse matrix M, as dense blocks."""

    shape: Supernodes
    values: Floats
    memory_owner: Any = None  # owns the memory, when `values` is a view of another library's

    @cached_property
    def pivots(self) -> Floats:
        """The squared diagonal of L, in the order of the columns of M."""
        return np.asarray(self.values[self.shape.diagonal_entries] ** 2)

    def solve(self, right: Floats, *, forward: bool = True) -> Floats:
        """Solve M·x = `right` for a vector. If `forward` is False, only the back substitution with Lᵀ is done."""
        work = np.ascontiguousarray(right[self.shape.order], np.float64)
        _solve_vector(*self.shape.arrays, self.values, forward, work)
        return np.asarray(work[self.shape.inverse_order])

    def solve_in_place(self, right: Floats, filled: Indices | None = None) -> None:
        """Overwrite the C-ordered matrix `right` with M⁻¹·right. Threads share out its columns.

        `filled` may list the rows of `right` that are not zero, which shortens the forward substitution.
        """
        assert right.flags.c_contiguous and right.dtype == np.float64
        shape = self.shape
        tallest = int(shape.heights.max(initial=0))

        reached = np.full(len(shape.widths), filled is None)
        if filled is not None:
            reached[shape.supernode_of_column[shape.inverse_order[filled]]] = True

        def solve(low: int, high: int) -> None:
            work = np.empty(tallest * (high - low))
            _solve_matrix(
                *shape.arrays,
                self.values,
                shape.order,
                reached.copy(),
                shape.parent,
                right,
                low,
                high,
                work,
                blas.new_scratch(),
            )

        if right.size:
            over_ranges(solve, right.shape[1], len(self.values) * right.shape[1] > _THREADED_WORK)


@kernel
def _solve_vector(
    first: Indices, row_ptr: Indices, rows: Indices, value_ptr: Indices, values: Floats, forward: bool, x: Floats
) -> None:
    """Overwrite x with L⁻ᵀ·L⁻¹·x, or with L⁻ᵀ·x if `forward` is False."""
    work = np.empty(len(x))
    count = len(first) - 1
    for node in range(count if forward else 0):
        node_rows = rows[row_ptr[node] : row_ptr[node + 1]]
        width = first[node + 1] - first[node]
        height = len(node_rows)
        for i in range(height):
            work[i] = x[node_rows[i]]
        for j in range(width):
            start = value_ptr[node] + j * height
            work[j] /= values[start + j]
            add_multiple(work[j + 1 : height], values[start + j + 1 : start + height], -work[j])
        for i in range(height):
            x[node_rows[i]] = work[i]
    for node in range(count - 1, -1, -1):
        node_rows = rows[row_ptr[node] : row_ptr[node + 1]]
        width = first[node + 1] - first[node]
        height = len(node_rows)
        for i in range(height):
            work[i] = x[node_rows[i]]
        for j in range(width - 1, -1, -1):
            start = value_ptr[node] + j * height
            known = dot(work[j + 1 : height], values[start + j + 1 : start + height])
            work[j] = (work[j] - known) / values[start + j]
            x[node_rows[j]] = work[j]


@kernel
def _solve_matrix(
    first: Indices,
    row_ptr: Indices,
    rows: Indices,
    value_ptr: Indices,
    values: Floats,
    order: Indices,
    reached: Mask,
    parent: Indices,
    x: Floats,
    low: int,
    high: int,
    work: Floats,
    scratch: Integers,
) -> None:
    """Solve for the columns of x from `low` up to `high`, by a forward and then a backward pass over the supernodes.

    The rows of a C-ordered x are columns to BLAS, so every product is taken transposed.
    """
    columns = high - low
    count = len(first) - 1
    for step in range(2 * count):
        forward = step < count
        node = step if forward else 2 * count - 1 - step
        node_rows = rows[row_ptr[node] : row_ptr[node + 1]]
        width = first[node + 1] - first[node]
        height = len(node_rows)
        if forward:
            # A sparse right-hand side stays zero except on the paths from its entries to the root of the tree.
            if not reached[node]:
                continue
            if parent[node] >= 0:
                reached[parent[node]] = True
            is_zero = True
            for i in range(width):
                for value in x[order[node_rows[i]]][low:high]:
                    is_zero &= value == 0.0
            if is_zero:
                continue
        for i in range(height):
            copy(work[i * columns : (i + 1) * columns], x[order[node_rows[i]]][low:high])
        x_diagonal = blas.address(work, 0)
        x_below = blas.address(work, width * columns)
        triangle = (blas.address(values, value_ptr[node]), height)
        below = (blas.address(values, value_ptr[node] + width), height)
        if forward:
            blas.divide_by_triangle(scratch, blas.TRANSPOSED, columns, width, triangle, (x_diagonal, columns))
            shape = (columns, height - width, width)
            blas.gemm(
                scratch,
                blas.AS_IS,
                blas.TRANSPOSED,
                shape,
                blas.MINUS_ONE,
                (x_diagonal, columns),
                below,
                blas.ONE,
                (x_below, columns),
            )
        else:
            shape = (columns, width, height - width)
            blas.gemm(
                scratch,
                blas.AS_IS,
                blas.AS_IS,
                shape,
                blas.MINUS_ONE,
                (x_below, columns),
                below,
                blas.ONE,
                (x_diagonal, columns),
            )
            blas.divide_by_triangle(scratch, blas.AS_IS, columns, width, triangle, (x_diagonal, columns))
        for i in range(height if forward else width):
            copy(x[order[node_rows[i]]][low:high], work[i * columns : (i + 1) * columns])
