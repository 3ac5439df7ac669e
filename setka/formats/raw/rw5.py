"""Read Carlson and TDS RW5. A line has a record type, and then fields that each begin with a tag of two characters."""

import math
import re
from collections.abc import Callable

from setka.fieldbook.accounting import (
    SCALE_FACTOR,
    Applied,
    Harmless,
    NotApplied,
    Table,
    Unused,
    entries,
    not_applied_warning,
)
from setka.fieldbook.recorder import NONE, Broken, Damaged, Recorder
from setka.formats.gnss import rw5_vectors
from setka.formats.intake import Intake
from setka.formats.raw.fields import angle, needed, number, text_lines, zenith_of
from setka.formats.registry import Source
from setka.formats.tables.vocabulary import PACKED
from setka.network.feet import LENGTH_UNITS
from setka.support.errors import InputError
from setka.units import gon

Fields = dict[str, str]
_LENGTHS = {"0": "ift", "1": "m", "2": "usft"}
_SIGHTS = ("SS", "TR", "BD", "BR", "FD", "FR", "RB", "RF")
_OTHER_GNSS = ("GPS", "GS", "GT", "EP", "BL", "CV", "AH", "EE", "EQ", "GR", "RX")
_BEARING = re.compile(r"([NS])\s*([0-9.]+)\s*([EW])")
_BACKSIGHT_CHECK = re.compile(r"--Backsight Check: *PT *(\S.*)")
_RESECTION_READING = re.compile(r"--Reading *[0-9]+ *\([DR]\):(.*)")

TAGS: Table = {
    **entries("OP FP BP PN N E EL", Applied("names and coordinates")),
    **entries("HI HR BS BC UN AU", Applied("heights, the orientation and the units")),
    **entries("AR AL DR DL AZ BR ZE VA CE SD HD", Applied("angles and distances")),
    "EC": Applied("whether the controller corrects for curvature, which is warned of"),
    "AD": Harmless("azimuths count from north or south; each set gets an orientation of its own"),
    "SF": SCALE_FACTOR,
    "EO": NotApplied("the EDM offset"),
}


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "Carlson RW5")
    lines = list(text_lines(source, intake))
    kinds = {line.lstrip()[:3] for _, line in lines}
    reader = _Reader(book, intake, has_modes="MO," in kinds, has_vectors="G1," in kinds)
    book.read_records(lines, reader.record)
    reader.vectors.finish()


