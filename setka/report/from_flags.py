"""Turn a job's flags into the library's arguments. The command line and the workbench both go through here."""

import re
from argparse import Namespace
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from setka.adjustment.run import options_for
from setka.engine import functions
from setka.engine.georeferencing.choice import needs_the_ellipsoid
from setka.network.network import Network, tables_of
from setka.network.tables import Tables
from setka.options import parsing
from setka.options.adjusting import Options
from setka.options.declaration import STANDARDS
from setka.options.merging import in_python
from setka.options.presentation import PRESENTATION_OPTIONS, Presentation
from setka.planning.requirements import Tolerances
from setka.planning.standards import standard_from
from setka.report.language import language_named
from setka.support.errors import InputError, require_one_of
from setka.units import arcsec, mm

_FUNCTION = re.compile(r"\s*(?:([^=()]+)=)?\s*((\w+)\s*\((.*)\))\s*(?:<=?\s*([0-9.]+))?\s*")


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


def refuse_flags_without_effect(options: Options, given: Collection[str], tables: Tables) -> None:
    """Refuse the flags that would have no effect."""
    curved = options.crs or needs_the_ellipsoid(tables, options)
    if options.geoid and "geoid" in given and not curved:
        raise InputError("--geoid is for reductions to a map grid; give --crs too")
    if "mean_height" in given and not (curved or options.curvature):
        raise InputError("--mean-height is for reductions; give --crs or --curvature too")
    if options.max_blunders and options.blunders not in ("snoop", "reject"):
        raise InputError("--max-blunders needs --blunders snoop or reject")


def functions_of(arguments: Namespace, network: Network) -> dict[str, tuple[functions.Function, float | None]]:
    """Parse each --function into the function and its limit, by name. x, y and z are the axes of the user's file."""
    by_name = {}
    settings = tables_of(network).settings
    for text in arguments.function:
        match = _FUNCTION.fullmatch(text)
        if not match or (match[5] or "").count(".") > 1 or match[5] == ".":
            raise InputError(
                f"--function '{text}': write it like 'gap=distance(A,B)', or with a limit, 'gap=distance(A,B)<5'"
            )
        name = (match[1] or match[2]).strip()
        kind = match[3].lower()
        ids = [word.strip() for word in match[4].split(",")]
        require_one_of(f"--function '{text}': the kind", kind, [*_KINDS, "x", "y", "z"])
        make, counts = _KINDS.get(kind, (None, (1,)))
        if len(ids) not in counts or name in by_name:
            cause = (
                "that name is taken" if name in by_name else f"{kind} takes {' or '.join(map(str, counts))} point ids"
            )
            raise InputError(f"--function '{text}': {cause}")
        tables_of(network).points.locate(ids)
        if make:
            function = make(*ids)
        else:
            axis = "xyz".index(kind)
            function = functions.Coordinate(ids[0], "xyz"[settings.axis_order[axis]]) * settings.axis_signs[axis]
        by_name[name] = function, float(match[5]) * (arcsec if function._angular else mm) if match[5] else None
    return by_name


def tolerances_of(arguments: Namespace, network: Network) -> Tolerances:
    """The tolerances that the flags give, in metres and radians."""
    tolerances = Tolerances(
        position=scaled(arguments.max_position, mm),
        height=scaled(arguments.max_height, mm),
        relative=scaled(arguments.max_relative, mm),
        redundancy=arguments.min_redundancy,
        functions=functions_of(arguments, network),
    )
    if arguments.command not in STANDARDS.commands:
        return tolerances
    routes, lines = ([parsing.names(text) for text in texts] for texts in (arguments.route, arguments.line))
    tables_of(network).points.locate([name for ids in (*routes, *lines) for name in ids])
    return replace(
        tolerances,
        angular=scaled(arguments.max_angular, arcsec),
        ratio=arguments.min_ratio,
        loop=scaled(arguments.max_loop, mm),
        loop_setups=scaled(arguments.max_loop_setups, mm),
        radius=scaled(arguments.max_radius, mm),
        standards=arguments.standard,
        routes=routes,
        lines=lines,
        _job_standards={name: standard_from(table) for name, table in arguments.job_standards.items()},
    )


def presentation_of(arguments: Namespace) -> Presentation:
    """How the flags and the job file ask for the report to be shown."""
    given = {name: getattr(arguments, name, None) for name in PRESENTATION_OPTIONS}
    presentation = Presentation(**{name: value for name, value in given.items() if value is not None})
    language_named(presentation.language)  # so that an unknown one is refused before any work is done
    return presentation


def options_of(network: Network, flags: Mapping[str, Any]) -> Options:
    """The options that the flags and the network's files give together."""
    return options_for(network, None, in_python(flags))
