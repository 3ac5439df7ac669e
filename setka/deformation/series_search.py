"""Search for the stable set in a series, at a cost in proportion to the number of epochs.

The score is the one that `search` defines. A few candidates are tried in all their combinations. Among more, the search
changes one set step by step, starting from all the candidates and from the groups that share one velocity.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from setka.deformation.congruence import Congruence
from setka.deformation.evidence import Evidence, in_batches, member_evidence
from setka.deformation.histories import histories_of
from setka.deformation.search import BestSets, Problem, search
from setka.support.arrays import Floats, Mask

_MOST_ENUMERATED = 7  # candidates
_MOST_KEPT = 6


def search_series(
    everything: Congruence, variance: float, penalties: Floats, score_of: Callable[[Mask], float], creep: Problem
) -> BestSets:
    """The best sets among the marks of `everything`. `creep` is the `creep_problem` of all of them."""
    count = len(everything.marks)
    if count <= _MOST_ENUMERATED:
        sets = [
            np.isin(np.arange(count), members)
            for size in range(count, 0, -1)
            for members in combinations(range(count), size)
        ]
        sets.sort(key=score_of)
        rest = [members for members in sets if not (members & sets[0]).any() and members.sum() > 1]
        return BestSets(sets[:_MOST_KEPT] + rest[:1], exhaustive=True)

    best = _descend(np.ones(count, bool), everything, variance, penalties, score_of)
    if best.all():
        return BestSets([best], exhaustive=False)
    groups = search(creep).sets
    sets = [best, _descend(groups[0], everything, variance, penalties, score_of)]
    if groups[-1].sum() > 1:  # the best rigid group among the rest
        sets.append(groups[-1])
    return BestSets(sorted(sets, key=score_of), exhaustive=False)


def _descend(
    members: Mask, everything: Congruence, variance: float, penalties: Floats, score_of: Callable[[Mask], float]
) -> Mask:
    """Let marks join or leave the set until no single change lowers the score."""
    while members.any():
        misfits = _misfits(members, everything) / variance
        changes = np.where(members, penalties - misfits, misfits - penalties)
        if changes.min() > -1e-6:
            break
        # Each step costs a pass over all epochs, so the marks that are about as bad as the worst go together.
        # One that is wrongly among them comes back later.
        together = changes < changes.min() / 2
        alone = np.arange(len(members)) == changes.argmin()
        moves = [alone] if members.sum() <= _MOST_ENUMERATED else [together, alone]
        better = next((members ^ move for move in moves if score_of(members ^ move) < score_of(members)), None)
        if better is None:
            break
        members = better
    return members


def _misfits(members: Mask, everything: Congruence) -> Floats:
    """For each candidate, by how much R is larger with it than without it."""
    stable = everything if members.all() else replace(everything, marks=everything.marks[members])
    misfits = np.zeros(len(members))
    misfits[members] = np.concatenate([evidence.history.value for _, evidence in member_evidence(stable)])
    for others in in_batches(np.flatnonzero(~members), stable):
        misfits[others] = Evidence.of_outsiders(histories_of(stable, everything.marks[others])).history.value
    return misfits


def creep_problem(stable: Congruence, times: Floats, variance: float, penalties: Floats, positions: Floats) -> Problem:
    """The search for the marks of a set that have no velocity relative to each other.

    If each mark is at x + t·v at the time t, the velocities v have these normal equations once x is eliminated:

        [Σ t²·Wₑ - (Σ t·Wₑ)·N⁺·(Σ t·Wₑ)]·v = Σ t·Wₑ·(yₑ - x̂)
    """
    centred = times - times.mean()
    coupled = np.tensordot(centred, stable.weights, 1) @ stable.root
    normal = np.tensordot(centred**2, stable.weights, 1) - coupled @ coupled.T
    return Problem.of_normal_equations(normal, centred @ stable.gradient, variance, penalties, positions)
