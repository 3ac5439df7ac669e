"""Points that get no position in plan, and the rows that are of use without it.

An azimuth mark is sighted from one station only. Its line has a bearing, which ties the angles to an azimuth.
A point of trigonometric levelling has slope distances and zenith angles only. Each of its lines has a
length in plan, which with the zenith angle gives a height. Such a bearing or length is a parameter.
"""

from dataclasses import replace

import numpy as np

from setka.network.kinds import IS_AZIMUTH, IS_BEARING, IS_LENGTH, NEEDS_POSITION, Kind
from setka.network.observations import Observations
from setka.parameters.terms import Added, Term, UnknownLength
from setka.support.arrays import Floats, Indices, Integers, Mask, group_medians
from setka.support.graph import connected_components

_HAS_LENGTH = IS_LENGTH | (np.arange(len(Kind)) == Kind.ZENITH)
_FAR_AWAY = 1e8  # m; where an azimuth mark is, for the errors of centring


def azimuth_marks(observations: Observations, eligible: Mask, has_height: Mask) -> Mask:
    """Among the eligible points, those that one station sights, with no other row that could place them."""
    count = len(eligible)
    bearings = IS_BEARING[observations.kind]
    others = observations.take(np.flatnonzero(~bearings & (observations.kind != Kind.ZENITH))).needed_components(count)
    by_zenith = observations.take(np.flatnonzero(observations.kind == Kind.ZENITH)).needed_components(count)[:, 0] & (
        has_height | others[:, 1]
    )
    marks = eligible & ~others[:, 0] & ~by_zenith
    marks[observations.start[bearings & ~IS_AZIMUTH[observations.kind]]] = False
    if not marks.any():
        return marks
    row, station, mark = _rays(observations, marks)
    marks &= np.bincount(np.unique(_pair(mark, station)) >> 32, minlength=count) == 1
    return np.asarray(marks & np.isin(np.arange(count), mark[serving_rows(observations, marks)[row]]))


def levelled_points(observations: Observations, eligible: Mask, placed: Mask, in_datum: Mask, anchored: bool) -> Mask:
    """Among the eligible points, those of trigonometric levelling whose lines cannot fix a plan.

    `placed` points have approximate coordinates. With `anchored`, such points may hang on a network in plan.
    """
    count = len(eligible)
    found = (
        eligible
        & ~observations.take(
            np.flatnonzero(NEEDS_POSITION[observations.kind] & ~_HAS_LENGTH[observations.kind])
        ).needed_components(count)[:, 0]
    )
    if not found.any():
        return found
    found &= observations.take(np.flatnonzero(serving_rows(observations, found))).needed_components(count)[:, 0]
    lines = np.unique(
        _line(observations)[_HAS_LENGTH[observations.kind] & (found[observations.start] | found[observations.end])]
    )
    a = lines >> 32
    b = lines & 0xFFFFFFFF
    inside = found[a] & found[b]
    cluster = connected_components(count, a[inside], b[inside])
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


def serving_rows(observations: Observations, planless: Mask) -> Mask:
    """The rows on planless points whose line has enough to be of use."""
    line = _line(observations)
    sighted = _sighted(observations, planless)
    complete = np.intersect1d(
        line[sighted & IS_LENGTH[observations.kind]], line[sighted & (observations.kind == Kind.ZENITH)]
    )
    serving = sighted & np.isin(line, complete)

    row, station, mark = _rays(observations, planless)
    ray = _pair(station, mark)
    kind = observations.kind[row]
    tied = np.intersect1d(ray[IS_AZIMUTH[kind]], ray[~IS_AZIMUTH[kind]])
    # Without an azimuth, a mark still joins the angles that are turned from it to different points.
    behind = (mark == observations.back[row]) & ~planless[observations.end[row]]
    backsights, targets = np.unique(
        np.unique([ray[behind], observations.end[row[behind]]], axis=1)[0], return_counts=True
    )
    usable = np.isin(ray, np.union1d(tied, backsights[targets > 1])) & ~planless[station]
    serving[row] = True
    serving[row[~usable]] = False
    return np.asarray(serving)


def geometric_form(observations: Observations, planless: Mask | None) -> Observations:
    """What is left of each row for the geometry: a height difference, or the bearings to points with a position."""
    if planless is None or not planless.any():
        return observations
    without = np.append(planless, False)
    start, end = _facing_marks(observations, planless)
    end, back = (
        np.where(IS_BEARING[observations.kind] & without[ends], np.int32(-1), ends) for ends in (end, observations.back)
    )
    kind = np.where(_sighted(observations, planless), np.int8(Kind.DH), observations.kind)
    return replace(observations, kind=kind, start=start, end=end, back=back)


