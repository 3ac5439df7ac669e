"""The options of reading. Each is also a keyword of `setka.read`."""

from setka.options.declaration import DATUM, FIELD_BOOKS, NETWORK_COMMANDS, READING, Option
from setka.options.values import Choice, Names, Switch, Text

_ANY_TEXT_FILE = (*NETWORK_COMMANDS, "transform")
_DECLARED = (
    Option(
        "angles",
        Choice(words=("deg", "gon", "dms", "rad")),
        READING,
        "The unit of decimal angles that name none. 'dms' is packed D.MMSS.",
    ),
    Option(
        "decimal",
        Choice(words=("point", "comma")),
        READING,
        "The decimal mark, where a file leaves it open.",
        commands=_ANY_TEXT_FILE,
    ),
    Option(
        "encoding",
        Text("NAME"),
        READING,
        "The encoding of files that are neither UTF-8 nor UTF-16, such as cp1251.",
        commands=_ANY_TEXT_FILE,
    ),
    Option("like_gama", Switch(), READING, "Repeat Gama's sign error in the covariances of y in a .gkf file."),
    Option(
        "length_unit",
        Text("m|ift|usft"),
        READING,
        "The unit of lengths that name none; it also says which foot 'feet' means. By default it is the grid's unit, "
        "or else metres.",
    ),
    Option(
        "output_unit",
        Text("m|ift|usft"),
        READING,
        "The unit of coordinates and lengths in reports. By default it is that of the input's coordinates.",
    ),
    Option("point_columns", Text("PNEZD"), READING, "The columns of lists of points that have no header."),
    Option("fix", Names("IDS"), DATUM, "Hold these points, as A,B:z,C:xy, or all the points of a file."),
    Option(
        "station",
        Names("NAME[@FILE:LINE]"),
        FIELD_BOOKS,
        "The station of sights that have no station record in their file, from that line on.",
        adds_up=True,
    ),
    Option("station_code", Names("CODE"), FIELD_BOOKS, "The GSI codes that mark a station. The default is 2,21."),
    Option(
        "alias",
        Names("NAME=TRUE[@FILE:LINE]"),
        FIELD_BOOKS,
        "Give a point its true name, as for a closing shot that got a new number.",
        adds_up=True,
    ),
    Option("exclude", Names("FILE:LINE[-LINE]"), FIELD_BOOKS, "Leave these lines out.", adds_up=True),
    Option(
        "turning_points",
        Names("all|numbers|none|PATTERN"),
        FIELD_BOOKS,
        "The names of turning points, which are local to their line of levels.",
    ),
)
READING_OPTIONS = {declared.name: declared for declared in _DECLARED}
