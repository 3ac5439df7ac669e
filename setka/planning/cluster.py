"""Run tasks on a Dask cluster, and fail in time if it cannot do them.

Work and outcomes travel as bytes, inside a function that imports nothing of Setka's beforehand. So the scheduler
needs no Setka, and a worker that lacks it can say so.
"""

import pickle
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from setka._errors import InputError, UnsolvableError, optional_module
from setka._version import __version__

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 30  # for the first to come, and for another once all have gone
_LOOK_SECONDS = 1


def _envelope(version: str) -> Callable[[bytes, bytes], tuple[str, bytes]]:
    """Dask sends a nested function by its code, not by its name."""

    def run(task: bytes, work: bytes) -> tuple[str, bytes]:
        """Gives what is wrong with this worker, if anything, and the outcome."""
        import importlib
        import socket

        try:
            if (own := importlib.import_module("setka").__version__) != version:
                return f"a worker on {socket.gethostname()} has Setka {own}", b""
            function = pickle.loads(work)
        except (ImportError, AttributeError) as error:
            return f"a worker on {socket.gethostname()} cannot import Setka ({error})", b""
        try:
            return "", pickle.dumps((function(pickle.loads(task)), None)) if task else b""
        except Exception as error:
            return "", pickle.dumps((None, error))

    return run


def on_cluster(work: Callable[[Any], Any], tasks: Sequence[Any], address: str) -> Iterator[tuple[int, Any]]:
    dask = optional_module("distributed", "dask", "a scheduler")
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TimeoutError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"the scheduler at {address} has no workers; start one with `dask worker`") from None
        run, sent = _envelope(__version__), {"work": pickle.dumps(work), "pure": False}
        try:
            # Every worker is asked once, though it may get no task.
            checks = [
                client.submit(run, b"", workers=[own], allow_other_workers=True, **sent) for own in client.nthreads()
            ]
            futures = client.map(run, list(map(pickle.dumps, tasks)), **sent)
            numbers = {future.key: number for number, future in enumerate(futures)}
            for future in _finished(client, [*checks, *futures], address):
                problem, answer = future.result()
                if problem:
                    raise InputError(f"{problem}; every worker of {address} needs Setka {__version__}")
                if future.key in numbers:
                    outcome, failure = pickle.loads(answer)
                    if failure:
                        raise failure
                    yield numbers[future.key], outcome
        except (dask.KilledWorker, dask.CancelledError, OSError) as error:
            raise UnsolvableError(f"the cluster at {address} could not finish the work: {error}") from None


def _finished(client: Any, futures: list[Any], address: str) -> Iterator[Any]:
    """Dask itself would wait for ever for new workers."""
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    left, last_sign = len(futures), time.monotonic()
    while left:
        try:
            yield done.get(timeout=_LOOK_SECONDS)
        except queue.Empty:
            connected = client.status == "running"
            if not (connected and client.nthreads()):
                if time.monotonic() - last_sign < _WORKER_SECONDS:
                    continue
                cause = "all its workers have died or left" if connected else "its scheduler no longer answers"
                raise UnsolvableError(
                    f"the cluster at {address} could not finish the work: {cause}, and {_WORKER_SECONDS} s have passed"
                ) from None
        else:
            left -= 1
        last_sign = time.monotonic()
