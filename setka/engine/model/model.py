"""One adjustment as the solver sees it: its observations, its unknowns, and its independent parts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from setka.engine.model.equations import Columns, Equations
from setka.engine.model.layout import Layout
from setka.engine.model.parameters import Parameters
from setka.engine.model.partition import Partition, label_bodies, part_of_observations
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
    """The fixed structure of one attempt at an adjustment. `partition` explains bodies and blocks."""

    tables: Tables
    network_rows: Indices  # the row in the tables of each observation that takes part
    equations: Equations
    correlations: Correlations  # among the observations that take part
    considered: Indices  # the rows in the tables that have the role 'consider', including coordinates
    layout: Layout
    bodies: Partition
    blocks: Partition

    @classmethod
    def of(cls, scope: Scope) -> Self:
        """The model of the observations that are active in the scope."""
        tables = scope.tables
        network_rows, observations = scope.active_observations()
        equations = Equations.of(observations, scope.geometry, scope.positionless, scope.extras)
        sights = equations.sights
        every_sight = scope.sights()
        considered = np.flatnonzero(scope.considered)

        point_count = len(tables.points)
        in_use = sights.needed_components(point_count) | every_sight.take(considered).needed_components(point_count)
        layout = Layout.of(in_use[:, COMPONENT_OF_AXIS], scope.held, len(equations.parameters))

        body_of_component = label_bodies(sights, in_use)
        body = part_of_observations(sights, body_of_component)
        sharing, first_sharing = _rows_of_shared_parameters(equations)
        # A prior has no point of its own, so it goes with the first observation of its parameter.
        body[sharing] = np.where(observations.kind[sharing] == Kind.PRIOR, body[first_sharing], body[sharing])
        bodies = Partition.of(body_of_component, body, layout, equations.parameters.first_row)
        correlated, correlated_with = _correlated_bodies(scope, every_sight, bodies)
        blocks = bodies.joined(
            np.concatenate([correlated, body[sharing]]), np.concatenate([correlated_with, body[first_sharing]])
        )

        is_adjusted = ~IS_HELD[observations.role]
        pairs = tables.correlations.among(network_rows, len(tables.observations))
        kept = is_adjusted[pairs.first] & is_adjusted[pairs.second]
        correlations = Correlations(pairs.first[kept], pairs.second[kept], pairs.value[kept])
        return cls(tables, network_rows, equations, correlations, considered, layout, bodies, blocks)

    @property
    def observations(self) -> Observations:
        return self.equations.observations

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
        return replace(
            self.sights, kind=np.where(self.observations.is_tilted, self.observations.kind, self.sights.kind)
        )

    @cached_property
    def parameter_points(self) -> Indices:
        """The station of each parameter."""
        return np.asarray(self.sights.start[self.parameters.first_row])

    @cached_property
    def constraints(self) -> Indices:
        """The rows of the observations that must hold exactly."""
        return np.flatnonzero(IS_HELD[self.observations.role])

    @cached_property
    def control_blocks(self) -> Indices:
        """The block of each considered observation."""
        blocks = part_of_observations(self.tables.observations.take(self.considered), self.blocks.of_component)
        active = np.isin(self.considered, self.network_rows[self.constraints])
        blocks[active] = self.blocks.observations.labels[np.searchsorted(self.network_rows, self.considered[active])]
        return blocks

    @cached_property
    def control_slots(self) -> Indices:
        """The column of the low-rank term that each considered observation takes within its block."""
        return rank_in_group(self.control_blocks)

    def evaluate(self, xyz: Floats, parameters: Floats, rigid: Mask | None = None) -> tuple[Floats, Sparse]:
        """The computed observations and the design matrix. `rigid` is as in `geometry.protocol.Derivatives`."""
        columns = Columns(self.layout.column, self.layout.parameter_column, self.layout.size)
        return self.equations.linearise(xyz, parameters, columns, rigid)

    @cached_property
    def flattened(self) -> "Model":
        """The same model with every sight from mark to mark, and without curvature.

        Instrument heights and curvature determine datum parameters only in theory. Without them, a defect is exact.
        """
        zeros = np.zeros(len(self.observations))
        sights = replace(self.sights, start_height=zeros, end_height=zeros)
        return replace(self, equations=replace(self.equations, sights=sights, geometry=self.geometry.flattened()))

    def flat_design(self, xyz: Floats, otherwise: Sparse) -> Sparse:
        """The design matrix of the flattened model, or `otherwise` if some sight has no direction there."""
        design = self.flattened.evaluate(xyz, self.equations.start_values(xyz))[1]
        return design if np.isfinite(design.data).all() else otherwise

    def cliques(self, design: Sparse) -> Sparse:
        """The sets of columns that the normal matrix couples, as the rows of a sparse matrix.

        Each observation, or each correlated group, is such a set. So is each point, because vectors and control come
        one axis at a time, and every point must get its whole covariance block.
        """
        layout = self.layout
        of_one_point = layout.is_unknown.copy()
        of_one_point[:, 2] &= self.blocks.of_component[:, 0] == self.blocks.of_component[:, 1]
        rows = self.by_correlated_group(pattern_of(design))
        indptr = np.concatenate([rows.indptr[:-1], rows.indptr[-1] + run_starts(of_one_point.sum(axis=1))]).astype(
            np.int32
        )
        indices = np.concatenate([rows.indices, layout.column[of_one_point]]).astype(np.int32, copy=False)
        return csr_from_parts(np.ones(len(indices), bool), indices, indptr, layout.size)

    def by_correlated_group(self, pattern: Sparse) -> Sparse:
        """Merge the rows of a pattern that belong to one correlated group of observations."""
        if not len(self.correlations):
            return pattern
        count = len(self.observations)
        group = connected_components(count, self.correlations.first, self.correlations.second)
        return csr_array((np.ones(count, bool), (group, np.arange(count)))) @ pattern


def pattern_of(matrix: Sparse) -> Sparse:
    """A matrix that is True wherever this one stores an entry, even a zero."""
    return csr_from_parts(np.ones(matrix.nnz, bool), matrix.indices.copy(), matrix.indptr.copy(), matrix.shape[1])


def _rows_of_shared_parameters(equations: Equations) -> tuple[Indices, Indices]:
    """The rows that shared parameters enter, and beside each the first row of the same parameter."""
    rows: list[Indices] = [np.zeros(0, np.int64)]
    first_rows: list[Indices] = [np.zeros(0, np.int64)]
    for term, numbers in zip(equations.terms, equations.parameter_numbers, strict=True):
        if PARAMETERS[term.name].scope in WIDE_SCOPES:
            rows.append(term.rows)
            first_rows.append(equations.parameters.first_row[numbers])
    return np.concatenate(rows), np.concatenate(first_rows)


def _correlated_bodies(scope: Scope, every_sight: Observations, bodies: Partition) -> tuple[Indices, Indices]:
    """The two bodies that each correlation between observations in use ties together."""
    pairs = scope.tables.correlations
    present = scope.active | scope.considered
    both = present[pairs.first] & present[pairs.second]
    body = part_of_observations(every_sight, bodies.of_component) if len(pairs) else pairs.first
    return body[pairs.first[both]], body[pairs.second[both]]
