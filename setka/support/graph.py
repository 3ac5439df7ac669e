"""The connected components of a graph.

SciPy has this too, but its version would take a tenth of a small adjustment, and its import as long as a hundred.
"""

import numpy as np

from setka.support.arrays import Indices
from setka.support.kernels import kernel


def connected_components(count: int, first: Indices, second: Indices) -> Indices:
    """Label each of `count` nodes with its component. Edge i joins the nodes `first[i]` and `second[i]`.

    The labels run from 0 up, in the order of each component's first node.
    """
    labels = np.arange(count, dtype=np.int32)
    _union_find(np.array(first, np.int32), np.array(second, np.int32), labels)
    return labels


@kernel
def _union_find(first: Indices, second: Indices, parent: Indices) -> None:
    """Rem's union-find algorithm. On entry each node is its own parent; on return `parent` holds the labels."""
    for edge in range(len(first)):
        node = first[edge]
        other = second[edge]
        # Splice the two paths to the roots together, so that a parent always has a lower number than its child.
        while parent[node] != parent[other]:
            if parent[node] < parent[other]:
                node, other = other, node
            old_parent = parent[node]
            parent[node] = parent[other]
            node = old_parent
    component_count = 0
    for node in range(len(parent)):
        if parent[node] == node:
            parent[node] = component_count
            component_count += 1
        else:
            parent[node] = parent[parent[node]]  # The parent came earlier, and already holds its label.
