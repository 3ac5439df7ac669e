"""The only way from a result to its model and its factor, for planning, monitoring and the exports."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setka.engine.functions import Function, linearised
from setka.engine.model.weights import Weights
from setka.engine.solve.solution import ObservationCofactors, Solution
from setka.network.observations import Observations
from setka.network.tables import Correlations
from setka.quality.statistics import ObservationTests, confidence_factor
from setka.support.arrays import Floats, Indices, Mask, Sparse
from setka.support.errors import InputError


@dataclass(frozen=True)
class Precision:
    """Covariances of an adjustment. A function of the unknowns is a sparse row over the model's columns."""

    _solution: Solution
    variance_factor: float  # It scales the measurements' share of every covariance.
    confidence: float
    scaled_dof: int | None  # the degrees of freedom of the variance factor; None if that is known a priori

    def confidence_factor(self, dimensions: int) -> float:
        return confidence_factor(self.confidence, dimensions, self.scaled_dof)

    def computed(self, observations: Observations) -> Floats:
        """What any observations would read, or NaN for those that need something which was not determined."""
        return self._solution.computed(observations)

    def linearised(self, function: Function) -> tuple[Floats, Sparse]:
        return linearised(function, self._solution.problem.datum, self._solution.fit.xyz)

    def one_row(self, function: Function) -> Sparse:
        """The derivatives of a function that must stand for a single quantity."""
        rows = self.linearised(function)[1]
        if rows.shape[0] != 1:
            raise InputError(f"this needs one function, not {rows.shape[0]}")
        return rows

    def coordinates(self, points: Indices | Mask, axes: Indices | int) -> Sparse:
        """The functions that pick these coordinates."""
        layout = self._solution.model.layout
        return layout.selector(layout.column[points, axes])

    def orientations(self) -> Sparse:
        model = self._solution.model
        return model.layout.selector(model.layout.parameter_column[model.parameters.named("orientation")])

    def every_column(self) -> Sparse:
        layout = self._solution.model.layout
        return layout.selector(np.arange(layout.size))

    def shares(self, left: Sparse, right: Sparse) -> tuple[Floats, Floats]:
        """The covariance of each row of `left` with the same row of `right`: from the measurements, and from
        the control.
        """
        covariance = self._solution.covariance
        return covariance.from_measurements(left, right), covariance.from_control(left, right)

    def share_matrices(self, rows: Sparse) -> tuple[Floats, Floats]:
        """The same two shares for every pair of rows. This costs a solve for each row."""
        return self._solution.covariance.matrices(rows)

    def variances(self, rows: Sparse) -> Floats:
        measured, control = self.shares(rows, rows)
        return np.asarray(self.variance_factor * measured + control)

    def covariance(self, rows: Sparse) -> Floats:
        measured, control = self.share_matrices(rows)
        return np.asarray(self.variance_factor * measured + control)

    def control_errors(self) -> Floats:
        """The sensitivity matrix V, with a row for every column. V·Vᵀ is the control's share of the covariance."""
        blocks = self._solution.model.blocks
        control = self._solution.covariance.control
        if control is None:
            return np.zeros((len(blocks.columns.labels), 0))
        sensitivity = np.hstack(
            [control.sensitivity * (blocks.columns.labels == block)[:, None] for block in range(blocks.count)]
        )
        return np.asarray(sensitivity[:, sensitivity.any(axis=0)])

    @cached_property
    def unknown_of(self) -> Indices:
        """The number (points, 3) of each coordinate among the unknowns, or -1.

        The next three methods use these numbers.
        """
        layout = self._solution.model.layout
        return np.where(layout.is_unknown, layout.column, -1)

    def cofactor_columns(self, unknowns: Indices) -> Floats:
        """These columns of the measurements' share of Q. Each costs a solve."""
        columns = np.zeros((self._solution.model.layout.unknowns, len(unknowns)))
        columns[unknowns, np.arange(len(unknowns))] = 1.0
        self._solution.covariance.apply(columns)
        return columns

    def null_space(self, xyz: Floats) -> Floats:
        """The datum's matrix G at these coordinates. The bodies share its columns."""
        return self._solution.problem.datum.null_space(xyz)

    def response(self, changes: Floats) -> Floats:
        """How the unknowns change if the values of the observations that took part change by so much."""
        right = (self.design.T @ self.weights.weigh(changes))[self._solution.model.layout.unknown, None].copy()
        self._solution.covariance.apply(right)
        return np.asarray(right[:, 0])

    def share_in_residuals(self, changes: Floats, response: Floats) -> float:
        """The share of such changes, by weighted length, that their `response` leaves to the residuals."""
        left = changes - self.design @ self._solution.model.layout.padded(response)
        whole = float(changes @ self.weights.weigh(changes))
        return float(abs(left @ self.weights.weigh(left)) / whole) ** 0.5 if whole else 1.0

    @property
    def point_cofactors(self) -> Floats:
        """Each point's a priori covariance (points, 3, 3) from the measurements."""
        return self._solution.point_cofactors[0]

    @property
    def solve_cost(self) -> int:
        """The number of entries of the factor, which is what one solve costs."""
        return len(self._solution.fit.system.factor.values)

    # The rest has a row for each observation that took part.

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
