"""The process that computes. The page stays responsive beside it, and a long job is cancelled by ending it."""

import gc
import multiprocessing
import signal
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from setka.support.confinement import Confinement, confine_process
from setka.support.errors import InputError, SetkaError


class Stopped(Exception):
    """The worker ended before it answered: it was cancelled, or ran out of memory."""


class Worker:
    """Calls the methods of a `Computation` in another process, one at a time."""

    def __init__(self, confinement: Confinement) -> None:
        self._confinement = confinement
        self._lock = threading.Lock()
        self._process: Any = None
        self._connection: Any = None

    def call(self, method: str, *arguments: Any, on_stage: Callable[[str], None] = lambda _: None) -> Any:
        """The method's answer. Raises an `InputError` for a refusal, and `Stopped` if the process ends."""
        with self._lock:
            if self._process is None or not self._process.is_alive():
                self._start()
            try:
                self._connection.send((method, arguments))
                kind, value = self._connection.recv()
                while kind == "stage":
                    on_stage(value)
                    kind, value = self._connection.recv()
            except (EOFError, OSError):
                self._process.kill()
                self._process.join()
                raise Stopped from None
        if kind == "refusal":
            raise InputError(value)
        return value

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._connection, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, self._confinement), daemon=True)
        self._process.start()
        far_end.close()

    def stop(self) -> None:
        """End the process, whatever it is doing. The next call starts another."""
        if self._process is not None and self._process.is_alive():
            self._process.kill()


def _serve(connection: Connection, confinement: Confinement) -> None:
    """Answer calls until the workbench goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then ends this process.
    confine_process(confinement)
    from setka.engine.stages import listening
    from setka.workbench.computation import Computation

    gc.freeze()  # A full collection would walk all the modules, and delay a click by a tenth of a second.
    computation = Computation()
    last_stage = ""

    def report_stage(name: str | None) -> None:
        nonlocal last_stage
        if name and name != last_stage:
            last_stage = name
            connection.send(("stage", name))

    while True:
        try:
            method, arguments = connection.recv()
        except EOFError:
            return
        try:
            with listening(report_stage):
                answer = "answer", getattr(computation, method)(*arguments)
        except SetkaError as error:
            answer = "refusal", str(error)
        except Exception as error:  # A fault of Setka's own must not cost the user's work.
            traceback.print_exc()
            answer = "refusal", f"Setka has failed ({error!r:.200}). Your work is kept; please report this fault"
        connection.send(answer)
