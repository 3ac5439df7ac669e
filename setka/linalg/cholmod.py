"""The solver CHOLMOD, called through scikit-sparse. The module `cholmod_memory` reads its factor in place."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix
from sksparse import cholmod

from setka.linalg.cholmod_memory import factor_values, symbolic_factor
from setka.linalg.factor import Factor, Supernodes
from setka.linalg.pattern import Pattern
from setka.support.arrays import Floats, Indices
from setka.support.errors import TooLargeError


@cache
def _openmp() -> Any:
    """CHOLMOD's OpenMP runtime, or None if there is none or if BLAS may need it for its own threads."""
    try:
        library = ctypes.CDLL(cholmod.__file__)
        threads_by_openmp = 2
        if library.openblas_get_parallel() != threads_by_openmp and library.omp_get_max_active_levels() >= 0:
            return library
    except (OSError, AttributeError):
        pass
    return None


@contextmanager
def without_openmp() -> Iterator[None]:
    """Switch off CHOLMOD's OpenMP threads. They only copy memory, and take the cores from BLAS while they wait."""
    runtime = _openmp()
    levels = runtime.omp_get_max_active_levels() if runtime else 0
    if runtime:
        runtime.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        if runtime:
            runtime.omp_set_max_active_levels(levels)


def analyse(matrix: Any, ordering: str = "amd", long: bool = False) -> Any:
    """CHOLMOD's symbolic analysis: the ordering and the supernodes. `long` selects 64-bit indices."""
    # METIS gives survey networks no less fill than AMD, and takes several times as long.
    return cholmod.analyze(matrix, mode="supernodal", ordering_method=ordering, use_long=long)


class Cholmod:
    """A `Solver` that analyses a pattern once, for any number of factorisations. Each overwrites the one before."""

    name = "CHOLMOD"

    def __init__(self, pattern: Pattern, order: Indices | None = None, dense: int = 0) -> None:
        # `dense` is not needed here, because the AMD ordering finds dense columns by itself.
        self._source: Indices | None = None
        if order is not None:
            # scikit-sparse accepts no ordering from outside, so it is given the matrix already in that order.
            pattern, self._source = pattern.permuted(order)
        self._long = False
        ordering = "amd" if order is None else "natural"
        try:
            self._analyse(pattern, ordering)
        except cholmod.CholmodError:  # The factor may be too large for 32-bit indices. SuiteSparse 7 does not say so.
            self._long = True
            self._analyse(pattern, ordering)
        symbolic = symbolic_factor(self._factor, self._long)
        if order is not None:
            symbolic = symbolic._replace(order=order[symbolic.order])
        self.shape = Supernodes(*symbolic)

    def _analyse(self, pattern: Pattern, ordering: str) -> None:
        self._matrix = csc_matrix((np.ones(len(pattern.indices)), pattern.indices, pattern.indptr), (pattern.size,) * 2)
        if self._long:
            self._matrix.indices = pattern.indices.astype(np.int64)
            self._matrix.indptr = pattern.indptr.astype(np.int64)
        try:
            self._factor = analyse(self._matrix, ordering, self._long)
        except cholmod.CholmodOutOfMemoryError:
            raise MemoryError from None
        except cholmod.CholmodError as error:
            if not self._long:
                raise
            raise TooLargeError(f"CHOLMOD cannot analyse {pattern.size:,} unknowns: {error}") from None

    def factorise(self, values: Floats) -> Factor | None:
        """Factorise the matrix that has these values on the pattern. Return None if it is not positive definite."""
        self._matrix.data = values if self._source is None else values[self._source]
        try:
            with without_openmp():
                self._factor.cholesky_inplace(self._matrix)
        except cholmod.CholmodNotPositiveDefiniteError:
            return None
        except cholmod.CholmodOutOfMemoryError:
            raise MemoryError from None
        lower = factor_values(self._factor)
        return None if lower is None else Factor(self.shape, lower, self._factor)
