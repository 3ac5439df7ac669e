"""Group the repeated readings of a set-up, and take their means.

A mean is the mean of the two faces' means, so that it is free of the collimation and index errors. If one of those
errors is to be estimated, each face keeps a mean of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from setka.network.angles import wrap_positive, wrap_signed
from setka.network.kinds import ANGULAR, IS_BEARING, LINEAR, Face, Kind, Role
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices, Mask, group_labels, group_medians
from setka.support.phrases import phrase
from setka.support.wording import counted
from setka.units import deg

# Readings that differ by more than this are not of the same thing.
_ANGLE_GAP = 0.1 * deg
_LENGTH_GAP = 0.05  # m


@dataclass(frozen=True)
class Readings:
    """Angles and distances reduced to face one, and sorted into groups that measure the same thing from one set-up."""

    rows: Indices  # where they stand among the network's observations
    observations: Observations
    value: Floats  # in face one; the directions of a series of rounds are on the circle of its first set
    set: Indices  # for a direction, the first set of its series
    in_face_two: Mask
    group: Indices
    first: Indices  # the first reading of each group
    from_first: Floats  # each reading minus the first of its group


def readings_of(
    observations: Observations,
    excluded: Indices,
    by_face: Sequence[Kind] = (),
    apart: Indices | None = None,
    despite_gaps: bool = False,
) -> Readings:
    """Group the measured angles and distances, except for those in the rows `excluded`.

    The kinds in `by_face` get a group for each face, and each of the rows `apart` is a group by itself. Readings whose
    values lie far apart form separate groups, unless they are to be kept together `despite_gaps`.
    """
    usable = ~LINEAR[observations.kind] & (observations.role == Role.MEASURED) & ~np.isnan(observations.value)
    usable[excluded] = False
    rows = np.flatnonzero(usable)
    readings = observations.take(rows)
    is_apart = np.isin(rows, () if apart is None else apart)

    zenith_in_two = (readings.kind == Kind.ZENITH) & (readings.value > np.pi)
    in_face_two = zenith_in_two | (readings.kind == Kind.DIRECTION) & (readings.face == Face.TWO)
    value = np.where(zenith_in_two, 2 * np.pi - readings.value, readings.value)
    sets = readings.set.copy()
    directions = np.flatnonzero(readings.set >= 0)
    if len(directions):
        value[directions], sets[directions] = _on_one_circle(readings.take(directions), is_apart[directions])

    setup = np.where(sets >= 0, -1, readings.setup)  # For a direction, the set takes the place of the set-up.
    sight = (readings.kind, setup, sets, *readings.ends, readings.start_height, readings.end_height)
    weighting = (readings.group, readings.instrument, readings.surface, np.isnan(readings.sigma))
    key = group_labels(*sight, *weighting, in_face_two & np.isin(readings.kind, by_face), np.where(is_apart, rows, -1))

    _, from_first = _differences_from_first(readings, value, key)
    order = np.lexsort((from_first, key))
    starts_a_group = np.diff(key[order], prepend=-1) != 0
    if not despite_gaps:
        largest_gap = np.where(ANGULAR[readings.kind[order]], _ANGLE_GAP, _LENGTH_GAP)
        starts_a_group |= np.diff(from_first[order], prepend=0.0) > largest_gap
    group = np.empty(len(key), np.int64)
    group[order] = np.cumsum(starts_a_group) - 1
    first, from_first = _differences_from_first(readings, value, group)
    return Readings(rows, readings, value, sets, in_face_two, group, first, from_first)


def _differences_from_first(observations: Observations, value: Floats, key: Indices) -> tuple[Indices, Floats]:
    """The first reading of each key, and each reading's difference from the first with its key."""
    first = np.unique(key, return_index=True)[1]
    difference = value - value[first][key]
    return first, np.where(ANGULAR[observations.kind], wrap_signed(difference), difference)


