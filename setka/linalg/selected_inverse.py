"""The selected inverse: the entries of Z = M⁻¹ on the pattern of M, by Takahashi's recurrence on supernodes.

Those entries are all that the covariances of points and the redundancy numbers need. Let S be the columns of a
supernode, R its rows below them, and Y = L_RS·L_SS⁻¹. Then

    Z_RS = -Z_RR·Y        Z_SS = (L_SS·L_SSᵀ)⁻¹ - Yᵀ·Z_RS

The tree is traversed from its roots, and each supernode hands its children their Z_RR. Only those blocks and the
wanted entries are ever stored, so the factor survives and no second copy of L is needed.
"""

import numpy as np

from setka.linalg import blas
from setka.linalg.factor import Factor
from setka.linalg.tree import Traversal, Tree, Workspace, child_rows_in_parent, index_rows, supernode_size, update_block
from setka.support.arrays import Floats, Indices, Integers
from setka.support.kernels import inner_kernel, kernel


def selected_inverse(factor: Factor, traversal: Traversal) -> Floats:
    """The values of M⁻¹ on the pattern of M, in the order of that pattern's values."""
    inverse = np.empty(len(traversal.tree.entry_rows))

    def invert(batch: Indices, workspace: Workspace) -> None:
        panel, y = np.empty((2, traversal.largest_panel(batch)))
        _invert(traversal.tree, workspace, batch, factor.values, panel, y, inverse)

    traversal.run(invert, upwards=False)
    return inverse


@inner_kernel
def invert_supernode(
    lower: Floats, width: int, height: int, z_rr: Floats, panel: Floats, y: Floats, scratch: Integers
) -> None:
    """One step of the recurrence: from a supernode's part of L and its Z_RR, fill `y`, and `panel` with Z_SS above
    Z_RS.
    """
    rows_below = height - width
    for j in range(width):
        column = lower[j * height : (j + 1) * height]
        panel_column = panel[j * height :]
        y_column = y[j * rows_below :]
        for i in range(width):
            panel_column[i] = column[i] if i >= j else 0.0
        below = column[width:]
        for i in range(rows_below):
            y_column[i] = below[i]
    z_ss = (blas.address(panel, 0), height)
    z_rs = (blas.address(panel, width), height)
    y_matrix = (blas.address(y, 0), rows_below)
    blas.invert_triangle(scratch, width, z_ss)
    if rows_below:
        blas.times_triangle(scratch, blas.AS_IS, rows_below, width, z_ss, y_matrix)
    blas.square_triangle(scratch, width, z_ss)
    if rows_below:
        blas.symm(
            scratch,
            blas.LEFT,
            rows_below,
            width,
            blas.MINUS_ONE,
            (blas.address(z_rr, 0), rows_below),
            y_matrix,
            blas.ZERO,
            z_rs,
        )
        blas.gemm(
            scratch,
            blas.TRANSPOSED,
            blas.AS_IS,
            (width, width, rows_below),
            blas.MINUS_ONE,
            y_matrix,
            z_rs,
            blas.ONE,
            z_ss,
        )


@inner_kernel
def pass_down(tree: Tree, workspace: Workspace, node: int, matrix: int, panel: Floats, wanted: Floats) -> None:
    """Copy the wanted entries out of a supernode's `panel`, and gather the lower triangle of each child's Z_RR."""
    width, height = supernode_size(tree, node)
    z_rr = update_block(tree, workspace, node, matrix)
    rows_below = height - width
    row_in_supernode = workspace.row_in_supernode
    for j in range(width):
        for entry in range(tree.entry_ptr[tree.first[node] + j], tree.entry_ptr[tree.first[node] + j + 1]):
            wanted[tree.entry_positions[entry]] = panel[j * height + row_in_supernode[tree.entry_rows[entry]]]
    for child in tree.children[tree.child_ptr[node] : tree.child_ptr[node + 1]]:
        positions = child_rows_in_parent(tree, workspace, child)
        child_block = update_block(tree, workspace, child, matrix)
        size = len(positions)
        for j in range(size):
            column = positions[j]
            source = panel[column * height :] if column < width else z_rr[(column - width) * rows_below :]
            shift = 0 if column < width else width
            target = child_block[j * size + j : (j + 1) * size]
            rows = positions[j:]
            for i in range(size - j):
                target[i] = source[np.uint32(rows[i] - shift)]


@kernel
def _invert(
    tree: Tree, workspace: Workspace, batch: Indices, lower: Floats, panel: Floats, y: Floats, inverse: Floats
) -> None:
    """Invert the supernodes of one batch, parents before their children."""
    for i in range(len(batch) - 1, -1, -1):
        node = batch[i]
        width, height = supernode_size(tree, node)
        invert_supernode(
            lower[tree.value_ptr[node] :],
            width,
            height,
            update_block(tree, workspace, node, 0),
            panel,
            y,
            workspace.scratch,
        )
        index_rows(tree, workspace, node)
        pass_down(tree, workspace, node, 0, panel, inverse)
