"""The sections of a report that show the field work itself: set-ups, sections of levels, and runs out and back."""

from collections import defaultdict
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from setka._arrays import Array
from setka.fieldbook.rounds import setups_of
from setka.network.feet import LENGTH_UNITS
from setka.network.kinds import LINEAR, Kind, Role
from setka.network.tables import Observations, Tables
from setka.report.document import Section, grid
from setka.units import arcsec, cc, km, mm


def field_book_sections(tables: Tables, most: int | None) -> list[Section | None]:
    """Clean tables have nothing to show here but readings in two faces."""
    rows = tables.recorded or tables.observations
    if np.isnan(rows.value).all() or not (tables.settings.has_raw_files or tables.recorded or rows.face.any()):
        return []
    levelled = rows.take(np.flatnonzero((rows.kind == Kind.DH) & (rows.role == Role.MEASURED)))
    sighted = (~LINEAR[rows.kind] & (rows.role == Role.MEASURED) & ~np.isnan(rows.value)).any()
    return [
        _setups(tables, rows, most) if sighted else None,
        _sections(tables, levelled, most),
        _runs(tables, levelled, most),
    ]


def _sources(tables: Tables, rows: Observations, chosen: Array | list[int]) -> list[str]:
    return [
        f"{PurePath(tables.files[rows.file[row]]).name}:{rows.line[row]}" if rows.file[row] >= 0 else ""
        for row in chosen
    ]


def _first(count: int, most: int | None) -> list[str]:
    return [f"The first {most:,} of {count:,}."] if most and count > most else []


def _setups(tables: Tables, rows: Observations, most: int | None) -> Section:
    found = setups_of(rows)
    shown = slice(most)
    first = found.first_row[shown]
    (unit, name) = (cc, "cc") if tables.settings.gon else (arcsec, "″")
    columns = {
        "station": tables.points.ids[rows.start[first]],
        "source": _sources(tables, rows, first),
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


def _sections(tables: Tables, rows: Observations, most: int | None) -> Section | None:
    if not len(rows) or not tables.settings.has_raw_files:
        return None
    shown = np.arange(len(rows))[:most]
    unit = tables.settings.length_unit
    columns = {
        "from": tables.points.ids[rows.start[shown]],
        "to": tables.points.ids[rows.end[shown]],
        f"height difference, {unit}": (rows.value[shown] / LENGTH_UNITS[unit], ".5f"),
        f"length, {unit}": (rows.length[shown] / LENGTH_UNITS[unit], ".1f"),
        "source": _sources(tables, rows, shown),
    }
    return Section("Sections of levels", _first(len(rows), most), grid(columns))


def _runs(tables: Tables, rows: Observations, most: int | None) -> Section | None:
    """A run is a section, or a whole line of several. A line back to its own start is both out and back."""
    if not len(rows):
        return None
    goes_on = (rows.start[1:] == rows.end[:-1]) & (rows.setup[1:] == rows.setup[:-1]) & (rows.setup[1:] >= 0)
    firsts: list[int] = np.flatnonzero(np.concatenate([[True], ~goes_on, [True]])).tolist()
    lines = [(first, after - 1) for first, after in pairwise(firsts) if after - first > 1]
    waiting: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    pairs = []
    for first, last in [*lines, *((row, row) for row in range(len(rows)))]:
        start = int(rows.start[first])
        end = int(rows.end[last])
        if start == end or waiting[end, start]:
            pairs.append([(first, last)] if start == end else [waiting[end, start].pop(0), (first, last)])
        else:
            waiting[start, end].append((first, last))
    if not pairs:
        return None
    shown = sorted(pairs)[:most]
    ids = tables.points.ids
    misclosure, length = (
        np.array([sum(own[a : b + 1].sum() for a, b in pair) for pair in shown]) for own in (rows.value, rows.length)
    )
    columns = {
        "from": [ids[rows.start[pair[0][0]]] for pair in shown],
        "to": [ids[rows.end[pair[0][1]]] for pair in shown],
        "out and back, km": (length / km, ".3f"),
        "misclosure, mm": (misclosure / mm, "+.2f"),
        "mm/√km": (np.abs(misclosure) / mm / np.sqrt(length / km), ".2f"),
        "source": [", ".join(_sources(tables, rows, [first for first, _ in pair])) for pair in shown],
    }
    return Section("Runs out and back", _first(len(pairs), most), grid(columns))
