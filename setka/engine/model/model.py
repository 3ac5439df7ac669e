"""One adjustment as the solver sees it: its rows, its unknowns and its pieces."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from setka.engine.model.equations import Columns, Equations
from setka.engine.model.layout import Layout
from setka.engine.model.parameters import Parameters
from setka.engine.model.partition import Pieces, connected_halves, piece_of_rows
from setka.engine.model.scope import Scope
from setka.geometry.protocol import Geometry
from setka.network.kinds import COMPONENT_OF_AXIS, IS_HELD, Kind
from setka.network.observations import Observations
from setka.network.tables import Correlations, Tables
from setka.parameters.table import PARAMETERS, WIDE_SCOPES
from setka.support.arrays import Floats, Indices, Mask, Sparse, csr_from_parts, rank_in_group, run_starts
from setka.support.graph import connected_components


@dataclass(frozen=True)
class Model:
    tables: Tables
    numbers: Indices  # of the rows, in the network
    equations: Equations
    correlations: Correlations  # among `rows`
    considered: Indices  # network rows with the role 'consider', coordinates included
    layout: Layout
    bodies: Pieces
    blocks: Pieces

    @classmethod
    def of(cls, scope: Scope) -> Self:
        tables = scope.tables
        numbers, observations = scope.rows()
        equations = Equations.of(observations, scope.geometry, scope.planless, scope.extras)
        considered = np.flatnonzero(scope.considered)
        sights = equations.sights
        every_sight = scope.sights()
        parameters = equations.parameters
        used = sights.needed_components(len(tables.points)) | every_sight.take(considered).needed_components(
            len(tables.points)
        )
        layout = Layout.of(used[:, COMPONENT_OF_AXIS], scope.held, len(parameters))

        of_half = connected_halves(sights, used)
        of_row = piece_of_rows(sights, of_half)
        served, firsts = _served_rows(equations)
        of_row[served] = np.where(observations.kind[served] == Kind.PRIOR, of_row[firsts], of_row[served])
        bodies = Pieces.of(of_half, of_row, layout, parameters.first_row)
        ties = _correlated_bodies(scope, every_sight, bodies), (of_row[served], of_row[firsts])
        blocks = bodies.joined(*map(np.concatenate, zip(*ties, strict=True)))

        adjusted = ~IS_HELD[observations.role]
        among = tables.correlations.among(numbers, len(tables.observations))
        kept = adjusted[among.first] & adjusted[among.second]
        correlations = Correlations(among.first[kept], among.second[kept], among.value[kept])
        return cls(tables, numbers, equations, correlations, considered, layout, bodies, blocks)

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
    def levelled_sights(self) -> Observations:
        """The sights with tilted angles under their own kinds, for describing what is reduced."""
        if not self.equations.tilt_term:
            return self.sights
        return replace(self.sights, kind=np.where(self.rows.is_tilted, self.rows.kind, self.sights.kind))

    @cached_property
    def parameter_points(self) -> Indices:
        """The station of each parameter."""
        return np.asarray(self.sights.start[self.parameters.first_row])

    @cached_property
    def constraints(self) -> Indices:
        """The rows that must hold exactly."""
        return np.flatnonzero(IS_HELD[self.rows.role])

    @cached_property
    def control_blocks(self) -> Indices:
        """Of each considered row."""
        blocks = piece_of_rows(self.tables.observations.take(self.considered), self.blocks.of_half)
        active = np.isin(self.considered, self.numbers[self.constraints])
        blocks[active] = self.blocks.rows.labels[np.searchsorted(self.numbers, self.considered[active])]
        return blocks

    @cached_property
    def control_slots(self) -> Indices:
        """The low-rank column that each considered row takes within its block."""
        return rank_in_group(self.control_blocks)

    def evaluate(self, xyz: Floats, parameters: Floats, rigid: Mask | None = None) -> tuple[Floats, Sparse]:
        columns = Columns(self.layout.column, self.layout.parameter_column, self.layout.size)
        return self.equations.linearise(xyz, parameters, columns, rigid)

    @cached_property
    def flattened(self) -> "Model":
        """With every sight from mark to mark, and no curvature. Neither resists a motion enough to determine it."""
        level = np.zeros(len(self.rows))
        sights = replace(self.sights, start_height=level, end_height=level)
        return replace(self, equations=replace(self.equations, sights=sights, geometry=self.geometry.flattened()))

    def flat_design(self, xyz: Floats, otherwise: Sparse) -> Sparse:
        design = self.flattened.evaluate(xyz, self.equations.start_values(xyz))[1]
        return design if np.isfinite(design.data).all() else otherwise

    def cliques(self, design: Sparse) -> Sparse:
        """Sets of columns that the normal matrix couples: those of a row, or of a correlated group.

        A row holds all of a point's coordinates that it depends on, but vectors and control come one axis
        a row; so each point is a set too, which gives every point its whole covariance block.
        """
        layout = self.layout
        own = layout.is_unknown.copy()
        own[:, 2] &= self.blocks.of_half[:, 0] == self.blocks.of_half[:, 1]
        rows = self.by_correlated_group(marks_of(design))
        indptr = np.concatenate([rows.indptr[:-1], rows.indptr[-1] + run_starts(own.sum(axis=1))]).astype(np.int32)
        indices = np.concatenate([rows.indices, layout.column[own]]).astype(np.int32, copy=False)
        return csr_from_parts(np.ones(len(indices), bool), indices, indptr, layout.size)

    def by_correlated_group(self, marks: Sparse) -> Sparse:
        """The marks of the rows, with those of each correlated group joined in one."""
        if not len(self.correlations):
            return marks
        count = len(self.rows)
        group = connected_components(count, self.correlations.first, self.correlations.second)
        return csr_array((np.ones(count, bool), (group, np.arange(count)))) @ marks


def marks_of(matrix: Sparse) -> Sparse:
    """True wherever there is an entry, even a zero."""
    return csr_from_parts(np.ones(matrix.nnz, bool), matrix.indices.copy(), matrix.indptr.copy(), matrix.shape[1])


def _served_rows(equations: Equations) -> tuple[Indices, Indices]:
    """The rows that extra unknowns enter, and beside each the first row of its unknown."""
    served: list[Indices] = [np.zeros(0, np.int64)]
    firsts: list[Indices] = [np.zeros(0, np.int64)]
    for term, numbers in zip(equations.terms, equations.parameter_numbers, strict=True):
        if PARAMETERS[term.name].scope in WIDE_SCOPES:
            served.append(term.rows)
            firsts.append(equations.parameters.first_row[numbers])
    return np.concatenate(served), np.concatenate(firsts)


def _correlated_bodies(scope: Scope, every_sight: Observations, bodies: Pieces) -> tuple[Indices, Indices]:
    pairs = scope.tables.correlations
    present = scope.active | scope.considered
    both = present[pairs.first] & present[pairs.second]
    body = piece_of_rows(every_sight, bodies.of_half) if len(pairs) else pairs.first
    return body[pairs.first[both]], body[pairs.second[both]]
