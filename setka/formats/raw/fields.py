"""Parse lines, numbers and angles as instruments write them."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import compress

from setka.fieldbook.recorder import NONE, Broken, Damaged, Record, Recorder
from setka.formats import limits
from setka.formats.intake import Intake
from setka.formats.registry import Source
from setka.formats.tables.vocabulary import PACKED
from setka.formats.text import decode
from setka.network.feet import LENGTH_UNITS
from setka.support.errors import InputError
from setka.units import arcsec, deg, gon

MIL = math.tau / 6400
ANGLE_UNITS = {"dms": PACKED, "deg": deg, "gon": gon, "grd": gon, "mil": MIL}
_PACKED = re.compile(r"\s*([+-]?)([0-9]{0,4})(?:\.([0-9]{0,20}))?\s*")
_FRAMING = re.compile(r"^(?:[\x02\x1a\ufeff]|<STX>)+|(?:[\x03\x1a]|<ETX>)+$")


def text_lines(source: Source, intake: Intake) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers, and without the control characters of a serial transfer.

    A line ends with CR, with LF, or with any run of CRs before an LF.
    """
    text = decode(source.data, source.name, intake.encoding, intake.reading.notes)
    if max(text.count("\n"), text.count("\r") // 3) > limits.MOST_RAW_LINES:
        raise InputError(f"{source.name}: the file is over the limit of {limits.MOST_RAW_LINES:,} lines")
    lines = text.replace("\xa0", " ").split("\n")
    if "\r" in text:
        lines = [line for piece in lines for line in piece.rstrip("\r").split("\r")]
    framed = any(mark in text for mark in ("\x02", "\x03", "\x1a", "\ufeff", "<STX>", "<ETX>"))
    if max(map(len, lines)) > limits.LONGEST_CELL:
        first = next(line_number for line_number, line in enumerate(lines, 1) if len(line) > limits.LONGEST_CELL)
        raise InputError(f"{source.name}, line {first}: it is over the limit of {limits.LONGEST_CELL:,} characters")
    lines = [_FRAMING.sub("", line) for line in lines] if framed else lines
    return compress(enumerate(lines, 1), map(str.strip, lines))


def number(text: str) -> float:
    """A decimal number, or NaN for an empty field."""
    try:
        value = float(text)
    except ValueError:
        if not text.strip():
            return NONE
        value = NONE
    if not -1e10 < value < 1e10 or "_" in text:
        raise Damaged(f"'{text.strip()[:30]}' is not a number")
    return value


def angle(text: str, unit: float) -> float:
    """An angle in radians, or NaN for an empty field. `unit` is the field's unit in radians, or `PACKED` for D.MMSS."""
    if unit != PACKED:
        if abs(value := number(text) * unit) > 2 * math.tau:
            raise Damaged(f"'{text.strip()[:30]}' is more than two full turns")
        return value
    if not text.strip():
        return NONE
    if not (match := _PACKED.fullmatch(text)) or not (match[2] or match[3]):
        raise Damaged(f"'{text.strip()[:30]}' is not an angle")
    digits = (match[3] or "").ljust(4, "0")
    return sexagesimal(match[1] == "-", int(match[2] or 0), int(digits[:2]), float(f"{digits[2:4]}.{digits[4:]}"))


def sexagesimal(negative: bool, degrees: int, minutes: int, seconds: float) -> float:
    """Degrees, minutes and seconds in radians."""
    if degrees > 720 or minutes >= 60 or seconds > 60:
        raise Damaged(f"{degrees}°{minutes:02}′{seconds:g}″ is not an angle")
    return (degrees * 3600 + minutes * 60 + seconds) * (-arcsec if negative else arcsec)


def zenith_of(elevation: float) -> float:
    """The zenith angle for a vertical angle above the horizon, in either face."""
    return (math.pi / 2 - elevation) % math.tau


def as_slope_sight(distance: float, rise: float) -> tuple[float, float]:
    """The zenith angle and the slope distance of a sight, from its components between the axis and the prism."""
    if distance < 0:
        raise Damaged("its distance is negative")
    if not distance and not rise:
        return NONE, NONE
    return math.atan2(distance, rise), math.hypot(distance, rise)


def foot(book: Recorder, intake: Intake) -> float:
    """The foot, in metres, for a file that says only 'feet'. Without the user's choice it is the international
    one, with a warning.
    """
    chosen = intake.reading.length_unit
    if chosen not in ("ift", "usft"):
        chosen = "ift"
        book.note_once("its feet are taken as international; if they are US survey feet, give --length-unit usft")
    intake.units_seen.add(chosen)
    return LENGTH_UNITS[chosen]


@contextmanager
def needed(what: str) -> Iterator[None]:
    """A context in which a damaged record stops the reading, because later sights depend on this `what`."""
    try:
        yield
    except Broken:
        raise
    except Damaged as cause:
        raise Broken(
            f"{cause}, and later sights depend on this {what}; mend it, or leave it out with --exclude"
        ) from None


def strictly(read: Callable[[Record], str]) -> Callable[[Record], str]:
    """Make a reader of records stop at any damaged record.

    This suits files that are typed or computed, not recorded in the field.
    """

    def strict(record: Record) -> str:
        try:
            return read(record)
        except Damaged as cause:
            raise Broken(str(cause)) from None

    return strict
