"""Correlated groups: from covariance matrices to coefficients, and from coefficients to dense blocks."""

from collections.abc import Iterator

import numpy as np

from setka.network.tables import Correlations
from setka.support.arrays import Floats, Indices, rank_in_group
from setka.support.errors import InputError
from setka.support.graph import connected_components

LARGEST_GROUP = 5000  # its weight matrix is dense: 200 MB at this size


def split_covariance(rows: Indices, covariance: Floats) -> tuple[Floats, Correlations]:
    """Sigmas and correlations from a stack of matrices (blocks, k, k) over `rows` (blocks, k).

    A variance that is not positive keeps its sign in the sigma, for validation to name.
    """
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    sigma = np.sign(variance) * np.sqrt(np.abs(variance))
    divisor = np.where(sigma > 0, sigma, np.inf)
    block, first, second = np.nonzero(np.triu(covariance, 1))
    with np.errstate(over="ignore"):
        value = covariance[block, first, second] / divisor[block, first] / divisor[block, second]
    return sigma, Correlations(rows[block, first], rows[block, second], value)


def correlated_blocks(correlations: Correlations) -> Iterator[tuple[Indices, Floats]]:
    """For each size of group, its rows (groups, k) and correlation matrices (groups, k, k)."""
    if not len(correlations):
        return
    rows, local = np.unique(np.concatenate([correlations.first, correlations.second]), return_inverse=True)
    first, second = np.split(local, 2)
    group = connected_components(len(rows), first, second)
    place = rank_in_group(group)
    sizes = np.bincount(group)
    if sizes.max() > LARGEST_GROUP:
        raise InputError(f"a group of {sizes.max()} correlated observations is over the limit of {LARGEST_GROUP}")
    for size in np.unique(sizes):
        chosen = sizes == size
        slot = (np.cumsum(chosen) - 1)[group]
        members, pairs = chosen[group], chosen[group[first]]
        block_rows = np.empty((chosen.sum(), size), np.int64)
        block_rows[slot[members], place[members]] = rows[members]
        matrices = np.tile(np.eye(size), (len(block_rows), 1, 1))
        block = slot[first[pairs]]
        i = place[first[pairs]]
        j = place[second[pairs]]
        matrices[block, i, j] = matrices[block, j, i] = correlations.value[pairs]
        yield block_rows, matrices
