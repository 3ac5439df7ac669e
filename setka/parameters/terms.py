"""The terms by which parameters enter the observation equations."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from setka.geometry.protocol import LinesOfSight
from setka.network.angles import TURN
from setka.network.kinds import Kind
from setka.parameters.attitude import attitudes
from setka.support.arrays import Array, Floats, Indices, Integers, Mask

_STEEPEST = 1e-3  # the sine of a zenith angle; nearer to the vertical a direction means nothing


class Lines(Protocol):
    """What a term may ask about its rows, at the current points."""

    def in_plan(self, rows: Array) -> Array:
        """(rows, 2) from start to end."""

    def geocentric(self, rows: Array) -> Array:
        """(rows, 3) from start to end, on the ellipsoid."""

    def centre_angles(self, rows: Array) -> Array:
        """The angle between the plumb lines at the ends of each."""

    def of_sight(self, rows: Array) -> LinesOfSight:
        """From instrument to target."""

    def zenith_sines(self, rows: Array) -> Array:
        """The sine of each line's zenith angle; 1 where an end has no position or no height."""


class Effect(NamedTuple):
    """A term's rows with the term applied, and their derivatives."""

    value: Array
    by_parameter: Array | float
    by_value: Array | None = None  # by the value before the term; None where that is 1
    by_line: Array | None = None  # (rows, 2): by the end point's x and y, in place of the geometry's
    by_ends: Array | None = None  # (rows, 2, 3): by the steps of the station and of the target, likewise


@dataclass(frozen=True)
class Term(ABC):
    """How parameters of one name change some rows. Rows with the same key share a parameter.

    A term with several parameters in each row has a column of keys for each.
    """

    name: str  # of the parameter's kind
    rows: Indices
    key: Indices

    @property
    def width(self) -> int:
        """The number of its parameters in each row."""
        return int(self.key.shape[1]) if self.key.ndim > 1 else 1

    @abstractmethod
    def apply(self, value: Array, parameter: Array, lines: Lines) -> Effect:
        """Both arrays run over the term's rows."""


@dataclass(frozen=True)
class Added(Term):
    """value + sign·parameter + offset."""

    sign: Floats | float
    offset: Floats | float = 0.0

    def apply(self, value: Floats, parameter: Floats, lines: Lines) -> Effect:
        value = value + self.sign * parameter
        return Effect(value + self.offset if np.any(self.offset) else value, self.sign)


@dataclass(frozen=True)
class Tilted(Term):
    """A direction or a zenith angle in the axes of a tilted instrument; see `attitude`. It replaces the value."""

    is_zenith: Mask
    face_two: Mask
    inverted: Mask

    def apply(self, value: Floats, parameter: Floats, lines: Lines) -> Effect:
        sights = lines.of_sight(self.rows)
        attitude = attitudes(parameter, self.inverted)
        x, y, z = np.einsum("nji,nj->in", attitude.rotation, sights.seen)
        zenith = np.arctan2(np.hypot(x, y), z)
        reading = np.where(self.is_zenith, np.where(self.face_two, TURN - zenith, zenith), np.arctan2(y, x))

        in_instrument = np.einsum("nji,nj->ni", attitude.rotation, sights.linearised)
        by_line = np.einsum("nij,nj->ni", attitude.rotation, self._gradient(in_instrument))
        # To turn the instrument is to turn the line the other way.
        by_tilt = np.einsum("ni,nij->nj", np.cross(by_line, sights.linearised), attitude.by_tilt)
        by_ends = [np.einsum("ni,nij->nj", by_line, by_step) for by_step in (sights.by_start, sights.by_end)]
        return Effect(reading, by_tilt, by_ends=np.stack(by_ends, axis=1))

    def _gradient(self, line: Floats) -> Floats:
        """Of each reading, by its line in the instrument's axes."""
        x, y, z = line.T
        flat_squared = x**2 + y**2
        with np.errstate(divide="ignore", invalid="ignore"):
            of_direction = np.column_stack([-y, x, np.zeros_like(x)]) / flat_squared[:, None]
            size = np.where(self.face_two, -1.0, 1.0) / (np.sqrt(flat_squared) * (flat_squared + z**2))
            of_zenith = np.column_stack([x * z, y * z, -flat_squared]) * size[:, None]
        return np.asarray(np.where(self.is_zenith[:, None], of_zenith, of_direction))


