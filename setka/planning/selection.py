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

from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.network.kinds import FLAT_KIND, HORIZONTAL, IS_VECTOR, VERTICAL, Kind, Role
from setka.network.observations import Observations
from setka.network.tables import Correlations
from setka.planning.requirements import Tolerances
from setka.planning.tolerances import neighbours, pair_differences
from setka.support.arrays import Floats, Indices, Mask, Sparse, run_starts
from setka.support.graph import connected_components

_ESSENTIAL = 1e-5  # a row with less redundancy holds some point alone
_MARGIN = 1e-7  # keeps round-off in the updates from carrying a plan over a limit
_LONGEST_CASCADE = 12
_UNLIMITED = 300.0  # a point without a tolerance may get this much worse than the worst is with all candidates


@dataclass(frozen=True)
class Candidates:
    """What stays the same while a plan is sought. A row is an observation that takes part in the design.

    A quantity is something with a limit on its variance: a point, a height, a function, or a pair of neighbours.
    """

    whitened: Sparse  # the whitened design matrix, over all columns
    design: Sparse
    weighted: Sparse | None  # P·A, if rows are correlated
    functions: Sparse  # the functions whose variances are limited
    grouping: Sparse  # adds up the variances of functions into those of quantities
    limits: Floats  # on those variances
    joins: Sparse  # (quantities, rows): the rows that make a pair neighbours
    always_limited: Mask  # the quantities that are limited whatever is chosen
    positions: slice  # the quantities that are points
    least_redundancy: float
    unit: Indices  # Rows that come and go together, such as those of a vector, form a unit and share a number.
    unit_rows: list[Indices]
    measured: Mask
    required: Mask
    cost: Floats
    station: Indices
    station_cost: Floats
    set: Indices

    @classmethod
    def of(cls, result: Result, tolerances: Tolerances, station_cost: Floats) -> Self:
        """Collect what the search needs from the design of all candidates."""
        adjusted = adjusted_network(result)
        precision = precision_of(result)
        observations = adjusted.observations

        parts = _limited_functions(result, tolerances)
        always_limited_count = sum(functions[0].shape[0] for functions, _ in parts)
        pairs, row, pair = neighbours(adjusted.sights, len(adjusted.xyz))
        if tolerances.relative:
            parts.append(([pair_differences(precision, pairs, axis) for axis in range(2)], tolerances.relative))
        else:
            row = pair = row[:0]
        starts = run_starts(np.array([functions[0].shape[0] for functions, _ in parts]))
        quantity = np.concatenate(
            [np.tile(np.arange(starts[i], starts[i + 1]), len(functions)) for i, (functions, _) in enumerate(parts)]
        )
        limits = np.repeat([limit**2 * (1 - _MARGIN) for _, limit in parts], np.diff(starts))

        unit = _units(observations, precision.correlations)
        measured = observations.role == Role.MEASURED
        # The sights to an azimuth mark or a height-only point, and their sets, are of no use one by one.
        inseparable = observations.needing_components(np.outer(adjusted.positionless, [True, False]))
        inseparable |= np.isin(observations.set, observations.set[inseparable & (observations.set >= 0)])
        whitened = precision.weights.whiten_rows(precision.design)
        is_correlated = precision.weights.decorrelate is not None
        return cls(
            whitened=whitened,
            design=precision.design if is_correlated else whitened,
            weighted=precision.weights.weigh_rows(precision.design) if is_correlated else None,
            functions=vstack([function for functions, _ in parts for function in functions], format="csr"),
            grouping=csr_array((np.ones(len(quantity)), (quantity, np.arange(len(quantity))))),
            limits=limits,
            joins=csr_array(
                (np.ones(len(row)), (always_limited_count + pair, row)), shape=(len(limits), len(observations))
            ),
            always_limited=np.arange(len(limits)) < always_limited_count,
            positions=slice(0, starts[1]),
            least_redundancy=tolerances.redundancy + _MARGIN if tolerances.redundancy else -np.inf,
            unit=unit,
            unit_rows=np.split(np.argsort(unit, kind="stable"), run_starts(np.bincount(unit))[1:-1]),
            measured=measured,
            required=(np.bincount(unit, observations.required | ~measured | inseparable) > 0)[unit],
            cost=observations.cost * measured,
            station=observations.start,
            station_cost=station_cost,
            set=observations.set,
        )


