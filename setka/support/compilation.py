"""The two ways in which Setka compiles a function, and the key of the cache.

Numba keys a cached kernel on the kernel's own file. But the machine code also holds the inner functions
and the constants that the file imports, so here the key covers every module that it imports from Setka.
"""

import hashlib
import os
import re
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (setka[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Kernels release the GIL and divide as NumPy does."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # With NUMBA_DISABLE_JIT it stays a plain function, which has nothing to cache.
    if compiled is function or cache_problem():
        return cast(Function, compiled)
    if _cached(compiled) or _cached_in(compiled, _spare_folder()):
        _set_cache_key(compiled, _digest(function.__module__))
    return cast(Function, compiled)


@cache
def cache_problem() -> str | None:
    """Why kernels are compiled in every run with this Numba, or None if they can be cached.

    Setka's key goes into a private field of Numba's. A release that ignored that field would load stale machine
    code, so the check is that Numba still writes and compares it.
    """
    try:
        from numba.core.caching import Cache, IndexDataCacheFile

        index: Any = IndexDataCacheFile
        uses = {
            "_source_stamp": (index._load_index, index._save_index),
            "_cache_file": (Cache.__init__, Cache.flush),
            "_cache": (numba.core.dispatcher.Dispatcher.enable_caching,),
        }
        if all(field in method.__code__.co_names for field, methods in uses.items() for method in methods):
            return None
    except (ImportError, AttributeError):
        pass
    return f"Numba {numba.__version__} keys its cache in an unknown way"


def _set_cache_key(compiled: Any, key: bytes) -> None:
    """The only place that writes to Numba's private fields."""
    compiled._cache._cache_file._source_stamp = key
    # A full disk must cost no more than the time of compiling again.
    compiled._cache._guard_against_spurious_io_errors = partial(suppress, OSError)


def _cached(compiled: Any) -> bool:
    """False if Numba can write neither beside the package nor in the user's cache."""
    try:
        compiled.enable_caching()
    except RuntimeError:
        return False
    return True


def _cached_in(compiled: Any, folder: Path | None) -> bool:
    if folder is None:
        return False
    config: Any = numba.config
    usual = config.CACHE_DIR
    config.CACHE_DIR = str(folder)
    try:
        return _cached(compiled)
    finally:
        config.CACHE_DIR = usual


@cache
def _spare_folder() -> Path | None:
    """Among the temporary files. It holds machine code, so it must be this user's alone."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"setka-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if is_private else None


def inner(function: Function) -> Function:
    """For a function that only kernels call: without entry points for Python it compiles much faster."""
    compiler = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return cast(Function, compiler(function))


@cache
def _digest(module: str) -> bytes:
    reached = {module}
    waiting = [module]
    while waiting:
        new = _source(waiting.pop())[1] - reached
        reached |= new
        waiting += new
    return hashlib.sha256(b"".join(_source(name)[0] for name in sorted(reached))).digest()


@cache
def _source(module: str) -> tuple[bytes, frozenset[str]]:
    """A module's text, and the modules that it may import. A package has no text that a kernel could use."""
    try:
        text = _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:
        return b"", frozenset()
    imported = set()
    for source, names in _IMPORT.findall(text):
        is_package = _ROOT.joinpath(*source.decode().split(".")).is_dir()
        imported |= {source + b"." + name for name in re.findall(rb"\w+", names)} if is_package else {source}
    return text, frozenset(name.decode() for name in imported)
