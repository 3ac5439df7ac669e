"""Adjust all the epochs, so that they lie on one another.

An epoch that is the first to determine a mark gives that mark's coordinates to the later ones, so those epochs are
adjusted in order. In a series they are few. All the others are independent, and can be shared among workers.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from setka.deformation.epoch import Epoch
from setka.deformation.marks import Identities
from setka.deformation.single_epoch import Adjusted, Leader, Survey, Task, adjust_epoch, lies_apart
from setka.engine.georeferencing.choice import needs_the_ellipsoid
from setka.network.kinds import COMPONENT_OF_AXIS
from setka.network.tables import Tables
from setka.planning.parallel import Runner
from setka.support.arrays import Floats, Indices, Texts
from setka.support.errors import InputError, SetkaError, TooLargeError, UnsolvableError

_MOST_PASSES = 5
_MOST_ATTEMPTS = 3  # After so many epochs have failed to determine a coordinate, no other waits for it.
_EPOCHS_IN_A_TASK = 10


@dataclass(frozen=True)
class Aligned:
    """The epochs that could be adjusted, and the marks that they contain."""

    numbers: list[int]  # of those epochs among all that were given, from 0
    epochs: list[Epoch]
    marks: list[Indices]  # for each epoch, the mark that each of its points is
    ids: Texts  # of the marks
    xyz: Floats  # (marks, 3): where each was first found, or else given
    released: list[str]  # the fixed or weighted points that were made free, so that they too can be tested
    failures: dict[int, SetkaError]  # why the other epochs could not be adjusted

    def unknowns(self, place: int, marks: Indices) -> Indices:
        """The number (marks, 3) of each coordinate among the unknowns of `epochs[place]`, or -1."""
        point = self.points(place, marks)
        return np.where(point[:, None] >= 0, self.epochs[place].precision.unknown_of[point], -1)

    def points(self, place: int, marks: Indices) -> Indices:
        """The point that each mark is in `epochs[place]`, or -1."""
        present = self.marks[place]
        order = np.argsort(present)
        nearest = order[np.minimum(np.searchsorted(present, marks, sorter=order), len(order) - 1)]
        return np.where(present[nearest] == marks, nearest, -1)


def named_after(epoch: str, error: SetkaError) -> SetkaError:
    """The same error, with the epoch's name in front of every message."""
    if isinstance(error, InputError):
        return InputError(*(text if text.startswith(epoch) else f"{epoch}: {text}" for text in error.problems))
    return type(error)(f"{epoch}: {error}")


@contextmanager
def errors_named_after(epoch: str) -> Iterator[None]:
    try:
        yield
    except SetkaError as error:
        raise named_after(epoch, error) from None


def aligned(
    surveys: dict[int, Survey],
    identities: Identities,
    reference: Collection[str],
    runner: Runner,
    planned: bool = False,
) -> Aligned:
    """Adjust the surveys, which are given by their numbers, or design them if they are `planned`.

    `reference` names the points that should hold the datum.
    """
    if len(grids := {survey.options.crs or "no grid" for survey in surveys.values()}) > 1:
        raise InputError(f"the epochs must be on one grid, not on {' and '.join(sorted(grids))}; give --crs")
    alignment = _Alignment(surveys, identities, set(reference), runner, planned)
    # An epoch on the ellipsoid goes first, since the others must follow it there.
    order = sorted(surveys, key=lambda i: not needs_the_ellipsoid(surveys[i].tables, surveys[i].options))
    alignment.adjust(order)
    for _ in range(_MOST_PASSES - 1):
        epochs = alignment.epochs
        order = [number for number in order if number in epochs]
        # An epoch with azimuths cannot turn to meet a free one, so it must lead.
        apart = next((number for number in order if lies_apart(epochs[number], epochs[order[0]])), None)
        if apart is None:
            break
        order = [apart, *(number for number in order if number != apart)]
        alignment.begin_with(apart)
        alignment.adjust(order[1:])
    return alignment.result()


