"""Functions of the coordinates, such as a distance that was not measured. A result gives their values and sigmas."""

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
from setka.support.arrays import Floats, Sparse, group_labels
from setka.support.errors import InputError, require_one_of


@dataclass(frozen=True)
class _Adjusted:
    """The adjusted network at which a function is evaluated."""

    points: Points
    xyz: Floats
    geometry: Geometry
    datum: Datum


class Function(ABC):
    """A quantity computed from the coordinates. With sequences of ids it stands for many at once.

    Functions can be added, subtracted and multiplied by numbers.
    """

    @abstractmethod
    def _linearise(self, adjusted: _Adjusted) -> tuple[Floats, Sparse]:
        """The values, and their derivatives, with coordinate j of point i in column 3·i + j."""

    @property
    def _angular(self) -> bool:
        return False

    def _arguments(self) -> list[Ids]:
        return [getattr(self, part.name) for part in fields(self)]  # type: ignore[arg-type]

    @property
    def _single(self) -> bool:
        """Whether this stands for one quantity, and not for a sequence of them."""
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


def _as_observation(kind: Kind, adjusted: _Adjusted, **ends: Ids) -> tuple[Floats, Sparse]:
    """The values and derivatives of what a faultless instrument on the marks would read."""
    located = {name: adjusted.points.locate(as_names(name, ids)) for name, ids in ends.items()}
    every_axis = Derivatives(np.arange(adjusted.xyz.size, dtype=np.int32).reshape(-1, 3), adjusted.xyz.size)
    observations = Observations.of(
        common_length(**located), kind=kind, surface=Surface.GROUND, is_function=True, **located
    )
    values, derivatives = adjusted.geometry.linearise(observations, adjusted.xyz, every_axis)
    _require_common_datum(adjusted, observations, derivatives)
    return values, derivatives


