"""SciPy's BLAS and LAPACK routines, made callable from kernels.

Numba's `np.dot` cannot work in place on part of an array, which a sparse factorisation must do.

Matrices are column-major, and are passed as an address and a leading dimension. Fortran takes even scalars by
reference, so each thread keeps a small `scratch` array that holds them. The constants `ONE`, `TRANSPOSED` and so on
are positions in that array.
"""

import ctypes
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from setka.support.arrays import Floats, Integers
from setka.support.kernels import ExternalRoutine, inner_kernel

Matrix = tuple[int, int]  # the address of the first entry, and the leading dimension


def _bind(module: Any, name: str, argument_count: int) -> ExternalRoutine:
    """One of SciPy's Cython routines, whose arguments are all addresses."""
    capsule = module.__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ExternalRoutine(f"setka_{name}", get_pointer(capsule, get_name(capsule)), argument_count)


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

# Byte offsets in the scratch array. It holds three doubles, four letters, and six 32-bit sizes.
ZERO = 0
ONE = 8
MINUS_ONE = 16
AS_IS = 24  # the letter N
TRANSPOSED = 28  # the letter T
LEFT = _LOWER = 32  # the letter L
RIGHT = 36  # the letter R
_GENERAL_DIAGONAL = AS_IS  # N also stands for "not a unit diagonal"
_SIZES = 40
_FIRST_SIZE = _SIZES // 4  # the same place as an index of the array


def new_scratch() -> Integers:
    """The scratch array for one thread."""
    scratch = np.zeros(16, np.int32)
    scratch[:6].view(np.float64)[:] = 0.0, 1.0, -1.0
    scratch.view(np.uint8)[[AS_IS, TRANSPOSED, LEFT, RIGHT]] = list(b"NTLR")
    return scratch


@inner_kernel
def address(array: Floats, index: int) -> int:
    """The address of `array[index]`."""
    return int(np.intp(array.ctypes.data) + 8 * index)


@inner_kernel
def _by_reference(scratch: Integers, slot: int, size: int) -> int:
    """Store a size in one of the six slots of the scratch array, and return its address."""
    scratch[_FIRST_SIZE + slot] = size
    return int(np.intp(scratch.ctypes.data) + _SIZES + 4 * slot)


@inner_kernel
def gemm(
    scratch: Integers,
    op_a: int,
    op_b: int,
    shape: tuple[int, int, int],
    alpha: int,
    a: Matrix,
    b: Matrix,
    beta: int,
    c: Matrix,
) -> None:
    """c = alpha·op(a)·op(b) + beta·c. The shape is (m, n, k): c is m × n, and op(a) is m × k."""
    base = np.intp(scratch.ctypes.data)
    m = _by_reference(scratch, 0, shape[0])
    n = _by_reference(scratch, 1, shape[1])
    k = _by_reference(scratch, 2, shape[2])
    lda = _by_reference(scratch, 3, a[1])
    ldb = _by_reference(scratch, 4, b[1])
    ldc = _by_reference(scratch, 5, c[1])
    _dgemm(base + op_a, base + op_b, m, n, k, base + alpha, a[0], lda, b[0], ldb, base + beta, c[0], ldc)


@inner_kernel
def symm(
    scratch: Integers, side: int, rows: int, columns: int, alpha: int, a: Matrix, b: Matrix, beta: int, c: Matrix
) -> None:
    """c = alpha·a·b + beta·c, or with b·a if `side` is RIGHT. Only the lower triangle of the symmetric a is read."""
    base = np.intp(scratch.ctypes.data)
    m = _by_reference(scratch, 0, rows)
    n = _by_reference(scratch, 1, columns)
    lda = _by_reference(scratch, 2, a[1])
    ldb = _by_reference(scratch, 3, b[1])
    ldc = _by_reference(scratch, 4, c[1])
    _dsymm(base + side, base + _LOWER, m, n, base + alpha, a[0], lda, b[0], ldb, base + beta, c[0], ldc)


@inner_kernel
def minus_square(scratch: Integers, rows: int, columns: int, a: Matrix, c: int) -> None:
    """c = -a·aᵀ for a of the given shape. Only the lower triangle of the contiguous matrix c is written."""
    base = np.intp(scratch.ctypes.data)
    n = _by_reference(scratch, 0, rows)
    k = _by_reference(scratch, 1, columns)
    lda = _by_reference(scratch, 2, a[1])
    _dsyrk(base + _LOWER, base + AS_IS, n, k, base + MINUS_ONE, a[0], lda, base + ZERO, c, n)


