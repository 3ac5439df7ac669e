"""A walk over the tree of supernodes, shared out among threads.

On the way up each supernode passes its parent a square block over its rows below; on the way down it gets
one. Either way a block lives between the visits of the two, so one plan gives every block its place.
"""

import mmap
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from setka.linalg import blas
from setka.linalg.factor import Supernodes
from setka.linalg.memory import return_free_memory
from setka.linalg.pattern import Pattern
from setka.linalg.threads import side_by_side, single_threaded, thread_count
from setka.support.arrays import Array, Floats, Indices, Integers, offsets
from setka.support.compilation import inner, kernel

_THREADED_WORK = 2e8  # in floating-point operations; less is over before threads have started
_THREADED_PANEL = 20_000  # entries; on smaller ones BLAS would only wait for its threads
_MANY_PAGES = 2_000_000  # entries
_CALL_OVERHEAD = 3e4  # what visiting a supernode costs, in the same unit


class Tree(NamedTuple):
    """What kernels need to know of the supernodes, and of the matrix's entries in their columns."""

    first: Array
    row_ptr: Array
    rows: Array
    value_ptr: Array
    child_ptr: Array
    children: Array
    block_at: Array  # in the stack of its stretch; or, counted down from -1, in the room between stretches
    entry_ptr: Array
    entry_rows: Array
    entry_places: Array


class Room(NamedTuple):
    """One thread's memory. `stack` and `between` have a row for each matrix that is passed along."""

    stack: Array
    between: Array
    local: Array  # the place of each row within the supernode at hand
    places: Array  # the same for the rows below one of its children
    scratch: Array


@dataclass(frozen=True)
class Walk:
    tree: Tree
    stretches: list[Indices]  # supernodes, children first. The last is the top of the tree; the others are independent
    stack_sizes: list[int]
    between_size: int

    @classmethod
    def of(cls, shape: Supernodes, pattern: Pattern) -> Self:
        children = np.argsort(shape.parent, kind="stable")
        child_ptr = offsets(np.bincount(shape.parent + 1, minlength=len(children) + 1))
        order, depth, sizes = *_children_first(child_ptr, children, shape.parent), (shape.heights - shape.widths) ** 2
        stretch = _stretches(shape, order)
        leaves = (shape.parent >= 0) & (stretch != stretch[shape.parent])
        between = offsets(sizes[leaves])
        block_at = np.zeros(len(order), np.int64)
        block_at[leaves] = -1 - between[:-1]
        sizes[leaves] = 0
        order = order[np.argsort(stretch[order], kind="stable")]
        stretches = np.split(order, np.flatnonzero(np.diff(stretch[order])) + 1)
        stacks = [_stack_blocks(own, depth, shape.parent, sizes, block_at) for own in stretches]
        tree = Tree(*shape.arrays, child_ptr[1:], children, block_at, *pattern.entries_by_column(shape.place))
        return cls(tree, stretches, stacks, int(between[-1]))

    def run(self, visit: Callable[[Array, Room], None], upwards: bool, matrices: int = 1) -> None:
        """Call `visit` for each stretch. The top has BLAS's threads; the others run side by side."""
        between = _triangles(matrices, self.between_size)
        size = self.tree.first[-1]

        def one(number: int) -> None:
            stack = _triangles(matrices, self.stack_sizes[number])
            local, places = np.empty((2, size), np.int32)
            visit(self.stretches[number], Room(stack, between, local, places, blas.new_scratch()))

        *subtrees, top = range(len(self.stretches))
        if subtrees and upwards:
            side_by_side(one, subtrees)
        with single_threaded() if self.largest_panel(self.stretches[top]) < _THREADED_PANEL else nullcontext():
            one(top)
        if subtrees and not upwards:
            side_by_side(one, subtrees)

    def largest_panel(self, stretch: Indices) -> int:
        return int((self.tree.value_ptr[stretch + 1] - self.tree.value_ptr[stretch]).max())


def _triangles(rows: int, length: int) -> Floats:
    """Room for large blocks. Only their lower triangles are written; in small pages, the rest takes no memory."""
    if length < _MANY_PAGES or not hasattr(mmap, "MADV_NOHUGEPAGE"):
        return np.empty((rows, length))
    return_free_memory()
    pages = mmap.mmap(-1, 8 * rows * length, mmap.MAP_PRIVATE)
    with suppress(OSError):  # a system without huge pages
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(pages).reshape(rows, length)


