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

from setka.formats.limits import LARGEST_FILE, LARGEST_JOB_FILE, LARGEST_RAW_FILE
from setka.formats.text import marked_encoding
from setka.formats.unread import refusal_of
from setka.support.errors import InputError

_HEAD = 65_536  # bytes


@dataclass(frozen=True)
class Source:
    """A file that has been loaded, and unpacked if it was gzipped."""

    name: str
    data: bytes

    @cached_property
    def head(self) -> str:
        """The beginning of the file, decoded well enough to recognise its format."""
        text = self.data[:_HEAD].decode(marked_encoding(self.data) or "latin-1", errors="ignore")
        return text.lstrip("\ufeff").replace("\r", "\n")


@dataclass(frozen=True, kw_only=True)
class Format:
    """A file format. Its functions are given as 'module:function' within this package."""

    name: str
    recognises: Callable[[Source], object] | None = None
    reader: str = ""  # called with the `Source` and the `Intake`
    largest: int = LARGEST_FILE  # bytes
    is_table: bool = False
    extensions: tuple[str, ...] = ()  # the extensions that choose this format for writing
    network_writer: str = ""  # called with the tables and the path; returns warnings
    result_writer: str = ""  # called with the result and the path


def _is_gama(source: Source) -> object:
    return re.match(r"\s*<(\?xml|!|gama)", source.head) or source.name.lower().endswith(".gkf")


def _has_line_starting_with(pattern: str) -> Callable[[Source], object]:
    """A test for a line that starts with the pattern, after any spaces or start-of-text characters of a serial
    transfer.
    """
    # A search for a line break is many times faster than one for the start of a line.
    return lambda source: re.search(rf"(?m)\n(?:[ \x02]|<STX>){{0,9}}(?:{pattern})", "\n" + source.head)


def _is_starnet_data(source: Source) -> bool:
    """Whether at least half of the lines look like STAR*NET's options and data lines.

    A table's points may be called C or E too, so a file that starts with a table's header is not taken.
    """
    lines = [line for line in map(str.strip, source.head.split("\n")) if line and line[0] not in "#'"][:200]
    typical = sum(bool(re.match(_STARNET_LINE, line)) for line in lines)
    return 2 * typical >= len(lines) > 0 and not import_function("tables.sheets:starts_a_table")(lines[0])


def _is_dynadjust(source: Source) -> bool:
    """Whether the file has DynAdjust's header.

    Version 1 had none; it is recognised by its extension, only to be refused.
    """
    return source.head.lstrip().startswith("!#=DNA") or (
        source.name.lower().endswith((".stn", ".msr")) and not _is_table(source)
    )


def _is_geoid_file(source: Source) -> bool:
    return source.head.startswith("# DNA geoid") or (source.name.lower().endswith(".geo") and not _is_table(source))


def _is_table(source: Source) -> bool:
    return bool(import_function("tables.sheets:starts_a_table")(source.head))


def _gnss_format(name: str, reader: str, recognises: Callable[[Source], object]) -> Format:
    return Format(name=name, recognises=recognises, reader=f"gnss.{reader}", largest=LARGEST_RAW_FILE)


def _has_root(name: str) -> Callable[[Source], object]:
    """A test for an XML document that has an element of this name near its beginning."""
    return lambda source: source.head.lstrip().startswith("<") and re.search(rf"<(\w+:)?{name}[\s>]", source.head)


def _is_a_file(source: Source) -> bool:
    """Whether nearly all the lines are comments or options of NGS's ADJUST, and one is a constraint or a factor."""
    lines = [line for line in source.head.split("\n") if line.strip()]
    typical = sum(bool(re.match(r"\*\*|([A-Z])\1|C[ADHZ]|VS|NL", line)) for line in lines)
    has_data = re.search(r"(?m)^(?:CC {8}[0-9 ]{3}[0-9]|VS[0-9 .]{16}|DD[123] *$|MM[0-3][YN])", source.head)
    return bool(has_data) and typical >= 0.8 * len(lines)


