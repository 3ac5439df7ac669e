"""One adjustment from start to end: start values, datum and iteration, leaving out what cannot be had."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from setka.engine import diagnosis
from setka.engine.model.equations import State, misclosures
from setka.engine.model.model import Model
from setka.engine.model.scope import Scope
from setka.engine.model.tilts import standing_axes
from setka.engine.model.weights import Weights
from setka.engine.requirements import (
    fill_sigmas,
    lacking_coordinates,
    require_agreement,
    require_complete_input,
    require_refraction_estimable,
)
from setka.engine.solve import determinacy
from setka.engine.solve.constraints import RepeatedConstraints
from setka.engine.solve.covariance import Covariance
from setka.engine.solve.datum import Datum
from setka.engine.solve.iteration import NotConverged, Problem, iterate, predict
from setka.engine.solve.normal import Normal
from setka.engine.solve.rank import Undetermined
from setka.engine.solve.similarity import Motions
from setka.engine.solve.solution import Solution
from setka.engine.stages import stage
from setka.engine.start.choice import Start, starts
from setka.engine.start.misfit import coincident_sights
from setka.engine.weak_geometry import convergence_error, drop_glancing, drop_restless
from setka.network.kinds import COMPONENT_OF_AXIS, IS_SIGHTED
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Mask, Sparse
from setka.support.errors import ConvergenceError, SetkaError, UnsolvableError

_WRONG_GUESS = 10.0  # σ₀


def solve(
    tables: Tables,
    options: Options,
    *,
    planned: bool = False,
    removed: Mapping[int, str] | None = None,
    linear: bool = False,
) -> Solution:
    """`removed` names rows to leave out, with reasons. `linear` stops after one step from the start values."""
    new_scope = partial(Scope.without, tables, options, removed or {})
    with stage("set-up"):
        scope = new_scope()
        require_complete_input(scope, planned)
    if planned:
        return _solve_from(scope, _start_of_a_plan(scope), planned, linear)

    solutions: list[Solution] = []
    failures: list[SetkaError] = []
    with stage("start values"):
        candidates = starts(scope)
    for start in candidates:
        try:
            solution = _solve_guardedly(new_scope() if solutions or failures else scope, new_scope, start, linear)
        except UnsolvableError as failure:
            failures.append(failure)
            continue
        if len(candidates) == 1 or linear:
            return solution
        if not solution.scope.dropped.any() and not solution.grossly_wrong.any():
            return solution
        solutions.append(solution)
    if not solutions:
        raise failures[0]
    return min(solutions, key=lambda solution: (-len(solution.model.rows), solution.sum_of_squares))


def _solve_guardedly(scope: Scope, new_scope: Callable[[], Scope], start: Start, linear: bool) -> Solution:
    """Guessed start values are kept only if the observations then fit. Otherwise their points are left out."""
    if start.fallback is None or linear:
        return _solve_from(scope, start, False, linear)
    try:
        solution = _solve_from(scope, start, False, linear)
        if solution.sum_of_squares <= _WRONG_GUESS**2 * solution.dof + 1:
            return solution
    except ConvergenceError:
        pass
    scope = new_scope()
    scope.contradicted = True
    return _solve_from(scope, start.fallback, False, linear)


def resolve(solution: Solution, weights: Weights, linear: bool = False) -> Solution:
    """The same rows with other weights, on the same analysis. It overwrites the factor of `solution`."""
    problem = replace(solution.problem, weights=weights)
    try:
        xyz = solution.fit.system.xyz if linear else solution.fit.xyz
        fit = iterate(
            problem,
            State(xyz, solution.model.equations.start_values(xyz)),
            solution.scope.options.max_iterations,
            linear,
        )
    except NotConverged as failure:
        raise convergence_error(failure, solution.scope.options) from None
    except (Undetermined, RepeatedConstraints):
        raise UnsolvableError("with the new weights the points move to where the geometry is singular") from None
    return replace(solution, problem=problem, fit=fit)


def _start_of_a_plan(scope: Scope) -> Start:
    """Its coordinates as they are given. A raw file's guesses must first agree with its sights."""
    if lacking_coordinates(scope).any() or scope.tables.points.guessed.any():
        return starts(scope)[0]
    return Start(scope.tables.points.xyz)


