"""Kernels: the loops that run as plain Python in a small job, and as Numba's machine code in a large one.

Importing Numba and loading its cache take most of a second, and compiling takes many. That is far more than a small
job's loops need. So a process interprets its kernels until one of them meets a large array, or until interpreting has
cost as much as the compiler would. From then on, it compiles them all.

A kernel has one source for both ways, and must give the same numbers in both, but for round-off. Where Python raises an
exception and machine code does not, as in a division by zero or an overflow of a small integer, the call is repeated in
machine code.
"""

import ctypes
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, update_wrapper
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_LARGEST_INTERPRETED = 20_000  # entries of one array
_INTERPRETING_SECONDS = 0.5
_IMPORTED_AT = time.time()


class _Policy:
    """How this process runs its kernels."""

    def __init__(self) -> None:
        self.compiles = False
        self.seconds_left = _INTERPRETING_SECONDS
        self.listeners: list[Callable[[], None]] = []
        self.routines: list[ExternalRoutine] = []


class _ThisThread(threading.local):
    is_interpreting = False


_policy = _Policy()
_thread = _ThisThread()


def kernel(function: Function) -> Function:
    """Mark a function as a kernel that Python calls. Compiled, it releases the GIL and is cached on disk."""
    return cast(Function, _Kernel(function))


def inner_kernel(function: Function) -> Function:
    """Mark a function as a kernel that only other kernels call. It then compiles much faster."""
    return cast(Function, _InnerKernel(function))


def compile_from_now_on() -> None:
    """Stop interpreting. This is for work that is known to be long, although its arrays are small."""
    _policy.compiles = True


@contextmanager
def on_compilation(listener: Callable[[], None]) -> Iterator[None]:
    """Call the listener whenever a kernel has to be compiled, because the cache lacks it."""
    _policy.listeners.append(listener)
    try:
        yield
    finally:
        _policy.listeners.remove(listener)


class _InnerKernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    @cached_property
    def compiled(self) -> Any:
        return _compiler().compile_inner_kernel(self.function)


class _Kernel(_InnerKernel):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if _thread.is_interpreting:  # Another kernel is the caller.
            return self.function(*arguments, **keywords)
        if not _policy.compiles:
            arrays = list(_arrays_in((*arguments, *keywords.values())))
            if _policy.seconds_left > 0 and all(array.size <= _LARGEST_INTERPRETED for array in arrays):
                return self._interpret(arguments, keywords, arrays)
            compile_from_now_on()
        return self.compiled(*arguments, **keywords)

    def _interpret(self, arguments: tuple[Any, ...], keywords: dict[str, Any], arrays: list[Any]) -> Any:
        originals = [(array, array.copy()) for array in arrays if array.flags.writeable]
        began = time.perf_counter()
        _thread.is_interpreting = True
        try:
            with np.errstate(all="ignore", over="raise"):
                return self.function(*arguments, **keywords)
        except (ArithmeticError, ValueError):
            for array, original in originals:
                array[...] = original
        finally:
            _thread.is_interpreting = False
            _policy.seconds_left -= time.perf_counter() - began
        return self.compiled(*arguments, **keywords)

    @cached_property
    def compiled(self) -> Any:
        compiler = _compiler()
        for routine in _policy.routines:  # Cached machine code looks its routines up by name.
            compiler.declare_symbol(routine.symbol, routine.address)
        return compiler.compile_kernel(self.function, _IMPORTED_AT)


def _arrays_in(values: tuple[Any, ...]) -> Iterator[Any]:
    for value in values:
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, tuple):
            yield from _arrays_in(value)


class ExternalRoutine:
    """A routine of a library that kernels can call. Its arguments are all addresses, and it returns nothing.

    Machine code calls it by the name `symbol`, not by its address, so that the code can be cached.
    """

    def __init__(self, symbol: str, address: int, argument_count: int) -> None:
        self.symbol = symbol
        self.address = address
        self.argument_count = argument_count
        self._call = ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * argument_count)(address)
        _policy.routines.append(self)

    def __call__(self, *addresses: Any) -> None:
        self._call(*addresses)


@cache
def _compiler() -> ModuleType:
    """Import Numba, and tell it what a kernel or a routine stands for when another kernel calls it."""
    from setka.support import compilation

    def announce() -> None:
        for listener in _policy.listeners:
            listener()

    compilation.substitute(_InnerKernel, lambda called: called.compiled)
    compilation.substitute(
        ExternalRoutine, lambda called: compilation.external_function(called.symbol, called.argument_count)
    )
    compilation.listen(announce)
    return compilation
