"""The public functions `adjust` and `design`, and the order of their steps."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from setka.adjustment.adjusted_network import separate_parts
from setka.adjustment.instrument_errors import with_face_errors
from setka.adjustment.result import Result
from setka.engine.georeferencing.orthometric import uncorrected_levelling_warnings, with_orthometric_correction
from setka.engine.georeferencing.preparation import for_the_geometry
from setka.engine.georeferencing.vector_errors import with_vector_errors
from setka.engine.model.extras import with_estimates_expanded, with_priors
from setka.engine.model.frame import idle_options
from setka.engine.model.pillar_line import along_the_line
from setka.engine.model.scope import Scope
from setka.engine.model.tilts import with_tilted_setups
from setka.engine.one_component import in_one_component
from setka.engine.requirements import fill_sigmas
from setka.engine.run import solve
from setka.engine.solve.solution import Solution
from setka.engine.start.choice import constructed
from setka.fieldbook.book import AdjustmentChoices, ready_to_adjust
from setka.fieldbook.guesses import with_guesses_set_aside, without_unobserved_guesses
from setka.linalg.availability import cholmod_advice
from setka.network.kinds import IS_HELD, VERTICAL, Kind
from setka.network.network import Network, network_from, tables_of
from setka.network.tables import Tables
from setka.options.adjusting import OptionKeywords, Options
from setka.options.merging import options_from, with_instruments_overridden
from setka.parameters.estimate import as_estimates
from setka.parameters.table import PARAMETERS
from setka.quality.causes.remedies import Job
from setka.quality.causes.search import Examined
from setka.quality.closures.survey import Survey
from setka.quality.datum_points import misplaced_datum_points
from setka.quality.explanations import explained
from setka.quality.groups import variance_components
from setka.quality.robust import huber, reject
from setka.quality.snooping import BlunderSearch, attempt, snoop
from setka.quality.statistics import EXACT_FIT
from setka.quality.vector_components import factor_statements, unequal_component_warnings, with_vertical_factors
from setka.quality.wholesale import wholesale_removals
from setka.support.arrays import Floats
from setka.support.errors import SetkaError, TooLargeError, UnsolvableError

_SEARCHES = {"snoop": snoop, "huber": huber, "reject": reject}
_WEAK = 10.0  # m; a point with a larger a priori sigma is barely determined, and Gama would drop it
_NOTABLE_LOSS = 1e-4
_LARGE_FOR_SUPERLU = 20_000  # unknowns


class Outcome(NamedTuple):
    """An adjustment in the engine's terms."""

    solution: Solution
    tested: Solution  # the solution that σ₀ and the global test come from; it differs only for Huber's fit
    sigma_factors: Floats | None  # of each group, from variance components
    warnings: list[str]


def adjust(network: Network, options: Options | None = None, **changes: Unpack[OptionKeywords]) -> Result:
    """Adjust a network by least squares.

    Args:
        network: from `read`, or built as a `Network`.
        options: the choices. Each of its fields is also a keyword, which overrides it.

    Returns:
        The `Result`, in metres and radians. Raises `InputError` for bad input, and `UnsolvableError` where there is
        no solution to trust.

    >>> import setka
    >>> result = setka.adjust(setka.read("data/monitoring"), blunders="snoop")
    >>> result.global_test.passed, result.exclusions[0].subject
    (True, 'distance S2 → D3')
    """
    return result_of(run_adjustment(network, options_for(network, options, changes)))


def run_adjustment(network: Network, options: Options) -> Outcome:
    """Prepare a network's field book, and adjust it."""
    tables, options = with_face_errors(tables_of(network), options)
    tables = _without_planned_lines(_prepared_with_priors(network_from(tables), options))
    return adjust_tables(along_the_line(tables, options), options)


def _without_planned_lines(tables: Tables) -> Tables:
    """Switch off the planned lines that a STAR*NET job may hold among its measurements.

    A job of planned lines alone is left as it is, to be refused later.
    """
    observations = tables.observations
    is_planned = np.isnan(observations.value)
    if not tables.settings.has_planned_lines or is_planned[observations.end >= 0].all():
        return tables
    return tables.switched_off(np.flatnonzero(is_planned), "it has no value")


