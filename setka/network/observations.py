"""The observations of a network, as a table with one array for each column."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from setka.network.kinds import (
    AXES,
    HORIZONTAL,
    IS_CONTROL,
    IS_COORDINATE,
    NEEDS_HEIGHT,
    NEEDS_POSITION,
    VERTICAL,
    Kind,
    Surface,
)
from setka.support.arrays import Floats, Indices, Integers, Mask


def _column(dtype: type, default: float) -> Any:
    return field(metadata={"dtype": dtype, "default": default})


@dataclass(frozen=True)
class Observations:
    """Each row is one scalar observation. A vector takes three rows, and a control coordinate with a sigma takes one.

    Values are in metres and radians. An index of -1 means that there is nothing to refer to.
    """

    kind: Integers = _column(np.int8, 0)  # a `Kind`
    start: Indices = _column(np.int32, -1)  # the station
    end: Indices = _column(np.int32, -1)  # the target
    back: Indices = _column(np.int32, -1)  # the backsight of an angle
    value: Floats = _column(np.float64, np.nan)  # NaN in a design
    sigma: Floats = _column(np.float64, np.nan)  # NaN if the instrument's specification is to give it
    start_height: Floats = _column(np.float64, 0)  # the instrument height
    end_height: Floats = _column(np.float64, 0)  # the target height
    length: Floats = _column(np.float64, np.nan)  # the length of a levelled line
    setup_count: Floats = _column(np.float32, np.nan)  # the number of the level's set-ups along it
    set: Indices = _column(np.int32, -1)  # shared by the directions that have one orientation unknown
    setup: Indices = _column(np.int32, -1)  # shared by all that was measured without moving the instrument
    tilted_setup: Indices = _column(
        np.int32, -1
    )  # shared by the angles and priors that have one tilt of the instrument
    face: Integers = _column(np.int8, 0)  # a `Face`
    sight_zenith: Floats = _column(np.float64, np.nan)  # the face-one zenith angle of a direction or distance
    turned: Integers = _column(np.int8, 0)  # how many times 180° was added to the recorded value
    plumb: Integers = _column(np.int8, 0)  # 1 or -1 for a dz that was measured as a distance straight up or down
    bare_unit: Integers = _column(np.int8, 0)  # the `BareUnit` that was assumed for an angle without a unit
    instrument: Indices = _column(np.int16, -1)  # an index of `Tables.instruments`
    repeats: Floats = _column(np.float32, 1)  # the number of readings that the value is the mean of
    surface: Integers = _column(np.int8, 0)  # the `Surface` that the value refers to
    is_function: Mask = _column(np.bool_, False)  # a quantity asked of the result, so an x or y is not an offset
    is_offset: Mask = _column(np.bool_, False)  # a z relative to its point's height, which was given in another form
    local_factor: Floats = _column(np.float32, 1)  # a geocentric triple's factors on its sigmas north, east and up
    label: Indices = _column(np.int16, -1)  # the frame and epoch of a geocentric value, as an index of `Tables.labels`
    group: Indices = _column(np.int32, 0)  # an index of `Tables.groups`
    role: Integers = _column(np.int8, 0)  # a `Role`
    cost: Floats = _column(np.float64, 1)  # for `optimize`
    required: Mask = _column(np.bool_, False)  # `optimize` may not drop it
    file: Indices = _column(np.int16, -1)  # an index of `Tables.files`
    line: Integers = _column(np.int32, 0)
    last_line: Integers = _column(np.int32, 0)  # for a mean, the line of its last reading
    number: Indices = _column(np.int32, -1)  # its row in the user's network, before any rows were merged or dropped

    @classmethod
    def of(cls, count: int, **given: Any) -> Self:
        """Make `count` observations from columns or scalars. A column that is not given takes its default."""
        columns = {}
        for name, (dtype, default) in _DEFAULTS.items():
            if count and name in _SELDOM_GIVEN and name not in given:
                columns[name] = np.ndarray(count, dtype, _SELDOM_GIVEN[name], strides=(0,))
                continue
            columns[name] = np.zeros(count, dtype)  # Zeros take no memory until they are written.
            if name in given or default:
                columns[name][:] = given.pop(name, default)
        assert not given, given
        return cls(**columns)

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> "Observations":
        """The parts one after the other, as one table."""
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) <= 1:
            return parts[0] if parts else cls.of(0)
        return cls(*[np.concatenate([getattr(part, name) for part in parts]) for name in _DEFAULTS])

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, rows: Indices | slice) -> Self:
        """The observations in these rows."""
        taken = object.__new__(type(self))  # The constructor of a frozen class takes three times as long.
        vars(taken).update({name: column[rows] for name, column in vars(self).items()})
        return taken

    @property
    def ends(self) -> tuple[Indices, Indices, Indices]:
        return self.start, self.end, self.back

    @property
    def on_the_ground(self) -> Mask:
        """Mark the observations that must be reduced to the grid.

        Control comes from a catalogue, and is on it already.
        """
        return np.asarray(
            np.where(self.surface == Surface.BY_ROLE, ~IS_CONTROL[self.role], self.surface == Surface.GROUND)
        )

    @property
    def is_tilted(self) -> Mask:
        """Mark the directions and zenith angles that were read with an instrument that is not levelled."""
        return np.asarray((self.tilted_setup >= 0) & (self.kind != Kind.PRIOR))

    def with_tilts_in_space(self) -> Self:
        """The same observations, with the kind `TILTED` for tilted angles, which depend on all three coordinates."""
        if self.tilted_setup.max(initial=-1) < 0:
            return self
        return replace(self, kind=np.where(self.is_tilted, np.int8(Kind.TILTED), self.kind))

    def needed_components(self, point_count: int) -> Mask:
        """A mask (points, 2) of the horizontal positions and the heights that any observation depends on."""
        needed = np.zeros((point_count + 1, 2), bool)  # The spare row absorbs the index -1.
        for component, kind_needs_it in enumerate((NEEDS_POSITION, NEEDS_HEIGHT)):
            needs_it = kind_needs_it.take(self.kind)
            if not needs_it.any():
                continue
            chosen = slice(None) if needs_it.all() else needs_it  # A slice avoids copying the columns.
            column = needed[:, component]
            for points in self.ends:
                column[points[chosen]] = True
        return needed[:-1]

    def given_axes(self, point_count: int) -> Mask:
        """A mask (points, 3) of the coordinates that appear among the observations."""
        given = np.zeros((point_count, 3), bool)
        chosen = IS_COORDINATE[self.kind]
        given[self.start[chosen], self.kind[chosen] - Kind.X] = True
        return given

    def needing_axes(self, axes: Mask) -> Mask:
        """Mark the observations that depend on any of the marked coordinates (points, 3)."""
        marked = np.vstack([axes, [False] * 3])
        return np.asarray(((marked[self.start] | marked[self.end] | marked[self.back]) & AXES[self.kind]).any(axis=1))

    def needing_components(self, components: Mask) -> Mask:
        """Mark the observations that depend on any of the marked components (points, 2)."""
        marked = np.vstack([components, [False, False]])
        needs_one = np.zeros(len(self), bool)
        for points in self.ends:
            needs_one |= marked[points, HORIZONTAL] & NEEDS_POSITION[self.kind]
            needs_one |= marked[points, VERTICAL] & NEEDS_HEIGHT[self.kind]
        return needs_one


_DEFAULTS = {column.name: (column.metadata["dtype"], column.metadata["default"]) for column in fields(Observations)}
# Unless they are given, these columns are views of a single value. That saves a third of a large network's memory.
_SELDOM_GIVEN = {
    name: np.array(default, dtype).tobytes()
    for name, (dtype, default) in _DEFAULTS.items()
    if name in {"length", "setup", "instrument", "repeats", "local_factor", "cost", "file", "number"}
    or name in {"is_function", "is_offset", "sight_zenith", "tilted_setup", "last_line", "setup_count"}
}
