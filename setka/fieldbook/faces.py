"""Find the directions that were read in face two, and reduce them to face one by turning them through 180°.

Few files say which face a direction was read in, and some instruments and crews reduce face two themselves. So Setka
decides from the readings, by the three rules in `_decide`, and warns where they leave a doubt. Zenith angles stay as
recorded, because their observation equation accepts both faces.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from setka.fieldbook.face_pairs import SAME_POINTING, face_statements, pointings
from setka.fieldbook.guesses import with_guesses_set_aside
from setka.network.angles import wrap_positive, wrap_signed
from setka.network.kinds import Face, Kind
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices, Integers, Mask, group_labels, group_medians, rank_in_group
from setka.support.phrases import phrase
from setka.support.wording import counted
from setka.units import deg

# Approximate coordinates need only tell a bearing from its opposite.
_ROUGH_BEARING = 20 * deg


class _ZenithFaces(NamedTuple):
    """What the zenith angles say about the faces of some horizontal readings."""

    face: Integers  # the `Face` of the zenith angle that belongs to each reading
    in_same_record: Mask  # whether the two were recorded together, and not merely matched by their order


class _Decision(NamedTuple):
    """One entry for each direction."""

    to_turn: Mask
    in_face_two: Mask
    already_turned: Mask  # read in face two, but reduced before it was recorded
    in_doubt: Mask  # its zenith angle is in face two, but nothing shows whether it was reduced


def settle_faces(tables: Tables, record: Indices | None = None) -> Tables:
    """Give a face to the directions and zenith angles that have none yet, and reduce the directions to face one.

    `record` has the same number for observations that were read at one pointing, if the file shows that.
    """
    observations = tables.observations
    unsettled = (observations.face == Face.UNKNOWN) & ~np.isnan(observations.value)
    directions = np.flatnonzero(unsettled & (observations.kind == Kind.DIRECTION))
    azimuths = np.flatnonzero(unsettled & (observations.kind == Kind.AZIMUTH))
    zeniths = np.flatnonzero(unsettled & (observations.kind == Kind.ZENITH))
    any_face_two = bool((observations.value[zeniths] > np.pi).any())
    if not any_face_two and not _has_repeated_target(observations, directions):
        return tables

    readings = observations.take(directions)
    zenith_faces = _zenith_faces(observations, directions, zeniths, record)
    decision = _decide(readings, zenith_faces, with_guesses_set_aside(tables).points.xyz)

    value = observations.value.copy()
    face = observations.face.copy()
    turned = observations.turned.copy()
    towards_the_other_half = np.where(readings.value < np.pi, 1, -1)
    turned[directions] = np.where(decision.to_turn, towards_the_other_half, 0)
    value[directions] += np.pi * turned[directions]
    face[directions] = np.where(decision.in_face_two, Face.TWO, Face.ONE)
    face[zeniths] = np.where(value[zeniths] > np.pi, Face.TWO, Face.ONE)
    settled = tables.with_columns(value=value, face=face, turned=turned)

    # An azimuth has no set to compare it with, so one whose zenith angle is in face two is always in doubt.
    azimuth_in_doubt = _zenith_faces(observations, azimuths, zeniths, record).face == Face.TWO
    in_doubt = np.union1d(directions[decision.in_doubt], azimuths[azimuth_in_doubt])
    unlike_other_sets = (
        decision.to_turn & ~_any_in_set(readings, decision.already_turned) & decision.already_turned.any()
    )
    notes = _notes(tables, directions[decision.already_turned], directions[unlike_other_sets], in_doubt)

    statements = []
    if decision.to_turn.any():
        statements.append(
            phrase(
                "{directions} in face two turned by 180°", directions=counted(int(decision.to_turn.sum()), "direction")
            )
        )
    statements += face_statements(settled, directions, zeniths)
    return replace(settled, notes=(*tables.notes, *notes), statements=(*tables.statements, *statements))


def _has_repeated_target(observations: Observations, directions: Indices) -> bool:
    """Whether any set of directions sights the same target more than once."""
    # Each (set, target) pair is packed into one integer, so that a plain sort finds the repeats.
    pairs = np.sort(observations.set[directions].astype(np.int64) << 32 | observations.end[directions])
    return bool((pairs[1:] == pairs[:-1]).any())


def _any_in_set(directions: Observations, marked: Mask) -> Mask:
    """For each direction, whether any direction of its set is marked."""
    return np.asarray(np.bincount(directions.set, marked)[directions.set] > 0)


def _zenith_faces(
    observations: Observations, chosen: Indices, zeniths: Indices, record: Indices | None
) -> _ZenithFaces:
    """Find the face of the zenith angle that belongs to each chosen observation.

    Without a common record, the first reading to a target goes with the first zenith angle to it, and so on. If their
    numbers differ, the face is known only where all the zenith angles to that target have the same one.
    """
    rows = np.concatenate([chosen, zeniths])
    count = len(chosen)
    in_face_two = observations.value[zeniths] > np.pi

    def face_by(keys: Indices) -> Integers:
        """For each chosen observation, the face that all zenith angles with its key share, if there is one."""
        zenith_count = np.bincount(keys[count:], minlength=len(rows))
        face_two_count = np.bincount(keys[count:], in_face_two, len(rows))
        cases = [zenith_count == 0, face_two_count == zenith_count, face_two_count == 0]
        return np.asarray(np.select(cases, [Face.UNKNOWN, Face.TWO, Face.ONE], Face.UNKNOWN)[keys[:count]])

    sight = group_labels(observations.start[rows], observations.end[rows])
    rank = np.concatenate([rank_in_group(sight[:count]), rank_in_group(sight[count:])])
    pairs_off = np.bincount(sight[:count], minlength=len(rows)) == np.bincount(sight[count:], minlength=len(rows))
    by_order = face_by(group_labels(sight, np.where(pairs_off[sight], rank, 0)))
    if record is None:
        return _ZenithFaces(by_order, np.zeros(count, bool))
    by_record = face_by(group_labels(record[rows]))
    in_same_record = by_record != Face.UNKNOWN
    return _ZenithFaces(np.where(in_same_record, by_record, by_order), in_same_record)


def _decide(directions: Observations, zenith_faces: _ZenithFaces, xyz: Floats) -> _Decision:
    """Decide which directions to turn through 180°. `xyz` holds the approximate coordinates that are known."""
    face = zenith_faces.face
    zenith_in_two = face == Face.TWO
    # The reference of each pointing is its first reading in face one, else of unknown face, else in face two.
    pointing = pointings(directions)
    order = np.lexsort((np.where(face == Face.ONE, -1, face), pointing))
    reference = order[np.unique(pointing[order], return_index=True)[1]][pointing]
    only_in_face_two = zenith_in_two[reference]

    # Rule 1. In a round in both faces, a reading that lies 180° from the reference of its target is turned.
    is_opposite = np.abs(wrap_signed(directions.value - directions.value[reference])) > np.pi - SAME_POINTING

    # Rule 2. A side shot taken only in face two has nothing to be compared with. It is turned if its own record has
    # the zenith angle in face two, unless the coordinates or the rest of its set show that it is reduced already.
    misfit = _misfit_to_coordinates(directions, xyz, trusted=~is_opposite & ~zenith_in_two)
    fits_if_turned = only_in_face_two & (misfit > np.pi - _ROUGH_BEARING)
    fits_as_it_is = only_in_face_two & (misfit < _ROUGH_BEARING)
    proven_raw = zenith_in_two & (is_opposite | fits_if_turned)
    proven_turned = zenith_in_two & ~is_opposite & ((face[reference] == Face.ONE) | fits_as_it_is)
    set_is_reduced = _any_in_set(directions, proven_turned) & ~_any_in_set(directions, proven_raw)
    already_turned = proven_turned | (only_in_face_two & set_is_reduced)
    turned_by_record = only_in_face_two & ~already_turned & zenith_faces.in_same_record
    in_doubt = only_in_face_two & ~already_turned & ~zenith_faces.in_same_record

    # Rule 3. A crew that works in face two may check only some targets in face one. If a set starts in face two, and
    # all its unpaired readings are in doubt, those stay as they are, and the pairs are brought to face two instead.
    is_paired = np.bincount(pointing, is_opposite)[pointing] > 0
    starts_in_two = _any_in_set(directions, zenith_in_two & (rank_in_group(directions.set) == 0))
    all_unpaired_in_doubt = _any_in_set(directions, in_doubt) & ~_any_in_set(directions, ~is_paired & ~in_doubt)
    brought_to_face_two = starts_in_two & all_unpaired_in_doubt & is_paired & ~only_in_face_two

    # Each rule turns a reading through 180°, so two of them cancel.
    to_turn = is_opposite ^ turned_by_record ^ brought_to_face_two
    return _Decision(to_turn, zenith_in_two | is_opposite, already_turned, in_doubt)


def _misfit_to_coordinates(directions: Observations, xyz: Floats, trusted: Mask) -> Floats:
    """The angle between each direction and the bearing from the coordinates, or NaN where that is not known.

    Each set is oriented on its `trusted` directions.
    """
    sight = xyz[directions.end] - xyz[directions.start]
    bearing = np.where(sight[:, :2].any(axis=1), np.arctan2(sight[:, 1], sight[:, 0]), np.nan)
    orientation = bearing - directions.value
    usable = trusted & ~np.isnan(orientation)
    set_count = int(directions.set.max(initial=0)) + 1
    set_orientation = group_medians(directions.set[usable], wrap_positive(orientation[usable]), set_count)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(wrap_signed(orientation - set_orientation[directions.set])))


def _notes(tables: Tables, already_turned: Indices, unlike_other_sets: Indices, in_doubt: Indices) -> list[str]:
    """One warning for each of the three lists of observations, unless it is empty."""
    causes = (
        (
            already_turned,
            "in face two, but the set's other sights show that it was turned already; it is left as it is",
        ),
        (
            unlike_other_sets,
            "in face two, and is turned by 180°, although those of other sets were turned already; check it",
        ),
        (in_doubt, "taken as given, but its zenith angle is in face two; if it is a raw reading, turn it by 180°"),
    )
    notes = []
    for rows, cause in causes:
        if not len(rows):
            continue
        others = f" (like {len(rows) - 1:,} more)" if len(rows) > 1 else ""
        note = f"{tables.label(rows[0])}{others} is {cause}"
        sources = tables.sources(rows)
        notes.append(f"{sources}: {note}" if sources else note)
    return notes
