"""Accuracy standards: named sets of limits, which are data in `standards.toml` or in a job file."""

import tomllib
from argparse import ArgumentTypeError
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any

from setka.options.values import DistanceSigma, of_type
from setka.support.errors import InputError
from setka.support.wording import listing, suggestion
from setka.units import arcsec, mm, ppm

# The unit of each limit in a table. Those of `max_linear`, `max_loop` and `max_section` are for a route of 1 km.
_UNITS = {
    **dict.fromkeys(("max_angular", "max_triangle"), arcsec),
    **dict.fromkeys(("max_linear", "max_loop", "max_section", "max_loop_setups", "max_radius"), mm),
    **dict.fromkeys(("min_ratio", "relative_feet"), 1.0),
}
_OTHER_NAMES = {"alta-nsps": "alta", "alta/nsps": "alta", "alta-2021": "alta", "icsm": "icsm-sp1", "sp1": "icsm-sp1"}


@dataclass(frozen=True)
class Standard:
    """The limits of one class of a standard, in metres and radians, by the names that `standards.toml` explains."""

    document: str
    limits: Mapping[str, float] = field(default_factory=dict)
    has_radius: bool = False
    unconfirmed: tuple[str, ...] = ()


def standard_from(table: Any) -> Standard:
    """Read one standard from its table in TOML. Raises `ArgumentTypeError`."""
    entries = {key.replace("-", "_"): value for key, value in of_type(table, dict, "a table").items()}
    document = of_type(entries.pop("document", None), str, "a table that names its document")
    has_radius = of_type(entries.pop("radius", "max_radius" in entries), bool, "true or false for the radius")
    unconfirmed = of_type(entries.pop("unconfirmed", []), list, "a list for the unconfirmed limits")
    limits = {}
    if "relative" in entries:
        constant, per_length = DistanceSigma().from_job_file(entries.pop("relative"))
        limits = {"relative": constant * mm, "relative_per_length": per_length * ppm}
    for name, value in entries.items():
        if name not in _UNITS:
            raise ArgumentTypeError(
                f"there is no limit '{name[:40]}'{suggestion(name, list(_UNITS))}".replace("_", "-")
            )
        if not of_type(value, int | float, f"a number for {name}") > 0:
            raise ArgumentTypeError(f"{name} must be positive")
        limits[name] = value * _UNITS[name]
    if not limits.keys() - {"relative_feet"} and not has_radius:
        raise ArgumentTypeError("it has no limit")
    return Standard(document, limits, has_radius, tuple(str(name).replace("-", "_") for name in unconfirmed))


@cache
def shipped_standards() -> dict[str, Standard]:
    tables = tomllib.loads(files("setka.planning").joinpath("standards.toml").read_text("utf-8"))
    return {name: standard_from(table) for name, table in tables.items()}


def standards_named(names: Sequence[str], of_job: Mapping[str, Standard]) -> list[Standard]:
    """The standards with these names. Those of the job override the shipped ones."""
    if not names:
        return []
    known = shipped_standards() | {name.lower(): standard for name, standard in of_job.items()}
    standards = []
    for name in dict.fromkeys(map(str.lower, names)):
        key = name if name in known else _OTHER_NAMES.get(name, name.replace("leveling", "levelling"))
        if key not in known:
            family = [other for other in known if other.startswith(name.partition("-")[0])]
            raise InputError(f"there is no standard '{name[:60]}'; choose from {listing(family or known, 60)}")
        standards.append(known[key])
    return standards
