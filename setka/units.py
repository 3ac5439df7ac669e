"""Unit constants. Setka works in metres and radians: multiply to convert in, divide to convert out."""

import math as _math
from typing import Any as _Any

__all__ = ["arcsec", "cc", "cm", "deg", "dms", "gon", "km", "mm", "ppm"]

mm = 1e-3
cm = 1e-2
km = 1e3
ppm = 1e-6
deg = _math.pi / 180
gon = _math.pi / 200
arcsec = deg / 3600
cc = gon / 10_000


def dms(degrees: _Any, minutes: _Any = 0, seconds: _Any = 0) -> _Any:
    """Radians from degrees, minutes and seconds.

    Args:
        degrees, minutes, seconds: numbers or arrays. A minus sign on any part covers the whole angle.

    Returns:
        The angle in radians.

    >>> import setka
    >>> round(float(setka.units.dms(0, -30) / setka.units.deg), 6)
    -0.5
    """
    import numpy as np

    negative = np.signbit(degrees) | np.signbit(minutes) | np.signbit(seconds)
    size = (np.abs(degrees) * 3600.0 + np.abs(minutes) * 60.0 + np.abs(seconds)) * arcsec
    return np.where(negative, -size, size)[()]
