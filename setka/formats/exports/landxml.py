"""Write a result's points as LandXML 1.2: northing, easting and height, in the job's unit."""

from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from setka._version import __version__
from setka.adjustment.result import Result, adjusted_network
from setka.formats.exports.point_list import plane_coordinates
from setka.formats.exports.xml_text import add_element, write_xml

_METRIC = {"linearUnit": "meter", "areaUnit": "squareMeter", "volumeUnit": "cubicMeter"}
_IMPERIAL = {"areaUnit": "squareFoot", "volumeUnit": "cubicFeet"}
_UNITS = {
    "m": ("Metric", _METRIC | {"temperatureUnit": "celsius", "pressureUnit": "milliBars"}),
    **{
        unit: ("Imperial", _IMPERIAL | {"linearUnit": name, "temperatureUnit": "fahrenheit", "pressureUnit": "inHG"})
        for unit, name in (("ift", "foot"), ("usft", "USSurveyFoot"))
    },
}


def write_landxml(result: Result, path: Path) -> None:
    """Write the adjusted points as a LandXML 1.2 file."""
    adjusted = adjusted_network(result)
    xyz = plane_coordinates(result, path)
    now = datetime.now()
    namespace = "http://www.landxml.org/schema/LandXML-1.2"
    root = ElementTree.Element(
        "LandXML", xmlns=namespace, version="1.2", date=f"{now:%Y-%m-%d}", time=f"{now:%H:%M:%S}"
    )
    system, units = _UNITS[adjusted.tables.settings.length_unit]
    add_element(add_element(root, "Units"), system, **units)
    if crs := adjusted.geometry.crs:
        code = crs.upper().removeprefix("EPSG:")
        add_element(root, "CoordinateSystem", name=crs, epsgCode=code if code.isdigit() else "")
    add_element(root, "Application", name="Setka", version=__version__)
    listed = add_element(root, "CgPoints")
    points = result.points
    for name, description, coordinates in zip(points.ids, points.descriptions, xyz, strict=True):
        if not np.isnan(coordinates[0]):
            text = " ".join(f"{value:.5f}" for value in coordinates if not np.isnan(value))
            add_element(listed, "CgPoint", text, name=name, desc=description)
    write_xml(root, path)
