"""Name the angle or the side that most likely holds the mistake of a traverse that does not close.

A wrong angle swings the rest of the traverse about its station, so the misclosure is at right angles to the line from
that station to the end. A wrong side shifts the rest along itself, so the misclosure is parallel to it.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from setka.quality.closures.misclosures import Misclosures, RouteKind
from setka.quality.closures.traverses import Legs

_CRITICAL = 3.3  # sigmas
_EXPLAINED = 0.1  # A mistake explains a misclosure if it leaves no more than this share of it.
_LARGEST_SCALE_ERROR = 1e-3


class Culprit(NamedTuple):
    """An angle at one point, a side between two, or without points the scale, and about how much too large it is."""

    points: tuple[int, ...]
    size: float  # in radians, in metres, or as a share


def likely_culprits(closure: Misclosures, legs: Legs, required: complex) -> list[Culprit]:
    """The single mistakes that would explain one traverse's misclosure, the best first. It is empty if none would.

    `required` is the line from its first point to its last, as north + i·east.
    """
    if np.isnan(closure.linear[0]) or closure.orientations[0] == 0:
        return []
    stops = closure.routes[0].tolist()
    stations = np.concatenate([[0], np.cumsum(legs.length * np.exp(1j * legs.raw_bearing))])
    if abs(closure.angular[0]) > _CRITICAL * closure.angular_sigma[0]:
        # The sign of a triangle's misclosure is that of its inner angles, whichever way round its legs run.
        has_outer_angles = closure.kind[0] == RouteKind.TRIANGLE and legs.angle.sum() > 3 * np.pi
        swing = -closure.angular[0] if has_outer_angles else closure.angular[0]
        misfits = np.abs(stations + (stations[-1] - stations) * np.exp(-1j * swing) - required)
        candidates = [
            (misfit, Culprit((stop,), closure.angular[0])) for misfit, stop in zip(misfits, stops, strict=True)
        ]
        candidates = candidates[1:] if closure.routes.is_ring[0] else candidates
    else:
        along_sides = complex(closure.north[0], closure.east[0]) * np.exp(-1j * legs.bearing)
        sides = zip(pairwise(stops), along_sides, strict=True)
        candidates = [(abs(error.imag), Culprit(side, error.real)) for side, error in sides]
        if not closure.routes.is_ring[0]:  # A wrong scale of all the sides shifts the end along the chord.
            candidates.append((abs(closure.across[0]), Culprit((), closure.along[0] / abs(required))))
        if np.isnan(closure.angular[0]):
            candidates += _unchecked_angles(stops, stations, required, int(legs.loose_end[0]))

    candidates.sort()
    sigma = float(closure.linear_sigma[0])
    least = candidates[0][0]
    if least > max(_CRITICAL * sigma, _EXPLAINED * closure.linear[0]):
        return []
    likely = [culprit for misfit, culprit in candidates if misfit <= np.hypot(least, 2 * sigma)]
    # A scale comes first if it is as small as a missed reduction makes it, and is otherwise not credible.
    likely = [culprit for culprit in likely if culprit.points or abs(culprit.size) < _LARGEST_SCALE_ERROR]
    return sorted(likely, key=lambda culprit: bool(culprit.points))


def _unchecked_angles(
    stops: list[int], stations: Any, required: complex, loose_end: int
) -> list[tuple[float, Culprit]]:
    """Each angle of a traverse without an angular closure, with the misclosure that would remain if it were wrong.

    The part that swings is the one away from the orientation or, in a ring, that towards the missing angle.
    """
    error = stations[-1] - required
    candidates = []
    for place, stop in enumerate(stops):
        if place == loose_end or stop == stops[loose_end]:
            continue
        sign = 1 if place < loose_end else -1
        arm = stations[loose_end] - stations[place]
        wanted = arm - sign * error
        if stop != stops[0] or place == 0:
            size = sign * float(np.angle(arm * np.conj(wanted)))
            candidates.append((abs(abs(arm) - abs(wanted)), Culprit((stop,), size)))
    return candidates
