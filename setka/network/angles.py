"""Bring angles into a standard range, and write them in degrees, minutes and seconds. Angles are in radians."""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from setka.units import arcsec

TURN = 2 * math.pi


class BareUnit(IntEnum):
    """The unit that was assumed for an angle written as a plain decimal number. The names are those of --angles."""

    NONE, DEG, GON, DMS = range(4)


def wrap_signed(angle: Any) -> Any:
    """Reduce an angle to [-π, π). An angle that is already in that range keeps every digit. Kernels use this too."""
    return angle - TURN * np.floor((angle + math.pi) / TURN)


def wrap_positive(angle: Any, period: float = TURN) -> Any:
    """Reduce an angle to [0, period).

    A tiny negative angle would round to the period itself, so the remainder is taken twice.
    """
    return angle % period % period


def format_dms(angle: float, decimals: int = 2) -> str:
    """Write an angle as '32-00-19.00'. It is rounded as a whole, so that 59.999″ carries into the minutes."""
    steps_per_second = 10**decimals
    total_steps = round(abs(angle) / arcsec * steps_per_second)
    total_minutes, steps = divmod(total_steps, 60 * steps_per_second)
    degrees, minutes = divmod(total_minutes, 60)
    sign = "-" if angle < 0 and total_steps else ""
    width = 3 + decimals if decimals else 2
    return f"{sign}{degrees}-{minutes:02d}-{steps / steps_per_second:0{width}.{decimals}f}"


def quadrant_azimuth(north_or_south: str, angle: float, east_or_west: str) -> float:
    """The azimuth of a quadrant bearing such as N 48° E."""
    is_south = north_or_south.upper() == "S"
    is_west = east_or_west.upper() == "W"
    meridian = math.pi if is_south else 0.0
    turns_clockwise = is_south == is_west
    return float(wrap_positive(meridian + (angle if turns_clockwise else -angle)))
