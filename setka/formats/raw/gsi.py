"""Read Leica GSI-8 and GSI-16, from total stations and digital levels.

A line is a run of words. A word has a head of six characters, a sign, and 8 or 16 characters of data. The head
starts with the word's index and ends with the code of its unit. Data may contain spaces, so the words are found by
their heads.
"""

import math
import re

from setka.fieldbook.accounting import Applied, Harmless, Lost, Table, Unused, entries
from setka.fieldbook.recorder import NONE, Damaged, Recorder, Setup
from setka.formats.intake import Intake
from setka.formats.raw.fields import MIL, foot, needed, number, sexagesimal, text_lines
from setka.formats.registry import Source
from setka.network.angles import TURN
from setka.units import deg, gon, mm

_HEAD = re.compile(r"\s\*?([0-9]{2}[0-9.]{4}[+-])")
# The units of the last digit, by the last character of a word's head.
_METRES = {"0": 1e-3, "6": 1e-4, "8": 1e-5, ".": 1e-3}
_FEET = {"1": 1e-3, "7": 1e-4}
_ANGLES = {"2": gon / 1e5, "3": deg / 1e5, "5": MIL / 1e4}
_STAFFS = {"331": "back", "335": "back", "332": "fore", "336": "fore", "333": "side"}
_STATION_CODES = ("2", "21")
_SIGHT_WORDS = {"21", "22", "31", "87", "88"}
_MOST_LAYOUTS = 20
_SAME_HEIGHT = 0.5 * mm
_STATION_WORD = re.compile(r"(?:^|\s)\*?8[45]\.[0-9.]{3}[+-]")
_LEVEL_LINE = re.compile(r"\?\.*[0-9]+$")

WORDS: Table = {
    "11": Applied("the point's name"),
    **entries("21 22 31", Applied("direction, zenith angle and slope distance")),
    **entries("32 33", Applied("horizontal distance and height difference, where the raw values are missing")),
    **entries("41 42 43", Applied("a code block, which may name a station")),
    **entries("81 82 83 84 85 86", Applied("coordinates, as start values and as a check")),
    **entries("87 88", Applied("the heights of the target and the instrument")),
    **entries("331 332 333 335 336 574", Applied("staff readings, and the end of a set-up")),
    **entries("330 334", Applied("readings outside a line of levels, which the verdict names")),
    **entries("12 13 17 18 19 560 561 562 590 591 592 593 594 595", Harmless("the instrument, the date and the time")),
    **entries("44 45 46 47 48 49 71 72 73 74 75 76 77 78 79 913 914", Harmless("codes and remarks")),
    **entries("51 58 59 531 532 533 538", Harmless("corrections that the distance holds already, and their inputs")),
    **entries("52 53 290 390 391 392", Harmless("the count, the scatter and the strength of readings")),
    "25": Harmless("the circle's orientation, which the adjustment estimates"),
    **entries("571 572 573", Harmless("sums and differences of other readings")),
    **{str(index): Harmless("a level's closing report") for index in range(505, 519)},
}

Words = dict[str, tuple[str, str]]  # head and data, by index


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "Leica GSI")
    lines = list(text_lines(source, intake))
    has_station_words = any("84." in line and _STATION_WORD.search(line) for _, line in lines)
    book.read_records(lines, _Reader(book, intake, has_station_words).record)


def _name(word: tuple[str, str] | None) -> str:
    """The text of a word without its padding of zeros, so that 007 is 7. Dashes mean that there is none."""
    data = word[1].strip() if word else ""
    return "" if not data.strip("-") else data.lstrip("0").strip() or "0"


