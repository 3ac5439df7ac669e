"""The numbering of one adjustment's parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from setka.parameters.table import FIRST_SHARED, ORDER, PARAMETERS, ParameterKind, UnderDatum
from setka.parameters.terms import Term
from setka.support.arrays import Array, Floats, Indices, Integers, Mask


def _by_kind(property_of: Callable[[ParameterKind], object]) -> Array:
    """A lookup table of one property of every kind of parameter."""
    return np.array([property_of(kind) for kind in PARAMETERS.values()])


_TURNS = _by_kind(lambda kind: kind.datum is UnderDatum.TURNS)
_IN_METRES = _by_kind(lambda kind: kind.in_metres)
_METRES_PER_UNIT = _by_kind(lambda kind: kind.metres_per_unit)


@dataclass(frozen=True)
class Parameters:
    """An entry for each parameter, sorted by kind and key."""

    kind: Integers  # its place in `PARAMETERS`
    key: Indices
    first_row: Indices  # one of the observations that it enters

    @classmethod
    def of(cls, terms: Sequence[Term]) -> Self:
        """One parameter for each distinct key of each kind among the terms."""
        columns = [np.zeros((3, 0), np.int64)]
        for name in sorted({term.name for term in terms}, key=ORDER.__getitem__):
            of_kind = [term for term in terms if term.name == name]
            keys, first = np.unique(np.concatenate([term.key.ravel() for term in of_kind]), return_index=True)
            rows = np.concatenate([np.repeat(term.rows, term.width) for term in of_kind])
            columns.append(np.stack([np.full(len(keys), ORDER[name]), keys, rows[first]]))
        return cls(*np.hstack(columns))

    def __len__(self) -> int:
        return len(self.kind)

    def find(self, term: Term) -> Indices:
        """The parameter of each of the term's keys, or -1 if there is none."""
        first, last = np.searchsorted(self.kind, [ORDER[term.name], ORDER[term.name] + 1])
        if (
            last > first and self.key[first] == 0 and self.key[last - 1] == last - first - 1
        ):  # Keys from 0 up need no search.
            return np.where(term.key < last - first, first + term.key, -1)
        position = first + np.searchsorted(self.key[first:last], term.key)
        return np.where((position < last) & (np.append(self.key, 0)[position] == term.key), position, -1)

    def named(self, name: str) -> Mask:
        """A mask of the parameters of one kind."""
        return np.asarray(self.kind == ORDER[name])

    @property
    def turns_with_network(self) -> Mask:
        """A mask of the parameters that a rotation of the network about the vertical adds to."""
        return np.asarray(_TURNS[self.kind])

    @property
    def shared(self) -> Indices:
        """The numbers of the parameters that many set-ups share. They come last."""
        return np.arange(np.searchsorted(self.kind, FIRST_SHARED), len(self))

    @property
    def in_metres(self) -> Mask:
        return np.asarray(_IN_METRES[self.kind])

    @property
    def metres_per_unit(self) -> Floats:
        """About how many metres one unit of each parameter moves a point."""
        return np.asarray(_METRES_PER_UNIT[self.kind])
