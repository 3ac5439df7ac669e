"""Read-only views of a network's points and observations, for users."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from setka.network.kinds import FIXED_AXES, IS_COORDINATE, KIND_NAMES, ROLE_NAMES, Kind, Role
from setka.network.points import ORIGIN
from setka.network.tables import Tables
from setka.support.arrays import Array, Floats, Indices, Integers, Mask, Texts, read_only
from setka.support.data_frames import data_frame
from setka.support.wording import suggestion

_ON_EARTH = ("latitude", "longitude", "ellipsoidal_height", "ecef_x", "ecef_y", "ecef_z", "geoid_height", "xi", "eta")
_ROW_COLUMNS = "kind start backsight end group role value sigma set instrument_height target_height length source"


def _sources(tables: Tables, files: Indices, lines: Integers) -> Texts:
    return read_only(np.array(list(map(tables.source, files.tolist(), lines.tolist())), object))


def _axis_words(axes: Mask) -> Texts:
    """The word of `fix`, such as 'xy', for each row of a mask (points, 3)."""
    bits = [1, 2, 4]
    words = np.empty(8, object)
    words[np.array(list(FIXED_AXES.values())) @ bits] = list(FIXED_AXES)
    return read_only(words[axes @ bits])


@dataclass(frozen=True, eq=False, repr=False)
class NetworkPoints(Mapping[str, dict[str, Any]]):
    """The points as given, in metres and radians. Read them as columns, or look one up by its id."""

    _tables: Tables

    def __len__(self) -> int:
        return len(self._tables.points)

    def __iter__(self) -> Iterator[str]:
        return iter(self.ids)

    def __contains__(self, name: object) -> bool:
        return str(name) in self._tables.points.index

    def __getitem__(self, name: str | int) -> dict[str, Any]:
        if (row := self._tables.points.index.get(str(name))) is None:
            raise KeyError(f"there is no point '{name}'{suggestion(str(name), self.ids.tolist())}")
        return {title: column.item(row) for title, column in self._columns.items()}

    def __repr__(self) -> str:
        return f"<NetworkPoints: {len(self):,} points>"

    @property
    def ids(self) -> Texts:
        """The ids of the points, in the network's order."""
        return read_only(self._tables.points.ids)

    @property
    def xyz(self) -> Floats:
        """The coordinates (points, 3), with NaN where they are not given."""
        return read_only(self._tables.points.xyz)

    @cached_property
    def fix(self) -> Texts:
        """The coordinates of each point that are exact, in the words of `Network.add_points`."""
        return _axis_words(self._tables.points.fixed)

    @cached_property
    def _control(self) -> tuple[Floats, Texts]:
        observations = self._tables.observations
        control = observations.take(np.flatnonzero(IS_COORDINATE[observations.kind] & (observations.role != Role.OFF)))
        sigmas = np.full((len(self), 3), np.nan)
        roles = np.full(len(self), "", object)
        sigmas[control.start, control.kind - Kind.X] = control.sigma
        roles[self._tables.points.fixed.any(axis=1)] = "fixed"
        uncertain = control.role != Role.FIXED
        roles[control.start[uncertain]] = ROLE_NAMES[control.role[uncertain]]
        return read_only(sigmas), read_only(roles)

    @property
    def sigmas(self) -> Floats:
        """The sigmas (points, 3) of control coordinates, with NaN for a coordinate that has none."""
        return self._control[0]

    @property
    def role(self) -> Texts:
        """The role of a point's coordinates that have sigmas. Otherwise 'fixed', or '' if the point is not control."""
        return self._control[1]

    @cached_property
    def _columns(self) -> dict[str, Array]:
        points = self._tables.points
        return {
            "id": self.ids,
            **dict(zip(("x", "y", "z", "sx", "sy", "sz"), (*self.xyz.T, *self.sigmas.T), strict=True)),
            **(dict(zip(_ON_EARTH, points.earth[:, : ORIGIN.start].T, strict=True)) if points.earth.size else {}),
            "fix": self.fix,
            "role": self.role,
            "datum": _axis_words(points.datum[:, [0, 0, 1]]),
            "source": _sources(self._tables, points.file, points.line),
        }

    def to_frame(self, library: str = "pandas") -> Any:
        """The points as a data frame.

        Args:
            library: 'pandas' or 'polars'.

        Returns:
            A row for each point, in metres and radians. The columns are named as the arguments of `add_points`.

        >>> import setka
        >>> setka.read("data/levelling").points.to_frame().loc[0, ["id", "z", "sz", "role"]].to_dict()
        {'id': 'BM101', 'z': 152.4167, 'sz': 0.002, 'role': 'weighted'}
        """
        return data_frame(self._columns, library)


