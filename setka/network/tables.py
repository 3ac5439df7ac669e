"""A network as columns. Tables are never changed in place: `replace` makes new ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from setka._arrays import Array, Floats, Indices, Integers, Mask, Texts
from setka._errors import InputError, listing, suggestion
from setka.network.instrument import Instrument
from setka.network.kinds import (
    AXES,
    IN_HEIGHT,
    IN_PLAN,
    IS_CONTROL,
    IS_COORDINATE,
    KIND_NAMES,
    OF_ONE_POINT,
    Kind,
    Role,
    Surface,
)
from setka.network.omissions import Omissions
from setka.network.settings import Settings


def _column(dtype: type, default: float) -> Any:
    return field(metadata={"dtype": dtype, "default": default})


@dataclass(frozen=True)
class Observations:
    """One row a scalar observation. A control coordinate that has a sigma is a row too."""

    kind: Integers = _column(np.int8, 0)
    start: Indices = _column(np.int32, -1)
    end: Indices = _column(np.int32, -1)
    back: Indices = _column(np.int32, -1)  # an angle's backsight
    value: Floats = _column(np.float64, np.nan)
    sigma: Floats = _column(np.float64, np.nan)  # NaN: to come from the instrument
    start_height: Floats = _column(np.float64, 0)
    end_height: Floats = _column(np.float64, 0)
    length: Floats = _column(np.float64, np.nan)  # levelled
    set: Indices = _column(np.int32, -1)  # directions that share an orientation
    setup: Indices = _column(np.int32, -1)  # rows measured without moving the instrument
    tilted_setup: Indices = _column(np.int32, -1)  # angles, and priors, that share the tilt of an instrument
    face: Integers = _column(np.int8, 0)  # 1 or 2, once the field book has settled it
    sight_zenith: Floats = _column(np.float64, np.nan)  # of a direction or a level distance, as read in face one
    turned: Integers = _column(np.int8, 0)  # the half turns that were added to the recorded value
    plumb: Integers = _column(np.int8, 0)  # 1 or -1 for a dz that was measured as a distance straight up or down
    bare_unit: Integers = _column(np.int8, 0)  # the `BareUnit` that an angle without a unit of its own was read in
    instrument: Indices = _column(np.int16, -1)  # among the tables' own
    repeats: Floats = _column(np.float32, 1)  # the readings that it is the mean of
    surface: Integers = _column(np.int8, 0)  # the `Surface` that the value refers to
    is_function: Mask = _column(np.bool_, False)  # asked of the result, so an x or y is the coordinate itself
    is_offset: Mask = _column(np.bool_, False)  # a z that counts from its point's height, given in another form
    local_factor: Floats = _column(np.float32, 1)  # of three geocentric rows: on their errors north, east and up
    group: Indices = _column(np.int32, 0)
    role: Integers = _column(np.int8, 0)
    cost: Floats = _column(np.float64, 1)
    required: Mask = _column(np.bool_, False)
    file: Indices = _column(np.int16, -1)
    line: Integers = _column(np.int32, 0)
    last_line: Integers = _column(np.int32, 0)  # of a mean: the line of its last reading
    number: Indices = _column(np.int32, -1)  # among the network's rows, once an adjustment may merge or drop some

    @classmethod
    def of(cls, count: int, **given: Any) -> Self:
        """Rows from columns or scalars; what is not given takes its default."""
        columns = {}
        for name, (dtype, default) in _DEFAULTS.items():
            if count and name in _SELDOM_GIVEN and name not in given:
                columns[name] = np.ndarray(count, dtype, _SELDOM_GIVEN[name], strides=(0,))
                continue
            columns[name] = np.zeros(count, dtype)  # which takes no memory until it is written
            if name in given or default:
                columns[name][:] = given.pop(name, default)
        assert not given, given
        return cls(**columns)

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> "Observations":
        if len(parts := [part for part in parts if len(part)] or parts[:1]) <= 1:
            return parts[0] if parts else cls.of(0)
        return cls(*[np.concatenate([getattr(part, name) for part in parts]) for name in _DEFAULTS])

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, rows: Indices | slice) -> Self:
        taken = object.__new__(type(self))  # a frozen class's own way takes three times as long
        vars(taken).update({name: column[rows] for name, column in vars(self).items()})
        return taken

    @property
    def ends(self) -> tuple[Indices, Indices, Indices]:
        return self.start, self.end, self.back

    @property
    def on_the_ground(self) -> Mask:
        """The rows that are to be reduced. Initial data come from a catalogue, and are on the grid already."""
        return np.asarray(
            np.where(self.surface == Surface.BY_ROLE, ~IS_CONTROL[self.role], self.surface == Surface.GROUND)
        )

    @property
    def is_tilted(self) -> Mask:
        """The directions and zenith angles that were read with an instrument that is not levelled."""
        return np.asarray((self.tilted_setup >= 0) & (self.kind != Kind.PRIOR))

    def with_tilts_in_space(self) -> Self:
        """The same rows, but with the kind `TILTED` for tilted angles, which depend on all three coordinates."""
        if self.tilted_setup.max(initial=-1) < 0:
            return self
        return replace(self, kind=np.where(self.is_tilted, np.int8(Kind.TILTED), self.kind))

    def touched(self, point_count: int) -> Mask:
        """(points, 2): whether any row needs the point's plan position, and its height."""
        touched = np.zeros((point_count + 1, 2), bool)  # the spare row absorbs index -1
        for half, table in enumerate((IN_PLAN, IN_HEIGHT)):
            needs = table.take(self.kind)
            own = touched[:, half]
            chosen = slice(None) if needs.all() else needs
            for points in self.ends if needs.any() else ():
                own[points[chosen]] = True
        return touched[:-1]

    def given_axes(self, point_count: int) -> Mask:
        """(points, 3): the coordinates that are rows of their own."""
        given = np.zeros((point_count, 3), bool)
        chosen = IS_COORDINATE[self.kind]
        given[self.start[chosen], self.kind[chosen] - Kind.X] = True
        return given

    def needing(self, axes: Mask) -> Mask:
        """Which rows depend on any of the marked coordinates (points, 3)."""
        marked = np.vstack([axes, [False] * 3])
        return np.asarray(((marked[self.start] | marked[self.end] | marked[self.back]) & AXES[self.kind]).any(axis=1))

    def touching(self, halves: Mask) -> Mask:
        """Which rows need any of the marked halves of points."""
        marked = np.vstack([halves, [False, False]])
        found = np.zeros(len(self), bool)
        for points in self.ends:
            found |= marked[points, 0] & IN_PLAN[self.kind] | marked[points, 1] & IN_HEIGHT[self.kind]
        return found


