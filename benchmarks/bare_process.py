"""The least that a process of Setka's can cost: its numeric libraries, and one cached kernel."""

import importlib

import numba
import numpy as np

for library in ("scipy.sparse", "scipy.linalg", "scipy.special", "sksparse.cholmod"):
    importlib.import_module(library)


@numba.njit(cache=True)
def first(values: np.ndarray) -> float:
    return values[0]


first(np.ones(1))
