"""Monte Carlo simulation: draw measurements for a design, adjust them, and compare their scatter with the
prediction.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
from scipy import special

from setka.adjustment.points import ellipse_axes
from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.adjustment.run import design
from setka.engine.georeferencing.positions import off_the_working_projection
from setka.engine.model.weights import correlation_root
from setka.engine.run import solve
from setka.network.angles import wrap_positive
from setka.network.kinds import ANGULAR, IS_COORDINATE, ON_A_CIRCLE, Kind, Role
from setka.network.network import Network, network_from
from setka.network.tables import Tables
from setka.options.adjusting import OptionKeywords, Options
from setka.options.merging import settings_that_repeat
from setka.planning.parallel import Progress, Runner
from setka.planning.resolved_plan import resolved_plan
from setka.planning.stack import copies_per_stack, stacked
from setka.planning.table import Table, derived_from, rows_of
from setka.quality.statistics import ObservationTests, confidence_factor, critical_w, global_test
from setka.support.arrays import Floats, safe_sqrt
from setka.support.errors import InputError, SetkaError, UnsolvableError
from setka.units import deg, mm

_MOST_RUNS = 100_000_000
_MOST_RUNS_PER_TASK = 100


@dataclass(frozen=True)
class Detection:
    """How often a planted blunder was noticed."""

    observation: str
    size: float
    angular: bool
    predicted: float
    detected: float
    """The share of runs in which its |w| was over the critical value."""
    identified: float
    """The share in which it was also the largest of all."""


@dataclass(frozen=True)
class Simulation:
    """What `simulate` found."""

    design: Result
    """The prediction."""
    runs: int
    failed: int
    """Runs that had no solution. They are in none of the figures."""
    seed: int
    points: Table
    """Predicted and simulated errors of each point, and the share of runs inside its confidence region."""
    inside: float
    """That share over all points; it should be near the design's `confidence`."""
    mean_variance_factor: float
    global_test_passed: float
    detection: Detection | None
    parameter_sigmas: tuple[float, ...] = ()
    """The simulated error of each of the design's `parameters`, in its unit; NaN for one not determined."""


@dataclass(frozen=True, eq=False)
class _Experiment:
    """Draws and adjusts the runs of a simulation. `blunder` is the row that gets one, and its size."""

    plan: Tables
    truth: Floats  # each observation's value without errors
    options: Options
    seed: int
    blunder: tuple[int, float] | None
    region_matrix: Floats  # (points, 3, 3): an error e lies inside the point's confidence region if eᵀ·M·e ≤ 1
    dof: int
    parameters: Floats  # the true value of each estimate

    def values(self, runs: range) -> Floats:
        """The observed values (runs, observations). Each run has its own random stream, whoever computes it."""
        observations = self.plan.observations
        noise = np.stack([np.random.default_rng([self.seed, run]).standard_normal(len(observations)) for run in runs])
        noise = (correlation_root(self.plan.correlations, len(observations)) @ noise.T).T
        values = self.truth + noise * np.where(observations.role == Role.FIXED, 0.0, observations.sigma)
        if self.blunder:
            values[:, self.blunder[0]] += self.blunder[1]
        return np.asarray(values)

    def __call__(self, runs: range) -> dict[str, Any]:
        """The sums over these runs.

        If they cannot be adjusted together, each is tried alone, and failures are skipped.
        """
        try:
            return self._adjust(runs)
        except SetkaError:
            return _summed([self(range(run, run + 1)) for run in runs]) if len(runs) > 1 else {}

    def _adjust(self, runs: range) -> dict[str, Any]:
        """Adjust the runs as copies in one network, and sum up their errors and their tests."""
        copies = len(runs)
        truth = self.plan.points.xyz
        solution = solve(stacked(self.plan, copies, value=self.values(runs)), self.options)
        model = solution.model
        if solution.dof != copies * self.dof:
            raise UnsolvableError("a point came loose")
        errors = model.geometry.step_between(np.tile(truth, (copies, 1)), solution.fit.xyz)
        errors = np.nan_to_num(errors.reshape(copies, -1, 3))
        run_of_block = np.zeros(model.blocks.count, int)
        block = model.blocks.of_component
        run_of_block[block[block >= 0]] = np.nonzero(block >= 0)[0] // len(truth)
        statistics = np.bincount(run_of_block, solution.block_statistics, copies)
        sums = {
            "runs": copies,
            "products": np.einsum("rpi,rpj->pij", errors, errors),
            "inside": (np.einsum("rpi,pij,rpj->rp", errors, self.region_matrix, errors) <= 1).sum(axis=0),
            "statistic": statistics.sum(),
        }
        parameters = model.parameters
        extras = solution.scope.extras
        numbers = extras.estimate_of(parameters)
        squares = (solution.fit.parameters[parameters.shared] - self.parameters[numbers]) ** 2
        sums["parameters"] = np.bincount(numbers, squares, len(self.parameters))
        if self.dof:
            test = global_test(0.0, self.dof, self.options.confidence or 0.95)
            sigma0 = safe_sqrt(statistics / self.dof)
            sums["passed"] = ((test.lower <= sigma0) & (sigma0 <= test.upper)).sum()
        if self.blunder:
            w = np.zeros((copies, len(self.plan.observations)))
            w.flat[model.network_rows] = np.abs(np.nan_to_num(ObservationTests(solution).w))
            blunder_w = w[:, self.blunder[0]]
            detected = blunder_w > critical_w(self.options.alpha)
            alone = (w >= blunder_w[:, None] * (1 - 1e-6)).sum(axis=1) == 1  # a tie names no one
            sums |= {"detected": detected.sum(), "identified": (detected & alone).sum()}
        return sums


