"""The coordinates in raw files: start values, unless their file or the user holds them. A table overrides them."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from setka.fieldbook.choices import Choices, Place
from setka.fieldbook.edits import parse_fix
from setka.fieldbook.recorder import Position, Recorder
from setka.network.builder import Builder
from setka.support.errors import InputError
from setka.support.wording import counted, listing

_SAME = 0.005  # m


class _Found(NamedTuple):
    book: Recorder
    position: Position

    @property
    def place(self) -> tuple[float, ...]:
        """In plan, or else in height."""
        x, y, z = self.position.xyz
        return (z,) if math.isnan(x) else (x, y)


def add_positions(books: Sequence[Recorder], builder: Builder, choices: Choices) -> list[str]:
    """Returns warnings."""
    if not any(book.positions for book in books):
        return []
    points = builder.tables().points
    observations = builder.tables().observations
    notes: list[str] = []
    to_fix = {name for name, _ in map(parse_fix, choices.fix)}
    to_fix |= {
        name for book in books if any(Place(own).in_file(book.name) for own in to_fix) for name in book.positions
    }
    weighted = set(points.ids[observations.given_axes(len(points)).any(axis=1)])
    in_tables = set(points.ids[points.file >= 0])
    for half, axes in enumerate(([0, 1], [2])):
        listed = set(points.ids[points.given[:, axes[0]]])
        found = _best(books, axes, to_fix, notes)
        held = {name for name, own in found.items() if any(own.position.held[axis] for axis in axes)}
        notes += [f"a table overrides the held coordinates of {listing(sorted(held & listed))}"] * bool(held & listed)
        # Points that share a place have a placeholder there, such as 0, 0 or a height of 100.
        places = Counter(own.place for name, own in found.items() if name not in listed)
        places.update(map(tuple, points.xyz[~np.isnan(points.xyz[:, 0]), :2].tolist()))
        control = held | weighted
        usable = {
            name: own
            for name, own in found.items()
            if name not in listed
            and (name in control or name in to_fix or (name in builder.index and places[own.place] == 1))
        }
        if not usable:
            continue
        numbers = builder.point_numbers(list(usable))
        sources, positions = zip(*usable.values(), strict=True)
        columns = {
            name: np.array([getattr(own, field) for own in positions])[:, axes]
            for name, field in (("xyz", "xyz"), ("fixed", "held"))
        }
        builder.set_points((numbers[:, None], np.array(axes)), **columns)
        guessed = [name not in control and not own.book.has_typed_coordinates for name, own in usable.items()]
        builder.set_points((numbers, half), guessed=guessed)
        new = np.array([name not in in_tables for name in usable])
        file, line = np.array([(book.file, own.line) for book, own in zip(sources, positions, strict=True)])[new].T
        builder.set_points(numbers[new], file=file, line=line)
    for book in books:
        if idle := [name for name in book.positions if name not in builder.index]:
            book.statements.append(
                f"{book.name}: no sight uses {counted(len(idle), 'stored point')}: {listing(idle, 5)}"
            )
    return notes


def _best(books: Sequence[Recorder], axes: list[int], to_fix: set[str], notes: list[str]) -> dict[str, _Found]:
    """The one that is held, else the last."""
    found: dict[str, _Found] = {}
    every = ((name, book, own) for book in books for name, positions in book.positions.items() for own in positions)
    for name, book, own in every:
        if math.isnan(own.xyz[axes[0]]):
            continue
        if name in found:
            other, earlier = found[name]
            if any(abs(own.xyz[axis] - earlier.xyz[axis]) > _SAME for axis in axes):
                words = (
                    f"{book.name}, line {own.line}: point {name} has other coordinates in {other.name}, line "
                    f"{earlier.line}"
                )
                if any(own.held[axis] and earlier.held[axis] for axis in axes):
                    raise InputError(f"{words}, and both are fixed")
                notes += [f"{words}; --fix holds the later"] * (name in to_fix)
            if any(earlier.held[axis] and not own.held[axis] for axis in axes):
                continue
        found[name] = _Found(book, own)
    return found
