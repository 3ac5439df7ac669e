"""Read Trimble and Zeiss M5, from total stations and DiNi levels.

A line has fields between bars: its address, a kind with 27 characters of text, and three values, each with a tag
and a unit.
"""

import math
import re
from contextlib import nullcontext

from setka.fieldbook.accounting import SCALE_FACTOR, Applied, Harmless, Lost, NotApplied, Table, Unused, entries
from setka.fieldbook.recorder import NONE, Damaged, Recorder
from setka.fieldbook.staffs import LevelLine
from setka.formats.intake import Intake
from setka.formats.raw.fields import ANGLE_UNITS, angle, foot, needed, number, text_lines, zenith_of
from setka.formats.registry import Source

_STAFFS = {"Rb": "back", "Lr": "back", "Rf": "fore", "Lv": "fore", "Rz": "side", "Lz": "side"}
_SETTING_UP = re.compile(r"(?!EL)\S+[ -]?STAT")
_MEASURED = ("Hz", "V1", "V3", "SD", "HD")
_OFFSET = NotApplied("the target's offset", "the sight is used as it was measured")

TAGS: Table = {
    **entries("SD HD h Hz V1 V3", Applied("distances and angles")),
    **entries("X Y Z ih th Om", Applied("coordinates, heights and the circle's orientation")),
    **entries("Rb Rf Rz Lr Lv Lz E", Applied("staff readings and their distances")),
    **entries("R L", Applied("readings outside a line of levels, which the verdict names")),
    "V2": NotApplied("the vertical angle V2", "record zenith angles (V1)", neutral=()),
    "V4": NotApplied("the slope in per cent V4", "record zenith angles (V1)", neutral=()),
    **entries("Tl Tr Tv", _OFFSET),
    "m": SCALE_FACTOR,
    **entries("PC A T_ P", Harmless("corrections that the distance holds already, and their inputs")),
    **entries("i c c_ SZ SK rk Lx", Harmless("calibrations that the readings hold already")),
    **entries("Sh dz Db Df sR dR dx dy dr dl dq", Harmless("sums, differences and scatters of other values")),
}


def read(source: Source, intake: Intake) -> None:
    """Pass each line to the reader for levels or for total stations, by its kind."""
    book = intake.recorder(source, "Trimble M5")
    station = _TotalStation(book)
    level = _Level(book)

    def record(line: str) -> str:
        if line.strip() == "END":
            return "end"
        blocks = line.split("|")
        if len(blocks) < 7 or not re.match(r"\s*For[ _]M5", line):
            with needed("station") if "STAT" in line else nullcontext():
                raise Damaged("it is no M5 record, or is cut short")
        if blocks[6].strip():
            raise Damaged("the instrument marked it as faulty")
        kind = blocks[2][:3].strip()
        text = blocks[2][4:].ljust(27)
        values = _Values(blocks[3:6], book, intake)
        if "#####" not in text:
            values.account_for_tags()
        return (level.record if kind in ("KD1", "KD2", "TO") else station.record)(kind, text, values)

    book.read_records(text_lines(source, intake), record)
    station.finish()


class _Values:
    """The three values of a line, by their tags."""

    def __init__(self, blocks: list[str], book: Recorder, intake: Intake) -> None:
        self._book = book
        self._intake = intake
        self.fields = {block[:2].strip(): block[2:].split() for block in blocks if block.strip()}

    def __contains__(self, tag: str) -> bool:
        return tag in self.fields

    def account_for_tags(self) -> None:
        for tag, field in self.fields.items():
            if field and not tag.isdecimal():  # numbered tags are the header's: the instrument and the layout
                self._book.account_for(TAGS, "tag", tag, "" if tag not in TAGS else self._shown(tag))
        if self.fields.get("m"):
            self._book.scale_factor = number(self.fields["m"][0])

    def _shown(self, tag: str) -> str:
        """The value to quote in a warning.

        A reading is not quoted, since it would keep like warnings from being merged.
        """
        return "recorded" if tag in ("V2", "V4") else self.fields[tag][0]

    def _field(self, tag: str) -> tuple[str, str]:
        if len(field := self.fields[tag]) != 2:
            raise Damaged(f"its {tag} is not a number with a unit")
        return field[0], field[1].lower()

    def length(self, *tags: str) -> float:
        """The length under the first of these tags that the line has, in metres, or NaN."""
        if not (tag := next((tag for tag in tags if self.fields.get(tag)), "")):
            return NONE
        text, unit = self._field(tag)
        if unit not in ("m", "ft"):
            raise Damaged(f"its {tag} is in '{unit[:8]}', which is no unit of length")
        return number(text) * (1.0 if unit == "m" else foot(self._book, self._intake))

    def resolution(self, tag: str) -> float:
        """One unit in the last decimal place of a value."""
        return 10.0 ** -len(self.fields[tag][0].partition(".")[2][:9])

    def angle(self, tag: str) -> float:
        if not self.fields.get(tag):
            return NONE
        text, unit = self._field(tag)
        if unit not in ANGLE_UNITS:
            raise Damaged(f"its {tag} is in '{unit[:8]}', which is no unit of angles")
        return angle(text, ANGLE_UNITS[unit])


