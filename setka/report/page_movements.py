"""The values for the template of a page's map of displacements, in the pixels of its first view."""

from typing import Any

import numpy as np

from setka.formats.exports.map_content import round_down
from setka.formats.exports.movement_map import MovementMap
from setka.report.movement_plots import points_to_draw
from setka.report.page_map import HEIGHT, MOST_POINTS, WIDTH, in_pixels
from setka.support.phrases import joined, phrase
from setka.units import deg, mm

_HEAD = 9.0  # pixels


def page_movements(content: MovementMap) -> dict[str, Any]:
    """The points, arrows and scale bar of the map. The view makes room for arrows up to a quarter of its extent."""
    table = content.comparison.points.table
    shown = points_to_draw(content, MOST_POINTS)
    extent = float(np.ptp(content.places[shown], axis=0).max())
    tips = content.places + np.clip(np.nan_to_num(content.tips - content.places), -extent / 4, extent / 4)
    rises = np.clip(np.nan_to_num(table["dz"]) * content.enlargement, -extent / 4, extent / 4)
    framed = np.vstack([places[shown] for places in (content.places, tips, content.places + np.outer(rises, [0, 1]))])
    pixels, metres = in_pixels(content.places, framed)
    per_metre = content.enlargement / metres
    bar = round_down(90 / per_metre)
    note = ""
    if len(shown) < len(content.placed):
        note = phrase(
            "The map shows {count:,} of {count_2:,} points, those that moved first.",
            count=len(shown),
            count_2=len(content.placed),
        )
    return {
        "template": "movements.html",
        "width": WIDTH,
        "height": HEIGHT,
        "metres": metres,
        "unit": "",
        "note": note,
        "points": [
            _point(content, row, pixels[row].tolist(), per_metre)
            for row in shown[np.argsort(table["status"][shown] != "moved", kind="stable")]
        ],
        "bar": {"pixels": bar * per_metre, "label": phrase("{bar:g} mm of movement", bar=bar / mm)},
        "has_arrows": bool((table["major"] > 0).any()),
        "has_heights": bool((table["height_limit"] > 0).any()),
        "has_undetermined": bool((table["status"] == "undetermined").any()),
    }


def _arrow(tip: complex) -> str:
    """The SVG path of an arrow from the origin. Its tip is x + iy, in pixels."""
    back = -tip / (abs(tip) or 1) * min(_HEAD, abs(tip) / 2)
    left, end, right = (
        phrase("{real:.2f} {imag:.2f}", real=corner.real, imag=corner.imag)
        for corner in (tip + back * (1 + 0.4j), tip, tip + back * (1 - 0.4j))
    )
    return f"M0 0L{end}M{left}L{end}L{right}"


def _point(content: MovementMap, row: int, place: list[float], per_metre: float) -> dict[str, Any]:
    point = content.comparison.points[content.comparison.points.table["id"][row]]
    tip = complex(*content.arrows[row] * [per_metre, -per_metre])
    parts = zip(content.axis_names, (point.dx, point.dy, point.dz), (point.sx, point.sy, point.sz), strict=True)
    components = [
        phrase("{name} {value:+.1f} ± {sigma:.1f} mm", name=phrase(name), value=value / mm, sigma=sigma / mm)
        for name, value, sigma in parts
        if sigma > 0
    ]
    ellipse = tip.real, tip.imag, point.major * per_metre, point.minor * per_metre, content.azimuth[row] / deg - 90
    return {
        "id": point.id,
        "x": round(place[0], 3),
        "y": round(place[1], 3),
        "state": point.status.replace(" ", "-"),
        "tip": joined(", ", [point.id + ": " + phrase(point.status), *components]),
        "arrow": _arrow(tip) if point.major > 0 else None,
        "ellipse": ellipse if point.major > 0 else None,
        "rise": (-point.dz * per_metre, point.height_limit * per_metre) if point.height_limit > 0 else None,
    }
