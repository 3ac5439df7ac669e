"""Points in line that only distances connect, such as the pillars of a calibration line.

Distances say nothing of an offset from the line, to the first order. An adjustment in the plane would bend the line
to absorb their errors, which spoils an estimated constant. So such a job is adjusted along the line alone.
"""

from dataclasses import replace

import numpy as np

from setka.engine.model.frame import geometry_of
from setka.network.kinds import Kind, Role
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.parameters.estimate import as_estimates
from setka.support.arrays import Floats, Indices
from setka.support.errors import UnsolvableError

_MOST_PILLARS = 100
_LARGEST_CONSTANT = 0.1  # m
_FITTING = 0.01  # m; how well the distances must add up, once a constant is allowed for
_MOST_BLUNDERS = 2
_OFF_THE_LINE = 0.2  # m; given coordinates with a larger offset say that the points are not meant to be in line
_POSSIBLE_KINDS = [Kind.DISTANCE, Kind.SLOPE, Kind.DH, Kind.X, Kind.Y, Kind.Z, Kind.PRIOR]


def along_the_line(tables: Tables, options: Options) -> Tables:
    """If the points are in line, make x run along the line and hold y. Otherwise return the tables as they are."""
    chainages = _chainages(tables, options)
    if chainages is None:
        return tables
    points = tables.points
    observations = tables.observations
    pillars = np.flatnonzero(~np.isnan(chainages))
    held = pillars[points.fixed[pillars, 0]]
    has_weighted_control = np.isin(observations.kind[observations.role != Role.OFF], [Kind.X, Kind.Y]).any()
    given = points.xyz[pillars]
    runs_along_x = bool(np.ptp(given[:, 1]) == 0)
    if geometry_of(tables, options).is_georeferenced or has_weighted_control or (len(held) > 1 and not runs_along_x):
        raise _refusal(tables, pillars)

    xyz = points.xyz.copy()
    fixed = points.fixed.copy()
    if not runs_along_x:
        origin = xyz[held[0], :2] - [chainages[held[0]], 0.0] if len(held) else np.zeros(2)
        xyz[pillars, 0] = origin[0] + chainages[pillars]
        xyz[pillars, 1] = origin[1]
    fixed[pillars, 1] = True
    note = (
        f"{tables.names(pillars)} are in line, and distances alone cannot give their offsets from it. They are "
        "adjusted along the line: x is the chainage, and y is held"
    )
    return replace(tables, points=replace(points, xyz=xyz, fixed=fixed)).with_notes([note])


def require_not_in_line(tables: Tables, options: Options) -> None:
    """Refuse a network whose points are in line, for the commands that cannot adjust along it."""
    if (chainages := _chainages(tables, options)) is not None:
        raise _refusal(tables, np.flatnonzero(~np.isnan(chainages)))


def _refusal(tables: Tables, pillars: Indices) -> UnsolvableError:
    return UnsolvableError(
        f"{tables.names(pillars)} are in line, and distances alone cannot give their offsets from it. Add directions, "
        "or give each point its chainage as x and 0 as y, and hold its y (fix: east)"
    )


def _chainages(tables: Tables, options: Options) -> Floats | None:
    """The chainage of each point that has distances, in metres, and NaN for the others.

    The result is None unless the network has only distances, and they show its points to be in line.
    """
    points = tables.points
    observations = tables.observations
    if len(points) > _MOST_PILLARS or (points.fixed[:, 0] != points.fixed[:, 1]).any():
        return None
    observations = observations.take(np.flatnonzero(observations.role != Role.OFF))
    if not np.isin(observations.kind, _POSSIBLE_KINDS).all():
        return None
    lines = observations.take(np.flatnonzero(np.isin(observations.kind, [Kind.DISTANCE, Kind.SLOPE])))
    rise = np.nan_to_num(points.xyz[lines.end, 2] - points.xyz[lines.start, 2]) * (lines.kind == Kind.SLOPE)
    lengths = np.sqrt(np.maximum(lines.value**2 - rise**2, 0.0))
    pillars = np.union1d(lines.start, lines.end)
    # Three distances of any flat triangle add up but for a constant, so only the user can say that it is a line.
    fewest = 3 if any(estimate.name == "constant" for estimate in as_estimates(options.estimate)) else 4
    if len(pillars) < fewest or np.isnan(lengths).any() or points.fixed[pillars, 0].all():
        return None
    if _is_off_the_line(points.xyz[pillars, :2]):
        return None
    chainages = _rough_chainages(len(points), lines.start, lines.end, lengths)
    if np.isnan(chainages[pillars]).any() or not _distances_add_up(chainages, lines.start, lines.end, lengths):
        return None
    return np.asarray(chainages - np.nanmin(chainages))


def _is_off_the_line(xy: Floats) -> bool:
    """Whether any of these given positions lies clearly off the straight line that fits them best."""
    xy = xy[~np.isnan(xy[:, 0])]
    if len(xy) < 3:
        return False
    centred = xy - xy.mean(axis=0)
    across = np.linalg.svd(centred, full_matrices=False)[2][-1]
    return bool(np.abs(centred @ across).max() > _OFF_THE_LINE)


def _rough_chainages(count: int, start: Indices, end: Indices, lengths: Floats) -> Floats:
    """Lay the points out along a line.

    Begin with the longest distance, and add each point that has two to placed ones.
    """
    chainages = np.full(count, np.nan)
    longest = lengths.argmax()
    chainages[start[longest]] = 0.0
    chainages[end[longest]] = lengths[longest]
    from_point = np.append(start, end)
    to_point = np.append(end, start)
    lengths = np.tile(lengths, 2)
    unplaced = count
    while np.isnan(chainages).sum() < unplaced:
        unplaced = int(np.isnan(chainages).sum())
        for point in np.flatnonzero(np.isnan(chainages)):
            ties = (from_point == point) & ~np.isnan(chainages[to_point])
            if len(np.unique(to_point[ties])) > 1:
                neighbours = chainages[to_point[ties]]
                candidates = np.append(neighbours - lengths[ties], neighbours + lengths[ties])
                misfits = np.abs(np.abs(candidates[:, None] - neighbours) - lengths[ties]).sum(axis=1)
                chainages[point] = candidates[misfits.argmin()]
    return chainages


def _distances_add_up(chainages: Floats, start: Indices, end: Indices, lengths: Floats) -> bool:
    """Whether each length equals its difference of chainages plus one small constant, except for a few blunders."""
    design = np.zeros((len(lengths), len(chainages) + 1))
    sign = np.sign(chainages[end] - chainages[start])
    rows = np.arange(len(lengths))
    design[rows, end] = sign
    design[rows, start] = -sign
    design[:, -1] = 1.0
    pillar_count = int(np.count_nonzero(~np.isnan(chainages)))
    line_count = len(np.unique(np.sort([start, end], axis=0), axis=1).T)
    for _ in range(1 + min(_MOST_BLUNDERS, max(line_count - 2 * pillar_count, 0))):
        unknowns = np.linalg.lstsq(design, lengths, rcond=None)[0]
        misfits = np.abs(design @ unknowns - lengths)
        if misfits.max() < _FITTING and abs(unknowns[-1]) < _LARGEST_CONSTANT:
            return True
        design = np.delete(design, misfits.argmax(), axis=0)
        lengths = np.delete(lengths, misfits.argmax())
    return False
