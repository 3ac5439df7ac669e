"""The multifrontal Cholesky factorisation (J. W. H. Liu, "The multifrontal method for sparse matrix solution").

Let S be the columns of a supernode, and R its rows below them. Its frontal matrix F is the sum of its entries of M
and the update blocks U of its children. One dense step then gives its columns of L and its own update block:

    L_SS·L_SSᵀ = F_SS        L_RS = F_RS·L_SS⁻ᵀ        U = F_RR - L_RS·L_RSᵀ

A panel is the columns S of such a matrix: the block SS above the block RS. Subtrees are independent, so all cores can
work on the many small fronts that BLAS could not share out.
"""

import numpy as np

from setka.linalg import blas
from setka.linalg.factor import Factor, Supernodes
from setka.linalg.tree import Traversal, Tree, Workspace, child_rows_in_parent, index_rows, supernode_size, update_block
from setka.support.arrays import Floats, Indices
from setka.support.kernels import inner_kernel, kernel


def cholesky(shape: Supernodes, traversal: Traversal, values: Floats, lower: Floats) -> Factor | None:
    """Factorise the matrix with these `values` into the array `lower`. Return None if it is not positive definite."""
    failed: list[Indices] = []

    def factorise(batch: Indices, workspace: Workspace) -> None:
        if not failed and not _factorise(traversal.tree, workspace, batch, values, lower):
            failed.append(batch)

    traversal.run(factorise, upwards=True)
    return None if failed else Factor(shape, lower)


@inner_kernel
def assemble_panel(tree: Tree, workspace: Workspace, node: int, values: Floats, panel: Floats) -> None:
    """Fill `panel` with F_SS above F_RS."""
    width, height = supernode_size(tree, node)
    row_in_supernode = workspace.row_in_supernode
    index_rows(tree, workspace, node)
    for i in range(width * height):
        panel[i] = 0.0
    for j in range(width):
        for entry in range(tree.entry_ptr[tree.first[node] + j], tree.entry_ptr[tree.first[node] + j + 1]):
            panel[j * height + row_in_supernode[tree.entry_rows[entry]]] = values[tree.entry_positions[entry]]
    add_updates(tree, workspace, node, 0, width, panel)


@inner_kernel
def add_updates(tree: Tree, workspace: Workspace, node: int, low: int, high: int, target: Floats) -> None:
    """Add the children's update blocks to the columns of the front from `low` up to `high`.

    `target` holds those columns, and starts at the front's entry (low, low).
    """
    target_height = supernode_size(tree, node)[1] - low
    for child in tree.children[tree.child_ptr[node] : tree.child_ptr[node + 1]]:
        positions = child_rows_in_parent(tree, workspace, child)
        update = update_block(tree, workspace, child, 0)
        size = len(positions)
        for j in range(size):
            if low <= positions[j] < high:
                column = target[(positions[j] - low) * target_height :]
                source = update[j * size + j :]
                rows = positions[j:]
                for i in range(size - j):
                    column[np.uint32(rows[i] - low)] += source[i]


@kernel
def _factorise(tree: Tree, workspace: Workspace, batch: Indices, values: Floats, lower: Floats) -> bool:
    """Factorise the supernodes of one batch. Return False if a front is not positive definite."""
    for node in batch:
        width, height = supernode_size(tree, node)
        panel = lower[tree.value_ptr[node] :]
        assemble_panel(tree, workspace, node, values, panel)
        triangle = (blas.address(panel, 0), height)
        below = (blas.address(panel, width), height)
        if not blas.cholesky(workspace.scratch, width, triangle):
            return False
        if height > width:
            update = update_block(tree, workspace, node, 0)
            rows_below = height - width
            blas.divide_by_triangle(workspace.scratch, blas.TRANSPOSED, rows_below, width, triangle, below)
            blas.minus_square(workspace.scratch, rows_below, width, below, blas.address(update, 0))
            add_updates(tree, workspace, node, width, height, update)
    return True
