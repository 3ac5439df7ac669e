"""`read`: files and data frames in, a network out. A file's content tells its format."""

import gc
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from setka._errors import InputError, one_of
from setka.formats.tables.block import Block, Reading
from setka.formats.tables.reader import find_blocks, read_coordinate_list, read_tables
from setka.formats.tables.sheets import Sheet, frame_sheet, text_sheet
from setka.formats.tables.vocabulary import ANGLE_UNITS, key
from setka.formats.tables.workbook import workbook_sheets
from setka.formats.text import marked_encoding, read_bytes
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
    reading, loaded = _reading(angles, decimal), [_load(source) for source in sources]
    paths = [Path(source) for source in sources if isinstance(source, str | os.PathLike)]
    if twice := [path for i, path in enumerate(paths) if any(path.samefile(other) for other in paths[:i])]:
        raise InputError(f"{twice[0]}: the file is given twice")
    with _without_collection():
        for name, content in loaded:
            if isinstance(content, bytes) and (_is_xml(content) or name.lower().endswith(".gkf")):
                from setka.formats.gama.reader import read_gkf

                if len(loaded) > 1:
                    raise InputError(f"{name}: a .gkf file holds a whole network, and is read alone")
                return network_from(read_gkf(content, name, encoding, like_gama))
        return network_from(read_tables(_blocks(loaded, reading, encoding), reading))


def read_coordinates(source: Any, *, decimal: str | None = None, encoding: str | None = None) -> Coordinates:
    """Read a table of points, with or without sx, sy and sz, for `transform_coordinates`."""
    coordinates, notes = coordinates_with_notes(source, decimal, encoding)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return coordinates


def coordinates_with_notes(source: Any, decimal: str | None, encoding: str | None) -> tuple[Coordinates, list[str]]:
    reading = _reading(None, decimal)
    return read_coordinate_list(_blocks([_load(source)], reading, encoding), reading), reading.notes


def _reading(angles: str | None, decimal: str | None) -> Reading:
    if angles is not None and key(angles) not in ANGLE_UNITS:
        one_of("the unit of angles", angles, ("deg", "gon", "dms", "rad"))
    if decimal is not None and decimal not in _DECIMAL_MARKS:
        one_of("the decimal mark", decimal, ("point", "comma"))
    return Reading(ANGLE_UNITS.get(key(angles or "")), _DECIMAL_MARKS.get(decimal or ""))


def _load(source: Any) -> tuple[str, Any]:
    if isinstance(source, str | os.PathLike):
        return os.fsencode(source).decode(errors="replace"), read_bytes(Path(source))
    if hasattr(source, "columns"):
        return "data frame", source
    raise TypeError(f"expected a path or a data frame, not {type(source).__name__}")


def _is_xml(data: bytes) -> bool:
    head = data[:2000].decode(marked_encoding(data) or "latin-1", errors="ignore")
    return bool(re.match(r"[\s\ufeff]*<(\?xml|!|gama)", head))


def _blocks(loaded: list[tuple[str, Any]], reading: Reading, encoding: str | None) -> list[Block]:
    sources: list[list[Sheet]] = []
    for number, (name, content) in enumerate(loaded, 1):
        if not isinstance(content, bytes):
            sources.append([frame_sheet(content, f"{name} {number}")])
        elif content.startswith(b"PK\x03\x04"):
            sources.append(workbook_sheets(content, name))
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name}: this is an old .xls or a password-protected workbook; save it as plain .xlsx")
        else:
            sources.append([text_sheet(content, name, encoding, reading.notes)])
    return find_blocks(sources, reading)
