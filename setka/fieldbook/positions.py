"""Add the coordinates that raw files store to the network.

They are start values, unless their file or the user fixes them. A table of points overrides them.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from setka.fieldbook.choices import Choices, Place
from setka.fieldbook.edits import parse_fix
from setka.fieldbook.recorder import Position, Recorder
from setka.network.builder import Builder
from setka.network.kinds import HORIZONTAL, VERTICAL
from setka.support.errors import InputError
from setka.support.phrases import phrase
from setka.support.wording import counted, listing

_SAME = 0.005  # m; stored coordinates that differ by less are taken as the same


class _Stored(NamedTuple):
    """A point's coordinates, and the file that stores them."""

    book: Recorder
    position: Position

    @property
    def location(self) -> tuple[float, ...]:
        """Its x and y, or its height if it has only that."""
        x, y, z = self.position.xyz
        return (z,) if math.isnan(x) else (x, y)


def add_positions(books: Sequence[Recorder], builder: Builder, choices: Choices) -> list[str]:
    """Give the builder's points their stored positions and then their stored heights. Return the warnings."""
    if not any(book.positions for book in books):
        return []
    points = builder.tables().points
    observations = builder.tables().observations
    notes: list[str] = []
    to_fix = _names_to_fix(books, choices)
    weighted = set(points.ids[observations.given_axes(len(points)).any(axis=1)])
    in_tables = set(points.ids[points.file >= 0])
    for component, axes in ((HORIZONTAL, [0, 1]), (VERTICAL, [2])):
        given_by_tables = set(points.ids[points.given[:, axes[0]]])
        best = _best_coordinates(books, axes, to_fix, notes)
        fixed = {name for name, stored in best.items() if any(stored.position.held[axis] for axis in axes)}
        if overridden := fixed & given_by_tables:
            notes.append(f"a table overrides the held coordinates of {listing(sorted(overridden))}")
        best = {name: stored for name, stored in best.items() if name not in given_by_tables}

        # Points that share a location have a placeholder there, such as 0, 0 or a height of 100.
        points_at = Counter(stored.location for stored in best.values())
        points_at.update(map(tuple, points.xyz[~np.isnan(points.xyz[:, 0]), :2].tolist()))
        control = fixed | weighted
        usable = {
            name: stored
            for name, stored in best.items()
            if name in control or name in to_fix or (name in builder.index and points_at[stored.location] == 1)
        }
        if not usable:
            continue

        numbers = builder.point_numbers(list(usable))
        xyz = np.array([stored.position.xyz for stored in usable.values()])
        is_fixed = np.array([stored.position.held for stored in usable.values()])
        builder.set_points((numbers[:, None], np.array(axes)), xyz=xyz[:, axes], fixed=is_fixed[:, axes])
        guessed = [name not in control and not stored.book.has_typed_coordinates for name, stored in usable.items()]
        builder.set_points((numbers, component), guessed=guessed)
        is_unlisted = np.array([name not in in_tables for name in usable])
        file, line = np.array([(stored.book.file, stored.position.line) for stored in usable.values()])[is_unlisted].T
        builder.set_points(numbers[is_unlisted], file=file, line=line)
    for book in books:
        if unused := [name for name in book.positions if name not in builder.index]:
            book.statements.append(
                phrase(
                    "{name}: no sight uses {stored_points}: {names}",
                    name=book.name,
                    stored_points=counted(len(unused), "stored point"),
                    names=listing(unused, 5),
                )
            )
    return notes


def _names_to_fix(books: Sequence[Recorder], choices: Choices) -> set[str]:
    """The names that --fix gives, together with the stored points of every file that it names."""
    requested = {name for name, _ in map(parse_fix, choices.fix)}
    names = set(requested)
    for book in books:
        if any(Place(request).in_file(book.name) for request in requested):
            names.update(book.positions)
    return names


def _best_coordinates(
    books: Sequence[Recorder], axes: list[int], to_fix: set[str], notes: list[str]
) -> dict[str, _Stored]:
    """For each point, the stored coordinates to use on these axes: those that are fixed, or else the last.

    Fixed coordinates that contradict each other are an error. Warnings are appended to `notes`.
    """
    best: dict[str, _Stored] = {}
    every = ((name, book, position) for book in books for name, stored in book.positions.items() for position in stored)
    for name, book, position in every:
        if math.isnan(position.xyz[axes[0]]):
            continue
        if name in best:
            earlier_book, earlier = best[name]
            if any(abs(position.xyz[axis] - earlier.xyz[axis]) > _SAME for axis in axes):
                conflict = (
                    f"{book.name}, line {position.line}: point {name} has other coordinates in {earlier_book.name}, "
                    f"line {earlier.line}"
                )
                if any(position.held[axis] and earlier.held[axis] for axis in axes):
                    raise InputError(f"{conflict}, and both are fixed")
                if name in to_fix:
                    notes.append(f"{conflict}; --fix holds the later")
            if any(earlier.held[axis] and not position.held[axis] for axis in axes):
                continue
        best[name] = _Stored(book, position)
    return best
