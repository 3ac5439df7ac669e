"""Sigmas from an instrument's specification."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from setka.network.instrument import Instrument
from setka.network.kinds import IS_BASELINE, IS_LENGTH, LIKE, Kind
from setka.network.observations import Observations
from setka.support.arrays import Floats, safe_sqrt
from setka.units import km

SIGMA_RANGE = (1e-15, 1e10)  # squares and products of weights stay far from overflow
_FLAGS = {
    **dict.fromkeys((Kind.DISTANCE, Kind.SLOPE), "--distance-sigma"),
    **dict.fromkeys((Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH), "--angle-sigma"),
    **dict.fromkeys((Kind.DX, Kind.DY, Kind.DZ), "--vector-sigma"),
    Kind.ZENITH: "--zenith-sigma",
    Kind.DH: "--levelling-sigma, with a levelled length",
}


def row_sigmas(
    own: Sequence[Instrument], usual: Instrument | None, observations: Observations, fore: Floats, back: Floats
) -> Floats:
    """As given, else by each row's own instrument, else by the usual one."""
    sigma = observations.sigma.copy()
    for number in [*np.unique(observations.instrument[observations.instrument >= 0]).tolist(), -1]:
        instrument = own[number] if number >= 0 else usual
        wanted = np.flatnonzero(np.isnan(sigma) & ((observations.instrument == number) | (number < 0)))
        if instrument and len(wanted):
            found = specified_sigmas(instrument, observations.take(wanted), fore[wanted], back[wanted])
            sigma[wanted] = np.where((found > 0) & np.isfinite(found), found, np.nan)
    return sigma


def specified_sigmas(instrument: Instrument, observations: Observations, fore: Floats, back: Floats) -> Floats:
    """Each row's sigma; NaN where the specification is silent.

    `fore` and `back` (rows, 3) run from the station's mark to that of the target, and of an angle's backsight.
    In a mean of several readings, only the error of reading is smaller.
    """

    def given(*choices: float | None) -> float:
        return next((choice for choice in choices if choice is not None), math.nan)

    flat = np.hypot(fore[:, 0], fore[:, 1])
    behind = np.hypot(back[:, 0], back[:, 1])
    across = np.hypot(fore[:, 0] - back[:, 0], fore[:, 1] - back[:, 1])
    rise = fore[:, 2] + observations.end_height - observations.start_height
    slope = np.hypot(flat, rise)
    if (tilted := observations.is_tilted).any():  # what counts is how far the sight is from the instrument's own axis
        zenith = np.where(observations.kind == Kind.ZENITH, observations.value, observations.sight_zenith)
        flat = np.where(tilted & ~np.isnan(zenith), slope * np.abs(np.sin(zenith)), flat)
        rise = np.where(tilted & ~np.isnan(zenith), slope * np.cos(zenith), rise)
    constant = given(instrument.distance, 0.0 if instrument.per_length else None)
    least = given(instrument.vector, 0.0 if instrument.vector_per_length else None)
    component = least + instrument.vector_per_length * np.sqrt(np.nansum(fore**2, axis=1))
    pointing = given(instrument.direction)
    vertical = given(instrument.zenith, instrument.direction)
    station = instrument.centring**2
    target = given(instrument.target_centring, instrument.centring) ** 2
    centring = station + target
    height = 2 * instrument.height**2
    share = 1 / observations.repeats.astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        level = (flat / slope) ** 2
        steep = (rise / slope) ** 2
        direction = share * pointing**2 + centring / flat**2
        # The station's centring error acts on both sides of an angle at once.
        angle_centring = target * (flat**-2.0 + behind**-2.0) + station * (across / (flat * behind)) ** 2
        variances = {
            Kind.DISTANCE: share * (constant + instrument.per_length * flat) ** 2 + centring,
            Kind.SLOPE: share * (constant + instrument.per_length * slope) ** 2 + centring * level + height * steep,
            Kind.DIRECTION: direction,
            Kind.AZIMUTH: direction if instrument.azimuth is None else share * instrument.azimuth**2,
            Kind.ANGLE: share * given(instrument.angle, 2**0.5 * pointing) ** 2 + angle_centring,
            Kind.ZENITH: share * vertical**2 + (height * level + centring * steep) / slope**2,
            Kind.DH: given(instrument.levelling) ** 2
            * np.where(np.isnan(observations.length), flat, observations.length)
            / km,
            Kind.DX: component**2 + centring,
            Kind.DY: component**2 + centring,
            Kind.DZ: component**2 + height,
        }
    like = LIKE[observations.kind]
    variance = np.select([like == kind for kind in variances], list(variances.values()), np.nan)
    return safe_sqrt(np.where(IS_BASELINE[observations.kind], component**2 + max(centring, height), variance))


def missing_sigma(instrument: Instrument | None, kind: int) -> str:
    """Why a row has no sigma, with the one flag that would give it one."""
    if kind == Kind.DH and instrument and instrument.levelling:
        return "it has no sigma, and no levelled length for --levelling-sigma; give one of the two"
    return f"it has no sigma; give one, or the instrument's ({_FLAGS[Kind(LIKE[kind])]})"


def reading_sigmas(own: Sequence[Instrument], usual: Instrument | None, observations: Observations) -> Floats:
    """The sigma of each reading of an angle or a distance, as repeated readings of one set-up would show it.

    Errors of centring and of heights are the same in all those readings, so they have no part in it.
    """

    def without_centring(instrument: Instrument) -> Instrument:
        return replace(instrument, centring=0.0, target_centring=0.0, height=0.0)

    length = np.where(IS_LENGTH[observations.kind], observations.value, 1.0)
    line = np.outer(length, [1.0, 0.0, 0.0])
    level = np.zeros(len(observations))
    observations = replace(
        observations, start_height=level, end_height=level, tilted_setup=np.full(len(observations), -1)
    )
    return row_sigmas(list(map(without_centring, own)), usual and without_centring(usual), observations, line, -line)
