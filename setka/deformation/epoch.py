"""One epoch, adjusted free, as the comparison sees it: over the marks of all epochs."""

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
    result: Result
    marks: Indices  # of its points
    origin: Floats  # (points, 3): the coordinates from which all epochs count

    @property
    def facts(self) -> AdjustedNetwork:
        return adjusted_network(self.result)

    @property
    def precision(self) -> Precision:
        return precision_of(self.result)

    def unknown_of(self, mark_count: int) -> Indices:
        """(marks, 3): each coordinate's place among the unknowns; -1 where this epoch does not give it."""
        places = np.full((mark_count, 3), -1)
        places[self.marks] = self.precision.unknown_of
        return places

    def by_unknown(self, by_point: Array, otherwise: float = 0) -> Array:
        """From (points, 3, …)."""
        place = self.precision.unknown_of
        values = np.full((self.result.unknowns, *by_point.shape[2:]), otherwise, by_point.dtype)
        values[place[place >= 0]] = by_point[place >= 0]
        return values

    @cached_property
    def offsets(self) -> Floats:
        """Of each unknown from `origin`, in metres."""
        return self.by_unknown(self.facts.geometry.step_between(self.origin, self.facts.xyz))

    @cached_property
    def body(self) -> Indices:
        """Of each unknown; -1 for a parameter."""
        return self.by_unknown(self.facts.body[:, COMPONENT_OF_AXIS].astype(np.int64), -1)

    @cached_property
    def shared_motions(self) -> Floats:
        """G, whose columns the bodies share."""
        return self.precision.null_space(self.origin)

    @cached_property
    def _frame_shifts(self) -> Floats:
        """Observed positions are in a frame that drifts with its plate, so what they place may shift as a whole."""
        observations = self.facts.observations
        if not len(placed := observations.start[OF_ONE_POINT[observations.kind]]):
            return np.zeros((self.result.unknowns, 0))
        axes = self.facts.geometry.local_axes(self.origin)
        bodies = self.facts.body[placed]
        return np.asarray(np.nan_to_num(self.by_unknown(axes)) * np.isin(self.body, bodies[bodies >= 0])[:, None])

    def freedoms(self, among: Indices, rows: Indices | slice, with_scale: bool = False) -> Floats:
        """These `rows` of G, with columns of their own for each body that has any of the unknowns `among`."""
        motions = self.shared_motions[rows]
        body = self.body[rows]
        columns = [motions * (body == own)[:, None] for own in np.unique(self.body[among]) if motions.size]
        columns.append(self._frame_shifts[rows])
        if with_scale and self.scale_response is not None:
            columns.append(self.scale_response[rows, None] / np.abs(self.scale_response).max())
        return np.hstack(columns)

    def adrift(self, among: Indices) -> Mask:
        """The unknowns of free bodies that have none of those `among`."""
        return np.asarray(self.shared_motions.any(axis=1) & ~np.isin(self.body, self.body[among]))

    @cached_property
    def scale_response(self) -> Floats | None:
        """What a unit of scale in every length and vector does to the unknowns; None if there are none."""
        observations = self.facts.observations
        if self.result.planned or not (lengths := (IS_LENGTH | IS_VECTOR | IS_BASELINE)[observations.kind]).any():
            return None
        return self.precision.response(np.where(lengths, observations.value, 0.0))
