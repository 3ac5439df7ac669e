"""The observation equations on the ellipsoid, each in its station's local frame.

A sight is l = (n, e, u): the target minus the instrument, to the north, east and up of the station. With the
deflections of the vertical ξ and η, a levelled instrument sees it as (n - ξ·u, e - η·u, u + ξ·n + η·e). Then

    slope distance      = |l|
    azimuth             = atan2(e, n)
    zenith angle        = atan2(√(n² + e²), u) - k·θ/2
    horizontal distance = s·(1 + (h₁ + h₂)/2R)
    astronomic azimuth  = levelled azimuth + η·tan φ        (Laplace's equation)

Here k is the coefficient of refraction, θ the angle between the two normals, s the length of the geodesic, R Euler's
radius along it, and h₁ and h₂ the ellipsoidal heights of the ends. A direction is counted from a zero line that moves
with its station (see `WorkingProjection.zero_azimuths`).

The derivatives are by steps north, east and up, and allow for the turning of the station's frame. They omit three
small effects: the deflections (10⁻⁵ of their value), the change of the sea-level sphere with latitude (less than that),
and the dependence of a horizontal observation on height.

See W. Torge and J. Müller, "Geodesy", on three-dimensional geodesy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.geometry.curved import bent_upwards
from setka.geometry.earth import angles_of, cos_latitude, in_frames, out_of_frames
from setka.geometry.placed_points import PlacedPoints
from setka.geometry.protocol import LinesOfSight
from setka.network.angles import TURN
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.kinds import FLAT_KIND, IS_AZIMUTH, IS_SIGHTED, NEEDS_HEIGHT, Kind
from setka.network.observations import Observations
from setka.support.arrays import Floats, Indices
from setka.units import deg

# Pairs of points, one for each observation or -1, and the derivatives (observations, 3) by those points' steps.
Gradients = list[tuple[Indices, Floats]]
# The computed values, and a function that gives their gradients. Those are computed only if they are asked for.
Equation = tuple[Floats, Callable[[], Gradients]]

_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class _Sights:
    """Straight lines between positions on the normals of two lists of points."""

    placed: PlacedPoints
    start: Indices
    end: Indices
    start_height: Floats  # above the ellipsoid
    end_height: Floats

    @cached_property
    def line(self) -> Floats:
        """Each line as (n, e, u) in its station's frame."""
        instrument = self.placed.at_height(self.start, self.start_height)
        target = self.placed.at_height(self.end, self.end_height)
        return in_frames(self.placed.frames[self.start], target - instrument)

    @property
    def levelled(self) -> Floats:
        """Each line in the frame of its station's plumb line."""
        n, e, u = self.line.T
        xi, eta = self.placed.deflections[self.start].T
        return np.column_stack([n - xi * u, e - eta * u, u + xi * n + eta * e])

    def gradients(self, by_line: Floats, from_north: bool = False) -> Gradients:
        """Convert derivatives by the line's components into derivatives by the steps of its station and its target.

        Set `from_north` for an observation that refers to the meridian, which turns when the station moves east.
        """
        placed = self.placed
        start = self.start
        line = self.line
        by_end = in_frames(placed.frames[self.end], out_of_frames(placed.frames[start], by_line))
        by_end[:, :2] *= placed.step_factors(self.end, self.end_height)
        by_start = -by_line
        by_start[:, :2] *= placed.step_factors(start, self.start_height)
        # A horizontal step of the station also tilts its frame.
        by_start[:, :2] += placed.normal_turns[start] * (by_line[:, 2:] * line[:, :2] - by_line[:, :2] * line[:, 2:])
        if from_north:
            by_start[:, 1] += placed.meridian_turns(start) * (by_line[:, 1] * line[:, 0] - by_line[:, 0] * line[:, 1])
        return [(start, by_start), (self.end, by_end)]


def _sights(placed: PlacedPoints, observations: Observations, end: Indices) -> _Sights:
    """The lines from the observations' stations to the points `end`.

    If one end of a horizontal observation has no height, it takes that of the other end, or else the usual height.
    """
    start_height = placed.heights[observations.start]
    end_height = placed.heights[end]
    either_height = np.nan_to_num(np.fmax(start_height, end_height), nan=placed.usual_height)
    substitute = np.where(NEEDS_HEIGHT[observations.kind], np.nan, either_height)
    start_height = np.where(np.isnan(start_height), substitute, start_height)
    end_height = np.where(np.isnan(end_height), substitute, end_height)
    is_above_marks = IS_SIGHTED[observations.kind] | (observations.kind == Kind.DISTANCE)
    start_height += np.where(is_above_marks, observations.start_height, 0.0)
    end_height += np.where(is_above_marks, observations.end_height, 0.0)
    return _Sights(placed, observations.start, end, start_height, end_height)


def slope(placed: PlacedPoints, observations: Observations) -> Equation:
    """Slope distances."""
    sights = _sights(placed, observations, observations.end)
    length = np.linalg.norm(sights.line, axis=1)
    return length, lambda: sights.gradients(sights.line / length[:, None])


