"""Set every epoch's displacements against the tolerance, and say which points and epochs could not be judged.

What cannot be judged is never within the tolerance. For a point, the newest epoch decides that: a missing sight in an
earlier one is normal, but the user wants to know how things stand now.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.deformation.movements import Movements
from setka.support.arrays import Array, Floats, Mask, Texts, safe_sqrt

_CLEARLY = 4.0  # A displacement of so many sigmas counts, however large its sigma is.
NOT_OBSERVED = "it was not measured"
IN_PART = "only its height or only its horizontal position was measured"
NOT_FIXED = "too few stable points were measured to fix it"
NOT_CHECKED = "too few other stable points were measured to check it"
TOO_WEAK = "it was not measured precisely enough for the tolerance"
NOTHING_STABLE = "no point is stable"
EPOCH_NOT_FIXED = "it has too few of the stable points"


def true_false_or_none(flags: Mask, known: Mask) -> Array:
    return np.asarray(np.array([False, True, None], object)[np.where(known, flags, 2)])


@dataclass(frozen=True)
class Judgement:
    """The verdicts on the compared marks, and on the epochs."""

    movements: Movements
    is_observed: Mask  # (marks, epochs, 3)
    is_stable: Mask
    has_references: bool  # whether the user named the candidates for the stable set
    predecessors: Sequence[Sequence[int]]  # for each replaced point, its compared marks in order of time
    superseded: Mask  # the marks that a compared mark has replaced, so that no later epoch should have them
    tolerance: float | None
    newest_is_left_out: str  # the reason, if the newest epoch could not be used at all

    @cached_property
    def carried(self) -> Floats:
        """For each mark, the sum (marks, 3) of the displacements of the marks that it has replaced."""
        carried = np.zeros(self.movements.displacement.shape)
        for marks in self.predecessors:
            totals = np.cumsum(np.nan_to_num(self.movements.displacement[list(marks)]), axis=0)
            carried[list(marks[1:])] = totals[:-1]
        return carried

    @cached_property
    def total(self) -> Floats:
        """The length of each mark's latest displacement, with that of the marks that it has replaced."""
        return _length(self.movements.displacement + self.carried)

    @cached_property
    def _is_too_weak(self) -> Mask:
        """The positions (marks, epochs) that are too uncertain to be set against the tolerance."""
        tolerance = self.tolerance or np.inf
        variances = np.nan_to_num(np.diagonal(self.movements.history_covariance, axis1=2, axis2=3))
        sigma = safe_sqrt(variances.max(axis=2))
        is_weak = (sigma > tolerance) & ~(_length(self.movements.history) > _CLEARLY * sigma)
        if not self.has_references:
            # A weakly measured point can join the stable set although it seems to have moved beyond the tolerance.
            residuals = self.movements.residuals
            first = (~np.isnan(residuals).all(axis=2)).argmax(axis=1)
            is_weak |= _length(residuals - residuals[np.arange(len(first)), first][:, None]) > tolerance
        return np.asarray(is_weak)

    @cached_property
    def lengths(self) -> Floats:
        """The length (marks, epochs) of each displacement, as far as its components are known."""
        history = self.movements.history
        lengths = _length(history + self.carried[:, None])
        # A component may have been measured before the first epoch that has them all.
        for axes in (slice(0, 2), slice(2, 3)):
            component = history[:, :, axes]
            first = (~np.isnan(component[:, :, 0])).argmax(axis=1)
            since_first = _length(component - component[np.arange(len(first)), first][:, None])
            is_earlier = first < self.movements.first
            lengths[is_earlier] = np.fmax(lengths, since_first)[is_earlier]
        return np.where(self._is_too_weak, np.nan, lengths)

    @cached_property
    def largest(self) -> tuple[Floats, Array]:
        """Each mark's largest displacement, and the first epoch that has it, from 0.

        That is `last` if all are equal.
        """
        lengths = np.nan_to_num(self.lengths, nan=-1.0)
        rows = np.arange(len(lengths))
        last = self.movements.last
        epoch = np.where(lengths[rows, last] >= lengths.max(axis=1), last, lengths.argmax(axis=1))
        return self.lengths[rows, epoch], epoch

    @cached_property
    def is_judged(self) -> Mask:
        """Whether (marks, epochs) each epoch fixes all the components in which a mark is compared."""
        compared_axes = self.is_observed.any(axis=1, keepdims=True)
        return np.asarray((self.movements.is_fixed | ~compared_axes).all(axis=2) & ~self._is_too_weak)

    @cached_property
    def reasons(self) -> Texts:
        """Why each mark could not be judged in the newest epoch, or ''."""
        rows = np.arange(len(self.is_stable))
        epoch = np.full(len(rows), self.is_observed.shape[1] - 1)
        epoch[self.superseded] = self.movements.last[self.superseded]
        observed = self.is_observed[rows, epoch]
        cases = {
            self.newest_is_left_out: ~self.superseded & bool(self.newest_is_left_out),
            NOT_OBSERVED: ~observed.any(axis=1),
            NOTHING_STABLE: np.full(len(rows), not self.is_stable.any() and np.isnan(self.total).all()),
            NOT_CHECKED: self.is_stable & (observed & ~self.movements.is_fixed[rows, epoch]).any(axis=1),
            NOT_FIXED: (observed & ~self.movements.is_fixed[rows, epoch]).any(axis=1),
            TOO_WEAK: self._is_too_weak[rows, epoch],
            IN_PART: ~self.is_judged[rows, epoch],
        }
        return np.asarray(np.array([*cases, ""], object)[np.select(list(cases.values()), range(len(cases)), -1)])

    @cached_property
    def _is_beyond(self) -> Mask:
        return np.asarray(self.lengths > (self.tolerance or np.inf))

    def points_beyond(self) -> Array:
        """For each mark: True if it was beyond the tolerance in any epoch, False if not, and None if that is
        unknown.
        """
        is_beyond = np.asarray(self._is_beyond.any(axis=1))
        return true_false_or_none(is_beyond, (is_beyond | (self.reasons == "")) & (self.tolerance is not None))

    def history_beyond(self) -> Array:
        """The same for each mark in each epoch."""
        return true_false_or_none(self._is_beyond, (self._is_beyond | self.is_judged) & (self.tolerance is not None))

    def epochs_beyond(self) -> Array:
        """The same for each epoch, over the marks that it measured."""
        is_beyond = np.asarray(self._is_beyond.any(axis=0))
        is_open = self.is_observed.any(axis=2) & ~self.is_judged
        is_known = is_beyond | (self._is_epoch_judged & ~is_open.any(axis=0))
        return true_false_or_none(is_beyond, is_known & (self.tolerance is not None))

    @cached_property
    def _is_epoch_judged(self) -> Mask:
        """Whether each epoch fixes all that it measured of at least one mark."""
        is_fixed = self.movements.is_fixed
        return np.asarray((is_fixed.any(axis=2) & (is_fixed == self.is_observed).all(axis=2)).any(axis=0))

    def unjudged_epochs(self) -> Mapping[int, str]:
        """The epochs, from 0, that say nothing about any mark as a whole, with the reason."""
        if not self.is_stable.any() and np.isnan(self.total).all():
            return {}
        return dict.fromkeys(np.flatnonzero(~self._is_epoch_judged).tolist(), EPOCH_NOT_FIXED)


def _length(vectors: Floats) -> Floats:
    """The lengths along the last axis, of the components that are known. NaN if none is."""
    return np.where(np.isnan(vectors).all(axis=-1), np.nan, np.linalg.norm(np.nan_to_num(vectors), axis=-1))
