"""SciPy's BLAS and LAPACK for kernels.

Numba's own `np.dot` cannot work in place on part of an array. These routines are bound by symbol
name, not by address, so that kernels which call them can be cached. Matrices are column-major and are
passed as addresses; `scratch` holds the scalars, which Fortran wants by reference.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from scipy.linalg import cython_blas, cython_lapack

from setka.support.arrays import Floats, Indices
from setka.support.compilation import inner

Matrix = tuple[int, int]  # its address and leading dimension


def _bind(module: Any, name: str, arguments: int) -> Any:
    capsule = module.__pyx_capi__[name]
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    binding.add_symbol(f"setka_{name}", pointer(capsule, label(capsule)))
    return types.ExternalFunction(f"setka_{name}", types.void(*[types.intp] * arguments))


_dgemm = _bind(cython_blas, "dgemm", 13)
_dsymm = _bind(cython_blas, "dsymm", 12)
_dsyrk = _bind(cython_blas, "dsyrk", 10)
_dsyr2k = _bind(cython_blas, "dsyr2k", 12)
_dtrmm = _bind(cython_blas, "dtrmm", 11)
_dtrsm = _bind(cython_blas, "dtrsm", 11)
_dgeqrf = _bind(cython_lapack, "dgeqrf", 8)
_dpotrf = _bind(cython_lapack, "dpotrf", 5)
_dtrtri = _bind(cython_lapack, "dtrtri", 6)
_dlauum = _bind(cython_lapack, "dlauum", 5)

# Byte offsets in the scratch array: the numbers 0, 1 and -1, the letters, then room for sizes.
ZERO = 0
ONE = 8
MINUS_ONE = 16
N = 24
T = 28
L = 32
R = 36
_SIZES = 40


def new_scratch() -> Indices:
    scratch = np.zeros(16, np.int32)
    scratch[:6].view(np.float64)[:] = 0.0, 1.0, -1.0
    scratch.view(np.uint8)[[N, T, L, R]] = list(b"NTLR")
    return scratch


@inner
def address(array: Floats, offset: int) -> int:
    return int(np.intp(array.ctypes.data) + 8 * offset)


@inner
def gemm(
    scratch: Indices,
    ta: int,
    tb: int,
    shape: tuple[int, int, int],
    alpha: int,
    a: Matrix,
    b: Matrix,
    beta: int,
    c: Matrix,
) -> None:
    """c = alpha·op(a)·op(b) + beta·c. The shape is (m, n, k)."""
    scratch[10], scratch[11], scratch[12] = shape
    scratch[13] = a[1]
    scratch[14] = b[1]
    scratch[15] = c[1]
    s = np.intp(scratch.ctypes.data)
    i = s + _SIZES
    _dgemm(s + ta, s + tb, i, i + 4, i + 8, s + alpha, a[0], i + 12, b[0], i + 16, s + beta, c[0], i + 20)


@inner
def symm(scratch: Indices, side: int, m: int, n: int, alpha: int, a: Matrix, b: Matrix, beta: int, c: Matrix) -> None:
    """c = alpha·a·b + beta·c, or with b·a for the side R. c is m × n; of a only the lower triangle is read."""
    scratch[10] = m
    scratch[11] = n
    scratch[12] = a[1]
    scratch[13] = b[1]
    scratch[14] = c[1]
    s = np.intp(scratch.ctypes.data)
    i = s + _SIZES
    _dsymm(s + side, s + L, i, i + 4, s + alpha, a[0], i + 8, b[0], i + 12, s + beta, c[0], i + 16)


@inner
def minus_square(scratch: Indices, n: int, k: int, a: Matrix, c: int) -> None:
    """c = -a·aᵀ, in the lower triangle of a packed n × n matrix."""
    scratch[10] = n
    scratch[11] = k
    scratch[12] = a[1]
    s = np.intp(scratch.ctypes.data)
    i = s + _SIZES
    _dsyrk(s + L, s + N, i, i + 4, s + MINUS_ONE, a[0], i + 8, s + ZERO, c, i)


@inner
def minus_products(scratch: Indices, n: int, k: int, a: Matrix, b: Matrix, c: int) -> None:
    """c = -a·bᵀ - b·aᵀ, likewise."""
    scratch[10] = n
    scratch[11] = k
    scratch[12] = a[1]
    scratch[13] = b[1]
    s = np.intp(scratch.ctypes.data)
    i = s + _SIZES
    _dsyr2k(s + L, s + N, i, i + 4, s + MINUS_ONE, a[0], i + 8, b[0], i + 12, s + ZERO, c, i)


@inner
def triangular(scratch: Indices, divide: bool, ta: int, m: int, n: int, a: Matrix, b: Matrix) -> None:
    """b = b·op(a), or b·op(a)⁻¹, for a lower triangle a and an m × n matrix b."""
    scratch[10] = m
    scratch[11] = n
    scratch[12] = a[1]
    scratch[13] = b[1]
    s = np.intp(scratch.ctypes.data)
    i = s + _SIZES
    if divide:
        _dtrsm(s + R, s + L, s + ta, s + N, i, i + 4, s + ONE, a[0], i + 8, b[0], i + 12)
    else:
        _dtrmm(s + R, s + L, s + ta, s + N, i, i + 4, s + ONE, a[0], i + 8, b[0], i + 12)


@inner
def cholesky(scratch: Indices, n: int, a: Matrix) -> bool:
    """In the lower triangle. False if a is not positive definite."""
    scratch[10] = n
    scratch[11] = a[1]
    s = np.intp(scratch.ctypes.data)
    _dpotrf(s + L, s + _SIZES, a[0], s + _SIZES + 4, s + _SIZES + 8)
    return bool(scratch[12] == 0)


@inner
def invert_triangle(scratch: Indices, n: int, a: Matrix) -> None:
    scratch[10] = n
    scratch[11] = a[1]
    s = np.intp(scratch.ctypes.data)
    _dtrtri(s + L, s + N, s + _SIZES, a[0], s + _SIZES + 4, s + _SIZES + 8)


@inner
def square_triangle(scratch: Indices, n: int, a: Matrix) -> None:
    """a = aᵀ·a, in the lower triangle."""
    scratch[10] = n
    scratch[11] = a[1]
    s = np.intp(scratch.ctypes.data)
    _dlauum(s + L, s + _SIZES, a[0], s + _SIZES + 4, s + _SIZES + 8)


@inner
def householder(scratch: Indices, m: int, n: int, a: int, work: Floats) -> None:
    """Leave R in the upper triangle of a packed m × n matrix. `work` is several times n long."""
    scratch[10] = m
    scratch[11] = n
    scratch[12] = len(work) - n
    i = np.intp(scratch.ctypes.data) + _SIZES
    _dgeqrf(i, i + 4, a, i, address(work, 0), address(work, n), i + 8, i + 12)
