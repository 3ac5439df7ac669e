"""Report which stage an adjustment is in, for the benchmark and the progress bar.

This costs nothing if nobody listens.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# About how much of a large job is done when each begins for the first time.
DONE_BEFORE = {
    "set-up": 0.0,
    "start values": 0.03,
    "datum": 0.06,
    "pattern": 0.1,
    "analyse": 0.13,
    "assemble": 0.2,
    "factor": 0.22,
    "check": 0.4,
    "orthogonal factor": 0.42,
    "solve": 0.44,
    "equations": 0.48,
    "control errors": 0.7,
    "selected inverse": 0.72,
    "accuracy": 0.7,
}
# These stages may take seconds even in a small job, so the user is told of them.
SEARCHES = {
    "search for start values": "Searching for start values. Approximate coordinates would spare this.",
    "blunder search": "The data do not fit. Trying the likely mistakes, one by one.",
}

_listener: ContextVar[Callable[[str | None], None] | None] = ContextVar("listener", default=None)
_current: ContextVar[str | None] = ContextVar("stage", default=None)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Mark a block of code as a stage. Time spent in an inner stage counts for that stage alone."""
    listener = _listener.get()
    if listener is None:
        yield
        return
    token = _current.set(name)
    listener(name)
    try:
        yield
    finally:
        _current.reset(token)
        listener(_current.get())


@contextmanager
def listening(listener: Callable[[str | None], None]) -> Iterator[None]:
    """Call `listener` with the name of each stage that begins or resumes, and with None between stages."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def timed_stages() -> Iterator[dict[str, float]]:
    """A context that adds up the seconds spent in each stage, in the dictionary that it yields."""
    seconds: dict[str, float] = defaultdict(float)
    running = None
    since = 0.0

    def switch(name: str | None) -> None:
        nonlocal running, since
        now = time.perf_counter()
        if running:
            seconds[running] += now - since
        running = name
        since = now

    with listening(switch):
        yield seconds
