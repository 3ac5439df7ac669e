"""One adjustment from beginning to end: start values, datum and iteration. What cannot be determined is left out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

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
from setka.engine.solve.similarity import Similarity
from setka.engine.solve.solution import Solution
from setka.engine.stages import stage
from setka.engine.start.choice import Start, starts
from setka.engine.start.misfit import coincident_sights
from setka.engine.weak_geometry import convergence_error, drop_points_that_do_not_converge, drop_weak_intersections
from setka.network.kinds import COMPONENT_OF_AXIS, IS_SIGHTED, VERTICAL
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Mask, Sparse
from setka.support.errors import ConvergenceError, SetkaError, UnsolvableError

_SIGMA0_OF_A_WRONG_GUESS = 10.0


def solve(
    tables: Tables,
    options: Options,
    *,
    planned: bool = False,
    removed: Mapping[int, str] | None = None,
    linear: bool = False,
) -> Solution:
    """Adjust a network or, if it is only `planned`, compute its design.

    `removed` maps the rows of observations to leave out to the reasons for that. With `linear`, the adjustment stops
    after one step from the start values. If several sets of start values are plausible, as with a mirror ambiguity,
    they are tried in turn until one fits; failing that, the solution that keeps the most observations wins.
    """
    new_scope = partial(Scope.without, tables, options, removed or {})
    with stage("set-up"):
        scope = new_scope()
        require_complete_input(scope, planned)
    if planned:
        return _solve_from(scope, _start_of_a_design(scope), planned, linear)

    solutions: list[Solution] = []
    failures: list[SetkaError] = []
    with stage("start values"):
        candidates = starts(scope)
    for start in candidates:
        try:
            solution = _solve_or_fall_back(new_scope() if solutions or failures else scope, new_scope, start, linear)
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
    return min(solutions, key=lambda solution: (-len(solution.model.observations), solution.sum_of_squares))


def _solve_or_fall_back(scope: Scope, new_scope: Callable[[], Scope], start: Start, linear: bool) -> Solution:
    """Adjust from start values that may be guesses.

    If the observations then do not fit, leave the guessed points out.
    """
    if start.fallback is None or linear:
        return _solve_from(scope, start, False, linear)
    try:
        solution = _solve_from(scope, start, False, linear)
        if solution.sum_of_squares <= _SIGMA0_OF_A_WRONG_GUESS**2 * solution.dof + 1:
            return solution
    except ConvergenceError:
        pass
    scope = new_scope()
    scope.contradicted = True
    return _solve_from(scope, start.fallback, False, linear)


def solve_with_weights(solution: Solution, weights: Weights, linear: bool = False) -> Solution:
    """Adjust the same observations with other weights, on the same analysis.

    This overwrites the factor of `solution`.
    """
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


def _start_of_a_design(scope: Scope) -> Start:
    """A design uses its coordinates as they are given. A raw file's guesses must first agree with its sights."""
    if lacking_coordinates(scope).any() or scope.tables.points.guessed.any():
        return starts(scope)[0]
    return Start(scope.tables.points.xyz)


def _solve_from(scope: Scope, start: Start, planned: bool, linear: bool) -> Solution:
    """Adjust from one set of start values.

    Each attempt that fails leaves something out, and the next goes without it.
    """
    scope.warnings += start.warnings
    xyz = start.xyz.copy()
    if planned:  # A design of levelling needs no heights.
        needs_height = scope.active_observations()[1].needed_components(len(xyz))[:, VERTICAL]
        xyz[needs_height & np.isnan(xyz[:, 2]), 2] = scope.geometry.usual_height or 0.0
    if start.unplaced is not None:
        scope.drop_points(start.unplaced, start.reasons)
    fill_sigmas(scope, xyz)
    if scope.extras.has_tilts:
        _find_inverted_setups(scope, xyz)

    repeated: list[int] = []
    exclusions_when_pruned = len(scope.exclusions) if start.unplaced is None else 0
    while True:
        with stage("set-up"):
            while exclusions_when_pruned != len(scope.exclusions):
                exclusions_when_pruned = len(scope.exclusions)
                scope.prune()
            # The start value of a height that has been left out must not be used to reduce distances.
            lost = scope.dropped[:, VERTICAL]
            xyz[lost, 2] = scope.tables.points.xyz[lost, 2]
        if solution := _attempt(scope, xyz, planned, linear, repeated):
            require_refraction_estimable(solution)
            if repeated and not planned:
                require_agreement(solution, np.array(repeated))
            scope.geometry.require_geoid(scope.tables, solution.fit.xyz, solution.model.layout.column[:, 0] >= 0)
            return solution


