"""Read DynAdjust's files .stn, .msr and .geo.

Their fields have fixed columns, since numbers may touch and names contain spaces.
"""

import re
from collections import defaultdict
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
    """A function that cuts a line into the fields between these columns."""
    return itemgetter(*(slice(*pair) for pair in pairwise(edges)))


_NAMES = _columns(2, 22, 42, 62)
_SCALAR = _columns(62, 76, 80, 82, 90, 99, 106, 113)
_GEOID = _columns(0, 40, 50, 69, 200)
# For each version, the column edges of three kinds of line: a station's coordinates and zone; a cluster's four
# scalars, frame and epoch; and a value with its covariances.
_LAYOUTS = {
    "3.01": ((27, 47, 67, 87, 90), (62, 72, 82, 92, 102, 122, 142), (62, 82, 102, 122, 142)),
    "3.00": ((27, 41, 55, 69, 72), (62, 69, 76, 83, 90, 104, 118), (62, 76, 90, 104, 118)),
}


def _first_word(field: str) -> str:
    """The number in a field. In real files the next field sometimes starts a column early, and that part is dropped."""
    return "".join(field.split()[:1])


def read(source: Source, intake: Intake) -> None:
    """Read a file of stations or of measurements."""
    records = Records(intake.recorder(source, "DynAdjust"), intake)
    lines = text_lines(source, intake)
    header_line, header = next(lines, (1, ""))
    version = header[6:12].strip()
    kind = header[12:15]
    if not header.startswith("!#=DNA") or version not in _LAYOUTS or kind not in ("STN", "MSR"):
        raise InputError(
            f"{source.name}, line {header_line}: only versions 3.00 and 3.01 of DynAdjust's stations and measurements "
            "are read; "
            "they start like '!#=DNA 3.01 MSR'"
        )
    records.frame = header[29:43].strip()
    records.epoch = header[43:57].strip()
    reader = _Reader(records, version)
    if kind == "STN":
        records.book.read_records((line for line in lines if line[1][0] != "*"), strictly(reader.station))
    else:
        records.book.read_records(_grouped(reader.single_baselines(list(lines))), strictly(reader.measurement))


def read_geoid(source: Source, intake: Intake) -> None:
    """Read the geoid height and the deflections of the vertical at each station."""
    book = intake.recorder(source, "DynAdjust")

    def record(line: str) -> str:
        name, height, north, east = _GEOID(line)
        if not name.strip() or name.strip() in book.geodetic.geoid:
            raise Broken(f"station {name.strip()} is listed twice" if name.strip() else "it has no name")
        geoid = (
            value(height, "geoid height"),
            number(north.strip() or "0") * arcsec,
            number(east.strip() or "0") * arcsec,
        )
        if not book.excluded:
            book.geodetic.geoid[name.strip()] = geoid
        return "geoid value"

    book.read_records(
        (numbered for numbered in text_lines(source, intake) if numbered[0] > 1 and numbered[1][0] != "*"),
        strictly(record),
    )


def _grouped(lines: Lines) -> Iterator[tuple[int, Lines]]:
    """Group the lines into records, each with the number of its first line.

    A record starts with its letter in the first column. A set of directions or a cluster continues with lines that
    repeat the letter.
    """
    group: Lines = []
    for line in lines:
        letter = line[1][0]
        if letter == "*":
            continue
        if group and letter != " ":
            group_letter = group[0][1][0]
            is_member = letter in "DXY" and letter == group_letter and _continues_record(letter, line[1])
            if not is_member:
                yield group[0][0], group
                group = []
        group.append(line)
    if group:
        yield group[0][0], group


def _continues_record(letter: str, text: str) -> bool:
    """Whether a line with the letter D, X or Y is a further member: only the first has a station (D) or a count."""
    return not (text[2:22] if letter == "D" else text[42:62]).strip()


