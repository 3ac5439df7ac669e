"""The flags of a job, on the command line or in a job file, as the library's arguments.

Lengths are in metres, their sigmas in millimetres, and angular sigmas in seconds.
"""

import re
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from setka._errors import InputError
from setka.network.instrument import Instrument
from setka.options.adjusting import Options
from setka.parameters.estimate import QUANTITIES, Estimate, as_estimates
from setka.units import arcsec, mm, ppm

READING_FLAGS = (
    *("angles", "decimal", "encoding", "like_gama", "length_unit", "output_unit", "point_columns"),
    *("fix", "station", "station_code", "alias", "exclude", "turning_points"),
)
# The fields of `Instrument` that each flag sets, with their units; those without one it clears.
INSTRUMENT_FLAGS: dict[str, dict[str, float | None]] = {
    "distance_sigma": {"distance": mm, "per_length": ppm},
    "angle_sigma": {"direction": arcsec, "angle": None, "azimuth": None},
    "zenith_sigma": {"zenith": arcsec},
    "centring_sigma": {"centring": mm, "target_centring": None},
    "height_sigma": {"height": mm},
    "levelling_sigma": {"levelling": mm},
    "vector_sigma": {"vector": mm, "vector_per_length": ppm},
}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_PRIOR = re.compile(rf"([+-]?{_NUMBER})?(?:±|\+/?-)({_NUMBER})")


def given_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None and value is not False and value != []}


def option_fields(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Those that the flags set."""
    given = {part.name: flags[part.name] for part in fields(Options) if part.name in given_flags(flags)}
    if "memory_limit" in given:
        given["memory_limit"] *= 1e9
    if "estimate" in given:
        given["estimate"] = list(map(_estimate, given["estimate"]))
    if "refraction" in given and "crs" not in given:
        given["curvature"] = True
    if instrument := instrument_with(flags):
        given["instrument"] = instrument
    return given


def instrument_with(flags: Mapping[str, Any], instrument: Instrument | None = None) -> Instrument | None:
    """The instrument as these flags change it."""
    changes: dict[str, Any] = {}
    for flag, units in INSTRUMENT_FLAGS.items():
        if (value := flags.get(flag)) is not None:
            values = iter(value if isinstance(value, tuple) else (value,))
            changes |= {name: unit and next(values) * unit for name, unit in units.items()}
    return replace(instrument or Instrument(), **changes) if changes else instrument


def _estimate(text: str) -> Estimate:
    subject, equals, prior = text.rpartition("=")
    if not equals:
        return as_estimates(text)[0]
    if not (match := _PRIOR.fullmatch(prior.replace(" ", ""))):
        raise InputError(f"--estimate '{text}': write a prior as its value and its sigma, like 'constant=-30+-2'")
    estimate = as_estimates(subject)[0]
    unit = QUANTITIES[estimate.name].unit[0]
    return replace(estimate, value=float(match[1]) * unit if match[1] else None, sigma=float(match[2]) * unit)
