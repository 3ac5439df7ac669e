"""Read an Autodesk field book (FBK). A line is a command with its values, and ! starts a comment."""

import re
from collections.abc import Callable
from itertools import takewhile

from setka.fieldbook.accounting import SCALE_FACTOR, Harmless, Lost, NotApplied, Unused, entries, not_applied_warning
from setka.fieldbook.recorder import NONE, STAND_IN_FOR_A_BACKSIGHT, Broken, Damaged, Recorder, Sight
from setka.formats.intake import Intake
from setka.formats.raw.fields import angle, as_slope_sight, needed, number, text_lines
from setka.formats.registry import Source
from setka.formats.tables.vocabulary import PACKED
from setka.network.angles import wrap_signed
from setka.network.feet import LENGTH_UNITS
from setka.support.errors import InputError
from setka.units import arcsec, deg, gon

HARMLESS = {
    **entries("JOB TEMP PRESS", Harmless("a remark, or weather that only ATMOS ON would use")),
    **entries("BEG BEGIN CONT END C3 CLOSE PC PT CRV RECT XC", Harmless("it draws a figure")),
}
_ATMOSPHERE = NotApplied("the atmospheric correction", "correct the distances before", ("off",))
_LENGTH_UNITS = {"METER": "m", "METERS": "m", "FOOT": "ift", "USFOOT": "usft"}
_ANGLE_UNITS = {"DMS": PACKED, "GRAD": gon, "GRADS": gon, "DECDEG": deg}
_SENSES = {"HORIZ": "ANGLE RIGHT", "HORIZONTAL": "ANGLE RIGHT", "VERT": "ANGLE ZENITH", "VERTICAL": "ANGLE ZENITH"}
_WORD = re.compile(r'"[^"]*"?|!.*|[^\s"!]+')
_SAME_CIRCLE = 3 * arcsec


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "Autodesk FBK")
    book.read_records(text_lines(source, intake), _Reader(book, intake).record)
    _continue_repeated_setups(book)


def _continue_repeated_setups(book: Recorder) -> None:
    """Join a set without a sight to its backsight to the set before it, if that had the same station and circle.

    Collectors repeat STN and BS before a check shot, although nothing has moved. The circle's setting is then not
    needed as a stand-in for a sight.
    """
    sights: list[Sight] = []
    continued: dict[int, int] = {}  # the earlier set that each one joins
    for sight in book.sights:
        is_stand_in = sight.line in book.notes.get(STAND_IN_FOR_A_BACKSIGHT, ())
        if is_stand_in and sights and book.setups[sights[-1].setup].station == book.setups[sight.setup].station:
            before = takewhile(lambda earlier: earlier.set == sights[-1].set, reversed(sights))
            readings = [earlier.direction for earlier in before if earlier.target == sight.target]
            if any(abs(wrap_signed(reading - sight.direction)) < _SAME_CIRCLE for reading in readings):
                continued[sight.set] = sights[-1].set
                book.notes[STAND_IN_FOR_A_BACKSIGHT].remove(sight.line)
                continue
        sights.append(sight._replace(set=continued.get(sight.set, sight.set)))
    book.sights[:] = sights
    book.notes = {text: lines for text, lines in book.notes.items() if lines}


def _plain(word: str) -> str:
    return word.strip('"').strip()