def _stretches(shape: Supernodes, order: Indices) -> Indices:
    """For each supernode a number: whole subtrees in batches, heaviest first, and then all above them."""
    own = (shape.widths + 20.0) * shape.heights**2.0 + _CALL_OVERHEAD
    total = own.sum()
    if total < _THREADED_WORK or thread_count() == 1:
        return np.zeros(len(own), np.int64)
    work = _subtree_sums(shape.parent, own)
    share = total / (3 * thread_count())
    tops = np.flatnonzero((work <= share) & ((shape.parent < 0) | (work[shape.parent] > share)))
    heaviest = tops[np.argsort(-work[tops])]
    batch = np.full(len(own), len(own))
    batch[heaviest] = np.cumsum(work[heaviest]) // (share / 4)
    # In this order a subtree ends with its top.
    next_top = np.searchsorted(ends := np.flatnonzero(batch[order] < len(own)), np.arange(len(own)))
    batch[order] = np.append(batch[order[ends]], len(own))[next_top]
    return np.where(work <= share, batch, len(own))


@kernel
def _subtree_sums(parent: Indices, own: Floats) -> Floats:
    sums = own.copy()
    for s in range(len(parent)):
        if parent[s] >= 0:
            sums[parent[s]] += sums[s]
    return sums


@kernel
def _children_first(child_ptr: Indices, children: Indices, parent: Indices) -> tuple[Indices, Indices]:
    """A postorder, and each supernode's depth. The first run of `children` holds the roots."""
    order = np.empty_like(parent)
    depth = np.empty_like(parent)
    pending = np.empty_like(parent)
    s = -1
    waiting = 0
    for left in range(len(parent) - 1, -1, -1):
        for p in range(child_ptr[s + 1], child_ptr[s + 2]):
            pending[waiting] = children[p]
            waiting += 1
        waiting -= 1
        s = order[left] = pending[waiting]
        depth[s] = depth[parent[s]] + 1 if parent[s] >= 0 else 0
    return order, depth


@kernel
def _stack_blocks(stretch: Indices, depth: Integers, parent: Indices, sizes: Integers, block_at: Indices) -> int:
    """Blocks of even depth pile up from one end and those of odd depth from the other, so none is ever moved."""
    piles = np.zeros(2, np.int64)
    freed = np.zeros(len(parent) + 1, np.int64)
    most = 0
    for s in stretch:
        side = depth[s] % 2
        if block_at[s] >= 0:
            block_at[s] = piles[side] + side * sizes[s]
        piles[side] += sizes[s]
        most = max(most, piles[0] + piles[1])
        piles[1 - side] -= freed[s]
        freed[parent[s]] += sizes[s]
    for s in stretch:
        if block_at[s] >= 0 and depth[s] % 2:
            block_at[s] = most - block_at[s]
    return most


@inner
def extent(tree: Tree, s: int) -> tuple[int, int]:
    """The supernode's width and height."""
    return tree.first[s + 1] - tree.first[s], tree.row_ptr[s + 1] - tree.row_ptr[s]


@inner
def block(tree: Tree, room: Room, s: int, matrix: int) -> Floats:
    at = tree.block_at[s]
    return room.stack[matrix][at:] if at >= 0 else room.between[matrix][-1 - at :]  # type: ignore[no-any-return]


@inner
def enter(tree: Tree, room: Room, s: int) -> None:
    own = tree.rows[tree.row_ptr[s] : tree.row_ptr[s + 1]]
    local = room.local
    for i in range(len(own)):
        local[own[i]] = i


@inner
def places_of(tree: Tree, room: Room, child: int) -> Indices:
    """Where the rows below a child lie in the supernode last entered."""
    below = tree.rows[tree.row_ptr[child] + tree.first[child + 1] - tree.first[child] : tree.row_ptr[child + 1]]
    places = room.places[: len(below)]
    local = room.local
    for i in range(len(below)):
        places[i] = local[below[i]]
    return places
