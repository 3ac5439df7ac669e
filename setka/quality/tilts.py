"""Test whether instruments that were not level explain a failed adjustment."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from setka.engine.model.tilts import tilt_estimates, with_tilt_priors, with_tilted_setups
from setka.engine.run import solve
from setka.engine.solve.solution import Solution
from setka.engine.stages import stage
from setka.engine.start.effort import as_a_trial
from setka.network.kinds import Kind
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.parameters.estimate import Estimate
from setka.quality.statistics import global_test, sigma0_of, squares_after_removals
from setka.support.errors import SetkaError
from setka.units import arcsec

_MOST_OBSERVATIONS = 100_000  # beyond that, a second adjustment is too much to spend on a guess
_TRIAL_ITERATIONS = 20
_LEAST_REDUNDANCY = 4
_FITTING = 2.0  # σ₀; sigmas are often this optimistic
_GAIN = 2.0  # what σ₀ must fall by, unless the test then passes
_MOST_RIVAL_BLUNDERS = 3
_BLUNDER_COST = 12.0  # in vᵀPv: the square of a critical w
_ROUGHLY_LEVEL = 1800 * arcsec  # a prior for set-ups with too few targets, such as those of a traverse


class TiltsFound(NamedTuple):
    advice: str
    gain: float  # the factor by which σ₀ falls


def tilts_that_explain(tables: Tables, options: Options, solution: Solution | None) -> TiltsFound | None:
    """Advice to estimate tilts, if that makes the data fit. `solution` is None if the data as given have none."""
    kinds = tables.observations.kind
    if tilt_estimates(options) or len(kinds) > _MOST_OBSERVATIONS or not (kinds == Kind.ZENITH).any():
        return None
    if solution is not None and not _fails(solution, options):
        return None
    for sigma, flag in ((None, "tilt"), (_ROUGHLY_LEVEL, f"tilt=+-{_ROUGHLY_LEVEL / arcsec:.0f}")):
        trial = _with_tilts(tables, options, Estimate("tilt", sigma=sigma))
        if trial is None or _observation_count(trial) < _least_observation_count(tables, solution):
            continue
        if not _explains(trial, solution, options):
            return None
        sigma0 = (_squares_but_for_a_blunder(trial) / _redundancy(trial)) ** 0.5
        advice = (
            f"the data would fit (σ₀ = {sigma0:.2f}) if the instruments were not level, as with a laser tracker or a "
            f"compensator that is off; give --estimate {flag}. Nothing was changed"
        )
        if solution is None or solution.scope.contradicted:
            return TiltsFound(advice, np.inf)
        return TiltsFound(advice, sigma0_of(solution) / max(sigma0, 1.0))
    return None


def _fails(solution: Solution, options: Options) -> bool:
    """Whether the solution is contradicted, or its σ₀ is above the upper bound of the global test."""
    if solution.scope.contradicted:
        return True
    if not solution.dof:
        return False
    test = global_test(float(solution.block_statistics.sum()), solution.dof, options.confidence or 0.95)
    return test.sigma0 > test.upper


def _with_tilts(tables: Tables, options: Options, tilt: Estimate) -> Solution | None:
    iterations = min(options.max_iterations, _TRIAL_ITERATIONS)
    options = replace(options, estimate=[*options.estimate, tilt], max_iterations=iterations, strict=False)
    try:
        with as_a_trial(), stage("blunder search"):
            return solve(with_tilt_priors(with_tilted_setups(tables, options), options), options)
    except SetkaError:
        return None


def _observation_count(solution: Solution) -> int:
    return int((solution.model.observations.kind != Kind.PRIOR).sum())


def _least_observation_count(tables: Tables, solution: Solution | None) -> float:
    """How many observations a trial must keep. Tilts explain nothing by losing the observations that did not fit."""
    return 0.8 * len(tables.observations) if solution is None else _observation_count(solution)


def _redundancy(trial: Solution) -> float:
    """The redundancy of the observations alone.

    The trial's weak priors are almost wholly redundant, but test nothing.
    """
    observations = trial.model.observations
    is_tilt_prior = (observations.kind == Kind.PRIOR) & (observations.tilted_setup >= 0)
    if not is_tilt_prior.any():
        return trial.dof
    return float(trial.dof - trial.observation_cofactors.redundancy[is_tilt_prior].sum())


def _squares_but_for_a_blunder(trial: Solution) -> float:
    """The trial's vᵀPv, or less if one plain blunder beside the tilts explains it better."""
    return min(float(trial.block_statistics.sum()), float(squares_after_removals(trial, 1)[-1]) + _BLUNDER_COST)


def _explains(trial: Solution, solution: Solution | None, options: Options) -> bool:
    """Whether the tilts make the data fit, by more than chance, and better than a few blunders would."""
    redundancy = _redundancy(trial)
    squares = float(trial.block_statistics.sum())
    if redundancy < _LEAST_REDUNDANCY or trial.grossly_wrong.any():
        return False
    test = global_test(squares, round(redundancy), options.confidence or 0.95)
    remaining = _squares_but_for_a_blunder(trial)
    variance = max(remaining / redundancy, 1.0)
    if variance > max(_FITTING, test.upper) ** 2:
        return False
    if solution is None or solution.scope.contradicted:
        return True
    squares_as_given = float(solution.block_statistics.sum())
    tilt_count = solution.dof - redundancy
    if tilt_count < 1 or (test.sigma0 > test.upper and squares_as_given / solution.dof < _GAIN**2 * variance):
        return False
    if (squares_as_given - squares) / tilt_count / variance < special.fdtri(tilt_count, redundancy, 1 - options.alpha):
        return False
    # Each unknown tilt costs 2, as in Akaike's criterion.
    blunders = np.arange(min(_MOST_RIVAL_BLUNDERS, solution.dof - 1) + 1)
    by_blunders = squares_after_removals(solution, len(blunders) - 1) + _BLUNDER_COST * variance * blunders
    return bool(remaining + 2 * tilt_count * variance < by_blunders.min())
