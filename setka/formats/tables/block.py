"""One table of a sheet: its header and rows, with typed access to the columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from setka.formats import limits
from setka.formats.cells import joined_rows
from setka.formats.reading_state import Reading
from setka.formats.tables import numbers
from setka.formats.tables.header import Header
from setka.formats.tables.markup import Markup
from setka.formats.tables.packed_rows import PackedRows
from setka.formats.tables.sheets import DATE_MARK, Sheet
from setka.formats.tables.vocabulary import COLUMNS, FEET, key
from setka.network.feet import LENGTH_UNITS, WHICH_FOOT
from setka.network.omissions import UnappliedSetting
from setka.support.arrays import Floats, Indices, Mask, Texts
from setka.support.errors import InputError
from setka.support.wording import listing, suggestion

_TEXT_COLUMNS = {
    "id",
    "from",
    "at",
    "to",
    "backsight",
    "set",
    "group",
    "label",
    "type",
    "fix",
    "datum",
    "guessed",
    "first",
    "second",
    "coordinate_unit",
    "frame",
    "epoch",
}
_NEEDS_TIDYING = re.compile(r"[^\w.\-]")
_GUARDED = re.compile(r"""'('*[=+\-@#].*)|="(.*)\"""", re.S)


class Block:
    """A table: the rows under one header. Its methods give whole columns, by their standard names.

    A cell that cannot be read is reported as a fault of its row, and `faulty` marks such rows.
    """

    def __init__(self, reading: Reading, header: Header, header_line: int, sheet: Sheet, rows: list[int]) -> None:
        self.reading = reading
        self.header = header
        self.header_line = header_line
        self.file = len(reading.files) - 1
        self._delimiter = sheet.delimiter
        self._plain = sheet.plain
        row_numbers = np.array(rows, int)
        self.lines = np.asarray(sheet.lines)[row_numbers]
        # A long and regular table keeps its columns as bytes. Any other is split into rows of strings.
        self._packed = None
        if isinstance(sheet.rows, PackedRows) and sheet.plain and header.cells[-1]:
            self._packed = sheet.rows.columns(row_numbers, len(header.cells))
        self._rows = [] if self._packed else [sheet.rows[row] for row in rows]
        self._texts: dict[str, list[str]] = {}
        self.faulty = np.zeros(len(rows), bool)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.header.columns

    def fault(self, rows: Any, cause: str) -> None:
        """Report rows, given as a mask or by number. They are then kept out of the network."""
        for row in np.flatnonzero(rows) if np.ndim(rows) else [rows]:
            self.faulty[row] = True
            self.reading.fault(self.file, self.lines[row], cause)

    def check_shape(self) -> None:
        """Report a faulty header, rows with too many or too few cells, and columns that are not known."""
        header = self.header
        reading = self.reading
        for cause in header.faults:
            reading.fault(self.file, self.header_line, cause)
        width = max(place for place, title in enumerate(header.cells) if title) + 1
        widths = np.full(len(self), len(self._packed)) if self._packed else np.fromiter(map(len, self._rows), int)
        for row in np.flatnonzero(widths > width):
            if "".join(self._rows[row][width:]).strip():
                hint = (
                    "; a decimal comma needs semicolons between the cells, or quotes" if self._delimiter == "," else ""
                )
                self.fault(row, f"the row has more cells than the header's {width}{hint}")
        if self._delimiter == " ":
            self.fault(widths < width, "a cell is missing; between spaces, write an empty one as -")
        for place in header.unknown:
            if place < width and any(map(str.strip, self._raw(place))):
                title = header.cells[place] or f"number {place + 1}"
                hint = suggestion(key(title), sorted(set(COLUMNS[header.table].values()) - header.columns.keys()))
                warning = f"{reading.files[self.file]}: column '{title[:60]}' is not known, and is ignored{hint}"
                reading.unapplied.append(UnappliedSetting(f"the column '{title[:60]}'", warning))

    def apply_markup(self, sheet: Sheet, markup: Markup, next_header: float) -> None:
        """Apply a workbook's markup to the columns in use: refuse broken cells, fill merged ones, and warn of
        hidden rows.
        """
        reading = self.reading
        titles = {column.place: column.title for column in self.header.columns.values()}
        for line, place, cause in markup.broken:
            if place in titles and self.header_line < line < next_header:
                self.faulty[np.searchsorted(self.lines, line) : np.searchsorted(self.lines, line, "right")] = True
                reading.fault(self.file, line, f"the cell under '{titles[place]}' {cause}")

        reached: dict[int, int] = {}  # by column; merged ranges cannot overlap, unless the file is damaged
        sideways = []
        for top, left, bottom, right in sorted(markup.merged):
            if not self.header_line < top <= min(next_header - 1, len(sheet.rows)) or left not in titles:
                continue
            first, last = np.searchsorted(self.lines, [max(top, reached.get(left, 0)), bottom], "right")
            for row in self._rows[first:last]:
                row[left] = sheet.rows[top - 1][left]
            reached[left] = max(bottom, reached.get(left, 0))
            if any(left < place <= right for place in titles) and top in self.lines:
                sideways.append(top)

        hidden = self.lines[np.isin(self.lines, markup.hidden_lines)]
        for lines, note in (
            (sideways, "a cell that is merged across columns counts for the first of them alone"),
            (hidden, "these rows are hidden, but are read like the others"),
        ):
            if len(lines):
                reading.notes.append(f"{sheet.name}, {listing(f'line {line}' for line in lines)}: {note}")

    @cached_property
    def _columns(self) -> list[Sequence[str]]:
        width = len(self.header.cells)
        rows = self._rows if max(map(len, self._rows), default=0) <= width else [row[:width] for row in self._rows]
        if min(map(len, rows), default=0) == width:
            cells = list(chain.from_iterable(rows))
            return [cells[place::width] for place in range(width)]
        return list(zip_longest(*rows, fillvalue=""))

    def _raw(self, place: int) -> Sequence[str]:
        if self._packed:
            return self._packed[place].texts()
        return self._columns[place] if place < len(self._columns) else ("",) * len(self)

    def texts(self, name: str) -> list[str]:
        """The cells of a column, stripped. A column that the table lacks is all empty."""
        if name not in self:
            return [""] * len(self)
        if name not in self._texts:
            raw = self._raw(self.header.columns[name].place)
            cells = list(raw if self._plain else map(str.strip, raw))
            if not self._plain and max(map(len, cells), default=0) > limits.LONGEST_CELL:
                self.fault(
                    [len(cell) > limits.LONGEST_CELL for cell in cells],
                    f"a cell is over the limit of {limits.LONGEST_CELL:,} characters",
                )
                raise InputError(*self.reading.problems())
            if self._delimiter == " ":  # between spaces, a dash stands for an empty cell
                cells = ["" if cell == "-" else cell for cell in cells]
            self._texts[name] = cells
        return self._texts[name]

    def filled(self, name: str) -> Mask:
        """Which cells of a column are not empty."""
        if self._packed and name in self:
            cells = self._packed[self.header.columns[name].place]
            return cells.ends > cells.starts
        if name not in self or "" not in self.texts(name):
            return np.full(len(self), name in self)
        return np.fromiter(map(bool, self.texts(name)), bool, len(self))

    def names(self, name: str) -> Texts:
        """A column of names.

        Spacing and the Unicode form are normalised, and a spreadsheet's marks for text are removed.
        """
        if name not in self:
            return np.full(len(self), "", object)
        cells = self.texts(name)
        joined = "".join(cells)
        if not joined.isalnum() and _NEEDS_TIDYING.search(joined):
            if not self._delimiter:
                self.fault(
                    [cell.startswith(DATE_MARK) and cell[5:6].isdigit() for cell in cells],
                    f"the spreadsheet turned '{name}' into a date; format the column as text",
                )
            cells = [_tidied(cell) for cell in cells]
        return np.array(cells, object)

    def keywords(self, name: str, meanings: Mapping[str, int], choices: str, default: int = 0) -> Indices:
        """A column of keywords as their meanings.

        `choices` lists them for the error message; an empty cell is `default`.
        """
        if name not in self:
            return np.full(len(self), default)
        cells = self.texts(name)
        meaning_of = {text: meanings.get(key(text)) if text else default for text in set(cells)}
        for text in sorted(text for text, meaning in meaning_of.items() if meaning is None):
            hint = suggestion(key(text), list(meanings)) if len(meaning_of) < 100 else ""
            self.fault([cell == text for cell in cells], f"'{name}' must be {choices}, not '{text[:40]}'{hint}")
            meaning_of[text] = default
        return np.fromiter(map(meaning_of.__getitem__, cells), int, len(self))

    @cached_property
    def _decimal_marks(self) -> str:
        """The characters that are decimal marks in this table."""
        if self.reading.decimal:
            return self.reading.decimal
        if self._packed and (self._delimiter == "," or b"," not in self._packed[0].data):
            return "."
        columns = [self.texts(name) for name in self.header.columns if name not in _TEXT_COLUMNS]
        if not any("," in "".join(cells) for cells in columns):
            return "."
        marks = numbers.decimal_marks(chain(*columns), self._delimiter)
        return marks if self._delimiter else marks + "."

    def parsed(self, name: str, rows: Indices, parse: Callable[[str], Any]) -> Iterator[tuple[int, Any]]:
        """Yield each of these rows with its parsed cell. Blank cells are skipped, and unreadable ones are reported."""
        cells = self.texts(name)
        for row in rows.tolist():
            if cells[row].casefold() not in numbers.BLANKS:
                text = cells[row][1:] if cells[row].startswith("'-") else cells[row]  # a negative angle is guarded too
                try:
                    yield row, parse(text)
                except numbers.Unreadable as cause:
                    self.fault(row, f"{self.header.columns[name].title} '{cells[row][:40]}' {cause}")

    def labels(self, where: Mask) -> Indices:
        """The number of the frame and epoch that each of these rows names, and -1 for the other rows."""
        numbers = np.full(len(self), -1)
        if "frame" in self or "epoch" in self:
            epochs = [cell.removeprefix(DATE_MARK) for cell in np.array(self.texts("epoch"), object)[where]]
            named = list(zip(self.names("frame")[where], epochs, strict=True))
            number_of = {label: self.reading.label_number(*label, count) for label, count in Counter(named).items()}
            numbers[where] = [number_of[label] for label in named]
        return numbers

    def lengths(self, name: str, where: Mask | None = None) -> Floats:
        """A column of lengths in metres. Bare numbers are in the job's unit."""
        values = self.numbers(name, LENGTH_UNITS[self.reading.length_unit or "m"], where)
        if not self.reading.length_unit and name in self and not self.header.columns[name].length_unit:
            self.reading.assumed_metres |= not np.isnan(values).all()
        return values

    def numbers(self, name: str, unit: float = 1.0, where: Mask | None = None, angular: bool = False) -> Floats:
        """A column in metres or radians, with NaN for empty cells and outside `where`.

        The unit is the cell's, or else the header's, or else `unit`.
        """
        values = np.full(len(self), np.nan)
        if name not in self:
            return values
        column = self.header.columns[name]
        rows = np.flatnonzero(self.filled(name) & (True if where is None else where))
        unit = abs(self.reading.size_of((column.angle_unit if angular else column.length_unit) or unit))
        if np.isnan(unit):
            raise InputError(
                f"{self.reading.files[self.file]}, line {self.header_line}: column '{column.title}': {WHICH_FOOT}"
            )
        if not len(rows):
            return values
        if "." in self._decimal_marks and (plain := self.plain_numbers(name, rows)) is not None:
            values[rows] = plain * unit
            return values
        certain = bool(self.reading.decimal)
        for row, value in self.parsed(
            name,
            rows,
            lambda text: numbers.quantity(
                text, angular, unit, self._decimal_marks, certain, self.reading.size_of(FEET)
            ),
        ):
            values[row] = value
        return values

    def plain_numbers(self, name: str, rows: Indices) -> Floats | None:
        """Some cells of a column as they stand, parsed at once, or None unless each is a plain number."""
        if self._packed:
            text = joined_rows([self._packed[self.header.columns[name].place].take(rows)], [b","])[:-1]
        else:
            cells = self.texts(name) if len(rows) == len(self) else np.array(self.texts(name), object)[rows].tolist()
            text = ",".join(cells).encode(errors="replace")
        return numbers.plain_numbers(text, len(rows))


def _tidied(cell: str) -> str:
    """A name without the marks that keep it text in a spreadsheet, and without invisible characters or extra spaces."""
    if guarded := _GUARDED.fullmatch(cell):
        cell = guarded[1] or guarded[2]
    return " ".join(unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell)).split())
