"""Whether the optional solver CHOLMOD is available, and how a user can get it."""

from importlib.util import find_spec


def cholmod_problem() -> str | None:
    """The reason why CHOLMOD cannot be used on this machine, or None if it can."""
    if find_spec("sksparse") is None:
        return "scikit-sparse is not installed"
    try:
        from setka.linalg.cholmod_memory import layout_problem
    except ImportError as error:
        return f"scikit-sparse does not load: {error}"
    return layout_problem()


def cholmod_advice() -> str:
    """The end of an error message that tells the user how to install or choose CHOLMOD."""
    if cholmod_problem() is None:
        return "CHOLMOD is installed: choose it with --solver cholmod"
    return (
        "to get CHOLMOD, install SuiteSparse (apt install libsuitesparse-dev, or brew install suite-sparse), then "
        "pip install scikit-sparse==0.4.16"
    )
