"""The same factor by multifrontal QR of the rows, for matrices that Cholesky cannot be trusted with.

Forming AᵀA squares the condition number; QR does not. That keeps the digits of very long or very
unevenly weighted problems, and tells a singular one from one that is merely weak (M. T. Heath, "Some
extensions of an algorithm for sparse linear least squares problems").
"""

import numpy as np

from setka.linalg import blas
from setka.linalg.factor import Factor
from setka.linalg.pattern import csr_parts
from setka.linalg.solvers import Analysis
from setka.linalg.tree import Room, Tree, block, enter, extent, places_of
from setka.support.arrays import Floats, Indices, Mask, Sparse, offsets
from setka.support.compilation import inner, kernel

_BLOCK = 32


def orthogonal_factor(rows: Sparse, analysis: Analysis, tolerance: float = 0.0) -> tuple[Factor, Indices]:
    """The factor of rowsᵀ·rows, and the columns that depend on earlier ones within `tolerance`.

    Each such column is pinned with a unit row, so the factor is always regular.
    """
    shape = analysis.shape
    walk = analysis.walk
    (indptr, indices, data) = csr_parts(rows)
    columns = shape.place[indices]
    filled = np.flatnonzero(np.diff(indptr))
    front = shape.owner[np.minimum.reduceat(columns, indptr[filled])] if len(filled) else filled
    by_front = offsets(np.bincount(front, minlength=len(shape.widths))), filled[np.argsort(front, kind="stable")]
    lower = np.empty(analysis.entries)
    dead = np.zeros(len(shape.order), bool)

    def factorise(stretch: Indices, room: Room) -> None:
        _factorise(walk.tree, room, stretch, (indptr, columns, data), by_front, tolerance, lower, dead)

    walk.run(factorise, upwards=True)
    return Factor(shape, lower), shape.order[dead]


@kernel
def _factorise(
    tree: Tree,
    room: Room,
    stretch: Indices,
    rows: tuple[Indices, Indices, Floats],
    by_front: tuple[Indices, Indices],
    tolerance: float,
    lower: Floats,
    dead: Mask,
) -> None:
    for s in stretch:
        width, height = extent(tree, s)
        front = _front(tree, room, s, rows, by_front[1][by_front[0][s] : by_front[0][s + 1]])
        triangle = _triangulated(front, room.scratch)
        for j in range(width):
            if abs(triangle[j, j]) <= tolerance:
                dead[tree.first[s] + j] = True
                triangle = _triangulated(_pinned(triangle, j), room.scratch)
        panel = lower[tree.value_ptr[s] :]
        update = block(tree, room, s, 0)
        rest = height - width
        for j in range(width):
            sign = 1.0 if triangle[j, j] > 0 else -1.0
            for i in range(height):
                panel[j * height + i] = sign * triangle[j, i]
        for j in range(rest):
            for i in range(j, rest):
                update[j * rest + i] = triangle[width + j, width + i]


@inner
def _front(tree: Tree, room: Room, s: int, rows: tuple[Indices, Indices, Floats], own: Indices) -> Floats:
    """The supernode's own rows, and the triangles that its children leave."""
    (indptr, columns, data) = rows
    children = tree.children[tree.child_ptr[s] : tree.child_ptr[s + 1]]
    filled = count = len(own)
    for child in children:
        width, height = extent(tree, child)
        count += height - width
    front = np.zeros((count, extent(tree, s)[1]))
    enter(tree, room, s)
    for i in range(len(own)):
        for p in range(indptr[own[i]], indptr[own[i] + 1]):
            front[i, room.local[columns[p]]] += data[p]
    for child in children:
        places = places_of(tree, room, child)
        update = block(tree, room, child, 0)
        for j in range(len(places)):
            for i in range(j, len(places)):
                front[filled + j, places[i]] = update[j * len(places) + i]
        filled += len(places)
    return front


@inner
def _triangulated(front: Floats, scratch: Indices) -> Floats:
    """R, square. Householder QR is stable for rows of very different weight only if the heavy ones come first."""
    (count, size) = front.shape
    used = 0
    lightness = np.zeros(count)
    for i in range(count):
        for j in range(size):
            lightness[i] = min(lightness[i], -abs(front[i, j]))
        used += lightness[i] < 0
    order = np.argsort(lightness)
    packed = np.empty((size, used))
    triangle = np.zeros((size, size))
    for i in range(used):
        for j in range(size):
            packed[j, i] = front[order[i], j]
    if used:
        blas.householder(scratch, used, size, blas.address(packed, 0), np.empty((1 + _BLOCK) * size))
    for i in range(min(used, size)):
        for j in range(i, size):
            triangle[i, j] = packed[j, i]
    return triangle


@inner
def _pinned(triangle: Floats, column: int) -> Floats:
    """With a unit row for a dead column; what its old row holds passes on to the columns after it."""
    size = len(triangle)
    front = np.zeros((size + 1, size))
    for i in range(size):
        for j in range(i, size):
            front[i, j] = triangle[i, j]
    front[column, column] = 0.0
    front[size, column] = 1.0
    return front
