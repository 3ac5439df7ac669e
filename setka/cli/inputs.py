"""From parsed flags to the library's arguments."""

import re
from argparse import Namespace
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

from setka._errors import InputError, one_of
from setka.engine import functions
from setka.engine.charting.choice import on_the_ellipsoid
from setka.formats.flags import given_flags, option_fields
from setka.formats.job import JOB_FLAGS
from setka.formats.job import write as write_job
from setka.formats.output import refuse_overwriting
from setka.formats.reading import opened_job, read_job
from setka.geometry.projection import projection
from setka.network.feet import LENGTH_UNITS
from setka.network.network import Network, network_from, tables_of
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.planning.tolerances import Tolerances
from setka.report.files import input_files, require_extension, table_files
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


def check_outputs(
    outputs: Sequence[Path], extensions: Sequence[str], inputs: Sequence[Path], tables: Sequence[str] = ()
) -> None:
    """Before any work is done. `tables` names what a CSV output spreads over."""
    for path in outputs:
        require_extension(path, extensions)
        refuse_overwriting(table_files(path, tables), inputs)


def load(
    arguments: Namespace, *outputs: tuple[Sequence[Path], Sequence[str], Sequence[str]]
) -> tuple[Options, Network]:
    """Read the job, with its flags put into `arguments`. Each of `outputs` is for `check_outputs`."""
    flags = {name: value for name, value in given_flags(vars(arguments)).items() if name in JOB_FLAGS}
    for paths, extensions, tables in outputs:
        check_outputs(paths, extensions, arguments.files, tables)
    job, sources = opened_job(arguments.files, arguments.encoding)
    names, every = [Path(source.name) for source in sources], job.under(flags)
    vars(arguments).update(every)
    fields = option_fields(every)
    feet = _unit_of_grid(fields.get("crs")) if "length_unit" not in every else None
    found = read_job(job, sources, flags | ({"length_unit": feet} if feet else {}))
    notes = [f"the grid counts in {feet}, so lengths that name no unit are read in that; see --length-unit"] * bool(
        feet
    )
    settings = replace(found.settings, options={n: v for n, v in found.settings.options.items() if n not in fields})
    options = _checked(Options(**settings.options, **fields), fields, found)

    arguments.files = list(map(Path, input_files(found.files)))
    for paths, extensions, tables in outputs:
        check_outputs(paths, extensions, arguments.files, tables)
    if arguments.save_job:
        check_outputs([arguments.save_job], (".toml",), arguments.files)
        write_job(arguments.save_job, replace(job, files=names), flags)
    return options, network_from(replace(found, settings=settings, notes=(*notes, *found.notes)))


def _unit_of_grid(crs: str | None) -> str | None:
    size = projection(crs).unit if crs else 1.0
    if not (found := [name for name, own in LENGTH_UNITS.items() if abs(own / size - 1) < 1e-9]):
        raise InputError(
            f"{crs} counts in neither metres nor feet; give --length-unit, for coordinates converted to one"
        )
    return None if found[0] == "m" else found[0]


def _checked(options: Options, given: Collection[str], tables: Tables) -> Options:
    curved = options.crs or on_the_ellipsoid(tables, options)
    if options.geoid and "geoid" in given and not curved:
        raise InputError("--geoid is for reductions to a map grid; give --crs too")
    if "mean_height" in given and not (curved or options.curvature):
        raise InputError("--mean-height is for reductions; give --crs or --curvature too")
    if options.max_blunders and options.blunders not in ("snoop", "reject"):
        raise InputError("--max-blunders needs --blunders snoop or reject")
    return options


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
