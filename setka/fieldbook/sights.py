"""A recorder's contents as rows of a network."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from setka.fieldbook.circle_turns import split_where_the_circle_turned
from setka.fieldbook.levels import sections
from setka.fieldbook.recorder import Recorder, Row
from setka.network.angles import wrap_positive
from setka.network.builder import Builder
from setka.network.kinds import Kind, Role
from setka.network.observations import Observations
from setka.support.arrays import Array, Floats, Indices, Integers, Texts, group_labels
from setka.support.wording import counted

_KINDS = np.array([Kind.DIRECTION, Kind.ZENITH, Kind.SLOPE, Kind.DISTANCE, Kind.DH])  # in the order of `Sight`


class Recorded(NamedTuple):
    rows: Observations  # set-ups count from 0
    record: Array  # the rows of one pointing share a number


def recorded_rows(book: Recorder, builder: Builder, known: Collection[str], shared: Collection[str]) -> Recorded:
    """They are to be the builder's next rows, and it gets their correlations.

    `known` are the names of the job's points, and `shared` those that a table or more than one raw file has.
    """
    parts = [_sight_rows(book, builder, shared), _level_rows(book, builder, known), _whole_rows(book, builder)]
    vectors, pairs = book.geodetic.rows(builder)
    first = builder.observation_count + sum(len(part.rows) for part in parts)
    builder.correlate(replace(pairs, first=pairs.first + first, second=pairs.second + first))
    parts.append(Recorded(vectors, vectors.line))
    observations = Observations.joined([part.rows for part in parts if len(part.rows)])
    part = np.repeat(np.arange(len(parts)), [len(own.rows) for own in parts])
    record = group_labels(part, np.concatenate([own.record for own in parts]))
    setup = np.where(observations.setup < 0, -1, group_labels(part, observations.setup)).astype(np.int32)
    role = np.where(np.isin(observations.line, list(book.off)), np.int8(Role.OFF), observations.role)
    file = np.full_like(observations.file, book.file)
    group = builder.default_groups(observations.kind)
    return Recorded(replace(observations, setup=setup, role=role, file=file, group=group), record)


def _sight_rows(book: Recorder, builder: Builder, shared: Collection[str]) -> Recorded:
    if not book.sights:
        return Recorded(Observations.of(0), np.zeros(0, int))
    lines, setups, sets, targets, *readings = zip(*book.sights, strict=True)
    line = np.array(lines)
    setup = np.array(setups)
    target = np.array(targets, object)
    values = np.array(readings).T
    station = _stations(book, line, setup)
    for own in line[np.array([own.excluded for own in book.setups])[setup]].tolist():
        book.off[own] = "--exclude names its station's line"
    for own in np.flatnonzero(station == target).tolist():
        target[own] = f"{target[own]} ({book.label}:{line[own]})"
        book.note("the target has its station's name, so it is taken as another point, named after its line", line[own])
    kept = np.flatnonzero(station != "")
    start, end = np.full((2, len(line)), -1)
    ends = builder.point_numbers(np.column_stack([station, target])[kept].ravel().tolist())
    start[kept], end[kept] = ends[::2], ends[1::2]
    own_set = split_where_the_circle_turned(book, group_labels(np.array(sets), start), end, shared)
    _default_heights(book, values, line)

    sight, column = np.nonzero(~np.isnan(values[kept, :5]))
    sight = kept[sight]
    kind = _KINDS[column]
    directions = kind == Kind.DIRECTION
    value = values[sight, column]
    numbers = np.full(len(sight), -1)
    numbers[directions] = builder.new_sets(own_set[sight[directions]].tolist())
    observations = Observations.of(
        len(sight),
        kind=kind,
        start=start[sight],
        end=end[sight],
        value=np.where(directions, wrap_positive(value), value),
        start_height=values[sight, 5],
        end_height=values[sight, 6],
        length=np.where(kind == Kind.DH, values[sight, 3], np.nan),
        set=numbers,
        setup=group_labels(setup, start)[sight],
        line=line[sight],
    )
    return Recorded(observations, sight)


def _stations(book: Recorder, line: Integers, setup: Indices) -> Texts:
    """Of each sight. A name from the user holds from its line on, where the file has none."""
    station = np.array([own.station for own in book.setups], object)[setup]
    nameless = station == ""
    named = [(place, name) for name, place in book.choices.stations if place.in_file(book.name)]
    for place, name in sorted(named, key=lambda own: (own[0].first, bool(own[0].file))):
        station[nameless & (line >= place.first) & ((line <= place.last) | (place.first == place.last))] = name
    _name_doubtful_setups(book, station, setup, {place.first: name for place, name in named})
    for name in dict.fromkeys(station[nameless]):
        own = nameless & (station == name)
        firsts = line[own][np.unique(setup[own], return_index=True)[1]].tolist()
        text = f"the instrument was set up anew, but all these set-ups are called {name}; if it moved, name each"
        if not name:
            verb = "is" if own.sum() == 1 else "are"
            text = (
                f"{counted(int(own.sum()), 'sight')} from here on {verb} not used, as the file names no "
                "station; name it"
            )
            book.lose("sight", "sight without a station", int(own.sum()), firsts[0])
        if name:  # a set-up that the user has named by its own line needs no advice
            named_lines = {place.first for place, _ in named}
            firsts = firsts if any(first not in named_lines for first in firsts[1:]) else []
        for first in firsts:
            book.note(f"{text} with --station NAME@LINE{book.station_hint}", first)
    return np.asarray(station)


def _name_doubtful_setups(book: Recorder, station: Texts, setup: Indices, names_by_line: dict[int, str]) -> None:
    """A new instrument height without a station record keeps the station's name, unless the user gives another."""
    name = ""
    for number, record in enumerate(book.setups):
        name = names_by_line.get(record.line, name) if record.is_doubtful else ""
        if name:
            station[setup == number] = name
        if record.is_doubtful and record.line not in names_by_line:
            book.note(
                "the instrument height changes without a station record, and the station is taken to be the same; "
                "if the instrument moved, name its station with --station NAME@LINE",
                record.line,
            )