_DEFAULTS = {own.name: (own.metadata["dtype"], own.metadata["default"]) for own in fields(Observations)}
# Unless they are given, these are one read-only value, which saves a third of a large network's memory.
_SELDOM_GIVEN = {
    name: np.array(*_DEFAULTS[name][::-1]).tobytes()
    for name in (
        *("length", "setup", "instrument", "repeats", "local_factor", "cost", "file", "number"),
        *("is_function", "is_offset", "sight_zenith", "tilted_setup", "last_line"),
    )
}

# The columns of `Points.earth`.
GEODETIC = slice(0, 3)  # latitude, longitude, ellipsoidal height
GEOCENTRIC = slice(3, 6)
GEOID = slice(6, 9)  # its height, and the deflections of the vertical to the north and east
ORIGIN = slice(9, 11)  # on a chart: the x and y from which the point's control rows count north and east
EARTH_COLUMNS = 11


def earth_columns(xyz: Floats, geodetic: Floats, geocentric: Floats, geoid: Floats) -> Floats:
    """Of several forms of a position the first counts: x and y, then latitude, then X, Y and Z; and z before others."""
    earth = np.hstack([geodetic, geocentric, geoid, np.full((len(xyz), 2), np.nan)])
    in_plan = ~np.isnan(xyz[:, 0])
    earth[in_plan | ~np.isnan(geodetic[:, 0]), GEOCENTRIC] = np.nan
    earth[:, GEODETIC][~np.isnan(xyz)] = np.nan
    return earth[:, : 0 if np.isnan(earth).all() else None]


@dataclass(frozen=True)
class Points:
    ids: Texts  # of str objects
    xyz: Floats  # NaN where not given
    fixed: Mask  # (points, 3)
    datum: Mask  # (points, 2), for plan and height: takes part in a free datum
    wanted: Mask  # (points, 2): declared an unknown, so to be reported if nothing observes it
    guessed: Mask  # (points, 2): from a raw file, so perhaps a placeholder
    carried: Mask  # its z was carried along sights that `only` leaves out; it reduces lengths, and is not shown
    cost: Floats  # of setting up a station there; NaN where not given
    file: Indices
    line: Integers
    earth: Floats  # (points, 11), NaN where not given; without columns in a local network

    @classmethod
    def blank(cls, ids: Sequence[str] | Texts) -> Self:
        count = len(ids)
        names = np.empty(count, object)
        names[:] = ids
        return cls(
            ids=names,
            xyz=np.full((count, 3), np.nan),
            fixed=np.zeros((count, 3), bool),
            datum=np.zeros((count, 2), bool),
            wanted=np.zeros((count, 2), bool),
            guessed=np.zeros((count, 2), bool),
            carried=np.zeros(count, bool),
            cost=np.full(count, np.nan),
            file=np.full(count, -1, np.int16),
            line=np.zeros(count, np.int32),
            earth=np.zeros((count, 0)),
        )

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, rows: Indices) -> Self:
        return replace(self, **{column.name: getattr(self, column.name)[rows] for column in fields(self)})

    def on_earth(self, columns: slice = slice(None)) -> Floats:
        whole = self.earth if self.earth.shape[1] else np.broadcast_to(np.nan, (len(self), EARTH_COLUMNS))
        return whole[:, columns]

    @property
    def given(self) -> Mask:
        """(points, 3): the coordinates that are known in any form."""
        given = ~np.isnan(self.xyz)
        if self.earth.shape[1]:
            given |= ~np.isnan(self.earth[:, GEODETIC]) | ~np.isnan(self.earth[:, GEOCENTRIC])
        return np.asarray(given)

    def control_columns(self, point: Indices, axis: Indices) -> dict[str, Array]:
        """Of the rows that give these coordinates a sigma. Where a coordinate has another form, its row is an offset.

        A row z may also be a height above the geoid, so an offset upwards is marked as such.
        """
        is_offset = (np.isnan(self.xyz) & self.given)[point, axis]
        value = np.where(is_offset, 0.0, self.xyz[point, axis])
        return {"kind": Kind.X + axis, "value": value, "is_offset": is_offset & (axis == 2)}

    @cached_property
    def index(self) -> dict[str, int]:
        return dict(zip(self.ids.tolist(), range(len(self)), strict=True))

    def locate(self, ids: Any) -> Indices:
        """The rows of one id or of many."""
        names = [str(name) for name in np.atleast_1d(np.asarray(ids, object)).ravel()]
        try:
            return np.array([self.index[name] for name in names], np.int64)
        except KeyError as missing:
            name = missing.args[0]
            raise InputError(f"there is no point '{name}'{suggestion(name, self.ids.tolist())}") from None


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
