"""Refuse a job that cannot fit in memory, before it brings the machine down."""

import ctypes
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from setka.support.errors import TooLargeError

_ALWAYS_FITS = 50e6
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
# By controller, for versions 2 and 1: the file of the limit, and the line of memory.stat that cannot be reclaimed.
_CGROUP_NAMES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


def available_bytes() -> float:
    """Free memory, or less where a container or `ulimit -v` sets a limit."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    free = [float(psutil.virtual_memory().available), *_free_in_cgroups(used.rss)]
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(limit - used.vms)
    return max(min(free), 0.0)


def _text_or_empty(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _free_in_cgroups(own_use: int) -> Iterator[float]:
    """The free bytes under each memory limit of a Linux control group.

    A limit may be set on this process's group or on any group above it. Other processes may share it, so the group's
    usage counts; `own_use` stands in only where that cannot be read.
    """
    entries = (line.split(":", 2) for line in _text_or_empty(_OWN_CGROUPS).splitlines() if line.count(":") >= 2)
    groups = {controller: path for _, controllers, path in entries for controller in controllers.split(",")}
    for controller, (limit_file, usage_key) in _CGROUP_NAMES.items():
        group = Path(groups.get(controller, "").lstrip("/"))
        for ancestor in (group, *group.parents):
            folder = _CGROUPS / controller / ancestor
            limit = _text_or_empty(folder / limit_file).strip()
            if limit.isdecimal():
                used = re.search(rf"(?m)^{usage_key} ([0-9]+)$", _text_or_empty(folder / "memory.stat"))
                yield int(limit) - (int(used[1]) if used else own_use)


def require_memory(needed: float, job: str, limit: float | None = None) -> None:
    """Raise a `TooLargeError` if `needed` bytes exceed `limit`, or the free memory if no limit is given."""
    if limit is None and needed < _ALWAYS_FITS:
        return
    available = available_bytes() if limit is None else limit
    if needed > available:
        raise TooLargeError(
            f"not enough memory: {job} needs an estimated {needed / 1e9:,.3g} GB, and {available / 1e9:,.3g} GB is "
            f"{'free' if limit is None else 'allowed'}"
        )


def return_free_memory() -> None:
    """Give freed memory back to the system.

    glibc keeps what small arrays have freed, and large arrays cannot use it.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
