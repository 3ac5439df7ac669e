"""`read` makes a network from files and data frames. A file's format is recognised by its content."""

import gc
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from setka.formats.reading_state import Reading
from setka.formats.registry import JOB, Source, format_of, import_function
from setka.formats.tables.reader import find_blocks, read_coordinate_list
from setka.formats.tables.sheets import Sheets, frame_sheet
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
    """Pause the garbage collector.

    Readers make millions of lists without cycles, which it would walk again and again.
    """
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
    release: Names = (),
    station: Names = (),
    station_code: Names = (),
    alias: Mapping[str, str] | Names = (),
    exclude: Names = (),
    turning_points: Names = (),
    crs: str | None = None,
) -> Network:
    """Read a network from files and from pandas or Polars data frames, in any order.

    Args:
        sources: tables, raw files of total stations and levels, STAR*NET jobs, a job file, one .gkf file, or folders.
        angles: the unit of bare decimal angles: 'deg', 'gon', 'dms' for packed D.MMSS, or 'rad'.
        decimal: 'point' or 'comma', where a file leaves it open.
        encoding: the encoding of files that are neither UTF-8 nor UTF-16.
        like_gama: whether to repeat Gama's sign error in the covariances of a .gkf file whose axes and angles turn
            opposite ways.
        length_unit: 'm', 'ift' or 'usft': the unit of lengths and coordinates that name none, and the meaning of
            'feet'.
        output_unit: the unit of lengths in reports. By default it is the unit of the coordinates.
        point_columns: the order of the columns in lists of points without a header, such as 'PNEZD'.
        fix: points to hold at the files' coordinates, as 'A' or 'A:z'; or a file's name, for all its points.
        release: points of control to adjust like new ones.
        station: 'NAME' or 'NAME@FILE:LINE', for sights whose station a raw file lacks.
        station_code: the GSI codes that mark a station; by default 2 and 21.
        alias: true names by recorded name, or texts like '1087=103' and 'I=H@FILE:LINE'.
        exclude: lines to leave out, as 'FILE:LINE' or 'FILE:FIRST-LAST'.
        turning_points: which names are local to their line of levels: 'all', 'numbers', 'none', or like 'TP*'.
        crs: the map grid, which is stored with the network. Its unit is the default of `length_unit`.

    Returns:
        The network, in metres and radians. The options of a job file or a STAR*NET project go with it, as
        defaults for `adjust`. Raises one `InputError` with all the faults found.

    >>> import setka
    >>> setka.read("data/yard/day1.gsi", "data/yard/control.csv")
    <Network: 9 points, 144 observations>
    """
    flags = flags_from_keywords(locals())
    return network_from(with_crs(read_job(sources, flags).tables, crs))


def flags_from_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `read` that were given, as the command line's flags."""
    flags = {name: keywords[name] for name in (*READING_OPTIONS, "crs") if keywords.get(name) is not None}
    if isinstance(flags.get("alias"), Mapping):
        flags["alias"] = [f"{name}={true_name}" for name, true_name in flags["alias"].items()]
    for name, declared in READING_OPTIONS.items():
        if isinstance(declared.type, Repeated):
            flags[name] = as_names(name, flags.get(name, ()))
    # An empty list, or False, is all that a keyword can say for "not given".
    return {name: value for name, value in flags.items() if value not in ([], False)}


def with_crs(tables: Tables, crs: str | None) -> Tables:
    """The tables with this grid among the options that go with them."""
    if not crs:
        return tables
    return replace(tables, settings=replace(tables.settings, options={**tables.settings.options, "crs": crs}))


# Gives a job and its loaded sources, as `opened_job` does. The list is emptied as it is read, so each call makes a new
# one.
Opener = Callable[[], tuple[Job, list[Any]]]


class ReadJob(NamedTuple):
    """A job that has been read."""

    tables: Tables  # with the options of the job file and of the data files in their settings
    job: Job  # with all the files that were named, in it or beside it


def read_job(sources: Sequence[Any], flags: Mapping[str, Any]) -> ReadJob:
    """Read a job's files. The `flags` override a job file's options."""
    return read_opened_job(lambda: opened_job(sources, flags.get("encoding")), flags)


def read_opened_job(open_job: Opener, flags: Mapping[str, Any]) -> ReadJob:
    """The same, for sources that the caller loads."""
    tables, job = _read_with(open_job, flags, None)
    # A grid that only a table's header names is known too late to choose the unit. Then everything is read again.
    crs = merged(flags, tables.settings.options).get("crs")
    if crs and _needs_the_grids_feet(tables, crs):
        tables, job = _read_with(open_job, flags, crs)
    if unit := _unit(merged(flags, job.flags).get("output_unit")):
        tables = replace(tables, settings=replace(tables.settings, length_unit=unit))
    return ReadJob(tables, job)


def _needs_the_grids_feet(tables: Tables, crs: str) -> bool:
    """Whether coordinates that name no unit, and were read in metres, are really in the feet of the map grid.

    Setka 0.2 wrote metres without naming them, even beside a grid in feet. So the grid's unit alone is no evidence.
    """
    foot = grid_feet(crs) if tables.settings.assumed_metres else None
    return bool(foot) and (tables.settings.length_unit == foot or lies_on_the_grid_in_feet(tables, crs))


