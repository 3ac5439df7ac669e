"""Robust estimation by iterated reweighting: Huber's estimator, and one that rejects outliers.

An observation loses weight by gaining variance of its own, while its covariances stay unchanged. In the limit that is
the same as removing it, for correlated observations too.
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
from setka.quality.snooping import BlunderSearch, attempt, search_limit, snoop, solve_despite_blunders
from setka.quality.statistics import ObservationTests, differ, sigma0_of
from setka.support.arrays import Floats, Indices, safe_sqrt
from setka.support.errors import UnsolvableError
from setka.support.wording import counted, listing

HUBER_LIMIT = 1.5
_LEAST_WEIGHT = 1e-8  # A rejected observation keeps a trace of weight, so that no point comes loose meanwhile.
_WELL_PREDICTED = 100.0  # the variance of what the other observations predict, divided by the observation's own
_MOST_ROUNDS = 200
_PULLED = 4.0  # sigmas of a coordinate
_SETTLED = 2e-3  # relative change of a weight


def _huber(test: Floats) -> Floats:
    """Huber's weight factor for standardised residuals: 1 up to the limit, and falling as 1/|w| beyond it."""
    return np.asarray(HUBER_LIMIT / np.maximum(test, HUBER_LIMIT))


def _redescending(limit: float) -> Callable[[Floats], Floats]:
    """A weight function that equals Huber's up to `limit`, and falls to 0 at twice that (F. R. Hampel's three
    parts).
    """
    return lambda test: _huber(test) * np.clip(2 - test / limit, 0.0, 1.0)


class _Reweighting:
    """A solution, and the factors by which its weights have been lowered so far."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.factors: Floats = np.ones(len(solution.model.observations))
        self._sigma = solution.problem.weights.sigma
        self._weight = solution.fit.system.weights.diagonal()
        self.checked = ObservationTests(solution).checked
        self._residual_sigma = np.where(
            self.checked, safe_sqrt(solution.observation_cofactors.weighted_residual), np.inf
        )

    def tests(self) -> Floats:
        """Each residual divided by the sigma that it has in plain least squares."""
        return np.asarray(np.abs(self.solution.weighted_residual) / self.factors / self._residual_sigma)

    def outliers(self, limit: float) -> Indices:
        """The rows whose tests exceed the limit, the worst first."""
        test = self.tests()
        return np.argsort(-test)[: np.count_nonzero(test > limit)]

    def apply(self, factors: Floats, linear: bool = False) -> None:
        """Adjust again with these factors on the original weights."""
        sigma = np.sqrt(self._sigma**2 + (1 / factors - 1) / self._weight)
        pairs = self.solution.model.correlations
        sigma_ratio = np.divide(self._sigma, sigma, out=np.ones(len(sigma)), where=self.solution.adjustable)
        weights = Weights.of(
            sigma, replace(pairs, value=pairs.value * sigma_ratio[pairs.first] * sigma_ratio[pairs.second])
        )
        self.solution = solve_with_weights(self.solution, weights, linear)
        self.factors = factors

    def iterate(self, weight_function: Callable[[Floats], Floats], linear: bool = False) -> bool:
        """Reweight until the factors stop changing. Return whether they did so in time."""
        for count in range(_MOST_ROUNDS):
            new_factors = np.maximum(weight_function(self.tests()), _LEAST_WEIGHT)
            if count and (np.abs(new_factors - self.factors) <= _SETTLED * np.maximum(new_factors, 1e-5)).all():
                return True
            self.apply(new_factors, linear)
        return False

    def confirm(self, outliers: Indices, limit: float) -> tuple[Indices, Floats, Floats]:
        """Take back the outliers that the other observations do not contradict after all.

        The residual of a poorly checked observation grows as its weight falls, so reweighting alone rejects too many.
        Returns the rows of the confirmed outliers, and every observation's |w| and estimated blunder.
        """
        while True:
            factors = np.ones(len(self.factors))
            factors[outliers] = _LEAST_WEIGHT
            self.apply(factors)
            response = np.maximum(self.solution.observation_cofactors.testable, 1e-100)
            variance = np.maximum(1 / response - (1 / factors - 1) / self._weight, 1 / self._weight)
            variance += self.solution.observation_cofactors.control
            blunder = ObservationTests(self.solution).blunder
            test = np.nan_to_num(np.abs(blunder)) / np.sqrt(variance)
            cleared = test[outliers] <= limit
            if not cleared.any():
                return outliers[np.argsort(-test[outliers], kind="stable")], test, blunder
            # Observations that only check each other all look clean while all are out, so those come back one by one.
            to_restore = cleared & (variance * self._weight < _WELL_PREDICTED)[outliers]
            outliers = np.delete(outliers, to_restore if to_restore.any() else np.flatnonzero(cleared)[-1])


def _huber_fit(solution: Solution, linear: bool) -> tuple[_Reweighting, bool]:
    """Huber's fit, and whether its weights converged.

    If the solution is one `linear` step, that is reweighted first.
    """
    fit = _Reweighting(solution)
    if linear:
        fit.iterate(_huber, linear=True)
    return fit, fit.iterate(_huber)


def huber(tables: Tables, options: Options, outcome: Solution | UnsolvableError) -> tuple[Solution, BlunderSearch]:
    """Adjust with Huber's estimator, which removes no observation.

    Reweighted squares have no known distribution. So σ₀ and the global test are those of plain least squares without
    the observations that `reject` would remove. On clean data they are then exact.
    """
    search = BlunderSearch()
    solution, linear = solve_despite_blunders(tables, options, search, outcome)
    gross = list(search.removed)
    search.removed = {}
    if gross:  # The gross blunders come back, now that there are start values which they have not distorted.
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
    if not settled:
        search.warnings.append(f"its weights had not settled after {_MOST_ROUNDS} rounds")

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


def reject(tables: Tables, options: Options, outcome: Solution | UnsolvableError) -> tuple[Solution, BlunderSearch]:
    """Remove the observations that a robust fit finds to be blunders, and adjust the rest by plain least squares."""
    search = BlunderSearch()
    solution, linear = solve_despite_blunders(tables, options, search, outcome)
    model = solution.model
    limit = search_limit(solution, search)[1]
    fit = _huber_fit(solution, linear)[0]
    fit.iterate(_redescending(limit))
    outliers = fit.outliers(limit)
    outliers, test, blunder = fit.confirm(outliers, limit)
    baselines = runs_of(model.observations, Kind.ECEF_DX)
    for row in outliers:
        if int(model.network_rows[row]) in search.removed or search.blunders == options.max_blunders:
            continue
        size = amount(model.observations.kind[row], blunder[row])
        baseline = baselines[(baselines == row).any(axis=1)].ravel()
        if len(baseline):
            size += f" in the baseline's {KIND_NAMES[model.observations.kind[row]]}"
            search.companions += 2
        reason = f"the robust fit found a blunder of about {size} (|w| = {test[row]:.1f}, limit {limit:.2f})"
        search.removed |= dict.fromkeys(model.network_rows[np.union1d(baseline, [row])].tolist(), reason)
    final = solve(tables, options, removed=search.removed)
    # An observation that only the removed ones checked could have explained the misfit just as well.
    rivals = np.intersect1d(model.network_rows[fit.checked], final.model.network_rows[~ObservationTests(final).checked])
    if len(rivals):
        search.warnings.append(
            f"a blunder may as well be in {listing(map(tables.describe, rivals), 6)} as in what was removed: "
            "no test can tell them apart"
        )
    return final, search
