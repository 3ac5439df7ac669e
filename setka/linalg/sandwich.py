"""The entries of the sandwich product Z·H·Z on the pattern of M, where Z = M⁻¹ and H is symmetric on that pattern.

Such a product is the covariance of an estimate whose weights are not the inverse covariance of its observations.
Since Z·H·Z = -d/dε (M + ε·H)⁻¹ at ε = 0, it follows from differentiating the formulas of `multifrontal` and
`selected_inverse` exactly. In their notation, with a dot for a derivative, D = F_SS, Y = F_RS·D⁻¹ and K = -Ż:

    up:     Ẏ = (Ḟ_RS - Y·Ḋ)·D⁻¹         U̇ = Ḟ_RR - W·Yᵀ - Y·Wᵀ,  where W = Ḟ_RS - Y·Ḋ/2
    down:   K_RS = Z_RR·Ẏ - K_RR·Y       K_SS = D⁻¹·Ḋ·D⁻¹ + Ẏᵀ·Z_RS - Yᵀ·K_RS

This adds about three times the work of the selected inverse, and as much memory as L takes.
"""

import numpy as np

from setka.linalg import blas
from setka.linalg.factor import Factor
from setka.linalg.multifrontal import add_updates, assemble_panel
from setka.linalg.selected_inverse import invert_supernode, pass_down
from setka.linalg.tree import Traversal, Tree, Workspace, index_rows, supernode_size, update_block
from setka.linalg.vectors import copy
from setka.support.arrays import Floats, Indices, Integers
from setka.support.kernels import inner_kernel, kernel


def inverse_and_sandwich(factor: Factor, traversal: Traversal, middle: Floats) -> tuple[Floats, Floats]:
    """The values of Z and of Z·H·Z on the pattern, where `middle` holds the values of H."""
    derivative = np.empty(len(factor.values))
    inverse = np.empty(len(middle))
    sandwich = np.empty(len(middle))

    def up(batch: Indices, workspace: Workspace) -> None:
        work = np.empty((2, traversal.largest_panel(batch)))
        _differentiate(traversal.tree, workspace, batch, factor.values, middle, work, derivative)

    def down(batch: Indices, workspace: Workspace) -> None:
        work = np.empty((2, traversal.largest_panel(batch)))
        _invert_both(traversal.tree, workspace, batch, factor.values, derivative, work, inverse, sandwich)

    traversal.run(up, upwards=True)
    traversal.run(down, upwards=False, matrices=2)
    return inverse, sandwich


@kernel
def _differentiate(
    tree: Tree, workspace: Workspace, batch: Indices, lower: Floats, middle: Floats, work: Floats, derivative: Floats
) -> None:
    """The upward pass over one batch. It leaves D⁻¹·Ḋ·D⁻¹ above Ẏ in `derivative`, which is laid out like L."""
    scratch = workspace.scratch
    y = work[0]
    w = work[1]
    for node in batch:
        width, height = supernode_size(tree, node)
        factor_panel = lower[tree.value_ptr[node] :]
        panel = derivative[tree.value_ptr[node] :]
        rows_below = height - width
        triangle = (blas.address(factor_panel, 0), height)
        head = (blas.address(panel, 0), height)
        below = (blas.address(panel, width), height)
        assemble_panel(tree, workspace, node, middle, panel)
        if rows_below:
            y_matrix = (blas.address(y, 0), rows_below)
            w_matrix = (blas.address(w, 0), rows_below)
            update = update_block(tree, workspace, node, 0)
            for j in range(width):
                copy(y[j * rows_below : (j + 1) * rows_below], factor_panel[j * height + width :])
                copy(w[j * rows_below : (j + 1) * rows_below], panel[j * height + width :])
            blas.divide_by_triangle(scratch, blas.AS_IS, rows_below, width, triangle, y_matrix)
            blas.symm(scratch, blas.RIGHT, rows_below, width, blas.MINUS_ONE, head, y_matrix, blas.ONE, below)
            for j in range(width):
                column = w[j * rows_below : (j + 1) * rows_below]
                after = panel[j * height + width :]
                for i in range(rows_below):
                    column[i] = (column[i] + after[i]) / 2
            blas.minus_products(scratch, rows_below, width, w_matrix, y_matrix, blas.address(update, 0))
            add_updates(tree, workspace, node, width, height, update)
        _mirror(panel, width, height)
        _divide_by_diagonal_block(scratch, height, width, triangle, head)
        _transpose(panel, width, height)
        _divide_by_diagonal_block(scratch, width, width, triangle, head)


