"""`read`: files and data frames in, a network out. A file's content tells its format."""

import gc
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from setka.engine.model.frame import grid_feet, lies_on_the_grid_in_feet
from setka.fieldbook.choices import Choices, parse_aliases, parse_places, parse_stations
from setka.formats import job as job_file
from setka.formats.assembly import assemble
from setka.formats.folders import files_in
from setka.formats.intake import Intake
from setka.formats.job import Job, with_instruments
from setka.formats.registry import JOB, Source, format_of, loaded
from setka.formats.tables.block import Reading
from setka.formats.tables.reader import find_blocks, read_coordinate_list
from setka.formats.tables.sheets import frame_sheet
from setka.formats.tables.vocabulary import ANGLE_UNITS, key
from setka.formats.text import read_bytes, unpacked
from setka.geometry.map_projection import map_projection
from setka.network import feet
from setka.network.arguments import as_names
from setka.network.network import Network, network_from
from setka.network.tables import Tables
from setka.options.merging import FLAG_OPTIONS, as_defaults, in_python, merged, with_implied
from setka.options.reading import READING_OPTIONS
from setka.options.values import Number, Repeated
from setka.support.errors import InputError, require_one_of
from setka.transform.coordinates import Coordinates

Names = str | Sequence[str]
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@contextmanager
def _without_collection() -> Iterator[None]:
    """Millions of new lists hold no cycles, yet make the collector walk them all again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def read(
    *sources: Any,
    angles: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    like_gama: bool = False,
    length_unit: str | None = None,
    output_unit: str | None = None,
    point_columns: str | None = None,
    fix: Names = (),
    station: Names = (),
    station_code: Names = (),
    alias: Mapping[str, str] | Names = (),
    exclude: Names = (),
    turning_points: Names = (),
    crs: str | None = None,
) -> Network:
    """Read a network from files in any order, each told by its content, and from pandas or Polars frames.

    Args:
        sources: tables, raw files of total stations and levels, STAR*NET jobs, a job file, one .gkf file, or folders.
        angles: the unit of bare decimal angles: 'deg', 'gon', 'dms' for packed D.MMSS, or 'rad'.
        decimal: 'point' or 'comma', where a file leaves it open.
        encoding: of a file that is neither UTF-8 nor UTF-16.
        like_gama: repeat Gama's sign error in the covariances of a .gkf file whose axes and angles differ in hand.
        length_unit: 'm', 'ift' or 'usft', of lengths and coordinates that name none; it also says which 'feet' are.
        output_unit: the same for reports. By default it is that of the coordinates.
        point_columns: of lists of points without a header, such as 'PNEZD'.
        fix: points to hold at the files' coordinates, as 'A' or 'A:z'; or a file's name, for all its points.
        station: 'NAME' or 'NAME@FILE:LINE', for sights whose station a raw file lacks.
        station_code: the GSI codes that mark a station; by default 2 and 21.
        alias: true names by recorded name, or texts like '1087=103' and 'I=H@FILE:LINE'.
        exclude: lines to leave out, as 'FILE:LINE' or 'FILE:FIRST-LAST'.
        turning_points: which names are local to their line of levels: 'all', 'numbers', 'none', or like 'TP*'.
        crs: the map grid, which goes with the network. If it counts in feet, that is the default of `length_unit`.

    Returns:
        The network, in metres and radians. The options of a job file or a STAR*NET project go with it, as
        defaults for `adjust`. Raises one `InputError` with all the faults found.

    >>> import setka
    >>> setka.read("data/yard/day1.gsi", "data/yard/control.csv")
    <Network: 9 points, 144 observations>
    """
    keywords = locals()
    flags = {name: keywords[name] for name in (*READING_OPTIONS, "crs") if keywords[name] is not None}
    if isinstance(alias, Mapping):
        flags["alias"] = [f"{name}={true_name}" for name, true_name in alias.items()]
    for name, declared in READING_OPTIONS.items():
        if isinstance(declared.type, Repeated):
            flags[name] = as_names(name, flags.get(name, ()))
    # An empty list, or False, is all that a keyword can say for "not given".
    tables = read_job(sources, {name: value for name, value in flags.items() if value not in ([], False)}).tables
    if crs:
        tables = replace(tables, settings=replace(tables.settings, options={**tables.settings.options, "crs": crs}))
    return network_from(tables)


class ReadJob(NamedTuple):
    tables: Tables  # with the options of the job file and of the data files in their settings
    job: Job  # with all the files that were named, in it or beside it


def read_job(sources: Sequence[Any], flags: Mapping[str, Any]) -> ReadJob:
    """Read a job's files. The `flags` override a job file's options."""
    found = _read_with(sources, flags, None)
    # A grid that only a table's header names is known too late to choose the unit, so then all is read again.
    crs = merged(flags, found.tables.settings.options).get("crs")
    if crs and _needs_the_grids_feet(found.tables, crs):
        found = _read_with(sources, flags, crs)
    if unit := _unit(merged(flags, found.job.flags).get("output_unit")):
        found = found._replace(tables=replace(found.tables, settings=replace(found.tables.settings, length_unit=unit)))
    return found


def _needs_the_grids_feet(tables: Tables, crs: str) -> bool:
    """Setka 0.2 wrote metres without naming them, even beside a grid in feet. So the grid alone is no evidence."""
    foot = grid_feet(crs) if tables.settings.assumed_metres else None
    return bool(foot) and (tables.settings.length_unit == foot or lies_on_the_grid_in_feet(tables, crs))


def _read_with(sources: Sequence[Any], flags: Mapping[str, Any], header_crs: str | None) -> ReadJob:
    job, loaded_sources = opened_job(sources, flags.get("encoding"))
    names = [Path(source.name) for source in loaded_sources if isinstance(source, Source)]
    chosen = merged(flags, job.flags)
    notes = []
    if "length_unit" not in chosen and (foot := _unit_of_grid(chosen.get("crs", header_crs))):
        chosen["length_unit"] = foot
        notes.append(f"the grid counts in {foot}, so lengths that name no unit are read in that; see --length-unit")
    tables = with_instruments(_read_sources(loaded_sources, chosen), job, flags)

    from_files = tables.settings.options
    from_job = with_implied(as_defaults(in_python(job.flags)), from_files)
    settings = replace(tables.settings, options=merged(from_job, from_files))
    notes += [*tables.notes, *_metres_in_a_job_in_feet(chosen, tables.settings.length_unit)]
    files = (*tables.files, job.name) if job.name else tables.files
    return ReadJob(replace(tables, settings=settings, files=files, notes=tuple(notes)), replace(job, files=names))


def _unit_of_grid(crs: str | None) -> str | None:
    """Its foot; None for metres."""
    foot = grid_feet(crs)
    if crs and not foot and map_projection(crs).unit != 1:
        raise InputError(
            f"{crs} counts in neither metres nor feet; give --length-unit, for coordinates converted to one"
        )
    return foot


def _metres_in_a_job_in_feet(flags: Mapping[str, Any], unit: str) -> list[str]:
    """Warnings for options that stay in metres, as their users may well have typed feet."""
    if unit == "m":
        return []
    foot = feet.LENGTH_UNITS[unit]
    warnings = []
    for name, value in flags.items():
        declared = FLAG_OPTIONS[name]
        if (
            isinstance(declared.type, Number)
            and declared.type.unit == "metres"
            and value
            and not isinstance(value, str)
        ):
            warnings.append(
                f"{declared.flag} is in metres, also in a job in feet: {value:g} m is {value / foot:,.1f} {unit}. "
                f"If you meant {value:g} {unit}, give {value * foot:.3f}"
            )
    return warnings


def opened_job(sources: Sequence[Any], encoding: str | None) -> tuple[Job, list[Any]]:
    """The job among the sources, or an empty one; and all the other sources, its own first."""
    found = [_load(own) for source in sources for own in (files_in(Path(source)) if _is_folder(source) else [source])]
    jobs = [own for own in found if isinstance(own, Source) and format_of(own) is JOB]
    job = job_file.read(jobs[0], encoding) if jobs else Job()
    others = [*map(_load, job.files), *(own for own in found if not any(own is other for other in jobs[:1]))]
    if second := [own.name for own in others if isinstance(own, Source) and format_of(own) is JOB]:
        raise InputError(f"{second[0]}: a job has one job file, and {job.name} is that")
    return job, others


def _read_sources(sources: list[Any], flags: Mapping[str, Any]) -> Tables:
    """The list of sources is emptied, so that their bytes are not kept."""
    if not sources:
        raise InputError("there is nothing to read: give a .gkf file, raw files, or tables of points and observations")
    get = flags.get
    choices = Choices(
        parse_stations(get("station", ())),
        get("station_code", ()),
        parse_aliases(get("alias", ())),
        parse_places(get("exclude", ())),
        get("turning_points", ()),
        get("fix", ()),
    )
    reading = replace(_reading(get("angles"), get("decimal")), length_unit=_unit(get("length_unit")), choices=choices)
    intake = Intake(reading, get("encoding"), len(sources), get("like_gama", False), get("point_columns"))
    paths = [Path(source.name) for source in sources if isinstance(source, Source) and os.path.exists(source.name)]
    if twice := [path for i, path in enumerate(paths) if any(path.samefile(other) for other in paths[:i])]:
        raise InputError(f"{twice[0]}: the file is given twice")
    with _without_collection():
        _take_in(sources, intake)
        sources.clear()
        return assemble(intake)


def _unit(word: str | None) -> str | None:
    unit = word and feet.length_unit(word)
    if word is not None and unit not in feet.LENGTH_UNITS:
        raise InputError(
            f"'{word}': {feet.WHICH_FOOT}" if unit else f"the unit of lengths must be m, ift or usft, not '{word}'"
        )
    return unit


def read_coordinates(source: Any, *, decimal: str | None = None, encoding: str | None = None) -> Coordinates:
    """Read a table of points for `transform_coordinates`.

    Args:
        source: a file or a data frame with id, x, y and perhaps z in metres, and perhaps sx, sy and sz in mm.
        decimal, encoding: as for `read`.

    Returns:
        The `Coordinates`, all in metres.

    >>> import setka
    >>> setka.read_coordinates("data/transform/old.csv")
    <Coordinates: 8 points in 3D>
    """
    coordinates, notes = coordinates_with_notes(source, decimal, encoding)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return coordinates


def coordinates_with_notes(source: Any, decimal: str | None, encoding: str | None) -> tuple[Coordinates, list[str]]:
    intake = Intake(reading := _reading(None, decimal), encoding)
    if not isinstance(loaded_source := _load(source), Source) or format_of(loaded_source) is not JOB:
        _take_in([loaded_source], intake)
    if not intake.sheets:
        raise InputError(f"{source}: a list of coordinates is one table with the header id,x,y or id,x,y,z")
    coordinates = read_coordinate_list(find_blocks(intake.sheets, reading), reading)
    coordinates._sources = tuple(reading.files)
    return coordinates, [*reading.notes, *(setting.warning for setting in reading.unapplied)]


def _reading(angles: str | None, decimal: str | None) -> Reading:
    if angles is not None and key(angles) not in ANGLE_UNITS:
        require_one_of("the unit of angles", angles, ("deg", "gon", "dms", "rad"))
    if decimal is not None and decimal not in _DECIMAL_MARKS:
        require_one_of("the decimal mark", decimal, ("point", "comma"))
    return Reading(ANGLE_UNITS.get(key(angles or "")), _DECIMAL_MARKS.get(decimal or ""))


def _is_folder(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isdir(source)


def _load(source: Any) -> Any:
    if isinstance(source, str | os.PathLike):
        name = os.fsencode(source).decode(errors="replace")
        return Source(name, unpacked(read_bytes(Path(source)), name))
    if hasattr(source, "columns"):
        return source
    raise TypeError(f"expected a path or a data frame, not {type(source).__name__}")


def _take_in(sources: list[Any], intake: Intake) -> None:
    for number, source in enumerate(sources, 1):
        if isinstance(source, Source):
            loaded(format_of(source).reader)(source, intake)
        else:
            intake.sheets.append([frame_sheet(source, f"data frame {number}")])
