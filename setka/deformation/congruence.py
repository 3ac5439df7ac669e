"""The joint adjustment in which each mark of a set has one position in all epochs, and the test of that assumption.

In epoch e the set's coordinates are yₑ = x + Gₑ·aₑ + errors with the cofactors Qₑ. The positions x are shared, and the
parameters aₑ (the datum, and perhaps scale or refraction) belong to that epoch alone. With

    [Wₑ  Cₑ]   [Qₑ   Gₑ]⁻¹
    [Cₑᵀ Λₑ] = [Gₑᵀ  0 ]

the weights Wₑ have Wₑ·Gₑ = 0, so the parameters drop out, and

    N = Σ Wₑ          x̂ = N⁺·Σ Wₑ·yₑ          R = Σ (yₑ - x̂)ᵀ·Wₑ·(yₑ - x̂)

The misfit R is what vᵀPv grows by when the epochs are adjusted as one network. It is the same in every datum, and is
the statistic of H. Pelzer's test of congruence. N is singular in the datum parameters that all the epochs share.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from setka.deformation.candidates import Candidates
from setka.deformation.causes import Cause
from setka.support.arrays import Floats, Indices, Mask, batches

_FIXES_NOTHING = 1e-7  # of the largest singular value of one epoch's G
# On the ellipsoid, the same datum parameter differs between two epochs by up to extent/R.
SAME_DATUM_PARAMETER = 3e-3
# Large arrays are worked on in batches. This factor on their size leaves room for the intermediate results.
WORKING_COPIES = 30


class Parameters(NamedTuple):
    """What the set can say about each epoch's parameters. Columns that are not needed are zero."""

    basis: Floats  # (epochs, coordinates, parameters): G·determined, with orthonormal columns
    determined: Floats  # (epochs, parameters, parameters): the combinations that the set determines
    undetermined: Floats  # the combinations that move none of its coordinates
    rank: Indices  # by epoch


