"""Functions of the coordinates, whose value and accuracy a result can give."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from setka.engine.model.weights import scale_rows
from setka.engine.solve.datum import Datum
from setka.geometry.flat import FLAT
from setka.geometry.protocol import Derivatives, Geometry
from setka.network.angles import wrap_positive
from setka.network.arguments import Ids, as_names, common_length
from setka.network.kinds import ANGULAR, NEEDS_HEIGHT, NEEDS_POSITION, Kind, Surface
from setka.network.observations import Observations
from setka.network.points import Points
from setka.support.arrays import Array, Floats, Sparse, group_labels
from setka.support.errors import InputError, require_one_of


@dataclass(frozen=True)
class _Coordinates:
    points: Points
    xyz: Floats
    geometry: Geometry
    datum: Datum


class Function(ABC):
    """A quantity computed from the coordinates. With sequences of ids it stands for many at once.

    Functions can be added, subtracted and multiplied by numbers.
    """

    @abstractmethod
    def _linearise(self, at: _Coordinates) -> tuple[Array, Sparse]:
        """Values, and derivatives by coordinate j of point i in column 3·i + j."""

    @property
    def _angular(self) -> bool:
        return False

    def _arguments(self) -> list[Ids]:
        return [getattr(self, part.name) for part in fields(self)]  # type: ignore[arg-type]

    @property
    def _single(self) -> bool:
        return all(np.ndim(argument) == 0 for argument in self._arguments())

    def __add__(self, other: "Function") -> "Function":
        return _Sum(((1.0, self), (1.0, other))) if isinstance(other, Function) else NotImplemented

    def __sub__(self, other: "Function") -> "Function":
        return _Sum(((1.0, self), (-1.0, other))) if isinstance(other, Function) else NotImplemented

    def __mul__(self, factor: float) -> "Function":
        return _Sum(((float(factor), self),))

    __rmul__ = __mul__

    def __neg__(self) -> "Function":
        return self * -1.0


def _observed(kind: Kind, at: _Coordinates, **ends: Ids) -> tuple[Floats, Sparse]:
    """What a faultless instrument on the marks would read."""
    located = {name: at.points.locate(as_names(name, ids)) for name, ids in ends.items()}
    every_axis = Derivatives(np.arange(at.xyz.size, dtype=np.int32).reshape(-1, 3), at.xyz.size)
    observations = Observations.of(
        common_length(**located), kind=kind, surface=Surface.GROUND, is_function=True, **located
    )
    values, derivatives = at.geometry.linearise(observations, at.xyz, every_axis)
    _require_common_datum(at, observations, derivatives)
    return values, derivatives


def _require_common_datum(at: _Coordinates, observations: Observations, derivatives: Sparse) -> None:
    """Refuse a line between two bodies, if a free motion of either would change it."""
    if not at.datum.defect:
        return
    layout = at.datum.model.layout
    body = at.datum.model.bodies.of_half
    across = np.zeros(len(observations), bool)
    for half, needs in enumerate((NEEDS_POSITION[observations.kind], NEEDS_HEIGHT[observations.kind])):
        for other in (observations.end, observations.back):
            across |= needs & (other >= 0) & (body[other, half] != body[observations.start, half])
    if not across.any():
        return
    entries = derivatives[across].tocoo()
    null = at.datum.null_space(at.xyz)
    point, axis = np.divmod(entries.col, 3)
    moving = layout.is_unknown[point, axis]
    effect = entries.data[moving, None] * null[layout.column[point, axis][moving]]
    key = group_labels(entries.row[moving], body[point, axis // 2][moving])
    changed = sum(np.abs(np.bincount(key, own))[key] for own in effect.T) > 1e-9 * np.abs(entries.data).max()
    if np.any(changed):
        row = np.flatnonzero(across)[entries.row[moving][changed][0]]
        names = at.datum.model.tables.names(np.array([end[row] for end in observations.ends if end[row] >= 0]))
        raise InputError(
            f"a function of {names} has no meaning: no observation ties them together, and a free part has a datum "
            "of its own"
        )


@dataclass(frozen=True)
class _OfLine(Function):
    start: Ids
    end: Ids
    _kind: ClassVar[Kind]

    @property
    def _angular(self) -> bool:
        return bool(ANGULAR[self._kind])

    def _linearise(self, at: _Coordinates) -> tuple[Floats, Sparse]:
        values, rows = _observed(self._kind, at, start=self.start, end=self.end)
        return wrap_positive(values) if self._angular else values, rows


class Distance(_OfLine):
    """The horizontal distance between two points. With a `crs` it is that on the ground."""

    _kind = Kind.DISTANCE


class SlopeDistance(_OfLine):
    """The distance in space between two points."""

    _kind = Kind.SLOPE


class Azimuth(_OfLine):
    """The bearing from `start` to `end`, clockwise from north. With a `crs` that is geodetic north."""

    _kind = Kind.AZIMUTH


class HeightDifference(_OfLine):
    """The height of `end` minus that of `start`."""

    _kind = Kind.DH


@dataclass(frozen=True)
class Angle(Function):
    """The angle at `start`, clockwise from `backsight` to `end`."""

    start: Ids
    backsight: Ids
    end: Ids

    @property
    def _angular(self) -> bool:
        return True

    def _linearise(self, at: _Coordinates) -> tuple[Floats, Sparse]:
        values, rows = _observed(Kind.ANGLE, at, start=self.start, end=self.end, back=self.backsight)
        return wrap_positive(values), rows


@dataclass(frozen=True)
class Coordinate(Function):
    """One coordinate of a point; `axis` is 'x', 'y' or 'z'."""

    point: Ids
    axis: str

    def _linearise(self, at: _Coordinates) -> tuple[Floats, Sparse]:
        require_one_of("axis", self.axis, ("x", "y", "z"))
        return _observed(Kind[self.axis.upper()], at, start=self.point)


@dataclass(frozen=True)
class Offset(Function):
    """One coordinate of `end` minus that of `start`."""

    start: Ids
    end: Ids
    axis: str

    def _linearise(self, at: _Coordinates) -> tuple[Floats, Sparse]:
        return _observed(Kind[f"D{self.axis.upper()}"], at, start=self.start, end=self.end)


@dataclass(frozen=True)
class _Shift(Function):
    point: Ids
    start: Ids
    end: Ids
    relative_to: Ids | None = None
    _turn: ClassVar[float]

    def _linearise(self, at: _Coordinates) -> tuple[Floats, Sparse]:
        in_steps = at if at.geometry.steps_are_local else replace(at, geometry=FLAT)
        bearing = _observed(Kind.AZIMUTH, in_steps, start=self.start, end=self.end)[0]
        bearing += at.geometry.sense * self._turn
        if (at.points.locate(self.start) == at.points.locate(self.end)).any():
            raise InputError("a shift needs a line between two different points")
        terms = []
        for axis, share in (("x", np.cos(bearing)), ("y", np.sin(bearing))):
            offset = (
                Coordinate(self.point, axis) if self.relative_to is None else Offset(self.relative_to, self.point, axis)
            )
            terms.append((share, *offset._linearise(at)))
        return _combined(terms)


class ShiftAlong(_Shift):
    """A point's position along the line from `start` to `end`, whose direction is taken as exact.

    With `relative_to`, the position counts from that point.
    """

    _turn = 0.0


class ShiftAcross(_Shift):
    """The same across the line, positive to its right. A tunnel's breakthrough error is one of these."""

    _turn = np.pi / 2


