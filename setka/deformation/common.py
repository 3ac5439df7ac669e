"""The marks that the epochs share, and the candidates for the stable set among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.deformation.alignment import Aligned
from setka.deformation.candidates import Candidates
from setka.deformation.search import spread_sample
from setka.linalg.memory import require_memory
from setka.support.arrays import Floats, Indices, Mask, Texts
from setka.support.errors import InputError
from setka.support.wording import listing, suggestion

_MOST_DIFFERENCES = 3000  # of the candidates' coordinates, where those are searched with their full covariance
_MOST_WORK = 1e10  # unknowns × the square of the candidates' coordinates
_ALWAYS_TAKEN = 150  # coordinates of candidates, unless the series is very long
_MOST_ENTRIES = 1.2e7  # of all the epochs' cofactor matrices of the candidates
_LEAST_CANDIDATES = 12


@dataclass(frozen=True)
class CommonMarks:
    """The marks that have a coordinate in at least two epochs. From here on, a mark is a place among these."""

    aligned: Aligned

    @cached_property
    def _epoch_counts(self) -> Indices:
        """How many epochs determine each coordinate (all marks, 3)."""
        counts = np.zeros((len(self.aligned.ids), 3), int)
        for epoch, marks in zip(self.aligned.epochs, self.aligned.marks, strict=True):
            counts[marks] += epoch.precision.unknown_of >= 0
        return counts

    @cached_property
    def compared(self) -> Indices:
        """The number of each compared mark among all marks."""
        return np.flatnonzero((self._epoch_counts > 1).any(axis=1))

    @cached_property
    def ids(self) -> Texts:
        return np.asarray(self.aligned.ids[self.compared])

    @cached_property
    def xyz(self) -> Floats:
        return np.asarray(self.aligned.xyz[self.compared])

    @cached_property
    def axes(self) -> Indices:
        """The axes on which any mark can be compared."""
        return np.flatnonzero((self._epoch_counts > 1).any(axis=0))

    @cached_property
    def _unknowns(self) -> Indices:
        """The number (epochs, marks, 3) of each coordinate that can be compared among its epoch's unknowns, or -1."""
        unknowns = np.stack([self.aligned.unknowns(place, self.compared) for place in range(len(self.aligned.epochs))])
        return np.where(self._epoch_counts[self.compared] > 1, unknowns, -1)

    @property
    def is_observed(self) -> Mask:
        """Which coordinates (marks, epochs, 3) each epoch has."""
        return np.asarray(self._unknowns.swapaxes(0, 1) >= 0)

    @cached_property
    def unmatched(self) -> dict[str, int]:
        """The marks that are determined but not compared, each with the first epoch that has it, counted from 1."""
        is_unmatched = self._epoch_counts.max(axis=1) == 1
        first_epoch = np.zeros(len(is_unmatched), int)
        for number in reversed(range(len(self.aligned.epochs))):
            is_determined = (self.aligned.epochs[number].precision.unknown_of >= 0).any(axis=1)
            first_epoch[self.aligned.marks[number][is_determined]] = number + 1
        return dict(zip(self.aligned.ids[is_unmatched].tolist(), first_epoch[is_unmatched].tolist(), strict=True))

    def locate(self, what: str, names: Sequence[str]) -> Indices:
        """The numbers among all marks of those with these names. `what` begins the error for an unknown name."""
        ids = self.aligned.ids.tolist()
        index = dict(zip(ids, range(len(ids)), strict=True))
        if unknown := [name for name in names if name not in index]:
            raise InputError(
                *(f"{what}: no epoch has a point '{name}'{suggestion(name, ids)}" for name in unknown[:20])
            )
        return np.unique(np.array([index[name] for name in names], np.int64))

    def candidates(
        self, reference: Sequence[str], noise: Floats, frame_is_given: bool = False
    ) -> tuple[Candidates, bool, list[str]]:
        """The candidates, whether they are all that were asked for, and warnings.

        They are the `reference` points, or else all compared marks, or none if the frame is given. If they are too many
        to afford, an even sample is taken. `noise` is the cofactor between epochs, for x, y and z.
        """
        epochs = self.aligned.epochs
        warnings = []
        if not len(self.compared):
            raise InputError("the epochs have no point in common; names must be spelt alike, or be joined with --link")
        marks = np.arange(0 if frame_is_given else len(self.compared))
        if reference:
            wanted = self.locate("reference", reference)
            marks = np.flatnonzero(np.isin(self.compared, wanted))
            if len(lost := self.aligned.ids[np.setdiff1d(wanted, self.compared)]):
                warnings.append(f"reference points that no two epochs determine are not used: {listing(lost)}")
            if not len(marks):
                raise InputError(warnings[0])

        unknowns = sum(epoch.result.unknowns for epoch in epochs)
        most = self._most_candidates(unknowns)
        is_complete = len(marks) <= most
        if not is_complete:
            warnings.append(
                f"the stable points were sought among {most:,} of the {len(marks):,} candidates, evenly spread; "
                "the others are tested against those"
            )
            marks = np.sort(marks[spread_sample(self.xyz[marks, :2], most)])
        size = len(marks) * len(self.axes)
        floats = (unknowns + epochs[0].result.unknowns) * size + 6 * len(epochs) * size**2
        job = f"the covariances of {len(marks):,} reference points"
        require_memory(8.0 * floats, job, epochs[0].result.options.memory_limit)

        points = np.stack([self.aligned.points(place, self.compared) for place in range(len(epochs))])
        unknown = self._unknowns[:, :, self.axes]
        candidates = Candidates(epochs, unknown, points, self.axes, marks, noise[self.axes], frame_is_given)
        return candidates, is_complete, warnings

    def _most_candidates(self, unknowns: int) -> int:
        """How many candidates are affordable, for epochs with so many unknowns in all."""
        count = len(self.aligned.epochs)
        by_work = (2 * _MOST_WORK / unknowns / (count - 1)) ** 0.5
        always = min(_ALWAYS_TAKEN, (_MOST_ENTRIES / count) ** 0.5)
        coordinates = max(min(by_work, _MOST_DIFFERENCES / (count - 1)), always)
        return max(int(coordinates / len(self.axes)), _LEAST_CANDIDATES)