def zenith(placed: PlacedPoints, observations: Observations, refraction: float) -> Equation:
    """Zenith angles, each in the face in which it was read."""
    sights = _sights(placed, observations, observations.end)
    in_face_two = observations.value > np.pi
    north, east, up = sights.levelled.T
    refraction_angle = refraction * placed.centre_angles(observations.start, observations.end) / 2
    angle = np.arctan2(np.hypot(north, east), up) - refraction_angle

    def gradients() -> Gradients:
        n, e, u = sights.line.T
        horizontal = np.hypot(n, e)
        slope_squared = horizontal**2 + u**2
        per_horizontal_metre = (u / slope_squared - refraction / (2 * MEAN_RADIUS)) / horizontal
        by_line = np.column_stack([n * per_horizontal_metre, e * per_horizontal_metre, -horizontal / slope_squared])
        return sights.gradients(np.where(in_face_two[:, None], -by_line, by_line))

    return np.where(in_face_two, TURN - angle, angle), gradients


def bearing(placed: PlacedPoints, observations: Observations) -> Equation:
    """Directions, angles and azimuths. The line to an azimuth mark, which is the point -1, runs along the zero line."""
    station = observations.start
    zero = placed.zero_azimuths[station]
    is_azimuth = IS_AZIMUTH[observations.kind]
    value = zero * is_azimuth
    sides = []
    for sign, end in ((1.0, observations.end), (-1.0, observations.back)):
        rows = np.flatnonzero(end >= 0)
        if len(rows):
            sights = _sights(placed, observations.take(rows), end[rows])
            # A geodetic azimuth refers to the ellipsoid's normal, and everything else to the plumb line.
            line = np.where((observations.kind[rows] == Kind.AZIMUTH)[:, None], sights.line, sights.levelled)
            value[rows] += sign * (np.arctan2(line[:, 1], line[:, 0]) - zero[rows])
            sides.append((sign, end, rows, sights))
    laplace = placed.deflections[station, 1] * placed.normals[station, 2] / cos_latitude(placed.normals[station])

    def gradients() -> Gradients:
        by_station = np.zeros((len(observations), 3))
        by_station[:, 1] = placed.meridian_turns(station) * (is_azimuth & (observations.end >= 0))
        by_targets = []
        for sign, end, rows, sights in sides:
            n, e, _ = sights.line.T
            by_line = sign * np.column_stack([-e, n, np.zeros_like(n)]) / (n**2 + e**2)[:, None]
            (_, by_start), (_, by_end) = sights.gradients(by_line)
            by_station[rows] += by_start
            by_target = np.zeros((len(observations), 3))
            by_target[rows] = by_end
            by_targets.append((end, by_target))
        return [(station, by_station), *by_targets]

    return value + laplace * (observations.kind == Kind.ASTRONOMIC_AZIMUTH), gradients


def lines_of_sight(placed: PlacedPoints, observations: Observations, refraction: float) -> LinesOfSight:
    """The sights in the axes of a levelled instrument, with their derivatives."""
    sights = _sights(placed, observations, observations.end)
    zero = placed.zero_azimuths[observations.start]
    # The rows are the instrument's three axes, resolved to the north, east and up.
    axes = np.zeros((len(observations), 3, 3))
    axes[:, 0, :2] = np.column_stack([np.cos(zero), np.sin(zero)])
    axes[:, 1, :2] = np.column_stack([-np.sin(zero), np.cos(zero)])
    axes[:, 2, 2] = 1.0
    seen = bent_upwards(sights.levelled, refraction * placed.centre_angles(observations.start, observations.end) / 2)
    by_start = np.empty_like(axes)
    by_end = np.empty_like(axes)
    for axis in range(3):
        (_, by_start[:, axis]), (_, by_end[:, axis]) = sights.gradients(axes[:, axis])
    return LinesOfSight(in_frames(axes, seen), in_frames(axes, sights.line), by_start, by_end)


def local_vector(placed: PlacedPoints, observations: Observations) -> Equation:
    """The north and east components of vectors, in the levelled frame of their start points."""
    sights = _sights(placed, observations, observations.end)
    axis = observations.kind - Kind.DX
    value = sights.levelled[np.arange(len(observations)), axis]
    return value, lambda: sights.gradients(np.eye(3)[axis], from_north=True)


