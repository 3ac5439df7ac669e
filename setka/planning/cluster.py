"""Run tasks on a Dask cluster, and fail in time if it cannot do them.

Work and outcomes travel as bytes, inside a function that imports nothing of Setka's beforehand. So the scheduler
needs no Setka, and a worker that lacks it can say so.
"""

import pickle
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from setka._version import __version__
from setka.support.errors import InputError, UnsolvableError, optional_module

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 30  # for the first to come, and for another once all have gone
_SILENCE_SECONDS = 30  # of a scheduler that was asked something
_LOOK_SECONDS = 1


def _remote_function(version: str) -> Callable[[bytes, bytes], tuple[str, bytes]]:
    """The function that runs on a worker. It is nested, because Dask then sends its code and not just its name."""

    def run(task: bytes, work: bytes) -> tuple[str, bytes]:
        """Return what is wrong with this worker, if anything, and the pickled outcome of the task."""
        import importlib
        import socket

        try:
            if (installed := importlib.import_module("setka").__version__) != version:
                return f"a worker on {socket.gethostname()} has Setka {installed}", b""
            function = pickle.loads(work)
        except (ImportError, AttributeError) as error:
            return f"a worker on {socket.gethostname()} cannot import Setka ({error})", b""
        try:
            return "", pickle.dumps((function(pickle.loads(task)), None)) if task else b""
        except Exception as error:
            return "", pickle.dumps((None, error))

    return run


def on_cluster(work: Callable[[Any], Any], tasks: Sequence[Any], address: str) -> Iterator[tuple[int, Any]]:
    """Run `work` on each task at the scheduler of this address, and yield each task's number and outcome in order."""
    dask = optional_module("distributed", "dask", "a scheduler")
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TimeoutError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"the scheduler at {address} has no workers; start one with `dask worker`") from None
        run = _remote_function(__version__)
        sent = {"work": pickle.dumps(work), "pure": False}
        # Every worker is asked once, though it may get no task.
        checks = [
            client.submit(run, b"", workers=[worker], allow_other_workers=True, **sent) for worker in _workers(client)
        ]
        futures = [*checks, *client.map(run, list(map(pickle.dumps, tasks)), **sent)]
        for number, (problem, answer) in enumerate(_results(client, futures), -len(checks)):
            if problem:
                raise InputError(f"{problem}; every worker of {address} needs Setka {__version__}")
            if number >= 0:
                outcome, failure = pickle.loads(answer)
                if failure:
                    raise failure
                yield number, outcome
    except (dask.KilledWorker, dask.CancelledError, OSError) as error:
        raise UnsolvableError(f"the cluster at {address} could not finish the work: {error}") from None
    finally:
        with suppress(TimeoutError):
            client.close(timeout=_CONNECT_SECONDS)


def _workers(client: Any) -> list[str]:
    """The addresses of the cluster's workers. Raises `ConnectionError` if the scheduler does not answer."""
    if client.status == "running":
        with suppress(OSError):
            return list(client.nthreads(callback_timeout=_SILENCE_SECONDS))
    raise ConnectionError("its scheduler no longer answers")


def _results(client: Any, futures: list[Any]) -> Iterator[Any]:
    """Yield the futures' results, or raise `ConnectionError` if the cluster loses all its workers.

    Dask would wait for ever for new workers, even for a finished task, whose result dies with its worker. So a second
    thread does the waiting, while this one watches the cluster.
    """
    fetched: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def fetch() -> None:
        try:
            for future in futures:
                fetched.put(future.result())
        except Exception as error:  # also once the client is closed, which so ends this thread
            fetched.put(error)

    threading.Thread(target=fetch, daemon=True).start()
    for _ in futures:
        if isinstance(result := _next_fetched(client, fetched), Exception):
            raise result
        yield result


def _next_fetched(client: Any, fetched: queue.SimpleQueue[Any]) -> Any:
    last_sign = time.monotonic()
    while time.monotonic() - last_sign < _WORKER_SECONDS:
        with suppress(queue.Empty):
            return fetched.get(timeout=_LOOK_SECONDS)
        if _workers(client):
            last_sign = time.monotonic()
    raise ConnectionError(f"all its workers have died or left, and none came in {_WORKER_SECONDS} s")
