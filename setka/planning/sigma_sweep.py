"""Vilensky's question for any network: how good must one group of observations, or one control value, be to matter?"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Unpack

import numpy as np

from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.adjustment.run import design, design_tables
from setka.adjustment.verdict import weakest_points
from setka.engine.functions import Function
from setka.network.arguments import Numbers, as_numbers
from setka.network.kinds import ANGULAR, IS_CONTROL, IS_COORDINATE, Kind, Role
from setka.network.network import Network
from setka.network.tables import Tables
from setka.options.adjusting import OptionKeywords, Options
from setka.planning.layouts import require_positive
from setka.planning.parallel import Progress, Runner
from setka.planning.resolved_plan import resolved_plan
from setka.support.arrays import Floats, Indices
from setka.support.errors import InputError, UnsolvableError
from setka.support.phrases import phrase
from setka.support.wording import listing, suggestion

MARGIN = 0.05  # a gain smaller than this is nothing
_FACTORS = np.geomspace(1 / 32, 32, 21)
_MOST_CONSTRAINTS = 200
_NEXT_TO_EXACT = 1e-5  # stands for zero where the rows cannot be constraints
_SEARCH_RANGE = (1e-4, 1e4)


@dataclass(frozen=True)
class Curve:
    """One quantity's standard error against the varied sigma."""

    angular: bool
    errors: Floats
    r: Floats
    """(error - exact)/(absent - exact): 0 where the varied data are as good as exact, 1 as good as absent."""
    exact: float
    absent: float
    """Infinite if the quantity cannot be had without the varied data; r then reaches 1 at the largest sigma."""
    enough: float
    """The sigma below which a better instrument gains less than 5 %; 0 if it always gains, inf if never."""


@dataclass(frozen=True)
class SigmaSweep:
    """What `sweep_sigma` found. Sigmas and errors are in metres or radians."""

    varied: str
    angular: bool
    sigma: float
    """The median sigma of the varied observations, as given. Their sigmas are all scaled in proportion."""
    sigmas: Floats
    curves: Mapping[str, Curve]
    _sources: Sequence[str] = field(default=(), repr=False, compare=False)


def variable_groups(result: Result) -> list[str]:
    """The groups that have sigmas to vary."""
    observations = result.observations
    return list(
        dict.fromkeys(
            observations.group[observations.used & (observations.sigma > 0) & (observations.kind != "prior")].tolist()
        )
    )


def sweep_sigma(
    network: Network,
    vary: str,
    sigmas: Numbers | None = None,
    *,
    quantities: Mapping[str, Function | str] | None = None,
    options: Options | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **changes: Unpack[OptionKeywords],
) -> SigmaSweep:
    """Design a network for each of several sigmas of some of its data.

    Args:
        network: the planned network.
        vary: a group, a control point, or a control value like 'azimuth A → B'.
        sigmas: in metres or radians; by default from 1/32 to 32 times the given one.
        quantities: by name, a function, or a point's id for its position error (or its height error, if it has no
            position). By default the weakest point.
        options: the choices. Each of its fields is also a keyword, which overrides it.
        workers: the number of local processes.
        scheduler: the address of a Dask cluster to use instead.
        progress: a function that is called with the number of tasks done and their total.

    Returns:
        The `SigmaSweep`, with a `Curve` for each quantity.

    >>> import setka
    >>> sweep = setka.sweep_sigma(setka.filling_network(2, 2), "distance", [0.01, 0.02], quantities={"far": "2.2"})
    >>> sweep.curves["far"].errors.round(3).tolist()
    [0.02, 0.04]
    """
    return sweep_from(
        design(network, options, **changes), vary, sigmas, quantities, Runner(workers, scheduler, progress)
    )


def sweep_from(
    base: Result, vary: str, sigmas: Numbers | None, quantities: Mapping[str, Function | str] | None, runner: Runner
) -> SigmaSweep:
    """Sweep the sigmas of the observations that `vary` names. `base` is the design with the sigmas as given."""
    tables, options = resolved_plan(base)
    rows = varied_rows(tables, vary)
    varied = tables.observations.take(rows)
    if (varied.kind == Kind.PRIOR).any():
        raise InputError(f"'{vary}' is a prior, and cannot be varied")
    if len(set(ANGULAR[varied.kind].tolist())) > 1:
        raise InputError(f"'{vary}' mixes lengths and angles; put them into separate groups to vary them")
    given = float(np.median(varied.sigma[varied.sigma > 0])) if (varied.sigma > 0).any() else math.nan
    if sigmas is None and math.isnan(given):
        raise InputError(f"'{vary}' is exact; give the sigmas to try")
    values = given * _FACTORS if sigmas is None else np.sort(as_numbers("sigmas", sigmas).ravel())
    if not len(values):
        raise InputError("sigmas has no values")
    require_positive(sigmas=values)
    weakest = [name for name, _ in weakest_points(base, adjusted_network(base)).values()][:1]
    wanted: dict[str, Function | str] = dict(
        quantities or {phrase("point {name}", name=name): name for name in weakest}
    )
    if not wanted:
        raise InputError("no point is adjusted, so there is no error to follow")
    errors_for = _VariedDesign(
        tables, options, rows, np.nan_to_num(varied.sigma / given, nan=1.0), list(wanted.values())
    )
    typical = float(np.median(values)) if math.isnan(given) else given
    exact, absent, *errors = runner.map(errors_for, [-typical, math.inf, *values.tolist()])

    errors_at = cache(errors_for)
    curves = {}
    for i, (name, quantity) in enumerate(wanted.items()):
        column = np.array(errors)[:, i]
        span = (absent[i] if absent[i] < math.inf else column[-1]) - exact[i]
        r = (column - exact[i]) / (span if span > 1e-6 * exact[i] else math.nan)
        enough = _largest_sigma(errors_at, i, (1 + MARGIN) * exact[i], typical)
        angular = isinstance(quantity, Function) and quantity._angular
        curves[name] = Curve(angular, column, r, float(exact[i]), float(absent[i]), enough)
    return SigmaSweep(
        vary, bool(ANGULAR[varied.kind[0]]), 0.0 if math.isnan(given) else given, values, curves, tables.files
    )


