"""Pickle a solution without its factor, which is large and belongs to a solver. It is computed again when needed."""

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

_KEPT_ATTRIBUTES = (
    "model",
    "xyz",
    "design",
    "weights",
    "sparse_control",
    "cholesky_error",
    "orthogonal",
    "solver_name",
)


class _Lazy:
    """Stands in for an object.

    It holds some of its attributes, and makes the real object when any other is asked for.
    """

    def __init__(self, make: Callable[[], Any], **known: Any) -> None:
        vars(self).update(known, _make=make)

    @cached_property
    def _object(self) -> Any:
        return self._make()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._object, name)


def without_factor(problem: Problem, fit: Fit, options: Options) -> tuple[Problem, Fit]:
    """Copies of the problem and the fit in which the analysis and the factor are lazy stand-ins."""
    system = fit.system
    problem = replace(problem, normal=cast(Normal, None))
    normal = _Lazy(partial(_analysed, problem, system.xyz, system.design, options))
    problem = replace(problem, normal=cast(Normal, normal))
    make = partial(_factored, problem, system.xyz, system.design, system.weights, system.cholesky_error)
    lazy_system = _Lazy(make, **{name: getattr(system, name) for name in _KEPT_ATTRIBUTES})
    return problem, replace(fit, system=cast(System, lazy_system))


def _analysed(problem: Problem, xyz: Floats, design: Sparse, options: Options) -> Normal:
    if options.solver == "cholmod" and cholmod_problem():  # The pickle may have been opened on another machine.
        options = replace(options, solver="superlu")
    return Normal(problem.model, xyz, design, options, problem.datum.largest_defect)


def _factored(problem: Problem, xyz: Floats, design: Sparse, weights: Weights, error: float) -> System:
    return problem.normal.factorise(problem.model, xyz, design, weights, problem.minimal_constraints, error, final=True)
