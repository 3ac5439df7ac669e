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
import orjson

from setka.planning.table import Table
from setka.support.arrays import Array

_ROWS_AT_A_TIME = 20_000
_LONGEST_TEXT = 32_767  # characters, which is Excel's limit
# Characters that XML cannot hold are written as _xHHHH_. So is the underscore that begins a text of that form.
_NEEDS_CODE = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")
_EMPTY = "/>"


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
                    part.write(text.encode())


def _sheet_with_rows(sheet: str, rows: Rows) -> Iterator[str]:
    """The XML of a sheet, in pieces."""
    from xlsxwriter.utility import xl_col_to_name

    table, first_row = rows
    letters = [xl_col_to_name(column) for column in range(len(table))]
    head, closing_tag, tail = sheet.partition("</sheetData>")
    last_cell = f"{letters[-1]}{first_row + table.row_count - 1}"
    yield re.sub('<dimension ref="[^"]*"', f'<dimension ref="A1:{last_cell}"', head)

    # The template takes the row's number, and then the XML that follows the address of each cell.
    cell_templates = (f'<c r="{letter}{{0}}"{{{place}}}' for place, letter in enumerate(letters, 1))
    template = f'<row r="{{0}}">{"".join(cell_templates)}</row>'
    for first in range(0, table.row_count, _ROWS_AT_A_TIME):
        columns = [_cells(column[first : first + _ROWS_AT_A_TIME]) for column in table.values()]
        numbers = map(str, range(first_row + first, first_row + table.row_count))
        yield "".join(map(template.format, numbers, *columns))
    yield closing_tag + tail


def _cells(column: Array) -> list[str]:
    """For each cell of a column, the XML that follows its address."""
    if column.dtype.kind not in "fiu" or np.isinf(column).any():
        return list(map(_cell, column.tolist()))
    # JSON gives the shortest exact digits quickly, and null for NaN.
    numbers = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY).decode()[1:-1]
    cells = "><v>" + numbers.replace(",", "</v></c>,><v>") + "</v></c>"
    return cells.replace("><v>null</v></c>", _EMPTY).split(",")


@lru_cache(maxsize=4096, typed=True)
def _cell(value: object) -> str:
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v></c>'
    if isinstance(value, int | float) and math.isfinite(value):
        return f"><v>{value}</v></c>"
    if value == "" or (isinstance(value, float) and math.isnan(value)):
        return _EMPTY
    text = _NEEDS_CODE.sub(lambda match: f"_x{ord(match[0]):04X}_", str(value)[:_LONGEST_TEXT])
    return f' t="inlineStr"><is><t xml:space="preserve">{escape(text, quote=False)}</t></is></c>'
