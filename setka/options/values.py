"""The types of options' values.

A value has two forms. Flags, job files and tables' headers use the surveyor's units, such as millimetres and
seconds. Python uses metres and radians. Each type reads the first form, and converts between the two.
"""

import math
import os
import re
from argparse import ArgumentTypeError
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from setka.network.arguments import as_names
from setka.options import parsing
from setka.parameters.estimate import Estimate, as_estimates
from setka.parameters.table import PARAMETERS
from setka.support.errors import InputError, require_one_of
from setka.support.times import as_date

_LARGEST_NUMBER = 1e15  # in a job file
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_PRIOR = re.compile(rf"([+-]?{_NUMBER})?(?:±|\+/?-)({_NUMBER})")


@dataclass(frozen=True)
class Text:
    """Any text. It is also the base of the other types."""

    metavar: str = ""

    def flag_arguments(self) -> dict[str, Any]:
        """The keywords that make argparse read the value."""
        return {"type": self.from_text, "metavar": self.metavar}

    def from_text(self, text: str) -> Any:
        """Read the value of a flag, or of a setting in a table's header. Raises `ArgumentTypeError`."""
        return text

    def from_job_file(self, value: Any) -> Any:
        """Check a value as TOML gives it. Raises `ArgumentTypeError`."""
        return of_type(value, str, "text in quotes")

    def to_python(self, value: Any) -> Any:
        """Convert a value from the units of a flag to those of Python."""
        return value

    def from_python(self, value: Any) -> Any:
        """Convert a value from the units of Python to those of a flag."""
        return value

    def checked(self, name: str, value: Any) -> Any:
        """Check a value that a Python caller gave, and return it in its usual form. Raises `InputError`."""
        return value


@dataclass(frozen=True)
class Switch(Text):
    """An option that is on or off."""

    def flag_arguments(self) -> dict[str, Any]:
        return {"action": "store_true", "default": None}

    def from_text(self, text: str) -> bool:
        if text not in ("yes", "no"):
            raise ArgumentTypeError("it must be yes or no")
        return text == "yes"

    def from_job_file(self, value: Any) -> Any:
        return of_type(value, bool, "true or false")


@dataclass(frozen=True, kw_only=True)
class Choice(Text):
    """One of a few words."""

    words: Sequence[str]

    def flag_arguments(self) -> dict[str, Any]:
        return {"choices": self.words}

    def checked(self, name: str, value: Any) -> Any:
        require_one_of(name, value, self.words)
        return value


@dataclass(frozen=True, kw_only=True)
class Number(Text):
    """A finite number, which may have different units in a flag and in Python."""

    unit: str = ""  # the unit of the flag, in words
    python_unit: str = ""  # the unit in Python, if that differs
    size: float = 1.0  # the size of the flag's unit, in Python's unit
    largest: float = math.inf  # in Python's unit, of either sign
    positive: bool = False

    def from_text(self, text: str) -> Any:
        return parsing.number(text)

    def from_job_file(self, value: Any) -> Any:
        return of_type(value, int | float, "a number")

    def to_python(self, value: Any) -> Any:
        return value * self.size

    def from_python(self, value: Any) -> Any:
        return value / self.size

    def checked(self, name: str, value: Any) -> Any:
        if self.positive and not value > 0:
            raise InputError(f"{name} must be positive")
        if not math.fabs(value) <= self.largest:
            raise InputError(f"{name} must lie within ±{self.largest:g}, not {value}")
        return value


@dataclass(frozen=True)
class Probability(Number):
    """A number between 0 and 1."""

    metavar: str = "P"

    def checked(self, name: str, value: Any) -> Any:
        if not 0 < value < 1:
            raise InputError(f"{name} must lie between 0 and 1, not {value}")
        return value


