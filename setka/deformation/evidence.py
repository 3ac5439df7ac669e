"""What the epochs say about the movement of single marks: the tests, the velocity, and what could be detected.

Let a mark have an unknown displacement in every epoch. Their normal equations have the weight matrix

    P = B·(I - U·Uᵀ)·Bᵀ

and the right-hand side B·g. B has a small block for each epoch, and U has few columns, so no step costs more than in
proportion to the number of epochs. Any kind of movement T·p is then tested by (TᵀB·g)ᵀ·(TᵀP·T)⁺·(TᵀB·g).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from setka.deformation.congruence import WORKING_COPIES, Congruence
from setka.deformation.histories import Histories
from setka.support.arrays import Floats, Indices, batches

_NO_WEIGHT = 1e-9  # A weight counts as zero if it is below this, divided by the largest variance.
_UNCHECKED = 1e-4  # An eigenvalue of I - U·Uᵀ below this is zero: such a displacement is one of the datum.


class Misfit(NamedTuple):
    """Quadratic forms, each with its degrees of freedom. They are not yet divided by the variance factor."""

    value: Floats
    dof: Indices


@dataclass(frozen=True)
class Evidence:
    """The normal equations of some marks' displacements. Each array begins with the axes (marks, epochs, axes)."""

    roots: Floats  # (…, axes): the blocks of B
    coupling: Floats  # (…, any): U
    gradient: Floats  # g
    history: Misfit  # of any movement at all, by mark
    floor: float  # the weight that counts as zero

    @classmethod
    def of_outsiders(cls, histories: Histories) -> Self:
        """The evidence about marks that are not in the stable set."""
        present = histories.present
        marks, epochs, width = present.shape
        unit = np.eye(width)
        whitener = np.linalg.inv(np.linalg.cholesky(histories.blocks + unit * ~present[..., None])) * present[..., None]
        values = (whitener @ histories.values[..., None]).reshape(marks, -1, 1)

        # Without movement, a history is a constant plus the effect of x̂, whose errors have unit variance here.
        shared = _with_few_columns((whitener @ histories.shared).reshape(marks, epochs * width, -1))
        design = np.concatenate([whitener.reshape(marks, -1, width), shared], axis=2)
        has_axis = present.any(axis=1)
        prior = np.hstack([np.where(has_axis, 0.0, 1.0), np.ones((marks, shared.shape[2]))])
        normal = design.transpose(0, 2, 1) @ design + prior[:, :, None] * np.eye(design.shape[2])
        coupling = design @ np.linalg.inv(np.linalg.cholesky(normal)).transpose(0, 2, 1)
        gradient = values - coupling @ (coupling.transpose(0, 2, 1) @ values)

        misfit = np.maximum((values * gradient).sum(axis=(1, 2)), 0.0)
        return cls(
            whitener.transpose(0, 1, 3, 2),
            coupling.reshape(marks, epochs, width, -1),
            gradient.reshape(present.shape),
            Misfit(misfit, present.sum(axis=(1, 2)) - has_axis.sum(axis=1)),
            0.0,
        )

    @classmethod
    def of_members(cls, stable: Congruence, places: Indices) -> Self:
        """The evidence about the stable marks at these places in their set, if each alone were released."""
        epochs = len(stable.present)
        marks = len(places)
        width = len(stable.candidates.axes)
        floor = _NO_WEIGHT / stable.largest_variance
        rows = places[:, None] * width + np.arange(width)
        weights, directions = np.linalg.eigh(stable.weights[:, rows[:, :, None], rows[:, None, :]].swapaxes(0, 1))
        is_checked = weights > floor
        sizes = np.sqrt(np.where(is_checked, weights, 0.0))
        whitener = directions.transpose(0, 1, 3, 2) / np.where(is_checked, sizes, np.inf)[..., None]

        shared = (stable.weights[:, rows.ravel()] @ stable.root).reshape(epochs, marks, width, -1).swapaxes(0, 1)
        coupling = _with_few_columns((whitener @ shared).reshape(marks, epochs * width, -1))
        gradient = whitener @ stable.gradient[:, rows, None].swapaxes(0, 1)
        gradient = gradient.reshape(marks, -1, 1)

        # gᵀ(I - U·Uᵀ)⁺g = gᵀg + hᵀ(I - UᵀU)⁺h, with h = Uᵀg.
        reduced = np.eye(coupling.shape[2]) - coupling.transpose(0, 2, 1) @ coupling
        rest = _quadratic_form(reduced, (coupling.transpose(0, 2, 1) @ gradient)[..., 0], _UNCHECKED)
        dof = is_checked.sum(axis=(1, 2)) - (coupling.shape[2] - rest.dof)
        return cls(
            directions * sizes[..., None, :],
            coupling.reshape(marks, epochs, width, -1),
            gradient.reshape(marks, epochs, width),
            Misfit((gradient**2).sum(axis=(1, 2)) + rest.value, dof),
            floor,
        )

    @cached_property
    def _right(self) -> Floats:
        return np.asarray((self.roots @ self.gradient[..., None])[..., 0])

    @cached_property
    def _own_weights(self) -> Floats:
        """The blocks of B·Bᵀ."""
        return np.asarray(self.roots @ self.roots.transpose(0, 1, 3, 2))

    @cached_property
    def epoch_weights(self) -> Floats:
        """The diagonal blocks of P: the weights of a displacement in one epoch alone."""
        coupled = self.roots @ self.coupling
        return np.asarray(self._own_weights - coupled @ coupled.transpose(0, 1, 3, 2))

    @cached_property
    def _floors(self) -> Floats:
        """For each mark and epoch, the weight below which a direction of `epoch_weights` is round-off."""
        return np.asarray(self.floor + 1e-9 * np.trace(self._own_weights, axis1=2, axis2=3))

    @cached_property
    def single_epochs(self) -> Misfit:
        """The misfit (marks, epochs) of a displacement in one epoch alone."""
        return _quadratic_form(self.epoch_weights, self._right, self._floors[..., None])

    def least_weights(self, axes: Floats) -> Floats:
        """The weight (marks, epochs) of a displacement in one epoch, in the worst direction among `axes` (marks, axes).

        It is 0 where such a displacement would not show.
        """
        weights = self.epoch_weights * (axes[:, :, None] * axes[:, None, :])[:, None]
        # An axis that is not compared must not be the worst.
        filler = (1 + np.trace(weights, axis1=2, axis2=3))[..., None] * (1 - axes)[:, None]
        least = np.linalg.eigvalsh(weights + filler[..., None] * np.eye(axes.shape[1]))[..., 0]
        return np.where(least > self._floors, least, 0.0)

    def steady_motion(self, times: Floats) -> tuple[Misfit, Floats, Floats]:
        """The misfit that a constant velocity explains, that velocity (marks, axes), and its cofactor matrices."""
        centred = times - times.mean()
        normal_matrix = np.einsum("e,peab->pab", centred**2, self._own_weights)
        coupled = np.einsum("e,peaq->paq", centred, self.roots @ self.coupling)
        right = np.einsum("e,pea->pa", centred, self._right)
        weights, directions = np.linalg.eigh(normal_matrix - coupled @ coupled.transpose(0, 2, 1))
        is_checked = (
            weights > (self.floor * np.sum(centred**2) + 1e-11 * np.trace(normal_matrix, axis1=1, axis2=2))[:, None]
        )
        cofactors = directions / np.where(is_checked, weights, np.inf)[:, None, :] @ directions.transpose(0, 2, 1)
        velocity = (cofactors @ right[..., None])[..., 0]
        return Misfit((velocity * right).sum(axis=1), is_checked.sum(axis=1)), velocity, cofactors

    def residual_displacements(self) -> Floats:
        """Each stable mark's offset (marks, epochs, axes) from where the others place it. NaN if they cannot."""
        is_unchecked = np.diagonal(self._own_weights, axis1=2, axis2=3) <= self.floor
        weights = self._own_weights + is_unchecked[..., None] * np.eye(is_unchecked.shape[2])
        is_regular = np.linalg.matrix_rank(self.roots) == (~is_unchecked).sum(axis=2)
        weights[~is_regular] = np.eye(is_unchecked.shape[2])
        offsets = np.linalg.solve(weights, self._right[..., None])[..., 0]
        return np.where(is_unchecked | ~is_regular[..., None], np.nan, offsets)


