"""The plane on which a network on the ellipsoid keeps its x and y: the user's grid, or else one of its own.

That one is stereographic in the normal u. With north N, east E and up U at the network's middle,

    x = 2M·(u·N)/(1 + u·U)          y = 2ν·(u·E)/(1 + u·U)

It reaches every place but the antipode. No observation is computed on it, so its distortion does no harm.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from setka.geometry.earth import GRS80, Earth, angles_of, local_frames, normals_at, unit
from setka.geometry.projection import projection
from setka.support.arrays import Floats
from setka.units import deg


def earth_of(crs: str | None) -> Earth:
    return Earth(projection(crs).ellipsoid.a, projection(crs).ellipsoid.es) if crs else GRS80


def grid_normals(crs: str, xy: Floats) -> Floats:
    longitude, latitude = (grid := projection(crs)).geographic(xy)
    return normals_at(latitude * deg, (longitude + grid.prime_meridian) * deg)


@dataclass(frozen=True, eq=False)
class Chart:
    crs: str | None
    earth: Earth
    middle: Floats  # (3, 3): north, east and up there

    @classmethod
    def around(cls, normals: Floats, crs: str | None) -> Self:
        """In a network round the globe, the middle is put opposite a gap."""
        tries = unit(
            np.vstack([normals.mean(axis=0) + 1e-6 * normals[0], np.random.default_rng(0).normal(size=(20, 3))])
        )
        best = 0 if (normals @ tries[0]).min() > -0.9 else int((normals @ tries.T).min(axis=0).argmax())
        return cls(crs, earth_of(crs), local_frames(tries[[best]])[0])

    @cached_property
    def _diameters(self) -> Floats:
        return np.asarray(2 * self.earth.radii(self.middle[2:])[0])

    def normals(self, xy: Floats) -> Floats:
        return grid_normals(self.crs, xy) if self.crs else self.from_stereographic(xy)

    def plane(self, normals: Floats) -> Floats:
        """NaN off the grid."""
        if not self.crs:
            return self.stereographic(normals)
        latitude, longitude = angles_of(normals)
        grid = projection(self.crs)
        return grid.projected(longitude / deg - grid.prime_meridian, latitude / deg)

    def stereographic(self, normals: Floats) -> Floats:
        local = normals @ self.middle.T
        return np.asarray(local[:, :2] * self._diameters / (1 + local[:, 2:]))

    def from_stereographic(self, xy: Floats) -> Floats:
        tangent = xy[:, :2] / self._diameters
        square = np.einsum("ij,ij->i", tangent, tangent)[:, None]
        return np.asarray(np.hstack([2 * tangent, 1 - square]) / (1 + square) @ self.middle)

    def zero_azimuths(self, frames: Floats) -> Floats:
        """Of the middle's north, carried to each point along the great circle. Unlike north, it is smooth at a pole."""
        north, _, up = self.middle
        normals = frames[:, 2]
        carried = north - (normals @ north / (1 + normals @ up))[:, None] * (up + normals)
        return np.asarray(np.arctan2(*(np.einsum("ij,ij->i", carried, frames[:, axis]) for axis in (1, 0))))

    def equidistant(self, xy: Floats, back: bool = False) -> Floats:
        """For maps: stereographic x and y with true distances from the middle, or `back`."""
        reach = np.maximum(np.linalg.norm(xy / self._diameters, axis=1, keepdims=True), 1e-9)
        return np.asarray(xy * (np.tan(reach) if back else np.arctan(reach)) / reach)
