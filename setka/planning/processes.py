"""Run tasks in local processes, and start again if one of them dies."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import TypeVar

from setka._errors import UnsolvableError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_POOL_ATTEMPTS = 3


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


def in_processes(work: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int) -> Iterator[tuple[int, Outcome]]:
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