class _Reader:
    def __init__(self, records: Records, version: str) -> None:
        self._records = records
        self._book = records.book
        self._coordinates, self._settings, self._values = (_columns(*edges) for edges in _LAYOUTS[version])
        self._value_edges = _LAYOUTS[version][2]
        self._description_start = _LAYOUTS[version][0][-1]

    def station(self, line: str) -> str:
        *coordinates, zone = self._coordinates(line)
        self._book.describe(line[:20].strip(), line[self._description_start :])
        return self._records.station(
            line[:20].strip(), line[20:23], line[24:27], list(map(_first_word, coordinates)), zone
        )

    def measurement(self, lines: Lines) -> str:
        """Read the lines of one measurement, set or cluster, and return what kind of record it was."""
        head = lines[0][1]
        letter = head[0]
        if letter not in KINDS and letter not in "GXY":
            raise Broken(f"'{letter}' is no type of measurement")
        if head[1:2] == "*":
            return Lost("ignored measurement")
        if letter in "GXY":
            return self._cluster(letter, lines)
        names = [name.strip() for name in _NAMES(head)]
        further = member_count(names[2], 10**6) if letter == "D" else 0
        if len(lines) != 1 + further:
            raise Broken(f"it has {len(lines) - 1} further lines, where {further} are due")
        self._records.new_set()
        for place, (line, text) in enumerate(lines):
            if text[1:2] != "*":
                self._scalar(letter, [names[0], _NAMES(text)[2].strip()] if place else names, text, line)
            else:
                self._book.lose("", "ignored direction", 1, self._book.line)
        return "set of directions" if letter == "D" else "measurement"

    def _scalar(self, letter: str, names: list[str], text: str, line: int) -> None:
        """Read a measurement of one value.

        Angles are in degrees, minutes and seconds, but latitudes and longitudes are packed.
        """
        plain, degrees, minutes, seconds, sigma, *heights = _SCALAR(text)
        if letter in "IJPQ" or not ANGULAR[KINDS[letter]]:
            reading = value(_first_word(plain), "value", packed=letter in "IJPQ")
        elif re.fullmatch(r" *[+-]?[0-9]+ *", degrees) and re.fullmatch(r" *[0-9]+ *", minutes) and "-" not in seconds:
            reading = sexagesimal("-" in degrees, abs(int(degrees)), int(minutes), value(_first_word(seconds), "angle"))
        else:
            raise Broken(f"'{text[76:90].strip()}' in columns 77 to 90 is not degrees, minutes and seconds")
        self._records.measurement(letter, names, reading, _first_word(sigma), list(map(_first_word, heights)), line)

    def single_baselines(self, lines: Lines) -> Lines:
        """Read all the single baselines at once, for speed, and return the other lines.

        If any baseline has a fault, none is read here. They are then read one by one, which names the line.
        """
        texts = [text for _, text in lines]
        # A baseline is a line that starts with G, and exactly three lines that start with spaces.
        starts = np.array([text[:2] for text in texts] + ["--"] * 4)
        is_head = starts[4:].astype("U1") != " "
        for step, start in enumerate(("G ", "  ", "  ", "  ")):
            is_head &= starts[step : len(texts) + step] == start
        heads = np.flatnonzero(is_head)
        head_texts, *axis_texts = ([texts[index] for index in (heads + step).tolist()] for step in range(4))

        # The fields of dX, dY and dZ, and then those of the lower triangle of the covariance, row by row.
        value_field, *covariance_fields = (slice(*edges) for edges in pairwise(self._value_edges))
        fields = [(axis_texts[axis], value_field) for axis in range(3)]
        fields += [(axis_texts[axis], columns) for axis in range(3) for columns in covariance_fields[: axis + 1]]
        start_names = [text[2:22].strip() for text in head_texts]
        end_names = [text[22:42].strip() for text in head_texts]
        settings = [text[62:] for text in head_texts]
        try:
            numbers = np.array([list(map(float, map(itemgetter(columns), rows))) for rows, columns in fields]).T
            if not (len(heads) and np.isfinite(numbers).all() and all(start_names) and all(end_names)):
                return lines
            # Few settings differ, so each is parsed once, at the first line that has it.
            first_head = dict(zip(settings[::-1], heads[::-1].tolist(), strict=True))
            scalars_of = {}
            for setting, head in first_head.items():
                self._book.line = lines[head][0]
                variance_factor, local_factors = self._records.scalars(self._settings(texts[head])[:4])
                scalars_of[setting] = (variance_factor, *local_factors)
        except (ValueError, Damaged):
            return lines

        line_numbers = [lines[head][0] for head in heads.tolist()]
        lines_of_setting = defaultdict(list)
        for setting, line in zip(settings, line_numbers, strict=True):
            lines_of_setting[setting].append(line)
        for setting, with_setting in lines_of_setting.items():
            frame, epoch = map(str.strip, self._settings(" " * 62 + setting)[4:])
            self._records.label(with_setting, frame, epoch)
        scalars = np.array([scalars_of[setting] for setting in settings])
        numbers[:, 3:] *= scalars[:, :1]
        self._book.geodetic.add_baselines(line_numbers, start_names, end_names, numbers, scalars[:, 1:])
        self._book.record_counts["baseline"] += len(heads)
        remaining = np.delete(np.arange(len(lines)), heads[:, None] + np.arange(4))
        return [lines[index] for index in remaining.tolist()]

    def _cluster(self, letter: str, lines: Lines) -> str:
        """Read a baseline (G), a cluster of baselines (X) or a cluster of positions (Y).

        Each member has a line of names, three lines of values with the lower triangle of its covariance, and three
        lines of covariances for each later member.
        """
        head = lines[0][1]
        rest = iter(lines)
        count = 1 if letter == "G" else member_count(head[42:62])
        if not count:
            raise Broken("it has no member")
        expected = 4 * count + 3 * count * (count - 1) // 2
        if len(lines) != expected:
            raise Broken(f"it has {len(lines)} lines, where {expected} are due")

        def fields() -> list[str]:
            line, text = next(rest)
            if text[0] != " ":
                raise Broken(f"line {line} should hold numbers alone")
            return list(map(_first_word, self._values(text)))

        members = []
        values = []
        lower = []
        blocks = []
        for member in range(count):
            line, text = next(rest)
            members.append((line, text[2:22].strip(), text[22:42].strip()))
            rows = [fields() for _ in range(3)]
            values.append([row[0] for row in rows])
            lower.append([value(cell, "covariance") for axis, row in enumerate(rows) for cell in row[1 : axis + 2]])
            blocks += [[value(cell, "covariance") for cell in fields()[1:]] for _ in range(3 * (count - 1 - member))]
        *scalars, frame, epoch = self._settings(head)
        self._records.label([lines[0][0]], frame.strip(), epoch.strip(), count)
        form = (members[0][2] or "?") if letter == "Y" else ""
        return self._records.cluster(form, members, values, joined_blocks(lower, blocks), scalars)
