"""Find out whether a change of scale, refraction or tilt between the epochs explains what looks like movement."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations
from operator import or_
from typing import NamedTuple

import numpy as np

from setka.deformation.candidates import Candidates
from setka.deformation.causes import FLAGS, Cause
from setka.deformation.choice import Choice, Chooser
from setka.deformation.comparison import ScaleChange
from setka.deformation.congruence import Congruence
from setka.deformation.histories import cause_history
from setka.deformation.movements import Movements, movements
from setka.support.arrays import Floats, Mask

_MANY_STABLE = 12
# The points that are no candidates join in the score if all have so few coordinates, and so few cofactors in all
# epochs.
_MOST_POOLED = 300
_MOST_POOLED_ENTRIES = 4e6


class Explanation(NamedTuple):
    """The causes that explain apparent movement, and what the comparison would find if it allowed for them."""

    causes: Cause
    stable: Congruence
    moved: int


@dataclass(frozen=True)
class Explainer:
    """Tries the causes that the user has not allowed for.

    Each trial is scored as `search` scores a set: the misfit of all the points at rest, plus a penalty for each point
    that moved, and for each cause. So a cause wins only if it explains the data better than movement does.
    """

    chooser: Chooser
    everything: Congruence  # all the candidates
    choice: Choice
    result: Movements

    def explanation(self) -> Explanation | None:
        """The causes that give the best score, provided that fewer points, and at most half of all, have then moved."""
        moved = int(_moved(self.choice.stable, self.result).sum())
        available = self._available()
        if not available or not moved or not len(self.everything.marks):
            return None
        best = None
        best_score = self._score(self.choice.stable, self.result)
        for size in range(1, len(available) + 1):
            for chosen in combinations(available, size):
                causes = reduce(or_, chosen)
                stable = self._stable_with(causes)
                if stable is None or not stable.dof:
                    continue
                result = movements(stable, self.chooser.tests, has_dates=False)
                still_moved = int(_moved(stable, result).sum())
                # Noise between the epochs moves nearly every point, and any cause would take a little of it away.
                is_enough = still_moved < moved and 2 * still_moved <= len(result.statistic)
                if is_enough and (score := self._score(stable, result)) < best_score:
                    best = Explanation(causes, stable, still_moved)
                    best_score = score
        return best

    def _available(self) -> list[Cause]:
        """The causes that apply to at least two epochs, are not yet free, and could show in the points at rest."""
        epochs = self.everything.candidates.epochs
        return [
            cause
            for cause in FLAGS
            if sum(cause in epoch.responses and cause not in epoch.free for epoch in epochs) > 1
            and cause not in self.everything.free
            and not self._is_absent(cause)
        ]

    def _is_absent(self, cause: Cause) -> bool:
        """Whether a large stable set does not show this cause. In a long series that spares a costly search."""
        stable = self.choice.stable
        if stable is None or not self.chooser.tests.is_series or len(stable.marks) < _MANY_STABLE:
            return False
        freed = replace(stable, free=stable.free | cause)
        variance = self.chooser.tests.variance
        test = variance.test(stable.misfit - freed.misfit, stable.dof - freed.dof, self.chooser.significance)
        return test is not None and test.passed

    def _stable_with(self, causes: Cause) -> Congruence | None:
        everything = replace(self.everything, free=self.everything.free | causes)
        if self.choice.stable is not None and len(self.choice.stable.marks) == len(everything.marks):
            return everything
        return self.chooser.choose(everything).stable if everything.dof else None

    @cached_property
    def _pool(self) -> Candidates:
        """All the compared marks if that is affordable, and otherwise the candidates.

        References that are all equally far from the station cannot show refraction, but nearer prisms can.
        """
        candidates = self.everything.candidates
        _, count, width = candidates.unknown.shape
        unknowns = sum(epoch.result.unknowns for epoch in candidates.epochs)
        is_affordable = count * width <= _MOST_POOLED and unknowns * count * width <= _MOST_POOLED_ENTRIES
        return (
            replace(candidates, marks=np.arange(count))
            if is_affordable and count > len(candidates.marks)
            else candidates
        )

    def _score(self, stable: Congruence | None, result: Movements) -> float:
        tests = self.chooser.tests
        marks = self._pool.marks
        is_present = self._pool.unknown[:, marks] >= 0
        differences = is_present.sum(axis=(0, 2)) - is_present.any(axis=0).sum(axis=1)
        penalties = tests.variance.critical(differences, tests.level)
        if stable is None:
            return float(penalties.sum())
        is_at_rest = ~_moved(stable, result)[marks]
        at_rest = Congruence(self._pool, marks[is_at_rest], stable.free)
        score = at_rest.misfit / tests.variance.factor + float(penalties[~is_at_rest].sum())
        freed = (
            replace(at_rest, free=self.everything.free).dof - at_rest.dof if stable.free != self.everything.free else 0
        )
        return score + (float(tests.variance.critical(freed, tests.level)) if freed > 0 else 0.0)


def _moved(stable: Congruence | None, result: Movements) -> Mask:
    """Which marks moved. If nothing is stable, all count."""
    if stable is None:
        return np.ones(len(result.statistic), bool)
    moved = result.exceeds.copy()
    moved[stable.marks] = False
    return moved


def scale_changes(stable: Congruence | None, chooser: Chooser, candidates: int) -> tuple[ScaleChange, ...]:
    """How the epochs' scales differ from that of the first epoch which has lengths, by the stable marks."""
    if stable is None or not len(stable.marks):
        return ()
    if Cause.SCALE not in stable.free:
        stable = replace(stable, free=stable.free | Cause.SCALE)
    values, cofactors = cause_history(stable, Cause.SCALE)
    numbers = np.flatnonzero(~np.isnan(values))[1:]
    variance = chooser.tests.variance
    sigmas = np.sqrt(variance.factor * cofactors)
    limit = variance.critical(1, chooser.significance / candidates / max(len(numbers), 1)) ** 0.5
    is_significant = np.abs(values) > limit * sigmas
    return tuple(
        ScaleChange(number + 1, float(values[number]), float(sigmas[number]), bool(is_significant[number]))
        for number in numbers.tolist()
    )


def refraction_changes(stable: Congruence | None, factor: float) -> tuple[Floats, Floats] | None:
    """Each epoch's coefficient of refraction less the first one's, and the sigmas, if the stable marks estimate it."""
    if stable is None or not any(Cause.REFRACTION in epoch.free for epoch in stable.candidates.epochs):
        return None
    values, cofactors = cause_history(stable, Cause.REFRACTION)
    return values, np.sqrt(factor * cofactors)


def noise_between_epochs(everything: Congruence, factor: float) -> float:
    """A rough sigma of the coordinates between the epochs of a series, beyond what the readings explain, in metres.

    With such a sigma σ, the products g = W·(y - x̂) have E(gᵀg) = s²·tr W + σ²·tr W². This is solved for each mark, and
    the median is taken, so that a few marks that really moved do not count.
    """
    marks = len(everything.marks)
    if not marks or not everything.dof:
        return 0.0

    def by_mark(by_coordinate: Floats) -> Floats:
        return np.asarray(by_coordinate.reshape(marks, -1).sum(axis=1))

    weights = everything.weights
    excess = by_mark((everything.gradient**2).sum(axis=0) - factor * np.einsum("eii->i", weights))
    response = by_mark(np.einsum("eij,eij->i", weights, weights))
    return float(np.sqrt(max(np.median(excess[response > 0] / response[response > 0]), 0.0)))
