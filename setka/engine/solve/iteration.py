"""Gauss-Newton iteration, with damped steps far from the solution and a reused factor near it."""

from dataclasses import dataclass

import numpy as np

from setka._arrays import Array, Sparse
from setka.engine.model.equations import misclosures
from setka.engine.model.model import Model
from setka.engine.model.weights import Weights
from setka.engine.solve.datum import Datum
from setka.engine.solve.normal import Normal, System, Undetermined
from setka.engine.stages import stage

_SETTLED = 1e-6  # m
_INSIGNIFICANT = 1e-4  # a step this many sigmas long, which no longer shrinks, is round-off
# Strains: the largest change of a sight as a share of its length.
_SAFE_STEP = 0.05  # up to here the linear model holds, and a step needs no test
_LONGEST_STEP = 2.0
_REUSABLE = 0.02  # a factor this stale still gains two digits a step
_CURRENT = 1e-7  # and this stale, it gives covariances to seven digits
_CHEAP_FACTOR = 5000  # unknowns; reuse saves nothing below


@dataclass(frozen=True)
class Problem:
    model: Model
    normal: Normal
    weights: Weights
    datum: Datum
    pins: Array
    rigid: Array | None


@dataclass(frozen=True)
class Fit:
    system: System
    xyz: Array
    parameters: Array
    residual: Array  # adjusted minus observed
    iterations: int


class NotConverged(Exception):
    def __init__(self, system: System, move: Array, misclosure: Array, iterations: int) -> None:
        self.system, self.move, self.misclosure, self.iterations = system, move, misclosure, iterations


def predict(problem: Problem, xyz: Array, design: Sparse) -> Fit:
    """The equations of a plan: one factorisation, and nothing moves."""
    model = problem.model
    system = problem.normal.factorise(model, xyz, design, problem.weights, problem.pins, None, final=True)
    return Fit(system, xyz, model.equations.start_values(xyz), np.zeros(len(model.rows)), 0)


def iterate(problem: Problem, xyz: Array, most: int, linear: bool = False) -> Fit:
    """With `linear`, take one whole step and return the residuals that the linear model gives."""
    model, rows = problem.model, problem.model.rows
    parameters = model.equations.start_values(xyz)
    system, last, stretch, refresh = None, np.inf, 0.0, True
    final = linear or model.unknowns <= _CHEAP_FACTOR

    def linearise(xyz: Array, parameters: Array) -> tuple[Array, Sparse]:
        with stage("equations"):
            computed, design = model.evaluate(xyz, parameters, problem.rigid)
            return misclosures(rows, computed), design

    for count in range(1, most + 1):
        misclosure, design = linearise(xyz, parameters)
        if system is None or refresh:
            like = system if stretch < _SAFE_STEP else None
            try:
                if system and not np.isfinite(design.data).all():
                    raise Undetermined(xyz, xyz)
                system = problem.normal.factorise(model, xyz, design, problem.weights, problem.pins, like, final)
                factored = parameters
            except Undetermined:
                if system is None or stretch < _SAFE_STEP:
                    raise
                break  # the points have run off to where the geometry means nothing
        step = problem.datum.settle(system.step(design, misclosure), xyz)
        move = model.moves(step)
        turn, strain = step[model.parameter_column], model.equations.strain
        size, stretch = float(np.abs(move).max()), strain(xyz, move, parameters, turn)
        stale = strain(system.xyz, xyz + move - system.xyz, factored, parameters + turn - factored)
        change = design @ model.padded(step)
        slow = size > 0.7 * last
        settled = size < _SETTLED or (slow and np.abs(system.weights.whiten(change)).max() < _INSIGNIFICANT)
        if linear or (settled and system.precise and (stale < _CURRENT or refresh)):
            return Fit(system, xyz + move, parameters + step[model.parameter_column], change - misclosure, count)

        share = 1.0
        if stretch > _SAFE_STEP:
            share, cost = min(1.0, _LONGEST_STEP / stretch), np.sum(system.weights.whiten(misclosure) ** 2)
            while share * stretch > _SAFE_STEP:
                trial, _ = linearise(xyz + share * move, parameters + share * step[model.parameter_column])
                if np.sum(system.weights.whiten(trial) ** 2) < cost:
                    break
                share /= 2
        xyz, parameters = xyz + share * move, parameters + share * step[model.parameter_column]
        # The next step will be about this one times the factor's staleness. Once that is negligible,
        # the last factor is made, at what are then the final coordinates.
        nearly_there = stretch * max(stale, size / last) < _CURRENT
        reuse = model.unknowns > _CHEAP_FACTOR and stale < _REUSABLE and size < 0.1 * last and not nearly_there
        final = final or nearly_there or settled
        refresh, last = (stale >= _CURRENT and not reuse) or (final and not system.precise), size
    assert system is not None
    raise NotConverged(system, move, misclosure, count)
