"""A user's request for an extra unknown."""

import math
from dataclasses import dataclass
from typing import Any

from setka._errors import InputError, one_of
from setka.network.sigmas import SIGMA_RANGE
from setka.parameters.table import ESTIMABLE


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
        one_of("what to estimate", self.name, ESTIMABLE)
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
