"""Convert the contents of a `Recorder` into the observations of a network."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from setka.fieldbook.circle_turns import split_where_the_circle_turned
from setka.fieldbook.levels import level_sections
from setka.fieldbook.recorder import Recorder, WholeObservation
from setka.network.angles import wrap_positive
from setka.network.builder import Builder
from setka.network.kinds import Kind, Role
from setka.network.observations import Observations
from setka.support.arrays import Floats, Indices, Integers, Texts, group_labels
from setka.support.wording import counted

# The numbers of a `Sight` become the columns of an array. The first five are readings of these kinds.
_KINDS = np.array([Kind.DIRECTION, Kind.ZENITH, Kind.SLOPE, Kind.DISTANCE, Kind.DH])
_ZENITH = 1
_DISTANCE = 3
_INSTRUMENT_HEIGHT = 5
_TARGET_HEIGHT = 6


class Recorded(NamedTuple):
    """The observations of one file."""

    observations: Observations  # Their set-ups are numbered from 0.
    record: Indices  # The observations of one pointing share a number.


def recorded_observations(
    book: Recorder, builder: Builder, known: Collection[str], shared: Collection[str]
) -> Recorded:
    """The file's observations. The builder gets their points and correlations, so they must be added to it next.

    `known` holds the names of the job's points, and `shared` those that a table or more than one raw file has.
    """
    parts = [
        _from_sights(book, builder, shared),
        _from_levels(book, builder, known),
        _from_whole_observations(book, builder),
    ]
    vectors, pairs = book.geodetic.observations(builder)
    first_vector = builder.observation_count + sum(len(part.observations) for part in parts)
    builder.correlate(replace(pairs, first=pairs.first + first_vector, second=pairs.second + first_vector))
    parts.append(Recorded(vectors, vectors.line))

    observations = Observations.joined([part.observations for part in parts if len(part.observations)])
    part_number = np.repeat(np.arange(len(parts)), [len(part.observations) for part in parts])
    record = group_labels(part_number, np.concatenate([part.record for part in parts]))
    setup = np.where(observations.setup < 0, -1, group_labels(part_number, observations.setup)).astype(np.int32)
    role = np.where(np.isin(observations.line, list(book.off)), np.int8(Role.OFF), observations.role)
    file = np.full_like(observations.file, book.file)
    group = builder.default_groups(observations.kind)
    return Recorded(replace(observations, setup=setup, role=role, file=file, group=group), record)


def _from_sights(book: Recorder, builder: Builder, shared: Collection[str]) -> Recorded:
    """One observation for each reading of each of a total station's sights."""
    if not book.sights:
        return Recorded(Observations.of(0), np.zeros(0, int))
    lines, setups, sets, targets, *readings = zip(*book.sights, strict=True)
    line = np.array(lines)
    setup = np.array(setups)
    target = np.array(targets, object)
    values = np.array(readings).T
    station = _station_names(book, line, setup)

    setup_is_excluded = np.array([record.excluded for record in book.setups])
    for excluded_line in line[setup_is_excluded[setup]].tolist():
        book.off[excluded_line] = "--exclude names its station's line"
    for number in np.flatnonzero(station == target).tolist():
        target[number] = f"{target[number]} ({book.label}:{line[number]})"
        book.note(
            "the target has its station's name, so it is taken as another point, named after its line", line[number]
        )

    kept = np.flatnonzero(station != "")
    start, end = np.full((2, len(line)), -1)
    # Stations and targets alternate, so that new points are numbered in the order of the file.
    ends = builder.point_numbers(np.column_stack([station, target])[kept].ravel().tolist())
    start[kept] = ends[::2]
    end[kept] = ends[1::2]
    set_of_sight = split_where_the_circle_turned(book, group_labels(np.array(sets), start), end, shared)
    _default_heights(book, values, line)

    sight, column = np.nonzero(~np.isnan(values[kept, : len(_KINDS)]))
    sight = kept[sight]
    kind = _KINDS[column]
    is_direction = kind == Kind.DIRECTION
    value = values[sight, column]
    set_numbers = np.full(len(sight), -1)
    set_numbers[is_direction] = builder.new_sets(set_of_sight[sight[is_direction]].tolist())
    observations = Observations.of(
        len(sight),
        kind=kind,
        start=start[sight],
        end=end[sight],
        value=np.where(is_direction, wrap_positive(value), value),
        start_height=values[sight, _INSTRUMENT_HEIGHT],
        end_height=values[sight, _TARGET_HEIGHT],
        length=np.where(kind == Kind.DH, values[sight, _DISTANCE], np.nan),
        set=set_numbers,
        setup=group_labels(setup, start)[sight],
        line=line[sight],
    )
    return Recorded(observations, sight)


