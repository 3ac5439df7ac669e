"""The search for the set S of candidates with the least score

    R(S)/s² + the penalties of those that are left out.

Here the datum is a very vague prior, K = Qd/s² + κ·G·Gᵀ, so that R(S)/s² = d_Sᵀ·K_SS⁻¹·d_S for any S, even one that
fixes no datum. Taking a mark into S is then one step of Gaussian elimination, and never lowers R. That holds to
about 10⁻⁷; the best sets are scored again exactly.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas

from setka.deformation.alignment import least_moduli
from setka.deformation.differences import Differences
from setka.linalg.blocks import Blocks
from setka.support.arrays import Array, Floats, Indices, Mask

CLOSE = 4.0  # a score this near the best is at least a seventh as likely
_VAGUE = 1e8  # κ, in mean variances
_MOST_BRANCHED, _SAMPLE = 40, 24  # candidates
_MOST_ENTRIES, _MOST_BRANCHES = 6e6, 20_000  # kept at one depth of the search
_MOST_KEPT = 6


@dataclass(frozen=True)
class Problem:
    values: Floats  # (candidates, slots)
    covariance: Floats  # K, over all slots; one without a difference has unit variance and value 0
    penalties: Floats
    places: Floats  # (candidates, 2), by which samples are spread

    @classmethod
    def of(cls, differences: Differences, variance: float, penalties: Floats, places: Floats) -> Self:
        motions = differences.motions
        values = differences.values
        rows = np.flatnonzero(differences.present)
        if motions.size:  # the prior is centred on the majority
            values = values - least_moduli(values, motions, np.ones(len(rows)), Blocks(np.zeros_like(rows), 1))
        unit = float(np.trace(differences.cofactors)) / len(rows) or 1.0
        covariance = np.eye(differences.present.size)
        covariance[np.ix_(rows, rows)] = differences.cofactors / unit + _VAGUE * motions @ motions.T
        return cls(differences.by_mark(values) / np.sqrt(unit * variance), covariance, penalties, places)

    def slots(self, candidates: Indices) -> Indices:
        size = self.values.shape[1]
        return np.asarray((candidates[:, None] * size + np.arange(size)).ravel())

    def among(self, chosen: Indices) -> "Problem":
        slots = self.slots(chosen)
        covariance = self.covariance[np.ix_(slots, slots)]
        return Problem(self.values[chosen], covariance, self.penalties[chosen], self.places[chosen])


class Found(NamedTuple):
    sets: list[Array]  # masks, about the best first
    exhaustive: bool


def search(problem: Problem) -> Found:
    """The best set, those that come close, and the best rigid group among the rest."""
    found = _best_sets(problem)
    rest = np.flatnonzero(~found.sets[0])
    sets = found.sets[:_MOST_KEPT]
    if len(rest) > 1:
        group = np.zeros_like(sets[0])
        group[rest[_best_sets(problem.among(rest)).sets[0]]] = True
        sets = [*sets, group]
    return Found(sets, found.exhaustive)


def _best_sets(problem: Problem) -> Found:
    count = len(problem.values)
    scored = _Sweeps(problem, np.ones(count, bool)).descend()
    best_score, best = scored[0]
    exhaustive = False
    if count <= _MOST_BRANCHED:
        order = spread_sample(problem.places, count)
        order = order[np.argsort(~best[order], kind="stable")]
        scores, members, exhaustive = _branch_and_bound(problem.among(order), best_score + CLOSE)
        members = members[:, np.argsort(order)]
        scored += zip(scores.tolist(), members, strict=True)
        if len(members) and (members[0] != best).any():
            scored += _Sweeps(problem, members[0]).descend()
    elif not best.all():  # stepwise elimination often fails where several marks moved together
        sample = spread_sample(problem.places, _SAMPLE)
        seed = np.zeros(count, bool)
        seed[sample[_best_sets(problem.among(sample)).sets[0]]] = True
        if (seed != best)[sample].any():
            seed |= _Sweeps(problem, seed).changes() < 0
            scored += _Sweeps(problem, seed).descend()
    distinct = {members.tobytes(): members for _, members in sorted(scored, key=lambda own: own[0])}
    return Found(list(distinct.values()), exhaustive)


def spread_sample(places: Floats, count: int) -> Indices:
    """Each next one as far as can be from those before. Without places, they are evenly spaced in the list."""
    if np.isnan(places).any():
        places = np.arange(len(places), dtype=float)[:, None]
    columns = np.ascontiguousarray((places - places.mean(axis=0)).T)
    chosen = []
    distance = (columns**2).sum(axis=0)
    for _ in range(min(count, len(places))):
        chosen.append(int(distance.argmax()))
        to_last = ((columns - columns[:, chosen[-1], None]) ** 2).sum(axis=0)
        distance = np.minimum(distance, to_last) if len(chosen) > 1 else to_last
        distance[chosen[-1]] = -1.0
    return np.array(chosen, np.int64)


def _forms(covariance: Floats, values: Floats) -> Floats:
    """valuesⱼᵀ·covarianceⱼⱼ⁻¹·valuesⱼ of each candidate j. The values are (…, candidates, slots)."""
    blocks = np.einsum("...iaib->...iab", covariance.reshape(*values.shape, *values.shape[-2:]))
    return np.asarray(np.abs((values * np.linalg.solve(blocks, values[..., None])[..., 0]).sum(axis=-1)))


class _Sweeps:
    """K and d swept on S (J. H. Goodnight, "A tutorial on the SWEEP operator"), so that a mark can join or leave."""

    def __init__(self, problem: Problem, members: Mask) -> None:
        self._problem = problem
        self._members = members.copy()
        inside, outside = (problem.slots(np.flatnonzero(own)) for own in (members, ~members))
        matrix = problem.covariance.copy()
        values = problem.values.ravel().copy()
        inverse = np.linalg.inv(matrix[np.ix_(inside, inside)])
        across = matrix[np.ix_(inside, outside)]
        gain = inverse @ across
        weighed = inverse @ values[inside]
        self._score = float(values[inside] @ weighed + problem.penalties[~members].sum())
        matrix[np.ix_(outside, outside)] -= across.T @ gain
        matrix[np.ix_(inside, inside)] = -(inverse + inverse.T) / 2
        matrix[np.ix_(inside, outside)] = gain
        matrix[np.ix_(outside, inside)] = gain.T
        values[outside] -= across.T @ weighed
        values[inside] = weighed
        self._matrix = matrix
        self._values = values

    def changes(self) -> Floats:
        """Of the score, if each candidate alone changed sides."""
        misfits = _forms(self._matrix, self._values.reshape(self._problem.values.shape))
        return np.asarray((misfits - self._problem.penalties) * np.where(self._members, -1, 1))

    def _toggle(self, candidate: int) -> None:
        own = self._problem.slots(np.array([candidate]))
        sign = -1 if self._members[candidate] else 1
        columns = self._matrix[:, own]
        values = self._values[own]
        inverse = np.linalg.inv(columns[own])
        gain = columns @ inverse
        self._matrix = blas.dgemm(-1.0, columns, gain.T, 1.0, self._matrix.T, overwrite_c=True).T
        self._matrix[:, own] = sign * gain
        self._matrix[own] = sign * gain.T
        self._matrix[np.ix_(own, own)] = -inverse
        self._values -= gain @ values
        self._values[own] = sign * inverse @ values
        self._members[candidate] ^= True

    def descend(self) -> list[tuple[float, Mask]]:
        """Step by step to a set that no single change improves. Gives that, then its best neighbours."""
        for _ in range(2 * len(self._members)):
            if (changes := self.changes()).min() > -1e-6:
                break
            self._score += changes.min()
            self._toggle(int(changes.argmin()))
        changes = self.changes()
        each = np.arange(len(self._members))
        neighbours = [(self._score + changes[own], self._members ^ (each == own)) for own in np.argsort(changes)[:3]]
        return [(self._score, self._members), *neighbours]


def _branch_and_bound(problem: Problem, ceiling: float) -> tuple[Floats, Mask, bool]:
    """The best sets with a score below the ceiling, and whether no branch was cut for lack of room.

    The candidates are taken or left in their order, in all branches at once.
    """
    count, size = problem.values.shape
    exhaustive = True
    covariance = problem.covariance[None]
    values = problem.values.reshape(1, -1)
    scores: Array = np.zeros(1)
    members = np.zeros((1, 0), bool)
    for depth in range(count):
        head, across, rest = covariance[:, :size, :size], covariance[:, size:, :size], covariance[:, size:, size:]
        inverse = np.linalg.inv(head)
        weighed = inverse @ values[:, :size, None]
        covariance = np.concatenate([rest - across @ inverse @ across.transpose(0, 2, 1), rest])
        misfits = np.einsum("ij,ij->i", values[:, :size], weighed[..., 0])
        scores = np.concatenate([scores + misfits, scores + problem.penalties[depth]])
        values = np.concatenate([values[:, size:] - (across @ weighed)[..., 0], values[:, size:]])
        members = np.column_stack([np.tile(members, (2, 1)), np.repeat([True, False], len(members))])

        bounds = scores + _least_to_come(covariance, values, problem.penalties[depth + 1 :])
        kept = np.argsort(bounds, kind="stable")[: np.count_nonzero(bounds < ceiling)]
        room = int(min(max(_MOST_ENTRIES / max(covariance[0].size, 1), 1), _MOST_BRANCHES))
        exhaustive &= len(kept) <= room
        covariance, values, scores, members = (own[kept[:room]] for own in (covariance, values, scores, members))
        if not len(kept):
            return scores, np.zeros((0, count), bool), exhaustive
    return scores[:_MOST_KEPT], members[:_MOST_KEPT], exhaustive


def _least_to_come(covariance: Floats, values: Floats, penalties: Floats) -> Floats:
    """The t worst of the open candidates are left out, or R grows by at least what the next would add alone."""
    if not len(penalties):
        return np.zeros(len(values))
    misfits = -np.sort(-_forms(covariance, values.reshape(len(values), len(penalties), -1)), axis=1)
    return np.asarray((np.pad(misfits, ((0, 0), (0, 1))) + penalties.min() * np.arange(len(penalties) + 1)).min(axis=1))