@inner_kernel
def _divide_by_diagonal_block(
    scratch: Integers, rows: int, width: int, triangle: blas.Matrix, matrix: blas.Matrix
) -> None:
    """Overwrite `matrix` with matrix·D⁻¹, where `triangle` is the Cholesky factor of D."""
    blas.divide_by_triangle(scratch, blas.TRANSPOSED, rows, width, triangle, matrix)
    blas.divide_by_triangle(scratch, blas.AS_IS, rows, width, triangle, matrix)


@inner_kernel
def _mirror(panel: Floats, width: int, height: int) -> None:
    """Copy the lower triangle of a panel's diagonal block into its upper triangle."""
    for j in range(width):
        for i in range(j):
            panel[j * height + i] = panel[i * height + j]


@inner_kernel
def _transpose(panel: Floats, width: int, height: int) -> None:
    """Transpose a panel's diagonal block in place."""
    for j in range(width):
        for i in range(j):
            panel[j * height + i], panel[i * height + j] = panel[i * height + j], panel[j * height + i]


@kernel
def _invert_both(
    tree: Tree,
    workspace: Workspace,
    batch: Indices,
    lower: Floats,
    derivative: Floats,
    work: Floats,
    inverse: Floats,
    sandwich: Floats,
) -> None:
    """The downward pass over one batch. Each panel of `derivative` becomes K_SS above K_RS."""
    scratch = workspace.scratch
    z = work[0]
    y = work[1]
    for number in range(len(batch) - 1, -1, -1):
        node = batch[number]
        width, height = supernode_size(tree, node)
        k = derivative[tree.value_ptr[node] :]
        z_rr = update_block(tree, workspace, node, 0)
        invert_supernode(lower[tree.value_ptr[node] :], width, height, z_rr, z, y, scratch)
        index_rows(tree, workspace, node)
        pass_down(tree, workspace, node, 0, z, inverse)
        rows_below = height - width
        if rows_below:
            y_matrix = (blas.address(y, 0), rows_below)
            k_ss = (blas.address(k, 0), height)
            k_rs = (blas.address(k, width), height)
            z_rs = (blas.address(z, width), height)
            shape = (width, width, rows_below)
            blas.gemm(scratch, blas.TRANSPOSED, blas.AS_IS, shape, blas.ONE, k_rs, z_rs, blas.ONE, k_ss)
            for j in range(width):  # Ẏ moves to where Z_RS was, to make room for K_RS
                copy(z[j * height + width : (j + 1) * height], k[j * height + width :])
            z_outer = (blas.address(z_rr, 0), rows_below)
            k_outer = (blas.address(update_block(tree, workspace, node, 1), 0), rows_below)
            blas.symm(scratch, blas.LEFT, rows_below, width, blas.ONE, z_outer, z_rs, blas.ZERO, k_rs)
            blas.symm(scratch, blas.LEFT, rows_below, width, blas.MINUS_ONE, k_outer, y_matrix, blas.ONE, k_rs)
            blas.gemm(scratch, blas.TRANSPOSED, blas.AS_IS, shape, blas.MINUS_ONE, y_matrix, k_rs, blas.ONE, k_ss)
        pass_down(tree, workspace, node, 1, k, sandwich)
