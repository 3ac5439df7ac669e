"""Where the time goes, for the benchmark. Costs nothing unless someone is listening."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_seconds: ContextVar[dict[str, float] | None] = ContextVar("seconds", default=None)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Time spent in a stage inside this one counts for the inner stage alone."""
    seconds = _seconds.get()
    if seconds is None:
        yield
        return
    began, counted = time.perf_counter(), sum(seconds.values())
    try:
        yield
    finally:
        inner = sum(seconds.values()) - counted
        seconds[name] += time.perf_counter() - began - inner


@contextmanager
def timed_stages() -> Iterator[dict[str, float]]:
    seconds: dict[str, float] = defaultdict(float)
    token = _seconds.set(seconds)
    try:
        yield seconds
    finally:
        _seconds.reset(token)
