"""Write tables as a workbook, a sheet each. Text is stored as text, never as a formula."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from setka.formats.output import atomic
from setka.formats.tables.xlsx_rows import Rows, copy_with_rows
from setka.planning.table import Table
from setka.support.errors import InputError

_MOST_ROWS = 1_048_576
_LONG_TABLE = 5000  # rows


def write_xlsx(path: Path, tables: Mapping[str, Table], remarks: Sequence[str] = ()) -> None:
    """Write a sheet for each table. The remarks stand above the first one."""
    import xlsxwriter

    for name, table in tables.items():
        if table.row_count + len(remarks) >= _MOST_ROWS:
            raise InputError(f"{path}: {table.row_count:,} {name} do not fit on a sheet; write CSV instead")
    heads = io.BytesIO()
    long_tables = {}  # by the number of their sheet
    with xlsxwriter.Workbook(heads) as book:
        bold = book.add_format({"bold": True})
        for number, (name, table) in enumerate(tables.items(), 1):
            sheet = book.add_worksheet(name[:31])
            above = remarks if number == 1 else ()
            if table.row_count > _LONG_TABLE:
                long_tables[number] = Rows(table, len(above) + 2)
            for row, remark in enumerate(above):
                _put(sheet, row, 0, remark)
            for column, (title, cells) in enumerate(table.items()):
                _put(sheet, len(above), column, title, bold)
                sheet.set_column(column, column, max(12, len(title) + 2) if len(table) > 1 else 120)
                if number not in long_tables:
                    for row, cell in enumerate(cells.tolist(), len(above) + 1):
                        _put(sheet, row, column, cell)
            sheet.freeze_panes(len(above) + 1, 0)
    with atomic(path) as temporary, temporary.open("wb") as file:
        if long_tables:
            copy_with_rows(heads, file, long_tables)
        else:
            file.write(heads.getvalue())


def _put(sheet: Any, row: int, column: int, cell: object, style: object = None) -> None:
    """Write one cell by its type. NaN and '' leave it empty."""
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, int | float) and math.isfinite(cell):
        sheet.write_number(row, column, cell)
    elif isinstance(cell, str) and cell.startswith("<r>") and cell.endswith("</r>"):
        sheet.write_rich_string(row, column, cell[:1], cell[1:2], cell[2:])  # XlsxWriter would take it for markup
    elif cell != "" and not (isinstance(cell, float) and math.isnan(cell)):
        sheet.write_string(row, column, str(cell), style)
