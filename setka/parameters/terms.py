"""The terms by which parameters enter the observation equations.

The geometry computes an observation from the coordinates. Each term then changes that value, and adds the derivative
by its own parameter. Terms are applied in the order of `table.PARAMETERS`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from setka.geometry.protocol import LinesOfSight
from setka.network.angles import TURN
from setka.network.kinds import Kind
from setka.parameters.attitude import attitudes
from setka.support.arrays import Floats, Indices, Integers, Mask

_STEEPEST = 1e-3  # the sine of a zenith angle; nearer to the vertical a direction means nothing


class CurrentLines(Protocol):
    """What a term may ask about the lines of its observations, at the current coordinates."""

    def horizontal(self, rows: Indices) -> Floats:
        """The differences (rows, 2) of x and y, from the start to the end."""

    def geocentric(self, rows: Indices) -> Floats:
        """The geocentric vectors (rows, 3) from the start to the end. They exist only on the ellipsoid."""

    def centre_angles(self, rows: Indices) -> Floats:
        """The angle between the plumb lines at the two ends of each line."""

    def of_sight(self, rows: Indices) -> LinesOfSight:
        """The vectors from instrument to target, with their derivatives."""

    def zenith_sines(self, rows: Indices) -> Floats:
        """The sine of each line's zenith angle; 1 where an end has no position or no height."""


class Effect(NamedTuple):
    """The values of a term's observations after the term has been applied, and their derivatives."""

    value: Floats
    by_parameter: Floats | float
    by_value: Floats | None = None  # by the value before the term; None where that is 1
    by_line: Floats | None = None  # (rows, 2): by the end point's x and y, in place of the geometry's
    by_ends: Floats | None = None  # (rows, 2, 3): by the steps of the station and of the target, likewise


@dataclass(frozen=True)
class Term(ABC):
    """How the parameters of one kind change some observations. Observations with the same key share a parameter.

    If a term has several parameters in each observation, `key` has a column for each of them.
    """

    name: str  # of the parameter's kind
    rows: Indices
    key: Indices

    @property
    def width(self) -> int:
        """The number of this term's parameters in each observation."""
        return int(self.key.shape[1]) if self.key.ndim > 1 else 1

    @abstractmethod
    def apply(self, value: Floats, parameter: Floats, lines: CurrentLines) -> Effect:
        """Apply the term. `value` and `parameter` have one entry for each of the term's observations."""


@dataclass(frozen=True)
class Added(Term):
    """The new value is value + sign·parameter + offset."""

    sign: Floats | float
    offset: Floats | float = 0.0

    def apply(self, value: Floats, parameter: Floats, lines: CurrentLines) -> Effect:
        value = value + self.sign * parameter
        return Effect(value + self.offset if np.any(self.offset) else value, self.sign)


@dataclass(frozen=True)
class Tilted(Term):
    """A direction or a zenith angle in the axes of a tilted instrument; see `attitude`. It replaces the value."""

    is_zenith: Mask
    face_two: Mask
    inverted: Mask

    def apply(self, value: Floats, parameter: Floats, lines: CurrentLines) -> Effect:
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
        """The derivatives of each reading by its line, which is given in the instrument's axes."""
        x, y, z = line.T
        horizontal_squared = x**2 + y**2
        with np.errstate(divide="ignore", invalid="ignore"):
            of_direction = np.column_stack([-y, x, np.zeros_like(x)]) / horizontal_squared[:, None]
            size = np.where(self.face_two, -1.0, 1.0) / (np.sqrt(horizontal_squared) * (horizontal_squared + z**2))
            of_zenith = np.column_stack([x * z, y * z, -horizontal_squared]) * size[:, None]
        return np.asarray(np.where(self.is_zenith[:, None], of_zenith, of_direction))


