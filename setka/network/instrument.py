"""An instrument's specification."""

import math
from dataclasses import dataclass, fields

from setka.network.given import KnowsWhatWasGiven, recording_what_was_given
from setka.support.errors import InputError


@recording_what_was_given
@dataclass(frozen=True, kw_only=True)
class Instrument(KnowsWhatWasGiven):
    """Gives a sigma to each observation that has none. All in SI, as one standard deviation."""

    distance: float | None = None
    """The constant part of a distance's error."""
    per_length: float = 0.0
    """The part that grows with the distance, such as `2 * ppm`. It is added to the constant part."""
    direction: float | None = None
    """Of one direction or azimuth. An angle has √2 times as much."""
    zenith: float | None = None
    """Of a zenith angle; by default the same as `direction`."""
    centring: float = 0.0
    """Of the instrument and of each target, in any horizontal direction."""
    height: float = 0.0
    """Of the instrument's height and of the target's."""
    levelling: float | None = None
    """Of a height difference levelled over 1 km. It grows with the root of the length."""
    vector: float | None = None
    """The constant part of the error of each component of a vector."""
    vector_per_length: float = 0.0
    """The part that grows with the vector's length."""

    angle: float | None = None
    """Of an angle, if that is not √2 times `direction`."""
    azimuth: float | None = None
    """Of an azimuth, if that is not `direction`. No centring is added to it."""
    target_centring: float | None = None
    """Of each target, if that is not `centring`."""

    def __post_init__(self, _origin: object) -> None:
        for part in fields(self):
            value = getattr(self, part.name)
            if value is not None and not (math.isfinite(value) and value >= 0):
                raise InputError(f"the instrument's {part.name} error must be zero or positive, not {value}")
