"""The sections of a report that show the field work itself: set-ups, sections of levels, and runs out and back."""

from collections import defaultdict
from itertools import pairwise
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from setka.fieldbook.setup_statistics import setup_statistics
from setka.network.feet import LENGTH_UNITS
from setka.network.kinds import LINEAR, Kind, Role
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.report.document import Section, grid, selection_note
from setka.support.arrays import Floats, Indices
from setka.support.phrases import joined, phrase
from setka.units import arcsec, cc, km, mm


def field_book_sections(tables: Tables, most: int | None) -> list[Section | None]:
    """The sections about the field work. A job of plain tables has none, unless it has readings in two faces."""
    observations = tables.recorded or tables.observations
    if np.isnan(observations.value).all() or not (
        tables.settings.has_raw_files or tables.recorded or observations.face.any()
    ):
        return []
    levelled = observations.take(np.flatnonzero((observations.kind == Kind.DH) & (observations.role == Role.MEASURED)))
    sighted = (~LINEAR[observations.kind] & (observations.role == Role.MEASURED) & ~np.isnan(observations.value)).any()
    return [
        _setups(tables, observations, most) if sighted else None,
        _sections(tables, levelled, most),
        _runs(tables, levelled, most),
    ]


def _sources(tables: Tables, observations: Observations, chosen: Indices | list[int]) -> list[str]:
    """The file and line of each chosen observation."""
    return [
        f"{PurePath(tables.files[observations.file[row]]).name}:{observations.line[row]}"
        if observations.file[row] >= 0
        else ""
        for row in chosen
    ]


def _first(count: int, most: int | None) -> list[str]:
    return selection_note(phrase("first"), most or count, count)


def _setups(tables: Tables, observations: Observations, most: int | None) -> Section:
    """The scatter of the readings, and the collimation and index errors, of each set-up."""
    statistics = setup_statistics(observations)
    shown = slice(most)
    first = statistics.first_row[shown]
    unit, name = (cc, "cc") if tables.settings.gon else (arcsec, "″")
    columns = {
        phrase("station"): tables.points.ids[observations.start[first]],
        phrase("source"): _sources(tables, observations, first),
        **{
            count: (getattr(statistics, count)[shown].astype(int), "d")
            for count in ("targets", "sights", "sets", "rounds")
        },
        phrase("direction, {name}", name=name): (statistics.scatter[Kind.DIRECTION][shown] / unit, ".1f"),
        phrase("zenith, {name}", name=name): (statistics.scatter[Kind.ZENITH][shown] / unit, ".1f"),
        phrase("distance, mm"): (statistics.scatter[Kind.SLOPE][shown] / mm, ".1f"),
    }
    for kind, error, reading in ((Kind.DIRECTION, "collimation", "Hz"), (Kind.ZENITH, "index", "V")):
        columns[phrase("{error}, {name}", error=phrase(error), name=name)] = (
            statistics.face_error[kind][shown] / unit,
            "+.1f",
        )
        columns[phrase("faces {reading}, {name}", reading=reading, name=name)] = (
            statistics.largest_face_difference[kind][shown] / unit,
            ".1f",
        )
    words = phrase(
        "Under direction, zenith and distance is the scatter of one reading about its target's mean. Collimation and "
        "index are half the mean difference of the faces, and 'faces' is the largest difference at any target."
    )
    return Section(phrase("Set-ups"), [words, *_first(len(statistics.first_row), most)], grid(columns))


def _sections(tables: Tables, observations: Observations, most: int | None) -> Section | None:
    """The height differences that were formed from a level's staff readings."""
    if not len(observations) or not tables.settings.has_raw_files:
        return None
    shown = np.arange(len(observations))[:most]
    unit = tables.settings.length_unit
    columns = {
        phrase("from"): tables.points.ids[observations.start[shown]],
        phrase("to"): tables.points.ids[observations.end[shown]],
        phrase("height difference, {unit}", unit=phrase(unit)): (observations.value[shown] / LENGTH_UNITS[unit], ".5f"),
        phrase("length, {unit}", unit=phrase(unit)): (observations.length[shown] / LENGTH_UNITS[unit], ".1f"),
        phrase("source"): _sources(tables, observations, shown),
    }
    return Section(phrase("Sections of levels"), _first(len(observations), most), grid(columns))


def _runs(tables: Tables, observations: Observations, most: int | None) -> Section | None:
    """The misclosures of the levelling that was run out and back."""
    pairs = _pairs_of_runs(observations)
    if not pairs:
        return None
    shown = sorted(pairs)[:most]
    ids = tables.points.ids

    def totals(values: Floats) -> Floats:
        return np.array([sum(values[run.first : run.last + 1].sum() for run in pair) for pair in shown])

    misclosure = totals(observations.value)
    length = totals(observations.length)
    columns = {
        phrase("from"): [ids[observations.start[pair[0].first]] for pair in shown],
        phrase("to"): [ids[observations.end[pair[0].last]] for pair in shown],
        phrase("out and back, km"): (length / km, ".3f"),
        phrase("misclosure, mm"): (misclosure / mm, "+.2f"),
        phrase("mm/√km"): (np.abs(misclosure) / mm / np.sqrt(length / km), ".2f"),
        phrase("source"): [joined(", ", _sources(tables, observations, [run.first for run in pair])) for pair in shown],
    }
    return Section(phrase("Runs out and back"), _first(len(pairs), most), grid(columns))


class _Run(NamedTuple):
    """One section, or a whole line of consecutive sections, by its first and last height difference."""

    first: int
    last: int


def _pairs_of_runs(observations: Observations) -> list[list[_Run]]:
    """Pair each run with the earliest run in the opposite direction. A line back to its own start stands alone."""
    if not len(observations):
        return []
    continues = (
        (observations.start[1:] == observations.end[:-1])
        & (observations.setup[1:] == observations.setup[:-1])
        & (observations.setup[1:] >= 0)
    )
    starts: list[int] = np.flatnonzero(np.concatenate([[True], ~continues, [True]])).tolist()
    runs = [_Run(first, after - 1) for first, after in pairwise(starts) if after - first > 1]
    runs += [_Run(row, row) for row in range(len(observations))]

    unpaired: dict[tuple[int, int], list[_Run]] = defaultdict(list)
    pairs = []
    for run in runs:
        start = int(observations.start[run.first])
        end = int(observations.end[run.last])
        if start == end:
            pairs.append([run])
        elif unpaired[end, start]:
            pairs.append([unpaired[end, start].pop(0), run])
        else:
            unpaired[start, end].append(run)
    return pairs
