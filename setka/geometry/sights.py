"""The observation equations on the ellipsoid, each in its station's own frame.

A sight is l = (n, e, u): the target minus the instrument, to the north, east and up of the station. With the
deflections ξ and η, an instrument that is levelled sees it as (n - ξ·u, e - η·u, u + ξ·n + η·e). Then

    slope distance = |l|        azimuth = atan2(e, n)        zenith angle = atan2(√(n² + e²), u) - k·θ/2
    distance = s·(1 + (h₁ + h₂)/2R)        s is the geodesic, and R Euler's radius along it
    astronomic azimuth = levelled azimuth + η·tan φ        (Laplace's equation)

A direction counts from a zero that moves with its station (`Chart.zero_azimuths`). The derivatives are by steps
north, east and up, and allow for the turning of the station's frame. They leave out the deflections (10⁻⁵ of
their value), how the sea's sphere follows the latitude (less), and how a row in plan depends on height.
See W. Torge and J. Müller, "Geodesy", on three-dimensional geodesy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.geometry.curved import raised
from setka.geometry.earth import angles_of, cos_latitude, in_frames, out_of_frames
from setka.geometry.places import Places
from setka.geometry.protocol import LinesOfSight
from setka.network.angles import TURN
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.kinds import FLAT_KIND, IS_AZIMUTH, IS_SIGHTED, NEEDS_HEIGHT, Kind
from setka.network.observations import Observations
from setka.support.arrays import Array, Floats, Indices
from setka.units import deg

Gradients = list[tuple[Array, Array]]  # points, and the derivatives (rows, 3) by their steps; -1 is no point
Equation = tuple[Array, Callable[[], Gradients]]
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class _Sight:
    at: Places
    start: Indices
    end: Indices
    near: Floats  # the heights of its ends above the ellipsoid
    far: Floats

    @cached_property
    def line(self) -> Floats:
        at = self.at
        return in_frames(at.frames[self.start], at.raised(self.end, self.far) - at.raised(self.start, self.near))

    @property
    def levelled(self) -> Floats:
        n, e, u = self.line.T
        xi, eta = self.at.deflections[self.start].T
        return np.column_stack([n - xi * u, e - eta * u, u + xi * n + eta * e])

    def gradients(self, by_line: Floats, from_north: bool = False) -> Gradients:
        """From the derivatives by the line. `from_north` adds the turn of the meridian, for rows that count from it."""
        at = self.at
        start = self.start
        line = self.line
        by_end = in_frames(at.frames[self.end], out_of_frames(at.frames[start], by_line))
        by_end[:, :2] *= at.levers(self.end, self.far)
        by_start = -by_line
        by_start[:, :2] *= at.levers(start, self.near)
        by_start[:, :2] += at.tilts[start] * (by_line[:, 2:] * line[:, :2] - by_line[:, :2] * line[:, 2:])
        if from_north:
            by_start[:, 1] += at.meridian_turns(start) * (by_line[:, 1] * line[:, 0] - by_line[:, 0] * line[:, 1])
        return [(start, by_start), (self.end, by_end)]


def _sight(at: Places, observations: Observations, end: Indices) -> _Sight:
    """A line in plan takes a missing height from its other end."""
    near = at.heights[observations.start]
    far = at.heights[end]
    usual = np.where(NEEDS_HEIGHT[observations.kind], np.nan, np.nan_to_num(np.fmax(near, far), nan=at.usual_height))
    near = np.where(np.isnan(near), usual, near)
    far = np.where(np.isnan(far), usual, far)
    above_marks = IS_SIGHTED[observations.kind] | (observations.kind == Kind.DISTANCE)
    return _Sight(
        at,
        observations.start,
        end,
        near + observations.start_height * above_marks,
        far + observations.end_height * above_marks,
    )


def slope(at: Places, observations: Observations) -> Equation:
    sight = _sight(at, observations, observations.end)
    length = np.linalg.norm(sight.line, axis=1)
    return length, lambda: sight.gradients(sight.line / length[:, None])


def zenith(at: Places, observations: Observations, refraction: float) -> Equation:
    sight = _sight(at, observations, observations.end)
    sign = np.where(observations.value > np.pi, -1.0, 1.0)
    north, east, up = sight.levelled.T
    angle = (
        np.arctan2(np.hypot(north, east), up) - refraction * at.centre_angles(observations.start, observations.end) / 2
    )

    def gradients() -> Gradients:
        n, e, u = sight.line.T
        flat = np.hypot(n, e)
        across = (u / (flat**2 + u**2) - refraction / (2 * MEAN_RADIUS)) / flat
        return sight.gradients(np.column_stack([n * across, e * across, -flat / (flat**2 + u**2)]) * sign[:, None])

    return np.where(sign < 0, TURN - angle, angle), gradients


def bearing(at: Places, observations: Observations) -> Equation:
    """Directions, angles and azimuths. The line to an azimuth mark, the point -1, runs along the zero."""
    zero = at.zero_azimuths[observations.start]
    is_azimuth = IS_AZIMUTH[observations.kind]
    value = zero * is_azimuth
    sights = []
    for sign, end in ((1.0, observations.end), (-1.0, observations.back)):
        if len(own := np.flatnonzero(end >= 0)):
            sight = _sight(at, observations.take(own), end[own])
            line = np.where((observations.kind[own] == Kind.AZIMUTH)[:, None], sight.line, sight.levelled)
            value[own] += sign * (np.arctan2(line[:, 1], line[:, 0]) - zero[own])
            sights.append((sign, end, own, sight))
    laplace = (
        at.deflections[observations.start, 1]
        * at.normals[observations.start, 2]
        / cos_latitude(at.normals[observations.start])
    )

    def gradients() -> Gradients:
        by_start = np.zeros((len(observations), 3))
        found = []
        by_start[:, 1] = at.meridian_turns(observations.start) * (is_azimuth & (observations.end >= 0))
        for sign, end, own, sight in sights:
            n, e, _ = sight.line.T
            by_end = np.zeros((len(observations), 3))
            (_, near), (_, by_end[own]) = sight.gradients(
                sign * np.column_stack([-e, n, 0 * n]) / (n**2 + e**2)[:, None]
            )
            by_start[own] += near
            found.append((end, by_end))
        return [(observations.start, by_start), *found]

    return value + laplace * (observations.kind == Kind.ASTRONOMIC_AZIMUTH), gradients


def lines_of_sight(at: Places, observations: Observations, refraction: float) -> LinesOfSight:
    sight = _sight(at, observations, observations.end)
    zero = at.zero_azimuths[observations.start]
    # The instrument's three axes, each to the north, east and up.
    axes = np.zeros((len(observations), 3, 3))
    axes[:, 0, :2] = np.column_stack([np.cos(zero), np.sin(zero)])
    axes[:, 1, :2] = np.column_stack([-np.sin(zero), np.cos(zero)])
    axes[:, 2, 2] = 1.0
    seen = raised(sight.levelled, refraction * at.centre_angles(observations.start, observations.end) / 2)
    gradients = [sight.gradients(axes[:, axis]) for axis in range(3)]
    by_start, by_end = (np.stack([of_axis[side][1] for of_axis in gradients], axis=1) for side in (0, 1))
    return LinesOfSight(in_frames(axes, seen), in_frames(axes, sight.line), by_start, by_end)


def local_vector(at: Places, observations: Observations) -> Equation:
    sight = _sight(at, observations, observations.end)
    axis = observations.kind - Kind.DX
    return sight.levelled[np.arange(len(observations)), axis], lambda: sight.gradients(np.eye(3)[axis], from_north=True)


def chord(at: Places, observations: Observations) -> Equation:
    """Also the arc at sea level: as in DynAdjust, on a sphere whose radius is √(M·ν) plus the geoid's height."""
    sight = _Sight(at, observations.start, observations.end, *np.zeros((2, len(observations))))
    length = np.linalg.norm(sight.line, axis=1)
    near = at.geoid[observations.start]
    far = at.geoid[observations.end]
    radius = (
        sum(np.sqrt(at.earth.radii(at.normals[end]).prod(axis=1)) for end in (observations.start, observations.end)) / 2
    )
    lift = (1 + near / radius) * (1 + far / radius)
    outer = radius + (near + far) / 2
    half = np.arcsin(np.minimum(np.sqrt(length**2 * lift + (far - near) ** 2) / (2 * outer), 1.0))
    at_sea = (observations.kind == Kind.SEA_LEVEL_ARC) & (not at.is_flattened)
    growth = np.where(at_sea, np.sqrt(lift) / np.cos(half), 1.0)
    return np.where(at_sea, 2 * outer * half, length), lambda: sight.gradients(sight.line * (growth / length)[:, None])


