"""Points that get no position in plan, and the rows that are of use without it.

An azimuth mark is sighted from one station only. Its line has a bearing, which ties the angles to an azimuth.
A point of trigonometric levelling has slope distances and zenith angles only. Each of its lines has a
length in plan, which with the zenith angle gives a height. Such a bearing or length is a parameter.
"""

from dataclasses import replace

import numpy as np

from setka._arrays import Array, median_by
from setka._graph import components
from setka.network.kinds import IN_PLAN, IS_AZIMUTH, IS_BEARING, IS_LENGTH, Kind
from setka.network.tables import Observations
from setka.parameters.terms import Added, OwnLength, Term

_HAS_LENGTH = IS_LENGTH | (np.arange(len(Kind)) == Kind.ZENITH)
_FAR_AWAY = 1e8  # m; where an azimuth mark is, for the errors of centring


def azimuth_marks(rows: Observations, eligible: Array, has_height: Array) -> Array:
    """Among the eligible points, those that one station sights, with no other row that could place them."""
    count = len(eligible)
    bearings = IS_BEARING[rows.kind]
    others = rows.take(np.flatnonzero(~bearings & (rows.kind != Kind.ZENITH))).touched(count)
    by_zenith = rows.take(np.flatnonzero(rows.kind == Kind.ZENITH)).touched(count)[:, 0] & (has_height | others[:, 1])
    marks = eligible & ~others[:, 0] & ~by_zenith
    marks[rows.start[bearings & ~IS_AZIMUTH[rows.kind]]] = False
    if not marks.any():
        return marks
    row, station, mark = _rays(rows, marks)
    marks &= np.bincount(np.unique(_pair(mark, station)) >> 32, minlength=count) == 1
    return np.asarray(marks & np.isin(np.arange(count), mark[serving_rows(rows, marks)[row]]))


def levelled_points(rows: Observations, eligible: Array, placed: Array, in_datum: Array, anchored: bool) -> Array:
    """Among the eligible points, those of trigonometric levelling whose lines cannot fix a plan.

    `placed` points have approximate coordinates. With `anchored`, such points may hang on a network in plan.
    """
    count = len(eligible)
    found = eligible & ~rows.take(np.flatnonzero(IN_PLAN[rows.kind] & ~_HAS_LENGTH[rows.kind])).touched(count)[:, 0]
    if not found.any():
        return found
    found &= rows.take(np.flatnonzero(serving_rows(rows, found))).touched(count)[:, 0]
    lines = np.unique(_line(rows)[_HAS_LENGTH[rows.kind] & (found[rows.start] | found[rows.end])])
    a = lines >> 32
    b = lines & 0xFFFFFFFF
    inside = found[a] & found[b]
    cluster = components(count, a[inside], b[inside])
    of_line = cluster[np.where(found[a], a, b)]
    ties = np.unique(_pair(of_line, np.where(found[a], b, a))[~inside]) >> 32
    points, line_count, anchors, approximate, free = (
        np.bincount(labels, minlength=count)
        for labels in (cluster[found], of_line, ties, cluster[found & placed], cluster[found & in_datum])
    )
    # Each line fixes one of the 2n coordinates at most; without two anchors, a turn and shifts stay free.
    flexible = line_count < 2 * points - np.select([anchors == 0, anchors == 1], [3, 1], 0)
    adrift = (free == 0) & ((anchors == 0) | (anchors == 1) & (approximate == 0))
    return np.asarray(found & ((flexible | adrift) & (anchored | (anchors == 0)))[cluster])


def serving_rows(rows: Observations, planless: Array) -> Array:
    """The rows on planless points whose line has enough to be of use."""
    line = _line(rows)
    sighted = _sighted(rows, planless)
    complete = np.intersect1d(line[sighted & IS_LENGTH[rows.kind]], line[sighted & (rows.kind == Kind.ZENITH)])
    serving = sighted & np.isin(line, complete)

    row, station, mark = _rays(rows, planless)
    ray = _pair(station, mark)
    kind = rows.kind[row]
    tied = np.intersect1d(ray[IS_AZIMUTH[kind]], ray[~IS_AZIMUTH[kind]])
    # Without an azimuth, a mark still joins the angles that are turned from it to different points.
    behind = (mark == rows.back[row]) & ~planless[rows.end[row]]
    backsights, targets = np.unique(np.unique([ray[behind], rows.end[row[behind]]], axis=1)[0], return_counts=True)
    usable = np.isin(ray, np.union1d(tied, backsights[targets > 1])) & ~planless[station]
    serving[row] = True
    serving[row[~usable]] = False
    return np.asarray(serving)


