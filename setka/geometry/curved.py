"""Reduce measurements to a plane that stands for a curved surface, with heights above that surface.

A line has the length s on the surface, whose radius along it is R. The plumb lines at its ends then meet at the angle
θ = s/R. With the instrument at the height h₁ and the target at h₂, the instrument sees the target at

    across = (R + h₂)·sin θ          up = h₂ - h₁ - 2·(R + h₂)·sin²(θ/2)

and with the coefficient of refraction k it reads

    slope distance      = √(across² + up²)
    zenith angle        = atan2(across, up) - k·θ/2
    horizontal distance = s·(1 + (h₁ + h₂)/2R)          at the mean height of its ends

Only measurements are reduced, because control and vectors are values in the plane already. The derivatives are those
of the plane, times each line's scale. They omit that a horizontal distance grows with height (by 0.16 mm/km for each
metre), so that a horizontal network gets no unknown heights.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from setka.geometry import flat_equations
from setka.geometry.flat import Flat
from setka.geometry.protocol import Derivatives, LinesOfSight
from setka.network.angles import TURN, wrap_signed
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.kinds import ANGULAR, IS_BEARING, IS_SIGHTED, Kind
from setka.network.observations import Observations
from setka.support.arrays import Floats, Mask, Sparse
from setka.support.phrases import phrase
from setka.support.wording import counted
from setka.units import arcsec, mm


def bending_for(refraction: float) -> float:
    """What curvature and refraction add to a zenith angle for each metre of its sight, in rad/m."""
    return (1 - refraction) / (2 * MEAN_RADIUS)


def bent_upwards(lines: Floats, angle: Floats) -> Floats:
    """Turn each line (n, 3) upwards in its vertical plane by a small angle in radians, as refraction does."""
    plane_length = np.hypot(lines[:, 0], lines[:, 1])
    angle_per_metre = np.divide(angle, plane_length, out=np.zeros(len(lines)), where=plane_length > 0)
    horizontal = lines[:, :2] * (1 - angle_per_metre * lines[:, 2])[:, None]
    return np.column_stack([horizontal, lines[:, 2] + angle * plane_length])


def _across_and_up(angle: Floats, radius: Floats | float, instrument: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The horizontal and vertical components of a sight in the instrument's frame, by the formulas above."""
    outer = radius + target
    return outer * np.sin(angle), target - instrument - 2 * outer * np.sin(angle / 2) ** 2


def _plane_lengths(observations: Observations, xyz: Floats) -> Floats:
    """The distances between the marks' x and y."""
    line = xyz[observations.end] - xyz[observations.start]
    return np.asarray(np.hypot(line[:, 0], line[:, 1]))


def heightless_distance_warnings(count: int) -> list[str]:
    """A warning about `count` distances whose ends have no heights, as a list that is empty if there are none."""
    if not count:
        return []
    return [
        f"{counted(count, 'distance')} between points without heights taken as measured at height 0; each 100 m is "
        "16 ppm: give z, or --mean-height"
    ]


class SurfaceLines(NamedTuple):
    """The lines of some observations, projected onto the curved surface."""

    length: Floats  # in metres
    radius: Floats | float  # the surface's radius of curvature along the line
    bearing: Floats | None = None  # what a direction, angle or azimuth reads; None if that is the same as in the plane


