"""Points that get no horizontal position, and the observations that are of use without one. There are two sorts.

An azimuth mark is sighted from one station only. Its line has a bearing, which ties the angles to an azimuth.

A height-only point, as in trigonometric levelling, has only slope distances and zenith angles. Each of its lines has a
horizontal length, which together with the zenith angle gives a height difference.

Such a bearing or length is a parameter of the adjustment. A mask called `positionless` marks the points of both sorts.
"""

from dataclasses import replace

import numpy as np

from setka.network.kinds import HORIZONTAL, IS_AZIMUTH, IS_BEARING, IS_LENGTH, NEEDS_POSITION, VERTICAL, Kind
from setka.network.observations import Observations
from setka.parameters.terms import Added, Term, UnknownLength
from setka.support.arrays import Floats, Indices, Mask, group_medians
from setka.support.graph import connected_components

_HAS_LENGTH = IS_LENGTH | (np.arange(len(Kind)) == Kind.ZENITH)
_FAR_AWAY = 1e8  # m; where an azimuth mark is, for the errors of centring


def _points_needed_by(observations: Observations, chosen: Mask, count: int) -> Mask:
    """A mask (points, 2) of the components that the chosen observations depend on."""
    return observations.take(np.flatnonzero(chosen)).needed_components(count)


def azimuth_marks(observations: Observations, eligible: Mask, has_height: Mask) -> Mask:
    """Mark the eligible points that only one station sights, and that no other observation could place."""
    count = len(eligible)
    is_bearing = IS_BEARING[observations.kind]
    is_zenith = observations.kind == Kind.ZENITH
    by_others = _points_needed_by(observations, ~is_bearing & ~is_zenith, count)
    # A zenith angle gives the distance to a point whose height is known.
    by_zenith = _points_needed_by(observations, is_zenith, count)[:, HORIZONTAL] & (has_height | by_others[:, VERTICAL])
    marks = eligible & ~by_others[:, HORIZONTAL] & ~by_zenith
    marks[observations.start[is_bearing & ~IS_AZIMUTH[observations.kind]]] = False
    if not marks.any():
        return marks
    row, station, mark = _rays(observations, marks)
    station_counts = np.bincount(np.unique(_pair_keys(mark, station)) >> 32, minlength=count)
    marks &= station_counts == 1
    return np.asarray(marks & np.isin(np.arange(count), mark[usable_without_position(observations, marks)[row]]))


def height_only_points(
    observations: Observations, eligible: Mask, placed: Mask, in_datum: Mask, anchored: bool
) -> Mask:
    """Mark the eligible points that are levelled trigonometrically, and whose distances cannot fix their positions.

    `placed` marks the points with approximate coordinates. Unless `anchored` is set, such points may not hang on a
    horizontal network.
    """
    count = len(eligible)
    gives_a_position = NEEDS_POSITION[observations.kind] & ~_HAS_LENGTH[observations.kind]
    candidates = eligible & ~_points_needed_by(observations, gives_a_position, count)[:, HORIZONTAL]
    if not candidates.any():
        return candidates
    candidates &= _points_needed_by(observations, usable_without_position(observations, candidates), count)[
        :, HORIZONTAL
    ]

    # Candidates that lines join form a cluster. Its anchors are the other points that it has lines to.
    lines = np.unique(_line_keys(observations)[_to_height_only_points(observations, candidates)])
    first = lines >> 32
    second = lines & 0xFFFFFFFF
    is_inner = candidates[first] & candidates[second]
    cluster = connected_components(count, first[is_inner], second[is_inner])
    cluster_of_line = cluster[np.where(candidates[first], first, second)]
    other_end = np.where(candidates[first], second, first)
    cluster_of_anchor = np.unique(_pair_keys(cluster_of_line, other_end)[~is_inner]) >> 32

    point_count = np.bincount(cluster[candidates], minlength=count)
    line_count = np.bincount(cluster_of_line, minlength=count)
    anchor_count = np.bincount(cluster_of_anchor, minlength=count)
    has_start_values = np.bincount(cluster[candidates & placed], minlength=count) > 0
    has_datum_points = np.bincount(cluster[candidates & in_datum], minlength=count) > 0
    # Each line fixes at most one of the 2n coordinates. One anchor leaves a rotation free, and none two shifts as well.
    defect = np.select([anchor_count == 0, anchor_count == 1], [3, 1], 0)
    is_flexible = line_count < 2 * point_count - defect
    lacks_datum = ~has_datum_points & ((anchor_count == 0) | ((anchor_count == 1) & ~has_start_values))
    is_height_only = (is_flexible | lacks_datum) & (anchored | (anchor_count == 0))
    return np.asarray(candidates & is_height_only[cluster])


