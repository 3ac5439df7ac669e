"""Choose the stable set, and say whether the data can really tell."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from setka.deformation.congruence import Congruence
from setka.deformation.differences import Differences
from setka.deformation.evidence import member_evidence
from setka.deformation.mark_tests import MarkTests
from setka.deformation.search import CLOSE, Problem, search
from setka.deformation.series_search import creep_problem, search_series
from setka.support.arrays import Floats, Indices, Mask, Texts
from setka.support.wording import listing

_MOST_RUNNERS_UP = 4
_CLEARLY = 50  # a test fails clearly if it does at the significance over this
_MOST_DENSE = 600  # A series with up to so many coordinate differences is searched like a few epochs.


class Scored(NamedTuple):
    """A set of marks, with its misfit R and the score that `search` defines."""

    marks: Indices
    misfit: float
    dof: int
    score: float


@dataclass(frozen=True)
class Choice:
    """The stable set, or None if nothing is stable, and the other sets that were considered."""

    stable: Congruence | None
    score: float  # of the best set, even if that is too small to be called stable
    runners_up: list[Scored]
    doubts: list[str]  # why the data cannot decide
    exhaustive: bool


@dataclass(frozen=True)
class Chooser:
    """Searches for stable sets. `ids` and `positions` have an entry for every compared mark."""

    tests: MarkTests
    significance: float  # of the whole comparison
    ids: Texts
    positions: Floats

    def choose(self, everything: Congruence) -> Choice:
        """Search among the marks of `everything` for the stable set."""
        marks = everything.marks
        if not len(marks):  # the frame is given
            return Choice(everything, 0.0, [], [], True)
        if not everything.dof:
            doubt = f"Nothing can check that {listing(self.ids[marks])} stood still; that is taken on trust."
            return Choice(everything, 0.0, [], [doubt], True)

        tests = replace(self.tests, significance=self.significance / len(marks))
        scores = _Scores(everything, tests)
        ranked, exhaustive = self._ranked(scores)
        best = ranked[0]
        if not best.dof or _by_chance(best, everything):
            return Choice(None, best.score, _runners_up(ranked, None), [], exhaustive)
        doubts = self._rivals(ranked, float(scores.penalties.min()))
        stable = scores.congruence(np.isin(marks, best.marks))
        if tests.is_series:
            stable, more_doubts = self._without_creep_and_jumps(stable, tests)
            doubts += more_doubts
            best = scores.of(np.isin(marks, stable.marks))
        if best.misfit / tests.variance.factor > tests.variance.critical(best.dof, self.significance / _CLEARLY):
            doubts.append("Even the best set has changed its shape, though no single point of it is to blame.")

        if len(best.marks) < len(marks):
            # In a separate part of the network, a lone survivor is congruent with nothing.
            lone = unchecked_members(stable) & ~unchecked_members(everything)[np.isin(marks, best.marks)]
            if lone.any():
                stable = replace(stable, marks=stable.marks[~lone])
        return Choice(stable, best.score, _runners_up(ranked, best), doubts, exhaustive)

    def _ranked(self, scores: "_Scores") -> tuple[list[Scored], bool]:
        """The sets that the search finds, the best first, and whether it has ruled out all the others."""
        everything = scores.everything
        factor = self.tests.variance.factor
        positions = self.positions[everything.marks]
        if self.tests.is_series and everything.present[1:].size > _MOST_DENSE:
            creep = self._creep_problem(everything, scores.tests)
            sets, exhaustive = search_series(everything, factor, scores.penalties, scores.score_of, creep)
        else:
            sets, exhaustive = search(Problem.of(Differences.of(everything), factor, scores.penalties, positions))
        distinct = {members.tobytes(): scores.of(members) for members in sets if members.any()}
        return sorted(distinct.values(), key=lambda scored: scored.score), exhaustive

    def _creep_problem(self, stable: Congruence, tests: MarkTests) -> Problem:
        axes = stable.present.any(axis=0).reshape(len(stable.marks), -1).sum(axis=1)
        penalties = tests.variance.critical(axes, tests.level)
        return creep_problem(stable, tests.times, tests.variance.factor, penalties, self.positions[stable.marks])

    def _rivals(self, ranked: list[Scored], penalty: float) -> list[str]:
        rivals = [other for other in ranked[1:] if _is_rival(other, ranked[0], penalty)]
        return [f"The stable points could as well be {listing(self.ids[rival.marks])}." for rival in rivals[:2]]

    def _without_creep_and_jumps(self, stable: Congruence, tests: MarkTests) -> tuple[Congruence, list[str]]:
        """Take out of a set the marks that creep, and then those that fail in a single epoch. Also gives doubts.

        The score of a long series is a sum of so many terms that neither would show in it.
        """
        doubts = []
        creep = self._creep_problem(stable, tests)
        ranked = sorted(
            (
                Scored(stable.marks[members], 0.0, int(members.sum()) - 1, creep.score(members))
                for members in search(creep).sets
                if members.any()
            ),
            key=lambda scored: scored.score,
        )
        if len(ranked[0].marks) < len(stable.marks):
            without_creep = replace(stable, marks=ranked[0].marks)
            if without_creep.dof > 0:
                stable = without_creep
                doubts += self._rivals(ranked, float(creep.penalties.min()))

        while True:
            outcomes = [tests.outcomes(evidence) for _, evidence in member_evidence(stable)]
            ratios = np.nan_to_num(np.concatenate([outcome.statistic / outcome.critical for outcome in outcomes]))
            if ratios.max() <= 1:
                return stable, doubts
            rest = replace(stable, marks=np.delete(stable.marks, ratios.argmax()))
            is_clear = (ratios > 0.95 * ratios.max()).sum() == 1 or len(stable.marks) > 2 * (ratios > 1).sum()
            if not len(rest.marks) or rest.dof < 1 or not is_clear:
                names = listing(self.ids[stable.marks[ratios > 1]])
                return stable, [*doubts, f"At least one of {names} has moved, but the data cannot tell which."]
            stable = rest

    def doubt_about_control(self, everything: Congruence, choice: Choice, is_control: Mask) -> list[str]:
        """A doubt if the files' control forms a rigid group, and the search has chosen other points."""
        control = everything.marks[is_control[everything.marks]]
        if choice.stable is None or not len(control) or np.isin(control, choice.stable.marks).mean() >= 0.5:
            return []
        group = self.choose(replace(everything, marks=control)).stable
        if group is None or np.isin(group.marks, choice.stable.marks).mean() >= 0.5:
            return []
        names = listing(self.ids[group.marks])
        subject = f"The files' control, {names}," + (" kept its shape, but" if group.dof else "")
        return [
            f"{subject} is not among the stable points. If it stood still and the others moved together, give "
            f"--reference {','.join(self.ids[group.marks][:12])}."
        ]


