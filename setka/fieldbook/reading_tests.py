"""Test each repeated reading before it goes into a mean, where a blunder would hide among the sound readings.

A reading with the weight p differs from the weighted mean of its group by v. Its test is w = v/√(1/p − 1/Σp).
"""

import numpy as np
from scipy import special

from setka.fieldbook.face_errors import face_errors, without_face_errors
from setka.fieldbook.rounds import Readings, readings_of
from setka.network.instrument import Instrument
from setka.network.kinds import ANGULAR
from setka.network.observations import Observations
from setka.network.sigmas import reading_sigmas
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices, Mask, group_labels, robust_sigma
from setka.support.wording import counted, listing
from setka.units import arcsec, mm

_FALSE_ALARMS = 0.05  # the chance that any reading at all of a clean job is said to disagree
_MOST_PASSES = 8
_MANY = 4  # So many disagreeing readings of one set-up suggest that it was disturbed.
_LARGE_SHARE = 0.1  # of the readings of one set-up; so many are not outvoted, however near they are
_FAR_OFF = 8.0  # in sigmas, or in the scatter of all readings if that is larger
_TIED = 1e-6  # relative; the two readings of a pair have the same test
_MOST_NAMED = 3


def with_readings_tested(
    tables: Tables, instrument: Instrument | None, alpha: float, removes_blunders: bool
) -> tuple[Tables, Indices]:
    """Test the repeated readings at the significance level `alpha`.

    Returns the tables with a warning about the readings that disagree, and the rows that must stay out of the means.
    With `removes_blunders`, a reading is switched off if at least two others outvote it. Of two readings that disagree,
    either may be right, so both go on to the adjustment, whose other observations can tell.
    """
    observations = without_face_errors(tables, face_errors(tables, instrument)).observations
    correlated = np.union1d(tables.correlations.first, tables.correlations.second)
    apart: list[int] = []
    far_off: list[int] = []
    outvoted: list[int] = []
    differences: list[float] = []
    for pass_number in range(_MOST_PASSES):
        readings = readings_of(observations, correlated, apart=np.array(apart, int), despite_gaps=True)
        w, difference = _w_tests(readings, reading_sigmas(tables.instruments, instrument, readings.observations))
        limit = -special.ndtri(min(alpha, _FALSE_ALARMS / max(len(w), 1)) / 2)
        fails = w > limit
        if pass_number < _MOST_PASSES - 1:
            fails &= _is_worst(readings, w)
        if not fails.any():
            break
        apart += readings.rows[fails].tolist()
        scatter = max(1.0, robust_sigma(w[w > 0]))
        far_off += readings.rows[fails & (w > _FAR_OFF * scatter)].tolist()
        differences += difference[fails].tolist()
        group_size = np.bincount(readings.group)
        failures = np.bincount(readings.group, fails)
        is_outvoted = fails & (group_size - failures >= 2)[readings.group] & (failures == 1)[readings.group]
        outvoted += readings.rows[is_outvoted].tolist()
    if apart:
        tables = tables.with_notes([_warning(tables, apart, differences)])
    disturbed = _readings_of_disturbed_setups(observations, np.array(far_off, int))
    if removes_blunders:
        disturbed = np.union1d(
            disturbed, _readings_of_disturbed_setups(observations, np.array(outvoted, int), _LARGE_SHARE)
        )
    outvoted = np.setdiff1d(outvoted, disturbed).tolist()
    if outvoted and removes_blunders:
        tables = tables.switched_off(np.array(outvoted), "the other readings of its set-up disagree with it")
    return tables, np.union1d(np.array(apart, int), disturbed)


def _readings_of_disturbed_setups(
    observations: Observations, disagreeing: Indices, least_share: float = 0.0
) -> Indices:
    """All the readings of each set-up in which the readings to several targets disagree.

    That happens when the tripod is disturbed. The majority may then be the wrong side, so the adjustment must see each
    one.
    """
    setup = group_labels(observations.setup, observations.start)
    sights = np.unique(np.column_stack([setup, observations.end])[disagreeing], axis=0)
    setups, target_counts = np.unique(sights[:, 0], return_counts=True)
    counts = np.bincount(setup[disagreeing])[setups]
    has_many = counts >= np.maximum(_MANY, least_share * np.bincount(setup)[setups])
    return np.flatnonzero(np.isin(setup, setups[(target_counts > 1) & has_many]))


def _w_tests(readings: Readings, sigma: Floats) -> tuple[Floats, Floats]:
    """Each reading's |w|, and its difference from the mean of the others. Both are 0 where there is no test."""
    weight = np.nan_to_num(sigma**-2.0)
    group = readings.group
    total = np.bincount(group, weight)[group]
    is_tested = (weight > 0) & (total > weight)
    with np.errstate(divide="ignore", invalid="ignore"):
        residual = readings.from_first - np.bincount(group, weight * readings.from_first)[group] / total
        w = np.abs(residual) / np.sqrt(1 / weight - 1 / total)
        return np.where(is_tested, w, 0.0), np.where(is_tested, residual * total / (total - weight), 0.0)


def _is_worst(readings: Readings, w: Floats) -> Mask:
    """Mark the readings whose test is the largest among those that affect each other.

    A wrong reading also raises the tests of its group, and a wrong direction raises those of all the rounds with it.
    """
    is_direction = readings.set >= 0
    family = group_labels(is_direction, np.where(is_direction, readings.set, readings.group))
    largest = np.zeros(len(w))
    np.maximum.at(largest, family, w)
    return np.asarray(w >= largest[family] * (1 - _TIED))


def _warning(tables: Tables, apart: list[int], differences: list[float]) -> str:
    def described(row: int, difference: float) -> str:
        amount = (
            f"{difference / arcsec:+.1f}″" if ANGULAR[tables.observations.kind[row]] else f"{difference / mm:+.1f} mm"
        )
        return f"{tables.describe(row)} by {amount}"

    named = listing(map(described, apart, differences), _MOST_NAMED)
    return f"kept out of the means, for disagreeing with the other rounds: {counted(len(apart), 'reading')}: {named}"
