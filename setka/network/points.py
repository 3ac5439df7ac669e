"""The points of a network, as a table with one array for each column."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from setka.network.kinds import (
    Kind,
)
from setka.support.arrays import Array, Floats, Indices, Integers, Mask, Texts
from setka.support.errors import InputError
from setka.support.wording import suggestion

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
