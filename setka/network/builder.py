"""Collects points and rows piece by piece, for `Network` and for the readers."""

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
    def __init__(self, tables: Tables | None = None) -> None:
        self._tables = tables or Tables(Points.blank([]), Observations.of(0), groups=())
        self._index: dict[str, int] | None = None
        self._groups = {name: number for number, name in enumerate(self._tables.groups)}
        self._point_edits: list[tuple[str, Any, Any]] = []
        self._rows: list[Observations] = []
        self._correlations: list[Correlations] = []
        self.row_count = len(self._tables.observations)
        self.set_count = int(self._tables.observations.set.max(initial=-1)) + 1

    @property
    def index(self) -> dict[str, int]:
        if self._index is None:
            self._index = dict(self._tables.points.index)
        return self._index

    def point_numbers(self, ids: Sequence[str]) -> Indices:
        """The rows of these ids; an id not seen before becomes a new point."""
        index = self.index
        try:
            return np.fromiter(map(index.__getitem__, ids), np.int32, len(ids))
        except KeyError:
            return np.array([index.setdefault(name, len(index)) for name in ids], np.int32)

    def set_points(self, where: Any, **columns: Any) -> None:
        self._point_edits += [(name, where, values) for name, values in columns.items()]

    def group_numbers(self, names: Sequence[str]) -> Indices:
        return np.array([self._groups.setdefault(name, len(self._groups)) for name in names], np.int32)

    def default_groups(self, kinds: Integers) -> Indices:
        present, place = np.unique(kinds, return_inverse=True)
        return np.asarray(self.group_numbers(DEFAULT_GROUPS[present].tolist())[place])

    def new_sets(self, keys: Sequence[Any]) -> Indices:
        """Fresh set numbers, equal where the keys are."""
        seen: dict[Any, int] = {}
        numbers = np.array([seen.setdefault(key, len(seen)) for key in keys], np.int32) + self.set_count
        self.set_count += len(seen)
        return numbers

    def add_rows(self, observations: Observations) -> Indices:
        self._rows.append(observations)
        self.row_count += len(observations)
        return np.arange(self.row_count - len(observations), self.row_count)

    def correlate(self, correlations: Correlations) -> None:
        self._correlations.append(correlations)

    def tables(self) -> Tables:
        old = self._tables
        grown = self._index is not None and len(self._index) > len(old.points)
        if self._rows or self._point_edits or self._correlations or grown:
            self._tables = replace(
                old,
                points=self._edited_points(),
                observations=Observations.joined([old.observations, *self._rows]),
                correlations=Correlations.joined([old.correlations, *self._correlations]),
                groups=tuple(self._groups),
            )
            self._rows = []
            self._point_edits = []
            self._correlations = []
        return self._tables

    def _edited_points(self) -> Points:
        old = self._tables.points
        points = Points.blank(list(self.index))
        if old.earth.shape[1] or any(name == "earth" for name, _, _ in self._point_edits):
            old, points = (replace(own, earth=own.on_earth().copy()) for own in (old, points))
        for column in fields(Points):
            getattr(points, column.name)[: len(old)] = getattr(old, column.name)
        for name, where, values in self._point_edits:
            getattr(points, name)[where] = values
        return points
