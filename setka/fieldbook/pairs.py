"""What readings in both faces show of the instrument.

    collimation error = (direction in face one - direction in face two ± 180°)/2
    index error       = (zenith angle in face one + zenith angle in face two - 360°)/2

Each is what face one reads too much. The mean of the two faces is free of both.
"""

from typing import NamedTuple

import numpy as np

from setka.network.angles import wrap_signed
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Array, Floats, Indices, Mask, group_labels
from setka.support.wording import counted
from setka.units import arcsec, deg

SAME_POINTING = 1 * deg  # far above any collimation error, and far below a wrong target


def pointings(directions: Observations) -> Indices:
    """Equal numbers for the directions of one set to one target that agree, or differ by 180°."""
    line = group_labels(directions.set, directions.end)
    first = np.unique(line, return_index=True)[1][line]
    # The remainder cuts the circle one radian from the first reading, where no usual slip lands.
    folded = (directions.value - directions.value[first] + 1.0) % np.pi
    order = np.lexsort((folded, line))
    new = (np.diff(line[order], prepend=-1) != 0) | (np.diff(folded[order], prepend=0.0) > SAME_POINTING)
    numbers = np.empty(len(line), np.int64)
    numbers[order] = np.cumsum(new) - 1
    return numbers


class FacePairs(NamedTuple):
    """One entry for each target of a set or a set-up that was read in both faces."""

    first: Array  # the number of its first reading
    error: Array  # half the difference of the faces' means, in radians
    cofactor: Array  # the variance of that, if one reading has the variance 1


def collimation_errors(directions: Observations) -> FacePairs:
    """Of directions whose faces are settled."""
    return _half_differences(pointings(directions), directions.value, directions.face == 2)


def index_errors(zeniths: Observations) -> FacePairs:
    """Of zenith angles of one set-up, with the same heights."""
    sight = group_labels(zeniths.setup, zeniths.start, zeniths.end, zeniths.start_height, zeniths.end_height)
    return _half_differences(sight, np.pi - np.abs(np.pi - zeniths.value), zeniths.value > np.pi)


def _half_differences(pair: Indices, values: Floats, in_face_two: Mask) -> FacePairs:
    first = np.unique(pair, return_index=True)[1]
    off = wrap_signed(values - values[first][pair])
    counts = [np.bincount(pair, face) for face in (~in_face_two, in_face_two)]
    both = (counts[0] > 0) & (counts[1] > 0)
    one, two = (np.bincount(pair, off * face)[both] for face in (~in_face_two, in_face_two))
    count_one = counts[0][both]
    count_two = counts[1][both]
    return FacePairs(first[both], (one / count_one - two / count_two) / 2, (1 / count_one + 1 / count_two) / 4)


def face_statements(tables: Tables, directions: Indices, zeniths: Indices) -> list[str]:
    statements = []
    for name, errors_of, chosen in (("collimation", collimation_errors, directions), ("index", index_errors, zeniths)):
        first, errors, _ = errors_of(tables.observations.take(chosen))
        if len(errors):
            text = f"{name} error from {counted(len(errors), 'pair')} of faces: {errors.mean() / arcsec:+.1f}″"
            if len(errors) > 1:
                odd = np.abs(errors - errors.mean()).argmax()
                text += f"; farthest from that is {tables.describe(chosen[first[odd]])}, {errors[odd] / arcsec:+.1f}″"
            statements.append(text)
    return statements
