"""Compile kernels with Numba, and cache their machine code safely. No other module imports Numba.

Numba renews a cached kernel only when the kernel's own file changes. But the machine code also contains the inner
kernels and constants that the file imports. Setka therefore keys the cache on every module that the file imports.
"""

import hashlib
import os
import re
import stat
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core import event
from numba.extending import typeof_impl

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (setka[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def compile_kernel(function: Function, imported_at: float) -> Function:
    """Compile a function on first use, and cache it on disk.

    Kernels release the GIL, and divide by zero as NumPy does. `imported_at` is the time at which this process read
    Setka's source. If that has changed since, as in an upgrade, the old code must not be cached under the new key.
    """
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # With NUMBA_DISABLE_JIT it stays a plain function, which has nothing to cache.
    if compiled is function or cache_problem() or _has_changed_since(function.__module__, imported_at):
        return cast(Function, compiled)
    if _enable_cache(compiled) or _enable_cache_in(compiled, _fallback_folder()):
        _set_cache_key(compiled, _source_digest(function.__module__))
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
    """Replace Numba's key for the cache. This is the only place that writes to Numba's private fields."""
    compiled._cache._cache_file._source_stamp = key
    # A full disk must cost no more than the time of compiling again.
    compiled._cache._guard_against_spurious_io_errors = partial(suppress, OSError)


def _enable_cache(compiled: Any) -> bool:
    """Turn caching on. Return False if Numba can write neither beside the package nor in the user's cache folder."""
    try:
        compiled.enable_caching()
    except RuntimeError:
        return False
    return True


def _enable_cache_in(compiled: Any, folder: Path | None) -> bool:
    """Turn caching on in the given folder, and return whether that worked."""
    if folder is None:
        return False
    config: Any = numba.config
    usual = config.CACHE_DIR
    config.CACHE_DIR = str(folder)
    try:
        return _enable_cache(compiled)
    finally:
        config.CACHE_DIR = usual


@cache
def _fallback_folder() -> Path | None:
    """A cache folder among the temporary files, or None if there is no safe one.

    The folder holds machine code that Setka will run, so nobody but this user may be able to write to it.
    """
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


def compile_inner_kernel(function: Function) -> Function:
    """Compile a function that only kernels call. Without entry points for Python, it compiles much faster."""
    compiler = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return cast(Function, compiler(function))


def declare_symbol(symbol: str, address: int) -> None:
    """Say at which address machine code finds the routine of this name."""
    binding.add_symbol(symbol, address)


def external_function(symbol: str, argument_count: int) -> Any:
    """Numba's type for a routine whose arguments are all addresses."""
    types: Any = numba.types
    return types.ExternalFunction(symbol, types.void(*[types.intp] * argument_count))


def substitute(kind: type, stand_in: Callable[[Any], Any]) -> None:
    """Make Numba use `stand_in(value)` wherever a kernel names a value of this class."""
    typeof_impl.register(kind)(lambda value, context: typeof_impl(stand_in(value), context))


def listen(announce: Callable[[], None]) -> None:
    """Call `announce` whenever Numba begins to compile."""

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            announce()

        def on_end(self, _: Any) -> None:
            return

    event.register("numba:compile", Announcer())


@cache
def _source_digest(module: str) -> bytes:
    """A hash of the source of a module, and of all that it depends on."""
    return hashlib.sha256(b"".join(_source_and_imports(name)[0] for name in _dependencies(module))).digest()


def _has_changed_since(module: str, moment: float) -> bool:
    """Whether the source of a module, or of one that it depends on, was written between this moment and now."""
    paths = filter(Path.is_file, map(_path_of, _dependencies(module)))
    return any(moment < path.stat().st_mtime <= time.time() for path in paths)


@cache
def _dependencies(module: str) -> list[str]:
    """A module, this one, and all of Setka's modules that they import directly or indirectly."""
    reached = {module, __name__}
    waiting = [module]
    while waiting:
        unseen = _source_and_imports(waiting.pop())[1] - reached
        reached |= unseen
        waiting += unseen
    return sorted(reached)


def _path_of(module: str) -> Path:
    return _ROOT.joinpath(*module.split(".")).with_suffix(".py")


@cache
def _source_and_imports(module: str) -> tuple[bytes, frozenset[str]]:
    """A module's text, and the modules that it may import. A package has no text that a kernel could use."""
    try:
        text = _path_of(module).read_bytes()
    except OSError:
        return b"", frozenset()
    imported = set()
    for source, names in _IMPORT.findall(text):
        is_package = _ROOT.joinpath(*source.decode().split(".")).is_dir()
        imported |= {source + b"." + name for name in re.findall(rb"\w+", names)} if is_package else {source}
    return text, frozenset(name.decode() for name in imported)
