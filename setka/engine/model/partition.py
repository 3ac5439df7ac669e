"""The two ways in which a network falls into independent parts.

A body is a part that the geometry ties together. It moves as one, and so has a datum of its own.
A block is a part that the normal equations tie together: bodies joined by correlations or by a shared parameter.

The horizontal position and the height of one point may belong to different parts.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from setka.engine.model.layout import Layout
from setka.linalg.blocks import Blocks
from setka.network.kinds import COMPONENT_OF_AXIS, HORIZONTAL, NEEDS_HEIGHT, NEEDS_POSITION, VERTICAL
from setka.network.observations import Observations
from setka.support.arrays import Indices, Mask
from setka.support.graph import connected_components


@dataclass(frozen=True)
class Partition:
    """Labels that divide the points, the observations and the columns into bodies, or into blocks."""

    of_component: Indices  # (points, 2); -1 for a component that takes no part
    observations: Blocks
    columns: Blocks
    unknowns: Blocks  # the columns without the held ones

    @classmethod
    def of(cls, of_component: Indices, of_observation: Indices, layout: Layout, parameter_rows: Indices) -> Self:
        """A parameter goes with the observation that `parameter_rows` gives for it."""
        count = int(of_component.max()) + 1
        of_coordinate = of_component[:, COMPONENT_OF_AXIS].astype(np.int64)
        columns = Blocks(layout.by_column(of_coordinate, of_observation[parameter_rows]), count)
        return cls(of_component, Blocks(of_observation, count), columns, columns.take(layout.unknown))

    @property
    def count(self) -> int:
        return self.observations.count

    @cached_property
    def is_spatial(self) -> Mask:
        """Mark the parts that have both horizontal positions and heights."""
        has_positions, has_heights = (
            np.bincount(labels[labels >= 0], minlength=self.count) > 0 for labels in self.of_component.T
        )
        return np.asarray(has_positions & has_heights)

    def joined(self, first: Indices, second: Indices) -> "Partition":
        """A coarser partition, in which the part `first[i]` is joined to the part `second[i]`."""
        apart = first != second
        if not apart.any():
            return self
        new_label = np.append(connected_components(self.count, first[apart], second[apart]), -1).astype(np.int64)
        count = int(new_label.max()) + 1
        relabelled = (Blocks(new_label[old.labels], count) for old in (self.observations, self.columns, self.unknowns))
        return Partition(new_label[self.of_component], *relabelled)


def part_of_observations(observations: Observations, of_component: Indices) -> Indices:
    """The part of each observation: that of its station's position, or of its height if it depends on no position."""
    component = (~NEEDS_POSITION[observations.kind]).view(np.int8)
    return np.asarray(of_component[observations.start, component])


def label_bodies(observations: Observations, in_use: Mask) -> Indices:
    """Label each component (points, 2) that is `in_use` with the body that the observations tie it into.

    Others get -1.
    """
    # The graph has the node 2·point + component. An observation in space joins its station's two components.
    needs_position = NEEDS_POSITION[observations.kind]
    needs_height = NEEDS_HEIGHT[observations.kind]
    spatial_stations = observations.start[needs_position & needs_height]
    edges = [(2 * spatial_stations + HORIZONTAL, 2 * spatial_stations + VERTICAL)]
    for component, needs_it in ((HORIZONTAL, needs_position), (VERTICAL, needs_height)):
        for target in (observations.end, observations.back):
            chosen = needs_it & (target >= 0)
            edges.append((2 * observations.start[chosen] + component, 2 * target[chosen] + component))
    first, second = (np.concatenate(side) for side in zip(*edges, strict=True))

    is_node = in_use.ravel()
    is_edge = is_node[first] & is_node[second]
    labels = connected_components(in_use.size, first[is_edge], second[is_edge])
    without_gaps = np.cumsum(np.bincount(labels[is_node], minlength=in_use.size) > 0) - 1
    return np.where(is_node, without_gaps[labels], -1).reshape(-1, 2)
