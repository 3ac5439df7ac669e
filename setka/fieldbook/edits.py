"""A user's choices applied to the rows and points of any files: aliases, lines left out, and points held."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from setka.fieldbook.choices import Alias, Choices, Place
from setka.network.kinds import COMPONENT_OF_AXIS, FIX_WORDS, IS_COORDINATE, IS_GEOCENTRIC, IS_GEODETIC, Role
from setka.network.observations import Observations
from setka.network.omissions import LostRecords, Omissions
from setka.network.points import Points
from setka.network.tables import Tables
from setka.network.validation import faulty_observations
from setka.support.arrays import Array, Indices, Mask
from setka.support.errors import InputError
from setka.support.wording import counted, suggestion


def edited(tables: Tables, choices: Choices) -> tuple[Tables, Indices]:
    """Also gives the rows that remain: one that is left out and could not be computed goes altogether."""
    for alias in choices.aliases:
        tables = _renamed(tables, alias)
    for place in choices.excluded:
        tables = _without(tables, place, place in choices.used)
    kept = np.arange(len(tables.observations))
    if tables.off_reasons and (gone := faulty_observations(tables) & np.isin(kept, list(tables.off_reasons))).any():
        note = f"{tables.sources(np.flatnonzero(gone))}: left out, as {tables.off_reasons[int(gone.argmax())]}"
        tables = tables.with_notes([note]).with_omissions(_as_lost(tables, gone)).only_observations(kept := kept[~gone])
    return _held(tables, choices.fix), kept


def _as_lost(tables: Tables, gone: Array) -> Omissions:
    files = tables.observations.file[gone]
    lines = tables.observations.line[gone]
    losses = []
    for file in np.unique(files).tolist():
        name = tables.files[file] if file >= 0 else "the network"
        own_lines = lines[files == file]
        losses.append(LostRecords(name, "observation that is switched off", len(own_lines), int(own_lines.min())))
    return Omissions(tuple(losses))


def _renamed(tables: Tables, alias: Alias) -> Tables:
    points = tables.points
    observations = tables.observations
    flag = f"--alias {alias.name}={alias.true_name}"
    alias.place.require_file("--alias", tables.files)
    old = points.index.get(alias.name, -2)
    here = alias.place.covers(tables.files, observations.file, observations.line) & ~IS_COORDINATE[observations.kind]
    if not (named := here & np.any(np.equal(observations.ends, old), axis=0)).any():
        hint = suggestion(alias.name, points.ids.tolist()) * (old < 0)
        raise InputError(f"{flag}: no observation{f' at {alias.place}' * bool(str(alias.place))} has that point{hint}")
    if alias.true_name not in points.index:
        added = replace(points.take(np.append(np.arange(len(points)), old)), ids=np.append(points.ids, alias.true_name))
        added.xyz[-1] = np.nan
        added.fixed[-1] = False
        added.datum[-1] = False
        added.earth[-1] = np.nan
        points = added
    new = points.index[alias.true_name]
    if not (np.any(np.equal(observations.ends, old), axis=0) & ~here & ~IS_COORDINATE[observations.kind]).any():
        points, moved_axes = _with_control_moved(points, observations, old, new)
        here |= IS_COORDINATE[observations.kind] & observations.needing_axes(
            np.outer(np.arange(len(points)) == old, moved_axes)
        )
    ends = {
        end: np.where(here & (getattr(observations, end) == old), np.int32(new), getattr(observations, end))
        for end in ("start", "end", "back")
    }
    statement = f"{alias.name} is called {alias.true_name} in {counted(int(named.sum()), 'row')}"
    tables = replace(tables.with_columns(**ends), points=points, statements=(*tables.statements, statement))
    start, end, back = tables.observations.ends
    same = named & ((start == end) | (start == back) | ((end == back) & (back >= 0)))
    tables = tables.switched_off(np.flatnonzero(same), f"{flag} gives two of its points one name")
    still_needed = np.equal(tables.observations.ends, old).any() or points.fixed[old].any()
    return tables if still_needed else tables.without_points(np.array([old]))


def _with_control_moved(points: Points, observations: Observations, old: int, new: int) -> tuple[Points, Mask]:
    """A control point that is renamed everywhere keeps its coordinates, unless its new name has some already.

    Also returns the axes that were moved.
    """
    as_rows = observations.given_axes(len(points))
    has_position_rows = (IS_GEODETIC[observations.kind] & (observations.start == old) & (observations.end < 0)).any()
    is_control = points.fixed[old].any() or as_rows[old].any() or has_position_rows
    is_placed = (points.given[new] & ~points.guessed[new, COMPONENT_OF_AXIS]).any() or as_rows[new].any()
    if not is_control or is_placed:
        return points, np.zeros(3, bool)
    source = np.arange(len(points))
    source[new] = old
    moved = replace(points.take(source), ids=points.ids)
    moved.fixed[old] = False
    return moved, np.ones(3, bool)


def _without(tables: Tables, place: Place, found_before: bool) -> Tables:
    """A line in a table of points takes that point's coordinates with it."""
    observations = tables.observations
    points = tables.points
    place.require_file("--exclude", tables.files)
    chosen = np.flatnonzero(place.covers(tables.files, observations.file, observations.line))
    listed = place.covers(tables.files, points.file, points.line)[:, None]
    if not (len(chosen) or listed.any() or found_before):
        raise InputError(f"--exclude {place}: nothing was read there")
    points = replace(points, xyz=np.where(listed, np.nan, points.xyz), fixed=points.fixed & ~listed)
    points = replace(points, earth=np.where(listed, np.nan, points.earth))
    statement = f"{place} is left out by --exclude"
    tables = replace(tables, points=points, statements=(*tables.statements, statement))
    return tables.switched_off(chosen, "--exclude names its line")


def parse_fix(text: str) -> tuple[str, str]:
    """A name, and perhaps after a colon what to hold of it."""
    name, _, axes = text.rpartition(":")
    return (name, axes) if name and axes and axes in FIX_WORDS else (text, "")


def _held(tables: Tables, wanted: Sequence[str]) -> Tables:
    if not wanted:
        return tables
    points = tables.points
    observations = tables.observations
    fixed = points.fixed.copy()
    for name, axes in map(parse_fix, wanted):
        in_file = Place(name).covers(tables.files, points.file, points.line) & (name not in points.index)
        chosen = np.flatnonzero(in_file) if in_file.any() and name else points.locate(name)
        given = points.given[chosen]
        held = given & FIX_WORDS[axes or "xyz"]
        if not in_file.any() and (not held.any() or (axes and (held != FIX_WORDS[axes]).any())):
            raise InputError(f"--fix {name}: no file gives its {axes or 'coordinates'}; list it in a table of points")
        fixed[chosen] |= held
    whole_positions = (
        IS_GEOCENTRIC[observations.kind]
        & (observations.end < 0)
        & (fixed & ~points.fixed)[observations.start].all(axis=1)
    )
    # A sigma that the point has stays, for --control.
    role = np.where(
        (IS_COORDINATE[observations.kind] & observations.needing_axes(fixed & ~points.fixed) | whole_positions)
        & (observations.role != Role.OFF),
        np.int8(Role.FIXED),
        observations.role,
    )
    guessed = points.guessed & ~np.column_stack([fixed[:, :2].any(axis=1), fixed[:, 2]])
    return replace(tables.with_columns(role=role), points=replace(points, fixed=fixed, guessed=guessed))