class _Scores:
    """Scores subsets of the candidates. It keeps the figures of each, but the matrices of the best one only."""

    def __init__(self, everything: Congruence, tests: MarkTests) -> None:
        self.everything = everything
        self.tests = tests
        present = everything.present.reshape(len(everything.present), len(everything.marks), -1)
        differences = present.sum(axis=(0, 2)) - present.any(axis=0).sum(axis=1)
        self.penalties: Floats = tests.variance.critical(differences, tests.level)
        self._scored: dict[bytes, Scored] = {}
        self._best = everything
        self._best_score = np.inf

    def congruence(self, members: Mask) -> Congruence:
        marks = self.everything.marks[members]
        for known in (self.everything, self._best):
            if np.array_equal(known.marks, marks):
                return known
        return replace(self.everything, marks=marks)

    def of(self, members: Mask) -> Scored:
        key = members.tobytes()
        if key not in self._scored:
            congruence = self.congruence(members)
            score = congruence.misfit / self.tests.variance.factor + float(self.penalties[~members].sum())
            self._scored[key] = Scored(congruence.marks, congruence.misfit, congruence.dof, score)
            if score < self._best_score:
                self._best = congruence
                self._best_score = score
        return self._scored[key]

    def score_of(self, members: Mask) -> float:
        return self.of(members).score


def _runners_up(ranked: list[Scored], chosen: Scored | None) -> list[Scored]:
    return [scored for scored in ranked if scored.dof and scored is not chosen][:_MOST_RUNNERS_UP]


def unchecked_members(stable: Congruence) -> Mask:
    """Mark the members of a set whose movement, in any direction, the others could not show."""
    return np.concatenate([evidence.history.dof == 0 for _, evidence in member_evidence(stable)])


def _by_chance(best: Scored, everything: Congruence) -> bool:
    """Whether the best set is too small to mean anything. Among many points that all moved, some pair still agrees."""
    return len(everything.marks) > 4 and len(best.marks) <= 2 and best.dof < 3 * (len(everything.present) - 1)


def _is_rival(other: Scored, best: Scored, penalty: float) -> bool:
    """Whether another set is a real alternative to the best one.

    A set that merely has a point more or less is not. A rigid group of mostly other points needs less to be one.
    """
    shared = len(np.intersect1d(other.marks, best.marks))
    if not other.dof or shared in (len(other.marks), len(best.marks)):
        return False
    if 2 * shared < len(other.marks):
        return len(other.marks) >= len(best.marks) or other.score - best.score < penalty
    return other.score - best.score < CLOSE
