"""The files .stn, .msr and .geo. Fields have fixed columns, since numbers may touch and names hold spaces."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise
from operator import itemgetter

import numpy as np

from setka.fieldbook.accounting import Lost
from setka.fieldbook.recorder import Broken, Damaged
from setka.formats.dynadjust.records import KINDS, Records, joined_blocks, member_count, value
from setka.formats.intake import Intake
from setka.formats.raw.fields import number, sexagesimal, strictly, text_lines
from setka.formats.registry import Source
from setka.network.kinds import ANGULAR
from setka.support.errors import InputError
from setka.units import arcsec

Lines = list[tuple[int, str]]


def _columns(*edges: int) -> Callable[[str], tuple[str, ...]]:
    return itemgetter(*(slice(*pair) for pair in pairwise(edges)))


_NAMES = _columns(2, 22, 42, 62)
_SCALAR = _columns(62, 76, 80, 82, 90, 99, 106, 113)
_GEOID = _columns(0, 40, 50, 69, 200)
# By version: a station's coordinates and zone; a cluster's scalars, frame and epoch; a value and its covariances.
_LAYOUTS = {
    "3.01": ((27, 47, 67, 87, 90), (62, 72, 82, 92, 102, 122, 142), (62, 82, 102, 122, 142)),
    "3.00": ((27, 41, 55, 69, 72), (62, 69, 76, 83, 90, 104, 118), (62, 76, 90, 104, 118)),
}


def _first(field: str) -> str:
    """A field's number. Real files have the next one start a column early."""
    return "".join(field.split()[:1])


def read(source: Source, intake: Intake) -> None:
    records = Records(intake.recorder(source, "DynAdjust"), intake)
    lines = text_lines(source, intake)
    at, header = next(lines, (1, ""))
    version = header[6:12].strip()
    kind = header[12:15]
    if not header.startswith("!#=DNA") or version not in _LAYOUTS or kind not in ("STN", "MSR"):
        raise InputError(
            f"{source.name}, line {at}: only versions 3.00 and 3.01 of DynAdjust's stations and measurements are read; "
            "they start like '!#=DNA 3.01 MSR'"
        )
    records.frame = header[29:43].strip()
    records.epoch = header[43:57].strip()
    reader = _Reader(records, version)
    if kind == "STN":
        records.book.read_records((own for own in lines if own[1][0] != "*"), strictly(reader.station))
    else:
        records.book.read_records(_grouped(reader.single_baselines(list(lines))), strictly(reader.measurement))


def read_geoid(source: Source, intake: Intake) -> None:
    book = intake.recorder(source, "DynAdjust")

    def record(line: str) -> str:
        name, height, north, east = _GEOID(line)
        if not name.strip() or name.strip() in book.geodetic.geoid:
            raise Broken(f"station {name.strip()} is listed twice" if name.strip() else "it has no name")
        found = (
            value(height, "geoid height"),
            number(north.strip() or "0") * arcsec,
            number(east.strip() or "0") * arcsec,
        )
        if not book.excluded:
            book.geodetic.geoid[name.strip()] = found
        return "geoid value"

    book.read_records((own for own in text_lines(source, intake) if own[0] > 1 and own[1][0] != "*"), strictly(record))


def _grouped(lines: Lines) -> Iterator[tuple[int, Lines]]:
    """The lines of each record. A set or a cluster goes on with lines of its letter that have no count."""
    group: Lines = []
    for line in lines:
        letter = line[1][0]
        if letter == "*":
            continue
        if group and letter != " " and not (letter in "DXY" and letter == group[0][1][0] and _goes_on(letter, line[1])):
            yield group[0][0], group
            group = []
        group.append(line)
    if group:
        yield group[0][0], group


def _goes_on(letter: str, text: str) -> bool:
    return not (text[2:22] if letter == "D" else text[42:62]).strip()


