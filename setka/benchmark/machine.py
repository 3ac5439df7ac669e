"""The solver, BLAS and versions in use."""

import os
import platform
import re
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from setka._version import __version__
from setka.linalg.availability import cholmod_problem
from setka.linalg.solvers import solver_class
from setka.support.compilation import cache_problem


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def _processor() -> str:
    try:
        named = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    except OSError:
        named = None
    return named[1] if named else platform.processor() or platform.machine()


def machine() -> dict[str, str]:
    """The versions, the solver, the BLAS libraries and the hardware, as texts by name."""
    import psutil
    import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that it is listed)
    from threadpoolctl import threadpool_info

    solver = solver_class().name
    problem = cholmod_problem()
    libraries = [
        f"{info['internal_api']} {info['version']} ({Path(info['filepath']).name}, {info['num_threads']} threads)"
        for info in threadpool_info()
        if info["user_api"] == "blas"
    ]
    return {
        "setka": __version__,
        "solver": f"{solver} ({problem}; CHOLMOD is faster on large networks)" if problem else solver,
        "kernels": f"compiled in every run, as {cache_problem()}" if cache_problem() else "cached",
        "BLAS": "; ".join(sorted(libraries)) or "none recognised",
        "python": platform.python_version(),
        **{package: _version(package) for package in ("numpy", "scipy", "numba", "scikit-sparse", "dask", "ezdxf")},
        "machine": (
            f"{_processor()}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
            f"{platform.system()}"
        ),
    }
