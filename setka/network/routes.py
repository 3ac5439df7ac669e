"""A route that the user or a file names, for its closure to be computed."""

from typing import NamedTuple


class Route(NamedTuple):
    """The points of a traverse, a line of levels or a loop of baselines, in their order."""

    points: tuple[str, ...]
    backsight: str = ""  # the point that orients its beginning, if the file says which
    foresight: str = ""  # and its end
    source: str = ""  # the file and the line, or '' if the user named it
