"""What N couples, which depends on how held data are carried; and the order of its columns.

Low rank costs a solve and a dense column for each exact row and each held datum with errors. Past a certain
number, sparse ways are cheaper: substitution for the first, and the derivative of the inverse for the second.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from setka.engine.model.model import Model, marks_of
from setka.engine.solve.constraints import Knots
from setka.engine.stages import stage
from setka.linalg.dissection import dissection_order
from setka.linalg.pattern import Pattern
from setka.linalg.solvers import Analysis
from setka.network.kinds import IS_COORDINATE, Kind
from setka.support.arrays import Floats, Indices, Mask, Sparse
from setka.support.graph import connected_components

# Low rank serves up to this many columns, and for any number up to this many entries.
_FEW_EXACT = (8, 2e5)
_FEW_CONSIDERED = (300, 5e6)
_LARGEST_CLIQUE = 1500  # columns around one group of control
_PAIR_COST = 50  # of an entry in such a clique, over that of a low-rank column at an entry of the design matrix
_WORTH_DISSECTING, _FEW_BLOCKS = 15_000, 4  # a stack of networks lies all in one place


@dataclass(frozen=True)
class Structure:
    knots: Knots | None  # where exact rows are substituted
    sparse_control: bool
    dense_columns: int  # of the low-rank terms

    @classmethod
    def with_pattern(cls, model: Model, design: Sparse) -> tuple[Self, Pattern]:
        exact = int(np.bincount(model.blocks.rows.labels[model.constraints]).max(initial=0))
        considered = int(model.control_slots.max(initial=-1)) + 1 if len(model.considered) else 0
        sparse = _many(model, considered, *_FEW_CONSIDERED)
        knots = Knots.of(model, design) if exact and (sparse or _many(model, exact, *_FEW_EXACT)) else None
        cliques = knots.widened(model.cliques(design)) if knots else model.cliques(design)
        if sparse := sparse and (knots is not None or not exact):
            around, sizes = _control_cliques(model, design, cliques, knots)
            affordable = _PAIR_COST * np.sum(sizes**2.0) <= considered * design.nnz
            if sparse := bool(affordable and sizes.max() <= _LARGEST_CLIQUE):
                cliques = vstack([cliques, around], format="csr")
        dense_columns = 2 * exact * (knots is None) + considered * (not sparse)
        return cls(knots, sparse, dense_columns), Pattern.of_cliques(cliques, model.layout.unknowns)


def _many(model: Model, count: int, columns: int, entries: float) -> bool:
    return count > columns and count * model.layout.size > entries


def considered_places(model: Model) -> tuple[Mask, Indices, Indices]:
    """Which considered data are coordinates; the held column of each of those, and the exact row of each other."""
    data = model.tables.observations.take(model.considered)
    coordinate = IS_COORDINATE[data.kind]
    columns = model.layout.column[data.start[coordinate], data.kind[coordinate] - Kind.X]
    return coordinate, columns, np.searchsorted(model.numbers, model.considered[~coordinate])


def _control_cliques(model: Model, design: Sparse, cliques: Sparse, knots: Knots | None) -> tuple[Sparse, Indices]:
    """For each correlated group of control, the columns that its errors push on; and their number, by datum."""
    pairs = model.tables.correlations.among(model.considered, len(model.tables.observations))
    group = connected_components(len(model.considered), pairs.first, pairs.second)
    coordinate, columns, rows = considered_places(model)

    def marks(data: Mask, places: Indices, width: int) -> Sparse:
        return csr_array((np.ones(len(places), bool), (group[data], places)), (group.max() + 1, width))

    moved = marks(coordinate, columns, model.layout.size)
    if knots:
        own = marks(~coordinate, np.searchsorted(model.constraints, rows), len(model.constraints))
        moved += (own + moved @ marks_of(design[model.constraints]).T) @ knots.columns[knots.of_row]
    around = (cliques @ moved.T).T.tocsr() @ cliques
    return around, np.diff(around.indptr)[group]


def analysed(
    model: Model, pattern: Pattern, xyz: Floats, solver: str | None, leading: Indices | None = None
) -> Analysis:
    """The pattern is that of the unknowns, after any further columns that belong to the `leading` points."""
    extra = len(model.parameters.shared)
    order = None
    with stage("analyse"):
        if model.layout.unknowns >= _WORTH_DISSECTING and model.blocks.count <= _FEW_BLOCKS:
            point = model.layout.point[model.layout.unknown]
            point[model.layout.parameter_column] = model.parameter_points
            point = point if leading is None else np.concatenate([leading, point])
            sparse = len(point) - extra  # an extra unknown has no place, and goes last
            if (order := dissection_order(pattern.leading(sparse), xyz[point[:sparse], :2])) is not None:
                order = np.append(order, np.arange(sparse, len(point), dtype=order.dtype))
        return Analysis(pattern, solver, order, extra)
