"""The seven datum parameters, which are those of a small similarity (Helmert) transformation.

Let r = (north, east, up) lead from the centre of a network to a point. A shift t, a rotation ω and a change of scale m
move that point by

    t + ω × r + m·r
"""

from enum import IntEnum
from typing import NamedTuple

from setka.support.arrays import Floats, Indices, Mask

Displacement = tuple[Floats | float, Floats | float, Floats | float]  # north, east, up


class DatumParameter(IntEnum):
    """The rotation is about the vertical. The two tilts lean the vertical towards the north and the east."""

    SHIFT_NORTH, SHIFT_EAST, ROTATION, SCALE, SHIFT_UP, TILT_NORTH, TILT_EAST = range(7)


class BodyPoints(NamedTuple):
    """Some points, and the bodies that they belong to. A body is a part of a network that observations hold rigid."""

    points: Indices
    component: int  # HORIZONTAL or VERTICAL: whether the points' positions or their heights are meant
    body: Indices  # for each of the points
    # The other fields have one entry for each body.
    centre: Floats  # (bodies, 3)
    extent: Floats  # in metres
    is_spatial: Mask  # Its observations tie positions and heights together, as slope distances do.
    has_baselines: Mask


HORIZONTAL_PARAMETERS = (
    DatumParameter.SHIFT_NORTH,
    DatumParameter.SHIFT_EAST,
    DatumParameter.ROTATION,
    DatumParameter.SCALE,
)
VERTICAL_PARAMETERS = (DatumParameter.SHIFT_UP,)
PARAMETER_NAMES = {
    DatumParameter.SHIFT_NORTH: "shift in x",
    DatumParameter.SHIFT_EAST: "shift in y",
    DatumParameter.ROTATION: "rotation",
    DatumParameter.SCALE: "scale",
    DatumParameter.SHIFT_UP: "shift in height",
    DatumParameter.TILT_NORTH: "tilt",
    DatumParameter.TILT_EAST: "tilt",
}


def displacement(parameter: DatumParameter, north: Floats, east: Floats, up: Floats) -> Displacement:
    """How far one unit of a datum parameter moves points, whose coordinates are relative to their body's centre."""
    match parameter:
        case DatumParameter.SHIFT_NORTH:
            return 1.0, 0.0, 0.0
        case DatumParameter.SHIFT_EAST:
            return 0.0, 1.0, 0.0
        case DatumParameter.SHIFT_UP:
            return 0.0, 0.0, 1.0
        case DatumParameter.ROTATION:
            return -east, north, 0.0
        case DatumParameter.SCALE:
            return north, east, up
        case DatumParameter.TILT_NORTH:
            return up, 0.0, -north
        case DatumParameter.TILT_EAST:
            return 0.0, up, -east


def rotation_axis(parameter: DatumParameter) -> tuple[float, float, float]:
    """The vector ω by which one unit of a datum parameter rotates a body. It is zero for a shift or a scale."""
    axes = {
        DatumParameter.ROTATION: (0.0, 0.0, 1.0),
        DatumParameter.TILT_NORTH: (0.0, 1.0, 0.0),
        DatumParameter.TILT_EAST: (-1.0, 0.0, 0.0),
    }
    return axes.get(parameter, (0.0, 0.0, 0.0))
