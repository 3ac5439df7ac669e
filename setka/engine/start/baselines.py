"""Start values along geocentric baselines, which need no plane and so hold at any length."""

import numpy as np

from setka.engine.start.heights import carry_heights
from setka.geometry.protocol import Geometry
from setka.network.kinds import Kind
from setka.network.observations import Observations
from setka.network.triples import runs_of
from setka.support.arrays import Floats


def carried_along_baselines(geometry: Geometry, observations: Observations, xyz: Floats) -> Floats:
    """Fill in missing coordinates by adding up baselines, starting from the points that have all three coordinates."""
    if not np.isnan(xyz).any():
        return xyz
    runs = runs_of(observations, Kind.ECEF_DX)
    if not len(runs):
        return xyz
    runs = runs[~np.isnan(observations.value[runs]).any(axis=1)]
    start = observations.start[runs[:, 0]].astype(np.int64)
    end = observations.end[runs[:, 0]].astype(np.int64)
    known = geometry.geocentric(xyz)
    # Each geocentric axis is carried by itself, just as heights are along a line of levels.
    positions = [carry_heights(known[:, axis], start, end, observations.value[runs[:, axis]]) for axis in range(3)]
    return np.where(np.isnan(xyz), geometry.from_geocentric(np.column_stack(positions)), xyz)
