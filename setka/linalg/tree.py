"""Traverse the elimination tree of the supernodes, with independent subtrees on different threads.

The factorisation goes up the tree: each supernode passes its parent an update block, which is a square matrix over the
supernode's rows below the diagonal. The selected inverse goes down, and each supernode receives a block of the same
size. Either way a block lives only between the visits to a child and its parent, so one layout of memory suits both.

A batch is a set of supernodes that one thread visits in turn. The last batch is the top of the tree. All the others
consist of whole subtrees, and are independent of each other.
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
from setka.linalg.threads import run_in_parallel, single_threaded, thread_count
from setka.support.arrays import Floats, Indices, Integers, run_starts
from setka.support.kernels import inner_kernel, kernel

_THREADED_WORK = 2e8  # in floating-point operations; less is over before threads have started
_THREADED_PANEL = 20_000  # entries; on smaller ones BLAS would only wait for its threads
_MANY_PAGES = 2_000_000  # entries
_CALL_OVERHEAD = 3e4  # what visiting a supernode costs, in the same unit


class Tree(NamedTuple):
    """The supernodes, and the entries of the matrix in their columns, in a form that kernels can take."""

    first: Indices  # This and the next three are as in `Supernodes`.
    row_ptr: Indices
    rows: Indices
    value_ptr: Indices
    child_ptr: Indices  # The children of supernode s are children[child_ptr[s]:child_ptr[s + 1]].
    children: Indices
    block_at: Indices  # where each update block starts in its batch's stack; -1 - i means position i of the shared area
    entry_ptr: Indices  # where each column of the reordered matrix starts in the next two arrays
    entry_rows: Indices
    entry_positions: Indices  # where each entry lies among the values of the original matrix


class Workspace(NamedTuple):
    """The memory that one thread works in. `stack` and `shared` have a row for each matrix that is passed along."""

    stack: Floats  # the update blocks that stay within the batch
    shared: Floats  # the update blocks that pass between batches
    row_in_supernode: Indices  # for each row of L, its position in the supernode that is being visited
    child_rows: Indices  # the same positions for the rows of one child's update block
    scratch: Integers  # for the calls to BLAS


@dataclass(frozen=True)
class Traversal:
    """The order in which threads visit the supernodes, and the memory that they need for it."""

    tree: Tree
    batches: list[Indices]  # the supernodes of each batch, with children before their parents
    stack_sizes: list[int]  # for each batch
    shared_size: int

    @classmethod
    def of(cls, shape: Supernodes, pattern: Pattern) -> Self:
        """Plan the traversal for a factor of this shape."""
        parent = shape.parent
        children = np.argsort(parent, kind="stable")
        # The roots count as children of a supernode -1, which takes the first run.
        child_ptr = run_starts(np.bincount(parent + 1, minlength=len(children) + 1))
        order, depth = _postorder(child_ptr, children, parent)
        batch_of = _assign_batches(shape, order)

        block_sizes = (shape.heights - shape.widths) ** 2
        leaves_its_batch = (parent >= 0) & (batch_of != batch_of[parent])
        shared_starts = run_starts(block_sizes[leaves_its_batch])
        block_at = np.zeros(len(order), np.int64)
        block_at[leaves_its_batch] = -1 - shared_starts[:-1]
        block_sizes[leaves_its_batch] = 0

        order = order[np.argsort(batch_of[order], kind="stable")]
        batches = np.split(order, np.flatnonzero(np.diff(batch_of[order])) + 1)
        stack_sizes = [_stack_blocks(batch, depth, parent, block_sizes, block_at) for batch in batches]
        tree = Tree(*shape.arrays, child_ptr[1:], children, block_at, *pattern.entries_by_column(shape.inverse_order))
        return cls(tree, batches, stack_sizes, int(shared_starts[-1]))

    def run(self, visit: Callable[[Indices, Workspace], None], upwards: bool, matrices: int = 1) -> None:
        """Call `visit` for each batch, with room for `matrices` update blocks for each supernode.

        The subtrees run in parallel. The top of the tree has the large supernodes, and leaves the threads to BLAS.
        """
        shared = _allocate_blocks(matrices, self.shared_size)
        size = self.tree.first[-1]

        def visit_batch(number: int) -> None:
            stack = _allocate_blocks(matrices, self.stack_sizes[number])
            row_in_supernode, child_rows = np.empty((2, size), np.int32)
            visit(self.batches[number], Workspace(stack, shared, row_in_supernode, child_rows, blas.new_scratch()))

        *subtrees, top = range(len(self.batches))
        if subtrees and upwards:
            run_in_parallel(visit_batch, subtrees)
        with single_threaded() if self.largest_panel(self.batches[top]) < _THREADED_PANEL else nullcontext():
            visit_batch(top)
        if subtrees and not upwards:
            run_in_parallel(visit_batch, subtrees)

    def largest_panel(self, batch: Indices) -> int:
        """The number of values in the largest supernode of a batch."""
        return int((self.tree.value_ptr[batch + 1] - self.tree.value_ptr[batch]).max())


def _allocate_blocks(rows: int, length: int) -> Floats:
    """Uninitialised memory for update blocks.

    Only the lower triangles of the blocks are ever written. If the pages are small, the upper ones take no memory.
    """
    if length < _MANY_PAGES or not hasattr(mmap, "MADV_NOHUGEPAGE"):
        return np.empty((rows, length))
    return_free_memory()
    pages = mmap.mmap(-1, 8 * rows * length, mmap.MAP_PRIVATE)
    with suppress(OSError):  # a system without huge pages
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(pages).reshape(rows, length)


def _assign_batches(shape: Supernodes, postorder: Indices) -> Indices:
    """Label each supernode with its batch. The heaviest subtrees get the lowest labels, and the top the highest."""
    count = len(postorder)
    node_work = (shape.widths + 20.0) * shape.heights**2.0 + _CALL_OVERHEAD
    total_work = node_work.sum()
    if total_work < _THREADED_WORK or thread_count() == 1:
        return np.zeros(count, np.int64)

    # Take the largest subtrees that are each a small share of the work, so that the threads finish together.
    work = _subtree_sums(shape.parent, node_work)
    share = total_work / (3 * thread_count())
    roots = np.flatnonzero((work <= share) & ((shape.parent < 0) | (work[shape.parent] > share)))
    heaviest_first = roots[np.argsort(-work[roots])]
    top = count
    batch = np.full(count, top)
    batch[heaviest_first] = np.cumsum(work[heaviest_first]) // (share / 4)

    # In postorder a subtree ends with its root, so each supernode takes the batch of the next root.
    root_positions = np.flatnonzero(batch[postorder] < top)
    next_root = np.searchsorted(root_positions, np.arange(count))
    batch[postorder] = np.append(batch[postorder[root_positions]], top)[next_root]
    return np.where(work <= share, batch, top)


@kernel
def _subtree_sums(parent: Indices, values: Floats) -> Floats:
    """The sum of the values over each supernode's subtree. A parent has a higher number than its children."""
    sums = values.copy()
    for node in range(len(parent)):
        if parent[node] >= 0:
            sums[parent[node]] += sums[node]
    return sums


