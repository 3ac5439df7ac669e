"""What goes to stderr: errors, warnings, progress."""

import io
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, TextIO

from setka.cli import spelling
from setka.engine.stages import DONE_BEFORE, SEARCHES, listening
from setka.support.wording import printable

_MOST_WARNINGS = 40
_MANY_ROWS = 50_000
_PATIENCE = 1.0  # seconds before a progress bar appears
_ACTIVITY_PATIENCE = 2.0  # and before other work is named


def tolerate_any_encoding() -> None:
    """Spell out the symbols that the console's encoding lacks, instead of failing on them."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=spelling.HANDLER)


def as_printed(text: str) -> str:
    """The text as it will appear on stdout."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, spelling.HANDLER).decode(encoding)


def note(text: str) -> None:
    try:
        print(printable(text), file=sys.stderr, flush=True)
    except OSError:  # there is nowhere left to say so, and the job may still write its files
        silence(sys.stderr)


def silence(stream: TextIO) -> None:
    """Send a broken stream to the null device. Otherwise Python would try to flush it at exit, and complain."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def error(text: str, each_line: bool = False) -> None:
    note("error: " + (text.replace("\n", "\nerror: ") if each_line else text))


def warn(warnings: Iterable[object]) -> None:
    listed = list(warnings)
    for warning in listed[:_MOST_WARNINGS]:
        note(f"warning: {warning}")
    if len(listed) > _MOST_WARNINGS:
        note(f"warning: … and {len(listed) - _MOST_WARNINGS:,} more; a text or JSON report lists all")


@contextmanager
def libraries_quiet() -> Iterator[None]:
    """Switch logging off.

    Dask logs a traceback for what Setka reports in one line, and others log that they have no cache.
    """
    import logging

    logging.disable()
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Tell the user if Numba starts to compile, which is slow."""
    from setka.support.kernels import on_compilation

    @cache  # One message serves for all the kernels of a command.
    def announce() -> None:
        note("Compiling the kernels that this job needs and the cache lacks. That takes up to half a minute.")

    with on_compilation(announce):
        yield


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[..., None]]:
    """Yield a function that takes the work done and the total.

    The bar appears only after a second. If stderr is not a terminal, only its last state is printed.
    """
    began = time.monotonic()
    shown: list[tuple[Any, Any]] = []
    with ExitStack() as stack:

        def update(done: float, total: float, label: str = label) -> None:
            if not shown and time.monotonic() - began > _PATIENCE and done < total:
                from rich.console import Console
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), redirect_stdout=False))
                shown.append((bar, bar.add_task(label, total=total)))
            for bar, task in shown:
                bar.update(task, completed=done, total=total, description=label)

        yield update


@contextmanager
def activity_shown(label: str) -> Iterator[None]:
    """Say what is being done, if it takes long. This is for work whose amount is not known beforehand.

    A terminal shows a spinner and the time that has passed. Anything else gets one line.
    """
    is_done = threading.Event()

    def show() -> None:
        if is_done.wait(_ACTIVITY_PATIENCE):
            return
        if not sys.stderr.isatty():
            note(f"{label} …")
            return
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False, transient=True) as progress:
            progress.add_task(printable(label), total=None)
            is_done.wait()

    watcher = threading.Thread(target=show, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        is_done.set()
        watcher.join()


@contextmanager
def stages_shown(observation_count: int) -> Iterator[None]:
    """Show the progress of an adjustment of so many observations. For a small one, only a long search is announced."""
    done = 0.0
    announced: set[str] = set()
    began: dict[str, float] = {}
    with progress_bar("") as update:

        def show(name: str | None) -> None:
            nonlocal done
            if name in SEARCHES and name not in announced:
                now = time.monotonic()
                if now - began.setdefault(name, now) > _PATIENCE:
                    announced.add(name)
                    note(SEARCHES[name])
            if observation_count >= _MANY_ROWS and name in DONE_BEFORE:
                done = max(done, DONE_BEFORE[name])
                update(done, 1, f"{name:<17}")

        with listening(show):
            yield
        update(1, 1, "adjusted")
