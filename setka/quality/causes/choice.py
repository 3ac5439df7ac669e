"""Choose the mistake that explains a misfit best, and find the rivals that explain it as well.

Each hypothesis has a cost, in units of vᵀPv: what is left of vᵀPv, plus a penalty for each size that it is free to
choose. A free size must land within a sigma out of a range as large as the mistake, which is worth 2·ln(size/σ), or
the logarithm of the gain.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from setka.engine.run import solve
from setka.engine.solve.solution import Solution
from setka.engine.stages import stage
from setka.engine.start.effort import as_a_trial
from setka.network.earth_radius import MEAN_RADIUS
from setka.network.tables import Tables
from setka.parameters.estimate import Bias
from setka.quality.causes.gross import gross_hypotheses
from setka.quality.causes.hypotheses import Cause, Hypothesis, is_vertical, twin_of_new_point
from setka.quality.causes.linear import Effort, hypotheses_for
from setka.quality.causes.remedies import (
    ON_ANOTHER_POINT,
    PARAMETER_OF,
    Job,
    corrected,
    on_a_new_point,
    size_of_bias,
    with_names_swapped,
)
from setka.quality.gross import defeats_linear_tests, find_culprit
from setka.quality.snooping import BlunderSearch, search_limit
from setka.quality.statistics import differ
from setka.support.arrays import Indices
from setka.support.errors import SetkaError
from setka.units import deg, mm

# Setka cannot allow for these without changing what the user has asked for, so they are only named.
ONLY_NAMED = (Cause.CONTROL, Cause.SCALE, Cause.CURVATURE)

_AS_GOOD = 6.0  # a difference of costs; odds of 20 to 1
_PER_SIZE = 4.0
_GROSS_GAIN = 1e6
# What a cause costs for being rarer than a blunder, or for having many places to choose from.
_RARITY = {
    Cause.STATION: 1.0,
    Cause.NAME_REUSED: 2.0,
    Cause.CONTROL: 2.0,
    Cause.TRIPOD_TURNED: 3.0,
    Cause.TRIPOD_MOVED: 3.0,
}
_RARITY_IN_A_WHOLE_FILE = 2.0
# Smaller ones are the ordinary errors of a set-up, which the sigmas are to cover.
_LEAST_SIZE = {
    Cause.INSTRUMENT_HEIGHT: 2 * mm,
    Cause.CONSTANT: 2 * mm,
    Cause.STATION: 5 * mm,
    Cause.CONTROL: 5 * mm,
    Cause.TRIPOD_MOVED: 2 * mm,
}
# Larger ones are no such errors. In a free network they would shrink it, and every misfit with it.
_LARGEST_SIZE = {Cause.CONSTANT: 0.5, Cause.SCALE: 0.01, Cause.INDEX: 1 * deg, Cause.CURVATURE: 5 / MEAN_RADIUS}
_MOVED = 5.0  # sigmas of a coordinate
_TRIAL_ITERATIONS = 20
_LARGE = 20_000  # observations
# The work of the trials is counted in observations, with this many more for the overhead of each.
_TRIAL_WORK = 60_000
_OVERHEAD = 500
_MOST_TRIALS = 12


@dataclass(frozen=True)
class Trial:
    """A hypothesis, and the adjustment that allows for it, if that was worth making."""

    hypothesis: Hypothesis
    job: Job | None = None
    solution: Solution | None = None
    point_count: int = 0  # without the one that the trial may have added


class Choice(NamedTuple):
    """The likeliest mistake, and its rivals."""

    best: Trial
    rivals: list[Hypothesis]  # they fit as well, and would put some point elsewhere


@dataclass(frozen=True)
class Chooser:
    """Chooses the next mistake of one job, from which some observations may have been `removed` already."""

    job: Job
    removed: Mapping[int, str]
    solution: Solution | None  # None if the job has none
    may_add_points: bool

    def choice(self) -> Choice | None:
        """The likeliest mistake, or None if none stands out."""
        if self.solution is None or self.solution.scope.contradicted or defeats_linear_tests(self.solution):
            return self._by_trials()
        return self._by_linear_tests(self.solution, self._linear_hypotheses(self.solution))

    @property
    def _trial_count(self) -> int:
        """How many trial adjustments a job of this size can afford."""
        return min(_MOST_TRIALS, _TRIAL_WORK // (len(self.job.tables.observations) + _OVERHEAD))

    def _linear_hypotheses(self, solution: Solution) -> list[Hypothesis]:
        """The hypotheses of the linear tests whose sizes are plausible, without those that repeat another's effect."""
        is_large = len(solution.model.observations) > _LARGE
        effort = (
            Effort(stations=2, sights=3, disturbances=3) if is_large else Effort(stations=6, sights=12, disturbances=24)
        )
        with stage("blunder search"):
            hypotheses = hypotheses_for(solution, effort)
        hypotheses = [
            hypothesis
            for hypothesis in sorted(hypotheses, key=lambda hypothesis: hypothesis.cause.value)
            if np.linalg.norm(hypothesis.sizes[:3]) >= _LEAST_SIZE.get(hypothesis.cause, 0.0)
            and abs(hypothesis.sizes[0]) <= _LARGEST_SIZE.get(hypothesis.cause, math.inf)
            and not (hypothesis.cause in ON_ANOTHER_POINT and self._has_a_bias(hypothesis.rows))
        ]
        distinct: dict[tuple[bytes, int, int, float], Hypothesis] = {}
        for hypothesis in hypotheses:
            key = hypothesis.rows.tobytes(), len(hypothesis.undecided), hypothesis.rank, float(f"{hypothesis.gain:.6g}")
            distinct.setdefault(key, hypothesis)
        return list(distinct.values())

    def _has_a_bias(self, rows: Indices) -> bool:
        """Whether a mistake of these observations is estimated already. A new point would leave it undetermined."""
        numbers = self.job.tables.observations.number[rows]
        biases = [estimate for estimate in self.job.options.estimate if isinstance(estimate, Bias)]
        return any(bias.name == "instrument_height" and np.isin(numbers, bias.numbers).any() for bias in biases)

    def common_cause(self, gain: float) -> Choice | None:
        """One mistake that explains as much as several single blunders, which together lower vᵀPv by `gain`."""
        assert self.solution is not None
        hypotheses = self._linear_hypotheses(self.solution)
        as_good = [
            candidate
            for candidate in hypotheses
            if candidate.cause != Cause.READING and candidate.gain > gain - _AS_GOOD
        ]
        return self._by_linear_tests(self.solution, as_good)

    def _by_linear_tests(self, solution: Solution, hypotheses: list[Hypothesis]) -> Choice | None:
        """Rank the hypotheses by their costs. The best and its rivals are then adjusted, to see if they move points."""
        if not hypotheses:
            return None
        # If the sigmas are optimistic, every gain is too large by the same factor.
        largest = max(hypotheses, key=lambda hypothesis: hypothesis.gain)
        remaining = float(solution.block_statistics.sum()) - largest.gain
        variance = max(1.0, remaining / max(solution.dof - largest.rank, 1))
        costs = [_penalty(candidate, candidate.gain / variance) - candidate.gain / variance for candidate in hypotheses]
        ranked = _cheapest(hypotheses, costs)
        if -min(costs) < search_limit(solution, BlunderSearch())[1] ** 2:
            return None
        best, *rivals = ranked
        if best.cause == Cause.READING:
            rivals = self._rivals_of_a_reading(best, rivals)
        if best.cause in ONLY_NAMED or (best.cause == Cause.READING and not (rivals and self._trial_count)):
            return Choice(Trial(best), rivals)
        if not (trial := self._trial(best, solution)):
            return Choice(Trial(best), rivals)
        tried = [self._trial(rival, solution) or Trial(rival) for rival in rivals[: self._trial_count]]
        moving = [rival.hypothesis for rival in tried if _moves_points(trial, rival, variance)]
        return Choice(trial, moving + rivals[len(tried) :])

    def _rivals_of_a_reading(self, best: Hypothesis, rivals: list[Hypothesis]) -> list[Hypothesis]:
        """The rivals that matter against a blunder in one reading.

        Causes that affect a whole job are too rare for that. Two readings of one line that disagree need no other
        cause.
        """
        observations = self.job.tables.observations

        def line(hypothesis: Hypothesis) -> list[int]:
            return [column[hypothesis.rows[0]] for column in (observations.kind, *observations.ends)]

        if any(rival.cause == Cause.READING and line(rival) == line(best) for rival in rivals):
            return [
                rival for rival in rivals if rival.cause in (Cause.READING, Cause.TRIPOD_TURNED, Cause.TRIPOD_MOVED)
            ]
        return [rival for rival in rivals if rival.cause not in ONLY_NAMED]

    def _by_trials(self) -> Choice | None:
        """Choose among gross mistakes.

        The linear tests only suggest candidates here, and an adjustment with each decides.
        """
        if not self._trial_count:
            return None
        hypotheses = gross_hypotheses(self.job, self.removed)
        if self.solution is not None:
            # These can be too large for the linear tests, and yet too small to contradict a plain construction.
            causes = (*PARAMETER_OF, Cause.TRIPOD_TURNED, Cause.TRIPOD_MOVED)
            linear = [candidate for candidate in self._linear_hypotheses(self.solution) if candidate.cause in causes]
            hypotheses += [candidate for candidate in linear if candidate.gain > 0.8 * self.solution.sum_of_squares]
        trials = self._successful_trials(hypotheses[: self._trial_count])
        for trial in list(trials):
            if height := self._as_instrument_height(trial):
                trials += filter(None, [self._trial(height, trial.solution)])
            if sight := self._as_wrong_target(trial):
                trials += self._successful_trials([sight])
        if not trials:
            return None
        if culprit := find_culprit(*self.job.as_tested(), self.removed, self.solution):
            trials += self._successful_trials(
                [
                    self._as_hypothesis(candidate.rows, bool(candidate.slip))
                    for candidate in (culprit.best, *culprit.rivals[:3])
                ]
            )
        return self._cheapest_trial(trials)

    def _cheapest_trial(self, trials: list[Trial]) -> Choice | None:
        """Rank the trials by the vᵀPv of their own adjustments, plus the penalties of their hypotheses."""
        solutions = [trial.solution for trial in trials if trial.solution]
        most_dof = max(solution.dof for solution in solutions)
        squares = [float(solution.block_statistics.sum()) for solution in solutions]
        variance = max(
            1.0, min(total / max(solution.dof, 1) for total, solution in zip(squares, solutions, strict=True))
        )
        kept = []
        costs = []
        for trial, solution, sum_of_squares in zip(trials, solutions, squares, strict=True):
            hypothesis = trial.hypothesis
            lost_dof = most_dof - solution.dof + 1
            # A trial that has lost more checks than the mistake accounts for fits only because it tests too little.
            removes = hypothesis.cause in (Cause.READING, Cause.SIGHT)
            if lost_dof <= (len(hypothesis.rows) if removes else hypothesis.rank + len(hypothesis.undecided)):
                penalty = _penalty(replace(hypothesis, rank=min(hypothesis.rank, lost_dof)), _GROSS_GAIN)
                kept.append(trial)
                costs.append(sum_of_squares / variance - solution.dof + penalty)
        ranked = _cheapest([trial.hypothesis for trial in kept], costs)
        best, *rivals = (next(trial for trial in kept if trial.hypothesis is hypothesis) for hypothesis in ranked)
        return Choice(best, [rival.hypothesis for rival in rivals if _moves_points(best, rival, variance)])

    def _successful_trials(self, hypotheses: list[Hypothesis]) -> list[Trial]:
        return list(filter(None, (self._trial(hypothesis, self.solution) for hypothesis in hypotheses)))

    def _is_a_whole_sight(self, rows: Indices) -> bool:
        """Whether these rows are all the readings of one set-up to one target, and are of more than one kind."""
        observations = self.job.tables.observations
        first = rows[0]
        keys = observations.setup, observations.start, observations.end
        sight = np.flatnonzero(np.all([key == key[first] for key in keys], axis=0))
        return bool(np.isin(sight, rows).all() and len(np.unique(observations.kind[sight])) > 1)

    def _as_hypothesis(self, rows: Indices, is_telling: bool) -> Hypothesis:
        """The hypothesis for observations that the search for one gross blunder has found."""
        observations = self.job.tables.observations
        cause = Cause.READING if len(rows) == 1 or (observations.end[rows] < 0).any() else Cause.SIGHT
        rank = len(np.unique(observations.kind[rows]))
        return Hypothesis(cause, rows, int(observations.end[rows[0]]), rank=rank, is_telling=is_telling)

    def _as_instrument_height(self, trial: Trial) -> Hypothesis | None:
        """A set-up that stood straight above or below its point has a wrong height, not a wrong name."""
        hypothesis = trial.hypothesis
        if hypothesis.cause != Cause.STATION or trial.solution is None:
            return None
        xyz = trial.solution.coordinates
        shift = xyz[-1] - xyz[hypothesis.point]
        if not np.hypot(*shift[:2]) < 0.1 * abs(shift[2]):
            return None
        rows = hypothesis.rows[is_vertical(self.job.tables.observations.take(hypothesis.rows))]
        return Hypothesis(Cause.INSTRUMENT_HEIGHT, rows, hypothesis.point, sizes=shift[2:])

    def _as_wrong_target(self, trial: Trial) -> Hypothesis | None:
        """If a single sight disagrees with a set-up about its station, it may be that sight's name that is wrong."""
        observations = self.job.tables.observations
        hypothesis = trial.hypothesis
        rows = np.flatnonzero(observations.end == hypothesis.point)
        if hypothesis.cause != Cause.STATION or not len(rows) or not self._is_a_whole_sight(rows):
            return None
        if np.ptp(observations.start[rows]) or np.ptp(observations.setup[rows]):
            return None
        return Hypothesis(Cause.SIGHT, rows, hypothesis.point, rank=hypothesis.rank)

    def _trial(self, hypothesis: Hypothesis, near: Solution | None) -> Trial | None:
        """Adjust the job with the hypothesis allowed for. Return None if it has no sound solution even so.

        `near` is a solution that gives derivatives and start values.
        """
        if hypothesis.cause in ONLY_NAMED:
            return None
        if hypothesis.cause == Cause.NAMES_SWAPPED:
            tried = self.job._replace(tables=with_names_swapped(self.job.tables, hypothesis.rows))
        elif hypothesis.cause == Cause.SIGHT and not hypothesis.gain and self._is_a_whole_sight(hypothesis.rows):
            # Its readings stay, so that vᵀPv can be compared with that of a set-up on a new point.
            tried = self.job._replace(tables=on_a_new_point(self.job.tables, hypothesis.rows, hypothesis.point))
        else:
            tried = corrected(self.job, hypothesis, near, may_add_points=True)
        tried = tried.as_tested()
        iterations = min(tried.options.max_iterations, _TRIAL_ITERATIONS)
        options = replace(tried.options, strict=False, max_iterations=iterations)
        try:
            with as_a_trial(), stage("blunder search"):
                solution = solve(
                    _with_start_values(tried.tables, near, hypothesis.point), options, removed=self.removed
                )
        except SetkaError:
            return None
        if solution.scope.contradicted or defeats_linear_tests(solution):
            return None
        has_new_point = len(tried.tables.points) > len(self.job.tables.points)
        if has_new_point and twin_of_new_point(solution, hypothesis) is not None:
            hypothesis = replace(hypothesis, is_telling=True)
        if hypothesis.cause in PARAMETER_OF:
            size = size_of_bias(solution, len(solution.scope.extras.estimates) - 1)
            if size is None:
                return None
            hypothesis = replace(hypothesis, sizes=size)
            near = solution
        job = corrected(self.job, hypothesis, near, self.may_add_points)
        return Trial(hypothesis, job, solution, len(self.job.tables.points))


