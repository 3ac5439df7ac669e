"""Look for mistakes of whole set-ups before single observations are blamed.

The likeliest mistake is allowed for, the job is adjusted again, and so on. A single blunder is only set aside
meanwhile, and left to the search for blunders. What was found counts only if the job fits in the end.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from setka.engine.model.extras import shared_estimates
from setka.engine.model.frame import geometry_of
from setka.engine.model.scope import Finding
from setka.engine.solve.solution import Solution
from setka.network.tables import Tables
from setka.quality.causes.choice import ONLY_NAMED, Choice, Chooser, Trial
from setka.quality.causes.hypotheses import Cause, Hypothesis, is_from_a_total_station
from setka.quality.causes.linear import w_of_repeated_lines
from setka.quality.causes.remedies import ON_ANOTHER_POINT, PARAMETER_OF, Job, size_of_bias, without_relying_on
from setka.quality.causes.wording import described, short_name
from setka.quality.gross import defeats_linear_tests
from setka.quality.snooping import BlunderSearch, attempt, search_limit
from setka.quality.statistics import ObservationTests, differ, global_test, sigma0_of
from setka.support.arrays import robust_sigma
from setka.support.errors import ConvergenceError, UnsolvableError
from setka.support.wording import listing

_MOST_ROUNDS = 8
_WORK = 40_000  # All rounds together may adjust about this many observations.
_MOST_MISTAKES = 4
_FEW = 2
_NOTABLE = 3.0  # sigmas of a coordinate
_ROUGHLY_FITTING = 1.6  # σ₀
_FITTING = 2.5  # σ₀; sigmas are often this optimistic
_DECISIVE_GAIN = 5.0  # in σ₀, which counts even if the sigmas are more optimistic than that


@dataclass
class Examined:
    """A job after the search. It differs from the given one only if blunders are to be handled."""

    job: Job
    outcome: Solution | UnsolvableError
    findings: list[Finding] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    explains_the_misfit: bool = False  # by mistakes that are more than single blunders
    has_few_blunders: bool = False  # and fits without them
    rules_out_a_search: bool = False  # a search for blunders would only take sound observations


def examined(job: Job, outcome: Solution | UnsolvableError, may_add_points: bool) -> Examined:
    """Search a job for mistakes of whole set-ups. `outcome` is that of a plain adjustment.

    Without `may_add_points`, a set-up on a wrong point is left out, and not adjusted as a new point.
    """
    unchanged = Examined(job, outcome)
    if not _is_misfitting(outcome):
        return unchanged
    if not job.options.blunders and not is_from_a_total_station(job.tables.observations).any():
        return unchanged
    if job.as_tested() is not job:
        outcome = attempt(*job.as_tested(), {})
    search = _Search(job, outcome, may_add_points)
    rounds = max(1, min(_MOST_ROUNDS, _WORK // len(job.tables.observations)))
    for number in range(rounds):
        if not search.step(is_last=number == rounds - 1):
            break
    if search.mistakes and not search.has_explained(outcome):
        return unchanged
    search.put_into_words()
    examination = Examined(job, unchanged.outcome, search.findings, search.warnings)
    examination.explains_the_misfit = bool(search.mistakes) and not search.may_be_the_scale
    examination.has_few_blunders = 0 < len(search.set_aside) <= _FEW and _fits_roughly(search.outcome)
    if search.handles and search.job is not job:
        is_current = not search.set_aside and job.as_tested() is job
        examination.job = search.job
        examination.outcome = search.outcome if is_current else attempt(*search.job, {})
    return examination


def _fits_roughly(outcome: Solution | UnsolvableError) -> bool:
    return isinstance(outcome, Solution) and not outcome.scope.contradicted and sigma0_of(outcome) < _ROUGHLY_FITTING


def _is_misfitting(outcome: Solution | UnsolvableError) -> bool:
    """Whether an adjustment is bad enough to search: it failed, or a test of it or of an observation fails."""
    if not isinstance(outcome, Solution) or outcome.scope.contradicted:
        return True
    if not outcome.dof:
        return False
    test = global_test(float(outcome.block_statistics.sum()), outcome.dof, outcome.scope.options.confidence or 0.95)
    limit = search_limit(outcome, BlunderSearch())[1]
    if (np.abs(ObservationTests(outcome).w) > limit).any():
        return True
    # In a large job the global test fails for sigmas that are a little optimistic, which is not worth a search.
    if len(outcome.model.observations) >= _WORK:
        return False
    return test.sigma0 > test.upper or bool((np.abs(w_of_repeated_lines(outcome)) > limit).any())


class _Mistake(NamedTuple):
    """A mistake that was found, and what was done about it."""

    job: Job  # as it was before this mistake was allowed for
    choice: Choice
    done: str  # in words; '' if nothing was changed
    casts_doubt: bool


class _Search:
    """The state of the search: the job as it has been corrected so far, and its latest adjustment."""

    def __init__(self, job: Job, outcome: Solution | UnsolvableError, may_add_points: bool) -> None:
        self.job = job
        self.outcome = outcome
        self.may_add_points = may_add_points
        self.handles = bool(job.options.blunders) and not job.options.max_blunders
        self.set_aside: dict[int, str] = {}
        self.findings: list[Finding] = []
        self.warnings: list[str] = []
        self.mistakes: list[_Mistake] = []
        self.unhandled_gain = 0.0  # of a mistake that was only named
        self.may_be_the_scale = False  # which `wrong_scale` can say more about
        self._last_blunder: tuple[Chooser, Hypothesis] | None = None

    def step(self, is_last: bool) -> bool:
        """Deal with the likeliest mistake. Return whether to look for another."""
        solution = self.outcome if isinstance(self.outcome, Solution) else None
        chooser = Chooser(self.job, dict(self.set_aside), solution, self.may_add_points)
        choice = chooser.choice()
        if choice is None:
            return False
        choice = self._with_the_last_blunder(chooser, choice)
        best = choice.best.hypothesis
        tables = self.job.tables
        near = [rival for rival in choice.rivals if _can_go_together(tables, best, rival)]
        if _is_plain_blunder(choice) and not near:
            self._note_doubt(best, choice.rivals)
            self.set_aside |= dict.fromkeys(best.rows.tolist(), "")
            if is_last:
                return False
        elif not near and (choice.best.job is None or (best.point < 0 and choice.rivals) or not self._may_handle(best)):
            self._report(choice, done="")
            self.unhandled_gain = best.gain
            self.may_be_the_scale = Cause.SCALE in [hypothesis.cause for hypothesis in [best, *choice.rivals]]
            return False
        else:
            self._allow_for(choice, near)
        self.outcome = attempt(*self.job.as_tested(), self.set_aside)
        return len(self.mistakes) < _MOST_MISTAKES and _is_misfitting(self.outcome)

    def _with_the_last_blunder(self, chooser: Chooser, choice: Choice) -> Choice:
        """Two blunders in a row in one set-up are likelier to have one cause. If there is one, go back to it."""
        best = choice.best.hypothesis
        last = self._last_blunder
        self._last_blunder = (chooser, best) if best.cause == Cause.READING and best.gain else None
        if not (last and self._last_blunder and _can_go_together(self.job.tables, last[1], best)):
            return choice
        earlier, first = last
        if earlier.job is not self.job or not (common := earlier.common_cause(first.gain + best.gain)):
            return choice
        assert earlier.solution is not None
        self.set_aside = dict(earlier.removed)
        self.outcome = earlier.solution
        self._last_blunder = None
        return common

    def _may_handle(self, hypothesis: Hypothesis) -> bool:
        """Whether Setka may allow for this mistake by itself. The user may have ruled out an automatic index error."""
        if hypothesis.cause == Cause.INDEX:
            return (
                self.job.tables.settings.conventions.estimates_face_errors and not self.job.options.ignore_face_errors
            )
        return True

    def _allow_for(self, choice: Choice, near: list[Hypothesis]) -> None:
        """Change the job for the best hypothesis or, if `near` rivals cannot be told from it, so that it relies
        on none.
        """
        best = choice.best.hypothesis
        tables = self.job.tables
        if near:
            names = " or ".join(dict.fromkeys(short_name(tables, candidate) for candidate in [best, *near][:3]))
            reason = f"the search found {names}, and cannot tell which"
            for hypothesis in [best, *near]:
                tables = without_relying_on(tables, hypothesis, self.may_add_points, reason)
            changed = self.job._replace(tables=tables)
            done = "What depends on the choice is left out"
        else:
            assert choice.best.job is not None
            changed = choice.best.job
            done = _what_is_done(choice.best.job.tables, best, self.may_add_points)
        self._report(choice, done if self.handles else "", is_settled=len(near) == len(choice.rivals))
        self.job = changed

    def _report(self, choice: Choice, done: str, is_settled: bool = False) -> None:
        casts_doubt = not is_settled if done else self._matters(choice.best)
        self.mistakes.append(_Mistake(self.job, choice, done, casts_doubt))

    def put_into_words(self) -> None:
        """Write the findings.

        This waits until the end, because each later correction changes the sizes of earlier ones.
        """
        for job, (best, rivals), done, casts_doubt in self.mistakes:
            hypothesis = best.hypothesis
            number = len(shared_estimates(job.options))
            is_estimated = best.job is not None and hypothesis.cause in PARAMETER_OF and not rivals
            if (
                is_estimated
                and isinstance(self.outcome, Solution)
                and number < len(self.outcome.scope.extras.estimates)
            ):
                size = size_of_bias(self.outcome, number)
                hypothesis = hypothesis if size is None else replace(hypothesis, sizes=size)
            mistake, remedy = described(job.tables, hypothesis, best.solution)
            text = f"the data point to {mistake}"
            if rivals:
                names = dict.fromkeys(short_name(job.tables, rival) for rival in rivals)
                text += f"; the cause may as well be {listing(names, 3)}"
            text += f". {done or 'Nothing was changed'}"
            self.findings.append(Finding(text, casts_doubt))
            self.warnings.append("; ".join([text, *_remedies(job, best, remedy, is_done=bool(done))]))

    def _matters(self, trial: Trial) -> bool:
        """Whether allowing for the mistake would move any point."""
        if trial.solution is None or not isinstance(self.outcome, Solution):
            return True
        return differ(self.outcome, trial.solution, _NOTABLE, trial.point_count)

    def _note_doubt(self, best: Hypothesis, rivals: list[Hypothesis]) -> None:
        """Record that a blunder cannot be told from its rivals, although some points depend on the choice."""
        if rivals and self.job.options.blunders:
            tables = self.job.tables
            others = listing(dict.fromkeys(short_name(tables, rival) for rival in rivals), 3)
            text = f"no test can tell {short_name(tables, best)} from {others}, and some points depend on the choice"
            self.findings.append(Finding(text, casts_doubt=True))

    def has_explained(self, before: Solution | UnsolvableError) -> bool:
        """Whether the job fits, now that the mistakes are allowed for."""
        after = self.outcome
        if not isinstance(after, Solution):
            # So much may have been left out that nothing remains, which the error will say.
            return not self.unhandled_gain and not isinstance(after, ConvergenceError)
        if after.scope.contradicted or defeats_linear_tests(after):
            return False
        squares = max(float(after.block_statistics.sum()) - self.unhandled_gain, 0.0)
        sigma0 = (squares / max(after.dof, 1)) ** 0.5
        w = ObservationTests(after).w
        if not self.unhandled_gain and np.isfinite(w).any():  # single blunders may remain
            sigma0 = min(sigma0, robust_sigma(w))
        if sigma0 < _FITTING:
            return True
        if not isinstance(before, Solution) or before.scope.contradicted or defeats_linear_tests(before):
            return True  # the mistake was gross, and nothing gross is left
        return after.dof > before.dof / 2 and _DECISIVE_GAIN**2 * squares < before.sum_of_squares


def _is_plain_blunder(choice: Choice) -> bool:
    """Whether the choice is one observation, or a sight that the search for gross blunders has found and will
    explain.
    """
    best = choice.best.hypothesis
    return best.cause == Cause.READING or (best.cause == Cause.SIGHT and not best.gain)


def _can_go_together(tables: Tables, best: Hypothesis, rival: Hypothesis) -> bool:
    """Whether it is reasonable to leave out both, so as not to guess. That could cost a whole traverse or job."""
    if best.cause == rival.cause == Cause.READING:
        pair = tables.observations.take(np.array([best.rows[0], rival.rows[0]]))
        return bool(is_from_a_total_station(pair).all() and np.ptp(pair.start) == 0 and np.ptp(pair.setup) == 0)
    return all(
        candidate.cause not in ONLY_NAMED and (candidate.point >= 0 or candidate.cause == Cause.READING)
        for candidate in (best, rival)
    )


def _what_is_done(tables: Tables, hypothesis: Hypothesis, may_add_points: bool) -> str:
    if hypothesis.cause in PARAMETER_OF:
        return "Its size is estimated"
    if hypothesis.cause == Cause.TRIPOD_TURNED:
        return "The later directions have an orientation of their own"
    if hypothesis.cause in ON_ANOTHER_POINT and may_add_points:
        return f"It is adjusted as the new point '{tables.points.ids[-1]}'"
    return "Those observations are left out"


def _remedies(job: Job, trial: Trial, remedy: str, is_done: bool) -> list[str]:
    """What the user can do about a mistake, as parts of a sentence."""
    if trial.hypothesis.cause == Cause.CURVATURE:
        return [
            "give --curvature" if geometry_of(*job).is_flat else "check --refraction, or give --estimate refraction"
        ]
    if trial.hypothesis.cause == Cause.INDEX and is_done:
        return []
    remedies = [remedy] if remedy else []
    if not job.options.blunders and trial.job is not None:
        remedies.append("--blunders snoop allows for it")
    return remedies