class _TotalStation:
    """Reads the lines of a total station.

    A set-up is recorded as a block: first the backsights, then the station's name, and then its instrument height.
    """

    def __init__(self, book: Recorder) -> None:
        self._book = book
        self._text_columns: dict[str, int] = {}  # where the code ('21') and the name ('22') start in a text
        self._block_start: int | None = None  # the first sight of a set-up whose block is open
        self._is_named = False
        self._orientation = NONE

    def record(self, kind: str, text: str, values: _Values) -> str:
        """Read a line of text (TI) or of a point (PI), and return what kind of record it was."""
        book = self._book
        with needed("height"):
            book.heights(values.length("ih"), values.length("th"))
        if "Om" in values:
            self._orientation = values.angle("Om")
        if kind == "TI":
            return self._text(text.strip(), values)
        if not kind.startswith("PI"):
            return book.not_read(f"records of the kind {kind or 'that is blank'}")
        code, name = self._point(text)
        if self._block_start is None:  # Within a set-up's block, a code says what the point is used for.
            book.describe(name, code)
        if any(tag in values for tag in _MEASURED):
            return self._sight(name, values)
        if "X" not in values and "Z" not in values:
            return "height" if "th" in values or "ih" in values else Unused("offset or remark")
        is_station = self._block_start is not None and not self._is_named and code == "S"
        if code == "S" and self._block_start is None and not (book.sights and book.sights[-1].target == name):
            book.note("a point with the code S that was not sighted is taken as a station")
            book.set_up(name, book.instrument_height)
        if is_station:
            book.setups[-1].station = name
            self._is_named = True
        book.position(name, values.length("X"), values.length("Y"), values.length("Z"), computed=not is_station)
        return "station" if is_station else "stored point"

    def _text(self, text: str, values: _Values) -> str:
        """Read a line of text, which may give the layout of the points' texts, start a set-up, or set the circle."""
        for tag in ("21", "22"):
            if (field := values.fields.get(tag)) and field[0].isdecimal() and len(field[0]) < 3:
                self._text_columns[tag] = int(field[0]) - 1
        if _SETTING_UP.match(text):
            self.finish()
            self._book.set_up("", self._book.instrument_height)
            self._block_start = len(self._book.sights)
            self._is_named = False
            self._orientation = NONE
            return "start of a set-up"
        if "Hz" in values:  # the circle was set by hand
            self.finish()
            self._book.new_set()
            return "orientation"
        if "th" in values or "ih" in values:
            return "height"
        return "orientation" if "Om" in values else Unused("setting")

    def _point(self, text: str) -> tuple[str, str]:
        """The code and the name in a point's text."""
        if not self._text_columns and text[26] == " ":  # the Elta's layout
            return text[19:].strip(), text[7:19].strip()
        code = self._text_columns.get("21", 10)
        name = self._text_columns.get("22", 15)
        return text[code : code + 5].strip(), text[name : name + 12].strip()

    def _sight(self, name: str, values: _Values) -> str:
        if self._is_named:
            self.finish()
        zenith = values.angle("V1") if "V1" in values else zenith_of(values.angle("V3"))
        slope = values.length("SD")
        distance = values.length("HD")
        if self._block_start is not None and not (slope > 0 or distance > 0):
            zenith = NONE  # nothing says how high a backsight was aimed at
        return self._book.sight(name, values.angle("Hz"), zenith, slope, distance, values.length("h"))

    def finish(self) -> None:
        """Close the block of a set-up.

        Its sights were read before the circle was oriented and the instrument height was entered.
        """
        book = self._book
        orientation = self._orientation
        if self._block_start is None:
            return
        book.sights[self._block_start :] = [
            sight._replace(
                direction=sight.direction + (orientation if not math.isnan(orientation) else 0),
                instrument_height=book.instrument_height,
            )
            for sight in book.sights[self._block_start :]
        ]
        if math.isnan(orientation):
            book.new_set()
        self._block_start = None
        self._is_named = False


class _Level:
    """Reads the lines of a level. Its texts depend on the level's language, so only the numbers and tags are used."""

    def __init__(self, book: Recorder) -> None:
        self._book = book
        self._number = ""
        self._ended: dict[str, LevelLine] = {}  # by number; the crew may resume one

    def record(self, kind: str, text: str, values: _Values) -> str:
        """Read a staff reading or a height (KD1), the end of a line (KD2) or a text (TO).

        Returns the kind of record.
        """
        book = self._book
        staffs = self._book.staffs
        if "#####" in text:
            return Lost("cancelled line")
        if kind == "TO":
            if re.search("(?i)invert", text):
                book.note("readings on an inverted staff are taken with the sign that they have")
            return Unused("text")
        point = text[:8].strip()
        line_number = text[-4:].strip()
        if kind == "KD2" or "Sh" in values:
            if staffs.current:
                self._ended[self._number] = staffs.current
            staffs.end_line()
            return "end of a line"
        tag = next((tag for tag in _STAFFS if tag in values), "")
        height_alone = values.fields.keys() == {"Z"}
        at_start = (staffs.current is None or line_number != self._number) and (
            height_alone or _STAFFS.get(tag) == "back"
        )
        if at_start:
            earlier = self._ended.get(line_number)
            resumed = earlier if earlier and earlier.steps and earlier.steps[-1].end == point else None
            staffs.start_line(book.line, whole=False, resumed=resumed)
            self._number = line_number
        if tag:
            return book.staff(_STAFFS[tag], point, values.length(tag), values.length("HD", "E"))
        if not height_alone:
            return Lost("single or setting-out reading")
        if at_start:
            book.position(point, NONE, NONE, values.length("Z"), computed=True)
        if at_start or staffs.in_setup:
            staffs.end_setup()
            staffs.check_height(values.length("Z"), values.resolution("Z") if values.fields["Z"] else 0.0, book.line)
        return "level's own height"
