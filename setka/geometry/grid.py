"""The geometry of a map grid. Each line is the geodesic between its points.

pyproj solves the geodesics, after C. F. F. Karney, "Algorithms for geodesics". With the geodesic's azimuth α at the
station, and the azimuth γ of the grid's +x there:

    azimuth = α          direction = α - γ          angle = α to the target - α to the backsight
    1/R = cos²α/M + sin²α/ν       Euler's radius, from the radii in the meridian and in the prime vertical

Lengths and zenith angles then follow as in `curved`. These values hold on any grid. The derivatives treat angles on the
grid as true angles, so the sigmas are exact only on a conformal grid. Deflections of the vertical are ignored.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from setka.geometry.curved import Curved, SurfaceLines, heightless_distance_warnings
from setka.geometry.map_projection import MapProjection, map_projection
from setka.geometry.protocol import OnPlane
from setka.network.kinds import IS_BEARING, IS_LENGTH, IS_VECTOR, LINEAR, Kind
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices
from setka.support.errors import InputError
from setka.support.phrases import phrase
from setka.support.wording import counted
from setka.units import deg, ppm

_LARGEST_SCALE_ERROR = 0.05  # no survey grid distorts this much where it is meant to be used
_NEGLIGIBLE_SCALE_ERROR = 2e-3  # a scale error that start values need not know of
_CONFORMAL = 1e-7  # rad; central differences leave a hundredth of this
_MOST_CHECKED = 2000  # points


@dataclass(frozen=True, kw_only=True)
class Grid(Curved):
    """The `Geometry` of a network whose x and y are grid coordinates, and whose measurements are reduced to the
    grid.
    """

    code: str  # the grid, as the user named it
    mean_height: float | None
    geoid: float

    @property
    def crs(self) -> str:
        return self.code

    @property
    def projection(self) -> MapProjection:
        return map_projection(self.code)

    def frame_options(self) -> dict[str, Any]:
        return {"crs": self.code, "geoid": self.geoid} if self.geoid else {"crs": self.code}

    @property
    def usual_height(self) -> float | None:
        return self.mean_height

    @property
    def _geoid(self) -> float:
        return self.geoid

    def _reductions(self) -> dict[Kind, tuple[str, str]]:
        grid = phrase("height and scale to the grid of {name}", name=self.projection.name)
        return {
            Kind.DISTANCE: ("distance", phrase("for {grid}", grid=grid)),
            Kind.SLOPE: (phrase("slope distance"), phrase("for Earth curvature, {grid}", grid=grid)),
            Kind.DIRECTION: ("direction", phrase("for arc-to-chord")),
            Kind.ANGLE: ("angle", phrase("for arc-to-chord")),
            Kind.AZIMUTH: (phrase("geodetic azimuth"), phrase("for meridian convergence and arc-to-chord")),
            Kind.ZENITH: (
                phrase("zenith angle"),
                phrase("for Earth curvature and refraction (k = {refraction:g})", refraction=self.refraction),
            ),
        }

    def _surface_lines(self, observations: Observations, xyz: Floats) -> SurfaceLines:
        ellipsoid = self.projection.ellipsoid
        longitude, latitude = self.projection.geographic(xyz)

        def geodesics(start: Indices, end: Indices) -> tuple[Floats, Floats]:
            azimuth, _, length = ellipsoid.inv(longitude[start], latitude[start], longitude[end], latitude[end])
            return azimuth * deg, length

        stations = np.unique(observations.start[IS_BEARING[observations.kind]])
        convergence_at = np.zeros(len(xyz))
        convergence_at[stations] = self.projection.distortion(xyz[stations]).convergence
        convergence = convergence_at[observations.start]

        azimuth, length = geodesics(observations.start, observations.end)
        # The line to an azimuth mark, which is the point -1, runs along +x.
        bearing = np.where(observations.end < 0, 0.0, azimuth - convergence)
        bearing += convergence * (observations.kind == Kind.AZIMUTH)
        angles = np.flatnonzero(observations.back >= 0)
        if len(angles):
            to_backsight, _ = geodesics(observations.start[angles], observations.back[angles])
            bearing[angles] -= to_backsight - convergence[angles]

        mean_latitude = (latitude[observations.start] + latitude[observations.end]) / 2 * deg
        w_squared = 1 - ellipsoid.es * np.sin(mean_latitude) ** 2
        meridian = ellipsoid.a * (1 - ellipsoid.es) / w_squared**1.5
        prime_vertical = ellipsoid.a / np.sqrt(w_squared)
        radius = 1 / (np.cos(azimuth) ** 2 / meridian + np.sin(azimuth) ** 2 / prime_vertical)
        return SurfaceLines(length, radius, bearing)

    def on_plane(self, observations: Observations, xyz: Floats) -> OnPlane:
        """Enlarge the whole figure by the grid's scale, and refer each azimuth to grid north."""
        placed = ~np.isnan(xyz[:, 0])
        if not placed.any():
            return OnPlane(observations, 1.0)
        middle = np.median(xyz[placed, :2], axis=0)
        scale = float(np.nan_to_num(self.projection.distortion(middle[None]).scale[0], nan=1.0))
        scale = 1.0 if abs(scale - 1) < _NEGLIGIBLE_SCALE_ERROR else scale
        measured = observations.on_the_ground
        lengthened = IS_LENGTH[observations.kind] & (measured | (observations.kind == Kind.SLOPE))
        value = observations.value * np.where(
            lengthened | np.isin(observations.kind, [Kind.DH, Kind.DZ, Kind.Z]), scale, 1.0
        )
        if len(azimuths := np.flatnonzero((observations.kind == Kind.AZIMUTH) & measured)):
            near = np.where(placed[observations.start], observations.start, observations.end)[azimuths]
            positions = np.where(placed[near, None], xyz[near, :2], middle)
            value[azimuths] -= np.nan_to_num(self.projection.distortion(positions).convergence)
        value[IS_BEARING[observations.kind]] *= self.sense
        scaled = replace(
            observations,
            value=value,
            start_height=observations.start_height * scale,
            end_height=observations.end_height * scale,
        )
        return OnPlane(scaled, scale)

    @property
    def _map_signs(self) -> Floats:
        """The signs that make the grid's y run to the right on a map, and its x upwards."""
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
        """Refuse coordinates that lie where the grid is badly distorted, which means a wrong grid or wrong axes.

        If there is control, only that is checked. Approximate coordinates may then be anywhere.
        """
        points = anchor_points(tables)
        if not len(points):
            raise InputError(f"no point has x and y, so nothing says where on {self.projection.name} the network lies")
        xyz = tables.points.xyz[points]
        scale = self.projection.distortion(xyz).scale
        outside = self.projection.outside_area(xyz)
        # The comparisons are negated so that a NaN, from a point off the grid, counts as wrong.
        wrong = ~(np.abs(scale - 1) < _LARGEST_SCALE_ERROR)
        if outside is not None:
            # Some grids, such as Web Mercator, are far from scale even within their area of use.
            wrong &= outside | ~(scale < 100)
        if wrong.any():
            feet = ". Setka takes it that they are in metres, unless told" if self.projection.unit != 1 else ""
            axis = "northing" if self.projection.x_sign > 0 else "southing"
            raise InputError(
                f"points {tables.names(points[wrong], 5)} lie where {self.projection.name} is not to scale; check the "
                f"grid's code and zone prefix, and that x is the {axis}{feet}"
            )

    def statements(self, observations: Observations, xyz: Floats) -> list[str]:
        statements = super().statements(observations, xyz)
        is_grid_value = (~LINEAR[observations.kind] & ~self.reduces(observations)) | IS_VECTOR[observations.kind]
        if count := int(is_grid_value.sum()):
            statements.append(
                phrase(
                    "{observations} of control or vectors taken as grid values",
                    observations=counted(count, "observation"),
                )
            )
        return statements

    def warnings(self, tables: Tables, observations: Observations, xyz: Floats) -> list[str]:
        reduced = self.reduces(observations)
        warnings = []
        no_height = (
            np.isnan(xyz[observations.start, 2])
            & np.isnan(xyz[observations.end, 2])
            & reduced
            & IS_LENGTH[observations.kind]
        )
        if self.mean_height is None:
            warnings += heightless_distance_warnings(int(no_height.sum()))
        points = np.unique(observations.start[reduced])
        if not len(points):
            return warnings
        if (outside := self.projection.outside_area(xyz[points])) is not None and outside.any():
            warnings.append(f"points {tables.names(points[outside], 5)} lie outside the area of {self.projection.name}")
        shear = float(self.projection.distortion(xyz[_sample(points)]).shear.max())
        if shear > _CONFORMAL:
            warnings.append(
                f"{self.projection.name} is not conformal: its scale here depends on the direction by up to "
                f"{shear / ppm:,.1f} ppm. The reductions allow for that, but sigmas and ellipses may be off by as much"
            )
        return warnings


def anchor_points(tables: Tables) -> Indices:
    """A sample of the points that locate a network: its horizontal control, or else all that have x and y."""
    points = tables.points
    placed = ~np.isnan(points.xyz[:, 0])
    control = placed & (points.fixed | tables.observations.given_axes(len(points)))[:, :2].any(axis=1)
    return _sample(np.flatnonzero(control if control.any() else placed))


def _sample(points: Indices) -> Indices:
    return points[:: 1 + len(points) // _MOST_CHECKED]
