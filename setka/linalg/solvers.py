"""Choose a sparse Cholesky solver, and analyse a pattern with it."""

import os
from functools import cached_property
from typing import Protocol

import numpy as np

from setka.linalg.availability import cholmod_problem
from setka.linalg.factor import Factor, Supernodes
from setka.linalg.multifrontal import cholesky
from setka.linalg.pattern import Pattern
from setka.linalg.tree import Traversal
from setka.support.arrays import Floats, Indices
from setka.support.errors import InputError, require_one_of

SOLVERS = ("cholmod", "superlu")
_WORTH_FRONTS = 2e6  # A factor with more entries is computed by Setka's multifrontal method.


class Solver(Protocol):
    """What CHOLMOD and SuperLU have in common."""

    name: str
    shape: Supernodes

    def __init__(self, pattern: Pattern, order: Indices | None = None, dense: int = 0) -> None:
        """Analyse the pattern, in the given `order` or in one that the solver finds.

        The last `dense` columns may be full, and are best eliminated last.
        """

    def factorise(self, values: Floats) -> Factor | None: ...


def solver_class(choice: str | None = None) -> type[Solver]:
    """The solver named by `choice` or by SETKA_SOLVER. The default is CHOLMOD if it is installed, else SuperLU."""
    choice = choice or os.environ.get("SETKA_SOLVER", "").lower() or None
    if choice is not None:
        require_one_of("the solver", choice, SOLVERS)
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
    """The ordering and the supernodes of a pattern, for any number of factorisations. Each may overwrite the last.

    CHOLMOD leaves all cores but one idle on the small fronts of a mesh. So for a large factor only its analysis is
    used, and `multifrontal` computes the values.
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
    def traversal(self) -> Traversal:
        return Traversal.of(self.shape, self.pattern)

    def forget_traversal(self) -> None:
        """Free the traversal of a large factor. It takes as much memory as the matrix, and is quickly made again."""
        if self._solver is None:
            vars(self).pop("traversal", None)

    @cached_property
    def _lower(self) -> Floats:
        return np.empty(self.entries)

    def factorise(self, values: Floats) -> Factor | None:
        """Factorise the matrix that has these values on the pattern. Return None if it is not positive definite."""
        return (
            self._solver.factorise(values)
            if self._solver
            else cholesky(self.shape, self.traversal, values, self._lower)
        )
