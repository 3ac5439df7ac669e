"""A map grid. Each line is the geodesic between its points, which pyproj solves after C. F. F. Karney,
"Algorithms for geodesics".

With the geodesic's azimuth α at the station, and the azimuth γ of the grid's +x there:

    azimuth = α          direction = α - γ          angle = α to the target - α to the backsight
    1/R = cos²α/M + sin²α/N       Euler's radius, from those in the meridian (M) and across it (N)

Lengths and zenith angles then follow as in `curved`. The values hold on any grid. The derivatives take
angles on the grid for true, so sigmas hold on a conformal one. Deflections of the vertical are left out.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from setka.geometry.curved import Curved, Lines, heightless_distances
from setka.geometry.projection import Projection, projection
from setka.geometry.protocol import OnPlane
from setka.network.kinds import IS_BEARING, IS_LENGTH, IS_VECTOR, LINEAR, Kind
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices
from setka.support.errors import InputError
from setka.support.wording import counted
from setka.units import deg, ppm

_LARGEST_SCALE_ERROR = 0.05  # no survey grid distorts this much where it is meant to be used
_TRUE_ENOUGH = 2e-3  # a scale error that start values need not know of
_CONFORMAL = 1e-7  # rad; central differences leave a hundredth of this
_MOST_CHECKED = 2000  # points


@dataclass(frozen=True, kw_only=True)
class Grid(Curved):
    code: str  # of the grid, as the user named it
    mean_height: float | None
    geoid: float

    @property
    def crs(self) -> str:
        return self.code

    @property
    def projection(self) -> Projection:
        return projection(self.code)

    def frame_options(self) -> dict[str, Any]:
        return {"crs": self.code, "geoid": self.geoid} if self.geoid else {"crs": self.code}

    @property
    def usual_height(self) -> float | None:
        return self.mean_height

    @property
    def _geoid(self) -> float:
        return self.geoid

    def _causes(self) -> dict[Kind, tuple[str, str]]:
        grid = f"height and scale to the grid of {self.projection.name}"
        return {
            Kind.DISTANCE: ("distance", f"for {grid}"),
            Kind.SLOPE: ("slope distance", f"for Earth curvature, {grid}"),
            Kind.DIRECTION: ("direction", "for arc-to-chord"),
            Kind.ANGLE: ("angle", "for arc-to-chord"),
            Kind.AZIMUTH: ("geodetic azimuth", "for meridian convergence and arc-to-chord"),
            Kind.ZENITH: ("zenith angle", f"for Earth curvature and refraction (k = {self.refraction:g})"),
        }

    def _lines(self, observations: Observations, xyz: Floats) -> Lines:
        ellipsoid = self.projection.ellipsoid
        longitude, latitude = self.projection.geographic(xyz)

        def geodesics(start: Indices, end: Indices) -> tuple[Floats, Floats]:
            azimuth, _, length = ellipsoid.inv(longitude[start], latitude[start], longitude[end], latitude[end])
            return azimuth * deg, length

        stations = np.unique(observations.start[IS_BEARING[observations.kind]])
        convergence = np.zeros(len(xyz))
        convergence[stations] = self.projection.distortion(xyz[stations]).convergence
        azimuth, length = geodesics(observations.start, observations.end)
        north = convergence[observations.start]
        bearing = np.where(observations.end < 0, 0.0, azimuth - north) + north * (observations.kind == Kind.AZIMUTH)
        if len(angles := np.flatnonzero(observations.back >= 0)):
            bearing[angles] -= geodesics(observations.start[angles], observations.back[angles])[0] - north[angles]
        flattening = (
            1 - ellipsoid.es * np.sin((latitude[observations.start] + latitude[observations.end]) / 2 * deg) ** 2
        )
        meridian = ellipsoid.a * (1 - ellipsoid.es) / flattening**1.5
        across = ellipsoid.a / np.sqrt(flattening)
        return Lines(length, 1 / (np.cos(azimuth) ** 2 / meridian + np.sin(azimuth) ** 2 / across), bearing)

    def on_plane(self, observations: Observations, xyz: Floats) -> OnPlane:
        """The whole figure is enlarged by the grid's scale, and each azimuth is turned to the grid's north."""
        placed = ~np.isnan(xyz[:, 0])
        if not placed.any():
            return OnPlane(observations, 1.0)
        middle = np.median(xyz[placed, :2], axis=0)
        scale = float(np.nan_to_num(self.projection.distortion(middle[None]).scale[0], nan=1.0))
        scale = 1.0 if abs(scale - 1) < _TRUE_ENOUGH else scale
        measured = observations.on_the_ground
        lengthened = IS_LENGTH[observations.kind] & (measured | (observations.kind == Kind.SLOPE))
        value = observations.value * np.where(
            lengthened | np.isin(observations.kind, [Kind.DH, Kind.DZ, Kind.Z]), scale, 1.0
        )
        if len(azimuths := np.flatnonzero((observations.kind == Kind.AZIMUTH) & measured)):
            near = np.where(placed[observations.start], observations.start, observations.end)[azimuths]
            places = np.where(placed[near, None], xyz[near, :2], middle)
            value[azimuths] -= np.nan_to_num(self.projection.distortion(places).convergence)
        value[IS_BEARING[observations.kind]] *= self.sense
        heights: dict[str, Any] = {
            "start_height": observations.start_height * scale,
            "end_height": observations.end_height * scale,
        }
        return OnPlane(replace(observations, value=value, **heights), scale)

    @property
    def _map_signs(self) -> Floats:
        return np.array([self.sense * self.projection.x_sign, self.projection.x_sign])

    def map_places(self, xyz: Floats) -> Floats:
        return np.asarray(xyz[:, 1::-1] * self._map_signs)

    def degrees(self, places: Floats) -> Floats:
        on_grid = places * self._map_signs
        return self.projection.wgs84(on_grid[..., 1], on_grid[..., 0])

    def require_valid(self, tables: Tables, observations: Observations) -> None:
        if self.reduces(observations).any():
            self.require_to_scale(tables)

    def require_to_scale(self, tables: Tables) -> None:
        """Approximate coordinates may be anywhere, if there is control to derive better ones from."""
        points = anchors(tables)
        if not len(points):
            raise InputError(f"no point has x and y, so nothing says where on {self.projection.name} the network lies")
        xyz = tables.points.xyz[points]
        scale = self.projection.distortion(xyz).scale
        outside = self.projection.outside_area(xyz)
        wrong = ~(np.abs(scale - 1) < _LARGEST_SCALE_ERROR) & (True if outside is None else outside | ~(scale < 100))
        if wrong.any():
            feet = ". Setka takes it that they are in metres, unless told" * (self.projection.unit != 1)
            axis = "northing" if self.projection.x_sign > 0 else "southing"
            raise InputError(
                f"points {tables.names(points[wrong], 5)} lie where {self.projection.name} is not to scale; check the "
                f"grid's code and zone prefix, and that x is the {axis}{feet}"
            )

    def statements(self, observations: Observations, xyz: Floats) -> list[str]:
        as_given = int((~LINEAR[observations.kind] & ~self.reduces(observations) | IS_VECTOR[observations.kind]).sum())
        words = [f"{counted(as_given, 'row')} of initial data or vectors taken as grid values"] * bool(as_given)
        return super().statements(observations, xyz) + words

    def warnings(self, tables: Tables, observations: Observations, xyz: Floats) -> list[str]:
        reduced = self.reduces(observations)
        found = []
        no_height = (
            np.isnan(xyz[observations.start, 2])
            & np.isnan(xyz[observations.end, 2])
            & reduced
            & IS_LENGTH[observations.kind]
        )
        if self.mean_height is None:
            found += heightless_distances(int(no_height.sum()))
        points = np.unique(observations.start[reduced])
        if not len(points):
            return found
        if (outside := self.projection.outside_area(xyz[points])) is not None and outside.any():
            found.append(f"points {tables.names(points[outside], 5)} lie outside the area of {self.projection.name}")
        shear = float(self.projection.distortion(xyz[_sample(points)]).shear.max())
        if shear > _CONFORMAL:
            found.append(
                f"{self.projection.name} is not conformal: its scale here depends on the direction by up to "
                f"{shear / ppm:,.1f} ppm. The reductions allow for that, but sigmas and ellipses may be off by as much"
            )
        return found


def anchors(tables: Tables) -> Indices:
    """The points that say where a network lies: its control in plan, or else those that have coordinates."""
    points = tables.points
    placed = ~np.isnan(points.xyz[:, 0])
    control = placed & (points.fixed | tables.observations.given_axes(len(points)))[:, :2].any(axis=1)
    return _sample(np.flatnonzero(control if control.any() else placed))


def _sample(points: Indices) -> Indices:
    return points[:: 1 + len(points) // _MOST_CHECKED]
