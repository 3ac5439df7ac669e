"""Approximate heights, carried along height differences."""

import math

import numpy as np

from setka.engine.start.sights import adjacency
from setka.support.arrays import Floats, Indices, Mask
from setka.support.kernels import kernel

_AGREEING = 0.3  # m
_MOST_VOTES = 12


def carry_heights(z: Floats, start: Indices, end: Indices, rise: Floats) -> Floats:
    """Fill in the missing heights in `z`. Link i says that the point end[i] lies rise[i] metres above start[i]."""
    z = z.copy()
    if len(rise):
        queue = np.empty(len(z), np.int64)
        _carry(z, start, end, rise, *adjacency(start, end, len(z)), queue, ~np.isnan(z), np.empty(_MOST_VOTES))
    return z


@kernel
def _carry(
    z: Floats,
    start: Indices,
    end: Indices,
    rise: Floats,
    link_ptr: Indices,
    links: Indices,
    queue: Indices,
    seen: Mask,
    votes: Floats,
) -> None:
    """Visit the points breadth first. Each takes the height on which most of its placed neighbours agree."""
    head = tail = 0
    for point in range(len(z)):
        if seen[point]:
            queue[tail] = point
            tail += 1
    while head < tail:
        point = queue[head]
        count = 0
        head += 1
        for link in links[link_ptr[point] : link_ptr[point + 1]]:
            other = start[link] + end[link] - point
            if not seen[other]:
                seen[other] = True
                queue[tail] = other
                tail += 1
            elif count < len(votes) and not math.isnan(z[other]):
                votes[count] = z[other] + (rise[link] if end[link] == point else -rise[link])
                count += 1
        most = 0
        for i in range(count if math.isnan(z[point]) else 0):
            agreeing = 0
            for j in range(count):
                agreeing += abs(votes[j] - votes[i]) < _AGREEING
            if agreeing > most:
                most = agreeing
                z[point] = votes[i]
