"""Operations on vectors. Kernels use these loops, because Numba's array expressions allocate and compile slowly."""

import numpy as np

from setka.support.arrays import Floats, Sparse
from setka.support.kernels import inner_kernel

_FEW_DEVIATES = np.random.default_rng(0).standard_normal(1000)
_FEW_ENTRIES = 5000  # SciPy takes longer to transpose a matrix than NumPy to sum these


@inner_kernel
def add_multiple(target: Floats, column: Floats, times: float) -> None:
    """Add `times` · `column` to `target`."""
    for i in range(len(target)):
        target[i] += times * column[i]


@inner_kernel
def dot(left: Floats, right: Floats) -> float:
    # The processor can advance four sums at once. A single sum would wait for each addition in turn.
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


@inner_kernel
def copy(target: Floats, source: Floats) -> None:
    """Fill `target` from the start of `source`."""
    for i in range(len(target)):
        target[i] = source[i]


def fixed_noise(count: int) -> Floats:
    """Standard normal deviates that are the same at every call.

    Short vectors come from a stored one, because seeding a generator takes longer than factorising a small network.
    """
    return _FEW_DEVIATES[:count] if count <= len(_FEW_DEVIATES) else np.random.default_rng(0).standard_normal(count)


def transposed_times(matrix: Sparse, vector: Floats) -> Floats:
    """The product matrixᵀ·vector for a CSR matrix."""
    if matrix.nnz > _FEW_ENTRIES:
        return np.asarray(matrix.T @ vector)
    products = matrix.data * np.repeat(vector, np.diff(matrix.indptr))
    return np.asarray(np.bincount(matrix.indices, products, matrix.shape[1]), float)
