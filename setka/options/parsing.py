"""Read the values of flags: numbers, lists and ranges, and the sigma of a distance meter."""

import math
import re
from argparse import ArgumentTypeError
from decimal import Decimal

_MOST_VALUES = 1_000_000


def number(text: str) -> float:
    """Read a finite number."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"'{text}' is not a finite number")
    return value


def number_or_path(text: str) -> float | str:
    """Read a finite number, or take any other text as a path."""
    try:
        float(text)
    except ValueError:
        return text
    return number(text)


def numbers(text: str) -> list[float]:
    """Read a list such as '1,2,4'. An item may also be a range 'first:last:step', which includes its last value."""
    values = []
    for item in text.split(","):
        parts = [number(part) for part in item.split(":")]
        if len(parts) == 1:
            values += parts
            continue
        first, last, step = [*parts, 1.0][:3]
        if len(parts) > 3 or step <= 0 or last < first or (last - first) / step > _MOST_VALUES:
            raise ArgumentTypeError(
                f"'{item}' is not a range first:last:step that rises by up to {_MOST_VALUES:,} steps"
            )
        values += [float(f"{first + i * step:.14g}") for i in range(int((last - first) / step + 1e-9) + 1)]
    return values


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def distance_sigma(text: str) -> tuple[float, float]:
    """Read '2', '2+2' or '2mm+2ppm' as a constant in millimetres and a part in ppm."""
    match = re.fullmatch(r"([0-9.]+)(?:mm)?(?:\+([0-9.]+)(?:ppm)?)?", text.lower().replace(" ", ""))
    if not match:
        raise ArgumentTypeError(f"'{text}' is not like 2 or 2+2ppm")
    return number(match[1]), number(match[2] or "0")


def plain_number(value: float) -> str:
    """Write a number with 14 digits and no exponent. That drops the round-off which a change of unit leaves."""
    return format(Decimal(f"{value:.14g}"), "f")
