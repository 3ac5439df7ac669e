"""The differences between epochs at some marks, and the test of their congruence (after H. Pelzer).

Each coordinate counts from the first epoch that has it. With Dᵢ holding +1, -1 or 0,

    d = Σ Dᵢ·xᵢ          Qd = Σ Dᵢ·Qᵢ·Dᵢᵀ          G = [D₁G₁ D₂G₂ …]

W is the first block of the inverse of [Qd G; Gᵀ 0]. W·G = 0, so R = dᵀW·d is the same in every datum. It is what
vᵀPv grows by when the epochs are adjusted as one network in which these marks have one position, and has as many
degrees of freedom as d has rows beyond G's rank.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from setka.deformation.epoch import Epoch
from setka.support.arrays import Floats, Indices, Mask, Sparse

_FIXES_NOTHING = 1e-7  # of the largest singular value of one epoch's G
# On the ellipsoid, what is one freedom in two epochs differs by up to extent/R.
_SAME_MOTION = 3e-3


@dataclass(frozen=True)
class Candidates:
    """Marks whose full covariance is at hand."""

    epochs: Sequence[Epoch]
    unknown: Indices  # (epochs, all marks, axes in use): the place among each epoch's unknowns, or -1
    marks: Indices

    @cached_property
    def _solved(self) -> list[tuple[Indices, Floats]]:
        places = [np.sort(own[own >= 0]) for own in self.unknown[:, self.marks]]
        return [(own, epoch.precision.cofactor_columns(own)) for own, epoch in zip(places, self.epochs, strict=True)]

    def cofactors(self, number: int, rows: Indices, columns: Indices) -> Floats:
        """Of one epoch, between any unknowns and some of the candidates'."""
        places, solved = self._solved[number]
        return np.asarray(solved[np.ix_(rows, np.searchsorted(places, columns))])


@dataclass(frozen=True)
class Tie:
    """One epoch's part in the differences."""

    unknowns: Indices
    signs: Sparse  # Dᵢ
    with_scale: bool
    fixed: Floats  # combinations of its freedoms that are orthonormal over `unknowns`
    loose: Floats  # and those that move none of them


def first_epochs(seen: Mask) -> tuple[Indices, Mask]:
    """From (marks, epochs, axes): the first epoch of each coordinate (marks, 1, axes), and which later ones have it."""
    first = seen.argmax(axis=1)[:, None]
    return first, (seen & (np.arange(seen.shape[1])[:, None] > first))[:, 1:]


