"""SciPy's SuperLU in symmetric mode, where scikit-sparse is absent.

SuperLU drops zeros from its factor and keeps its supernodes to itself. The selected inverse needs
both, so the structure is worked out here from the pattern, and SuperLU's values are poured into it.
"""

import numpy as np
from scipy.sparse import diags_array, tril
from scipy.sparse.linalg import spilu, splu

from setka.linalg.availability import way_to_cholmod
from setka.linalg.factor import Factor, Supernodes
from setka.linalg.pattern import Pattern, csr_parts
from setka.support.arrays import Floats, Indices, Integers, Sparse, offsets
from setka.support.compilation import kernel
from setka.support.errors import TooLargeError

_MOST_ENTRIES = (2**31 - 1) // 30  # it makes room for 30 times the matrix, and counts that in 32 bits
_SYMMETRIC = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True, "Equil": False}}


class SuperLU:
    name = "SuperLU"

    def __init__(self, pattern: Pattern, order: Indices | None = None, dense: int = 0) -> None:
        if (entries := 2 * len(pattern.indices) - pattern.size) > _MOST_ENTRIES:
            raise TooLargeError(
                f"the normal matrix has {entries:,} entries, and SuperLU's 32-bit indices allow {_MOST_ENTRIES:,}, "
                f"whatever the memory; {way_to_cholmod()}"
            )
        self._pattern = pattern
        ones = self._whole(np.ones(len(pattern.indices)))
        if order is None:
            order = np.arange(pattern.size, dtype=np.int32)
            sparse = pattern.size - dense
            order[:sparse] = _minimum_degree(ones[:sparse, :sparse] if dense else ones)
        indptr, indices, _ = csr_parts(tril(ones[order][:, order], -1, format="csr"))
        first, row_ptr, rows = _supernodes(indptr, indices)
        self.shape = Supernodes(order, first, row_ptr, rows, offsets(np.diff(first) * np.diff(row_ptr)))

    def _whole(self, values: Floats) -> Sparse:
        lower = self._pattern.matrix(values)
        return (lower + tril(lower, -1).T).tocsr()

    def factorise(self, values: Floats) -> Factor | None:
        """`None` if the matrix is not positive definite."""
        order = self.shape.order
        try:
            lu = splu(self._whole(values)[order][:, order].tocsc(), permc_spec="NATURAL", **_SYMMETRIC)
        except RuntimeError:
            return None
        pivots = lu.U.diagonal()
        natural = np.arange(len(order))
        if not ((pivots > 0).all() and (lu.perm_r == natural).all() and (lu.perm_c == natural).all()):
            return None
        blocks = np.zeros(self.shape.value_ptr[-1])
        _pour(*csr_parts(lu.L), np.sqrt(pivots), *self.shape.arrays, blocks)
        return Factor(self.shape, blocks)


def _minimum_degree(ones: Sparse) -> Integers:
    """An incomplete factor that drops everything is SciPy's cheapest way to an ordering."""
    if not ones.shape[0]:
        return np.zeros(0, np.int32)
    dominant = (ones + diags_array(2 * ones.sum(axis=0))).tocsc()
    return np.argsort(spilu(dominant, drop_tol=1.0, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **_SYMMETRIC).perm_c)


@kernel
def _supernodes(indptr: Indices, indices: Indices) -> tuple[Indices, Indices, Indices]:
    """From the strict lower triangle by rows. Row i of L is a subtree of the elimination tree."""
    size = len(indptr) - 1
    parent = np.full(size, -1)
    seen = np.full(size, -1)
    below = np.zeros(size, np.int64)
    for i in range(size):
        seen[i] = i
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p] + 0
            while seen[j] != i:
                seen[j] = i
                below[j] += 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]

    first = np.zeros(size + 1, np.int64)
    row_ptr = np.zeros(size + 1, np.int64)
    owner = np.zeros(size, np.int64)
    count = 0
    for j in range(size):
        if j == 0 or parent[j - 1] != j or below[j - 1] != below[j] + 1:
            first[count] = j
            row_ptr[count + 1] = row_ptr[count] + below[j] + 1
            count += 1
        owner[j] = count - 1
    first[count] = size

    rows = np.empty(row_ptr[count], np.int32)
    filled = np.zeros(count, np.int64)
    visited = np.full(count, -1)
    for i in range(size):
        for p in range(indptr[i] - 1, indptr[i + 1]):
            s = owner[i] if p < indptr[i] else owner[indices[p]]
            while visited[s] != i:
                visited[s] = i
                rows[row_ptr[s] + filled[s]] = i
                filled[s] += 1
                if s != owner[i]:
                    s = owner[parent[first[s + 1] - 1]]
    return first[: count + 1], row_ptr[: count + 1], rows


@kernel
def _pour(
    indptr: Indices,
    indices: Indices,
    data: Floats,
    scale: Floats,
    first: Indices,
    row_ptr: Indices,
    rows: Indices,
    value_ptr: Indices,
    blocks: Floats,
) -> None:
    local = np.zeros(len(scale), np.int64)
    for s in range(len(first) - 1):
        height = row_ptr[s + 1] - row_ptr[s]
        for i in range(height):
            local[rows[row_ptr[s] + i]] = i
        for j in range(first[s], first[s + 1]):
            for p in range(indptr[j], indptr[j + 1]):
                if data[p] != 0.0:  # SuperLU pads its own supernodes with zeros
                    blocks[value_ptr[s] + (j - first[s]) * height + local[indices[p]]] = data[p] * scale[j]
