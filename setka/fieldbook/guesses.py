"""Keep a raw file's coordinates apart from given ones. A crew often starts from a station at (1000, 5000, 100).

If the job has given coordinates, such guesses are set aside, so that no later step can mistake them for given ones.
They then only settle what the observations leave open in the start values. If nothing is given, the guesses are the
only frame, and they stay.
"""

from dataclasses import replace

import numpy as np

from setka.network.kinds import COMPONENT_OF_AXIS, NEEDS_HEIGHT, NEEDS_POSITION, OF_ONE_POINT, VERTICAL, Role
from setka.network.tables import Tables
from setka.support.arrays import Mask

_ANOTHER_HEIGHT = 50.0  # m; so much height changes a reduced length by 8 ppm


def with_guesses_set_aside(tables: Tables, mean_height: float | None = None) -> Tables:
    """Move guessed positions and heights to `Tables.guesses` if the job has given ones.

    Guessed heights are also set aside if they lie far from the `mean_height` that the user gave, in metres.
    """
    points = tables.points
    if not points.guessed.any():
        return tables
    contradicted = _has_given_coordinates(tables)
    heights = points.xyz[points.guessed[:, VERTICAL], 2]
    if mean_height is not None and len(heights):
        contradicted[VERTICAL] |= abs(heights.mean() - mean_height) > _ANOTHER_HEIGHT
    aside = points.guessed & contradicted
    guesses = np.where(aside[:, COMPONENT_OF_AXIS], points.xyz, np.nan)
    xyz = np.where(aside[:, COMPONENT_OF_AXIS], np.nan, points.xyz)
    return replace(tables, points=replace(points, xyz=xyz, guessed=points.guessed & ~aside), guesses=guesses)


def with_guesses_restored(tables: Tables) -> Tables:
    """Put the guesses back among the coordinates, for a network that is to be written or returned to the user."""
    if tables.guesses is None:
        return tables
    points = tables.points
    restored = ~np.isnan(tables.guesses[:, 1:]) & ~points.given[:, 1:]
    xyz = np.where(restored[:, COMPONENT_OF_AXIS], tables.guesses, points.xyz)
    return replace(tables, points=replace(points, xyz=xyz, guessed=points.guessed | restored), guesses=None)


def without_unobserved_guesses(tables: Tables) -> Tables:
    """Drop the guesses that no observation needs.

    The report would show them as coordinates, though nothing checks them.
    """
    points = tables.points
    if not points.guessed.any():
        return tables
    unobserved = points.guessed & ~tables.observations.needed_components(len(points))
    xyz = np.where(unobserved[:, COMPONENT_OF_AXIS], np.nan, points.xyz)
    return replace(tables, points=replace(points, xyz=xyz, guessed=points.guessed & ~unobserved))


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