@dataclass(frozen=True, eq=False, repr=False)
class NetworkObservations:
    """The observations as given, in metres and radians: read-only columns, by row number.

    A vector has three rows, and each control coordinate that has a sigma is a row too.
    """

    _tables: Tables

    def __len__(self) -> int:
        return len(self._tables.observations)

    def __repr__(self) -> str:
        return f"<NetworkObservations: {len(self):,} rows>"

    def _ids(self, points: Indices) -> Texts:
        return read_only(np.append(self._tables.points.ids, "")[points])

    @cached_property
    def kind(self) -> Texts:
        """The name of each observation's kind, as in `ObservationResults`."""
        return read_only(KIND_NAMES[self._tables.observations.kind])

    @cached_property
    def start(self) -> Texts:
        """The id of the station."""
        observations = self._tables.observations
        return self._ids(np.where(observations.kind == Kind.PRIOR, -1, observations.start))

    @cached_property
    def backsight(self) -> Texts:
        """The id of an angle's backsight, or '' for other kinds."""
        return self._ids(self._tables.observations.back)

    @cached_property
    def end(self) -> Texts:
        """The id of the target; '' for a coordinate."""
        return self._ids(self._tables.observations.end)

    @cached_property
    def group(self) -> Texts:
        """The name of each observation's group."""
        return read_only(np.array(self._tables.groups, object)[self._tables.observations.group])

    @cached_property
    def role(self) -> Texts:
        """'measured', 'fixed', 'weighted', 'consider' or 'off'."""
        return read_only(ROLE_NAMES[self._tables.observations.role])

    @property
    def value(self) -> Floats:
        """The observed values. They are NaN in a design."""
        return read_only(self._tables.observations.value)

    @property
    def sigma(self) -> Floats:
        """The a priori sigmas, with NaN where an instrument is to give one."""
        return read_only(self._tables.observations.sigma)

    @property
    def set(self) -> Indices:
        """The number of each direction's set, which shares one orientation. It is -1 for other kinds."""
        return read_only(self._tables.observations.set)

    @property
    def instrument_height(self) -> Floats:
        """The height of the instrument above the station's mark."""
        return read_only(self._tables.observations.start_height)

    @property
    def target_height(self) -> Floats:
        """The height of the target above its mark."""
        return read_only(self._tables.observations.end_height)

    @property
    def length(self) -> Floats:
        """The length of a levelled line, or NaN for other kinds."""
        return read_only(self._tables.observations.length)

    @cached_property
    def source(self) -> Texts:
        """The file and line of each observation, or '' if it came from no file."""
        return _sources(self._tables, self._tables.observations.file, self._tables.observations.line)

    def to_frame(self, library: str = "pandas") -> Any:
        """The observations as a data frame.

        Args:
            library: 'pandas' or 'polars'.

        Returns:
            The rows in their order, in metres and radians.

        >>> import setka
        >>> setka.read("data/monitoring").observations.to_frame().loc[1, ["kind", "start", "end", "value"]].to_dict()
        {'kind': 'distance', 'start': 'S1', 'end': 'R1', 'value': 158.3693}
        """
        return data_frame({name: getattr(self, name) for name in _ROW_COLUMNS.split()}, library)