def _require_common_datum(adjusted: _Adjusted, observations: Observations, derivatives: Sparse) -> None:
    """Refuse a line between two bodies if a free datum parameter of either would change it."""
    if not adjusted.datum.defect:
        return
    layout = adjusted.datum.model.layout
    body = adjusted.datum.model.bodies.of_component
    spans_two_bodies = np.zeros(len(observations), bool)
    for component, needs in enumerate((NEEDS_POSITION[observations.kind], NEEDS_HEIGHT[observations.kind])):
        for other in (observations.end, observations.back):
            spans_two_bodies |= needs & (other >= 0) & (body[other, component] != body[observations.start, component])
    if not spans_two_bodies.any():
        return
    entries = derivatives[spans_two_bodies].tocoo()
    null_space = adjusted.datum.null_space(adjusted.xyz)
    point, axis = np.divmod(entries.col, 3)
    moving = layout.is_unknown[point, axis]
    effect = entries.data[moving, None] * null_space[layout.column[point, axis][moving]]
    key = group_labels(entries.row[moving], body[point, axis // 2][moving])
    changed = sum(np.abs(np.bincount(key, column))[key] for column in effect.T) > 1e-9 * np.abs(entries.data).max()
    if np.any(changed):
        row = np.flatnonzero(spans_two_bodies)[entries.row[moving][changed][0]]
        names = adjusted.datum.model.tables.names(np.array([end[row] for end in observations.ends if end[row] >= 0]))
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

    def _linearise(self, adjusted: _Adjusted) -> tuple[Floats, Sparse]:
        values, derivatives = _as_observation(self._kind, adjusted, start=self.start, end=self.end)
        return wrap_positive(values) if self._angular else values, derivatives


class Distance(_OfLine):
    """The horizontal distance between two points. On a map grid, it is the distance on the ground."""

    _kind = Kind.DISTANCE


class SlopeDistance(_OfLine):
    """The distance in space between two points."""

    _kind = Kind.SLOPE


class Azimuth(_OfLine):
    """The bearing from `start` to `end`, clockwise from north. On a map grid, that is geodetic north."""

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

    def _linearise(self, adjusted: _Adjusted) -> tuple[Floats, Sparse]:
        values, derivatives = _as_observation(Kind.ANGLE, adjusted, start=self.start, end=self.end, back=self.backsight)
        return wrap_positive(values), derivatives


@dataclass(frozen=True)
class Coordinate(Function):
    """One coordinate of a point; `axis` is 'x', 'y' or 'z'."""

    point: Ids
    axis: str

    def _linearise(self, adjusted: _Adjusted) -> tuple[Floats, Sparse]:
        require_one_of("axis", self.axis, ("x", "y", "z"))
        return _as_observation(Kind[self.axis.upper()], adjusted, start=self.point)


@dataclass(frozen=True)
class Offset(Function):
    """One coordinate of `end` minus that of `start`."""

    start: Ids
    end: Ids
    axis: str

    def _linearise(self, adjusted: _Adjusted) -> tuple[Floats, Sparse]:
        return _as_observation(Kind[f"D{self.axis.upper()}"], adjusted, start=self.start, end=self.end)


@dataclass(frozen=True)
class _Shift(Function):
    point: Ids
    start: Ids
    end: Ids
    relative_to: Ids | None = None
    _turn: ClassVar[float]

    def _linearise(self, adjusted: _Adjusted) -> tuple[Floats, Sparse]:
        in_steps = adjusted if adjusted.geometry.steps_are_local else replace(adjusted, geometry=FLAT)
        bearing = _as_observation(Kind.AZIMUTH, in_steps, start=self.start, end=self.end)[0]
        bearing += adjusted.geometry.sense * self._turn
        if (adjusted.points.locate(self.start) == adjusted.points.locate(self.end)).any():
            raise InputError("a shift needs a line between two different points")
        terms = []
        for axis, coefficient in (("x", np.cos(bearing)), ("y", np.sin(bearing))):
            offset = (
                Coordinate(self.point, axis) if self.relative_to is None else Offset(self.relative_to, self.point, axis)
            )
            terms.append((coefficient, *offset._linearise(adjusted)))
        return _weighted_sum(terms)


class ShiftAlong(_Shift):
    """A point's position along the line from `start` to `end`, whose direction is taken as exact.

    If `relative_to` is given, the position is measured from that point.
    """

    _turn = 0.0


class ShiftAcross(_Shift):
    """A point's position across the line from `start` to `end`, positive to the right.

    If `relative_to` is given, the position is measured from that point. A tunnel's breakthrough error is one of these.
    """

    _turn = np.pi / 2


@dataclass(frozen=True)
class Linear(Function):
    """A sum of coordinates with coefficients: `Linear({("P", "x"): 1, ("Q", "x"): -1})`."""

    coefficients: Mapping[tuple[str, str], float]

    @property
    def _single(self) -> bool:
        return True

    def _linearise(self, adjusted: _Adjusted) -> tuple[Floats, Sparse]:
        if not self.coefficients:
            raise InputError("a linear function needs a coefficient")
        terms = tuple((factor, Coordinate(*key)) for key, factor in self.coefficients.items())
        return _Sum(terms)._linearise(adjusted)


@dataclass(frozen=True)
class _Sum(Function):
    terms: tuple[tuple[float, Function], ...]

    @property
    def _angular(self) -> bool:
        return all(function._angular for _, function in self.terms)

    @property
    def _single(self) -> bool:
        return all(function._single for _, function in self.terms)

    def _linearise(self, adjusted: _Adjusted) -> tuple[Floats, Sparse]:
        return _weighted_sum([(np.array([factor]), *term._linearise(adjusted)) for factor, term in self.terms])


def _weighted_sum(terms: list[tuple[Floats, Floats, Sparse]]) -> tuple[Floats, Sparse]:
    """Add up terms (factors, values, derivatives). A term with one entry is repeated to match the others."""
    count = common_length(**{f"term {i + 1}": max(term[:2], key=len) for i, term in enumerate(terms)})
    values = np.zeros(count)
    derivatives = csr_array((count, terms[0][2].shape[1]))
    for factor, value, term_derivatives in terms:
        values += factor * value
        derivatives = derivatives + scale_rows(
            term_derivatives[np.arange(count) % len(value)], np.broadcast_to(factor, count)
        )
    return values, derivatives


def linearised(function: Function, datum: Datum, xyz: Floats) -> tuple[Floats, Sparse]:
    """The function's values at `xyz`, and its derivatives in the columns of the model's design matrix."""
    if not isinstance(function, Function):
        raise TypeError(f"expected a function such as setka.Distance, not {type(function).__name__}")
    model = datum.model
    points = datum.model.tables.points
    values, derivatives = function._linearise(_Adjusted(points, xyz, model.geometry, datum))
    point = derivatives.indices // 3
    columns = model.layout.column.ravel()[derivatives.indices]
    has_no_column = columns < 0
    if (unknown := has_no_column & ~points.fixed[point, derivatives.indices % 3]).any():
        names = model.tables.names(np.unique(point[unknown]))
        raise InputError(f"the function needs coordinates of {names} that the adjustment did not determine")
    if not np.isfinite(derivatives.data).all():
        raise InputError(f"the function is undefined, as {model.tables.names(np.unique(point))} coincide")
    mapped = csr_array(
        (derivatives.data * ~has_no_column, np.maximum(columns, 0), derivatives.indptr),
        shape=(len(values), model.layout.size),
    )
    mapped.eliminate_zeros()
    mapped.sum_duplicates()
    return values, mapped