@dataclass(frozen=True)
class OwnLength(Term):
    """A sight whose length L in plan is the parameter. The value before is the height difference of the marks.

    With the rise h of the line of sight: distance = L, slope = √(L² + h²), zenith = atan2(L, h) + bending·L.
    """

    kind: Integers
    heights: Floats  # target's minus instrument's
    face_two: Mask
    bending: float  # rad/m: (1 - k)/2R with curvature and refraction, else 0

    def apply(self, value: Floats, parameter: Floats, lines: Lines) -> Effect:
        length = parameter
        rise = value + self.heights
        slope = np.hypot(length, rise)
        sense = np.where(self.face_two, -1.0, 1.0)
        zenith = TURN * self.face_two + sense * (np.arctan2(length, rise) + self.bending * length)
        kinds = [self.kind == Kind.SLOPE, self.kind == Kind.ZENITH]
        return Effect(
            np.select(kinds, [slope, zenith], length),
            np.select(kinds, [length / slope, sense * (rise / slope**2 + self.bending)], 1.0),
            np.select(kinds, [rise / slope, -sense * length / slope**2], 0.0),
        )


@dataclass(frozen=True)
class Scaled(Term):
    """value·(1 + parameter)."""

    def apply(self, value: Floats, parameter: Floats, lines: Lines) -> Effect:
        return Effect(value * (1 + parameter), value, 1 + parameter)


@dataclass(frozen=True)
class Turned(Term):
    """A component of a vector whose azimuth reads too much by the parameter θ.

    dx = Δx·cos θ - Δy·sin θ, and dy = Δx·sin θ + Δy·cos θ.
    """

    is_dy: Mask
    sense: float

    def apply(self, value: Floats, parameter: Floats, lines: Lines) -> Effect:
        cos = np.cos(parameter)
        sin = self.sense * np.sin(parameter)
        line = lines.in_plan(self.rows)
        along = np.where(self.is_dy, [sin, cos], [cos, -sin]).T
        turning = self.sense * (line[:, 0] * along[:, 1] - line[:, 1] * along[:, 0])
        return Effect(np.sum(line * along, axis=1), turning, by_line=along)


@dataclass(frozen=True)
class Rotated(Term):
    """A component of the baseline d + ω × d, with the parameter ω along one geocentric axis. It is a few seconds."""

    axis: int
    component: Indices

    def apply(self, value: Floats, parameter: Floats, lines: Lines) -> Effect:
        lever = np.cross(np.eye(3)[self.axis], lines.geocentric(self.rows))[np.arange(len(value)), self.component]
        return Effect(value + lever * parameter, lever)


@dataclass(frozen=True)
class Refracted(Term):
    """A zenith angle falls by k·θ/2, where θ is the angle between the plumb lines. The geometry assumed some k."""

    assumed: float
    face_two: Mask

    def apply(self, value: Floats, parameter: Floats, lines: Lines) -> Effect:
        slope = np.where(self.face_two, 0.5, -0.5) * lines.centre_angles(self.rows)
        return Effect(value + slope * (parameter - self.assumed), slope)


@dataclass(frozen=True)
class Collimated(Term):
    """A direction reads too much by c/sin z in face one, and too little by as much in face two."""

    face_two: Mask
    zenith: Floats  # as read; NaN where the points must give it

    def apply(self, value: Floats, parameter: Floats, lines: Lines) -> Effect:
        sine = np.where(np.isnan(self.zenith), lines.zenith_sines(self.rows), np.sin(self.zenith))
        factor = np.where(self.face_two, -1.0, 1.0) / np.maximum(sine, _STEEPEST)
        return Effect(value + factor * parameter, factor)


@dataclass(frozen=True)
class Cyclic(Term):
    """A distance s reads too much by a·sin(2π·s/U + phase), where U is the meter's unit length.

    The cosine term has a phase of 90°. s is the distance as read, or in a design the computed one.
    """

    unit_length: float
    phase: float
    reading: Floats
    share: Floats  # of the slope distance that the observation holds

    def apply(self, value: Floats, parameter: Floats, lines: Lines) -> Effect:
        slope = np.where(np.isnan(self.reading), value, self.reading) / self.share
        factor = self.share * np.sin(TURN * slope / self.unit_length + self.phase)
        return Effect(value + factor * parameter, factor)


@dataclass(frozen=True)
class Observed(Term):
    """The row is an observation of the parameter itself."""

    def apply(self, value: Floats, parameter: Floats, lines: Lines) -> Effect:
        return Effect(parameter, 1.0)
