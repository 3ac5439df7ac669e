"""The two ways in which a network falls into pieces.

A *body* is what the geometry ties together. It moves as one, and so has a datum of its own.
A *block* is what the normal equations tie together: bodies joined by correlations or by a shared parameter.

A point has two halves, its place in plan and its height, and they may belong to different pieces.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from setka.engine.model.layout import Layout
from setka.linalg.blocks import Blocks
from setka.network.kinds import COMPONENT_OF_AXIS, NEEDS_HEIGHT, NEEDS_POSITION
from setka.network.observations import Observations
from setka.support.arrays import Indices, Mask
from setka.support.graph import connected_components


@dataclass(frozen=True)
class Pieces:
    of_half: Indices  # (points, 2); -1 for a half that takes no part
    rows: Blocks
    columns: Blocks
    unknowns: Blocks

    @classmethod
    def of(cls, of_half: Indices, of_row: Indices, layout: Layout, parameter_rows: Indices) -> Self:
        count = int(of_half.max()) + 1
        columns = Blocks(
            layout.by_column(of_half[:, COMPONENT_OF_AXIS].astype(np.int64), of_row[parameter_rows]), count
        )
        return cls(of_half, Blocks(of_row, count), columns, columns.take(layout.unknown))

    @property
    def count(self) -> int:
        return self.rows.count

    @cached_property
    def spatial(self) -> Mask:
        """The pieces that have both plan positions and heights."""
        plan, height = (np.bincount(half[half >= 0], minlength=self.count) > 0 for half in self.of_half.T)
        return np.asarray(plan & height)

    def joined(self, first: Indices, second: Indices) -> "Pieces":
        """With each of the first pieces tied to the second beside it."""
        apart = first != second
        if not apart.any():
            return self
        label = np.append(connected_components(self.count, first[apart], second[apart]), -1).astype(np.int64)
        parts = (Blocks(label[own.labels], int(label.max()) + 1) for own in (self.rows, self.columns, self.unknowns))
        return Pieces(label[self.of_half], *parts)


def piece_of_rows(observations: Observations, of_half: Indices) -> Indices:
    return np.asarray(of_half[observations.start, (~NEEDS_POSITION[observations.kind]).view(np.int8)])


def connected_halves(observations: Observations, used: Mask) -> Indices:
    """Label the `used` halves of points by the body that these rows tie them into; -1 for the rest."""
    plan = NEEDS_POSITION[observations.kind]
    height = NEEDS_HEIGHT[observations.kind]
    edges = [(2 * observations.start[plan & height], 2 * observations.start[plan & height] + 1)]
    for half, needs in enumerate((plan, height)):
        for other in (observations.end, observations.back):
            chosen = needs & (other >= 0)
            edges.append((2 * observations.start[chosen] + half, 2 * other[chosen] + half))
    first, second = (np.concatenate(side) for side in zip(*edges, strict=True))
    flat = used.ravel()
    inside = flat[first] & flat[second]
    labels = connected_components(used.size, first[inside], second[inside])
    renumbered = np.cumsum(np.bincount(labels[flat], minlength=used.size) > 0) - 1
    return np.where(flat, renumbered[labels], -1).reshape(-1, 2)