def in_batches(marks: Indices, stable: Congruence) -> list[Indices]:
    """Split marks into batches whose evidence fits in memory."""
    candidates = stable.candidates
    width = len(candidates.axes)
    floats_per_mark = len(candidates.epochs) * width * (len(candidates.marks) * width + candidates.column_count)
    return batches(marks, WORKING_COPIES * floats_per_mark)


def member_evidence(stable: Congruence) -> Iterator[tuple[Indices, Evidence]]:
    """The places of a set's marks in batches, each with its evidence."""
    for places in in_batches(np.arange(len(stable.marks)), stable):
        yield places, Evidence.of_members(stable, places)


def _with_few_columns(matrices: Floats) -> Floats:
    """Matrices U with the same U·Uᵀ, and with no more columns than rows."""
    _, rows, columns = matrices.shape
    if columns <= rows:
        return matrices
    products = matrices @ matrices.transpose(0, 2, 1)
    round_off = 1e-13 * (1 + np.trace(products, axis1=1, axis2=2))
    return np.asarray(np.linalg.cholesky(products + round_off[:, None, None] * np.eye(rows)))


def _quadratic_form(matrices: Floats, vectors: Floats, floor: Floats | float) -> Misfit:
    """The forms vᵀM⁺v and the ranks of the matrices M, whose eigenvalues up to `floor` count as zero."""
    values, directions = np.linalg.eigh(matrices)
    along = (vectors[..., None, :] @ directions)[..., 0, :]
    is_regular = values > floor
    return Misfit((along**2 / np.where(is_regular, values, np.inf)).sum(axis=-1), is_regular.sum(axis=-1))
