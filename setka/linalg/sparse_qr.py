"""The Cholesky factor of AᵀA by a multifrontal QR factorisation of A, for ill-conditioned problems.

Forming AᵀA squares the condition number, and QR does not. That keeps the digits of very long or very unevenly weighted
networks. It also tells a singular problem from one that is merely weak (M. T. Heath, "Some extensions of an algorithm
for sparse linear least squares problems"). The factor is L = Rᵀ, in the same form as the other solvers give it.
"""

import numpy as np

from setka.linalg import blas
from setka.linalg.factor import Factor
from setka.linalg.pattern import csr_parts
from setka.linalg.solvers import Analysis
from setka.linalg.tree import Tree, Workspace, child_rows_in_parent, index_rows, supernode_size, update_block
from setka.support.arrays import Floats, Indices, Integers, Mask, Sparse, run_starts
from setka.support.kernels import inner_kernel, kernel

_LAPACK_BLOCK_SIZE = 32


def orthogonal_factor(rows: Sparse, analysis: Analysis, tolerance: float = 0.0) -> tuple[Factor, Indices]:
    """The factor of rowsᵀ·rows, and the columns that depend on earlier ones to within `tolerance`.

    Each dependent column gets an extra unit row, which fixes its unknown at zero. So the factor is always regular.
    """
    shape = analysis.shape
    traversal = analysis.traversal
    indptr, indices, data = csr_parts(rows)
    columns = shape.inverse_order[indices]
    filled = np.flatnonzero(np.diff(indptr))
    # A row of A belongs to the front of its first column.
    front = shape.supernode_of_column[np.minimum.reduceat(columns, indptr[filled])] if len(filled) else filled
    front_ptr = run_starts(np.bincount(front, minlength=len(shape.widths)))
    by_front = (front_ptr, filled[np.argsort(front, kind="stable")])
    lower = np.empty(analysis.entries)
    is_dependent = np.zeros(len(shape.order), bool)

    def factorise(batch: Indices, workspace: Workspace) -> None:
        _factorise(traversal.tree, workspace, batch, (indptr, columns, data), by_front, tolerance, lower, is_dependent)

    traversal.run(factorise, upwards=True)
    return Factor(shape, lower), shape.order[is_dependent]


@kernel
def _factorise(
    tree: Tree,
    workspace: Workspace,
    batch: Indices,
    rows: tuple[Indices, Indices, Floats],
    by_front: tuple[Indices, Indices],
    tolerance: float,
    lower: Floats,
    is_dependent: Mask,
) -> None:
    """Factorise the fronts of one batch. The first rows of each R go into L, and the others on to the parent."""
    front_ptr, front_rows = by_front
    for node in batch:
        width, height = supernode_size(tree, node)
        front = _assemble_front(tree, workspace, node, rows, front_rows[front_ptr[node] : front_ptr[node + 1]])
        triangle = _triangular_factor(front, workspace.scratch)
        for j in range(width):
            if abs(triangle[j, j]) <= tolerance:
                is_dependent[tree.first[node] + j] = True
                triangle = _triangular_factor(_with_unit_row(triangle, j), workspace.scratch)
        panel = lower[tree.value_ptr[node] :]
        update = update_block(tree, workspace, node, 0)
        rows_below = height - width
        for j in range(width):
            sign = 1.0 if triangle[j, j] > 0 else -1.0
            for i in range(height):
                panel[j * height + i] = sign * triangle[j, i]
        for j in range(rows_below):
            for i in range(j, rows_below):
                update[j * rows_below + i] = triangle[width + j, width + i]


@inner_kernel
def _assemble_front(
    tree: Tree, workspace: Workspace, node: int, rows: tuple[Indices, Indices, Floats], node_rows: Indices
) -> Floats:
    """Stack the rows of A that begin in a supernode, and the triangles that its children have left."""
    indptr, columns, data = rows
    children = tree.children[tree.child_ptr[node] : tree.child_ptr[node + 1]]
    filled = count = len(node_rows)
    for child in children:
        width, height = supernode_size(tree, child)
        count += height - width
    front = np.zeros((count, supernode_size(tree, node)[1]))
    index_rows(tree, workspace, node)
    for i in range(len(node_rows)):
        for entry in range(indptr[node_rows[i]], indptr[node_rows[i] + 1]):
            front[i, workspace.row_in_supernode[columns[entry]]] += data[entry]
    for child in children:
        positions = child_rows_in_parent(tree, workspace, child)
        update = update_block(tree, workspace, child, 0)
        for j in range(len(positions)):
            for i in range(j, len(positions)):
                front[filled + j, positions[i]] = update[j * len(positions) + i]
        filled += len(positions)
    return front


@inner_kernel
def _triangular_factor(front: Floats, scratch: Integers) -> Floats:
    """The square R of a front's QR factorisation.

    Householder QR is stable for rows of very different weight only if the heavy rows come first, so they are sorted.
    """
    count, size = front.shape
    used = 0
    lightness = np.zeros(count)  # minus the largest entry of each row, so that an ascending sort puts heavy rows first
    for i in range(count):
        for j in range(size):
            lightness[i] = min(lightness[i], -abs(front[i, j]))
        used += lightness[i] < 0
    order = np.argsort(lightness, kind="mergesort")  # Ties keep their order, whether compiled or interpreted.
    packed = np.empty((size, used))
    triangle = np.zeros((size, size))
    for i in range(used):
        for j in range(size):
            packed[j, i] = front[order[i], j]
    if used:
        blas.householder(scratch, used, size, blas.address(packed, 0), np.empty((1 + _LAPACK_BLOCK_SIZE) * size))
    for i in range(min(used, size)):
        for j in range(i, size):
            triangle[i, j] = packed[j, i]
    return triangle


@inner_kernel
def _with_unit_row(triangle: Floats, column: int) -> Floats:
    """The front with a unit row for a dependent column. What its old row holds passes on to the later columns."""
    size = len(triangle)
    front = np.zeros((size + 1, size))
    for i in range(size):
        for j in range(i, size):
            front[i, j] = triangle[i, j]
    front[column, column] = 0.0
    front[size, column] = 1.0
    return front
