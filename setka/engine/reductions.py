"""From the plane model to what an instrument on the round Earth reads.

Observed values are never altered. Each reduction is the difference between a row computed rigorously
and computed in the plane, and it follows the coordinates as they converge.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from setka._arrays import Array
from setka._errors import InputError, counted
from setka.engine.options import Options
from setka.network.angles import wrap_signed
from setka.network.kinds import ANGULAR, IS_CONTROL, IS_VECTOR, LINEAR, Kind
from setka.network.tables import Observations, Tables
from setka.units import arcsec, deg, mm

MEAN_RADIUS = 6_371_000.0
_LARGEST_SCALE_ERROR = 0.05  # no survey grid distorts this much where it is meant to be used
_MARGIN_DEGREES = 2.0


@dataclass(frozen=True)
class _Lines:
    length: Array  # on the reference surface
    radius: Any  # of the normal section
    turn: Array  # geodetic azimuth minus the chord's grid bearing
    convergence: Any


class Reductions:
    def __init__(self, tables: Tables, options: Options) -> None:
        self._tables, self._options = tables, options
        self._crs = _projected_crs(options.crs) if options.crs else None
        self.wanted = self._crs is not None or options.curvature

    def applies(self, rows: Observations) -> Array:
        """Initial data come from a catalogue, and are on the grid already."""
        reducible = ~LINEAR[rows.kind] if self._crs else np.isin(rows.kind, [Kind.SLOPE, Kind.ZENITH])
        return np.asarray(reducible & ~IS_CONTROL[rows.role] & self.wanted)

    def corrections(self, rows: Observations, xyz: Array) -> Array:
        """What to add to each value computed in the plane."""
        corrections = np.zeros(len(rows))
        chosen = np.flatnonzero(self.applies(rows))
        if not len(chosen):
            return corrections
        rows, options = rows.take(chosen), self._options
        line = xyz[rows.end] - xyz[rows.start]
        flat, rise = np.hypot(line[:, 0], line[:, 1]), line[:, 2] + rows.end_height - rows.start_height
        near, far = self._heights(rows, xyz)
        if self._crs:
            lines = self._geodesics(xyz, rows.start, rows.end)
        else:  # a local frame's distances are true at the height of the line
            lines = _Lines(flat / (1 + (near + far) / (2 * MEAN_RADIUS)), MEAN_RADIUS, np.zeros(len(flat)), 0.0)
        turn, angles = lines.turn.copy(), rows.kind == Kind.ANGLE
        if angles.any():
            turn[angles] -= self._geodesics(xyz, rows.start[angles], rows.back[angles]).turn

        centre_angle, outer = lines.length / lines.radius, lines.radius + far
        across, up = outer * np.sin(centre_angle), far - near - 2 * outer * np.sin(centre_angle / 2) ** 2
        zenith = np.arctan2(across, up) - options.refraction * centre_angle / 2 - np.arctan2(flat, rise)
        by_kind = {
            Kind.DISTANCE: lines.length * (1 + (near + far) / (2 * lines.radius)) - flat,
            Kind.SLOPE: np.hypot(across, up) - np.hypot(flat, rise),
            Kind.ZENITH: np.where(rows.value > np.pi, -zenith, zenith),
            Kind.DIRECTION: wrap_signed(turn - lines.convergence),
        }
        corrections[chosen] = np.select([rows.kind == kind for kind in by_kind], list(by_kind.values()), turn)
        return corrections

    def _heights(self, rows: Observations, xyz: Array) -> tuple[Array, Array]:
        """Of instrument and target above the ellipsoid. An end without a height takes the other's."""
        near, far = xyz[rows.start, 2], xyz[rows.end, 2]
        near, far = np.where(np.isnan(near), far, near), np.where(np.isnan(far), near, far)
        usual, geoid = self._options.mean_height or 0.0, self._options.geoid
        return (
            np.nan_to_num(near, nan=usual) + rows.start_height + geoid,
            np.nan_to_num(far, nan=usual) + rows.end_height + geoid,
        )

    def _geographic(self, xyz: Array, points: Array) -> tuple[Array, Array, Any]:
        from pyproj import Proj

        projection = Proj(self._crs)
        longitude, latitude = projection(xyz[points, 1], xyz[points, 0], inverse=True)
        # Factors are asked for with longitudes from the grid's own prime meridian.
        meridian = self._crs.prime_meridian  # type: ignore[union-attr]
        factors = projection.get_factors(
            longitude - meridian.longitude * meridian.unit_conversion_factor / deg, latitude
        )
        if (outside := ~(np.abs(factors.meridional_scale - 1) < _LARGEST_SCALE_ERROR)).any():
            raise InputError(
                f"points {self._tables.names(points[outside], 5)} lie where {self._options.crs} is not to scale; "
                "check the grid's code and zone prefix, and that x is the northing"
            )
        return longitude, latitude, factors

    def _geodesics(self, xyz: Array, start: Array, end: Array) -> _Lines:
        to_mark, end = end < 0, np.where(end < 0, start, end)
        points, local = np.unique(np.concatenate([start, end]), return_inverse=True)
        a, b = np.split(local, 2)
        longitude, latitude, factors = self._geographic(xyz, points)
        ellipsoid = self._crs.get_geod()  # type: ignore[union-attr]
        forward, _, length = ellipsoid.inv(longitude[a], latitude[a], longitude[b], latitude[b])
        azimuth, line = forward * deg, xyz[end] - xyz[start]
        flattening = 1 - ellipsoid.es * np.sin((latitude[a] + latitude[b]) / 2 * deg) ** 2
        meridian, prime = (ellipsoid.a * (1 - ellipsoid.es) / flattening**1.5, ellipsoid.a / np.sqrt(flattening))
        radius = 1 / (np.cos(azimuth) ** 2 / meridian + np.sin(azimuth) ** 2 / prime)
        turn = wrap_signed(azimuth - np.arctan2(line[:, 1], line[:, 0]))
        convergence = factors.meridian_convergence[a] * deg
        return _Lines(length, radius, np.where(to_mark, convergence, turn), convergence)

    def statements(self, rows: Observations, corrections: Array) -> list[str]:
        """One sentence for each reduction applied."""
        if not self.wanted:
            return []
        grid = f"the grid of {self._options.crs} ({self._crs.name})" if self._crs else ""
        air = f"Earth curvature and refraction (k = {self._options.refraction:g})"
        causes = {
            Kind.DISTANCE: ("distance", f"for height and scale to {grid}"),
            Kind.SLOPE: ("slope distance", f"for Earth curvature{f', height and scale to {grid}' if grid else ''}"),
            Kind.DIRECTION: ("direction", "for arc-to-chord"),
            Kind.ANGLE: ("angle", "for arc-to-chord"),
            Kind.AZIMUTH: ("geodetic azimuth", "for meridian convergence and arc-to-chord"),
            Kind.ZENITH: ("zenith angle", f"for {air}"),
        }
        found, applied = [], self.applies(rows)
        for kind, (noun, cause) in causes.items():
            if len(sizes := -corrections[applied & (rows.kind == kind)]):
                unit, name = (arcsec, "″") if ANGULAR[kind] else (mm, " mm")
                span = f"{sizes.min() / unit:+.2f} to {sizes.max() / unit:+.2f}{name}"
                found.append(f"{counted(len(sizes), noun)} reduced {cause}: {span}")
        if grid and (as_given := ~LINEAR[rows.kind] & ~applied | IS_VECTOR[rows.kind]).any():
            found.append(f"{counted(int(as_given.sum()), 'row')} of initial data or vectors taken as grid values")
        return found

    def warnings(self, rows: Observations, xyz: Array) -> list[str]:
        applied = self.applies(rows)
        if not self._crs or not applied.any():
            return []
        found = []
        no_height = np.isnan(xyz[rows.start, 2]) & np.isnan(xyz[rows.end, 2]) & applied & (rows.kind == Kind.DISTANCE)
        if no_height.any() and self._options.mean_height is None:
            found.append(
                f"{counted(int(no_height.sum()), 'distance')} between points without heights taken as measured at "
                "height 0; each 100 m is 16 ppm: give z, or --mean-height"
            )
        points, area = np.unique(rows.start[applied]), self._crs.area_of_use
        longitude, latitude, _ = self._geographic(xyz, points)
        if area:
            width = (area.east - area.west) % 360 or 360
            beyond = (longitude - area.west + _MARGIN_DEGREES) % 360 > width + 2 * _MARGIN_DEGREES
            beyond |= (latitude < area.south - _MARGIN_DEGREES) | (latitude > area.north + _MARGIN_DEGREES)
            if beyond.any():
                found.append(f"points {self._tables.names(points[beyond], 5)} lie outside the area of {self._crs.name}")
        return found


def _projected_crs(name: str) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        crs = CRS.from_user_input(name)
    except CRSError:
        raise InputError(f"'{name}' is not a known coordinate system; write it as EPSG:32633") from None
    crs = crs.to_2d()
    if not crs.is_projected:
        raise InputError(f"{name} ({crs.name}) is not a map grid")
    if {(axis.direction, axis.unit_name) for axis in crs.axis_info} != {("north", "metre"), ("east", "metre")}:
        raise InputError(f"{name} ({crs.name}) does not count northings and eastings in metres; use a grid that does")
    return crs
