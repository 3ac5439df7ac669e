"""The specification of an instrument's accuracy."""

import math
from dataclasses import dataclass, fields

from setka.network.given import KnowsWhatWasGiven, recording_what_was_given
from setka.support.errors import InputError


@recording_what_was_given
@dataclass(frozen=True, kw_only=True)
class Instrument(KnowsWhatWasGiven):
    """An instrument's specification, which gives a sigma to each observation that has none.

    Every value is one standard deviation, in metres or radians.
    """

    distance: float | None = None
    """The constant part of a distance's error."""
    per_length: float = 0.0
    """The part that grows with the distance, such as `2 * ppm`. It is added to the constant part."""
    direction: float | None = None
    """The error of one direction or azimuth. An angle's error is √2 times as large."""
    zenith: float | None = None
    """The error of a zenith angle. By default it equals `direction`."""
    centring: float = 0.0
    """The centring error of the instrument and of each target, in any horizontal direction."""
    height: float = 0.0
    """The error of the instrument height, and of the target height."""
    levelling: float | None = None
    """The error of a height difference levelled over 1 km. It grows with the square root of the length."""
    vector: float | None = None
    """The constant part of the error of each component of a vector."""
    vector_per_length: float = 0.0
    """The part that grows with the vector's length."""

    angle: float | None = None
    """The error of an angle, if it is not √2 times `direction`."""
    azimuth: float | None = None
    """The error of an azimuth, if it differs from `direction`. No centring error is added to it."""
    target_centring: float | None = None
    """The centring error of each target, if it differs from `centring`."""

    def __post_init__(self, _origin: object) -> None:
        for part in fields(self):
            value = getattr(self, part.name)
            if value is not None and not (math.isfinite(value) and value >= 0):
                raise InputError(f"the instrument's {part.name} error must be zero or positive, not {value}")
