"""The one way to what needs the model or the factor. A function is a sparse row over the model's columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.engine.functions import Function, linearised
from setka.engine.model.weights import Weights
from setka.engine.solve.solution import ObservationCofactors, Solution
from setka.network.observations import Observations
from setka.network.tables import Correlations
from setka.quality.statistics import ObservationTests, confidence_factor
from setka.support.arrays import Array, Floats, Indices, Sparse
from setka.support.errors import InputError


@dataclass(frozen=True)
class Precision:
    _solution: Solution
    variance_factor: float  # of the measurements' share
    confidence: float
    scaled_dof: int | None  # of the variance factor; None if that is known beforehand

    def confidence_factor(self, dimensions: int) -> float:
        return confidence_factor(self.confidence, dimensions, self.scaled_dof)

    def computed(self, observations: Observations) -> Floats:
        """What any rows would read; NaN for those that need something undetermined."""
        return self._solution.computed(observations)

    def linearised(self, function: Function) -> tuple[Floats, Sparse]:
        return linearised(function, self._solution.problem.datum, self._solution.fit.xyz)

    def one_row(self, function: Function) -> Sparse:
        rows = self.linearised(function)[1]
        if rows.shape[0] != 1:
            raise InputError(f"this needs one function, not {rows.shape[0]}")
        return rows

    def coordinates(self, points: Array, axes: Indices | int) -> Sparse:
        layout = self._solution.model.layout
        return layout.selector(layout.column[points, axes])

    def orientations(self) -> Sparse:
        model = self._solution.model
        return model.layout.selector(model.layout.parameter_column[model.parameters.named("orientation")])

    def every_column(self) -> Sparse:
        layout = self._solution.model.layout
        return layout.selector(np.arange(layout.size))

    def shares(self, left: Sparse, right: Sparse) -> tuple[Floats, Floats]:
        """The covariance of each left row with the right one beside it: from the measurements, and from control."""
        covariance = self._solution.covariance
        return covariance.from_measurements(left, right), covariance.from_control(left, right)

    def share_matrices(self, rows: Sparse) -> tuple[Floats, Floats]:
        """The same for every pair of rows, at a solve each."""
        return self._solution.covariance.matrices(rows)

    def variances(self, rows: Sparse) -> Floats:
        measured, control = self.shares(rows, rows)
        return np.asarray(self.variance_factor * measured + control)

    def covariance(self, rows: Sparse) -> Floats:
        measured, control = self.share_matrices(rows)
        return np.asarray(self.variance_factor * measured + control)

    def control_errors(self) -> Floats:
        """V, with a row for every column: V·Vᵀ is the control's share of the covariance."""
        blocks = self._solution.model.blocks
        control = self._solution.covariance.control
        if control is None:
            return np.zeros((len(blocks.columns.labels), 0))
        spread = np.hstack(
            [control.sensitivity * (blocks.columns.labels == own)[:, None] for own in range(blocks.count)]
        )
        return np.asarray(spread[:, spread.any(axis=0)])

    @cached_property
    def unknown_of(self) -> Indices:
        """(points, 3): each coordinate's place among the unknowns, or -1. The next three have a row for each."""
        layout = self._solution.model.layout
        return np.where(layout.is_unknown, layout.column, -1)

    def cofactor_columns(self, unknowns: Indices) -> Floats:
        """These columns of the measurements' Q, at a solve each."""
        columns = np.zeros((self._solution.model.layout.unknowns, len(unknowns)))
        columns[unknowns, np.arange(len(unknowns))] = 1.0
        self._solution.covariance.apply(columns)
        return columns

    def free_motions(self, xyz: Floats) -> Floats:
        """The datum's G at these coordinates. The bodies share its columns."""
        return self._solution.problem.datum.null_space(xyz)

    def response(self, changes: Floats) -> Floats:
        """How the unknowns answer to these changes of the adjusted rows' values."""
        right = (self.design.T @ self.weights.weigh(changes))[self._solution.model.layout.unknown, None].copy()
        self._solution.covariance.apply(right)
        return np.asarray(right[:, 0])

    @property
    def point_cofactors(self) -> Floats:
        """(points, 3, 3): the measurements' share, a priori."""
        return self._solution.point_cofactors[0]

    @property
    def solve_cost(self) -> int:
        """The entries of the factor."""
        return len(self._solution.fit.system.factor.values)

    # The rest runs over the adjusted rows.

    @property
    def design(self) -> Sparse:
        return self._solution.fit.system.design

    @property
    def weights(self) -> Weights:
        return self._solution.fit.system.weights

    @property
    def correlations(self) -> Correlations:
        return self._solution.model.correlations

    @property
    def observation_cofactors(self) -> ObservationCofactors:
        return self._solution.observation_cofactors

    @property
    def blunders(self) -> Floats:
        return ObservationTests(self._solution).blunder
