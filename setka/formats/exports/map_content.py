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
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(step for step in (1, 2, 5) if step <= value / power * (1 + 1e-9))


@dataclass(frozen=True)
class MapContent:
    result: Result
    places: Floats  # (points, 2): east, north; NaN for a point that has no place
    azimuth: Floats  # of each ellipse, clockwise from the top of the map
    point_state: Indices
    lines: Integers  # (lines, 2): one for each pair of points, whatever was measured on it
    line_state: Indices
    enlargement: float  # of the ellipses

    @classmethod
    def of(cls, result: Result) -> Self | None:
        """None if no point has a place in plan."""
        points = result.points
        tables = adjusted_network(result).tables
        geometry = adjusted_network(result).geometry
        xyz = np.where(np.isnan(working_coordinates(points)), tables.points.xyz, working_coordinates(points))
        places = geometry.map_places(xyz)
        if np.isnan(places).all():
            return None
        status = np.where(np.isin(points.plan_status, ["", "given"]), points.height_status, points.plan_status)
        is_control = np.isin(status, ["fixed", "weighted", "consider"])
        point_state = np.select([is_control, status == "datum", status == "left out"], [1, 2, 3], 0)

        observations = tables.observations
        results = result.observations
        state = np.tile(np.where(results.suspect, SUSPECT, np.where(results.used, USED, LEFT_OUT)), 2)
        start = np.tile(observations.start.astype(np.int64), 2)
        end = np.concatenate([observations.end, observations.back])
        drawn = (end >= 0) & ~np.isnan(places[start, 0] + places[end, 0])
        keys, line = np.unique(
            (np.minimum(start, end) * len(places) + np.maximum(start, end))[drawn], return_inverse=True
        )
        lines = np.stack(np.divmod(keys, len(places)), axis=1)
        line_state = np.zeros(len(keys), int)
        np.maximum.at(line_state, line, state[drawn])

        extent = float(np.nanmax(np.nanmax(places, axis=0) - np.nanmin(places, axis=0))) or 1.0
        sight = float(np.median(np.hypot(*(places[lines[:, 0]] - places[lines[:, 1]]).T))) if len(lines) else extent
        sizes = np.fmax(points.major, points.sigmas[:, 2])
        largest = float(np.quantile(sizes[sizes > 0], 0.95, method="higher")) if (sizes > 0).any() else 0.0
        room = min(max(0.35 * sight, extent * min(0.04, 1 / len(places) ** 0.5), 0.008 * extent), 0.08 * extent)
        enlargement = round_down(room / largest) if largest else 1.0
        return cls(
            result, places, geometry.map_azimuths(xyz, points.azimuth), point_state, lines, line_state, enlargement
        )

    @classmethod
    def required(cls, result: Result, purpose: object) -> Self:
        content = cls.of(result)
        if content is None:
            raise InputError(f"{purpose}: no point has x and y, so there is nothing to draw")
        return content

    @property
    def placed(self) -> Indices:
        return np.flatnonzero(~np.isnan(self.places[:, 0]))

    def outlines(self) -> tuple[Indices, Floats]:
        """The points that have an ellipse, and its outline, enlarged."""
        points = self.result.points
        shown = np.flatnonzero(points.major > 0)
        major, minor = (own[shown] * self.enlargement for own in (points.major, points.minor))
        return shown, ellipse_outlines(self.places[shown], major, minor, self.azimuth[shown])


def ellipse_outlines(centres: Floats, major: Floats, minor: Floats, azimuth: Floats, corners: int = 48) -> Floats:
    """Closed rings on the map: (ellipses, corners + 1, 2)."""
    turn = np.linspace(0, -2 * np.pi, corners + 1)
    turn[-1] = 0.0
    ring = (major[:, None] * np.cos(turn) + 1j * minor[:, None] * np.sin(turn)) * np.exp(1j * azimuth[:, None])
    return np.asarray(centres[:, None, :] + np.stack([ring.imag, ring.real], axis=-1))