def _station_names(book: Recorder, line: Integers, setup: Indices) -> Texts:
    """The station of each sight, or '' if it has none.

    Where the file names none, --station applies from its line on.
    """
    station = np.array([record.station for record in book.setups], object)[setup]
    nameless = station == ""
    given = [(place, name) for name, place in book.choices.stations if place.in_file(book.name)]
    for place, name in sorted(given, key=lambda pair: (pair[0].first, bool(pair[0].file))):
        is_open_ended = place.first == place.last
        station[nameless & (line >= place.first) & ((line <= place.last) | is_open_ended)] = name
    names_by_line = {place.first: name for place, name in given}
    _name_doubtful_setups(book, station, setup, names_by_line)

    for name in dict.fromkeys(station[nameless]):
        sights = nameless & (station == name)
        first_lines = line[sights][np.unique(setup[sights], return_index=True)[1]].tolist()
        if not name:
            count = int(sights.sum())
            verb = "is" if count == 1 else "are"
            text = f"{counted(count, 'sight')} from here on {verb} not used, as the file names no station; name it"
            book.lose("sight", "sight without a station", count, first_lines[0])
        elif all(first_line in names_by_line for first_line in first_lines[1:]):
            continue  # The user has named each further set-up by its own line, and needs no advice.
        else:
            text = f"the instrument was set up anew, but all these set-ups are called {name}; if it moved, name each"
        for first_line in first_lines:
            book.note(f"{text} with --station NAME@LINE{book.station_hint}", first_line)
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
    """Set a height that the file never gives to 0, with one warning. `carry_heights` later fills any other gaps."""
    has_zenith_angles = not np.isnan(values[:, _ZENITH]).all()
    for column, what in ((_INSTRUMENT_HEIGHT, "instrument"), (_TARGET_HEIGHT, "target")):
        if np.isnan(values[:, column]).all():
            values[:, column] = 0.0
            if has_zenith_angles:
                book.note(f"the file gives no {what} height; 0 is used", int(line[0]))


def _from_levels(book: Recorder, builder: Builder, known: Collection[str]) -> Recorded:
    """One height difference for each section of a line of levels, and for each intermediate sight."""
    setups = []
    steps = []
    for number, step in level_sections(book, known):
        if step.start == step.end:
            book.note(f"the set-up runs from {step.start} to a point of the same name, and is not used", step.line)
            book.lose("staff reading", "set-up from a point to itself", 1, step.line)
        else:
            setups.append(number)
            steps.append(step)
    ends = builder.point_numbers([name for step in steps for name in (step.start, step.end)])
    observations = Observations.of(
        len(steps),
        kind=Kind.DH,
        start=ends[::2],
        end=ends[1::2],
        value=[step.rise for step in steps],
        length=[step.length for step in steps],
        setup_count=[step.setup_count for step in steps],
        setup=setups,
        line=[step.line for step in steps],
    )
    return Recorded(observations, np.arange(len(steps)))


def _from_whole_observations(book: Recorder, builder: Builder) -> Recorded:
    """The observations that the file gives ready-made. A set-up is a run of them from one station."""
    records = book.whole_observations
    if not records:
        return Recorded(Observations.of(0), np.zeros(0, int))
    columns = dict(zip(WholeObservation._fields, map(np.array, zip(*records, strict=True)), strict=True))
    names = [(record.start, record.back, record.end) for record in records]
    numbers = iter(builder.point_numbers([name for triple in names for name in triple if name]).tolist())
    start, back, end = np.array([[next(numbers) if name else -1 for name in triple] for triple in names]).T
    columns |= {"start": start, "back": back, "end": end}
    is_direction = columns["set"] >= 0
    columns["set"][is_direction] = builder.new_sets(columns["set"][is_direction].tolist())
    station_changes = np.diff(start, prepend=-2) != 0
    setup = np.where(columns["kind"] == Kind.DH, -1, np.cumsum(station_changes))
    labels = book.geodetic.labels_of_lines(columns["line"])
    return Recorded(Observations.of(len(records), setup=setup, label=labels, **columns), columns["line"])
