"""The options of reading. Each is also a keyword of `setka.read`."""

from setka.options.declaration import DATUM, FIELD_BOOKS, NETWORK_COMMANDS, READING, Option
from setka.options.values import Choice, Names, Switch, Text

_ANY_TEXT_FILE = (*NETWORK_COMMANDS, "transform")
_DECLARED = (
    Option(
        "angles",
        Choice(words=("deg", "gon", "dms", "rad")),
        READING,
        "Read decimal angles that name no unit in this one. 'dms' is packed D.MMSS.",
        without="By default such angles are refused.",
    ),
    Option(
        "decimal",
        Choice(words=("point", "comma")),
        READING,
        "Read numbers such as 1,234 with this decimal mark.",
        without="By default it is judged from the file's other numbers.",
        commands=_ANY_TEXT_FILE,
    ),
    Option(
        "encoding",
        Text("NAME"),
        READING,
        "Read files that are neither UTF-8 nor UTF-16 in this encoding, such as cp1251.",
        without="By default it is guessed, with a warning.",
        commands=_ANY_TEXT_FILE,
    ),
    Option("like_gama", Switch(), READING, "Repeat Gama's sign error in the covariances of y in a .gkf file."),
    Option(
        "length_unit",
        Text("m|ift|usft"),
        READING,
        "Read lengths that name no unit in this one. It also says which foot 'feet' means. By default it is the "
        "grid's unit, "
        "or else metres.",
    ),
    Option(
        "output_unit",
        Text("m|ift|usft"),
        READING,
        "Report coordinates and lengths in this unit. By default it is the unit of the input's coordinates.",
    ),
    Option(
        "point_columns",
        Text("PNEZD"),
        READING,
        "Read lists of points without a header in this order of columns: point, northing, easting, height (Z), "
        "description.",
        without="By default a header is required.",
    ),
    Option(
        "fix",
        Names("IDS"),
        DATUM,
        "Fix these points, as in A,B:z,C:xy, or all the points of a file.",
        without="By default only the files say which points are fixed.",
    ),
    Option(
        "release",
        Names("IDS"),
        DATUM,
        "Adjust these points like new ones, although their file makes them control.",
        without="By default all control counts.",
    ),
    Option(
        "station",
        Names("NAME[@FILE:LINE]"),
        FIELD_BOOKS,
        "Use this station for sights that have no station record in their file, from that line on.",
        without="It has no default.",
        adds_up=True,
    ),
    Option(
        "station_code",
        Names("CODE"),
        FIELD_BOOKS,
        "Take GSI code blocks with these codes as stations. The default is 2,21.",
    ),
    Option(
        "alias",
        Names("NAME=TRUE[@FILE:LINE]"),
        FIELD_BOOKS,
        "Give a point its true name, as for a closing shot that got a new number.",
        without="By default each name is a different point.",
        adds_up=True,
    ),
    Option(
        "exclude",
        Names("FILE:LINE[-LINE]"),
        FIELD_BOOKS,
        "Leave out these lines of a file.",
        without="By default every line is read.",
        adds_up=True,
    ),
    Option(
        "turning_points",
        Names("all|numbers|none|PATTERN"),
        FIELD_BOOKS,
        "Take these names as turning points, which are local to their line of levels.",
        without="The default is 'numbers' for GSI, and 'none' for a DiNi.",
    ),
)
READING_OPTIONS = {declared.name: declared for declared in _DECLARED}