@dataclass(frozen=True, kw_only=True)
class Curved(Flat, ABC):
    """The base of `Sphere` and `Grid`. It applies their reductions on top of the flat frame's equations."""

    refraction: float

    @abstractmethod
    def _surface_lines(self, observations: Observations, xyz: Floats) -> SurfaceLines:
        """The observations' lines on the surface."""

    @abstractmethod
    def _reductions(self) -> dict[Kind, tuple[str, str]]:
        """For each kind that is reduced, its name and the purpose of the reduction, as words for the report."""

    @property
    def _geoid(self) -> float:
        """The height of the geoid above the surface, in metres."""
        return 0.0

    @property
    def is_flat(self) -> bool:
        return False

    @property
    def bending(self) -> float:
        return bending_for(self.refraction)

    def reduces(self, observations: Observations) -> Mask:
        return np.asarray(np.isin(observations.kind, list(self._reductions())) & observations.on_the_ground)

    def values(self, observations: Observations, xyz: Floats) -> Floats:
        computed = super().values(observations, xyz)
        chosen = np.flatnonzero(self.reduces(observations))
        computed[chosen] = self._readings(observations.take(chosen), xyz, computed[chosen])[0]
        return computed

    def linearise(self, observations: Observations, xyz: Floats, wanted: Derivatives) -> tuple[Floats, Sparse]:
        chosen = np.flatnonzero(self.reduces(observations))
        line_scale = np.ones(len(observations))
        reduced = observations.take(chosen)
        readings, scale = self._readings(reduced, xyz, super().values(reduced, xyz))
        line_scale[chosen] = scale
        computed, design = flat_equations.evaluate(observations, xyz, wanted, line_scale, self.sense)
        computed[chosen] = readings
        return computed, design

    def lines_of_sight(self, observations: Observations, xyz: Floats, rigid: Mask | None = None) -> LinesOfSight:
        directions = replace(observations, kind=np.full_like(observations.kind, Kind.DIRECTION))
        lines = self._surface_lines(directions, xyz)
        instrument, target = self._heights(observations, xyz)
        angle = lines.length / lines.radius
        across, up = _across_and_up(angle, lines.radius, instrument, target)
        bearing = super().values(directions, xyz) if lines.bearing is None else lines.bearing
        straight = np.column_stack([across * np.cos(bearing), across * np.sin(bearing), up])
        plane_length = _plane_lengths(observations, xyz)
        line_scale = np.divide(across, plane_length, out=np.ones(len(observations)), where=plane_length > mm)
        straight_lines = self._straight_lines(observations, xyz, line_scale, rigid)
        return straight_lines._replace(seen=bent_upwards(straight, self.refraction * angle / 2))

    def centre_angles(self, observations: Observations, xyz: Floats) -> Floats:
        lines = self._surface_lines(observations, xyz)
        return np.asarray(lines.length / lines.radius)

    def _readings(self, observations: Observations, xyz: Floats, in_plane: Floats) -> tuple[Floats, Floats]:
        """What these observations read, given their values `in_plane`, and the scale of each line.

        All of them must be observations that are reduced. The scale is the metres on the ground for one metre in the
        plane.
        """
        if not len(observations):
            return in_plane, in_plane
        lines = self._surface_lines(observations, xyz)
        instrument, target = self._heights(observations, xyz)
        angle = lines.length / lines.radius
        across, up = _across_and_up(angle, lines.radius, instrument, target)
        horizontal = lines.length * (1 + (instrument + target) / (2 * lines.radius))
        zenith = np.arctan2(across, up) - self.refraction * angle / 2
        by_kind = {
            Kind.DISTANCE: horizontal,
            Kind.SLOPE: np.hypot(across, up),
            Kind.ZENITH: np.where(observations.value > np.pi, TURN - zenith, zenith),
        }
        bearings = in_plane if lines.bearing is None else lines.bearing
        plane_length = _plane_lengths(observations, xyz)
        line_scale = np.divide(
            horizontal,
            plane_length,
            out=np.ones(len(observations)),
            where=~IS_BEARING[observations.kind] & (plane_length > mm),
        )
        return np.select([observations.kind == kind for kind in by_kind], list(by_kind.values()), bearings), line_scale

    def _heights(self, observations: Observations, xyz: Floats) -> tuple[Floats, Floats]:
        """The heights of the instrument and the target above the surface, in metres.

        If one end of a horizontal line has no height, it takes that of the other end.
        """
        instrument = xyz[observations.start, 2]
        target = xyz[observations.end, 2]
        substitute = np.where(
            IS_SIGHTED[observations.kind],
            np.nan,
            np.nan_to_num(np.fmax(instrument, target), nan=self.usual_height or 0.0),
        )
        instrument = np.where(np.isnan(instrument), substitute, instrument)
        target = np.where(np.isnan(target), substitute, target)
        return instrument + observations.start_height + self._geoid, target + observations.end_height + self._geoid

    def statements(self, observations: Observations, xyz: Floats) -> list[str]:
        is_reduced = self.reduces(observations)
        all_reductions = super().values(observations, xyz) - self.values(observations, xyz)
        statements = []
        for kind, (noun, purpose) in self._reductions().items():
            reductions = all_reductions[is_reduced & (observations.kind == kind)]
            if ANGULAR[kind]:
                reductions = wrap_signed(reductions)
            unit, symbol = (arcsec, "″") if ANGULAR[kind] else (mm, phrase(" mm"))
            if len(reductions) and np.abs(reductions).max() > 1e-9 * unit:
                span = phrase(
                    "{least:+.2f} to {largest:+.2f}{symbol}",
                    least=reductions.min() / unit,
                    largest=reductions.max() / unit,
                    symbol=symbol,
                )
                statements.append(
                    phrase(
                        "{things} reduced {purpose}: {span}",
                        things=counted(len(reductions), noun),
                        purpose=purpose,
                        span=span,
                    )
                )
        return statements


@dataclass(frozen=True, kw_only=True)
class Sphere(Curved):
    """A local frame on a round Earth. Its x and y are true to scale at the height `level`.

    If `level` is None, each line is true to scale at its own height.
    """

    level: float | None

    @property
    def usual_height(self) -> float | None:
        return self.level

    def frame_options(self) -> dict[str, Any]:
        if self.level is None:
            return {"curvature": True}
        return {"curvature": True, "mean_height": self.level}

    def _surface_lines(self, observations: Observations, xyz: Floats) -> SurfaceLines:
        plane_length = _plane_lengths(observations, xyz)
        level = np.add(*self._heights(observations, xyz)) / 2 if self.level is None else self.level
        return SurfaceLines(plane_length / (1 + level / MEAN_RADIUS), MEAN_RADIUS)

    def _reductions(self) -> dict[Kind, tuple[str, str]]:
        causes = {
            Kind.SLOPE: (phrase("slope distance"), phrase("for Earth curvature")),
            Kind.ZENITH: (
                phrase("zenith angle"),
                phrase("for Earth curvature and refraction (k = {refraction:g})", refraction=self.refraction),
            ),
        }
        if self.level is None:
            return causes
        height = phrase("to the height of {level:.0f} m", level=self.level)
        return {
            Kind.DISTANCE: ("distance", height),
            **causes,
            Kind.SLOPE: (phrase("slope distance"), phrase("for Earth curvature, and {height}", height=height)),
        }
