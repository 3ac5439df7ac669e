"""The same factor by multifrontal QR of the rows, for matrices that Cholesky cannot be trusted with.

Forming AᵀA squares the condition number; QR does not. That keeps the digits of very long or very
unevenly weighted problems, and tells a singular one from one that is merely weak (M. T. Heath, "Some
extensions of an algorithm for sparse linear least squares problems").
"""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dgeqrf

from setka._arrays import Array, Sparse, offsets
from setka.linalg.factor import Factor, Supernodes

_BLOCK = 32


def orthogonal_factor(rows: Sparse, shape: Supernodes, tolerance: float = 0.0) -> tuple[Factor, Array]:
    """The factor of rowsᵀ·rows, and the columns that depend on earlier ones within `tolerance`.

    Each such column is pinned with a unit row, so the factor is always regular.
    """
    rows = rows[np.diff(rows.indptr) > 0]
    count = len(shape.widths)
    front_of: Any = shape.owner[np.minimum.reduceat(shape.place[rows.indices], rows.indptr[:-1])] if rows.nnz else []
    rows = rows[np.argsort(front_of, kind="stable")]
    row_ptr = offsets(np.bincount(np.asarray(front_of, int), minlength=count)).tolist()
    entry_row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    entry_column = shape.place[rows.indices]

    values = np.empty(shape.value_ptr[-1])
    updates: dict[int, list[tuple[Array, Array]]] = {}
    local = np.empty(len(shape.order), np.int64)
    dead: list[int] = []
    for s in range(count):
        columns, width = shape.rows[shape.row_ptr[s] : shape.row_ptr[s + 1]], shape.widths[s]
        local[columns] = np.arange(len(columns))
        handed, filled = updates.pop(s, []), row_ptr[s + 1] - row_ptr[s]
        front = np.zeros((max(filled + sum(len(update) for _, update in handed), width), len(columns)))
        own = slice(rows.indptr[row_ptr[s]], rows.indptr[row_ptr[s + 1]])
        front[entry_row[own] - row_ptr[s], local[entry_column[own]]] = rows.data[own]
        for update_columns, update in handed:
            front[filled : filled + len(update), local[update_columns]] = update
            filled += len(update)

        triangle = _triangulate(front)
        while len(weak := np.flatnonzero(np.abs(triangle.diagonal()[:width]) <= tolerance)):
            dead.append(columns[weak[0]])
            triangle = _pinned(triangle, int(weak[0]))
        head = triangle[:width] * np.sign(triangle.diagonal()[:width])[:, None]
        values[shape.value_ptr[s] : shape.value_ptr[s + 1]] = head.ravel()
        if len(triangle) > width:
            updates.setdefault(shape.parent[s], []).append((columns[width:], triangle[width:, width:].copy()))
    return Factor(shape, values), shape.order[np.array(dead, int)]


def _triangulate(front: Array) -> Array:
    # Householder QR is stable for rows of very different weight only if the heavy ones come first.
    front = np.asfortranarray(front[np.argsort(-np.abs(front).max(axis=1), kind="stable")])
    packed = dgeqrf(front, lwork=_BLOCK * front.shape[1], overwrite_a=True)[0]
    return np.asarray(np.triu(packed[: front.shape[1]]))


def _pinned(triangle: Array, column: int) -> Array:
    """Give a dead column a unit row; what its old row held passes on to the columns after it."""
    pin = np.zeros((1, triangle.shape[1]))
    pin[0, column] = 1.0
    if column + 1 == triangle.shape[1]:
        return np.vstack([triangle[:column], pin])
    rest = _triangulate(triangle[column:, column + 1 :])
    return np.vstack([triangle[:column], pin, np.pad(rest, ((0, 0), (column + 1, 0)))])
