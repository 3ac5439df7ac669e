"""Solve single sights: find the horizontal distance and the height difference that their readings imply.

This works in any geometry. Plane trigonometry gives a first position of the target. The target is then moved along its
bearing, and up or down, until the geometry reproduces the readings. Each step multiplies the error by about the angle
between the two plumb lines, so a few steps are enough.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from setka.geometry.protocol import Geometry
from setka.network.kinds import Kind, Surface
from setka.network.observations import Observations
from setka.support.arrays import Floats

_STEPS = 5


class SightReadings(NamedTuple):
    """What is known of each sight, or NaN. Any two of these fix a sight, and the earlier fields are preferred."""

    zenith: Floats  # in face one
    slope: Floats
    distance: Floats  # horizontal, on the ground
    plane_length: Floats  # between the marks' x and y
    rise: Floats  # from mark to mark


class SolvedSights(NamedTuple):
    distance: Floats  # horizontal, on the ground, at the heights that were asked for
    rise: Floats


def solve_sights(
    geometry: Geometry, sights: Observations, xyz: Floats, heights: Floats, readings: SightReadings
) -> SolvedSights:
    """The horizontal distance and the height difference of each sight, or NaN where its readings do not fix them.

    `xyz` holds rough coordinates of every point, which say where on the Earth a sight is and which way it runs.
    `heights` holds the points' heights as the geometry will take them when it computes a horizontal distance, or NaN.

    Args:
        xyz: rough coordinates of every point. They say where on the Earth a sight is, and which way it runs.
        heights: of the points, as the geometry will take them when it computes a level distance; NaN for none.
    """
    first_guess = _in_a_plane(sights, readings, geometry.bending)
    if geometry.is_flat or not len(sights):
        return first_guess
    isolated = _IsolatedSights(geometry, sights, xyz)
    length, rise = first_guess
    has_zenith = ~np.isnan(readings.zenith)
    has_slope = ~np.isnan(readings.slope)
    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(_STEPS):
            points = isolated.points(length, rise)
            zenith, slope, distance = (
                isolated.values(kind, points) for kind in (Kind.ZENITH, Kind.SLOPE, Kind.DISTANCE)
            )
            rise_of_sight = rise + sights.end_height - sights.start_height
            ratios = [
                readings.slope * np.sin(readings.zenith) / (slope * np.sin(zenith)),
                np.sqrt((readings.slope**2 - rise_of_sight**2) / (slope**2 - rise_of_sight**2)),
                readings.distance / distance,
            ]
            ratio = np.select([has_slope & has_zenith, has_slope, ~np.isnan(readings.distance)], ratios, 1.0)
            wanted_up = ratio * slope * np.sin(zenith) / np.tan(readings.zenith)
            rise = np.where(has_zenith, rise + wanted_up - slope * np.cos(zenith), rise)
            length = length * ratio
        points = isolated.points(length, rise)
        marks = np.concatenate([heights[sights.start], heights[sights.end]])
        has_heights = np.tile(~np.isnan(heights[sights.start] + heights[sights.end]), 2)
        points[has_heights, 2] = marks[has_heights]
        distance = isolated.values(Kind.DISTANCE, points)
    # Off the grid's reach there is only the sphere to go by.
    is_sound = np.isfinite(distance + rise)
    return SolvedSights(np.where(is_sound, distance, first_guess.distance), np.where(is_sound, rise, first_guess.rise))


def _in_a_plane(sights: Observations, readings: SightReadings, bending: float) -> SolvedSights:
    """Solve the sights by the usual formulas of trigonometric levelling.

    With the slope distance s, the zenith angle z, and c = (1 - k)/2R for curvature and refraction:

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
    known_distance = np.where(np.isnan(readings.distance), readings.plane_length, readings.distance)
    horizontal = np.where(np.isnan(slope), known_distance, slope * sine)
    rise = np.where(has_zenith, horizontal * np.cos(zenith) / sine + bending * horizontal**2 - heights, readings.rise)
    return SolvedSights(np.where(np.isnan(slope), known_distance, by_slope), rise)


class _IsolatedSights:
    """A network in which each sight has a station and a target of its own. The stations come first."""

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
        """The coordinates, with each target at this horizontal distance and height difference from its station."""
        targets = self._stations + np.column_stack([self._along * length[:, None], rise])
        return np.vstack([self._stations, targets])

    def values(self, kind: Kind, points: Floats) -> Floats:
        """What an observation of this kind would read along each sight."""
        sights = replace(self._sights, kind=np.full_like(self._sights.kind, kind))
        if kind == Kind.DISTANCE:
            on_the_marks = np.zeros(len(sights))
            sights = replace(sights, start_height=on_the_marks, end_height=on_the_marks)
        return self._geometry.values(sights, points)
