"""A result as the data that the page draws: the report's own document and map, and what changed since the last one."""

from typing import Any

import numpy as np

from setka.adjustment.result import Result, adjusted_network
from setka.adjustment.verdict import weakest_points
from setka.formats.exports.map_content import LINE_STATES, POINT_STATES, MapContent
from setka.report.document import Document
from setka.report.page_map import drawn_part
from setka.support.arrays import Floats
from setka.units import mm

_NOTABLE_SHIFT = 0.05 * mm


def document_view(document: Document) -> dict[str, Any]:
    sections = [
        {
            "title": section.title,
            "text": section.text,
            "grid": section.grid,
            "links": [{"points": list(link.points), "row": link.observation} for link in section.links],
        }
        for section in document.sections
    ]
    return {"headline": document.headline, "passed": document.passed, "sections": sections}


def map_view(result: Result) -> dict[str, Any] | None:
    """The points, ellipses and lines of the map, in metres. A line has the least redundancy of its observations."""
    content = MapContent.of(result)
    if content is None:
        return None
    points = result.points
    shown, lines, note = drawn_part(content)
    shown = np.union1d(shown, content.lines[lines])
    figures = [*content.places.T, points.major, points.minor, content.azimuth, points.sigmas[:, 2]]
    east, north, major, minor, azimuth, height = (column[shown].tolist() for column in figures)
    states = [POINT_STATES[state].replace(" ", "-") for state in content.point_state[shown].tolist()]
    columns = points.ids[shown].tolist(), east, north, states, major, minor, azimuth, height
    keys = "name", "east", "north", "state", "major", "minor", "azimuth", "height"
    starts, ends = np.searchsorted(shown, content.lines[lines]).T.tolist()
    line_states = [LINE_STATES[state].replace(" ", "-") for state in content.line_state[lines].tolist()]
    offsets = np.abs(content.places - points.xyz[:, 1::-1])[~np.isnan(points.xyz[:, 0])]
    return {
        "points": [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)],
        "lines": list(zip(starts, ends, line_states, _least_redundancy(content)[lines].tolist(), strict=True)),
        "enlargement": content.enlargement,
        "note": note,
        # A plan is drawn in x and y, so it can extend only a network whose map has those axes.
        "can_be_planned_on": bool(offsets.size and offsets.max() < mm),
    }


def _least_redundancy(content: MapContent) -> Floats:
    observations = adjusted_network(content.result).tables.observations
    least = np.full(len(content.lines), np.nan)
    if content.result.planned and len(least):
        keys = content.lines[:, 0] << 32 | content.lines[:, 1]
        start, end = np.sort([observations.start, observations.end], axis=0).astype(np.int64)
        line = np.minimum(np.searchsorted(keys, start << 32 | end), len(keys) - 1)
        is_drawn = keys[line] == start << 32 | end
        np.fmin.at(least, line[is_drawn], content.result.observations.redundancy[is_drawn])
    return least


class Summary:
    """The figures of a result that the next one is compared with. It keeps none of the result's large arrays."""

    def __init__(self, result: Result) -> None:
        self.planned = result.planned
        self._ids = result.points.ids
        self._xyz = result.points.xyz
        self._figures = {
            "σ₀": "" if np.isnan(result.sigma0) else f"{result.sigma0:.3f}",
            "degrees of freedom": f"{result.dof:,}",
            "suspects": "" if result.planned else f"{int(result.observations.suspect.sum()):,}",
        }
        for what, (_, error) in weakest_points(result, adjusted_network(result)).items():
            self._figures[f"weakest {what}"] = f"{error / mm:.1f} mm"

    def changes_since(self, earlier: "Summary") -> list[str]:
        changes = [
            f"{name} {earlier._figures.get(name) or 'none'} → {text or 'none'}"
            for name, text in self._figures.items()
            if earlier._figures.get(name) != text
        ]
        if self.planned:
            return changes
        rows = dict(zip(earlier._ids.tolist(), range(len(earlier._ids)), strict=True))
        before = np.vstack([earlier._xyz, [np.nan] * 3])[[rows.get(name, -1) for name in self._ids.tolist()]]
        shifts = np.sqrt(np.nansum((self._xyz - before) ** 2, axis=1))
        if shifts.max(initial=0) > _NOTABLE_SHIFT:
            changes.append(f"{self._ids[shifts.argmax()]} moved most, by {shifts.max() / mm:,.1f} mm")
        return changes
