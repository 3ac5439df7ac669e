"""Write a result as GeoJSON: points, observations and enlarged ellipses, told apart by 'layer'."""

from pathlib import Path
from typing import Any

import numpy as np

from setka._arrays import Array
from setka.adjustment.result import Result, facts_of
from setka.formats.exports.json_files import records, write_json
from setka.formats.exports.map_content import MapContent
from setka.formats.exports.result_tables import baseline_table, observation_table, point_table

# GeoJSON is in degrees on WGS 84 unless it says otherwise; GDAL, and so QGIS, accept this way of saying so.
_LOCAL = {"type": "name", "properties": {"name": 'LOCAL_CS["Local grid",UNIT["metre",1]]'}}


def write_geojson(result: Result, path: Path) -> None:
    content, crs = MapContent.required(result, path), result.options.crs or facts_of(result).tables.chart

    def positions(places: Array) -> list[Any]:
        degrees = facts_of(result).geometry.degrees(places)
        return list((places.round(6) if degrees is None else degrees.round(11)).tolist())

    def feature(layer: str, shape: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
        if crs and shape != "Point" and np.ptp(longitudes := np.array(coordinates)[..., 0]) > 180:  # across 180°
            coordinates = np.stack([np.unwrap(longitudes, period=360), np.array(coordinates)[..., 1]], -1).tolist()
        geometry = {"type": shape, "coordinates": coordinates} if np.isfinite(coordinates).all() else None
        return {"type": "Feature", "geometry": geometry, "properties": {"layer": layer, **properties}}

    places, rows = positions(content.places), facts_of(result).tables.observations
    features = [
        feature("point", "Point", place, own) for place, own in zip(places, records(point_table(result)), strict=True)
    ]
    for back, start, end, own in zip(rows.back, rows.start, rows.end, records(observation_table(result)), strict=True):
        if end >= 0:
            features.append(
                feature("observation", "LineString", [places[p] for p in (back, start, end) if p >= 0], own)
            )
    for row, own in zip(result.baselines.row, records(baseline_table(result)), strict=True):
        features.append(feature("baseline", "LineString", [places[rows.start[row]], places[rows.end[row]]], own))
    shown, outlines = content.outlines()
    for name, outline in zip(result.points.ids[shown], positions(outlines), strict=True):
        features.append(feature("ellipse", "Polygon", [outline], {"id": name, "enlargement": content.enlargement}))
    write_json(
        path, "setka-geojson", {"type": "FeatureCollection", **({} if crs else {"crs": _LOCAL}), "features": features}
    )
