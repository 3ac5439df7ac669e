"""A solution's factor, left behind when the solution is pickled, and made again when it is next needed."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

from setka.engine.model.weights import Weights
from setka.engine.solve.iteration import Fit, Problem
from setka.engine.solve.normal import Normal, System
from setka.linalg.availability import cholmod_problem
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Sparse

_AT_HAND = ("model", "xyz", "design", "weights", "sparse_control", "cholesky_error", "orthogonal", "solver_name")


class _Dormant:
    """Stands for an object. It has some of its attributes, and makes the object for any other."""

    def __init__(self, make: Callable[[], Any], **at_hand: Any) -> None:
        vars(self).update(at_hand, _make=make)

    @cached_property
    def _awake(self) -> Any:
        return self._make()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._awake, name)


def dormant(problem: Problem, fit: Fit, options: Options) -> tuple[Problem, Fit]:
    system = fit.system
    problem = replace(problem, normal=cast(Normal, None))
    normal = _Dormant(partial(_analysed, problem, system.xyz, system.design, options))
    problem = replace(problem, normal=cast(Normal, normal))
    make = partial(_factored, problem, system.xyz, system.design, system.weights, system.cholesky_error)
    asleep = _Dormant(make, **{name: getattr(system, name) for name in _AT_HAND})
    return problem, replace(fit, system=cast(System, asleep))


def _analysed(problem: Problem, xyz: Floats, design: Sparse, options: Options) -> Normal:
    if options.solver == "cholmod" and cholmod_problem():  # it may wake on another machine
        options = replace(options, solver="superlu")
    return Normal(problem.model, xyz, design, options, problem.datum.widest)


def _factored(problem: Problem, xyz: Floats, design: Sparse, weights: Weights, error: float) -> System:
    return problem.normal.factorise(problem.model, xyz, design, weights, problem.pins, error, final=True)
