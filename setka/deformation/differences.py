"""The differences between epochs at some marks, with their full covariance.

Each coordinate is compared with the first epoch that has it. Let yₑ be the coordinates of epoch e, Qₑ their cofactors,
Gₑ its free parameters, and Dₑ a matrix of +1, -1 and 0 that puts them into the differences d:

    d = Σ Dₑ·yₑ          Qd = Σ Dₑ·Qₑ·Dₑᵀ          G = [D₁G₁ D₂G₂ …]

This form gives the same misfit as `congruence`. It suits the search among many candidates and the fit of a strain, but
only for a few epochs, since Qd grows with the square of their number.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from setka.deformation.congruence import SAME_DATUM_PARAMETER, Congruence
from setka.support.arrays import Floats, Mask


@dataclass(frozen=True)
class Differences:
    """The differences d of some marks, ordered by mark, then by epoch, then by axis."""

    present: Mask  # (marks, epochs - 1, axes): the differences that exist
    values: Floats  # d, in metres
    cofactors: Floats  # Qd
    null_space: Floats  # G, with orthonormal columns

    @classmethod
    def of(cls, congruence: Congruence) -> Self:
        epochs = len(congruence.present)
        width = len(congruence.candidates.axes)
        seen = congruence.present.reshape(epochs, -1, width).transpose(1, 0, 2)
        first_epoch = seen.argmax(axis=1)
        present = (seen & (np.arange(epochs)[:, None] > first_epoch[:, None]))[:, 1:]
        mark, later, axis = np.nonzero(present)
        coordinate = mark * width + axis

        values = np.zeros(len(mark))
        cofactors = np.zeros((len(mark),) * 2)
        columns = []
        for number, of_epoch in enumerate(congruence.cofactors(np.arange(epochs))):
            # A difference is a later epoch's coordinate minus that of the first epoch.
            sign = (later + 1 == number) * 1.0 - (first_epoch[mark, axis] == number)
            rows = np.flatnonzero(sign)
            values += sign * congruence.values[number, coordinate]
            signed = of_epoch[np.ix_(coordinate[rows], coordinate[rows])] * np.outer(sign[rows], sign[rows])
            cofactors[np.ix_(rows, rows)] += signed
            columns.append(sign[:, None] * congruence.parameters.basis[number, coordinate])
        stacked = np.hstack(columns)
        null_space = stacked @ split_by_rank(stacked, SAME_DATUM_PARAMETER)[0]
        return cls(present, values, (cofactors + cofactors.T) / 2, null_space)

    def by_mark(self, values: Floats) -> Floats:
        """Rearrange values over the differences to (marks, slots). A slot is a later epoch and an axis."""
        padded = np.zeros(self.present.size)
        padded[self.present.ravel()] = values
        return padded.reshape(len(self.present), -1)


def split_by_rank(matrix: Floats, least: float) -> tuple[Floats, Floats]:
    """The combinations of a matrix's columns that give an orthonormal basis of its range, and those that give zero.

    Singular values up to `least` count as zero.
    """
    width = matrix.shape[1]
    if not matrix.size:
        return np.zeros((width, 0)), np.eye(width)
    _, values, right = np.linalg.svd(matrix, full_matrices=len(matrix) < width)
    rank = int((values > least).sum())
    return right[:rank].T / values[:rank], right[rank:].T