class _Reader:
    def __init__(self, records: Records, version: str) -> None:
        self._records = records
        self._book = records.book
        self._coordinates, self._settings, self._values = (_columns(*edges) for edges in _LAYOUTS[version])
        self._value_edges = _LAYOUTS[version][2]

    def station(self, line: str) -> str:
        *coordinates, zone = self._coordinates(line)
        return self._records.station(line[:20].strip(), line[20:23], line[24:27], list(map(_first, coordinates)), zone)

    def measurement(self, lines: Lines) -> str:
        head = lines[0][1]
        letter = head[0]
        if letter not in KINDS and letter not in "GXY":
            raise Broken(f"'{letter}' is no type of measurement")
        if head[1:2] == "*":
            return Lost("ignored measurement")
        if letter in "GXY":
            return self._cluster(letter, lines)
        names = [name.strip() for name in _NAMES(head)]
        if len(lines) != 1 + (further := member_count(names[2], 10**6) if letter == "D" else 0):
            raise Broken(f"it has {len(lines) - 1} further lines, where {further} are due")
        self._records.new_set()
        for place, (line, text) in enumerate(lines):
            if text[1:2] != "*":
                self._scalar(letter, [names[0], _NAMES(text)[2].strip()] if place else names, text, line)
            else:
                self._book.lose("", "ignored direction", 1, self._book.line)
        return "set of directions" if letter == "D" else "measurement"

    def _scalar(self, letter: str, names: list[str], text: str, line: int) -> None:
        plain, degrees, minutes, seconds, sigma, *heights = _SCALAR(text)
        if letter in "IJPQ" or not ANGULAR[KINDS[letter]]:
            reading = value(_first(plain), "value", packed=letter in "IJPQ")
        elif re.fullmatch(r" *[+-]?[0-9]+ *", degrees) and re.fullmatch(r" *[0-9]+ *", minutes) and "-" not in seconds:
            reading = sexagesimal("-" in degrees, abs(int(degrees)), int(minutes), value(_first(seconds), "angle"))
        else:
            raise Broken(f"'{text[76:90].strip()}' in columns 77 to 90 is not degrees, minutes and seconds")
        self._records.measurement(letter, names, reading, _first(sigma), list(map(_first, heights)), line)

    def single_baselines(self, lines: Lines) -> Lines:
        """Takes them all at once, and returns the other lines. If any has a fault, all are left to be read singly."""
        texts = [text for _, text in lines]
        starts = np.array([text[:2] for text in texts] + ["--"] * 4)
        plain = [starts[step : len(texts) + step] == own for step, own in enumerate(("G ", "  ", "  ", "  "))]
        heads = np.flatnonzero(np.all(plain, axis=0) & (starts[4:].astype("U1") != " "))
        head, *rows = ([texts[at] for at in (heads + step).tolist()] for step in range(4))
        cells = [slice(*pair) for pair in pairwise(self._value_edges)]
        wanted = [(row, cells[0]) for row in rows] + [(rows[i], cell) for i in range(3) for cell in cells[1 : i + 2]]
        ends = [[text[at : at + 20].strip() for text in head] for at in (2, 22)]
        settings = [text[62:] for text in head]
        try:
            numbers = np.array([list(map(float, map(itemgetter(cell), row))) for row, cell in wanted]).T
            if not (len(heads) and np.isfinite(numbers).all() and all(map(all, ends))):
                return lines
            known = {}
            for own, at in dict(zip(settings[::-1], heads[::-1].tolist(), strict=True)).items():
                self._book.line = lines[at][0]
                whole, factors = self._records.scalars(self._settings(texts[at])[:4])
                known[own] = whole, *factors
        except (ValueError, Damaged):
            return lines
        for own, count in Counter(settings).items():
            frame, epoch = map(str.strip, self._settings(" " * 62 + own)[4:])
            self._records.count_frame(frame, epoch, count)
        scalars = np.array([known[own] for own in settings])
        numbers[:, 3:] *= scalars[:, :1]
        self._book.geodetic.add_baselines(
            [lines[at][0] for at in heads.tolist()], ends[0], ends[1], numbers, scalars[:, 1:]
        )
        self._book.record_counts["baseline"] += len(heads)
        return [lines[at] for at in np.delete(np.arange(len(lines)), heads[:, None] + np.arange(4)).tolist()]

    def _cluster(self, letter: str, lines: Lines) -> str:
        head = lines[0][1]
        rest = iter(lines)
        count = 1 if letter == "G" else member_count(head[42:62])
        if not count or len(lines) != (due := 4 * count + 3 * count * (count - 1) // 2):
            raise Broken(f"it has {len(lines)} lines, where {due} are due" if count else "it has no member")

        def fields() -> list[str]:
            line, text = next(rest)
            if text[0] != " ":
                raise Broken(f"line {line} should hold numbers alone")
            return list(map(_first, self._values(text)))

        members = []
        values = []
        lower = []
        blocks = []
        for member in range(count):
            line, text = next(rest)
            members.append((line, text[2:22].strip(), text[22:42].strip()))
            own = [fields() for _ in range(3)]
            values.append([row[0] for row in own])
            lower.append([value(cell, "covariance") for axis, row in enumerate(own) for cell in row[1 : axis + 2]])
            blocks += [[value(cell, "covariance") for cell in fields()[1:]] for _ in range(3 * (count - 1 - member))]
        *scalars, frame, epoch = self._settings(head)
        self._records.count_frame(frame.strip(), epoch.strip(), count)
        form = (members[0][2] or "?") if letter == "Y" else ""
        return self._records.cluster(form, members, values, joined_blocks(lower, blocks), scalars)
