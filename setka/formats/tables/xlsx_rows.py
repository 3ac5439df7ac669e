"""Put the rows of long tables into a workbook, a column at a time.

XlsxWriter handles each cell in Python, which takes minutes for the ten million cells of a large job. It therefore
writes only the heads of such sheets. This module copies its file, and adds the rows as SpreadsheetML.
"""

import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from functools import lru_cache
from html import escape
from typing import IO, NamedTuple

import numpy as np

from setka.formats.cells import ROWS_AT_A_TIME, Cells, joined_rows, json_cells, text_cells
from setka.planning.table import Table
from setka.support.arrays import Array

_LONGEST_TEXT = 32_767  # characters, which is Excel's limit
# Characters that XML cannot hold are written as _xHHHH_. So is the underscore that begins a text of that form.
_NEEDS_CODE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")
_EMPTY = ">"


class Rows(NamedTuple):
    """A table's rows, and the number of the sheet's row that the first of them goes into, counted from 1."""

    table: Table
    first_row: int


def copy_with_rows(heads: IO[bytes], target: IO[bytes], rows_of_sheet: Mapping[int, Rows]) -> None:
    """Copy a workbook, and add rows to some of its sheets. The sheets are numbered from 1."""
    rows_of_part = {f"xl/worksheets/sheet{number}.xml": rows for number, rows in rows_of_sheet.items()}
    with zipfile.ZipFile(heads) as source, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in source.namelist():
            if name not in rows_of_part:
                copy.writestr(name, source.read(name))
                continue
            with copy.open(name, "w") as part:
                for text in _sheet_with_rows(source.read(name).decode(), rows_of_part[name]):
                    part.write(text)


def _sheet_with_rows(sheet: str, rows: Rows) -> Iterator[bytes]:
    """The XML of a sheet, in pieces."""
    from xlsxwriter.utility import xl_col_to_name

    table, first_row = rows
    letters = [xl_col_to_name(column) for column in range(len(table))]
    head, closing_tag, tail = sheet.partition("</sheetData>")
    last_cell = f"{letters[-1]}{first_row + table.row_count - 1}"
    yield re.sub('<dimension ref="[^"]*"', f'<dimension ref="A1:{last_cell}"', head).encode()

    for first in range(0, table.row_count, ROWS_AT_A_TIME):
        columns = [column[first : first + ROWS_AT_A_TIME] for column in table.values()]
        yield _rows_as_xml(columns, letters, first_row + first)
    yield (closing_tag + tail).encode()


def _rows_as_xml(columns: list[Array], letters: list[str], first_row: int) -> bytes:
    """Rows such as `<row r="7"><c r="A7"><v>1.5</v></c></row>`."""
    row_numbers = json_cells(first_row + np.arange(len(columns[0])))
    nothing = Cells(b"", row_numbers.starts, row_numbers.starts)
    # Each piece is what differs from row to row, and the text that follows it in every row.
    pieces = [(nothing, '<row r="'), (row_numbers, '">')]
    for letter, column in zip(letters, columns, strict=True):
        pieces += [(nothing, f'<c r="{letter}'), (row_numbers, '"'), (_cells(column), "</c>")]
    pieces.append((nothing, "</row>"))
    return joined_rows([cells for cells, _ in pieces], [text.encode() for _, text in pieces])


def _cells(column: Array) -> Cells:
    """For each cell of a column, the XML between its address and its closing tag."""
    if column.dtype.kind not in "fiu" or np.isinf(column).any():
        return text_cells(list(map(_cell, column.tolist())))
    numbers = json_cells(column)
    opening = b"><v>"
    closing = b"</v>"
    data = opening + joined_rows([numbers], [closing + opening])
    lengths = numbers.ends - numbers.starts + len(opening + closing)
    starts = np.cumsum(lengths) - lengths
    return Cells(data, starts, starts + np.where(np.isnan(column), len(_EMPTY), lengths))


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _text_cell(value)
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    if isinstance(value, int | float) and math.isfinite(value):
        return f"><v>{value}</v>"
    return _EMPTY if isinstance(value, float) and math.isnan(value) else _text_cell(str(value))


@lru_cache(maxsize=4096)
def _text_cell(value: str) -> str:
    if not value:
        return _EMPTY
    text = _NEEDS_CODE.sub(lambda match: f"_x{ord(match[0]):04X}_", value[:_LONGEST_TEXT])
    return f' t="inlineStr"><is><t xml:space="preserve">{escape(text, quote=False)}</t></is>'
