"""The Gauss-Newton iteration.

Each round linearises the observations at the current points, and solves AᵀPA·x = AᵀP·l for a step x. Far from the
solution, a step is halved until lᵀPl falls. Near the solution a large network keeps its old factor, because a stale
factor only slows the convergence. The last factor is always made at the final coordinates, for the covariances.

Steps are judged by their relative size: the largest change of any sight, as a share of its length.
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
from setka.support.arrays import Floats, Indices, Mask, Sparse

_NEGLIGIBLE_MOVE = 1e-6  # m
_INSIGNIFICANT = 1e-4  # a step this many sigmas long, which no longer shrinks, is round-off
_SAFE_STEP = 0.05  # up to here the linear model holds, and a step needs no test
_LARGEST_STEP = 2.0
_REUSABLE = 0.02  # a factor this stale still gains two digits a step
_CURRENT = 1e-7  # a factor this stale gives covariances to seven digits
# Reusing a factor saves nothing below this many unknowns, or below this many entries of L for each entry of N.
_CHEAP_FACTOR = 5000
_CHEAP_FILL = 3


Linearised = tuple[Floats, Sparse]  # misclosures, and the design matrix


@dataclass(frozen=True)
class Problem:
    """Everything about an adjustment that stays the same during the iteration."""

    model: Model
    normal: Normal
    weights: Weights
    datum: Datum
    minimal_constraints: Indices
    rigid: Mask | None  # the sights whose derivatives run from mark to mark


@dataclass(frozen=True)
class Fit:
    """The result of the iteration, with the factored equations at the final coordinates."""

    system: System
    xyz: Floats
    parameters: Floats
    residual: Floats  # adjusted minus observed
    iterations: int


class NotConverged(Exception):
    """The iteration ran out of rounds, or ran away. `move` is its last step, for each point."""

    def __init__(self, system: System, move: Floats, misclosure: Floats, iterations: int) -> None:
        self.system = system
        self.move = move
        self.misclosure = misclosure
        self.iterations = iterations


def predict(problem: Problem, start: State, design: Sparse) -> Fit:
    """The equations of a design. They take one factorisation, and nothing moves."""
    model = problem.model
    system = problem.normal.factorise(
        model, start.xyz, design, problem.weights, problem.minimal_constraints, None, final=True
    )
    return Fit(system, *start, np.zeros(len(model.observations)), 0)


def iterate(
    problem: Problem,
    start: State,
    max_iterations: int,
    linear: bool = False,
    first_linearisation: list[Linearised] | None = None,
) -> Fit:
    """Iterate from the start values to convergence, or raise `NotConverged`.

    With `linear`, take one whole step, and return the residuals that the linear model gives. `first_linearisation` may
    hold the misclosures and the design matrix at the start. They are taken out of that list, so that they can be freed.
    """
    iteration = _Iteration(problem, start, linear)
    for count in range(1, max_iterations + 1):
        misclosure, design = first_linearisation.pop() if first_linearisation else iteration.linearise(iteration.state)
        if iteration.needs_factor and not iteration.factorise(design):
            break
        step = iteration.compute_step(design, misclosure)
        if linear or iteration.has_converged(step):
            return Fit(iteration.system, *step.target, step.change - misclosure, count)
        iteration.take(step, iteration.safe_share(step, misclosure))
    raise NotConverged(iteration.system, step.move.xyz, misclosure, count)


@dataclass(frozen=True)
class _Step:
    """One solution of the normal equations, and the measures of its size."""

    move: State
    target: State  # where the whole step leads
    change: Floats  # the change of each observation, by the linear model
    size: float  # m, the largest move
    relative_step: float
    staleness: float  # the relative step from where the factor was made to the target
    is_negligible: bool


class _Iteration:
    """The state of the iteration, and its rules for when to factorise again."""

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
        self._needs_precision = linear or not self._is_large  # True if the next factor may be the last one
        self._last: _Step | None = None

    def linearise(self, state: State) -> Linearised:
        with stage("equations"):
            computed, design = self._model.evaluate(*state, self._problem.rigid)
            return misclosures(self._model.observations, computed), design

    def factorise(self, design: Sparse) -> bool:
        """Factorise at the current state. Return False if the points have run off to where the geometry is singular."""
        problem = self._problem
        xyz = self.state.xyz
        jumped = self._last is not None and self._last.relative_step >= _SAFE_STEP
        known_error = None if self._last is None or jumped else self.system.cholesky_error
        if known_error is not None:
            del self.system  # Free the old design matrix first, since it is as large as the new one.
        try:
            if self._last and not np.isfinite(design.data).all():
                raise Undetermined(self._model.layout.is_coordinate[self._model.layout.unknown] * 1.0, xyz)
            self.system = problem.normal.factorise(
                self._model,
                xyz,
                design,
                problem.weights,
                problem.minimal_constraints,
                known_error,
                self._needs_precision,
            )
            self._factored_at = self.state
        except Undetermined:
            if not jumped:
                raise
            return False
        return True

    def compute_step(self, design: Sparse, misclosure: Floats) -> _Step:
        """Solve for the next step with the current factor, and measure it."""
        layout = self._model.layout
        equations = self._equations
        unknowns = self._problem.datum.minimum_trace_step(self.system.step(design, misclosure), self.state.xyz)
        move = State(layout.by_point(unknowns), unknowns[layout.parameter_column])
        target = equations.moved(self.state, move)
        change = design @ layout.padded(unknowns)
        size = equations.step_size(move)
        relative_step = equations.relative_step(self.state, move)
        staleness = relative_step
        if self._factored_at is not self.state:
            staleness = equations.relative_step(self._factored_at, equations.step_between(self._factored_at, target))
        stalled = self._last is not None and size > 0.7 * self._last.size
        is_negligible = size < _NEGLIGIBLE_MOVE or (
            stalled and np.abs(self.system.weights.whiten(change)).max() < _INSIGNIFICANT
        )
        return _Step(move, target, change, size, relative_step, staleness, is_negligible)

    def has_converged(self, step: _Step) -> bool:
        """Whether the step is negligible, and the factor is also good enough for the covariances."""
        return step.is_negligible and self.system.precise and (step.staleness < _CURRENT or self.needs_factor)

    def safe_share(self, step: _Step, misclosure: Floats) -> float:
        """The share of a step to take: all of a small one, or else as much as lowers lᵀPl."""
        if step.relative_step <= _SAFE_STEP:
            return 1.0
        share = min(1.0, _LARGEST_STEP / step.relative_step)
        cost = self._cost(misclosure)
        while (
            share * step.relative_step > _SAFE_STEP
            and not self._cost(self.linearise(self._after(step, share))[0]) < cost
        ):
            share /= 2
        return share

    def take(self, step: _Step, share: float) -> None:
        self.state = step.target if share == 1 else self._after(step, share)
        self._plan_factor(step)
        self._last = step

    def _plan_factor(self, step: _Step) -> None:
        """Decide whether the next round needs a new factor.

        The next step will be about this one times the factor's staleness. Once that is negligible, the final factor is
        due.
        """
        shrinkage = step.size / self._last.size if self._last and self._last.size else 0.0
        nearly_there = step.relative_step * max(step.staleness, shrinkage) < _CURRENT
        reusable = self._is_costly and step.staleness < _REUSABLE and shrinkage < 0.1 and not nearly_there
        self._needs_precision |= nearly_there or step.is_negligible
        too_stale = step.staleness >= _CURRENT and not reusable
        self.needs_factor = too_stale or (self._needs_precision and not self.system.precise)

    def _after(self, step: _Step, share: float) -> State:
        return self._equations.moved(self.state, State(share * step.move.xyz, share * step.move.parameters))

    def _cost(self, misclosure: Floats) -> float:
        return float(np.sum(self.system.weights.whiten(misclosure) ** 2))
