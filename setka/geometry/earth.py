"""The ellipsoid of revolution, and conversions between geodetic and geocentric coordinates.

A position on the ellipsoid is stored as its unit normal u. Unlike latitude and longitude, that has no singularity at
the poles and no jump at a meridian. With the semi-major axis a, the squared eccentricity e², and sin φ = u_Z:

    ν = a/√(1 - e²·sin²φ)                  the radius of curvature in the prime vertical
    M = ν³·(1 - e²)/a²                     the radius of curvature in the meridian
    foot = ν·(u_X, u_Y, (1 - e²)·u_Z)      a point at the height h lies at foot + h·u
"""

from dataclasses import dataclass

import numpy as np

from setka.support.arrays import Floats

_AT_THE_POLE = 1e-13  # rad; this close to a pole, the longitude is taken as 0


@dataclass(frozen=True)
class Earth:
    """An ellipsoid. Its methods take arrays (n, 3) of unit normals or of geocentric positions in metres."""

    a: float  # the semi-major axis, in metres
    e2: float  # the square of the first eccentricity

    def radii(self, normals: Floats) -> Floats:
        """The radii of curvature M and ν at each normal, as an array (n, 2) in metres."""
        prime_vertical = self.a / np.sqrt(1 - self.e2 * normals[:, 2] ** 2)
        meridian = prime_vertical**3 * (1 - self.e2) / self.a**2
        return np.column_stack([meridian, prime_vertical])

    def geocentric(self, normals: Floats, heights: Floats | float) -> Floats:
        """The geocentric X, Y and Z of points at these ellipsoidal heights."""
        prime_vertical = self.a / np.sqrt(1 - self.e2 * normals[:, 2] ** 2)
        points = normals * (prime_vertical + heights)[:, None]
        points[:, 2] -= self.e2 * prime_vertical * normals[:, 2]
        return np.asarray(points)

    def geodetic(self, points: Floats) -> tuple[Floats, Floats]:
        """The unit normals and the ellipsoidal heights of geocentric positions.

        The first guess is exact on the surface. Each iteration multiplies the error by e² or less, so five reach
        round-off.
        """
        normals = unit(points / np.array([1.0, 1.0, 1 - self.e2]))
        for _ in range(5):
            lifted = points.copy()
            lifted[:, 2] += self.e2 * self.a * normals[:, 2] / np.sqrt(1 - self.e2 * normals[:, 2] ** 2)
            normals = unit(lifted)
        return normals, np.einsum("ij,ij->i", points - self.geocentric(normals, 0.0), normals)


GRS80 = Earth(6_378_137.0, (2 - 1 / 298.257222101) / 298.257222101)


def unit(vectors: Floats) -> Floats:
    """Scale each vector to the length 1. A zero vector gives NaN."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(vectors / np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None])


def normals_at(latitude: Floats, longitude: Floats) -> Floats:
    """The unit normals at these latitudes and longitudes, which are in radians."""
    cos = np.cos(latitude)
    return np.column_stack([cos * np.cos(longitude), cos * np.sin(longitude), np.sin(latitude)])


def cos_latitude(normals: Floats) -> Floats:
    """The cosine of each latitude. It stays slightly above zero at the poles, so that callers can divide by it."""
    return np.asarray(np.maximum(np.sqrt(normals[:, 0] ** 2 + normals[:, 1] ** 2), _AT_THE_POLE))


def angles_of(normals: Floats) -> tuple[Floats, Floats]:
    """The latitudes and the longitudes of unit normals, in radians."""
    cos = np.hypot(normals[:, 0], normals[:, 1])
    latitude = np.arctan2(normals[:, 2], cos)
    longitude = np.where(cos <= _AT_THE_POLE, 0.0, np.arctan2(normals[:, 1], normals[:, 0]))
    return latitude, longitude


def local_frames(normals: Floats) -> Floats:
    """For each normal, a matrix whose rows are the geocentric unit vectors north, east and up."""
    cos = cos_latitude(normals)
    at_a_pole = cos <= _AT_THE_POLE
    cos_longitude = np.where(at_a_pole, 1.0, normals[:, 0] / cos)
    sin_longitude = np.where(at_a_pole, 0.0, normals[:, 1] / cos)
    frames = np.empty((len(normals), 3, 3))
    frames[:, 0, 0] = -normals[:, 2] * cos_longitude
    frames[:, 0, 1] = -normals[:, 2] * sin_longitude
    frames[:, 0, 2] = cos
    frames[:, 1, 0] = -sin_longitude
    frames[:, 1, 1] = cos_longitude
    frames[:, 1, 2] = 0.0
    frames[:, 2] = normals
    return frames


def in_frames(frames: Floats, vectors: Floats) -> Floats:
    """Resolve each vector along the rows of its frame, for example into north, east and up."""
    return np.asarray(np.einsum("nij,nj->ni", frames, vectors))


def out_of_frames(frames: Floats, local: Floats) -> Floats:
    """The inverse of `in_frames`."""
    return np.asarray(np.einsum("nij,ni->nj", frames, local))
