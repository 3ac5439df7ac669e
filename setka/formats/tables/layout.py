"""Find the tables in a sheet, among its titles, comments and empty rows."""

import re
from dataclasses import dataclass, field

import numpy as np

from setka.formats import limits
from setka.formats.reading_state import Reading
from setka.formats.tables.block import Block
from setka.formats.tables.header import Header, best_header, with_units
from setka.formats.tables.packed_rows import PackedRows
from setka.formats.tables.sheets import HEADER_SEARCH, Sheet
from setka.network.omissions import LostRecords
from setka.support.errors import InputError
from setka.support.wording import listing

EXPECTED_HEADERS = (
    "points need 'id' and coordinates (id,x,y,z,fix), observations 'from' and 'to' (type,from,to,value,sigma). "
    "A list of points without a header needs --point-columns, such as PNEZD"
)


@dataclass
class FoundTable:
    """A header, and the rows under it."""

    header: Header
    header_line: int
    rows: list[int] = field(default_factory=list)  # indices into the sheet's rows


def blocks_of(sheet: Sheet, reading: Reading) -> list[Block]:
    """The tables of a sheet, with their shape checked."""
    reading.files.append(sheet.name)
    tables = find_tables(sheet, reading)
    blocks = [Block(reading, table.header, table.header_line, sheet, table.rows) for table in tables]
    if sheet.markup and blocks:
        if sheet.markup.hidden:
            reading.notes.append(f"{sheet.name} is a hidden sheet, but is read like the others")
        next_headers = [*(table.header_line for table in tables[1:]), np.inf]
        for block, next_header in zip(blocks, next_headers, strict=True):
            block.apply_markup(sheet, sheet.markup, next_header)
    for block in blocks:
        block.check_shape()
    return blocks


def find_tables(sheet: Sheet, reading: Reading) -> list[FoundTable]:
    """Divide a sheet's rows among its headers.

    A header may follow a title, an empty row or a comment. It may also follow data directly, if it starts with the
    same title as the header before it.
    """
    tables: list[FoundTable] = []
    best_attempt: FoundTable | None = None  # the row that came nearest to being a header, for the error message
    expect_header = True
    first_title = None
    packed = sheet.rows if isinstance(sheet.rows, PackedRows) else None
    row_count = len(sheet.rows)
    number = -1
    while (number := number + 1) < row_count:
        if packed and not expect_header and tables[-1].rows:
            end = packed.end_of_data(number, first_title or "")
            if end > number:
                tables[-1].rows += range(number, end)
                number = end - 1
                continue
        row = sheet.rows[number]
        if not expect_header and row and row[0][:1].isalnum() and row[0] != first_title and tables[-1].rows:
            tables[-1].rows.append(number)  # plainly a row of data
            continue
        line = sheet.lines[number]
        text = "".join(row).strip()
        if not text or (text[0] == "#" and _is_comment(row)):
            expect_header = True
            if text:
                comment = (sheet.delimiter or " ").join(row).strip(" ,;\t")
                reading.remarks.append((f"{sheet.name}, line {line}", comment))
            continue

        if expect_header or row[0] == first_title:
            if "".join(row[limits.MOST_COLUMNS :]).strip():
                raise InputError(
                    f"{sheet.name}, line {line}: the row is over the limit of {limits.MOST_COLUMNS} columns"
                )
            header = best_header(row[: limits.MOST_COLUMNS])
            if header.complete:
                tables.append(FoundTable(header, line))
                expect_header = False
                first_title = row[0] or None
                continue
            if not tables:
                if len(header.columns) > (len(best_attempt.header.columns) if best_attempt else 1):
                    best_attempt = FoundTable(header, line)
                if number > HEADER_SEARCH:
                    break
                _keep_title(sheet, number, reading)
                continue

        # The first row under a header may give the units of its columns.
        if not tables[-1].rows and (titles := with_units(tables[-1].header.cells, row)):
            tables[-1].header = best_header(titles)
            continue
        tables[-1].rows.append(number)
        expect_header = False

    if not tables and best_attempt:
        shown = listing(f"'{cell[:30]}'" for cell in best_attempt.header.cells if cell)
        raise InputError(
            f"{sheet.name}, line {best_attempt.header_line}: the header ({shown}) lacks a column: {EXPECTED_HEADERS}"
        )
    return tables


def _is_comment(row: list[str]) -> bool:
    """Whether a row that starts with # is a comment. '#12' may be a point's name, and '#' a column's title."""
    return row[0].lstrip().startswith("# ") or not "".join(row[1:]).strip()


def _keep_title(sheet: Sheet, number: int, reading: Reading) -> None:
    """Keep a row above the first header as the job's title. If it looks like data, warn that it is ignored."""
    cells = [cell.strip() for cell in sheet.rows[number] if cell.strip()]
    source = f"{sheet.name}, line {sheet.lines[number]}"
    if sum(bool(re.fullmatch(r"[-+0-9.,]+", cell)) for cell in cells) > 1:
        reading.notes.append(f"{source}: numbers above the header are ignored")
        reading.losses.append(LostRecords(sheet.name, "line of numbers above the header", 1, sheet.lines[number]))
    elif not cells[0].startswith("sep="):
        reading.remarks.append((source, f"# title: {', '.join(cells)}"))
