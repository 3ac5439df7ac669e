"""Adjust every epoch as a free network, in datums so close that the epochs lie on one another.

The comparison removes datum differences with the linear matrix G, which holds only for small ones. A rotation θ leaves
an error of θ²·extent/2, and also rotates the displacements. So each epoch starts from the coordinates of those before
it, and is adjusted again if a point that moved far has still rotated its datum.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from setka.adjustment.instrument_errors import with_face_errors
from setka.adjustment.result import adjusted_network
from setka.adjustment.run import adjust_tables, design_tables, prepared_tables, result_of
from setka.deformation import freeing
from setka.deformation.epoch import Epoch
from setka.deformation.marks import Identities
from setka.engine.georeferencing.choice import needs_the_ellipsoid
from setka.engine.georeferencing.preparation import placed_like, projected_like
from setka.engine.model.extras import with_priors
from setka.engine.model.frame import geometry_of
from setka.engine.model.pillar_line import require_not_in_line
from setka.geometry.datum_parameters import DatumParameter, displacement
from setka.linalg.blocks import Blocks
from setka.network.kinds import COMPONENT_OF_AXIS
from setka.network.network import network_from
from setka.network.tables import Tables
from setka.options.adjusting import Options
from setka.support.arrays import Floats, Indices, Texts
from setka.support.errors import InputError, UnsolvableError

_NEGLIGIBLE = 2e-6  # m
_MOST_TRIES = 4
_MOST_PASSES = 5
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
class Aligned:
    """The adjusted epochs, and the marks that they contain."""

    epochs: list[Epoch]
    ids: Texts  # of the marks
    xyz: Floats  # (marks, 3): where each was first found, or else given
    released: list[str]  # the fixed or weighted points that were made free, so that they too can be tested


@contextmanager
def errors_named_after(epoch: str) -> Iterator[None]:
    """A context that puts the epoch's name in front of every error message."""
    try:
        yield
    except InputError as error:
        raise InputError(
            *(problem if problem.startswith(epoch) else f"{epoch}: {problem}" for problem in error.problems)
        ) from None
    except UnsolvableError as error:
        raise type(error)(f"{epoch}: {error}") from None


def aligned(
    surveys: Sequence[Survey], identities: Identities, reference: Collection[str], planned: bool = False
) -> Aligned:
    """Adjust the surveys, or design them if they are `planned`.

    `reference` names the points that should hold the datum.
    """
    if len(grids := {survey.options.crs or "no grid" for survey in surveys}) > 1:
        raise InputError(f"the epochs must be on one grid, not on {' and '.join(sorted(grids))}; give --crs")
    alignment = _Alignment(surveys, identities, set(reference), planned)
    # An epoch on the ellipsoid goes first, since the others must follow it there.
    order = sorted(range(len(surveys)), key=lambda i: not needs_the_ellipsoid(surveys[i].tables, surveys[i].options))
    epochs = {number: alignment.adjust(number) for number in order}
    for _ in range(_MOST_PASSES - 1):
        # An epoch with azimuths cannot turn to meet a free one, so it must lead.
        if not (apart := [number for number in order if _lies_apart(epochs[number], epochs[order[0]])]):
            break
        order = [apart[0], *(number for number in order if number != apart[0])]
        epochs = {order[0]: alignment.begin_with(epochs[order[0]])} | {
            number: alignment.adjust(number) for number in order[1:]
        }
    ids = np.array(list(alignment.index), object)
    return Aligned([epochs[number] for number in range(len(surveys))], ids, alignment.xyz, alignment.released)


