"""Every file format, as one entry. Reading, writing, the limits and the commands' help all come from here.

Readers and writers are named, not imported, so that `setka --help` does not wait for them.
"""

import importlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from setka._errors import InputError
from setka.formats.limits import LARGEST_FILE
from setka.formats.text import marked_encoding

_HEAD = 16_384  # bytes


@dataclass(frozen=True)
class Source:
    name: str
    data: bytes

    @cached_property
    def head(self) -> str:
        """Its beginning, decoded well enough to recognise it by."""
        text = self.data[:_HEAD].decode(marked_encoding(self.data) or "latin-1", errors="ignore")
        return text.lstrip("\ufeff")


@dataclass(frozen=True, kw_only=True)
class Format:
    name: str
    recognises: Callable[[Source], object] | None = None
    reader: str = ""  # (source, intake)
    largest: int = LARGEST_FILE  # bytes
    extensions: tuple[str, ...] = ()  # that choose it for writing
    network_writer: str = ""  # (tables, path), returning warnings
    result_writer: str = ""  # (result, path)


def _is_gama(source: Source) -> object:
    return re.match(r"\s*<(\?xml|!|gama)", source.head) or source.name.lower().endswith(".gkf")


# The first that recognises a file reads it.
FORMATS = (
    Format(
        name="GNU Gama",
        recognises=_is_gama,
        reader="gama.reader:read",
        extensions=(".gkf",),
        network_writer="gama.writer:write_gkf",
    ),
    Format(
        name="XLSX",
        recognises=lambda source: source.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
        reader="tables.files:read_workbook",
        extensions=(".xlsx",),
        network_writer="tables.files:write_workbook",
    ),
    Format(
        name="CSV",
        recognises=lambda source: True,
        reader="tables.files:read_text",
        extensions=(".csv", ".tsv", ""),
        network_writer="tables.files:write_text",
    ),
    Format(name="Gama's result", extensions=(".xml",), result_writer="exports.gama_xml:write_result_xml"),
    Format(name="GeoJSON", extensions=(".geojson",), result_writer="exports.geojson:write_geojson"),
    Format(name="DXF", extensions=(".dxf",), result_writer="exports.dxf:write_dxf"),
)
READABLE = tuple(own.name for own in FORMATS if own.reader)
NETWORK_WRITERS = {end: own.network_writer for own in FORMATS if own.network_writer for end in own.extensions}
RESULT_WRITERS = {end: own.result_writer for own in FORMATS if own.result_writer for end in own.extensions}
NETWORK_EXTENSIONS = tuple(NETWORK_WRITERS)


def format_of(source: Source) -> Format:
    found = next(own for own in FORMATS if own.recognises and own.recognises(source))
    if len(source.data) > found.largest:
        raise InputError(f"{source.name}: a {found.name} file is limited to {found.largest / 2**20:,g} MiB")
    return found


def loaded(reference: str) -> Callable[..., Any]:
    module, _, name = reference.partition(":")
    function: Callable[..., Any] = getattr(importlib.import_module(f"setka.formats.{module}"), name)
    return function


def network_files(path: Path) -> list[Path]:
    """A path without an extension is a folder, with a file for the points and one for the observations."""
    return [path] if path.suffix else [path / "points.csv", path / "observations.csv"]


def write_network(tables: Any, path: Path) -> list[str]:
    """Returns warnings about what the format does not keep."""
    return list(loaded(NETWORK_WRITERS[path.suffix.lower()])(tables, path))