def _default_heights(book: Recorder, values: Floats, line: Integers) -> None:
    """Heights that a file never gives are 0, with one warning. Gaps among given ones are the next stage's."""
    for column, what in ((5, "instrument"), (6, "target")):
        if np.isnan(values[:, column]).all():
            values[:, column] = 0.0
            if not np.isnan(values[:, 1]).all():
                book.note(f"the file gives no {what} height; 0 is used", int(line[0]))


def _level_rows(book: Recorder, builder: Builder, known: Collection[str]) -> Recorded:
    found = []
    for number, step in sections(book, known):
        if step.start == step.end:
            book.note(f"the set-up runs from {step.start} to a point of the same name, and is not used", step.line)
            book.lose("staff reading", "set-up from a point to itself", 1, step.line)
        else:
            found.append((number, *step))
    setup, line, start, end, rise, length = zip(*found, strict=True) if found else [()] * 6
    ends = builder.point_numbers([name for pair in zip(start, end, strict=True) for name in pair])
    columns = {"start": ends[::2], "end": ends[1::2], "value": rise, "length": length, "setup": setup, "line": line}
    return Recorded(Observations.of(len(found), kind=Kind.DH, **columns), np.arange(len(found)))


def _whole_rows(book: Recorder, builder: Builder) -> Recorded:
    columns = dict(zip(Row._fields, map(np.array, zip(*book.rows, strict=True)), strict=False))
    if not columns:
        return Recorded(Observations.of(0), np.zeros(0, int))
    names = [(row.start, row.back, row.end) for row in book.rows]
    numbers = iter(builder.point_numbers([name for ends in names for name in ends if name]).tolist())
    ends = np.array([[next(numbers) if name else -1 for name in own] for own in names])
    columns |= dict(zip(("start", "back", "end"), ends.T, strict=True))
    directions = columns["set"] >= 0
    setup = np.where(columns["kind"] == Kind.DH, -1, np.cumsum(np.diff(ends[:, 0], prepend=-2) != 0))
    columns["set"][directions] = builder.new_sets(columns["set"][directions].tolist())
    return Recorded(Observations.of(len(book.rows), setup=setup, **columns), columns["line"])
