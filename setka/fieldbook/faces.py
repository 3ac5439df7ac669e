"""Which directions were read in face two, and must be turned by 180°.

A direction is turned if it lies about 180° from another to the same target in its set, or if it shares
its record with a zenith angle over 180°. Some instruments and crews turn it themselves; where the set
shows that, it is left. Zenith angles stay as recorded, since their equation knows both faces.
"""

from dataclasses import dataclass, replace

import numpy as np

from setka.fieldbook.guesses import with_guesses_set_aside
from setka.fieldbook.pairs import SAME_POINTING, face_statements, pointings
from setka.network.angles import wrap_positive, wrap_signed
from setka.network.kinds import Face, Kind
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Array, Floats, Indices, Integers, Mask, group_labels, group_medians, rank_in_group
from setka.support.wording import counted
from setka.units import deg

# Approximate coordinates need only tell a bearing from its opposite.
_ROUGH_BEARING = 20 * deg


@dataclass(frozen=True)
class _Readings:
    """The directions that are still to be settled."""

    rows: Observations
    face: Integers  # of each one's zenith angle
    shared: Mask  # whether that zenith angle is in the same record

    def any_in_set(self, marked: Mask) -> Mask:
        return np.asarray(np.bincount(self.rows.set, marked)[self.rows.set] > 0)


def settle_faces(tables: Tables, record: Indices | None = None) -> Tables:
    """Settle the rows whose face is not yet known. `record` is equal for rows that were read at one pointing."""
    observations = tables.observations
    unsettled = (observations.face == Face.UNKNOWN) & ~np.isnan(observations.value)
    directions, azimuths, zeniths = (
        np.flatnonzero(unsettled & (observations.kind == kind)) for kind in (Kind.DIRECTION, Kind.AZIMUTH, Kind.ZENITH)
    )
    any_face_two = bool((observations.value[zeniths] > np.pi).any())
    if not any_face_two and not _any_repeated(observations, directions):
        return tables

    readings = _Readings(observations.take(directions), *_zenith_faces(observations, directions, zeniths, record))
    turn, in_face_two, turned_before, as_given = _decide(readings, with_guesses_set_aside(tables).points.xyz)
    value = observations.value.copy()
    face = observations.face.copy()
    turned = observations.turned.copy()
    turned[directions] = turn * np.where(value[directions] < np.pi, 1, -1)
    value[directions] += np.pi * turned[directions]
    face[directions] = np.where(in_face_two, Face.TWO, Face.ONE)
    face[zeniths] = np.where(value[zeniths] > np.pi, Face.TWO, Face.ONE)
    settled = tables.with_columns(value=value, face=face, turned=turned)

    doubtful = np.union1d(
        directions[as_given], azimuths[_zenith_faces(observations, azimuths, zeniths, record)[0] == Face.TWO]
    )
    unproven = directions[turn & ~readings.any_in_set(turned_before)] if turned_before.any() else directions[:0]
    notes = _notes(tables, directions[turned_before], unproven, doubtful)
    statements = [f"{counted(int(turn.sum()), 'direction')} in face two turned by 180°"] * bool(turn.any())
    statements += face_statements(settled, directions, zeniths)
    return replace(settled, notes=(*tables.notes, *notes), statements=(*tables.statements, *statements))


def _any_repeated(observations: Observations, directions: Indices) -> bool:
    lines = np.sort(observations.set[directions].astype(np.int64) << 32 | observations.end[directions])
    return bool((lines[1:] == lines[:-1]).any())


