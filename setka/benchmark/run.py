"""Time the full job beside its floor, and check the answer."""

import gc
import sys
import time
from typing import Any

import numpy as np

from setka.adjustment.result import Result, survey_of
from setka.adjustment.run import lost_digits, result_of, run_adjustment
from setka.benchmark.floor import Sample
from setka.benchmark.machine import machine
from setka.benchmark.networks import Generated, generate
from setka.engine.solve.solution import Solution
from setka.engine.stages import stage, timed_stages
from setka.network.angles import wrap_signed
from setka.network.kinds import ANGULAR
from setka.options.adjusting import Options
from setka.quality.closures.finder import ClosureFinder
from setka.support.arrays import Floats
from setka.support.kernels import compile_from_now_on

_WARM_POINTS = 16_000  # enough for the kernels that only large networks use


def full_job(generated: Generated, **options: Any) -> tuple[Result, Solution]:
    """The work that is timed: from a network in memory to converged coordinates, every ellipse and every
    redundancy number.
    """
    with stage("other"):
        outcome = run_adjustment(generated.network, Options(**{**generated.options, **options}))
        result = result_of(outcome)
        _ = result.points.xyz, result.points.major, result.observations.redundancy
    return result, outcome.solution


def peak_bytes() -> int:
    """The most memory that this process has used so far."""
    import psutil

    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def run(
    name: str,
    points: int,
    datum: str = "fixed",
    seed: int = 0,
    control: int | None = None,
    azimuths: int = 0,
    **options: Any,
) -> dict[str, Any]:
    """Generate a network, time its adjustment and its floor, and check the result.

    Returns the content of a setka-bench file.
    """
    compile_from_now_on()  # A small network, too, is timed as in a process that has run for a while.
    small = generate(name, min(points, _WARM_POINTS), datum, 0, control and min(control, 1000), min(azimuths, 100))
    len(ClosureFinder(survey_of(full_job(small, **options)[0])).misclosures)  # This loads the kernels.
    generated = generate(name, points, datum, seed, control, azimuths)
    with timed_stages() as stages:
        began = time.perf_counter()
        result, solution = full_job(generated, **options)
        seconds = time.perf_counter() - began
    peak = peak_bytes()
    began = time.perf_counter()
    closure_count = len(ClosureFinder(survey_of(result)).misclosures)
    closure_seconds = time.perf_counter() - began
    record = {
        "network": name,
        "datum": datum,
        "seed": seed,
        "points": points,
        "held_points": control,
        "held_azimuths": azimuths,
        "observations": len(result.observations),
        "unknowns": result.unknowns,
        "factor_entries": len(solution.fit.system.factor.values),
        "iterations": result.iterations,
        "solver": result.solver,
        "seconds": seconds,
        "peak_bytes": peak,
        "closures": closure_count,
        "closure_seconds": closure_seconds,
        "closures_to_adjustment": closure_seconds / seconds,
        "warnings": list(result.warnings),
    }
    checks = _checks(result, solution, generated.truth)
    sample = Sample.of(result, solution)
    warned = lost_digits(solution)
    del result, solution, generated  # the floor needs as much memory again
    gc.collect()
    floor, solve = sample.floor(options.get("solver"))
    checks["covariances_equal_direct_solves"] = _check(sample.deviation(solve), 1e-6)
    del solve
    ordered = sample.floor(options.get("solver"), ordered=True)[0]
    for check in (checks["redundancy_sums_to_dof"], checks["covariances_equal_direct_solves"]):
        check["passed"] |= check["value"] <= warned  # a loss of digits that is no worse than was said
    passed = all(check["passed"] for check in checks.values())
    record |= {
        "floor_seconds": floor,
        "ratio_to_floor": seconds / floor,
        "stages": {"orthogonal factor": 0.0, **stages},
    }
    record |= {"ordered_floor_seconds": ordered, "ratio_to_ordered_floor": seconds / ordered}
    return record | {"checks": checks, "passed": passed, "machine": machine()}


def _check(value: float, limit: float) -> dict[str, Any]:
    return {"value": float(value), "limit": float(limit), "passed": bool(value <= limit)}


def _checks(result: Result, solution: Solution, truth: Floats) -> dict[str, dict[str, Any]]:
    """Compare the result with the true coordinates, and with what statistics requires of σ₀ and the redundancy
    numbers.
    """
    points = result.points
    model = solution.model
    layout = solution.model.layout
    datum = solution.problem.datum
    geometry = model.geometry
    if geometry.has_geodetic_coordinates:
        truth = geometry.from_geocentric(truth)
    errors = layout.by_column(geometry.step_between(truth, solution.fit.xyz))[layout.unknown, None]
    datum.s_transformation(solution.fit.xyz).apply(errors)  # the truth, too, must be in the datum of the start values

    # Neighbouring points share their errors, but adjusted observations give thousands of independent ones.
    is_checked = (model.observations.set < 0) & solution.adjustable
    observations = model.observations.take(np.flatnonzero(is_checked))
    true_errors = geometry.values(observations, solution.fit.xyz) - geometry.values(observations, truth)
    true_errors = np.where(ANGULAR[observations.kind], wrap_signed(true_errors), true_errors)
    expected = np.sum((result.observations.adjusted_sigma[model.network_rows[is_checked]] / observations.sigma) ** 2)
    from_control = np.sum(solution.observation_cofactors.control[is_checked] / observations.sigma**2)
    scatter = np.sqrt(4 * (expected + from_control**2 / max(len(model.considered), 1)))
    return {
        "largest_error_in_sigmas": _check(
            np.abs(layout.by_point(errors[:, 0])[layout.is_unknown] / points.sigmas[layout.is_unknown]).max(), 6.0
        ),
        "adjusted_errors_fit_their_sigmas": _check(
            abs(np.sum((true_errors / observations.sigma) ** 2) / expected - 1), 4 * scatter / expected
        ),
        "sigma0_is_one": _check(abs(result.sigma0 - 1), 5 / np.sqrt(2 * result.dof)),
        "redundancy_sums_to_dof": _check(abs(float(np.nansum(result.observations.redundancy)) / result.dof - 1), 1e-6),
    }
