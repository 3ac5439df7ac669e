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
    def __init__(self, result: Result) -> None:
        self._geometry = adjusted_network(result).geometry
        self._on_earth = self._geometry.is_georeferenced
        self._features: list[dict[str, Any]] = []

    def positions(self, places: Floats) -> list[Any]:
        degrees = self._geometry.degrees(places)
        return list((places.round(6) if degrees is None else degrees.round(11)).tolist())

    def add(self, layer: str, shape: str, coordinates: Any, properties: dict[str, Any]) -> None:
        if self._on_earth and shape != "Point" and np.ptp(longitudes := np.array(coordinates)[..., 0]) > 180:
            coordinates = np.stack([np.unwrap(longitudes, period=360), np.array(coordinates)[..., 1]], -1).tolist()
        geometry = {"type": shape, "coordinates": coordinates} if np.isfinite(coordinates).all() else None
        self._features.append({"type": "Feature", "geometry": geometry, "properties": {"layer": layer, **properties}})

    def write(self, path: Path) -> None:
        crs = {} if self._on_earth else {"crs": _LOCAL}
        write_json(path, "setka-geojson", {"type": "FeatureCollection", **crs, "features": self._features})


def write_geojson(result: Result, path: Path) -> None:
    content = MapContent.required(result, path)
    found = _Collection(result)
    places = found.positions(content.places)
    observations = adjusted_network(result).tables.observations
    for place, own in zip(places, records(point_table(result)), strict=True):
        found.add("point", "Point", place, own)
    for back, start, end, own in zip(
        observations.back, observations.start, observations.end, records(observation_table(result)), strict=True
    ):
        if end >= 0:
            found.add("observation", "LineString", [places[p] for p in (back, start, end) if p >= 0], own)
    for row, own in zip(result.baselines.row, records(baseline_table(result)), strict=True):
        found.add("baseline", "LineString", [places[observations.start[row]], places[observations.end[row]]], own)
    shown, outlines = content.outlines()
    for name, outline in zip(result.points.ids[shown], found.positions(outlines), strict=True):
        found.add("ellipse", "Polygon", [outline], {"id": name, "enlargement": content.enlargement})
    found.write(path)


def write_movements(comparison: Comparison, path: Path) -> None:
    if (content := MovementMap.of(comparison)) is None:
        raise InputError(f"{path}: no point has x and y, so there is nothing to draw")
    found = _Collection(comparison.epochs[0])
    shown = content.with_arrows
    places = found.positions(content.places)
    points = records(displacement_table(comparison))
    for place, own in zip(places, points, strict=True):
        found.add("point", "Point", place, own)
    tips = found.positions(content.tips[shown])
    outlines = found.positions(content.outlines(shown))
    for row, tip, outline in zip(shown, tips, outlines, strict=True):
        own = {"id": points[row]["id"], "status": points[row]["status"], "enlargement": content.enlargement}
        found.add("displacement", "LineString", [places[row], tip], own)
        found.add("ellipse", "Polygon", [outline], own)
    found.write(path)
