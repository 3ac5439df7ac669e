"""A plane that stands for a curved surface, with heights above that surface.

A line is s long on the surface, whose radius along it is R, so its plumb lines meet at the angle θ = s/R.
With the instrument at the height h₁ and the target at h₂, the instrument sees the target

    across = (R + h₂)·sin θ          up = h₂ - h₁ - 2·(R + h₂)·sin²(θ/2)

    slope distance = √(across² + up²)
    zenith angle   = atan2(across, up) - k·θ/2       k is the coefficient of refraction
    distance       = s·(1 + (h₁ + h₂)/2R)            level, at the mean height of its ends

Only measurements are reduced: initial data and vectors are values in the plane already. The derivatives
are those of the plane, stretched by each line's scale. They leave out how a level distance grows with
height (0.16 mm/km for each metre), so that a network in plan gets no unknown heights.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from setka.geometry import kernels
from setka.geometry.flat import Flat
from setka.geometry.protocol import Derivatives, LinesOfSight
from setka.network.angles import TURN, wrap_signed
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.kinds import ANGULAR, IS_BEARING, IS_SIGHTED, Kind
from setka.network.observations import Observations
from setka.support.arrays import Array, Floats, Mask, Sparse
from setka.support.wording import counted
from setka.units import arcsec, mm


def bending_for(refraction: float) -> float:
    """What curvature and refraction add to a zenith angle, in rad/m."""
    return (1 - refraction) / (2 * MEAN_RADIUS)


def raised(lines: Floats, angle: Floats) -> Floats:
    """Lines (rows, 3), each turned upwards in its vertical plane by a small angle, as refraction does."""
    flat = np.hypot(lines[:, 0], lines[:, 1])
    angle_per_metre = np.divide(angle, flat, out=np.zeros(len(lines)), where=flat > 0)
    horizontal = lines[:, :2] * (1 - angle_per_metre * lines[:, 2])[:, None]
    return np.column_stack([horizontal, lines[:, 2] + angle * flat])


def _across_and_up(angle: Floats, radius: Floats | float, near: Floats, far: Floats) -> tuple[Floats, Floats]:
    outer = radius + far
    return outer * np.sin(angle), far - near - 2 * outer * np.sin(angle / 2) ** 2


def heightless_distances(count: int) -> list[str]:
    """The warning, if there are any."""
    words = "between points without heights taken as measured at height 0; each 100 m is 16 ppm"
    return [f"{counted(count, 'distance')} {words}: give z, or --mean-height"] if count else []


class Lines(NamedTuple):
    """On the surface."""

    length: Array
    radius: Array | float
    bearing: Array | None = None  # what each bearing among the rows reads; None if the same as in the plane


@dataclass(frozen=True, kw_only=True)
class Curved(Flat, ABC):
    refraction: float

    @abstractmethod
    def _lines(self, rows: Observations, xyz: Array) -> Lines: ...

    @abstractmethod
    def _causes(self) -> dict[Kind, tuple[str, str]]:
        """For each kind that is reduced: its name, and what for."""

    @property
    def _geoid(self) -> float:
        return 0.0

    @property
    def is_flat(self) -> bool:
        return False

    @property
    def bending(self) -> float:
        return bending_for(self.refraction)

    def reduces(self, observations: Observations) -> Mask:
        return np.asarray(np.isin(observations.kind, list(self._causes())) & observations.on_the_ground)

    def values(self, observations: Observations, xyz: Floats) -> Floats:
        computed = super().values(observations, xyz)
        chosen = np.flatnonzero(self.reduces(observations))
        computed[chosen] = self._readings(observations.take(chosen), xyz, computed[chosen])[0]
        return computed

    def linearise(self, observations: Observations, xyz: Floats, wanted: Derivatives) -> tuple[Floats, Sparse]:
        chosen = np.flatnonzero(self.reduces(observations))
        stretch = np.ones(len(observations))
        own = observations.take(chosen)
        readings, stretch[chosen] = self._readings(own, xyz, super().values(own, xyz))
        computed, design = kernels.evaluate(observations, xyz, wanted, stretch, self.sense)
        computed[chosen] = readings
        return computed, design

    def lines_of_sight(self, observations: Observations, xyz: Floats, rigid: Mask | None = None) -> LinesOfSight:
        directions = replace(observations, kind=np.full_like(observations.kind, Kind.DIRECTION))
        lines = self._lines(directions, xyz)
        near, far = self._heights(observations, xyz)
        angle = lines.length / lines.radius
        across, up = _across_and_up(angle, lines.radius, near, far)
        bearing = super().values(directions, xyz) if lines.bearing is None else lines.bearing
        straight = np.column_stack([across * np.cos(bearing), across * np.sin(bearing), up])
        flat = np.hypot(*(xyz[observations.end] - xyz[observations.start])[:, :2].T)
        stretch = np.divide(across, flat, out=np.ones(len(observations)), where=flat > mm)
        return self._straight_lines(observations, xyz, stretch, rigid)._replace(
            seen=raised(straight, self.refraction * angle / 2)
        )

    def centre_angles(self, observations: Observations, xyz: Floats) -> Floats:
        lines = self._lines(observations, xyz)
        return np.asarray(lines.length / lines.radius)

    def _readings(self, observations: Observations, xyz: Floats, in_plane: Floats) -> tuple[Floats, Floats]:
        """The values of rows that are all to be reduced, and each line's metres for a metre in the plane."""
        if not len(observations):
            return in_plane, in_plane
        lines = self._lines(observations, xyz)
        near, far = self._heights(observations, xyz)
        angle = lines.length / lines.radius
        across, up = _across_and_up(angle, lines.radius, near, far)
        level = lines.length * (1 + (near + far) / (2 * lines.radius))
        zenith = np.arctan2(across, up) - self.refraction * angle / 2
        by_kind = {
            Kind.DISTANCE: level,
            Kind.SLOPE: np.hypot(across, up),
            Kind.ZENITH: np.where(observations.value > np.pi, TURN - zenith, zenith),
        }
        bearings = in_plane if lines.bearing is None else lines.bearing
        flat = np.hypot(*(xyz[observations.end] - xyz[observations.start])[:, :2].T)
        stretch = np.divide(
            level, flat, out=np.ones(len(observations)), where=~IS_BEARING[observations.kind] & (flat > mm)
        )
        return np.select([observations.kind == kind for kind in by_kind], list(by_kind.values()), bearings), stretch

    def _heights(self, observations: Observations, xyz: Floats) -> tuple[Floats, Floats]:
        """Of instrument and target above the surface. A level line's end without a height takes the other's."""
        near, far = xyz[observations.start, 2], xyz[observations.end, 2]
        usual = np.where(
            IS_SIGHTED[observations.kind], np.nan, np.nan_to_num(np.fmax(near, far), nan=self.usual_height or 0.0)
        )
        near = np.where(np.isnan(near), usual, near)
        far = np.where(np.isnan(far), usual, far)
        return near + observations.start_height + self._geoid, far + observations.end_height + self._geoid

    def statements(self, observations: Observations, xyz: Floats) -> list[str]:
        reduced = self.reduces(observations)
        found = []
        sizes = super().values(observations, xyz) - self.values(observations, xyz)
        for kind, (noun, cause) in self._causes().items():
            own = sizes[reduced & (observations.kind == kind)]
            own, unit, name = (wrap_signed(own), arcsec, "″") if ANGULAR[kind] else (own, mm, " mm")
            if len(own) and np.abs(own).max() > 1e-9 * unit:
                span = f"{own.min() / unit:+.2f} to {own.max() / unit:+.2f}{name}"
                found.append(f"{counted(len(own), noun)} reduced {cause}: {span}")
        return found


