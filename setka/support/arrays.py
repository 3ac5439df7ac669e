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
_SIGMA_PER_MEDIAN_DEVIATION = 1.4826  # holds for a normal distribution


def read_only(array: Array) -> Array:
    """A read-only view of an array, to hand to a user.

    The array itself stays writable, because Numba would compile every kernel a second time for read-only arrays.
    """
    view = array.view()
    view.flags.writeable = False
    return view


def run_starts(counts: Array) -> Indices:
    """Where each run starts when runs of these lengths lie end to end. A last entry gives their total length."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def rank_in_group(labels: Indices) -> Indices:
    """For each item, how many earlier items carry the same label."""
    order = np.argsort(labels, kind="stable")
    ordered = labels[order]
    rank = np.empty(len(labels), np.int64)
    rank[order] = np.arange(len(labels)) - np.searchsorted(ordered, ordered)
    return rank


def group_labels(*columns: Array) -> Indices:
    """Label the items from 0 up, so that two items share a label if they agree in every column."""
    order = np.lexsort(columns[::-1])
    starts_a_group = np.zeros(len(order), bool)
    for column in columns:
        starts_a_group[1:] |= column[order][1:] != column[order][:-1]
    labels = np.empty(len(order), np.int64)
    labels[order] = np.cumsum(starts_a_group)
    return labels


def split_into_groups(items: Indices, *keys: Indices) -> list[Indices]:
    """Split the items into groups that agree in all the keys. Within a group, the items keep their order."""
    if not len(items):
        return []
    labels = group_labels(*keys)
    boundaries = run_starts(np.bincount(labels))[1:-1]
    return np.split(items[np.argsort(labels, kind="stable")], boundaries)


def robust_sigma(deviations: Floats) -> float:
    """Estimate a standard deviation from the median absolute deviation, which blunders hardly change."""
    return _SIGMA_PER_MEDIAN_DEVIATION * float(np.nanmedian(np.abs(deviations)))


def group_medians(labels: Indices, values: Floats, count: int) -> Floats:
    """The median of the values of each of `count` groups, or NaN for an empty group.

    A group of even size gets its lower middle value, so that a median is always one of the values.
    """
    sizes = np.bincount(labels, minlength=count)
    is_filled = sizes > 0
    middle = run_starts(sizes)[:-1] + (sizes - 1) // 2
    by_group_and_value = np.lexsort((values, labels))
    medians = np.full(count, np.nan)
    medians[is_filled] = values[by_group_and_value[middle[is_filled]]]
    return medians


def safe_sqrt(variance: Floats) -> Floats:
    """The square root of a variance that round-off may have left slightly negative."""
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)))


def batches(items: Indices, length: int) -> list[Indices]:
    """Split the items into batches that fit in 200 MB if each item needs a column of `length` floats."""
    size = max(1, int(_BATCH_BYTES / (8 * length)))
    return [items[first : first + size] for first in range(0, len(items), size)]


def csr_from_parts(data: Array, indices: Indices, indptr: Indices, width: int) -> Sparse:
    """Make a CSR array from parts that are known to be consistent.

    This bypasses SciPy's constructor, whose checks would take a fifth of the time of a small adjustment.
    """
    matrix = object.__new__(type(_empty_csr()))
    vars(matrix).update(
        vars(_empty_csr()), data=data, indices=indices, indptr=indptr, _shape=(len(indptr) - 1, int(width))
    )
    return matrix


@cache
def _empty_csr() -> Sparse:
    from scipy.sparse import csr_array

    return csr_array((np.zeros(0), np.zeros(0, np.int32), np.zeros(2, np.int32)), shape=(1, 1))
