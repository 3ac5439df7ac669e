"""The entries of M⁻¹ on the pattern of M, by Takahashi's recurrence on supernodes.

For a supernode with own columns S and rows R below them, and Y = L_RS·L_SS⁻¹:

    Z_RS = -Z_RR·Y        Z_SS = (L_SS·L_SSᵀ)⁻¹ - Yᵀ·Z_RS

The tree is walked from its roots, and each supernode hands its children their Z_RR. Only those blocks
and the wanted entries are ever stored, so the factor survives and no second copy of L is needed.
"""

import numpy as np

from setka.linalg import blas
from setka.linalg.factor import Factor
from setka.linalg.tree import Room, Tree, Walk, block, enter, extent, places_of
from setka.support.arrays import Floats, Indices
from setka.support.compilation import inner, kernel


def selected_inverse(factor: Factor, walk: Walk) -> Floats:
    inverse = np.empty(len(walk.tree.entry_rows))

    def invert(stretch: Indices, room: Room) -> None:
        panel, y = np.empty((2, walk.largest_panel(stretch)))
        _invert(walk.tree, room, stretch, factor.values, panel, y, inverse)

    walk.run(invert, upwards=False)
    return inverse


@inner
def invert_supernode(
    lower: Floats, width: int, height: int, outer: Floats, panel: Floats, y: Floats, scratch: Indices
) -> None:
    """Fill `y`, and `panel` with Z_SS over Z_RS, from the supernode's part of L and `outer` = Z_RR."""
    rest = height - width
    for j in range(width):
        column = lower[j * height : (j + 1) * height]
        head = panel[j * height :]
        tail = y[j * rest :]
        for i in range(width):
            head[i] = column[i] if i >= j else 0.0
        below = column[width:]
        for i in range(rest):
            tail[i] = below[i]
    z_ss = (blas.address(panel, 0), height)
    z_rs = (blas.address(panel, width), height)
    solved = (blas.address(y, 0), rest)
    blas.invert_triangle(scratch, width, z_ss)
    if rest:
        blas.triangular(scratch, False, blas.N, rest, width, z_ss, solved)
    blas.square_triangle(scratch, width, z_ss)
    if rest:
        blas.symm(scratch, blas.L, rest, width, blas.MINUS_ONE, (blas.address(outer, 0), rest), solved, blas.ZERO, z_rs)
        blas.gemm(scratch, blas.T, blas.N, (width, width, rest), blas.MINUS_ONE, solved, z_rs, blas.ONE, z_ss)


@inner
def pass_down(tree: Tree, room: Room, s: int, matrix: int, panel: Floats, wanted: Floats) -> None:
    """Pick the wanted entries from a supernode's `panel`, and gather the lower triangle of each child's block."""
    width, height = extent(tree, s)
    outer = block(tree, room, s, matrix)
    rest = height - width
    local = room.local
    for j in range(width):
        for p in range(tree.entry_ptr[tree.first[s] + j], tree.entry_ptr[tree.first[s] + j + 1]):
            wanted[tree.entry_places[p]] = panel[j * height + local[tree.entry_rows[p]]]
    for child in tree.children[tree.child_ptr[s] : tree.child_ptr[s + 1]]:
        places = places_of(tree, room, child)
        handed = block(tree, room, child, matrix)
        size = len(places)
        for j in range(size):
            column = places[j]
            source = panel[column * height :] if column < width else outer[(column - width) * rest :]
            shift = 0 if column < width else width
            target = handed[j * size + j : (j + 1) * size]
            rows = places[j:]
            for i in range(size - j):
                target[i] = source[np.uint32(rows[i] - shift)]


@kernel
def _invert(tree: Tree, room: Room, stretch: Indices, lower: Floats, panel: Floats, y: Floats, inverse: Floats) -> None:
    for i in range(len(stretch) - 1, -1, -1):
        s = stretch[i]
        width, height = extent(tree, s)
        invert_supernode(lower[tree.value_ptr[s] :], width, height, block(tree, room, s, 0), panel, y, room.scratch)
        enter(tree, room, s)
        pass_down(tree, room, s, 0, panel, inverse)