def line_terms(observations: Observations, planless: Mask | None, bending: float) -> list[Term]:
    """The terms that make up for what `geometric_form` takes out."""
    if planless is None or not planless.any():
        return []
    row, station, mark = _rays(observations, planless)
    ray = _pair(station, mark)
    behind = mark == observations.back[row]
    reversed_by = np.pi * (mark == observations.start[row])
    sighted = np.flatnonzero(_sighted(observations, planless))
    own = observations.take(sighted)
    face_two = (own.kind == Kind.ZENITH) & (own.value > np.pi)
    return [
        UnknownLength("length", sighted, _line(own), own.kind, own.end_height - own.start_height, face_two, bending),
        Added("bearing", row[~behind], ray[~behind], 1.0, reversed_by[~behind]),
        Added("bearing", row[behind], ray[behind], -1.0),
    ]


def line_lengths(observations: Observations, xyz: Floats) -> Floats:
    """For each row, the length of its line in plan: as measured on that line, else from the coordinates."""
    lines, line = np.unique(_line(observations), return_inverse=True)

    def typical(kind: Kind, values: Floats) -> Floats:
        chosen = (observations.kind == kind) & ~np.isnan(values)
        return np.asarray(group_medians(line[chosen], values[chosen], len(lines))[line])

    length = np.hypot(*(xyz[observations.end] - xyz[observations.start])[:, :2].T)
    reduced = typical(Kind.SLOPE, observations.value) * typical(Kind.ZENITH, np.abs(np.sin(observations.value)))
    for better in (reduced, typical(Kind.DISTANCE, observations.value)):
        length = np.where(np.isnan(better), length, better)
    return np.asarray(length)


def sight_lines(observations: Observations, xyz: Floats, planless: Mask) -> tuple[Floats, Floats]:
    """(rows, 3) from the station to the target, and to the backsight; with stand-ins where there is no plan."""
    fore = xyz[observations.end] - xyz[observations.start]
    back = xyz[observations.back] - xyz[observations.start]
    if planless.any():
        row, _, mark = _rays(observations, planless)
        behind = mark == observations.back[row]
        sighted = _sighted(observations, planless)
        fore[row[~behind]] = (_FAR_AWAY, 0.0, 0.0)
        back[row[behind]] = (0.0, _FAR_AWAY, 0.0)
        fore[sighted, :2] = np.outer(line_lengths(observations, xyz)[sighted], [1.0, 0.0])
    return fore, back


def for_start_values(observations: Observations, xyz: Floats, planless: Mask) -> Observations:
    """Rays to marks stay, as they carry the orientation. Each zenith angle without a plan becomes a rise."""
    if not planless.any():
        return observations
    sighted = _sighted(observations, planless)
    start, end = _facing_marks(observations, planless)
    level = np.maximum(np.abs(np.sin(observations.value)), 1e-9)
    rise = (
        line_lengths(observations, xyz) * np.cos(observations.value) / level
        + observations.start_height
        - observations.end_height
    )
    value = np.where(sighted, rise, observations.value + np.pi * (start != observations.start))
    recast = replace(
        observations, kind=np.where(sighted, np.int8(Kind.DH), observations.kind), start=start, end=end, value=value
    )
    return recast.take(np.flatnonzero(~(sighted & IS_LENGTH[observations.kind])))


def _pair(first: Indices, second: Indices) -> Indices:
    return np.asarray(first.astype(np.int64) << 32 | second.astype(np.uint32))


def _line(observations: Observations) -> Integers:
    return _pair(np.minimum(observations.start, observations.end), np.maximum(observations.start, observations.end))


def _sighted(observations: Observations, planless: Mask) -> Mask:
    return np.asarray(_HAS_LENGTH[observations.kind] & (planless[observations.start] | planless[observations.end]))


def _facing_marks(observations: Observations, planless: Mask) -> tuple[Indices, Indices]:
    """Start and end of each row, with an azimuth that runs from a mark turned about."""
    away = IS_AZIMUTH[observations.kind] & planless[observations.start] & ~planless[observations.end]
    return np.where(away, observations.end, observations.start), np.where(away, observations.start, observations.end)


def _rays(observations: Observations, planless: Mask) -> tuple[Indices, Indices, Indices]:
    """Row, station and mark of each ray to a planless point. An angle may have two."""
    without = np.append(planless, False)
    start, end = _facing_marks(observations, planless)
    fore, back = (np.flatnonzero(IS_BEARING[observations.kind] & without[ends]) for ends in (end, observations.back))
    row = np.concatenate([fore, back])
    return row, start[row], np.concatenate([end[fore], observations.back[back]])
