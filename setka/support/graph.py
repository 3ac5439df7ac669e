"""Connected components. SciPy's own take a tenth of a small job, and its import as long as a hundred."""

import numpy as np

from setka.support.arrays import Indices
from setka.support.compilation import kernel


def components(count: int, first: Indices, second: Indices) -> Indices:
    """Label the nodes of a graph given by its edges, from 0 up in the order of each component's first node."""
    labels = np.arange(count, dtype=np.int32)
    _label(np.array(first, np.int32), np.array(second, np.int32), labels)
    return labels


@kernel
def _label(first: Indices, second: Indices, parent: Indices) -> None:
    for edge in range(len(first)):
        a = first[edge]
        b = second[edge]
        while parent[a] != parent[b]:  # Rem's union: each node's parent comes before it
            if parent[a] < parent[b]:
                a, b = b, a
            above, parent[a] = parent[a], parent[b]
            a = above
    found = 0
    for node in range(len(parent)):
        if parent[node] == node:
            parent[node] = found
            found += 1
        else:
            parent[node] = parent[parent[node]]