def adjust_tables(tables: Tables, options: Options, may_add_points: bool = True) -> Outcome:
    """Adjust prepared tables: look for the cause of a misfit, search for blunders, and estimate variance components.

    Without `may_add_points`, a set-up that stood on another point than the one it names is left out.
    """
    mistakes = explained(Job(tables, options), attempt(tables, options, {}), may_add_points)
    tables, options = mistakes.job
    solution, search = _search_for_blunders(tables, options, mistakes)
    tested = search.tested or solution
    factors = None
    warnings = search.warnings
    if options.variance_components:
        ratios = None
        if options.vector_factors and not options.only:
            removed = search.removed | dict.fromkeys(search.untested, "Huber's fit gives it little weight")
            tables = tables.with_columns(sigma=tested.model.tables.observations.sigma)
            tables, ratios, of_ratios = with_vertical_factors(tables, options, removed)
            tested = solve(tables, options, removed=removed)
            search.warnings += of_ratios
        tested, factors, more = variance_components(tested)
        if ratios is None:
            more += unequal_component_warnings(tested)
        solution = tested
        if search.tested:  # Huber's weights must be found again for the rescaled sigmas.
            rescaled = _rescaled(tables, tested, factors)
            solution, search = huber(rescaled, options, attempt(rescaled, options, {}))
        if ratios is not None:
            solution.scope.statements += factor_statements(tables.groups, factors, ratios)
        warnings = search.warnings + more
    misplaced = misplaced_datum_points(solution)
    solution.scope.findings += [*mistakes.findings, *search.findings, *misplaced]
    return Outcome(solution, tested, factors, [*mistakes.warnings, *warnings, *(finding.text for finding in misplaced)])


def options_for(network: Network, options: Options | None, changes: Mapping[str, Any]) -> Options:
    """The options of one call, merged with those of the network's files."""
    tables = tables_of(network)
    return with_estimates_expanded(tables, options_from(options, changes, tables.settings))


def prepared_tables(network: Network, options: Options) -> Tables:
    """The network's observations as they will be adjusted, but without the priors of extra unknowns."""
    tables = with_instruments_overridden(tables_of(network), options)
    tables = tables.with_columns(number=np.arange(len(tables.observations), dtype=np.int32))
    tables = for_the_geometry(with_guesses_set_aside(tables, options.mean_height), options)
    tables = with_vector_errors(tables, options)
    if options.orthometric:
        tables = with_orthometric_correction(tables, options)
    tables = with_tilted_setups(tables, options)
    estimated = frozenset(estimate.name for estimate in as_estimates(options.estimate))
    removes_blunders = options.blunders in ("snoop", "reject") and not options.max_blunders
    choices = AdjustmentChoices(options.instrument, options.mean_rounds, estimated, options.alpha, removes_blunders)
    tables = ready_to_adjust(tables, choices)
    if options.only:
        tables = in_one_component(tables, options)
    return without_unobserved_guesses(tables)


def unadjusted_survey(network: Network, options: Options) -> Survey:
    """The observations and the control of a network, with whatever start values plain constructions give."""
    options = replace(
        options, estimate=[each for each in as_estimates(options.estimate) if each.name == "tilt"], strict=False
    )
    scope = Scope(prepared_tables(network, options), options)
    xyz = scope.tables.points.xyz
    with suppress(SetkaError):  # A network that cannot even be started still has closures.
        started = Scope.without(scope.tables, options, {})
        xyz = constructed(started)
        fill_sigmas(started, xyz)
        scope.tables = scope.tables.with_columns(sigma=started.tables.observations.sigma)
    return Survey.of(scope, xyz, is_adjusted=False, planned=False)


def _prepared_with_priors(network: Network, options: Options) -> Tables:
    return with_priors(prepared_tables(network, options), options)