def _zenith_faces(
    observations: Observations, chosen: Indices, zeniths: Indices, record: Indices | None
) -> tuple[Integers, Mask]:
    """The face of the zenith angle that belongs to each chosen row, and whether the two share a record.

    Without a common record, a line's first reading goes with its first zenith angle, and so on. If their
    numbers differ, the face is known only where all the line's zenith angles have the same.
    """
    both = np.concatenate([chosen, zeniths])
    count = len(chosen)
    own_face = np.where(observations.value[zeniths] > np.pi, Face.TWO, Face.ONE)

    def looked_up(keys: Indices) -> Indices:
        total = np.bincount(keys[count:], minlength=len(both))
        two = np.bincount(keys[count:], own_face == Face.TWO, len(both))
        return np.asarray(np.select([total == 0, two == total, two == 0], [0, Face.TWO, Face.ONE], 0)[keys[:count]])

    line = group_labels(observations.start[both], observations.end[both])
    place = np.concatenate([rank_in_group(line[:count]), rank_in_group(line[count:])])
    as_many = np.bincount(line[:count], minlength=len(both)) == np.bincount(line[count:], minlength=len(both))
    by_order = looked_up(group_labels(line, place * as_many[line]))
    if record is None:
        return by_order, np.zeros(count, bool)
    by_record = looked_up(group_labels(record[both]))
    return np.where(by_record > 0, by_record, by_order), by_record > 0


def _decide(readings: _Readings, xyz: Floats) -> tuple[Mask, Mask, Mask, Mask]:
    """Which directions to turn; which are in face two; which were turned before; which stay in doubt."""
    observations = readings.rows
    face = readings.face
    pointing = pointings(observations)
    two = face == Face.TWO
    # Each pointing is measured against its first reading in face one, or else its first of unknown face.
    order = np.lexsort((np.where(face == Face.ONE, -1, face), pointing))
    reference = order[np.unique(pointing[order], return_index=True)[1]][pointing]
    opposite = np.abs(wrap_signed(observations.value - observations.value[reference])) > np.pi - SAME_POINTING
    alone = two[reference]

    off_bearing = _off_bearing(observations, xyz, trusted=~opposite & ~two)
    proven_raw = two & (opposite | alone & (off_bearing > np.pi - _ROUGH_BEARING))
    proven_turned = two & ~opposite & ((face[reference] == Face.ONE) | alone & (off_bearing < _ROUGH_BEARING))
    by_example = alone & ~proven_raw & readings.any_in_set(proven_turned) & ~readings.any_in_set(proven_raw)
    turned_before = proven_turned | by_example

    by_record = alone & ~turned_before & readings.shared
    as_given = alone & ~turned_before & ~readings.shared
    # A set that starts in face two, and whose single readings are all in that face, is brought to face two.
    paired = np.bincount(pointing, opposite)[pointing] > 0
    starts_in_two = readings.any_in_set(two & (rank_in_group(observations.set) == 0))
    to_face_two = starts_in_two & readings.any_in_set(as_given) & ~readings.any_in_set(~paired & ~as_given)
    return opposite ^ by_record ^ (to_face_two & paired & ~alone), two | opposite, turned_before, as_given


def _off_bearing(observations: Observations, xyz: Floats, trusted: Mask) -> Floats:
    """How far each reading is from what the coordinates and its set's trusted readings give; NaN if unknown."""
    line = xyz[observations.end] - xyz[observations.start]
    zero = np.where(line[:, :2].any(axis=1), np.arctan2(line[:, 1], line[:, 0]) - observations.value, np.nan)
    usable = trusted & ~np.isnan(zero)
    typical = group_medians(
        observations.set[usable], wrap_positive(zero[usable]), int(observations.set.max(initial=0)) + 1
    )
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(wrap_signed(zero - typical[observations.set])))


def _notes(tables: Tables, turned_before: Indices, unproven: Array, doubtful: Indices) -> list[str]:
    causes = (
        (turned_before, "in face two, but the set's other sights show that it was turned already; it is left as it is"),
        (unproven, "in face two, and is turned by 180°, although those of other sets were turned already; check it"),
        (doubtful, "taken as given, but its zenith angle is in face two; if it is a raw reading, turn it by 180°"),
    )
    return [
        ": ".join(filter(None, [tables.sources(rows), f"{tables.label(rows[0])}{_others(rows)} is {cause}"]))
        for rows, cause in causes
        if len(rows)
    ]


def _others(rows: Indices) -> str:
    return f" (like {len(rows) - 1:,} more)" * (len(rows) > 1)
