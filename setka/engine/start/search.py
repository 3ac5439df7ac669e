"""The last resort for a few points that no construction reaches: least squares from many random starts.

It also tells whether a solution is the only one, which is how mirror positions are recognised.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from setka.engine.model.equations import Columns, Equations, misclosures
from setka.engine.stages import stage
from setka.engine.start.effort import Budget
from setka.network.kinds import ANGULAR, COMPONENT_OF_AXIS, IS_LENGTH, Kind
from setka.network.observations import Observations
from setka.support.arrays import Floats, Mask

_STARTS = 48
_ITERATIONS = 60
_DRIFT = 1e-4  # the placed neighbours are start values themselves
_AS_GOOD = 9.0  # in χ²
_PLAUSIBLE = 4.0  # χ² for each row
_MOST_ROUNDS = 14
_OVERHEAD = 20_000  # of one iteration, in the units of a `Budget`


@dataclass(frozen=True)
class Found:
    xyz: Floats
    plausible: bool  # it fits the rows about as well as their sigmas allow
    mirrored: Mask  # points that lie elsewhere in another solution that is as good
    loose: Mask  # points that can slide


def search(observations: Observations, xyz: Floats, halves: Mask, budget: Budget) -> Found:
    """Solve for the marked halves from `observations`, whose other points are all placed.

    A search that has begun is finished, even past the budget, if it has found a fit: it must tell whether that is the
    only one.
    """
    points = np.setdiff1d(np.concatenate(observations.ends), [-1])
    local = np.full(len(xyz) + 1, -1, np.int32)
    local[points] = np.arange(len(points))
    sets = np.unique(observations.set[observations.set >= 0])
    numbered = np.where(observations.set >= 0, np.searchsorted(sets, observations.set), -1).astype(np.int32)
    observations = replace(
        observations,
        start=local[observations.start],
        end=local[observations.end],
        back=local[observations.back],
        set=numbered,
    )
    batch = _Batch(observations, xyz[points], halves[points][:, COMPONENT_OF_AXIS], len(sets), budget)
    count = int(batch.unknown.sum())
    rng = np.random.default_rng(0)
    states, cost, design = batch.minimise(batch.scattered(rng))
    calm = 0
    for _ in range(_MOST_ROUNDS if halves.any(axis=1).sum() > 1 else 0):
        if budget.is_spent and not cost.min() < _PLAUSIBLE * len(observations):
            break
        lowest = cost.min()
        before = _differing(states, cost, batch.reach).sum()
        more = batch.minimise(batch.disturbed(states[np.argsort(cost)[:3]], rng))
        kept = np.argsort(cost)[: 2 * _STARTS]
        states, cost, design = (
            np.concatenate([old[kept], new]) for old, new in zip((states, cost, design), more, strict=True)
        )
        unchanged = cost.min() > lowest - _AS_GOOD and _differing(states, cost, batch.reach).sum() <= before
        calm = calm + 1 if unchanged else 0
        if calm >= (2 if cost.min() < _PLAUSIBLE * len(observations) else 5):
            break

    best = int(np.argmin(cost))
    scaled = design[best] * np.where(np.arange(batch.size) < count, 1.0, 1 / batch.reach)
    left, values, right = np.linalg.svd(np.vstack([scaled, np.zeros((batch.size, batch.size))]), full_matrices=False)
    firm = values > 1e-9 * values[0]
    weak = firm & (values * 0.1 * batch.reach < 1)  # uncertain by a tenth of a sight: too flat to search
    owner = np.nonzero(batch.unknown)[0]
    loose, mirrored = (np.zeros(len(xyz), bool) for _ in range(2))
    loose[points[owner[np.abs(right[~firm, :count]).max(axis=0, initial=0.0) > 1e-3]]] = True
    mirrored[points] = _differing(states, cost, batch.reach)
    mirrored[points[owner[np.abs(right[weak, :count]).max(axis=0, initial=0.0) > 1e-2]]] = True

    # Without a distance that nothing checks, a framework of distances flexes in a closed loop, and passes
    # the same length again elsewhere (B. Hendrickson, "Conditions for unique graph realizations").
    if not ANGULAR[observations.kind].any():
        left = left[: len(observations), firm]
        unchecked = IS_LENGTH[observations.kind] & (np.sum(left**2, axis=1) > 1 - 1e-9)
        flexes = np.abs((left[unchecked] / values[firm]) @ right[firm, :count])
        mirrored[points[owner[(flexes > 1e-4 * flexes.max(axis=1, keepdims=True)).any(axis=0)]]] = True
        in_space = halves[:, 1].any() and (observations.kind == Kind.SLOPE).all()
        if np.isin(observations.kind, [Kind.DISTANCE, Kind.SLOPE, Kind.DH]).all():
            mirrored[points] |= _foldable(observations, halves[points, 0], 3 + int(in_space))
    found = xyz.copy()
    found[points] = states[best]
    return Found(found, bool(cost[best] < _PLAUSIBLE * len(observations)), mirrored & ~loose, loose)


def _foldable(observations: Observations, sought: Mask, needed: int) -> Mask:
    """Points with too few separate paths to placed ones. They can be folded over the points that cut them off."""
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


def _differing(states: Floats, cost: Floats, reach: float) -> Mask:
    """The points that lie elsewhere in another solution as good as the best."""
    spread = np.abs(states - states[cost.argmin()])[cost <= 1.05 * cost.min() + _AS_GOOD].max(axis=0)
    return np.asarray((np.nan_to_num(spread) > 0.002 * reach).any(axis=1))


class _Batch:
    """All starts as one network of many copies, so that each iteration is one call of the kernel."""

    def __init__(self, observations: Observations, xyz: Floats, unknown: Mask, sets: int, budget: Budget) -> None:
        self.xyz = xyz
        self.unknown = unknown
        self.sets = sets
        self._budget = budget
        self.size = int(unknown.sum()) + sets
        placed = [xyz[~np.isnan(xyz[:, axis]), axis] for axis in range(3)]
        self.centre = np.array([values.mean() if len(values) else 0.0 for values in placed])
        spans = [np.ptp(values) for values in placed if len(values)]
        self.reach = float(max([*observations.value[IS_LENGTH[observations.kind]], *spans], default=0.0)) or 100.0
        self.sigma = np.nan_to_num(observations.sigma) + _DRIFT * np.where(ANGULAR[observations.kind], 1.0, self.reach)

        self._joined = np.zeros((len(xyz) + 1, len(xyz) + 1), bool)
        for other in (observations.end, observations.back):
            self._joined[observations.start, other] = self._joined[other, observations.start] = True
        self._joined = self._joined[:-1, :-1]

        copy = np.repeat(np.arange(_STARTS, dtype=np.int32), len(observations))
        many = observations.take(np.tile(np.arange(len(observations)), _STARTS))
        steps = {"start": len(xyz), "end": len(xyz), "back": len(xyz), "set": sets}
        shifted = {n: np.where(getattr(many, n) >= 0, getattr(many, n) + copy * by, -1) for n, by in steps.items()}
        self.rows = replace(many, **shifted)
        column = np.full(xyz.shape, self.size, np.int32)  # placed coordinates share a spare column
        column[unknown] = np.arange(unknown.sum())
        set_column = np.arange(self.size - sets, self.size, dtype=np.int32)
        self.columns = Columns(np.tile(column, (_STARTS, 1)), np.tile(set_column, _STARTS), self.size + 1)
        self.equations = Equations.of(self.rows)

    def _linearise(self, states: Floats, zeros: Floats) -> tuple[Floats, Floats]:
        self._budget.spend(len(self.rows) * self.size + _OVERHEAD)
        computed, design = self.equations.linearise(states.reshape(-1, 3), zeros.ravel(), self.columns)
        off = misclosures(self.rows, computed).reshape(_STARTS, -1) / self.sigma
        dense = design.toarray()[:, :-1].reshape(_STARTS, -1, self.size) / self.sigma[:, None]
        return np.nan_to_num(off, nan=1e9), np.nan_to_num(dense, posinf=0.0, neginf=0.0)

    def scattered(self, rng: np.random.Generator) -> Floats:
        scatter = rng.normal(size=(_STARTS, *self.xyz.shape)) * self.reach * rng.uniform(0.2, 1.5, (_STARTS, 1, 1))
        return np.where(self.unknown, self.centre + scatter, self.xyz)

    def disturbed(self, solutions: Floats, rng: np.random.Generator) -> Floats:
        """Good solutions with a patch of points folded over its neighbours, or thrown anywhere."""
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
        """Levenberg-Marquardt on every start at once."""
        with stage("search for start values"):
            return self._minimise(states)

    def _minimise(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        count = int(self.unknown.sum())
        zeros = self.equations.start_values(states.reshape(-1, 3)).reshape(_STARTS, -1)
        off, design = self._linearise(states, zeros)
        cost = (off**2).sum(axis=1)
        damping = np.full(_STARTS, 0.1)
        metric = np.diag(np.where(np.arange(self.size) < count, 1.0, self.reach**2)) / (_DRIFT * self.reach) ** 2
        for _ in range(_ITERATIONS):
            transposed = design.transpose(0, 2, 1)
            # Two points that pass close by each other give entries that would swallow the damping.
            normal = transposed @ design * (1 + 1e-10 * np.eye(self.size)) + damping[:, None, None] * metric
            step = np.linalg.solve(normal, transposed @ off[..., None])
            tried = states.copy()
            turned = zeros + step[:, count:, 0]
            tried[:, self.unknown] += step[:, :count, 0]
            new_off, new_design = self._linearise(tried, turned)
            new_cost = (new_off**2).sum(axis=1)
            better = new_cost < cost
            settled = np.abs(new_cost - cost) < 1e-6 * cost + 1e-6
            for old, new in ((states, tried), (zeros, turned), (off, new_off), (design, new_design), (cost, new_cost)):
                old[better] = new[better]
            damping = np.clip(np.where(better, damping / 5, damping * 4), 1e-8, 1e12)
            if settled.mean() > 0.95 and settled[cost.argmin()]:
                break
        return states, cost, design
