"""The errors that Setka raises, and help with their wording."""

import importlib
from collections.abc import Sequence
from typing import Any

MOST_PROBLEMS_SHOWN = 100


class SetkaError(Exception):
    """Base of every error that Setka raises on purpose."""


class InputError(SetkaError, ValueError):
    """The input is wrong. `problems` holds one message a fault. The command exits with 2."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        shown = list(self.problems[:MOST_PROBLEMS_SHOWN])
        if len(self.problems) > len(shown):
            shown.append(f"… and {len(self.problems) - len(shown)} more")
        return "\n".join(shown)


class UnsolvableError(SetkaError):
    """The input is well formed, but has no trustworthy solution. The command exits with 3."""


class DatumError(UnsolvableError):
    """Nothing holds the network against a shift, a rotation or a change of scale."""


class ConvergenceError(UnsolvableError):
    """The iteration did not settle."""


class TooLargeError(UnsolvableError):
    """The job would not fit in memory. Users know it as an `UnsolvableError`."""


def one_of(what: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{what} must be one of {', '.join(choices)}, not '{value}'")


def optional_module(name: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"{purpose} needs the package '{name}': install Setka with its '{extra}' extra") from None
