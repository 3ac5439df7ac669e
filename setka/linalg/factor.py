"""A supernodal Cholesky factor, whoever computed it, and solves with it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from setka.linalg import blas
from setka.linalg.threads import over_ranges
from setka.linalg.vectors import add_multiple, copy, dot
from setka.support.arrays import Floats, Indices, Integers, Mask
from setka.support.compilation import kernel

_THREADED_WORK = 2e7


@dataclass(frozen=True)
class Supernodes:
    """The shape of L in L·Lᵀ = M[order][:, order], laid out as CHOLMOD does it.

    Supernode s owns columns first[s] … first[s + 1] - 1. Its rows, own columns first, are
    rows[row_ptr[s]:row_ptr[s + 1]], and its values a column-major block at value_ptr[s].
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
        return np.diff(self.first)

    @cached_property
    def heights(self) -> Integers:
        return np.diff(self.row_ptr)

    @cached_property
    def place(self) -> Indices:
        """The inverse of `order`."""
        place = np.empty_like(self.order)
        place[self.order] = np.arange(len(place))
        return place

    @cached_property
    def owner(self) -> Indices:
        """The supernode of each column of L."""
        return np.repeat(np.arange(len(self.widths)), self.widths)

    @cached_property
    def parent(self) -> Indices:
        parent = np.full(len(self.widths), -1)
        below = self.heights > self.widths
        parent[below] = self.owner[self.rows[(self.row_ptr[:-1] + self.widths)[below]]]
        return parent

    @cached_property
    def pivot_places(self) -> Indices:
        """Where the diagonal of L lies among the values, in the matrix's own order."""
        within = np.arange(len(self.order)) - self.first[self.owner]
        return np.asarray((self.value_ptr[self.owner] + within * (self.heights[self.owner] + 1))[self.place])


@dataclass(frozen=True)
class Factor:
    shape: Supernodes
    values: Floats
    keeper: Any = None  # owns the memory, when `values` is a view of another library's

    @cached_property
    def pivots(self) -> Floats:
        return np.asarray(self.values[self.shape.pivot_places] ** 2)

    def solve(self, right: Floats, *, forward: bool = True) -> Floats:
        """M⁻¹·right for a vector; with `forward` off, only the back substitution."""
        work = np.ascontiguousarray(right[self.shape.order], np.float64)
        _solve_vector(*self.shape.arrays, self.values, forward, work)
        return np.asarray(work[self.shape.place])

    def solve_in_place(self, right: Floats, filled: Indices | None = None) -> None:
        """Overwrite the columns of a C-ordered matrix with M⁻¹ times them. `filled` may list its non-zero rows."""
        assert right.flags.c_contiguous and right.dtype == np.float64
        shape = self.shape
        tallest = int(shape.heights.max(initial=0))

        reached = np.full(len(shape.widths), filled is None)
        if filled is not None:
            reached[shape.owner[shape.place[filled]]] = True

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
    work = np.empty(len(x))
    count = len(first) - 1
    for s in range(count if forward else 0):
        own = rows[row_ptr[s] : row_ptr[s + 1]]
        width = first[s + 1] - first[s]
        height = len(own)
        for i in range(height):
            work[i] = x[own[i]]
        for j in range(width):
            start = value_ptr[s] + j * height
            work[j] /= values[start + j]
            add_multiple(work[j + 1 : height], values[start + j + 1 : start + height], -work[j])
        for i in range(height):
            x[own[i]] = work[i]
    for s in range(count - 1, -1, -1):
        own = rows[row_ptr[s] : row_ptr[s + 1]]
        width = first[s + 1] - first[s]
        height = len(own)
        for i in range(height):
            work[i] = x[own[i]]
        for j in range(width - 1, -1, -1):
            start = value_ptr[s] + j * height
            known = dot(work[j + 1 : height], values[start + j + 1 : start + height])
            work[j] = (work[j] - known) / values[start + j]
            x[own[j]] = work[j]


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
    scratch: Indices,
) -> None:
    """Rows of x are columns to BLAS, so every product is taken transposed."""
    k = high - low
    count = len(first) - 1
    for step in range(2 * count):
        forward = step < count
        s = step if forward else 2 * count - 1 - step
        own = rows[row_ptr[s] : row_ptr[s + 1]]
        width = first[s + 1] - first[s]
        height = len(own)
        if forward:
            # Right sides are mostly zero, and stay so off their paths to the root.
            if not reached[s]:
                continue
            if parent[s] >= 0:
                reached[parent[s]] = True
            empty = True
            for i in range(width):
                for value in x[order[own[i]]][low:high]:
                    empty &= value == 0.0
            if empty:
                continue
        for i in range(height):
            copy(work[i * k : (i + 1) * k], x[order[own[i]]][low:high])
        head = blas.address(work, 0)
        tail = blas.address(work, width * k)
        triangle = (blas.address(values, value_ptr[s]), height)
        below = (blas.address(values, value_ptr[s] + width), height)
        if forward:
            blas.triangular(scratch, True, blas.T, k, width, triangle, (head, k))
            shape = (k, height - width, width)
            blas.gemm(scratch, blas.N, blas.T, shape, blas.MINUS_ONE, (head, k), below, blas.ONE, (tail, k))
        else:
            shape = (k, width, height - width)
            blas.gemm(scratch, blas.N, blas.N, shape, blas.MINUS_ONE, (tail, k), below, blas.ONE, (head, k))
            blas.triangular(scratch, True, blas.N, k, width, triangle, (head, k))
        for i in range(height if forward else width):
            copy(x[order[own[i]]][low:high], work[i * k : (i + 1) * k])
