"""The options that judge a result. In Python they are together one `Tolerances`."""

from setka.options.declaration import TOLERANCES, Option
from setka.options.values import Names, Number, Repeated

_NO_LIMIT = "By default there is no limit."
_MILLIMETRES = Number("MM", unit="millimetres")
_DECLARED = (
    Option(
        "max_position",
        _MILLIMETRES,
        TOLERANCES,
        "Require √(sx² + sy²) of every point to be at most this.",
        without=_NO_LIMIT,
    ),
    Option(
        "max_height",
        _MILLIMETRES,
        TOLERANCES,
        "Require the sigma of every height to be at most this.",
        without=_NO_LIMIT,
    ),
    Option(
        "max_relative",
        _MILLIMETRES,
        TOLERANCES,
        "Require the position error between points that an observation joins to be at most this.",
        without=_NO_LIMIT,
    ),
    Option(
        "min_redundancy",
        Number("R"),
        TOLERANCES,
        "Require the redundancy number of every measurement to be at least this.",
        without=_NO_LIMIT,
    ),
    Option(
        "function",
        Repeated("SPEC"),
        TOLERANCES,
        "Give the sigma of a function, with an optional limit in millimetres or seconds: 'gap=distance(A,B)<5'. "
        "The kinds are distance, slope, "
        "azimuth, dh, angle(at,back,to), x, y, z, and along or across(point,from,to[,relative to]).",
        without="By default there is none.",
        commands=(*TOLERANCES.commands, "sweep"),
    ),
    Option(
        "point",
        Names("IDS"),
        TOLERANCES,
        "Show the error budgets of these points, or follow their errors in a sweep.",
        without="By default a design or a sweep takes the weakest point.",
        commands=("adjust", "design", "sweep"),
    ),
)
TOLERANCE_OPTIONS = {declared.name: declared for declared in _DECLARED}
