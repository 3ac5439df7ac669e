"""Read a static solution of RTKLIB (.pos). Its rows are states of one filter, so the last row is the baseline."""

import math
import re
from datetime import date, timedelta
from pathlib import PureWindowsPath

import numpy as np

from setka.fieldbook.accounting import Applied, Harmless, Table, Unused
from setka.fieldbook.recorder import Damaged, Recorder
from setka.formats.gnss.vectors import (
    FLOAT_SOLUTION,
    add_start_position,
    add_vector,
    geocentric,
    local_axes,
    required_numbers,
    symmetric,
)
from setka.formats.intake import Intake
from setka.formats.raw.fields import sexagesimal, strictly, text_lines
from setka.formats.registry import Source
from setka.network.correlation import is_positive_definite
from setka.support.arrays import Floats
from setka.support.errors import InputError
from setka.support.phrases import phrase
from setka.units import deg

_PROCESSING = (
    "program,obs start,obs end,freqs,solution,elev mask,dynamics,tidecorr,ionos opt,tropo opt,ephemeris,navi sys,"
    "amb res,amb glo,val thres,snr mask,baseline"
)
HEADER: Table = {
    **dict.fromkeys(_PROCESSING.split(","), Harmless("it says how the baseline was computed")),
    **dict.fromkeys(("inp file", "pos mode", "ref pos"), Applied("the names, the mode and the base")),
    **dict.fromkeys(("antenna1", "antenna2"), Applied("offsets that the solution holds already; 0 is warned of")),
}
_FORMS = ("x-ecef", "e-baseline", "latitude(deg)", "latitude(d")
_RINEX_NAME = re.compile(r"\w{4}(?:[0-9]{3}\w(?:[0-9]{2})?\.[0-9]{2}[oOdD]|[0-9]{2}[A-Za-z]{3}_.*)(?:\.\w+)?")
_HALF_A_DIGIT = 0.00005  # m; the sigmas have four decimals
_GPS_EPOCH = date(1980, 1, 6)
_ELSEWHERE = 30.0  # m; an autonomous position of the same base is never this far off
_SAME_PLACE = 0.01  # m


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "RTKLIB")
    lines = list(text_lines(source, intake))
    last_row = max((number for number, line in lines if not line.startswith("%")), default=0)
    if not last_row:
        raise InputError(f"{source.name}: it has no solution, only a header")
    book.read_records(lines, strictly(_Reader(book, intake, last_row).record))