@dataclass(frozen=True)
class Linear(Function):
    """A sum of coordinates with coefficients: `Linear({("P", "x"): 1, ("Q", "x"): -1})`."""

    coefficients: Mapping[tuple[str, str], float]

    @property
    def _single(self) -> bool:
        return True

    def _linearise(self, at: _Coordinates) -> tuple[Floats, Sparse]:
        if not self.coefficients:
            raise InputError("a linear function needs a coefficient")
        terms = tuple((factor, Coordinate(*key)) for key, factor in self.coefficients.items())
        return _Sum(terms)._linearise(at)


@dataclass(frozen=True)
class _Sum(Function):
    terms: tuple[tuple[float, Function], ...]

    @property
    def _angular(self) -> bool:
        return all(function._angular for _, function in self.terms)

    @property
    def _single(self) -> bool:
        return all(function._single for _, function in self.terms)

    def _linearise(self, at: _Coordinates) -> tuple[Floats, Sparse]:
        return _combined([(np.array([factor]), *term._linearise(at)) for factor, term in self.terms])


def _combined(terms: list[tuple[Floats, Floats, Sparse]]) -> tuple[Floats, Sparse]:
    count = common_length(**{f"term {i + 1}": max(term[:2], key=len) for i, term in enumerate(terms)})
    values = np.zeros(count)
    rows = csr_array((count, terms[0][2].shape[1]))
    for factor, value, row in terms:
        values += factor * value
        rows = rows + scale_rows(row[np.arange(count) % len(value)], np.broadcast_to(factor, count))
    return values, rows


def linearised(function: Function, datum: Datum, xyz: Floats) -> tuple[Floats, Sparse]:
    """Values, and derivatives in the model's columns."""
    if not isinstance(function, Function):
        raise TypeError(f"expected a function such as setka.Distance, not {type(function).__name__}")
    model = datum.model
    points = datum.model.tables.points
    values, rows = function._linearise(_Coordinates(points, xyz, model.geometry, datum))
    point = rows.indices // 3
    columns = model.layout.column.ravel()[rows.indices]
    absent = columns < 0
    if (unknown := absent & ~points.fixed[point, rows.indices % 3]).any():
        names = model.tables.names(np.unique(point[unknown]))
        raise InputError(f"the function needs coordinates of {names} that the adjustment did not determine")
    if not np.isfinite(rows.data).all():
        raise InputError(f"the function is undefined, as {model.tables.names(np.unique(point))} coincide")
    mapped = csr_array(
        (rows.data * ~absent, np.maximum(columns, 0), rows.indptr), shape=(len(values), model.layout.size)
    )
    mapped.eliminate_zeros()
    mapped.sum_duplicates()
    return values, mapped
