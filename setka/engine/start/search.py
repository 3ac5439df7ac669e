"""The last resort for a few points that no construction reaches: least squares from many random starts.

The search also tells whether a solution is the only one, which is how mirror positions are recognised.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from setka.engine.model.equations import Columns, Equations, misclosures
from setka.engine.stages import stage
from setka.engine.start.effort import Budget
from setka.network.kinds import ANGULAR, COMPONENT_OF_AXIS, HORIZONTAL, IS_LENGTH, VERTICAL, Kind
from setka.network.observations import Observations
from setka.support.arrays import Floats, Indices, Mask

_STARTS = 48
_ITERATIONS = 60
_DRIFT = 1e-4  # the placed neighbours are start values themselves
_AS_GOOD = 9.0  # in χ²
_PLAUSIBLE = 4.0  # χ² for each observation
_MOST_ROUNDS = 14
_OVERHEAD = 20_000  # of one iteration, in the units of a `Budget`


@dataclass(frozen=True)
class SearchOutcome:
    xyz: Floats
    plausible: bool  # It fits the observations about as well as their sigmas allow.
    mirrored: Mask  # points that lie elsewhere in another solution that is as good
    loose: Mask  # points that can slide


class _Minima(NamedTuple):
    """The results of many starts. The first axis of each array runs over the starts."""

    xyz: Floats
    cost: Floats  # χ²
    design: Floats  # the whitened design matrix, dense


def search(observations: Observations, xyz: Floats, components: Mask, budget: Budget) -> SearchOutcome:
    """Solve for the marked components (points, 2) from `observations`, whose other points must all be placed."""
    points, observations, set_count = _as_small_network(observations, len(xyz))
    sought = components[points]
    batch = _Batch(observations, xyz[points], sought[:, COMPONENT_OF_AXIS], set_count, budget)
    minima = _explore(batch, len(observations), budget, several_points=components.any(axis=1).sum() > 1)
    best = int(np.argmin(minima.cost))

    is_loose, is_mirrored = _ambiguities(batch, observations, minima.design[best], sought)
    is_mirrored |= _differing(minima.xyz, minima.cost, batch.extent)
    loose = np.zeros(len(xyz), bool)
    mirrored = np.zeros(len(xyz), bool)
    loose[points] = is_loose
    mirrored[points] = is_mirrored & ~is_loose
    solved = xyz.copy()
    solved[points] = minima.xyz[best]
    return SearchOutcome(solved, bool(minima.cost[best] < _PLAUSIBLE * len(observations)), mirrored, loose)


def _as_small_network(observations: Observations, point_count: int) -> tuple[Indices, Observations, int]:
    """Renumber the points and sets of some observations from 0.

    Returns the old points, the result, and its set count.
    """
    points = np.setdiff1d(np.concatenate(observations.ends), [-1])
    new_point = np.full(point_count + 1, -1, np.int32)
    new_point[points] = np.arange(len(points))
    sets = np.unique(observations.set[observations.set >= 0])
    new_set = np.where(observations.set >= 0, np.searchsorted(sets, observations.set), -1).astype(np.int32)
    start, end, back = (new_point[ends] for ends in observations.ends)
    return points, replace(observations, start=start, end=end, back=back, set=new_set), len(sets)


def _explore(batch: "_Batch", observation_count: int, budget: Budget, several_points: bool) -> _Minima:
    """Minimise from random starts, and then from disturbed copies of the best results, until nothing new turns up.

    Once a fit has been found, the search goes on even past the budget, because it must tell whether that is the only
    one.
    """
    rng = np.random.default_rng(0)
    minima = _Minima(*batch.minimise(batch.scattered(rng)))
    plausible_cost = _PLAUSIBLE * observation_count
    rounds_without_news = 0
    for _ in range(_MOST_ROUNDS if several_points else 0):
        lowest = minima.cost.min()
        if budget.is_spent and not lowest < plausible_cost:
            break
        ambiguous_count = _differing(minima.xyz, minima.cost, batch.extent).sum()
        best_first = np.argsort(minima.cost)
        more = batch.minimise(batch.disturbed(minima.xyz[best_first[:3]], rng))
        kept = best_first[: 2 * _STARTS]
        minima = _Minima(*(np.concatenate([old[kept], new]) for old, new in zip(minima, more, strict=True)))

        fits_no_better = minima.cost.min() > lowest - _AS_GOOD
        no_new_ambiguity = _differing(minima.xyz, minima.cost, batch.extent).sum() <= ambiguous_count
        rounds_without_news = rounds_without_news + 1 if fits_no_better and no_new_ambiguity else 0
        if rounds_without_news >= (2 if minima.cost.min() < plausible_cost else 5):
            break
    return minima


def _ambiguities(batch: "_Batch", observations: Observations, design: Floats, sought: Mask) -> tuple[Mask, Mask]:
    """From the design matrix at the best solution, mark the points that can slide, and those that may lie elsewhere."""
    coordinate_count = int(batch.unknown.sum())
    point_of_column = np.nonzero(batch.unknown)[0]
    scaled = design * np.where(np.arange(batch.size) < coordinate_count, 1.0, 1 / batch.extent)
    left, singular_values, right = np.linalg.svd(
        np.vstack([scaled, np.zeros((batch.size, batch.size))]), full_matrices=False
    )
    moves = right[:, :coordinate_count]
    is_firm = singular_values > 1e-9 * singular_values[0]
    # A mode that is uncertain by a tenth of a sight has a minimum too flat to search.
    is_weak = is_firm & (singular_values * 0.1 * batch.extent < 1)
    loose = np.zeros(len(sought), bool)
    mirrored = np.zeros(len(sought), bool)
    loose[point_of_column[np.abs(moves[~is_firm]).max(axis=0, initial=0.0) > 1e-3]] = True
    mirrored[point_of_column[np.abs(moves[is_weak]).max(axis=0, initial=0.0) > 1e-2]] = True
    if ANGULAR[observations.kind].any():
        return loose, mirrored

    # If one unchecked distance is taken out of a framework of distances, the rest flexes in a closed loop, and passes
    # the same length again elsewhere (B. Hendrickson, "Conditions for unique graph realizations").
    left = left[: len(observations), is_firm]
    is_unchecked = IS_LENGTH[observations.kind] & (np.sum(left**2, axis=1) > 1 - 1e-9)
    flexes = np.abs((left[is_unchecked] / singular_values[is_firm]) @ moves[is_firm])
    mirrored[point_of_column[(flexes > 1e-4 * flexes.max(axis=1, keepdims=True)).any(axis=0)]] = True
    if np.isin(observations.kind, [Kind.DISTANCE, Kind.SLOPE, Kind.DH]).all():
        in_space = sought[:, VERTICAL].any() and (observations.kind == Kind.SLOPE).all()
        mirrored |= _foldable(observations, sought[:, HORIZONTAL], needed=4 if in_space else 3)
    return loose, mirrored


def _foldable(observations: Observations, sought: Mask, needed: int) -> Mask:
    """Mark the `sought` points with fewer than `needed` separate paths to placed ones.

    Such points can be folded over the points that cut them off.
    """
    from scipy.sparse.csgraph import maximum_flow

    lengths = observations.take(np.flatnonzero(IS_LENGTH[observations.kind]))
    count = len(sought)
    # Each point is an entrance and an exit with room for one path between them; the last node is the sink.
    capacity = np.zeros((2 * count + 1, 2 * count + 1), np.int32)
    capacity[lengths.start + count, lengths.end] = capacity[lengths.end + count, lengths.start] = 1
    capacity[np.arange(count), np.where(sought, np.arange(count) + count, 2 * count)] = 1
    graph = csr_array(capacity)
    paths = [maximum_flow(graph, int(point) + count, 2 * count).flow_value for point in np.flatnonzero(sought)]
    return np.isin(np.arange(count), np.flatnonzero(sought)[np.less(paths, needed)])


def _differing(states: Floats, cost: Floats, extent: float) -> Mask:
    """Mark the points that lie elsewhere in another solution that is as good as the best."""
    differences = np.abs(states - states[cost.argmin()])[cost <= 1.05 * cost.min() + _AS_GOOD].max(axis=0)
    return np.asarray((np.nan_to_num(differences) > 0.002 * extent).any(axis=1))


class _Batch:
    """All the starts as one network of many copies, so that each iteration takes one call of the kernel."""

    def __init__(self, observations: Observations, xyz: Floats, unknown: Mask, sets: int, budget: Budget) -> None:
        self.xyz = xyz
        self.unknown = unknown
        self.sets = sets
        self._budget = budget
        self.size = int(unknown.sum()) + sets
        placed = [xyz[~np.isnan(xyz[:, axis]), axis] for axis in range(3)]
        self.centre = np.array([values.mean() if len(values) else 0.0 for values in placed])
        spans = [np.ptp(values) for values in placed if len(values)]
        self.extent = float(max([*observations.value[IS_LENGTH[observations.kind]], *spans], default=0.0)) or 100.0
        self.sigma = np.nan_to_num(observations.sigma) + _DRIFT * np.where(ANGULAR[observations.kind], 1.0, self.extent)

        self._joined = np.zeros((len(xyz) + 1, len(xyz) + 1), bool)
        for other in (observations.end, observations.back):
            self._joined[observations.start, other] = self._joined[other, observations.start] = True
        self._joined = self._joined[:-1, :-1]

        copy = np.repeat(np.arange(_STARTS, dtype=np.int32), len(observations))
        many = observations.take(np.tile(np.arange(len(observations)), _STARTS))
        steps = {"start": len(xyz), "end": len(xyz), "back": len(xyz), "set": sets}
        shifted = {
            name: np.where(getattr(many, name) >= 0, getattr(many, name) + copy * step, -1)
            for name, step in steps.items()
        }
        self.observations = replace(many, **shifted)
        column = np.full(xyz.shape, self.size, np.int32)  # placed coordinates share a spare column
        column[unknown] = np.arange(unknown.sum())
        set_column = np.arange(self.size - sets, self.size, dtype=np.int32)
        self.columns = Columns(np.tile(column, (_STARTS, 1)), np.tile(set_column, _STARTS), self.size + 1)
        self.equations = Equations.of(self.observations)

    def _linearise(self, states: Floats, orientations: Floats) -> tuple[Floats, Floats]:
        """The whitened misclosures and the dense, whitened design matrix of every start."""
        self._budget.spend(len(self.observations) * self.size + _OVERHEAD)
        computed, design = self.equations.linearise(states.reshape(-1, 3), orientations.ravel(), self.columns)
        misclosure = misclosures(self.observations, computed).reshape(_STARTS, -1) / self.sigma
        dense = design.toarray()[:, :-1].reshape(_STARTS, -1, self.size) / self.sigma[:, None]
        return np.nan_to_num(misclosure, nan=1e9), np.nan_to_num(dense, posinf=0.0, neginf=0.0)

    def scattered(self, rng: np.random.Generator) -> Floats:
        """Random starts around the placed points."""
        scatter = rng.normal(size=(_STARTS, *self.xyz.shape)) * self.extent * rng.uniform(0.2, 1.5, (_STARTS, 1, 1))
        return np.where(self.unknown, self.centre + scatter, self.xyz)

    def disturbed(self, solutions: Floats, rng: np.random.Generator) -> Floats:
        """New starts from good solutions, each with a patch of points folded over its neighbours, or thrown
        anywhere.
        """
        states = solutions[rng.integers(len(solutions), size=_STARTS)]
        thrown = self.scattered(rng)
        movable = self.unknown[:, 0] | self.unknown[:, 2]
        for state, elsewhere in zip(states, thrown, strict=True):
            patch = np.arange(len(movable)) == rng.choice(np.flatnonzero(movable))
            for _ in range(int(movable.sum() ** rng.random()) - 1):
                if len(fringe := np.flatnonzero(self._joined[patch].any(axis=0) & movable & ~patch)):
                    patch[rng.choice(fringe)] = True
            hinge = np.flatnonzero(self._joined[patch].any(axis=0) & ~patch)
            axes = 3 if self.unknown[patch, 2].any() else 2
            if len(hinge) >= axes and rng.random() < 0.7:
                ends = np.nan_to_num(state[rng.choice(hinge, axes, replace=False), :axes])
                normal = np.linalg.svd(ends[1:] - ends[0])[2][-1]
                elsewhere[:, :axes] = state[:, :axes] - 2 * np.outer(
                    np.nan_to_num(state[:, :axes] - ends[0]) @ normal, normal
                )
            state[:] = np.where(self.unknown & patch[:, None], elsewhere, state)
        return np.asarray(states)

    def minimise(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        """Run Levenberg-Marquardt on every start at once.

        Returns the coordinates, the costs and the design matrices.
        """
        with stage("search for start values"):
            return self._minimise(states)

    def _minimise(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        count = int(self.unknown.sum())
        orientations = self.equations.start_values(states.reshape(-1, 3)).reshape(_STARTS, -1)
        misclosure, design = self._linearise(states, orientations)
        cost = (misclosure**2).sum(axis=1)
        damping = np.full(_STARTS, 0.1)
        metric = np.diag(np.where(np.arange(self.size) < count, 1.0, self.extent**2)) / (_DRIFT * self.extent) ** 2
        for _ in range(_ITERATIONS):
            transposed = design.transpose(0, 2, 1)
            # Two points that pass close by each other give entries that would swallow the damping.
            normal = transposed @ design * (1 + 1e-10 * np.eye(self.size)) + damping[:, None, None] * metric
            step = np.linalg.solve(normal, transposed @ misclosure[..., None])
            tried = states.copy()
            tried_orientations = orientations + step[:, count:, 0]
            tried[:, self.unknown] += step[:, :count, 0]
            new_misclosure, new_design = self._linearise(tried, tried_orientations)
            new_cost = (new_misclosure**2).sum(axis=1)
            better = new_cost < cost
            settled = np.abs(new_cost - cost) < 1e-6 * cost + 1e-6
            for old, new in (
                (states, tried),
                (orientations, tried_orientations),
                (misclosure, new_misclosure),
                (design, new_design),
                (cost, new_cost),
            ):
                old[better] = new[better]
            damping = np.clip(np.where(better, damping / 5, damping * 4), 1e-8, 1e12)
            if settled.mean() > 0.95 and settled[cost.argmin()]:
                break
        return states, cost, design
