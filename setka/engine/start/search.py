"""The last resort for a few points that no construction reaches: least squares from many random starts.

It also tells whether a solution is the only one, which is how mirror positions are recognised.
"""

from dataclasses import dataclass, replace

import numpy as np

from setka._arrays import Array
from setka.engine.equations import evaluate, misclosures, orientations
from setka.network.kinds import ANGULAR, HALF_OF_AXIS, IS_LENGTH
from setka.network.tables import Observations

_STARTS = 48
_ITERATIONS = 80
_DRIFT = 1e-4  # the placed neighbours are start values themselves
_AS_GOOD = 9.0  # in χ²


@dataclass(frozen=True)
class Found:
    xyz: Array
    plausible: bool  # it fits the rows about as well as their sigmas allow
    mirrored: Array  # points that lie elsewhere in another solution that is as good
    loose: Array  # points that can slide


def search(rows: Observations, xyz: Array, halves: Array) -> Found:
    """Solve for the marked halves from `rows`, whose other points are all placed."""
    points = np.setdiff1d(np.concatenate(rows.ends), [-1])
    local = np.full(len(xyz) + 1, -1, np.int32)
    local[points] = np.arange(len(points))
    sets = np.unique(rows.set[rows.set >= 0])
    numbered = np.where(rows.set >= 0, np.searchsorted(sets, rows.set), -1).astype(np.int32)
    rows = replace(rows, start=local[rows.start], end=local[rows.end], back=local[rows.back], set=numbered)
    batch = _Batch(rows, xyz[points], halves[points][:, HALF_OF_AXIS], len(sets))
    states, cost, design = batch.minimise()

    best = int(np.argmin(cost))
    spread = np.abs(states - states[best])[cost <= 1.05 * cost[best] + _AS_GOOD].max(axis=0)
    scaled = design[best] * np.where(np.arange(batch.size) < batch.unknown.sum(), 1.0, 1 / batch.reach)
    _, values, vectors = np.linalg.svd(np.vstack([scaled, np.zeros((batch.size, batch.size))]), full_matrices=False)
    # Uncertain by a tenth of a sight is as good as undetermined.
    sliding = np.abs(vectors[values * 0.1 * batch.reach < 1]).max(axis=0, initial=0.0) > 1e-3
    loose, mirrored = (np.zeros(len(xyz), bool) for _ in range(2))
    loose[points[np.nonzero(batch.unknown)[0][sliding[: batch.unknown.sum()]]]] = True
    mirrored[points] = (np.nan_to_num(spread) > 0.01 * batch.reach).any(axis=1)
    found = xyz.copy()
    found[points] = states[best]
    return Found(found, bool(cost[best] < 25 * len(rows)), mirrored & ~loose, loose)


class _Batch:
    """All starts as one network of many copies, so that each iteration is one call of the kernel."""

    def __init__(self, rows: Observations, xyz: Array, unknown: Array, sets: int) -> None:
        self.xyz, self.unknown, self.sets = xyz, unknown, sets
        self.size = int(unknown.sum()) + sets
        placed = [xyz[~np.isnan(xyz[:, axis]), axis] for axis in range(3)]
        self.centre = np.array([values.mean() if len(values) else 0.0 for values in placed])
        spans = [np.ptp(values) for values in placed if len(values)]
        self.reach = float(max([*rows.value[IS_LENGTH[rows.kind]], *spans], default=0.0)) or 100.0
        self.sigma = np.nan_to_num(rows.sigma) + _DRIFT * np.where(ANGULAR[rows.kind], 1.0, self.reach)

        copy = np.repeat(np.arange(_STARTS, dtype=np.int32), len(rows))
        many = rows.take(np.tile(np.arange(len(rows)), _STARTS))
        steps = {"start": len(xyz), "end": len(xyz), "back": len(xyz), "set": sets}
        shifted = {n: np.where(getattr(many, n) >= 0, getattr(many, n) + copy * by, -1) for n, by in steps.items()}
        self.rows = replace(many, **shifted)
        column = np.full(xyz.shape, self.size, np.int32)  # placed coordinates share a spare column
        column[unknown] = np.arange(unknown.sum())
        set_column = np.arange(self.size - sets, self.size, dtype=np.int32)
        self.columns = np.tile(column, (_STARTS, 1)), np.tile(set_column, _STARTS), self.size + 1

    def _linearise(self, states: Array, zeros: Array) -> tuple[Array, Array]:
        computed, design = evaluate(self.rows, states.reshape(-1, 3), zeros.ravel(), self.columns)
        off = misclosures(self.rows, computed).reshape(_STARTS, -1) / self.sigma
        dense = design.toarray()[:, :-1].reshape(_STARTS, -1, self.size) / self.sigma[:, None]
        return np.nan_to_num(off, nan=1e9), np.nan_to_num(dense, posinf=0.0, neginf=0.0)

    def minimise(self) -> tuple[Array, Array, Array]:
        """Levenberg-Marquardt on every start at once."""
        rng, count = np.random.default_rng(0), int(self.unknown.sum())
        scatter = rng.normal(size=(_STARTS, *self.xyz.shape)) * self.reach * rng.uniform(0.2, 1.5, (_STARTS, 1, 1))
        states = np.where(self.unknown, self.centre + scatter, self.xyz)
        zeros = orientations(self.rows, states.reshape(-1, 3), _STARTS * self.sets).reshape(_STARTS, -1)
        off, design = self._linearise(states, zeros)
        cost, damping = (off**2).sum(axis=1), np.full(_STARTS, 0.1)
        metric = np.diag(np.where(np.arange(self.size) < count, 1.0, self.reach**2)) / (_DRIFT * self.reach) ** 2
        for _ in range(_ITERATIONS):
            transposed = design.transpose(0, 2, 1)
            step = np.linalg.solve(transposed @ design + damping[:, None, None] * metric, transposed @ off[..., None])
            tried, turned = states.copy(), zeros + step[:, count:, 0]
            tried[:, self.unknown] += step[:, :count, 0]
            new_off, new_design = self._linearise(tried, turned)
            new_cost = (new_off**2).sum(axis=1)
            better, settled = new_cost < cost, np.abs(new_cost - cost) < 1e-6 * cost + 1e-6
            for old, new in ((states, tried), (zeros, turned), (off, new_off), (design, new_design), (cost, new_cost)):
                old[better] = new[better]
            damping = np.clip(np.where(better, damping / 5, damping * 4), 1e-8, 1e12)
            if settled.all():
                break
        return states, cost, design
