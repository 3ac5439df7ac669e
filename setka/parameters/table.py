"""Every kind of unknown that is not a coordinate. A new kind is one entry of `PARAMETERS`."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from setka.network.kinds import Face, Kind
from setka.network.observations import Observations
from setka.parameters.terms import Added, Collimated, Cyclic, Refracted, Rotated, Scaled, Term, Turned
from setka.support.arrays import Floats, Indices
from setka.units import arcsec, deg, mm, ppm


class SharedBy(StrEnum):
    """A parameter's scope: the observations that have one value of it in common."""

    JOB = auto()
    EPOCH = auto()  # the same in one adjustment; `compare` adjusts each epoch by itself
    GROUP = auto()
    INSTRUMENT = auto()  # of a job file, or else one raw file or table
    FILE = auto()
    SETUP = auto()
    SET = auto()  # of directions, within a set-up
    LINE = auto()


# Many observations share such a parameter, so its column of the normal matrix is dense, and is ordered last.
WIDE_SCOPES = (SharedBy.JOB, SharedBy.EPOCH, SharedBy.GROUP, SharedBy.INSTRUMENT, SharedBy.FILE)


class UnderDatum(Enum):
    """How a parameter is tied to the datum parameters of its network."""

    UNCHANGED = auto()
    TURNS = auto()  # a rotation about the vertical adds to it
    TILTS = auto()  # every rotation changes it, as `attitude.changes_under_rotation` says
    # These two do to the observations what a datum parameter does. So they need other data that fix the datum.
    MIMICS_SCALE = auto()
    MIMICS_ROTATION = auto()


class StartFrom(Enum):
    """Where a parameter's start value comes from."""

    PRIOR = auto()  # its prior value, or else the value that it has where it is not estimated
    MISCLOSURES = auto()  # the median of the angles that its observations leave unexplained
    MEASURED_LENGTH = auto()
    VECTORS = auto()  # the rotation that fits the measured vectors to the points
    RAYS = auto()  # the rotation that fits a set-up's rays to the points


class Affected(NamedTuple):
    """The observations that one estimate applies to, from which its term is made."""

    name: str
    rows: Indices
    key: Indices  # Observations with the same key share one parameter.
    observations: Observations
    sense: float  # as in `Geometry.sense`
    refraction: float  # the coefficient that the geometry assumes
    unit_length: float | None  # the distance meter's unit length, in metres


@dataclass(frozen=True, kw_only=True)
class ParameterKind:
    """The properties of one kind of parameter."""

    scope: SharedBy = SharedBy.JOB  # the user can choose another of the wide scopes
    datum: UnderDatum = UnderDatum.UNCHANGED
    start: StartFrom = StartFrom.PRIOR
    in_metres: bool = False  # it is a length of the network, and so part of its geometry
    metres_per_unit: float = 1000.0  # about how many metres a unit of it moves a point; 0 if its steps need no watching

    # The rest is for the kinds that a user asks for. The others are there wherever an observation needs them.
    applies_to: tuple[Kind, ...] = ()
    applies_in_a_group: tuple[Kind, ...] = ()  # further kinds, if the request names their group
    term: Callable[[Affected], Term] | None = None
    parts: tuple[str, ...] = ()  # the kinds that it stands for, if it has no term itself
    unit: tuple[float, str] = (arcsec, "″")  # the unit of flags and reports, and its symbol
    useless_sigma: float = deg  # With a larger sigma than this, the parameter counts as undetermined.
    needs: str = ""  # what the network needs to determine it, in words for a message


def _added(affected: Affected) -> Term:
    return Added(affected.name, affected.rows, affected.key, 1.0)


def _added_to_the_slope(affected: Affected) -> Term:
    """The term of an additive constant. Its sign is reversed for a distance that was measured straight down."""
    sign = np.where(affected.observations.plumb < 0, -1.0, 1.0)
    return Added(affected.name, affected.rows, affected.key, sign * _share_of_the_slope(affected.observations))


def _share_of_the_slope(distances: Observations) -> Floats:
    """The share sin z of the distance meter's error that remains in a slope distance after reduction to the
    horizontal.
    """
    return np.nan_to_num(np.sin(distances.sight_zenith), nan=1.0)


def _cyclic(phase: float, affected: Affected) -> Term:
    assert affected.unit_length is not None
    share = _share_of_the_slope(affected.observations)
    return Cyclic(
        affected.name, affected.rows, affected.key, affected.unit_length, phase, affected.observations.value, share
    )


def _collimated(affected: Affected) -> Term:
    return Collimated(
        affected.name,
        affected.rows,
        affected.key,
        affected.observations.face == Face.TWO,
        affected.observations.sight_zenith,
    )


def _scaled(affected: Affected) -> Term:
    return Scaled(affected.name, affected.rows, affected.key)


def _refracted(affected: Affected) -> Term:
    return Refracted(
        affected.name, affected.rows, affected.key, affected.refraction, face_two=affected.observations.value > np.pi
    )


def _turned(affected: Affected) -> Term:
    return Turned(
        affected.name, affected.rows, affected.key, is_dy=affected.observations.kind == Kind.DY, sense=affected.sense
    )