class _Reader:
    def __init__(self, book: Recorder, intake: Intake) -> None:
        self._book = book
        self._intake = intake
        self._length_unit = intake.reading.length_unit
        self._angle_unit = intake.reading.angles
        self._readers: dict[str, Callable[[str, list[str]], str]] = {
            **dict.fromkeys(("UNIT", "UNITS"), self._units),
            **dict.fromkeys(_SENSES, self._sense),
            **dict.fromkeys(("NE", "NEZ"), self._point),
            **dict.fromkeys(("F1", "F2", "AD"), self._sight),
            **dict.fromkeys(("SF", "SCALE", "CR", "ATMOS"), self._reduction),
            **dict.fromkeys(("PRISM", "EDM", "COLLIMATION"), self._prism),
            "STN": self._station,
            "BS": self._backsight,
        }

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        words = [word for word in _WORD.findall(line) if not word.startswith("!")]
        if not words:
            return Lost("sight disabled by the user") if "Disabled by user" in line else Unused("comment")
        command = words[0].upper()
        if command in self._readers:
            return self._readers[command](command, words[1:])
        if command in HARMLESS:
            return Unused("remark or drawing")
        return self._book.not_read(f"the commands {command[:20]}")

    def _length(self, word: str) -> float:
        if self._length_unit is None:
            raise InputError(f"{self._book.source}: no UNITS line stands before it; give --length-unit and --angles")
        self._intake.units_seen.add(self._length_unit)
        return NONE if word.upper() == "NULL" else number(word) * LENGTH_UNITS[self._length_unit]

    def _angle(self, word: str) -> float:
        if self._angle_unit is None:
            raise InputError(f"{self._book.source}: no UNITS line stands before it; give --length-unit and --angles")
        return NONE if word.upper() == "NULL" else angle(word, self._angle_unit)

    def _units(self, _: str, words: list[str]) -> str:
        for word in map(str.upper, words):
            if word in _LENGTH_UNITS:
                self._length_unit = _LENGTH_UNITS[word]
            elif word in _ANGLE_UNITS:
                self._angle_unit = _ANGLE_UNITS[word]
            else:
                raise InputError(
                    f"{self._book.source}: the unit {word[:20]} is none of {', '.join([*_LENGTH_UNITS, *_ANGLE_UNITS])}"
                )
        return "units"

    def _sense(self, command: str, words: list[str]) -> str:
        if " ".join(words).upper() != _SENSES[command]:
            raise Broken(f"only {command} {_SENSES[command]} is read")
        return "sense of the angles"

    def _reduction(self, command: str, words: list[str]) -> str:
        """Read a reduction that the office's program would apply to the distances or the heights."""
        value = words[-1] if words else ""
        if command == "CR":
            if value.upper() == "ON":
                self._book.asks_for_curvature()
        elif not (setting := _ATMOSPHERE if command == "ATMOS" else SCALE_FACTOR).is_neutral(value):
            self._book.not_applied(not_applied_warning(setting, value))
        return Unused("reduction")

    def _prism(self, command: str, words: list[str]) -> str:
        """Read a target height, or a correction of the instrument, which must be zero."""
        if command == "PRISM" and len(words) == 1:
            with needed("height"):
                self._book.heights(target=self._length(words[0]))
            return "height"
        values = [word for word in words if word.upper() not in ("CONSTANT", "OFFSET")]
        if not values or not all(re.fullmatch(r"(?i)OFF|[+-]?[0.]+", value) for value in values):
            raise Broken(f"Setka does not know how this {command} correction is meant; apply it, and set it to 0")
        return Unused("correction of zero")

    def _point(self, command: str, words: list[str]) -> str:
        if words and words[0].upper() == "SS":
            words = words[1:]
        name, values, description = _split(words, len(command))
        self._book.describe(name, description)
        north, east, height = [*map(self._length, values), NONE][:3]
        return self._book.position(name, north, east, height)

    def _station(self, _: str, words: list[str]) -> str:
        with needed("station"):
            has_height = len(words) > 1 and not words[1].startswith('"')
            name, values, description = _split(words, int(has_height))
            self._book.set_up(name, self._length(values[0]) if has_height else NONE)
        self._book.describe(name, description)
        return "station"

    def _backsight(self, _: str, words: list[str]) -> str:
        with needed("backsight"):
            name, values, _ = _split(words, int(len(words) > 1))
            self._book.orient(name, self._angle(values[0]) if values else 0.0)
        return "orientation"

    def _sight(self, _: str, words: list[str]) -> str:
        """Read a direction and a distance, with a zenith angle (VA), a height difference (VD) or neither."""
        mode = words[0].upper() if words and words[0].upper() in ("VA", "VD") else ""
        name, values, description = _split(words[1:] if mode else words, 3 if mode else 2)
        direction = self._angle(values[0])
        length = self._length(values[1])
        self._book.describe(name, description)
        if mode == "VA":
            return self._book.sight(name, direction, self._angle(values[2]), length)
        if mode == "VD":
            return self._book.sight(name, direction, *as_slope_sight(length, self._length(values[2])))
        return self._book.sight(name, direction, distance=length)


def _split(words: list[str], count: int) -> tuple[str, list[str], str]:
    """A point's name, the `count` values after it, and its description."""
    values = words[1 : 1 + count]
    if not words or len(values) < count or any(value.startswith('"') for value in values):
        raise Damaged("it lacks its point's name or a value")
    return _plain(words[0]), values, " ".join(map(_plain, words[1 + count :]))
