"""The seven small motions of a similarity (Helmert) transformation.

With r = (north, east, up) from the centre of a body, a shift t, a turn ω and a change of scale m move a point by

    t + ω × r + m·r
"""

from enum import IntEnum
from typing import NamedTuple

from setka.support.arrays import Array, Floats

Displacement = tuple[Array | float, Array | float, Array | float]  # north, east, up


class Motion(IntEnum):
    SHIFT_NORTH, SHIFT_EAST, TURN, SCALE, SHIFT_UP, TILT_NORTH, TILT_EAST = range(7)


class Members(NamedTuple):
    """Points by one of their halves, and the bodies that these belong to."""

    points: Array
    half: int
    body: Array
    # The rest runs over the bodies.
    centre: Array
    extent: Array
    spatial: Array
    geocentric: Array  # it has baselines


IN_PLAN = (Motion.SHIFT_NORTH, Motion.SHIFT_EAST, Motion.TURN, Motion.SCALE)
IN_HEIGHT = (Motion.SHIFT_UP,)
WORDS = {
    Motion.SHIFT_NORTH: "shift in x",
    Motion.SHIFT_EAST: "shift in y",
    Motion.TURN: "rotation",
    Motion.SCALE: "scale",
    Motion.SHIFT_UP: "shift in height",
    Motion.TILT_NORTH: "tilt",
    Motion.TILT_EAST: "tilt",
}


def displacement(motion: Motion, north: Floats, east: Floats, up: Floats) -> Displacement:
    """How a unit of one motion moves points, given from the centre of their body."""
    match motion:
        case Motion.SHIFT_NORTH:
            return 1.0, 0.0, 0.0
        case Motion.SHIFT_EAST:
            return 0.0, 1.0, 0.0
        case Motion.SHIFT_UP:
            return 0.0, 0.0, 1.0
        case Motion.TURN:
            return -east, north, 0.0
        case Motion.SCALE:
            return north, east, up
        case Motion.TILT_NORTH:
            return up, 0.0, -north
        case Motion.TILT_EAST:
            return 0.0, up, -east


def rotation_axis(motion: Motion) -> tuple[float, float, float]:
    """The vector ω by which a unit of the motion turns its body; zero for a shift or a change of scale."""
    axes = {Motion.TURN: (0.0, 0.0, 1.0), Motion.TILT_NORTH: (0.0, 1.0, 0.0), Motion.TILT_EAST: (-1.0, 0.0, 0.0)}
    return axes.get(motion, (0.0, 0.0, 0.0))
