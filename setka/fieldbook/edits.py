"""Apply --alias, --exclude, --fix and --release to the points and observations of any files."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from setka.fieldbook.choices import Alias, Choices, Place
from setka.network.kinds import (
    COMPONENT_OF_AXIS,
    FIX_WORDS,
    IS_COORDINATE,
    IS_GEOCENTRIC,
    IS_GEODETIC,
    OF_ONE_POINT,
    Role,
)
from setka.network.observations import Observations
from setka.network.omissions import LostRecords, Omissions
from setka.network.points import Points
from setka.network.routes import Route
from setka.network.tables import Tables
from setka.network.validation import faulty_observations
from setka.support.arrays import Indices, Mask
from setka.support.errors import InputError
from setka.support.phrases import phrase
from setka.support.wording import counted, suggestion


def edited(tables: Tables, choices: Choices) -> tuple[Tables, Indices]:
    """The tables with the user's choices applied, and the rows that remain of the old observations.

    An observation that is switched off usually stays in the list. It is dropped if it would not even pass validation.
    """
    for alias in choices.aliases:
        tables = _renamed(tables, alias)
    for place in choices.excluded:
        tables = _without_place(tables, place, place in choices.used)
    kept = np.arange(len(tables.observations))
    if tables.off_reasons:
        dropped = faulty_observations(tables) & np.isin(kept, list(tables.off_reasons))
        if dropped.any():
            reason = tables.off_reasons[int(dropped.argmax())]
            note = f"{tables.sources(np.flatnonzero(dropped))}: left out, as {reason}"
            kept = kept[~dropped]
            tables = tables.with_notes([note]).with_omissions(_as_lost(tables, dropped)).only_observations(kept)
    return _with_released_points(_with_fixed_points(tables, choices.fix), choices.release), kept


def _as_lost(tables: Tables, dropped: Mask) -> Omissions:
    """Count the marked observations as lost records, file by file."""
    files = tables.observations.file[dropped]
    lines = tables.observations.line[dropped]
    losses = []
    for file in np.unique(files).tolist():
        name = tables.files[file] if file >= 0 else "the network"
        file_lines = lines[files == file]
        losses.append(LostRecords(name, "observation that is switched off", len(file_lines), int(file_lines.min())))
    return Omissions(tuple(losses))


def _renamed(tables: Tables, alias: Alias) -> Tables:
    """Make the observations at the alias's place refer to the true point. The old point goes if nothing needs it."""
    points = tables.points
    observations = tables.observations
    flag = f"--alias {alias.name}={alias.true_name}"
    alias.place.require_file("--alias", tables.files)
    old = points.index.get(alias.name, -2)  # -1 would match the observations that have no backsight.
    is_coordinate = IS_COORDINATE[observations.kind]
    names_old = np.any(np.equal(observations.ends, old), axis=0) & ~is_coordinate
    at_place = alias.place.covers(tables.files, observations.file, observations.line) & ~is_coordinate
    is_renamed = at_place & names_old
    if not is_renamed.any():
        where = f" at {alias.place}" if str(alias.place) else ""
        hint = suggestion(alias.name, points.ids.tolist()) if old < 0 else ""
        raise InputError(f"{flag}: no observation{where} has that point{hint}")

    if alias.true_name not in points.index:
        points = _with_new_point(points, alias.true_name, like=old)
    new = points.index[alias.true_name]
    is_renamed_everywhere = not (names_old & ~at_place).any()
    if is_renamed_everywhere:
        points, moved_axes = _with_control_moved(points, observations, old, new)
        at_place |= is_coordinate & observations.needing_axes(np.outer(np.arange(len(points)) == old, moved_axes))
    ends = {
        end: np.where(at_place & (getattr(observations, end) == old), np.int32(new), getattr(observations, end))
        for end in ("start", "end", "back")
    }
    statement = phrase(
        "{name} is called {true_name} in {observations}",
        name=alias.name,
        true_name=alias.true_name,
        observations=counted(int(is_renamed.sum()), "observation"),
    )
    tables = replace(tables.with_columns(**ends), points=points, statements=(*tables.statements, statement))
    if alias.name in tables.descriptions and alias.true_name not in tables.descriptions:
        tables = replace(tables, descriptions={**tables.descriptions, alias.true_name: tables.descriptions[alias.name]})
    if is_renamed_everywhere:
        tables = replace(tables, routes=tuple(_with_name_replaced(route, alias) for route in tables.routes))

    start, end, back = tables.observations.ends
    is_degenerate = is_renamed & ((start == end) | (start == back) | ((end == back) & (back >= 0)))
    tables = tables.switched_off(np.flatnonzero(is_degenerate), f"{flag} gives two of its points one name")
    still_needed = np.equal(tables.observations.ends, old).any() or points.fixed[old].any()
    return tables if still_needed else tables.without_points(np.array([old]))


def _with_name_replaced(route: Route, alias: Alias) -> Route:
    backsight, *points, foresight = (
        alias.true_name if name == alias.name else name for name in (route.backsight, *route.points, route.foresight)
    )
    return Route(tuple(points), backsight, foresight, route.source)


