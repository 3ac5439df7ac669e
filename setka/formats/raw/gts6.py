"""Read Topcon GTS-6, which the GTS-210 and GTS-220 write. It is one stream of fields, each opened by _ and a mark.

The file has no lines to speak of, so its sights are numbered instead, and messages call those numbers lines.
"""

import math
import operator
import re
from collections.abc import Iterator
from functools import reduce

from setka.fieldbook.accounting import Lost
from setka.fieldbook.recorder import NONE, Broken, Damaged, Recorder
from setka.formats import limits
from setka.formats.intake import Intake
from setka.formats.raw.fields import needed, number, sexagesimal
from setka.formats.registry import Source
from setka.formats.text import decode
from setka.support.errors import InputError
from setka.support.phrases import phrase
from setka.units import gon, mm

Fields = dict[str, str]  # by their marks
_MARKS = "'()+ *,"
_STATION, _STATION_CODE, _INSTRUMENT_HEIGHT, _TARGET, _MEASUREMENT, _CODE, _TARGET_HEIGHT = tuple(_MARKS)
_ANGLES = r"(?P<zenith>[0-9]{7})(?P<direction>[+-][0-9]{7})"
_SLOPE_SIGHT = re.compile(
    rf"\?(?P<slope>[+-][0-9]{{8}})(?P<length_unit>[mf]){_ANGLES}(?P<angle_unit>[dg])(?P<distance>[+-][0-9]{{8}})"
    r"[t*]..(?P<ppm>[+-][0-9]{2})(?P<constant>[+-][0-9]{2})(?P<check>[0-9*]{3})"
)
_ANGLES_ALONE = re.compile(rf"<{_ANGLES}[+-][0-9*]{{4}}(?P<angle_unit>[dg])(?P<check>[0-9*]{{3}})")
_AGREEMENT = 0.005  # m, between the recorded horizontal distance and that from the slope


def read(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "Topcon GTS-6")
    text = _without_frames(decode(source.data, source.name, intake.encoding, intake.reading.notes), source.name)
    book.read_records(_records(text, source.name), lambda fields: _record(book, fields))
    book.statements.append(
        phrase("{name}: its sights are numbered from 1, and those numbers stand for lines", name=source.name)
    )


def _check_sum(text: str) -> str:
    return f"{reduce(operator.xor, text.encode('latin-1', 'replace'), 0):03}"


def _without_frames(text: str, name: str) -> str:
    """Join the blocks of a serial download. Each is STX, its text, a block digit, three check digits and ETX."""
    if "\x03" not in text:
        return re.sub(r"[\x02\x04\x1a\r\n]", "", text)
    pieces = []
    for number_of_block, block in enumerate(re.findall(r"\x02([^\x02\x03]*)\x03", text), 1):
        if block[-3:] not in (_check_sum(block[:-3]), "000", "***"):
            raise InputError(f"{name}, line {number_of_block}: the block's check digits are wrong; download it again")
        pieces.append(block[:-4])
    if not len(pieces) == text.count("\x02") == text.count("\x03"):
        raise InputError(f"{name}: a block of the download lacks its beginning or its end; download it again")
    return "".join(pieces)


def _records(text: str, name: str) -> Iterator[tuple[int, Fields]]:
    """The fields of each station and each sight. A sight comes with its number, and a station with 0."""
    if text.count("_+") > limits.MOST_RAW_LINES:
        raise InputError(f"{name}: the file is over the limit of {limits.MOST_RAW_LINES:,} sights")
    sights = 0
    for record in re.split(r"(?=_['+])", text.strip().removesuffix("_")):
        if len(record) > limits.LONGEST_CELL:
            raise InputError(f"{name}, line {sights + 1}: it is over the limit of {limits.LONGEST_CELL:,} characters")
        pairs = [(field[0], field[1:].strip()) for field in re.split(rf"_(?=[{re.escape(_MARKS)}])", record) if field]
        fields = dict(pairs)
        if len(fields) < len(pairs):  # The mark that begins a record has been lost.
            fields[_MEASUREMENT] = ""
        sights += _TARGET in fields
        if fields:
            yield sights if _TARGET in fields else 0, fields


def _record(book: Recorder, fields: Fields) -> str:
    """Read a station or a sight, and return what kind of record it was."""
    if _TARGET in fields:
        return _sight(book, fields)
    if _STATION not in fields or _MEASUREMENT in fields:
        raise Broken("it has a measurement or a field that belongs to no target")
    with needed("station"):
        book.set_up(fields[_STATION], number(fields.get(_INSTRUMENT_HEIGHT, "")))
    book.describe(fields[_STATION], fields.get(_STATION_CODE, ""))
    return "station"


def _sight(book: Recorder, fields: Fields) -> str:
    """Record one sight, and return what kind of record it was."""
    measurement = fields.get(_MEASUREMENT, "")
    book.heights(target=number(fields.get(_TARGET_HEIGHT, "")))
    if measurement[:1] in ("W", "R", "U"):
        return book.not_read(
            f"sights in the mode {measurement[0]}, which is not the slope mode,", "sight in another mode"
        )
    match = _SLOPE_SIGHT.fullmatch(measurement) or _ANGLES_ALONE.fullmatch(measurement)
    if not match:
        raise Damaged("its measurement does not have the layout of GTS-6")
    if match["check"] not in (_check_sum(measurement[:-3]), "000", "***"):
        raise Damaged("its check digits are wrong")
    target = fields[_TARGET]
    if target and target == book.station:
        book.note(f"the sight runs from {target} to itself, and is not used")
        return Lost("sight to its own station")
    direction, zenith = (_angle(match[name], match["angle_unit"]) for name in ("direction", "zenith"))
    book.describe(target, fields.get(_CODE, ""))
    return book.sight(target, direction, zenith, _slope(book, match, zenith) if match.re is _SLOPE_SIGHT else NONE)


def _angle(text: str, unit: str) -> float:
    """An angle in radians, from DDDMMSS for the unit d, or from gon times 10,000 for g."""
    if unit == "g":
        return int(text) / 1e4 * gon
    return sexagesimal(text[0] == "-", int(text[-7:-4]), int(text[-4:-2]), int(text[-2:]))


def _slope(book: Recorder, match: re.Match[str], zenith: float) -> float:
    """The slope distance in metres, checked against the horizontal one that the instrument computed from it."""
    if match["length_unit"] != "m":
        raise Broken("its distance is in feet, whose layout in GTS-6 is not confirmed; export metres, or GTS-7")
    slope = int(match["slope"]) * mm
    if abs(slope * abs(math.sin(zenith)) - abs(int(match["distance"])) * mm) > _AGREEMENT + 2e-5 * slope:
        book.note("its horizontal distance disagrees with its slope distance and zenith angle; check the angle's mode")
    if int(match["ppm"]) or int(match["constant"]):
        book.note_once("the distances are taken to hold the ppm and the prism constant that are recorded with them")
    return slope