def _solve_from(scope: Scope, start: Start, planned: bool, linear: bool) -> Solution:
    scope.warnings += start.warnings
    xyz = start.xyz.copy()
    if planned:  # planned levelling needs no heights
        levelled = scope.rows()[1].needed_components(len(xyz))[:, 1]
        xyz[levelled & np.isnan(xyz[:, 2]), 2] = scope.geometry.usual_height or 0.0
    if start.unplaced is not None:
        scope.drop_points(start.unplaced, start.reasons)
    fill_sigmas(scope, xyz)
    if scope.extras.has_tilts:
        _find_inverted_setups(scope, xyz)
    repeated: list[int] = []
    pruned = len(scope.exclusions) * (start.unplaced is None)
    while True:  # each round that fails leaves something out
        with stage("set-up"):
            while pruned != len(scope.exclusions):
                pruned = len(scope.exclusions)
                scope.prune()
            lost = scope.dropped[:, 1]
            xyz[lost, 2] = scope.tables.points.xyz[lost, 2]  # a height that was only derived reduces nothing
        if solution := _attempt(scope, xyz, planned, linear, repeated):
            require_refraction_estimable(solution)
            if repeated and not planned:
                require_agreement(solution, np.array(repeated))
            scope.geometry.require_geoid(scope.tables, solution.fit.xyz, solution.model.layout.column[:, 0] >= 0)
            return solution


def _find_inverted_setups(scope: Scope, xyz: Floats) -> None:
    observations = scope.rows()[1]
    if observations.is_tilted.any():
        inverted = np.flatnonzero(standing_axes(observations, scope.geometry, xyz)[:, 2] < 0)
        scope.extras = replace(scope.extras, inverted_setups=inverted)


def _attempt(scope: Scope, xyz: Floats, planned: bool, linear: bool, repeated: list[int]) -> Solution | None:
    """None if something had to be left out. Exact rows that only repeat others are added to `repeated`."""
    with stage("set-up"):
        if not scope.active.any() or not ((model := Model.of(scope)).layout.is_unknown.any() or _has_extras(model)):
            raise scope.nothing_left()
    with stage("datum"):
        start = State(xyz, model.equations.start_values(xyz))
        datum, (computed, design), rigid = _find_datum(scope, model, start)
        if (unsettled := datum.unsettled()).any():
            diagnosis.drop_islands(scope, datum, unsettled)
            return None
        if _give_up(scope, determinacy.mimicking_motions(scope, datum.motions, xyz, design)):
            return None
        pins = datum.pins(xyz)
    with stage("set-up"):
        normal = Normal(model, xyz, design, scope.options, datum.widest)
        problem = Problem(model, normal, Weights.of(model.rows.sigma, model.correlations), datum, pins, rigid)
    try:
        if planned:
            fit = predict(problem, start, design)
        else:
            at_hand = [(misclosures(model.rows, computed), design)]
            del computed, design
            with stage("iterate"):
                fit = iterate(problem, start, scope.options.max_iterations, linear, at_hand)
    except Undetermined as found:
        if not _give_up(scope, determinacy.in_null_vector(scope, model, found.motion)):
            _drop_undetermined(scope, datum, found)
    except RepeatedConstraints as found:
        repeated += model.numbers[found.rows].tolist()
        scope.drop_rows(model.numbers[found.rows], "the other held data already settle it")
    except NotConverged as failure:
        if not _give_up_the_weak(scope, Covariance(failure.system, datum, scope.options)):
            drop_restless(scope, failure)
    else:
        solution = Solution(scope, problem, fit, planned)
        weak = _give_up_the_weak(scope, solution.covariance)
        if not weak and not drop_glancing(scope, fit.system, fit.system.weak, -fit.residual, converged=True):
            return solution
    return None


