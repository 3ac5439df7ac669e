"""The cheapest plan that meets the tolerances, as nearly as a heuristic finds it.

From all candidates, those that do least for their cost are taken out while the tolerances hold. The plan
is then improved piecemeal: candidates around some point are put back, and the thinning is repeated in a
randomly disturbed order.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from setka.adjustment.points import working_coordinates
from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.adjustment.run import design, design_tables, options_for, prepared_tables
from setka.engine.georeferencing.positions import off_the_working_projection
from setka.linalg.memory import require_memory
from setka.linalg.threads import single_threaded
from setka.network.kinds import COMPONENT_OF_AXIS
from setka.network.network import Network, network_from, tables_of
from setka.network.omissions import Omissions
from setka.network.tables import Tables
from setka.options.adjusting import OptionKeywords, Options
from setka.options.merging import settings_that_repeat
from setka.planning.layouts import require_positive
from setka.planning.parallel import Progress
from setka.planning.requirements import Check, Tolerances
from setka.planning.selection import Candidates, Selection
from setka.planning.table import Table, derived_from, from_records
from setka.planning.tolerances import check
from setka.support.arrays import Floats, Indices, Mask
from setka.support.errors import InputError, UnsolvableError
from setka.support.wording import listing
from setka.units import mm

_MOST_UNKNOWNS = 6000
_PUT_BACK = 30  # candidates in one round of improvement
_LOOSER = (1.1, 1.25, 1.5, 2.0, 3.0)  # the curve goes on to tolerances this much wider


@dataclass(frozen=True)
class Plan:
    """The observations that `optimize` chose."""

    network: Network
    """The points, the control and the chosen observations."""
    rows: Indices
    """The rows of the chosen observations among the candidates."""
    stations: tuple[str, ...]
    cost: float
    full_cost: float
    """The cost of all the candidates together."""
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

    Control, and observations that are marked as required, are always kept, and every point stays determined.

    Args:
        network: the candidates, each with its cost.
        tolerances: in metres and radians.
        station_cost: what a station costs if any chosen observation starts there; one for all, or by id.
        rounds: the number of rounds of improvement. More may find a cheaper plan.
        seed: the seed of the random choices in those rounds.
        options: the choices. Each of its fields is also a keyword, which overrides it.
        progress: a function that is called with the number of tasks done and their total.

    Returns:
        The `Plan`. Raises `UnsolvableError`, naming what fails, if all candidates together are not enough.

    >>> import setka
    >>> plan = setka.optimize(setka.braced_squares(2), setka.Tolerances(position=0.02), rounds=5)
    >>> plan.cost < plan.full_cost and plan.checks[0].passed
    True
    """
    if tolerances._limits():
        raise InputError("optimize takes no standard and no limit on closures or radii; check its plan with `design`")
    limits = (tolerances.position, tolerances.height, tolerances.relative, tolerances.redundancy)
    if all(limit is None for limit in (*limits, *(limit for _, limit in tolerances.functions.values()))):
        raise InputError("there is no tolerance to meet; give one, such as --max-position")
    if rounds < 0 or seed < 0:
        raise InputError("rounds and seed must not be negative")
    options = options_for(network, options, changes)
    if options.estimate:
        raise InputError("optimize does not take `estimate`; choose the plan without, and check it with `design`")
    full = design(network, options)
    adjusted = adjusted_network(full)
    full_checks = check(full, tolerances)
    if lost := [item for item in full.exclusions if item.point is not None]:
        raise UnsolvableError(
            "\n".join(
                ["even all candidates do not determine every point:", *(f"  {exclusion}" for exclusion in lost[:30])]
            )
        )
    if full.unknowns > _MOST_UNKNOWNS:
        raise InputError(f"optimize takes up to {_MOST_UNKNOWNS:,} unknowns, not {full.unknowns:,}; plan it in parts")
    size = precision_of(full).design.shape[1]
    require_memory(32.0 * size * (size + len(adjusted.observations)), "the search for a plan", options.memory_limit)

    with single_threaded():  # the matrices are small, and the plan must not depend on the machine's cores
        selection = Selection(full, Candidates.of(full, tolerances, _station_costs(full, station_cost)))
        full_cost = selection.cost
        curve = [_curve_point(selection)]
        if not selection.remove(np.zeros(0, int), most=np.inf):
            raise _shortfall(full_checks)
        usable = selection.chosen
        _thin(selection, None, note=lambda: curve.append(_curve_point(selection)))
        best = _improve(selection, usable, adjusted.observations.end, rounds, np.random.default_rng(seed), progress)
        curve.append(_curve_point(best))
        looser = best.copy()
        for slack in _LOOSER:
            _thin(looser, None, slack)
            if looser.cost < curve[-1]["cost"]:
                curve.append(_curve_point(looser))

    kept = full.observations.used.copy()
    kept[adjusted.network_rows] = best.effective
    rows = np.flatnonzero(kept)
    tables = _tables_of_plan(prepared_tables(network, options), full, rows)
    confirmed = design_tables(tables, options)
    checks = check(confirmed, tolerances)
    if not all(item.passed for item in checks):
        raise UnsolvableError("the network is too badly conditioned to optimise: a fresh design rejects the plan found")
    self_contained_plan = off_the_working_projection(
        replace(tables, settings=settings_that_repeat(tables.settings, options)), options
    )
    stations = tuple(tables.points.ids[best.stations])
    return Plan(
        network=network_from(self_contained_plan),
        rows=rows,
        stations=stations,
        cost=best.cost,
        full_cost=full_cost,
        design=confirmed,
        checks=checks,
        curve=derived_from(from_records(curve), tables_of(network).files),
    )