@dataclass(frozen=True)
class Congruence:
    """A set of candidates, taken as stable. Each epoch may have its own value of the causes that are `free`."""

    candidates: Candidates
    marks: Indices  # ascending
    free: Cause = Cause.NONE

    @cached_property
    def rows(self) -> Indices:
        """The places of the set's coordinates among those of the candidates."""
        return self.candidates.rows_of(self.marks)

    def _by_coordinate(self, array: Floats) -> Floats:
        """The set's part of one of the candidates' arrays, as (epochs, coordinates, …)."""
        epochs, marks, axes, *rest = array.shape
        return np.asarray(array.reshape(epochs, marks * axes, *rest)[:, self.rows])

    @cached_property
    def present(self) -> Mask:
        """Which coordinates (epochs, coordinates) each epoch has."""
        present = self.candidates.stacked.present
        return np.asarray(present.reshape(len(present), -1)[:, self.rows])

    @cached_property
    def values(self) -> Floats:
        """The offsets y (epochs, coordinates), in metres."""
        return self._by_coordinate(self.candidates.stacked.values)

    def cofactors(self, epochs: Indices) -> Floats:
        """The matrices Q (epochs, coordinates, coordinates) of some epochs."""
        across = self.candidates.stacked.across
        size = across.shape[-1]
        return np.asarray(across.reshape(len(across), size, size)[np.ix_(epochs, self.rows, self.rows)])

    @cached_property
    def largest_variance(self) -> float:
        blocks = self.candidates.stacked.blocks[:, np.searchsorted(self.candidates.marks, self.marks)]
        return float(np.diagonal(blocks, axis1=2, axis2=3).max(initial=0.0)) or 1.0

    @cached_property
    def parameters(self) -> Parameters:
        is_free = self.candidates.free_columns(self.free)
        columns = self._by_coordinate(self.candidates.stacked.columns) * is_free[:, None, :]
        _, size, count = columns.shape
        # With fewer rows than columns, the decomposition would not give all the combinations.
        _, sizes, right = np.linalg.svd(np.pad(columns, ((0, 0), (0, max(count - size, 0)), (0, 0))), False)
        is_determined = sizes > _FIXES_NOTHING * sizes[:, :1]
        combinations = right.transpose(0, 2, 1) * is_free[:, :, None]
        determined = combinations / np.where(is_determined, sizes, np.inf)[:, None, :]
        undetermined = combinations * ~is_determined[:, None, :]
        # The determined combinations come first, so the columns after the largest rank can go.
        rank = is_determined.sum(axis=1)
        determined = determined[:, :, : rank.max()]
        return Parameters(columns @ determined, determined, undetermined, rank)

    @cached_property
    def bordered_inverse(self) -> Floats:
        """The inverses of [Q G; Gᵀ 0], with G as in `Parameters.basis`."""
        basis = self.parameters.basis
        epochs, size, count = basis.shape
        unit = self.largest_variance  # Q is scaled to about 1 for the inversion.
        is_used = np.hstack([self.present, np.arange(count) < self.parameters.rank[:, None]])
        scales = np.repeat([unit**-0.5, unit**0.5], [size, count]) * is_used
        inverse = np.empty((epochs, size + count, size + count))
        for batch in batches(np.arange(epochs), WORKING_COPIES * (size + count + 1) ** 2):
            bordered = np.zeros((len(batch), size + count, size + count))
            bordered[:, :size, :size] = self.cofactors(batch) / unit
            bordered[:, :size, size:] = basis[batch]
            bordered[:, size:, :size] = basis[batch].transpose(0, 2, 1)
            epoch, unused = np.nonzero(~is_used[batch])
            bordered[epoch, unused, unused] = 1.0
            inverse[batch] = np.linalg.inv(bordered) * scales[batch, :, None] * scales[batch, None, :]
        return inverse

    @property
    def weights(self) -> Floats:
        """The matrices W (epochs, coordinates, coordinates)."""
        return self.bordered_inverse[:, : len(self.rows), : len(self.rows)]

    @cached_property
    def null_space(self) -> Floats:
        """An orthonormal basis of the motions of the set that every epoch's parameters can follow.

        Such a motion v equals Gₑ·aₑ in each epoch. So the sum of its projections onto the epochs' G is v times the
        number of epochs that have each coordinate. That test needs the geometry alone, and no weights.
        """
        counts = np.maximum(self.present.sum(axis=0), 1)
        scaled = np.hstack(list(self.parameters.basis)) / np.sqrt(counts)[:, None]
        if not scaled.size:
            return np.zeros((len(self.rows), 0))
        motions, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
        shared = motions[:, 1 - sizes**2 < SAME_DATUM_PARAMETER**2 / 2] / np.sqrt(counts)[:, None]
        return np.asarray(np.linalg.qr(shared)[0])

    @cached_property
    def _is_observed(self) -> Mask:
        return np.asarray(self.present.any(axis=0))

    @cached_property
    def dof(self) -> int:
        positions = int(self._is_observed.sum()) - self.null_space.shape[1]
        return int(self.present.sum() - self.parameters.rank.sum() - positions)

    @cached_property
    def root(self) -> Floats:
        """A matrix L with L·Lᵀ = N⁺, the cofactors of the positions x̂."""
        size = len(self.rows)
        if not size:
            return np.zeros((0, 0))
        null_space = self.null_space
        normal = self.weights.sum(axis=0)
        normal -= null_space @ (null_space.T @ normal)
        normal -= (normal @ null_space) @ null_space.T
        # The singular directions get a weight of the usual size, and are then projected out again.
        filler = max(float(np.trace(normal)) / size, 1 / self.largest_variance)
        normal += filler * (null_space @ null_space.T + np.diag(~self._is_observed))
        root = solve_triangular(np.linalg.cholesky(normal), np.eye(size), lower=True).T
        return np.asarray((root - null_space @ (null_space.T @ root)) * self._is_observed[:, None])

    @cached_property
    def residuals(self) -> Floats:
        """The differences yₑ - x̂ (epochs, coordinates). They still contain each epoch's Gₑ·aₑ."""
        right = (self.weights @ self.values[:, :, None]).sum(axis=0)[:, 0]
        return np.asarray((self.values - self.root @ (self.root.T @ right)) * self.present)

    @cached_property
    def gradient(self) -> Floats:
        """The products Wₑ·(yₑ - x̂), by epoch."""
        return np.asarray((self.weights @ self.residuals[:, :, None])[:, :, 0])

    @cached_property
    def misfit(self) -> float:
        """The quadratic form R."""
        return max(float(np.sum(self.residuals * self.gradient)), 0.0) if self.dof else 0.0
