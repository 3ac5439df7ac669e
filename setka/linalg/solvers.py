"""The choice of a sparse Cholesky solver, and a pattern as it has analysed it."""

import os
from functools import cached_property
from typing import Protocol

import numpy as np

from setka.linalg.availability import cholmod_problem
from setka.linalg.factor import Factor, Supernodes
from setka.linalg.multifrontal import cholesky
from setka.linalg.pattern import Pattern
from setka.linalg.tree import Walk
from setka.support.arrays import Array, Floats, Indices
from setka.support.errors import InputError, one_of

SOLVERS = ("cholmod", "superlu")
_WORTH_FRONTS = 2e6  # entries of L


class Solver(Protocol):
    name: str
    shape: Supernodes

    def __init__(self, pattern: Pattern, order: Array | None = None, dense: int = 0) -> None:
        """The last `dense` columns may be full, and are best left last."""

    def factorise(self, values: Array) -> Factor | None: ...


def solver_class(choice: str | None = None) -> type[Solver]:
    """The one asked for, here or in SETKA_SOLVER; otherwise CHOLMOD where it is installed."""
    choice = choice or os.environ.get("SETKA_SOLVER", "").lower() or None
    if choice is not None:
        one_of("the solver", choice, SOLVERS)
    if choice != "superlu":
        problem = cholmod_problem()
        if problem is None:
            from setka.linalg.cholmod import Cholmod

            return Cholmod
        if choice == "cholmod":
            raise InputError(f"CHOLMOD was asked for, but {problem}")
    from setka.linalg.superlu import SuperLU

    return SuperLU


class Analysis:
    """One ordering for any number of factorisations. Each may overwrite the one before.

    CHOLMOD leaves all cores but one idle on the small fronts of a mesh, so a large factor is computed here.
    """

    def __init__(
        self, pattern: Pattern, choice: str | None = None, order: Indices | None = None, dense: int = 0
    ) -> None:
        solver = solver_class(choice)(pattern, order, dense)
        self.pattern = pattern
        self.name = solver.name
        self.shape = solver.shape
        self.entries = int(self.shape.value_ptr[-1])
        self._solver = None if self.name == "CHOLMOD" and self.entries > _WORTH_FRONTS else solver

    @property
    def description(self) -> str:
        """Who computes the factor, in the words of the report."""
        return self.name if self._solver else f"{self.name}'s analysis with Setka's own factorisation"

    @cached_property
    def walk(self) -> Walk:
        return Walk.of(self.shape, self.pattern)

    def forget_walk(self) -> None:
        """A large one takes as much memory as N, and is soon made again."""
        if self._solver is None:
            vars(self).pop("walk", None)

    @cached_property
    def _lower(self) -> Floats:
        return np.empty(self.entries)

    def factorise(self, values: Floats) -> Factor | None:
        """`None` if the matrix is not positive definite."""
        return self._solver.factorise(values) if self._solver else cholesky(self.shape, self.walk, values, self._lower)
