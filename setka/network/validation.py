"""Check a network for everything that can be wrong with it before any geometry is computed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from setka.network.angles import TURN
from setka.network.correlation import correlated_blocks
from setka.network.kinds import ANGULAR, FLAT_KIND, IS_COORDINATE, IS_HELD, IS_LENGTH, OF_ONE_POINT, Kind, Role
from setka.network.points import GEOCENTRIC, GEODETIC, GEOID, Points
from setka.network.sigmas import SIGMA_RANGE
from setka.network.tables import Tables
from setka.support.arrays import Floats, Mask
from setka.support.errors import InputError
from setka.support.wording import listing

LARGEST_LENGTH = 1e10  # m; doubles still resolve 2 µm there
MOST_OF_A_KIND = 1000
_FARTHEST_OFF = 1e5  # m, from the ellipsoid
# Below this eigenvalue of a correlation matrix, its inverse has no digit to trust.
_SMALLEST_EIGENVALUE = 1e-13


def validate(tables: Tables) -> None:
    """Raise an `InputError` that lists all the network's faults, if it has any."""
    if messages := problems(tables):
        raise InputError(*messages)


def problems(tables: Tables) -> list[str]:
    """A message for each fault: first those of the points, then those of the observations in their order."""
    of_points = [
        tables.point_problem(point, cause)
        for faulty, cause in _point_faults(tables)
        for point in np.flatnonzero(faulty)[:MOST_OF_A_KIND]
    ]
    of_observations = sorted(
        (int(row), cause)
        for faulty, cause in _observation_faults(tables)
        for row in np.flatnonzero(faulty)[:MOST_OF_A_KIND]
    )
    return (
        of_points
        + [tables.observation_problem(*fault) for fault in of_observations]
        + list(_correlation_faults(tables))
    )


def faulty_observations(tables: Tables) -> Any:
    """Mark the observations that have any fault."""
    return np.any([faulty for faulty, _ in _observation_faults(tables)], axis=0)


def _point_faults(tables: Tables) -> Iterator[tuple[Any, str]]:
    """For each check, a mask of the points that fail it, and the cause."""
    points = tables.points
    missing = np.isnan(points.xyz)
    yield (np.abs(points.xyz) > LARGEST_LENGTH).any(axis=1), f"a coordinate is beyond {LARGEST_LENGTH:g} m"
    yield missing[:, 0] != missing[:, 1], "x and y must be given together"
    given = points.given
    yield points.fixed[:, :2].any(axis=1) & ~given[:, 0] & ~given[:, 1], "its position is fixed, but it has no x and y"
    yield points.fixed[:, 2] & ~given[:, 2], "it is fixed in height, but has no z"
    if points.earth.shape[1]:
        yield from _faults_on_earth(points)


def _faults_on_earth(points: Points) -> Iterator[tuple[Any, str]]:
    latitude, longitude, height = points.earth[:, GEODETIC].T
    geocentric = points.earth[:, GEOCENTRIC]
    yield np.isnan(latitude) != np.isnan(longitude), "latitude and longitude must be given together"
    yield np.abs(latitude) > TURN / 4 + 1e-12, "its latitude is beyond 90°; are latitude and longitude swapped?"
    yield np.abs(longitude) > TURN, "its longitude is beyond 360°"
    yield np.abs(height) > _FARTHEST_OFF, f"its ellipsoidal height is beyond {_FARTHEST_OFF / 1000:g} km"
    yield np.isnan(geocentric).sum(axis=1) % 3 > 0, "ecef_x, ecef_y and ecef_z must be given together"
    yield off_the_earth(geocentric), "its geocentric coordinates are far from the Earth's surface; they are in metres"
    yield np.abs(points.earth[:, GEOID][:, 0]) > 1000, "its geoid height is beyond 1,000 m"
    yield (np.abs(points.earth[:, GEOID][:, 1:]) > 0.01).any(axis=1), "its deflection of the vertical is beyond 2,000″"


def off_the_earth(geocentric: Floats) -> Mask:
    """Mark the geocentric positions (n, 3) that are more than about 100 km from the Earth's surface."""
    radius = np.linalg.norm(np.clip(geocentric, -1e12, 1e12), axis=1)
    return np.asarray(np.abs(radius - 6_368_000) > _FARTHEST_OFF)


def _observation_faults(tables: Tables) -> Iterator[tuple[Any, str]]:
    """For each check, a mask of the observations that fail it, and the cause."""
    observations = tables.observations
    value = observations.value
    sigma = observations.sigma
    yield (
        (observations.start == observations.end) | (observations.start == observations.back),
        "it runs from a point to itself",
    )
    yield (
        (observations.back >= 0) & (observations.back == observations.end),
        "its backsight and foresight are the same point",
    )
    yield sigma == 0, "its sigma is zero; give a positive sigma, or the role 'fixed' to an exact value"
    yield sigma < 0, "its sigma or variance is negative; it must be positive"
    yield sigma == np.inf, "its sigma is not finite"
    absurd = (sigma > 0) & (sigma < SIGMA_RANGE[0]) | (sigma > SIGMA_RANGE[1]) & (sigma < np.inf)
    yield absurd, "its sigma is outside {:g} … {:g} (m or rad)".format(*SIGMA_RANGE)
    yield np.abs(value) > LARGEST_LENGTH, f"its value is not finite, or beyond {LARGEST_LENGTH:g}"
    yield IS_LENGTH[observations.kind] & (value <= 0), "a distance must be positive"
    outside = (value < 0) | (value > TURN)
    yield (observations.kind == Kind.ZENITH) & outside, "a zenith angle lies between 0 and 360° (400 gon)"
    heights = np.abs(observations.start_height) + np.abs(observations.end_height)
    yield ~(heights < LARGEST_LENGTH), "its instrument or target height is not finite"
    yield (observations.length <= 0) | (observations.length > LARGEST_LENGTH), "its levelled length must be positive"
    yield ~(observations.cost >= 0) | np.isinf(observations.cost), "its cost must be zero or positive"
    yield IS_COORDINATE[observations.kind] & np.isnan(value), "a control coordinate needs a value"
    latitudes = ANGULAR[observations.kind] & (FLAT_KIND[observations.kind] == Kind.X)
    yield latitudes & (np.abs(value) > TURN / 4 + 1e-12), "a latitude lies within ±90°"
    held_direction = (observations.kind == Kind.DIRECTION) & IS_HELD[observations.role]
    yield held_direction, "a direction cannot be held, as its circle has no known zero; use an azimuth"
    uncertain = (
        (observations.role == Role.WEIGHTED) | (observations.role == Role.CONSIDER) | OF_ONE_POINT[observations.kind]
    )
    yield uncertain & ~np.isin(observations.role, [Role.FIXED, Role.OFF]) & np.isnan(sigma), "it needs a sigma"


def _correlation_faults(tables: Tables) -> Iterator[str]:
    """A message for each covariance matrix that is not finite or not positive definite."""
    correlations = tables.correlations
    if not np.isfinite(correlations.value).all():
        for row in correlations.first[~np.isfinite(correlations.value)][:MOST_OF_A_KIND]:
            yield tables.observation_problem(row, "its covariance is not finite")
        return
    for rows, matrices in correlated_blocks(correlations):
        smallest = np.linalg.eigvalsh(np.clip(matrices, -2, 2))[:, 0]
        for group in rows[smallest < _SMALLEST_EIGENVALUE][:MOST_OF_A_KIND]:
            others = listing((tables.label(row) for row in group[1:]), 4)
            yield tables.observation_problem(group[0], f"its covariance matrix with {others} is not positive definite")
