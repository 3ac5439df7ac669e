"""The extra unknowns that a user can ask for. A new one is an entry in `QUANTITIES`, with its term."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from setka._arrays import Array
from setka._errors import InputError, one_of
from setka.network.kinds import Kind
from setka.network.sigmas import SIGMA_RANGE
from setka.network.tables import Observations
from setka.parameters.terms import Added, Name, Refracted, Rotated, Scaled, Term, Turned
from setka.units import arcsec, deg, mm, ppm


class Served(NamedTuple):
    """What a term is made from."""

    name: Name
    numbers: Array
    key: Array
    rows: Observations
    sense: float
    refraction: float


@dataclass(frozen=True, kw_only=True)
class Quantity:
    name: Name
    kinds: tuple[Kind, ...]
    only_by_group: tuple[Kind, ...] = ()
    term: Callable[[Served], Term]
    unit: tuple[float, str]  # of flags and reports
    reach: float = 1000.0  # m; about how far a unit of it moves a point
    useless: float  # a sigma that tells nothing
    needs: str  # to be determined


def _added(to: Served) -> Term:
    return Added(*to[:3], np.where(to.rows.plumb < 0, -1.0, 1.0))


_LENGTHS, _SECONDS = (Kind.DISTANCE, Kind.SLOPE, Kind.CHORD, Kind.ARC, Kind.SEA_LEVEL_ARC), (arcsec, "″")
_BASELINES = (Kind.ECEF_DX, Kind.ECEF_DY, Kind.ECEF_DZ)
QUANTITIES = {
    "constant": Quantity(
        name=Name.CONSTANT,
        kinds=_LENGTHS,
        term=_added,
        unit=(mm, "mm"),
        reach=1.0,
        useless=1.0,
        needs="a line measured whole and in parts, or known distances (of different lengths, beside a scale)",
    ),
    "scale": Quantity(
        name=Name.SCALE,
        kinds=_LENGTHS,
        only_by_group=(Kind.DH, Kind.DX, Kind.DY, Kind.DZ, *_BASELINES),
        term=lambda to: Scaled(*to[:3]),
        unit=(ppm, "ppm"),
        useless=0.01,
        needs="something else that gives the scale, such as two points of control",
    ),
    "refraction": Quantity(
        name=Name.REFRACTION,
        kinds=(Kind.ZENITH,),
        term=lambda to: Refracted(*to[:3], to.refraction, to.rows.value > np.pi),
        unit=(1.0, ""),
        reach=0.1,
        useless=100.0,
        needs="long sights that are reciprocal, or between known heights",
    ),
    "index": Quantity(
        name=Name.INDEX,
        kinds=(Kind.ZENITH,),
        term=_added,
        unit=_SECONDS,
        useless=deg,
        needs="both faces, reciprocal sights or known heights",
    ),
    "azimuth": Quantity(
        name=Name.AZIMUTH,
        kinds=(Kind.AZIMUTH, Kind.ASTRONOMIC_AZIMUTH),
        term=_added,
        unit=_SECONDS,
        useless=deg,
        needs="something else that orients the network, such as two points of control",
    ),
    "rotation": Quantity(
        name=Name.ROTATION,
        kinds=(Kind.DX, Kind.DY),
        term=lambda to: Turned(*to[:3], to.rows.kind == Kind.DY, to.sense),
        unit=_SECONDS,
        useless=deg,
        needs="something else that orients the network, such as two points of control",
    ),
    **{
        f"rotation_{axis}": Quantity(
            name=Name[f"ROTATION_{axis.upper()}"],
            kinds=_BASELINES,
            term=lambda to: Rotated(*to[:3], to.rows.kind - Kind.ECEF_DX),
            unit=_SECONDS,
            reach=10_000.0,
            useless=deg,
            needs="three points of control that are not in line, with their heights",
        )
        for axis in "xyz"
    },
}


@dataclass(frozen=True)
class Estimate:
    """An extra unknown for the option `estimate`. Without a prior, the text 'name' or 'name:group' will do.

    Args:
        name: 'constant' (m) or 'scale' (a ratio) of distances, 'refraction', 'index' of zenith angles (rad),
            'azimuth', the constant of a gyro (rad), or 'rotation' of vectors (rad). Of geocentric baselines, that
            stands for 'rotation_x', 'rotation_y' and 'rotation_z'.
        group: the group of observations that it serves; by default all that it applies to.
        value: its prior value, in the same unit; by default 0, or the option `refraction`.
        sigma: the prior's sigma, in the same unit; by default nothing is known beforehand.

    >>> import setka
    >>> str(setka.Estimate("constant", "edm", value=-0.030, sigma=0.002))
    'constant:edm'
    """

    name: str
    group: str | None = None
    value: float | None = None
    sigma: float | None = None

    def __post_init__(self) -> None:
        one_of("what to estimate", self.name, list(QUANTITIES))
        if self.value is not None and self.sigma is None:
            raise InputError(f"the prior value of {self} needs a sigma")
        if self.sigma is not None and not SIGMA_RANGE[0] <= self.sigma <= SIGMA_RANGE[1]:
            raise InputError(f"the prior sigma of {self} must be positive and finite, not {self.sigma}")
        if not math.fabs(self.value or 0.0) < 1e6 or (self.name == "scale" and (self.value or 0.0) <= -1):
            raise InputError(f"{self.value} is no possible prior value of {self}")

    def __str__(self) -> str:
        return self.name if self.group is None else f"{self.name}:{self.group}"


def as_estimates(given: Any) -> tuple[Estimate, ...]:
    found = []
    for item in [given] if isinstance(given, str | Estimate) else given or ():
        if not isinstance(item, str | Estimate):
            raise InputError(f"estimate takes names like 'scale:edm', or setka.Estimate, not {item!r}")
        name, colon, group = str(item).partition(":")
        found.append(item if isinstance(item, Estimate) else Estimate(name.strip(), group.strip() if colon else None))
    labels = list(map(str, found))
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"{twice[0]} is to be estimated twice")
    return tuple(found)
