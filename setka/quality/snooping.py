"""Iterative data snooping: remove the observation with the largest w, and test again."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from setka.engine.model.scope import Finding
from setka.engine.run import solve
from setka.engine.solve.solution import Solution
from setka.network.amounts import amount
from setka.network.kinds import Kind
from setka.network.tables import Tables
from setka.network.triples import runs_of
from setka.options.adjusting import Options
from setka.quality.baselines import BaselineTests, as_w
from setka.quality.gross import find_culprit, is_bent
from setka.quality.statistics import (
    UNCHECKED,
    RowTests,
    covariances_of_tests,
    critical_w,
    global_test,
    squares_without_worst_row,
)
from setka.support.arrays import Floats, Indices, safe_sqrt
from setka.support.errors import ConvergenceError, TooLargeError, UnsolvableError
from setka.support.wording import listing

# The chance that any observation at all of a clean network is over the limit. A global test that passes speaks for
# every observation, so more evidence is then needed to remove one.
FALSE_ALARMS = 0.05
FALSE_ALARMS_IF_PASSED = 0.01
_GROSS_W = 300.0  # such a blunder bends the linearisation, so the network is adjusted again at once
_UPDATE_BYTES = 5e8
_MOST_VAIN_TRIALS = 3  # with several gross blunders, none fits until the linear tests have taken the others
_MOST_SCATTER = 1.25  # more would let several blunders hide each other
_INSEPARABLE = 0.999  # correlation between two tests


@dataclass
class Search:
    removed: dict[int, str] = field(default_factory=dict)  # network rows in the order found, with reasons
    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)  # for the verdict
    untested: list[int] = field(default_factory=list)  # what Huber's fit keeps, but the global test does not
    trials_left: int = _MOST_VAIN_TRIALS
    found_gross: bool = False
    tested: Solution | None = None  # for σ₀ and the global test, if not the solution itself
    companions: int = 0  # rows that went only as part of a baseline

    @property
    def blunders(self) -> int:
        return len(self.removed) - self.companions


def search_limit(solution: Solution, search: Search, explained: float = 0.0, removals: int = 0) -> tuple[float, float]:
    """The significance for one row, and its critical value. Every row is tested, so large networks need more.

    Once a gross blunder explains the failure, a row that is barely over the limit must also stand out from
    the others' scatter. It stays suspect in the result. Since the `solution`, so many `removals` may have lowered
    vᵀPv by `explained`.
    """
    options = solution.scope.options
    dof = max(solution.dof - removals, 1)
    test = global_test(max(float(solution.block_statistics.sum()) - explained, 0.0), dof, options.confidence or 0.95)
    false_alarms = FALSE_ALARMS if test.sigma0 > test.upper else FALSE_ALARMS_IF_PASSED
    alpha = min(options.alpha, false_alarms / len(solution.model.observations))
    scatter = 1.0
    if search.found_gross and solution.dof > 1:
        scatter = (squares_without_worst_row(solution) / (solution.dof - 1)) ** 0.5
    return alpha, critical_w(alpha) * min(max(scatter, 1.0), _MOST_SCATTER)


def attempt(tables: Tables, options: Options, removed: Mapping[int, str]) -> Solution | UnsolvableError:
    try:
        return solve(tables, options, removed=removed)
    except TooLargeError:
        raise
    except UnsolvableError as failure:
        return failure


def solve_despite_blunders(
    tables: Tables, options: Options, search: Search, outcome: Solution | UnsolvableError
) -> tuple[Solution, bool]:
    """A solution to search in, and whether it is a single step from the start values.

    A gross blunder is removed first, if trial finds it. Failing that, the start values resist blunders,
    so the linear model about them still tends to point at the right row. `outcome` is that of a plain
    attempt without the rows removed so far.
    """
    while True:
        solution = outcome if isinstance(outcome, Solution) else None
        suspicious = solution is None or solution.scope.dropped.any() or is_bent(solution)
        if not (suspicious and _remove_culprit(tables, options, search, solution)):
            break
        outcome = attempt(tables, options, search.removed)
    if solution is not None and not solution.grossly_wrong.any():
        return solution, False
    if isinstance(outcome, UnsolvableError) and not isinstance(outcome, ConvergenceError):
        raise outcome
    return solve(tables, options, removed=search.removed, linear=True), True


def _remove_culprit(tables: Tables, options: Options, search: Search, whole: Solution | None) -> bool:
    room = (options.max_blunders or len(tables.observations)) - search.blunders
    if not search.trials_left or room < 1:
        return False
    culprit = find_culprit(tables, options, search.removed, whole)
    if culprit is None:
        search.trials_left -= 1
        return False
    search.found_gross = True
    best = culprit.best
    kinds = tables.observations.kind
    slip = f"; {best.slip}" * bool(best.slip)
    companions = 2 * len(runs_of(tables.observations.take(best.rows), Kind.ECEF_DX))
    search.companions = search.companions + companions
    room = room + companions
    for row, size in list(zip(best.rows.tolist(), best.sizes, strict=True))[:room]:
        about = f" of about {amount(kinds[row], size)}" if np.isfinite(size) else ""
        search.removed[row] = f"the search found a gross blunder{about}, without which the other rows fit{slip}"
    if culprit.rivals:
        search.warnings.append(_inseparable(tables, best.rows[0], np.concatenate([t.rows for t in culprit.rivals])))
    # To pick one of them would be to guess at coordinates.
    in_doubt = [row for trial in culprit.in_doubt for row in trial.rows.tolist()][: max(room - len(best.rows), 0)]
    search.removed |= dict.fromkeys(in_doubt, f"the blunder in {tables.label(best.rows[0])} may as well be in this row")
    return True


def _inseparable(tables: Tables, row: int, rivals: Indices) -> str:
    others = listing(map(tables.describe, dict.fromkeys(rivals.tolist())), 6)
    return f"the blunder in {tables.describe(row)} may as well be in {others}: no test can tell them apart"


def snoop(tables: Tables, options: Options, outcome: Solution | UnsolvableError) -> tuple[Solution, Search]:
    search = Search()
    while True:
        solution, linear = solve_despite_blunders(tables, options, search, outcome)
        if not _remove_some(solution, search, only_one=linear):
            return solve(tables, options, removed=search.removed) if linear else solution, search
        del solution, outcome  # their factor is as large as the next
        outcome = attempt(tables, options, search.removed)


def _remove_some(solution: Solution, search: Search, only_one: bool) -> bool:
    """Removing a row is a rank-one change of every test, so one solve serves where an adjustment would."""
    model = solution.model
    tables = solution.model.tables
    explained = 0.0
    cofactors = solution.observation_cofactors
    weight = solution.fit.system.weights.diagonal()
    tested = solution.weighted_residual.copy()
    variance = cofactors.testable.copy()
    w = np.nan_to_num(RowTests(solution).w)
    found = len(search.removed)
    baselines = BaselineTests.of(solution)
    earlier: list[Floats] = []
    while search.blunders != solution.scope.options.max_blunders:
        alpha, limit = search_limit(solution, search, explained, len(earlier))
        size = np.abs(w)
        whole = np.nan_to_num(baselines.statistics(tested))
        size[baselines.runs] = np.maximum(size[baselines.runs].max(axis=1), as_w(whole))[:, None]
        if not size[worst := int(size.argmax())] > limit:
            break
        words = (
            f"{amount(model.observations.kind[worst], -tested[worst] / variance[worst])} (w = {w[worst]:.1f}"
            if w[worst]
            else ""
        )
        rows = [worst]
        if len(baseline := np.flatnonzero(baselines.runs[:, 0] == worst)):
            rows = baselines.runs[baseline[0]].tolist()
            words = _baseline_blunder(solution, baselines, baseline[0], tested)
            words += f" (as unlikely as w = {size[worst]:.1f}"
            search.companions += 2
        reason = f"data snooping found a blunder of about {words}, limit {limit:.2f} at α = {alpha:.2g})"
        for row in rows:
            search.removed[int(model.network_rows[row])] = reason
            if not variance[row] > UNCHECKED * weight[row]:
                continue
            column = covariances_of_tests(solution, row) - sum(update * update[row] for update in earlier)
            alike = (np.abs(column) > _INSEPARABLE * safe_sqrt(variance * variance[row])) & (w != 0)
            if row == rows[-1] and len(rivals := np.setdiff1d(np.flatnonzero(alike), rows)):
                search.warnings.append(_inseparable(tables, model.network_rows[row], model.network_rows[rivals]))
            earlier.append(column / np.sqrt(column[row]))
            explained += tested[row] ** 2 / column[row]
            tested -= column * tested[row] / column[row]
            variance -= earlier[-1] ** 2
            variance[row] = 0.0
            baselines.lower(earlier[-1])
        # With held control in play, its share of each test would need updating too.
        if only_one or len(earlier) * w.nbytes > _UPDATE_BYTES or size[worst] > _GROSS_W or len(model.considered):
            break
        w = np.divide(tested, safe_sqrt(variance), out=np.zeros(len(w)), where=variance > UNCHECKED * weight)
    return len(search.removed) > found


def _baseline_blunder(solution: Solution, baselines: BaselineTests, number: int, tested: Floats) -> str:
    geometry = solution.model.geometry
    rows = baselines.runs[number]
    blunder = -np.linalg.solve(baselines.variance[number] + baselines.floor[number] * np.eye(3), tested[rows])
    local = geometry.local_axes(solution.fit.xyz[solution.model.observations.start[rows[:1]]])[0] @ blunder
    return "{} north, {} east and {} up in the baseline".format(*(amount(Kind.DX, own) for own in local))
