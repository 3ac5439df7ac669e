"""Find one gross blunder by trial: leave out each likely row, derive the points anew, and see whether the rest fit.

The tests of a linear model cannot do it. A bearing that is 90° off bends the start values, drags the
iteration to where residuals mean nothing, or has a sound point left out.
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
from setka.quality.statistics import RowTests
from setka.support.arrays import Floats, Indices, safe_sqrt, split_into_groups
from setka.support.errors import UnsolvableError
from setka.units import deg

# The work is counted in rows looked at, with this many more for each trial's overhead.
_OVERHEAD = 500
_SCREENING_WORK = 1_000_000
_ADJUSTING_WORK = 60_000
_MOST_ADJUSTMENTS = 24
_TRIAL_ITERATIONS = 20
_MOST_SEARCHED = 12  # trials whose start values need more than constructions; they take a hundred times as long
_LOOK_FURTHER = 80  # candidates after the first that fits; its rivals are about as suspicious
_CLEARLY_WRONG = 10.0  # in w, or in a row's own sigmas
_ANOTHER_ROW = 12.0  # what vᵀPv must fall by to make one more row a blunder: the square of a critical w
_CLOSE = 1e-3  # radians, or a share of a length: how well a slip must explain a row
_AS_GOOD = 6.0  # in vᵀPv; odds of 20 to 1


@dataclass(frozen=True)
class Trial:
    rows: Indices  # of the network, left out
    sizes: Floats  # by how much each is too large; NaN where nothing tells
    slip: str  # the usual slip that would explain them, if any
    lost: int  # halves of points
    cost: float
    sigma0: float
    xyz: Floats
    sigmas: Floats


@dataclass(frozen=True)
class Culprit:
    best: Trial
    rivals: list[Trial]  # they fit as well

    @property
    def in_doubt(self) -> list[Trial]:
        """The rivals that would put some point elsewhere."""
        slack = _CLEARLY_WRONG * self.best.sigmas + 1e-3
        return [rival for rival in self.rivals if (np.abs(rival.xyz - self.best.xyz) > slack).any()]


def is_bent(solution: Solution) -> bool:
    """Whether a blunder is too large for the linear model. A long traverse may spread it so that no residual is."""
    if solution.grossly_wrong.any():
        return True
    if solution.sum_of_squares < _CLEARLY_WRONG**2:
        return False
    tests = RowTests(solution)
    wrong = np.flatnonzero(np.abs(tests.w) > _CLEARLY_WRONG)
    return bool(len(wrong) and is_gross(solution.model.observations.take(wrong), tests.blunder[wrong]).any())


def find_culprit(
    tables: Tables, options: Options, removed: Mapping[int, str], whole: Solution | None
) -> Culprit | None:
    """The row, or the rows of one sight, without which all else fits. `whole` has them all, if that was solvable."""
    options = replace(options, strict=False, max_iterations=min(options.max_iterations, _TRIAL_ITERATIONS))
    scope = Scope.without(tables, options, removed)
    numbers, observations = scope.active_observations()
    if LINEAR[observations.kind].all() or len(observations) > _ADJUSTING_WORK:
        return None
    most_lost, rank = _suspicion(tables, options, removed, whole)
    for finalists in _finalists(scope, observations, _candidates(observations, rank[numbers])):
        trials = (_trial(tables, options, removed, numbers[chosen]) for chosen in finalists)
        if fitting := [trial for trial in trials if trial and trial.lost <= most_lost]:
            return _likeliest(sorted(fitting, key=lambda trial: (trial.lost, trial.cost)))
    return None


def _likeliest(trials: list[Trial]) -> Culprit:
    best = trials[0]
    limit = best.cost + _AS_GOOD * max(1.0, best.sigma0**2)
    others = (
        trial for trial in trials[1:] if len(trial.rows) <= len(best.rows) and not set(best.rows) & set(trial.rows)
    )
    return Culprit(best, [trial for trial in others if trial.lost == best.lost and trial.cost < limit])


def _suspicion(
    tables: Tables, options: Options, removed: Mapping[int, str], whole: Solution | None
) -> tuple[int, Floats]:
    """How many halves of points a trial may lose, and for each row of the network how likely it is to be wrong."""
    rank = np.zeros(len(tables.observations))
    if whole is not None and not (
        whole.scope.contradicted or is_bent(whole)
    ):  # only its lost points speak of a blunder
        rank[~tables.observations.needing_components(whole.scope.dropped)] = np.nan
        return int(whole.scope.dropped.sum()) - 1, rank
    try:
        step = solve(tables, options, removed=removed, linear=True)
    except UnsolvableError:
        return 0 if whole is None else int(whole.scope.dropped.sum()), rank
    rank[step.model.network_rows] = np.nan_to_num(np.abs(RowTests(step).w))
    rank[tables.observations.needing_components(step.scope.dropped)] = rank.max() / 2
    return int(step.scope.dropped.sum()), rank


def _candidates(observations: Observations, rank: Floats) -> list[Indices]:
    """Single rows, and the rows that a wrong name spoils together: those of a record, or of a sight."""
    usable = np.flatnonzero(~IS_HELD[observations.role] & ~np.isnan(rank))
    own = observations.take(usable)
    baselines = runs_of(observations, Kind.ECEF_DX)
    groups: set[tuple[int, ...]] = {(row,) for row in np.setdiff1d(usable, baselines).tolist()}
    groups |= set(map(tuple, baselines[np.isin(baselines, usable).all(axis=1)].tolist()))
    for keys in ((own.start, own.end), (own.start, own.end, own.file, own.line)):
        groups |= {tuple(piece.tolist()) for piece in split_into_groups(usable, *keys)}
    return [
        np.array(group) for group in sorted(groups, key=lambda group: (-rank[list(group)].max(), len(group), group))
    ]


def _finalists(scope: Scope, observations: Observations, candidates: list[Indices]) -> list[list[Indices]]:
    """Those without which plain constructions contradict nothing: first where they place every point, then the rest."""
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
    first = list(dict.fromkeys([0] * bool(candidates and (0 not in partial or not complete)) + ranked))
    budget = max(2, min(_MOST_ADJUSTMENTS, _ADJUSTING_WORK // work))
    second = [number for number in partial if number not in first][: min(budget, _MOST_SEARCHED)]
    return [[candidates[number] for number in own] for own in (first[:budget], second)]


def _trial(tables: Tables, options: Options, removed: Mapping[int, str], chosen: Indices) -> Trial | None:
    """None unless the other rows fit, and contradict these."""
    try:
        with as_a_trial(), stage("blunder search"):
            solution = solve(tables, options, removed={**removed, **dict.fromkeys(chosen.tolist(), "")})
    except UnsolvableError:
        return None
    if is_bent(solution):
        return None
    observations = solution.scope.tables.observations.take(chosen)
    sizes = misclosures(observations, solution.computed(observations))
    sound = (
        np.abs(sizes) < _CLEARLY_WRONG * observations.sigma
        if len(observations) == 1
        else grossness(observations, sizes, _CLOSE) < 1
    )
    sound = np.full(len(observations), sound.all()) if IS_BASELINE[observations.kind].all() else sound
    if sound.any():
        return None if sound.all() else _trial(tables, options, removed, chosen[~sound])
    slip = _usual_slip(solution, observations, sizes)
    squares = float(solution.block_statistics.sum())
    return Trial(
        chosen,
        sizes,
        slip,
        int(solution.scope.dropped.sum()),
        squares + _ANOTHER_ROW * (len(chosen) - 1 - bool(slip)),
        (squares / max(solution.dof, 1)) ** 0.5,
        np.where(solution.model.layout.column >= 0, solution.fit.xyz, np.nan),
        safe_sqrt(np.diagonal(np.add(*solution.point_cofactors), axis1=1, axis2=2)),
    )


def _usual_slip(solution: Solution, observations: Observations, sizes: Floats) -> str:
    """A blunder of a telling size is likelier than any other that fits as well."""
    if len(observations) == 1 and IS_BEARING[observations.kind[0]]:
        for turn in (90, 180, 270):
            if not is_gross(observations, wrap_signed(sizes - turn * deg), _CLOSE)[0] and np.isfinite(sizes[0]):
                return f"it would fit if turned by {360 - turn}°"
    if len(observations) == 1 and IS_LENGTH[observations.kind[0]]:
        for factor, words in ((0.1, "a tenth"), (10.0, "ten times")):
            if abs(observations.value[0] * factor / (observations.value[0] - sizes[0]) - 1) < _CLOSE:
                return f"{words} of it would fit"
    used = solution.model.observations
    if observations.file[0] >= 0 and ((used.file == observations.file[0]) & (used.line == observations.line[0])).any():
        return ""  # a wrong name would have spoiled the whole record
    ids = solution.model.tables.points.ids
    for role, end in (("target", "end"), ("backsight", "back"), ("station", "start")):
        if (getattr(observations, end) >= 0).all() and not (end == "start" and (observations.set >= 0).any()):
            others = np.setdiff1d(
                np.flatnonzero((solution.model.layout.column >= 0).any(axis=1)), observations.ends
            ).astype(np.int32)
            renamed = observations.take(np.tile(np.arange(len(observations)), len(others)))
            new_ends: dict[str, Any] = {end: np.repeat(others, len(observations))}
            renamed = replace(renamed, **new_ends)
            off = grossness(renamed, misclosures(renamed, solution.computed(renamed)), _CLOSE).reshape(
                -1, len(observations)
            )
            if len(fitting := others[(off <= 1).all(axis=1)]) == 1:
                advice = _alias(solution, observations, end, ids[fitting[0]])
                return f"it would fit with {ids[fitting[0]]} as its {role}{advice}"
    return ""


def _alias(solution: Solution, observations: Observations, end: str, true_name: str) -> str:
    """The flag that corrects the name, in brackets, where the rows come from a file."""
    tables = solution.model.tables
    place = place_of(tables, observations)
    return f" (--alias {tables.points.ids[getattr(observations, end)[0]]}={true_name}@{place})" if place else ""
