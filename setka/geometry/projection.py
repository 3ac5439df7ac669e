"""A map projection, through pyproj: from a grid's x and y to latitude and longitude on its own ellipsoid.

x is the grid's northing or southing, and y its easting or westing, with the signs that its users write.
A datum shift that comes with the grid serves only for maps in WGS 84.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from setka.network.angles import wrap_signed
from setka.support.arrays import Array, Floats, Mask
from setka.support.errors import InputError
from setka.units import deg

_ARM = 100.0  # m; of central differences: round-off gives 1e-11 rad, and the grid's curvature cancels
_MARGIN_DEGREES = 2.0


class Distortion(NamedTuple):
    """Of the grid at some points."""

    scale: Array  # grid metres for a metre on the ellipsoid
    convergence: Array  # the geodetic azimuth of +x
    sense: Array  # 1 if a clockwise turn leads from +x to +y, else -1
    shear: Array  # about the largest error of an angle, in radians; 0 on a conformal grid


@dataclass(frozen=True)
class Projection:
    label: str  # as the user gave it
    whole: Any  # the pyproj.CRS, with any datum shift
    plain: Any  # without
    inverse: Any
    x_first: bool  # in the grid's own order of axes
    x_sign: float  # -1 if x is a southing

    def __reduce__(self) -> tuple[Any, ...]:
        return projection, (self.label,)  # PROJ's own objects cannot be pickled

    @property
    def name(self) -> str:
        """For sentences. A WKT text is too long for one."""
        known = self.plain.name not in ("unknown", "", self.label)
        if len(self.label) > 160:
            return str(self.plain.name) if known else "--crs"
        return f"{self.label} ({self.plain.name})" if known else self.label

    @cached_property
    def unit(self) -> float:
        """In metres. Setka's x and y are in metres on any grid."""
        return float(self.plain.axis_info[0].unit_conversion_factor)

    @cached_property
    def ellipsoid(self) -> Any:
        return self.plain.get_geod()

    def _in_order(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """And in the grid's own unit."""
        return (x / self.unit, y / self.unit) if self.x_first else (y / self.unit, x / self.unit)

    def geographic(self, xy: Floats) -> tuple[Floats, Floats]:
        """Longitude from the grid's prime meridian, and latitude, in degrees; NaN off the grid."""
        angles = self.inverse.transform(*self._in_order(xy[:, 0], xy[:, 1]))
        found = {
            axis.direction: np.where(np.isfinite(values), values, np.nan) * (axis.unit_conversion_factor / deg)
            for axis, values in zip(self._angle_axes, angles, strict=False)
        }
        return found["east"], found["north"]

    def projected(self, longitude: Floats, latitude: Floats) -> Floats:
        """The inverse of `geographic`."""
        given = {"east": longitude, "north": latitude}
        angles = (given[axis.direction] * (deg / axis.unit_conversion_factor) for axis in self._angle_axes)
        xy = np.column_stack(self.inverse.transform(*angles, direction="INVERSE")) * self.unit
        return np.where(np.isfinite(xy), xy, np.nan)[:, :: 1 if self.x_first else -1]

    @cached_property
    def _angle_axes(self) -> list[Any]:
        return list(self.plain.geodetic_crs.axis_info[:2])

    @cached_property
    def prime_meridian(self) -> float:
        """In degrees east of Greenwich."""
        return float(self.plain.prime_meridian.longitude * self.plain.prime_meridian.unit_conversion_factor / deg)

    def distortion(self, xy: Floats) -> Distortion:
        here = self.geographic(xy)
        azimuths = []
        lengths = []
        for arm in np.eye(2) * _ARM:
            (ahead, _, forth), (behind, _, back) = (
                self.ellipsoid.inv(*here, *self.geographic(xy[:, :2] + side * arm)) for side in (1, -1)
            )
            azimuths.append(ahead * deg + wrap_signed((behind + 180 - ahead) * deg) / 2)
            lengths.append((forth + back) / (2 * _ARM))
        with np.errstate(divide="ignore", invalid="ignore"):
            between = wrap_signed(azimuths[1] - azimuths[0])
            shear = np.hypot(np.log(lengths[0] / lengths[1]), np.cos(between))
            return Distortion((lengths[0] * lengths[1]) ** -0.5, azimuths[0], np.sign(between), shear)

    def outside_area(self, xy: Floats) -> Mask | None:
        """None for a grid that names no area of use."""
        if not (area := self.plain.area_of_use):
            return None
        longitude, latitude = self.geographic(xy)
        longitude = longitude + self.prime_meridian
        width = (area.east - area.west) % 360 or 360
        inside = (longitude - area.west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
        return np.asarray(
            ~(inside & (latitude >= area.south - _MARGIN_DEGREES) & (latitude <= area.north + _MARGIN_DEGREES))
        )

    def wgs84(self, x: Floats, y: Floats) -> Floats:
        """Longitude and latitude along a last axis, through the best datum shift that PROJ has."""
        from pyproj import Transformer

        return np.stack(Transformer.from_crs(self.whole, "OGC:CRS84").transform(*self._in_order(x, y)), axis=-1)


@lru_cache(maxsize=8)
def projection(label: str) -> Projection:
    from pyproj import CRS, Transformer
    from pyproj.exceptions import CRSError, ProjError

    try:
        whole = CRS.from_user_input(label)
    except CRSError:
        raise InputError(f"'{label[:160]}' is not a known coordinate system; write it as EPSG:32633") from None
    whole = whole.sub_crs_list[0] if whole.is_compound else whole
    plain = (whole.source_crs or whole) if whole.is_bound else whole
    plain = (plain.sub_crs_list[0] if plain.is_compound else plain).to_2d()
    named = f"{label[:160]} ({plain.name})"
    if not plain.is_projected:
        raise InputError(f"{named} is not a map grid")
    try:
        inverse = Transformer.from_crs(plain, plain.geodetic_crs)
        inverse.transform(0.0, 0.0)
    except ProjError:
        cause = "is not one grid that PROJ can compute; if it is a family of zones, name the zone, as in EPSG:32633"
        raise InputError(f"{named} {cause}") from None
    first, second = plain.axis_info
    if first.direction == second.direction:  # around a pole both run along meridians, and only names tell them apart
        return Projection(label, whole, plain, inverse, "north" in first.name.lower(), 1.0)
    x_first = first.direction in ("north", "south")
    return Projection(
        label, whole, plain, inverse, x_first, -1.0 if "south" in (first.direction, second.direction) else 1.0
    )
