"""The options that judge a result. In Python they are together one `Tolerances`."""

from setka.options.declaration import TOLERANCES, Option
from setka.options.values import Names, Number, Repeated

_MILLIMETRES = Number("MM", unit="millimetres")
_DECLARED = (
    Option("max_position", _MILLIMETRES, TOLERANCES, "The limit on √(sx² + sy²) of every point."),
    Option("max_height", _MILLIMETRES, TOLERANCES, "The limit on the sigma of every height."),
    Option(
        "max_relative",
        _MILLIMETRES,
        TOLERANCES,
        "The limit on the position error between points that an observation joins.",
    ),
    Option("min_redundancy", Number("R"), TOLERANCES, "The least redundancy number of any measurement."),
    Option(
        "function",
        Repeated("SPEC"),
        TOLERANCES,
        "Give the sigma of a function, with a limit if you like: 'gap=distance(A,B)<5'. The kinds are distance, slope, "
        "azimuth, dh, angle(at,back,to), x, y, z, and along or across(point,from,to[,relative to]).",
        commands=(*TOLERANCES.commands, "sweep"),
    ),
    Option(
        "point",
        Names("IDS"),
        TOLERANCES,
        "Show the error budgets of these points. A sweep follows their errors, or by default the weakest point's.",
        commands=("adjust", "design", "sweep"),
    ),
)
TOLERANCE_OPTIONS = {declared.name: declared for declared in _DECLARED}
