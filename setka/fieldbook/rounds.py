"""Repeated readings of one set-up: their means, and their scatter.

A mean is that of the two faces' means, so that it is free of the collimation and index errors. Where one of
those errors is to be estimated, each face keeps a mean of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from setka.network.angles import wrap_positive, wrap_signed
from setka.network.kinds import ANGULAR, IS_BEARING, LINEAR, Face, Kind, Role
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Array, Floats, Indices, Mask, group_labels, group_medians
from setka.support.wording import counted
from setka.units import deg

_APART = {True: 0.1 * deg, False: 0.05}  # rad, m: readings with such a gap are not of one thing


@dataclass(frozen=True)
class Readings:
    """Rows that a set-up may repeat, in face one, and sorted into groups that measure the same thing."""

    numbers: Indices
    rows: Observations
    value: Floats  # directions on the circle of their set-up's first like set
    set: Indices
    in_face_two: Mask
    group: Indices
    first: Indices  # of each group
    off: Floats  # from that first


def readings_of(
    observations: Observations,
    excluded: Array,
    by_face: Sequence[Kind] = (),
    apart: Indices | None = None,
    despite_gaps: bool = False,
) -> Readings:
    """Each of the readings `apart` is a group by itself. Like `excluded`, it holds numbers of rows.

    Readings that lie far apart form separate groups, unless they are to be kept together `despite_gaps`.
    """
    usable = ~LINEAR[observations.kind] & (observations.role == Role.MEASURED) & ~np.isnan(observations.value)
    usable[excluded] = False
    own = observations.take(numbers := np.flatnonzero(usable))
    zenith_in_two = (own.kind == Kind.ZENITH) & (own.value > np.pi)
    value = np.where(zenith_in_two, 2 * np.pi - own.value, own.value)
    sets = own.set.copy()
    is_apart = np.isin(numbers, () if apart is None else apart)
    if len(directions := np.flatnonzero(own.set >= 0)):
        value[directions], sets[directions] = _on_one_circle(own.take(directions), is_apart[directions])
    setup = np.where(sets >= 0, -1, own.setup)
    weighted = np.isnan(own.sigma)
    sight = own.kind, setup, sets, *own.ends, own.start_height, own.end_height
    in_face_two = zenith_in_two | (own.kind == Kind.DIRECTION) & (own.face == Face.TWO)
    face = in_face_two & np.isin(own.kind, by_face)
    alone = np.where(is_apart, numbers, -1)
    key = group_labels(*sight, own.group, own.instrument, own.surface, weighted, face, alone)
    off = _from_first(own, value, key)[1]
    order = np.lexsort((off, key))
    gaps = np.diff(off[order], prepend=0.0) > np.where(ANGULAR[own.kind[order]], _APART[True], _APART[False])
    gaps &= not despite_gaps
    group = np.empty(len(key), np.int64)
    group[order] = np.cumsum((np.diff(key[order], prepend=-1) != 0) | gaps) - 1
    return Readings(numbers, own, value, sets, in_face_two, group, *_from_first(own, value, group))


def _from_first(observations: Observations, value: Floats, key: Indices) -> tuple[Indices, Floats]:
    first = np.unique(key, return_index=True)[1]
    off = value - value[first][key]
    return first, np.where(ANGULAR[observations.kind], wrap_signed(off), off)


def _on_one_circle(observations: Observations, is_apart: Mask) -> tuple[Floats, Indices]:
    """Sets of one set-up with the same targets are rounds of one series. Each is turned onto the first."""
    _, first, own_set = np.unique(observations.set, return_index=True, return_inverse=True)
    once = np.unique(group_labels(own_set, observations.end), return_index=True)[1]
    marks = np.random.default_rng(0).integers(2**62, size=observations.end.max() + 1)
    targets = np.zeros(len(first), np.int64)
    np.bitwise_xor.at(targets, own_set[once], marks[observations.end[once]])
    series = group_labels(observations.setup[first], observations.start[first], targets)
    leader = np.unique(series, return_index=True)[1][series]
    line = group_labels(series[own_set], observations.end)
    off = _from_first(observations, observations.value, line)[1]
    rough = off[first] + group_medians(own_set, wrap_signed(off - off[first][own_set]), len(first))
    rest = wrap_signed(off - rough[own_set])
    # A target with a wrong reading would pass a share of that on to the others, through the turn.
    near = (np.abs(rest) < _APART[True]) & ~(np.bincount(line, is_apart) > 0)[line]
    turn = rough + np.bincount(own_set, rest * near) / np.maximum(np.bincount(own_set, near), 1)
    return observations.value - (turn - turn[leader])[own_set], observations.set[first][leader][own_set]


def mean_rounds(tables: Tables, by_face: Sequence[Kind] = (), apart: Indices | None = None) -> Tables:
    """Each mean takes the place and the line of its first reading. Correlated rows stay as they are.

    The kinds in `by_face` get a mean for each face. The rows whose numbers are in `apart` go into no mean.
    """
    observations = tables.observations
    pairs = tables.correlations
    readings = readings_of(observations, np.union1d(pairs.first, pairs.second), by_face, apart)
    own = readings.rows
    group = readings.group
    count = len(readings.first)
    weight = np.where(np.isnan(own.sigma), own.repeats, own.sigma**-2.0)
    cell = 2 * group + readings.in_face_two
    weights, sums = (np.bincount(cell, values, 2 * count).reshape(-1, 2) for values in (weight, weight * readings.off))
    faces = (weights > 0).sum(axis=1)
    inverse = np.divide(1, weights, out=np.zeros_like(weights, float), where=weights > 0)
    mean = readings.value[readings.first] + (sums * inverse).sum(axis=1) / faces
    variance = inverse.sum(axis=1) / faces**2

    first = readings.numbers[readings.first]
    typed = ~np.isnan(own.sigma[readings.first])
    columns = {
        name: getattr(observations, name).copy() for name in ("value", "sigma", "repeats", "set", "face", "turned")
    }
    columns["value"][first] = np.where(IS_BEARING[observations.kind[first]], wrap_positive(mean), mean)
    columns["sigma"][first[typed]] = np.sqrt(variance[typed])
    columns["repeats"][first[~typed]] = 1 / variance[~typed]
    columns["set"][first] = readings.set[readings.first]
    columns["face"][first] = Face.ONE
    columns["turned"][first] = 0
    second_face = first[readings.in_face_two[readings.first] & np.isin(observations.kind[first], by_face)]
    columns["face"][second_face] = Face.TWO
    zeniths = second_face[observations.kind[second_face] == Kind.ZENITH]
    columns["value"][zeniths] = 2 * np.pi - columns["value"][zeniths]
    columns["last_line"] = np.zeros(len(observations), np.int32)
    np.maximum.at(
        columns["last_line"], first[group], np.where(own.file == own.file[readings.first][group], own.line, 0)
    )
    merged = np.setdiff1d(readings.numbers, first)
    statement = f"{counted(len(own), 'reading')} of angles and distances merged into {counted(count, 'mean')}"
    means = replace(tables.with_columns(**columns), statements=(*tables.statements, statement))
    return means.only_observations(np.delete(np.arange(len(observations)), merged))


@dataclass(frozen=True)
class Setups:
    """A row for each set-up, in the order of the files; in radians and metres, and NaN where nothing tells."""

    first_row: Indices
    targets: Indices
    sights: Indices
    sets: Indices
    rounds: Floats
    scatter: dict[Kind, Floats]  # of one reading
    face_error: dict[Kind, Floats]  # the mean collimation or index error
    largest_face_difference: dict[Kind, Floats]


def setups_of(observations: Observations) -> Setups:
    readings = readings_of(observations, np.zeros(0, int))
    own = readings.rows
    group = readings.group
    two = readings.in_face_two
    _, first, setup = np.unique(group_labels(own.setup, own.start), return_index=True, return_inverse=True)
    count = len(first)
    of_group = setup[readings.first]
    kind = own.kind[readings.first]

    def by_setup(chosen: Array, values: Floats | None = None) -> Array:
        return np.bincount(setup[chosen], None if values is None else values[chosen], count)

    def distinct(chosen: Mask, labels: Indices) -> Indices:
        return by_setup(np.flatnonzero(chosen)[np.unique(group_labels(setup, labels)[chosen], return_index=True)[1]])

    sizes = np.bincount(group)
    in_two = np.bincount(group, two)
    paired = (in_two > 0) & (in_two < sizes)
    rounds = np.zeros(count)
    np.maximum.at(rounds, of_group[ANGULAR[kind]], np.maximum(in_two, sizes - in_two)[ANGULAR[kind]])
    scatter: dict[Kind, Floats] = {}
    face_error: dict[Kind, Floats] = {}
    largest: dict[Kind, Floats] = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        difference = (
            np.bincount(group, readings.off * ~two) / (sizes - in_two) - np.bincount(group, readings.off * two) / in_two
        )
        for wanted in (Kind.DIRECTION, Kind.ZENITH, Kind.SLOPE):
            kinds = (Kind.SLOPE, Kind.DISTANCE) if wanted == Kind.SLOPE else (wanted,)
            chosen = np.isin(own.kind, kinds)
            pairs = paired & (kind == wanted)
            error = (
                np.bincount(of_group[pairs], difference[pairs], count)
                / np.bincount(of_group[pairs], minlength=count)
                / 2
            )
            face_error[wanted] = error
            largest[wanted] = np.full(count, np.nan)
            np.fmax.at(largest[wanted], of_group[pairs], np.abs(difference[pairs]))
            corrected = readings.off - np.nan_to_num(error)[setup] * np.where(two, -1, 1)
            squares = by_setup(chosen, (corrected - (np.bincount(group, corrected) / sizes)[group]) ** 2)
            turned = distinct(chosen, own.set) - distinct(chosen, readings.set)
            freedom = by_setup(chosen) - distinct(chosen, group) - np.isfinite(error) - turned
            scatter[wanted] = np.where(freedom > 0, np.sqrt(squares / freedom), np.nan)
    pointings = np.max([by_setup(own.kind == wanted) for wanted in np.flatnonzero(~LINEAR)], axis=0)
    counts = distinct(own.end >= 0, own.end), pointings, distinct(own.set >= 0, own.set), rounds
    return Setups(readings.numbers[first], *counts, scatter, face_error, largest)