class _Alignment:
    """Adjusts epochs one by one, and keeps the coordinates of the marks that have been found so far."""

    def __init__(self, surveys: Sequence[Survey], identities: Identities, reference: set[str], planned: bool) -> None:
        self._surveys = surveys
        self._identities = identities
        self._reference = reference
        self._planned = planned
        self._prepared: dict[int, tuple[Tables, Options, Indices]] = {}
        self._leader: Tables | None = None  # the first epoch that was prepared; the others follow its geometry
        self._level: float | None = None
        self.index: dict[str, int] = {}
        self.released: list[str] = []
        self.xyz = np.zeros((0, 3))
        self._is_determined = np.zeros((0, 3), bool)
        for number in range(len(surveys)):  # so that marks run in the order of the epochs
            self._marks(number, surveys[number].tables)

    def _marks(self, number: int, tables: Tables) -> Indices:
        """The mark of each of an epoch's points. Marks that were not seen before are added."""
        names = self._identities.marks(number, tables.points.ids.tolist(), tables.settings.has_raw_files)
        marks = np.array([self.index.setdefault(name, len(self.index)) for name in names], np.int64)
        more = ((0, len(self.index) - len(self.xyz)), (0, 0))
        self.xyz = np.pad(self.xyz, more, constant_values=np.nan)
        self._is_determined = np.pad(self._is_determined, more)
        return marks

    def _prepare(self, number: int) -> tuple[Tables, Options, Indices]:
        """An epoch's tables without control and in the leader's geometry, with its options and its marks."""
        tables = self._surveys[number].tables
        options = replace(self._surveys[number].options, free=False, datum=(), control=None)
        if self._leader:
            tables = placed_like(tables, self._leader, self.xyz[self._marks(number, tables)])
        if not self._planned:
            tables, options = with_face_errors(tables, options)
        tables = prepared_tables(network_from(tables), options)
        require_not_in_line(tables, options)
        if self._leader:
            tables = projected_like(tables, self._leader)
        self._leader = self._leader or tables
        level = geometry_of(tables, options).frame_options().get("mean_height")
        if level is not None and options.mean_height is None:
            # Each 100 m between the levels that two epochs reduce to would be 16 ppm.
            self._level = level if self._level is None else self._level
            options = replace(options, mean_height=self._level)
        tables, released = freeing.released(tables)
        self.released += released
        return with_priors(tables, options), options, self._marks(number, tables)

    def adjust(self, number: int) -> Epoch:
        """Adjust an epoch from the known coordinates of its marks, and record the marks that it adds."""
        with errors_named_after(self._surveys[number].name):
            if number not in self._prepared:
                self._prepared[number] = self._prepare(number)
            tables, options, marks = self._prepared[number]
            started = freeing.started_from(tables, self.xyz[marks])
            try:
                epoch = self._adjusted(started, options, marks)
            except UnsolvableError:  # as when its azimuths point far from the others' north
                if not self._is_determined[marks].any():
                    raise
                epoch = self._adjusted(tables, options, marks)
        self._record(epoch)
        return epoch

    def _adjusted(self, tables: Tables, options: Options, marks: Indices) -> Epoch:
        """Adjust, and adjust again from better start values until the epoch lies on the earlier ones."""
        for _ in range(_MOST_TRIES):
            if self._planned:
                result = design_tables(tables, options)
            else:
                result = result_of(adjust_tables(tables, options, may_add_points=False))
            epoch = Epoch(
                result, marks, np.where(self._is_determined[marks], self.xyz[marks], adjusted_network(result).xyz)
            )
            if (start := self._better_start(epoch)) is None:
                break
            start = np.where(epoch.precision.unknown_of >= 0, start, tables.points.xyz)
            tables = replace(
                tables, points=replace(tables.points, xyz=start, guessed=np.zeros_like(tables.points.guessed))
            )
        return epoch

    def begin_with(self, epoch: Epoch) -> Epoch:
        """Forget all coordinates, and make this epoch the one that the others follow."""
        self.xyz[:] = np.nan
        self._is_determined[:] = False
        epoch = replace(epoch, origin=epoch.adjusted.xyz)
        self._record(epoch)
        return epoch

    def _record(self, epoch: Epoch) -> None:
        """Note the coordinates of the marks that an epoch is the first to give."""
        marks = epoch.marks
        determined = epoch.precision.unknown_of >= 0
        points = epoch.adjusted.tables.points
        usable = np.isnan(self.xyz[marks]) & ~epoch.adjusted.dropped[:, COMPONENT_OF_AXIS]
        self.xyz[marks] = np.where(determined, epoch.origin, np.where(usable, points.xyz, self.xyz[marks]))
        self._is_determined[marks] |= determined

    def _better_start(self, epoch: Epoch) -> Floats | None:
        """The epoch's coordinates after a robust fit to the reference points, or None if that would change nothing."""
        unknown = epoch.precision.unknown_of
        largest = np.abs(epoch.offsets).max()
        negligible = _NEGLIGIBLE * _extent(epoch)
        if largest**2 < negligible or not epoch.null_space.size:
            return None
        ids = np.array(list(self.index), object)[epoch.marks]
        is_reference = np.array([not self._reference or name in self._reference for name in ids])
        weights = self._is_determined[epoch.marks] * np.where(is_reference, 1, _OBJECT_WEIGHT)[:, None]
        bodies = Blocks(np.maximum(epoch.body, 0), int(epoch.body.max()) + 1)
        null_space = epoch.null_space
        # A turn or a scale that it cannot follow must not spoil the fit of those that it can.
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


def _lies_apart(epoch: Epoch, leader: Epoch) -> bool:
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
