"""What every map of a result draws: points, lines and enlarged ellipses."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from setka.adjustment.points import working_coordinates
from setka.adjustment.result import Result, adjusted_network
from setka.support.arrays import Floats, Indices, Integers
from setka.support.errors import InputError

USED, LEFT_OUT, SUSPECT = range(3)
LINE_STATES = ("observed", "left out", "suspect")
POINT_STATES = ("adjusted", "control", "datum", "left out")


def round_down(value: float) -> float:
    """Round down to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(step for step in (1, 2, 5) if step <= value / power * (1 + 1e-9))


@dataclass(frozen=True)
class MapContent:
    """A result as a map. `point_state` and `line_state` are indices into `POINT_STATES` and `LINE_STATES`."""

    result: Result
    places: Floats  # (points, 2): east, north; NaN for a point that has no place
    azimuth: Floats  # of each ellipse, clockwise from the top of the map
    point_state: Indices
    lines: Integers  # (lines, 2): one for each pair of points, whatever was measured on it
    line_state: Indices
    enlargement: float  # of the ellipses
    foot: str = ""  # 'ift' or 'usft' if the map's scale and errors are to be shown in feet

    @classmethod
    def of(cls, result: Result) -> Self | None:
        """The map of a result, or None if no point has a horizontal position."""
        points = result.points
        tables = adjusted_network(result).tables
        geometry = adjusted_network(result).geometry
        adjusted_xyz = working_coordinates(points)
        xyz = np.where(np.isnan(adjusted_xyz), tables.points.xyz, adjusted_xyz)
        places = geometry.map_places(xyz)
        if np.isnan(places).all():
            return None

        status = np.where(np.isin(points.plan_status, ["", "given"]), points.height_status, points.plan_status)
        is_control = np.isin(status, ["fixed", "weighted", "consider"])
        point_state = np.select([is_control, status == "datum", status == "left out"], [1, 2, 3], 0)
        lines, line_state = _lines_of(result, places)
        enlargement = _enlargement(places, lines, np.fmax(points.major, points.sigmas[:, 2]))
        azimuth = geometry.map_azimuths(xyz, points.azimuth)
        return cls(result, places, azimuth, point_state, lines, line_state, enlargement)

    @classmethod
    def required(cls, result: Result, purpose: object) -> Self:
        """The map of a result, or an `InputError` that begins with `purpose`."""
        content = cls.of(result)
        if content is None:
            raise InputError(f"{purpose}: no point has x and y, so there is nothing to draw")
        return content

    @property
    def placed(self) -> Indices:
        """The points that have a place on the map."""
        return np.flatnonzero(~np.isnan(self.places[:, 0]))

    def outlines(self) -> tuple[Indices, Floats]:
        """The points that have an ellipse, and its outline, enlarged."""
        points = self.result.points
        shown = np.flatnonzero(points.major > 0)
        major, minor = (semi_axis[shown] * self.enlargement for semi_axis in (points.major, points.minor))
        return shown, ellipse_outlines(self.places[shown], major, minor, self.azimuth[shown])


def ellipse_outlines(centres: Floats, major: Floats, minor: Floats, azimuth: Floats, corners: int = 48) -> Floats:
    """The outlines of ellipses as closed rings, with the shape (ellipses, corners + 1, 2)."""
    turn = np.linspace(0, -2 * np.pi, corners + 1)
    turn[-1] = 0.0
    # Each corner is the complex number north + i·east, so that a product turns it by the azimuth.
    ring = (major[:, None] * np.cos(turn) + 1j * minor[:, None] * np.sin(turn)) * np.exp(1j * azimuth[:, None])
    return np.asarray(centres[:, None, :] + np.stack([ring.imag, ring.real], axis=-1))


def _lines_of(result: Result, places: Floats) -> tuple[Integers, Indices]:
    """The pairs of points that observations join, and for each pair the worst state of its observations."""
    observations = adjusted_network(result).tables.observations
    results = result.observations
    # An angle has two lines, so every observation is listed twice: to its target, and to its backsight.
    state = np.tile(np.where(results.suspect, SUSPECT, np.where(results.used, USED, LEFT_OUT)), 2)
    start = np.tile(observations.start.astype(np.int64), 2)
    end = np.concatenate([observations.end, observations.back])
    is_drawn = (end >= 0) & ~np.isnan(places[start, 0] + places[end, 0])

    pair_keys = np.minimum(start, end) * len(places) + np.maximum(start, end)
    unique_keys, line = np.unique(pair_keys[is_drawn], return_inverse=True)
    line_state = np.zeros(len(unique_keys), int)
    np.maximum.at(line_state, line, state[is_drawn])
    return np.stack(np.divmod(unique_keys, len(places)), axis=1), line_state


def extent_of(places: Floats) -> float:
    """The longer side of the rectangle around the places, in metres, or 1 if they coincide."""
    return float(np.nanmax(np.nanmax(places, axis=0) - np.nanmin(places, axis=0))) or 1.0


def _enlargement(places: Floats, lines: Integers, sizes: Floats) -> float:
    """A round factor that makes nearly all the ellipses visible, without their covering their neighbours."""
    if not (sizes > 0).any():
        return 1.0
    extent = extent_of(places)
    typical_sight = extent
    if len(lines):
        typical_sight = float(np.median(np.hypot(*(places[lines[:, 0]] - places[lines[:, 1]]).T)))
    large_size = float(np.quantile(sizes[sizes > 0], 0.95, method="higher"))
    spacing = extent * min(0.04, 1 / len(places) ** 0.5)
    drawn_size = min(max(0.35 * typical_sight, spacing, 0.008 * extent), 0.08 * extent)
    return round_down(drawn_size / large_size)
