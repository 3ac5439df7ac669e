"""The working projection, on which a network on the ellipsoid keeps its x and y.

It is the user's map grid, if there is one. Otherwise it is a stereographic projection of the unit normal u. Let N, E
and U be the unit vectors north, east and up at the middle of the network, and M and ν the radii of curvature there:

    x = 2M·(u·N)/(1 + u·U)          y = 2ν·(u·E)/(1 + u·U)

This reaches every place but the antipode. No observation is computed on it, so its distortion does no harm.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from setka.geometry.earth import GRS80, Earth, angles_of, local_frames, normals_at, unit
from setka.geometry.map_projection import map_projection
from setka.support.arrays import Floats
from setka.units import deg


def earth_of(crs: str | None) -> Earth:
    """The ellipsoid of a map grid, or GRS80 if there is no grid."""
    return Earth(map_projection(crs).ellipsoid.a, map_projection(crs).ellipsoid.es) if crs else GRS80


def grid_normals(crs: str, xy: Floats) -> Floats:
    """The ellipsoid's unit normals at points of a map grid."""
    grid = map_projection(crs)
    longitude, latitude = grid.geographic(xy)
    return normals_at(latitude * deg, (longitude + grid.prime_meridian) * deg)


@dataclass(frozen=True, eq=False)
class WorkingProjection:
    """Converts between the ellipsoid's unit normals (n, 3) and x and y in metres."""

    crs: str | None
    earth: Earth
    middle: Floats  # (3, 3): the unit vectors north, east and up at the middle of the network

    @classmethod
    def around(cls, normals: Floats, crs: str | None) -> Self:
        """The projection for a network with these unit normals. Its middle is their mean.

        If the network spans the globe, a point could then lie near the antipode. The middle is then the one of twenty
        fixed directions whose antipode is farthest from any point.
        """
        mean = normals.mean(axis=0) + 1e-6 * normals[0]  # The second term keeps the mean from being zero.
        candidates = unit(np.vstack([mean, np.random.default_rng(0).normal(size=(20, 3))]))
        mean_will_do = (normals @ candidates[0]).min() > -0.9
        best = 0 if mean_will_do else int((normals @ candidates.T).min(axis=0).argmax())
        return cls(crs, earth_of(crs), local_frames(candidates[[best]])[0])

    @cached_property
    def _diameters(self) -> Floats:
        return np.asarray(2 * self.earth.radii(self.middle[2:])[0])

    def normals(self, xy: Floats) -> Floats:
        """The unit normals at these x and y."""
        return grid_normals(self.crs, xy) if self.crs else self.from_stereographic(xy)

    def project(self, normals: Floats) -> Floats:
        """The x and y of these unit normals. They are NaN where the map grid does not reach."""
        if not self.crs:
            return self.stereographic(normals)
        latitude, longitude = angles_of(normals)
        grid = map_projection(self.crs)
        return grid.projected(longitude / deg - grid.prime_meridian, latitude / deg)

    def stereographic(self, normals: Floats) -> Floats:
        local = normals @ self.middle.T
        return np.asarray(local[:, :2] * self._diameters / (1 + local[:, 2:]))

    def from_stereographic(self, xy: Floats) -> Floats:
        tangent = xy[:, :2] / self._diameters
        square = np.einsum("ij,ij->i", tangent, tangent)[:, None]
        return np.asarray(np.hstack([2 * tangent, 1 - square]) / (1 + square) @ self.middle)

    def zero_azimuths(self, frames: Floats) -> Floats:
        """For each local frame, the azimuth of the line that directions are counted from, in radians.

        That line is the middle's north, carried to the point along the great circle. Unlike north, it is smooth at a
        pole.
        """
        north, _, up = self.middle
        normals = frames[:, 2]
        carried = north - (normals @ north / (1 + normals @ up))[:, None] * (up + normals)
        towards_north = np.einsum("ij,ij->i", carried, frames[:, 0])
        towards_east = np.einsum("ij,ij->i", carried, frames[:, 1])
        return np.asarray(np.arctan2(towards_east, towards_north))

    def equidistant(self, xy: Floats, back: bool = False) -> Floats:
        """Convert stereographic x and y to a map with true distances from the middle, or convert `back`."""
        radius = np.maximum(np.linalg.norm(xy / self._diameters, axis=1, keepdims=True), 1e-9)
        return np.asarray(xy * (np.tan(radius) if back else np.arctan(radius)) / radius)