class Selection:
    """The candidates that are chosen at the moment, and the accuracy that they give. It starts with all of them."""

    def __init__(self, result: Result, candidates: Candidates) -> None:
        """Starts with every candidate."""
        precision = precision_of(result)
        self.candidates = candidates
        # Held coordinates keep their rows, all zero, so that no row of the design needs cutting.
        self.covariance = np.asfortranarray(precision.share_matrices(precision.every_column())[0])
        self.control_sensitivity = precision.control_errors()
        self.redundancy = precision.observation_cofactors.redundancy.copy()
        self.chosen = np.ones(len(self.redundancy), bool)
        self.variance = candidates.functions.multiply(candidates.functions @ self.covariance).sum(axis=1)
        self._pending: list[tuple[Floats, float]] = []

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.covariance = self.covariance.copy(order="F")
        twin._pending = []
        return twin

    @property
    def effective(self) -> Mask:
        """The chosen rows, without the last direction of a set, which stays only to keep its orientation determined."""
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
        """The variance of each quantity, including the errors of held control."""
        variance = self.variance
        if self.control_sensitivity.size:
            variance = variance + np.sum((self.candidates.functions @ self.control_sensitivity) ** 2, axis=1)
        return np.asarray(self.candidates.grouping @ variance)

    def limited(self) -> Mask:
        """Mark the quantities whose limits apply. A pair counts only while a chosen observation joins it."""
        candidates = self.candidates
        return np.asarray(
            candidates.always_limited
            if candidates.always_limited.all()
            else candidates.always_limited | (candidates.joins @ self.effective > 0)
        )

    def _update(self, row: int, sign: int) -> bool:
        """Put a row in (`sign` 1) or take it out (-1). Return False if it is essential, and cannot go.

        Arrays are replaced and never changed, so that undoing is cheap. The update of Q itself waits for `_commit`.
        """
        candidates = self.candidates
        entries = slice(candidates.whitened.indptr[row], candidates.whitened.indptr[row + 1])
        columns = candidates.whitened.indices[entries]
        values = candidates.whitened.data[entries]
        q = self.covariance[:, columns] @ values
        for earlier, weight in self._pending:
            q += earlier * (weight * (earlier[columns] @ values))
        divisor = 1 + sign * (q[columns] @ values)
        if divisor < _ESSENTIAL:
            return False
        weight = -sign / divisor
        change = candidates.design @ q
        self._pending.append((q, weight))
        self.variance = self.variance + weight * (candidates.functions @ q) ** 2
        self.redundancy = self.redundancy - weight * change * (
            change if candidates.weighted is None else candidates.weighted @ q
        )
        if self.control_sensitivity.size:
            self.control_sensitivity = self.control_sensitivity + np.outer(
                q * weight, values @ self.control_sensitivity[columns]
            )
        self.chosen = self.chosen.copy()
        self.chosen[row] = sign > 0
        return True

    def _commit(self) -> None:
        """Apply the pending updates to Q, as one matrix product."""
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

    def offenders(self, slack: float = 1.0) -> Indices | None:
        """The units that must go, because they are too little checked or join too weak a pair.

        The result is None if removals cannot meet the limits. `slack` multiplies the limits on the sigmas.
        """
        candidates = self.candidates
        over = self.quantities() > candidates.limits * slack**2
        if (over & candidates.always_limited).any():
            return None
        must_go = candidates.measured & (self.redundancy < candidates.least_redundancy) & self.chosen
        if over.any():
            must_go |= (candidates.joins.T @ over > 0) & self.chosen
        if must_go.any():
            must_go &= self.effective
        return None if (must_go & candidates.required).any() else np.unique(candidates.unit[must_go])

    def remove(self, units: Indices, slack: float = 1.0, most: float = _LONGEST_CASCADE) -> bool:
        """Take units out, and up to `most` others that offend as a result. If the limits would break, change nothing.

        Returns whether the units were taken out.
        """
        before = (self.variance, self.redundancy, self.control_sensitivity, self.chosen)
        candidates = self.candidates
        to_remove: Indices | None = units
        while to_remove is not None and most >= 0:
            rows = (row for unit in to_remove for row in candidates.unit_rows[unit])
            if not all(
                self._is_last_direction(row) or (self._update(row, -1) and self._within_limits(slack)) for row in rows
            ):
                break
            to_remove = self.offenders(slack)
            if to_remove is not None and not len(to_remove):
                self._commit()
                return True
            most -= 0 if to_remove is None else len(to_remove)
        self.variance, self.redundancy, self.control_sensitivity, self.chosen = before
        self._pending = []
        return False

    def _within_limits(self, slack: float) -> bool:
        """Whether the unconditional limits hold. This is checked after every row, before round-off can take over."""
        candidates = self.candidates
        return not (
            candidates.always_limited & (candidates.grouping @ self.variance > candidates.limits * slack**2)
        ).any()

    def _is_last_direction(self, row: int) -> bool:
        sets = self.candidates.set
        return bool(sets[row] >= 0 and np.count_nonzero(self.chosen[sets == sets[row]]) == 1)

    def harm(self, rows: Indices, slack: float) -> Floats:
        """How much of the room under the limits each row's removal would use up.

        It is infinite if a limit would break.
        """
        candidates = self.candidates
        whitened = candidates.whitened[rows]
        q = whitened @ self.covariance.T
        redundancy = 1 - whitened.multiply(q).sum(axis=1)
        growth = (
            candidates.grouping
            @ (candidates.functions @ np.ascontiguousarray(q.T)) ** 2
            / np.maximum(redundancy, _ESSENTIAL)
        )
        variances = self.quantities()
        limits = candidates.limits * slack**2
        is_limited = self.limited()
        # A quantity near its limit counts for more; the floor keeps one that is at it from deciding alone.
        weight = np.where(is_limited, 1 / np.maximum(limits - variances, 0.02 * limits), 0.0)
        breaks = (growth[candidates.always_limited] > (limits - variances)[candidates.always_limited, None]).any(
            axis=0
        ) & (not self.control_sensitivity.size)
        return np.where(
            breaks | (redundancy < _ESSENTIAL), np.inf, weight @ growth + 1e-3 / np.maximum(redundancy, _ESSENTIAL)
        )


