"""Candidate observations between all points within sight of each other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from setka.engine.georeferencing.positions import on_the_working_projection
from setka.fieldbook.guesses import with_guesses_set_aside
from setka.network.builder import Builder
from setka.network.kinds import Kind
from setka.network.network import Network, network_from, tables_of
from setka.network.observations import Observations
from setka.options.adjusting import Options
from setka.planning.layouts import require_positive
from setka.support.errors import InputError, require_one_of

CANDIDATE_KINDS = ("distance", "direction", "azimuth", "dh", "slope", "zenith")
_MOST_LINES = 200_000


def with_candidates(
    network: Network, sight_range: float, kinds: Sequence[str] = ("distance", "direction"), *, cost: float = 1.0
) -> Network:
    """Add an observation of each kind on every line within reach that lacks one. Obstacles are not known.

    Lines are observed from either end, as each end may or may not become a station; levelling runs one way.

    Args:
        network: with coordinates.
        sight_range: the longest line, in metres.
        kinds: the kinds of the new observations.
        cost: the cost of each new observation.

    Returns:
        A new network. The new observations have no sigmas, so `optimize` needs an `Instrument`.

    >>> import setka
    >>> network = setka.Network()
    >>> network.add_points(["A", "B", "C"], x=0.0, y=[0.0, 100.0, 900.0])
    >>> setka.with_candidates(network, 500.0, ["distance"])
    <Network: 3 points, 2 observations>
    """
    from scipy.spatial import KDTree

    require_positive(sight_range=sight_range)
    require_positive(True, cost=cost)
    tables = tables_of(network)
    xyz = with_guesses_set_aside(tables).points.xyz
    if (tables.points.given & np.isnan(tables.points.xyz))[:, 0].any():
        if not np.isnan(xyz[:, 0]).all():
            raise InputError("candidates need all points as x and y, or all on the ellipsoid")
        xyz = on_the_working_projection(tables, Options()).points.xyz
    placed = np.flatnonzero(~np.isnan(xyz[:, 0]))
    listed = tables.observations
    tree = KDTree(xyz[placed, :2])
    lines = (tree.count_neighbors(tree, sight_range) - len(placed)) // 2
    if not 0 < lines <= _MOST_LINES:
        raise InputError(f"{lines:,} lines are within {sight_range:g} m; there must be from 1 to {_MOST_LINES:,}")
    pairs = placed[np.array(sorted(tree.query_pairs(sight_range)))]
    builder = Builder(tables)
    count = len(tables.points)
    for name in dict.fromkeys([kinds] if isinstance(kinds, str) else kinds):
        require_one_of("a candidate's kind", name, CANDIDATE_KINDS)
        kind = Kind[name.upper()]
        start, end = (pairs if kind == Kind.DH else np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0)).T
        existing = listed.take(np.flatnonzero(listed.kind == kind))
        is_new = ~np.isin(start * count + end, existing.start.astype(np.int64) * count + existing.end)
        observations = Observations.of(int(is_new.sum()), kind=kind, start=start[is_new], end=end[is_new], cost=cost)
        if kind == Kind.DIRECTION:  # they join the station's own set, if it has one
            sets = builder.new_sets(range(count))
            sets[existing.start] = existing.set
            observations = replace(observations, set=sets[observations.start])
        builder.add_observations(replace(observations, group=builder.default_groups(observations.kind)))
    return network_from(builder.tables())