def varied_rows(tables: Tables, vary: str) -> Indices:
    """The rows that `vary` names: those of a group, of one control value, or of a control point."""
    observations = tables.observations
    control = {row: tables.label(row) for row in np.flatnonzero(IS_CONTROL[observations.role]).tolist()}
    wanted = " ".join(vary.replace("->", "→").split())
    choices = [
        np.flatnonzero(np.array(tables.groups, object)[observations.group] == vary),
        np.array([row for row, label in control.items() if wanted in (label, label.replace(" → ", " "))], int),
        np.flatnonzero(IS_COORDINATE[observations.kind] & (tables.points.ids[observations.start] == vary)),
    ]
    for rows in choices:
        if len(rows):
            return rows
    names = [*np.array(tables.groups)[np.unique(observations.group)], *control.values()]
    raise InputError(
        f"there is no group or control '{vary}' (there are: {listing(names, 12)}){suggestion(vary, names)}"
    )


@dataclass(frozen=True, eq=False)
class _VariedDesign:
    """Designs a network again for another sigma of the varied observations, which keep their `proportions`."""

    tables: Tables
    options: Options
    rows: Indices
    proportions: Floats
    quantities: list[Function | str]

    def _can_be_constraints(self) -> bool:
        """Whether the varied observations can be made exact. If not, a tiny sigma stands in for that.

        Exact measurements would contradict held control that has errors, and a direction cannot be held.
        """
        observations = self.tables.observations
        varied = observations.take(self.rows)
        contradicts_control = (observations.role == Role.CONSIDER).any() and (varied.role != Role.CONSIDER).any()
        return (
            len(varied) <= _MOST_CONSTRAINTS and not contradicts_control and not (varied.kind == Kind.DIRECTION).any()
        )

    def __call__(self, sigma: float) -> Floats:
        """The errors of the quantities.

        An infinite sigma removes the observations, and a negative one makes them exact.
        """
        observations = self.tables.observations
        points = self.tables.points
        sigmas = observations.sigma.copy()
        role = observations.role.copy()
        role[self.rows] = np.where(role[self.rows] == Role.FIXED, Role.WEIGHTED, role[self.rows])
        sigmas[self.rows] = self.proportions * (sigma if sigma > 0 else -sigma * _NEXT_TO_EXACT)
        if sigma == math.inf:
            role[self.rows] = Role.OFF
        elif sigma < 0 and self._can_be_constraints():
            role[self.rows] = Role.FIXED
        fixed = points.fixed & ~observations.take(self.rows).given_axes(len(points))
        tables = replace(self.tables.with_columns(sigma=sigmas, role=role), points=replace(points, fixed=fixed))
        try:
            result = design_tables(tables, self.options)
        except UnsolvableError:
            if 0 < sigma < math.inf:
                raise
            return np.full(len(self.quantities), math.inf if sigma > 0 else 0.0)
        return np.array([_error(result, quantity, sigma == math.inf) for quantity in self.quantities])


def _error(result: Result, quantity: Function | str, may_be_lost: bool) -> float:
    """The standard error of a function or a point. If it `may_be_lost`, one that is undetermined is infinite."""
    try:
        if isinstance(quantity, Function):
            precision_of(result).one_row(quantity)
            return float(np.max(result.sigma(quantity)))
        row = adjusted_network(result).tables.points.locate(quantity)[0]
    except InputError:
        if may_be_lost:
            return math.inf
        raise
    point = result.points[result.points.ids[row]]
    error = point.sz if point.plan_status in ("", "given") else point.position_error
    if math.isnan(error) and not may_be_lost:
        raise InputError(f"the plan does not determine point {quantity}")
    return math.inf if math.isnan(error) else error


def _largest_sigma(errors_at: Callable[[float], Floats], quantity: int, limit: float, typical: float) -> float:
    """The sigma at which one quantity's error reaches the limit.

    It is 0 or infinite if that lies outside the search.
    """
    from scipy.optimize import brentq

    def excess(sigma: float) -> float:
        return float(errors_at(sigma)[quantity] - limit)

    low, high = (typical * factor for factor in _SEARCH_RANGE)
    if excess(low) > 0:
        return 0.0
    edge = low
    while (edge := edge * 10) <= high:
        try:
            if excess(edge) > 0:
                return math.exp(
                    brentq(lambda log: excess(math.exp(log)), math.log(edge / 10), math.log(edge), xtol=1e-4)
                )
        except (UnsolvableError, InputError):  # so weak that points come loose
            return edge / 10
    return math.inf
