"""The differences between epochs at some marks, and the test of their congruence, after H. Pelzer.

Each coordinate is compared with the first epoch that has it. Let xᵢ be the coordinates of epoch i, Qᵢ their cofactors,
Gᵢ its free datum parameters, and Dᵢ a matrix of +1, -1 and 0 that puts them into the differences d:

    d = Σ Dᵢ·xᵢ          Qd = Σ Dᵢ·Qᵢ·Dᵢᵀ          G = [D₁G₁ D₂G₂ …]

Let W be the first block of the inverse of [Qd G; Gᵀ 0]. Since W·G = 0, the misfit R = dᵀW·d is the same in every datum.
It is what vᵀPv grows by when the epochs are adjusted as one network in which each of these marks has one position. Its
degrees of freedom are the number of differences minus the rank of G.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from setka.deformation.epoch import Epoch
from setka.support.arrays import Floats, Indices, Mask, Sparse

_FIXES_NOTHING = 1e-7  # of the largest singular value of one epoch's G
# On the ellipsoid, the same datum parameter differs between two epochs by up to extent/R.
_SAME_DATUM_PARAMETER = 3e-3


@dataclass(frozen=True)
class Candidates:
    """The marks that may be stable. Their full covariance is computed once, and kept."""

    epochs: Sequence[Epoch]
    unknown: Indices  # (epochs, all marks, axes in use): the place among each epoch's unknowns, or -1
    marks: Indices

    @cached_property
    def _solved(self) -> list[tuple[Indices, Floats]]:
        """For each epoch, the candidates' unknowns and their columns of Q."""
        by_epoch = [np.sort(unknowns[unknowns >= 0]) for unknowns in self.unknown[:, self.marks]]
        return [
            (unknowns, epoch.precision.cofactor_columns(unknowns))
            for unknowns, epoch in zip(by_epoch, self.epochs, strict=True)
        ]

    def cofactors(self, number: int, rows: Indices, columns: Indices) -> Floats:
        """A block of one epoch's Q. The `rows` may be any unknowns, and the `columns` must be the candidates'."""
        unknowns, solved = self._solved[number]
        return np.asarray(solved[np.ix_(rows, np.searchsorted(unknowns, columns))])


@dataclass(frozen=True)
class Tie:
    """One epoch's part in the differences."""

    unknowns: Indices
    signs: Sparse  # Dᵢ
    with_scale: bool
    determined: Floats  # combinations of the datum parameters, orthonormal over `unknowns`
    undetermined: Floats  # combinations of the datum parameters that move none of `unknowns`


def first_epochs(seen: Mask) -> tuple[Indices, Mask]:
    """Find what can be compared, from a mask (marks, epochs, axes) of the coordinates that each epoch has.

    Returns the first epoch (marks, 1, axes) of each coordinate, and a mask (marks, epochs - 1, axes) of the later ones.
    """
    first = seen.argmax(axis=1)[:, None]
    return first, (seen & (np.arange(seen.shape[1])[:, None] > first))[:, 1:]