def _with_control_moved(points: Points, observations: Observations, old: int, new: int) -> tuple[Points, Mask]:
    """A control point that is renamed everywhere keeps its coordinates, unless its new name has some already.

    Also returns the axes that were moved.
    """
    has_sigma = observations.given_axes(len(points))
    has_observed_position = (
        IS_GEODETIC[observations.kind] & (observations.start == old) & (observations.end < 0)
    ).any()
    is_control = points.fixed[old].any() or has_sigma[old].any() or has_observed_position
    # A start position from a file of baselines may be the only one that places the network on the Earth.
    is_control |= points.given[old, 0] and np.isnan(points.xyz[old, 0])
    is_placed = (points.given[new] & ~points.guessed[new, COMPONENT_OF_AXIS]).any() or has_sigma[new].any()
    if not is_control or is_placed:
        return points, np.zeros(3, bool)
    source = np.arange(len(points))
    source[new] = old
    moved = replace(points.take(source), ids=points.ids)
    moved.fixed[old] = False
    return moved, np.ones(3, bool)


def _without_place(tables: Tables, place: Place, found_before: bool) -> Tables:
    """Switch off the observations at a place. A line of a table of points loses its coordinates.

    `found_before` says that a reader has already left something out there.
    """
    observations = tables.observations
    points = tables.points
    place.require_file("--exclude", tables.files)
    chosen = np.flatnonzero(place.covers(tables.files, observations.file, observations.line))
    listed = place.covers(tables.files, points.file, points.line)[:, None]
    if not (len(chosen) or listed.any() or found_before):
        raise InputError(f"--exclude {place}: nothing was read there")
    points = replace(points, xyz=np.where(listed, np.nan, points.xyz), fixed=points.fixed & ~listed)
    points = replace(points, earth=np.where(listed, np.nan, points.earth))
    statement = phrase("{place} is left out by --exclude", place=place)
    tables = replace(tables, points=points, statements=(*tables.statements, statement))
    return tables.switched_off(chosen, "--exclude names its line")


def parse_fix(text: str) -> tuple[str, str]:
    """Split a value of --fix into the name and the axes after its colon, which are '' if none are given."""
    name, _, axes = text.rpartition(":")
    return (name, axes) if name and axes and axes in FIX_WORDS else (text, "")


def _with_new_point(points: Points, name: str, like: int) -> Points:
    """Append a point that has no coordinates, but is otherwise a copy of the point `like`."""
    extended = replace(points.take(np.append(np.arange(len(points)), like)), ids=np.append(points.ids, name))
    extended.xyz[-1] = np.nan
    extended.fixed[-1] = False
    extended.datum[-1] = False
    extended.earth[-1] = np.nan
    return extended


def _with_fixed_points(tables: Tables, requests: Sequence[str]) -> Tables:
    """Apply --fix. Each request names a point, or a file that stands for all the points that it lists."""
    if not requests:
        return tables
    points = tables.points
    observations = tables.observations
    fixed = points.fixed.copy()
    for name, axes in map(parse_fix, requests):
        in_file = Place(name).covers(tables.files, points.file, points.line) & (name not in points.index)
        chosen = np.flatnonzero(in_file) if in_file.any() and name else points.locate(name)
        to_fix = points.given[chosen] & FIX_WORDS[axes or "xyz"]
        lacks_coordinates = not to_fix.any() or (axes and (to_fix != FIX_WORDS[axes]).any())
        if lacks_coordinates and not in_file.any():
            raise InputError(f"--fix {name}: no file gives its {axes or 'coordinates'}; list it in a table of points")
        fixed[chosen] |= to_fix

    # A coordinate that has a sigma changes only its role. It keeps the sigma, which --control may use.
    newly_fixed = fixed & ~points.fixed
    is_coordinate = IS_COORDINATE[observations.kind] & observations.needing_axes(newly_fixed)
    is_position = (
        IS_GEOCENTRIC[observations.kind] & (observations.end < 0) & newly_fixed[observations.start].all(axis=1)
    )
    becomes_fixed = (is_coordinate | is_position) & (observations.role != Role.OFF)
    role = np.where(becomes_fixed, np.int8(Role.FIXED), observations.role)
    guessed = points.guessed & ~np.column_stack([fixed[:, :2].any(axis=1), fixed[:, 2]])
    return replace(tables.with_columns(role=role), points=replace(points, fixed=fixed, guessed=guessed))


def _with_released_points(tables: Tables, names: Sequence[str]) -> Tables:
    """Apply --release. The points keep their coordinates as start values."""
    if not names:
        return tables
    released = tables.points.locate(list(names))
    observations = tables.observations
    fixed = tables.points.fixed.copy()
    fixed[released] = False
    is_own_coordinate = OF_ONE_POINT[observations.kind] & np.isin(observations.start, released)
    statement = phrase("released from the control: {names}", names=tables.names(released))
    tables = replace(tables, points=replace(tables.points, fixed=fixed), statements=(*tables.statements, statement))
    return tables.switched_off(np.flatnonzero(is_own_coordinate), "--release names its point")
