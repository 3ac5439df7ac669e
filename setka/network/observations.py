"""The observations of a network, as a table with one array for each column."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from setka.network.kinds import (
    AXES,
    IN_HEIGHT,
    IN_PLAN,
    IS_CONTROL,
    IS_COORDINATE,
    Kind,
    Surface,
)
from setka.support.arrays import Floats, Indices, Integers, Mask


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
