"""Find out from a file's own sights whether its coordinates have the northing or the easting first."""

import math
from itertools import pairwise

from setka.fieldbook.recorder import Recorder, Sight
from setka.network.angles import wrap_signed

_LEAST_ANGLE = 0.004  # rad; a smaller angle cannot tell a figure from its mirror image
_CLEARLY = 5  # times as well must one order fit as the other


def settle_axis_order(book: Recorder, is_usual_order_known: bool) -> None:
    """Swap the stored x and y if the angles between the file's points turn against its sights.

    Where nothing tells and the format has no usual order, a user who fixes points is warned.
    """
    as_read = mirrored = 0
    for first, second in pairwise(book.sights):
        if first.set != second.set or first.setup != second.setup:
            continue
        measured = _face_one_direction(second) - _face_one_direction(first)
        computed = _stored_azimuth(book, second) - _stored_azimuth(book, first)
        if abs(math.sin(measured)) > _LEAST_ANGLE:
            misfit = abs(wrap_signed(computed - measured))
            mirror_misfit = abs(wrap_signed(computed + measured))
            as_read += _CLEARLY * misfit < mirror_misfit
            mirrored += _CLEARLY * mirror_misfit < misfit
    if mirrored > 2 * as_read:
        book.note("the sights show that the coordinates have the easting first, so they are read that way", 1)
        for positions in book.positions.values():
            positions[:] = [stored._replace(xyz=(stored.xyz[1], stored.xyz[0], stored.xyz[2])) for stored in positions]
    elif as_read <= 2 * mirrored and book.positions and book.choices.fix and not is_usual_order_known:
        book.note("the coordinates are read with the northing first, which the file's sights do not confirm", 1)


def _face_one_direction(sight: Sight) -> float:
    return sight.direction - math.pi if sight.zenith > math.pi else sight.direction


def _stored_azimuth(book: Recorder, sight: Sight) -> float:
    """The azimuth of a sight from the stored coordinates, or NaN if they do not give one."""
    names = book.setups[sight.setup].station, sight.target
    if not all(name in book.positions for name in names):
        return math.nan
    station, target = (book.positions[name][-1].xyz for name in names)
    return math.atan2(target[1] - station[1], target[0] - station[0]) if station[:2] != target[:2] else math.nan