def geodesic(at: Places, observations: Observations) -> Equation:
    """Arcs on the ellipsoid, and level distances."""
    if at.is_flattened:
        return chord(at, observations)
    from pyproj import Geod

    ends = (observations.start, observations.end)
    sight = _sight(at, observations, observations.end)
    first, second = (np.degrees(angles_of(at.normals[end])) for end in ends)
    *azimuths, length = Geod(a=at.earth.a, es=at.earth.e2).inv(first[1], first[0], second[1], second[0])
    inwards = [np.column_stack([np.cos(own * deg), np.sin(own * deg)]) for own in azimuths]
    curvature = sum((own**2 * at.curvatures[end]).sum(axis=1) for own, end in zip(inwards, ends, strict=True)) / 2
    growth = np.where(observations.kind == Kind.DISTANCE, 1 + curvature * (sight.near + sight.far) / 2, 1.0)
    return length * growth, lambda: [
        (end, -own * growth[:, None] * at.levers(end, 0 * length)) for own, end in zip(inwards, ends, strict=True)
    ]


def geocentric(at: Places, observations: Observations) -> Equation:
    """Components of baselines, or of positions."""
    signs = (
        [(-1.0, observations.start), (1.0, observations.end)]
        if observations.end[0] >= 0
        else [(1.0, observations.start)]
    )
    axis = FLAT_KIND[observations.kind] - (Kind.DX if len(signs) == 2 else Kind.X)
    cells = [3 * points + axis for _, points in signs]

    def gradients() -> Gradients:
        by_axis = at.frames.transpose(0, 2, 1).reshape(-1, 3)
        return [(points, sign * by_axis.take(own, axis=0)) for (sign, points), own in zip(signs, cells, strict=True)]

    values = [sign * at.marks.ravel().take(own) for (sign, _), own in zip(signs, cells, strict=True)]
    return sum(values[1:], values[0]), gradients


def height(at: Places, observations: Observations) -> Equation:
    """Heights and their differences. A levelled one gets no orthometric correction."""
    z = at.xyz[:, 2]
    up = np.broadcast_to(_UP, (len(observations), 3))
    if observations.end[0] >= 0:
        return z[observations.end] - z[observations.start], lambda: [(observations.start, -up), (observations.end, up)]
    return np.where(observations.kind == Kind.Z, z[observations.start], at.heights[observations.start]), lambda: [
        (observations.start, up)
    ]


def latitude_or_longitude(at: Places, observations: Observations) -> Equation:
    axis = FLAT_KIND[observations.kind] - Kind.X
    every = np.arange(len(observations))
    normals = at.normals[observations.start]
    growth = np.column_stack([np.ones(len(observations)), 1 / cos_latitude(normals)])
    astronomic = (observations.kind >= Kind.ASTRONOMIC_LATITUDE)[:, None]
    value = np.column_stack(angles_of(normals)) + at.deflections[observations.start] * growth * astronomic
    tilts = 1 / MEAN_RADIUS if at.is_flattened else at.tilts[observations.start]
    return value[every, axis], lambda: [(observations.start, np.eye(2)[axis] * growth * tilts)]
