"""The misclosures of many routes, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, Self

import numpy as np

from setka.quality.closures.routes import Routes
from setka.support.arrays import Floats, Indices


class RouteKind(IntEnum):
    TRAVERSE, TRIANGLE, LEVELLING, GNSS = range(4)


@dataclass(frozen=True)
class Misclosures:
    """A row for each route, in metres and radians. A misclosure is observed less required, and NaN if there is none."""

    routes: Routes
    kind: Indices  # a `RouteKind`
    length: Floats
    linear: Floats  # with its sign in levelling
    linear_sigma: Floats  # from the observations' sigmas alone
    north: Floats
    east: Floats
    up: Floats
    along: Floats  # the line from the first point of a link traverse to its last
    across: Floats
    angular: Floats
    angular_sigma: Floats
    angle_count: Floats
    orientations: Floats  # of a link traverse: 0, 1 or 2
    setup_count: Floats
    named: Floats  # its place among the routes that the user and the files name

    @classmethod
    def of(cls, routes: Routes, kind: Indices | int, **given: Any) -> Self:
        """Misclosures with these columns. The others are NaN."""
        names = [column.name for column in fields(cls)][2:]
        columns = {name: np.broadcast_to(given.pop(name, np.nan), len(routes)) for name in names}
        assert not given, given
        return cls(routes, np.broadcast_to(kind, len(routes)), **columns)

    @classmethod
    def joined(cls, parts: Sequence["Misclosures"]) -> "Misclosures":
        parts = [part for part in parts if len(part)] or [cls.of(Routes.of([]), 0)]
        if len(parts) == 1:
            return parts[0]
        columns = [np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(cls)[1:]]
        return cls(Routes.joined([part.routes for part in parts]), *columns)

    def __len__(self) -> int:
        return len(self.routes)

    def take(self, rows: Indices) -> "Misclosures":
        if np.array_equal(rows, np.arange(len(self))):
            return self
        return Misclosures(self.routes.take(rows), *(getattr(self, column.name)[rows] for column in fields(self)[1:]))

    @property
    def ratio(self) -> Floats:
        """The N of the ratio 1:N. Levelling has none."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.kind == RouteKind.LEVELLING, np.nan, self.length / np.abs(self.linear))
