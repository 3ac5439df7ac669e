"""Write a result as DXF, with the easting as the drawing's x."""

import re
from pathlib import Path

import numpy as np

from setka.adjustment.result import Result, adjusted_network
from setka.formats.exports.map_content import MapContent
from setka.formats.output import atomic
from setka.network.feet import LENGTH_UNITS
from setka.support.arrays import Floats
from setka.support.errors import InputError, optional_module

_UNITS = {"m": 6, "ift": 2, "usft": 21}  # the codes of $INSUNITS
_POINT_LAYERS = ("POINTS", "CONTROL", "DATUM", "LEFT_OUT")
_LINE_LAYERS = ("OBSERVATIONS", "LEFT_OUT", "SUSPECT")
_COLOURS = {
    "POINTS": 7,
    "CONTROL": 3,
    "DATUM": 4,
    "LEFT_OUT": 30,
    "OBSERVATIONS": 8,
    "SUSPECT": 1,
    "ELLIPSES": 5,
    "LABELS": 7,
    "DESCRIPTIONS": 9,
}


def _literal(text: str) -> str:
    r"""Escape a text for CAD programs, which read '%%d' as a degree sign, '^I' as a tab and '\U+…' as a character."""
    text = " ".join(re.sub(r"[\x00-\x1f]", " ", text).split()).replace("^", "^ ")
    return re.sub(r"\\(?=[UM]\+)", r"\\U+005C", re.sub(r"%{2,}|%(?=<)", lambda run: "%%%" * len(run[0]), text))


def write_dxf(result: Result, path: Path) -> None:
    """Draw the points, their names, the observed lines and the enlarged ellipses, each on a layer of their own."""
    if not adjusted_network(result).geometry.has_plane_coordinates:
        raise InputError(f"{path}: a drawing needs plane coordinates; name a grid with --crs")
    ezdxf = optional_module("ezdxf", "dxf", "DXF output")
    content = MapContent.required(result, path)
    unit = adjusted_network(result).tables.settings.length_unit
    drawing = ezdxf.new("R2010", units=_UNITS[unit])
    for layer, colour in _COLOURS.items():
        drawing.layers.add(layer, color=colour)
    space = drawing.modelspace()
    points = result.points
    places = np.column_stack([content.places, np.nan_to_num(points.xyz[:, 2])]) / LENGTH_UNITS[unit]
    low = np.nanmin(places, axis=0)
    high = np.nanmax(places, axis=0)
    extent = float((high - low)[:2].max()) or 1.0
    text_height = extent / max(60, 8 * len(content.placed) ** 0.5)
    drawing.header["$PDMODE"] = 32  # points are drawn as circles
    drawing.header["$PDSIZE"] = text_height / 2
    drawing.set_modelspace_vport(1.3 * extent, tuple((low + high)[:2] / 2))

    def label(text: str, place: Floats, layer: str = "LABELS") -> None:
        space.add_text(_literal(text), height=text_height, dxfattribs={"layer": layer, "insert": tuple(place)})

    for (start, end), state in zip(content.lines, content.line_state, strict=True):
        space.add_line(tuple(places[start]), tuple(places[end]), dxfattribs={"layer": _LINE_LAYERS[state]})
    for point in content.placed:
        space.add_point(tuple(places[point]), dxfattribs={"layer": _POINT_LAYERS[content.point_state[point]]})
        label(points.ids[point], places[point] + [text_height / 2, text_height / 2, 0])
        if description := points.descriptions[point]:
            label(description, places[point] + [text_height / 2, -1.5 * text_height, 0], "DESCRIPTIONS")
        major = points.major[point]
        if major > 0:
            azimuth = content.azimuth[point]
            length = major * content.enlargement / LENGTH_UNITS[unit]
            major_axis = length * np.array([np.sin(azimuth), np.cos(azimuth), 0])
            ratio = max(points.minor[point] / major, 1e-6)
            space.add_ellipse(tuple(places[point]), tuple(major_axis), ratio, dxfattribs={"layer": "ELLIPSES"})
    label(f"Standard ellipses, enlarged {content.enlargement:,.10g} times", low - [0, 5 * text_height, 0])
    with atomic(path) as temporary:
        drawing.saveas(temporary)
