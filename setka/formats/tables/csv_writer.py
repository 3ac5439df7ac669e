"""Write tables as CSV or TSV."""

import codecs
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from setka.formats.cells import ROWS_AT_A_TIME, Cells, joined_rows, json_cells, text_cells
from setka.formats.output import atomic
from setka.planning.table import Table
from setka.support.arrays import Array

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


def _cells(column: Array) -> Cells:
    """The cells of a column. NaN is an empty one."""
    if column.dtype.kind not in "fiu":
        return text_cells(_texts(column))
    data, starts, ends = json_cells(column)
    cells = Cells(data, starts, np.where(np.isnan(column), starts, ends))
    if not np.isinf(column).any():
        return cells
    pairs = zip(cells.texts(), column.tolist(), strict=True)
    return text_cells([str(number) if math.isinf(number) else text for text, number in pairs])


def table_lines(table: Table, delimiter: str = ",") -> Iterator[bytes]:
    """The text of a table in UTF-8, in pieces of many lines."""
    yield (delimiter.join(map(_guarded, table)) + "\n").encode(errors="replace")
    joints = [delimiter.encode()] * (len(table) - 1) + [b"\n"]
    for first in range(0, table.row_count, ROWS_AT_A_TIME):
        yield joined_rows([_cells(column[first : first + ROWS_AT_A_TIME]) for column in table.values()], joints)


def delimiter_of(path: Path) -> str:
    return "\t" if path.suffix.lower() == ".tsv" else ","


def write_csv(path: Path, tables: Sequence[Table], remarks: Sequence[str] = ()) -> None:
    """Write comments and tables to one file. The tables go one below the other, with an empty line between them."""
    delimiter = delimiter_of(path)
    # A spreadsheet splits a comment into cells like any other line, so formulas in it are guarded too.
    comments = [re.sub(r'([,;\t]\s*"?)([=+\-@])', r"\1'\2", remark) + "\n" for remark in remarks]
    pieces = ["".join(comments).encode(errors="replace")]
    for number, table in enumerate(tables):
        if number:
            pieces.append(b"\n")
        pieces += table_lines(table, delimiter)
    # Excel takes a file for UTF-8 only if it has a byte-order mark, which other programs may trip over.
    if not all(map(bytes.isascii, pieces)):
        pieces.insert(0, codecs.BOM_UTF8)
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.writelines(pieces)