def _tables_of_plan(candidates: Tables, full: Result, rows: Indices) -> Tables:
    """The chosen rows of the candidates, with the sigmas and the coordinates that the design of all of them used."""
    sigma = adjusted_network(full).tables.observations.sigma
    tables = replace(candidates.with_columns(sigma=sigma), notes=(), omissions=Omissions()).only_observations(rows)
    is_given = ~np.isnan(candidates.points.xyz) & ~candidates.points.guessed[:, COMPONENT_OF_AXIS]
    xyz = np.where(is_given, candidates.points.xyz, working_coordinates(full.points))
    points = replace(tables.points, xyz=xyz, guessed=np.zeros_like(tables.points.guessed))
    return replace(tables, points=points, guesses=None)


def _station_costs(full: Result, given: float | Mapping[str, float]) -> Floats:
    """The cost of a station on each point. A mapping overrides the points' own costs, and a number only fills gaps."""
    points = adjusted_network(full).tables.points
    costs = np.nan_to_num(points.cost, nan=0.0 if isinstance(given, Mapping) else given)
    if isinstance(given, Mapping):
        costs[points.locate(list(given))] = list(given.values())
    require_positive(True, station_cost=costs)
    return np.asarray(costs)


def _shortfall(checks: tuple[Check, ...]) -> UnsolvableError:
    """The error for tolerances that not even all the candidates meet."""
    lines = ["even all candidates together do not meet the tolerances:"]
    for item in (item for item in checks if not item.passed):
        worst = f"{item.worst / mm:.2f} mm" if item.unit == "m" else f"{item.worst:.3g} {item.unit}".strip()
        lines.append(f"  {item.name} fails at {listing(item.failing, 30)} (worst: {worst})")
    return UnsolvableError("\n".join(lines))


def _curve_point(selection: Selection) -> dict[str, Any]:
    """One row of the curve of cost against accuracy."""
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
    """Take out units until none can go, first those that save most for the harm that they do.

    `bias` multiplies each row's appeal, and `slack` the tolerances. `note` is called after each round of removals.
    """
    candidates = selection.candidates
    cannot_go = candidates.required.copy()  # Removals only make things worse, so a unit that cannot go never will.
    while len(rows := np.flatnonzero((effective := selection.effective) & ~cannot_go)):
        harm = selection.harm(rows, slack)
        cannot_go[rows[np.isinf(harm)]] = True
        at_station = np.bincount(
            candidates.station[effective & candidates.measured], minlength=len(candidates.station_cost)
        )
        shared = candidates.station_cost * (
            np.bincount(candidates.station, candidates.required & candidates.measured, len(at_station)) == 0
        )
        saving = candidates.cost[rows] + (shared / np.maximum(at_station, 1))[candidates.station[rows]] + 1e-9
        appeal = saving / harm * (1.0 if bias is None else bias[rows])
        order = rows[np.argsort(-appeal, kind="stable")[: np.isfinite(harm).sum()]]
        # Observations far apart hardly affect each other, so one ranking is used for several removals.
        most_changes = 1 + len(order) // 12
        changed_stations = set()
        for row in order:
            if candidates.station[row] in changed_stations or cannot_go[row] or not selection.chosen[row]:
                continue
            removed = selection.remove(candidates.unit[[row]], slack)
            cannot_go[candidates.unit_rows[candidates.unit[row]]] = True
            if removed:
                changed_stations.add(candidates.station[row])
                if len(changed_stations) >= most_changes:
                    break
        if changed_stations:
            note()


def _improve(
    best: Selection, usable: Mask, end: Indices, rounds: int, rng: np.random.Generator, progress: Progress | None
) -> Selection:
    """Put back some candidates around a random station, thin again in a disturbed order, and keep the cheapest plan.

    `usable` marks the candidates that may be chosen, and `end` gives each row's target.
    """
    candidates = best.candidates
    current = best
    for done in range(rounds if (usable & ~candidates.required).any() else 0):
        neighbourhood = np.array([candidates.station[rng.choice(np.flatnonzero(usable & ~candidates.required))]])
        spare = usable & ~current.chosen
        for _ in range(3):
            touching = np.isin(candidates.station, neighbourhood) | np.isin(end, neighbourhood)
            if (touching & spare).sum() >= _PUT_BACK:
                break
            neighbourhood = np.union1d(candidates.station[touching], end[touching])
        units = rng.permutation(np.unique(candidates.unit[touching & spare]))
        trial = current.copy()
        trial.add(units[: rng.integers(_PUT_BACK // 4, _PUT_BACK + 1)])
        if trial.remove(np.zeros(0, int), most=np.inf):
            if candidates.station_cost.any() and rng.random() < 0.5:
                closing = trial.chosen & candidates.measured & (candidates.station == rng.choice(neighbourhood))
                if closing.any() and not (closing & candidates.required).any():
                    trial.remove(np.unique(candidates.unit[closing]))
            randomness = rng.uniform(0.1, 1.5)
            _thin(
                trial,
                np.exp(
                    randomness
                    * (rng.normal(size=len(end)) + rng.normal(size=len(candidates.station_cost))[candidates.station])
                ),
            )
            if trial.cost <= current.cost:  # a plan that costs the same may open new ways
                current = trial
            if trial.cost < best.cost:
                best = trial
        if progress:
            progress(done + 1, rounds)
    return best