def _points_table(predicted: Result, scatter: Floats, inside: Floats) -> Table:
    """Each point's predicted and simulated sigmas and ellipse, and the share of runs inside its confidence region."""
    points = predicted.points
    simulated = np.where(np.isnan(points.covariance), np.nan, scatter)
    columns: dict[str, Any] = {"id": points.ids}
    for name, covariance in (("predicted", points.covariance), ("simulated", simulated)):
        major, minor, azimuth = ellipse_axes(covariance)
        columns |= {f"{name}_s{axis}_mm": safe_sqrt(covariance[:, i, i]) / mm for i, axis in enumerate("xyz")}
        columns |= {
            f"{name}_major_mm": major / mm,
            f"{name}_minor_mm": minor / mm,
            f"{name}_azimuth_deg": azimuth / deg,
        }
    return Table(columns | {"inside": inside})


def _detection(predicted: Result, experiment: _Experiment, blunder: int, sums: dict[str, Any]) -> Detection:
    """How often the blunder in the row `blunder` was found, beside the power that the design predicts for its size."""
    assert experiment.blunder is not None
    row, size = experiment.blunder
    detectable = predicted.observations.detectable_blunder[blunder]
    limit = predicted.critical_w
    expected_w = abs(size) / detectable * (limit + special.ndtri(predicted.options.power))
    power = (
        float(special.ndtr(expected_w - limit) + special.ndtr(-expected_w - limit)) if np.isfinite(detectable) else 0.0
    )
    return Detection(
        observation=experiment.plan.describe(row),
        size=size,
        angular=bool(ANGULAR[experiment.plan.observations.kind[row]]),
        predicted=power,
        detected=sums["detected"] / sums["runs"],
        identified=sums["identified"] / sums["runs"],
    )


