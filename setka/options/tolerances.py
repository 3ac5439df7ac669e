"""The options that judge a result. In Python they are together one `Tolerances`."""

from setka.options.declaration import STANDARDS, TOLERANCES, Option
from setka.options.values import Names, Number, Repeated, Switch, Text, Texts

_NO_LIMIT = "By default there is no limit."
_MILLIMETRES = Number("MM", unit="millimetres")


def _of_closures(name: str, type: Text, help: str, without: str = _NO_LIMIT) -> Option:
    return Option(name, type, STANDARDS, help, without=without)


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
    _of_closures(
        "max_angular",
        Number("SEC", unit="seconds"),
        "Require the angular misclosure of each traverse and triangle to be at most this times √n, for n angles.",
    ),
    _of_closures("min_ratio", Number("N"), "Require each traverse and GNSS loop to close to 1:N or better."),
    _of_closures(
        "max_loop",
        _MILLIMETRES,
        "Require the misclosure of each levelling loop to be at most this times √km, or without lengths √set-ups.",
    ),
    _of_closures(
        "max_loop_setups",
        _MILLIMETRES,
        "Require the misclosure of each levelling loop to be at most this times √set-ups.",
    ),
    _of_closures(
        "max_radius",
        _MILLIMETRES,
        "Require the 95 % radius of every point, and 1.96 sigma of height, to be at most this.",
    ),
    _of_closures(
        "standard",
        Names("NAME"),
        "Take the limits from this standard, such as alta, fgdc, fgcc-traverse-3-i or gkinp-levelling-iv.",
        "By default none applies.",
    ),
    _of_closures(
        "route",
        Texts("A,B,C"),
        "Close this route first. A traverse may begin and end with the known points that orient it.",
        "By default Setka finds the routes itself.",
    ),
    _of_closures(
        "line",
        Texts("A,B"),
        "Add this pair of points to the table of lines, and to the test of relative precision.",
        "By default the lines are those that were observed.",
    ),
    Option(
        "check",
        Switch(),
        TOLERANCES,
        "Exit with the code 4 if a test or a limit fails, or if nothing could be tested.",
        commands=("adjust", "design", "compare"),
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
