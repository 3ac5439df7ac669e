"""Rows on the ellipsoid as they would read in a flat frame on its chart, near enough for start values."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from setka.geometry import kernels
from setka.geometry.places import Places
from setka.network.kinds import FLAT_KIND, IS_AZIMUTH, IS_BASELINE, IS_BEARING, IS_LENGTH, OF_ONE_POINT, Kind
from setka.network.observations import Observations
from setka.network.triples import runs_of
from setka.support.arrays import Array, Floats, Indices, Mask


def nearest_placed(observations: Observations, xyz: Floats) -> Indices:
    """For each point, itself or else the one with x and y that the fewest rows lead to; -1 if there is none."""
    from scipy.sparse.csgraph import dijkstra

    placed = np.flatnonzero(~np.isnan(xyz[:, 0]))
    count = len(xyz)
    if len(placed) in (0, count):
        return np.arange(count) if len(placed) else np.full(count, -1)
    start = np.tile(observations.start, 2)
    end = np.concatenate([observations.end, observations.back])
    graph = csr_array((np.ones((end >= 0).sum()), (start[end >= 0], end[end >= 0])), shape=(count, count))
    sources = dijkstra(graph, False, placed, return_predecessors=True, unweighted=True, min_only=True)[2]
    return np.asarray(np.maximum(sources, -1))


def stand_ins(observations: Observations, xyz: Floats) -> Floats:
    """A rough place for every point, from which to take its frame."""
    near = nearest_placed(observations, xyz)
    near[near < 0] = np.isnan(xyz[:, 0]).argmin()
    return np.column_stack([xyz[near, :2], np.nan_to_num(np.where(np.isnan(xyz[:, 2]), xyz[near, 2], xyz[:, 2]))])


def flat_rows(
    observations: Observations, xyz: Floats, places: Callable[[Array], Places], computed: Floats, on_the_grid: Mask
) -> Observations:
    """`computed` are the rows' values on the ellipsoid at `xyz`, which may lack points."""
    flat = replace(observations, kind=FLAT_KIND[observations.kind])
    in_plane = kernels.values(flat, xyz)
    at = places(stand_ins(observations, xyz))
    jacobians = at.jacobians(observations.start)
    value = observations.value.copy()
    area = np.linalg.det(np.nan_to_num(jacobians))
    north = np.arctan2(jacobians[:, 1, 0], jacobians[:, 0, 0])
    with np.errstate(invalid="ignore", divide="ignore"):
        scale = np.where(computed > 0, in_plane / computed, np.sqrt(np.abs(area)))
    value *= np.where(IS_LENGTH[observations.kind] & ~on_the_grid & (scale > 0), scale, 1.0)
    value *= np.where(IS_BEARING[observations.kind], np.sign(area), 1.0)
    value += north * (IS_AZIMUTH[observations.kind] & ~on_the_grid)
    value = np.where(OF_ONE_POINT[observations.kind], in_plane, value)

    local = runs_of(observations, Kind.DX, 2)
    local = local[~on_the_grid[local[:, 0]]]
    value[local] = np.einsum("nij,nj->ni", jacobians[local[:, 0]], value[local])

    baselines = runs_of(observations, Kind.ECEF_DX)
    usable = ~IS_BASELINE[observations.kind]
    start = observations.start[baselines[:, 0]]
    end = observations.end[baselines[:, 0]]
    normals, heights = at.earth.geodetic(at.marks[start] + value[baselines])
    value[baselines] = np.column_stack([at.chart.plane(normals), heights - at.geoid[end]]) - at.xyz[start]
    usable[baselines] = True
    return replace(flat, value=value).take(np.flatnonzero(usable))
