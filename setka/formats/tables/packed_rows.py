"""The rows of a long and plain text table, which stay in the file's bytes until they are asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from setka.formats.cells import Cells
from setka.support.arrays import Indices

_IS_ALPHANUMERIC = np.array([chr(code).isalnum() for code in range(128)])


class PackedRows(Sequence[list[str]]):
    """The rows of an ASCII text without quotes, whose lines end with LF.

    It acts as a list of rows, so that everything but the bulk of the data is read as in a short table.
    """

    def __init__(self, text: str, delimiter: str) -> None:
        self._data = (text + "\n").encode()
        self._delimiter = delimiter
        characters = np.frombuffer(self._data, np.uint8)
        self._cell_ends = np.flatnonzero((characters == ord(delimiter)) | (characters == ord("\n")))
        self._last_cells = np.flatnonzero(characters[self._cell_ends] == ord("\n"))
        self._line_ends = self._cell_ends[self._last_cells]
        self._line_starts = np.append(0, self._line_ends[:-1] + 1)
        self._initials = characters[self._line_starts]
        self._doubtful_rows: dict[str, Indices] = {}  # for each initial of a header
        self.longest_line = int((self._line_ends - self._line_starts).max())

    def __len__(self) -> int:
        return len(self._line_starts)

    def __getitem__(self, row: Any) -> Any:
        return self._data[self._line_starts[row] : self._line_ends[row]].decode().split(self._delimiter)

    def end_of_data(self, row: int, first_title: str) -> int:
        """The first row from this one on that may be empty, a comment, or a header that begins with this title."""
        initial = first_title[:1] or "\n"
        if initial not in self._doubtful_rows:
            is_doubtful = ~_IS_ALPHANUMERIC[self._initials] | (self._initials == ord(initial))
            self._doubtful_rows[initial] = np.append(np.flatnonzero(is_doubtful), len(self))
        doubtful = self._doubtful_rows[initial]
        return int(doubtful[np.searchsorted(doubtful, row)])

    def columns(self, rows: Indices, width: int) -> list[Cells] | None:
        """The columns of these rows, or None unless each row has exactly `width` cells."""
        last_cells = self._last_cells[rows]
        if (last_cells - np.where(rows > 0, self._last_cells[rows - 1], -1) != width).any():
            return None
        columns = []
        starts = self._line_starts[rows]
        for place in range(width):
            ends = self._cell_ends[last_cells - (width - 1 - place)]
            columns.append(Cells(self._data, starts, ends))
            starts = ends + 1
        return columns