def _has_extras(model: Model) -> bool:
    return bool(len(model.parameters.shared) or model.equations.tilt_term)


def _drop_undetermined(scope: Scope, datum: Datum, found: Undetermined) -> None:
    model = datum.model
    setups, points_move = determinacy.tilts_in_null_vector(model, found.motion)
    if len(setups) and not points_move:
        scope.give_up_tilts(setups, f"the tilt of its set-up cannot be determined. {determinacy.tilt_remedy()}")
        return
    remark = ""
    if len(setups):
        stations = scope.tables.names(np.unique(model.rows.start[np.isin(model.rows.tilted_setup, setups)]), 5)
        remark = f". The tilt at {stations} is free too. {determinacy.tilt_remedy()}"
    diagnosis.drop_undetermined(scope, datum, found.motion, found.xyz, remark)


def _give_up_the_weak(scope: Scope, covariance: Covariance) -> bool:
    """Whether any extra unknown had a useless sigma, and was given up."""
    if _give_up(scope, determinacy.too_weak(scope, covariance)):
        return True
    if len(setups := determinacy.weak_tilts(covariance)):
        scope.give_up_tilts(setups, f"the tilt of its set-up would have a sigma over 1°. {determinacy.tilt_remedy()}")
    return bool(len(setups))


def _give_up(scope: Scope, estimates: dict[int, str]) -> bool:
    for number, reason in estimates.items():
        scope.give_up_estimate(number, reason)
    return bool(estimates)


def instrument_sigmas(scope: Scope, planned: bool) -> Floats:
    """Of every row, as an adjustment would have them; NaN for one whose points have no start values."""
    require_complete_input(scope, planned)
    start = _start_of_a_plan(scope) if planned else starts(scope)[0]
    if start.unplaced is not None:
        scope.drop_points(start.unplaced, start.reasons)
    fill_sigmas(scope, start.xyz)
    return scope.tables.observations.sigma


def _find_datum(scope: Scope, model: Model, start: State) -> tuple[Datum, tuple[Floats, Sparse], Mask | None]:
    """The datum, the computed values and the design matrix, and the rows whose derivatives run from mark to mark."""
    xyz, parameters = start
    motions = Motions.of(model, xyz)
    computed, design = model.evaluate(xyz, parameters)
    if not np.isfinite(design.data).all():
        names = scope.tables.names(np.unique(coincident_sights(model.sights, xyz)[1:]))
        raise UnsolvableError(f"no usable start values were found for {names}; give approximate coordinates")
    free = motions.unresisted(xyz, design)
    rigid = None
    observations = model.sights
    sighted = IS_SIGHTED[observations.kind]
    if (
        not model.geometry.has_curved_derivatives
        and (sighted & ((observations.start_height != observations.end_height) | (not model.geometry.is_flat))).any()
    ):
        # Plumb instrument heights and the Earth's curvature resist a tilt, but far too feebly to serve as a datum.
        sighted &= (xyz[observations.start] != xyz[observations.end]).any(axis=1)
        wider = motions.unresisted(xyz, model.evaluate(xyz, parameters, sighted)[1])
        freer = wider.any(axis=1).sum(axis=1) > free.any(axis=1).sum(axis=1)
        if (freer := freer | scope.tables.settings.along_marks).any():
            rigid = sighted & freer[model.bodies.rows.labels]
            design = model.evaluate(xyz, parameters, rigid)[1]
            free = motions.unresisted(xyz, design)
    chosen = model.layout.by_column(scope.datum[:, COMPONENT_OF_AXIS])[model.layout.unknown]
    given = scope.tables.points.xyz
    guessed = scope.tables.points.guessed[:, COMPONENT_OF_AXIS]
    reference = np.where(np.isnan(given) | guessed, xyz, given) if free.size else xyz
    return Datum(motions, free, chosen, reference), (computed, design), rigid
