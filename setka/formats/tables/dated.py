"""Divide the rows of a file's tables by their column `date`."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

from setka.fieldbook.choices import Place
from setka.formats import limits
from setka.formats.reading_state import Reading
from setka.formats.tables.header import Header
from setka.formats.tables.layout import find_tables
from setka.formats.tables.markup import Markup
from setka.formats.tables.sheets import DATE_MARK, Sheet, Sheets
from setka.formats.tables.vocabulary import IGNORED, key
from setka.network.kinds import KIND_NAMES
from setka.support.errors import InputError
from setka.support.times import as_date

_DATE_TITLES = {key(title) for title in ("date", "date_time", "timestamp", "дата")}
_TIME_TITLES = {key(title) for title in ("time", "время")}


@dataclass
class _DividedSheet:
    """A sheet with its rows, by their indices, divided into those of each date and those that all epochs share."""

    sheet: Sheet
    shared: list[int] = field(default_factory=list)  # headers, comments, and tables without dates
    by_date: dict[datetime, list[int]] = field(default_factory=lambda: defaultdict(list))

    def at(self, when: datetime) -> Sheet:
        rows = sorted([*self.shared, *self.by_date.get(when, ())])
        lines = [int(self.sheet.lines[row]) for row in rows]
        markup = self.sheet.markup
        if markup:
            kept = set(lines)
            hidden_lines = [line for line in markup.hidden_lines if line in kept]
            markup = Markup(markup.hidden, hidden_lines, [cell for cell in markup.broken if cell[0] in kept])
        return replace(self.sheet, rows=[self.sheet.rows[row] for row in rows], lines=lines, markup=markup)

    @cached_property
    def dated_lines(self) -> list[int]:
        return sorted(int(self.sheet.lines[row]) for rows in self.by_date.values() for row in rows)


class DatedSheets:
    """The sheets of one file. `dates` is empty if none of its tables has a column of dates."""

    def __init__(self, source: Sheets, excluded: Sequence[Place]) -> None:
        self._source = source
        self._excluded = excluded
        self.has_sights = False  # whether a table of observations has dates
        self._sheets = [self._divided(sheet) for sheet in source.sheets]
        self.dates = {when for divided in self._sheets for when in divided.by_date}
        self.row_count = sum(len(divided.dated_lines) for divided in self._sheets)
        if len(self.dates) > limits.MOST_EPOCHS:
            raise InputError(f"{self.name}: it has more different dates than the limit of {limits.MOST_EPOCHS:,}")

    @property
    def name(self) -> str:
        return self._source.sheets[0].name

    def at(self, when: datetime) -> Sheets:
        """The file as it would be with the rows of this date alone."""
        return replace(self._source, sheets=[divided.at(when) for divided in self._sheets])

    @cached_property
    def names(self) -> set[str]:
        """The texts of all cells in the rows that have a date."""
        return {
            cell.strip()
            for divided in self._sheets
            for rows in divided.by_date.values()
            for row in rows
            for cell in divided.sheet.rows[row]
        }

    def has_name(self, when: datetime, name: str) -> bool:
        return any(name in map(str.strip, row) for sheet in self.at(when).sheets for row in sheet.rows)

    def is_elsewhere(self, place: Place, when: datetime) -> bool:
        """Whether a place has rows with dates, but none of this date."""
        for divided in self._sheets:
            lines = divided.dated_lines
            if place.in_file(divided.sheet.name) and bisect_left(lines, place.first) < bisect_left(
                lines, place.last + 1
            ):
                return not any(
                    place.first <= divided.sheet.lines[row] <= place.last for row in divided.by_date.get(when, ())
                )
        return False

    def _divided(self, sheet: Sheet) -> _DividedSheet:
        """Sort a sheet's rows by their dates. Headers and rows without a date belong to every epoch."""
        rows = _rows_with_merged_cells_filled(sheet)
        sheet = replace(sheet, rows=rows)
        divided = _DividedSheet(sheet)
        dated_rows: set[int] = set()
        for table in find_tables(sheet, Reading()):
            columns = _date_columns(table.header)
            if not columns:
                continue
            self.has_sights |= table.header.table == "observations"
            dated_rows.update(table.rows)
            self._sort_by_date(divided, table.rows, columns, _value_columns(table.header))
            # The header's row is replaced, so that the readers take the date and the time for remarks.
            header_row = bisect_left(sheet.lines, table.header_line)
            rows[header_row] = [IGNORED if place in columns else title for place, title in enumerate(rows[header_row])]
        # Of the blank rows and comments between the epochs, one of each text is enough.
        previous = None
        for row in range(len(sheet.rows)):
            if row not in dated_rows and (sheet.rows[row] != previous or _is_data(sheet.rows[row])):
                divided.shared.append(row)
                previous = sheet.rows[row]
        return divided

    def _sort_by_date(self, divided: _DividedSheet, rows: list[int], columns: list[int], values: list[int]) -> None:
        """Put each row under the date in its `columns`.

        A row whose `values` are all empty is a missed sight, and is dropped.
        """
        sheet = divided.sheet
        dates: dict[tuple[str, ...], datetime] = {}
        when = None
        for row in rows:
            cells = sheet.rows[row]
            texts = tuple(cells[place] if place < len(cells) else "" for place in columns)
            try:
                if texts not in dates:
                    dates[texts] = _time_of(*texts)
                when = dates[texts]
            except InputError as error:
                line = sheet.lines[row]
                if not any(place.first <= line <= place.last and place.in_file(sheet.name) for place in self._excluded):
                    raise InputError(f"{sheet.name}, line {line}: {error}") from None
            if when is not None:  # An excluded row without a date goes with the row above it.
                rows_of_date = divided.by_date[when]
                if not values or any(cells[place].strip() for place in values if place < len(cells)):
                    rows_of_date.append(row)


def _is_data(cells: list[str]) -> bool:
    text = "".join(cells).strip()
    return bool(text) and not text.startswith("# ")


def _date_columns(header: Header) -> list[int]:
    """The places of the date and, if there is one, of the time."""
    keys = [key(title) for title in header.cells]
    dates = [place for place, title in enumerate(keys) if title in _DATE_TITLES]
    times = [place for place, title in enumerate(keys) if title in _TIME_TITLES]
    return dates[:1] + times[:1] if dates else []


def _value_columns(header: Header) -> list[int]:
    """The places of the values in a table that has a column for each kind of observation, and no type."""
    if header.table != "observations" or {"type", "value"} & header.columns.keys():
        return []
    return [column.place for name, column in header.columns.items() if name in KIND_NAMES]


def _time_of(date: str, time: str = "") -> datetime:
    date = date.strip().removeprefix(DATE_MARK)
    time = time.strip().removeprefix(DATE_MARK)
    if not date:
        raise InputError("the row has no date, so it belongs to no epoch")
    return as_date(f"{date.removesuffix(' 00:00:00')} {time}" if time else date)


def _rows_with_merged_cells_filled(sheet: Sheet) -> list[list[str]]:
    """A new list of a sheet's rows. A workbook's merged cells are repeated downwards."""
    rows = list(sheet.rows)
    reached: dict[int, int] = {}  # by column; merged ranges cannot overlap, unless the file is damaged
    for top, left, bottom, _ in sorted(sheet.markup.merged) if sheet.markup else ():
        if 0 < top <= len(rows) and left < len(rows[top - 1]):
            for row in range(max(top, reached.get(left, 0)), min(bottom, len(rows))):
                rows[row] = [*rows[row][:left], rows[top - 1][left], *rows[row][left + 1 :]]
            reached[left] = max(bottom, reached.get(left, 0))
    return rows
