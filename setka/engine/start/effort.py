"""A limit on the work of the search for start values. Work is counted, so that results never depend on a clock."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# The work is counted in entries of design matrices, of which some forty million take a second.
_WORK = 2e8
_WORK_OF_A_TRIAL = 8e6
_WORK_FOR_EACH_POINT = 1e6  # a large network may need many small searches

_is_trial: ContextVar[bool] = ContextVar("is_trial", default=False)


@contextmanager
def as_a_trial() -> Iterator[None]:
    """A context for an adjustment that only tries a hypothesis.

    There are many of those, so each gets a small budget.
    """
    token = _is_trial.set(True)
    try:
        yield
    finally:
        _is_trial.reset(token)


class Budget:
    """The work that is left for one adjustment."""

    def __init__(self, point_count: int) -> None:
        self._left = _WORK_OF_A_TRIAL if _is_trial.get() else _WORK + _WORK_FOR_EACH_POINT * point_count

    def spend(self, work: float) -> None:
        self._left -= work

    @property
    def is_spent(self) -> bool:
        return self._left <= 0
