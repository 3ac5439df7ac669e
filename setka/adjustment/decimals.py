"""How many decimals a figure needs, so that a laser tracker's sigmas do not print as 0.0 mm."""

import numpy as np

from setka.support.arrays import Floats

_COARSE = 0.15  # from here on, one decimal is enough
_MOST_DECIMALS = 4


def decimals_for(sigmas: Floats) -> int:
    """The number of decimals for these sigmas, in the unit in which they are shown: 1, or enough to give most
    two digits.
    """
    positive = sigmas[sigmas > 0]
    has_small = (positive < _COARSE).any()  # This is far quicker than a quantile, and a map asks for each point.
    small = float(np.quantile(positive, 0.25)) if has_small else _COARSE
    if small >= _COARSE:
        return 1
    return min(int(np.ceil(-np.log10(small))) + 1, _MOST_DECIMALS)


def coordinate_decimals(millimetre_decimals: int) -> int:
    """The decimals of coordinates in metres or feet, beside sigmas with so many decimals of a millimetre. At most 6."""
    return 3 + min(millimetre_decimals, 3)
