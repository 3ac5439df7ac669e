"""Convert covariance matrices to correlation coefficients, and coefficients back to dense blocks."""

from collections.abc import Iterator

import numpy as np

from setka.network.tables import Correlations
from setka.support.arrays import Floats, Indices, rank_in_group
from setka.support.errors import InputError
from setka.support.graph import connected_components

LARGEST_GROUP = 5000  # The weight matrix of a group is dense, and takes 200 MB at this size.


def split_covariance(rows: Indices, covariance: Floats) -> tuple[Floats, Correlations]:
    """Split a stack of covariance matrices (blocks, k, k) into sigmas and correlations.

    `rows` (blocks, k) gives the observations that the matrices belong to. A negative variance gives a negative sigma,
    so that the validation can report it.
    """
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    sigma = np.sign(variance) * np.sqrt(np.abs(variance))
    divisor = np.where(sigma > 0, sigma, np.inf)
    block, first, second = np.nonzero(np.triu(covariance, 1))
    with np.errstate(over="ignore"):
        value = covariance[block, first, second] / divisor[block, first] / divisor[block, second]
    return sigma, Correlations(rows[block, first], rows[block, second], value)


def correlated_blocks(correlations: Correlations) -> Iterator[tuple[Indices, Floats]]:
    """Find the groups of correlated observations, and yield all the groups of one size together.

    Each item is the groups' rows (groups, k) and their correlation matrices (groups, k, k).
    """
    if not len(correlations):
        return
    rows, pair_ends = np.unique(np.concatenate([correlations.first, correlations.second]), return_inverse=True)
    first, second = np.split(pair_ends, 2)
    group = connected_components(len(rows), first, second)
    position = rank_in_group(group)
    sizes = np.bincount(group)
    if sizes.max() > LARGEST_GROUP:
        raise InputError(f"a group of {sizes.max()} correlated observations is over the limit of {LARGEST_GROUP}")
    for size in np.unique(sizes):
        has_size = sizes == size
        block_of = (np.cumsum(has_size) - 1)[group]
        members = has_size[group]
        block_rows = np.empty((has_size.sum(), size), np.int64)
        block_rows[block_of[members], position[members]] = rows[members]

        pairs = members[first]
        block = block_of[first[pairs]]
        i = position[first[pairs]]
        j = position[second[pairs]]
        matrices = np.tile(np.eye(size), (len(block_rows), 1, 1))
        matrices[block, i, j] = matrices[block, j, i] = correlations.value[pairs]
        yield block_rows, matrices


def is_positive_definite(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(matrix).all())
