"""What readings in both faces show of the instrument.

    collimation error = (direction in face one - direction in face two ± 180°)/2
    index error       = (zenith angle in face one + zenith angle in face two - 360°)/2

Each is the amount by which face one reads too high. The mean of the two faces is free of both.
"""

from typing import NamedTuple

import numpy as np

from setka.network.angles import wrap_signed
from setka.network.kinds import Face
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices, Mask, group_labels
from setka.support.phrases import phrase
from setka.support.wording import counted
from setka.units import arcsec, deg

SAME_POINTING = 1 * deg  # far above any collimation error, and far below a wrong target


def pointings(directions: Observations) -> Indices:
    """Label the directions so that those of one set to one target share a label if they agree, or differ by 180°."""
    set_and_target = group_labels(directions.set, directions.end)
    first = np.unique(set_and_target, return_index=True)[1][set_and_target]
    # The remainder cuts the circle one radian from the first reading, where no usual slip lands.
    folded = (directions.value - directions.value[first] + 1.0) % np.pi
    order = np.lexsort((folded, set_and_target))
    starts_a_pointing = (np.diff(set_and_target[order], prepend=-1) != 0) | (
        np.diff(folded[order], prepend=0.0) > SAME_POINTING
    )
    numbers = np.empty(len(set_and_target), np.int64)
    numbers[order] = np.cumsum(starts_a_pointing) - 1
    return numbers


class FacePairs(NamedTuple):
    """One entry for each target of a set or a set-up that was read in both faces."""

    first: Indices  # the row of its first reading
    error: Floats  # half the difference between the means of the two faces, in radians
    cofactor: Floats  # the variance of the error, if one reading has the variance 1


def collimation_errors(directions: Observations) -> FacePairs:
    """The collimation error that each pair of faces shows. The directions must already be reduced to face one."""
    return _half_differences(pointings(directions), directions.value, directions.face == Face.TWO)


def index_errors(zeniths: Observations) -> FacePairs:
    """The index error that each pair of faces shows. A pair shares its set-up, its target and both heights."""
    sight = group_labels(zeniths.setup, zeniths.start, zeniths.end, zeniths.start_height, zeniths.end_height)
    return _half_differences(sight, np.pi - np.abs(np.pi - zeniths.value), zeniths.value > np.pi)


def _half_differences(pair: Indices, values: Floats, in_face_two: Mask) -> FacePairs:
    """Half of face one's mean minus face two's, for each label in `pair` that has readings in both faces."""
    first = np.unique(pair, return_index=True)[1]
    from_first = wrap_signed(values - values[first][pair])
    count_one = np.bincount(pair, ~in_face_two)
    count_two = np.bincount(pair, in_face_two)
    has_both = (count_one > 0) & (count_two > 0)
    count_one = count_one[has_both]
    count_two = count_two[has_both]
    mean_one = np.bincount(pair, from_first * ~in_face_two)[has_both] / count_one
    mean_two = np.bincount(pair, from_first * in_face_two)[has_both] / count_two
    return FacePairs(first[has_both], (mean_one - mean_two) / 2, (1 / count_one + 1 / count_two) / 4)


def face_statements(tables: Tables, directions: Indices, zeniths: Indices) -> list[str]:
    """For the report, the mean collimation and index errors of these observations, and the pair farthest from each."""
    statements = []
    for name, errors_of, chosen in (
        (phrase("collimation error"), collimation_errors, directions),
        (phrase("index error"), index_errors, zeniths),
    ):
        first, errors, _ = errors_of(tables.observations.take(chosen))
        if len(errors):
            pairs = counted(len(errors), "pair")
            text = phrase(
                "{error} from {pairs} of faces: {size:+.1f}″", error=name, pairs=pairs, size=errors.mean() / arcsec
            )
            if len(errors) > 1:
                farthest = np.abs(errors - errors.mean()).argmax()
                where = tables.describe(chosen[first[farthest]])
                text += phrase(
                    "; farthest from that is {where}, {size:+.1f}″", where=where, size=errors[farthest] / arcsec
                )
            statements.append(text)
    return statements
