"""The numbering of one adjustment's parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from setka._arrays import Array
from setka.parameters.terms import FIRST_EXTRA, Name, Term


@dataclass(frozen=True)
class Parameters:
    """A row for each parameter, sorted by name and key."""

    name: Array
    key: Array
    first_row: Array  # one of the rows that it enters

    @classmethod
    def of(cls, terms: Sequence[Term]) -> Self:
        columns = [np.zeros((3, 0), np.int64)]
        for name in sorted({term.name for term in terms}):
            own = [term for term in terms if term.name == name]
            keys, first = np.unique(np.concatenate([term.key for term in own]), return_index=True)
            columns.append(np.stack([np.full(len(keys), name), keys, np.concatenate([t.rows for t in own])[first]]))
        return cls(*np.hstack(columns))

    def __len__(self) -> int:
        return len(self.name)

    def find(self, term: Term) -> Array:
        """The parameter of each of the term's rows; -1 if the table lacks it."""
        first, last = np.searchsorted(self.name, [term.name, term.name + 1])
        if last > first and self.key[first] == 0 and self.key[last - 1] == last - first - 1:  # as sets are numbered
            return np.where(term.key < last - first, first + term.key, -1)
        found = first + np.searchsorted(self.key[first:last], term.key)
        return np.where((found < last) & (np.append(self.key, 0)[found] == term.key), found, -1)

    @property
    def turning(self) -> Array:
        """Those that a turn of the network adds to."""
        return np.asarray((self.name == Name.ORIENTATION) | (self.name == Name.BEARING))

    @property
    def extra(self) -> Array:
        """The numbers of the extra unknowns. They come last."""
        return np.arange(np.searchsorted(self.name, FIRST_EXTRA), len(self))

    @property
    def in_metres(self) -> Array:
        return np.asarray(self.name == Name.LENGTH)
