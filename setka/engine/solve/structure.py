"""Choose how constraints and considered control are carried, which decides the pattern of N, and order its columns.

A low-rank term costs a solve and a dense column for each exact constraint, and for each considered observation. Past
a certain number, sparse methods are cheaper: substitution for the constraints, and `sparse_control` for the control.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from setka.engine.model.model import Model, pattern_of
from setka.engine.solve.constraints import CoupledConstraints
from setka.engine.stages import stage
from setka.linalg.dissection import dissection_order
from setka.linalg.pattern import Pattern
from setka.linalg.solvers import Analysis
from setka.network.kinds import IS_COORDINATE, Kind
from setka.support.arrays import Floats, Indices, Mask, Sparse
from setka.support.graph import connected_components

# Low-rank terms are used up to this many columns, and beyond that as long as they have no more than this many entries.
_FEW_EXACT = (8, 2e5)
_FEW_CONSIDERED = (300, 5e6)
_LARGEST_CLIQUE = 1500  # columns around one group of control
_PAIR_COST = 50  # of an entry in such a clique, over that of a low-rank column at an entry of the design matrix
_WORTH_DISSECTING = 15_000  # unknowns
_FEW_BLOCKS = 4  # Many blocks are usually copies of one network at the same place, which no straight cut can separate.


@dataclass(frozen=True)
class Structure:
    """The methods that were chosen for one model."""

    coupled: CoupledConstraints | None  # None unless the exact constraints are substituted
    sparse_control: bool
    dense_columns: int  # of the low-rank terms

    @classmethod
    def with_pattern(cls, model: Model, design: Sparse) -> tuple[Self, Pattern]:
        """Choose the methods for this model, and build the pattern of N that they need."""
        constraint_count = int(np.bincount(model.blocks.observations.labels[model.constraints]).max(initial=0))
        considered_count = int(model.control_slots.max(initial=-1)) + 1 if len(model.considered) else 0
        much_control = _too_many_for_low_rank(model, considered_count, *_FEW_CONSIDERED)
        coupled = None
        if constraint_count and (much_control or _too_many_for_low_rank(model, constraint_count, *_FEW_EXACT)):
            coupled = CoupledConstraints.of(model, design)
        cliques = coupled.widened(model.cliques(design)) if coupled else model.cliques(design)

        # The sparse propagation of control cannot be combined with the low-rank correction for constraints.
        sparse_control = False
        if much_control and (coupled is not None or not constraint_count):
            around_control, sizes = _control_cliques(model, design, cliques, coupled)
            is_cheaper = _PAIR_COST * np.sum(sizes**2.0) <= considered_count * design.nnz
            sparse_control = bool(is_cheaper and sizes.max() <= _LARGEST_CLIQUE)
            if sparse_control:
                cliques = vstack([cliques, around_control], format="csr")

        dense_columns = 0 if coupled else 2 * constraint_count
        if not sparse_control:
            dense_columns += considered_count
        return cls(coupled, sparse_control, dense_columns), Pattern.of_cliques(cliques, model.layout.unknowns)


def _too_many_for_low_rank(model: Model, count: int, columns: int, entries: float) -> bool:
    return count > columns and count * model.layout.size > entries


def considered_columns_and_rows(model: Model) -> tuple[Mask, Indices, Indices]:
    """Where the considered observations act.

    Returns a mask of those that are coordinates, the held column of each of those, and the model's row of each other
    one.
    """
    considered = model.tables.observations.take(model.considered)
    is_coordinate = IS_COORDINATE[considered.kind]
    columns = model.layout.column[considered.start[is_coordinate], considered.kind[is_coordinate] - Kind.X]
    return is_coordinate, columns, np.searchsorted(model.network_rows, model.considered[~is_coordinate])


def _control_cliques(
    model: Model, design: Sparse, cliques: Sparse, coupled: CoupledConstraints | None
) -> tuple[Sparse, Indices]:
    """For each correlated group of control, the columns that its errors act on, and for each observation their
    number.
    """
    pairs = model.tables.correlations.among(model.considered, len(model.tables.observations))
    group = connected_components(len(model.considered), pairs.first, pairs.second)
    is_coordinate, columns, rows = considered_columns_and_rows(model)

    def marks(data: Mask, targets: Indices, width: int) -> Sparse:
        return csr_array((np.ones(len(targets), bool), (group[data], targets)), (group.max() + 1, width))

    moved = marks(is_coordinate, columns, model.layout.size)
    if coupled:
        own_constraints = marks(~is_coordinate, np.searchsorted(model.constraints, rows), len(model.constraints))
        moved += (own_constraints + moved @ pattern_of(design[model.constraints]).T) @ coupled.columns[coupled.group]
    around = (cliques @ moved.T).T.tocsr() @ cliques
    return around, np.diff(around.indptr)[group]


def analysed(
    model: Model, pattern: Pattern, xyz: Floats, solver: str | None, leading: Indices | None = None
) -> Analysis:
    """Order and analyse a pattern, by nested dissection if the network is large and a mesh.

    The pattern is that of the unknowns. It may begin with further columns, which belong to the points `leading`.
    """
    extra = len(model.parameters.shared)
    order = None
    with stage("analyse"):
        if model.layout.unknowns >= _WORTH_DISSECTING and model.blocks.count <= _FEW_BLOCKS:
            point = model.layout.point[model.layout.unknown]
            point[model.layout.parameter_column] = model.parameter_points
            point = point if leading is None else np.concatenate([leading, point])
            placed_count = len(point) - extra  # A shared parameter has no position, and goes last.
            if (order := dissection_order(pattern.leading(placed_count), xyz[point[:placed_count], :2])) is not None:
                order = np.append(order, np.arange(placed_count, len(point), dtype=order.dtype))
        return Analysis(pattern, solver, order, extra)
