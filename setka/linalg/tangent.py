"""The entries of Z·H·Z on the pattern of M, where Z = M⁻¹ and H is any symmetric matrix on that pattern.

Z·H·Z = -d/dε (M + ε·H)⁻¹ at ε = 0. So it follows from differentiating the fronts of `multifrontal` and the
recurrence of `selected`, with no step to choose. A dot marks a derivative, D = F_SS, Y = F_RS·D⁻¹, K = -Ż:

    up:     Ẏ = (Ḟ_RS - Y·Ḋ)·D⁻¹         U̇ = Ḟ_RR - W·Yᵀ - Y·Wᵀ,  where W = Ḟ_RS - Y·Ḋ/2
    down:   K_RS = Z_RR·Ẏ - K_RR·Y       K_SS = D⁻¹·Ḋ·D⁻¹ + Ẏᵀ·Z_RS - Yᵀ·K_RS

It takes about three selected inverses more, and as much memory as L.
"""

import numpy as np

from setka.linalg import blas
from setka.linalg.factor import Factor
from setka.linalg.multifrontal import add_updates, assemble_panel
from setka.linalg.selected import invert_supernode, pass_down
from setka.linalg.tree import Room, Tree, Walk, block, enter, extent
from setka.linalg.vectors import copy
from setka.support.arrays import Floats, Indices
from setka.support.compilation import inner, kernel


def inverse_and_sandwich(factor: Factor, walk: Walk, middle: Floats) -> tuple[Floats, Floats]:
    """Z and Z·H·Z on the pattern. `middle` has the values of H."""
    tangent = np.empty(len(factor.values))
    inverse = np.empty(len(middle))
    sandwich = np.empty(len(middle))

    def up(stretch: Indices, room: Room) -> None:
        work = np.empty((2, walk.largest_panel(stretch)))
        _differentiate(walk.tree, room, stretch, factor.values, middle, work, tangent)

    def down(stretch: Indices, room: Room) -> None:
        work = np.empty((2, walk.largest_panel(stretch)))
        _invert_both(walk.tree, room, stretch, factor.values, tangent, work, inverse, sandwich)

    walk.run(up, upwards=True)
    walk.run(down, upwards=False, matrices=2)
    return inverse, sandwich


@kernel
def _differentiate(
    tree: Tree, room: Room, stretch: Indices, lower: Floats, middle: Floats, work: Floats, tangent: Floats
) -> None:
    """Leaves D⁻¹·Ḋ·D⁻¹ over Ẏ in `tangent`, which is laid out as L."""
    scratch = room.scratch
    y = work[0]
    w = work[1]
    for s in stretch:
        (width, height) = extent(tree, s)
        own = lower[tree.value_ptr[s] :]
        panel = tangent[tree.value_ptr[s] :]
        rest = height - width
        triangle = (blas.address(own, 0), height)
        head = (blas.address(panel, 0), height)
        below = (blas.address(panel, width), height)
        assemble_panel(tree, room, s, middle, panel)
        if rest:
            y_at = (blas.address(y, 0), rest)
            w_at = (blas.address(w, 0), rest)
            update = block(tree, room, s, 0)
            for j in range(width):
                copy(y[j * rest : (j + 1) * rest], own[j * height + width :])
                copy(w[j * rest : (j + 1) * rest], panel[j * height + width :])
            blas.triangular(scratch, True, blas.N, rest, width, triangle, y_at)
            blas.symm(scratch, blas.R, rest, width, blas.MINUS_ONE, head, y_at, blas.ONE, below)
            for j in range(width):
                column = w[j * rest : (j + 1) * rest]
                after = panel[j * height + width :]
                for i in range(rest):
                    column[i] = (column[i] + after[i]) / 2
            blas.minus_products(scratch, rest, width, w_at, y_at, blas.address(update, 0))
            add_updates(tree, room, s, width, height, update)
        _mirror(panel, width, height)
        _divide_by_pivot(scratch, height, width, triangle, head)
        _transpose(panel, width, height)
        _divide_by_pivot(scratch, width, width, triangle, head)


@inner
def _divide_by_pivot(scratch: Indices, rows: int, width: int, triangle: blas.Matrix, matrix: blas.Matrix) -> None:
    """matrix·D⁻¹."""
    blas.triangular(scratch, True, blas.T, rows, width, triangle, matrix)
    blas.triangular(scratch, True, blas.N, rows, width, triangle, matrix)


@inner
def _mirror(panel: Floats, width: int, height: int) -> None:
    for j in range(width):
        for i in range(j):
            panel[j * height + i] = panel[i * height + j]


@inner
def _transpose(panel: Floats, width: int, height: int) -> None:
    for j in range(width):
        for i in range(j):
            panel[j * height + i], panel[i * height + j] = panel[i * height + j], panel[j * height + i]


@kernel
def _invert_both(
    tree: Tree,
    room: Room,
    stretch: Indices,
    lower: Floats,
    tangent: Floats,
    work: Floats,
    inverse: Floats,
    sandwich: Floats,
) -> None:
    """Each panel of `tangent` becomes K_SS over K_RS."""
    scratch = room.scratch
    z = work[0]
    y = work[1]
    for number in range(len(stretch) - 1, -1, -1):
        s = stretch[number]
        (width, height) = extent(tree, s)
        k = tangent[tree.value_ptr[s] :]
        z_rr = block(tree, room, s, 0)
        invert_supernode(lower[tree.value_ptr[s] :], width, height, z_rr, z, y, scratch)
        enter(tree, room, s)
        pass_down(tree, room, s, 0, z, inverse)
        rest = height - width
        if rest:
            y_at = (blas.address(y, 0), rest)
            k_ss = (blas.address(k, 0), height)
            k_rs = (blas.address(k, width), height)
            z_rs = (blas.address(z, width), height)
            shape = (width, width, rest)
            blas.gemm(scratch, blas.T, blas.N, shape, blas.ONE, k_rs, z_rs, blas.ONE, k_ss)
            for j in range(width):  # Ẏ moves to where Z_RS was, to make room for K_RS
                copy(z[j * height + width : (j + 1) * height], k[j * height + width :])
            z_outer = (blas.address(z_rr, 0), rest)
            k_outer = (blas.address(block(tree, room, s, 1), 0), rest)
            blas.symm(scratch, blas.L, rest, width, blas.ONE, z_outer, z_rs, blas.ZERO, k_rs)
            blas.symm(scratch, blas.L, rest, width, blas.MINUS_ONE, k_outer, y_at, blas.ONE, k_rs)
            blas.gemm(scratch, blas.T, blas.N, shape, blas.MINUS_ONE, y_at, k_rs, blas.ONE, k_ss)
        pass_down(tree, room, s, 1, k, sandwich)