class _Reader:
    def __init__(self, book: Recorder, intake: Intake, last_row: int) -> None:
        self._book = book
        self._intake = intake
        self._last_row = last_row
        self._header: dict[str, str] = {}
        self._inputs: list[str] = []
        self._form = ""
        self._base_line = 0

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        if line.startswith("%"):
            self._header_line(line[1:].strip())
            return "header"
        if self._book.line < self._last_row:
            return Unused("earlier state of the filter")
        return self._baseline(_fields(line))

    def _header_line(self, text: str) -> None:
        """Take the form of the positions, or a setting, from a line of the header."""
        if "ratio" in text and (form := next((form for form in _FORMS if form in text), "")):
            self._form = form
        elif text.startswith("("):
            if "/geodetic" in text or "Tokyo" in text:
                raise Damaged("its positions are above a geoid or in the Tokyo datum; write ellipsoidal WGS84 ones")
        elif text:
            key, _, value = (part.strip() for part in text.partition(":"))
            self._book.account_for(HEADER, "setting", key, value)
            if key == "ref pos" and self._header.get(key, value) != value:
                raise Damaged("it begins a second solution; give each in a file of its own")
            self._header[key] = value
            if key == "inp file":
                self._inputs.append(value)
            elif key == "ref pos":
                self._base_line = self._book.line

    def _position(self, fields: list[str], is_geocentric: bool) -> Floats:
        """A position as X, Y and Z, from three fields, or from seven with degrees, minutes and seconds."""
        if is_geocentric:
            return required_numbers(fields, 3, "position")
        if len(fields) != 7:
            latitude, longitude, height = required_numbers(fields, 3, "position")
            return geocentric(latitude * deg, longitude * deg, height)
        values = np.abs(required_numbers(fields, 7, "position"))
        latitude, longitude = (
            sexagesimal(fields[at].startswith("-"), int(values[at]), int(values[at + 1]), values[at + 2])
            for at in (0, 3)
        )
        return geocentric(latitude, longitude, float(fields[6]))

    def _baseline(self, fields: list[str]) -> str:
        """Read the last row: the time, the rover's position, Q, ns, three sigmas, three cross terms, age and ratio."""
        book = self._book
        mode = self._header.get("pos mode", "")
        if mode.lower() != "static":
            raise Damaged(f"the 'pos mode' is '{mode[:30]}', but only a Static solution is one baseline")
        if not self._form or "ref pos" not in self._header:
            raise Damaged("the header lacks the names of the columns, or the base's position 'ref pos'")
        end_of_position = 9 if self._form == "latitude(d" else 5
        quality, _, *roots, _, _ = required_numbers(fields[end_of_position:][:10], 10, "quality and sigmas")
        if quality == 2:
            book.note(FLOAT_SOLUTION)
        elif quality != 1:
            raise Damaged(f"the last solution has Q = {quality:g}, so it is no carrier-phase baseline")

        base = self._position(_fields(self._header["ref pos"]), self._form == "x-ecef")
        if self._form == "e-baseline":
            axes = local_axes(base)[[1, 0, 2]]
            rover: Floats = base + required_numbers(fields[2:5], 3, "baseline") @ axes
        else:
            rover = self._position(fields[2:end_of_position], self._form == "x-ecef")
            axes = np.eye(3) if self._form == "x-ecef" else local_axes(rover)
        rover_name, base_name = self._names()
        self._warn_of_antennas()
        self._warn_of_other_bases(base_name, base)
        book.geodetic.label([book.line], self._intake.reading.label_number("", _date(*fields[:2])))
        add_start_position(book, base_name, base, self._base_line)
        add_start_position(book, rover_name, rover, self._base_line)
        return add_vector(book, base_name, rover_name, rover - base, axes.T @ self._covariance(roots) @ axes)

    def _covariance(self, roots: list[float]) -> Floats:
        """The covariance from the sigmas and the cross terms 12, 23 and 31, which are signed square roots."""
        first, second, third, of_12, of_23, of_31 = (root * abs(root) for root in roots)
        covariance = symmetric(first, of_12, of_31, second, of_23, third)
        if is_positive_definite(covariance):
            return covariance
        self._book.note("its sigmas have too few digits to form a covariance matrix, so its correlations are dropped")
        return np.diag(np.maximum(covariance.diagonal(), _HALF_A_DIGIT**2))

    def _names(self) -> tuple[str, str]:
        """The names of the rover and the base. A RINEX file's name starts with the four characters of its site."""
        names = [PureWindowsPath(path).name for path in self._inputs[:2]]
        names = [name[:4] if _RINEX_NAME.fullmatch(name) else name.partition(".")[0] for name in names]
        if len(names) < 2 or names[0] == names[1] or not all(names):
            stem = PureWindowsPath(self._book.name).stem
            names = [f"{stem}_rover", f"{stem}_base"]
        self._book.statements.append(
            phrase(
                "{name}: the base is called {names} and the rover {names_2}; --alias gives other names",
                name=self._book.name,
                names=names[1],
                names_2=names[0],
            )
        )
        return names[0], names[1]

    def _warn_of_antennas(self) -> None:
        for key, end in (("antenna1", "rover"), ("antenna2", "base")):
            if not re.search(r"[1-9]", self._header.get(key, "").rpartition("(")[2]):
                self._book.note(f"no antenna height was applied at the {end}, so the baseline may end at its antenna")

    def _warn_of_other_bases(self, name: str, position: Floats) -> None:
        """Warn if the base's position looks as if it was left over from another job."""
        bases = self._intake.base_positions
        for other, other_position in bases.items():
            distance = math.dist(position, other_position)
            if other == name and distance > _ELSEWHERE:
                self._book.note(f"an earlier file puts the base {name} {distance:,.0f} m away; check its 'ref pos'")
            elif other != name and distance < _SAME_PLACE:
                self._book.note(f"the bases {other} and {name} have the same position; check the files' 'ref pos'")
        bases.setdefault(name, position)


def _fields(text: str) -> list[str]:
    return text.replace(",", " ").replace(";", " ").split()


def _date(first: str, second: str) -> str:
    """The day of a row, whose time is a date and a time of day, or a GPS week and seconds."""
    if "/" in first:
        return first.replace("/", "-")
    week, seconds = required_numbers([first, second], 2, "time")
    if not (0 <= week < 10_000 and 0 <= seconds <= 7 * 86_400):
        raise Damaged("its time is neither a date nor a GPS week and seconds")
    return (_GPS_EPOCH + timedelta(weeks=week, seconds=seconds)).isoformat()
