"""Read Topcon GTS-7, which South's instruments write too. A line is a keyword and then fields between commas."""

import math
from collections.abc import Callable

from setka.fieldbook.accounting import SCALE_FACTOR, Harmless, Lost, Unused, entries, not_applied_warning
from setka.fieldbook.axis_order import settle_axis_order
from setka.fieldbook.recorder import NONE, Damaged, Recorder
from setka.formats.intake import Intake
from setka.formats.raw.fields import angle, as_slope_sight, foot, needed, number, text_lines
from setka.formats.registry import Source
from setka.formats.tables.vocabulary import PACKED
from setka.network.feet import LENGTH_UNITS
from setka.support.errors import InputError
from setka.units import gon

HARMLESS = {
    **entries("JOB DATE NAME INST NOTE CTL", Harmless("a remark")),
    **entries("ATMOS TEMP", Harmless("the distances hold the atmospheric correction already")),
    **entries("MLM PTL_OFF", Harmless("the instrument computed it from its sights")),
}


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "Topcon GTS-7")
    book.read_records(text_lines(source, intake), _Reader(book, intake).record)
    settle_axis_order(book, is_usual_order_known=False)


class _Reader:
    def __init__(self, book: Recorder, intake: Intake) -> None:
        self._book = book
        self._intake = intake
        self._metres = LENGTH_UNITS.get(intake.reading.length_unit or "")
        self._angle_unit = intake.reading.angles
        self._target = ""  # of the measurements that follow
        self._last_point = ""  # which an XYZ record would belong to
        self._is_resecting = False
        self._readers: dict[str, Callable[[str, list[str]], str]] = {
            "UNITS": self._units,
            "SCALE": self._scale,
            "STN": self._station,
            "BKB": self._backsight,
            "XYZ": self._position,
            "OFFSET": self._offset,
            **dict.fromkeys(("BS", "FS", "SS", "RES_OBS"), self._name_target),
            **dict.fromkeys(("SD", "HV", "HD"), self._sight),
        }

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        keyword, rest = [*line.split(None, 1), ""][:2]
        if keyword in self._readers:
            return self._readers[keyword](keyword, [field.strip() for field in [*rest.split(","), "", ""]])
        if keyword in HARMLESS or not self._book.record_counts:  # The first line may name the program.
            return Unused("remark or computed value")
        self._target = self._last_point = ""  # It may have been a damaged target's record.
        return self._book.not_read(f"records of type {keyword[:20]}")

    def _length(self, text: str) -> float:
        if self._metres is None:
            raise InputError(f"{self._book.source}: no UNITS record stands before it; give --length-unit and --angles")
        return number(text) * self._metres

    def _angle(self, text: str) -> float:
        if self._angle_unit is None:
            raise InputError(f"{self._book.source}: no UNITS record stands before it; give --length-unit and --angles")
        return angle(text, self._angle_unit)

    def _units(self, _: str, fields: list[str]) -> str:
        if fields[0] not in ("M", "F") or fields[1] not in ("D", "G"):
            raise InputError(f"{self._book.source}: its units are not M or F, and D or G")
        if fields[0] == "M":
            self._intake.units_seen.add("m")
        self._metres = 1.0 if fields[0] == "M" else foot(self._book, self._intake)
        self._angle_unit = gon if fields[1] == "G" else PACKED
        return "units"

    def _scale(self, _: str, fields: list[str]) -> str:
        if not SCALE_FACTOR.is_neutral(fields[0]):
            self._book.scale_factor = number(fields[0])
            self._book.not_applied(not_applied_warning(SCALE_FACTOR, fields[0]))
        return Unused("scale factor")

    def _station(self, _: str, fields: list[str]) -> str:
        """Read a station. After a resection, the sights before it belong to it."""
        book = self._book
        name, height, code = fields[:3]
        with needed("station"):
            metres = self._length(height)
        if self._is_resecting:
            setup = len(book.setups) - 1
            book.setups[setup].station = name
            book.sights[:] = [
                sight._replace(instrument_height=metres) if sight.setup == setup else sight for sight in book.sights
            ]
            book.heights(metres)
            book.new_set()
        else:
            book.set_up(name, metres)
        self._is_resecting = False
        self._target = ""
        self._last_point = name
        book.describe(name, code)
        return "station"

    def _backsight(self, _: str, fields: list[str]) -> str:
        with needed("backsight"):
            self._book.orient(fields[0], self._angle(fields[2]))
        self._last_point = fields[0]
        return "orientation"

    def _name_target(self, keyword: str, fields: list[str]) -> str:
        """Read the name, the height and the code of the target of the measurements that follow."""
        if keyword == "RES_OBS" and not self._is_resecting:
            self._book.set_up("")
            self._is_resecting = True
        self._target = ""
        self._book.heights(target=self._length(fields[1]))
        self._target = self._last_point = "" if self._book.excluded else fields[0]
        self._book.describe(self._target, "" if keyword == "RES_OBS" else fields[2])
        return "target"

    def _sight(self, keyword: str, fields: list[str]) -> str:
        """Read a direction with a zenith angle (HV), and a slope distance too (SD), or with level components (HD)."""
        if not all(fields[: 2 if keyword == "HV" else 3]):
            raise Damaged("it is cut short")
        direction = self._angle(fields[0]) % math.tau
        if keyword == "HD":
            zenith, slope = as_slope_sight(self._length(fields[1]), self._length(fields[2]))
        else:
            zenith = self._angle(fields[1])
            slope = self._length(fields[2]) if keyword == "SD" else NONE
        return self._book.sight(self._target, direction, zenith, slope)

    def _offset(self, _: str, fields: list[str]) -> str:
        if not any(number(field) for field in fields if field) or not self._book.sights:
            return Unused("offset of zero")
        self._book.off[self._book.sights[-1].line] = "its point is offset, and the signs of offsets are not confirmed"
        return Lost("offset")

    def _position(self, _: str, fields: list[str]) -> str:
        is_computed = self._last_point == self._target
        return self._book.position(self._last_point, *map(self._length, fields[:3]), computed=is_computed)
