"""Parse numbers and angles as people write them."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import orjson

from setka.formats.tables.sheets import DATE_MARK
from setka.formats.tables.vocabulary import ANGLE_UNITS, FEET, LENGTH_UNITS, PACKED, key
from setka.network.angles import quadrant_azimuth
from setka.network.feet import WHICH_FOOT
from setka.support.arrays import Floats
from setka.units import arcsec, deg

BLANKS = frozenset({"", "-", "–", "—", "na", "n/a", "#n/a", "null", "none"})
_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[+-]?[0-9]{1,3}([ '’][0-9]{3})+([.,][0-9]*)?")
_WITH_UNIT = re.compile(r"(.*[0-9.,])\s*([^0-9.,]+)")
_SEXAGESIMAL = re.compile(
    r"""([+-]?)\s*([0-9]{1,4})\s*(?:[-:°º˚d]\s*|\s)([0-9]{1,2})\s*(?:[-:'′’‘´m]\s*|\s)([0-9]{1,2}(?:[.,][0-9]*)?)\s*(?:["″”“s]|['′’´]{2})?"""
)
_DEGREES_MINUTES = re.compile(r"([+-]?)\s*([0-9]{1,4})\s*[°º˚]\s*([0-9]{1,2}(?:[.,][0-9]*)?)\s*['′’´]()")
_BEARING = re.compile(r"([NS])([^NSEW]+s? ?)([EW])", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans("−–‑‐\u00a0\u202f\u2009", "----   ")


class Unreadable(Exception):
    """A cell cannot be parsed. The message is written to follow the cell's text, as in "'1.2.3' is not a number"."""


def decimal_marks(cells: Iterable[str], delimiter: str) -> str:
    """Which of '.' and ',' are decimal marks in '1.234' and '1,234', judging by a file's other numbers."""
    proven = set()
    has_ungrouped_thousands = False
    has_point = False
    for cell in cells:
        if last := re.search(r"([.,])[0-9]+[^.,]*$", cell):
            has_point |= last[1] == "."
            if not _GROUPED[last[1]].fullmatch(cell):
                proven.add(last[1])
        else:
            has_ungrouped_thousands |= len(cell) > 3 and cell.isdigit()
    if proven:
        return "".join(sorted(proven))
    if not has_point and (delimiter == ";" or has_ungrouped_thousands):
        return ","
    return "."


def plain_numbers(text: bytes, count: int) -> Floats | None:
    """Parse `count` cells with commas between them, or return None unless each is a number as JSON writes it.

    The JSON parser is the fastest at hand.
    """
    if text.translate(None, b"0123456789.eE+-,"):
        return None
    try:
        values = np.array(orjson.loads(b"[" + text + b"]"), float)
    except ValueError:
        return None
    return values if len(values) == count and (np.abs(values) < 1e300).all() else None


def number(text: str, marks: str, certain: bool = False) -> float:
    """Parse a number that may have a decimal comma and separators of thousands.

    `marks` are the file's decimal marks. If the user chose them (`certain`), the other mark separates thousands.
    Otherwise a number such as 1,234 in a file of decimal points is refused as ambiguous.
    """
    text = text.translate(_TYPOGRAPHY)
    if _SPACED.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    elif "." in text and "," in text:
        mark = "." if text.rfind(".") > text.rfind(",") else ","
        whole, _, fraction = text.rpartition(mark)
        if _GROUPED[other := ".,".replace(mark, "")].fullmatch(whole):
            text = f"{whole.replace(other, '')}.{fraction}"
    else:
        for mark in ".,":
            if mark in text and _GROUPED[mark].fullmatch(text) and (mark not in marks or text.count(mark) > 1):
                if not certain and text.count(mark) == 1:
                    raise Unreadable(f"is ambiguous: '{mark}' may mark decimals or thousands; say which with --decimal")
                text = text.replace(mark, "")
    text = text.replace(",", ".")
    if text.startswith(DATE_MARK):
        raise Unreadable(
            "was turned into a date or time by the spreadsheet; format the column as text and type it again"
        )
    if not _PLAIN.fullmatch(text) or math.isinf(float(text)):
        raise Unreadable("is not a finite number")
    return float(text)