@dataclass(frozen=True)
class Differences:
    """The rows run mark by mark, then epoch by epoch."""

    candidates: Candidates
    marks: Indices
    free_scale: bool = False

    @cached_property
    def _layout(self) -> tuple[Indices, Mask]:
        return first_epochs(self.candidates.unknown[:, self.marks].transpose(1, 0, 2) >= 0)

    @property
    def first(self) -> Indices:
        """(marks, 1, axes): the epoch from which each coordinate counts."""
        return self._layout[0]

    @property
    def present(self) -> Mask:
        """(marks, epochs - 1, axes): which differences exist."""
        return self._layout[1]

    @cached_property
    def ties(self) -> list[Tie]:
        mark, later, axis = np.nonzero(self.present)
        first = self.first[mark, 0, axis]
        ties = []
        epochs = self.candidates.epochs
        scaled = [own for own, epoch in enumerate(epochs) if self.free_scale and epoch.scale_response is not None][1:]
        for number, epoch in enumerate(epochs):
            rows = np.flatnonzero(sign := (later + 1 == number) * 1.0 - (first == number))
            unknowns, columns = np.unique(
                self.candidates.unknown[number, self.marks[mark[rows]], axis[rows]], return_inverse=True
            )
            signs = csr_array((sign[rows], (rows, columns)), shape=(len(mark), len(unknowns)))
            motions = epoch.freedoms(unknowns, unknowns, number in scaled)
            ties.append(Tie(unknowns, signs, number in scaled, *split_by_rank(motions, _FIXES_NOTHING, relative=True)))
        return ties

    def freedoms(self, number: int, rows: Indices) -> Floats:
        tie = self.ties[number]
        return self.candidates.epochs[number].freedoms(tie.unknowns, rows, tie.with_scale)

    @cached_property
    def values(self) -> Floats:
        epochs = self.candidates.epochs
        return np.asarray(sum(tie.signs @ e.offsets[tie.unknowns] for tie, e in zip(self.ties, epochs, strict=True)))

    @cached_property
    def cofactors(self) -> Floats:
        total = np.zeros((len(self.values),) * 2)
        for number, tie in enumerate(self.ties):
            entries = tie.signs.tocoo()
            own = self.candidates.cofactors(number, tie.unknowns, tie.unknowns)
            signed = own[np.ix_(entries.col, entries.col)] * np.outer(entries.data, entries.data)
            total[np.ix_(entries.row, entries.row)] += signed
        return (total + total.T) / 2

    @cached_property
    def _all_motions(self) -> Floats:
        return np.hstack(
            [tie.signs @ self.freedoms(own, tie.unknowns) @ tie.fixed for own, tie in enumerate(self.ties)]
        )

    @cached_property
    def combinations(self) -> tuple[Floats, Floats]:
        """Of all epochs' fixed freedoms: those that make `motions`, and those that change no difference."""
        return split_by_rank(self._all_motions, _SAME_MOTION)

    @cached_property
    def motions(self) -> Floats:
        """G, with orthonormal columns."""
        return np.asarray(self._all_motions @ self.combinations[0])

    @property
    def dof(self) -> int:
        return len(self.values) - int(self.motions.shape[1])

    @cached_property
    def bordered_inverse(self) -> Floats:
        """Of [Qd G; Gᵀ 0]. Its first block is W."""
        size, rank = self.motions.shape
        unit = float(np.trace(self.cofactors)) / max(size, 1) or 1.0
        inverse = np.linalg.inv(
            np.block([[self.cofactors / unit, self.motions], [self.motions.T, np.zeros((rank,) * 2)]])
        )
        scales = np.repeat([unit**-0.5, unit**0.5], [size, rank])
        return np.asarray(inverse * np.outer(scales, scales))

    @property
    def weights(self) -> Floats:
        """W."""
        return self.bordered_inverse[: len(self.values), : len(self.values)]

    @cached_property
    def misfit(self) -> float:
        """R."""
        centred = self.values - self.motions @ (self.motions.T @ self.values)
        return max(float(centred @ self.weights @ centred), 0.0) if self.dof else 0.0

    def by_mark(self, rows: Floats) -> Floats:
        """(marks, slots, …) from an array over the rows; zero where there is no difference."""
        spread = np.zeros((self.present.size, *rows.shape[1:]))
        spread[self.present.ravel()] = rows
        return spread.reshape(len(self.marks), -1, *rows.shape[1:])

    def mark_blocks(self, matrix: Floats) -> Floats:
        """(marks, slots, slots): the diagonal blocks of a matrix over the rows."""
        present = self.present.reshape(len(self.marks), -1)
        row = np.cumsum(present).reshape(present.shape) - 1
        return np.asarray(matrix[row[:, :, None], row[:, None, :]] * (present[:, :, None] & present[:, None, :]))


def split_by_rank(matrix: Floats, least: float, relative: bool = False) -> tuple[Floats, Floats]:
    """Combinations of the columns: those that give an orthonormal basis, and those that give nothing."""
    width = matrix.shape[1]
    if not matrix.size:
        return np.zeros((width, 0)), np.eye(width)
    _, values, right = np.linalg.svd(matrix, full_matrices=len(matrix) < width)
    rank = int((values > least * (values[0] if relative else 1.0)).sum())
    return right[:rank].T / values[:rank], right[rank:].T
