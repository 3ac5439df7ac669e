"""Run independent tasks here, in local processes or on a Dask cluster, with the same results."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypeVar

from setka._errors import InputError, UnsolvableError
from setka.linalg.solvers import solver_class
from setka.linalg.threads import single_threaded
from setka.planning.cluster import on_cluster

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Progress: TypeAlias = Callable[[int, int], None]

_MOST_WORKERS = 512
_POOL_ATTEMPTS = 3


@dataclass(frozen=True)
class Runner:
    workers: int = 1
    scheduler: str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.workers <= _MOST_WORKERS:
            raise InputError(f"workers must be from 1 to {_MOST_WORKERS}, not {self.workers}")
        if self.scheduler and self.workers > 1:
            raise InputError("give a number of local workers or a scheduler, not both")

    def map(self, work: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
        alone = partial(_alone, work)
        if self.scheduler:
            finished = on_cluster(alone, tasks, self.scheduler)
        elif self.workers > 1 and len(tasks) > 1:
            finished = _in_processes(alone, tasks, min(self.workers, len(tasks)))
        else:
            finished = ((number, alone(task)) for number, task in enumerate(tasks))
        outcomes: dict[int, Outcome] = {}
        try:
            for number, outcome in finished:
                outcomes[number] = outcome
                if self.progress:
                    self.progress(len(outcomes), len(tasks))
        finally:
            finished.close()  # type: ignore[attr-defined]
        return [outcomes[number] for number in range(len(tasks))]


def _alone(work: Callable[[Task], Outcome], task: Task) -> Outcome:
    """One thread a task: the order of BLAS's sums, and so the last digit, depends on its threads."""
    solver_class()  # loads the solver's BLAS, so that the limit covers it
    with single_threaded():
        return work(task)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started meanwhile inherit the mask, and leave Ctrl-C to their parent."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _in_processes(
    work: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int
) -> Iterator[tuple[int, Outcome]]:
    waiting = set(range(len(tasks)))
    for _ in range(_POOL_ATTEMPTS):
        # Forking a process whose BLAS has threads can deadlock.
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        try:
            with _interrupts_held():
                futures = {pool.submit(work, tasks[number]): number for number in sorted(waiting)}
            for future in as_completed(futures):
                outcome = future.result()
                waiting.remove(futures[future])
                yield futures[future], outcome
            return
        except BrokenProcessPool:
            continue
        finally:
            for process in list(pool._processes.values()) if waiting else ():
                process.terminate()
            pool.shutdown()
    raise UnsolvableError(
        "the worker processes keep dying: they may be out of memory, or the calling script may lack an `if __name__ "
        "== '__main__':` guard"
    )
