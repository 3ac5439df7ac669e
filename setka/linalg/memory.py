"""Refuse a job that cannot fit, before it takes the machine down."""

import ctypes
import sys
from pathlib import Path

from setka._errors import TooLargeError

_ALWAYS_FITS = 50e6
_CGROUP_FILES = ("memory.max", "memory/memory.limit_in_bytes")


def available_bytes() -> float:
    """Free memory, or less where a container or `ulimit -v` sets a limit."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    room = [float(psutil.virtual_memory().available)]
    for name in _CGROUP_FILES:
        try:
            room.append(int(Path("/sys/fs/cgroup", name).read_text()) - used.rss)
        except (OSError, ValueError):
            continue
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(limit - used.vms)
    return max(min(room), 0.0)


def require_memory(needed: float, job: str, limit: float | None = None) -> None:
    if limit is None and needed < _ALWAYS_FITS:
        return
    room = available_bytes() if limit is None else limit
    if needed > room:
        raise TooLargeError(
            f"not enough memory: {job} needs an estimated {needed / 1e9:,.3g} GB, and {room / 1e9:,.3g} GB is "
            f"{'free' if limit is None else 'allowed'}"
        )


def return_free_memory() -> None:
    """glibc keeps what small arrays have freed, and large ones cannot use it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
