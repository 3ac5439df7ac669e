"""Adjust one epoch as a free network, in a datum so close to that of the earlier epochs that it lies on them.

The comparison removes datum differences with the linear matrix G, which holds only for small ones. A rotation θ leaves
an error of θ²·extent/2, and also rotates the displacements. So an epoch starts from the coordinates of those before it,
and is adjusted again if a point that moved far has still rotated its datum.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from setka.adjustment.instrument_errors import with_face_errors
from setka.adjustment.result import adjusted_network
from setka.adjustment.run import adjust_tables, design_tables, prepared_tables, result_of
from setka.deformation import freeing
from setka.deformation.causes import Cause
from setka.deformation.epoch import Epoch
from setka.engine.georeferencing.preparation import placed_like, projected_like
from setka.engine.model.extras import with_priors
from setka.engine.model.frame import geometry_of
from setka.engine.model.pillar_line import require_not_in_line
from setka.geometry.datum_parameters import DatumParameter, displacement
from setka.linalg.blocks import Blocks
from setka.network.network import network_from
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.parameters.estimate import Estimate, as_estimates
from setka.support.arrays import Floats, Mask
from setka.support.errors import UnsolvableError

_NEGLIGIBLE = 2e-6  # m


_MOST_TRIES = 4


_REWEIGHTINGS = 20


_FINEST = 1e-4  # m; misfits below it weigh alike


_OBJECT_WEIGHT = 1e-6  # of a point that is no reference


@dataclass(frozen=True)
class Survey:
    """An epoch before it is adjusted."""

    name: str
    tables: Tables
    options: Options


@dataclass(frozen=True)
class Leader:
    """What the later epochs take from the first one, so that all share one geometry."""

    tables: Tables
    level: float | None  # the height, in metres, at which x and y are true to scale
    absorbs_refraction: bool  # see `Epoch.free`


@dataclass(frozen=True)
class Task:
    """An epoch with all that is known about its points beforehand. It can be sent to another process."""

    survey: Survey
    leader: Leader | None
    known: Floats  # (points, 3): coordinates from the earlier epochs, or NaN
    is_determined: Mask  # (points, 3): whether an earlier epoch adjusted that coordinate
    is_reference: Mask  # by point
    is_expected: Mask  # by point: whether any epoch observes it
    planned: bool

    def for_points(self, tables: Tables) -> "Task":
        """The same task for the prepared tables, which may have lost or gained points."""
        given = self.survey.tables.points
        if np.array_equal(tables.points.ids, given.ids):
            return self
        # A new point gets the index -1, which picks the row that is appended here.
        place = np.array([given.index.get(name, -1) for name in tables.points.ids.tolist()], int)
        return replace(
            self,
            known=np.vstack([self.known, np.full(3, np.nan)])[place],
            is_determined=np.vstack([self.is_determined, np.zeros(3, bool)])[place],
            is_reference=np.append(self.is_reference, False)[place],
            is_expected=np.append(self.is_expected, False)[place],
        )


class Adjusted(NamedTuple):
    epoch: Epoch
    as_leader: Leader
    released: list[str]  # the control that was made free


def adjust_epoch(task: Task) -> Adjusted:
    """Adjust an epoch without its control.

    If refraction is to be estimated, and the epoch's own sights cannot determine it, it is left to the stable points.
    """
    options = replace(task.survey.options, free=False, datum=(), control=None)
    estimates = as_estimates(options.estimate)
    others = [estimate for estimate in estimates if not _is_plain_refraction(estimate)]
    if len(others) == len(estimates) or task.planned:
        return _adjust_with(task, options)

    with_estimate = None
    if task.leader is None or not task.leader.absorbs_refraction:
        with_estimate = _adjust_with(task, options)
        if not any(each.name == "refraction" and each.reason for each in with_estimate.epoch.result.parameters):
            return with_estimate
    epoch, as_leader, released = _adjust_with(task, replace(options, estimate=others))
    if Cause.REFRACTION not in epoch.responses:
        return with_estimate or _adjust_with(task, options)
    return Adjusted(replace(epoch, free=Cause.REFRACTION), replace(as_leader, absorbs_refraction=True), released)


def _is_plain_refraction(estimate: Estimate) -> bool:
    return estimate.name == "refraction" and estimate.group is None and estimate.sigma is None


def _adjust_with(task: Task, options: Options) -> Adjusted:
    """Prepare the epoch in the leader's geometry, release its control, and adjust it."""
    tables = task.survey.tables
    leader = task.leader
    if leader:
        tables = placed_like(tables, leader.tables, task.known)
    if not task.planned:
        tables, options = with_face_errors(tables, options)
    tables = prepared_tables(network_from(tables), options)
    require_not_in_line(tables, options)
    if leader:
        tables = projected_like(tables, leader.tables)
    level = geometry_of(tables, options).frame_options().get("mean_height")
    if level is not None and options.mean_height is None:
        # Each 100 m between the levels that two epochs reduce to would be 16 ppm.
        if leader and leader.level is not None:
            level = leader.level
        options = replace(options, mean_height=level)
    as_leader = Leader(tables.only_observations(np.zeros(0, int)), level, absorbs_refraction=False)

    tables, released = freeing.released(tables)
    tables = with_priors(tables, options)
    tables = freeing.without_missed_points(tables, task.for_points(tables).is_expected)
    task = task.for_points(tables)
    try:
        epoch = _adjusted_onto_known(freeing.started_from(tables, task.known), options, task)
    except UnsolvableError:  # as when its azimuths point far from the others' north
        if not task.is_determined.any():
            raise
        epoch = _adjusted_onto_known(tables, options, task)
    return Adjusted(epoch, as_leader, released)


