"""Read Nikon RAW V2.00, which Trimble's M3 and Ruide instruments write too. The settings are in comments."""

import math
import re

from setka.fieldbook.accounting import SCALE_FACTOR, Applied, Harmless, Lost, NotApplied, Table, Unused
from setka.fieldbook.recorder import NONE, Broken, Damaged, Recorder
from setka.formats.intake import Intake
from setka.formats.raw.fields import MIL, angle, foot, needed, number, text_lines, zenith_of
from setka.formats.registry import Source
from setka.formats.tables.vocabulary import PACKED
from setka.network.angles import wrap_signed
from setka.network.feet import LENGTH_UNITS, length_unit
from setka.support.errors import InputError
from setka.units import arcsec, deg, gon

_ANGLE_UNITS = {"dddmmss": PACKED, "dms": PACKED, "gon": gon, "grad": gon, "mil": MIL, "dec": deg, "deg": deg}
_POINTS = ("MP", "UP", "MC", "CC", "RE")
_HEIGHT = re.compile(r"\b(th|ih)\s+(\S+)")
_UNORIENTED = 60 * arcsec

SETTINGS: Table = {
    **dict.fromkeys(("Dist Units", "Angle Units", "Zero VA", "VA", "Coord Order"), Applied("units and conventions")),
    "C&R correction": Applied("whether the instrument corrects for curvature, which is warned of"),
    "Projection correction": NotApplied(
        "the instrument's projection correction", "name the grid with --crs", ("off",), ("crs",)
    ),
    "Sea level correction": NotApplied(
        "the instrument's reduction to sea level", "name the grid with --crs", ("off",), ("crs",)
    ),
    **dict.fromkeys(("Scale", "Scale factor"), SCALE_FACTOR),
    **dict.fromkeys(("Description", "Client", "Comments", "Software", "Instrument", "S/N"), Harmless("a remark")),
    **dict.fromkeys(("Zero azimuth", "HA Raw data"), Harmless("each set gets an orientation of its own")),
    **dict.fromkeys(("Tilt Correction", "Temp", "Prism"), Harmless("corrections that the readings hold already")),
}


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "Nikon RAW")
    book.read_records(text_lines(source, intake), _Reader(book, intake).record)


