"""The cheapest plan that meets the tolerances, as nearly as a heuristic finds it.

From all candidates, those that do least for their cost are taken out while the tolerances hold. The plan
is then improved piecemeal: candidates around some point are put back, and the thinning is repeated in a
randomly disturbed order.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from setka.adjustment.points import placed
from setka.adjustment.result import Result, facts_of, precision_of
from setka.adjustment.run import design, design_tables, observations_of, options_for
from setka.engine.georeferencing.positions import off_the_working_projection
from setka.linalg.memory import require_memory
from setka.linalg.threads import single_threaded
from setka.network.kinds import COMPONENT_OF_AXIS
from setka.network.network import Network, network_from, tables_of
from setka.network.omissions import Omissions
from setka.options.adjusting import OptionKeywords, Options
from setka.options.merging import settings_that_repeat
from setka.planning.layouts import require_positive
from setka.planning.parallel import Progress
from setka.planning.selection import Candidates, Selection
from setka.planning.table import Table, derived_from, from_records
from setka.planning.tolerances import Check, Tolerances, check
from setka.support.arrays import Floats, Indices, Mask
from setka.support.errors import InputError, UnsolvableError
from setka.support.wording import listing
from setka.units import mm

_MOST_UNKNOWNS = 6000
_PUT_BACK = 30  # candidates in one round of improvement
_LOOSER = (1.1, 1.25, 1.5, 2.0, 3.0)  # the curve goes on to tolerances this much wider


@dataclass(frozen=True)
class Plan:
    network: Network
    """The points, the control and the chosen observations."""
    rows: Indices
    """The chosen rows' numbers among the candidates."""
    stations: tuple[str, ...]
    cost: float
    full_cost: float
    """That of all candidates."""
    design: Result
    """A fresh design of the plan."""
    checks: tuple[Check, ...]
    curve: Table
    """Cost against the weakest point's error, from all candidates down to plans that no longer pass."""


def optimize(
    network: Network,
    tolerances: Tolerances,
    *,
    station_cost: float | Mapping[str, float] = 0.0,
    rounds: int = 200,
    seed: int = 0,
    options: Options | None = None,
    progress: Progress | None = None,
    **changes: Unpack[OptionKeywords],
) -> Plan:
    """Choose a cheap subset of the network's observations that meets the tolerances.

    Initial data and rows marked as required are always kept, and every point stays determined.

    Args:
        network: the candidates, each with its cost.
        tolerances: in metres and radians.
        station_cost: due once if any chosen observation starts there; one for all, or by id.
        rounds: of improvement. More may find a cheaper plan.
        seed: of those rounds.
        options: the choices. Each of its fields is also a keyword, which overrides it.
        progress: is called with the number of tasks done and their total.

    Returns:
        The `Plan`. Raises `UnsolvableError`, naming what fails, if all candidates together are not enough.

    >>> import setka
    >>> plan = setka.optimize(setka.braced_squares(2), setka.Tolerances(position=0.02), rounds=5)
    >>> plan.cost < plan.full_cost and plan.checks[0].passed
    True
    """
    limits = (tolerances.position, tolerances.height, tolerances.relative, tolerances.redundancy)
    if all(limit is None for limit in (*limits, *(limit for _, limit in tolerances.functions.values()))):
        raise InputError("there is no tolerance to meet; give one, such as --max-position")
    if rounds < 0 or seed < 0:
        raise InputError("rounds and seed must not be negative")
    options = options_for(network, options, changes)
    if options.estimate:
        raise InputError("optimize does not take `estimate`; choose the plan without, and check it with `design`")
    full = design(network, options)
    facts = facts_of(full)
    full_checks = check(full, tolerances)
    if lost := [item for item in full.exclusions if item.point is not None]:
        raise UnsolvableError(
            "\n".join(["even all candidates do not determine every point:", *(f"  {i}" for i in lost[:30])])
        )
    if full.unknowns > _MOST_UNKNOWNS:
        raise InputError(f"optimize takes up to {_MOST_UNKNOWNS:,} unknowns, not {full.unknowns:,}; plan it in parts")
    size = precision_of(full).design.shape[1]
    require_memory(32.0 * size * (size + len(facts.rows)), "the search for a plan", options.memory_limit)

    with single_threaded():  # the matrices are small, and the plan must not depend on the machine's cores
        selection = Selection(full, Candidates.of(full, tolerances, _station_costs(full, station_cost)))
        full_cost = selection.cost
        curve = [_curve_point(selection)]
        if not selection.remove(np.zeros(0, int), most=np.inf):
            raise _shortfall(full_checks)
        usable = selection.chosen
        _thin(selection, None, note=lambda: curve.append(_curve_point(selection)))
        best = _improve(selection, usable, facts.rows.end, rounds, np.random.default_rng(seed), progress)
        curve.append(_curve_point(best))
        looser = best.copy()
        for slack in _LOOSER:
            _thin(looser, None, slack)
            if looser.cost < curve[-1]["cost"]:
                curve.append(_curve_point(looser))

    kept = full.observations.used.copy()
    kept[facts.numbers] = best.effective
    rows = np.flatnonzero(kept)
    given = observations_of(network, options)
    tables = replace(
        given.with_columns(sigma=facts.tables.observations.sigma), notes=(), omissions=Omissions()
    ).only_observations(rows)
    is_given = ~np.isnan(given.points.xyz) & ~given.points.guessed[:, COMPONENT_OF_AXIS]
    xyz = np.where(is_given, given.points.xyz, placed(full.points))
    points = replace(tables.points, xyz=xyz, guessed=np.zeros_like(tables.points.guessed))
    tables = replace(tables, points=points, guesses=None)
    confirmed = design_tables(tables, options)
    checks = check(confirmed, tolerances)
    if not all(item.passed for item in checks):
        raise UnsolvableError("the network is too badly conditioned to optimise: a fresh design rejects the plan found")
    self_contained_plan = off_the_working_projection(
        replace(tables, settings=settings_that_repeat(tables.settings, options)), options
    )
    stations = tuple(tables.points.ids[best.stations])
    return Plan(
        network_from(self_contained_plan),
        rows,
        stations,
        best.cost,
        full_cost,
        confirmed,
        checks,
        derived_from(from_records(curve), tables_of(network).files),
    )