def _on_one_circle(directions: Observations, is_apart: Mask) -> tuple[Floats, Indices]:
    """Rotate each round onto the first round of its series. Return the new directions, and the sets they now share.

    A series is the sets of one set-up that have the same targets.
    """
    _, first, set_number = np.unique(directions.set, return_index=True, return_inverse=True)
    # A set's targets are compared by a hash: the exclusive or of one random number for each of them.
    each_target_once = np.unique(group_labels(set_number, directions.end), return_index=True)[1]
    random_number = np.random.default_rng(0).integers(2**62, size=directions.end.max() + 1)
    targets_hash = np.zeros(len(first), np.int64)
    np.bitwise_xor.at(targets_hash, set_number[each_target_once], random_number[directions.end[each_target_once]])
    series = group_labels(directions.setup[first], directions.start[first], targets_hash)
    first_of_series = np.unique(series, return_index=True)[1][series]

    # The rotation of a round is first taken as a median, and then refined by the mean of the readings near that.
    target = group_labels(series[set_number], directions.end)
    _, from_first = _differences_from_first(directions, directions.value, target)
    spread = wrap_signed(from_first - from_first[first][set_number])
    rough_rotation = from_first[first] + group_medians(set_number, spread, len(first))
    remainder = wrap_signed(from_first - rough_rotation[set_number])
    # A target with a wrong reading would pass a share of that on to the others, through the rotation.
    counts = (np.abs(remainder) < _ANGLE_GAP) & ~(np.bincount(target, is_apart) > 0)[target]
    refinement = np.bincount(set_number, remainder * counts) / np.maximum(np.bincount(set_number, counts), 1)
    rotation = rough_rotation + refinement
    rotated = directions.value - (rotation - rotation[first_of_series])[set_number]
    return rotated, directions.set[first][first_of_series][set_number]


def _group_means(readings: Readings) -> tuple[Floats, Floats]:
    """The mean of each group, as the mean of its faces' weighted means, and the variance of that.

    Where the readings have no sigmas, the variance is in units of that of one reading.
    """
    observations = readings.observations
    count = len(readings.first)
    weight = np.where(np.isnan(observations.sigma), observations.repeats, observations.sigma**-2.0)
    group_and_face = 2 * readings.group + readings.in_face_two
    face_weights = np.bincount(group_and_face, weight, 2 * count).reshape(-1, 2)
    face_sums = np.bincount(group_and_face, weight * readings.from_first, 2 * count).reshape(-1, 2)
    face_count = (face_weights > 0).sum(axis=1)
    face_variances = np.divide(1, face_weights, out=np.zeros_like(face_weights, float), where=face_weights > 0)
    mean = readings.value[readings.first] + (face_sums * face_variances).sum(axis=1) / face_count
    return mean, face_variances.sum(axis=1) / face_count**2


def mean_rounds(tables: Tables, by_face: Sequence[Kind] = (), apart: Indices | None = None) -> Tables:
    """Replace repeated readings by their means. Each mean takes the place and the line of its first reading.

    The kinds in `by_face` get a mean for each face. The rows `apart`, and correlated observations, go into no mean.
    """
    observations = tables.observations
    pairs = tables.correlations
    readings = readings_of(observations, np.union1d(pairs.first, pairs.second), by_face, apart)
    mean, variance = _group_means(readings)
    rows = readings.rows[readings.first]
    kind = observations.kind[rows]

    columns = {
        name: getattr(observations, name).copy() for name in ("value", "sigma", "repeats", "set", "face", "turned")
    }
    columns["value"][rows] = np.where(IS_BEARING[kind], wrap_positive(mean), mean)
    has_sigma = ~np.isnan(observations.sigma[rows])
    columns["sigma"][rows[has_sigma]] = np.sqrt(variance[has_sigma])
    columns["repeats"][rows[~has_sigma]] = 1 / variance[~has_sigma]
    columns["set"][rows] = readings.set[readings.first]
    columns["turned"][rows] = 0

    stays_in_face_two = readings.in_face_two[readings.first] & np.isin(kind, by_face)
    columns["face"][rows] = np.where(stays_in_face_two, Face.TWO, Face.ONE)
    zeniths = rows[stays_in_face_two & (kind == Kind.ZENITH)]
    columns["value"][zeniths] = 2 * np.pi - columns["value"][zeniths]

    in_same_file = readings.observations.file == observations.file[rows][readings.group]
    columns["last_line"] = np.zeros(len(observations), np.int32)
    np.maximum.at(columns["last_line"], rows[readings.group], np.where(in_same_file, readings.observations.line, 0))

    statement = phrase(
        "{readings} of angles and distances merged into {means}",
        readings=counted(len(readings.rows), "reading"),
        means=counted(len(rows), "mean"),
    )
    means = replace(tables.with_columns(**columns), statements=(*tables.statements, statement))
    merged_away = np.setdiff1d(readings.rows, rows)
    return means.only_observations(np.delete(np.arange(len(observations)), merged_away))