@dataclass(frozen=True)
class Differences:
    """The differences d of some marks, ordered by mark, then by epoch, then by axis.

    With `free_scale`, every epoch but the first may have a scale of its own.
    """

    candidates: Candidates
    marks: Indices
    free_scale: bool = False

    @cached_property
    def _first_and_present(self) -> tuple[Indices, Mask]:
        return first_epochs(self.candidates.unknown[:, self.marks].transpose(1, 0, 2) >= 0)

    @property
    def first(self) -> Indices:
        """The first epoch (marks, 1, axes) of each coordinate, which its differences are relative to."""
        return self._first_and_present[0]

    @property
    def present(self) -> Mask:
        """A mask (marks, epochs - 1, axes) of the differences that exist."""
        return self._first_and_present[1]

    @cached_property
    def ties(self) -> list[Tie]:
        """How each epoch enters the differences."""
        mark, later, axis = np.nonzero(self.present)
        first = self.first[mark, 0, axis]
        ties = []
        epochs = self.candidates.epochs
        scaled = [i for i, epoch in enumerate(epochs) if self.free_scale and epoch.scale_response is not None][1:]
        for number, epoch in enumerate(epochs):
            # A difference is a later epoch's coordinate minus that of the first epoch.
            sign = (later + 1 == number) * 1.0 - (first == number)
            rows = np.flatnonzero(sign)
            unknowns, columns = np.unique(
                self.candidates.unknown[number, self.marks[mark[rows]], axis[rows]], return_inverse=True
            )
            signs = csr_array((sign[rows], (rows, columns)), shape=(len(mark), len(unknowns)))
            datum_columns = epoch.datum_columns(unknowns, unknowns, number in scaled)
            ties.append(
                Tie(unknowns, signs, number in scaled, *split_by_rank(datum_columns, _FIXES_NOTHING, relative=True))
            )
        return ties

    def datum_columns(self, number: int, rows: Indices) -> Floats:
        """These rows of one epoch's Gᵢ."""
        tie = self.ties[number]
        return self.candidates.epochs[number].datum_columns(tie.unknowns, rows, tie.with_scale)

    @cached_property
    def values(self) -> Floats:
        """The differences d, in metres."""
        epochs = self.candidates.epochs
        return np.asarray(
            sum(tie.signs @ epoch.offsets[tie.unknowns] for tie, epoch in zip(self.ties, epochs, strict=True))
        )

    @cached_property
    def cofactors(self) -> Floats:
        """Their cofactor matrix Qd."""
        total = np.zeros((len(self.values),) * 2)
        for number, tie in enumerate(self.ties):
            entries = tie.signs.tocoo()
            of_epoch = self.candidates.cofactors(number, tie.unknowns, tie.unknowns)
            signed = of_epoch[np.ix_(entries.col, entries.col)] * np.outer(entries.data, entries.data)
            total[np.ix_(entries.row, entries.row)] += signed
        return (total + total.T) / 2

    @cached_property
    def _all_datum_columns(self) -> Floats:
        return np.hstack(
            [
                tie.signs @ self.datum_columns(number, tie.unknowns) @ tie.determined
                for number, tie in enumerate(self.ties)
            ]
        )

    @cached_property
    def combinations(self) -> tuple[Floats, Floats]:
        """The combinations of all epochs' datum parameters that give `null_space`, and those that change no
        difference.
        """
        return split_by_rank(self._all_datum_columns, _SAME_DATUM_PARAMETER)

    @cached_property
    def null_space(self) -> Floats:
        """The matrix G, with orthonormal columns."""
        return np.asarray(self._all_datum_columns @ self.combinations[0])

    @property
    def dof(self) -> int:
        return len(self.values) - int(self.null_space.shape[1])

    @cached_property
    def bordered_inverse(self) -> Floats:
        """The inverse of [Qd G; Gᵀ 0]. Qd is scaled to about 1 for the inversion."""
        size, rank = self.null_space.shape
        unit = float(np.trace(self.cofactors)) / max(size, 1) or 1.0
        inverse = np.linalg.inv(
            np.block([[self.cofactors / unit, self.null_space], [self.null_space.T, np.zeros((rank,) * 2)]])
        )
        scales = np.repeat([unit**-0.5, unit**0.5], [size, rank])
        return np.asarray(inverse * np.outer(scales, scales))

    @property
    def weights(self) -> Floats:
        """The weight matrix W."""
        return self.bordered_inverse[: len(self.values), : len(self.values)]

    @cached_property
    def misfit(self) -> float:
        """The quadratic form R = dᵀW·d."""
        centred = self.values - self.null_space @ (self.null_space.T @ self.values)
        return max(float(centred @ self.weights @ centred), 0.0) if self.dof else 0.0

    def by_mark(self, rows: Floats) -> Floats:
        """Rearrange an array over the differences to (marks, slots, …).

        A slot is a later epoch and an axis; an empty one is 0.
        """
        padded = np.zeros((self.present.size, *rows.shape[1:]))
        padded[self.present.ravel()] = rows
        return padded.reshape(len(self.marks), -1, *rows.shape[1:])

    def mark_blocks(self, matrix: Floats) -> Floats:
        """The diagonal blocks (marks, slots, slots) of a matrix over the differences."""
        present = self.present.reshape(len(self.marks), -1)
        row = np.cumsum(present).reshape(present.shape) - 1
        return np.asarray(matrix[row[:, :, None], row[:, None, :]] * (present[:, :, None] & present[:, None, :]))


def split_by_rank(matrix: Floats, least: float, relative: bool = False) -> tuple[Floats, Floats]:
    """The combinations of a matrix's columns that give an orthonormal basis of its range, and those that give zero.

    Singular values up to `least` count as zero. With `relative`, that is a share of the largest.
    """
    width = matrix.shape[1]
    if not matrix.size:
        return np.zeros((width, 0)), np.eye(width)
    _, values, right = np.linalg.svd(matrix, full_matrices=len(matrix) < width)
    rank = int((values > least * (values[0] if relative else 1.0)).sum())
    return right[:rank].T / values[:rank], right[rank:].T
