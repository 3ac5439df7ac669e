"""The numbering of the unknowns. No other module knows in what order the columns run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from setka.support.arrays import Array, Floats, Indices, Mask, Sparse, csr_from_parts, run_starts


@dataclass(frozen=True)
class Layout:
    """The columns of the design matrix: first the unknown coordinates, then the parameters, then the held coordinates.

    Held coordinates have columns so that their derivatives are at hand when the control's errors are propagated. No
    solver sees those columns.
    """

    column: Indices  # (points, 3); -1 where the coordinate takes no part
    parameter_column: Indices
    unknowns: int
    _cell: Indices  # 3·point + axis of each column; -1 for a parameter

    @classmethod
    def of(cls, in_use: Mask, held: Mask, parameter_count: int) -> Self:
        """Number the coordinates that are `in_use`. Both masks have the shape (points, 3)."""
        unknown = np.flatnonzero(in_use & ~held)
        cell = np.concatenate([unknown, np.full(parameter_count, -1), np.flatnonzero(in_use & held)])
        column = np.full(in_use.size, -1, np.int32)
        column[cell[cell >= 0]] = np.flatnonzero(cell >= 0)
        unknowns = len(unknown) + parameter_count
        return cls(column.reshape(-1, 3), np.arange(len(unknown), unknowns, dtype=np.int32), unknowns, cell)

    @property
    def size(self) -> int:
        """The number of all columns, including the held ones."""
        return len(self._cell)

    @property
    def unknown(self) -> slice:
        return slice(0, self.unknowns)

    @property
    def unknown_coordinates(self) -> slice:
        return slice(0, self.unknowns - len(self.parameter_column))

    @property
    def held(self) -> slice:
        return slice(self.unknowns, self.size)

    @cached_property
    def is_coordinate(self) -> Mask:
        return np.asarray(self._cell >= 0)

    @property
    def point(self) -> Indices:
        """The point of each column, or -1 for a parameter."""
        return self._cell // 3

    @cached_property
    def is_unknown(self) -> Mask:
        """A mask (points, 3) of the coordinates that are adjusted."""
        return np.asarray((self.column >= 0) & (self.column < self.unknowns))

    @cached_property
    def unknown_components(self) -> Mask:
        """A mask (points, 2) of the positions and the heights of which anything is adjusted."""
        return np.stack([self.is_unknown[:, :2].any(axis=1), self.is_unknown[:, 2]], axis=1)

    def by_column(self, by_point: Array, by_parameter: Array | float = 0) -> Array:
        """Arrange values of the points (points, 3) and of the parameters as one vector over all columns."""
        values = by_point.ravel()[self._cell]
        values[self.parameter_column] = by_parameter
        return np.asarray(values)

    def by_point(self, values: Array, columns: slice | None = None, otherwise: float = 0) -> Array:
        """Arrange a vector over the columns as an array (points, 3). By default only unknown coordinates are taken."""
        columns = columns or self.unknown_coordinates
        by_cell = np.full(self.column.size, otherwise, values.dtype)
        by_cell[self._cell[columns]] = values[columns]
        return by_cell.reshape(-1, 3)

    def padded(self, unknowns: Floats) -> Floats:
        """Extend a vector over the unknowns with zeros for the held columns."""
        return np.concatenate([unknowns, np.zeros(self.size - self.unknowns)])

    def selector(self, columns: Indices) -> Sparse:
        """A sparse matrix with a row that picks each of the given columns. The column -1 gives an empty row."""
        present = columns >= 0
        indptr = run_starts(present).astype(np.int32)
        return csr_from_parts(np.ones(indptr[-1]), columns[present].astype(np.int32, copy=False), indptr, self.size)