class _Reader:
    def __init__(self, book: Recorder, intake: Intake, has_modes: bool, has_vectors: bool) -> None:
        self._book = book
        self._intake = intake
        self._has_modes = has_modes
        self._has_vectors = has_vectors
        self.vectors = rw5_vectors.Rw5Vectors(book)
        self._metres = LENGTH_UNITS.get(intake.reading.length_unit or "")
        self._angle_unit = intake.reading.angles
        self._circle = 0.0  # the circle's reading on the backsight
        self._azimuth = NONE  # of the backsight
        self._resection = -1  # how many set-ups there were when the last resection began
        self._readers: dict[str, Callable[[Fields], str]] = {
            "MO": self._modes,
            "SP": self._point,
            "OC": self._station,
            "LS": self._heights,
            "BK": self._backsight,
            "DP": self._deleted,
            **dict.fromkeys(_SIGHTS, self._sight),
        }

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        line = line.strip()
        if line.startswith("--MO,") and not self._has_modes:
            self._book.note("the only record of the units is commented out, but is used")
            line = line[2:]
        if line.startswith("--"):
            return self._comment(line)
        values, _, description = line.partition(",--")
        kind, *fields = values.split(",")
        if described := re.search(r",(?:FP|PN)([^,]*)", values) or re.match(r"OC,OP([^,]*)", values):
            self._book.describe(described[1].strip(), description)
        if kind in self._readers:
            return self._readers[kind](self._tagged(fields))
        if kind == "JB":
            return Unused("job")
        if kind in rw5_vectors.RECORDS and self._has_vectors:
            return self.vectors.record(kind, fields)
        if kind in ("GPS", "GS", "GT") and self._has_vectors:
            self.vectors.position(fields)
            return Unused("GNSS position, which repeats its vector")
        if kind in (*rw5_vectors.RECORDS, *_OTHER_GNSS):
            return self._book.not_read("GNSS records other than the vectors G1 to G3", "GNSS record")
        if not re.fullmatch(r"[A-Z][A-Z0-9]{1,2}", kind):
            raise Damaged("it is no RW5 record")
        return self._book.not_read(f"records of type {kind}")

    def _tagged(self, texts: list[str]) -> Fields:
        """The fields by their tags. Tags that are not applied are warned of."""
        fields = {text.lstrip()[:2].strip(): text.lstrip()[2:].strip() for text in texts if text.strip()}
        for tag, value in fields.items():
            self._book.account_for(TAGS, "tag", tag, value)
        return fields

    def _comment(self, line: str) -> str:
        """Read a comment. SurvCE keeps resections, backsight checks and a scale factor in comments alone."""
        book = self._book
        self.vectors.comment(line)
        if line.startswith("--Resection:"):
            fields = self._tagged(line.partition(":")[2].partition(",--")[0].split(","))
            with needed("station"):
                if not fields.get("PN"):
                    raise Damaged("the resection has no station")
                self._set_up(fields["PN"])
                book.heights(self._length(fields, "HI"))
            self._resection = len(book.setups)
            return "station"
        if reading := _RESECTION_READING.fullmatch(line):
            if self._resection != len(book.setups):
                return book.not_read("readings that follow no --Resection line", "reading without a station")
            values, _, description = reading[1].partition("--")
            height = [text for text in description.split(",")[1:] if text.startswith("HR")][-1:]
            target_height = book.target_height
            verdict = self._sight(self._tagged([*values.split(","), *height]))
            book.target_height = target_height  # a reading's own height does not hold for later sights
            return verdict
        if check := _BACKSIGHT_CHECK.fullmatch(line):
            book.check_backsight(check[1].strip())
        elif line.startswith("--TS Scale:") and not SCALE_FACTOR.is_neutral(factor := line.partition(":")[2]):
            book.not_applied(not_applied_warning(SCALE_FACTOR, factor))
        return Unused("commented sight" if line[2:4] in _SIGHTS and line[4:5] == "," else "comment")

    def _length(self, fields: Fields, tag: str) -> float:
        if tag not in fields:
            return NONE
        if self._metres is None:
            raise InputError(f"{self._book.source}: no MO record has given the units; give --length-unit and --angles")
        return number(fields[tag]) * self._metres

    def _angle_of(self, text: str) -> float:
        if self._angle_unit is None:
            raise InputError(f"{self._book.source}: no MO record has given the units; give --length-unit and --angles")
        return angle(text, self._angle_unit)

    def _modes(self, fields: Fields) -> str:
        """Read an MO record: the units, the scale factor and the switch for curvature."""
        if fields.get("UN") not in _LENGTHS or fields.get("AU", "0") not in ("0", "1"):
            raise Broken("its units (UN and AU) are none that RW5 has")
        self._intake.units_seen.add(_LENGTHS[fields["UN"]])
        self._metres = LENGTH_UNITS[_LENGTHS[fields["UN"]]]
        self._angle_unit = gon if fields.get("AU") == "1" else PACKED
        self._book.scale_factor = number(fields.get("SF") or "1")
        if fields.get("EC") == "1":
            self._book.asks_for_curvature()
        return "units"

    def _point(self, fields: Fields, tag: str = "PN") -> str:
        return self._book.position(fields.get(tag, ""), *(self._length(fields, axis) for axis in ("N", "E", "EL")))

    def _station(self, fields: Fields) -> str:
        with needed("station"):
            if not fields.get("OP"):
                raise Damaged("the station has no name")
            self._set_up(fields["OP"])
            self._point(fields, "OP")
        return "station"

    def _set_up(self, station: str) -> None:
        self._book.set_up(station, self._book.instrument_height)
        self._circle = 0.0
        self._azimuth = NONE

    def _heights(self, fields: Fields) -> str:
        with needed("height"):
            self._book.heights(self._length(fields, "HI"), self._length(fields, "HR"))
        return "height"

    def _backsight(self, fields: Fields) -> str:
        """Read a BK record: the circle's reading (BC) and the azimuth (BS) on the backsight."""
        if fields.get("OP", self._book.station) != self._book.station:
            self._set_up(fields["OP"])
        with needed("backsight"):
            circle, self._azimuth = (self._angle_of(fields.get(tag, "")) for tag in ("BC", "BS"))
        self._circle = circle if not math.isnan(circle) else 0.0
        backsight = fields.get("BP", "")
        self._book.orient("" if backsight == "0" else backsight, self._circle, anew=True)
        return "orientation"

    def _deleted(self, fields: Fields) -> str:
        """Read a DP record, which deletes a point and so switches off the earlier sights to it."""
        book = self._book
        name = fields.get("PN", "")
        book.off |= {sight.line: f"line {book.line} deletes its point" for sight in book.sights if sight.target == name}
        book.positions.pop(name, None)
        self.vectors.withdraw(name)
        return "deletion"

    def _sight(self, fields: Fields) -> str:
        """Read a sight with a slope distance and a vertical angle, or with a horizontal distance and a change
        of height.
        """
        book = self._book
        target = fields.get("FP", fields.get("BP", ""))
        if not fields.keys() & {"SD", "HD", "ZE", "VA", "CE"}:
            raise Damaged("it is cut short")
        zenith = self._angle_of(fields.get("ZE", ""))
        if "VA" in fields:
            zenith = zenith_of(self._angle_of(fields["VA"]))
        slope = self._length(fields, "SD")
        if slope == 0 and abs(zenith - math.pi / 2) < 1e-12:
            raise Damaged("with a level sight and no distance, it was typed and not measured")
        if fields.get("OP", book.station) != book.station:
            self._set_up(fields["OP"])
        book.heights(target=self._length(fields, "HR"))
        distance = self._length(fields, "HD")
        rise = self._length(fields, "CE")
        return book.sight(target, self._direction(fields), zenith, slope, distance, rise)

    def _direction(self, fields: Fields) -> float:
        """The circle's reading for a sight, in radians.

        A sight may give an angle to the right or left (AR, AL), a deflection (DR, DL), an azimuth (AZ) or a bearing
        (BR).
        """
        behind = self._circle + math.pi
        for tag, zero, sign in (("AR", 0.0, 1), ("AL", 0.0, -1), ("DR", behind, 1), ("DL", behind, -1)):
            if tag in fields:
                return zero + sign * self._angle_of(fields[tag])
        if "AZ" in fields:
            azimuth = self._angle_of(fields["AZ"])
        elif bearing := _BEARING.fullmatch(fields.get("BR", "")):
            size = self._angle_of(bearing[2]) * (1 if bearing[1] + bearing[3] in ("NE", "SW") else -1)
            azimuth = size + math.pi if bearing[1] == "S" else size
        else:
            raise Damaged("it has no horizontal reading")
        if math.isnan(self._azimuth):  # nothing ties these azimuths to the circle
            self._book.new_set()
            self._circle = self._azimuth = 0.0
        return azimuth - self._azimuth + self._circle
