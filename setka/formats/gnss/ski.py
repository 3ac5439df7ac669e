"""Read Leica's SKI ASCII baselines. A line starts with @ and a mark, and a baseline takes the lines @+, @- and @=."""

import re

from setka.fieldbook.accounting import Harmless, Lost, Unused
from setka.fieldbook.recorder import Broken, Damaged, Recorder
from setka.formats.gnss.vectors import add_start_position, add_vector, required_numbers, symmetric
from setka.formats.intake import Intake
from setka.formats.raw.fields import strictly, text_lines
from setka.formats.registry import Source
from setka.support.arrays import Floats
from setka.support.errors import InputError

HARMLESS_MARKS = {
    "&": Harmless("a point's accuracy, which repeats that of its baselines"),
    **dict.fromkeys(":;", Harmless("an antenna height, which the vector holds already")),
    **dict.fromkeys("1234E", Harmless("a code, a note or an error ellipse")),
}
_HEADER = {"Unit": ("m",), "Coordinate type": ("cartesian",), "Reference ellipsoid": ("wgs 1984", "grs 1980")}
_NAME_END = 18  # the last column of a point's name
_DAY_FIRST = re.compile(r"([0-9]{2})\.([0-9]{2})\.([0-9]{4})\b")
_MONTH_FIRST = re.compile(r"([0-9]{2})/([0-9]{2})/([0-9]{4})\b")


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "Leica SKI ASCII")
    reader = _Reader(book, intake)
    book.read_records(text_lines(source, intake), strictly(reader.record))
    reader.end_baseline()
    if missing := [key for key in ("Unit", "Coordinate type") if key not in reader.header]:
        raise InputError(f"{source.name}: it has no line '@%{missing[0]}:', so its numbers cannot be trusted")


class _Reader:
    def __init__(self, book: Recorder, intake: Intake) -> None:
        self._book = book
        self._intake = intake
        self.header: set[str] = set()
        self._line = 0  # where the last baseline begins
        self._start = ""  # of the baseline that is being read; '' once it is complete
        self._end: tuple[str, Floats] | None = None

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        line = line.strip()
        if not line.startswith("@") or len(line) < 2:
            raise Damaged("it does not start with @ and a mark")
        mark = line[1]
        if mark in HARMLESS_MARKS:
            return Unused("note, accuracy or antenna height")
        if mark in "#+-":
            return self._point(mark, line[2:_NAME_END].strip(), line[_NAME_END:].split())
        readers = {"%": self._setting, "=": self._cofactors, "*": self._date}
        if mark not in readers:
            return self._book.not_read(f"lines with the mark @{mark}")
        return readers[mark](line[2:].strip())

    def _setting(self, text: str) -> str:
        key, _, value = (part.strip() for part in text.partition(":"))
        if key not in _HEADER:
            self._book.account_for({}, "setting", key, value)
        elif value.lower() not in _HEADER[key]:
            raise Broken(f"its {key} is '{value[:40]}'; export Cartesian coordinates on WGS 1984, in metres")
        self.header.add(key)
        return "setting"

    def _point(self, mark: str, name: str, fields: list[str]) -> str:
        """Read a point (#), the start of a baseline (+), or its end with the vector (-)."""
        values = required_numbers(fields[:3] if mark == "#" else fields, 3, "coordinates")
        if mark == "-":
            if not self._start or self._end:
                raise Damaged("no line @+ begins this baseline")
            self._end = name, values
            return "part of a baseline"
        self.end_baseline()
        add_start_position(self._book, name, values)
        self._book.geodetic.label([self._book.line], -1)
        if mark == "#":
            return "station"
        if not name:
            raise Damaged("the baseline lacks the name of a point")
        self._line = self._book.line
        self._start = name
        return "vector"

    def _cofactors(self, text: str) -> str:
        """Read m₀ and the cofactors, which complete a baseline. Its covariance is m₀²·Q."""
        if not self._start or not self._end:
            raise Damaged("no lines @+ and @- stand before it")
        unit_sigma, *cofactors = required_numbers(text.split(), 7, "m0 and cofactors")
        end, vector = self._end
        kind = add_vector(self._book, self._start, end, vector, unit_sigma**2 * symmetric(*cofactors), self._line)
        if isinstance(kind, Lost):
            self._book.lose("vector", kind, 1, self._line)
        self._start = ""
        self._end = None
        return "part of a baseline"

    def _date(self, text: str) -> str:
        if match := _DAY_FIRST.match(text):
            day, month, year = match.groups()
        elif match := _MONTH_FIRST.match(text):
            month, day, year = match.groups()
        else:
            return Unused("date in another form")
        self._book.geodetic.label([self._line], self._intake.reading.label_number("", f"{year}-{month}-{day}"))
        return "date"

    def end_baseline(self) -> None:
        """Give up the baseline that is being read, if its last line has not come."""
        if self._start:
            self._book.note("the baseline lacks its line @- or @=, and is not used", self._line)
            self._book.lose("vector", "incomplete baseline", 1, self._line)
        self._start = ""
        self._end = None
