"""Write tables as CSV or TSV."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
import orjson

from setka.formats.output import write_text
from setka.planning.table import Table
from setka.support.arrays import Array

_ROWS_AT_A_TIME = 100_000
_FORMULA = re.compile(r"\s*'*[=+\-@#]")
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_NEEDS_CARE = re.compile(r"""[",;\t\r\n]|(?:^|\0)[\s'=+\-@#]""")


def _guarded(text: str) -> str:
    """A text as a cell, quoted if need be.

    A leading apostrophe keeps a spreadsheet from running the text as a formula. Setka's reader drops it again.
    """
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _texts(column: Array) -> list[str]:
    """The cells of a column that is not numeric."""
    if column.dtype == bool:
        return list(np.array(["no", "yes"], object)[column.astype(int)])
    cells: list[str] = column.tolist()
    try:
        distinct = set(cells)
        joined = "\0".join(distinct)
    except TypeError:  # numbers or dates among the texts
        return [_guarded(cell) if isinstance(cell, str) else str(cell) for cell in cells]
    return (
        list(map({text: _guarded(text) for text in distinct}.__getitem__, cells))
        if _NEEDS_CARE.search(joined)
        else cells
    )


def _numbers(columns: list[Array], delimiter: str) -> list[str]:
    """Adjacent numeric columns as one string for each row, with NaN as an empty cell.

    They are written as JSON, which gives the shortest exact digits ten times faster than `repr`.
    """
    block = np.ascontiguousarray(np.stack(columns, axis=1))
    is_infinite = np.isinf(block)
    stand_in = 1.25e308  # JSON has no infinity
    block = np.where(is_infinite, np.copysign(stand_in, block), block) if is_infinite.any() else block
    text = orjson.dumps(block, option=orjson.OPT_SERIALIZE_NUMPY).decode()[2:-2].replace("null", "")
    text = text.replace(orjson.dumps(stand_in).decode(), "inf") if is_infinite.any() else text
    return (text if delimiter == "," else text.replace(",", delimiter)).split(f"]{delimiter}[")


def table_lines(table: Table, delimiter: str = ",") -> Iterator[str]:
    """The text of a table, in pieces of many lines."""
    yield delimiter.join(map(_guarded, table)) + "\n"
    for first in range(0, table.row_count, _ROWS_AT_A_TIME):
        pieces: list[list[str]] = []
        parts = (column[first : first + _ROWS_AT_A_TIME] for column in table.values())
        for kind, run in groupby(parts, lambda column: column.dtype.kind):
            columns = list(run)
            pieces += [_numbers(columns, delimiter)] if kind in "fiu" else map(_texts, columns)
        yield "\n".join(map(delimiter.join, zip(*pieces, strict=True))) + "\n"


def write_csv(path: Path, tables: Sequence[Table], remarks: Sequence[str] = ()) -> None:
    """Write comments and tables to one file. The tables go one below the other, with an empty line between them."""
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    # A spreadsheet splits a comment into cells like any other line, so formulas in it are guarded too.
    pieces = [re.sub(r'([,;\t]\s*"?)([=+\-@])', r"\1'\2", remark) + "\n" for remark in remarks]
    for number, table in enumerate(tables):
        if number:
            pieces.append("\n")
        pieces += table_lines(table, delimiter)
    # Excel takes a file for UTF-8 only if it has a byte-order mark, which other programs may trip over.
    write_text(path, pieces, "utf-8" if all(map(str.isascii, pieces)) else "utf-8-sig")
