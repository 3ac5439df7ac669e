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
    """Read-only columns with a row for every observation of the network, in its order. A missing figure is NaN.

    Values are in metres and radians. A vector has three rows. So has a control point with sigmas, and its residuals are
    the corrections to the control. The prior of each extra unknown is one more row at the end.
    """

    _solution: Solution
    _variance_factor: float
    _sigma0: float

    def __len__(self) -> int:
        return len(self.value)

    def __repr__(self) -> str:
        return f"<ObservationResults: {len(self):,} rows>"

    @property
    def _observations(self) -> Observations:
        return self._solution.model.tables.observations

    @cached_property
    def _tests(self) -> ObservationTests:
        return ObservationTests(self._solution)

    def _over_all_rows(self, values: Floats, only_adjustable: bool = False) -> Floats:
        """Put values of the observations that took part into a column over all of them, with NaN for the others."""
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
        """The id of an angle's backsight, or '' for other kinds."""
        return self._given.backsight

    @cached_property
    def group(self) -> Texts:
        """The name of the observation's group."""
        return self._given.group

    @cached_property
    def role(self) -> Texts:
        """'measured', 'fixed', 'weighted', 'consider' or 'off'."""
        return self._given.role

    @cached_property
    def source(self) -> Texts:
        """The file and line of the observation, or '' if it came from no file."""
        return self._given.source

    @cached_property
    def network_row(self) -> Indices:
        """The observation's row in the network that was adjusted. A mean has that of its first reading, and a prior -1.

        That is the same as its row here, unless `mean_rounds` or `only` has merged or dropped observations.
        """
        return read_only(self._observations.number.astype(np.int64))

    @cached_property
    def _held_coordinates(self) -> Mask:
        return np.asarray(IS_COORDINATE[self._observations.kind] & IS_HELD[self._observations.role])

    @cached_property
    def used(self) -> Mask:
        """False for an observation that was left out."""
        return read_only(self._solution.scope.active | self._held_coordinates)

    @cached_property
    def value(self) -> Floats:
        """The observed value."""
        return self._given.value

    @cached_property
    def residual(self) -> Floats:
        """Adjusted minus observed. For an observation that was left out, it is how far the solution is from it."""
        solution = self._solution
        if solution.planned:
            return read_only(np.full(len(self), np.nan))
        residual = self._over_all_rows(solution.residual)
        residual[self._held_coordinates] = 0.0
        if len(unused := np.flatnonzero(~self.used)):
            observations = self._observations.take(unused)
            residual[unused] = -misclosures(observations, solution.computed(observations))
        return read_only(residual)

    @cached_property
    def adjusted(self) -> Floats:
        """The value plus the residual."""
        adjusted = self.value + self.residual
        return read_only(np.where(ON_A_CIRCLE[self._observations.kind], wrap_positive(adjusted), adjusted))

    @cached_property
    def sigma(self) -> Floats:
        """The a priori sigma that was used, after any robust weights or variance components."""
        sigma = self._observations.sigma.copy()
        sigma[self._solution.model.network_rows] = self._solution.problem.weights.sigma
        sigma[self._observations.role == Role.FIXED] = 0.0
        return read_only(sigma)

    @cached_property
    def adjusted_sigma(self) -> Floats:
        """The standard deviation of the adjusted value."""
        cofactors = self._solution.observation_cofactors
        sigma = self._over_all_rows(safe_sqrt(self._variance_factor * cofactors.measured + cofactors.control))
        return read_only(np.where(self._held_coordinates, self.sigma, sigma))

    @cached_property
    def redundancy(self) -> Floats:
        """The redundancy number: the observation's share of the degrees of freedom.

        It lies between 0 and 1, unless the observation is correlated.
        """
        return read_only(self._over_all_rows(self._solution.observation_cofactors.redundancy, only_adjustable=True))

    @cached_property
    def w(self) -> Floats:
        """Baarda's standardised residual, or NaN if no other observation checks this one."""
        return read_only(self._over_all_rows(self._tests.w * (np.nan if self._solution.planned else 1.0)))

    @cached_property
    def tau(self) -> Floats:
        """Pope's studentised residual, which is w divided by σ₀."""
        return read_only(self.w / (self._sigma0 or np.nan))

    @cached_property
    def suspect(self) -> Mask:
        """Whether |w| is over its critical value."""
        return read_only(np.abs(self.w) > critical_w(self._solution.scope.options.alpha))

    @cached_property
    def detectable_blunder(self) -> Floats:
        """The minimal detectable blunder. It is infinite if no other observation checks this one."""
        options = self._solution.scope.options
        return read_only(
            self._over_all_rows(self._tests.detectable(options.alpha, options.power), only_adjustable=True)
        )

    @cached_property
    def external_reliability(self) -> Floats:
        """The most that such a blunder can shift any coordinate or function, in its a priori sigmas."""
        options = self._solution.scope.options
        return read_only(self._over_all_rows(self._tests.external(options.alpha, options.power), only_adjustable=True))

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


def observation_columns(observations: ObservationResults) -> dict[str, Array]:
    return {name: getattr(observations, name) for name in COLUMNS}
