"""Everything that a caller can choose about an adjustment."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

from setka._errors import InputError, one_of
from setka.linalg.solvers import SOLVERS
from setka.network.arguments import as_names
from setka.network.instrument import Instrument
from setka.network.kinds import CONTROL_ROLES
from setka.parameters.estimate import Estimate, as_estimates

SCALES = ("apriori", "aposteriori")
BLUNDER_SEARCHES = ("snoop", "huber", "reject")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The choices of `adjust` and `design`. Each is also a keyword of those functions."""

    control: str | None = None
    """'fixed', 'weighted' or 'consider' for all control that has a sigma; by default each keeps its role."""
    free: bool = False
    """Settle any datum defect by minimum trace over all points."""
    datum: Sequence[str] = ()
    """Settle it by minimum trace over these points."""
    strict: bool = False
    """Refuse a network with undetermined points, where they would be left out."""
    scale: str | None = None
    """'aposteriori' scales sigmas by σ₀, 'apriori' does not. By default the file's choice, else the first."""
    confidence: float | None = None
    """Of the global test and of confidence ellipses. By default the file's, else 0.95."""
    alpha: float = 0.001
    """Significance of the test of one observation."""
    power: float = 0.8
    """The chance of finding a blunder of the minimal detectable size."""
    blunders: str | None = None
    """'snoop' removes them one by one, 'huber' lowers their weight, 'reject' removes them by a robust fit."""
    max_blunders: int | None = None
    """The most observations that 'snoop' or 'reject' may remove, the worst first."""
    variance_components: bool = False
    """Estimate a variance factor for each group, and adjust with the rescaled sigmas."""
    instrument: Instrument | None = None
    """Sigmas for the observations that have none."""
    only: str | None = None
    """'plan' reduces slope distances to the horizontal and adjusts in plan; 'height' adjusts heights alone."""
    mean_rounds: bool = False
    """Adjust the mean of each set-up's readings to a target, in place of every reading."""
    crs: str | None = None
    """The map grid of the coordinates, such as 'EPSG:32633'. Field measurements are reduced to it."""
    curvature: bool = False
    """Allow for the Earth's curvature and refraction in a local frame; `crs` implies it."""
    refraction: float = 0.13
    """The coefficient of refraction."""
    mean_height: float | None = None
    """In metres: the height of points that have none. With `curvature` it is also where x and y are true to scale."""
    geoid: float | str = 0.0
    """Metres that take heights to the ellipsoid; or the path of a GTX or GeoTIFF grid of such values."""
    estimate: Sequence[str | Estimate] = ()
    """Extra unknowns, such as 'constant' or 'scale:edm'; see `Estimate`. 'refraction' implies `curvature`."""
    max_iterations: int = 60
    """The most Gauss-Newton steps."""
    solver: str | None = None
    """'cholmod' or 'superlu'. By default SETKA_SOLVER, else CHOLMOD where it is installed."""
    memory_limit: float | None = None
    """In bytes; by default the memory that is free."""

    def __post_init__(self) -> None:
        named: dict[str, Sequence[str]] = {
            "control": CONTROL_ROLES,
            "scale": SCALES,
            "blunders": BLUNDER_SEARCHES,
            "solver": SOLVERS,
            "only": ("plan", "height"),
        }
        for name, choices in named.items():
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), choices)
        for name in ("confidence", "alpha", "power"):
            if getattr(self, name) is not None and not 0 < getattr(self, name) < 1:
                raise InputError(f"{name} must lie between 0 and 1, not {getattr(self, name)}")
        if isinstance(self.geoid, os.PathLike):
            object.__setattr__(self, "geoid", os.fspath(self.geoid))
        for name, largest in (("refraction", 20), ("mean_height", 1e5), ("geoid", 1e3)):
            if (
                not (name == "geoid" and isinstance(self.geoid, str))
                and not math.fabs(getattr(self, name) or 0.0) <= largest
            ):
                raise InputError(f"{name} must lie within ±{largest:g}, not {getattr(self, name)}")
        if self.max_iterations < 1:
            raise InputError("max_iterations must be at least 1")
        if self.max_blunders is not None and self.max_blunders < 1:
            raise InputError("max_blunders must be at least 1")
        if self.memory_limit is not None and not self.memory_limit > 0:
            raise InputError("memory_limit must be positive")
        object.__setattr__(self, "datum", tuple(as_names("datum", self.datum)))
        object.__setattr__(self, "estimate", estimates := as_estimates(self.estimate))
        if not self.crs and any(own.name == "refraction" for own in estimates):
            object.__setattr__(self, "curvature", True)


class OptionKeywords(TypedDict, total=False):
    """The fields of `Options`, so that editors and type checkers know them as keywords."""

    control: str | None
    free: bool
    datum: Sequence[str]
    strict: bool
    scale: str | None
    confidence: float | None
    alpha: float
    power: float
    blunders: str | None
    max_blunders: int | None
    variance_components: bool
    instrument: Instrument | None
    only: str | None
    mean_rounds: bool
    crs: str | None
    curvature: bool
    refraction: float
    mean_height: float | None
    geoid: float | str | os.PathLike[str]
    estimate: Sequence[str | Estimate]
    max_iterations: int
    solver: str | None
    memory_limit: float | None


def merged(options: Options | None, changes: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> Options:
    """`defaults`, from the network's files, serve where the caller says nothing."""
    options = options or Options()
    unsaid = {
        name: value for name, value in (defaults or {}).items() if getattr(options, name) == getattr(Options, name)
    }
    return replace(options, **{**unsaid, **changes})