def _read_with(open_job: Opener, flags: Mapping[str, Any], header_crs: str | None) -> ReadJob:
    """Read the job once. `header_crs` is the grid that a table's header named in an earlier reading, or None."""
    job, loaded_sources = open_job()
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
    """The foot in which a map grid counts, or None for metres."""
    foot = grid_feet(crs)
    if crs and not foot and map_projection(crs).unit != 1:
        raise InputError(
            f"{crs} counts in neither metres nor feet; give --length-unit, for coordinates converted to one"
        )
    return foot


def _metres_in_a_job_in_feet(flags: Mapping[str, Any], unit: str) -> list[str]:
    """Warn of options that are in metres although the job is in feet, since the user may well have typed feet."""
    if unit == "m":
        return []
    foot = feet.LENGTH_UNITS[unit]
    warnings = []
    for name, value in flags.items():
        declared = FLAG_OPTIONS[name]
        is_in_metres = isinstance(declared.type, Number) and declared.type.unit == "metres"
        if is_in_metres and value and not isinstance(value, str):
            warnings.append(
                f"{declared.flag} is in metres, also in a job in feet: {value:g} m is {value / foot:,.1f} {unit}. "
                f"If you meant {value:g} {unit}, give {value * foot:.3f}"
            )
    return warnings


def opened_job(sources: Sequence[Any], encoding: str | None) -> tuple[Job, list[Any]]:
    """Load the sources, and read the job file among them.

    Returns the job, which is empty without a job file, and the other sources, with those that the job lists first.
    """
    given = []
    for source in sources:
        paths = files_in(Path(source)) if _is_folder(source) else [source]
        given += [_load(path) for path in paths]
    job_source = next(filter(_is_job_file, given), None)
    job = job_file.read(job_source, encoding) if job_source else Job()
    others = [_load(path) for path in job.files]
    others += [source for source in given if source is not job_source]
    if second := next(filter(_is_job_file, others), None):
        raise InputError(f"{second.name}: a job has one job file, and {job.name} is that")
    return job, others


def _is_job_file(source: Any) -> bool:
    return isinstance(source, Source) and format_of(source) is JOB


def _read_sources(sources: list[Any], flags: Mapping[str, Any]) -> Tables:
    """Make a network from loaded sources. The list is emptied on the way, to free the files' bytes."""
    if not sources:
        raise InputError("there is nothing to read: give a .gkf file, raw files, or tables of points and observations")
    choices = Choices(
        parse_stations(flags.get("station", ())),
        flags.get("station_code", ()),
        parse_aliases(flags.get("alias", ())),
        parse_places(flags.get("exclude", ())),
        flags.get("turning_points", ()),
        flags.get("fix", ()),
        flags.get("release", ()),
    )
    reading = _reading(flags.get("angles"), flags.get("decimal"))
    reading = replace(reading, length_unit=_unit(flags.get("length_unit")), choices=choices)
    intake = Intake(
        reading,
        flags.get("encoding"),
        source_count=len(sources),
        like_gama=flags.get("like_gama", False),
        point_columns=flags.get("point_columns"),
        has_grid=bool(flags.get("crs")),
    )
    paths = [Path(source.name) for source in sources if isinstance(source, Source) and os.path.exists(source.name)]
    for number, path in enumerate(paths):
        if any(path.samefile(earlier) for earlier in paths[:number]):
            raise InputError(f"{path}: the file is given twice")
    with _without_collection():
        _take_in(sources, intake)
        sources.clear()
        return assemble(intake)


def _unit(word: str | None) -> str | None:
    """The standard name of a unit of length, or None if none was given."""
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
    """Read a list of coordinates as `read_coordinates` does, but return the warnings."""
    reading = _reading(None, decimal)
    intake = Intake(reading, encoding)
    loaded_source = _load(source)
    if not _is_job_file(loaded_source):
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
    """Read a file into a `Source`. A data frame is returned as it is."""
    if isinstance(source, str | os.PathLike):
        name = os.fsencode(source).decode(errors="replace")
        return Source(name, unpacked(read_bytes(Path(source)), name))
    if hasattr(source, "columns"):
        return source
    raise TypeError(f"expected a path or a data frame, not {type(source).__name__}")


def _take_in(sources: list[Any], intake: Intake) -> None:
    """Pass each source to the reader of its format."""
    for number, source in enumerate(sources, 1):
        if isinstance(source, Source):
            import_function(format_of(source).reader)(source, intake)
        elif isinstance(source, Sheets):
            intake.sheets.append(source.sheets)
            intake.reading.notes += source.notes
        else:
            intake.sheets.append([frame_sheet(source, f"data frame {number}")])


def sheets_of(source: Any, number: int, flags: Mapping[str, Any]) -> Sheets | None:
    """The cells of the loaded source with this number, or None if it is not a table."""
    if not isinstance(source, Source):
        return Sheets([frame_sheet(source, f"data frame {number}")], [])
    if not format_of(source).is_table:
        return None
    intake = Intake(Reading(), flags.get("encoding"), point_columns=flags.get("point_columns"))
    _take_in([source], intake)
    return Sheets(intake.sheets[0], intake.reading.notes)