def geometric_form(rows: Observations, planless: Array | None) -> Observations:
    """What is left of each row for the geometry: a height difference, or the bearings to points with a position."""
    if planless is None or not planless.any():
        return rows
    without = np.append(planless, False)
    start, end = _facing_marks(rows, planless)
    end, back = (np.where(IS_BEARING[rows.kind] & without[ends], np.int32(-1), ends) for ends in (end, rows.back))
    kind = np.where(_sighted(rows, planless), np.int8(Kind.DH), rows.kind)
    return replace(rows, kind=kind, start=start, end=end, back=back)


def line_terms(rows: Observations, planless: Array | None, bending: float) -> list[Term]:
    """The terms that make up for what `geometric_form` takes out."""
    if planless is None or not planless.any():
        return []
    row, station, mark = _rays(rows, planless)
    ray = _pair(station, mark)
    behind = mark == rows.back[row]
    reversed_by = np.pi * (mark == rows.start[row])
    sighted = np.flatnonzero(_sighted(rows, planless))
    own = rows.take(sighted)
    face_two = (own.kind == Kind.ZENITH) & (own.value > np.pi)
    return [
        OwnLength("length", sighted, _line(own), own.kind, own.end_height - own.start_height, face_two, bending),
        Added("bearing", row[~behind], ray[~behind], 1.0, reversed_by[~behind]),
        Added("bearing", row[behind], ray[behind], -1.0),
    ]


def line_lengths(rows: Observations, xyz: Array) -> Array:
    """For each row, the length of its line in plan: as measured on that line, else from the coordinates."""
    lines, line = np.unique(_line(rows), return_inverse=True)

    def typical(kind: Kind, values: Array) -> Array:
        chosen = (rows.kind == kind) & ~np.isnan(values)
        return np.asarray(median_by(line[chosen], values[chosen], len(lines))[line])

    length = np.hypot(*(xyz[rows.end] - xyz[rows.start])[:, :2].T)
    reduced = typical(Kind.SLOPE, rows.value) * typical(Kind.ZENITH, np.abs(np.sin(rows.value)))
    for better in (reduced, typical(Kind.DISTANCE, rows.value)):
        length = np.where(np.isnan(better), length, better)
    return np.asarray(length)


def sight_lines(rows: Observations, xyz: Array, planless: Array) -> tuple[Array, Array]:
    """(rows, 3) from the station to the target, and to the backsight; with stand-ins where there is no plan."""
    fore = xyz[rows.end] - xyz[rows.start]
    back = xyz[rows.back] - xyz[rows.start]
    if planless.any():
        row, _, mark = _rays(rows, planless)
        behind = mark == rows.back[row]
        sighted = _sighted(rows, planless)
        fore[row[~behind]] = (_FAR_AWAY, 0.0, 0.0)
        back[row[behind]] = (0.0, _FAR_AWAY, 0.0)
        fore[sighted, :2] = np.outer(line_lengths(rows, xyz)[sighted], [1.0, 0.0])
    return fore, back


def for_start_values(rows: Observations, xyz: Array, planless: Array) -> Observations:
    """Rays to marks stay, as they carry the orientation. Each zenith angle without a plan becomes a rise."""
    if not planless.any():
        return rows
    sighted = _sighted(rows, planless)
    (start, end) = _facing_marks(rows, planless)
    level = np.maximum(np.abs(np.sin(rows.value)), 1e-9)
    rise = line_lengths(rows, xyz) * np.cos(rows.value) / level + rows.start_height - rows.end_height
    value = np.where(sighted, rise, rows.value + np.pi * (start != rows.start))
    recast = replace(rows, kind=np.where(sighted, np.int8(Kind.DH), rows.kind), start=start, end=end, value=value)
    return recast.take(np.flatnonzero(~(sighted & IS_LENGTH[rows.kind])))


def _pair(first: Array, second: Array) -> Array:
    return np.asarray(first.astype(np.int64) << 32 | second.astype(np.uint32))


def _line(rows: Observations) -> Array:
    return _pair(np.minimum(rows.start, rows.end), np.maximum(rows.start, rows.end))


def _sighted(rows: Observations, planless: Array) -> Array:
    return np.asarray(_HAS_LENGTH[rows.kind] & (planless[rows.start] | planless[rows.end]))


def _facing_marks(rows: Observations, planless: Array) -> tuple[Array, Array]:
    """Start and end of each row, with an azimuth that runs from a mark turned about."""
    away = IS_AZIMUTH[rows.kind] & planless[rows.start] & ~planless[rows.end]
    return np.where(away, rows.end, rows.start), np.where(away, rows.start, rows.end)


def _rays(rows: Observations, planless: Array) -> tuple[Array, Array, Array]:
    """Row, station and mark of each ray to a planless point. An angle may have two."""
    without = np.append(planless, False)
    (start, end) = _facing_marks(rows, planless)
    fore, back = (np.flatnonzero(IS_BEARING[rows.kind] & without[ends]) for ends in (end, rows.back))
    row = np.concatenate([fore, back])
    return row, start[row], np.concatenate([end[fore], rows.back[back]])