def _summed(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """Add up the sums of several tasks. A task whose run failed has none."""
    parts = [part for part in parts if part]
    return {name: sum(part[name] for part in parts) for name in (parts[0] if parts else ())}


def _experiment(predicted: Result, seed: int, blunder: int | None, blunder_size: float | None) -> _Experiment:
    """Set up the experiment for a design, and check the blunder that is to be planted."""
    if seed < 0:
        raise InputError("the seed must not be negative")
    plan, options = resolved_plan(predicted)
    planted = None
    observations = predicted.observations
    if blunder is not None:
        if not 0 <= blunder < len(observations) or np.isnan(observations.redundancy[blunder]):
            raise InputError(f"row {blunder} is not an adjusted observation, so it cannot take a blunder")
        size = float(observations.detectable_blunder[blunder]) if blunder_size is None else blunder_size
        if not math.isfinite(size):
            label = adjusted_network(predicted).tables.describe(blunder)
            raise InputError(f"nothing checks {label}, so no blunder in it is detectable; give a finite size")
        planted = int(observations.used[:blunder].sum()), size
    elif blunder_size is not None:
        raise InputError("a blunder's size needs the observation that takes it")
    values, vectors = np.linalg.eigh(np.nan_to_num(predicted.points.covariance))
    uncertain = values > 1e-9 * values.max(axis=1, keepdims=True) + 1e-18
    limits = np.array([1.0] + [confidence_factor(predicted.confidence, rank, None) ** 2 for rank in (1, 2, 3)])
    weights = np.divide(1, values * limits[uncertain.sum(axis=1), None], out=np.zeros_like(values), where=uncertain)
    region_matrix = (vectors * weights[:, None, :]) @ vectors.transpose(0, 2, 1)
    truth = precision_of(predicted).computed(plan.observations)
    return _Experiment(
        plan, truth, options, seed, planted, region_matrix, predicted.dof, adjusted_network(predicted).estimated
    )


def simulate(
    network: Network,
    runs: int = 1000,
    *,
    seed: int = 0,
    blunder: int | None = None,
    blunder_size: float | None = None,
    options: Options | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **changes: Unpack[OptionKeywords],
) -> Simulation:
    """Adjust many sets of noisy measurements and control, and set their errors beside the prediction.

    Args:
        network: a planned network. Its coordinates are taken as true.
        runs: the number of sets.
        seed: the seed of the random errors.
        blunder: the row of an observation that is to get a blunder.
        blunder_size: in metres or radians; by default its minimal detectable blunder.
        options: the choices. Each of its fields is also a keyword, which overrides it.
        workers: the number of local processes.
        scheduler: the address of a Dask cluster to use instead.
        progress: a function that is called with the number of tasks done and their total.

    Returns:
        The `Simulation`, which does not depend on who computes it.

    >>> import setka
    >>> 0.9 < setka.simulate(setka.read("data/tunnel"), 100).inside < 1
    True
    """
    if not 2 <= runs <= _MOST_RUNS:
        raise InputError(f"runs must be from 2 to {_MOST_RUNS:,}, not {runs}")
    runner = Runner(workers, scheduler, progress)
    predicted = design(network, options, **changes)
    experiment = _experiment(predicted, seed, blunder, blunder_size)
    size = min(copies_per_stack(experiment.plan), _MOST_RUNS_PER_TASK)
    sums = _summed(runner.map(experiment, [range(first, min(first + size, runs)) for first in range(0, runs, size)]))
    if not sums:
        raise UnsolvableError(f"none of the {runs} simulated sets could be adjusted")
    done = sums["runs"]
    table = _points_table(predicted, sums["products"] / done, sums["inside"] / done)
    table = rows_of(table, experiment.region_matrix.any(axis=(1, 2)))
    parameter_sigmas = np.where(np.isnan(experiment.parameters), np.nan, safe_sqrt(sums["parameters"] / done))
    return Simulation(
        design=predicted,
        runs=done,
        failed=runs - done,
        seed=seed,
        points=derived_from(table, experiment.plan.files),
        inside=float(table["inside"].mean()) if table.row_count else math.nan,
        mean_variance_factor=float(sums["statistic"] / done / predicted.dof) if predicted.dof else math.nan,
        global_test_passed=float(sums.get("passed", math.nan) / done),
        detection=None if blunder is None else _detection(predicted, experiment, blunder, sums),
        parameter_sigmas=tuple(parameter_sigmas.tolist()),
    )


def simulated_network(
    network: Network,
    *,
    seed: int = 0,
    blunder: int | None = None,
    blunder_size: float | None = None,
    options: Options | None = None,
    **changes: Unpack[OptionKeywords],
) -> Network:
    """The first data set that `simulate` draws with this seed.

    Args:
        network: a planned network. Its coordinates are taken as true.
        seed: the seed of the random errors.
        blunder: the row of an observation that is to get a blunder.
        blunder_size: in metres or radians; by default its minimal detectable blunder.
        options: the choices. Each of its fields is also a keyword, which overrides it.

    Returns:
        The network with values, and with the options that adjust it. With a `crs`, they are field measurements.

    >>> import setka
    >>> setka.adjust(setka.simulated_network(setka.trilateration_chain(3))).planned
    False
    """
    predicted = design(network, options, **changes)
    experiment = _experiment(predicted, seed, blunder, blunder_size)
    observations = experiment.plan.observations
    xyz = experiment.plan.points.xyz.copy()
    value = experiment.values(range(1))[0]
    control = IS_COORDINATE[observations.kind] & (
        (observations.kind == Kind.Z) | (not adjusted_network(predicted).geometry.steps_are_local)
    )
    xyz[observations.start[control], observations.kind[control] - Kind.X] = value[control]
    measured = experiment.plan.with_columns(value=np.where(ON_A_CIRCLE[observations.kind], wrap_positive(value), value))
    measured = measured.only_observations(np.flatnonzero(observations.kind != Kind.PRIOR))
    settings = settings_that_repeat(measured.settings, predicted.options)
    measured = replace(measured, points=replace(measured.points, xyz=xyz), settings=settings)
    return network_from(off_the_working_projection(measured, experiment.options))
