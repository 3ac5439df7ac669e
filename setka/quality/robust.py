"""Robust estimation by iterated reweighting: Huber's estimator, and one that rejects.

A row loses weight by gaining variance of its own, with its covariances unchanged. In the limit that is
the same as removing it, for correlated rows too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from setka.engine.model.weights import Weights
from setka.engine.run import solve, solve_with_weights
from setka.engine.solve.solution import Solution
from setka.network.amounts import amount
from setka.network.kinds import KIND_NAMES, Kind
from setka.network.tables import Tables
from setka.network.triples import runs_of
from setka.options.adjusting import Options
from setka.quality.snooping import Search, attempt, search_limit, snoop, solve_despite_blunders
from setka.quality.statistics import RowTests, differ, sigma0_of
from setka.support.arrays import Array, Floats, Indices, safe_sqrt
from setka.support.errors import UnsolvableError
from setka.support.wording import counted, listing

HUBER_LIMIT = 1.5
_LEAST_WEIGHT = 1e-8  # a rejected row keeps a trace of weight, so that nothing comes loose meanwhile
_WELL_PREDICTED = 100.0  # the variance of what the other rows predict, over the row's own
_MOST_ROUNDS = 200
_PULLED = 4.0  # sigmas of a coordinate
_SETTLED = 2e-3  # relative change of a weight


def _huber(test: Floats) -> Floats:
    return np.asarray(HUBER_LIMIT / np.maximum(test, HUBER_LIMIT))


def _redescending(limit: float) -> Callable[[Array], Array]:
    """Huber's weight up to `limit`, falling to nothing at twice that (F. R. Hampel's three parts)."""
    return lambda test: _huber(test) * np.clip(2 - test / limit, 0.0, 1.0)


class _Reweighting:
    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.factors: Floats = np.ones(len(solution.model.observations))
        self._sigma = solution.problem.weights.sigma
        self._weight = solution.fit.system.weights.diagonal()
        self.checked = RowTests(solution).checked
        self._spread = np.where(self.checked, safe_sqrt(solution.observation_cofactors.weighted_residual), np.inf)

    def tests(self) -> Floats:
        """Each residual over the sigma that it has in plain least squares."""
        return np.asarray(np.abs(self.solution.weighted_residual) / self.factors / self._spread)

    def outliers(self, limit: float) -> Indices:
        """The worst first."""
        test = self.tests()
        return np.argsort(-test)[: np.count_nonzero(test > limit)]

    def apply(self, factors: Floats, linear: bool = False) -> None:
        sigma = np.sqrt(self._sigma**2 + (1 / factors - 1) / self._weight)
        pairs = self.solution.model.correlations
        kept = np.divide(self._sigma, sigma, out=np.ones(len(sigma)), where=self.solution.adjustable)
        weights = Weights.of(sigma, replace(pairs, value=pairs.value * kept[pairs.first] * kept[pairs.second]))
        self.solution = solve_with_weights(self.solution, weights, linear)
        self.factors = factors

    def settle(self, weigh: Callable[[Array], Array], linear: bool = False) -> bool:
        for count in range(_MOST_ROUNDS):
            wanted = np.maximum(weigh(self.tests()), _LEAST_WEIGHT)
            if count and (np.abs(wanted - self.factors) <= _SETTLED * np.maximum(wanted, 1e-5)).all():
                return True
            self.apply(wanted, linear)
        return False

    def confirm(self, outliers: Indices, limit: float) -> tuple[Indices, Floats, Floats]:
        """Take back the rows that the others do not contradict after all; also each row's |w| and blunder.

        A poorly checked row's residual grows as its weight falls, so reweighting alone rejects too many.
        """
        while True:
            factors = np.ones(len(self.factors))
            factors[outliers] = _LEAST_WEIGHT
            self.apply(factors)
            answer = np.maximum(self.solution.observation_cofactors.testable, 1e-100)
            variance = np.maximum(1 / answer - (1 / factors - 1) / self._weight, 1 / self._weight)
            variance += self.solution.observation_cofactors.control
            blunder = RowTests(self.solution).blunder
            test = np.nan_to_num(np.abs(blunder)) / np.sqrt(variance)
            cleared = test[outliers] <= limit
            if not cleared.any():
                return outliers[np.argsort(-test[outliers], kind="stable")], test, blunder
            # Rows that only check each other all look clean while all are out; those come back one by one.
            back = cleared & (variance * self._weight < _WELL_PREDICTED)[outliers]
            outliers = np.delete(outliers, back if back.any() else np.flatnonzero(cleared)[-1])


def _huber_fit(solution: Solution, linear: bool) -> tuple[_Reweighting, bool]:
    fit = _Reweighting(solution)
    if linear:
        fit.settle(_huber, linear=True)
    return fit, fit.settle(_huber)


def huber(tables: Tables, options: Options, outcome: Solution | UnsolvableError) -> tuple[Solution, Search]:
    """No row is removed. Reweighted squares have no known distribution, so σ₀ and the global test are those
    of plain least squares without the rows that `reject` would remove. On clean data they are then exact."""
    search = Search()
    solution, linear = solve_despite_blunders(tables, options, search, outcome)
    gross = list(search.removed)
    search.removed = {}
    if gross:  # they come back, now that there are start values which they have not bent
        xyz = np.where(np.isnan(tables.points.xyz), solution.fit.xyz, tables.points.xyz)
        solution = solve(replace(tables, points=replace(tables.points, xyz=xyz)), options, linear=True)
        linear = True
    model = solution.model
    limit = search_limit(solution, search)[1]
    fit, settled = _huber_fit(solution, linear)
    factors = fit.factors
    outliers = fit.outliers(limit)
    worst = listing((f"{tables.describe(model.network_rows[row])} to {factors[row]:.2g}" for row in outliers), 6)
    search.warnings.append(
        f"Huber's estimator lowered the weight of {counted(int((factors < 1).sum()), 'observation')}"
        + (f", most of all {worst}" if worst else "")
    )
    search.warnings += [f"its weights had not settled after {_MOST_ROUNDS} rounds"] * (not settled)

    if len(outliers):
        outliers = fit.confirm(outliers, limit)[0]
        fit.apply(factors)
    search.untested = untested = np.union1d(model.network_rows[outliers], gross).astype(int).tolist()
    search.tested = solve(tables, options, removed=dict.fromkeys(untested, "Huber's fit takes it for a blunder"))
    if untested and differ(fit.solution, search.tested, _PULLED * max(1.0, sigma0_of(search.tested))):
        solution, search = snoop(tables, options, attempt(tables, options, {}))
        search.warnings.insert(0, "Huber's fit could not resist the blunders, so data snooping removed them")
        return solution, search
    if untested:
        search.warnings.append(f"σ₀ and the global test are without {listing(map(tables.describe, untested), 6)}")
    return fit.solution, search


def reject(tables: Tables, options: Options, outcome: Solution | UnsolvableError) -> tuple[Solution, Search]:
    search = Search()
    solution, linear = solve_despite_blunders(tables, options, search, outcome)
    model = solution.model
    limit = search_limit(solution, search)[1]
    fit = _huber_fit(solution, linear)[0]
    fit.settle(_redescending(limit))
    outliers = fit.outliers(limit)
    outliers, test, blunder = fit.confirm(outliers, limit)
    baselines = runs_of(model.observations, Kind.ECEF_DX)
    for row in outliers:
        if int(model.network_rows[row]) in search.removed or search.blunders == options.max_blunders:
            continue
        size = amount(model.observations.kind[row], blunder[row])
        fellows = baselines[(baselines == row).any(axis=1)].ravel()
        size += f" in the baseline's {KIND_NAMES[model.observations.kind[row]]}" * bool(len(fellows))
        reason = f"the robust fit found a blunder of about {size} (|w| = {test[row]:.1f}, limit {limit:.2f})"
        search.removed |= dict.fromkeys(model.network_rows[np.union1d(fellows, [row])].tolist(), reason)
        search.companions += 2 * bool(len(fellows))
    final = solve(tables, options, removed=search.removed)
    # A row that only the removed ones checked could have explained the misfit just as well.
    rivals = np.intersect1d(model.network_rows[fit.checked], final.model.network_rows[~RowTests(final).checked])
    if len(rivals):
        search.warnings.append(
            f"a blunder may as well be in {listing(map(tables.describe, rivals), 6)} as in what was removed: "
            "no test can tell them apart"
        )
    return final, search