def _adjusted_onto_known(tables: Tables, options: Options, task: Task) -> Epoch:
    """Adjust, and adjust again from better start values until the epoch lies on the earlier ones."""
    for _ in range(_MOST_TRIES):
        if task.planned:
            result = design_tables(tables, options)
        else:
            result = result_of(adjust_tables(tables, options, may_add_points=False))
        epoch = Epoch(result, np.where(task.is_determined, task.known, adjusted_network(result).xyz))
        start = _better_start(epoch, task)
        if start is None:
            break
        start = np.where(epoch.precision.unknown_of >= 0, start, tables.points.xyz)
        points = replace(tables.points, xyz=start, guessed=np.zeros_like(tables.points.guessed))
        tables = replace(tables, points=points)
    return epoch


def _better_start(epoch: Epoch, task: Task) -> Floats | None:
    """The epoch's coordinates after a robust fit to the reference points, or None if that would change nothing."""
    unknown = epoch.precision.unknown_of
    largest = np.abs(epoch.offsets).max()
    negligible = _NEGLIGIBLE * _extent(epoch)
    if largest**2 < negligible or not epoch.null_space.size:
        return None
    weights = task.is_determined * np.where(task.is_reference, 1, _OBJECT_WEIGHT)[:, None]
    bodies = Blocks(np.maximum(epoch.body, 0), int(epoch.body.max()) + 1)
    null_space = epoch.null_space
    # A rotation or a scale that the datum cannot follow must not spoil the fit of those that it can.
    columns = np.hstack([null_space, _rotation_and_scale(epoch)])
    fitted = l1_fit(epoch.offsets, columns, epoch.by_unknown(weights), bodies)
    step = np.where(unknown >= 0, _weighted_fit(fitted, null_space, (epoch.body >= 0) * 1.0, bodies)[unknown], 0.0)
    if np.ptp(step[unknown[:, 0] >= 0], axis=0).max() * largest < negligible:
        return None
    return epoch.adjusted.geometry.moved(epoch.adjusted.xyz, -step)


def l1_fit(values: Floats, columns: Floats, weights: Floats, bodies: Blocks) -> Floats:
    """The combination of `columns` for each body that leaves the least weighted sum of absolute misfits to `values`.

    Unlike least squares, this is not pulled by a few wild values. It is found by iterated reweighting.
    """
    fitted: Floats = np.zeros(len(values))
    current_weights = weights
    for _ in range(_REWEIGHTINGS):
        fitted = _weighted_fit(values, columns, current_weights, bodies)
        current_weights = weights / (np.abs(values - fitted) + _FINEST)
    return fitted


def _weighted_fit(values: Floats, columns: Floats, weights: Floats, bodies: Blocks) -> Floats:
    """The weighted least-squares fit of `columns` to `values`, for each body."""
    weighted = columns * weights[:, None]
    inverse = np.linalg.pinv(bodies.gram(weighted, columns), 1e-13, hermitian=True)
    return bodies.apply(columns, inverse @ bodies.gram(weighted, values[:, None]))[:, 0]


def _rotation_and_scale(epoch: Epoch) -> Floats:
    """Two columns over the unknowns: the steps of a small rotation and of a small scale about the centroid."""
    xy = epoch.origin[:, :2]
    x, y = ((xy - xy[epoch.precision.unknown_of[:, 0] >= 0].mean(axis=0)) / _extent(epoch)).T
    steps = [
        np.broadcast_arrays(*displacement(parameter, x, y, np.zeros_like(x)))
        for parameter in (DatumParameter.ROTATION, DatumParameter.SCALE)
    ]
    return epoch.by_unknown(np.transpose(steps))


def _extent(epoch: Epoch) -> float:
    """The larger side of the box around an epoch's positions, in metres.

    It is infinite for levelling, which cannot rotate.
    """
    placed = epoch.origin[epoch.precision.unknown_of[:, 0] >= 0, :2]
    return float(np.ptp(placed, axis=0).max() or np.inf) if len(placed) else np.inf


def lies_apart(epoch: Epoch, leader: Epoch) -> bool:
    """Whether an epoch is rotated or scaled against the leader, and may lack the freedom to follow it."""
    kinds, others = (np.flatnonzero(np.bincount(either.adjusted.observations.kind)) for either in (epoch, leader))
    if epoch.result.defect == leader.result.defect and np.array_equal(kinds, others):
        return False
    unknown = epoch.precision.unknown_of[:, :2]
    offsets = epoch.offsets[unknown[unknown[:, 0] >= 0]]
    if not len(offsets := offsets[offsets.any(axis=1)]):
        return False
    misfits = np.hypot(*(offsets - np.median(offsets, axis=0)).T)
    return bool(np.median(misfits) * misfits.max() > _NEGLIGIBLE * _extent(epoch))
