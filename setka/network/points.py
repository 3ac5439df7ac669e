"""The points of a network, as a table with one array for each column."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from setka.network.kinds import Kind
from setka.support.arrays import Array, Floats, Indices, Integers, Mask, Texts
from setka.support.errors import InputError
from setka.support.wording import suggestion

# The columns of `Points.earth`.
GEODETIC = slice(0, 3)  # latitude, longitude, ellipsoidal height
GEOCENTRIC = slice(3, 6)
GEOID = slice(6, 9)  # the geoid height, and the deflections of the vertical to the north and east
ORIGIN = slice(9, 11)  # on the working projection: the x and y that the point's control offsets are relative to
LABEL = 11  # the position's frame and epoch, as an index of `Tables.labels`
VELOCITY = slice(12, 15)  # geocentric, in metres a year
VELOCITY_SIGMA = 15
MOTION = slice(LABEL, 16)  # all that goes with a geodetic or geocentric position
EARTH_COLUMNS = 16


def earth_columns(xyz: Floats, geodetic: Floats, geocentric: Floats, geoid: Floats) -> Floats:
    """Assemble `Points.earth` from arrays of shape (points, 3). It has no columns if nothing in it is given.

    Where a position is given in several forms, only one is kept. x and y come first, then latitude and longitude,
    then geocentric coordinates. Likewise z comes before an ellipsoidal height.
    """
    earth = np.hstack([geodetic, geocentric, geoid, np.full((len(xyz), EARTH_COLUMNS - GEOID.stop), np.nan)])
    has_xy = ~np.isnan(xyz[:, 0])
    has_latitude = ~np.isnan(geodetic[:, 0])
    earth[has_xy | has_latitude, GEOCENTRIC] = np.nan
    earth[:, GEODETIC][~np.isnan(xyz)] = np.nan
    return earth[:, :0] if np.isnan(earth).all() else earth


@dataclass(frozen=True)
class Points:
    """The points of a network. A mask of shape (points, 2) has a column for the position and one for the height."""

    ids: Texts
    xyz: Floats  # (points, 3) in metres; NaN where not given
    fixed: Mask  # (points, 3): the coordinates that are exact
    datum: Mask  # (points, 2): the components that define the datum of a free network
    declared_unknown: Mask  # (points, 2): the file asks for these, so it is reported if nothing observes them
    guessed: Mask  # (points, 2): the coordinates come from a raw file, and may be mere placeholders
    carried: Mask  # z comes from sights that the option `only` leaves out; it reduces lengths, but is not reported
    cost: Floats  # the cost of setting up a station there; NaN where not given
    file: Indices  # where the point was listed, as an index of `Tables.files`; -1 if nowhere
    line: Integers
    earth: Floats  # (points, 16) with the columns named above, NaN where not given; no columns in a local network

    @classmethod
    def blank(cls, ids: Sequence[str] | Texts) -> Self:
        """Points that have only their ids."""
        count = len(ids)
        names = np.empty(count, object)
        names[:] = ids
        return cls(
            ids=names,
            xyz=np.full((count, 3), np.nan),
            fixed=np.zeros((count, 3), bool),
            datum=np.zeros((count, 2), bool),
            declared_unknown=np.zeros((count, 2), bool),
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
        """These columns of `earth`. They are all NaN in a local network."""
        whole = self.earth if self.earth.shape[1] else np.broadcast_to(np.nan, (len(self), EARTH_COLUMNS))
        return whole[:, columns]

    def with_earth_columns(self) -> Self:
        """A copy whose `earth` has all its columns and may be written to, even in a local network."""
        return replace(self, earth=self.on_earth().copy())

    @property
    def given(self) -> Mask:
        """A mask (points, 3) of the coordinates that are given in any form."""
        given = ~np.isnan(self.xyz)
        if self.earth.shape[1]:
            given |= ~np.isnan(self.earth[:, GEODETIC]) | ~np.isnan(self.earth[:, GEOCENTRIC])
        return np.asarray(given)

    def control_columns(self, point: Indices, axis: Indices) -> dict[str, Array]:
        """The columns of the observations that make these coordinates control with a sigma.

        A coordinate that is given in another form, such as a latitude, becomes an offset of zero from that position.
        For z the offset must be marked, because an ordinary z is a height above the geoid.
        """
        is_offset = (np.isnan(self.xyz) & self.given)[point, axis]
        value = np.where(is_offset, 0.0, self.xyz[point, axis])
        return {"kind": Kind.X + axis, "value": value, "is_offset": is_offset & (axis == 2)}

    @cached_property
    def index(self) -> dict[str, int]:
        return dict(zip(self.ids.tolist(), range(len(self)), strict=True))

    def locate(self, ids: Any) -> Indices:
        """The numbers of the points with these ids. An unknown id is an `InputError`."""
        names = [str(name) for name in np.atleast_1d(np.asarray(ids, object)).ravel()]
        try:
            return np.array([self.index[name] for name in names], np.int64)
        except KeyError as missing:
            name = missing.args[0]
            raise InputError(f"there is no point '{name}'{suggestion(name, self.ids.tolist())}") from None
