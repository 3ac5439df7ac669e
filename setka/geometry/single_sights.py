"""One sight at a time: where its readings put the target, in any geometry.

The target starts where plane trigonometry puts it. It is then moved along its bearing, and up or down, until the
geometry gives the readings. Each step leaves about the angle between the two plumb lines of the error before it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from setka.geometry.protocol import Geometry
from setka.network.kinds import Kind, Surface
from setka.network.observations import Observations
from setka.support.arrays import Array, Floats

_STEPS = 5


class Readings(NamedTuple):
    """What is known of each sight, or NaN. Two of these fix it, and the earlier are preferred."""

    zenith: Array  # in face one
    slope: Array
    distance: Array  # level, on the ground
    plane_length: Array  # between the marks' x and y
    rise: Array  # from mark to mark


class Solved(NamedTuple):
    distance: Array  # level, on the ground, between marks at the heights that were asked for
    rise: Array


def solved(geometry: Geometry, sights: Observations, xyz: Floats, heights: Floats, readings: Readings) -> Solved:
    """The level distance and the height difference of each sight; NaN where its readings do not fix them.

    Args:
        xyz: rough coordinates of every point. They say where on the Earth a sight is, and which way it runs.
        heights: of the points, as the geometry will take them when it computes a level distance; NaN for none.
    """
    flat = _in_a_plane(sights, readings, geometry.bending)
    if geometry.is_flat or not len(sights):
        return flat
    pairs = _Pairs(geometry, sights, xyz)
    length, rise = flat
    has_zenith = ~np.isnan(readings.zenith)
    has_slope = ~np.isnan(readings.slope)
    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(_STEPS):
            points = pairs.points(length, rise)
            zenith, slope, distance = (pairs.values(kind, points) for kind in (Kind.ZENITH, Kind.SLOPE, Kind.DISTANCE))
            above = rise + sights.end_height - sights.start_height
            ratios = [
                readings.slope * np.sin(readings.zenith) / (slope * np.sin(zenith)),
                np.sqrt((readings.slope**2 - above**2) / (slope**2 - above**2)),
                readings.distance / distance,
            ]
            ratio = np.select([has_slope & has_zenith, has_slope, ~np.isnan(readings.distance)], ratios, 1.0)
            wanted_up = ratio * slope * np.sin(zenith) / np.tan(readings.zenith)
            rise = np.where(has_zenith, rise + wanted_up - slope * np.cos(zenith), rise)
            length = length * ratio
        points = pairs.points(length, rise)
        marks = np.concatenate([heights[sights.start], heights[sights.end]])
        has_heights = np.tile(~np.isnan(heights[sights.start] + heights[sights.end]), 2)
        points[has_heights, 2] = marks[has_heights]
        distance = pairs.values(Kind.DISTANCE, points)
    # Off the grid's reach there is only the sphere to go by.
    is_sound = np.isfinite(distance + rise)
    return Solved(np.where(is_sound, distance, flat.distance), np.where(is_sound, rise, flat.rise))


def _in_a_plane(sights: Observations, readings: Readings, bending: float) -> Solved:
    """With the slope distance s, the zenith angle z, and c = (1 - k)/2R for curvature and refraction:

    distance = s·sin(z - c·s·sin z)          rise = distance·cot z + c·distance² + hi - ht
    """
    zenith = readings.zenith
    slope = readings.slope
    heights = sights.end_height - sights.start_height
    sine = np.maximum(np.sin(zenith), 1e-9)
    has_zenith = ~np.isnan(zenith)
    with np.errstate(invalid="ignore"):
        by_rise = np.sqrt(slope**2 - (readings.rise + heights) ** 2)
    by_slope = np.where(has_zenith, slope * np.sin(zenith - bending * slope * sine), by_rise)
    otherwise = np.where(np.isnan(readings.distance), readings.plane_length, readings.distance)
    across = np.where(np.isnan(slope), otherwise, slope * sine)
    rise = np.where(has_zenith, across * np.cos(zenith) / sine + bending * across**2 - heights, readings.rise)
    return Solved(np.where(np.isnan(slope), otherwise, by_slope), rise)


class _Pairs:
    """A station and a target of its own for each sight: first all the stations, then all the targets."""

    def __init__(self, geometry: Geometry, sights: Observations, xyz: Floats) -> None:
        count = len(sights)
        self._geometry = geometry.for_points(np.concatenate([sights.start, sights.end]))
        self._stations = xyz[sights.start]
        line = xyz[sights.end] - xyz[sights.start]
        bearing = np.arctan2(line[:, 1], line[:, 0])
        self._along = np.column_stack([np.cos(bearing), np.sin(bearing)])
        self._sights = Observations.of(
            count,
            start=np.arange(count),
            end=count + np.arange(count),
            start_height=sights.start_height,
            end_height=sights.end_height,
            surface=np.where(sights.on_the_ground, Surface.GROUND, Surface.GRID),
        )

    def points(self, length: Floats, rise: Floats) -> Floats:
        targets = self._stations + np.column_stack([self._along * length[:, None], rise])
        return np.vstack([self._stations, targets])

    def values(self, kind: Kind, points: Floats) -> Floats:
        sights = replace(self._sights, kind=np.full_like(self._sights.kind, kind))
        if kind == Kind.DISTANCE:
            on_the_marks = np.zeros(len(sights))
            sights = replace(sights, start_height=on_the_marks, end_height=on_the_marks)
        return self._geometry.values(sights, points)
