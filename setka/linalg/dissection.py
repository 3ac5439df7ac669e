"""Nested dissection by straight cuts, for a matrix whose columns have places in a plane.

On meshes it needs far fewer operations than minimum degree, and unlike METIS it costs next to nothing:
a column is in the separator of a cut if it lies before the cut and its farthest neighbour lies beyond.
"""

import numpy as np

from setka.linalg.pattern import Pattern
from setka.support.arrays import Floats, Indices, Integers
from setka.support.compilation import inner, kernel

_DIRECTIONS = np.array([[1, 0, 1, 1], [0, 1, 1, -1]], float)
_LEAF = 24  # columns
_MOST_BINS = 1024
_BALANCE = 0.3  # the least share of a piece on either side of its cut
# The first separator of a mesh has about √columns. With far fewer the graph is stringy, with far more it
# has long edges; minimum degree does better on both.
_MESH_LIKE = (0.5, 4.0)


def dissection_order(pattern: Pattern, places: Floats) -> Indices | None:
    """None if the graph is not a mesh in that plane."""
    if not np.isfinite(places).all():
        return None
    along = np.ascontiguousarray((places - places.mean(axis=0)) @ _DIRECTIONS, np.float32)
    reach = along.copy()
    _reach(pattern.indptr, pattern.indices, along, reach)
    order = np.arange(pattern.size, dtype=np.int32)
    least, most = (factor * pattern.size**0.5 for factor in _MESH_LIKE)
    work = np.empty((4, 2, _MOST_BINS + 1), np.int64), np.empty((2, 4)), np.empty((256, 2), np.int64), order.copy()
    return order if _dissect(along, reach, order, least, most, *work) else None


@kernel
def _reach(indptr: Indices, indices: Indices, along: Floats, reach: Floats) -> None:
    for j in range(len(along)):
        for i in indices[indptr[j] : indptr[j + 1]]:
            for way in range(4):
                reach[i, way], reach[j, way] = max(reach[i, way], along[j, way]), max(reach[j, way], along[i, way])


@inner
def _bin(place: float, low: float, scale: float, bins: int) -> int:
    return np.uint32(max(0.0, min((place - low) * scale, bins)))  # type: ignore[return-value]


@kernel
def _dissect(
    along: Floats,
    reach: Floats,
    order: Indices,
    least: float,
    most: float,
    counts: Integers,
    frame: Floats,
    pieces: Indices,
    spare: Indices,
) -> bool:
    pieces[0, 0] = 0
    pieces[0, 1] = len(order)
    waiting = 1
    while waiting:
        waiting -= 1
        begin, end = pieces[waiting, 0], pieces[waiting, 1]
        piece = order[begin:end]
        size = end - begin
        if size <= _LEAF:
            continue
        bins = min(_MOST_BINS, int(3 * size**0.5))
        for way in range(4):
            frame[0, way] = frame[1, way] = along[piece[0], way]
            for b in range(bins + 1):
                counts[way, 0, b] = counts[way, 1, b] = 0
        for i in range(0, size, 1 + size // 200):  # a sample gives the extent well enough
            for way in range(4):
                frame[0, way], frame[1, way] = (
                    min(frame[0, way], along[piece[i], way]),
                    max(frame[1, way], along[piece[i], way]),
                )
        for way in range(4):
            frame[1, way] = bins / (frame[1, way] - frame[0, way] + 1e-20)
        for i in range(size):
            column = np.uint32(piece[i])
            for way in range(4):
                counts[way, 0, _bin(along[column, way], frame[0, way], frame[1, way], bins)] += 1
                counts[way, 1, _bin(reach[column, way], frame[0, way], frame[1, way], bins)] += 1
        smallest = np.inf
        best_way = -1
        best_bin = 0
        for way in range(4):
            before = clear = 0
            for b in range(bins):
                before = before + counts[way, 0, b]
                clear = clear + counts[way, 1, b]
                if min(before, size - clear) >= _BALANCE * size and clear > 0 and before < size:
                    cost = (before - clear + 1) / (clear * (size - before)) ** 0.5
                    if cost < smallest:
                        smallest = cost
                        best_way = way
                        best_bin = b + 1
        if best_way < 0:
            if size > 4 * most:
                return False
            continue
        low = frame[0, best_way]
        scale = frame[1, best_way]
        filled = 0
        for side in range(3):  # clear of the cut, beyond it, then the separator
            start = filled
            for column in piece:
                beyond = (along[column, best_way] - low) * scale >= best_bin
                reaches = (reach[column, best_way] - low) * scale >= best_bin
                if (1 if beyond else 2 if reaches else 0) == side:
                    spare[filled] = column
                    filled += 1
            if side < 2:
                pieces[waiting, 0] = begin + start
                pieces[waiting, 1] = begin + filled
                waiting += 1
            elif filled - start > most or (size == len(order) and filled - start < least):
                return False
        for i in range(size):
            piece[i] = spare[i]
    return True
