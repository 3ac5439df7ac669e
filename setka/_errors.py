"""The errors that Setka raises, and help with their wording."""

import difflib
import importlib
import re
from collections.abc import Iterable, Sequence
from typing import Any

MOST_PROBLEMS_SHOWN = 100
_LOOKALIKES = str.maketrans("авекмнорстухol", "abekmh0pctyx01", " -_.")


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


def listing(names: Iterable[object], most: int = 10) -> str:
    """'A, B, C and 7 more'."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def printable(text: str) -> str:
    """Names come from files, and must not steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def skeleton(name: str) -> str:
    """What is left of a name without case, separators and look-alike letters (O and 0, Cyrillic А)."""
    return name.casefold().translate(_LOOKALIKES).lstrip("0")


def nearest_name(name: str, names: Sequence[str]) -> str | None:
    by_skeleton = {skeleton(other): other for other in names if other != name}
    wanted = skeleton(name)
    if wanted in by_skeleton:
        return by_skeleton[wanted]
    close = difflib.get_close_matches(wanted[:100], by_skeleton, n=1, cutoff=0.65)
    return by_skeleton[close[0]] if close else None


def suggestion(name: str, names: Sequence[str]) -> str:
    near = nearest_name(name, names)
    return f"; did you mean '{near}'?" if near else ""


def one_of(what: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{what} must be one of {', '.join(choices)}, not '{value}'")


def optional_module(name: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"{purpose} needs the package '{name}': install Setka with its '{extra}' extra") from None
