"""A raw file's coordinates are guesses: a crew often starts from a station at (1000, 5000, 100).

Beside given coordinates they are set aside, so that no stage can take them for given ones. They then only settle
what the observations leave open in the start values. Where nothing is given, they are the only frame, and stay.
"""

from dataclasses import replace

import numpy as np

from setka.network.kinds import COMPONENT_OF_AXIS, NEEDS_HEIGHT, NEEDS_POSITION, OF_ONE_POINT, Role
from setka.network.tables import Tables
from setka.support.arrays import Mask

_ANOTHER_HEIGHT = 50.0  # m, which is 8 ppm


def with_guesses_set_aside(tables: Tables, mean_height: float | None = None) -> Tables:
    """Guessed heights also go if they lie far from the `mean_height` that the user gave."""
    points = tables.points
    if not points.guessed.any():
        return tables
    contradicted = _has_given_coordinates(tables)
    heights = points.xyz[points.guessed[:, 1], 2]
    if mean_height is not None and len(heights):
        contradicted[1] |= abs(heights.mean() - mean_height) > _ANOTHER_HEIGHT
    aside = points.guessed & contradicted
    guesses = np.where(aside[:, COMPONENT_OF_AXIS], points.xyz, np.nan)
    xyz = np.where(aside[:, COMPONENT_OF_AXIS], np.nan, points.xyz)
    return replace(tables, points=replace(points, xyz=xyz, guessed=points.guessed & ~aside), guesses=guesses)


def with_guesses_restored(tables: Tables) -> Tables:
    """For a network that is to be written, or handed back to the user."""
    if tables.guesses is None:
        return tables
    points = tables.points
    restored = ~np.isnan(tables.guesses[:, 1:]) & ~points.given[:, 1:]
    xyz = np.where(restored[:, COMPONENT_OF_AXIS], tables.guesses, points.xyz)
    return replace(tables, points=replace(points, xyz=xyz, guessed=points.guessed | restored), guesses=None)


def without_idle_guesses(tables: Tables) -> Tables:
    """Guesses that no observation needs would be shown as coordinates, though nothing checks them."""
    points = tables.points
    if not points.guessed.any():
        return tables
    idle = points.guessed & ~tables.observations.needed_components(len(points))
    xyz = np.where(idle[:, COMPONENT_OF_AXIS], np.nan, points.xyz)
    return replace(tables, points=replace(points, xyz=xyz, guessed=points.guessed & ~idle))


def _has_given_coordinates(tables: Tables) -> Mask:
    """Whether any observed point has a given position, and whether any has a given height."""
    points = tables.points
    observations = tables.observations
    in_use = observations.take(np.flatnonzero(observations.role != Role.OFF))
    given = points.given[:, 1:] & ~points.guessed & in_use.needed_components(len(points))
    positions = in_use.kind[OF_ONE_POINT[in_use.kind]]
    return np.array(
        [given[:, 0].any() or NEEDS_POSITION[positions].any(), given[:, 1].any() or NEEDS_HEIGHT[positions].any()]
    )
