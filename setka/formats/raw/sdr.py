"""Sokkia SDR33 and SDR2x. Fields have fixed widths and may touch. Angles are decimal, never packed."""

import re
from collections.abc import Callable

from setka.fieldbook.recorder import NONE, Broken, Damaged, Recorder, Unused
from setka.formats.intake import Intake
from setka.formats.raw.fields import MIL, angle, foot, needed, number, text_lines, zenith_of
from setka.formats.registry import Source
from setka.network.feet import US_SURVEY_FOOT
from setka.units import deg, gon

_ANGLE_UNITS = {"1": deg, "2": gon, "3": MIL}
_SETTINGS = {"04": "collimation", "05": "atmosphere", "10": "job"}
_CHECKSUM = re.compile(r"(?:\x03|<ETX>)([0-9]*)")


def read(source: Source, intake: Intake) -> None:
    book, lines = intake.recorder(source, "Sokkia SDR"), list(text_lines(source, intake))
    us_feet = any(line.startswith("13DU3") for _, line in lines)  # it follows the header that it corrects
    book.take(lines, _Reader(book, intake, us_feet).record)


class _Reader:
    def __init__(self, book: Recorder, intake: Intake, us_feet: bool) -> None:
        self._book, self._intake, self._us_feet = book, intake, us_feet
        self._widths, self._angle, self._metres = (0, 0), deg, 1.0
        self._east_first, self._sense, self._from_horizon = False, 1.0, False
        self._bad_sights = self._sum = 0
        self._heights: dict[str, float] = {}
        self._readers: dict[str, Callable[[str], str]] = {
            "00": self._header,
            "01": self._instrument,
            "02": self._station,
            "03": self._target_height,
            "06": self._scale,
            "07": self._backsight,
            "08": self._point,
            "09": self._sight,
            "12": self._set,
        }

    def record(self, line: str) -> str:
        if match := _CHECKSUM.fullmatch(line.strip()):
            if int(match[1][:9] or 0) not in (0, self._sum % 65536):
                self._book.note("the checksum does not fit; the file was changed, or damaged on its way")
            self._sum = 0
            return "checksum"
        kind, self._sum = line[:2], self._sum + sum(map(ord, line))
        if not self._widths[0] and kind not in ("00", "13"):
            raise Broken("no header record (00) has given the units")
        if kind in self._readers:
            return self._readers[kind](line)
        if kind == "13":
            return Unused("sight kept as a note" if line[2:4] in ("F1", "F2") else "note")
        if kind in _SETTINGS:
            return Unused(f"{_SETTINGS[kind]} setting")
        if kind == "11":
            return Unused("reduced sight")
        if not re.match(r"[0-9]{2}[A-Z0-9]{2}", line):
            raise Damaged("it is no SDR record")
        self._book.note(
            "levelling records are not read" if "61" <= kind <= "65" else f"records of type {kind} are not read"
        )
        return Unused("record of another type")

    def _fields(self, line: str, names: int, numbers: int) -> list[str]:
        fields, at = [], 4
        for width in [self._widths[0]] * names + [self._widths[1]] * numbers:
            fields.append(line[at : at + width].strip())
            at += width
        return fields

    def _header(self, line: str) -> str:
        flags = line.rstrip()[-6:]
        if flags[0] not in _ANGLE_UNITS or flags[1] not in "123" or not flags.isdigit():
            raise Broken(f"the header ends in '{flags}', which are not its six digits of units")
        self._widths = (4, 10) if re.search(r"SDR2", line[:24]) else (16, 16)
        self._angle, self._east_first, self._sense = (
            _ANGLE_UNITS[flags[0]],
            flags[4] == "2",
            1 - 2.0 * (flags[5] == "2"),
        )
        self._metres = 1.0
        if flags[1] == "3" or (flags[1] == "2" and self._us_feet):
            self._metres = US_SURVEY_FOOT
            self._intake.units_seen.add("usft")
        elif flags[1] == "2":
            self._metres = foot(self._book, self._intake)
        return "header"

    def _instrument(self, line: str) -> str:
        self._from_horizon, width = line[50:51] == "2", self._widths[1]
        prism = line[51 + 2 * width :].strip()
        if prism.strip("0.+- "):
            self._book.note(f"the prism constant is {prism[:16]} mm; the distances are taken to hold it already")
        return "instrument"

    def _scale(self, line: str) -> str:
        if abs(number(self._fields(line, 0, 1)[0]) - 1) > 1e-9:
            self._book.note("the job's scale factor is not applied; name the grid with --crs")
        return Unused("scale setting")

    def _position(self, name: str, fields: list[str], computed: bool = False) -> str:
        first, second, z = (number(field) * self._metres for field in fields)
        x, y = (second, first) if self._east_first else (first, second)
        return self._book.position(name, x, y, z, computed=computed)

    def _station(self, line: str) -> str:
        with needed("station"):
            name, *place, height = self._fields(line, 1, 4)
            self._book.set_up(name, number(height) * self._metres)
            self._heights[name] = self._book.instrument_height
            self._position(name, place)
        return "station"

    def _target_height(self, line: str) -> str:
        with needed("height"):
            self._book.heights(target=number(self._fields(line, 0, 1)[0]) * self._metres)
        return "height"

    def _backsight(self, line: str) -> str:
        _, backsight, _, reading = self._fields(line, 2, 2)
        self._book.orient(backsight, self._sense * angle(reading, self._angle), observed=False)
        return "orientation"

    def _point(self, line: str) -> str:
        name, *place = self._fields(line, 1, 3)
        return self._position(name, place, computed=line[2:4] == "TP")

    def _set(self, line: str) -> str:
        self._book.new_set()
        at = 4 + self._widths[0]
        count = line[at : at + 3].strip()
        self._bad_sights = int(count) if self._widths[0] == 16 and line[26:27] == "2" and count.isdecimal() else 0
        return "start of a set"

    def _sight(self, line: str) -> str:
        book, (station, target, slope, vertical, horizontal) = self._book, self._fields(line, 2, 3)
        if line[2:4] == "MC":
            if not book.sights:
                book.note_once("corrected sights (09MC) are not read; export the raw ones")
            return Unused("corrected sight")
        if line[2:4] not in ("F1", "F2", "MD") or not (horizontal or vertical or slope):
            raise Damaged("it is no raw sight")
        if len(line) < 4 + 2 * sum(self._widths) + 3:
            raise Damaged("it is cut short")
        if self._bad_sights:
            self._bad_sights -= 1
            return Unused("sight of a set marked as bad")
        zenith = angle(vertical, self._angle)
        zenith = zenith_of(zenith) if self._from_horizon else zenith
        readings = self._sense * angle(horizontal, self._angle), zenith, number(slope) * self._metres
        if station != book.station:
            book.set_up(station, self._heights.get(station, NONE))
        return book.sight(target, *readings)
