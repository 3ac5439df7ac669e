"""What a network must achieve, and whether a result does."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from setka.adjustment.precision import Precision
from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.engine.functions import Function
from setka.network.kinds import HORIZONTAL, NEEDS_POSITION, VERTICAL, Role
from setka.network.observations import Observations
from setka.planning.layouts import require_positive
from setka.support.arrays import Floats, Indices, Sparse, Texts, safe_sqrt
from setka.support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """Limits on standard errors, in metres and radians. Those left out are not checked."""

    position: float | None = None
    """The limit on √(sx² + sy²) of every point that is adjusted."""
    height: float | None = None
    relative: float | None = None
    """The limit on the position error of a point as seen from any point that an observation joins it to."""
    redundancy: float | None = None
    """The least redundancy number of any measurement."""
    functions: Mapping[str, tuple[Function, float | None]] = field(default_factory=dict)
    """By name, a function and the limit on its sigma; with None it is only reported."""

    def __post_init__(self) -> None:
        limits = {"position": self.position, "height": self.height, "relative": self.relative}
        limits |= {name: limit for name, (_, limit) in self.functions.items()}
        require_positive(
            False, **{f"the {name} tolerance": limit for name, limit in limits.items() if limit is not None}
        )
        if self.redundancy is not None and not 0 <= self.redundancy < 1:
            raise InputError(f"the least redundancy must be from 0 to below 1, not {self.redundancy}")


@dataclass(frozen=True)
class Check:
    """One tolerance against a result."""

    name: str
    unit: str
    """'m', 'rad', or '' for redundancy."""
    limit: float | None
    worst: float
    """Infinite if a point that the tolerance covers was left out."""
    subject: str
    """Where the worst value is."""
    failing: tuple[str, ...]
    """Each point, pair, observation or function beyond the limit, the worst first."""

    @property
    def passed(self) -> bool:
        return not self.failing


def neighbours(observations: Observations, point_count: int) -> tuple[Indices, Indices, Indices]:
    """The pairs of points (pairs, 2) that horizontal observations join, and for each such tie its row and its pair."""
    row = []
    keys = []
    for other in (observations.end, observations.back):
        row.append(np.flatnonzero(NEEDS_POSITION[observations.kind] & (other >= 0)))
        start = observations.start[row[-1]].astype(np.int64)
        target = other[row[-1]]
        keys.append(np.minimum(start, target) * point_count + np.maximum(start, target))
    distinct, pair = np.unique(np.concatenate(keys), return_inverse=True)
    return np.stack(np.divmod(distinct, point_count), axis=1), np.concatenate(row), pair


def pair_differences(precision: Precision, pairs: Indices, axis: int) -> Sparse:
    """The functions that give each pair's difference in one coordinate."""
    return csr_array(precision.coordinates(pairs[:, 1], axis) - precision.coordinates(pairs[:, 0], axis))


def check(result: Result, tolerances: Tolerances) -> tuple[Check, ...]:
    """Compare a design or an adjustment with tolerances.

    Args:
        result: from `design` or `adjust`.
        tolerances: in metres and radians.

    Returns:
        A `Check` for each tolerance.

    >>> import setka
    >>> plan = setka.design(setka.read("data/tunnel"))
    >>> [check.passed for check in setka.check(plan, setka.Tolerances(position=0.05))]
    [True]
    """
    adjusted = adjusted_network(result)
    precision = precision_of(result)
    points = result.points
    checks = []
    for name, component, limit, errors in (
        ("position", HORIZONTAL, tolerances.position, points.position_error),
        ("height", VERTICAL, tolerances.height, points.sigmas[:, 2]),
    ):
        if limit is not None:
            covered = np.flatnonzero(adjusted.unknown_components[:, component] | adjusted.dropped[:, component])
            if not adjusted.unknown_components[:, component].any():
                raise InputError(f"a {name} tolerance is given, but the network adjusts no {name}s")
            checks.append(
                _check_values(name, "m", limit, np.nan_to_num(errors[covered], nan=np.inf), points.ids[covered])
            )
    if tolerances.relative is not None:
        pairs = neighbours(adjusted.sights, len(points))[0]
        if not len(pairs):
            raise InputError("a relative tolerance is given, but no observation joins two points in plan")
        variance = sum(precision.variances(pair_differences(precision, pairs, axis)) for axis in range(2))
        names = points.ids[pairs[:, 0]] + " – " + points.ids[pairs[:, 1]]
        checks.append(_check_values("relative", "m", tolerances.relative, safe_sqrt(np.asarray(variance)), names))
    if tolerances.redundancy is not None:
        rows = adjusted.network_rows[adjusted.observations.role == Role.MEASURED]
        values = result.observations.redundancy[rows]
        names = np.empty(len(rows), object)
        named = np.flatnonzero((values < tolerances.redundancy) | (values == values.min(initial=1)))
        names[named] = [adjusted.tables.label(row) for row in rows[named]]
        if len(rows):
            checks.append(_check_values("redundancy", "", tolerances.redundancy, values, names, sign=-1))
    for name, (function, limit) in tolerances.functions.items():
        sigmas = np.atleast_1d(result.sigma(function))
        checks.append(
            _check_values(name, "rad" if function._angular else "m", limit, sigmas, np.full(len(sigmas), name, object))
        )
    return tuple(checks)


def _check_values(name: str, unit: str, limit: float | None, values: Floats, subjects: Texts, sign: int = 1) -> Check:
    """Compare values with an upper limit or, with a `sign` of -1, with a lower one."""
    order = np.argsort(-sign * values, kind="stable")
    failing = order[: 0 if limit is None else np.count_nonzero(sign * values > sign * limit)]
    return Check(name, unit, limit, float(values[order[0]]), subjects[order[0]], tuple(subjects[failing]))
