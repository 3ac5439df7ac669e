"""The choice of a sparse Cholesky solver."""

import os
from importlib.util import find_spec
from typing import Protocol

from setka._arrays import Array
from setka._errors import InputError, one_of
from setka.linalg.factor import Factor, Supernodes
from setka.linalg.pattern import Pattern

SOLVERS = ("cholmod", "superlu")


class Solver(Protocol):
    name: str
    shape: Supernodes

    def __init__(self, pattern: Pattern, order: Array | None = None, dense: int = 0) -> None:
        """The last `dense` columns may be full, and are best left last."""

    def factorise(self, values: Array) -> Factor | None: ...


def cholmod_problem() -> str | None:
    """Why CHOLMOD cannot be used here, if it cannot."""
    if find_spec("sksparse") is None:
        return "scikit-sparse is not installed"
    try:
        from sksparse.cholmod import analyze  # noqa: F401
    except ImportError as error:
        return f"scikit-sparse does not load: {error}"
    return None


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
