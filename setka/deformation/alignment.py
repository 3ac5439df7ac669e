"""Adjust every epoch free, and so that they all lie on one another.

G takes out only small motions: a turn θ leaves an error of θ²·extent/2, and turns the displacements.
So each epoch starts from those before it, and is adjusted again if a point that moved far has still turned it.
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
from setka.support.arrays import Array, Floats, Indices, Texts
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
    epochs: list[Epoch]
    ids: Texts  # of the marks
    xyz: Floats  # (marks, 3): where each was first found, or else given
    released: list[str]


@contextmanager
def naming(epoch: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(*(own if own.startswith(epoch) else f"{epoch}: {own}" for own in error.problems)) from None
    except UnsolvableError as error:
        raise type(error)(f"{epoch}: {error}") from None


def aligned(
    surveys: Sequence[Survey], identities: Identities, reference: Collection[str], planned: bool = False
) -> Aligned:
    if len(grids := {own.options.crs or "no grid" for own in surveys}) > 1:
        raise InputError(f"the epochs must be on one grid, not on {' and '.join(sorted(grids))}; give --crs")
    work = _Alignment(surveys, identities, set(reference), planned)
    order = sorted(
        range(len(surveys)), key=lambda own: not needs_the_ellipsoid(surveys[own].tables, surveys[own].options)
    )
    epochs = {number: work.adjust(number) for number in order}
    for _ in range(_MOST_PASSES - 1):
        # An epoch with azimuths cannot turn to meet a free one, so it must lead.
        if not (apart := [number for number in order if _lies_apart(epochs[number], epochs[order[0]])]):
            break
        order = [apart[0], *(number for number in order if number != apart[0])]
        epochs = {order[0]: work.begin_with(epochs[order[0]])} | {number: work.adjust(number) for number in order[1:]}
    ids = np.array(list(work.index), object)
    return Aligned([epochs[number] for number in range(len(surveys))], ids, work.xyz, work.released)


class _Alignment:
    def __init__(self, surveys: Sequence[Survey], identities: Identities, reference: set[str], planned: bool) -> None:
        self._surveys = surveys
        self._identities = identities
        self._reference = reference
        self._planned = planned
        self._prepared: dict[int, tuple[Tables, Options, Array]] = {}
        self._leader: Tables | None = None  # the first epoch that was prepared; the others follow its geometry
        self._level: float | None = None
        self.index: dict[str, int] = {}
        self.released: list[str] = []
        self.xyz = np.zeros((0, 3))
        self._found = np.zeros((0, 3), bool)
        for number in range(len(surveys)):  # so that marks run in the order of the epochs
            self._marks(number, surveys[number].tables)

    def _marks(self, number: int, tables: Tables) -> Indices:
        names = self._identities.marks(number, tables.points.ids.tolist(), tables.settings.has_raw_files)
        marks = np.array([self.index.setdefault(name, len(self.index)) for name in names], np.int64)
        more = ((0, len(self.index) - len(self.xyz)), (0, 0))
        self.xyz, self._found = np.pad(self.xyz, more, constant_values=np.nan), np.pad(self._found, more)
        return marks

    def _prepare(self, number: int) -> tuple[Tables, Options, Indices]:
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
        with naming(self._surveys[number].name):
            if number not in self._prepared:
                self._prepared[number] = self._prepare(number)
            tables, options, marks = self._prepared[number]
            started = freeing.started_from(tables, self.xyz[marks])
            try:
                epoch = self._adjusted(started, options, marks)
            except UnsolvableError:  # as when its azimuths point far from the others' north
                if not self._found[marks].any():
                    raise
                epoch = self._adjusted(tables, options, marks)
        self._take_in(epoch)
        return epoch

    def _adjusted(self, tables: Tables, options: Options, marks: Indices) -> Epoch:
        for _ in range(_MOST_TRIES):
            if self._planned:
                result = design_tables(tables, options)
            else:
                result = result_of(adjust_tables(tables, options, may_add_points=False))
            epoch = Epoch(result, marks, np.where(self._found[marks], self.xyz[marks], adjusted_network(result).xyz))
            if (start := self._better_start(epoch)) is None:
                break
            start = np.where(epoch.precision.unknown_of >= 0, start, tables.points.xyz)
            tables = replace(
                tables, points=replace(tables.points, xyz=start, guessed=np.zeros_like(tables.points.guessed))
            )
        return epoch

    def begin_with(self, epoch: Epoch) -> Epoch:
        self.xyz[:] = np.nan
        self._found[:] = False
        self._take_in(epoch := replace(epoch, origin=epoch.facts.xyz))
        return epoch

    def _take_in(self, epoch: Epoch) -> None:
        marks = epoch.marks
        determined = epoch.precision.unknown_of >= 0
        points = epoch.facts.tables.points
        usable = np.isnan(self.xyz[marks]) & ~epoch.facts.dropped[:, COMPONENT_OF_AXIS]
        self.xyz[marks] = np.where(determined, epoch.origin, np.where(usable, points.xyz, self.xyz[marks]))
        self._found[marks] |= determined

    def _better_start(self, epoch: Epoch) -> Floats | None:
        """The epoch moved back by a robust fit to the reference points; None if that would change nothing."""
        place = epoch.precision.unknown_of
        largest = np.abs(epoch.offsets).max()
        if largest**2 < (negligible := _NEGLIGIBLE * _extent(epoch)) or not epoch.shared_motions.size:
            return None
        ids = np.array(list(self.index), object)[epoch.marks]
        counts = np.array([not self._reference or name in self._reference for name in ids])
        weights = self._found[epoch.marks] * np.where(counts, 1, _OBJECT_WEIGHT)[:, None]
        bodies = Blocks(np.maximum(epoch.body, 0), int(epoch.body.max()) + 1)
        free = epoch.shared_motions
        # A turn or a scale that it cannot follow must not spoil the fit of those that it can.
        motions = np.hstack([free, _turn_and_scale(epoch)])
        fitted = least_moduli(epoch.offsets, motions, epoch.by_unknown(weights), bodies)
        step = np.where(place >= 0, _projected(fitted, free, (epoch.body >= 0) * 1.0, bodies)[place], 0.0)
        if np.ptp(step[place[:, 0] >= 0], axis=0).max() * largest < negligible:
            return None
        return epoch.facts.geometry.moved(epoch.facts.xyz, -step)


def least_moduli(values: Floats, motions: Floats, weights: Floats, bodies: Blocks) -> Floats:
    """The motion of each body that leaves the least weighted sum of |misfits|. A few wild values do not pull it."""
    fitted: Floats = np.zeros(len(values))
    own = weights
    for _ in range(_REWEIGHTINGS):
        fitted = _projected(values, motions, own, bodies)
        own = weights / (np.abs(values - fitted) + _FINEST)
    return fitted


def _projected(values: Floats, motions: Floats, weights: Floats, bodies: Blocks) -> Floats:
    weighed = motions * weights[:, None]
    inverse = np.linalg.pinv(bodies.gram(weighed, motions), 1e-13, hermitian=True)
    return bodies.apply(motions, inverse @ bodies.gram(weighed, values[:, None]))[:, 0]


def _turn_and_scale(epoch: Epoch) -> Floats:
    plan = epoch.origin[:, :2]
    x, y = ((plan - plan[epoch.precision.unknown_of[:, 0] >= 0].mean(axis=0)) / _extent(epoch)).T
    steps = [
        np.broadcast_arrays(*displacement(motion, x, y, np.zeros_like(x)))
        for motion in (DatumParameter.ROTATION, DatumParameter.SCALE)
    ]
    return epoch.by_unknown(np.transpose(steps))


def _extent(epoch: Epoch) -> float:
    """Infinite for levelling, which cannot turn."""
    placed = epoch.origin[epoch.precision.unknown_of[:, 0] >= 0, :2]
    return float(np.ptp(placed, axis=0).max() or np.inf) if len(placed) else np.inf


def _lies_apart(epoch: Epoch, leader: Epoch) -> bool:
    """Whether it is turned or scaled against the leader, and may lack the freedom to follow."""
    kinds, others = (np.flatnonzero(np.bincount(own.facts.observations.kind)) for own in (epoch, leader))
    if epoch.result.defect == leader.result.defect and np.array_equal(kinds, others):
        return False
    place = epoch.precision.unknown_of[:, :2]
    offsets = epoch.offsets[place[place[:, 0] >= 0]]
    if not len(offsets := offsets[offsets.any(axis=1)]):
        return False
    misfits = np.hypot(*(offsets - np.median(offsets, axis=0)).T)
    return bool(np.median(misfits) * misfits.max() > _NEGLIGIBLE * _extent(epoch))
