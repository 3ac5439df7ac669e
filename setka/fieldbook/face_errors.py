"""Estimate an instrument's collimation and index errors from its readings in both faces.

Each pair of faces gives one value (see `face_pairs`). A blunder spoils one pair, but an error of the instrument is in
all of them. So the estimate is the weighted mean of the pairs that agree with their median. At least two pairs must
agree, and they must be the majority.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from setka.fieldbook.companions import with_sight_zeniths
from setka.fieldbook.face_pairs import collimation_errors, index_errors
from setka.network.instrument import Instrument
from setka.network.kinds import Face, Kind, Role
from setka.network.sigmas import reading_sigmas
from setka.network.tables import Tables
from setka.support.arrays import Floats, Indices, robust_sigma, split_into_groups

KIND_OF_FACE_ERROR = {"collimation": Kind.DIRECTION, "index": Kind.ZENITH}
_AGREEING = 4.0  # sigmas of one pair
_ENOUGH_FOR_A_SCATTER = 6  # pairs


class FaceError(NamedTuple):
    """One error of one instrument, in radians."""

    name: str  # 'collimation' or 'index'
    instrument: str  # the name of a job file's instrument, or else of a file; '' if it has neither
    rows: Indices  # all the instrument's readings that the error affects
    value: float  # by how much face one reads too high; for a direction, on a level sight
    sigma: float
    reading_sigma: float  # of one reading
    pair_count: int

    def matters(self, alpha: float) -> bool:
        """Whether the error is significant at the level `alpha`, and also larger than the sigma of one reading."""
        return abs(self.value) > max(-special.ndtri(alpha / 2) * self.sigma, self.reading_sigma)


def face_errors(tables: Tables, instrument: Instrument | None) -> list[FaceError]:
    """The errors of each instrument whose pairs of faces agree. `instrument` gives the sigmas that the tables lack."""
    if not (tables.observations.face == Face.TWO).any():
        return []
    observations = with_sight_zeniths(tables).observations
    is_usable = (observations.role == Role.MEASURED) & ~np.isnan(observations.value)
    errors = []
    for name, kind in KIND_OF_FACE_ERROR.items():
        for label, rows in _by_instrument(tables, np.flatnonzero(is_usable & (observations.kind == kind))).items():
            readings = observations.take(rows)
            pairs = collimation_errors(readings) if kind == Kind.DIRECTION else index_errors(readings)
            firsts = readings.take(pairs.first)
            reading_sigma = reading_sigmas(tables.instruments, instrument, firsts)
            if len(firsts) < 2 or np.isnan(reading_sigma).any():
                continue
            # A steep sight's direction is off by c/sin z.
            sine = np.maximum(np.nan_to_num(np.sin(firsts.sight_zenith), nan=1.0), 0.1)
            if mean := _mean_of_agreeing(pairs.error * sine, reading_sigma * np.sqrt(pairs.cofactor) * sine):
                value, sigma, count = mean
                errors.append(FaceError(name, label, rows, value, sigma, float(np.median(reading_sigma)), count))
    return errors


def _by_instrument(tables: Tables, rows: Indices) -> dict[str, Indices]:
    """Split the rows by their instrument's name. A file that no job file assigns one is taken to have its own."""
    observations = tables.observations
    instruments = dict(enumerate(tables.instrument_names))
    files = dict(enumerate(tables.files))
    groups: dict[str, list[Indices]] = {}
    for part in split_into_groups(rows, observations.file[rows], observations.instrument[rows]):
        label = instruments.get(observations.instrument[part[0]]) or files.get(observations.file[part[0]], "")
        groups.setdefault(label, []).append(part)
    return {label: np.sort(np.concatenate(parts)) for label, parts in groups.items()}


def _mean_of_agreeing(values: Floats, sigmas: Floats) -> tuple[float, float, int] | None:
    """The weighted mean of the values that agree, its sigma, and their number. None if too few agree."""
    deviations = np.abs(values - np.median(values)) / sigmas
    # Sigmas are often optimistic, which enough pairs will show.
    scatter = 1.0
    if len(values) >= _ENOUGH_FOR_A_SCATTER:
        scatter = max(scatter, robust_sigma(deviations))
    # Two values are equally far from their median, so it is their difference that must be small.
    agrees = deviations < _AGREEING * scatter * (np.sqrt(0.5) if len(values) == 2 else 1.0)
    count = int(agrees.sum())
    if count < 2 or 2 * count <= len(values):
        return None
    weights = (sigmas[agrees] * scatter) ** -2.0
    return float(np.average(values[agrees], weights=weights)), float(weights.sum() ** -0.5), count


def without_face_errors(tables: Tables, errors: list[FaceError]) -> Tables:
    """The tables with their readings corrected for these errors."""
    observations = with_sight_zeniths(tables).observations
    value = observations.value.copy()
    for error in errors:
        if error.name == "index":  # A zenith angle reads too high in both faces, since face two counts backwards.
            value[error.rows] -= error.value
        else:
            sign = np.where(observations.face[error.rows] == Face.TWO, -1.0, 1.0)
            sine = np.maximum(np.nan_to_num(np.sin(observations.sight_zenith[error.rows]), nan=1.0), 1e-3)
            value[error.rows] -= sign * error.value / sine
    return tables.with_columns(value=value)
