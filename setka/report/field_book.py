"""The sections of a report that show the field work itself: set-ups, sections of levels, and runs out and back."""

from collections import defaultdict
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from setka.fieldbook.setup_statistics import setup_statistics
from setka.network.feet import LENGTH_UNITS
from setka.network.kinds import LINEAR, Kind, Role
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.report.document import Section, grid
from setka.support.arrays import Indices
from setka.units import arcsec, cc, km, mm


def field_book_sections(tables: Tables, most: int | None) -> list[Section | None]:
    """Clean tables have nothing to show here but readings in two faces."""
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
    return [
        f"{PurePath(tables.files[observations.file[row]]).name}:{observations.line[row]}"
        if observations.file[row] >= 0
        else ""
        for row in chosen
    ]


def _first(count: int, most: int | None) -> list[str]:
    return [f"The first {most:,} of {count:,}."] if most and count > most else []


def _setups(tables: Tables, observations: Observations, most: int | None) -> Section:
    found = setup_statistics(observations)
    shown = slice(most)
    first = found.first_row[shown]
    unit, name = (cc, "cc") if tables.settings.gon else (arcsec, "″")
    columns = {
        "station": tables.points.ids[observations.start[first]],
        "source": _sources(tables, observations, first),
        **{own: (getattr(found, own)[shown].astype(int), "d") for own in ("targets", "sights", "sets", "rounds")},
        f"direction, {name}": (found.scatter[Kind.DIRECTION][shown] / unit, ".1f"),
        f"zenith, {name}": (found.scatter[Kind.ZENITH][shown] / unit, ".1f"),
        "distance, mm": (found.scatter[Kind.SLOPE][shown] / mm, ".1f"),
    }
    for kind, error, reading in ((Kind.DIRECTION, "collimation", "Hz"), (Kind.ZENITH, "index", "V")):
        columns[f"{error}, {name}"] = found.face_error[kind][shown] / unit, "+.1f"
        columns[f"faces {reading}, {name}"] = found.largest_face_difference[kind][shown] / unit, ".1f"
    words = (
        "Under direction, zenith and distance is the scatter of one reading about its target's mean. Collimation and "
        "index are half the mean difference of the faces, and 'faces' is the largest difference at any target."
    )
    return Section("Set-ups", [words, *_first(len(found.first_row), most)], grid(columns))


def _sections(tables: Tables, observations: Observations, most: int | None) -> Section | None:
    if not len(observations) or not tables.settings.has_raw_files:
        return None
    shown = np.arange(len(observations))[:most]
    unit = tables.settings.length_unit
    columns = {
        "from": tables.points.ids[observations.start[shown]],
        "to": tables.points.ids[observations.end[shown]],
        f"height difference, {unit}": (observations.value[shown] / LENGTH_UNITS[unit], ".5f"),
        f"length, {unit}": (observations.length[shown] / LENGTH_UNITS[unit], ".1f"),
        "source": _sources(tables, observations, shown),
    }
    return Section("Sections of levels", _first(len(observations), most), grid(columns))


def _runs(tables: Tables, observations: Observations, most: int | None) -> Section | None:
    """A run is a section, or a whole line of several. A line back to its own start is both out and back."""
    if not len(observations):
        return None
    goes_on = (
        (observations.start[1:] == observations.end[:-1])
        & (observations.setup[1:] == observations.setup[:-1])
        & (observations.setup[1:] >= 0)
    )
    firsts: list[int] = np.flatnonzero(np.concatenate([[True], ~goes_on, [True]])).tolist()
    lines = [(first, after - 1) for first, after in pairwise(firsts) if after - first > 1]
    waiting: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    pairs = []
    for first, last in [*lines, *((row, row) for row in range(len(observations)))]:
        start = int(observations.start[first])
        end = int(observations.end[last])
        if start == end or waiting[end, start]:
            pairs.append([(first, last)] if start == end else [waiting[end, start].pop(0), (first, last)])
        else:
            waiting[start, end].append((first, last))
    if not pairs:
        return None
    shown = sorted(pairs)[:most]
    ids = tables.points.ids
    misclosure, length = (
        np.array([sum(own[a : b + 1].sum() for a, b in pair) for pair in shown])
        for own in (observations.value, observations.length)
    )
    columns = {
        "from": [ids[observations.start[pair[0][0]]] for pair in shown],
        "to": [ids[observations.end[pair[0][1]]] for pair in shown],
        "out and back, km": (length / km, ".3f"),
        "misclosure, mm": (misclosure / mm, "+.2f"),
        "mm/√km": (np.abs(misclosure) / mm / np.sqrt(length / km), ".2f"),
        "source": [", ".join(_sources(tables, observations, [first for first, _ in pair])) for pair in shown],
    }
    return Section("Runs out and back", _first(len(pairs), most), grid(columns))
