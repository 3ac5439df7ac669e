"""The cells of a column as stretches of one string of bytes.

A large job has millions of cells, and making a Python string of each would take longer than the adjustment.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import orjson

from setka.support.arrays import Array, Indices, Integers
from setka.support.kernels import kernel

# Callers join this many rows at once, so that the text stays in the processor's cache.
ROWS_AT_A_TIME = 10_000
_FEW_ROWS = 5000  # Fewer are joined without a kernel, so that a small job needs no compiler.


class Cells(NamedTuple):
    """Cell i is `data[starts[i]:ends[i]]`, in UTF-8."""

    data: bytes
    starts: Indices
    ends: Indices

    def take(self, rows: Indices) -> "Cells":
        return Cells(self.data, self.starts[rows], self.ends[rows])

    def texts(self) -> list[str]:
        """The cells as strings. None of them may contain a line break."""
        return joined_rows([self], [b"\n"]).decode().split("\n")[:-1]


def text_cells(texts: Sequence[str]) -> Cells:
    """The cells that hold these texts, of which there must be at least one."""
    data = "\0".join(texts).encode(errors="replace")
    cells = _between(data, "\0", 0, 0)
    if len(cells.starts) == len(texts):
        return cells
    # A text has a zero byte of its own, so the lengths must be counted one by one.
    lengths = np.array([len(text.encode(errors="replace")) for text in texts])
    ends = np.cumsum(lengths + 1) - 1
    return Cells(data, ends - lengths, ends)


def json_cells(column: Array) -> Cells:
    """The entries of a column of numbers, flags or texts, as JSON. What is not finite becomes null.

    JSON gives the shortest exact digits of a number ten times faster than `repr`. The column must not be empty.
    """
    if column.dtype.kind in "fiub":
        as_double = column.astype(float) if column.dtype.kind == "f" else column.copy()
        return _between(orjson.dumps(as_double, option=orjson.OPT_SERIALIZE_NUMPY), ",", len("["), len("]"))
    # A text may contain commas. But with indentation, each entry has a line of its own.
    data = orjson.dumps(column.tolist(), option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY)
    _, starts, ends = _between(data, "\n", len("[\n"), len("\n]"))
    if len(starts) != len(column):  # An entry is a list, and takes several lines.
        return text_cells([orjson.dumps(entry, option=orjson.OPT_SERIALIZE_NUMPY).decode() for entry in column])
    ends[:-1] -= len(",")
    return Cells(data, starts + len("  "), ends)


def _between(data: bytes, separator: str, head: int, tail: int) -> Cells:
    """The cells between the separators, apart from so many bytes at the head and the tail of the data."""
    end = len(data) - tail
    separators = head + np.flatnonzero(np.frombuffer(data, np.uint8)[head:end] == ord(separator))
    return Cells(data, np.append(head, separators + 1), np.append(separators, end))


def joined_rows(columns: Sequence[Cells], joints: Sequence[bytes]) -> bytes:
    """The text of a table, row by row. Each cell is followed by the joint of its column."""
    if len(columns[0].starts) < _FEW_ROWS:
        pieces = [
            [data[start:end] + joint for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]
            for (data, starts, ends), joint in zip(columns, joints, strict=True)
        ]
        return b"".join(map(b"".join, zip(*pieces, strict=True)))
    lengths = np.full(len(columns[0].starts), sum(map(len, joints)))
    for cells in columns:
        lengths += cells.ends - cells.starts
    places = np.cumsum(lengths) - lengths
    text = np.empty(lengths.sum(), np.uint8)
    for (data, starts, ends), joint in zip(columns, joints, strict=True):
        _copy_cells(np.frombuffer(data, np.uint8), starts, ends, np.frombuffer(joint, np.uint8), places, text)
    return text.tobytes()


@kernel
def _copy_cells(
    data: Integers, starts: Indices, ends: Indices, joint: Integers, places: Indices, text: Integers
) -> None:
    """Copy each cell of a column, and then the joint, to its row's place in the text. The places move on."""
    for row in range(len(starts)):
        cell = data[starts[row] : ends[row]]
        target = text[places[row] :]
        for i in range(len(cell)):
            target[i] = cell[i]
        target = target[len(cell) :]
        for i in range(len(joint)):
            target[i] = joint[i]
        places[row] += len(cell) + len(joint)
