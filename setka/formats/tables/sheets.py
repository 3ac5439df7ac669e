"""Text files and data frames as sheets: rows of text, each with its line number."""

import csv
import datetime
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from setka.formats import limits
from setka.formats.tables.header import best_header
from setka.formats.tables.markup import Markup
from setka.formats.tables.packed_rows import PackedRows
from setka.formats.text import decode
from setka.support.errors import InputError

DATE_MARK = "date "  # no angle or number starts like this, so a cell that became a date is never misread
HEADER_SEARCH = 200  # lines
_LONG_TEXT = 500_000  # characters


@dataclass
class Sheet:
    name: str
    rows: Sequence[list[str]]
    lines: Any  # a list or an array
    delimiter: str = ""  # none for typed cells, whose numbers always have a decimal point
    plain: bool = False  # no cell has blanks around it, or is too long
    markup: Markup | None = None  # of a workbook


def text_sheet(data: bytes, name: str, encoding: str | None, notes: list[str]) -> Sheet:
    """Split a text file into rows and cells, at the delimiter under which its header is recognised."""
    text = decode(data, name, encoding, notes).rstrip("\x1a")
    if (zero_byte := text.find("\0")) >= 0:
        raise InputError(
            f"{name}, line {text.count(chr(10), 0, zero_byte) + 1}: this is not a text table: it holds zero bytes"
        )
    if max(text.count("\n"), text.count("\r")) > limits.MOST_ROWS:
        raise InputError(f"{name}: the file is over the limit of {limits.MOST_ROWS:,} lines")
    delimiter = _first_header(text)[1]
    if re.search(f"{re.escape(delimiter)}{{{64 * limits.MOST_COLUMNS}}}", text[:100_000]):
        raise InputError(f"{name}: a row is over the limit of {limits.MOST_COLUMNS} columns")
    if '"' not in text and delimiter != " ":  # the usual case, at a third of the cost
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        padded = not text.isascii() or any(blank in text for blank in " \t\v\f".replace(delimiter, ""))
        if len(text) > _LONG_TEXT and not padded:
            packed = PackedRows(text, delimiter)
            plain = packed.longest_line <= limits.LONGEST_CELL
            return Sheet(name, packed, np.arange(1, len(packed) + 1), delimiter, plain)
        whole_lines = text.split("\n")
        rows = [line.split(delimiter) for line in whole_lines]
        plain = not padded and max(map(len, whole_lines)) <= limits.LONGEST_CELL
        return Sheet(name, rows, np.arange(1, len(rows) + 1), delimiter, plain)
    source = io.StringIO(text, newline=None)
    # Strict quoting, so that an unclosed quote cannot swallow the rest; but spaces may follow a closing one.
    lines = (re.sub(r'"[ ]+(?=[,;\t|]|$)', '"', line) for line in source) if '" ' in text else source
    if "#" in text:
        lines = (line.replace('"', "”") if line.startswith("# ") else line for line in lines)
    reader = csv.reader(
        map(str.strip, lines) if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True, strict=True
    )
    rows = []
    starts: list[int] = []
    lines_read = 0
    try:
        for row in reader:
            rows.append(row)
            starts.append(lines_read + 1)
            lines_read = reader.line_num
    except csv.Error as error:
        # The csv module has one exception for all its faults, so its text is the only way to tell them apart.
        cause = f"a cell is over the limit of {limits.LONGEST_CELL:,} characters, or " if "limit" in str(error) else ""
        raise InputError(f"{name}, line {lines_read + 1}: {cause}a quotation mark is misplaced or not closed") from None
    return Sheet(name, rows, starts, delimiter)


def starts_a_table(text: str) -> bool:
    """Whether a table's header stands near the start of the text."""
    return _first_header(text)[0]


def _first_header(text: str) -> tuple[bool, str]:
    """Whether the text has a header, and the delimiter under which it is recognised best."""
    best_score = (False, 1)  # whether the header is complete, and its number of known columns
    best_delimiter = ","
    for line in islice(io.StringIO(text[:1_000_000], newline=None), HEADER_SEARCH):
        if line.startswith("# "):
            continue
        for delimiter in ",;\t| ":
            cells = next(csv.reader([line[:10_000].strip("\n")], delimiter=delimiter, skipinitialspace=True), [])
            header = best_header(cells[: limits.MOST_COLUMNS])
            # Any sentence splits at spaces, so there every word must be a column.
            if delimiter == " " and any(cells[place] for place in header.unknown):
                continue
            score = (header.complete, len(header.columns))
            if score > best_score:
                best_score = score
                best_delimiter = delimiter
        if best_score[0]:
            break
    return best_score[0], best_delimiter


def cell_text(cell: Any) -> str:
    """A cell of a workbook or a data frame as text. A date gets `DATE_MARK`, so that it is never misread."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        if math.isnan(cell):
            return ""
        return f"{cell:.0f}" if cell.is_integer() and abs(cell) < 1e15 else repr(float(cell))
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return f"{DATE_MARK}{cell}"
    return "" if cell is None else str(cell)


def frame_sheet(frame: Any, name: str) -> Sheet:
    """A pandas or Polars data frame as a sheet, without importing either. The header is line 1, as in a file."""
    if hasattr(frame, "iter_rows"):
        rows = frame.iter_rows()
    else:
        frame = frame.reset_index() if any(frame.index.names) else frame
        rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    cells = [list(map(str, frame.columns)), *(list(map(cell_text, row)) for row in rows)]
    return Sheet(name, cells, list(range(1, len(cells) + 1)))


@dataclass(frozen=True)
class Sheets:
    """A file or a data frame that has been split into cells already, with the warnings that this gave."""

    sheets: list[Sheet]
    notes: list[str]