def _layout_pattern(words: Words) -> re.Pattern[str]:
    """A pattern for the lines that have these same words, with plain digits in the words that a sight needs."""
    parts = []
    for index, (head, data) in words.items():
        width = 16 if len(data) > 15 else 8
        if index == "11":
            parts.append(rf"11[0-9.]{{4}}\+(?P<name>\S{{{width}}})")
        else:
            data_pattern = f"(?P<w{index}>[0-9]{{{width}}})" if index in _SIGHT_WORDS else rf"\S{{{width}}}"
            parts.append(re.escape(head) + data_pattern)
    return re.compile(r"\*?" + " ".join(parts) + " ?")


class _Reader:
    def __init__(self, book: Recorder, intake: Intake, has_station_words: bool) -> None:
        self._book = book
        self._intake = intake
        # Where words 84 to 88 mark the stations, the usual station codes may well be feature codes.
        self._codes_may_be_features = has_station_words and not book.choices.station_codes
        self._codes = {code.lstrip("0") or "0" for code in book.choices.station_codes or _STATION_CODES}
        self._station_position = (NONE, NONE)
        self._last_head = ""  # the last head of the line that is being read
        # Nearly all the sights of a file share one or two layouts of words. A pattern for each layout, with the units
        # of its words, reads them three times as fast.
        self._layouts: dict[re.Pattern[str], dict[str, float]] = {}

    def record(self, line: str) -> str:
        """Read one line, and return what kind of record it was."""
        for layout, units in self._layouts.items():
            if (match := layout.fullmatch(line)) and (verdict := self._sight_by_layout(match, units)):
                return verdict
        before, *pieces = _HEAD.split(" " + line)
        heads = pieces[::2]
        self._last_head = heads[-1] if heads else ""
        # An index has two or three digits. After the indices 11 and 41 comes the number of the line.
        indices = [head[:2] if head[2] == "." or head[:2] in ("11", "41") else head[:3] for head in heads]
        words = dict(zip(indices, zip(heads, pieces[1::2], strict=True), strict=True))
        unknown = sorted(words.keys() - WORDS.keys())
        for index in unknown:
            self._book.account_for(WORDS, "word", index)
        if "41" in words:
            return self._code_block(words)
        measured = "21" in words or "22" in words or "31" in words or ("32" in words and "33" in words)
        if ("84" in words or "85" in words or "88" in words) and not ("22" in words or "31" in words or "81" in words):
            with needed("station"):
                return self._station(words, before)
        if before.strip() or not words or len(words) < len(heads):
            raise Damaged("it is not a run of GSI words" if len(words) == len(heads) else "it has one word twice")
        if measured:
            verdict = self._sight(words)
            if not unknown:
                self._learn_layout(words)
            return verdict
        if "81" in words:
            self._describe(words)
            return self._book.position(_name(words.get("11")), *self._lengths(words, "82", "81", "83"))
        if "87" in words:
            with needed("height"):
                self._book.heights(target=self._length(words["87"]))
            return "height"
        return self._levelling(words)

    def _integer(self, word: tuple[str, str]) -> int | None:
        """The data of a word as an integer, or None for dashes.

        One digit of padding may be missing. That is not accepted in the last word, where the line may have been cut.
        """
        head, data = word
        digits = data.rstrip()
        is_short = len(digits) in (7, 15) and (digits != data or head != self._last_head)
        if digits.isascii() and digits.isdigit() and (len(digits) in (8, 16) or is_short):
            if is_short:
                self._book.note(f"the word {head[:2]} is one digit short; a zero of its padding is taken to be missing")
            return -int(digits) if head[6] == "-" else int(digits)
        if "-" in digits and not digits.strip("0- "):
            return None
        raise Damaged(f"the word '{head}{digits[:20]}' is cut short, or is not a number")

    def _resolution(self, head: str) -> float:
        """The length, in metres, of one unit in the last digit of a word."""
        if head[5] in _METRES:
            return _METRES[head[5]]
        if head[5] in _FEET:
            return _FEET[head[5]] * foot(self._book, self._intake)
        raise Damaged(f"the word '{head}' has no unit of length")

    def _length(self, word: tuple[str, str] | None) -> float:
        integer = None if word is None else self._integer(word)
        return NONE if word is None or integer is None else integer * self._resolution(word[0])

    def _lengths(self, words: Words, *indices: str) -> tuple[float, float, float]:
        first, second, third = (self._length(words.get(index)) for index in indices)
        return first, second, third

    def _angle(self, word: tuple[str, str] | None) -> float:
        """The angle in a word, in radians. The unit code 4 is sexagesimal, DDDMMSSs."""
        if word is None or (integer := self._integer(word)) is None:
            return NONE
        if word[0][5] == "4":
            degrees, rest = divmod(abs(integer), 100_000)
            return sexagesimal(integer < 0, degrees, rest // 1000, rest % 1000 / 10)
        if word[0][5] not in _ANGLES or abs(integer) > 80_000_000:
            raise Damaged(f"the word '{word[0]}{word[1].strip()}' is no angle")
        return integer * _ANGLES[word[0][5]]

    def _code_block(self, words: Words) -> str:
        """Read a line that starts with word 41.

        It may start a line of levels, or name a station in word 42 and its height in 43.
        """
        book = self._book
        code = _name(words["41"])
        if _LEVEL_LINE.search(words["41"][1].strip()):
            book.staffs.start_line(book.line, whole=True)
            return "start of a line"
        if code not in self._codes or "42" not in words:
            if "42" in words and not book.station_hint:
                book.station_hint = f", or with --station-code if a code such as {code[:16]} marks one"
            return Unused("code block")
        if not book.choices.station_codes and all(_name(words.get(index)) in ("", "0") for index in ("42", "43")):
            return Unused("code block")
        if self._codes_may_be_features and _name(words.get("43")) in ("", "0"):
            book.note(
                f"the file marks its stations by words 84 to 88, so this code {code} without an instrument height is "
                f"taken as a feature's; if it marks a station, give --station-code {code}"
            )
            return Unused("code block")
        with needed("station"):
            if not (name := _name(words["42"])):
                raise Damaged("the station has no name")
            typed = words.get("43")
            book.set_up(name, number(typed[1]) if typed and "." in typed[1] else self._length(typed))
        self._station_position = NONE, NONE
        return "station"

    def _station(self, words: Words, before: str) -> str:
        """Read a line with a station's coordinates (84 to 86) or an instrument height (88), and no sight."""
        book = self._book
        name = _name(words.get("11"))
        if before.strip():
            raise Damaged("it is not a run of GSI words")
        if "84" not in words and "85" not in words and (not name or name == book.station):
            book.heights(self._length(words["88"]), self._length(words.get("87")))
            return "height"
        if "84" not in words and "85" not in words:
            book.note("a point with an instrument height and no sight is taken as a station")
        x, y, z = self._lengths(words, "85", "84", "86")
        book.set_up(name, self._length(words.get("88")))
        book.heights(target=self._length(words.get("87")))
        book.position(name, x, y, z)
        self._station_position = x, y
        return "station"

    def _describe(self, words: dict[str, tuple[str, str]]) -> None:
        """Keep the point's code, which is its first remark. Zeros, dots and dashes stand for none."""
        if "71" in words:
            self._book.describe(_name(words.get("11")), words["71"][1].lstrip("+-0. "))

    def _sight(self, words: Words) -> str:
        """Read a sight.

        The reduced values (32, 33) are used only if the slope distance or the zenith angle is missing.
        """
        book = self._book
        get = words.get
        length = self._length
        if "84" in words:
            self._follow_station(words)
        self._heights_of_sight(length(get("88")), length(get("87")))
        name = _name(get("11"))
        slope = length(get("31"))
        zenith = self._angle(get("22"))
        reduced = (NONE, NONE) if slope > 0 and not math.isnan(zenith) else (length(get("32")), length(get("33")))
        position = self._lengths(words, "82", "81", "83") if "81" in words else None
        self._describe(words)
        verdict = book.sight(name, self._angle(get("21")), zenith, slope, *reduced)
        if position and (slope > 0 or reduced[0] > 0):
            book.position(name, *position, computed=True)
        return verdict

    def _heights_of_sight(self, instrument: float, target: float) -> None:
        """Take the heights from a sight's line.

        An instrument keeps its height while it stands, so a new height may be the only trace of a new set-up.
        """
        book = self._book
        book.heights(instrument, target)
        if not book.sights or book.sights[-1].setup != len(book.setups) - 1 or book.excluded:
            return
        if abs(book.instrument_height - book.sights[-1].instrument_height) > _SAME_HEIGHT:
            station_xyz = book.station_xyz
            if book.station:
                book.setups.append(Setup(book.station, book.line, book.setups[-1].excluded, is_doubtful=True))
            else:
                book.set_up("", book.instrument_height)
            book.station_xyz = station_xyz

    def _learn_layout(self, words: Words) -> None:
        """Remember the layout of an ordinary sight, so that lines like it can be read by one pattern."""
        heads = {index: words[index][0] for index in _SIGHT_WORDS & words.keys()}
        plain = words.keys() >= {"11", "21", "22", "31"} and not words.keys() & {"81", "84"}
        if plain and len(self._layouts) < _MOST_LAYOUTS and all(head[6] == "+" for head in heads.values()):
            units = {}
            for index, head in heads.items():
                unit_codes = _ANGLES if index in ("21", "22") else _METRES
                units[f"w{index}"] = unit_codes.get(head[5], NONE)
            if all(not math.isnan(unit) for unit in units.values()):
                self._layouts[_layout_pattern(words)] = units

    def _sight_by_layout(self, match: re.Match[str], units: dict[str, float]) -> str:
        """Read a sight that matches a known layout. Returns '' if the line needs the general reader after all."""
        values = {word: int(match[word]) * unit for word, unit in units.items()}
        if not values["w31"] or values["w21"] > TURN:
            return ""
        self._heights_of_sight(values.get("w88", NONE), values.get("w87", NONE))
        return self._book.sight(_name(("", match["name"])), values["w21"], values["w22"], values["w31"])

    def _follow_station(self, words: Words) -> None:
        """Start a new set-up if the station's coordinates have changed.

        Some instruments repeat these coordinates with every sight, and have no other record of the station.
        """
        book = self._book
        x, y, z = self._lengths(words, "85", "84", "86")

        def is_here(place: tuple[float, float]) -> bool:
            return abs(place[0] - x) + abs(place[1] - y) < 2 * mm

        if not math.isnan(self._station_position[0]) and not math.isnan(x) and not is_here(self._station_position):
            book.set_up("")
        self._station_position = x, y
        book.station_xyz = x, y, z

    def _levelling(self, words: Words) -> str:
        """Read a level's line: a staff reading, or the height that the level computed, which checks the readings."""
        book = self._book
        staffs = self._book.staffs
        name = _name(words.get("11"))
        for index, which in _STAFFS.items():
            if index in words:
                return book.staff(which, name, self._length(words[index]), self._length(words.get("32")), index)
        if "330" in words or "334" in words:
            return Lost("single or setting-out reading")
        if "83" not in words and "574" not in words:
            if ("11" in words and len(words) == 1) or "32" in words:
                raise Damaged("the point has no reading")
            return Unused("report or remark")
        height = self._length(words.get("83"))
        if staffs.current is None:
            return book.position(name, NONE, NONE, height)
        at_start = not staffs.current.steps and not staffs.in_setup and not staffs.current.sides
        if "574" in words:
            staffs.end_setup()
        if at_start:
            book.position(name, NONE, NONE, height, computed=True)
        if (at_start or "574" in words) and "83" in words:
            staffs.check_height(height, self._resolution(words["83"][0]), book.line)
        return "level's own height"
