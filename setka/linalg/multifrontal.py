"""Cholesky by fronts (J. W. H. Liu, "The multifrontal method for sparse matrix solution").

The front F of a supernode, with own columns S and rows R below them, is its entries of M plus the updates
U of its children:

    L_SS·L_SSᵀ = F_SS        L_RS = F_RS·L_SS⁻ᵀ        U = F_RR - L_RS·L_RSᵀ

Subtrees are independent, so every core works on the many small fronts that BLAS cannot share out.
"""

import numpy as np

from setka.linalg import blas
from setka.linalg.factor import Factor, Supernodes
from setka.linalg.tree import Room, Tree, Walk, block, enter, extent, places_of
from setka.support.arrays import Floats, Indices
from setka.support.compilation import inner, kernel


def cholesky(shape: Supernodes, walk: Walk, values: Floats, lower: Floats) -> Factor | None:
    """Overwrites `lower`. `None` if the matrix is not positive definite."""
    failed: list[Indices] = []

    def factorise(stretch: Indices, room: Room) -> None:
        if not failed and not _factorise(walk.tree, room, stretch, values, lower):
            failed.append(stretch)

    walk.run(factorise, upwards=True)
    return None if failed else Factor(shape, lower)


@inner
def assemble_panel(tree: Tree, room: Room, s: int, values: Floats, panel: Floats) -> None:
    """F_SS over F_RS."""
    (width, height) = extent(tree, s)
    local = room.local
    enter(tree, room, s)
    for i in range(width * height):
        panel[i] = 0.0
    for j in range(width):
        for p in range(tree.entry_ptr[tree.first[s] + j], tree.entry_ptr[tree.first[s] + j + 1]):
            panel[j * height + local[tree.entry_rows[p]]] = values[tree.entry_places[p]]
    add_updates(tree, room, s, 0, width, panel)


@inner
def add_updates(tree: Tree, room: Room, s: int, low: int, high: int, target: Floats) -> None:
    """Add the children's updates to columns low … high - 1 of the front. `target` starts at its entry (low, low)."""
    lead = extent(tree, s)[1] - low
    for child in tree.children[tree.child_ptr[s] : tree.child_ptr[s + 1]]:
        places = places_of(tree, room, child)
        update = block(tree, room, child, 0)
        size = len(places)
        for j in range(size):
            if low <= places[j] < high:
                column = target[(places[j] - low) * lead :]
                source = update[j * size + j :]
                rows = places[j:]
                for i in range(size - j):
                    column[np.uint32(rows[i] - low)] += source[i]


@kernel
def _factorise(tree: Tree, room: Room, stretch: Indices, values: Floats, lower: Floats) -> bool:
    for s in stretch:
        (width, height) = extent(tree, s)
        panel = lower[tree.value_ptr[s] :]
        assemble_panel(tree, room, s, values, panel)
        triangle = (blas.address(panel, 0), height)
        below = (blas.address(panel, width), height)
        if not blas.cholesky(room.scratch, width, triangle):
            return False
        if height > width:
            update = block(tree, room, s, 0)
            rest = height - width
            blas.triangular(room.scratch, True, blas.T, rest, width, triangle, below)
            blas.minus_square(room.scratch, rest, width, below, blas.address(update, 0))
            add_updates(tree, room, s, width, height, update)
    return True