def _penalty(hypothesis: Hypothesis, gain: float) -> float:
    """What a hypothesis costs for its rarity and its free sizes, in units of vᵀPv. A single blunder costs nothing."""
    rarity = _RARITY.get(hypothesis.cause, 0.0)
    if hypothesis.point < 0 and hypothesis.cause != Cause.READING:
        rarity += _RARITY_IN_A_WHOLE_FILE
    free_sizes = 0 if hypothesis.is_telling else hypothesis.rank
    return rarity + (free_sizes - 1) * (_PER_SIZE + math.log(max(gain, 1.0)))


def _cheapest(hypotheses: list[Hypothesis], costs: list[float]) -> list[Hypothesis]:
    """The cheapest hypothesis, followed by those that are about as good."""
    order = np.argsort(np.round(costs, 3), kind="stable")
    ranked = [hypotheses[number] for number in order if costs[number] < min(costs) + _AS_GOOD]
    # If two set-ups share a name, it is all one which of them is renamed. The earlier keeps the name.
    namesakes = [
        candidate
        for candidate in ranked
        if candidate.cause in (Cause.STATION, Cause.NAME_REUSED)
        and ranked[0].cause in (Cause.STATION, Cause.NAME_REUSED)
        and candidate.point == ranked[0].point
        and (candidate is ranked[0] or not np.isin(candidate.rows, ranked[0].rows).any())
    ]
    if len(namesakes) == 2:
        later = max(namesakes, key=lambda candidate: candidate.rows[0])
        return [later, *(candidate for candidate in ranked if all(candidate is not namesake for namesake in namesakes))]
    return ranked


def _with_start_values(tables: Tables, near: Solution | None, point: int) -> Tables:
    """The tables with start values from a solution that is nearly right. A new point starts where `point` is."""
    if near is None or near.scope.contradicted or defeats_linear_tests(near):
        return tables
    count = len(tables.points)
    xyz = np.where(near.model.layout.column >= 0, near.fit.xyz, np.nan)
    xyz = np.vstack([xyz, xyz[point]])[:count]
    return replace(
        tables, points=replace(tables.points, xyz=np.where(np.isnan(tables.points.xyz), xyz, tables.points.xyz))
    )


def _moves_points(best: Trial, rival: Trial, variance: float) -> bool:
    """Whether the two trials put some point in clearly different places, or may do so."""
    if best.solution is None or rival.solution is None:
        return True
    return differ(best.solution, rival.solution, _MOVED * variance**0.5, best.point_count)