@dataclass(frozen=True)
class NumberOrFile(Number):
    """A number, or the path of a file."""

    def from_text(self, text: str) -> Any:
        return parsing.number_or_path(text)

    def from_job_file(self, value: Any) -> Any:
        return of_type(value, int | float | str, "a number, or a file's name in quotes")

    def to_python(self, value: Any) -> Any:
        return value if isinstance(value, str) else super().to_python(value)

    def from_python(self, value: Any) -> Any:
        return value if isinstance(value, str) else super().from_python(value)

    def checked(self, name: str, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            return os.fspath(value)
        return super().checked(name, value)


@dataclass(frozen=True)
class Count(Text):
    """A whole number from 1 up."""

    metavar: str = "N"

    def from_text(self, text: str) -> int:
        try:
            return int(text)
        except ValueError:
            raise ArgumentTypeError(f"'{text[:60]}' is not a whole number") from None

    def from_job_file(self, value: Any) -> Any:
        return of_type(value, int, "a whole number")

    def checked(self, name: str, value: Any) -> Any:
        if value < 1:
            raise InputError(f"{name} must be at least 1")
        return value


@dataclass(frozen=True)
class DistanceSigma(Text):
    """A constant part in millimetres, and a part in ppm."""

    metavar: str = "MM+PPM"

    def from_text(self, text: str) -> tuple[float, float]:
        return parsing.distance_sigma(text)

    def from_job_file(self, value: Any) -> Any:
        return self.from_text(str(value))


@dataclass(frozen=True, kw_only=True)
class HorizontalAndVertical(Text):
    """Two numbers, which a flag gives like '3,5'. One number stands for both."""

    size: float = 1.0  # the size of the flag's unit, in Python's unit
    smallest: float = 0.0  # in Python's unit
    largest: float = math.inf

    def from_text(self, text: str) -> str:
        if len([parsing.number(part) for part in text.split(",")]) > 2:
            raise ArgumentTypeError(f"'{text[:60]}' is not one or two numbers, like 3 or 3,5")
        return text

    def from_job_file(self, value: Any) -> str:
        return self.from_text(",".join(map(str, value)) if isinstance(value, list) else str(value))

    def to_python(self, value: Any) -> tuple[float, ...]:
        return tuple(float(part) * self.size for part in value.split(","))

    def from_python(self, value: Any) -> str:
        return ",".join(parsing.plain_number(part / self.size) for part in value)

    def checked(self, name: str, value: Any) -> tuple[float, float]:
        parts = [value] if isinstance(value, int | float) else list(value)
        is_numeric = all(isinstance(part, int | float) for part in parts)
        if len(parts) not in (1, 2) or not is_numeric or not self.smallest <= min(parts) <= max(parts) <= self.largest:
            raise InputError(f"{name} must be one or two numbers from {self.smallest:g} to {self.largest:g}")
        return float(parts[0]), float(parts[-1])


@dataclass(frozen=True)
class Repeated(Text):
    """A list of texts, with one flag for each."""

    def flag_arguments(self) -> dict[str, Any]:
        return {"action": "append", "default": [], "metavar": self.metavar}

    def from_job_file(self, value: Any) -> list[str]:
        items = value if isinstance(value, list) else [value]
        return [str(of_type(item, str | int, "a list of names in quotes")) for item in items]


@dataclass(frozen=True)
class Names(Repeated):
    """A list of texts, of which one flag can give several, separated by commas."""

    def flag_arguments(self) -> dict[str, Any]:
        return {"type": parsing.names, "action": "extend", "default": [], "metavar": self.metavar}

    def checked(self, name: str, value: Any) -> tuple[str, ...]:
        return tuple(as_names(name, value))


@dataclass(frozen=True)
class Estimates(Repeated):
    """Texts like 'constant:edm=-30+-2', whose priors are in the unit of their parameter."""

    def to_python(self, value: Any) -> tuple[Estimate, ...]:
        return tuple(map(_estimate_from_text, value))

    def from_python(self, value: Any) -> list[str]:
        return list(map(_estimate_as_text, as_estimates(value)))

    def checked(self, name: str, value: Any) -> tuple[Estimate, ...]:
        return as_estimates(value)


def of_type(value: Any, expected: Any, words: str) -> Any:
    """Check the type of a value from TOML, where true is not the number 1. `words` describes the expected type."""
    if not isinstance(value, expected) or isinstance(value, bool) != (expected is bool):
        raise ArgumentTypeError(f"it must be {words}")
    if isinstance(value, int | float) and not abs(value) < _LARGEST_NUMBER:
        raise ArgumentTypeError("it must be finite")
    return value


def _estimate_from_text(text: str) -> Estimate:
    """Read an estimate with an optional prior, such as 'constant:edm=-30+-2'."""
    subject, equals, prior = text.rpartition("=")
    if not equals:
        return as_estimates(text)[0]
    match = _PRIOR.fullmatch(prior.replace(" ", ""))
    if not match:
        raise InputError(f"--estimate '{text}': write a prior as its value and its sigma, like 'constant=-30+-2'")
    estimate = as_estimates(subject)[0]
    unit = PARAMETERS[estimate.name].unit[0]
    value = float(match[1]) * unit if match[1] else None
    return replace(estimate, value=value, sigma=float(match[2]) * unit)


def _estimate_as_text(estimate: Estimate) -> str:
    if estimate.sigma is None:
        return str(estimate)
    unit = PARAMETERS[estimate.name].unit[0]
    value = "" if estimate.value is None else parsing.plain_number(estimate.value / unit)
    return f"{estimate}={value}+-{parsing.plain_number(estimate.sigma / unit)}"


@dataclass(frozen=True)
class Date(Text):
    """A date or a decimal year. It is kept as text."""

    def from_job_file(self, value: Any) -> str:
        return str(of_type(value, str | int | float | date, "a date or a year"))

    def checked(self, name: str, value: Any) -> str:
        try:
            as_date(value)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        return value.isoformat() if isinstance(value, date) else str(value)


@dataclass(frozen=True)
class Texts(Repeated):
    """A list of texts that may contain commas, with one flag for each."""

    def checked(self, name: str, value: Any) -> tuple[str, ...]:
        return (value,) if isinstance(value, str) else tuple(map(str, value))
