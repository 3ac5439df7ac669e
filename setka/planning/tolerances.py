"""Check whether a result meets its tolerances."""

import numpy as np
from scipy.sparse import csr_array

from setka.adjustment.precision import Precision
from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.adjustment.run import options_for, unadjusted_survey
from setka.network.kinds import HORIZONTAL, NEEDS_POSITION, VERTICAL, Role
from setka.network.network import Network
from setka.network.observations import Observations
from setka.options.adjusting import Options
from setka.planning.acceptance import Acceptance
from setka.planning.closures import Closure, Closures
from setka.planning.requirements import Check, Tolerances
from setka.quality.closures.finder import ClosureFinder
from setka.support.arrays import Floats, Indices, Sparse, Texts, safe_sqrt
from setka.support.errors import InputError
from setka.support.phrases import phrase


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
    return (*sigma_checks(result, tolerances), *Acceptance(result, tolerances).checks())


def closures(subject: Network | Result, tolerances: Tolerances | None = None) -> tuple[Closure, ...]:
    """The misclosures of the traverses, triangles, levelling loops and GNSS loops, before any adjustment.

    Args:
        subject: a result; or a network, which need not be one that can be adjusted.
        tolerances: the limits to judge them by, and any routes of your own.

    Returns:
        A `Closure` for each route, in metres and radians: the named routes, and then the others, the worst first.

    >>> import setka
    >>> network = setka.read("data/levelling")
    >>> {closure.passed for closure in setka.closures(network, setka.Tolerances(loop=0.02))}
    {True}
    """
    if isinstance(subject, Result):
        judged = Acceptance(subject, tolerances or Tolerances()).closures
    else:
        judged = unadjusted_closures(subject, options_for(subject, None, {}), tolerances or Tolerances())
    return tuple(judged.listed(judged.worst(None)))


def unadjusted_closures(network: Network, options: Options, tolerances: Tolerances) -> Closures:
    """The closures of a network, reduced at its start values."""
    return Closures(ClosureFinder(unadjusted_survey(network, options), tolerances._routes()), tolerances._limits())


def sigma_checks(result: Result, tolerances: Tolerances) -> tuple[Check, ...]:
    """The checks of the limits on standard errors and on redundancy."""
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
                _check_values(phrase(name), "m", limit, np.nan_to_num(errors[covered], nan=np.inf), points.ids[covered])
            )
    if tolerances.relative is not None:
        pairs = neighbours(adjusted.sights, len(points))[0]
        if not len(pairs):
            raise InputError("a relative tolerance is given, but no observation joins two points in plan")
        variance = sum(precision.variances(pair_differences(precision, pairs, axis)) for axis in range(2))
        names = points.ids[pairs[:, 0]] + " – " + points.ids[pairs[:, 1]]
        checks.append(
            _check_values(phrase("relative"), "m", tolerances.relative, safe_sqrt(np.asarray(variance)), names)
        )
    if tolerances.redundancy is not None:
        rows = adjusted.network_rows[adjusted.observations.role == Role.MEASURED]
        values = result.observations.redundancy[rows]
        names = np.empty(len(rows), object)
        named = np.flatnonzero((values < tolerances.redundancy) | (values == values.min(initial=1)))
        names[named] = [adjusted.tables.label(row) for row in rows[named]]
        if len(rows):
            checks.append(_check_values(phrase("redundancy"), "", tolerances.redundancy, values, names, sign=-1))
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
