"""An ellipsoid of revolution. A place on it is its unit normal u, which has no trouble at a pole or a meridian.

With the semi-major axis a and the squared eccentricity e², and sin φ = u_Z:

    ν = a/√(1 - e²·sin²φ)          M = ν³·(1 - e²)/a²          the radii across and along the meridian
    foot = ν·(u_X, u_Y, (1 - e²)·u_Z)                           a point at the height h is at foot + h·u
"""

from dataclasses import dataclass

import numpy as np

from setka.support.arrays import Floats

_AT_THE_POLE = 1e-13  # rad; there, north is that of the meridian 0


@dataclass(frozen=True)
class Earth:
    a: float
    e2: float

    def radii(self, normals: Floats) -> Floats:
        """(points, 2): M and ν."""
        across = self.a / np.sqrt(1 - self.e2 * normals[:, 2] ** 2)
        return np.column_stack([across**3 * (1 - self.e2) / self.a**2, across])

    def geocentric(self, normals: Floats, heights: Floats | float) -> Floats:
        across = self.a / np.sqrt(1 - self.e2 * normals[:, 2] ** 2)
        points = normals * (across + heights)[:, None]
        points[:, 2] -= self.e2 * across * normals[:, 2]
        return np.asarray(points)

    def geodetic(self, points: Floats) -> tuple[Floats, Floats]:
        """Normals and heights. Each round gains a factor e² or more; the first guess is exact on the surface."""
        normals = unit(points / np.array([1.0, 1.0, 1 - self.e2]))
        for _ in range(5):
            lifted = points.copy()
            lifted[:, 2] += self.e2 * self.a * normals[:, 2] / np.sqrt(1 - self.e2 * normals[:, 2] ** 2)
            normals = unit(lifted)
        return normals, np.einsum("ij,ij->i", points - self.geocentric(normals, 0.0), normals)


GRS80 = Earth(6_378_137.0, (2 - 1 / 298.257222101) / 298.257222101)


def unit(vectors: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(vectors / np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None])


def normals_at(latitude: Floats, longitude: Floats) -> Floats:
    cos = np.cos(latitude)
    return np.column_stack([cos * np.cos(longitude), cos * np.sin(longitude), np.sin(latitude)])


def cos_latitude(normals: Floats) -> Floats:
    """Never zero."""
    return np.asarray(np.maximum(np.sqrt(normals[:, 0] ** 2 + normals[:, 1] ** 2), _AT_THE_POLE))


def angles_of(normals: Floats) -> tuple[Floats, Floats]:
    """Latitude and longitude."""
    cos = np.hypot(normals[:, 0], normals[:, 1])
    return np.arctan2(normals[:, 2], cos), np.where(cos <= _AT_THE_POLE, 0.0, np.arctan2(normals[:, 1], normals[:, 0]))


def local_frames(normals: Floats) -> Floats:
    """(points, 3, 3), whose rows are north, east and up."""
    cos = cos_latitude(normals)
    along, across = (np.where(cos <= _AT_THE_POLE, 1 - axis, normals[:, axis] / cos) for axis in (0, 1))
    frames = np.empty((len(normals), 3, 3))
    frames[:, 0, 0] = -normals[:, 2] * along
    frames[:, 0, 1] = -normals[:, 2] * across
    frames[:, 0, 2] = cos
    frames[:, 1, 0] = -across
    frames[:, 1, 1] = along
    frames[:, 1, 2] = 0.0
    frames[:, 2] = normals
    return frames


def in_frames(frames: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("nij,nj->ni", frames, vectors))


def out_of_frames(frames: Floats, local: Floats) -> Floats:
    return np.asarray(np.einsum("nij,ni->nj", frames, local))