class _Reader:
    def __init__(self, book: Recorder, intake: Intake) -> None:
        self._book = book
        self._intake = intake
        self._metres = LENGTH_UNITS.get(intake.reading.length_unit or "")
        self._angle_unit = intake.reading.angles
        self._order = "NEZ"
        self._vertical = "zenith"
        self._backsight = ""
        self._backsight_reading = NONE
        self._shift: float | None = None  # see `_shift_of`
        self._face_pair: list[tuple[str, str, str]] = []  # the F1 and F2 just read: kind, target, time

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        kind, *fields = (field.strip() for field in line.split(","))
        if kind == "CO":
            return self._comment(",".join(fields))
        if kind.startswith("*"):
            return Lost("replaced record")
        if kind not in ("ST", "SS", "F1", "F2", "CP", "SO", *_POINTS):
            if not re.fullmatch(r"[A-Z][A-Z0-9]", kind):
                raise Damaged("it is no Nikon record")
            return self._book.not_read(f"records of type {kind}")
        if self._metres is None or self._angle_unit is None:
            raise InputError(f"{self._book.source}: no comment has given the units; give --length-unit and --angles")
        if kind == "ST":
            with needed("station"):
                return self._station(fields, self._metres, self._angle_unit)
        if kind in _POINTS:
            return self._point(kind, fields, self._metres)
        if kind in ("CP", "SO"):
            del fields[1:2]  # the point's number in the design
        return self._sight(kind, fields, self._metres, self._angle_unit)

    def _comment(self, text: str) -> str:
        """Read a comment, which may be a setting such as 'Dist Units: Metres'."""
        book = self._book
        key, _, value = (part.strip() for part in text.partition(":"))
        if key == "Dist Units":
            if not (unit := length_unit(value)):
                raise Broken(f"'{value[:30]}' is no unit of length")
            self._metres = foot(book, self._intake) if unit == "feet" else LENGTH_UNITS[unit]
            self._intake.units_seen |= {unit} - {"feet"}
        elif key == "Angle Units":
            self._angle_unit = next(
                (unit for word, unit in _ANGLE_UNITS.items() if value.lower().startswith(word)), None
            )
            if self._angle_unit is None or "6000" in value:
                raise Broken(f"'{value[:30]}' is no unit of angles")
        elif key in ("Zero VA", "VA"):
            self._vertical = value.lower()
        elif key == "Coord Order":
            self._order = value.upper()
        elif text.startswith("O/S"):
            book.note("the sight above is an offset that the instrument computed, and is used as if measured")
            return Unused("comment")
        elif text.startswith("TI "):
            return self._menu(text)
        elif key == "C&R correction":
            if value.lower() != "off":
                book.asks_for_curvature()
        else:
            # Settings stand in the header. A colon between digits is a time of day, and later comments are the crew's.
            is_setting = ":" in text and not key[-1:].isdigit() and not book.setups and not book.positions
            if key in SETTINGS or is_setting:
                book.account_for(SETTINGS, "setting", key, value)
            return Unused("comment")
        return "setting"

    def _menu(self, text: str) -> str:
        """Read a comment 'TI …', in which the M3 records heights and orientations when it writes no ST record."""
        book = self._book
        with needed("height"):
            heights = {tag: number(value) * (self._metres or NONE) for tag, value in _HEIGHT.findall(text)}
        height = heights.get("ih", book.instrument_height)
        if not book.station and book.sights and abs(height - book.instrument_height) > 0:
            book.set_up("")
        book.heights(height, heights.get("th", NONE))
        if re.search(r"\bHz\b", text):
            book.new_set()
            return "orientation"
        return "height" if heights else Unused("comment")

    def _station(self, fields: list[str], metres: float, unit: float) -> str:
        """Read an ST record: station, backsight, instrument height and the circle's reading on the backsight."""
        if len(fields) < 5:
            raise Damaged("it is cut short")
        name, _, self._backsight, _, height, _, reading = [*fields, "", ""][:7]
        self._book.set_up(name, number(height) * metres)
        self._backsight_reading = angle(reading, unit)
        self._shift = None
        self._face_pair = []
        self._book.orient(self._backsight, self._backsight_reading)
        return "station"

    def _point(self, kind: str, fields: list[str], metres: float) -> str:
        if len(fields) < 4:
            raise Damaged("it is cut short")
        first, second, z = (number(field) * metres for field in [*fields, ""][2:5])
        if self._order[:2] not in ("NE", "EN"):
            return Unused("point whose axes are not named N and E")
        x, y = (first, second) if self._order[0] == "N" else (second, first)
        self._book.describe(fields[0], "".join(fields[5:6]))
        return self._book.position(fields[0], x, y, z, computed=kind == "CC")

    def _sight(self, kind: str, fields: list[str], metres: float, unit: float) -> str:
        """Read a sight. An SS record that repeats the mean of the F1 and F2 just before it is not used again."""
        if len(fields) < 6:
            raise Damaged("it is cut short")
        book = self._book
        target, height, slope, horizontal, vertical, time = fields[:6]
        direction = angle(horizontal, unit)
        zenith = angle(vertical, unit)
        if not self._vertical.startswith("zenith"):
            if not self._vertical.startswith(("horizon", "compass")):
                raise InputError(f"{book.source}: vertical angles of the kind '{self._vertical[:20]}' are not read")
            if self._vertical.startswith("compass") and kind == "F2":
                zenith = math.pi - zenith  # a compass angle is the same in both faces
            zenith = zenith_of(zenith)
        pair = self._face_pair
        self._face_pair = []
        if (
            kind == "SS"
            and [pair_kind for pair_kind, _, _ in pair] == ["F1", "F2"]
            and time in (pair[0][2], pair[1][2])
        ):
            self._follow_mean(direction, pair)
            return Unused("mean of two faces")
        if kind in ("F1", "F2"):
            in_face_one = direction - math.pi if zenith > math.pi else direction
            direction += self._shift_of(target, in_face_one)
        book.heights(target=number(height) * metres)
        book.describe(target, "".join(fields[6:7]))
        verdict = book.sight(target, direction, zenith, number(slope) * metres)
        if kind in ("F1", "F2") and verdict == "sight":
            self._face_pair = [*(pair[-1:] if kind == "F2" else []), (kind, target, time)]
        return verdict

    def _shift_of(self, target: str, reading: float) -> float:
        """The angle to add to F1 and F2 readings, which may have been taken before the circle was oriented.

        It is found from the first reading on the backsight, in face one.
        """
        if self._shift is None and target == self._backsight:
            shift = wrap_signed(self._backsight_reading - reading)
            self._shift = shift if abs(shift) > _UNORIENTED else 0.0
            if self._shift:
                self._book.note("F1 and F2 were read before orientation, and are turned onto the station's reading")
        return self._shift or 0.0

    def _follow_mean(self, mean: float, pair: list[tuple[str, str, str]]) -> None:
        """Undo the shift of the last two sights if their mean, which is on the oriented circle, shows that they
        did not need it.
        """
        sights = self._book.sights
        shift = self._shift or 0.0
        if pair[0][1] != pair[1][1]:
            self._book.note(f"this mean is of two different targets, {pair[0][1]} and {pair[1][1]}")
        if abs(wrap_signed(sights[-2].direction - shift - mean)) < abs(wrap_signed(sights[-2].direction - mean)):
            sights[-2:] = [sight._replace(direction=sight.direction - shift) for sight in sights[-2:]]
