"""Iterative data snooping, after W. Baarda: remove the observation with the largest |w|, and test again."""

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
from setka.quality.gross import defeats_linear_tests, find_culprit
from setka.quality.statistics import (
    UNCHECKED,
    ObservationTests,
    covariances_of_tests,
    critical_w,
    global_test,
    squares_without_worst,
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
class BlunderSearch:
    """What a search for blunders has removed so far, and what it has to say."""

    removed: dict[int, str] = field(default_factory=dict)  # the reasons, by row, in the order of removal
    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)  # for the verdict
    untested: list[int] = field(default_factory=list)  # what Huber's fit keeps, but the global test does not
    trials_left: int = _MOST_VAIN_TRIALS
    found_gross: bool = False
    tested: Solution | None = None  # for σ₀ and the global test, if not the solution itself
    companions: int = 0  # observations that were removed only as part of a baseline

    @property
    def blunders(self) -> int:
        return len(self.removed) - self.companions


def search_limit(
    solution: Solution, search: BlunderSearch, explained: float = 0.0, removals: int = 0
) -> tuple[float, float]:
    """The significance level for one observation, and its critical value. The level falls as the network grows.

    Once a gross blunder has explained the failure, an observation that is barely over the limit must also stand out
    from the scatter of the others; it stays a suspect in the result. `removals` and `explained` say how many
    observations have been removed since the `solution`, and by how much that has lowered vᵀPv.
    """
    options = solution.scope.options
    dof = max(solution.dof - removals, 1)
    test = global_test(max(float(solution.block_statistics.sum()) - explained, 0.0), dof, options.confidence or 0.95)
    false_alarms = FALSE_ALARMS if test.sigma0 > test.upper else FALSE_ALARMS_IF_PASSED
    alpha = min(options.alpha, false_alarms / len(solution.model.observations))
    scatter = 1.0
    if search.found_gross and solution.dof > 1:
        scatter = (squares_without_worst(solution) / (solution.dof - 1)) ** 0.5
    return alpha, critical_w(alpha) * min(max(scatter, 1.0), _MOST_SCATTER)


def attempt(tables: Tables, options: Options, removed: Mapping[int, str]) -> Solution | UnsolvableError:
    """Adjust without the `removed` observations. If that is unsolvable, return the error instead of raising it."""
    try:
        return solve(tables, options, removed=removed)
    except TooLargeError:
        raise
    except UnsolvableError as failure:
        return failure


def solve_despite_blunders(
    tables: Tables, options: Options, search: BlunderSearch, outcome: Solution | UnsolvableError
) -> tuple[Solution, bool]:
    """A solution to search in, and whether it is only a single step from the start values.

    A gross blunder is removed first, if a trial finds it. Failing that, the start values resist blunders, so the linear
    model about them still tends to point at the right observation. `outcome` is that of a plain attempt without the
    observations that have been removed so far.
    """
    while True:
        solution = outcome if isinstance(outcome, Solution) else None
        suspicious = solution is None or solution.scope.dropped.any() or defeats_linear_tests(solution)
        if not (suspicious and _remove_culprit(tables, options, search, solution)):
            break
        outcome = attempt(tables, options, search.removed)
    if solution is not None and not solution.grossly_wrong.any():
        return solution, False
    if isinstance(outcome, UnsolvableError) and not isinstance(outcome, ConvergenceError):
        raise outcome
    return solve(tables, options, removed=search.removed, linear=True), True


def _remove_culprit(tables: Tables, options: Options, search: BlunderSearch, whole: Solution | None) -> bool:
    """Look for a gross blunder by trial, and add it to the search's removals. Return whether one was found."""
    may_remove = (options.max_blunders or len(tables.observations)) - search.blunders
    if not search.trials_left or may_remove < 1:
        return False
    culprit = find_culprit(tables, options, search.removed, whole)
    if culprit is None:
        search.trials_left -= 1
        return False
    search.found_gross = True
    best = culprit.best
    kinds = tables.observations.kind
    slip = f"; {best.slip}" if best.slip else ""
    companions = 2 * len(runs_of(tables.observations.take(best.rows), Kind.ECEF_DX))
    search.companions += companions
    may_remove += companions
    for row, size in list(zip(best.rows.tolist(), best.sizes, strict=True))[:may_remove]:
        about = f" of about {amount(kinds[row], size)}" if np.isfinite(size) else ""
        search.removed[row] = f"the search found a gross blunder{about}, without which the other observations fit{slip}"
    if culprit.rivals:
        search.warnings.append(
            _inseparable(tables, best.rows[0], np.concatenate([rival.rows for rival in culprit.rivals]))
        )
    # To pick one of them would be to guess at coordinates.
    in_doubt = [row for trial in culprit.in_doubt for row in trial.rows.tolist()][: max(may_remove - len(best.rows), 0)]
    search.removed |= dict.fromkeys(
        in_doubt, f"the blunder in {tables.label(best.rows[0])} may as well be in this observation"
    )
    return True


def _inseparable(tables: Tables, row: int, rivals: Indices) -> str:
    others = listing(map(tables.describe, dict.fromkeys(rivals.tolist())), 6)
    return f"the blunder in {tables.describe(row)} may as well be in {others}: no test can tell them apart"


