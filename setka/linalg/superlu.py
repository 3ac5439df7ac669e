"""The solver SuperLU, from SciPy, in its symmetric mode. It is used where scikit-sparse is not installed.

SuperLU drops zeros from its factor, and does not show its supernodes. The selected inverse needs both, so the structure
of the factor is worked out here from the pattern, and SuperLU's values are copied into it.
"""

import numpy as np
from scipy.sparse import diags_array, tril
from scipy.sparse.linalg import spilu, splu

from setka.linalg.availability import cholmod_advice
from setka.linalg.factor import Factor, Supernodes
from setka.linalg.pattern import Pattern, csr_parts
from setka.support.arrays import Floats, Indices, Integers, Sparse, run_starts
from setka.support.errors import TooLargeError
from setka.support.kernels import kernel

_MOST_ENTRIES = (2**31 - 1) // 30  # SuperLU reserves 30 times the matrix, and counts that in 32 bits.
_SYMMETRIC = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True, "Equil": False}}


class SuperLU:
    """A `Solver` that needs nothing but SciPy."""

    name = "SuperLU"

    def __init__(self, pattern: Pattern, order: Indices | None = None, dense: int = 0) -> None:
        if (entries := 2 * len(pattern.indices) - pattern.size) > _MOST_ENTRIES:
            raise TooLargeError(
                f"the normal matrix has {entries:,} entries, and SuperLU's 32-bit indices allow {_MOST_ENTRIES:,}, "
                f"whatever the memory; {cholmod_advice()}"
            )
        self._pattern = pattern
        ones = self._symmetric_matrix(np.ones(len(pattern.indices)))
        if order is None:
            order = np.arange(pattern.size, dtype=np.int32)
            sparse = pattern.size - dense
            order[:sparse] = _minimum_degree(ones[:sparse, :sparse] if dense else ones)
        indptr, indices, _ = csr_parts(tril(ones[order][:, order], -1, format="csr"))
        first, row_ptr, rows = _supernodes(indptr, indices)
        self.shape = Supernodes(order, first, row_ptr, rows, run_starts(np.diff(first) * np.diff(row_ptr)))

    def _symmetric_matrix(self, values: Floats) -> Sparse:
        lower = self._pattern.matrix(values)
        return (lower + tril(lower, -1).T).tocsr()

    def factorise(self, values: Floats) -> Factor | None:
        """Factorise the matrix that has these values on the pattern. Return None if it is not positive definite."""
        order = self.shape.order
        try:
            lu = splu(self._symmetric_matrix(values)[order][:, order].tocsc(), permc_spec="NATURAL", **_SYMMETRIC)
        except RuntimeError:
            return None
        pivots = lu.U.diagonal()
        natural = np.arange(len(order))
        if not ((pivots > 0).all() and (lu.perm_r == natural).all() and (lu.perm_c == natural).all()):
            return None
        blocks = np.zeros(self.shape.value_ptr[-1])
        _copy_into_supernodes(*csr_parts(lu.L), np.sqrt(pivots), *self.shape.arrays, blocks)
        return Factor(self.shape, blocks)


def _minimum_degree(ones: Sparse) -> Integers:
    """The minimum-degree ordering of a symmetric pattern.

    SciPy offers no ordering by itself. The cheapest way to one is an incomplete factorisation that drops everything.
    """
    if not ones.shape[0]:
        return np.zeros(0, np.int32)
    dominant = (ones + diags_array(2 * ones.sum(axis=0))).tocsc()
    return np.argsort(spilu(dominant, drop_tol=1.0, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **_SYMMETRIC).perm_c)


@kernel
def _supernodes(indptr: Indices, indices: Indices) -> tuple[Indices, Indices, Indices]:
    """The arrays `first`, `row_ptr` and `rows` of `Supernodes`, from the strict lower triangle of M by rows.

    Row i of L has an entry in every column on the paths of the elimination tree from the entries of row i of M up to i.
    """
    size = len(indptr) - 1
    # Build the elimination tree, and count the entries of each column below the diagonal.
    parent = np.full(size, -1)
    seen = np.full(size, -1)
    entries_below = np.zeros(size, np.int64)
    for i in range(size):
        seen[i] = i
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry] + 0  # Adding 0 makes it a 64-bit integer, as the parents are.
            while seen[j] != i:
                seen[j] = i
                entries_below[j] += 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]

    # A column continues a supernode if it is the parent of the column before it, and has the same rows.
    first = np.zeros(size + 1, np.int64)
    row_ptr = np.zeros(size + 1, np.int64)
    supernode_of_column = np.zeros(size, np.int64)
    count = 0
    for j in range(size):
        if j == 0 or parent[j - 1] != j or entries_below[j - 1] != entries_below[j] + 1:
            first[count] = j
            row_ptr[count + 1] = row_ptr[count] + entries_below[j] + 1
            count += 1
        supernode_of_column[j] = count - 1
    first[count] = size

    # Follow the same paths again to list the rows. The extra first step of each row enters its diagonal.
    rows = np.empty(row_ptr[count], np.int32)
    filled = np.zeros(count, np.int64)
    visited = np.full(count, -1)
    for i in range(size):
        for entry in range(indptr[i] - 1, indptr[i + 1]):
            node = supernode_of_column[i] if entry < indptr[i] else supernode_of_column[indices[entry]]
            while visited[node] != i:
                visited[node] = i
                rows[row_ptr[node] + filled[node]] = i
                filled[node] += 1
                if node != supernode_of_column[i]:
                    node = supernode_of_column[parent[first[node + 1] - 1]]
    return first[: count + 1], row_ptr[: count + 1], rows


@kernel
def _copy_into_supernodes(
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
    """Copy SuperLU's unit triangle into the dense `blocks` of the supernodes, with each column times its `scale`."""
    row_in_supernode = np.zeros(len(scale), np.int64)
    for node in range(len(first) - 1):
        height = row_ptr[node + 1] - row_ptr[node]
        for i in range(height):
            row_in_supernode[rows[row_ptr[node] + i]] = i
        for j in range(first[node], first[node + 1]):
            for entry in range(indptr[j], indptr[j + 1]):
                if data[entry] != 0.0:  # SuperLU pads its own supernodes with zeros
                    blocks[value_ptr[node] + (j - first[node]) * height + row_in_supernode[indices[entry]]] = (
                        data[entry] * scale[j]
                    )
