"""The entries of M⁻¹ on the pattern of M, by Takahashi's recurrence on supernodes.

For a supernode with own columns S and rows R below them, and Y = L_RS·L_SS⁻¹:

    Z_RS = -Z_RR·Y        Z_SS = (L_SS·L_SSᵀ)⁻¹ - Yᵀ·Z_RS

The tree is walked from its roots, and each supernode hands its children their Z_RR. Only those blocks
and the wanted entries are ever stored, so the factor survives and no second copy of L is needed.
"""

import numpy as np

from setka._arrays import Array, offsets
from setka._compile import inner, kernel
from setka.linalg import blas
from setka.linalg.factor import Factor, Supernodes
from setka.linalg.pattern import Pattern
from setka.linalg.threads import side_by_side, thread_count

_THREADED_WORK = 2e8  # in floating-point operations; less is over before threads have started
_CALL_OVERHEAD = 3e4  # what visiting a supernode costs, in the same unit


def selected_inverse(factor: Factor, pattern: Pattern) -> Array:
    shape = factor.shape
    inverse = np.empty(len(pattern.indices))
    wanted = pattern.entries_by_column(shape.place)
    children = np.argsort(shape.parent, kind="stable")
    child_ptr = offsets(np.bincount(shape.parent + 1, minlength=len(children) + 1))
    roots = children[: child_ptr[1]]
    tree = (child_ptr[1:], children)

    tasks = _independent_subtrees(shape)
    # A subtree's block waits here between the top of the tree and the thread that takes it on.
    handed_at = np.full(len(children), -1)
    cut = np.concatenate([np.zeros(0, np.int64), *tasks])
    starts = offsets((shape.heights - shape.widths)[cut] ** 2)
    handed_at[cut], handed = starts[:-1], np.empty(starts[-1])
    largest = int((shape.heights * shape.widths).max())

    def invert(tops: Array) -> None:
        work = (np.empty(largest), np.empty(largest), np.empty(pattern.size, np.int32), blas.new_scratch())
        _invert(*shape.arrays, factor.values, *tree, tops, handed_at, handed, *wanted, *work, inverse)

    invert(roots[handed_at[roots] < 0])
    if tasks:
        side_by_side(invert, tasks)
    return inverse


def _independent_subtrees(shape: Supernodes) -> list[Array]:
    """Subtrees to run side by side, in batches, heaviest first. The rest has BLAS's threads."""
    work = (shape.widths + 20.0) * shape.heights**2.0 + _CALL_OVERHEAD
    total = work.sum()
    if total < _THREADED_WORK or thread_count() == 1:
        return []
    _accumulate(shape.parent, work)
    share = total / (4 * thread_count())
    is_top = (work <= share) & ((shape.parent < 0) | (work[shape.parent] > share))
    tops = np.flatnonzero(is_top)
    tops = tops[np.argsort(-work[tops])]
    batch = np.cumsum(work[tops]) // (share / 4)
    return np.split(tops, np.flatnonzero(np.diff(batch)) + 1)


@kernel
def _accumulate(parent: Array, work: Array) -> None:
    for s in range(len(parent)):
        if parent[s] >= 0:
            work[parent[s]] += work[s]


@inner
def _invert_supernode(
    block: Array, width: int, height: int, outer: Array, panel: Array, y: Array, scratch: Array
) -> None:
    """Fill `panel` with Z_SS over Z_RS, from the supernode's `block` of L and `outer` = Z_RR."""
    rest = height - width
    for j in range(width):
        column, head, tail = block[j * height : (j + 1) * height], panel[j * height :], y[j * rest :]
        for i in range(width):
            head[i] = column[i] if i >= j else 0.0
        below = column[width:]
        for i in range(rest):
            tail[i] = below[i]
    z_ss, z_rs = (blas.address(panel, 0), height), (blas.address(panel, width), height)
    solved = (blas.address(y, 0), rest)
    blas.invert_triangle(scratch, width, z_ss)
    if rest:
        blas.triangular(scratch, False, blas.N, rest, width, z_ss, solved[0])
    blas.square_triangle(scratch, width, z_ss)
    if rest:
        blas.minus_symm(scratch, rest, width, blas.address(outer, 0), solved, z_rs)
        blas.gemm(scratch, blas.T, blas.N, (width, width, rest), blas.MINUS_ONE, solved, z_rs, blas.ONE, z_ss)


@inner
def _hand_down(places: Array, width: int, height: int, panel: Array, outer: Array, block: Array) -> None:
    """Gather the lower triangle of a child's Z_RR, whose rows are `places` among its parent's."""
    size, rest = len(places), height - width
    for j in range(size):
        column = places[j]
        source = panel[column * height :] if column < width else outer[(column - width) * rest :]
        shift = 0 if column < width else width
        target, wanted = block[j * size + j : (j + 1) * size], places[j:]
        for i in range(size - j):
            target[i] = source[np.uint32(wanted[i] - shift)]


@kernel
def _invert(
    first: Array,
    row_ptr: Array,
    rows: Array,
    value_ptr: Array,
    values: Array,
    child_ptr: Array,
    children: Array,
    tops: Array,
    handed_at: Array,
    handed: Array,
    entry_ptr: Array,
    entry_rows: Array,
    entry_places: Array,
    panel: Array,
    y: Array,
    local: Array,
    scratch: Array,
    inverse: Array,
) -> None:
    # Blocks of even and odd depth lie on two stacks, so a parent's is freed from under its children's.
    here, there = np.empty(1024), np.empty(1024)
    depth_here, used = 0, np.zeros(2, np.int64)
    pending = np.empty((len(children), 3), np.int64)
    places = np.empty(len(local), np.int32)
    for top in tops:
        pending[0, 0], pending[0, 1], pending[0, 2] = top, depth_here, -1
        waiting = 1
        while waiting:
            waiting -= 1
            s, depth, at = pending[waiting, 0], pending[waiting, 1], pending[waiting, 2]
            if depth != depth_here:
                here, there, depth_here = there, here, depth
            width, height = first[s + 1] - first[s], row_ptr[s + 1] - row_ptr[s]
            outer = here[at:] if at >= 0 else handed[max(handed_at[s], 0) :]
            _invert_supernode(values[value_ptr[s] :], width, height, outer, panel, y, scratch)

            for i in range(height):
                local[rows[row_ptr[s] + i]] = i
            for j in range(width):
                for p in range(entry_ptr[first[s] + j], entry_ptr[first[s] + j + 1]):
                    inverse[entry_places[p]] = panel[j * height + local[entry_rows[p]]]

            for child in children[child_ptr[s] : child_ptr[s + 1]]:
                begin = row_ptr[child] + first[child + 1] - first[child]
                size = row_ptr[child + 1] - begin
                for i in range(size):
                    places[i] = local[rows[begin + i]]
                if handed_at[child] >= 0:
                    block = handed[handed_at[child] :]
                else:
                    free = used[1 - depth]
                    used[1 - depth] += size * size
                    if used[1 - depth] > len(there):
                        larger = np.empty(2 * used[1 - depth])
                        for i in range(free):
                            larger[i] = there[i]
                        there = larger
                    block = there[free:]
                    pending[waiting, 0], pending[waiting, 1], pending[waiting, 2] = child, 1 - depth, free
                    waiting += 1
                _hand_down(places[:size], width, height, panel, outer, block)
            if at >= 0:
                used[depth] = at
