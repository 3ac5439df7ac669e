"""Sigmas from an instrument's specification."""

import math
from dataclasses import dataclass, fields

import numpy as np

from setka._arrays import Array, root
from setka._errors import InputError
from setka.network.kinds import Kind
from setka.network.tables import Observations
from setka.units import km


@dataclass(frozen=True, kw_only=True)
class Instrument:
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

    def __post_init__(self) -> None:
        for part in fields(self):
            value = getattr(self, part.name)
            if value is not None and not (math.isfinite(value) and value >= 0):
                raise InputError(f"the instrument's {part.name} error must be zero or positive, not {value}")


def specified_sigmas(instrument: Instrument, rows: Observations, xyz: Array) -> Array:
    """Each row's sigma at these coordinates; NaN where the specification is silent."""

    def given(*choices: float | None) -> float:
        return next((choice for choice in choices if choice is not None), math.nan)

    fore, back = xyz[rows.end] - xyz[rows.start], xyz[rows.back] - xyz[rows.start]
    flat, behind = np.hypot(fore[:, 0], fore[:, 1]), np.hypot(back[:, 0], back[:, 1])
    across = np.hypot(fore[:, 0] - back[:, 0], fore[:, 1] - back[:, 1])
    rise = fore[:, 2] + rows.end_height - rows.start_height
    slope = np.hypot(flat, rise)
    constant = given(instrument.distance, 0.0 if instrument.per_length else None)
    pointing, vertical = given(instrument.direction), given(instrument.zenith, instrument.direction)
    centring, height = instrument.centring**2, instrument.height**2
    with np.errstate(divide="ignore", invalid="ignore"):
        level, steep = (flat / slope) ** 2, (rise / slope) ** 2
        direction = pointing**2 + 2 * centring / flat**2
        # The station's centring error acts on both sides of an angle at once.
        angle_centring = flat**-2.0 + behind**-2.0 + (across / (flat * behind)) ** 2
        variances = {
            Kind.DISTANCE: (constant + instrument.per_length * flat) ** 2 + 2 * centring,
            Kind.SLOPE: (constant + instrument.per_length * slope) ** 2 + 2 * (centring * level + height * steep),
            Kind.DIRECTION: direction,
            Kind.AZIMUTH: direction,
            Kind.ANGLE: 2 * pointing**2 + centring * angle_centring,
            Kind.ZENITH: vertical**2 + 2 * (height * level + centring * steep) / slope**2,
            Kind.DH: given(instrument.levelling) ** 2 * np.where(np.isnan(rows.length), flat, rows.length) / km,
        }
    return root(np.select([rows.kind == kind for kind in variances], list(variances.values()), np.nan))
