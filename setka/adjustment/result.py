"""`Result`: everything that an adjustment or a design found."""

import html
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.sparse import vstack

from setka.adjustment.adjusted_network import AdjustedNetwork
from setka.adjustment.baselines import BaselineResults
from setka.adjustment.decimals import coordinate_decimals
from setka.adjustment.densification import control_tables
from setka.adjustment.observations import ObservationResults
from setka.adjustment.parameters import Parameter, parameters_of
from setka.adjustment.points import Ellipse, PointResults, ellipse_axes, sigma_decimals
from setka.adjustment.precision import Precision
from setka.adjustment.tilts import Tilt, tilts_of_setups
from setka.adjustment.verdict import Verdict, verdict
from setka.engine.functions import Coordinate, Function, Offset
from setka.engine.model.exclusions import Exclusion
from setka.engine.solve.solution import Solution
from setka.network.angles import wrap_positive
from setka.network.arguments import Ids
from setka.network.network import Network, network_from
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.parameters.estimate import AutomaticEstimate
from setka.quality import budget, groups, statistics
from setka.quality.causes.blind_spots import stations_blind_to_a_constant
from setka.quality.closures.survey import Survey
from setka.quality.loops import Loop, levelling_loops
from setka.support.arrays import Floats, Indices, Sparse, read_only, safe_sqrt
from setka.support.pickles import restore_state, with_version
from setka.support.wording import counted

