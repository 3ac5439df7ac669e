"""Read NGS's G-file, B-file and A-file. All have fixed columns, counted from 1, and implied decimal points."""

import math
import re
from datetime import datetime

import numpy as np

from setka.fieldbook.accounting import Harmless, NotApplied, Table, Unused, entries
from setka.fieldbook.geodetic import Site
from setka.fieldbook.recorder import NONE, Broken, Damaged, Recorder
from setka.formats.gnss.bluebook import Bluebook, Constraint, Factors, Session, Station
from setka.formats.gnss.vectors import require_baseline, required_numbers
from setka.formats.intake import Intake
from setka.formats.raw.fields import sexagesimal, strictly, text_lines
from setka.formats.registry import Source
from setka.units import mm

FRAME_CODES = {
    **{21: "ITRF2000", 22: "IGS00", 23: "WGS 84 (G1150)", 24: "IGb00", 25: "ITRF2005", 26: "IGS05", 27: "IGS08"},
    **{28: "IGb08", 29: "ITRF2008", 30: "WGS 84 (G1674)", 31: "WGS 84 (G1762)", 32: "ITRF2014", 33: "IGS14"},
    **{34: "NAD83(2011)", 35: "NAD83(PA11)", 36: "NAD83(MA11)", 37: "IGb14"},
}
# The records of a B-file that describe the project, its occupations and its equipment.
_DESCRIPTIVE_RECORDS = ("10", "11", "12", "25", "26", "27", "28", "29", "70", "71", "72", "91", "92", "93")
A_FILE_OPTIONS: Table = {
    **entries("II PP NL", Harmless("it sets the iterations or the listing of NGS's program")),
    **entries("DD MM", Harmless("it sets the dimension and the mode, which follow from the data here")),
    "VV": NotApplied("the estimation of the vectors' factors", "give --variance-components --vector-factors 1,1", ()),
}
_TENTH_OF_A_MILLIMETRE = 1e-4


def read_g_file(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "NGS G-file")
    book.read_records(text_lines(source, intake), strictly(_GFile(book, intake.bluebook).record))


def read_b_file(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "NGS B-file")
    book.read_records(text_lines(source, intake), strictly(_BFile(book, intake.bluebook).record))


def read_a_file(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "NGS A-file")
    book.read_records(text_lines(source, intake), strictly(_AFile(book, intake.bluebook).record))


def _columns(line: str, first: int, last: int) -> str:
    return line[first - 1 : last].ljust(last - first + 1)


def _implied(text: str, unit: float) -> float:
    """A whole number of units, or NaN if it is blank. Blanks after its first digit are zeros."""
    if not text.strip():
        return NONE
    if not re.fullmatch(r" *[+-]?[0-9][0-9 ]*", text):
        raise Damaged(f"'{text.strip()}' is not a whole number in its columns")
    return int(text.lstrip().replace(" ", "0")) * unit


def _whole(text: str, what: str) -> int:
    """A number that must be there, and must end in its last column."""
    if not re.fullmatch(r" *[+-]?[0-9]+", text):
        raise Damaged(f"its {what} '{text.strip()}' is not a whole number in its columns")
    return int(text)


def _height(text: str) -> float:
    """A height in metres, from millimetres or from a number with a decimal point."""
    return float(required_numbers([text], 1, "height")[0]) if "." in text else _implied(text, mm)


def _serial_number(text: str) -> str:
    return f"{_whole(text, 'serial number'):04}"


def _position(line: str) -> tuple[float, float]:
    """The latitude and the longitude in columns 45 to 69, in radians. They are NaN if the columns are blank."""
    text = _columns(line, 45, 69)
    if not text.strip():
        return NONE, NONE
    if not re.fullmatch(r"[0-9 ]{11}[NS][0-9 ]{12}[EW]", text):
        raise Damaged("columns 45 to 69 are not a latitude and a longitude")
    text = text.replace(" ", "0")
    latitude = sexagesimal(text[11] == "S", int(text[:2]), int(text[2:4]), int(text[4:11]) / 1e5)
    longitude = sexagesimal(text[24] == "W", int(text[12:15]), int(text[15:17]), int(text[17:24]) / 1e5)
    if abs(latitude) >= math.pi / 2 or abs(longitude) > math.tau:
        raise Damaged("its latitude and longitude are no place on the Earth")
    return latitude, math.remainder(longitude, math.tau)


