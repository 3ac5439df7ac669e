"""Searches through a graph. The edges at the node i are `edge[indptr[i] : indptr[i + 1]]`, and lead to `neighbour`."""

import heapq

import numpy as np

from setka.support.arrays import Floats, Indices, Mask
from setka.support.kernels import kernel


@kernel
def find_pairs(bounds: Indices, seconds: Indices, first: Indices, second: Indices, places: Indices) -> None:
    """Look each `second` up among the sorted `seconds[bounds[first] : bounds[first + 1]]`. A missing one gets -1."""
    for query in range(len(first)):
        places[query] = -1
        if first[query] + 1 >= len(bounds):
            continue
        low = bounds[first[query]]
        end = high = bounds[first[query] + 1]
        while low < high:
            middle = (low + high) // 2
            if seconds[middle] < second[query]:
                low = middle + 1
            else:
                high = middle
        if low < end and seconds[low] == second[query]:
            places[query] = low


@kernel
def fill_adjacency(first: Indices, second: Indices, free: Indices, neighbour: Indices, edge: Indices) -> None:
    """List each edge at both of its nodes. `free` has the next free place of each node."""
    for number in range(len(first)):
        for node, other in ((first[number], second[number]), (second[number], first[number])):
            neighbour[free[node]] = other
            edge[free[node]] = number
            free[node] += 1


@kernel
def grow_forest(
    indptr: Indices,
    neighbour: Indices,
    edge: Indices,
    weight: Floats,
    roots: Indices,
    distance: Floats,
    parent: Indices,
    root_of: Indices,
) -> None:
    """Dijkstra's shortest paths from the nearest of some roots. `distance` must be infinite on entry."""
    waiting = [(0.0, roots[0])]
    for root in roots:
        distance[root] = 0.0
        root_of[root] = root
        heapq.heappush(waiting, (0.0, root))
    while waiting:
        reached, node = heapq.heappop(waiting)
        if reached > distance[node]:
            continue
        for entry in range(indptr[node], indptr[node + 1]):
            other = neighbour[entry]
            further = reached + weight[edge[entry]]
            if further < distance[other]:
                distance[other] = further
                parent[other] = node
                root_of[other] = root_of[node]
                heapq.heappush(waiting, (further, other))


@kernel
def grow_breadth_first(
    indptr: Indices, neighbour: Indices, roots: Indices, distance: Floats, parent: Indices, root_of: Indices
) -> None:
    """The same for paths with the fewest edges, which is ten times as quick."""
    queue = np.empty(len(parent), np.int64)
    tail = 0
    for root in roots:
        distance[root] = 0.0
        root_of[root] = root
        queue[tail] = root
        tail += 1
    head = 0
    while head < tail:
        node = queue[head]
        head += 1
        for entry in range(indptr[node], indptr[node + 1]):
            other = neighbour[entry]
            if root_of[other] < 0:
                distance[other] = distance[node] + 1
                parent[other] = node
                root_of[other] = root_of[node]
                queue[tail] = other
                tail += 1


@kernel
def peel_branches(indptr: Indices, neighbour: Indices, is_kept: Mask, degree: Indices, parent: Indices) -> None:
    """Remove the dead ends one node at a time. Each removed node gets the degree -1, and the node that it hung on."""
    for start in range(len(degree)):
        node = start
        while degree[node] == 1 and not is_kept[node]:
            degree[node] = -1
            for entry in range(indptr[node], indptr[node + 1]):
                if degree[neighbour[entry]] > 0:
                    parent[node] = neighbour[entry]
            node = parent[node]
            degree[node] -= 1


@kernel
def close_rings(indptr: Indices, neighbour: Indices, edge: Indices, stops: Indices, sizes: Indices) -> int:
    """Find independent rings, and return the number of their stops. If `stops` is too short, the rest is only counted.

    The edges are visited breadth first. One that reaches a known node closes a ring, by the fewest edges that were
    visited before it. Each ring thus has an edge that no earlier one has.
    """
    node_count = len(indptr) - 1
    is_visited = np.zeros(len(edge) // 2, np.bool_)
    is_known = np.zeros(node_count, np.bool_)
    order = np.empty(node_count, np.int64)
    queue = np.empty(node_count, np.int64)
    came_from = np.empty(node_count, np.int64)
    last_ring = np.zeros(node_count, np.int64)  # the last search that reached each node, counted from 1
    done = known = rings = size = 0
    for seed in range(node_count):
        if not is_known[seed]:
            is_known[seed] = True
            order[known] = seed
            known += 1
        while done < known:
            node = order[done]
            done += 1
            for entry in range(indptr[node], indptr[node + 1]):
                goal = neighbour[entry]
                if is_visited[edge[entry]]:
                    continue
                if not is_known[goal]:
                    is_known[goal] = True
                    order[known] = goal
                    known += 1
                    is_visited[edge[entry]] = True
                    continue

                rings += 1
                queue[0] = goal
                last_ring[goal] = rings
                head = 0
                tail = 1
                while last_ring[node] != rings:
                    here = queue[head]
                    head += 1
                    for step in range(indptr[here], indptr[here + 1]):
                        if is_visited[edge[step]] and last_ring[neighbour[step]] != rings:
                            last_ring[neighbour[step]] = rings
                            came_from[neighbour[step]] = here
                            queue[tail] = neighbour[step]
                            tail += 1
                is_visited[edge[entry]] = True

                came_from[goal] = node
                began = size
                here = node
                while True:
                    if size < len(stops):
                        stops[size] = here
                    size += 1
                    if here == node and size - began > 1:
                        break
                    here = came_from[here]
                sizes[rings - 1] = size - began
    return size