def _split_unit(text: str, units: dict[str, float]) -> tuple[str, float | None]:
    """A cell's number and the size of the unit that follows it, or None without a unit."""
    if (match := _WITH_UNIT.fullmatch(text)) and key(match[2]) in units:
        return match[1].strip(), units[key(match[2])]
    return text, None


def quantity(text: str, angular: bool, unit: float, marks: str, certain: bool, foot: float) -> float:
    """A length in metres or a small angle in radians.

    The cell is in `unit` unless it names another. `foot` is the size of 'ft', or NaN if nothing says which foot it is.
    """
    text, cell_unit = _split_unit(text, ANGLE_UNITS if angular else LENGTH_UNITS)
    if cell_unit == FEET:
        if math.isnan(foot):
            raise Unreadable(f"does not say {WHICH_FOOT}")
        cell_unit = foot
    return number(text, marks, certain) * (cell_unit if cell_unit and cell_unit != PACKED else unit)


def angle(text: str, unit: float | None) -> tuple[float, float | None]:
    """Parse an angle: sexagesimal, a quadrant bearing, or a decimal number in the cell's unit or else in `unit`.

    Returns the angle in radians, and the unit that it was written in.
    """
    text = text.translate(_TYPOGRAPHY)
    if bearing := _BEARING.fullmatch(text):
        size, written_unit = angle(bearing[2].strip(), unit)
        if not 0 <= size <= math.pi / 2 + 1e-12:
            raise Unreadable("is no bearing: its angle runs from 0 to 90°")
        return quadrant_azimuth(bearing[1], size, bearing[3]), written_unit
    if match := _SEXAGESIMAL.fullmatch(text) or _DEGREES_MINUTES.fullmatch(text):
        parts = [float(part.replace(",", ".") or 0) for part in match.groups()[1:]]
        return _sexagesimal(match[1] == "-", *parts), deg
    text, cell_unit = _split_unit(text, ANGLE_UNITS)
    # No angle reaches a thousand, so a mark in one is always decimal.
    value = number(text, ".,")
    unit = cell_unit or unit
    if unit is None and value:
        raise Unreadable(
            "is a bare decimal angle, which may be degrees, gon or packed D.MMSS; say which with --angles "
            "deg|gon|dms, or in the header, as in 'value (gon)'"
        )
    if unit == PACKED and abs(value) < 1e4:
        degrees, rest = divmod(abs(Decimal(f"{value:.12f}")), 1)
        minutes, rest = divmod(rest * 100, 1)
        if minutes >= 60 or rest * 100 > 60:
            raise Unreadable("is not packed D.MMSS, whose minutes and seconds run below 60; is it in degrees or gon?")
        return _sexagesimal(value < 0, float(degrees), float(minutes), float(rest * 100)), deg
    if abs(value * (unit or 0.0)) > 4 * math.pi:
        raise Unreadable("is more than two full turns")
    return value * (unit or 0.0), unit


def latitude_or_longitude(text: str, unit: float, letters: str) -> float:
    """An angle in radians, with an optional hemisphere before or after it. `letters` is 'NS' or 'EW'."""
    sign = 1.0
    text = text.strip()
    for end, rest in ((-1, text[:-1]), (0, text[1:])):
        if text[end] in letters + letters[0].lower() or (text[end] == "w" and "W" in letters):
            sign = -1.0 if text[end].upper() == letters[1] else 1.0
            text = rest.strip()
            if text.translate(_TYPOGRAPHY).startswith(("-", "+")):
                raise Unreadable("has both a sign and a hemisphere")
            break
    return sign * angle(text, unit)[0]


def is_bare(text: str) -> bool:
    """Whether a cell is a plain decimal number, without a unit."""
    return bool(_PLAIN.fullmatch(text.replace(",", ".")))


def _sexagesimal(negative: bool, degrees: float, minutes: float, seconds: float) -> float:
    if minutes >= 60 or seconds > 60 or degrees > 720:
        raise Unreadable("is not an angle: minutes and seconds run below 60, and degrees to 360")
    return (degrees * 3600 + minutes * 60 + seconds) * (-arcsec if negative else arcsec)
