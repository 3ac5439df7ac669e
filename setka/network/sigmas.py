"""The a priori sigmas of observations, from an instrument's specification.

For a sight of horizontal length d, slope length s and rise h, the variances are

    horizontal distance   (a + b·d)²/n + c²
    slope distance        (a + b·s)²/n + c²·(d/s)² + v²·(h/s)²
    direction             r²/n + c²/d²
    zenith angle          z²/n + (v²·(d/s)² + c²·(h/s)²)/s²

Here a + b·d, r and z are the errors of one reading, and n is the number of readings in a mean. c² is the sum of the
centring variances of the instrument and the target, and v² is the sum of the variances of their heights.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from setka.network.instrument import Instrument
from setka.network.kinds import FLAT_KIND, IS_BASELINE, IS_LENGTH, Kind
from setka.network.observations import Observations
from setka.support.arrays import Floats, safe_sqrt
from setka.units import km

SIGMA_RANGE = (1e-15, 1e10)  # squares and products of weights stay far from overflow
SIGMA_FLAGS = {
    **dict.fromkeys((Kind.DISTANCE, Kind.SLOPE), "--distance-sigma"),
    **dict.fromkeys((Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH), "--angle-sigma"),
    **dict.fromkeys((Kind.DX, Kind.DY, Kind.DZ), "--vector-sigma"),
    Kind.ZENITH: "--zenith-sigma",
    Kind.DH: "--levelling-sigma, with a levelled length",
}


def observation_sigmas(
    instruments: Sequence[Instrument],
    default: Instrument | None,
    observations: Observations,
    fore: Floats,
    back: Floats,
) -> Floats:
    """The sigma of each observation: as given, else from its own instrument, else from the default one, else NaN.

    `fore` and `back` are as for `specified_sigmas`.
    """
    sigma = observations.sigma.copy()
    for number in [*np.unique(observations.instrument[observations.instrument >= 0]).tolist(), -1]:
        instrument = instruments[number] if number >= 0 else default
        lacking = np.flatnonzero(np.isnan(sigma) & ((observations.instrument == number) | (number < 0)))
        if instrument and len(lacking):
            specified = specified_sigmas(instrument, observations.take(lacking), fore[lacking], back[lacking])
            sigma[lacking] = np.where((specified > 0) & np.isfinite(specified), specified, np.nan)
    return sigma


def _first_given(*choices: float | None) -> float:
    return next((choice for choice in choices if choice is not None), math.nan)


def specified_sigmas(instrument: Instrument, observations: Observations, fore: Floats, back: Floats) -> Floats:
    """The sigma that the specification gives each observation, or NaN where it says nothing.

    `fore` (observations, 3) is the vector in metres from the station's mark to the target's. `back` is the vector to
    the backsight of an angle.
    """
    horizontal = np.hypot(fore[:, 0], fore[:, 1])
    to_backsight = np.hypot(back[:, 0], back[:, 1])
    between_targets = np.hypot(fore[:, 0] - back[:, 0], fore[:, 1] - back[:, 1])
    rise = fore[:, 2] + observations.end_height - observations.start_height
    slope = np.hypot(horizontal, rise)
    is_tilted = observations.is_tilted
    if is_tilted.any():
        # For an instrument that is not levelled, the sight is resolved along the instrument's axis, not the vertical.
        zenith = np.where(observations.kind == Kind.ZENITH, observations.value, observations.sight_zenith)
        horizontal = np.where(is_tilted & ~np.isnan(zenith), slope * np.abs(np.sin(zenith)), horizontal)
        rise = np.where(is_tilted & ~np.isnan(zenith), slope * np.cos(zenith), rise)

    distance_constant = _first_given(instrument.distance, 0.0 if instrument.per_length else None)
    vector_constant = _first_given(instrument.vector, 0.0 if instrument.vector_per_length else None)
    vector_sigma = vector_constant + instrument.vector_per_length * np.sqrt(np.nansum(fore**2, axis=1))
    direction_sigma = _first_given(instrument.direction)
    angle_sigma = _first_given(instrument.angle, 2**0.5 * direction_sigma)
    zenith_sigma = _first_given(instrument.zenith, instrument.direction)
    levelled_length = np.where(np.isnan(observations.length), horizontal, observations.length)

    # These four are variances.
    station_centring = instrument.centring**2
    target_centring = _first_given(instrument.target_centring, instrument.centring) ** 2
    centring = station_centring + target_centring
    heights = 2 * instrument.height**2
    # A mean of several readings reduces only the error of reading, not those of centring and heights.
    per_reading = 1 / observations.repeats.astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        sin_squared = (horizontal / slope) ** 2  # of the zenith angle
        cos_squared = (rise / slope) ** 2
        distance_reading = per_reading * (distance_constant + instrument.per_length * horizontal) ** 2
        slope_reading = per_reading * (distance_constant + instrument.per_length * slope) ** 2
        direction = per_reading * direction_sigma**2 + centring / horizontal**2
        # The station's centring error acts on both sides of an angle at once.
        angle_centring = target_centring * (horizontal**-2.0 + to_backsight**-2.0)
        angle_centring += station_centring * (between_targets / (horizontal * to_backsight)) ** 2
        variances = {
            Kind.DISTANCE: distance_reading + centring,
            Kind.SLOPE: slope_reading + centring * sin_squared + heights * cos_squared,
            Kind.DIRECTION: direction,
            Kind.AZIMUTH: direction if instrument.azimuth is None else per_reading * instrument.azimuth**2,
            Kind.ANGLE: per_reading * angle_sigma**2 + angle_centring,
            Kind.ZENITH: per_reading * zenith_sigma**2 + (heights * sin_squared + centring * cos_squared) / slope**2,
            Kind.DH: _first_given(instrument.levelling) ** 2 * levelled_length / km,
            Kind.DX: vector_sigma**2 + centring,
            Kind.DY: vector_sigma**2 + centring,
            Kind.DZ: vector_sigma**2 + heights,
        }
    flat_kind = FLAT_KIND[observations.kind]
    variance = np.select([flat_kind == kind for kind in variances], list(variances.values()), np.nan)
    # A geocentric axis is neither horizontal nor vertical, so it gets the larger of the two set-up errors.
    return safe_sqrt(np.where(IS_BASELINE[observations.kind], vector_sigma**2 + max(centring, heights), variance))


def missing_sigma(instrument: Instrument | None, kind: int) -> str:
    """The message for an observation that has no sigma, with the flag that would give it one."""
    if kind == Kind.DH and instrument and instrument.levelling:
        return "it has no sigma, and no levelled length for --levelling-sigma; give one of the two"
    return f"it has no sigma; give one, or the instrument's ({SIGMA_FLAGS[Kind(FLAT_KIND[kind])]})"


def reading_sigmas(instruments: Sequence[Instrument], default: Instrument | None, observations: Observations) -> Floats:
    """The sigma of each reading of an angle or a distance, as repeated readings of one set-up would show it.

    Errors of centring and of heights are the same in all those readings, so they have no part in it.
    """

    def without_centring(instrument: Instrument) -> Instrument:
        return replace(instrument, centring=0.0, target_centring=0.0, height=0.0)

    length = np.where(IS_LENGTH[observations.kind], observations.value, 1.0)
    sight = np.outer(length, [1.0, 0.0, 0.0])
    zeros = np.zeros(len(observations))
    observations = replace(
        observations, start_height=zeros, end_height=zeros, tilted_setup=np.full(len(observations), -1)
    )
    return observation_sigmas(
        list(map(without_centring, instruments)), default and without_centring(default), observations, sight, -sight
    )