def _raw_format(name: str, module: str, pattern: str) -> Format:
    return Format(
        name=name, recognises=_has_line_starting_with(pattern), reader=f"raw.{module}:read", largest=LARGEST_RAW_FILE
    )


_STARNET_LINE = (  # an inline option, or a code followed by a point's name or by joined names
    r"(?i)\.[23]?[a-z]|(?:[CEP]H?|T|TE|D[NM])\s+\S+\s+[-+?0-9.NS]|(?:[ADBVML]|DV|BM|SS|G1)\s+\S+[^\w\s]\S+\s"
    r"|(?:D[BE]|T[BE]|G[0-3])(?:\s|$)"
)
# A job file names other files, and is opened before any of them.
JOB = Format(
    name="a job file",
    recognises=lambda source: (
        source.name.lower().endswith(".toml") or _has_line_starting_with("format *= *.setka-job")(source)
    ),
    reader="job:read",
    largest=LARGEST_JOB_FILE,
)
# The order matters: a file is read in the first format that recognises it.
FORMATS = (
    JOB,
    Format(
        name="JobXML",
        recognises=lambda source: source.head.lstrip().startswith("<") and "<JOBFile" in source.head,
        reader="raw.jobxml:read",
        largest=LARGEST_RAW_FILE,
    ),
    Format(
        name="DynaML",
        recognises=lambda source: source.head.lstrip().startswith("<") and "<DnaXmlFormat" in source.head,
        reader="dynadjust.dynaml:read",
        largest=LARGEST_RAW_FILE,
    ),
    Format(
        name="LandXML",
        recognises=_has_root("LandXML"),
        reader="raw.landxml:read",
        largest=LARGEST_RAW_FILE,
        extensions=(".landxml",),
        result_writer="exports.landxml:write_landxml",
    ),
    _gnss_format("NGS GVX", "gvx:read", _has_root("GVX")),
    Format(
        name="GNU Gama",
        recognises=_is_gama,
        reader="gama.reader:read",
        extensions=(".gkf",),
        network_writer="gama.writer:write_gkf",
    ),
    Format(
        name="XLSX",
        is_table=True,
        recognises=lambda source: source.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
        reader="tables.files:read_workbook",
        extensions=(".xlsx",),
        network_writer="tables.files:write_workbook",
    ),
    Format(
        name="DynAdjust's stations and measurements",
        recognises=_is_dynadjust,
        reader="dynadjust.columns:read",
        largest=LARGEST_RAW_FILE,
    ),
    Format(
        name="DynAdjust's geoid file",
        recognises=_is_geoid_file,
        reader="dynadjust.columns:read_geoid",
        largest=LARGEST_RAW_FILE,
    ),
    Format(
        name="SINEX",
        recognises=_has_line_starting_with("%=SNX"),
        reader="sinex:read",
        largest=LARGEST_RAW_FILE,
        extensions=(".snx",),
        result_writer="exports.sinex:write_sinex",
    ),
    _gnss_format(
        "Trimble Data Exchange",
        "tdef:read",
        lambda source: re.match(r"\s*\[General\]", source.head) and "[DataFileList]" not in source.head,
    ),
    _gnss_format(
        "Leica SKI ASCII", "ski:read", _has_line_starting_with(r"@%(?:Unit|Coordinate type):|@\+.{16} +-?[0-9]")
    ),
    _gnss_format(
        "RTKLIB", "rtklib:read", _has_line_starting_with(r"%.* Q[ ,;\t].*ns.*ratio|% (?:program|inp file) *:")
    ),
    _gnss_format("NGS G-file", "ngs:read_g_file", _has_line_starting_with(r"B[0-9]{4}[0-9 ]{8}[0-9]{4}[0-9 ]{10}")),
    _gnss_format("NGS B-file", "ngs:read_b_file", _has_line_starting_with(r".{6}\*(?:10|25|80)\*")),
    _gnss_format("NGS A-file", "ngs:read_a_file", _is_a_file),
    _raw_format("Leica GSI", "gsi", r"\*?[0-9]{2}[0-9.]{4}[+-](?:\S{8}|\S{16})(?: |$)"),
    _raw_format("Sokkia SDR", "sdr", r"00[A-Z]{2}SDR[23]|0[29](?:TP|KI|F1|F2) .{30}"),
    _raw_format("Topcon GTS-6", "gts6", r"_'[^\n]{0,80}_[()+]"),
    _raw_format("Topcon GTS-7", "gts7", r"UNITS[ \t]+[MF] *,[ \t]*[DG]|(?:SD|HV|HD)[ \t]+-?[0-9.]+, *[0-9.]+"),
    _raw_format("Leica IDX", "idx", r"HEADER[ \t]*\n\s*(?:VERSION|SYSTEM|UNITS)"),
    _raw_format("Autodesk FBK", "fbk", r"UNITS?[ \t]+(?:METER|FOOT|USFOOT)|(?:F[12]|AD)[ \t]+V[AD][ \t]"),
    _raw_format("Trimble M5", "m5", r"For[ _]M5\|"),
    _raw_format("Carlson RW5", "rw5", r"(?:--)?(?:JB,NM|MO,AD|OC,OP|SP,PN|BK,OP|(?:SS|TR),OP.*,FP)"),
    _raw_format("Nikon RAW", "nikon", r"CO, ?(?:Nikon RAW|Ruide|Dist Units|Angle Units)"),
    Format(
        name="a STAR*NET project",
        recognises=_has_line_starting_with(r"\*STAR\*NET|\[DataFileList\]"),
        reader="starnet.reader:read_job",
        largest=LARGEST_JOB_FILE,
    ),
    Format(
        name="STAR*NET data", recognises=_is_starnet_data, reader="starnet.reader:read_data", largest=LARGEST_RAW_FILE
    ),
    Format(
        name="CSV",
        is_table=True,
        recognises=lambda source: True,
        reader="tables.files:read_text",
        extensions=(".csv", ".tsv", ""),
        network_writer="tables.files:write_text",
    ),
    Format(name="Gama's result", extensions=(".xml",), result_writer="exports.gama_xml:write_result_xml"),
    Format(name="GeoJSON", extensions=(".geojson",), result_writer="exports.geojson:write_geojson"),
    Format(name="KML", extensions=(".kml",), result_writer="exports.kml:write_kml"),
    Format(name="DXF", extensions=(".dxf",), result_writer="exports.dxf:write_dxf"),
)
READABLE = tuple(entry.name for entry in FORMATS if entry.reader)
NETWORK_WRITERS = {
    extension: entry.network_writer for entry in FORMATS if entry.network_writer for extension in entry.extensions
}
RESULT_WRITERS = {
    extension: entry.result_writer for entry in FORMATS if entry.result_writer for extension in entry.extensions
}
NETWORK_EXTENSIONS = tuple(NETWORK_WRITERS)


