"""Time the full job beside its floor, and check the answer."""

import gc
import sys
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from setka._arrays import Array, Sparse
from setka.adjustment.result import Result
from setka.adjustment.run import adjusted, result_of
from setka.benchmark.machine import machine
from setka.benchmark.networks import Generated, generate
from setka.engine.options import merged
from setka.engine.solve.normal import point_diagonal
from setka.engine.solve.solution import Solution
from setka.engine.stages import stage, timed_stages
from setka.geometry.ellipsoid import Ellipsoid
from setka.linalg.pattern import Pattern
from setka.linalg.solvers import solver_class
from setka.network.angles import wrap_signed
from setka.network.kinds import ANGULAR

_SAMPLES = 6
_WARM_POINTS = 16_000  # enough for the kernels that only large networks use


def full_job(generated: Generated, **options: Any) -> tuple[Result, Solution]:
    """From a network in memory to converged coordinates, every ellipse and every redundancy number."""
    with stage("other"):
        outcome = adjusted(generated.network, merged(None, {**generated.options, **options}))
        result = result_of(outcome)
        _ = result.points.xyz, result.points.major, result.observations.redundancy
    return result, outcome.solution


def peak_bytes() -> int:
    import psutil

    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def run(name: str, points: int, datum: str = "fixed", seed: int = 0, **options: Any) -> dict[str, Any]:
    full_job(generate(name, min(points, _WARM_POINTS), datum), **options)  # loads the kernels
    generated = generate(name, points, datum, seed)
    with timed_stages() as stages:
        began = time.perf_counter()
        result, solution = full_job(generated, **options)
        seconds = time.perf_counter() - began
    record = {
        "network": name,
        "datum": datum,
        "seed": seed,
        "points": points,
        "observations": len(result.observations),
        "unknowns": result.unknowns,
        "factor_entries": len(solution.fit.system.factor.values),
        "iterations": result.iterations,
        "solver": result.solver,
        "seconds": seconds,
        "peak_bytes": peak_bytes(),
    }
    checks, sample = _checks(result, solution, generated.truth), _Sample.of(result, solution)
    del result, solution, generated  # the floor needs as much memory again
    gc.collect()
    floor, solved = _floor(sample, options.get("solver"))
    checks["covariances_equal_direct_solves"] = _check(sample.deviation(solved), 1e-6)
    passed = all(check["passed"] for check in checks.values())
    record |= {"floor_seconds": floor, "ratio_to_floor": seconds / floor, "stages": dict(stages)}
    return record | {"checks": checks, "passed": passed, "machine": machine()}


def _check(value: float, limit: float) -> dict[str, Any]:
    return {"value": float(value), "limit": float(limit), "passed": bool(value <= limit)}


def _checks(result: Result, solution: Solution, truth: Array) -> dict[str, dict[str, Any]]:
    points = result.points
    model, layout, datum = solution.model, solution.model.layout, solution.problem.datum
    geometry = model.geometry
    if isinstance(geometry, Ellipsoid):
        normals, heights = geometry.chart.earth.geodetic(truth)
        truth = np.column_stack([geometry.chart.plane(normals), heights])
    errors = layout.by_column(geometry.step_between(truth, solution.fit.xyz))[layout.unknown, None]
    if datum.defect:  # the truth, too, must be brought to the datum of the start values
        null, conditions = datum.projector(solution.fit.xyz)
        errors -= null @ (conditions.T @ errors)

    # Neighbouring points share their errors, but adjusted observations give thousands of independent ones.
    rows = model.rows.take(np.flatnonzero(model.rows.set < 0))
    off = geometry.values(rows, solution.fit.xyz) - geometry.values(rows, truth)
    off = np.where(ANGULAR[rows.kind], wrap_signed(off), off)
    expected = np.sum((result.observations.adjusted_sigma[model.numbers[model.rows.set < 0]] / rows.sigma) ** 2)
    from_control = np.sum(solution.row_cofactors.control[model.rows.set < 0] / rows.sigma**2)
    scatter = np.sqrt(4 * (expected + from_control**2 / max(len(model.considered), 1)))
    return {
        "largest_error_in_sigmas": _check(
            np.abs(layout.by_point(errors[:, 0])[layout.is_unknown] / points.sigmas[layout.is_unknown]).max(), 6.0
        ),
        "adjusted_errors_fit_their_sigmas": _check(
            abs(np.sum((off / rows.sigma) ** 2) / expected - 1), 4 * scatter / expected
        ),
        "sigma0_is_one": _check(abs(result.sigma0 - 1), 5 / np.sqrt(2 * result.dof)),
        "redundancy_sums_to_dof": _check(abs(np.nansum(result.observations.redundancy) / result.dof - 1), 1e-6),
    }


@dataclass(frozen=True)
class _Sample:
    """The normal matrix, and some variances with what it takes to find them by plain solves."""

    pattern: Pattern
    values: Array
    variances: Array
    right: Array
    control: Sparse  # carries a solution to the effects of the control's errors
    presolved: Array | None  # by the QR factor, where Cholesky cannot be trusted

    @classmethod
    def of(cls, result: Result, solution: Solution) -> "_Sample":
        model, system, datum = solution.model, solution.fit.system, solution.problem.datum
        white = system.weights.whiten_rows(system.design)
        values, pins = system.pattern.gram(white), solution.problem.pins
        values[system.pattern.diagonal[pins]] += point_diagonal(model, values[system.pattern.diagonal])[pins]
        columns = np.random.default_rng(0).choice(model.layout.column[model.layout.is_unknown], _SAMPLES)
        right = model.layout.selector(columns)[:, model.layout.unknown].T.toarray()
        if datum.defect:
            null, conditions = datum.projector(system.xyz)
            right -= conditions @ (null.T @ right)
        sigmas, held = model.layout.by_column(result.points.sigmas), model.layout.held
        control = (white[:, held].multiply(sigmas[held]).T @ white)[:, model.layout.unknown]
        presolved = np.stack([system.factor.solve(column) for column in right.T], axis=1) if system.orthogonal else None
        return cls(
            system.pattern,
            values,
            sigmas[columns] ** 2,
            right,
            control,
            presolved,
        )

    def deviation(self, solved: Array | None) -> float:
        solved = solved if self.presolved is None else self.presolved
        assert solved is not None
        direct = np.sum(self.right * solved, axis=0) + np.sum((self.control @ solved) ** 2, axis=0)
        return float(np.abs(self.variances / direct - 1).max())


def _floor(sample: _Sample, choice: str | None) -> tuple[float, Array | None]:
    """One bare analysis and factorisation, with the job's ordering and threads; and the sample's solutions."""
    if solver_class(choice).name != "CHOLMOD":
        began = time.perf_counter()
        factor = solver_class(choice)(sample.pattern).factorise(sample.values)
        seconds = time.perf_counter() - began
        return seconds, np.stack([factor.solve(column) for column in sample.right.T], axis=1) if factor else None
    from scipy.sparse import csc_matrix
    from sksparse.cholmod import CholmodNotPositiveDefiniteError

    from setka.linalg.cholmod import analyse, without_openmp

    matrix = csc_matrix(sample.pattern.matrix(sample.values))
    began = time.perf_counter()
    try:
        with without_openmp():
            bare = analyse(matrix)
            bare.cholesky_inplace(matrix)
    except CholmodNotPositiveDefiniteError:
        return time.perf_counter() - began, None
    return time.perf_counter() - began, bare(sample.right)
