"""Gauss-Newton iteration.

Each round linearises the rows at the current points, and solves AᵀPA·x = AᵀP·l for a step x, where l is
observed minus computed. Far from the solution a step is halved until lᵀPl falls. Near it a large network
keeps its factor, since a stale one only slows the convergence; the last is made at the final coordinates.

Changes are measured as *strains*: the largest change of any sight, as a share of its length.
"""

from dataclasses import dataclass

import numpy as np

from setka.engine.model.equations import State, misclosures
from setka.engine.model.model import Model
from setka.engine.model.weights import Weights
from setka.engine.solve.datum import Datum
from setka.engine.solve.normal import Normal, System
from setka.engine.solve.rank import Undetermined
from setka.engine.stages import stage
from setka.support.arrays import Array, Floats, Indices, Mask, Sparse

_SETTLED = 1e-6  # m
_INSIGNIFICANT = 1e-4  # a step this many sigmas long, which no longer shrinks, is round-off
_SAFE_STRAIN = 0.05  # up to here the linear model holds, and a step needs no test
_LARGEST_STRAIN = 2.0
_REUSABLE = 0.02  # a factor this stale still gains two digits a step
_CURRENT = 1e-7  # and this stale, it gives covariances to seven digits
_CHEAP_FACTOR, _CHEAP_FILL = 5000, 3  # unknowns, and entries of L for one of N; reuse saves nothing below


Linearised = tuple[Array, Sparse]  # misclosures, and the design matrix


@dataclass(frozen=True)
class Problem:
    model: Model
    normal: Normal
    weights: Weights
    datum: Datum
    pins: Indices
    rigid: Mask | None  # the rows whose derivatives run from mark to mark


@dataclass(frozen=True)
class Fit:
    system: System
    xyz: Floats
    parameters: Floats
    residual: Floats  # adjusted minus observed
    iterations: int


class NotConverged(Exception):
    def __init__(self, system: System, move: Floats, misclosure: Floats, iterations: int) -> None:
        self.system = system
        self.move = move
        self.misclosure = misclosure
        self.iterations = iterations


def predict(problem: Problem, start: State, design: Sparse) -> Fit:
    """The equations of a plan: one factorisation, and nothing moves."""
    model = problem.model
    system = problem.normal.factorise(model, start.xyz, design, problem.weights, problem.pins, None, final=True)
    return Fit(system, *start, np.zeros(len(model.rows)), 0)


def iterate(
    problem: Problem, start: State, most: int, linear: bool = False, at_hand: list[Linearised] | None = None
) -> Fit:
    """With `linear`, take one whole step and return the residuals that the linear model gives.

    `at_hand` may hold the rows linearised at the start. They are taken out of it, so that their memory is freed.
    """
    iteration = _Iteration(problem, start, linear)
    for count in range(1, most + 1):
        misclosure, design = at_hand.pop() if at_hand else iteration.linearise(iteration.state)
        if iteration.needs_factor and not iteration.factorise(design):
            break
        step = iteration.compute_step(design, misclosure)
        if linear or iteration.has_converged(step):
            return Fit(iteration.system, *step.target, step.change - misclosure, count)
        iteration.take(step, iteration.safe_share(step, misclosure))
    raise NotConverged(iteration.system, step.move.xyz, misclosure, count)


@dataclass(frozen=True)
class _Step:
    move: State
    target: State  # where all of it leads
    change: Floats  # of each row, by the linear model
    size: float  # m, the largest move
    strain: float
    staleness: float  # the strain from where the factor was made to the target
    settled: bool


class _Iteration:
    system: System

    def __init__(self, problem: Problem, start: State, linear: bool) -> None:
        self._problem = problem
        self._model = problem.model
        self._equations = problem.model.equations
        self._is_large = self._model.layout.unknowns > _CHEAP_FACTOR
        solver = problem.normal.solver
        self._is_costly = self._is_large and solver.entries > _CHEAP_FILL * len(solver.pattern.indices)
        self.state = self._factored_at = start
        self.needs_factor = True
        self._needs_precision = linear or not self._is_large  # the next factor may be the last
        self._last: _Step | None = None

    def linearise(self, state: State) -> Linearised:
        with stage("equations"):
            computed, design = self._model.evaluate(*state, self._problem.rigid)
            return misclosures(self._model.rows, computed), design

    def factorise(self, design: Sparse) -> bool:
        """False if the points have run off to where the geometry means nothing."""
        problem = self._problem
        xyz = self.state.xyz
        jumped = self._last is not None and self._last.strain >= _SAFE_STRAIN
        known = None if self._last is None or jumped else self.system.cholesky_error
        if known is not None:
            del self.system  # its design matrix is as large as the new one
        try:
            if self._last and not np.isfinite(design.data).all():
                raise Undetermined(self._model.layout.is_coordinate[self._model.layout.unknown] * 1.0, xyz)
            arguments = self._model, xyz, design, problem.weights, problem.pins, known, self._needs_precision
            self.system = problem.normal.factorise(*arguments)
            self._factored_at = self.state
        except Undetermined:
            if not jumped:
                raise
            return False
        return True

    def compute_step(self, design: Sparse, misclosure: Floats) -> _Step:
        layout = self._model.layout
        equations = self._equations
        unknowns = self._problem.datum.settle(self.system.step(design, misclosure), self.state.xyz)
        move = State(layout.by_point(unknowns), unknowns[layout.parameter_column])
        target = equations.moved(self.state, move)
        change = design @ layout.padded(unknowns)
        size = equations.size(move)
        strain = equations.strain(self.state, move)
        staleness = strain
        if self._factored_at is not self.state:
            staleness = equations.strain(self._factored_at, equations.step_between(self._factored_at, target))
        stalled = self._last is not None and size > 0.7 * self._last.size
        settled = size < _SETTLED or (stalled and np.abs(self.system.weights.whiten(change)).max() < _INSIGNIFICANT)
        return _Step(move, target, change, size, strain, staleness, settled)

    def has_converged(self, step: _Step) -> bool:
        """The factor must be good enough for the covariances, too."""
        return step.settled and self.system.precise and (step.staleness < _CURRENT or self.needs_factor)

    def safe_share(self, step: _Step, misclosure: Floats) -> float:
        if step.strain <= _SAFE_STRAIN:
            return 1.0
        share = min(1.0, _LARGEST_STRAIN / step.strain)
        cost = self._cost(misclosure)
        while share * step.strain > _SAFE_STRAIN and not self._cost(self.linearise(self._after(step, share))[0]) < cost:
            share /= 2
        return share

    def take(self, step: _Step, share: float) -> None:
        self.state = step.target if share == 1 else self._after(step, share)
        self._plan_factor(step)
        self._last = step

    def _plan_factor(self, step: _Step) -> None:
        """The next step will be about this one times the factor's staleness. Once that is negligible, it is time."""
        shrinkage = step.size / self._last.size if self._last and self._last.size else 0.0
        nearly_there = step.strain * max(step.staleness, shrinkage) < _CURRENT
        reusable = self._is_costly and step.staleness < _REUSABLE and shrinkage < 0.1 and not nearly_there
        self._needs_precision |= nearly_there or step.settled
        too_stale = step.staleness >= _CURRENT and not reusable
        self.needs_factor = too_stale or (self._needs_precision and not self.system.precise)

    def _after(self, step: _Step, share: float) -> State:
        return self._equations.moved(self.state, State(share * step.move.xyz, share * step.move.parameters))

    def _cost(self, misclosure: Floats) -> float:
        return float(np.sum(self.system.weights.whiten(misclosure) ** 2))