_DISPLAY_ROWS = 15


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `adjust` or `design` found. It is immutable. Values are in metres and radians, with x north and y east."""

    _solution: Solution
    _tested: Solution  # the solution that σ₀ and the global test come from; it differs only for Huber's fit
    _sigma_factors: Floats | None
    warnings: tuple[str, ...]
    """What the user should know before trusting the figures."""

    def __getstate__(self) -> dict[str, Any]:
        names = [
            *(attribute.name for attribute in fields(self)),
            "baselines",
            "_blind_stations",
        ]  # These two need the factor.
        return with_version({name: getattr(self, name) for name in names})

    def __setstate__(self, state: dict[str, Any]) -> None:
        restore_state(self, state)

    @cached_property
    def options(self) -> Options:
        """The options that were used, including the defaults that the files gave."""
        options = self._solution.scope.options
        asked_for = [estimate for estimate in options.estimate if not isinstance(estimate, AutomaticEstimate)]
        return options if len(asked_for) == len(options.estimate) else replace(options, estimate=asked_for)

    @cached_property
    def planned(self) -> bool:
        """Whether this is a design, which has accuracy and reliability but no residuals."""
        return self._solution.planned

    @cached_property
    def exclusions(self) -> tuple[Exclusion, ...]:
        """Each point and observation that was left out, blunders first, in the order found."""
        return tuple(self._solution.scope.exclusions)

    @cached_property
    def solver(self) -> str:
        """Which solver computed the factor.

        It begins with 'CHOLMOD' or 'SuperLU', and ends in ', then QR' if QR was used.
        """
        name = self._solution.fit.system.solver_name
        return f"{name}, then QR" if self._solution.fit.system.orthogonal else name

    @cached_property
    def iterations(self) -> int:
        """The number of Gauss-Newton steps that were taken."""
        return self._solution.fit.iterations

    @cached_property
    def unknowns(self) -> int:
        """The number of unknowns: coordinates, orientations and extra unknowns."""
        return self._solution.model.layout.unknowns

    @cached_property
    def defect(self) -> int:
        """The datum defect that minimum trace removed."""
        return self._solution.problem.datum.defect

    @cached_property
    def dof(self) -> int:
        """The degrees of freedom."""
        return self._solution.dof

    @cached_property
    def sum_of_squares(self) -> float:
        """The weighted sum of squares vᵀPv, where P is the inverse of the observations' covariance."""
        return math.nan if self.planned else self._tested.sum_of_squares

    @cached_property
    def confidence(self) -> float:
        """The confidence level of the global test and of confidence ellipses."""
        return self.options.confidence or 0.95

    @cached_property
    def global_test(self) -> statistics.GlobalTest | None:
        """The χ² test of σ₀. It is None for a design, and for a network without redundancy."""
        if self.planned or not self._tested.dof:
            return None
        return statistics.global_test(float(self._tested.block_statistics.sum()), self._tested.dof, self.confidence)

    @property
    def sigma0(self) -> float:
        """The a posteriori standard deviation of unit weight.

        It is near 1 if the sigmas were right, and NaN without a test.
        """
        return self.global_test.sigma0 if self.global_test else math.nan

    @cached_property
    def scale(self) -> str:
        """'aposteriori' if the measurements' share of each sigma is scaled by σ₀, else 'apriori'."""
        wanted = self.options.scale or "aposteriori"
        return wanted if self.global_test else "apriori"

    @property
    def _variance_factor(self) -> float:
        return self.sigma0**2 if self.scale == "aposteriori" else 1.0

    @cached_property
    def critical_w(self) -> float:
        """The critical value of |w| at the significance level `alpha` of the options."""
        return statistics.critical_w(self.options.alpha)

    @cached_property
    def critical_tau(self) -> float:
        """The critical value of Pope's τ at the same level."""
        return statistics.critical_tau(self.options.alpha, self.dof)

    @cached_property
    def points(self) -> PointResults:
        """The adjusted points, which can be looked up by id or read as columns."""
        return PointResults(self._solution, self._variance_factor)

    @cached_property
    def observations(self) -> ObservationResults:
        """The residuals and tests of the observations, as columns."""
        return ObservationResults(self._solution, self._variance_factor, self.sigma0)

    @cached_property
    def baselines(self) -> BaselineResults:
        """Each geocentric baseline, with its residuals north, east and up, and its test as a whole."""
        return BaselineResults._of(self._solution, self.observations)

    @cached_property
    def orientations(self) -> tuple[tuple[str, float], ...]:
        """For each set of directions: its station, and the azimuth of the circle's zero."""
        model = self._solution.model
        chosen = model.parameters.named("orientation")
        stations = self.points.ids[model.parameter_points[chosen]]
        zeros = self._solution.fit.parameters[chosen]
        zeros = zeros + model.geometry.zero_azimuths(self._solution.fit.xyz)[model.parameter_points[chosen]]
        zeros = wrap_positive(zeros) * (math.nan if self.planned else 1.0)
        return tuple(zip(stations.tolist(), zeros.tolist(), strict=True))

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The extra unknowns, first those of the option `estimate`, then any that Setka added. Tilts are in `tilts`."""
        return parameters_of(self._solution, self._precision) if self._solution.scope.extras.estimates else ()

    @cached_property
    def tilts(self) -> tuple[Tilt, ...]:
        """The tilt of each set-up whose tilt was estimated."""
        return tilts_of_setups(self._solution, self._precision)

    @cached_property
    def groups(self) -> Mapping[str, groups.Group]:
        """A summary of each group of observations, by its name."""
        w = self.observations.w[self._solution.model.network_rows]
        return MappingProxyType(groups.summarise(self._solution, self._tested, w, self._sigma_factors))

    @cached_property
    def loops(self) -> tuple[Loop, ...]:
        """Levelling loops, the worst first. They include the sections that were left out."""
        return () if self.planned else tuple(levelling_loops(self._solution.model.tables))

    @cached_property
    def reductions(self) -> tuple[str, ...]:
        """A sentence for each thing that was done to the recorded values, and for what the two faces show."""
        model = self._solution.model
        if self.planned and not model.geometry.has_geodetic_coordinates:
            return model.tables.statements
        reductions = model.geometry.statements(model.levelled_sights, self._solution.fit.xyz)
        return (*model.tables.statements, *reductions, *self._solution.scope.statements)

    @cached_property
    def _adjusted_network(self) -> AdjustedNetwork:
        return AdjustedNetwork.of(self._solution)

    @property
    def _scaled_dof(self) -> int | None:
        return self.dof if self.scale == "aposteriori" else None

    @cached_property
    def _precision(self) -> Precision:
        return Precision(self._solution, self._variance_factor, self.confidence, self._scaled_dof)

    def _derivatives(self, function: Function) -> Sparse:
        return self._precision.linearised(function)[1]

    def value(self, function: Function) -> Any:
        """A function of the adjusted coordinates.

        Args:
            function: such as `Distance("A", "B")`.

        Returns:
            In metres or radians: a float, or an array for a function of sequences.

        >>> import setka
        >>> result = setka.adjust(setka.read("data/monitoring"), blunders="snoop")
        >>> round(result.value(setka.Distance("R1", "R2")), 3)
        388.517
        """
        values = self._precision.linearised(function)[0]
        return float(values[0]) if function._single else values

    def sigma(self, function: Function) -> Any:
        """A function's standard deviation, with the errors of held control.

        Args:
            function: such as `Distance("A", "B")`.

        Returns:
            In metres or radians: a float, or an array for a function of sequences.

        >>> import setka
        >>> result = setka.adjust(setka.read("data/monitoring"), blunders="snoop")
        >>> round(result.sigma(setka.Distance("D1", "D5")), 5)
        0.00055
        """
        variance = self._precision.variances(self._derivatives(function))
        return float(safe_sqrt(variance)[0]) if function._single else safe_sqrt(variance)

    def covariance(self, functions: Function | Sequence[Function]) -> Floats:
        """The full covariance matrix of some functions. It costs a solve for each.

        Args:
            functions: one, which may be of sequences, or several.

        Returns:
            A square array, in metres and radians.

        >>> import setka
        >>> result = setka.adjust(setka.read("data/monitoring"), blunders="snoop")
        >>> result.covariance([setka.Coordinate(["D1", "D2"], "x"), setka.Distance("D1", "D2")]).shape
        (3, 3)
        """
        listed = [functions] if isinstance(functions, Function) else functions
        return read_only(self._precision.covariance(vstack(list(map(self._derivatives, listed)), format="csr")))

    def relative_ellipse(self, first: str, second: str) -> Ellipse:
        """The standard ellipse of one point's position as seen from another.

        Args:
            first, second: their ids.

        Returns:
            Its semi-axes in metres, and its azimuth in radians.

        >>> import setka
        >>> result = setka.adjust(setka.read("data/monitoring"), blunders="snoop")
        >>> round(result.relative_ellipse("D1", "D2").major, 4)
        0.0007
        """
        block = self.covariance([Offset(first, second, axis) for axis in "xy"])
        return Ellipse(*map(float, ellipse_axes(block)))

    def confidence_ellipse(self, point: str, confidence: float | None = None) -> Ellipse:
        """A point's confidence ellipse. It uses χ² for a priori sigmas, and Fisher's F for those scaled by σ₀.

        Args:
            point: its id.
            confidence: between 0 and 1; by default the result's.

        Returns:
            Its semi-axes in metres, and its azimuth in radians.

        >>> import setka
        >>> result = setka.adjust(setka.read("data/monitoring"), blunders="snoop")
        >>> round(result.confidence_ellipse("D3").major / result.points["D3"].ellipse.major, 2)
        2.54
        """
        ellipse = self.points[point].ellipse
        level = Options(confidence=confidence).confidence or self.confidence
        factor = statistics.confidence_factor(level, 2, self._scaled_dof)
        return Ellipse(ellipse.major * factor, ellipse.minor * factor, ellipse.azimuth)

    def budget(self, subject: Function | str) -> budget.Budget:
        """Split a variance by its sources.

        Args:
            subject: a function; or a point's id, for its sx² + sy² (sz² if it has only a height).

        Returns:
            The shares of each group and each control value, in m² or rad².

        >>> import setka
        >>> plan = setka.design(setka.read("data/tunnel"))
        >>> round(plan.budget(setka.ShiftAcross("FW", "W", "E", "FE")).total ** 0.5, 4)
        0.0222
        """
        if isinstance(subject, Function):
            rows = self._precision.one_row(subject)
        else:
            axes = "z" if math.isnan(self.points[subject].sx) else "xy"
            rows = vstack([self._derivatives(Coordinate(subject, axis)) for axis in axes], format="csr")
        return budget.budget(self._solution, rows, self._variance_factor)

    def sensitivity(self, function: Function) -> dict[str, float]:
        """A function's derivative by each control value, whatever the role of that.

        Args:
            function: such as `Distance("A", "B")`.

        Returns:
            Keyed like 'x of A', in metres and radians.

        >>> import setka
        >>> result = setka.adjust(setka.read("data/levelling"), instrument=setka.Instrument(levelling=0.001))
        >>> round(sum(result.sensitivity(setka.Coordinate("N1", "z")).values()), 6)
        1.0
        """
        return budget.sensitivities(self._solution, self._precision.one_row(function))

    def joint_terms(self, function: Function) -> tuple[float, float, float]:
        """The three terms into which I. F. Monin splits a function's variance in a joint adjustment.

        Args:
            function: such as `Distance("A", "B")`.

        Returns:
            In m² or rad²: the variance with exact control; what the measurements add because the weighted control is
            adjusted too; and the share of the control's own errors.

        >>> import setka
        >>> result = setka.adjust(setka.read("data/levelling"), instrument=setka.Instrument(levelling=0.001))
        >>> height = setka.Coordinate("N1", "z")
        >>> round(sum(result.joint_terms(height)) / result.sigma(height) ** 2, 6)
        1.0
        """
        return budget.joint_terms(self._solution, self._precision.one_row(function), self._variance_factor)

    def as_control(self, points: Ids | None = None) -> Network:
        """The adjusted points as weighted control with their full a priori covariance, and the fixed ones as fixed.

        Args:
            points: the ids to take; by default all that were determined. Up to 5,000 coordinates can be correlated.

        Returns:
            A network without measurements. Add those of a lower network to it, or `write` it.

        >>> import setka
        >>> upper = setka.Network()
        >>> upper.add_points("A", z=100.0, fix="z")
        >>> rows = upper.add_height_differences("A", "B", 1.5, sigma=0.003)
        >>> lower = setka.adjust(upper).as_control()
        >>> rows = lower.add_height_differences("B", "C", 0.5, sigma=0.004)
        >>> round(setka.adjust(lower).points["C"].sz, 6)
        0.005
        """
        tables, notes = control_of(self, points)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return network_from(tables)

    def __repr__(self) -> str:
        sizes = f"{counted(len(self.points), 'point')}, {counted(len(self.observations), 'observation')}"
        sigma0 = f", σ₀ = {self.sigma0:.3f}" if self.global_test else ""
        return f"<Result: {sizes}, {self.dof:,} degrees of freedom{sigma0}>"

    @cached_property
    def _blind_stations(self) -> Indices:
        return stations_blind_to_a_constant(self._solution) if self.global_test else np.zeros(0, np.int64)

    @property
    def _verdict(self) -> Verdict:
        return verdict(self, self._adjusted_network, self._blind_stations)

    def _repr_html_(self) -> str:
        judgement = self._verdict
        points = self.points
        shown = np.arange(len(points))[:_DISPLAY_ROWS]
        head = "".join(f"<th>{name}</th>" for name in ("id", "x, m", "y, m", "z, m", "sx, mm", "sy, mm", "sz, mm"))
        body = ""
        decimals = sigma_decimals(points)
        for row in shown:
            cells = [f"{coordinate:.{coordinate_decimals(decimals)}f}" for coordinate in points.xyz[row]]
            cells += [f"{1000 * sigma:.{decimals}f}" for sigma in points.sigmas[row]]
            numbers = "".join(f"<td>{cell.replace('nan', '')}</td>" for cell in cells)
            body += f"<tr><th>{html.escape(points.ids[row])}</th>{numbers}</tr>"
        lines = "".join(f"<li>{html.escape(line)}</li>" for line in (*judgement.findings, *self.warnings))
        more = f"<p>The first {len(shown)} of {len(points):,} points.</p>" if len(points) > len(shown) else ""
        return (
            f"<p><b>{html.escape(judgement.headline)}</b></p><ul>{lines}</ul><table><tr>{head}</tr>{body}</table>{more}"
        )


def verdict_of(result: Result) -> Verdict:
    return result._verdict


def adjusted_network(result: Result) -> AdjustedNetwork:
    return result._adjusted_network


def survey_of(result: Result) -> Survey:
    """The observations and the control of a result, for computing closures."""
    solution = result._solution
    return Survey.of(solution.scope, solution.coordinates, is_adjusted=True, planned=result.planned)


def precision_of(result: Result) -> Precision:
    return result._precision


def control_of(result: Result, points: Ids | None) -> tuple[Tables, list[str]]:
    """The adjusted points as the tables of a control network, and warnings about its use."""
    return control_tables(result._solution, result.points, result.global_test, points)