def usable_without_position(observations: Observations, positionless: Mask) -> Mask:
    """Mark the observations of positionless points that are of use all the same.

    A sight to a height-only point needs both a distance and a zenith angle on its line. A ray to an azimuth mark needs
    both an azimuth and a direction or an angle.
    """
    line = _line_keys(observations)
    is_height_sight = _to_height_only_points(observations, positionless)
    complete = np.intersect1d(
        line[is_height_sight & IS_LENGTH[observations.kind]], line[is_height_sight & (observations.kind == Kind.ZENITH)]
    )
    is_usable = is_height_sight & np.isin(line, complete)

    row, station, mark = _rays(observations, positionless)
    ray = _pair_keys(station, mark)
    kind = observations.kind[row]
    tied = np.intersect1d(ray[IS_AZIMUTH[kind]], ray[~IS_AZIMUTH[kind]])
    # Without an azimuth, a mark still joins the angles that are turned from it to different points.
    is_backsight = (mark == observations.back[row]) & ~positionless[observations.end[row]]
    backsights, targets = np.unique(
        np.unique([ray[is_backsight], observations.end[row[is_backsight]]], axis=1)[0], return_counts=True
    )
    ray_is_usable = np.isin(ray, np.union1d(tied, backsights[targets > 1])) & ~positionless[station]
    is_usable[row] = True
    is_usable[row[~ray_is_usable]] = False
    return np.asarray(is_usable)


def geometric_form(observations: Observations, positionless: Mask | None) -> Observations:
    """What the geometry can still compute of each observation.

    A sight to a height-only point becomes a height difference. An azimuth mark becomes the point -1.
    """
    if positionless is None or not positionless.any():
        return observations
    is_positionless = np.append(positionless, False)
    start, end = _ends_towards_marks(observations, positionless)
    end, back = (
        np.where(IS_BEARING[observations.kind] & is_positionless[ends], np.int32(-1), ends)
        for ends in (end, observations.back)
    )
    kind = np.where(_to_height_only_points(observations, positionless), np.int8(Kind.DH), observations.kind)
    return replace(observations, kind=kind, start=start, end=end, back=back)


def line_terms(observations: Observations, positionless: Mask | None, bending: float) -> list[Term]:
    """The terms that make up for what `geometric_form` takes out."""
    if positionless is None or not positionless.any():
        return []
    row, station, mark = _rays(observations, positionless)
    ray = _pair_keys(station, mark)
    is_backsight = mark == observations.back[row]
    reversed_by = np.pi * (mark == observations.start[row])
    sighted = np.flatnonzero(_to_height_only_points(observations, positionless))
    sights = observations.take(sighted)
    face_two = (sights.kind == Kind.ZENITH) & (sights.value > np.pi)
    return [
        UnknownLength(
            "length",
            sighted,
            _line_keys(sights),
            sights.kind,
            sights.end_height - sights.start_height,
            face_two,
            bending,
        ),
        Added("bearing", row[~is_backsight], ray[~is_backsight], 1.0, reversed_by[~is_backsight]),
        Added("bearing", row[is_backsight], ray[is_backsight], -1.0),
    ]


