"""Vectors, and loops over them for kernels. Numba's array expressions would allocate, and take seconds to compile."""

import numpy as np

from setka.support.arrays import Floats, Sparse
from setka.support.compilation import inner

_FEW_DEVIATES = np.random.default_rng(0).standard_normal(1000)
_FEW_ENTRIES = 5000  # SciPy takes longer to transpose a matrix than NumPy to sum these


@inner
def add_multiple(target: Floats, column: Floats, times: float) -> None:
    for i in range(len(target)):
        target[i] += times * column[i]


@inner
def dot(left: Floats, right: Floats) -> float:
    # Four sums, because one would wait for each addition in turn.
    a = b = c = d = 0.0
    whole = len(left) // 4
    for i in range(whole):
        a += left[4 * i] * right[4 * i]
        b += left[4 * i + 1] * right[4 * i + 1]
        c += left[4 * i + 2] * right[4 * i + 2]
        d += left[4 * i + 3] * right[4 * i + 3]
    for i in range(4 * whole, len(left)):
        a += left[i] * right[i]
    return (a + b) + (c + d)


@inner
def copy(target: Floats, source: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


def noise(count: int) -> Floats:
    """Normal deviates, the same at every call. A generator takes longer to seed than a small job to factor."""
    return _FEW_DEVIATES[:count] if count <= len(_FEW_DEVIATES) else np.random.default_rng(0).standard_normal(count)


def transposed_times(matrix: Sparse, vector: Floats) -> Floats:
    if matrix.nnz > _FEW_ENTRIES:
        return np.asarray(matrix.T @ vector)
    return np.asarray(
        np.bincount(matrix.indices, matrix.data * np.repeat(vector, np.diff(matrix.indptr)), matrix.shape[1]), float
    )
