"""The kinds of observation, their roles, and tables of their properties.

A new kind needs one entry here, and its observation equation in the geometry.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Kind(IntEnum):
    """What an observation measures. The three components of a vector or a position have consecutive numbers."""

    DISTANCE = 0  # horizontal
    DIRECTION = 1
    ANGLE = 2
    AZIMUTH = 3
    DH = 4  # a levelled height difference
    SLOPE = 5  # a slope distance
    ZENITH = 6
    DX = 7  # the components of a vector, to the north, east and up
    DY = 8
    DZ = 9
    X = 10  # a control coordinate that has a sigma
    Y = 11
    Z = 12
    # No file holds the next three. The adjustment makes them.
    PRIOR = 13  # what is known of a parameter beforehand
    TURNED = 14  # a dx or dy in a frame whose rotation is unknown
    TILTED = 15  # a direction or a zenith angle from an instrument that is not levelled
    # The rest exist only on the ellipsoid.
    ECEF_DX, ECEF_DY, ECEF_DZ = 16, 17, 18  # a geocentric baseline
    ECEF_X, ECEF_Y, ECEF_Z = 19, 20, 21
    LATITUDE, LONGITUDE, ASTRONOMIC_LATITUDE, ASTRONOMIC_LONGITUDE, ELLIPSOIDAL_HEIGHT = range(22, 27)
    ASTRONOMIC_AZIMUTH = 27
    CHORD, ARC, SEA_LEVEL_ARC = 28, 29, 30  # between the feet of two points, on the ellipsoid or on the geoid


class Role(IntEnum):
    """How an observation enters the adjustment."""

    MEASURED = 0  # a field measurement, weighted by its sigma
    FIXED = 1  # control that is taken as exact
    WEIGHTED = 2  # control that is adjusted with the measurements, weighted by its sigma
    CONSIDER = 3  # control that is held exactly, while its sigma is propagated into the precision of the result
    OFF = 4  # listed, but not used


class Face(IntEnum):
    UNKNOWN, ONE, TWO = range(3)


class Surface(IntEnum):
    """Whether a value is a field measurement, which is to be reduced, or is on the grid already."""

    GRID = -1
    BY_ROLE = 0  # a measurement is on the ground, and control is on the grid
    GROUND = 1


@dataclass(frozen=True)
class Traits:
    """The properties of one kind of observation."""

    axes: str  # the coordinates that it depends on
    points: int  # how many points it connects
    angular: bool = False
    linear: bool = False  # True if its derivatives do not depend on the length and the bearing of a sight
    flat_kind: Kind | None = None  # for a kind on the ellipsoid, its counterpart in a flat frame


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
    Kind.ECEF_DX: Traits("xyz", 2, linear=True, flat_kind=Kind.DX),
    Kind.ECEF_DY: Traits("xyz", 2, linear=True, flat_kind=Kind.DY),
    Kind.ECEF_DZ: Traits("xyz", 2, linear=True, flat_kind=Kind.DZ),
    Kind.ECEF_X: Traits("xyz", 1, linear=True, flat_kind=Kind.X),
    Kind.ECEF_Y: Traits("xyz", 1, linear=True, flat_kind=Kind.Y),
    Kind.ECEF_Z: Traits("xyz", 1, linear=True, flat_kind=Kind.Z),
    Kind.LATITUDE: Traits("xy", 1, angular=True, linear=True, flat_kind=Kind.X),
    Kind.LONGITUDE: Traits("xy", 1, angular=True, linear=True, flat_kind=Kind.Y),
    Kind.ASTRONOMIC_LATITUDE: Traits("xy", 1, angular=True, linear=True, flat_kind=Kind.X),
    Kind.ASTRONOMIC_LONGITUDE: Traits("xy", 1, angular=True, linear=True, flat_kind=Kind.Y),
    Kind.ELLIPSOIDAL_HEIGHT: Traits("z", 1, linear=True, flat_kind=Kind.Z),
    Kind.ASTRONOMIC_AZIMUTH: Traits("xy", 2, angular=True, flat_kind=Kind.AZIMUTH),
    Kind.CHORD: Traits("xy", 2, flat_kind=Kind.DISTANCE),
    Kind.ARC: Traits("xy", 2, flat_kind=Kind.DISTANCE),
    Kind.SEA_LEVEL_ARC: Traits("xy", 2, flat_kind=Kind.DISTANCE),
}

# The same properties as lookup tables. For example, ANGULAR[observations.kind] marks the angles of a network.
KIND_NAMES = np.array([kind.name.lower() for kind in Kind], object)
ROLE_NAMES = np.array([role.name.lower() for role in Role], object)
AXES = np.array([[axis in TRAITS[kind].axes for axis in "xyz"] for kind in Kind])
POINT_COUNT = np.array([TRAITS[kind].points for kind in Kind], np.int8)
ANGULAR = np.array([TRAITS[kind].angular for kind in Kind])
LINEAR = np.array([TRAITS[kind].linear for kind in Kind])
NEEDS_POSITION = AXES[:, 0] | AXES[:, 1]
NEEDS_HEIGHT = AXES[:, 2]
FLAT_KIND = np.array([kind if TRAITS[kind].flat_kind is None else TRAITS[kind].flat_kind for kind in Kind], np.int8)
IS_GEODETIC = np.arange(len(Kind)) >= Kind.ECEF_DX
OF_ONE_POINT = POINT_COUNT == 1
IS_COORDINATE = OF_ONE_POINT & ~IS_GEODETIC
IS_VECTOR = np.isin(list(Kind), [Kind.DX, Kind.DY, Kind.DZ, Kind.TURNED])
IS_BASELINE = IS_VECTOR[FLAT_KIND] & IS_GEODETIC
IS_GEOCENTRIC = IS_GEODETIC & NEEDS_POSITION & NEEDS_HEIGHT
IS_LENGTH = np.isin(FLAT_KIND, [Kind.DISTANCE, Kind.SLOPE])
IS_AZIMUTH = np.equal(FLAT_KIND, Kind.AZIMUTH)
IS_BEARING = np.isin(FLAT_KIND, [Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH])
ON_A_CIRCLE = ANGULAR & ~OF_ONE_POINT  # These run from 0 to 2π, whereas a latitude has a sign.
IS_SIGHTED = np.isin(list(Kind), [Kind.SLOPE, Kind.ZENITH, Kind.TILTED])  # from instrument to target, not mark to mark
IS_HELD = np.isin(list(Role), [Role.FIXED, Role.CONSIDER])
IS_CONTROL = np.isin(list(Role), [Role.FIXED, Role.WEIGHTED, Role.CONSIDER])
DEFAULT_GROUPS = np.select(
    [IS_VECTOR, IS_BASELINE, IS_COORDINATE | IS_GEOCENTRIC], ["vector", "ecef_vector", "control"], KIND_NAMES
)
CONTROL_ROLES = ("fixed", "weighted", "consider")

# A point has two components, its horizontal position and its height. Either can be fixed, unknown or absent.
HORIZONTAL = 0
VERTICAL = 1
COMPONENT_OF_AXIS = np.array([HORIZONTAL, HORIZONTAL, VERTICAL])
# The values of `fix`, and which of the axes x, y and z each of them fixes.
FIXED_AXES = {
    "": (False, False, False),
    "xy": (True, True, False),
    "z": (False, False, True),
    "xyz": (True, True, True),
    "north": (True, False, False),
    "east": (False, True, False),
    "north z": (True, False, True),
    "east z": (False, True, True),
}
FIX_WORDS = FIXED_AXES | {
    "up": FIXED_AXES["z"],
    "north up": FIXED_AXES["north z"],
    "east up": FIXED_AXES["east z"],
    "north east": FIXED_AXES["xy"],
    "north east up": FIXED_AXES["xyz"],
}
