"""From parsed flags to the library's arguments."""

import re
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from setka._errors import InputError, one_of
from setka.engine import functions
from setka.engine.estimate import QUANTITIES, Estimate, as_estimates
from setka.engine.options import Options
from setka.formats.output import refuse_overwriting
from setka.formats.reading import read
from setka.network.instrument import Instrument
from setka.network.network import Network, tables_of
from setka.planning.tolerances import Tolerances
from setka.report.files import require_extension, table_files
from setka.units import arcsec, mm, ppm

_FUNCTION = re.compile(r"\s*(?:([^=()]+)=)?\s*((\w+)\s*\((.*)\))\s*(?:<=?\s*([0-9.]+))?\s*")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_PRIOR = re.compile(rf"([+-]?{_NUMBER})?(?:±|\+/?-)({_NUMBER})")
_KINDS: dict[str, tuple[Callable[..., functions.Function], tuple[int, ...]]] = {
    "distance": (functions.Distance, (2,)),
    "slope": (functions.SlopeDistance, (2,)),
    "azimuth": (functions.Azimuth, (2,)),
    "dh": (functions.HeightDifference, (2,)),
    "angle": (functions.Angle, (3,)),
    "along": (functions.ShiftAlong, (3, 4)),
    "across": (functions.ShiftAcross, (3, 4)),
}


def scaled(value: float | None, unit: float) -> float | None:
    return None if value is None else value * unit


def network_of(arguments: Namespace) -> Network:
    reading = {name: getattr(arguments, name) for name in ("angles", "decimal", "encoding", "like_gama")}
    return read(*arguments.files, **reading)


def check_outputs(
    outputs: Sequence[Path], extensions: Sequence[str], inputs: Sequence[Path], tables: Sequence[str] = ()
) -> None:
    """Before any work is done. `tables` names what a CSV output spreads over."""
    for path in outputs:
        require_extension(path, extensions)
        refuse_overwriting(table_files(path, tables), inputs)


def options_of(arguments: Namespace) -> Options:
    given = {part.name: value for part in fields(Options) if (value := getattr(arguments, part.name, None)) is not None}
    if "memory_limit" in given:
        given["memory_limit"] *= 1e9
    given["estimate"] = estimates = list(map(_estimate, given.get("estimate", ())))
    if "refraction" in given or (not given.get("crs") and any(own.name == "refraction" for own in estimates)):
        given["curvature"] = True
    if given.get("geoid") and not given.get("crs"):
        raise InputError("--geoid is for reductions to a map grid; give --crs too")
    if "mean_height" in given and not (given.get("crs") or given.get("curvature")):
        raise InputError("--mean-height is for reductions; give --crs or --curvature too")
    if given.get("max_blunders") and given.get("blunders") not in ("snoop", "reject"):
        raise InputError("--max-blunders needs --blunders snoop or reject")
    return Options(**given, instrument=_instrument(arguments))


def _estimate(text: str) -> Estimate:
    subject, equals, prior = text.rpartition("=")
    if not equals:
        return as_estimates(text)[0]
    if not (match := _PRIOR.fullmatch(prior.replace(" ", ""))):
        raise InputError(f"--estimate '{text}': write a prior as its value and its sigma, like 'constant=-30+-2'")
    estimate = as_estimates(subject)[0]
    unit = QUANTITIES[estimate.name].unit[0]
    return replace(estimate, value=float(match[1]) * unit if match[1] else None, sigma=float(match[2]) * unit)


def _instrument(arguments: Namespace) -> Instrument | None:
    constant, per_length = arguments.distance_sigma or (None, None)
    vector, vector_per_length = arguments.vector_sigma or (None, None)
    parts = {
        "distance": scaled(constant, mm),
        "per_length": scaled(per_length, ppm),
        "direction": scaled(arguments.angle_sigma, arcsec),
        "zenith": scaled(arguments.zenith_sigma, arcsec),
        "centring": scaled(arguments.centring_sigma, mm),
        "height": scaled(arguments.height_sigma, mm),
        "levelling": scaled(arguments.levelling_sigma, mm),
        "vector": scaled(vector, mm),
        "vector_per_length": scaled(vector_per_length, ppm),
    }
    given: dict[str, Any] = {name: value for name, value in parts.items() if value is not None}
    return Instrument(**given) if given else None


def functions_of(arguments: Namespace, network: Network) -> dict[str, tuple[functions.Function, float | None]]:
    """Coordinates are those of the user's file."""
    found, settings = {}, tables_of(network).settings
    for text in arguments.function:
        match = _FUNCTION.fullmatch(text)
        if not match or (match[5] or "").count(".") > 1 or match[5] == ".":
            raise InputError(
                f"--function '{text}': write it like 'gap=distance(A,B)', or with a limit, 'gap=distance(A,B)<5'"
            )
        name, kind, ids = (
            (match[1] or match[2]).strip(),
            match[3].lower(),
            [word.strip() for word in match[4].split(",")],
        )
        one_of(f"--function '{text}': the kind", kind, [*_KINDS, "x", "y", "z"])
        make, counts = _KINDS.get(kind, (None, (1,)))
        if len(ids) not in counts or name in found:
            cause = "that name is taken" if name in found else f"{kind} takes {' or '.join(map(str, counts))} point ids"
            raise InputError(f"--function '{text}': {cause}")
        tables_of(network).points.locate(ids)
        if make:
            function = make(*ids)
        else:
            axis = "xyz".index(kind)
            function = functions.Coordinate(ids[0], "xyz"[settings.axis_order[axis]]) * settings.axis_signs[axis]
        found[name] = function, float(match[5]) * (arcsec if function._angular else mm) if match[5] else None
    return found


def tolerances_of(arguments: Namespace, network: Network) -> Tolerances:
    return Tolerances(
        position=scaled(arguments.max_position, mm),
        height=scaled(arguments.max_height, mm),
        relative=scaled(arguments.max_relative, mm),
        redundancy=arguments.min_redundancy,
        functions=functions_of(arguments, network),
    )
