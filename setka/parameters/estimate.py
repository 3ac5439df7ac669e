"""A user's request for an extra unknown."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

from setka.network.sigmas import SIGMA_RANGE
from setka.parameters.table import ESTIMABLE, PARAMETERS, WIDE_SCOPES, SharedBy
from setka.support.errors import InputError, require_one_of


@dataclass(frozen=True)
class Estimate:
    """An extra unknown for the option `estimate`. Without a prior, a text like 'scale:edm' or 'index@file' will do.

    Args:
        name: what to estimate. Distances can have a 'constant' (m), a 'scale' (a ratio) or a 'cyclic' error (m). Angles
            can have an 'index' or 'collimation' error, a 'tilt', a gyro's 'azimuth' error (all in rad), or a
            coefficient of 'refraction'. Vectors can have a 'rotation' (rad), which for geocentric
            baselines stands for 'rotation_x', 'rotation_y' and 'rotation_z'.
        group: the observations that it applies to: a group, a job file's instrument or a file; for 'tilt' also a
            station. By default it applies to all that it can.
        value: its prior value, in the same unit; by default 0, or the option `refraction`.
        sigma: the prior's sigma, in the same unit; by default nothing is known beforehand.
        scope: if no `group` is given, whether there is one value for the 'job', or one for each 'epoch', 'group',
            'instrument' or 'file'.
            The default is one value, but 'collimation' has one for each instrument, and 'tilt' for each set-up.

    >>> import setka
    >>> str(setka.Estimate("constant", "edm", value=-0.030, sigma=0.002))
    'constant:edm'
    """

    name: str
    group: str | None = None
    value: float | None = None
    sigma: float | None = None
    scope: str | None = None

    def __post_init__(self) -> None:
        require_one_of("what to estimate", self.name, ESTIMABLE)
        usual_scope = PARAMETERS[self.name].scope
        if self.scope is not None:
            require_one_of(
                f"the scope of {self.name}", self.scope, WIDE_SCOPES if usual_scope in WIDE_SCOPES else [usual_scope]
            )
            if self.group is not None:
                raise InputError(f"{self.name} takes a group or a scope, but not both")
        if self.value and usual_scope not in WIDE_SCOPES:
            raise InputError(f"the prior value of {self} can only be 0; give its sigma alone, like '{self}=+-10'")
        if self.value is not None and self.sigma is None:
            raise InputError(f"the prior value of {self} needs a sigma")
        if self.sigma is not None and not SIGMA_RANGE[0] <= self.sigma <= SIGMA_RANGE[1]:
            raise InputError(f"the prior sigma of {self} must be positive and finite, not {self.sigma}")
        if not math.fabs(self.value or 0.0) < 1e6 or (self.name == "scale" and (self.value or 0.0) <= -1):
            raise InputError(f"{self.value} is no possible prior value of {self}")

    def __str__(self) -> str:
        if self.group is not None:
            return f"{self.name}:{self.group}"
        return self.name if self.scope is None else f"{self.name}@{self.scope}"


@dataclass(frozen=True)
class AutomaticEstimate(Estimate):
    """An estimate that Setka adds by itself, because the data show a need for it."""

    def __post_init__(self) -> None:
        """No user wrote this, so there is nothing to check."""


@dataclass(frozen=True)
class Bias(AutomaticEstimate):
    """One mistake that several observations share, such as a wrong instrument height. `group` says where it is.

    Each observation changes by its coefficient times the mistake's size. The observations may have been corrected
    by an approximate size already, which is then `value`.
    """

    numbers: tuple[int, ...] = ()  # of the observations in the network, ascending
    coefficients: tuple[float, ...] = ()


def scope_of(estimate: Estimate) -> SharedBy:
    """Which observations share one value of this estimate."""
    return SharedBy(estimate.scope or PARAMETERS[estimate.name].scope)


def as_estimates(given: Any) -> tuple[Estimate, ...]:
    """A tuple of estimates from one text or `Estimate`, or from a sequence of them."""
    items = [given] if isinstance(given, str | Estimate) else given or ()
    estimates = tuple(item if isinstance(item, Estimate) else _from_text(item) for item in items)
    for (name, group), count in Counter((estimate.name, estimate.group) for estimate in estimates).items():
        if count > 1:
            raise InputError(f"{Estimate(name, group)} is to be estimated twice")
    return estimates


def _from_text(text: object) -> Estimate:
    """Read NAME, NAME:GROUP or NAME@SCOPE."""
    if not isinstance(text, str):
        raise InputError(f"estimate takes names like 'scale:edm', or setka.Estimate, not {text!r}")
    subject, has_group, group = text.partition(":")
    name, has_scope, scope = subject.partition("@")
    return Estimate(name.strip(), group.strip() if has_group else None, scope=scope.strip() if has_scope else None)
