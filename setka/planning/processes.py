"""Run tasks in local processes, and start again if one of them dies.

Each worker has a pipe of its own, which closes with it. The standard pools share one, and wait for ever for the rest
of an answer whose sender was killed.
"""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, TypeAlias, cast

from setka.support.errors import UnsolvableError

_Answer: TypeAlias = tuple[int, Any, Exception | None]  # a task's number, its outcome, its failure

_ATTEMPTS = 3


def in_processes(work: Callable[[Any], Any], tasks: Sequence[Any], workers: int) -> Iterator[tuple[int, Any]]:
    """Yield each task's number and outcome as it finishes. If a worker dies, the unfinished tasks start again."""
    waiting = dict(enumerate(tasks))
    for _ in range(_ATTEMPTS):
        with ExitStack() as running:
            with _interrupts_held():
                pipes = [running.enter_context(_worker()) for _ in range(min(workers, len(waiting)))]
            for number, outcome, failure in _answers(pipes, work, list(waiting.items())):
                if failure:
                    raise failure
                del waiting[number]
                yield number, outcome
        if not waiting:
            return
    raise UnsolvableError(
        "the worker processes keep dying: they may be out of memory, or the calling script may lack an `if __name__ "
        "== '__main__':` guard"
    )


def _answers(pipes: list[Connection], work: Callable[[Any], Any], tasks: list[tuple[int, Any]]) -> Iterator[_Answer]:
    """Keep every worker supplied with a task, and yield their answers. This ends early if a worker dies."""
    unsent = iter(tasks)
    busy = list(pipes)
    with suppress(EOFError, OSError):
        for pipe in pipes:  # all of these first, so that the workers do their imports side by side
            pipe.send(work)
        for pipe in pipes:
            pipe.send(next(unsent))
        while busy:
            for pipe in cast(list[Connection], wait(busy)):
                answer = pipe.recv()
                if task := next(unsent, None):
                    pipe.send(task)
                else:
                    busy.remove(pipe)
                yield answer


def _serve(pipe: Connection) -> None:
    """The main loop of a worker process."""
    with suppress(EOFError, OSError):  # the parent is gone
        work = pipe.recv()
        while True:
            number, task = pipe.recv()
            try:
                answer: _Answer = number, work(task), None
            except Exception as error:
                answer = number, None, error
            pipe.send(answer)


@contextmanager
def _worker() -> Iterator[Connection]:
    """Start a worker, yield the pipe to it, and kill it afterwards."""
    context = multiprocessing.get_context("spawn")  # forking a process whose BLAS has threads can deadlock
    ours, theirs = context.Pipe()
    with ours:
        with theirs:
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
        try:
            yield ours
        finally:
            process.kill()
            process.join()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Block Ctrl-C for a moment. Processes that start meanwhile inherit the block, and leave Ctrl-C to their parent."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # or the first worker would start it, which lifts the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