def _find_inverted_setups(scope: Scope, xyz: Floats) -> None:
    """Note in the scope which tilted instruments hang upside down."""
    observations = scope.active_observations()[1]
    if observations.is_tilted.any():
        inverted = np.flatnonzero(standing_axes(observations, scope.geometry, xyz)[:, 2] < 0)
        scope.extras = replace(scope.extras, inverted_setups=inverted)


def _attempt(scope: Scope, xyz: Floats, planned: bool, linear: bool, repeated: list[int]) -> Solution | None:
    """Try to adjust what the scope holds. Return None if something had to be left out of it.

    The rows of exact observations that only repeat others are appended to `repeated`.
    """
    with stage("set-up"):
        if not scope.active.any():
            raise scope.nothing_left()
        model = Model.of(scope)
        if not model.layout.is_unknown.any() and not _has_extras(model):
            raise scope.nothing_left()

    with stage("datum"):
        start = State(xyz, model.equations.start_values(xyz))
        datum, computed, design, rigid = _find_datum(scope, model, start)
        lacks_datum = datum.bodies_without_datum()
        if lacks_datum.any():
            diagnosis.drop_islands(scope, datum, lacks_datum)
            return None
        if _drop_estimates(scope, determinacy.like_datum_parameters(scope, datum.similarity, xyz, design)):
            return None
        minimal_constraints = datum.minimal_constraints(xyz)

    with stage("set-up"):
        normal = Normal(model, xyz, design, scope.options, datum.largest_defect)
        weights = Weights.of(model.observations.sigma, model.correlations)
        problem = Problem(model, normal, weights, datum, minimal_constraints, rigid)

    try:
        if planned:
            fit = predict(problem, start, design)
        else:
            # The iteration takes the first design matrix out of this list, so that its memory can be freed.
            first_linearisation = [(misclosures(model.observations, computed), design)]
            del computed, design
            with stage("iterate"):
                fit = iterate(problem, start, scope.options.max_iterations, linear, first_linearisation)
    except Undetermined as failure:
        if not _drop_estimates(scope, determinacy.in_null_vector(scope, model, failure.null_vector)):
            _drop_undetermined(scope, datum, failure)
        return None
    except RepeatedConstraints as failure:
        repeated += model.network_rows[failure.rows].tolist()
        scope.drop_observations(model.network_rows[failure.rows], "the other held data already settle it")
        return None
    except NotConverged as failure:
        if not _drop_weak_parameters(scope, Covariance(failure.system, datum, scope.options)):
            drop_points_that_do_not_converge(scope, failure)
        return None

    solution = Solution(scope, problem, fit, planned)
    if _drop_weak_parameters(scope, solution.covariance):
        return None
    if drop_weak_intersections(scope, fit.system, fit.system.weak_points, -fit.residual, converged=True):
        return None
    return solution


def _has_extras(model: Model) -> bool:
    return bool(len(model.parameters.shared) or model.equations.tilt_term)


def _drop_undetermined(scope: Scope, datum: Datum, failure: Undetermined) -> None:
    """Leave out what moves in a null vector: the angles of tilted set-ups if only those turn, and otherwise points."""
    model = datum.model
    setups, points_move = determinacy.tilts_in_null_vector(model, failure.null_vector)
    if len(setups) and not points_move:
        scope.drop_tilted_setups(setups, f"the tilt of its set-up cannot be determined. {determinacy.tilt_remedy()}")
        return
    remark = ""
    if len(setups):
        stations = scope.tables.names(
            np.unique(model.observations.start[np.isin(model.observations.tilted_setup, setups)]), 5
        )
        remark = f". The tilt at {stations} is free too. {determinacy.tilt_remedy()}"
    diagnosis.drop_undetermined(scope, datum, failure.null_vector, failure.xyz, remark)


