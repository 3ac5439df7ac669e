"""A network as columns. Tables are never changed in place: `replace` makes new ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from setka.network.instrument import Instrument
from setka.network.kinds import (
    IS_COORDINATE,
    KIND_NAMES,
    OF_ONE_POINT,
    Kind,
    Role,
)
from setka.network.observations import Observations
from setka.network.omissions import Omissions
from setka.network.points import Points
from setka.network.settings import Settings
from setka.support.arrays import Array, Floats, Indices
from setka.support.wording import listing


@dataclass(frozen=True)
class Correlations:
    """Correlation coefficients between rows, each pair once. They hold when the sigmas change."""

    first: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    second: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    value: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def joined(cls, parts: Sequence["Correlations"]) -> Self:
        parts = [cls(), *parts]
        return cls(*(np.concatenate([getattr(part, c.name) for part in parts]) for c in fields(cls)))

    def __len__(self) -> int:
        return len(self.value)

    def among(self, rows: Indices, count: int) -> "Correlations":
        """Those between the given rows, renumbered to their places in `rows`."""
        if not len(self):
            return self
        place = np.full(count, -1)
        place[rows] = np.arange(len(rows))
        first, second = place[self.first], place[self.second]
        kept = (first >= 0) & (second >= 0)
        return Correlations(first[kept], second[kept], self.value[kept])


@dataclass(frozen=True)
class Tables:
    points: Points
    observations: Observations
    correlations: Correlations = field(default_factory=Correlations)
    groups: tuple[str, ...] = ("all",)
    files: tuple[str, ...] = ()
    settings: Settings = field(default_factory=Settings)
    notes: tuple[str, ...] = ()  # the readers' warnings
    statements: tuple[str, ...] = ()  # what was done to the recorded values
    off_reasons: Mapping[int, str] = field(default_factory=dict)
    instruments: tuple[Instrument, ...] = ()
    recorded: Observations | None = None  # the rows before any were merged or recast
    chart: Any = None  # a geometry.chart.Chart, once the points of a network on the ellipsoid are drawn on one
    copies: int = 1  # of one network, each with parameters of its own
    guesses: Array | None = None  # (points, 3): a raw file's coordinates, once they are set aside
    instrument_names: tuple[str, ...] = ()  # from a job file; '' or missing for an instrument without a name
    omissions: Omissions = field(default_factory=Omissions)

    def with_columns(self, **columns: Array) -> Self:
        return replace(self, observations=replace(self.observations, **columns))

    def with_notes(self, notes: Sequence[str]) -> Self:
        return (
            replace(self, notes=(*self.notes, *(note for note in notes if note not in self.notes))) if notes else self
        )

    def with_omissions(self, omissions: Omissions) -> Self:
        return replace(self, omissions=self.omissions + omissions)

    def warnings(self, options: Any = None) -> list[str]:
        """All that the readers warned of, but for advice that the `options` follow already."""
        return [*self.notes, *self.omissions.warnings(options)]

    def switched_off(self, chosen: Indices, reason: str) -> Self:
        """A row that is off already keeps its reason."""
        role = self.observations.role.copy()
        role[chosen] = Role.OFF
        reasons = {**dict.fromkeys(chosen.tolist(), reason), **self.off_reasons}
        return replace(self.with_columns(role=role), off_reasons=reasons)

    def only_rows(self, rows: Indices) -> Self:
        correlations = self.correlations.among(rows, len(self.observations))
        off = np.flatnonzero(np.isin(rows, list(self.off_reasons)))
        reasons = {new: self.off_reasons[old] for new, old in zip(off.tolist(), rows[off].tolist(), strict=True)}
        return replace(self, observations=self.observations.take(rows), correlations=correlations, off_reasons=reasons)

    def without_points(self, gone: Indices) -> Self:
        """No row may name any of them."""
        kept = np.delete(np.arange(len(self.points)), gone)
        number = np.full(len(self.points) + 1, -1, np.int32)  # the spare entry absorbs index -1
        number[kept] = np.arange(len(kept))
        ends = {end: number[getattr(self.observations, end)] for end in ("start", "end", "back")}
        return replace(self.with_columns(**ends), points=self.points.take(kept))

    def source(self, file: int, line: int) -> str:
        return f"{self.files[file]}, line {line}" if file >= 0 else ""

    def row_source(self, row: int) -> str:
        return self.source(self.observations.file[row], self.observations.line[row])

    def sources(self, rows: Indices) -> str:
        """'a.csv, line 3, line 4; b.csv, line 9'."""
        files = self.observations.file[rows]
        lines = self.observations.line[rows]
        return "; ".join(
            f"{self.files[file]}, {listing((f'line {line}' for line in np.unique(lines[files == file])), 8)}"
            for file in np.unique(files[files >= 0])
        )

    def point_source(self, point: int) -> str:
        return self.source(self.points.file[point], self.points.line[point])

    def label(self, row: int | np.integer[Any]) -> str:
        """'distance A → P', 'angle at P from A to B', 'x of A'."""
        observations = self.observations
        ids = self.points.ids
        kind = observations.kind[row]
        start = ids[observations.start[row]]
        end = ids[observations.end[row]]
        if IS_COORDINATE[kind]:
            return f"{'xyz'[list(self.settings.axis_order).index(kind - Kind.X)]} of {start}"
        if kind == Kind.PRIOR:
            group = self.groups[observations.group[row]]
            return f"{group} at {start}" if observations.tilted_setup[row] >= 0 else group
        if OF_ONE_POINT[kind]:
            return f"{KIND_NAMES[kind]} of {start}"
        if kind == Kind.ANGLE:
            return f"angle at {start} from {ids[observations.back[row]]} to {end}"
        return f"{KIND_NAMES[kind]} {start} → {end}"

    def describe(self, row: int) -> str:
        """The label, with the file and line if there are any."""
        source = self.row_source(row)
        return f"{self.label(row)} ({source})" if source else self.label(row)

    def row_problem(self, row: int, cause: str) -> str:
        return ": ".join(filter(None, [self.row_source(row), self.label(row), cause]))

    def point_problem(self, point: int, cause: str) -> str:
        return ": ".join(filter(None, [self.point_source(point), f"point {self.points.ids[point]}", cause]))

    def names(self, points: Indices, most: int = 10) -> str:
        return listing(self.points.ids[points], most)
