"""Collect points and observations piece by piece, for `Network` and for the file readers."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from setka.network.kinds import DEFAULT_GROUPS
from setka.network.observations import Observations
from setka.network.points import Points
from setka.network.tables import Correlations, Tables
from setka.support.arrays import Indices, Integers


class Builder:
    """A network under construction. Additions are queued, and are joined into tables only when `tables` is called."""

    def __init__(self, tables: Tables | None = None) -> None:
        self._tables = tables or Tables(Points.blank([]), Observations.of(0), groups=())
        self._index: dict[str, int] | None = None
        self._groups = {name: number for number, name in enumerate(self._tables.groups)}
        self._point_edits: list[tuple[str, Any, Any]] = []
        self._new_observations: list[Observations] = []
        self._correlations: list[Correlations] = []
        self.observation_count = len(self._tables.observations)
        self.set_count = int(self._tables.observations.set.max(initial=-1)) + 1

    @property
    def index(self) -> dict[str, int]:
        """The number of each point, by its id."""
        if self._index is None:
            self._index = dict(self._tables.points.index)
        return self._index

    def point_numbers(self, ids: Sequence[str]) -> Indices:
        """The numbers of the points with these ids. An id that was not seen before becomes a new point."""
        index = self.index
        try:
            return np.fromiter(map(index.__getitem__, ids), np.int32, len(ids))
        except KeyError:
            return np.array([index.setdefault(name, len(index)) for name in ids], np.int32)

    def set_points(self, where: Any, **columns: Any) -> None:
        """Queue new values for columns of `Points`, for the points that `where` selects."""
        self._point_edits += [(name, where, values) for name, values in columns.items()]

    def group_numbers(self, names: Sequence[str]) -> Indices:
        """The numbers of the groups with these names. A name that was not seen before becomes a new group."""
        return np.array([self._groups.setdefault(name, len(self._groups)) for name in names], np.int32)

    def default_groups(self, kinds: Integers) -> Indices:
        """The group numbers for observations that name no group. They are grouped by their kind."""
        present, kind_numbers = np.unique(kinds, return_inverse=True)
        return np.asarray(self.group_numbers(DEFAULT_GROUPS[present].tolist())[kind_numbers])

    def new_sets(self, keys: Sequence[Any]) -> Indices:
        """Unused numbers for sets of directions. Directions with equal keys get the same number."""
        seen: dict[Any, int] = {}
        numbers = np.array([seen.setdefault(key, len(seen)) for key in keys], np.int32) + self.set_count
        self.set_count += len(seen)
        return numbers

    def add_observations(self, observations: Observations) -> Indices:
        """Queue observations, and return the numbers that they will have in the network."""
        self._new_observations.append(observations)
        self.observation_count += len(observations)
        return np.arange(self.observation_count - len(observations), self.observation_count)

    def correlate(self, correlations: Correlations) -> None:
        self._correlations.append(correlations)

    def tables(self) -> Tables:
        """The network with all that has been added so far."""
        old = self._tables
        has_new_points = self._index is not None and len(self._index) > len(old.points)
        if self._new_observations or self._point_edits or self._correlations or has_new_points:
            self._tables = replace(
                old,
                points=self._edited_points(),
                observations=Observations.joined([old.observations, *self._new_observations]),
                correlations=Correlations.joined([old.correlations, *self._correlations]),
                groups=tuple(self._groups),
            )
            self._new_observations = []
            self._point_edits = []
            self._correlations = []
        return self._tables

    def _edited_points(self) -> Points:
        old = self._tables.points
        points = Points.blank(list(self.index))
        if old.earth.shape[1] or any(name == "earth" for name, _, _ in self._point_edits):
            old = old.with_earth_columns()
            points = points.with_earth_columns()
        for column in fields(Points):
            getattr(points, column.name)[: len(old)] = getattr(old, column.name)
        for name, where, values in self._point_edits:
            getattr(points, name)[where] = values
        return points
