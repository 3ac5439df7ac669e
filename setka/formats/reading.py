"""`read`: files and data frames in, a network out. A file's content tells its format."""

import gc
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from setka._errors import InputError, one_of
from setka.formats.intake import Intake
from setka.formats.registry import Source, format_of, loaded
from setka.formats.tables.block import Reading
from setka.formats.tables.reader import find_blocks, read_coordinate_list, read_tables
from setka.formats.tables.sheets import frame_sheet
from setka.formats.tables.vocabulary import ANGLE_UNITS, key
from setka.formats.text import read_bytes
from setka.network.network import Network, network_from
from setka.transform.coordinates import Coordinates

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
) -> Network:
    """Read one .gkf file, or tables in any order: CSV, TSV or XLSX files, and pandas or Polars frames.

    `angles` ('deg', 'gon', 'dms' for packed D.MMSS, or 'rad'), `decimal` ('point' or 'comma') and `encoding`
    settle what a file leaves ambiguous. `like_gama` repeats Gama's sign error in the covariances of a .gkf
    file whose axes and angles differ in handedness. Raises one `InputError` with all the faults found.
    """
    if not sources:
        raise InputError("there is nothing to read: give a .gkf file, or tables of points and observations")
    intake, files = Intake(_reading(angles, decimal), encoding, len(sources), like_gama), list(map(_load, sources))
    paths = [Path(source) for source in sources if isinstance(source, str | os.PathLike)]
    if twice := [path for i, path in enumerate(paths) if any(path.samefile(other) for other in paths[:i])]:
        raise InputError(f"{twice[0]}: the file is given twice")
    with _without_collection():
        _take_in(files, intake)
        return network_from(intake.whole or read_tables(find_blocks(intake.sheets, intake.reading), intake.reading))


def read_coordinates(source: Any, *, decimal: str | None = None, encoding: str | None = None) -> Coordinates:
    """Read a table of points, with or without sx, sy and sz, for `transform_coordinates`."""
    coordinates, notes = coordinates_with_notes(source, decimal, encoding)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return coordinates


def coordinates_with_notes(source: Any, decimal: str | None, encoding: str | None) -> tuple[Coordinates, list[str]]:
    intake = Intake(reading := _reading(None, decimal), encoding)
    _take_in([_load(source)], intake)
    if not intake.sheets:
        raise InputError(f"{source}: a list of coordinates is one table with the header id,x,y or id,x,y,z")
    return read_coordinate_list(find_blocks(intake.sheets, reading), reading), reading.notes


def _reading(angles: str | None, decimal: str | None) -> Reading:
    if angles is not None and key(angles) not in ANGLE_UNITS:
        one_of("the unit of angles", angles, ("deg", "gon", "dms", "rad"))
    if decimal is not None and decimal not in _DECIMAL_MARKS:
        one_of("the decimal mark", decimal, ("point", "comma"))
    return Reading(ANGLE_UNITS.get(key(angles or "")), _DECIMAL_MARKS.get(decimal or ""))


def _load(source: Any) -> Any:
    if isinstance(source, str | os.PathLike):
        return Source(os.fsencode(source).decode(errors="replace"), read_bytes(Path(source)))
    if hasattr(source, "columns"):
        return source
    raise TypeError(f"expected a path or a data frame, not {type(source).__name__}")


def _take_in(sources: list[Any], intake: Intake) -> None:
    for number, source in enumerate(sources, 1):
        if isinstance(source, Source):
            loaded(format_of(source).reader)(source, intake)
        else:
            intake.sheets.append([frame_sheet(source, f"data frame {number}")])
