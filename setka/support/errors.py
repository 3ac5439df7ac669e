"""The errors that Setka raises."""

import importlib
from collections.abc import Sequence
from typing import Any

MOST_PROBLEMS_SHOWN = 100


class SetkaError(Exception):
    """Base of every error that Setka raises on purpose."""


class InputError(SetkaError, ValueError):
    """The input is wrong. `problems` holds one message for each fault. The command exits with code 2."""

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
    """The datum is incomplete: nothing prevents a shift, a rotation or a change of scale of the network."""


class ConvergenceError(UnsolvableError):
    """The iteration did not converge."""


class TooLargeError(UnsolvableError):
    """The job would not fit in memory. Users know it as an `UnsolvableError`."""


def require_one_of(what: str, value: str, choices: Sequence[str]) -> None:
    """Raise an `InputError` unless `value` is among the choices. `what` names the argument in the message."""
    if value not in choices:
        raise InputError(f"{what} must be one of {', '.join(choices)}, not '{value}'")


def optional_module(name: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or tell the user which extra of Setka installs it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"{purpose} needs the package '{name}': install Setka with its '{extra}' extra") from None
