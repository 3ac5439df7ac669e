"""The values for the template of a page's network map, in the pixels of its first view."""

from typing import Any

import numpy as np

from setka.adjustment.decimals import decimals_for
from setka.formats.exports.map_content import LINE_STATES, POINT_STATES, USED, MapContent, round_down
from setka.network.feet import LENGTH_UNITS
from setka.support.arrays import Floats, Indices
from setka.support.phrases import joined, phrase
from setka.units import deg, mm

WIDTH = 1000
HEIGHT = 640
_MARGIN = 60
MOST_POINTS = 2500
_MOST_LINES = 30_000


def drawn_part(content: MapContent) -> tuple[Indices, Indices, str]:
    """The points and the lines that a page draws. Of a large network that is only a part, and a note says which."""
    points = content.result.points
    placed = shown = content.placed
    lines = np.arange(len(content.lines))
    note = ""
    if len(placed) > MOST_POINTS:
        size = np.nan_to_num(np.fmax(points.major, points.sigmas[:, 2]))
        is_special = np.isin(
            content.point_state[placed], [POINT_STATES.index("control"), POINT_STATES.index("left out")]
        )
        special = placed[is_special][: MOST_POINTS // 5]
        sample = np.random.default_rng(0).choice(placed, MOST_POINTS * 3 // 4, replace=False)
        shown = np.unique(np.concatenate([special, placed[np.argsort(-size[placed])[: MOST_POINTS // 20]], sample]))
        note = phrase(
            "The map shows {count:,} of {count_2:,} points: control, the weakest, and a sample of the rest. ",
            count=len(shown),
            count_2=len(placed),
        )
    if len(lines) > _MOST_LINES:
        marked = np.flatnonzero(content.line_state != USED)[:MOST_POINTS]
        note += phrase(
            "Of {count:,} lines it shows {count_2:,} that are suspect or left out.",
            count=len(lines),
            count_2=len(marked),
        )
        lines = marked
    return shown, lines, note


def in_pixels(places: Floats, framed: Floats) -> tuple[Floats, float]:
    """The pixels of the places in a view that just contains the `framed` ones, and the metres in one pixel."""
    low = framed.min(axis=0)
    high = framed.max(axis=0)
    metres = float(((high - low) / [WIDTH - 2 * _MARGIN, HEIGHT - 2 * _MARGIN]).max()) or 1.0
    return (places - (low + high) / 2) / [metres, -metres] + [WIDTH / 2, HEIGHT / 2], metres


def page_map(content: MapContent) -> dict[str, Any]:
    """The lines, points and scale bar of the map."""
    points = content.result.points
    placed = content.placed
    pixels, metres = in_pixels(content.places, content.places[placed])
    shown, drawn_lines, note = drawn_part(content)
    lines = content.lines[drawn_lines]
    states = content.line_state[drawn_lines]

    per_metre = content.enlargement / metres
    small, small_name = _small_unit(content)
    bar = round_down(45 / per_metre / small) * small
    return {
        "template": "network.html",
        "width": WIDTH,
        "height": HEIGHT,
        "metres": metres / (small if content.foot else 1.0),  # in one pixel; feet if the map has a unit
        "unit": small_name if content.foot else "",
        "note": note,
        "paths": {
            name.replace(" ", "-"): joined(
                "",
                (
                    "M{:.3f} {:.3f}L{:.3f} {:.3f}".format(*ends)
                    for ends in pixels[lines[states == state]].reshape(-1, 4)
                ),
            )
            for state, name in enumerate(LINE_STATES)
        },
        "points": [
            _point(content, point, pixels[point].tolist(), per_metre)
            for point in shown[np.argsort(-content.point_state[shown], kind="stable")]
        ],
        "bar": {
            "pixels": bar * per_metre,
            "label": phrase("{size:g} {unit} of error", size=bar / small, unit=small_name),
        },
        "has_ellipses": bool((points.major > 0).any()),
        "has_heights": bool((points.sigmas[:, 2] > 0).any()),
    }


def _small_unit(content: MapContent) -> tuple[float, str]:
    """The size in metres, and the name, of the unit of the errors on a map."""
    return (LENGTH_UNITS[content.foot], phrase(content.foot)) if content.foot else (mm, phrase("mm"))


def _point(content: MapContent, row: int, place: list[float], per_metre: float) -> dict[str, Any]:
    """One point's place, state and tooltip.

    Its ellipse is the two semi-axes in pixels and SVG's rotation in degrees.
    """
    point = content.result.points[content.result.points.ids[row]]
    ellipse = point.ellipse
    state = POINT_STATES[content.point_state[row]]
    decimals = decimals_for(np.array([ellipse.major, point.sz]) / mm) + (3 if content.foot else 0)
    small, unit = _small_unit(content)
    errors = []
    if ellipse.major > 0:
        errors.append(
            phrase(
                "ellipse {major:.{decimals}f} × {minor:.{decimals}f} {unit}",
                major=ellipse.major / small,
                minor=ellipse.minor / small,
                decimals=decimals,
                unit=unit,
            )
        )
    if point.sz > 0:
        errors.append(
            phrase("height ± {sigma:.{decimals}f} {unit}", sigma=point.sz / small, decimals=decimals, unit=unit)
        )
    return {
        "id": point.id,
        "x": round(place[0], 3),
        "y": round(place[1], 3),
        "state": state.replace(" ", "-"),
        "tip": joined(", ", filter(None, [point.id + ": " + phrase(state), point.description, *errors])),
        "ellipse": (ellipse.major * per_metre, max(ellipse.minor * per_metre, 0.1), content.azimuth[row] / deg - 90)
        if ellipse.major > 0
        else None,
        "height": point.sz * per_metre if point.sz > 0 else None,
    }
