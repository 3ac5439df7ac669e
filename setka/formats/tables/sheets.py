"""Text files and data frames as sheets: rows of text, each with its line number."""

import csv
import datetime
import io
import math
import re
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from setka.formats import limits
from setka.formats.tables.header import best_header
from setka.formats.tables.markup import Markup
from setka.formats.text import decode
from setka.support.errors import InputError

DATE_MARK = "date "  # no angle or number starts like this, so a cell that became a date is never misread
HEADER_SEARCH = 200  # lines


@dataclass
class Sheet:
    name: str
    rows: list[list[str]]
    lines: Any  # a list or an array
    delimiter: str = ""  # none for typed cells, whose numbers always have a decimal point
    plain: bool = False  # no cell has blanks around it, or is too long
    markup: Markup | None = None  # of a workbook


def text_sheet(data: bytes, name: str, encoding: str | None, notes: list[str]) -> Sheet:
    text = decode(data, name, encoding, notes).rstrip("\x1a")
    if (at := text.find("\0")) >= 0:
        raise InputError(
            f"{name}, line {text.count(chr(10), 0, at) + 1}: this is not a text table: it holds zero bytes"
        )
    if max(text.count("\n"), text.count("\r")) > limits.MOST_ROWS:
        raise InputError(f"{name}: the file is over the limit of {limits.MOST_ROWS:,} lines")
    delimiter = _first_header(text)[1]
    if re.search(f"{re.escape(delimiter)}{{{64 * limits.MOST_COLUMNS}}}", text[:100_000]):
        raise InputError(f"{name}: a row is over the limit of {limits.MOST_COLUMNS} columns")
    if '"' not in text and delimiter != " ":  # the usual case, at a third of the cost
        whole_lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
        rows = [line.split(delimiter) for line in whole_lines]
        padded = not text.isascii() or any(blank in text for blank in " \t\v\f".replace(delimiter, ""))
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
    before = 0
    try:
        for row in reader:
            rows.append(row)
            starts.append(before + 1)
            before = reader.line_num
    except csv.Error as error:
        cause = f"a cell is over the limit of {limits.LONGEST_CELL:,} characters, or " * ("limit" in str(error))
        raise InputError(f"{name}, line {before + 1}: {cause}a quotation mark is misplaced or not closed") from None
    return Sheet(name, rows, starts, delimiter)


def starts_a_table(text: str) -> bool:
    return _first_header(text)[0]


def _first_header(text: str) -> tuple[bool, str]:
    """Whether there is one, and the delimiter under which it is recognised best."""
    best = (False, 1), ","
    for line in islice(io.StringIO(text[:1_000_000], newline=None), HEADER_SEARCH):
        for delimiter in ",;\t| ":
            cells = next(csv.reader([line[:10_000].strip("\n")], delimiter=delimiter, skipinitialspace=True), [])
            header = best_header(cells[: limits.MOST_COLUMNS])
            # Any sentence splits at spaces, so there every word must be a column.
            if not line.startswith("# ") and not (delimiter == " " and any(cells[place] for place in header.unknown)):
                best = max(best, ((header.complete, len(header.columns)), delimiter), key=lambda found: found[0])
        if best[0][0]:
            break
    return best[0][0], best[1]


def cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        return (
            "" if math.isnan(cell) else f"{cell:.0f}" if cell.is_integer() and abs(cell) < 1e15 else repr(float(cell))
        )
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return f"{DATE_MARK}{cell}"
    return "" if cell is None else str(cell)


def frame_sheet(frame: Any, name: str) -> Sheet:
    """From pandas or Polars, without importing either. The header is line 1, as it would be in a file."""
    if hasattr(frame, "iter_rows"):
        rows = frame.iter_rows()
    else:
        frame = frame.reset_index() if any(frame.index.names) else frame
        rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    cells = [list(map(str, frame.columns)), *(list(map(cell_text, row)) for row in rows)]
    return Sheet(name, cells, list(range(1, len(cells) + 1)))
