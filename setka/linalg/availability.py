"""Whether CHOLMOD is there, and how to get it."""

from importlib.util import find_spec


def cholmod_problem() -> str | None:
    """Why CHOLMOD cannot be used here, if it cannot."""
    if find_spec("sksparse") is None:
        return "scikit-sparse is not installed"
    try:
        from setka.linalg.cholmod_memory import layout_problem
    except ImportError as error:
        return f"scikit-sparse does not load: {error}"
    return layout_problem()


def way_to_cholmod() -> str:
    if cholmod_problem() is None:
        return "CHOLMOD is installed: choose it with --solver cholmod"
    return (
        "to get CHOLMOD, install SuiteSparse (apt install libsuitesparse-dev, or brew install suite-sparse), then "
        "pip install scikit-sparse==0.4.16"
    )
