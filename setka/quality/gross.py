"""Find one gross blunder by trial: leave out each likely observation, derive the points anew, and see if the rest fit.

The tests of the linear model cannot do this. A bearing that is 90° off distorts the start values, drags the iteration
to where residuals mean nothing, or causes a sound point to be left out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from setka.engine.model.equations import misclosures
from setka.engine.model.scope import Scope
from setka.engine.run import solve
from setka.engine.solve.solution import Solution
from setka.engine.stages import stage
from setka.engine.start.choice import quick_misfits
from setka.engine.start.effort import as_a_trial
from setka.engine.start.misfit import grossness, is_gross
from setka.network.angles import wrap_signed
from setka.network.kinds import IS_BASELINE, IS_BEARING, IS_HELD, IS_LENGTH, LINEAR, Kind
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.network.triples import runs_of
from setka.options.adjusting import Options
from setka.quality.causes.wording import place_of
from setka.quality.statistics import ObservationTests
from setka.support.arrays import Floats, Indices, safe_sqrt, split_into_groups
from setka.support.errors import UnsolvableError
from setka.units import deg

# The work is counted in observations looked at, with this many more for each trial's overhead.
_OVERHEAD = 500
_SCREENING_WORK = 1_000_000
_ADJUSTING_WORK = 60_000
_MOST_ADJUSTMENTS = 24
_TRIAL_ITERATIONS = 20
_MOST_SEARCHED = 12  # trials whose start values need more than constructions; they take a hundred times as long
_LOOK_FURTHER = 80  # candidates after the first that fits; its rivals are about as suspicious
_CLEARLY_WRONG = 10.0  # in w, or in an observation's own sigmas
_COST_OF_A_BLUNDER = 12.0  # what vᵀPv must fall by to justify one more blunder: the square of a critical w
_CLOSE = 1e-3  # radians, or a share of a length: how well a slip must explain a misclosure
_AS_GOOD = 6.0  # in vᵀPv; odds of 20 to 1


@dataclass(frozen=True)
class Trial:
    """An adjustment without some observations, in which the others fit."""

    rows: Indices  # the observations that were left out
    sizes: Floats  # by how much each is too large; NaN where nothing tells
    slip: str  # the usual slip that would explain them, if any
    lost: int  # the number of positions and heights that could then not be determined
    cost: float  # vᵀPv, plus a penalty for each further observation, less a credit for a usual slip
    sigma0: float
    xyz: Floats
    sigmas: Floats


@dataclass(frozen=True)
class Culprit:
    """The likeliest gross blunder, and the others that would explain the misfit as well."""

    best: Trial
    rivals: list[Trial]  # they fit as well

    @property
    def in_doubt(self) -> list[Trial]:
        """The rivals that would put some point elsewhere."""
        tolerance = _CLEARLY_WRONG * self.best.sigmas + 1e-3
        return [rival for rival in self.rivals if (np.abs(rival.xyz - self.best.xyz) > tolerance).any()]


def defeats_linear_tests(solution: Solution) -> bool:
    """Whether a blunder is too large for the linear model.

    A long traverse may spread such a blunder so that no residual is gross, but its estimated size still is.
    """
    if solution.grossly_wrong.any():
        return True
    if solution.sum_of_squares < _CLEARLY_WRONG**2:
        return False
    tests = ObservationTests(solution)
    wrong = np.flatnonzero(np.abs(tests.w) > _CLEARLY_WRONG)
    return bool(len(wrong) and is_gross(solution.model.observations.take(wrong), tests.blunder[wrong]).any())


def find_culprit(
    tables: Tables, options: Options, removed: Mapping[int, str], whole: Solution | None
) -> Culprit | None:
    """Find the observation, or the observations of one sight, without which everything else fits.

    `whole` is the solution with all of them, or None if there was none.
    """
    options = replace(options, strict=False, max_iterations=min(options.max_iterations, _TRIAL_ITERATIONS))
    scope = Scope.without(tables, options, removed)
    rows, observations = scope.active_observations()
    if LINEAR[observations.kind].all() or len(observations) > _ADJUSTING_WORK:
        return None
    most_lost, rank = _suspicion(tables, options, removed, whole)
    for finalists in _finalists(scope, observations, _candidates(observations, rank[rows])):
        trials = (_trial(tables, options, removed, rows[chosen]) for chosen in finalists)
        if fitting := [trial for trial in trials if trial and trial.lost <= most_lost]:
            return _likeliest(sorted(fitting, key=lambda trial: (trial.lost, trial.cost)))
    return None


def _likeliest(trials: list[Trial]) -> Culprit:
    """The first of the trials, which are sorted by merit, and those of the others that are about as good."""
    best = trials[0]
    limit = best.cost + _AS_GOOD * max(1.0, best.sigma0**2)
    distinct = (
        trial for trial in trials[1:] if len(trial.rows) <= len(best.rows) and not set(best.rows) & set(trial.rows)
    )
    return Culprit(best, [trial for trial in distinct if trial.lost == best.lost and trial.cost < limit])


def _suspicion(
    tables: Tables, options: Options, removed: Mapping[int, str], whole: Solution | None
) -> tuple[int, Floats]:
    """The number of components that a trial may lose, and a rank for each observation: the higher, the more suspect.

    A rank of NaN rules an observation out.
    """
    rank = np.zeros(len(tables.observations))
    if whole is not None and not whole.scope.contradicted and not defeats_linear_tests(whole):
        # Only the lost points suggest a blunder, so it must be in one of their observations, and must bring one back.
        rank[~tables.observations.needing_components(whole.scope.dropped)] = np.nan
        return int(whole.scope.dropped.sum()) - 1, rank
    try:
        step = solve(tables, options, removed=removed, linear=True)
    except UnsolvableError:
        return 0 if whole is None else int(whole.scope.dropped.sum()), rank
    rank[step.model.network_rows] = np.nan_to_num(np.abs(ObservationTests(step).w))
    rank[tables.observations.needing_components(step.scope.dropped)] = rank.max() / 2
    return int(step.scope.dropped.sum()), rank


def _candidates(observations: Observations, rank: Floats) -> list[Indices]:
    """The groups of rows to try, the most suspect first.

    They are single observations, whole baselines, and what a wrong name spoils together: one record, or one sight.
    """
    usable = np.flatnonzero(~IS_HELD[observations.role] & ~np.isnan(rank))
    usable_observations = observations.take(usable)
    baselines = runs_of(observations, Kind.ECEF_DX)
    groups: set[tuple[int, ...]] = {(row,) for row in np.setdiff1d(usable, baselines).tolist()}
    groups |= set(map(tuple, baselines[np.isin(baselines, usable).all(axis=1)].tolist()))
    for keys in (
        (usable_observations.start, usable_observations.end),
        (usable_observations.start, usable_observations.end, usable_observations.file, usable_observations.line),
    ):
        groups |= {tuple(group_rows.tolist()) for group_rows in split_into_groups(usable, *keys)}
    return [
        np.array(group) for group in sorted(groups, key=lambda group: (-rank[list(group)].max(), len(group), group))
    ]


def _finalists(scope: Scope, observations: Observations, candidates: list[Indices]) -> list[list[Indices]]:
    """Screen the candidates with plain constructions, and keep those without which nothing is contradicted.

    The first list has those for which the constructions placed every point, and the second has the rest.
    """
    complete: list[tuple[float, int]] = []
    partial: list[int] = []
    work = len(observations) + _OVERHEAD
    for number, chosen in enumerate(candidates[: _SCREENING_WORK // work]):
        if complete and number > complete[0][1] + _LOOK_FURTHER:
            break
        misfits, unplaced = quick_misfits(scope, observations.take(np.delete(np.arange(len(observations)), chosen)))
        misfit = float(misfits.max(initial=0))
        if misfit <= 1 and unplaced:
            partial.append(number)
        elif misfit <= 1:
            complete.append((misfit, number))
    # The likeliest by the linear tests is tried in any case: constructions may not reach its points.
    ranked = [number for _, number in sorted(complete)]
    if candidates and (0 not in partial or not complete):
        ranked = list(dict.fromkeys([0, *ranked]))
    budget = max(2, min(_MOST_ADJUSTMENTS, _ADJUSTING_WORK // work))
    remaining = [number for number in partial if number not in ranked][: min(budget, _MOST_SEARCHED)]
    return [[candidates[number] for number in numbers] for numbers in (ranked[:budget], remaining)]


def _trial(tables: Tables, options: Options, removed: Mapping[int, str], chosen: Indices) -> Trial | None:
    """Adjust without the chosen observations.

    Return None unless the others then fit, and contradict the chosen ones.
    """
    try:
        with as_a_trial(), stage("blunder search"):
            solution = solve(tables, options, removed={**removed, **dict.fromkeys(chosen.tolist(), "")})
    except UnsolvableError:
        return None
    if defeats_linear_tests(solution):
        return None
    observations = solution.scope.tables.observations.take(chosen)
    sizes = misclosures(observations, solution.computed(observations))
    if len(observations) == 1:
        fits = np.abs(sizes) < _CLEARLY_WRONG * observations.sigma
    else:
        fits = grossness(observations, sizes, _CLOSE) < 1
    if IS_BASELINE[observations.kind].all():  # A baseline is right or wrong as a whole.
        fits = np.full(len(observations), fits.all())
    if fits.any():
        return None if fits.all() else _trial(tables, options, removed, chosen[~fits])
    slip = _usual_slip(solution, observations, sizes)
    squares = float(solution.block_statistics.sum())
    return Trial(
        rows=chosen,
        sizes=sizes,
        slip=slip,
        lost=int(solution.scope.dropped.sum()),
        cost=squares + _COST_OF_A_BLUNDER * (len(chosen) - (2 if slip else 1)),
        sigma0=(squares / max(solution.dof, 1)) ** 0.5,
        xyz=np.where(solution.model.layout.column >= 0, solution.fit.xyz, np.nan),
        sigmas=safe_sqrt(np.diagonal(np.add(*solution.point_cofactors), axis1=1, axis2=2)),
    )


def _usual_slip(solution: Solution, observations: Observations, sizes: Floats) -> str:
    """Describe the common slip that would explain these misclosures exactly, or return ''.

    The slips are a quarter or half turn, a misplaced decimal point, and a wrong point name. A blunder of such a telling
    size is likelier than any other that fits as well.
    """
    if len(observations) == 1 and IS_BEARING[observations.kind[0]]:
        for turn in (90, 180, 270):
            if not is_gross(observations, wrap_signed(sizes - turn * deg), _CLOSE)[0] and np.isfinite(sizes[0]):
                return f"it would fit if turned by {360 - turn}°"
    if len(observations) == 1 and IS_LENGTH[observations.kind[0]]:
        for factor, description in ((0.1, "a tenth"), (10.0, "ten times")):
            if abs(observations.value[0] * factor / (observations.value[0] - sizes[0]) - 1) < _CLOSE:
                return f"{description} of it would fit"
    used = solution.model.observations
    if observations.file[0] >= 0 and ((used.file == observations.file[0]) & (used.line == observations.line[0])).any():
        return ""  # A wrong name would have spoiled the whole record.
    ids = solution.model.tables.points.ids
    for role, end in (("target", "end"), ("backsight", "back"), ("station", "start")):
        if (getattr(observations, end) >= 0).all() and not (end == "start" and (observations.set >= 0).any()):
            others = np.setdiff1d(
                np.flatnonzero((solution.model.layout.column >= 0).any(axis=1)), observations.ends
            ).astype(np.int32)
            renamed = observations.take(np.tile(np.arange(len(observations)), len(others)))
            new_ends: dict[str, Any] = {end: np.repeat(others, len(observations))}
            renamed = replace(renamed, **new_ends)
            misfit = grossness(renamed, misclosures(renamed, solution.computed(renamed)), _CLOSE).reshape(
                -1, len(observations)
            )
            if len(fitting := others[(misfit <= 1).all(axis=1)]) == 1:
                advice = _alias(solution, observations, end, ids[fitting[0]])
                return f"it would fit with {ids[fitting[0]]} as its {role}{advice}"
    return ""


def _alias(solution: Solution, observations: Observations, end: str, true_name: str) -> str:
    """The flag that corrects the name, in brackets, if the observations come from a file."""
    tables = solution.model.tables
    place = place_of(tables, observations)
    return f" (--alias {tables.points.ids[getattr(observations, end)[0]]}={true_name}@{place})" if place else ""