def chord(placed: PlacedPoints, observations: Observations) -> Equation:
    """Chords between the feet of two points, and arcs at sea level.

    As in DynAdjust, an arc at sea level lies on a sphere whose radius is √(M·ν) plus the geoid height.
    """
    start, end, _ = observations.ends
    on_the_ellipsoid = np.zeros(len(observations))
    sights = _Sights(placed, start, end, on_the_ellipsoid, on_the_ellipsoid)
    length = np.linalg.norm(sights.line, axis=1)

    start_geoid = placed.geoid[start]
    end_geoid = placed.geoid[end]
    start_radius = np.sqrt(placed.earth.radii(placed.normals[start]).prod(axis=1))
    end_radius = np.sqrt(placed.earth.radii(placed.normals[end]).prod(axis=1))
    radius = (start_radius + end_radius) / 2
    scale_squared = (1 + start_geoid / radius) * (1 + end_geoid / radius)
    sea_chord = np.sqrt(length**2 * scale_squared + (end_geoid - start_geoid) ** 2)
    sea_radius = radius + (start_geoid + end_geoid) / 2
    half_angle = np.arcsin(np.minimum(sea_chord / (2 * sea_radius), 1.0))

    is_arc = (observations.kind == Kind.SEA_LEVEL_ARC) & (not placed.is_flattened)
    value = np.where(is_arc, 2 * sea_radius * half_angle, length)
    by_length = np.where(is_arc, np.sqrt(scale_squared) / np.cos(half_angle), 1.0)
    return value, lambda: sights.gradients(sights.line * (by_length / length)[:, None])


def geodesic(placed: PlacedPoints, observations: Observations) -> Equation:
    """Arcs on the ellipsoid, and horizontal distances, which are such arcs raised to the mean height of their ends."""
    if placed.is_flattened:
        return chord(placed, observations)
    from pyproj import Geod

    start, end, _ = observations.ends
    sights = _sights(placed, observations, end)
    start_latitude, start_longitude = np.degrees(angles_of(placed.normals[start]))
    end_latitude, end_longitude = np.degrees(angles_of(placed.normals[end]))
    ellipsoid = Geod(a=placed.earth.a, es=placed.earth.e2)
    forward, backward, length = ellipsoid.inv(start_longitude, start_latitude, end_longitude, end_latitude)
    # The unit vectors (north, east) along the geodesic, at each end towards the other.
    from_start = np.column_stack([np.cos(forward * deg), np.sin(forward * deg)])
    from_end = np.column_stack([np.cos(backward * deg), np.sin(backward * deg)])
    start_curvature = (from_start**2 * placed.curvatures[start]).sum(axis=1)
    end_curvature = (from_end**2 * placed.curvatures[end]).sum(axis=1)
    curvature = (start_curvature + end_curvature) / 2
    at_height = 1 + curvature * (sights.start_height + sights.end_height) / 2
    scale = np.where(observations.kind == Kind.DISTANCE, at_height, 1.0)

    def gradients() -> Gradients:
        on_the_ellipsoid = np.zeros(len(observations))
        return [
            (points, -along * scale[:, None] * placed.step_factors(points, on_the_ellipsoid))
            for points, along in ((start, from_start), (end, from_end))
        ]

    return length * scale, gradients


def geocentric(placed: PlacedPoints, observations: Observations) -> Equation:
    """Geocentric components. The observations of one call are all of baselines, or all of positions."""
    are_baselines = observations.end[0] >= 0
    axis = FLAT_KIND[observations.kind] - (Kind.DX if are_baselines else Kind.X)
    # These index the flattened arrays of X, Y and Z, which is quicker than a pair of indices.
    at_start = 3 * observations.start + axis
    at_end = 3 * observations.end + axis
    marks = placed.marks.ravel()

    def gradients() -> Gradients:
        by_step = placed.frames.transpose(0, 2, 1).reshape(-1, 3)
        if are_baselines:
            return [
                (observations.start, -by_step.take(at_start, axis=0)),
                (observations.end, by_step.take(at_end, axis=0)),
            ]
        return [(observations.start, by_step.take(at_start, axis=0))]

    value = marks.take(at_end) - marks.take(at_start) if are_baselines else marks.take(at_start)
    return value, gradients


def height(placed: PlacedPoints, observations: Observations) -> Equation:
    """Either heights or height differences. A levelled difference gets no orthometric correction."""
    start, end, _ = observations.ends
    z = placed.xyz[:, 2]
    up = np.broadcast_to(_UP, (len(observations), 3))
    are_differences = end[0] >= 0
    if are_differences:
        return z[end] - z[start], lambda: [(start, -up), (end, up)]
    value = np.where(observations.kind == Kind.Z, z[start], placed.heights[start])
    return value, lambda: [(start, up)]


def latitude_or_longitude(placed: PlacedPoints, observations: Observations) -> Equation:
    """Geodetic or astronomic latitudes and longitudes. The astronomic ones are φ + ξ and λ + η/cos φ."""
    points = observations.start
    axis = FLAT_KIND[observations.kind] - Kind.X
    normals = placed.normals[points]
    per_turn_of_normal = np.column_stack([np.ones(len(observations)), 1 / cos_latitude(normals)])
    is_astronomic = (observations.kind >= Kind.ASTRONOMIC_LATITUDE)[:, None]
    angles = np.column_stack(angles_of(normals)) + placed.deflections[points] * per_turn_of_normal * is_astronomic
    normal_turns = 1 / MEAN_RADIUS if placed.is_flattened else placed.normal_turns[points]
    value = angles[np.arange(len(observations)), axis]
    return value, lambda: [(points, np.eye(2)[axis] * per_turn_of_normal * normal_turns)]