@inner_kernel
def minus_products(scratch: Integers, rows: int, columns: int, a: Matrix, b: Matrix, c: int) -> None:
    """c = -a·bᵀ - b·aᵀ for a and b of the given shape. Only the lower triangle of the contiguous c is written."""
    base = np.intp(scratch.ctypes.data)
    n = _by_reference(scratch, 0, rows)
    k = _by_reference(scratch, 1, columns)
    lda = _by_reference(scratch, 2, a[1])
    ldb = _by_reference(scratch, 3, b[1])
    _dsyr2k(base + _LOWER, base + AS_IS, n, k, base + MINUS_ONE, a[0], lda, b[0], ldb, base + ZERO, c, n)


@inner_kernel
def times_triangle(scratch: Integers, op_a: int, rows: int, columns: int, a: Matrix, b: Matrix) -> None:
    """b = b·op(a), for a lower triangle a and a matrix b of the given shape."""
    base = np.intp(scratch.ctypes.data)
    m = _by_reference(scratch, 0, rows)
    n = _by_reference(scratch, 1, columns)
    lda = _by_reference(scratch, 2, a[1])
    ldb = _by_reference(scratch, 3, b[1])
    _dtrmm(base + RIGHT, base + _LOWER, base + op_a, base + _GENERAL_DIAGONAL, m, n, base + ONE, a[0], lda, b[0], ldb)


@inner_kernel
def divide_by_triangle(scratch: Integers, op_a: int, rows: int, columns: int, a: Matrix, b: Matrix) -> None:
    """b = b·op(a)⁻¹, for a lower triangle a and a matrix b of the given shape."""
    base = np.intp(scratch.ctypes.data)
    m = _by_reference(scratch, 0, rows)
    n = _by_reference(scratch, 1, columns)
    lda = _by_reference(scratch, 2, a[1])
    ldb = _by_reference(scratch, 3, b[1])
    _dtrsm(base + RIGHT, base + _LOWER, base + op_a, base + _GENERAL_DIAGONAL, m, n, base + ONE, a[0], lda, b[0], ldb)


@inner_kernel
def cholesky(scratch: Integers, size: int, a: Matrix) -> bool:
    """Overwrite the lower triangle of a with its Cholesky factor. Return False if a is not positive definite."""
    base = np.intp(scratch.ctypes.data)
    n = _by_reference(scratch, 0, size)
    lda = _by_reference(scratch, 1, a[1])
    status = _by_reference(scratch, 2, 0)
    _dpotrf(base + _LOWER, n, a[0], lda, status)
    return bool(scratch[_FIRST_SIZE + 2] == 0)


@inner_kernel
def invert_triangle(scratch: Integers, size: int, a: Matrix) -> None:
    """a = a⁻¹, for a lower triangle a."""
    base = np.intp(scratch.ctypes.data)
    n = _by_reference(scratch, 0, size)
    lda = _by_reference(scratch, 1, a[1])
    status = _by_reference(scratch, 2, 0)
    _dtrtri(base + _LOWER, base + _GENERAL_DIAGONAL, n, a[0], lda, status)


@inner_kernel
def square_triangle(scratch: Integers, size: int, a: Matrix) -> None:
    """a = aᵀ·a, for a lower triangle a. Only the lower triangle of the product is written."""
    base = np.intp(scratch.ctypes.data)
    n = _by_reference(scratch, 0, size)
    lda = _by_reference(scratch, 1, a[1])
    status = _by_reference(scratch, 2, 0)
    _dlauum(base + _LOWER, n, a[0], lda, status)


@inner_kernel
def householder(scratch: Integers, rows: int, columns: int, a: int, work: Floats) -> None:
    """Factorise the contiguous matrix a as Q·R, and leave R in its upper triangle.

    The first `columns` entries of `work` receive the scalars of the reflections. LAPACK works in the rest, which
    should be several times as long.
    """
    m = _by_reference(scratch, 0, rows)
    n = _by_reference(scratch, 1, columns)
    work_length = _by_reference(scratch, 2, len(work) - columns)
    status = _by_reference(scratch, 3, 0)
    _dgeqrf(m, n, a, m, address(work, 0), address(work, columns), work_length, status)
