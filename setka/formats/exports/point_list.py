"""Write a result's points as the plain list that CAD programs and data collectors import. It has no header."""

from pathlib import Path

import numpy as np

from setka.adjustment.result import Result, adjusted_network
from setka.formats.output import write_text
from setka.formats.tables.csv_writer import delimiter_of, table_lines
from setka.formats.tables.point_lists import column_titles
from setka.network.feet import LENGTH_UNITS
from setka.planning.table import Table
from setka.support.arrays import Floats
from setka.support.errors import InputError


def plane_coordinates(result: Result, path: Path) -> Floats:
    """The northing, easting and height of each point, in the job's unit. A network that has none is refused."""
    adjusted = adjusted_network(result)
    if not adjusted.geometry.has_plane_coordinates or np.isnan(result.points.xyz[:, 0]).all():
        raise InputError(f"{path}: the points have no northing and easting; give x and y, or name a grid with --crs")
    return np.asarray(result.points.xyz / LENGTH_UNITS[adjusted.tables.settings.length_unit])


def write_point_list(result: Result, letters: str, path: Path) -> None:
    """Write the columns that `letters` names, such as PNEZD. A point without the coordinates asked for is left out."""
    titles = column_titles(letters, "--output-columns")
    points = result.points
    if "x" in titles:
        xyz = plane_coordinates(result, path)
    else:
        xyz = points.xyz / LENGTH_UNITS[adjusted_network(result).tables.settings.length_unit]
    rows = np.flatnonzero(~np.isnan(xyz[:, 0 if "x" in titles else 2]))
    columns = {
        "id": points.ids,
        "description": points.descriptions,
        **dict(zip("xyz", xyz.round(5).T + 0.0, strict=True)),
    }
    table = Table({title: columns[title][rows] for title in titles})
    _, *lines = table_lines(table, delimiter_of(path))
    write_text(path, map(bytes.decode, lines))