class _GFile:
    def __init__(self, book: Recorder, bluebook: Bluebook) -> None:
        self._book = book
        self._bluebook = bluebook
        self._session: Session | None = None

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        kind = line[0]
        if kind in " AGHI":
            return Unused("remark, or description of the processing")
        if kind == "B":
            return self._begin_session(line)
        if kind not in "CDEF":
            return self._book.not_read(f"records of type {kind}")
        if self._session is None:
            raise Damaged("no B record begins its session")
        return self._vector(line, self._session) if kind in "CF" else self._correlations(line, self._session)

    def _begin_session(self, line: str) -> str:
        """Read a B record. The session's epoch is its year plus its month over 12, as NGS's own program takes it."""
        try:
            start = datetime.strptime(_columns(line, 2, 13).replace(" ", "0"), "%Y%m%d%H%M")
        except ValueError:
            raise Damaged("columns 2 to 13 are not the time of the session's start") from None
        code = _whole(_columns(line, 52, 53), "frame code")
        frame = FRAME_CODES.get(code, f"NGS frame code {code}")
        epoch = f"{start.year + start.month / 12:.4f}"
        count = _whole(_columns(line, 26, 27), "number of vectors")
        self._session = Session(self._book, self._book.line, _columns(line, 91, 103).strip(), count, (frame, epoch))
        self._bluebook.sessions.append(self._session)
        return "session"

    def _vector(self, line: str, session: Session) -> str:
        """Read a C record, or an F record, whose components have two more columns each."""
        if len(session.lines) >= session.announced_count:
            raise Damaged(f"its session announces only {session.announced_count} vectors")
        width = 11 if line[0] == "C" else 13
        vector = np.zeros(3)
        sigmas = np.zeros(3)
        for axis in range(3):
            first = 10 + axis * (width + 5)
            vector[axis] = _whole(_columns(line, first, first + width - 1), "component") * _TENTH_OF_A_MILLIMETRE
            sigmas[axis] = _whole(_columns(line, first + width, first + width + 4), "sigma") * _TENTH_OF_A_MILLIMETRE
        start = _serial_number(_columns(line, 2, 5))
        end = _serial_number(_columns(line, 6, 9))
        require_baseline(start, end, vector)
        flag_column = 10 + 3 * (width + 5)
        if _columns(line, flag_column, flag_column) in "ROF":
            self._book.off[self._book.line] = "the G-file rejects it"
        session.lines.append(self._book.line)
        session.starts.append(start)
        session.ends.append(end)
        session.vectors.append(vector)
        session.sigmas += sigmas.tolist()
        return "vector"

    def _correlations(self, line: str, session: Session) -> str:
        """Read a D record of correlations, or an E record of covariances. Rows count through the whole session."""
        width = 15 if line[0] == "D" else 18
        for first in range(2, min(len(line.rstrip()), 74 if line[0] == "E" else 77) - 1, width):
            row, column = (_whole(_columns(line, at, at + 2), "index") - 1 for at in (first, first + 3))
            value = _whole(_columns(line, first + 6, first + width - 1), "correlation")
            if row == column == -1 and not value:  # Some programs fill the last record with zeros.
                continue
            if row == column or min(row, column) < 0 or max(row, column) >= len(session.sigmas):
                raise Damaged(f"the session's vectors have no pair of components {row + 1} and {column + 1}")
            size = session.sigmas[row] * session.sigmas[column] / 1e7 if line[0] == "D" else 1e-8
            session.covariances[min(row, column), max(row, column)] = value * size
        return "correlations"


