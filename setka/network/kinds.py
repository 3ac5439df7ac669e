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
    TILTED = 15  # how it sees a direction or a zenith angle from an instrument that is not levelled
    # The rest exist only on the ellipsoid.
    ECEF_DX, ECEF_DY, ECEF_DZ = 16, 17, 18  # a geocentric baseline
    ECEF_X, ECEF_Y, ECEF_Z = 19, 20, 21
    LATITUDE, LONGITUDE, ASTRONOMIC_LATITUDE, ASTRONOMIC_LONGITUDE, ELLIPSOIDAL_HEIGHT = range(22, 27)
    ASTRONOMIC_AZIMUTH = 27
    CHORD, ARC, SEA_LEVEL_ARC = 28, 29, 30  # between the feet of two points, on the ellipsoid or on the geoid


class Role(IntEnum):
    MEASURED = 0
    FIXED = 1
    WEIGHTED = 2
    CONSIDER = 3
    OFF = 4


class Face(IntEnum):
    UNKNOWN, ONE, TWO = range(3)


class Surface(IntEnum):
    """Whether a value is a field measurement, which is to be reduced, or is on the grid already."""

    GRID = -1
    BY_ROLE = 0  # a measurement is on the ground, and control is on the grid
    GROUND = 1


@dataclass(frozen=True)
class Traits:
    axes: str  # the coordinates that it depends on
    points: int
    angular: bool = False
    linear: bool = False  # its derivatives do not depend on the length and bearing of a sight
    like: Kind | None = None  # its counterpart in a flat frame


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
    Kind.TILTED: Traits("xyz", 2, angular=True),
    **{Kind(Kind.ECEF_DX + i): Traits("xyz", 2, linear=True, like=Kind(Kind.DX + i)) for i in range(3)},
    **{Kind(Kind.ECEF_X + i): Traits("xyz", 1, linear=True, like=Kind(Kind.X + i)) for i in range(3)},
    **{
        Kind(Kind.LATITUDE + i): Traits("xy", 1, angular=True, linear=True, like=Kind(Kind.X + i % 2)) for i in range(4)
    },
    Kind.ELLIPSOIDAL_HEIGHT: Traits("z", 1, linear=True, like=Kind.Z),
    Kind.ASTRONOMIC_AZIMUTH: Traits("xy", 2, angular=True, like=Kind.AZIMUTH),
    **dict.fromkeys((Kind.CHORD, Kind.ARC, Kind.SEA_LEVEL_ARC), Traits("xy", 2, like=Kind.DISTANCE)),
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
LIKE = np.array([kind if (like := TRAITS[kind].like) is None else like for kind in Kind], np.int8)
IS_GEODETIC = np.arange(len(Kind)) >= Kind.ECEF_DX
OF_ONE_POINT = POINT_COUNT == 1
IS_COORDINATE = OF_ONE_POINT & ~IS_GEODETIC
IS_VECTOR = np.isin(list(Kind), [Kind.DX, Kind.DY, Kind.DZ, Kind.TURNED])
IS_BASELINE = IS_VECTOR[LIKE] & IS_GEODETIC
IS_GEOCENTRIC = IS_GEODETIC & IN_PLAN & IN_HEIGHT
IS_LENGTH = np.isin(LIKE, [Kind.DISTANCE, Kind.SLOPE])
IS_AZIMUTH = np.equal(LIKE, Kind.AZIMUTH)
IS_BEARING = np.isin(LIKE, [Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH])
ON_A_CIRCLE = ANGULAR & ~OF_ONE_POINT  # these run from 0 to 2π; a latitude has a sign
IS_SIGHTED = np.isin(list(Kind), [Kind.SLOPE, Kind.ZENITH, Kind.TILTED])  # from instrument to target, not the marks
IS_HELD = np.isin(list(Role), [Role.FIXED, Role.CONSIDER])
IS_CONTROL = np.isin(list(Role), [Role.FIXED, Role.WEIGHTED, Role.CONSIDER])
DEFAULT_GROUPS = np.select(
    [IS_VECTOR, IS_BASELINE, IS_COORDINATE | IS_GEOCENTRIC], ["vector", "ecef_vector", "control"], KIND_NAMES
)
CONTROL_ROLES = ("fixed", "weighted", "consider")

# A point has two halves, each with its own status: its place in plan and its height.
PLAN = 0
HEIGHT = 1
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
HOLD_WORDS = HOLDS | {
    **{f"{plan} up".strip(): HOLDS[f"{plan} z".strip()] for plan in ("", "north", "east")},
    **{"north east": HOLDS["xy"], "north east up": HOLDS["xyz"]},
}
