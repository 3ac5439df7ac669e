"""The readings that were taken at one pointing of the telescope: a direction, a zenith angle and a distance."""

import numpy as np

from setka.network.kinds import Kind, Role
from setka.network.observations import Observations
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices, group_labels, rank_in_group


def in_face_one(zenith: Floats) -> Floats:
    return np.asarray(np.pi - np.abs(np.pi - zenith))


def companions(observations: Observations, chosen: Indices, kind: Kind, setup: Indices) -> Indices:
    """For each chosen observation, the number of one of this kind to the same target in its `setup`; else -1.

    The best is one on the same line of the file. Otherwise a target's first reading goes with its first companion,
    its second with the second, and any that remain with the first.
    """
    candidates = np.flatnonzero((observations.kind == kind) & (observations.role != Role.OFF))
    both = np.concatenate([chosen, candidates])
    count = len(chosen)
    sight = group_labels(setup[both], observations.start[both], observations.end[both])
    record = group_labels(sight, observations.file[both], observations.line[both])

    def in_turn(keys: Indices) -> Indices:
        return group_labels(keys, np.concatenate([rank_in_group(keys[:count]), rank_in_group(keys[count:])]))

    found = np.full(count, -1)
    for keys in (in_turn(record), in_turn(sight), sight):
        first_candidate = np.full(len(both), -1)
        first_candidate[keys[count:][::-1]] = candidates[::-1]
        found = np.where(found < 0, first_candidate[keys[:count]], found)
    return found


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