class _BFile:
    def __init__(self, book: Recorder, bluebook: Bluebook) -> None:
        self._book = book
        self._bluebook = bluebook

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        code = _columns(line, 7, 10)
        if code[0] != "*" or code[3] != "*":
            raise Damaged("columns 7 to 10 are no record code like *80*")
        kind = code[1:3]
        if kind == "13":
            self._bluebook.datum = _columns(line, 11, 34).strip()
            return "datum"
        if kind in ("80", "86"):
            if self._book.excluded:
                return "station"
            serial_number = _serial_number(_columns(line, 11, 14))
            return self._station(line, serial_number) if kind == "80" else self._heights(line, serial_number)
        if kind in _DESCRIPTIVE_RECORDS or not kind.isdigit():  # The first and the last record have the job's code.
            return Unused("description of the project or an occupation")
        return self._book.not_read(f"records of type *{kind}*")

    def _station(self, line: str, serial_number: str) -> str:
        if serial_number in self._bluebook.stations:
            raise Broken(f"the serial number {serial_number} is given twice; a job takes one B-file")
        latitude, longitude = _position(line)
        if math.isnan(latitude):
            raise Damaged("the station has no position")
        name = _columns(line, 15, 44).strip() or serial_number
        self._bluebook.stations[serial_number] = Station(
            self._book, name, Site(self._book.line, (latitude, longitude, NONE))
        )
        return "station"

    def _heights(self, line: str, serial_number: str) -> str:
        """Read a station's orthometric, geoid and ellipsoidal heights, of which any may be blank."""
        station = self._bluebook.stations.get(serial_number)
        if station is None:
            self._book.note("no *80* record stands before these heights; they are not used")
            return Unused("heights without a station")
        orthometric, geoid, ellipsoidal = (_height(_columns(line, first, first + 6)) for first in (17, 36, 46))
        latitude, longitude, _ = station.site.geodetic
        z = orthometric if math.isnan(ellipsoidal) else NONE
        site = station.site._replace(geodetic=(latitude, longitude, ellipsoidal), z=z)
        self._bluebook.stations[serial_number] = station._replace(site=site, geoid_height=geoid)
        return "heights"


class _AFile:
    def __init__(self, book: Recorder, bluebook: Bluebook) -> None:
        self._book = book
        self._bluebook = bluebook

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        kind = line[:2]
        if kind == "**":
            return Unused("comment")
        if kind == "CC":
            return self._constraint(line)
        if kind == "VS":
            return self._factors(line)
        if kind == "DD" and line[2:3] != "3":
            raise Broken("it asks for an adjustment in fewer than three dimensions; remove it, and give --only")
        if kind in ("CA", "CD", "CH", "CZ"):
            return self._book.not_read(f"constraints of type {kind}", "constraint of another type")
        self._book.account_for(A_FILE_OPTIONS, "option", kind, line[2:])
        return Unused("option of NGS's program")

    def _constraint(self, line: str) -> str:
        """Read a CC record. Its sigmas are in centimetres, and a blank one is 0.1 mm."""
        texts = [_columns(line, first, first + 5) for first in (15, 21, 27)]
        if any(text.strip() and "." not in text for text in texts):
            raise Damaged("its sigmas must have decimal points")
        sigmas = required_numbers([text.strip() or "0.01" for text in texts], 3, "sigmas") * 10 * mm
        latitude, longitude = _position(line)
        height = _height(_columns(line, 70, 76))
        if math.isnan(latitude) and math.isnan(height):
            raise Damaged("it gives neither a position nor a height")
        serial_number = _serial_number(_columns(line, 11, 14))
        is_ellipsoidal = _columns(line, 77, 77) == "E"
        self._bluebook.constraints.append(
            Constraint(self._book, self._book.line, serial_number, latitude, longitude, height, is_ellipsoidal, sigmas)
        )
        return "observation"

    def _factors(self, line: str) -> str:
        horizontal, vertical = required_numbers([_columns(line, 3, 10), _columns(line, 11, 18)], 2, "factors")
        if min(horizontal, vertical) <= 0:
            raise Damaged("its factors must be positive")
        if not self._book.excluded:
            project = _columns(line, 20, 32).strip()
            self._bluebook.factors[project] = Factors(self._book, self._book.line, horizontal, vertical)
        return "factors"