@dataclass(frozen=True, kw_only=True)
class Sphere(Curved):
    """A local frame on a round Earth. Its x and y are true to scale at one height, or else at each line's own."""

    level: float | None

    @property
    def usual_height(self) -> float | None:
        return self.level

    def frame_options(self) -> dict[str, Any]:
        if self.level is None:
            return {"curvature": True}
        return {"curvature": True, "mean_height": self.level}

    def _lines(self, observations: Observations, xyz: Floats) -> Lines:
        flat = np.hypot(*(xyz[observations.end] - xyz[observations.start])[:, :2].T)
        level = np.add(*self._heights(observations, xyz)) / 2 if self.level is None else self.level
        return Lines(flat / (1 + level / MEAN_RADIUS), MEAN_RADIUS)

    def _causes(self) -> dict[Kind, tuple[str, str]]:
        causes = {
            Kind.SLOPE: ("slope distance", "for Earth curvature"),
            Kind.ZENITH: ("zenith angle", f"for Earth curvature and refraction (k = {self.refraction:g})"),
        }
        if self.level is None:
            return causes
        height = f"to the height of {self.level:.0f} m"
        return {
            Kind.DISTANCE: ("distance", height),
            **causes,
            Kind.SLOPE: ("slope distance", f"for Earth curvature, and {height}"),
        }