@kernel
def _postorder(child_ptr: Indices, children: Indices, parent: Indices) -> tuple[Indices, Indices]:
    """An order in which children come before their parents, and the depth of each supernode."""
    order = np.empty_like(parent)
    depth = np.empty_like(parent)
    pending = np.empty_like(parent)
    node = -1
    waiting = 0
    for position in range(len(parent) - 1, -1, -1):
        for p in range(child_ptr[node + 1], child_ptr[node + 2]):
            pending[waiting] = children[p]
            waiting += 1
        waiting -= 1
        node = pending[waiting]
        order[position] = node
        depth[node] = depth[parent[node]] + 1 if parent[node] >= 0 else 0
    return order, depth


@kernel
def _stack_blocks(batch: Indices, depth: Integers, parent: Indices, sizes: Integers, block_at: Indices) -> int:
    """Give each update block of a batch its position in `block_at`, and return the size of the stack.

    Blocks of even depth pile up from one end, and those of odd depth from the other. A parent's block then never lies
    on top of its children's, so no block has to be moved when they are freed.
    """
    piles = np.zeros(2, np.int64)
    freed = np.zeros(len(parent) + 1, np.int64)
    stack_size = 0
    for node in batch:
        side = depth[node] % 2
        if block_at[node] >= 0:
            block_at[node] = piles[side] + side * sizes[node]
        piles[side] += sizes[node]
        stack_size = max(stack_size, piles[0] + piles[1])
        piles[1 - side] -= freed[node]
        freed[parent[node]] += sizes[node]
    for node in batch:
        if block_at[node] >= 0 and depth[node] % 2:
            block_at[node] = stack_size - block_at[node]
    return stack_size


@inner_kernel
def supernode_size(tree: Tree, node: int) -> tuple[int, int]:
    """The number of columns and the number of rows of a supernode."""
    return tree.first[node + 1] - tree.first[node], tree.row_ptr[node + 1] - tree.row_ptr[node]


@inner_kernel
def update_block(tree: Tree, workspace: Workspace, node: int, matrix: int) -> Floats:
    """The memory that begins with a supernode's update block. `matrix` chooses among several that are passed along."""
    start = tree.block_at[node]
    return workspace.stack[matrix][start:] if start >= 0 else workspace.shared[matrix][-1 - start :]  # type: ignore[no-any-return]


@inner_kernel
def index_rows(tree: Tree, workspace: Workspace, node: int) -> None:
    """Note in the workspace where each of a supernode's rows lies in it. Call this before working on a supernode."""
    node_rows = tree.rows[tree.row_ptr[node] : tree.row_ptr[node + 1]]
    row_in_supernode = workspace.row_in_supernode
    for i in range(len(node_rows)):
        row_in_supernode[node_rows[i]] = i


@inner_kernel
def child_rows_in_parent(tree: Tree, workspace: Workspace, child: int) -> Indices:
    """Where the rows of a child's update block lie in its parent, whose rows must have been indexed."""
    below = tree.rows[tree.row_ptr[child] + tree.first[child + 1] - tree.first[child] : tree.row_ptr[child + 1]]
    positions = workspace.child_rows[: len(below)]
    row_in_supernode = workspace.row_in_supernode
    for i in range(len(below)):
        positions[i] = row_in_supernode[below[i]]
    return positions