def format_of(source: Source) -> Format:
    """The format of a file. Raises an `InputError` if the file is too large, or is one of Setka's results."""
    if written := re.match(r'\s*\{\s*"format":\s*"(setka-[a-z]+)"', source.head):
        raise InputError(f"{source.name}: this is a {written[1]}, not a network; in Python, setka.load opens a result")
    if refusal := refusal_of(source.name, source.head):
        raise InputError(refusal)
    recognised = next(entry for entry in FORMATS if entry.recognises and entry.recognises(source))
    if len(source.data) > recognised.largest:
        raise InputError(
            f"{source.name}: it is over the limit of {recognised.largest / 2**20:,g} MiB for {recognised.name}"
        )
    return recognised


def import_function(reference: str) -> Callable[..., Any]:
    """Import the function that a `Format` names."""
    module, _, name = reference.partition(":")
    function: Callable[..., Any] = getattr(importlib.import_module(f"setka.formats.{module}"), name)
    return function


def network_files(path: Path) -> list[Path]:
    """The files that a network is written to. A path without an extension is a folder with two tables."""
    return [path] if path.suffix else [path / "points.csv", path / "observations.csv"]


def write_network(tables: Any, path: Path) -> list[str]:
    """Write a network in the format that the extension names. Returns warnings about what the format does not keep."""
    return list(import_function(NETWORK_WRITERS[path.suffix.lower()])(tables, path))
