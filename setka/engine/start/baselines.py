"""Start values along geocentric baselines, which need no plane and so hold at any length."""

import numpy as np

from setka._arrays import Array
from setka.engine.start.heights import carry_heights
from setka.geometry.ellipsoid import Ellipsoid
from setka.network.kinds import Kind
from setka.network.tables import Observations
from setka.network.triples import runs_of


def carried(geometry: Ellipsoid, rows: Observations, xyz: Array) -> Array:
    """From the points that have all three coordinates."""
    if not np.isnan(xyz).any() or not len(runs := runs_of(rows, Kind.ECEF_DX)):
        return xyz
    runs = runs[~np.isnan(rows.value[runs]).any(axis=1)]
    at, (start, end) = geometry.places(xyz), (own[runs[:, 0]].astype(np.int64) for own in (rows.start, rows.end))
    marks = np.column_stack([carry_heights(at.marks[:, i], start, end, rows.value[runs[:, i]]) for i in range(3)])
    normals, heights = at.earth.geodetic(marks)
    found = np.column_stack([at.chart.plane(normals), heights])
    found[:, 2] -= geometry.places(found).geoid
    return np.where(np.isnan(xyz), found, xyz)
