"""Read Leica IDX. Its blocks end with END and their name, and a table begins with the names of its columns."""

import re

from setka.fieldbook.accounting import Applied, Harmless, Table, Unused, entries
from setka.fieldbook.recorder import Broken, Damaged, Recorder
from setka.formats.intake import Intake
from setka.formats.raw.fields import MIL, angle, foot, needed, number, text_lines
from setka.formats.registry import Source
from setka.formats.tables.vocabulary import PACKED
from setka.units import deg, gon

Row = dict[str, str]
SETTINGS: Table = {
    **entries("ANGULAR LINEAR STN_NO STN_ID INST_HT", Applied("the units, and the station")),
    **entries("VERSION SYSTEM NAME OPERATOR CREATION_DATE COMMENT", Harmless("a remark")),
    **entries("TEMP PRESS TIME", Harmless("the unit of values that are only a record")),
}
SIGHT_COLUMNS: Table = {
    **entries("TgtNo TgtID CfgNo Hz Vz SDist RefHt Ppm", Applied("the sight")),
    **entries("Date ApplType Flags", Harmless("the time, the program and the face, which the zenith angle shows")),
}
_BLOCKS = ("HEADER", "UNITS", "PROJECT", "DATABASE", "METEO", "THEODOLITE")
_TABLES_OF_REMARKS = ("THEMINFO", "ANNOTATIONS", "ELEMENTS")
_ANGLE_UNITS = {"DMS": PACKED, "GRADS": gon, "GON": gon, "DEGREES": deg, "MIL": MIL}
_TABLE = re.compile(r"([A-Z_]+) ?\((.*)\)")
_CELL = re.compile(r' *(?:"([^"]*)"|([^,"]*)) *(?:,|$)')


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "Leica IDX")
    book.read_records(text_lines(source, intake), _Reader(book, intake).record)


def _cells(text: str) -> list[str]:
    """Split a row at its commas, or at its tabs if it has no comma outside quotes."""
    if "," not in re.sub(r'"[^"]*"', "", text):
        return [cell.strip().strip('"') for cell in text.split("\t")]
    text = text.replace("\t", " ")
    cells = []
    at = 0
    while match := _CELL.match(text, at):
        cells.append((match[1] or match[2] or "").strip())
        if not match[0].endswith(","):
            return cells
        at = match.end()
    raise Damaged("its quotation marks do not match")


class _Reader:
    def __init__(self, book: Recorder, intake: Intake) -> None:
        self._book = book
        self._intake = intake
        self._tables: list[tuple[str, list[str]]] = []  # those that are open, each with its columns
        self._settings: dict[str, str] = {}
        self._points: dict[str, Row] = {}  # by their running numbers
        self._constants: dict[str, float] = {}  # the prism constant of each configuration

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        line = line.strip()
        word, rest = [*line.removesuffix(";").split(None, 1), "", ""][:2]
        if word == "END":
            if self._tables and self._tables[-1][0] == rest:
                self._tables.pop()
            return self._station() if rest == "SETUP" else Unused("heading")
        if table := _TABLE.fullmatch(line):
            self._tables.append((table[1], table[2].replace(",", " ").split()))
            for column in self._tables[-1][1] if table[1] == "SLOPE" else ():
                self._book.account_for(SIGHT_COLUMNS, "column", column)
            return Unused("heading")
        if line in (*_BLOCKS, "SETUP"):
            self._tables.clear()
            return Unused("heading")
        if self._tables:
            return self._row(line.removesuffix(";").strip(), *self._tables[-1])
        self._book.account_for(SETTINGS, "setting", word, rest)
        self._settings[word] = rest.strip().strip('"')
        return "setting"

    def _length(self, text: str) -> float:
        unit = self._settings.get("LINEAR", "")
        if unit not in ("METRE", "METER", "FOOT"):
            raise Broken(f"the file's LINEAR unit '{unit[:20]}' is not METRE or FOOT")
        return number(text) * (foot(self._book, self._intake) if unit == "FOOT" else 1.0)

    def _angle(self, text: str) -> float:
        unit = self._settings.get("ANGULAR", "")
        if unit not in _ANGLE_UNITS:
            raise Broken(f"the file's ANGULAR unit '{unit[:20]}' is none of {', '.join(_ANGLE_UNITS)}")
        return angle(text, _ANGLE_UNITS[unit])

    def _coordinates(self, point: Row) -> tuple[float, float, float]:
        north, east, height = (self._length(point.get(column, "")) for column in ("North", "East", "Elevation"))
        return north, east, height

    def _station(self) -> str:
        """Begin the set-up that the block before this line describes."""
        name, number_of_point, height = (self._settings.pop(key, "") for key in ("STN_ID", "STN_NO", "INST_HT"))
        with needed("station"):
            self._book.set_up(name, self._length(height))
            if number_of_point in self._points:
                self._book.station_xyz = self._coordinates(self._points[number_of_point])
        return "station"

    def _row(self, text: str, table: str, columns: list[str]) -> str:
        """Read one row of a table with these columns, and return what kind of record it was."""
        book = self._book
        if table in _TABLES_OF_REMARKS:
            return Unused("remark or weather")
        if table not in ("SLOPE", "POINTS", "CONFIGS", "INSTRUMENTS"):
            return book.not_read(f"the rows of the table {table[:40]}")
        cells = _cells(text)
        if len(cells) != len(columns):
            raise Damaged(f"it has {len(cells)} fields, but its table has {len(columns)} columns")
        row = dict(zip(columns, cells, strict=True))
        if table == "SLOPE":
            return self._sight(row)
        if table == "POINTS":
            self._points[row.get("PointNo", "")] = row
            name = row.get("PointID", "")
            book.describe(name, row.get("Code", ""))
            return book.position(name, *self._coordinates(row), computed=row.get("CLASS") != "FIX")
        if table == "CONFIGS":
            self._constants[row.get("CfgNo", "")] = number(row.get("AddConst") or "0")
        elif row.get("V_TYPE", "ZENITH") != "ZENITH":
            raise Broken(f"its vertical angles are of the type {row['V_TYPE'][:20]}; export zenith angles")
        return "instrument"

    def _sight(self, row: Row) -> str:
        book = self._book
        if "STN_ID" in self._settings:
            raise Broken("the SETUP block before it has no END")
        direction, zenith = (self._angle(row.get(column, "")) for column in ("Hz", "Vz"))
        slope = self._length(row.get("SDist", ""))
        if slope > 0 and (number(row.get("Ppm") or "0") or self._constants.get(row.get("CfgNo", ""))):
            book.note_once("the distances are taken to hold the ppm and the prism constant that are recorded with them")
        book.heights(target=self._length(row.get("RefHt", "")))
        name = row.get("TgtID", "")
        kind = book.sight(name, direction, zenith, slope)
        if slope > 0 and row.get("TgtNo") in self._points:
            book.computed_from_last_sight(name, self._coordinates(self._points[row["TgtNo"]]))
        return kind
