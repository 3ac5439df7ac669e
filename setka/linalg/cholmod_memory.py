"""The only place that reads scikit-sparse's memory.

scikit-sparse hands out L only as a copy, which doubles the memory and undoes the supernodes. So the factor is
read in place, through the layout of `cholmod_factor` that SuiteSparse has kept from version 4 to version 7.
`layout_problem` checks that layout before any job relies on it.
"""

import ctypes
import gc
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sksparse
from scipy.sparse import csc_matrix
from sksparse import cholmod

from setka.support.arrays import Array, Floats, Indices

_KNOWN_RELEASES = "0.4."
_WORD = ctypes.sizeof(ctypes.c_void_p)
_FIELDS = "n minor Perm ColCount IPerm nzmax p i x z nz next prev nsuper ssize xsize maxcsize maxesize super pi px s"


class _FactorHeader(ctypes.Structure):
    _fields_ = [(name, ctypes.c_size_t) for name in _FIELDS.split()]


class SymbolicFactor(NamedTuple):
    """Copies of what CHOLMOD's analysis found, in the order of the fields of `Supernodes`."""

    order: Indices
    first: Indices
    row_ptr: Indices
    rows: Indices
    value_ptr: Indices


def symbolic_factor(factor: Any, has_long_indices: bool) -> SymbolicFactor:
    """Copy the ordering and the supernodes out of CHOLMOD's factor."""
    header = _header(factor)
    integer = ctypes.c_int64 if has_long_indices else ctypes.c_int32
    first, row_ptr, value_ptr = (
        _view(address, header.nsuper + 1, integer).astype(np.int64) for address in (header.super, header.pi, header.px)
    )
    order = _view(header.Perm, header.n, integer).astype(np.int32)
    rows = _view(header.s, row_ptr[-1], integer).astype(np.int32)
    return SymbolicFactor(order, first, row_ptr, rows, value_ptr)


def factor_values(factor: Any) -> Floats | None:
    """A view of the entries of L, valid while `factor` lives; None if the factorisation broke off."""
    header = _header(factor)
    if header.minor < header.n:
        return None
    return _view(header.x, header.xsize, ctypes.c_double)


@cache
def layout_problem() -> str | None:
    """Why the factor cannot be read in place with this scikit-sparse, or None if it can."""
    version = getattr(sksparse, "__version__", "of unknown version")
    try:
        if version.startswith(_KNOWN_RELEASES) and _reads_a_known_factor():
            return None
    except (AttributeError, TypeError, ValueError):
        pass
    return f"scikit-sparse {version} lays out its factor in an unknown way"


def _reads_a_known_factor() -> bool:
    """Factor a small dense matrix, and read it back. Each step proves the pointers that the next one follows."""
    size = 3
    matrix = np.eye(size) + 1.0
    factor = cholmod.cholesky(csc_matrix(matrix), mode="supernodal", ordering_method="natural", use_long=False)
    if type(factor).__basicsize__ != object.__basicsize__ + 2 * _WORD:
        return False
    if _pointers(factor)[0] not in map(id, gc.get_referents(factor)):
        return False
    header = _header(factor)
    if (header.n, header.minor, header.nsuper, header.ssize, header.xsize) != (size, size, 1, size, size**2):
        return False
    lower = np.tril(_view(header.x, header.xsize, ctypes.c_double).reshape(size, size).T)
    rows = symbolic_factor(factor, has_long_indices=False).rows
    return bool(np.allclose(lower @ lower.T, matrix) and np.array_equal(rows, np.arange(size)))


def _pointers(factor: Any) -> Any:
    """The two pointers that follow the Python object's header: to its `Common`, and to CHOLMOD's factor."""
    return (ctypes.c_size_t * 2).from_address(id(factor) + object.__basicsize__)


def _header(factor: Any) -> _FactorHeader:
    return _FactorHeader.from_address(_pointers(factor)[1])


def _view(address: int, count: int, element: Any) -> Array:
    """An array over `count` elements of CHOLMOD's own memory."""
    return np.ctypeslib.as_array((element * count).from_address(address))
