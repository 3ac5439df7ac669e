"""What the search's sets mean: which is stable, whether the data can tell, and whether a scale would explain more."""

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
    differences: Differences
    score: float

    @property
    def marks(self) -> Indices:
        return self.differences.marks


@dataclass(frozen=True)
class Choice:
    ranked: list[Scored]  # the best first
    stable: Differences | None
    doubts: list[str]  # why the data cannot decide
    exhaustive: bool

    @property
    def runners_up(self) -> list[Scored]:
        return [own for own in self.ranked if own.differences.dof and own.differences is not self.stable][
            :_MOST_RUNNERS_UP
        ]


def choose(every: Differences, variance: Variance, significance: float, ids: Texts, places: Floats) -> Choice:
    """`every` is of all the candidates; `ids` and `places` run over all marks."""
    marks = every.marks
    if not every.dof:
        doubt = f"Nothing can check that {listing(ids[marks])} stood still; that is taken on trust."
        return Choice([Scored(every, 0.0)], every, [doubt], True)
    penalties = variance.critical(every.present.sum(axis=(1, 2)), significance / len(marks))
    found = search(Problem.of(every, variance.factor, penalties, places[marks]))
    ranked = []
    for members in {own.tobytes(): own for own in found.sets if own.any()}.values():
        own = every if members.all() else replace(every, marks=marks[members])
        ranked.append(Scored(own, own.misfit / variance.factor + float(penalties[~members].sum())))
    ranked.sort(key=lambda own: own.score)
    best = ranked[0].differences
    if not best.dof or _by_chance(best, len(marks)):
        return Choice(ranked, None, [], found.exhaustive)

    doubts = [
        f"The stable points could as well be {listing(ids[rival.marks])}."
        for rival in ranked[1:]
        if _is_rival(rival, ranked[0], float(penalties.min()))
    ][:2]
    if best.misfit / variance.factor > variance.critical(best.dof, significance / _CLEARLY):
        doubts.append("Even the best set has changed its shape, though no single point of it is to blame.")
    # In a separate part of the network, a lone survivor is congruent with nothing.
    lone = unchecked_members(best) & ~unchecked_members(every)[np.isin(marks, best.marks)]
    return Choice(ranked, replace(best, marks=best.marks[~lone]) if lone.any() else best, doubts, found.exhaustive)


def unchecked_members(differences: Differences) -> Mask:
    """Those that the others could not show to have moved, in any direction."""
    weights, variances = (differences.by_mark(np.diagonal(own)) for own in (differences.weights, differences.cofactors))
    return np.asarray(weights.max(axis=1) * variances.max() < _UNCHECKED)


def _by_chance(best: Differences, count: int) -> bool:
    """Among many points that all moved, some pair will have kept its distance or its height difference."""
    return count > 4 and len(best.marks) <= 2 and best.dof < 3 * best.present.shape[1]


def _is_rival(other: Scored, best: Scored, penalty: float) -> bool:
    """A set that merely has a point more or less is none. A rigid group of other points is one more easily."""
    shared = len(np.intersect1d(other.marks, best.marks))
    if not other.differences.dof or shared in (len(other.marks), len(best.marks)):
        return False
    if 2 * shared < len(other.marks):
        return len(other.marks) >= len(best.marks) or other.score - best.score < penalty
    return other.score - best.score < CLOSE


def scales(stable: Differences) -> tuple[list[int], Floats, Floats]:
    """Epochs whose lengths can be set against those of the first that has any; their scales, and their cofactors."""
    fixed = replace(stable, free_scale=False) if stable.free_scale else stable
    epochs = stable.candidates.epochs
    responses = {
        number: tie.signs @ epoch.scale_response[tie.unknowns]
        for number, (tie, epoch) in enumerate(zip(fixed.ties, epochs, strict=True))
        if epoch.scale_response is not None
    }
    numbers = list(responses)[1:]
    if not numbers or not 0 < len(numbers) == fixed.dof - replace(stable, free_scale=True).dof:
        return [], np.zeros(0), np.zeros((0, 0))
    design = np.column_stack([responses[number] for number in numbers])
    design -= fixed.motions @ (fixed.motions.T @ design)
    cofactors = np.linalg.inv(design.T @ fixed.weights @ design)
    return numbers, cofactors @ design.T @ fixed.weights @ fixed.values, cofactors
