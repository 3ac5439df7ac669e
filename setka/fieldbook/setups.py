"""Find which directions and zenith angles were read without moving the instrument."""

import numpy as np

from setka.network.kinds import Kind
from setka.network.observations import Observations
from setka.support.arrays import Indices, Mask, group_labels, rank_in_group
from setka.support.graph import connected_components


def whole_setups(observations: Observations) -> Indices:
    """Label each direction and zenith angle with its set-up, from 0 up. Other observations get -1.

    A raw file marks its set-ups. In a table, a set-up is a run of lines from one station, but the table may be
    sorted in some other way. So runs that share a set of directions are joined, and so are a station's runs of
    directions alone with its runs of zenith angles alone. A network from Python has one set-up on each station.
    """
    angles = np.flatnonzero(np.isin(observations.kind, [Kind.DIRECTION, Kind.ZENITH]))
    numbers = np.full(len(observations), -1, np.int32)
    if not len(angles):
        return numbers
    station = observations.start[angles]
    sets = observations.set[angles]
    is_direction = observations.kind[angles] == Kind.DIRECTION
    run = group_labels(observations.setup[angles], station)
    run_count = run.max() + 1
    # The graph has a node for each run and then one for each set, and each direction joins its run to its set.
    run = connected_components(run_count + sets.max() + 1, run[is_direction], run_count + sets[is_direction])[run]

    _, first, run = np.unique(run, return_index=True, return_inverse=True)
    lacks_zeniths = np.bincount(run, ~is_direction) == 0
    lacks_directions = np.bincount(run, is_direction) == 0
    partner = _join_partial_runs(station[first], lacks_zeniths, lacks_directions)
    numbers[angles] = partner[run]
    return numbers


def _join_partial_runs(station: Indices, lacks_zeniths: Mask, lacks_directions: Mask) -> Indices:
    """Label the runs so that those of one set-up share a label. Each argument has one entry for each run.

    If a station has as many runs of directions alone as of zenith angles alone, they pair off in order. Otherwise all
    those runs form one set-up.
    """
    is_partial = lacks_zeniths | lacks_directions
    direction_runs = np.bincount(station, lacks_zeniths)[station]
    zenith_runs = np.bincount(station, lacks_directions)[station]
    rank = rank_in_group(group_labels(station, lacks_zeniths, lacks_directions))
    pairs_off = (direction_runs == zenith_runs) | (direction_runs == 0) | (zenith_runs == 0)
    groups = group_labels(station, is_partial, np.where(is_partial & ~pairs_off, 0, rank))
    # Number them in the order of the files.
    first = np.unique(groups, return_index=True)[1]
    return np.asarray(np.argsort(np.argsort(first))[groups])
