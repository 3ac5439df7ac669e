"""All the epochs, reduced to the marks that may be stable.

Epochs share nothing but the positions of the stable marks. So each is reduced once, to the offsets y of the candidates'
coordinates, their cofactors Q, and the columns G of its free parameters. These are stacked along a first axis of
epochs, with zeros for what an epoch lacks, so that any set of candidates can be tested in all epochs at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from setka.deformation.causes import Cause
from setka.deformation.epoch import Epoch
from setka.support.arrays import Floats, Indices, Mask

# The first columns of G belong to the causes. The datum parameters follow.
CAUSE_COLUMNS = {Cause.SCALE: slice(0, 1), Cause.REFRACTION: slice(1, 2), Cause.TILT: slice(2, 4)}
_FIRST_DATUM_COLUMN = 4


class Coordinates(NamedTuple):
    """The coordinates of some marks in every epoch. Each array begins with the axes (epochs, marks, axes in use)."""

    present: Mask
    values: Floats  # y, in metres
    blocks: Floats  # (…, axes in use): each mark's own block of Q
    across: Floats  # (…, candidates' coordinates): the cofactors with the candidates
    columns: Floats  # (…, parameters): the rows of G


class _Reduced(NamedTuple):
    """What one epoch needs to give the `Coordinates` of any mark."""

    cofactors: Floats  # (unknowns, candidates' coordinates)
    bodies: Indices  # those that have a candidate
    is_untied: Mask  # by unknown: whether it is in another free body


@dataclass(frozen=True)
class Candidates:
    """The marks that may be stable, in all epochs."""

    epochs: Sequence[Epoch]
    unknown: Indices  # (epochs, marks, axes in use): the place among each epoch's unknowns, or -1
    points: Indices  # (epochs, marks): the place among each epoch's points
    axes: Indices  # in use
    marks: Indices  # the candidates, ascending
    noise: Floats  # by axis in use: the cofactor that each coordinate gains in each epoch, beyond its readings'
    frame_is_given: bool = False  # whether observed positions must not shift as a whole

    @cached_property
    def _reduced(self) -> list[_Reduced]:
        reduced = []
        for epoch, unknowns in zip(self.epochs, self.unknown[:, self.marks].reshape(len(self.epochs), -1), strict=True):
            is_present = unknowns >= 0
            cofactors = epoch.cofactor_columns(unknowns[is_present])
            if not is_present.all():
                padded = np.zeros((len(cofactors), len(unknowns)))
                padded[:, is_present] = cofactors
                cofactors = padded
            noise = np.tile(self.noise, len(self.marks))
            cofactors[unknowns[is_present], np.flatnonzero(is_present)] += noise[is_present]
            bodies = np.unique(epoch.body[unknowns[is_present]])
            reduced.append(_Reduced(cofactors, bodies, epoch.untied_unknowns(bodies)))
        return reduced

    @cached_property
    def cause_units(self) -> Floats:
        """The size (epochs, columns of causes) of the parameter that one unit of its column of G stands for.

        The columns are scaled to a largest entry of 1. The size is 0 where a cause does not apply to an epoch.
        """
        units = np.zeros((len(self.epochs), _FIRST_DATUM_COLUMN))
        for number, epoch in enumerate(self.epochs):
            for cause, response in epoch.responses.items():
                units[number, CAUSE_COLUMNS[cause]] = 1 / (np.abs(response).max() or np.inf)
        return units

    @cached_property
    def column_count(self) -> int:
        counts = [
            len(reduced.bodies) * epoch.null_space.shape[1] + epoch.frame_shifts.shape[1]
            for epoch, reduced in zip(self.epochs, self._reduced, strict=True)
        ]
        return _FIRST_DATUM_COLUMN + int(max(counts))

    def free_columns(self, causes: Cause) -> Mask:
        """Which columns (epochs, parameters) of G are free if these causes are, besides those that each epoch has."""
        is_free = np.ones((len(self.epochs), self.column_count), bool)
        for cause, columns in CAUSE_COLUMNS.items():
            is_free[:, columns] = np.array([cause in causes | epoch.free for epoch in self.epochs])[:, None]
        is_free[:, :_FIRST_DATUM_COLUMN] &= self.cause_units > 0
        # The other epochs' scales are relative to that of the first which has lengths.
        is_free[(self.cause_units[:, 0] > 0).argmax(), CAUSE_COLUMNS[Cause.SCALE]] = False
        return is_free

    def coordinates(self, marks: Indices) -> Coordinates:
        """The coordinates of any marks. One in a part of an epoch that has no candidate is not `present`."""
        shape = (len(self.epochs), len(marks), len(self.axes))
        rows_by_epoch = self.unknown[:, marks].reshape(len(self.epochs), -1)
        present = rows_by_epoch >= 0
        values = np.zeros(present.shape)
        blocks = np.zeros((*shape, len(self.axes)))
        across = np.zeros((*present.shape, len(self.marks) * len(self.axes)))
        columns = np.zeros((*present.shape, self.column_count))
        for number, (epoch, reduced, rows) in enumerate(zip(self.epochs, self._reduced, rows_by_epoch, strict=True)):
            present[number] &= ~reduced.is_untied[rows]
            values[number] = epoch.offsets[rows]
            blocks[number] = epoch.precision.point_cofactors[np.ix_(self.points[number, marks], self.axes, self.axes)]
            across[number] = reduced.cofactors[rows]
            for cause, response in epoch.responses.items():
                place = CAUSE_COLUMNS[cause]
                columns[number, :, place] = response[rows] * self.cause_units[number, place]
            datum = epoch.datum_columns(reduced.bodies, rows) if len(rows) else np.zeros((0, 0))
            if not self.frame_is_given and len(rows):
                datum = np.hstack([datum, epoch.frame_shifts[rows]])
            columns[number, :, _FIRST_DATUM_COLUMN : _FIRST_DATUM_COLUMN + datum.shape[1]] = datum

        for array in (values, across, columns):
            array[~present] = 0.0
        present = present.reshape(shape)
        blocks = np.where(present[..., None] & present[..., None, :], blocks + np.diag(self.noise), 0.0)
        return Coordinates(
            present,
            values.reshape(shape),
            blocks,
            across.reshape(*shape, across.shape[-1]),
            columns.reshape(*shape, columns.shape[-1]),
        )

    @cached_property
    def stacked(self) -> Coordinates:
        """The coordinates of the candidates themselves."""
        return self.coordinates(self.marks)

    def rows_of(self, marks: Indices) -> Indices:
        """The places of these candidates' coordinates among those of all the candidates."""
        width = len(self.axes)
        return np.asarray((np.searchsorted(self.marks, marks)[:, None] * width + np.arange(width)).ravel())