def _drop_weak_parameters(scope: Scope, covariance: Covariance) -> bool:
    """Stop estimating the extra unknowns whose sigmas would be useless. Return whether there were any."""
    if _drop_estimates(scope, determinacy.too_weak(scope, covariance)):
        return True
    if len(setups := determinacy.weak_tilts(covariance)):
        scope.drop_tilted_setups(
            setups, f"the tilt of its set-up would have a sigma over 1°. {determinacy.tilt_remedy()}"
        )
    return bool(len(setups))


def _drop_estimates(scope: Scope, estimates: dict[int, str]) -> bool:
    """Stop estimating these extra unknowns, each for its reason. Return whether there were any."""
    for number, reason in estimates.items():
        scope.drop_estimate(number, reason)
    return bool(estimates)


def instrument_sigmas(scope: Scope, planned: bool) -> Floats:
    """The sigma that each observation would have in an adjustment, or NaN if its points have no start values."""
    require_complete_input(scope, planned)
    start = _start_of_a_design(scope) if planned else starts(scope)[0]
    if start.unplaced is not None:
        scope.drop_points(start.unplaced, start.reasons)
    fill_sigmas(scope, start.xyz)
    return scope.tables.observations.sigma


class _DatumAndEquations(NamedTuple):
    datum: Datum
    computed: Floats  # the observations' values at the start
    design: Sparse
    rigid: Mask | None  # the sights whose derivatives run from mark to mark


def _find_datum(scope: Scope, model: Model, start: State) -> _DatumAndEquations:
    """Linearise the observations at the start values, and find the datum defect that they leave."""
    xyz, parameters = start
    similarity = Similarity.of(model, xyz)
    computed, design = model.evaluate(xyz, parameters)
    if not np.isfinite(design.data).all():
        names = scope.tables.names(np.unique(coincident_sights(model.sights, xyz)[1:]))
        raise UnsolvableError(f"no usable start values were found for {names}; give approximate coordinates")
    null_space = similarity.null_space_coefficients(xyz, design)

    # Plumb instrument heights and the Earth's curvature determine a tilt of the network, but far too weakly to be its
    # datum. If a body's defect is larger without them, its sights are differentiated from mark to mark.
    rigid = None
    sights = model.sights
    is_sighted = IS_SIGHTED[sights.kind]
    feels_a_tilt = is_sighted & ((sights.start_height != sights.end_height) | (not model.geometry.is_flat))
    if feels_a_tilt.any() and not model.geometry.has_curved_derivatives:
        is_sighted &= (xyz[sights.start] != xyz[sights.end]).any(axis=1)
        between_marks = similarity.null_space_coefficients(xyz, model.evaluate(xyz, parameters, is_sighted)[1])
        has_larger_defect = between_marks.any(axis=1).sum(axis=1) > null_space.any(axis=1).sum(axis=1)
        goes_by_marks = has_larger_defect | scope.tables.settings.along_marks
        if goes_by_marks.any():
            rigid = is_sighted & goes_by_marks[model.bodies.observations.labels]
            _, design = model.evaluate(xyz, parameters, rigid)
            null_space = similarity.null_space_coefficients(xyz, design)

    in_datum = model.layout.by_column(scope.datum[:, COMPONENT_OF_AXIS])[model.layout.unknown]
    given = scope.tables.points.xyz
    guessed = scope.tables.points.guessed[:, COMPONENT_OF_AXIS]
    reference = np.where(np.isnan(given) | guessed, xyz, given) if null_space.size else xyz
    return _DatumAndEquations(Datum(similarity, null_space, in_datum, reference), computed, design, rigid)
