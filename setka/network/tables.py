"""A network as columns. Tables are never changed in place: `replace` makes new ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from setka.network.frames import Label, StationSolutions
from setka.network.instrument import Instrument
from setka.network.kinds import IS_COORDINATE, KIND_NAMES, OF_ONE_POINT, Kind, Role
from setka.network.observations import Observations
from setka.network.omissions import Omissions
from setka.network.points import Points
from setka.network.routes import Route
from setka.network.settings import Settings
from setka.support.arrays import Array, Floats, Indices, Texts
from setka.support.phrases import phrase
from setka.support.wording import listing


@dataclass(frozen=True)
class Correlations:
    """Correlation coefficients between pairs of observations, each pair once. They stay valid when sigmas change."""

    first: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    second: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    value: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def joined(cls, parts: Sequence["Correlations"]) -> Self:
        parts = [cls(), *parts]
        return cls(*(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(cls)))

    def __len__(self) -> int:
        return len(self.value)

    def among(self, rows: Indices, count: int) -> "Correlations":
        """The correlations between the given `rows` of `count` observations, renumbered by position in `rows`."""
        if not len(self):
            return self
        new_row = np.full(count, -1)
        new_row[rows] = np.arange(len(rows))
        first, second = new_row[self.first], new_row[self.second]
        kept = (first >= 0) & (second >= 0)
        return Correlations(first[kept], second[kept], self.value[kept])


@dataclass(frozen=True)
class Tables:
    """A whole network: its points, its observations, and what its files said about them."""

    points: Points
    observations: Observations
    correlations: Correlations = field(default_factory=Correlations)
    groups: tuple[str, ...] = ("all",)
    files: tuple[str, ...] = ()
    settings: Settings = field(default_factory=Settings)
    notes: tuple[str, ...] = ()  # the readers' warnings
    statements: tuple[str, ...] = ()  # what was done to the recorded values, for the report
    off_reasons: Mapping[int, str] = field(default_factory=dict)  # why an observation is switched off, by its row
    instruments: tuple[Instrument, ...] = ()
    recorded: Observations | None = None  # the observations before any were merged or changed in kind
    working_projection: Any = None  # for a network on the ellipsoid, the `WorkingProjection` that its x and y refer to
    copies: int = 1  # A simulation joins many copies of one network, each with parameters of its own.
    guesses: Floats | None = None  # (points, 3): a raw file's coordinates, after they have been set aside
    instrument_names: tuple[str, ...] = ()  # from a job file; '' or missing for an instrument without a name
    omissions: Omissions = field(default_factory=Omissions)
    labels: tuple[Label, ...] = ()  # the frames and epochs that the files name
    solutions: tuple[StationSolutions, ...] = ()  # of the SINEX files that have velocities, or several for a site
    descriptions: Mapping[str, str] = field(default_factory=dict)  # the codes or descriptions of points, by their ids
    routes: tuple[Route, ...] = ()  # the traverses that the files list

    def with_columns(self, **columns: Array) -> Self:
        """A copy with these columns of the observations replaced."""
        return replace(self, observations=replace(self.observations, **columns))

    def with_notes(self, notes: Sequence[str]) -> Self:
        """A copy with these warnings added, except for those that it has already."""
        if not notes:
            return self
        return replace(self, notes=(*self.notes, *(note for note in notes if note not in self.notes)))

    def with_omissions(self, omissions: Omissions) -> Self:
        return replace(self, omissions=self.omissions + omissions)

    def warnings(self, options: Any = None) -> list[str]:
        """All the readers' warnings, except for advice that the `options` already follow."""
        return [*self.notes, *self.omissions.warnings(options)]

    def switched_off(self, chosen: Indices, reason: str) -> Self:
        """A copy with the chosen observations switched off. One that is off already keeps its earlier reason."""
        role = self.observations.role.copy()
        role[chosen] = Role.OFF
        reasons = {**dict.fromkeys(chosen.tolist(), reason), **self.off_reasons}
        return replace(self.with_columns(role=role), off_reasons=reasons)

    def only_observations(self, rows: Indices) -> Self:
        """A copy with only the observations in these rows."""
        correlations = self.correlations.among(rows, len(self.observations))
        off = np.flatnonzero(np.isin(rows, list(self.off_reasons)))
        reasons = {new: self.off_reasons[old] for new, old in zip(off.tolist(), rows[off].tolist(), strict=True)}
        return replace(self, observations=self.observations.take(rows), correlations=correlations, off_reasons=reasons)

    def without_points(self, dropped: Indices) -> Self:
        """A copy without these points. No observation may refer to any of them."""
        kept = np.delete(np.arange(len(self.points)), dropped)
        new_number = np.full(len(self.points) + 1, -1, np.int32)  # The spare entry absorbs the index -1.
        new_number[kept] = np.arange(len(kept))
        ends = {end: new_number[getattr(self.observations, end)] for end in ("start", "end", "back")}
        return replace(self.with_columns(**ends), points=self.points.take(kept))

    def source(self, file: int, line: int) -> str:
        return f"{self.files[file]}, line {line}" if file >= 0 else ""

    def observation_source(self, row: int) -> str:
        return self.source(self.observations.file[row], self.observations.line[row])

    def sources(self, rows: Indices) -> str:
        """Where these observations were read: 'a.csv, line 3, line 4; b.csv, line 9'."""
        files = self.observations.file[rows]
        lines = self.observations.line[rows]
        return "; ".join(
            f"{self.files[file]}, {listing((f'line {line}' for line in np.unique(lines[files == file])), 8)}"
            for file in np.unique(files[files >= 0])
        )

    def point_source(self, point: int) -> str:
        return self.source(self.points.file[point], self.points.line[point])

    def label(self, row: int | np.integer[Any]) -> str:
        """An observation's name in messages: 'distance A → P', 'angle at P from A to B' or 'x of A'."""
        observations = self.observations
        ids = self.points.ids
        kind = observations.kind[row]
        start = ids[observations.start[row]]
        end = ids[observations.end[row]]
        if IS_COORDINATE[kind]:
            return phrase(
                "{axis} of {start}", axis="xyz"[list(self.settings.axis_order).index(kind - Kind.X)], start=start
            )
        if kind == Kind.PRIOR:
            group = self.groups[observations.group[row]]
            return (
                phrase("{group} at {start}", group=group, start=start) if observations.tilted_setup[row] >= 0 else group
            )
        if OF_ONE_POINT[kind]:
            return phrase("{kind} of {start}", kind=phrase(KIND_NAMES[kind]), start=start)
        if kind == Kind.ANGLE:
            return phrase(
                "angle at {start} from {back} to {end}", start=start, back=ids[observations.back[row]], end=end
            )
        return phrase("{kind} {start} → {end}", kind=phrase(KIND_NAMES[kind]), start=start, end=end)

    def describe(self, row: int) -> str:
        """An observation's label, followed by its file and line if it has them."""
        file = self.observations.file[row]
        if file < 0:
            return self.label(row)
        return phrase(
            "{label} ({file}, line {line})",
            label=self.label(row),
            file=self.files[file],
            line=self.observations.line[row],
        )

    def observation_problem(self, row: int, cause: str) -> str:
        """An error message that names the file, the line, the observation and the cause."""
        return ": ".join(filter(None, [self.observation_source(row), self.label(row), cause]))

    def point_problem(self, point: int, cause: str) -> str:
        """An error message that names the file, the line, the point and the cause."""
        return ": ".join(filter(None, [self.point_source(point), f"point {self.points.ids[point]}", cause]))

    def point_descriptions(self) -> Texts:
        """The description of each point, or '' if it has none."""
        if not self.descriptions:
            return np.full(len(self.points), "", object)
        return np.array([self.descriptions.get(name, "") for name in self.points.ids.tolist()], object)

    def names(self, points: Indices, most: int = 10) -> str:
        """The ids of these points, as a list for a message."""
        return listing(self.points.ids[points], most)
