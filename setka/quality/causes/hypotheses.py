"""The mistakes that are tried, and the set-ups that they are tried on."""

from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from setka.engine.solve.solution import Solution
from setka.network.kinds import IS_LENGTH, Kind, Role
from setka.network.observations import Observations
from setka.support.arrays import Floats, Indices, Mask, group_labels, split_into_groups

_SAME_MARK = 0.05  # m; a set-up this near to another point is taken to have stood on it
_SIGHTED_KINDS = [Kind.DIRECTION, Kind.ANGLE, Kind.AZIMUTH, Kind.ZENITH]


class Cause(Enum):
    """Where two causes affect the same observations in the same way, the earlier one here is named."""

    READING = auto()  # a blunder in one observation
    SIGHT = auto()  # the readings of one set-up to one target: a wrong target, or a wrong target height
    INSTRUMENT_HEIGHT = auto()
    CONSTANT = auto()  # of the prism, in one set-up, to one target, or in one file
    STATION = auto()  # the set-up was not on the point that it names
    TRIPOD_TURNED = auto()  # part way through a set of directions
    TRIPOD_MOVED = auto()
    NAME_REUSED = auto()  # from some record on, a name means another point
    NAMES_SWAPPED = auto()  # of two targets of a set-up
    CONTROL = auto()  # a held point is not where its coordinates say
    INDEX = auto()  # an index error that no pairs of faces show
    SCALE = auto()  # of all distances
    CURVATURE = auto()  # the Earth's curvature, or refraction, in all zenith angles


def _no_rows() -> Indices:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Hypothesis:
    """One possible mistake. Observations are numbered as in the tables."""

    cause: Cause
    rows: Indices  # the observations that it affects
    point: int = -1  # the station, the target or the control point that it is about; -1 for a file or the job
    # Sights between the last one that is known to precede a disturbance and the first that is known to follow it.
    undecided: Indices = field(default_factory=_no_rows)
    rank: int = 1  # how many sizes it has that the observations can tell apart
    sizes: Floats = field(default_factory=lambda: np.zeros(1))  # in metres or radians, where they were estimated
    gain: float = 0.0  # what vᵀPv falls by if it is allowed for
    is_telling: bool = False  # its size is no accident: a half turn, say, or the way to another point


def twin_of_new_point(trial: Solution, hypothesis: Hypothesis) -> int | None:
    """Another point of the job that lies where the trial's new point does, if any. The new point is the last."""
    xy = trial.coordinates[:, :2]
    distances = np.nan_to_num(np.hypot(*(xy[:-1] - xy[-1]).T), nan=np.inf)
    nearest = int(distances.argmin())
    return nearest if distances[nearest] < _SAME_MARK and nearest != hypothesis.point else None


def is_from_a_total_station(observations: Observations) -> Mask:
    """A mask of the measurements that depend on where an instrument stood, and how high."""
    kind = observations.kind
    is_trigonometric = (kind == Kind.DH) & ~np.isnan(observations.sight_zenith)
    is_sighted = np.isin(kind, _SIGHTED_KINDS) | IS_LENGTH[kind] | is_trigonometric | (observations.plumb != 0)
    return np.asarray(is_sighted & (observations.role == Role.MEASURED))


def is_vertical(observations: Observations) -> Mask:
    """A mask of the observations that depend on the height of the instrument or of the target."""
    return np.isin(observations.kind, [Kind.SLOPE, Kind.ZENITH, Kind.DH, Kind.DZ])


def setups_among(observations: Observations, rows: Indices) -> list[Indices]:
    """Split the rows by their set-ups."""
    return split_into_groups(rows, observations.setup[rows], observations.start[rows])


def occupations_among(observations: Observations, rows: Indices) -> list[Indices]:
    """The rows of each set-up, and of all set-ups of one station in a file and in the job, which may share a
    mistake.
    """
    station = observations.start[rows]
    groups = [*setups_among(observations, rows), *split_into_groups(rows, observations.file[rows], station)]
    groups += split_into_groups(rows, station)
    return list({group.tobytes(): group for group in groups}.values())


def recurring_points(observations: Observations, is_held: Mask) -> Mask:
    """A mask of the points that can check an orientation: control, occupied, or sighted on more than one occasion."""
    count = len(is_held)
    start = observations.start[observations.end >= 0]
    end = observations.end[observations.end >= 0]
    first_of_line = np.unique(group_labels(start, end), return_index=True)[1]
    recurs = is_held.any(axis=1) | (np.bincount(observations.start, minlength=count) > 0)
    recurs |= np.bincount(end[first_of_line], minlength=count) > 1
    targets = observations.end[observations.kind == Kind.DIRECTION]
    begins_a_run = np.diff(targets, prepend=-1) != 0
    return np.asarray(recurs | (np.bincount(targets[begins_a_run], minlength=count) > 1))


def disturbances(observations: Observations, setup: Indices, can_check: Mask) -> list[tuple[Indices, Indices]]:
    """For each gap between two directions that check a set-up: the observations after it, and those within it.

    `can_check` is a mask over the set-up's observations.
    """
    target = observations.end[setup]
    line = observations.line[setup]
    record = np.cumsum((np.diff(target, prepend=-1) != 0) | (np.diff(line, prepend=-1) != 0))
    checks = np.unique(record[can_check & (observations.kind[setup] == Kind.DIRECTION)])
    return [(setup[record >= after], setup[(record > before) & (record < after)]) for before, after in pairwise(checks)]
