"""Convert observations on the ellipsoid to what they would read in a flat frame on the working projection.

The result is near enough for finding start values with plane geometry.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from setka.geometry import flat_equations
from setka.geometry.placed_points import PlacedPoints
from setka.network.kinds import FLAT_KIND, IS_AZIMUTH, IS_BASELINE, IS_BEARING, IS_LENGTH, OF_ONE_POINT, Kind
from setka.network.observations import Observations
from setka.network.triples import runs_of
from setka.support.arrays import Floats, Indices, Mask


def nearest_placed(observations: Observations, xyz: Floats) -> Indices:
    """For each point, the nearest one that has x and y, counted in observations along the way.

    It is -1 if there is none.
    """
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


def rough_coordinates(observations: Observations, xyz: Floats) -> Floats:
    """A rough position for every point, borrowed from its nearest neighbour if need be, from which to take its
    frame.
    """
    near = nearest_placed(observations, xyz)
    near[near < 0] = np.isnan(xyz[:, 0]).argmin()
    return np.column_stack([xyz[near, :2], np.nan_to_num(np.where(np.isnan(xyz[:, 2]), xyz[near, 2], xyz[:, 2]))])


def flat_equivalents(
    observations: Observations,
    xyz: Floats,
    place: Callable[[Floats], PlacedPoints],
    computed: Floats,
    on_the_grid: Mask,
) -> Observations:
    """The observations with the kinds and the values of a flat frame. Incomplete baselines are left out.

    `computed` holds their values on the ellipsoid at `xyz`, in which some points may still be NaN.
    """
    flat = replace(observations, kind=FLAT_KIND[observations.kind])
    in_plane = flat_equations.values(flat, xyz)
    placed = place(rough_coordinates(observations, xyz))
    jacobians = placed.jacobians(observations.start)
    area_scale = np.linalg.det(np.nan_to_num(jacobians))  # It is negative on a mirrored grid.
    bearing_of_north = np.arctan2(jacobians[:, 1, 0], jacobians[:, 0, 0])
    with np.errstate(invalid="ignore", divide="ignore"):
        scale = np.where(computed > 0, in_plane / computed, np.sqrt(np.abs(area_scale)))

    value = observations.value.copy()
    value *= np.where(IS_LENGTH[observations.kind] & ~on_the_grid & (scale > 0), scale, 1.0)
    value *= np.where(IS_BEARING[observations.kind], np.sign(area_scale), 1.0)
    value += bearing_of_north * (IS_AZIMUTH[observations.kind] & ~on_the_grid)
    value = np.where(OF_ONE_POINT[observations.kind], in_plane, value)

    local_vectors = runs_of(observations, Kind.DX, 2)
    local_vectors = local_vectors[~on_the_grid[local_vectors[:, 0]]]
    value[local_vectors] = np.einsum("nij,nj->ni", jacobians[local_vectors[:, 0]], value[local_vectors])

    # A baseline is laid off from its start point, and its end is then projected.
    baselines = runs_of(observations, Kind.ECEF_DX)
    start = observations.start[baselines[:, 0]]
    end = observations.end[baselines[:, 0]]
    normals, heights = placed.earth.geodetic(placed.marks[start] + value[baselines])
    end_xyz = np.column_stack([placed.projection.project(normals), heights - placed.geoid[end]])
    value[baselines] = end_xyz - placed.xyz[start]
    usable = ~IS_BASELINE[observations.kind]
    usable[baselines] = True
    return replace(flat, value=value).take(np.flatnonzero(usable))
