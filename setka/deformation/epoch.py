"""One epoch, adjusted as a free network, in the form that the comparison needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.adjustment.adjusted_network import AdjustedNetwork
from setka.adjustment.precision import Precision
from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.network.kinds import COMPONENT_OF_AXIS, IS_BASELINE, IS_LENGTH, IS_VECTOR, OF_ONE_POINT
from setka.support.arrays import Array, Floats, Indices, Mask


@dataclass(frozen=True)
class Epoch:
    """An epoch's adjustment, and how its points relate to the marks of all epochs."""

    result: Result
    marks: Indices  # the mark that each of its points is
    origin: Floats  # (points, 3): the coordinates that all epochs' offsets are relative to

    @property
    def adjusted(self) -> AdjustedNetwork:
        return adjusted_network(self.result)

    @property
    def precision(self) -> Precision:
        return precision_of(self.result)

    def unknown_of(self, mark_count: int) -> Indices:
        """The number (marks, 3) of each coordinate among the unknowns, or -1 where this epoch does not give it."""
        unknowns = np.full((mark_count, 3), -1)
        unknowns[self.marks] = self.precision.unknown_of
        return unknowns

    def by_unknown(self, by_point: Array, otherwise: float = 0) -> Array:
        """Rearrange an array (points, 3, …) to have a row for each unknown. Parameters get the value `otherwise`."""
        unknown = self.precision.unknown_of
        values = np.full((self.result.unknowns, *by_point.shape[2:]), otherwise, by_point.dtype)
        values[unknown[unknown >= 0]] = by_point[unknown >= 0]
        return values

    @cached_property
    def offsets(self) -> Floats:
        """Each adjusted coordinate minus its `origin`, in metres, with a row for each unknown."""
        return self.by_unknown(self.adjusted.geometry.step_between(self.origin, self.adjusted.xyz))

    @cached_property
    def body(self) -> Indices:
        """The body of each unknown, or -1 for a parameter."""
        return self.by_unknown(self.adjusted.body[:, COMPONENT_OF_AXIS].astype(np.int64), -1)

    @cached_property
    def null_space(self) -> Floats:
        """The matrix G of the free datum parameters. The bodies share its columns."""
        return self.precision.null_space(self.origin)

    @cached_property
    def _frame_shifts(self) -> Floats:
        """Three more columns of G if positions are observed.

        Their frame drifts with its plate, so they may shift as a whole.
        """
        observations = self.adjusted.observations
        if not len(placed := observations.start[OF_ONE_POINT[observations.kind]]):
            return np.zeros((self.result.unknowns, 0))
        axes = self.adjusted.geometry.local_axes(self.origin)
        bodies = self.adjusted.body[placed]
        return np.asarray(np.nan_to_num(self.by_unknown(axes)) * np.isin(self.body, bodies[bodies >= 0])[:, None])

    def datum_columns(self, among: Indices, rows: Indices | slice, with_scale: bool = False) -> Floats:
        """These `rows` of G, with separate columns for each body that has any of the unknowns `among`.

        `with_scale` adds a column for a scale of this epoch's lengths.
        """
        null_space = self.null_space[rows]
        body = self.body[rows]
        columns = [null_space * (body == label)[:, None] for label in np.unique(self.body[among]) if null_space.size]
        columns.append(self._frame_shifts[rows])
        if with_scale and self.scale_response is not None:
            columns.append(self.scale_response[rows, None] / np.abs(self.scale_response).max())
        return np.hstack(columns)

    def untied_unknowns(self, among: Indices) -> Mask:
        """Mark the unknowns of the free bodies that have none of the unknowns `among`."""
        return np.asarray(self.null_space.any(axis=1) & ~np.isin(self.body, self.body[among]))

    @cached_property
    def scale_response(self) -> Floats | None:
        """How the unknowns change with a scale of all lengths and vectors, or None if the epoch has no such
        observations.
        """
        observations = self.adjusted.observations
        if self.result.planned or not (lengths := (IS_LENGTH | IS_VECTOR | IS_BASELINE)[observations.kind]).any():
            return None
        return self.precision.response(np.where(lengths, observations.value, 0.0))