def _search_for_blunders(tables: Tables, options: Options, mistakes: Examined) -> tuple[Solution, BlunderSearch]:
    """Run the search that the options ask for, or raise the failure of the plain adjustment.

    There is no search after a mistake in a whole file, because it would take most of that file for blunders.
    """
    outcome = mistakes.outcome
    if options.blunders and not mistakes.rules_out_a_search:
        try:
            solution, search = _SEARCHES[options.blunders](tables, options, outcome)
            return _without_unsound_setups(tables, options, solution, search), search
        except TooLargeError:
            raise
        except UnsolvableError as failure:
            outcome = failure
    if isinstance(outcome, Solution):
        return outcome, BlunderSearch(warnings=["no blunders were searched for"] if options.blunders else [])
    if mistakes.warnings:
        raise type(outcome)(".\n".join([*mistakes.warnings, f"As they stand: {outcome}"]))
    raise outcome


def _without_unsound_setups(tables: Tables, options: Options, solution: Solution, search: BlunderSearch) -> Solution:
    """Adjust again without the set-ups whose checks the search has removed. Their side shots could not be trusted."""
    wholesale = wholesale_removals(search.tested or solution, np.array([*search.removed, *search.untested], int))
    search.findings += wholesale.findings
    search.warnings += [finding.text for finding in wholesale.findings]
    if search.tested or options.max_blunders or not len(wholesale.unsound):
        return solution
    search.removed |= dict.fromkeys(wholesale.unsound.tolist(), "the search has removed most of its set-up")
    return solve(tables, options, removed=search.removed)


def _rescaled(tables: Tables, solution: Solution, factors: Floats) -> Tables:
    """The tables with each group's sigmas multiplied by its factor. Held control keeps its sigmas."""
    observations = solution.model.tables.observations
    return tables.with_columns(
        sigma=observations.sigma * np.where(IS_HELD[observations.role], 1.0, factors[observations.group])
    )


def design(network: Network, options: Options | None = None, **changes: Unpack[OptionKeywords]) -> Result:
    """Predict the accuracy and the reliability of a planned network (pre-analysis).

    Args:
        network: the planned network. It needs coordinates and sigmas, but no values.
        options: the choices. Each of its fields is also a keyword, which overrides it.

    Returns:
        A `Result` without residuals, in metres and radians.

    >>> import setka
    >>> plan = setka.design(setka.read("data/tunnel"))
    >>> round(plan.sigma(setka.ShiftAcross("FW", "W", "E", "FE")), 4)
    0.0222
    """
    options = options_for(network, options, changes)
    return design_tables(_prepared_with_priors(network, options), options)


def design_tables(tables: Tables, options: Options) -> Result:
    solution = solve(tables, options, planned=True)
    return result_of(Outcome(solution, solution, None, []))


def result_of(outcome: Outcome) -> Result:
    """Wrap an outcome as a `Result`, with all the warnings that apply to it."""
    solution, tested, factors, warnings = outcome
    warnings = [*solution.scope.warnings, *warnings, *solution.scope.extras.warnings()]
    warnings += [*_conditioning_warnings(solution), *_weak_point_warnings(solution)]
    if parts := separate_parts(solution):
        warnings.append(f"the network is {parts}; check the points' names")
    result = Result(solution, tested, factors, ())
    if result.unknowns >= _LARGE_FOR_SUPERLU and solution.fit.system.analysis.name == "SuperLU":
        warnings.append(f"SuperLU is slow on a job this large, and needs several times the memory; {cholmod_advice()}")
    if (result.options.free or result.options.datum) and not result.defect:
        warnings.append("the control leaves no datum defect, so the network is not adjusted as a free one")
    if result.options.max_blunders and result.options.blunders not in ("snoop", "reject"):
        warnings.append("--max-blunders changes no number: it needs --blunders snoop or reject")
    if result.options.unit_length and not any(
        parameter.name in PARAMETERS["cyclic"].parts for parameter in result.parameters
    ):
        warnings.append("--unit-length changes no number: it needs --estimate cyclic")
    if not solution.dof:
        warnings.append("no redundancy: nothing checks the observations, and the sigmas are a priori")
    elif result.scale == "aposteriori" and result.sigma0 < EXACT_FIT:
        warnings.append("the observations fit almost exactly, so sigmas scaled by σ₀ mean little; try --scale apriori")
    return replace(result, warnings=(*warnings, *_reduction_warnings(solution)))


