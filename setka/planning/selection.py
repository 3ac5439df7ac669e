"""A choice among candidate observations, with its accuracy kept current by rank-one updates.

Taking out a whitened row a, with q = Q·a and r = 1 - a·q, adds q·qᵀ/r to the covariance Q; putting it in
subtracts q·qᵀ/(1 + a·q). Q is dense here: after thousands of updates no low-rank form would be smaller.
"""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.sparse import csr_array, vstack

from setka.adjustment.result import Result, facts_of, precision_of
from setka.network.kinds import FLAT_KIND, IS_VECTOR, Kind, Role
from setka.planning.tolerances import Tolerances, neighbours, pair_differences
from setka.support.arrays import Array, Floats, Indices, Integers, Mask, Sparse, run_starts
from setka.support.graph import connected_components

_ESSENTIAL = 1e-5  # a row with less redundancy holds some point alone
_MARGIN = 1e-7  # keeps round-off in the updates from carrying a plan over a limit
_LONGEST_CASCADE = 12
_UNLIMITED = 300.0  # a point without a tolerance may get this much worse than the worst is with all candidates


@dataclass(frozen=True)
class Candidates:
    """What does not change while a plan is sought. Rows are those of the design's model."""

    white: Sparse  # over all columns
    design: Sparse
    weighed: Sparse | None  # P·A, if rows are correlated
    targets: Sparse  # the functions whose variances are limited
    grouping: Sparse  # sums targets into limited quantities
    limits: Floats  # on those variances
    joins: Sparse  # (quantities, rows): the rows that make a pair neighbours
    always: Mask  # the quantities that are limited whatever is chosen
    positions: slice  # the quantities that are points
    least_redundancy: float
    unit: Integers  # rows that come and go together share a number
    unit_rows: list[Indices]
    measured: Mask
    required: Mask
    cost: Floats
    station: Indices
    station_cost: Floats
    set: Indices

    @classmethod
    def of(cls, result: Result, tolerances: Tolerances, station_cost: Floats) -> Self:
        facts = facts_of(result)
        precision = precision_of(result)
        observations = facts.rows
        design = precision.design
        weights = precision.weights
        plan = facts.unknown_components[:, 0].any()
        widest = _UNLIMITED * float(np.nanmax(result.points.sigmas))
        point_limit = (tolerances.position if plan else tolerances.height) or widest

        def coordinates(*axes: int) -> list[Sparse]:
            return [precision.coordinates(facts.unknown_components[:, axes[0] // 2], axis) for axis in axes]

        parts = [(coordinates(0, 1) if plan else coordinates(2), point_limit)]
        if plan and facts.unknown_components[:, 1].any():
            parts.append((coordinates(2), tolerances.height or widest))
        parts += [
            ([precision.linearised(function)[1]], limit) for function, limit in tolerances.functions.values() if limit
        ]
        unconditional = sum(functions[0].shape[0] for functions, _ in parts)
        pairs, row, pair = neighbours(facts.sights, len(facts.xyz))
        if tolerances.relative:
            parts.append(([pair_differences(precision, pairs, axis) for axis in range(2)], tolerances.relative))
        else:
            row = pair = row[:0]
        starts = run_starts(np.array([functions[0].shape[0] for functions, _ in parts]))
        quantity = np.concatenate(
            [np.tile(np.arange(*starts[i : i + 2]), len(part[0])) for i, part in enumerate(parts)]
        )
        limits = np.repeat([limit**2 * (1 - _MARGIN) for _, limit in parts], np.diff(starts))

        # The rows of one vector follow each other, and end with its dz.
        same_line = (observations.start[1:] == observations.start[:-1]) & (
            observations.end[1:] == observations.end[:-1]
        )
        kind = FLAT_KIND[observations.kind]
        joined = np.flatnonzero(same_line & IS_VECTOR[kind[1:]] & IS_VECTOR[kind[:-1]] & (kind[:-1] != Kind.DZ))
        links = (precision.correlations.first, joined), (precision.correlations.second, joined + 1)
        unit = connected_components(len(observations), *map(np.concatenate, links))
        measured = observations.role == Role.MEASURED
        positionless = observations.needing_components(
            np.outer(facts.positionless, [True, False])
        )  # of no use one by one
        positionless |= np.isin(observations.set, observations.set[positionless & (observations.set >= 0)])
        white = weights.whiten_rows(design)
        correlated = weights.decorrelate is not None
        return cls(
            white,
            design if correlated else white,
            weights.weigh_rows(design) if correlated else None,
            vstack([function for functions, _ in parts for function in functions], format="csr"),
            csr_array((np.ones(len(quantity)), (quantity, np.arange(len(quantity))))),
            limits,
            csr_array((np.ones(len(row)), (unconditional + pair, row)), shape=(len(limits), len(observations))),
            np.arange(len(limits)) < unconditional,
            slice(0, starts[1]),
            (tolerances.redundancy + _MARGIN) if tolerances.redundancy else -np.inf,
            unit,
            np.split(np.argsort(unit, kind="stable"), run_starts(np.bincount(unit))[1:-1]),
            measured,
            (np.bincount(unit, observations.required | ~measured | positionless) > 0)[unit],
            observations.cost * measured,
            observations.start,
            station_cost,
            observations.set,
        )


class Selection:
    def __init__(self, result: Result, candidates: Candidates) -> None:
        """Starts with every candidate."""
        precision = precision_of(result)
        self.candidates = candidates
        # Held coordinates keep their rows, all zero, so that no row of the design needs cutting.
        self.covariance = np.asfortranarray(precision.share_matrices(precision.every_column())[0])
        self.spread = precision.control_errors()
        self.redundancy = precision.observation_cofactors.redundancy.copy()
        self.chosen = np.ones(len(self.redundancy), bool)
        self.variance = candidates.targets.multiply(candidates.targets @ self.covariance).sum(axis=1)
        self._pending: list[tuple[Array, float]] = []

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.covariance = self.covariance.copy(order="F")
        twin._pending = []
        return twin

    @property
    def effective(self) -> Mask:
        """The chosen rows, less the last direction of a set, which stays only to keep its orientation regular."""
        sets = self.candidates.set
        sizes = np.bincount(sets[self.chosen] + 1, minlength=sets.max() + 2)
        return np.asarray(self.chosen & ((sets < 0) | (sizes[sets + 1] > 1)))

    @property
    def stations(self) -> Indices:
        return np.unique(self.candidates.station[self.effective & self.candidates.measured])

    @property
    def cost(self) -> float:
        return float(self.candidates.cost[self.effective].sum() + self.candidates.station_cost[self.stations].sum())

    def quantities(self) -> Floats:
        variance = self.variance
        if self.spread.size:
            variance = variance + np.sum((self.candidates.targets @ self.spread) ** 2, axis=1)
        return np.asarray(self.candidates.grouping @ variance)

    def limited(self) -> Mask:
        own = self.candidates
        return np.asarray(own.always if own.always.all() else own.always | (own.joins @ self.effective > 0))

    def _update(self, row: int, sign: int) -> bool:
        """Put a row in (+1) or take it out (-1). Arrays are replaced, never changed, so undoing is cheap."""
        own = self.candidates
        entries = slice(own.white.indptr[row], own.white.indptr[row + 1])
        columns = own.white.indices[entries]
        values = own.white.data[entries]
        q = self.covariance[:, columns] @ values
        for earlier, weight in self._pending:
            q += earlier * (weight * (earlier[columns] @ values))
        divisor = 1 + sign * (q[columns] @ values)
        if divisor < _ESSENTIAL:
            return False
        weight = -sign / divisor
        change = own.design @ q
        self._pending.append((q, weight))
        self.variance = self.variance + weight * (own.targets @ q) ** 2
        self.redundancy = self.redundancy - weight * change * (change if own.weighed is None else own.weighed @ q)
        if self.spread.size:
            self.spread = self.spread + np.outer(q * weight, values @ self.spread[columns])
        self.chosen = self.chosen.copy()
        self.chosen[row] = sign > 0
        return True

    def _commit(self) -> None:
        if self._pending:
            columns, weights = (np.array(side).T for side in zip(*self._pending, strict=True))
            dgemm(1.0, columns * weights, columns, 1.0, self.covariance, trans_b=True, overwrite_c=True)
        self._pending = []

    def add(self, units: Indices) -> None:
        for unit in units:
            for row in self.candidates.unit_rows[unit]:
                self._update(row, +1)
            if len(self._pending) > 8:
                self._commit()
        self._commit()

    def offenders(self, slack: float = 1.0) -> Array | None:
        """Units that must go, as they are too little checked or join too weak a pair; None if that cannot help."""
        own = self.candidates
        over = self.quantities() > own.limits * slack**2
        if (over & own.always).any():
            return None
        bad = own.measured & (self.redundancy < own.least_redundancy) & self.chosen
        if over.any():
            bad |= (own.joins.T @ over > 0) & self.chosen
        if bad.any():
            bad &= self.effective
        return None if (bad & own.required).any() else np.unique(own.unit[bad])

    def remove(self, units: Indices, slack: float = 1.0, most: float = _LONGEST_CASCADE) -> bool:
        """Take units out, and any that offend as a result. If the limits would break, nothing changes."""
        before = (self.variance, self.redundancy, self.spread, self.chosen)
        own = self.candidates
        going: Array | None = units
        while going is not None and most >= 0:
            rows = (row for unit in going for row in own.unit_rows[unit])
            if not all(self._is_last_direction(row) or (self._update(row, -1) and self._within(slack)) for row in rows):
                break
            going = self.offenders(slack)
            if going is not None and not len(going):
                self._commit()
                return True
            most -= 0 if going is None else len(going)
        (self.variance, self.redundancy, self.spread, self.chosen) = before
        self._pending = []
        return False

    def _within(self, slack: float) -> bool:
        """Checked after every row: once a point is nearly loose, further updates would be all round-off."""
        own = self.candidates
        return not (own.always & (own.grouping @ self.variance > own.limits * slack**2)).any()

    def _is_last_direction(self, row: int) -> bool:
        sets = self.candidates.set
        return bool(sets[row] >= 0 and np.count_nonzero(self.chosen[sets == sets[row]]) == 1)

    def harm(self, rows: Indices, slack: float) -> Floats:
        """How much each row's removal would use up of the room under the limits; infinite if it breaks one."""
        own = self.candidates
        white = own.white[rows]
        reach = white @ self.covariance.T
        left = 1 - white.multiply(reach).sum(axis=1)
        growth = own.grouping @ (own.targets @ np.ascontiguousarray(reach.T)) ** 2 / np.maximum(left, _ESSENTIAL)
        now = self.quantities()
        limits = own.limits * slack**2
        counted = self.limited()
        # A quantity near its limit counts for more; the floor keeps one that is at it from deciding alone.
        room = np.where(counted, 1 / np.maximum(limits - now, 0.02 * limits), 0.0)
        breaks = (growth[own.always] > (limits - now)[own.always, None]).any(axis=0) & (not self.spread.size)
        return np.where(breaks | (left < _ESSENTIAL), np.inf, room @ growth + 1e-3 / np.maximum(left, _ESSENTIAL))
