"""Statistics of each set-up for the report: its counts, the scatter of its readings, and its face errors."""

from dataclasses import dataclass

import numpy as np

from setka.fieldbook.rounds import readings_of
from setka.network.kinds import ANGULAR, LINEAR, Kind
from setka.network.observations import Observations
from setka.support.arrays import Array, Floats, Indices, Integers, Mask, group_labels


@dataclass(frozen=True)
class SetupStatistics:
    """One entry for each set-up, in the order of the files. Values are in radians and metres, and NaN if unknown."""

    first_row: Indices  # the set-up's first observation
    targets: Integers
    sights: Integers
    sets: Integers
    rounds: Floats
    scatter: dict[Kind, Floats]  # the standard deviation of one reading, from its repetitions
    face_error: dict[Kind, Floats]  # the mean collimation or index error
    largest_face_difference: dict[Kind, Floats]


def setup_statistics(observations: Observations) -> SetupStatistics:
    """Compute the statistics from the observations as they were recorded, before any were merged."""
    readings = readings_of(observations, np.zeros(0, int))
    measured = readings.observations
    group = readings.group
    in_face_two = readings.in_face_two
    _, first, setup = np.unique(group_labels(measured.setup, measured.start), return_index=True, return_inverse=True)
    count = len(first)
    group_setup = setup[readings.first]
    group_kind = measured.kind[readings.first]

    def total(chosen: Mask | Indices, values: Floats | None = None) -> Array:
        """For each set-up, the number of its chosen readings, or the sum of their values."""
        return np.bincount(setup[chosen], None if values is None else values[chosen], count)

    def distinct(chosen: Mask, labels: Indices) -> Integers:
        """For each set-up, the number of different labels among its chosen readings."""
        return total(np.flatnonzero(chosen)[np.unique(group_labels(setup, labels)[chosen], return_index=True)[1]])

    group_size = np.bincount(group)
    count_two = np.bincount(group, in_face_two)
    count_one = group_size - count_two
    has_both_faces = (count_one > 0) & (count_two > 0)
    rounds = np.zeros(count)
    is_angle = ANGULAR[group_kind]
    np.maximum.at(rounds, group_setup[is_angle], np.maximum(count_one, count_two)[is_angle])

    scatter: dict[Kind, Floats] = {}
    face_error: dict[Kind, Floats] = {}
    largest_difference: dict[Kind, Floats] = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_one = np.bincount(group, readings.from_first * ~in_face_two) / count_one
        mean_two = np.bincount(group, readings.from_first * in_face_two) / count_two
        face_difference = mean_one - mean_two
        for kind in (Kind.DIRECTION, Kind.ZENITH, Kind.SLOPE):
            pairs = has_both_faces & (group_kind == kind)
            pair_count = np.bincount(group_setup[pairs], minlength=count)
            error = np.bincount(group_setup[pairs], face_difference[pairs], count) / pair_count / 2
            face_error[kind] = error
            largest_difference[kind] = np.full(count, np.nan)
            np.fmax.at(largest_difference[kind], group_setup[pairs], np.abs(face_difference[pairs]))

            chosen = np.isin(measured.kind, (Kind.SLOPE, Kind.DISTANCE) if kind == Kind.SLOPE else (kind,))
            corrected = readings.from_first - np.nan_to_num(error)[setup] * np.where(in_face_two, -1, 1)
            residual = corrected - (np.bincount(group, corrected) / group_size)[group]
            # Each group's mean, the face error, and the rotation of each further round cost a degree of freedom.
            rotations = distinct(chosen, measured.set) - distinct(chosen, readings.set)
            freedom = total(chosen) - distinct(chosen, group) - np.isfinite(error) - rotations
            scatter[kind] = np.where(freedom > 0, np.sqrt(total(chosen, residual**2) / freedom), np.nan)
    return SetupStatistics(
        first_row=readings.rows[first],
        targets=distinct(measured.end >= 0, measured.end),
        sights=np.max([total(measured.kind == kind) for kind in np.flatnonzero(~LINEAR)], axis=0),
        sets=distinct(measured.set >= 0, measured.set),
        rounds=rounds,
        scatter=scatter,
        face_error=face_error,
        largest_face_difference=largest_difference,
    )
