"""Run independent tasks here, in local processes or on a Dask cluster, with the same results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypeVar

from setka.linalg.solvers import solver_class
from setka.linalg.threads import single_threaded
from setka.planning.cluster import on_cluster
from setka.planning.processes import in_processes
from setka.support.errors import InputError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Progress: TypeAlias = Callable[[int, int], None]

_MOST_WORKERS = 512


@dataclass(frozen=True)
class Runner:
    """Where tasks run: in this process, in `workers` local processes, or on the Dask cluster of a `scheduler`."""

    workers: int = 1
    scheduler: str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.workers <= _MOST_WORKERS:
            raise InputError(f"workers must be from 1 to {_MOST_WORKERS}, not {self.workers}")
        if self.scheduler and self.workers > 1:
            raise InputError("give a number of local workers or a scheduler, not both")

    def map(self, work: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
        """The outcome of `work` for each task, in the order of the tasks."""
        single_threaded_work = partial(_on_one_thread, work)
        if self.scheduler:
            finished = on_cluster(single_threaded_work, tasks, self.scheduler)
        elif self.workers > 1 and len(tasks) > 1:
            finished = in_processes(single_threaded_work, tasks, self.workers)
        else:
            finished = ((number, single_threaded_work(task)) for number, task in enumerate(tasks))
        outcomes: dict[int, Outcome] = {}
        try:
            for number, outcome in finished:
                outcomes[number] = outcome
                if self.progress:
                    self.progress(len(outcomes), len(tasks))
        finally:
            finished.close()  # type: ignore[attr-defined]
        return [outcomes[number] for number in range(len(tasks))]


def _on_one_thread(work: Callable[[Task], Outcome], task: Task) -> Outcome:
    """Run a task with BLAS on one thread.

    The order of its sums, and so the last digit, depends on the number of threads.
    """
    solver_class()  # loads the solver's BLAS, so that the limit covers it
    with single_threaded():
        return work(task)
