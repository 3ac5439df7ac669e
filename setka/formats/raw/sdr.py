"""Read Sokkia SDR33 and SDR2x. Fields have fixed widths and may touch. Angles are decimal, never packed."""

import math
import re
from collections.abc import Callable

from setka.fieldbook.accounting import (
    SCALE_FACTOR,
    Applied,
    Harmless,
    Lost,
    NotApplied,
    SettingWarning,
    Table,
    Unused,
    entries,
    not_applied_warning,
)
from setka.fieldbook.recorder import NONE, Broken, Damaged, Recorder
from setka.formats.intake import Intake
from setka.formats.raw.fields import MIL, angle, foot, needed, number, text_lines, zenith_of
from setka.formats.registry import Source
from setka.network.feet import US_SURVEY_FOOT
from setka.support.phrases import phrase
from setka.units import deg, gon, ppm

_ANGLE_UNITS = {"1": deg, "2": gon, "3": MIL}
_HECTOPASCALS = {"1": 1.333224, "2": 33.86389, "3": 1.0}  # mmHg, inches of mercury, millibars
_REFRACTION = {"1": 0.14, "2": 0.20}
_YES = "2"  # in the job's switches
_CLIMATE = "the correction for the atmosphere"

RECORDS: Table = {
    **entries("00 01 10", Applied("the units, the instrument and the job's switches")),
    **entries("02 03 07 08 09 12", Applied("stations, heights, orientations, points, sights and sets")),
    "04": NotApplied("the collimation of record 04", "sights in both faces cancel it, but those in one face keep it"),
    "05": Applied("the pressure and the temperature, if the job switches their correction on"),
    "06": SCALE_FACTOR,
    "11": Harmless("a sight that was reduced from other records"),
    "13": Harmless("a note"),
}
_EDM_OFFSET = NotApplied("the EDM offset")
_REFLECTOR_OFFSET = NotApplied("the reflector offset")
_SEA_LEVEL = NotApplied("the job's reduction to sea level", "name the grid with --crs", settled_by=("crs",))
_DECIMAL = re.compile(r"[+-]?[0-9]+\.[0-9]+")
_CHECKSUM = re.compile(r"(?:\x03|<ETX>)([0-9]*)")


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "Sokkia SDR")
    lines = list(text_lines(source, intake))
    us_feet = any(line.startswith("13DU3") for _, line in lines)  # it follows the header that it corrects
    book.read_records(lines, _Reader(book, intake, us_feet).record)