def snoop(tables: Tables, options: Options, outcome: Solution | UnsolvableError) -> tuple[Solution, BlunderSearch]:
    """Remove blunders until no test fails. `outcome` is that of a plain adjustment."""
    search = BlunderSearch()
    while True:
        solution, linear = solve_despite_blunders(tables, options, search, outcome)
        if not _remove_some(solution, search, only_one=linear):
            return solve(tables, options, removed=search.removed) if linear else solution, search
        del solution, outcome  # Free the old factor, which is as large as the next one.
        outcome = attempt(tables, options, search.removed)


class _UpdatedTests:
    """The tests of an adjustment, updated for the removal of observations without adjusting again.

    A removal subtracts a matrix of rank one from the covariance of P·v, so it costs one solve.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._weight = solution.fit.system.weights.diagonal()
        self.weighted_residual = solution.weighted_residual.copy()
        self.variance = solution.observation_cofactors.testable.copy()
        self.w = np.nan_to_num(ObservationTests(solution).w)
        self.baselines = BaselineTests.of(solution)
        self.updates: list[Floats] = []
        self.explained = 0.0  # by how much the removals have lowered vᵀPv

    def sizes(self) -> Floats:
        """Each |w|. The components of a baseline all get the largest of theirs and that of the whole baseline."""
        size = np.abs(self.w)
        runs = self.baselines.runs
        of_whole = as_w(np.nan_to_num(self.baselines.statistics(self.weighted_residual)))
        size[runs] = np.maximum(size[runs].max(axis=1), of_whole)[:, None]
        return np.asarray(size)

    def remove(self, row: int) -> Indices:
        """Allow for the removal of an observation. Return the rows whose tests could not be told from its test."""
        if not self.variance[row] > UNCHECKED * self._weight[row]:
            return np.zeros(0, np.int64)
        column = covariances_of_tests(self._solution, row) - sum(update * update[row] for update in self.updates)
        is_alike = (np.abs(column) > _INSEPARABLE * safe_sqrt(self.variance * self.variance[row])) & (self.w != 0)
        update = column / np.sqrt(column[row])
        self.updates.append(update)
        self.explained += self.weighted_residual[row] ** 2 / column[row]
        self.weighted_residual -= column * self.weighted_residual[row] / column[row]
        self.variance -= update**2
        self.variance[row] = 0.0
        self.baselines.after_removal(update)
        return np.flatnonzero(is_alike)

    def renew_w(self) -> None:
        is_checked = self.variance > UNCHECKED * self._weight
        self.w = np.divide(
            self.weighted_residual, safe_sqrt(self.variance), out=np.zeros(len(self.w)), where=is_checked
        )


def _remove_some(solution: Solution, search: BlunderSearch, only_one: bool) -> bool:
    """Remove the worst observations for as long as the tests can be updated in place.

    Return whether any was removed.
    """
    model = solution.model
    tests = _UpdatedTests(solution)
    count_before = len(search.removed)
    while search.blunders != solution.scope.options.max_blunders:
        alpha, limit = search_limit(solution, search, tests.explained, len(tests.updates))
        size = tests.sizes()
        worst = int(size.argmax())
        if not size[worst] > limit:
            break

        baseline = np.flatnonzero(tests.baselines.runs[:, 0] == worst)
        if len(baseline):
            rows = tests.baselines.runs[baseline[0]].tolist()
            blunder = _baseline_blunder(solution, tests.baselines, baseline[0], tests.weighted_residual)
            evidence = f"as unlikely as w = {size[worst]:.1f}"
            search.companions += 2
        else:
            rows = [worst]
            blunder = amount(model.observations.kind[worst], -tests.weighted_residual[worst] / tests.variance[worst])
            evidence = f"w = {tests.w[worst]:.1f}"
        reason = f"data snooping found a blunder of about {blunder} ({evidence}, limit {limit:.2f} at α = {alpha:.2g})"
        for row in rows:
            search.removed[int(model.network_rows[row])] = reason
            rivals = np.setdiff1d(tests.remove(row), rows)
            if row == rows[-1] and len(rivals):
                search.warnings.append(_inseparable(model.tables, model.network_rows[row], model.network_rows[rivals]))

        is_out_of_memory = len(tests.updates) * size.nbytes > _UPDATE_BYTES
        # With considered control, its share of each test would need updating too.
        if only_one or is_out_of_memory or size[worst] > _GROSS_W or len(model.considered):
            break
        tests.renew_w()
    return len(search.removed) > count_before


def _baseline_blunder(solution: Solution, baselines: BaselineTests, number: int, tested: Floats) -> str:
    """The estimated blunder of a baseline, in words, as components to the north, east and up."""
    geometry = solution.model.geometry
    rows = baselines.runs[number]
    blunder = -np.linalg.solve(baselines.variance[number] + baselines.floor[number] * np.eye(3), tested[rows])
    local = geometry.local_axes(solution.fit.xyz[solution.model.observations.start[rows[:1]]])[0] @ blunder
    return "{} north, {} east and {} up in the baseline".format(*(amount(Kind.DX, component) for component in local))