def _station_costs(full: Result, given: float | Mapping[str, float]) -> Floats:
    points = facts_of(full).tables.points
    costs = np.nan_to_num(points.cost, nan=0.0 if isinstance(given, Mapping) else given)
    if isinstance(given, Mapping):
        costs[points.locate(list(given))] = list(given.values())
    require_positive(True, station_cost=costs)
    return np.asarray(costs)


def _shortfall(checks: tuple[Check, ...]) -> UnsolvableError:
    lines = ["even all candidates together do not meet the tolerances:"]
    for item in (item for item in checks if not item.passed):
        worst = f"{item.worst / mm:.2f} mm" if item.unit == "m" else f"{item.worst:.3g} {item.unit}".strip()
        lines.append(f"  {item.name} fails at {listing(item.failing, 30)} (worst: {worst})")
    return UnsolvableError("\n".join(lines))


def _curve_point(selection: Selection) -> dict[str, Any]:
    offenders = selection.offenders()
    return {
        "cost": selection.cost,
        "observations": int((selection.effective & selection.candidates.measured).sum()),
        "weakest_point_mm": float(selection.quantities()[selection.candidates.positions].max() ** 0.5 / mm),
        "passes": offenders is not None and not len(offenders),
    }


def _thin(
    selection: Selection, bias: Floats | None, slack: float = 1.0, note: Callable[[], None] = lambda: None
) -> None:
    """Take out units until none can go. `bias` multiplies each row's appeal."""
    own = selection.candidates
    stuck = own.required.copy()  # removals only make things worse, so a unit that cannot go never will
    while len(rows := np.flatnonzero((effective := selection.effective) & ~stuck)):
        harm = selection.harm(rows, slack)
        stuck[rows[np.isinf(harm)]] = True
        at_station = np.bincount(own.station[effective & own.measured], minlength=len(own.station_cost))
        shared = own.station_cost * (np.bincount(own.station, own.required & own.measured, len(at_station)) == 0)
        saving = own.cost[rows] + (shared / np.maximum(at_station, 1))[own.station[rows]] + 1e-9
        appeal = saving / harm * (1.0 if bias is None else bias[rows])
        order = rows[np.argsort(-appeal, kind="stable")[: np.isfinite(harm).sum()]]
        # Rows far apart hardly affect each other, so one ranking serves several removals.
        budget = 1 + len(order) // 12
        busy = set()
        for row in order:
            if own.station[row] in busy or stuck[row] or not selection.chosen[row]:
                continue
            removed = selection.remove(own.unit[[row]], slack)
            stuck[own.unit_rows[own.unit[row]]] = True
            if removed:
                busy.add(own.station[row])
                if len(busy) >= budget:
                    break
        if busy:
            note()


def _improve(
    best: Selection, usable: Mask, end: Indices, rounds: int, rng: np.random.Generator, progress: Progress | None
) -> Selection:
    own = best.candidates
    current = best
    for done in range(rounds if (usable & ~own.required).any() else 0):
        near = np.array([own.station[rng.choice(np.flatnonzero(usable & ~own.required))]])
        spare = usable & ~current.chosen
        for _ in range(3):
            touching = np.isin(own.station, near) | np.isin(end, near)
            if (touching & spare).sum() >= _PUT_BACK:
                break
            near = np.union1d(own.station[touching], end[touching])
        units = rng.permutation(np.unique(own.unit[touching & spare]))
        trial = current.copy()
        trial.add(units[: rng.integers(_PUT_BACK // 4, _PUT_BACK + 1)])
        if trial.remove(np.zeros(0, int), most=np.inf):
            if own.station_cost.any() and rng.random() < 0.5:
                closing = trial.chosen & own.measured & (own.station == rng.choice(near))
                if closing.any() and not (closing & own.required).any():
                    trial.remove(np.unique(own.unit[closing]))
            spread = rng.uniform(0.1, 1.5)
            _thin(
                trial,
                np.exp(spread * (rng.normal(size=len(end)) + rng.normal(size=len(own.station_cost))[own.station])),
            )
            if trial.cost <= current.cost:  # a plan that costs the same may open new ways
                current = trial
            if trial.cost < best.cost:
                best = trial
        if progress:
            progress(done + 1, rounds)
    return best
