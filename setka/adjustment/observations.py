"""The observations of a result, as columns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from setka.engine.model.equations import misclosures
from setka.engine.solve.solution import Solution
from setka.network.angles import wrap_positive
from setka.network.kinds import IS_COORDINATE, IS_HELD, ON_A_CIRCLE, Role
from setka.network.observations import Observations
from setka.network.views import NetworkObservations
from setka.quality.statistics import ObservationTests, critical_w
from setka.support.arrays import Array, Floats, Indices, Mask, Texts, read_only, safe_sqrt
from setka.support.data_frames import data_frame

_NAMES = (
    "kind start backsight end group role used value adjusted residual sigma adjusted_sigma redundancy w tau "
    "detectable_blunder external_reliability suspect source network_row"
)
COLUMNS = _NAMES.split()


@dataclass(frozen=True, eq=False, repr=False)
class ObservationResults:
    """Read-only columns with a row for every row of the network, in its order. NaN where there is no figure.

    A vector has three rows. So has a control point with sigmas; their residuals are the corrections to
    the control. The prior of each extra unknown is one more row at the end.
    """

    _solution: Solution
    _variance_factor: float
    _sigma0: float

    def __len__(self) -> int:
        return len(self.value)

    def __repr__(self) -> str:
        return f"<ObservationResults: {len(self):,} rows>"

    @property
    def _rows(self) -> Observations:
        return self._solution.model.tables.observations

    @cached_property
    def _tests(self) -> ObservationTests:
        return ObservationTests(self._solution)

    def _spread(self, values: Floats, only_adjustable: bool = False) -> Floats:
        column = np.full(len(self), np.nan)
        column[self._solution.model.network_rows] = (
            np.where(self._solution.adjustable, values, np.nan) if only_adjustable else values
        )
        return column

    @cached_property
    def _given(self) -> NetworkObservations:
        return NetworkObservations(self._solution.model.tables)

    @cached_property
    def kind(self) -> Texts:
        """'distance', 'direction', 'angle', 'azimuth', 'dh', 'slope', 'zenith', 'dx' … 'dz', 'x' … 'z', or 'prior'.

        On the ellipsoid also 'ecef_dx' … 'ecef_dz', and the kinds of `Network.add_geodetic`.
        """
        return self._given.kind

    @cached_property
    def start(self) -> Texts:
        """The id of the station."""
        return self._given.start

    @cached_property
    def end(self) -> Texts:
        """The id of the target; '' for a coordinate."""
        return self._given.end

    @cached_property
    def backsight(self) -> Texts:
        """Of an angle; else ''."""
        return self._given.backsight

    @cached_property
    def group(self) -> Texts:
        """Its name."""
        return self._given.group

    @cached_property
    def role(self) -> Texts:
        """'measured', 'fixed', 'weighted', 'consider' or 'off'."""
        return self._given.role

    @cached_property
    def source(self) -> Texts:
        """File and line, or ''."""
        return self._given.source

    @cached_property
    def network_row(self) -> Indices:
        """The row of the network that it comes from; the first of a mean, and -1 for a prior.

        That is its own number, unless `mean_rounds` or `only` has merged or dropped rows.
        """
        return read_only(self._rows.number.astype(np.int64))

    @cached_property
    def _held_coordinates(self) -> Mask:
        return np.asarray(IS_COORDINATE[self._rows.kind] & IS_HELD[self._rows.role])

    @cached_property
    def used(self) -> Mask:
        """False for a row that was left out."""
        return read_only(self._solution.scope.active | self._held_coordinates)

    @cached_property
    def value(self) -> Floats:
        """As observed."""
        return self._given.value

    @cached_property
    def residual(self) -> Floats:
        """Adjusted minus observed. For a row that was left out, how far the others' solution is from it."""
        solution = self._solution
        if solution.planned:
            return read_only(np.full(len(self), np.nan))
        residual = self._spread(solution.residual)
        residual[self._held_coordinates] = 0.0
        if len(out := np.flatnonzero(~self.used)):
            observations = self._rows.take(out)
            residual[out] = -misclosures(observations, solution.computed(observations))
        return read_only(residual)

    @cached_property
    def adjusted(self) -> Floats:
        """The value plus the residual."""
        adjusted = self.value + self.residual
        return read_only(np.where(ON_A_CIRCLE[self._rows.kind], wrap_positive(adjusted), adjusted))

    @cached_property
    def sigma(self) -> Floats:
        """The a priori sigma that was used, after any robust weights or variance components."""
        sigma = self._rows.sigma.copy()
        sigma[self._solution.model.network_rows] = self._solution.problem.weights.sigma
        sigma[self._rows.role == Role.FIXED] = 0.0
        return read_only(sigma)

    @cached_property
    def adjusted_sigma(self) -> Floats:
        """Of the adjusted value."""
        cofactors = self._solution.observation_cofactors
        sigma = self._spread(safe_sqrt(self._variance_factor * cofactors.measured + cofactors.control))
        return read_only(np.where(self._held_coordinates, self.sigma, sigma))

    @cached_property
    def redundancy(self) -> Floats:
        """The row's share of the degrees of freedom; in [0, 1] unless it is correlated."""
        return read_only(self._spread(self._solution.observation_cofactors.redundancy, only_adjustable=True))

    @cached_property
    def w(self) -> Floats:
        """Baarda's standardised residual; NaN where no other observation checks the row."""
        return read_only(self._spread(self._tests.w * (np.nan if self._solution.planned else 1.0)))

    @cached_property
    def tau(self) -> Floats:
        """Pope's: w divided by σ₀."""
        return read_only(self.w / (self._sigma0 or np.nan))

    @cached_property
    def suspect(self) -> Mask:
        """Whether |w| is over its critical value."""
        return read_only(np.abs(self.w) > critical_w(self._solution.scope.options.alpha))

    @cached_property
    def detectable_blunder(self) -> Floats:
        """The minimal detectable blunder; infinite where no other observation checks the row."""
        options = self._solution.scope.options
        return read_only(self._spread(self._tests.detectable(options.alpha, options.power), only_adjustable=True))

    @cached_property
    def external_reliability(self) -> Floats:
        """The most that such a blunder can shift any coordinate or function, in its a priori sigmas."""
        options = self._solution.scope.options
        return read_only(self._spread(self._tests.external(options.alpha, options.power), only_adjustable=True))

    def to_frame(self, library: str = "pandas") -> Any:
        """The observations as a data frame.

        Args:
            library: 'pandas' or 'polars'.

        Returns:
            The rows in their order, in metres and radians.

        >>> import setka
        >>> result = setka.adjust(setka.read("data/monitoring"), blunders="snoop")
        >>> result.observations.to_frame().query("not used")["source"].tolist()
        ['data/monitoring/observations.csv, line 33']
        """
        return data_frame(observation_columns(self), library)


def observation_columns(rows: ObservationResults) -> dict[str, Array]:
    return {name: getattr(rows, name) for name in COLUMNS}
