"""Array types and the few array idioms that every layer uses."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]  # real numbers, in metres and radians unless a docstring says otherwise
Indices: TypeAlias = NDArray[np.integer[Any]]  # positions in another array, or labels that number groups from 0
Integers: TypeAlias = NDArray[np.integer[Any]]  # counts and codes, which index nothing
Mask: TypeAlias = NDArray[np.bool_]  # one truth value for each item of another array
Texts: TypeAlias = NDArray[Any]  # Python strings, such as the ids of points
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]  # horizontal positions as x + iy
Array: TypeAlias = NDArray[Any]  # for the few places that take any of those
Sparse: TypeAlias = Any  # a scipy.sparse CSR array; SciPy ships no types

_BATCH_BYTES = 2e8


def frozen(array: Array) -> Array:
    """A read-only view. The array itself stays writable, so kernels keep one signature."""
    view = array.view()
    view.flags.writeable = False
    return view


def offsets(counts: Array) -> Indices:
    """Start of each run of the given lengths, and the end of the last."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def rank_within(labels: Indices) -> Indices:
    """For each item, how many earlier items carry the same label."""
    order = np.argsort(labels, kind="stable")
    ordered = labels[order]
    rank = np.empty(len(labels), np.int64)
    rank[order] = np.arange(len(labels)) - np.searchsorted(ordered, ordered)
    return rank


def same_rows(*columns: Array) -> Indices:
    """Numbers from 0 up, equal for the items that agree in every column."""
    order = np.lexsort(columns[::-1])
    new = np.zeros(len(order), bool)
    for column in columns:
        new[1:] |= column[order][1:] != column[order][:-1]
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.cumsum(new)
    return numbers


def grouped(rows: Indices, *keys: Indices) -> list[Indices]:
    """The `rows` in groups that agree in all `keys`. Each group keeps its order."""
    if not len(rows):
        return []
    labels = same_rows(*keys)
    return np.split(rows[np.argsort(labels, kind="stable")], offsets(np.bincount(labels))[1:-1])


def robust_sigma(deviations: Floats) -> float:
    """The sigma of a normal distribution, from the median size of its deviations. Blunders hardly change it."""
    return 1.4826 * float(np.nanmedian(np.abs(deviations)))


def median_by(labels: Indices, values: Floats, count: int) -> Floats:
    """The lower median of each label's values, so always one of them; NaN for a label with none."""
    sizes = np.bincount(labels, minlength=count)
    middle = (offsets(sizes)[:-1] + (sizes - 1) // 2)[sizes > 0]
    medians = np.full(count, np.nan)
    medians[sizes > 0] = values[np.lexsort((values, labels))[middle]]
    return medians


def root(variance: Floats) -> Floats:
    """Square root of a variance that round-off may have left slightly negative."""
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)))


def batches(items: Indices, length: int) -> list[Indices]:
    """In runs so short that a column of this length for each item takes little memory."""
    size = max(1, int(_BATCH_BYTES / (8 * length)))
    return [items[first : first + size] for first in range(0, len(items), size)]


def by_rows(data: Array, indices: Indices, indptr: Indices, width: int) -> Sparse:
    """A CSR array of parts that are known to be sound. SciPy's checks of them took a fifth of a small job."""
    matrix = object.__new__(type(_empty_csr()))
    vars(matrix).update(
        vars(_empty_csr()), data=data, indices=indices, indptr=indptr, _shape=(len(indptr) - 1, int(width))
    )
    return matrix


@cache
def _empty_csr() -> Sparse:
    from scipy.sparse import csr_array

    return csr_array((np.zeros(0), np.zeros(0, np.int32), np.zeros(2, np.int32)), shape=(1, 1))
