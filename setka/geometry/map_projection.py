"""A map projection, through pyproj: from a grid's x and y to latitude and longitude on its own ellipsoid.

x is the grid's northing or southing, and y its easting or westing, with the signs that its users write.
A datum shift that comes with the grid is used only for maps in WGS 84.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from setka.network.angles import wrap_signed
from setka.support.arrays import Floats, Mask
from setka.support.confinement import require_no_path
from setka.support.errors import InputError
from setka.units import deg

_ARM = 100.0  # m; over this arm of a central difference, round-off gives an error of 1e-11 rad
_MARGIN_DEGREES = 2.0  # A job may lie this far outside the grid's area of use without a warning.


class Distortion(NamedTuple):
    """How the grid distorts the ellipsoid at some points."""

    scale: Floats  # metres on the grid for one metre on the ellipsoid
    convergence: Floats  # the geodetic azimuth of +x, in radians
    sense: Floats  # 1 if a clockwise turn leads from +x to +y, else -1
    shear: Floats  # about the largest error of an angle, in radians; 0 on a conformal grid


@dataclass(frozen=True)
class MapProjection:
    """A map grid. Its methods take and return x and y in metres, whatever the grid's own unit and order of axes."""

    label: str  # as the user gave it
    crs_with_shift: Any  # the pyproj.CRS as given, with any datum shift
    crs: Any  # the same without the shift
    to_geographic: Any  # a pyproj.Transformer
    x_first: bool  # whether x comes first in the grid's own order of axes
    x_sign: float  # -1 if x is a southing

    def __reduce__(self) -> tuple[Any, ...]:
        return map_projection, (self.label,)  # PROJ's own objects cannot be pickled

    @property
    def name(self) -> str:
        """The grid's name for messages. A WKT text is too long to show."""
        has_a_name = self.crs.name not in ("unknown", "", self.label)
        if len(self.label) > 160:
            return str(self.crs.name) if has_a_name else "--crs"
        return f"{self.label} ({self.crs.name})" if has_a_name else self.label

    @cached_property
    def unit(self) -> float:
        """The grid's own unit of length, in metres."""
        return float(self.crs.axis_info[0].unit_conversion_factor)

    @cached_property
    def ellipsoid(self) -> Any:
        return self.crs.get_geod()

    def _in_grid_axes(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The coordinates in the grid's own order and unit."""
        return (x / self.unit, y / self.unit) if self.x_first else (y / self.unit, x / self.unit)

    def geographic(self, xy: Floats) -> tuple[Floats, Floats]:
        """The longitude from the grid's prime meridian, and the latitude, in degrees. Both are NaN off the grid."""
        angles = self.to_geographic.transform(*self._in_grid_axes(xy[:, 0], xy[:, 1]))
        by_direction = {
            axis.direction: np.where(np.isfinite(values), values, np.nan) * (axis.unit_conversion_factor / deg)
            for axis, values in zip(self._angle_axes, angles, strict=False)
        }
        return by_direction["east"], by_direction["north"]

    def projected(self, longitude: Floats, latitude: Floats) -> Floats:
        """The inverse of `geographic`."""
        given = {"east": longitude, "north": latitude}
        angles = (given[axis.direction] * (deg / axis.unit_conversion_factor) for axis in self._angle_axes)
        xy = np.column_stack(self.to_geographic.transform(*angles, direction="INVERSE")) * self.unit
        return np.where(np.isfinite(xy), xy, np.nan)[:, :: 1 if self.x_first else -1]

    @cached_property
    def _angle_axes(self) -> list[Any]:
        return list(self.crs.geodetic_crs.axis_info[:2])

    @cached_property
    def prime_meridian(self) -> float:
        """The longitude of the grid's prime meridian, in degrees east of Greenwich."""
        return float(self.crs.prime_meridian.longitude * self.crs.prime_meridian.unit_conversion_factor / deg)

    def distortion(self, xy: Floats) -> Distortion:
        """The distortion at these points, from short geodesics along the grid's two axes."""
        here = self.geographic(xy)
        azimuths = []
        lengths = []
        for arm in np.eye(2) * _ARM:
            azimuth_ahead, _, length_ahead = self.ellipsoid.inv(*here, *self.geographic(xy[:, :2] + arm))
            azimuth_behind, _, length_behind = self.ellipsoid.inv(*here, *self.geographic(xy[:, :2] - arm))
            azimuths.append(azimuth_ahead * deg + wrap_signed((azimuth_behind + 180 - azimuth_ahead) * deg) / 2)
            lengths.append((length_ahead + length_behind) / (2 * _ARM))
        with np.errstate(divide="ignore", invalid="ignore"):
            between_axes = wrap_signed(azimuths[1] - azimuths[0])
            shear = np.hypot(np.log(lengths[0] / lengths[1]), np.cos(between_axes))
            return Distortion((lengths[0] * lengths[1]) ** -0.5, azimuths[0], np.sign(between_axes), shear)

    def outside_area(self, xy: Floats) -> Mask | None:
        """Mark the points outside the grid's area of use. Return None if the grid names no such area."""
        if not (area := self.crs.area_of_use):
            return None
        longitude, latitude = self.geographic(xy)
        longitude = longitude + self.prime_meridian
        width = (area.east - area.west) % 360 or 360
        inside = (longitude - area.west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
        return np.asarray(
            ~(inside & (latitude >= area.south - _MARGIN_DEGREES) & (latitude <= area.north + _MARGIN_DEGREES))
        )

    def wgs84(self, x: Floats, y: Floats) -> Floats:
        """The WGS 84 longitude and latitude in degrees, along a last axis, through the best datum shift that
        PROJ has.
        """
        from pyproj import Transformer

        return np.stack(
            Transformer.from_crs(self.crs_with_shift, "OGC:CRS84").transform(*self._in_grid_axes(x, y)), axis=-1
        )


@lru_cache(maxsize=8)
def map_projection(label: str) -> MapProjection:
    """Look up a grid by its EPSG code, WKT or PROJ string. Anything but a single map grid is an `InputError`."""
    from pyproj import CRS, Transformer
    from pyproj.exceptions import CRSError, ProjError

    require_no_path(label)
    try:
        crs_with_shift = CRS.from_user_input(label)
    except CRSError:
        raise InputError(f"'{label[:160]}' is not a known coordinate system; write it as EPSG:32633") from None
    crs_with_shift = crs_with_shift.sub_crs_list[0] if crs_with_shift.is_compound else crs_with_shift
    crs = (crs_with_shift.source_crs or crs_with_shift) if crs_with_shift.is_bound else crs_with_shift
    crs = (crs.sub_crs_list[0] if crs.is_compound else crs).to_2d()
    description = f"{label[:160]} ({crs.name})"
    if not crs.is_projected:
        raise InputError(f"{description} is not a map grid")
    try:
        to_geographic = Transformer.from_crs(crs, crs.geodetic_crs)
        to_geographic.transform(0.0, 0.0)
    except ProjError:
        cause = "is not one grid that PROJ can compute; if it is a family of zones, name the zone, as in EPSG:32633"
        raise InputError(f"{description} {cause}") from None
    first, second = crs.axis_info
    if first.direction == second.direction:
        # Around a pole both axes run along meridians, and only their names tell them apart.
        return MapProjection(label, crs_with_shift, crs, to_geographic, "north" in first.name.lower(), 1.0)
    x_first = first.direction in ("north", "south")
    x_sign = -1.0 if "south" in (first.direction, second.direction) else 1.0
    return MapProjection(label, crs_with_shift, crs, to_geographic, x_first, x_sign)
