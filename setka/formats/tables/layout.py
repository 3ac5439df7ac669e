"""Find the tables in a sheet, among its titles, comments and empty rows."""

import re

import numpy as np

from setka.formats import limits
from setka.formats.tables.block import Block
from setka.formats.tables.header import Header, best_header, with_units
from setka.formats.tables.sheets import HEADER_SEARCH, Sheet
from setka.network.omissions import LostRecords
from setka.support.errors import InputError
from setka.support.wording import listing

EXPECTED_HEADERS = (
    "points need 'id' and coordinates (id,x,y,z,fix), observations 'from' and 'to' (type,from,to,value,sigma). "
    "A list of points without a header needs --point-columns, such as PNEZD"
)


def blocks_of(sheet: Sheet, reading: Reading) -> list[Block]:
    """A sheet may hold several tables: a header may follow a title, an empty row or a comment."""
    reading.files.append(sheet.name)
    starts: list[tuple[Header, int, list[int]]] = []
    nearest, expect_header, first_title = None, True, None
    for number, row in enumerate(sheet.rows):
        if not expect_header and row and row[0][:1].isalnum() and row[0] != first_title and starts[-1][2]:
            starts[-1][2].append(number)  # plainly a row of data
            continue
        text = "".join(row).strip()
        if not text or (text[0] == "#" and _is_comment(row)):
            expect_header = True
            if text:
                reading.remarks.append(
                    (f"{sheet.name}, line {sheet.lines[number]}", (sheet.delimiter or " ").join(row).strip(" ,;\t"))
                )
            continue
        if expect_header or row[0] == first_title:
            if "".join(row[limits.MOST_COLUMNS :]).strip():
                raise InputError(
                    f"{sheet.name}, line {sheet.lines[number]}: the row is over the limit of {limits.MOST_COLUMNS} "
                    "columns"
                )
            header = best_header(row[: limits.MOST_COLUMNS])
            if header.complete:
                starts.append((header, sheet.lines[number], []))
                expect_header = False
                first_title = row[0] or None
                continue
            if not starts:
                if len(header.columns) > (len(nearest[0].columns) if nearest else 1):
                    nearest = header, sheet.lines[number]
                if number > HEADER_SEARCH:
                    break
                _keep_title(sheet, number, reading)
                continue
        if not starts[-1][2] and (titles := with_units(starts[-1][0].cells, row)):
            starts[-1] = (best_header(titles), *starts[-1][1:])
            continue
        starts[-1][2].append(number)
        expect_header = False
    if not starts and nearest:
        found = listing(f"'{cell[:30]}'" for cell in nearest[0].cells if cell)
        raise InputError(f"{sheet.name}, line {nearest[1]}: the header ({found}) lacks a column: {EXPECTED_HEADERS}")
    blocks = [Block(reading, header, line, sheet, rows) for header, line, rows in starts]
    if sheet.markup and blocks:
        reading.notes += [f"{sheet.name} is a hidden sheet, but is read like the others"] * sheet.markup.hidden
        for block, next_header in zip(blocks, [*(line for _, line, _ in starts[1:]), np.inf], strict=True):
            block.apply_markup(sheet, sheet.markup, next_header)
    for block in blocks:
        block.check_shape()
    return blocks


def _is_comment(row: list[str]) -> bool:
    """'#12' may be a point's name, and '#' a column's."""
    return row[0].lstrip().startswith("# ") or not "".join(row[1:]).strip()


def _keep_title(sheet: Sheet, number: int, reading: Reading) -> None:
    cells = [cell.strip() for cell in sheet.rows[number] if cell.strip()]
    source = f"{sheet.name}, line {sheet.lines[number]}"
    if sum(bool(re.fullmatch(r"[-+0-9.,]+", cell)) for cell in cells) > 1:
        reading.notes.append(f"{source}: numbers above the header are ignored")
        reading.losses.append(LostRecords(sheet.name, "line of numbers above the header", 1, sheet.lines[number]))
    elif not cells[0].startswith("sep="):
        reading.remarks.append((source, f"# title: {', '.join(cells)}"))
