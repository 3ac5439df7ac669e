"""Search for the stable set: the set S of candidates with the lowest score

    R(S)/s² + the penalties of the candidates that are left out.

R is the misfit of `congruence`, written with the `differences` d, and s² the variance factor. Here the datum is treated
as a very vague prior, with the
covariance K = Qd/s² + κ·G·Gᵀ. Then R(S)/s² = d_Sᵀ·K_SS⁻¹·d_S for any S, even one that fixes no datum. Taking a mark
into S is one step of Gaussian elimination, and never lowers R. This holds to about 10⁻⁷, and the best sets are scored
again exactly afterwards.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas

from setka.deformation.differences import Differences
from setka.deformation.single_epoch import l1_fit
from setka.linalg.blocks import Blocks
from setka.support.arrays import Floats, Indices, Mask

CLOSE = 4.0  # a score this near the best is at least a seventh as likely
_VAGUE = 1e8  # κ, in mean variances
_MOST_BRANCHED = 40  # Up to so many candidates are searched by branch and bound.
_SAMPLE = 24  # Of more candidates, a sample of so many is.
# At one depth of the search, at most so many branches are kept, with so many matrix entries in all.
_MOST_BRANCHES = 20_000
_MOST_ENTRIES = 6e6
_MOST_KEPT = 6


@dataclass(frozen=True)
class Problem:
    """The differences d and their covariance K, both scaled so that K has a diagonal of about 1 without the prior."""

    values: Floats  # (candidates, slots)
    covariance: Floats  # K, over all slots; one without a difference has unit variance and value 0
    penalties: Floats
    positions: Floats  # (candidates, 2), by which samples are spread

    @classmethod
    def of(cls, differences: Differences, variance: float, penalties: Floats, positions: Floats) -> Self:
        null_space = differences.null_space
        values = differences.values
        rows = np.flatnonzero(differences.present)
        if null_space.size:  # the prior is centred on the majority
            values = values - l1_fit(values, null_space, np.ones(len(rows)), Blocks(np.zeros_like(rows), 1))
        unit = float(np.trace(differences.cofactors)) / len(rows) or 1.0
        covariance = np.eye(differences.present.size)
        covariance[np.ix_(rows, rows)] = differences.cofactors / unit + _VAGUE * null_space @ null_space.T
        return cls(differences.by_mark(values) / np.sqrt(unit * variance), covariance, penalties, positions)

    @classmethod
    def of_normal_equations(
        cls, normal: Floats, right: Floats, variance: float, penalties: Floats, positions: Floats
    ) -> Self:
        """The problem for differences that are given by singular normal equations."""
        weights, directions = np.linalg.eigh(normal)
        unit = max(float(weights[-1]), np.finfo(float).tiny)
        is_determined = weights > unit / _VAGUE
        variances = unit / np.maximum(weights, unit / _VAGUE)
        values = directions @ (is_determined * variances * (directions.T @ right)) / np.sqrt(unit * variance)
        return cls(values.reshape(len(penalties), -1), directions * variances @ directions.T, penalties, positions)

    def score(self, members: Mask) -> float:
        inside = self.slots(np.flatnonzero(members))
        values = self.values.ravel()[inside]
        misfit = values @ np.linalg.solve(self.covariance[np.ix_(inside, inside)], values)
        return float(misfit + self.penalties[~members].sum())

    def slots(self, candidates: Indices) -> Indices:
        """The rows of K that belong to these candidates."""
        size = self.values.shape[1]
        return np.asarray((candidates[:, None] * size + np.arange(size)).ravel())

    def among(self, chosen: Indices) -> "Problem":
        slots = self.slots(chosen)
        covariance = self.covariance[np.ix_(slots, slots)]
        return Problem(self.values[chosen], covariance, self.penalties[chosen], self.positions[chosen])


class BestSets(NamedTuple):
    sets: list[Mask]  # masks, about the best first
    exhaustive: bool


def search(problem: Problem) -> BestSets:
    """The best set, those that come close, and the best rigid group among the rest."""
    best = _best_sets(problem)
    rest = np.flatnonzero(~best.sets[0])
    sets = best.sets[:_MOST_KEPT]
    if len(rest) > 1:
        group = np.zeros_like(sets[0])
        group[rest[_best_sets(problem.among(rest)).sets[0]]] = True
        sets = [*sets, group]
    return BestSets(sets, best.exhaustive)


def _best_sets(problem: Problem) -> BestSets:
    """The best sets that stepwise changes, and branch and bound where that is affordable, can find."""
    count = len(problem.values)
    scored = _SweptMatrix(problem, np.ones(count, bool)).descend()
    best_score, best = scored[0]
    exhaustive = False
    if count <= _MOST_BRANCHED:
        order = spread_sample(problem.positions, count)
        order = order[np.argsort(~best[order], kind="stable")]
        scores, members, exhaustive = _branch_and_bound(problem.among(order), best_score + CLOSE)
        members = members[:, np.argsort(order)]
        scored += zip(scores.tolist(), members, strict=True)
        if len(members) and (members[0] != best).any():
            scored += _SweptMatrix(problem, members[0]).descend()
    elif not best.all():  # stepwise elimination often fails where several marks moved together
        sample = spread_sample(problem.positions, _SAMPLE)
        seed = np.zeros(count, bool)
        seed[sample[_best_sets(problem.among(sample)).sets[0]]] = True
        if (seed != best)[sample].any():
            seed |= _SweptMatrix(problem, seed).changes() < 0
            scored += _SweptMatrix(problem, seed).descend()
    distinct = {members.tobytes(): members for _, members in sorted(scored, key=lambda pair: pair[0])}
    return BestSets(list(distinct.values()), exhaustive)


def spread_sample(positions: Floats, count: int) -> Indices:
    """Choose `count` points, each as far as possible from those before it.

    Without positions, they are spread over the list.
    """
    if np.isnan(positions).any():
        positions = np.arange(len(positions), dtype=float)[:, None]
    columns = np.ascontiguousarray((positions - positions.mean(axis=0)).T)
    chosen = []
    distance = (columns**2).sum(axis=0)
    for _ in range(min(count, len(positions))):
        chosen.append(int(distance.argmax()))
        to_last = ((columns - columns[:, chosen[-1], None]) ** 2).sum(axis=0)
        distance = np.minimum(distance, to_last) if len(chosen) > 1 else to_last
        distance[chosen[-1]] = -1.0
    return np.array(chosen, np.int64)


def _quadratic_forms(covariance: Floats, values: Floats) -> Floats:
    """The number valuesⱼᵀ·covarianceⱼⱼ⁻¹·valuesⱼ of each candidate j.

    The values have the shape (…, candidates, slots).
    """
    blocks = np.einsum("...iaib->...iab", covariance.reshape(*values.shape, *values.shape[-2:]))
    return np.asarray(np.abs((values * np.linalg.solve(blocks, values[..., None])[..., 0]).sum(axis=-1)))


class _SweptMatrix:
    """K and d after sweeping on S, so that a mark can cheaply join or leave S.

    See J. H. Goodnight, "A tutorial on the SWEEP operator".
    """

    def __init__(self, problem: Problem, members: Mask) -> None:
        self._problem = problem
        self._members = members.copy()
        inside, outside = (problem.slots(np.flatnonzero(side)) for side in (members, ~members))
        matrix = problem.covariance.copy()
        values = problem.values.ravel().copy()
        inverse = np.linalg.inv(matrix[np.ix_(inside, inside)])
        across = matrix[np.ix_(inside, outside)]
        gain = inverse @ across
        weighted = inverse @ values[inside]
        self._score = float(values[inside] @ weighted + problem.penalties[~members].sum())
        matrix[np.ix_(outside, outside)] -= across.T @ gain
        matrix[np.ix_(inside, inside)] = -(inverse + inverse.T) / 2
        matrix[np.ix_(inside, outside)] = gain
        matrix[np.ix_(outside, inside)] = gain.T
        values[outside] -= across.T @ weighted
        values[inside] = weighted
        self._matrix = matrix
        self._values = values

    def changes(self) -> Floats:
        """How the score would change if each candidate alone joined S, or left it."""
        misfits = _quadratic_forms(self._matrix, self._values.reshape(self._problem.values.shape))
        return np.asarray((misfits - self._problem.penalties) * np.where(self._members, -1, 1))

    def _toggle(self, candidate: int) -> None:
        """Sweep a candidate into S, or out of it."""
        slots = self._problem.slots(np.array([candidate]))
        sign = -1 if self._members[candidate] else 1
        columns = self._matrix[:, slots]
        values = self._values[slots]
        inverse = np.linalg.inv(columns[slots])
        gain = columns @ inverse
        self._matrix = blas.dgemm(-1.0, columns, gain.T, 1.0, self._matrix.T, overwrite_c=True).T
        self._matrix[:, slots] = sign * gain
        self._matrix[slots] = sign * gain.T
        self._matrix[np.ix_(slots, slots)] = -inverse
        self._values -= gain @ values
        self._values[slots] = sign * inverse @ values
        self._members[candidate] ^= True

    def descend(self) -> list[tuple[float, Mask]]:
        """Make the best single change until none lowers the score.

        Return that set and its best neighbours, with their scores.
        """
        for _ in range(2 * len(self._members)):
            if (changes := self.changes()).min() > -1e-6:
                break
            self._score += changes.min()
            self._toggle(int(changes.argmin()))
        changes = self.changes()
        each = np.arange(len(self._members))
        neighbours = [
            (self._score + changes[candidate], self._members ^ (each == candidate))
            for candidate in np.argsort(changes)[:3]
        ]
        return [(self._score, self._members), *neighbours]


def _branch_and_bound(problem: Problem, ceiling: float) -> tuple[Floats, Mask, bool]:
    """The scores and the masks of the best sets below the ceiling, and whether no branch was cut for lack of room.

    The candidates are taken or left in their order, in all branches at once.
    """
    count, size = problem.values.shape
    exhaustive = True
    covariance = problem.covariance[None]
    values = problem.values.reshape(1, -1)
    scores: Floats = np.zeros(1)
    members = np.zeros((1, 0), bool)
    for depth in range(count):
        # No view of the old matrices is kept, since they are the largest arrays of a comparison.
        across = covariance[:, size:, :size].copy()
        inverse = np.linalg.inv(covariance[:, :size, :size])
        weighted = inverse @ values[:, :size, None]
        covariance = np.tile(covariance[:, size:, size:], (2, 1, 1))  # the branches that take it, and that leave it
        covariance[: len(across)] -= across @ inverse @ across.transpose(0, 2, 1)
        misfits = np.einsum("ij,ij->i", values[:, :size], weighted[..., 0])
        scores = np.concatenate([scores + misfits, scores + problem.penalties[depth]])
        values = np.concatenate([values[:, size:] - (across @ weighted)[..., 0], values[:, size:]])
        members = np.column_stack([np.tile(members, (2, 1)), np.repeat([True, False], len(members))])

        bounds = scores + _least_to_come(covariance, values, problem.penalties[depth + 1 :])
        kept = np.argsort(bounds, kind="stable")[: np.count_nonzero(bounds < ceiling)]
        room = int(min(max(_MOST_ENTRIES / max(covariance[0].size, 1), 1), _MOST_BRANCHES))
        exhaustive &= len(kept) <= room
        covariance, values, scores, members = (array[kept[:room]] for array in (covariance, values, scores, members))
        if not len(kept):
            return scores, np.zeros((0, count), bool), exhaustive
    return scores[:_MOST_KEPT], members[:_MOST_KEPT], exhaustive


def _least_to_come(covariance: Floats, values: Floats, penalties: Floats) -> Floats:
    """A lower bound on what the remaining candidates add to each branch's score.

    Either the t worst of them are left out, at a penalty each, or R grows by at least what the next worst would add
    alone.
    """
    if not len(penalties):
        return np.zeros(len(values))
    misfits = -np.sort(-_quadratic_forms(covariance, values.reshape(len(values), len(penalties), -1)), axis=1)
    return np.asarray((np.pad(misfits, ((0, 0), (0, 1))) + penalties.min() * np.arange(len(penalties) + 1)).min(axis=1))