@dataclass(frozen=True)
class UnknownLength(Term):
    """A sight to a height-only point. Its horizontal length L is the parameter.

    The value before the term is the height difference of the marks. With the rise h of the line of sight:

        distance = L          slope distance = √(L² + h²)          zenith angle = atan2(L, h) + bending·L
    """

    kind: Integers
    heights: Floats  # the target height minus the instrument height
    face_two: Mask
    bending: float  # rad/m: (1 - k)/2R with curvature and refraction, else 0

    def apply(self, value: Floats, parameter: Floats, lines: CurrentLines) -> Effect:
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
    """The new value is value·(1 + parameter)."""

    def apply(self, value: Floats, parameter: Floats, lines: CurrentLines) -> Effect:
        return Effect(value * (1 + parameter), value, 1 + parameter)


@dataclass(frozen=True)
class Turned(Term):
    """A component of a vector whose azimuth reads too high by the parameter θ:

    dx = Δx·cos θ - Δy·sin θ          dy = Δx·sin θ + Δy·cos θ
    """

    is_dy: Mask
    sense: float

    def apply(self, value: Floats, parameter: Floats, lines: CurrentLines) -> Effect:
        cos = np.cos(parameter)
        sin = self.sense * np.sin(parameter)
        line = lines.horizontal(self.rows)
        by_line = np.where(self.is_dy, [sin, cos], [cos, -sin]).T
        by_rotation = self.sense * (line[:, 0] * by_line[:, 1] - line[:, 1] * by_line[:, 0])
        return Effect(np.sum(line * by_line, axis=1), by_rotation, by_line=by_line)


@dataclass(frozen=True)
class Rotated(Term):
    """A component of the baseline d + ω × d.

    The parameter ω is a rotation of a few seconds about one geocentric axis.
    """

    axis: int
    component: Indices

    def apply(self, value: Floats, parameter: Floats, lines: CurrentLines) -> Effect:
        by_rotation = np.cross(np.eye(3)[self.axis], lines.geocentric(self.rows))[np.arange(len(value)), self.component]
        return Effect(value + by_rotation * parameter, by_rotation)


@dataclass(frozen=True)
class Refracted(Term):
    """A zenith angle falls by k·θ/2, where θ is the angle between the plumb lines. The parameter is k.

    The geometry has already applied the coefficient `assumed`, so only the difference is added here.
    """

    assumed: float
    face_two: Mask

    def apply(self, value: Floats, parameter: Floats, lines: CurrentLines) -> Effect:
        by_coefficient = np.where(self.face_two, 0.5, -0.5) * lines.centre_angles(self.rows)
        return Effect(value + by_coefficient * (parameter - self.assumed), by_coefficient)


@dataclass(frozen=True)
class Collimated(Term):
    """A direction reads too high by c/sin z in face one, and too low by as much in face two. The parameter is c."""

    face_two: Mask
    zenith: Floats  # as read; NaN where the points must give it

    def apply(self, value: Floats, parameter: Floats, lines: CurrentLines) -> Effect:
        sine = np.where(np.isnan(self.zenith), lines.zenith_sines(self.rows), np.sin(self.zenith))
        factor = np.where(self.face_two, -1.0, 1.0) / np.maximum(sine, _STEEPEST)
        return Effect(value + factor * parameter, factor)


@dataclass(frozen=True)
class Cyclic(Term):
    """A distance s reads too long by a·sin(2π·s/U + phase), where U is the meter's unit length. The parameter is a.

    The cosine term has a phase of 90°. s is the distance as it was read or, in a design, as it is computed.
    """

    unit_length: float
    phase: float
    reading: Floats
    share: Floats  # the observation divided by the slope distance that it came from

    def apply(self, value: Floats, parameter: Floats, lines: CurrentLines) -> Effect:
        slope = np.where(np.isnan(self.reading), value, self.reading) / self.share
        factor = self.share * np.sin(TURN * slope / self.unit_length + self.phase)
        return Effect(value + factor * parameter, factor)


@dataclass(frozen=True)
class Observed(Term):
    """The observation is of the parameter itself. That is how a prior enters."""

    def apply(self, value: Floats, parameter: Floats, lines: CurrentLines) -> Effect:
        return Effect(parameter, 1.0)
