"""Write a result or a comparison as GeoJSON. Points, lines and enlarged ellipses are told apart by 'layer'."""

from pathlib import Path
from typing import Any

import numpy as np

from setka.adjustment.result import Result, adjusted_network
from setka.deformation.comparison import Comparison
from setka.formats.exports.comparison_tables import displacement_table
from setka.formats.exports.json_files import records, write_json
from setka.formats.exports.map_content import MapContent
from setka.formats.exports.movement_map import MovementMap
from setka.formats.exports.result_tables import baseline_table, observation_table, point_table
from setka.support.arrays import Floats
from setka.support.errors import InputError

# GeoJSON is in degrees on WGS 84 unless it says otherwise; GDAL, and so QGIS, accept this way of saying so.
_LOCAL = {"type": "name", "properties": {"name": 'LOCAL_CS["Local grid",UNIT["metre",1]]'}}


class _Collection:
    """A GeoJSON feature collection: in degrees if the network is georeferenced, or else in local metres."""

    def __init__(self, result: Result) -> None:
        self._geometry = adjusted_network(result).geometry
        self._on_earth = self._geometry.is_georeferenced
        self._features: list[dict[str, Any]] = []

    def positions(self, places: Floats) -> list[Any]:
        """The GeoJSON positions of places on the map."""
        degrees = self._geometry.degrees(places)
        return list((places.round(6) if degrees is None else degrees.round(11)).tolist())

    def add(self, layer: str, shape: str, coordinates: Any, properties: dict[str, Any]) -> None:
        """Add a feature. One with an unknown position keeps its properties, and has no geometry."""
        if self._on_earth and shape != "Point":
            longitudes, latitudes = np.moveaxis(np.array(coordinates), -1, 0)
            if np.ptp(longitudes) > 180:  # it crosses the antimeridian
                coordinates = np.stack([np.unwrap(longitudes, period=360), latitudes], -1).tolist()
        geometry = {"type": shape, "coordinates": coordinates} if np.isfinite(coordinates).all() else None
        self._features.append({"type": "Feature", "geometry": geometry, "properties": {"layer": layer, **properties}})

    def write(self, path: Path) -> None:
        crs = {} if self._on_earth else {"crs": _LOCAL}
        write_json(path, "setka-geojson", {"type": "FeatureCollection", **crs, "features": self._features})


def write_geojson(result: Result, path: Path) -> None:
    """Write the points, observations, baselines and ellipses of a result."""
    content = MapContent.required(result, path)
    collection = _Collection(result)
    places = collection.positions(content.places)
    observations = adjusted_network(result).tables.observations
    for place, properties in zip(places, records(point_table(result)), strict=True):
        collection.add("point", "Point", place, properties)
    for back, start, end, properties in zip(
        observations.back, observations.start, observations.end, records(observation_table(result)), strict=True
    ):
        if end >= 0:
            collection.add("observation", "LineString", [places[p] for p in (back, start, end) if p >= 0], properties)
    for row, properties in zip(result.baselines.row, records(baseline_table(result)), strict=True):
        collection.add(
            "baseline", "LineString", [places[observations.start[row]], places[observations.end[row]]], properties
        )
    shown, outlines = content.outlines()
    for name, outline in zip(result.points.ids[shown], collection.positions(outlines), strict=True):
        collection.add("ellipse", "Polygon", [outline], {"id": name, "enlargement": content.enlargement})
    collection.write(path)


def write_movements(comparison: Comparison, path: Path) -> None:
    """Write the points of a comparison, with enlarged displacements and the confidence ellipses at their tips."""
    if (content := MovementMap.of(comparison)) is None:
        raise InputError(f"{path}: no point has x and y, so there is nothing to draw")
    collection = _Collection(comparison.epochs[0])
    shown = content.with_arrows
    places = collection.positions(content.places)
    points = records(displacement_table(comparison))
    for place, properties in zip(places, points, strict=True):
        collection.add("point", "Point", place, properties)
    tips = collection.positions(content.tips[shown])
    outlines = collection.positions(content.outlines(shown))
    for row, tip, outline in zip(shown, tips, outlines, strict=True):
        properties = {"id": points[row]["id"], "status": points[row]["status"], "enlargement": content.enlargement}
        collection.add("displacement", "LineString", [places[row], tip], properties)
        collection.add("ellipse", "Polygon", [outline], properties)
    collection.write(path)