def line_lengths(observations: Observations, xyz: Floats) -> Floats:
    """The horizontal length of each observation's line: as measured on that line, or else from the coordinates."""
    lines, line = np.unique(_line_keys(observations), return_inverse=True)

    def typical(kind: Kind, values: Floats) -> Floats:
        chosen = (observations.kind == kind) & ~np.isnan(values)
        return np.asarray(group_medians(line[chosen], values[chosen], len(lines))[line])

    length = np.hypot(*(xyz[observations.end] - xyz[observations.start])[:, :2].T)
    reduced = typical(Kind.SLOPE, observations.value) * typical(Kind.ZENITH, np.abs(np.sin(observations.value)))
    for better in (reduced, typical(Kind.DISTANCE, observations.value)):
        length = np.where(np.isnan(better), length, better)
    return np.asarray(length)


def sight_lines(observations: Observations, xyz: Floats, positionless: Mask) -> tuple[Floats, Floats]:
    """The vectors (observations, 3) from the station to the target, and to the backsight.

    Positionless points get stand-ins that are good enough to compute sigmas from.
    """
    fore = xyz[observations.end] - xyz[observations.start]
    back = xyz[observations.back] - xyz[observations.start]
    if positionless.any():
        row, _, mark = _rays(observations, positionless)
        is_backsight = mark == observations.back[row]
        sighted = _to_height_only_points(observations, positionless)
        fore[row[~is_backsight]] = (_FAR_AWAY, 0.0, 0.0)
        back[row[is_backsight]] = (0.0, _FAR_AWAY, 0.0)
        fore[sighted, :2] = np.outer(line_lengths(observations, xyz)[sighted], [1.0, 0.0])
    return fore, back


def for_start_values(observations: Observations, xyz: Floats, positionless: Mask) -> Observations:
    """The observations for finding start values. Each zenith angle to a height-only point becomes a height difference.

    Rays to azimuth marks stay, because they carry the orientation.
    """
    if not positionless.any():
        return observations
    sighted = _to_height_only_points(observations, positionless)
    start, end = _ends_towards_marks(observations, positionless)
    sine = np.maximum(np.abs(np.sin(observations.value)), 1e-9)
    rise = (
        line_lengths(observations, xyz) * np.cos(observations.value) / sine
        + observations.start_height
        - observations.end_height
    )
    value = np.where(sighted, rise, observations.value + np.pi * (start != observations.start))
    recast = replace(
        observations, kind=np.where(sighted, np.int8(Kind.DH), observations.kind), start=start, end=end, value=value
    )
    return recast.take(np.flatnonzero(~(sighted & IS_LENGTH[observations.kind])))


def _pair_keys(first: Indices, second: Indices) -> Indices:
    """Pack each ordered pair of points into one integer, with the first point in the upper 32 bits."""
    return np.asarray(first.astype(np.int64) << 32 | second.astype(np.uint32))


def _line_keys(observations: Observations) -> Indices:
    """One integer for each observation's line, which is the same in either direction."""
    return _pair_keys(
        np.minimum(observations.start, observations.end), np.maximum(observations.start, observations.end)
    )


def _to_height_only_points(observations: Observations, positionless: Mask) -> Mask:
    """Mark the distances and zenith angles that have a positionless point at either end."""
    return np.asarray(
        _HAS_LENGTH[observations.kind] & (positionless[observations.start] | positionless[observations.end])
    )


def _ends_towards_marks(observations: Observations, positionless: Mask) -> tuple[Indices, Indices]:
    """The start and the end of each observation, exchanged for an azimuth that runs from a mark."""
    away = IS_AZIMUTH[observations.kind] & positionless[observations.start] & ~positionless[observations.end]
    return np.where(away, observations.end, observations.start), np.where(away, observations.start, observations.end)


def _rays(observations: Observations, positionless: Mask) -> tuple[Indices, Indices, Indices]:
    """The row, the station and the mark of each ray to a positionless point. An angle may have two such rays."""
    is_positionless = np.append(positionless, False)
    start, end = _ends_towards_marks(observations, positionless)
    fore, back = (
        np.flatnonzero(IS_BEARING[observations.kind] & is_positionless[ends]) for ends in (end, observations.back)
    )
    row = np.concatenate([fore, back])
    return row, start[row], np.concatenate([end[fore], observations.back[back]])
