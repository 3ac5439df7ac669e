"""The values for the template of a page's network map, in the pixels of its first view."""

from typing import Any

import numpy as np

from setka.adjustment.decimals import decimals_for
from setka.formats.exports.map_content import LINE_STATES, POINT_STATES, USED, MapContent, round_down
from setka.support.arrays import Floats
from setka.units import deg, mm

WIDTH = 1000
HEIGHT = 640
_MARGIN = 60
MOST_POINTS = 2500
_MOST_LINES = 30_000


def in_pixels(places: Floats, framed: Floats) -> tuple[Floats, float]:
    """The pixels of the places in a view that just contains the `framed` ones, and the metres in one pixel."""
    low = framed.min(axis=0)
    high = framed.max(axis=0)
    metres = float(((high - low) / [WIDTH - 2 * _MARGIN, HEIGHT - 2 * _MARGIN]).max()) or 1.0
    return (places - (low + high) / 2) / [metres, -metres] + [WIDTH / 2, HEIGHT / 2], metres


def page_map(content: MapContent) -> dict[str, Any]:
    """The lines, points and scale bar of the map. Of a large network only a part is drawn, and a note says which."""
    points = content.result.points
    placed = content.placed
    pixels, metres = in_pixels(content.places, content.places[placed])
    size = np.nan_to_num(np.fmax(points.major, points.sigmas[:, 2]))

    shown = placed
    lines = content.lines
    states = content.line_state
    note = ""
    if len(placed) > MOST_POINTS:
        is_special = np.isin(
            content.point_state[placed], [POINT_STATES.index("control"), POINT_STATES.index("left out")]
        )
        special = placed[is_special][: MOST_POINTS // 5]
        sample = np.random.default_rng(0).choice(placed, MOST_POINTS * 3 // 4, replace=False)
        shown = np.unique(np.concatenate([special, placed[np.argsort(-size[placed])[: MOST_POINTS // 20]], sample]))
        note = (
            f"The map shows {len(shown):,} of {len(placed):,} points: control, the weakest, and a sample of the rest. "
        )
    if len(lines) > _MOST_LINES:
        marked = np.flatnonzero(states != USED)[:MOST_POINTS]
        note += f"Of {len(lines):,} lines it shows {len(marked):,} that are suspect or left out."
        lines = lines[marked]
        states = states[marked]

    per_metre = content.enlargement / metres
    bar = round_down(45 / per_metre)
    return {
        "template": "network.html",
        "width": WIDTH,
        "height": HEIGHT,
        "metres": metres,
        "note": note,
        "paths": {
            name.replace(" ", "-"): "".join(
                "M{:.3f} {:.3f}L{:.3f} {:.3f}".format(*ends) for ends in pixels[lines[states == state]].reshape(-1, 4)
            )
            for state, name in enumerate(LINE_STATES)
        },
        "points": [
            _point(content, point, pixels[point].tolist(), per_metre)
            for point in shown[np.argsort(-content.point_state[shown], kind="stable")]
        ],
        "bar": {"pixels": bar * per_metre, "label": f"{bar / mm:g} mm of error"},
        "has_ellipses": bool((points.major > 0).any()),
        "has_heights": bool((points.sigmas[:, 2] > 0).any()),
    }


def _point(content: MapContent, row: int, place: list[float], per_metre: float) -> dict[str, Any]:
    """One point's place, state and tooltip.

    Its ellipse is the two semi-axes in pixels and SVG's rotation in degrees.
    """
    point = content.result.points[content.result.points.ids[row]]
    ellipse = point.ellipse
    state = POINT_STATES[content.point_state[row]]
    decimals = decimals_for(np.array([ellipse.major, point.sz]) / mm)
    errors = []
    if ellipse.major > 0:
        errors.append(f"ellipse {ellipse.major / mm:.{decimals}f} × {ellipse.minor / mm:.{decimals}f} mm")
    if point.sz > 0:
        errors.append(f"height ± {point.sz / mm:.{decimals}f} mm")
    return {
        "id": point.id,
        "x": round(place[0], 3),
        "y": round(place[1], 3),
        "state": state.replace(" ", "-"),
        "tip": ", ".join([f"{point.id}: {state}", *errors]),
        "ellipse": (ellipse.major * per_metre, max(ellipse.minor * per_metre, 0.1), content.azimuth[row] / deg - 90)
        if ellipse.major > 0
        else None,
        "height": point.sz * per_metre if point.sz > 0 else None,
    }
