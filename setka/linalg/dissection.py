"""A fill-reducing ordering by nested dissection, for a matrix whose columns have positions in a plane.

Nested dissection cuts a graph in two, orders the two sides first and the separator between them last, and repeats
that on each side. On a mesh it needs far fewer operations than the minimum-degree ordering.

The cuts here are straight lines, which makes them almost free to find, unlike those of METIS. A column belongs to the
separator if it lies before the cut while its farthest neighbour lies beyond it. So two histograms along an axis, one of
the columns and one of their farthest neighbours, give the size of the separator for every cut across that axis.
"""

import numpy as np

from setka.linalg.pattern import Pattern
from setka.support.arrays import Floats, Indices, Integers
from setka.support.kernels import inner_kernel, kernel

_AXES = np.array([[1, 0, 1, 1], [0, 1, 1, -1]], float)  # x, y and the two diagonals
_AXIS_COUNT = 4
_SMALLEST_PIECE = 24  # A piece with no more columns than this is not cut.
_MOST_BINS = 1024
_BALANCE = 0.3  # the least share of a piece on either side of its cut
# The first separator of a mesh has about √n of its n columns. A graph with far fewer is made of chains, and one with
# far more has long edges. Minimum degree does better on both.
_SMALLEST_SEPARATOR = 0.5  # times √n
_LARGEST_SEPARATOR = 4.0
# The three parts that a cut makes, in the order in which they are eliminated.
_BEFORE, _BEYOND, _SEPARATOR = range(3)


def dissection_order(pattern: Pattern, positions: Floats) -> Indices | None:
    """The order in which to eliminate the columns, or None if they do not form a mesh at these `positions` (n, 2)."""
    if not np.isfinite(positions).all():
        return None
    along = np.ascontiguousarray((positions - positions.mean(axis=0)) @ _AXES, np.float32)
    reach = along.copy()
    _extend_to_neighbours(pattern.indptr, pattern.indices, along, reach)
    order = np.arange(pattern.size, dtype=np.int32)
    smallest = _SMALLEST_SEPARATOR * pattern.size**0.5
    largest = _LARGEST_SEPARATOR * pattern.size**0.5
    # The work arrays are made here, because allocating them in the kernel would slow its compilation.
    histograms = np.empty((_AXIS_COUNT, 2, _MOST_BINS + 1), np.int64)
    binning = np.empty((2, _AXIS_COUNT))
    pieces = np.empty((256, 2), np.int64)
    is_mesh = _dissect(along, reach, order, smallest, largest, histograms, binning, pieces, order.copy())
    return order if is_mesh else None


@kernel
def _extend_to_neighbours(indptr: Indices, indices: Indices, along: Floats, reach: Floats) -> None:
    """Raise each column's `reach` to the position of its farthest neighbour along each axis."""
    for j in range(len(along)):
        for i in indices[indptr[j] : indptr[j + 1]]:
            for axis in range(_AXIS_COUNT):
                reach[i, axis] = max(reach[i, axis], along[j, axis])
                reach[j, axis] = max(reach[j, axis], along[i, axis])


@inner_kernel
def _bin(position: float, origin: float, scale: float, bins: int) -> int:
    return np.uint32(max(0.0, min((position - origin) * scale, bins)))  # type: ignore[return-value]


@inner_kernel
def _fill_histograms(
    along: Floats, reach: Floats, piece: Indices, bins: int, histograms: Integers, binning: Floats
) -> None:
    """Count a piece's positions and reaches along each axis. `binning` receives each axis's origin and scale."""
    origin = binning[0]
    scale = binning[1]
    for axis in range(_AXIS_COUNT):
        low = high = along[piece[0], axis]
        for i in range(0, len(piece), 1 + len(piece) // 200):  # A sample gives the extent well enough.
            low = min(low, along[piece[i], axis])
            high = max(high, along[piece[i], axis])
        origin[axis] = low
        scale[axis] = bins / (np.float64(high) - np.float64(low) + 1e-20)
        for number in range(bins + 1):
            histograms[axis, 0, number] = histograms[axis, 1, number] = 0
    for i in range(len(piece)):
        column = np.uint32(piece[i])
        for axis in range(_AXIS_COUNT):
            histograms[axis, 0, _bin(along[column, axis], origin[axis], scale[axis], bins)] += 1
            histograms[axis, 1, _bin(reach[column, axis], origin[axis], scale[axis], bins)] += 1


@inner_kernel
def _best_cut(histograms: Integers, size: int, bins: int) -> tuple[int, int]:
    """The axis of the balanced cut with the smallest separator, and the first bin beyond it. The axis is -1 if none."""
    lowest_cost = np.inf
    best_axis = -1
    best_bin = 0
    for axis in range(_AXIS_COUNT):
        before = 0  # columns that lie before the cut
        clear = 0  # those of them that have no neighbour beyond it
        for number in range(bins):
            before += histograms[axis, 0, number]
            clear += histograms[axis, 1, number]
            if min(before, size - clear) >= _BALANCE * size and clear > 0 and before < size:
                cost = (before - clear + 1) / (clear * (size - before)) ** 0.5
                if cost < lowest_cost:
                    lowest_cost = cost
                    best_axis = axis
                    best_bin = number + 1
    return best_axis, best_bin


@kernel
def _dissect(
    along: Floats,
    reach: Floats,
    order: Indices,
    smallest_separator: float,
    largest_separator: float,
    histograms: Integers,
    binning: Floats,
    pieces: Indices,
    sorted_piece: Indices,
) -> bool:
    """Reorder `order` in place. Return False as soon as a separator shows that the graph is not a mesh.

    `pieces` is a stack of the ranges of `order` that are still to be cut.
    """
    pieces[0, 0] = 0
    pieces[0, 1] = len(order)
    waiting = 1
    while waiting:
        waiting -= 1
        begin = pieces[waiting, 0]
        piece = order[begin : pieces[waiting, 1]]
        size = len(piece)
        if size <= _SMALLEST_PIECE:
            continue
        bins = min(_MOST_BINS, int(3 * size**0.5))
        _fill_histograms(along, reach, piece, bins, histograms, binning)
        axis, cut = _best_cut(histograms, size, bins)
        if axis < 0:
            if size > 4 * largest_separator:
                return False
            continue
        origin = binning[0, axis]
        scale = binning[1, axis]
        filled = 0
        for part in range(3):
            start = filled
            for column in piece:
                lies_beyond = (along[column, axis] - origin) * scale >= cut
                reaches_beyond = (reach[column, axis] - origin) * scale >= cut
                if part == (_BEYOND if lies_beyond else _SEPARATOR if reaches_beyond else _BEFORE):
                    sorted_piece[filled] = column
                    filled += 1
            if part != _SEPARATOR:
                pieces[waiting, 0] = begin + start
                pieces[waiting, 1] = begin + filled
                waiting += 1
            elif filled - start > largest_separator or (size == len(order) and filled - start < smallest_separator):
                return False
        for i in range(size):
            piece[i] = sorted_piece[i]
    return True
