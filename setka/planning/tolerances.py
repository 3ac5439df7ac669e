"""What a network must achieve, and whether a result does."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from setka.adjustment.precision import Precision
from setka.adjustment.result import Result, facts_of, precision_of
from setka.engine.functions import Function
from setka.network.kinds import NEEDS_POSITION, Role
from setka.network.observations import Observations
from setka.planning.layouts import require_positive
from setka.support.arrays import Floats, Indices, Sparse, Texts, safe_sqrt
from setka.support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """Limits on standard errors, in metres and radians. Those left out are not checked."""

    position: float | None = None
    """On √(sx² + sy²) of every point that is adjusted."""
    height: float | None = None
    relative: float | None = None
    """On the position error of a point as seen from any point that an observation joins it to."""
    redundancy: float | None = None
    """The least redundancy number of any measurement."""
    functions: Mapping[str, tuple[Function, float | None]] = field(default_factory=dict)
    """By name, a function and the limit on its sigma; with None it is only reported."""

    def __post_init__(self) -> None:
        limits = {"position": self.position, "height": self.height, "relative": self.relative}
        limits |= {name: limit for name, (_, limit) in self.functions.items()}
        require_positive(False, **{f"the {name} tolerance": v for name, v in limits.items() if v is not None})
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
    """The pairs (pairs, 2) that rows join in plan, and which row joins which pair."""
    row = []
    keys = []
    for other in (observations.end, observations.back):
        row.append(np.flatnonzero(NEEDS_POSITION[observations.kind] & (other >= 0)))
        a = observations.start[row[-1]].astype(np.int64)
        b = other[row[-1]]
        keys.append(np.minimum(a, b) * point_count + np.maximum(a, b))
    distinct, pair = np.unique(np.concatenate(keys), return_inverse=True)
    return np.stack(np.divmod(distinct, point_count), axis=1), np.concatenate(row), pair


def pair_differences(precision: Precision, pairs: Indices, axis: int) -> Sparse:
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
    >>> [own.passed for own in setka.check(plan, setka.Tolerances(position=0.05))]
    [True]
    """
    facts = facts_of(result)
    precision = precision_of(result)
    points = result.points
    checks = []
    for name, half, limit, errors in (
        ("position", 0, tolerances.position, points.position_error),
        ("height", 1, tolerances.height, points.sigmas[:, 2]),
    ):
        if limit is not None:
            covered = np.flatnonzero(facts.unknown_components[:, half] | facts.dropped[:, half])
            if not facts.unknown_components[:, half].any():
                raise InputError(f"a {name} tolerance is given, but the network adjusts no {name}s")
            checks.append(_judged(name, "m", limit, np.nan_to_num(errors[covered], nan=np.inf), points.ids[covered]))
    if tolerances.relative is not None:
        pairs = neighbours(facts.sights, len(points))[0]
        if not len(pairs):
            raise InputError("a relative tolerance is given, but no observation joins two points in plan")
        variance = sum(precision.variances(pair_differences(precision, pairs, axis)) for axis in range(2))
        names = points.ids[pairs[:, 0]] + " – " + points.ids[pairs[:, 1]]
        checks.append(_judged("relative", "m", tolerances.relative, safe_sqrt(np.asarray(variance)), names))
    if tolerances.redundancy is not None:
        rows = facts.numbers[facts.rows.role == Role.MEASURED]
        values = result.observations.redundancy[rows]
        names = np.empty(len(rows), object)
        named = np.flatnonzero((values < tolerances.redundancy) | (values == values.min(initial=1)))
        names[named] = [facts.tables.label(row) for row in rows[named]]
        if len(rows):
            checks.append(_judged("redundancy", "", tolerances.redundancy, values, names, sign=-1))
    for name, (function, limit) in tolerances.functions.items():
        sigmas = np.atleast_1d(result.sigma(function))
        checks.append(
            _judged(name, "rad" if function._angular else "m", limit, sigmas, np.full(len(sigmas), name, object))
        )
    return tuple(checks)


def _judged(name: str, unit: str, limit: float | None, values: Floats, subjects: Texts, sign: int = 1) -> Check:
    order = np.argsort(-sign * values, kind="stable")
    failing = order[: 0 if limit is None else np.count_nonzero(sign * values > sign * limit)]
    return Check(name, unit, limit, float(values[order[0]]), subjects[order[0]], tuple(subjects[failing]))
