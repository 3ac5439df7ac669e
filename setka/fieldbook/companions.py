"""Match the readings of one pointing of the telescope: its direction, its zenith angle and its distance."""

import numpy as np

from setka.network.kinds import Kind, Role
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices, group_labels, rank_in_group


def in_face_one(zenith: Floats) -> Floats:
    """A zenith angle in either face, as face one would read it."""
    return np.asarray(np.pi - np.abs(np.pi - zenith))


def companions(observations: Observations, chosen: Indices, kind: Kind, setup: Indices) -> Indices:
    """For each chosen observation, the row of one of this `kind` to the same target in its set-up, or -1.

    A companion on the same line of the file is preferred. Otherwise a target's first reading goes with its first
    companion, its second with the second, and any that remain with the first.
    """
    candidates = np.flatnonzero((observations.kind == kind) & (observations.role != Role.OFF))
    rows = np.concatenate([chosen, candidates])
    count = len(chosen)
    sight = group_labels(setup[rows], observations.start[rows], observations.end[rows])
    record = group_labels(sight, observations.file[rows], observations.line[rows])

    def in_turn(keys: Indices) -> Indices:
        """Refine the keys so that the n-th chosen observation of a key matches its n-th candidate."""
        return group_labels(keys, np.concatenate([rank_in_group(keys[:count]), rank_in_group(keys[count:])]))

    companion = np.full(count, -1)
    for keys in (in_turn(record), in_turn(sight), sight):
        first_candidate = np.full(len(rows), -1)
        first_candidate[keys[count:][::-1]] = candidates[::-1]
        companion = np.where(companion < 0, first_candidate[keys[:count]], companion)
    return companion


def with_sight_zeniths(tables: Tables) -> Tables:
    """Give each direction the zenith angle of its sight, where one was read."""
    observations = tables.observations
    directions = np.flatnonzero(observations.kind == Kind.DIRECTION)
    zeniths = companions(observations, directions, Kind.ZENITH, observations.setup)
    # A table may list a station's directions in one place, and its zenith angles in another.
    elsewhere = companions(observations, directions, Kind.ZENITH, np.zeros_like(observations.setup))
    zeniths = np.where(zeniths < 0, elsewhere, zeniths)
    sight_zenith = observations.sight_zenith.copy()
    sight_zenith[directions[zeniths >= 0]] = in_face_one(observations.value[zeniths[zeniths >= 0]])
    return tables.with_columns(sight_zenith=sight_zenith)