class _Alignment:
    """Adjusts epochs, and keeps the coordinates of the marks that have been found so far."""

    def __init__(
        self, surveys: dict[int, Survey], identities: Identities, reference: set[str], runner: Runner, planned: bool
    ) -> None:
        self._surveys = surveys
        self._identities = identities
        self._runner = runner
        self._planned = planned
        self._leader: Leader | None = None
        self._index: dict[str, int] = {}
        self._xyz = np.zeros((0, 3))
        self._is_determined = np.zeros((0, 3), bool)
        self._marks: dict[int, Indices] = {}  # of the adjusted points
        self._released: dict[int, list[str]] = {}
        self._failures: dict[int, SetkaError] = {}
        self.epochs: dict[int, Epoch] = {}

        self._given_marks = {number: self._marks_of(number, survey.tables) for number, survey in surveys.items()}
        self._is_reference = np.array([not reference or name in reference for name in self._index], bool)
        counts = np.bincount(np.concatenate(list(self._given_marks.values())), minlength=len(self._index))
        self._is_recurring = counts > 1
        self._is_expected = np.zeros(len(self._index), bool)
        for number, marks in self._given_marks.items():
            self._is_expected[marks] |= surveys[number].tables.observations.needed_components(len(marks)).any(axis=1)

    def _marks_of(self, number: int, tables: Tables) -> Indices:
        """The mark of each of an epoch's points. Marks that were not seen before are added."""
        names = self._identities.marks(number, tables.points.ids.tolist(), tables.settings.has_raw_files)
        marks = np.array([self._index.setdefault(name, len(self._index)) for name in names], np.int64)
        if len(self._index) > len(self._xyz):
            more = ((0, max(len(self._index) - len(self._xyz), len(self._xyz))), (0, 0))  # doubling keeps this linear
            self._xyz = np.pad(self._xyz, more, constant_values=np.nan)
            self._is_determined = np.pad(self._is_determined, more)
        return marks

    def adjust(self, order: Sequence[int]) -> None:
        """Adjust these epochs: first, in order, those that the others must wait for, and then the rest."""
        attempts: Counter[int] = Counter()
        independent = []
        done = 0
        for number in order:
            awaited = self._awaited_coordinates(number)
            if self._leader and all(attempts[cell] >= _MOST_ATTEMPTS for cell in awaited):
                independent.append(number)
                continue
            attempts.update(awaited)
            self._record(number, _attempt(self._task(number)))
            done += 1
            self._report_progress(done, len(order))

        def batch_done(finished: int, _: int) -> None:
            self._report_progress(min(done + finished * _EPOCHS_IN_A_TASK, len(order)), len(order))

        tasks = [self._task(number) for number in independent]
        if self._runner.workers > 1 or self._runner.scheduler:
            batches = [tasks[first : first + _EPOCHS_IN_A_TASK] for first in range(0, len(tasks), _EPOCHS_IN_A_TASK)]
            finished = replace(self._runner, progress=batch_done).map(_attempts_to_send, batches)
            outcomes = iter([outcome for batch in finished for outcome in batch])
            for number in independent:
                self._record(number, next(outcomes))
        else:
            for count, (number, task) in enumerate(zip(independent, tasks, strict=True), done + 1):
                self._record(number, _attempt(task))
                self._report_progress(count, len(order))

    def _report_progress(self, done: int, total: int) -> None:
        if self._runner.progress:
            self._runner.progress(done, total)

    def _awaited_coordinates(self, number: int) -> list[int]:
        """The coordinates that this epoch observes, that others may share, and that none has determined yet.

        Each is numbered as 3·mark + axis.
        """
        tables = self._surveys[number].tables
        marks = self._given_marks[number]
        is_observed = tables.observations.needed_components(len(marks))[:, COMPONENT_OF_AXIS]
        point, axis = np.nonzero(is_observed & self._is_recurring[marks, None] & ~self._is_determined[marks])
        return list((3 * marks[point] + axis).tolist())

    def _task(self, number: int) -> Task:
        marks = self._given_marks[number]
        return Task(
            self._surveys[number],
            self._leader,
            known=self._xyz[marks],
            is_determined=self._is_determined[marks],
            is_reference=self._is_reference[marks],
            is_expected=self._is_expected[marks],
            planned=self._planned,
        )

    def _record(self, number: int, outcome: Adjusted | SetkaError) -> None:
        """Keep an epoch's adjustment, or the reason for its failure."""
        if isinstance(outcome, SetkaError):
            error = named_after(self._surveys[number].name, outcome)
            if isinstance(error, TooLargeError):
                raise error
            self._failures[number] = error
            self.epochs.pop(number, None)
            return
        self._leader = self._leader or outcome.as_leader
        if self._leader.level is None:
            self._leader = replace(self._leader, level=outcome.as_leader.level)
        self._released[number] = outcome.released
        self._marks[number] = self._marks_of(number, outcome.epoch.adjusted.tables)
        self._take_coordinates(number, outcome.epoch)

    def _take_coordinates(self, number: int, epoch: Epoch) -> None:
        """Note the coordinates of the marks that an epoch is the first to give."""
        marks = self._marks[number]
        # Another of the independent epochs may have determined a mark since this one began.
        origin = np.where(self._is_determined[marks], self._xyz[marks], epoch.origin)
        if not np.array_equal(origin, epoch.origin, equal_nan=True):
            epoch = replace(epoch, origin=origin)
        determined = epoch.precision.unknown_of >= 0
        given = epoch.adjusted.tables.points.xyz
        usable = np.isnan(self._xyz[marks]) & ~epoch.adjusted.dropped[:, COMPONENT_OF_AXIS]
        self._xyz[marks] = np.where(determined, origin, np.where(usable, given, self._xyz[marks]))
        self._is_determined[marks] |= determined
        self.epochs[number] = epoch

    def begin_with(self, number: int) -> None:
        """Forget all coordinates, and make this epoch the one that the others follow."""
        self._xyz[:] = np.nan
        self._is_determined[:] = False
        epoch = self.epochs[number]
        self._take_coordinates(number, replace(epoch, origin=epoch.adjusted.xyz))

    def result(self) -> Aligned:
        numbers = sorted(self.epochs)
        return Aligned(
            numbers,
            [self.epochs[number] for number in numbers],
            [self._marks[number] for number in numbers],
            np.array(list(self._index), object),
            self._xyz[: len(self._index)],
            list(dict.fromkeys(name for number in numbers for name in self._released[number])),
            self._failures,
        )


def _attempt(task: Task) -> Adjusted | SetkaError:
    """Adjust an epoch. A failure is returned, since the other epochs can still be compared."""
    try:
        return adjust_epoch(task)
    except (InputError, UnsolvableError) as error:
        return error.with_traceback(None)


def _attempts_to_send(tasks: list[Task]) -> list[Adjusted | SetkaError]:
    """The work of another process."""
    outcomes = [_attempt(task) for task in tasks]
    for outcome in outcomes:
        if isinstance(outcome, Adjusted):
            outcome.epoch.prepare_to_send()
    return outcomes
