"""Write a result's points as KML, in degrees on WGS 84. They are clamped to the ground."""

import html
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from setka.adjustment.points import working_coordinates
from setka.adjustment.result import Result, adjusted_network
from setka.formats.exports.json_files import records
from setka.formats.exports.result_tables import point_table
from setka.formats.exports.xml_text import add_element, write_xml
from setka.support.errors import InputError

_FIGURES = ("x", "y", "z", "coordinate_unit", "sx", "sy", "sz", "plan_status", "height_status")


def write_kml(result: Result, path: Path) -> None:
    """Write the points as placemarks. The job must have a place on the Earth."""
    adjusted = adjusted_network(result)
    places = adjusted.geometry.map_places(working_coordinates(result.points))
    degrees = adjusted.geometry.degrees(places)
    if degrees is None:
        raise InputError(f"{path}: KML needs a place on the Earth; name the grid with --crs")
    root = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = add_element(root, "Document")
    add_element(document, "name", adjusted.tables.settings.title or path.stem)
    for point, (longitude, latitude) in zip(records(point_table(result)), degrees.tolist(), strict=True):
        if not np.isfinite(longitude + latitude):
            continue
        placemark = add_element(document, "Placemark")
        add_element(placemark, "name", point["id"])
        if point.get("description"):  # Viewers show it as HTML.
            add_element(placemark, "description", html.escape(point["description"], quote=False))
        data = add_element(placemark, "ExtendedData")
        for name in _FIGURES:
            if (text := str(point.get(name, ""))) not in ("", "nan"):
                add_element(add_element(data, "Data", name=name), "value", text)
        add_element(add_element(placemark, "Point"), "coordinates", f"{longitude:.10f},{latitude:.10f}")
    write_xml(root, path)
