"""The kinds of observation and their roles. A new kind is one entry here and one equation."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Kind(IntEnum):
    DISTANCE = 0
    DIRECTION = 1
    ANGLE = 2
    AZIMUTH = 3
    DH = 4
    SLOPE = 5
    ZENITH = 6
    DX = 7
    DY = 8
    DZ = 9
    X = 10
    Y = 11
    Z = 12
    PRIOR = 13  # what is known of a parameter beforehand
    TURNED = 14  # how the geometry sees a dx or dy whose frame has an unknown rotation


class Role(IntEnum):
    MEASURED = 0
    FIXED = 1
    WEIGHTED = 2
    CONSIDER = 3
    OFF = 4


@dataclass(frozen=True)
class Traits:
    axes: str  # the coordinates that it depends on
    points: int
    angular: bool = False
    linear: bool = False


TRAITS = {
    Kind.DISTANCE: Traits("xy", 2),
    Kind.DIRECTION: Traits("xy", 2, angular=True),
    Kind.ANGLE: Traits("xy", 3, angular=True),
    Kind.AZIMUTH: Traits("xy", 2, angular=True),
    Kind.DH: Traits("z", 2, linear=True),
    Kind.SLOPE: Traits("xyz", 2),
    Kind.ZENITH: Traits("xyz", 2, angular=True),
    Kind.DX: Traits("x", 2, linear=True),
    Kind.DY: Traits("y", 2, linear=True),
    Kind.DZ: Traits("z", 2, linear=True),
    Kind.X: Traits("x", 1, linear=True),
    Kind.Y: Traits("y", 1, linear=True),
    Kind.Z: Traits("z", 1, linear=True),
    Kind.PRIOR: Traits("", 0, linear=True),
    Kind.TURNED: Traits("xy", 2, linear=True),
}

# The same facts as arrays, to index with a column of kinds or roles.
KIND_NAMES = np.array([kind.name.lower() for kind in Kind], object)
ROLE_NAMES = np.array([role.name.lower() for role in Role], object)
AXES = np.array([[axis in TRAITS[kind].axes for axis in "xyz"] for kind in Kind])
POINT_COUNT = np.array([TRAITS[kind].points for kind in Kind], np.int8)
ANGULAR = np.array([TRAITS[kind].angular for kind in Kind])
LINEAR = np.array([TRAITS[kind].linear for kind in Kind])
IN_PLAN = AXES[:, 0] | AXES[:, 1]
IN_HEIGHT = AXES[:, 2]
IS_COORDINATE = POINT_COUNT == 1
IS_VECTOR = np.isin(list(Kind), [Kind.DX, Kind.DY, Kind.DZ, Kind.TURNED])
IS_LENGTH = np.isin(list(Kind), [Kind.DISTANCE, Kind.SLOPE])
IS_BEARING = np.isin(list(Kind), [Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH])
IS_SIGHTED = np.isin(list(Kind), [Kind.SLOPE, Kind.ZENITH])  # these count the heights of instrument and target
IS_HELD = np.isin(list(Role), [Role.FIXED, Role.CONSIDER])
IS_CONTROL = np.isin(list(Role), [Role.FIXED, Role.WEIGHTED, Role.CONSIDER])
DEFAULT_GROUPS = np.where(IS_COORDINATE, "control", np.where(IS_VECTOR, "vector", KIND_NAMES))
CONTROL_ROLES = ("fixed", "weighted", "consider")

# A point has two halves, each with its own status: its place in plan and its height.
PLAN, HEIGHT = 0, 1
HALF_OF_AXIS = np.array([PLAN, PLAN, HEIGHT])
# What `fix` can hold, as the axes x, y and z.
HOLDS = {
    "": (False, False, False),
    "xy": (True, True, False),
    "z": (False, False, True),
    "xyz": (True, True, True),
    "north": (True, False, False),
    "east": (False, True, False),
    "north z": (True, False, True),
    "east z": (False, True, True),
}