def _limited_functions(result: Result, tolerances: Tolerances) -> list[tuple[list[Sparse], float]]:
    """The points, heights and functions whose sigmas are limited whatever is chosen, each with its limit in metres.

    Each entry has one matrix for each axis whose variances add up to the quantity. The points come first.
    """
    precision = precision_of(result)
    is_unknown = adjusted_network(result).unknown_components
    generous_limit = _UNLIMITED * float(np.nanmax(result.points.sigmas))
    parts = []
    if is_unknown[:, HORIZONTAL].any():
        positions = [precision.coordinates(is_unknown[:, HORIZONTAL], axis) for axis in (0, 1)]
        parts.append((positions, tolerances.position or generous_limit))
    if is_unknown[:, VERTICAL].any() or not parts:
        parts.append(([precision.coordinates(is_unknown[:, VERTICAL], 2)], tolerances.height or generous_limit))
    return parts + [
        ([precision.linearised(function)[1]], limit) for function, limit in tolerances.functions.values() if limit
    ]


def _units(observations: Observations, correlations: Correlations) -> Indices:
    """Label the observations so that those of one vector, or of one correlated group, share a label."""
    # The rows of one vector follow each other, and end with its dz.
    same_line = (observations.start[1:] == observations.start[:-1]) & (observations.end[1:] == observations.end[:-1])
    kind = FLAT_KIND[observations.kind]
    continued = np.flatnonzero(same_line & IS_VECTOR[kind[1:]] & IS_VECTOR[kind[:-1]] & (kind[:-1] != Kind.DZ))
    first = np.concatenate([correlations.first, continued])
    second = np.concatenate([correlations.second, continued + 1])
    return connected_components(len(observations), first, second)
