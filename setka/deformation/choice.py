"""Interpret the sets that the search has found: which is stable, and whether the data can really tell."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from setka.deformation.differences import Differences
from setka.deformation.search import CLOSE, Problem, search
from setka.deformation.variance import Variance
from setka.support.arrays import Floats, Indices, Mask, Texts
from setka.support.wording import listing

_MOST_RUNNERS_UP = 4
_CLEARLY = 50  # a test fails clearly if it does at the significance over this
_UNCHECKED = 1e-9  # of a member's weight, times its variance


class Scored(NamedTuple):
    """A set of marks, with the score that `search` defines."""

    differences: Differences
    score: float

    @property
    def marks(self) -> Indices:
        return self.differences.marks


@dataclass(frozen=True)
class Choice:
    """The stable set, or None if nothing is stable, and the other sets that were considered."""

    ranked: list[Scored]  # the best first
    stable: Differences | None
    doubts: list[str]  # why the data cannot decide
    exhaustive: bool

    @property
    def runners_up(self) -> list[Scored]:
        return [scored for scored in self.ranked if scored.differences.dof and scored.differences is not self.stable][
            :_MOST_RUNNERS_UP
        ]


def choose(
    all_candidates: Differences, variance: Variance, significance: float, ids: Texts, positions: Floats
) -> Choice:
    """Search among all the candidates for the stable set. `ids` and `positions` have an entry for every mark."""
    marks = all_candidates.marks
    if not all_candidates.dof:
        doubt = f"Nothing can check that {listing(ids[marks])} stood still; that is taken on trust."
        return Choice([Scored(all_candidates, 0.0)], all_candidates, [doubt], True)
    penalties = variance.critical(all_candidates.present.sum(axis=(1, 2)), significance / len(marks))
    outcome = search(Problem.of(all_candidates, variance.factor, penalties, positions[marks]))
    ranked = []
    for members in {members.tobytes(): members for members in outcome.sets if members.any()}.values():
        differences = all_candidates if members.all() else replace(all_candidates, marks=marks[members])
        ranked.append(Scored(differences, differences.misfit / variance.factor + float(penalties[~members].sum())))
    ranked.sort(key=lambda scored: scored.score)
    best = ranked[0].differences
    if not best.dof or _by_chance(best, len(marks)):
        return Choice(ranked, None, [], outcome.exhaustive)

    doubts = [
        f"The stable points could as well be {listing(ids[rival.marks])}."
        for rival in ranked[1:]
        if _is_rival(rival, ranked[0], float(penalties.min()))
    ][:2]
    if best.misfit / variance.factor > variance.critical(best.dof, significance / _CLEARLY):
        doubts.append("Even the best set has changed its shape, though no single point of it is to blame.")
    # In a separate part of the network, a lone survivor is congruent with nothing.
    lone = unchecked_members(best) & ~unchecked_members(all_candidates)[np.isin(marks, best.marks)]
    return Choice(ranked, replace(best, marks=best.marks[~lone]) if lone.any() else best, doubts, outcome.exhaustive)


def unchecked_members(differences: Differences) -> Mask:
    """Mark the members of a set whose movement, in any direction, the others could not show."""
    weights, variances = (
        differences.by_mark(np.diagonal(matrix)) for matrix in (differences.weights, differences.cofactors)
    )
    return np.asarray(weights.max(axis=1) * variances.max() < _UNCHECKED)


def _by_chance(best: Differences, count: int) -> bool:
    """Whether the best set is too small to mean anything.

    Among many points that all moved, some pair keeps its distance.
    """
    return count > 4 and len(best.marks) <= 2 and best.dof < 3 * best.present.shape[1]


def _is_rival(other: Scored, best: Scored, penalty: float) -> bool:
    """Whether another set is a real alternative to the best one.

    A set that merely has a point more or less is not. A rigid group of mostly other points needs less to be one.
    """
    shared = len(np.intersect1d(other.marks, best.marks))
    if not other.differences.dof or shared in (len(other.marks), len(best.marks)):
        return False
    if 2 * shared < len(other.marks):
        return len(other.marks) >= len(best.marks) or other.score - best.score < penalty
    return other.score - best.score < CLOSE


def scale_differences(stable: Differences) -> tuple[list[int], Floats, Floats]:
    """Estimate how the epochs' scales differ from that of the first epoch which has lengths.

    Returns the numbers of the epochs that can be compared with it, their scales, and the cofactor matrix of those.
    """
    without_scale = replace(stable, free_scale=False) if stable.free_scale else stable
    epochs = stable.candidates.epochs
    responses = {
        number: tie.signs @ epoch.scale_response[tie.unknowns]
        for number, (tie, epoch) in enumerate(zip(without_scale.ties, epochs, strict=True))
        if epoch.scale_response is not None
    }
    numbers = list(responses)[1:]
    if not numbers or not 0 < len(numbers) == without_scale.dof - replace(stable, free_scale=True).dof:
        return [], np.zeros(0), np.zeros((0, 0))
    design = np.column_stack([responses[number] for number in numbers])
    design -= without_scale.null_space @ (without_scale.null_space.T @ design)
    cofactors = np.linalg.inv(design.T @ without_scale.weights @ design)
    return numbers, cofactors @ design.T @ without_scale.weights @ without_scale.values, cofactors
