"""The weight matrix P of the observations.

Their covariance is D·R·D, where D is the diagonal matrix of the sigmas and R = L·Lᵀ is the correlation matrix. Then
P = WᵀW with W = L⁻¹·D⁻¹. Multiplying by W is called whitening: it makes errors uncorrelated, with unit variance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array, eye_array

from setka.network.correlation import correlated_blocks
from setka.network.tables import Correlations
from setka.support.arrays import Floats, Indices, Sparse, csr_from_parts

_DENSE = 4  # With more entries a row in L⁻¹, one product with the inverse of R is cheaper than two with L⁻¹.


def scale_rows(matrix: Sparse, factors: Floats) -> Sparse:
    """Multiply each row of a CSR matrix by its factor.

    Unlike a product with a diagonal matrix, this keeps stored zeros.
    """
    data = np.repeat(factors, np.diff(matrix.indptr))
    data *= matrix.data
    # SciPy sorts a matrix in place when it likes, which would scramble another that shared its indices.
    return csr_from_parts(data, matrix.indices.copy(), matrix.indptr.copy(), matrix.shape[1])


def correlation_root(correlations: Correlations, count: int, inverse: bool = False) -> Sparse:
    """The lower Cholesky factor of the correlation matrix, or its inverse."""

    def root(matrices: Floats) -> Floats:
        lower = np.linalg.cholesky(matrices)
        return np.linalg.inv(lower) if inverse else lower

    return _by_groups(correlations, count, root, lower=True)


def _by_groups(correlations: Correlations, count: int, function: Callable[[Floats], Floats], lower: bool) -> Sparse:
    """Apply a function to each group's correlation matrix, and assemble the results.

    An uncorrelated observation gets 1.
    """
    alone = np.ones(count, bool)
    rows = []
    columns = []
    values = []
    for members, matrices in correlated_blocks(correlations):
        i, j = np.tril_indices(members.shape[1], 0 if lower else members.shape[1])
        rows.append(members[:, i].ravel())
        columns.append(members[:, j].ravel())
        values.append(function(matrices)[:, i, j].ravel())
        alone[members] = False
    uncorrelated = np.flatnonzero(alone)
    entries = (
        np.concatenate([uncorrelated, *rows]).astype(np.int32),
        np.concatenate([uncorrelated, *columns]).astype(np.int32),
    )
    return csr_array((np.concatenate([np.ones(len(uncorrelated)), *values]), entries), shape=(count, count))


@dataclass(frozen=True)
class Weights:
    """Multiplies vectors and sparse matrices by W or by P, without forming either."""

    sigma: Floats
    correlations: Correlations
    decorrelate: Sparse | None  # L⁻¹; None if nothing is correlated

    @classmethod
    def of(cls, sigma: Floats, correlations: Correlations) -> Self:
        inverse_root = correlation_root(correlations, len(sigma), inverse=True) if len(correlations) else None
        return cls(sigma, correlations, inverse_root)

    def whiten(self, values: Floats) -> Floats:
        """The product W·values."""
        scaled = values / self.sigma
        return np.asarray(scaled if self.decorrelate is None else self.decorrelate @ scaled)

    def whiten_rows(self, matrix: Sparse) -> Sparse:
        """The product W·matrix."""
        scaled = scale_rows(matrix, 1 / self.sigma)
        return scaled if self.decorrelate is None else self.decorrelate @ scaled

    def whitener(self, rows: Indices) -> Sparse:
        """Some rows of W."""
        whole = eye_array(len(self.sigma), format="csr") if self.decorrelate is None else self.decorrelate
        return whole[rows].multiply(1 / self.sigma).tocsr()

    def whitener_columns(self, columns: Indices) -> Sparse:
        """Some rows of Wᵀ."""
        whole = eye_array(len(self.sigma), format="csr") if self.decorrelate is None else self.decorrelate.T.tocsr()
        return scale_rows(whole[columns], 1 / self.sigma[columns])

    def weigh(self, values: Floats) -> Floats:
        """The product P·values."""
        white = self.whiten(values)
        return np.asarray((white if self.decorrelate is None else self.decorrelate.T @ white) / self.sigma)

    def weigh_rows(self, matrix: Sparse) -> Sparse:
        """The product P·matrix."""
        scaled = scale_rows(matrix, 1 / self.sigma)
        if self.decorrelate is not None and self.decorrelate.nnz > _DENSE * len(self.sigma):
            scaled = self._inverse @ scaled
        elif self.decorrelate is not None:
            scaled = (self.decorrelate.T @ (self.decorrelate @ scaled)).tocsr()
        return scale_rows(scaled, 1 / self.sigma)

    @cached_property
    def _inverse(self) -> Sparse:
        return _by_groups(self.correlations, len(self.sigma), np.linalg.inv, lower=False)

    def diagonal(self) -> Floats:
        """The diagonal of P."""
        return np.asarray((1.0 if self.decorrelate is None else self.decorrelate.power(2).sum(axis=0)) / self.sigma**2)