def _reduction_warnings(solution: Solution) -> list[str]:
    """Warnings about heights that the reductions had to assume, and about options that changed nothing."""
    model = solution.model
    xyz = solution.fit.xyz.copy()
    body = model.bodies.of_component[:, VERTICAL]
    xyz[(body >= 0) & ~np.isin(body, body[~np.isnan(model.tables.points.xyz[:, 2])]), 2] = np.nan
    if solution.scope.options.mean_height is not None:  # Carried heights may have come from it.
        xyz[model.tables.points.carried, 2] = np.nan
    idle = idle_options(solution.scope.options, model.geometry, model.observations, model.levelled_sights, xyz[:, 2])
    warnings = model.geometry.warnings(model.tables, model.levelled_sights, xyz) + idle
    has_levelling = Kind.DH in (model.tables.recorded or model.tables.observations).kind
    if has_levelling and not solution.scope.options.orthometric and not solution.planned:
        warnings += uncorrected_levelling_warnings(model.geometry, model.observations, xyz)
    guessed_heights = model.tables.points.guessed[:, VERTICAL]
    if model.geometry.is_georeferenced and guessed_heights.any() and solution.scope.options.mean_height is None:
        height = model.tables.points.xyz[guessed_heights, 2].mean()
        warnings.append(
            f"lengths are reduced from the raw file's own heights, about {height:.0f} m, which may be placeholders; "
            "each 100 m is 16 ppm: give one point's height, or --mean-height"
        )
    return warnings


def lost_digits(solution: Solution) -> float:
    """The round-off error of the redundancy numbers if it is notable, and otherwise 0.

    An observation's variance is a difference of its points' variances. Where those are huge, digits cancel.
    """
    system = solution.fit.system
    lost = abs(solution.observation_cofactors.redundancy.sum() - solution.dof) / len(solution.model.observations)
    if system.orthogonal:
        by_column = solution.model.layout.by_column(np.abs(np.diagonal(solution.point_cofactors[0], axis1=1, axis2=2)))
        lost = np.finfo(float).eps * (system.weights.whiten_rows(system.design).power(2) @ by_column).max()
    return float(lost) if lost > _NOTABLE_LOSS else 0.0


def _conditioning_warnings(solution: Solution) -> list[str]:
    """Warnings about a solution whose geometry or weights make it numerically weak."""
    system = solution.fit.system
    warnings = []
    if system.cholesky_error > _NOTABLE_LOSS:
        kept = max(0, int(-np.log10(system.cholesky_error)))
        warnings.append(
            "the network is badly conditioned (very long, or with very unequal sigmas): Cholesky would have lost all "
            f"but {kept} digits of the sigmas, so QR was used"
        )
    if lost := lost_digits(solution):
        warnings.append(
            "digits are lost: redundancy numbers, and the tests and sigmas of the most precise or remote "
            f"observations, are uncertain by about {min(lost, 1):.1g}"
        )
    if (control := solution.covariance.control) and control.relative_error:
        warnings.append(
            "digits are lost: the control's share of the variances is uncertain by about "
            f"{min(control.relative_error, 1):.1g} "
            "of them, and there is too little memory for the way that keeps them"
        )
    return warnings


def _weak_point_warnings(solution: Solution) -> list[str]:
    variance = np.diagonal(solution.point_cofactors[0], axis1=1, axis2=2).max(axis=1)
    weak = np.flatnonzero(variance > _WEAK**2)
    if not len(weak):
        return []
    names = solution.model.tables.names(weak[np.argsort(-variance[weak])])
    return [f"barely determined, with an a priori sigma over {_WEAK:g} m: {names}"]
