"""The numbering of one adjustment: its rows, its columns and its connected parts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from setka._arrays import Array, Sparse, components, rank_within
from setka.engine.model.equations import Columns, Equations
from setka.engine.model.parameters import Parameters
from setka.engine.model.scope import Scope
from setka.geometry.protocol import Geometry
from setka.linalg.blocks import Blocks
from setka.network.kinds import HALF_OF_AXIS, IN_HEIGHT, IN_PLAN, IS_HELD
from setka.network.tables import Correlations, Observations, Tables


@dataclass(frozen=True)
class Model:
    """Columns run: unknown coordinates, parameters, then held coordinates.

    Held coordinates have columns so that their derivatives are at hand; no solver sees them.
    """

    tables: Tables
    numbers: Array  # of the rows, in the network
    equations: Equations
    correlations: Correlations  # among `rows`
    considered: Array  # network rows with the role 'consider', coordinates included
    column: Array  # (points, 3); -1 where the coordinate takes no part
    parameter_column: Array
    unknowns: int
    coordinate: Array  # 3·point + axis of each column; -1 for a parameter
    part: Array  # (points, 2): the connected part of each half, or -1
    parts: Blocks  # of the columns
    considered_parts: Array

    @classmethod
    def of(cls, scope: Scope) -> Self:
        tables = scope.tables
        numbers, rows = scope.rows()
        equations, considered = Equations.of(rows, scope.geometry, scope.planless), np.flatnonzero(scope.considered)
        sights, every_sight, extra = equations.sights, scope.sights(), len(equations.parameters)
        used = sights.touched(len(tables.points)) | every_sight.take(considered).touched(len(tables.points))
        in_use = used[:, HALF_OF_AXIS]
        unknown, held = np.flatnonzero(in_use & ~scope.held), np.flatnonzero(in_use & scope.held)
        coordinate = np.concatenate([unknown, np.full(extra, -1), held])
        column = np.full(in_use.size, -1, np.int32)
        column[coordinate[coordinate >= 0]] = np.flatnonzero(coordinate >= 0)
        parameter_column = np.arange(len(unknown), len(unknown) + extra, dtype=np.int32)

        adjusted = ~IS_HELD[rows.role]
        among = tables.correlations.among(numbers, len(tables.observations))
        kept = adjusted[among.first] & adjusted[among.second]
        correlations = Correlations(among.first[kept], among.second[kept], among.value[kept])
        present = scope.active | scope.considered
        part = connected_parts(sights, used, _correlated_halves(every_sight, tables.correlations, present))
        labels = part[coordinate // 3, HALF_OF_AXIS[coordinate % 3]].astype(np.int64)
        labels[parameter_column] = part.ravel()[first_half(sights.take(equations.parameters.first_row))]
        layout = column.reshape(-1, 3), parameter_column, len(unknown) + extra, coordinate
        parts = part, Blocks(labels, int(part.max()) + 1), part.ravel()[first_half(every_sight.take(considered))]
        return cls(tables, numbers, equations, correlations, considered, *layout, *parts)

    @property
    def rows(self) -> Observations:
        return self.equations.rows

    @property
    def geometry(self) -> Geometry:
        return self.equations.geometry

    @property
    def sights(self) -> Observations:
        return self.equations.sights

    @property
    def parameters(self) -> Parameters:
        return self.equations.parameters

    @cached_property
    def parameter_points(self) -> Array:
        """The station of each parameter."""
        return np.asarray(self.sights.start[self.parameters.first_row])

    @property
    def size(self) -> int:
        return len(self.coordinate)

    @property
    def unknown_coordinates(self) -> int:
        return self.unknowns - len(self.parameters)

    @cached_property
    def unknown_parts(self) -> Blocks:
        return self.parts.take(slice(self.unknowns))

    @cached_property
    def row_parts(self) -> Blocks:
        return Blocks(self.part.ravel()[first_half(self.sights)], self.parts.count)

    @cached_property
    def constraints(self) -> Array:
        """The rows that must hold exactly."""
        return np.flatnonzero(IS_HELD[self.rows.role])

    @cached_property
    def control_slots(self) -> Array:
        """The low-rank column that each considered row takes within its part."""
        return rank_within(self.considered_parts)

    @cached_property
    def is_unknown(self) -> Array:
        return np.asarray((self.column >= 0) & (self.column < self.unknowns))

    @cached_property
    def unknown_halves(self) -> Array:
        """(points, 2): whether anything of the point is adjusted in plan, and in height."""
        return np.stack([self.is_unknown[:, :2].any(axis=1), self.is_unknown[:, 2]], axis=1)

    def evaluate(self, xyz: Array, parameters: Array, rigid: Array | None = None) -> tuple[Array, Sparse]:
        columns = Columns(self.column, self.parameter_column, self.size)
        return self.equations.linearise(xyz, parameters, columns, rigid)

    def padded(self, unknowns: Array) -> Array:
        """A vector over the unknowns, with zeros for the held columns."""
        return np.concatenate([unknowns, np.zeros(self.size - self.unknowns)])

    def moves(self, unknowns: Array) -> Array:
        """A vector over the unknowns as (points, 3)."""
        moves = np.zeros(self.column.size)
        moves[self.coordinate[: self.unknown_coordinates]] = unknowns[: self.unknown_coordinates]
        return moves.reshape(-1, 3)

    def selector(self, columns: Array) -> Sparse:
        """A row for each given column, which picks it; an empty row for -1."""
        present = columns >= 0
        indptr = np.concatenate([[0], np.cumsum(present)]).astype(np.int32)
        return csr_array((np.ones(indptr[-1]), columns[present], indptr), shape=(len(columns), self.size))

    def cliques(self, design: Sparse) -> Sparse:
        """Sets of columns that the normal matrix couples: those of a row, or of a correlated group.

        A row holds all of a point's coordinates that it depends on, but vectors and control come one axis
        a row; so each point is a set too, which gives every point its whole covariance block.
        """
        marks = csr_array((np.ones(design.nnz, bool), design.indices.copy(), design.indptr.copy()), shape=design.shape)
        count = len(self.rows)
        if len(self.correlations):
            group = components(count, self.correlations.first, self.correlations.second)
            marks = csr_array((np.ones(count, bool), (group, np.arange(count)))) @ marks
        own = self.is_unknown.copy()
        own[:, 2] &= self.part[:, 0] == self.part[:, 1]
        indptr = np.concatenate([[0], np.cumsum(own.sum(axis=1))]).astype(np.int32)
        points = csr_array((np.ones(indptr[-1], bool), self.column[own], indptr), shape=(len(own), self.size))
        return vstack([marks, points], format="csr")


def first_half(rows: Observations) -> Array:
    """A half that each row touches, numbered 2·point + half."""
    return np.asarray(2 * rows.start + ~IN_PLAN[rows.kind])


def _correlated_halves(sights: Observations, pairs: Correlations, present: Array) -> tuple[Array, Array]:
    both = present[pairs.first] & present[pairs.second]
    half = first_half(sights) if len(pairs) else pairs.first
    return half[pairs.first[both]], half[pairs.second[both]]


def connected_parts(rows: Observations, used: Array, extra: tuple[Array, Array] | None = None) -> Array:
    """Label the `used` halves of points by the part that these rows tie them into; -1 for the rest."""
    plan, height = IN_PLAN[rows.kind], IN_HEIGHT[rows.kind]
    edges = [(2 * rows.start[plan & height], 2 * rows.start[plan & height] + 1)] + ([extra] if extra else [])
    for half, needs in enumerate((plan, height)):
        for other in (rows.end, rows.back):
            chosen = needs & (other >= 0)
            edges.append((2 * rows.start[chosen] + half, 2 * other[chosen] + half))
    first, second = (np.concatenate(side) for side in zip(*edges, strict=True))
    flat = used.ravel()
    inside = flat[first] & flat[second]
    labels = components(used.size, first[inside], second[inside])
    renumbered = np.cumsum(np.bincount(labels[flat], minlength=used.size) > 0) - 1
    return np.where(flat, renumbered[labels], -1).reshape(-1, 2)
