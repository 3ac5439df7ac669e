"""Run kernels on several threads, while BLAS is kept from starting threads of its own underneath them."""

import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

Task = TypeVar("Task")


def _blas() -> Any:
    # CHOLMOD brings a BLAS of its own, and may be loaded after the first look.
    return _blas_libraries("sksparse.cholmod" in sys.modules)


@cache
def _blas_libraries(with_cholmod: bool) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def thread_count() -> int:
    """The number of threads that BLAS may use. OPENBLAS_NUM_THREADS and similar variables thus govern Setka too."""
    return min((int(library["num_threads"]) for library in _blas().info()), default=1)


class _SharedLimit:
    """Limits BLAS to one thread while any caller needs that.

    The limit applies to the whole process, so the first caller to enter sets it, and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits: dict[int, Any] = {}  # by set of libraries, as another may be loaded meanwhile

    def __enter__(self) -> None:
        with self._lock:
            if id(libraries := _blas()) not in self._limits:
                self._limits[id(libraries)] = libraries.limit(limits=1)
            self._users += 1

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._users -= 1
            while self._limits and not self._users:
                self._limits.popitem()[1].restore_original_limits()


_limit = _SharedLimit()


def single_threaded() -> AbstractContextManager[None]:
    """A context in which BLAS uses one thread."""
    return _limit


def run_in_parallel(work: Callable[[Task], None], tasks: Iterable[Task]) -> None:
    """Call `work` for each task on a pool of threads, and wait for all of them."""
    threads = thread_count()
    with single_threaded(), ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, tasks))


def over_ranges(work: Callable[[int, int], None], count: int, worthwhile: bool) -> None:
    """Cover range(count) with calls of `work(first, last)`: one for each thread if that is `worthwhile`, else one."""
    pieces = min(thread_count(), count) if worthwhile else 1
    if pieces <= 1:
        work(0, count)
    else:
        run_in_parallel(lambda i: work(count * i // pieces, count * (i + 1) // pieces), range(pieces))
