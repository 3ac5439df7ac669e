"""Angle wrapping and sexagesimal text. No other module wraps an angle."""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from setka.units import arcsec

TURN = 2 * math.pi


class BareUnit(IntEnum):
    """What a plain decimal number was taken for. The names are those of --angles."""

    NONE, DEG, GON, DMS = range(4)


def wrap_signed(angle: Any) -> Any:
    """Into [-π, π). An angle already there keeps every digit. Kernels compile this too."""
    return angle - TURN * np.floor((angle + math.pi) / TURN)


def wrap_positive(angle: Any, period: float = TURN) -> Any:
    """Into [0, period). The second remainder catches a tiny negative angle that rounds to the period."""
    return angle % period % period


def format_dms(angle: float, decimals: int = 2) -> str:
    """'32-00-19.00', rounded as a whole so that 59.999″ carries into the minutes."""
    steps = 10**decimals
    total = round(abs(angle) / arcsec * steps)
    minutes, seconds = divmod(total, 60 * steps)
    degrees, minutes = divmod(minutes, 60)
    sign = "-" if angle < 0 and total else ""
    return f"{sign}{degrees}-{minutes:02d}-{seconds / steps:0{2 + bool(decimals) + decimals}.{decimals}f}"


def quadrant_azimuth(north_or_south: str, angle: float, east_or_west: str) -> float:
    """Of a bearing such as N 48° E."""
    south = north_or_south.upper() == "S"
    west = east_or_west.upper() == "W"
    return float(wrap_positive(math.pi * south + (angle if south == west else -angle)))
