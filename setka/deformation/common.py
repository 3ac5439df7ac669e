"""The marks that the epochs share, and the candidates for the stable set among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.deformation.alignment import Aligned
from setka.deformation.differences import Candidates
from setka.deformation.search import spread_sample
from setka.linalg.memory import require_memory
from setka.support.arrays import Indices, Mask
from setka.support.errors import InputError
from setka.support.wording import listing, suggestion

_MOST_DIFFERENCES = 3000
_MOST_WORK = 1e10  # unknowns × the square of the candidates' coordinates
_ALWAYS_TAKEN = 150  # coordinates of candidates
_LEAST_CANDIDATES = 4


@dataclass(frozen=True)
class CommonMarks:
    """Which epochs determine which marks."""

    aligned: Aligned

    @cached_property
    def _unknowns_on_all_axes(self) -> Indices:
        return np.stack([epoch.unknown_of(len(self.aligned.ids)) for epoch in self.aligned.epochs])

    @cached_property
    def _in_two_epochs(self) -> Mask:
        return np.asarray((self._unknowns_on_all_axes >= 0).sum(axis=0) > 1)

    @cached_property
    def axes(self) -> Indices:
        """The axes on which any mark can be compared."""
        return np.flatnonzero(self._in_two_epochs.any(axis=0))

    @cached_property
    def unknown(self) -> Indices:
        """The number (epochs, marks, axes in use) of each coordinate among its epoch's unknowns, or -1."""
        return np.asarray(self._unknowns_on_all_axes[:, :, self.axes])

    @cached_property
    def seen(self) -> Mask:
        """A mask (marks, epochs) of the marks that each epoch determines."""
        return np.asarray((self._unknowns_on_all_axes >= 0).any(axis=2).T)

    @cached_property
    def compared(self) -> Indices:
        """The marks that have a coordinate in at least two epochs."""
        return np.flatnonzero(self._in_two_epochs.any(axis=1))

    @cached_property
    def unmatched(self) -> dict[str, int]:
        """The other marks, each with the first epoch that has it, counted from 1."""
        marks = np.flatnonzero(self.seen.any(axis=1) & ~self._in_two_epochs.any(axis=1))
        return dict(zip(self.aligned.ids[marks].tolist(), (self.seen[marks].argmax(axis=1) + 1).tolist(), strict=True))

    def locate(self, what: str, names: Sequence[str]) -> Indices:
        """The marks with these names. `what` begins the error message for a name that no epoch has."""
        ids = self.aligned.ids.tolist()
        index = dict(zip(ids, range(len(ids)), strict=True))
        if unknown := [name for name in names if name not in index]:
            raise InputError(
                *(f"{what}: no epoch has a point '{name}'{suggestion(name, ids)}" for name in unknown[:20])
            )
        return np.unique(np.array([index[name] for name in names], np.int64))

    def candidates(self, reference: Sequence[str]) -> tuple[Candidates, bool, list[str]]:
        """The candidates, whether they are all that were asked for, and warnings.

        They are the `reference` points, or all compared marks. If those are too many to afford, an even sample is
        taken.
        """
        marks = self.compared
        epochs = self.aligned.epochs
        warnings = []
        if not len(marks):
            raise InputError("the epochs have no point in common; names must be spelt alike, or be joined with --link")
        if reference:
            wanted = self.locate("reference", reference)
            marks = np.intersect1d(wanted, marks)
            if len(lost := self.aligned.ids[np.setdiff1d(wanted, marks)]):
                warnings.append(f"reference points that no two epochs determine are not used: {listing(lost)}")
            if not len(marks):
                raise InputError(warnings[0])
        unknowns = sum(epoch.result.unknowns for epoch in epochs)
        width = len(self.axes)
        coordinates = max((2 * _MOST_WORK / unknowns / (len(epochs) - 1)) ** 0.5, _ALWAYS_TAKEN)
        most = int(min(coordinates, _MOST_DIFFERENCES / (len(epochs) - 1)) / width)
        if most < min(len(marks), _LEAST_CANDIDATES):
            limit = _MOST_DIFFERENCES // (_LEAST_CANDIDATES * width) + 1
            raise InputError(f"up to {limit} epochs can be compared at once, not {len(epochs)}")
        is_complete = len(marks) <= most
        if not is_complete:
            warnings.append(
                f"the stable points were sought among {most:,} of the {len(marks):,} candidates, evenly spread; "
                "the others are tested against those"
            )
            marks = np.sort(marks[spread_sample(self.aligned.xyz[marks, :2], most)])
        job = f"the covariances of {len(marks):,} reference points"
        require_memory(8.0 * (unknowns + epochs[0].result.unknowns) * len(marks) * width, job, self._memory_limit)
        return Candidates(epochs, self.unknown, marks), is_complete, warnings

    @property
    def _memory_limit(self) -> float | None:
        return self.aligned.epochs[0].result.options.memory_limit
