"""`Table`: named columns of equal length."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from setka.support.arrays import Array, read_only
from setka.support.data_frames import data_frame
from setka.support.phrases import Phrase


class Table(Mapping[str, Array]):
    """Read-only columns by name. They are those of the CSV file, so a name ends in its unit."""

    _sources: Sequence[str] = ()  # the files that it comes from

    def __init__(self, columns: Mapping[str, Any]) -> None:
        arrays = [np.asarray(column, object if _has_phrases(column) else None) for column in columns.values()]
        arrays = list(
            np.broadcast_arrays(*(array.astype(object) if array.dtype.kind == "U" else array for array in arrays))
        )
        self._columns = {name: read_only(array.ravel()) for name, array in zip(columns, arrays, strict=True)}

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"<Table: {self.row_count:,} rows of {', '.join(self)}>"

    @property
    def row_count(self) -> int:
        return len(next(iter(self.values()), ()))

    def to_frame(self, library: str = "pandas") -> Any:
        """The table as a data frame.

        Args:
            library: 'pandas' or 'polars'.

        Returns:
            A copy of the columns, in the units that their names give.

        >>> import setka
        >>> setka.Table({"id": ["A", "B"], "sz_mm": [1.5, 2.0]}).to_frame().shape
        (2, 2)
        """
        return data_frame(self._columns, library)


def derived_from(table: Table, files: Sequence[str]) -> Table:
    """Note which files a table comes from, so that writing it can never overwrite one of them."""
    table._sources = files
    return table


def joined(tables: Sequence[Table]) -> Table:
    """The tables one below the other. They must have the same columns."""
    return Table({name: np.concatenate([table[name] for table in tables]) for name in (tables[0] if tables else ())})


def rows_of(table: Table, rows: Any) -> Table:
    return Table({name: column[rows] for name, column in table.items()})


def from_records(records: Sequence[Mapping[str, Any]]) -> Table:
    """A table with a row for each dictionary."""
    return Table({name: [record[name] for record in records] for name in (records[0] if records else ())})


def _has_phrases(column: Any) -> bool:
    """Whether a column has texts that can be translated, which NumPy's own strings would make plain."""
    return isinstance(column[0] if isinstance(column, list) and column else column, Phrase)