class _Reader:
    def __init__(self, book: Recorder, intake: Intake, us_feet: bool) -> None:
        self._book = book
        self._intake = intake
        self._us_feet = us_feet
        self._widths = (0, 0)  # of a name and of a number
        self._angle_unit = deg
        self._metres = 1.0
        self._east_first = False
        self._sense = 1.0
        self._from_horizon = False
        self._bad_sights = 0  # how many of the next sights belong to a set that is marked as bad
        self._checksum = 0
        self._weather_units = "31"  # the header's digits for pressure and temperature
        self._corrects_atmosphere = False
        self._atmosphere_ppm = NONE
        self._raw_sights: set[tuple[str, str]] = set()
        self._instrument_heights: dict[str, float] = {}
        self._readers: dict[str, Callable[[str], str]] = {
            "00": self._header,
            "01": self._instrument,
            "02": self._station,
            "03": self._target_height,
            "04": self._collimation,
            "05": self._weather,
            "06": self._scale,
            "07": self._backsight,
            "08": self._point,
            "09": self._sight,
            "10": self._job,
            "11": self._reduced_sight,
            "12": self._set,
        }

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        if match := _CHECKSUM.fullmatch(line.strip()):
            if int(match[1][:9] or 0) not in (0, self._checksum % 65536):
                self._book.note("the checksum does not fit; the file was changed, or damaged on its way")
            self._checksum = 0
            return "checksum"
        kind = line[:2]
        self._checksum = self._checksum + sum(map(ord, line))
        if not self._widths[0] and kind not in ("00", "13"):
            raise Broken("no header record (00) has given the units")
        if kind in self._readers:
            return self._readers[kind](line)
        if kind == "13":
            return Lost("sight kept as a note") if line[2:4] in ("F1", "F2") else Unused("note")
        if not re.match(r"[0-9]{2}[A-Z0-9]{2}", line):
            raise Damaged("it is no SDR record")
        return self._book.not_read("levelling records" if "61" <= kind <= "65" else f"records of type {kind}")

    def _fields(self, line: str, names: int, numbers: int) -> list[str]:
        """Cut a line into so many names, followed by so many numbers."""
        fields = []
        column = 4
        for width in [self._widths[0]] * names + [self._widths[1]] * numbers:
            fields.append(line[column : column + width].strip())
            column += width
        return fields

    def _describe(self, name: str, line: str, names: int, numbers: int) -> None:
        """Keep the code that follows so many names and numbers in a line."""
        self._book.describe(name, line[4 + names * self._widths[0] + numbers * self._widths[1] :][:16])

    def _header(self, line: str) -> str:
        """Read record 00.

        Its last six digits give the units of angles, lengths, pressure and temperature, the order of coordinates, and
        the sense of angles.
        """
        flags = line.rstrip()[-6:]
        if flags[0] not in _ANGLE_UNITS or flags[1] not in "123" or not flags.isdigit():
            raise Broken(f"the header ends in '{flags}', which are not its six digits of units")
        self._widths = (4, 10) if re.search(r"SDR2", line[:24]) else (16, 16)
        self._angle_unit = _ANGLE_UNITS[flags[0]]
        self._east_first = flags[4] == "2"
        self._sense = -1.0 if flags[5] == "2" else 1.0
        self._metres = 1.0
        self._weather_units = flags[2:4]
        if flags[1] == "3" or (flags[1] == "2" and self._us_feet):
            self._metres = US_SURVEY_FOOT
            self._intake.units_seen.add("usft")
        elif flags[1] == "2":
            self._metres = foot(self._book, self._intake)
        return "header"

    def _instrument(self, line: str) -> str:
        """Read record 01: the zero of the vertical circle, the offsets, and the prism constant."""
        width = self._widths[1]
        numbers_start = 51
        # Nikon keeps the older width of numbers in SDR33, and lets a long name push the later fields along.
        tail = line.rstrip()[-30:]
        if len(line.rstrip()) >= 81 and all(
            _DECIMAL.fullmatch(tail[column : column + 10].strip()) for column in (0, 10, 20)
        ):
            width = 10
            numbers_start = len(line.rstrip()) - 30
        self._from_horizon = line[numbers_start - 1 : numbers_start] == "2"
        for offset, start in ((_EDM_OFFSET, numbers_start), (_REFLECTOR_OFFSET, numbers_start + width)):
            if not offset.is_neutral(size := line[start : start + width]):
                self._book.not_applied(not_applied_warning(offset, size))
        prism = line[numbers_start + 2 * width :].strip()
        if prism.strip("0.+- "):
            self._book.note(f"the prism constant is {prism[:16]} mm; the distances are taken to hold it already")
        return "instrument"

    def _job(self, line: str) -> str:
        """Read record 10. After the job's name, SDR33 has six switches, of which the last four concern corrections."""
        switches = line[20:26].ljust(6) if self._widths[0] == 16 else " " * 6
        self._corrects_atmosphere = switches[2] == _YES
        if switches[3] == _YES:
            self._book.asks_for_curvature(_REFRACTION.get(switches[4], NONE))
        if switches[5] == _YES:
            self._book.not_applied(not_applied_warning(_SEA_LEVEL, ""))
        return "job"

    def _collimation(self, line: str) -> str:
        for size in self._fields(line, 0, 2):
            self._book.account_for(RECORDS, "record", "04", size)
        return Unused("collimation setting")

    def _weather(self, line: str) -> str:
        """Read record 05, and compute the atmospheric correction: 274.41 − 79.39·P/(273.16 + T) ppm, with P in
        hPa and T in °C.
        """
        with needed("weather record"):
            pressure, temperature = map(number, self._fields(line, 0, 2))
            pressure *= _HECTOPASCALS.get(self._weather_units[0], NONE)
            if self._weather_units[1] == "2":
                temperature = (temperature - 32) / 1.8
        is_possible = 400 < pressure < 1150 and -60 < temperature < 70
        self._atmosphere_ppm = 274.41 - 79.39 * pressure / (273.16 + temperature) if is_possible else NONE
        return "weather"

    def _with_atmosphere(self, slope: float) -> float:
        """Correct a slope distance for the atmosphere, if the job switches that on.

        The controller then corrects its own results, but leaves the raw distances as they were measured.
        """
        book = self._book
        if not self._corrects_atmosphere or not slope > 0:
            return slope
        if math.isnan(self._atmosphere_ppm):
            text = f"the job switches {_CLIMATE} on, but no record 05 gives usable weather, so it is not applied"
            book.not_applied(SettingWarning(_CLIMATE, text))
            return slope
        statement = phrase(
            "{name}: distances corrected for the atmosphere by {_atmosphere_ppm:+.1f} ppm (record 05)",
            name=book.name,
            _atmosphere_ppm=self._atmosphere_ppm,
        )
        if statement not in book.statements:
            book.statements.append(statement)
        return slope * (1 + self._atmosphere_ppm * ppm)

    def _scale(self, line: str) -> str:
        (text,) = self._fields(line, 0, 1)
        self._book.scale_factor = number(text or "1")
        self._book.account_for(RECORDS, "record", "06", text)
        return Unused("scale setting")

    def _reduced_sight(self, line: str) -> str:
        station, target = self._fields(line, 2, 0)
        if (station, target) in self._raw_sights:
            return Unused("reduced sight")
        return self._book.not_read("reduced sights (11) that have no raw sight above them", "reduced sight alone")

    def _position(self, name: str, fields: list[str], computed: bool = False) -> str:
        first, second, z = (number(field) * self._metres for field in fields)
        x, y = (second, first) if self._east_first else (first, second)
        return self._book.position(name, x, y, z, computed=computed)

    def _station(self, line: str) -> str:
        with needed("station"):
            name, *place, height = self._fields(line, 1, 4)
            self._book.set_up(name, number(height) * self._metres)
            self._instrument_heights[name] = self._book.instrument_height
            self._position(name, place)
            self._describe(name, line, 1, 4)
        return "station"

    def _target_height(self, line: str) -> str:
        with needed("height"):
            self._book.heights(target=number(self._fields(line, 0, 1)[0]) * self._metres)
        return "height"

    def _backsight(self, line: str) -> str:
        _, backsight, _, reading = self._fields(line, 2, 2)
        self._book.orient(backsight, self._sense * angle(reading, self._angle_unit), observed=False)
        return "orientation"

    def _point(self, line: str) -> str:
        name, *place = self._fields(line, 1, 3)
        self._describe(name, line, 1, 3)
        return self._position(name, place, computed=line[2:4] == "TP")

    def _set(self, line: str) -> str:
        """Read record 12, which starts a set. If the set is marked as bad, its sights are not used."""
        self._book.new_set()
        column = 4 + self._widths[0]
        count = line[column : column + 3].strip()
        self._bad_sights = int(count) if self._widths[0] == 16 and line[26:27] == "2" and count.isdecimal() else 0
        return "start of a set"

    def _sight(self, line: str) -> str:
        """Read record 09. Only raw sights are used: face one, face two, and mean distances (F1, F2, MD)."""
        book = self._book
        station, target, slope, vertical, horizontal = self._fields(line, 2, 3)
        if line[2:4] == "MC":
            if (station, target) in self._raw_sights:
                return Unused("corrected sight")
            book.note("corrected sights (09MC) are not read; export the raw ones")
            return Lost("corrected sight alone")
        if line[2:4] not in ("F1", "F2", "MD") or not (horizontal or vertical or slope):
            raise Damaged("it is no raw sight")
        if len(line) < 4 + 2 * sum(self._widths) + 3:
            raise Damaged("it is cut short")
        if self._bad_sights:
            self._bad_sights -= 1
            return Lost("sight of a set marked as bad")
        zenith = angle(vertical, self._angle_unit)
        zenith = zenith_of(zenith) if self._from_horizon else zenith
        readings = (
            self._sense * angle(horizontal, self._angle_unit),
            zenith,
            self._with_atmosphere(number(slope) * self._metres),
        )
        self._raw_sights.add((station, target))
        self._describe(target, line, 2, 3)
        if station != book.station:
            book.set_up(station, self._instrument_heights.get(station, NONE))
        return book.sight(target, *readings)