def _rotated(axis: int, affected: Affected) -> Term:
    return Rotated(
        affected.name, affected.rows, affected.key, axis, component=affected.observations.kind - Kind.ECEF_DX
    )


_LENGTHS = (Kind.DISTANCE, Kind.SLOPE, Kind.CHORD, Kind.ARC, Kind.SEA_LEVEL_ARC)
_BASELINES = (Kind.ECEF_DX, Kind.ECEF_DY, Kind.ECEF_DZ)
_ANOTHER_NORTH = "something else that orients the network, such as two points of control"

# In the order in which they act on an observation. Those with a wide scope come last.
PARAMETERS = {
    # Two for each set-up: how far its standing axis leans towards x, and towards y.
    "tilt": ParameterKind(
        scope=SharedBy.SETUP,
        applies_to=(Kind.DIRECTION, Kind.ZENITH),
        datum=UnderDatum.TILTS,
        start=StartFrom.RAYS,
        metres_per_unit=100.0,
        needs="three targets that are known or sighted from elsewhere, and not in line",
    ),
    # The horizontal length of a line to a point that has only a height.
    "length": ParameterKind(scope=SharedBy.LINE, start=StartFrom.MEASURED_LENGTH, in_metres=True, metres_per_unit=0.0),
    # The azimuth of the zero of the horizontal circle.
    "orientation": ParameterKind(
        scope=SharedBy.SET, datum=UnderDatum.TURNS, start=StartFrom.MISCLOSURES, metres_per_unit=0.0
    ),
    # The bearing of the line from a station to an azimuth mark.
    "bearing": ParameterKind(
        scope=SharedBy.LINE, datum=UnderDatum.TURNS, start=StartFrom.MISCLOSURES, metres_per_unit=0.0
    ),
    "rotation": ParameterKind(
        applies_to=(Kind.DX, Kind.DY),
        term=_turned,
        datum=UnderDatum.MIMICS_ROTATION,
        start=StartFrom.VECTORS,
        needs=_ANOTHER_NORTH,
    ),
    **{
        f"rotation_{letter}": ParameterKind(
            applies_to=_BASELINES,
            term=partial(_rotated, axis),
            datum=UnderDatum.MIMICS_ROTATION,
            metres_per_unit=10_000.0,
            needs="three points of control that are not in line, with their heights",
        )
        for axis, letter in enumerate("xyz")
    },
    "scale": ParameterKind(
        applies_to=_LENGTHS,
        applies_in_a_group=(Kind.DH, Kind.DX, Kind.DY, Kind.DZ, *_BASELINES),
        term=_scaled,
        datum=UnderDatum.MIMICS_SCALE,
        unit=(ppm, "ppm"),
        useless_sigma=0.01,
        needs="something else that gives the scale, such as two points of control",
    ),
    "constant": ParameterKind(
        applies_to=_LENGTHS,
        term=_added_to_the_slope,
        unit=(mm, "mm"),
        metres_per_unit=1.0,
        useless_sigma=1.0,
        needs="a line measured whole and in parts, or known distances (of different lengths, beside a scale)",
    ),
    # What a set-up's recorded height lacks. Only a search for blunders adds it, as a `Bias`.
    "instrument_height": ParameterKind(
        unit=(mm, "mm"), metres_per_unit=1.0, useless_sigma=1.0, needs="a height of its station from other observations"
    ),
    "cyclic": ParameterKind(applies_to=_LENGTHS, parts=("cyclic_sin", "cyclic_cos"), unit=(mm, "mm")),
    **{
        name: ParameterKind(
            applies_to=_LENGTHS,
            term=partial(_cyclic, phase),
            unit=(mm, "mm"),
            metres_per_unit=1.0,
            useless_sigma=1.0,
            needs="checked distances that are spread over the unit length",
        )
        for name, phase in (("cyclic_sin", 0.0), ("cyclic_cos", np.pi / 2))
    },
    "refraction": ParameterKind(
        scope=SharedBy.EPOCH,
        applies_to=(Kind.ZENITH,),
        term=_refracted,
        unit=(1.0, ""),
        metres_per_unit=0.1,
        useless_sigma=100.0,
        needs="long sights that are reciprocal, or between known heights",
    ),
    "index": ParameterKind(
        applies_to=(Kind.ZENITH,), term=_added, needs="both faces, reciprocal sights or known heights"
    ),
    "collimation": ParameterKind(
        scope=SharedBy.INSTRUMENT,
        applies_to=(Kind.DIRECTION,),
        term=_collimated,
        needs="both faces, or checked sights of very different steepness",
    ),
    "azimuth": ParameterKind(
        applies_to=(Kind.AZIMUTH, Kind.ASTRONOMIC_AZIMUTH),
        term=_added,
        datum=UnderDatum.MIMICS_ROTATION,
        start=StartFrom.MISCLOSURES,
        needs=_ANOTHER_NORTH,
    ),
}
_USUAL = ("constant", "scale")
ESTIMABLE = (*_USUAL, *sorted(name for name, kind in PARAMETERS.items() if kind.applies_to and name not in _USUAL))
ORDER = {name: place for place, name in enumerate(PARAMETERS)}
FIRST_SHARED = min(ORDER[name] for name, kind in PARAMETERS.items() if kind.scope in WIDE_SCOPES)
