"""The plots of a result."""

from functools import partial
from typing import Any

import numpy as np

from setka.adjustment.result import Result
from setka.formats.exports.map_content import LINE_STATES, POINT_STATES, USED, MapContent
from setka.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, label_rotation
from setka.report.document import Chart
from setka.support.phrases import phrase
from setka.units import mm

_MOST_LABELS = 120
_MOST_BARS = 40
_MOST_DRAWN = 50_000
_LINE_STYLES = ({"color": GREY, "lw": 0.6}, {"color": ORANGE, "lw": 1.5, "ls": "--"}, {"color": RED, "lw": 2.0})
_POINT_STYLES = (("o", "black", 7), ("^", GREEN, 55), ("o", GREEN, 18), ("x", ORANGE, 45))


def draw_network(axes: Any, content: MapContent, legend: bool = True) -> None:
    """Draw the lines, points, enlarged ellipses and bars of height on Matplotlib axes. A large network is thinned."""
    from matplotlib.collections import LineCollection

    points = content.result.points
    places = content.places
    placed = content.placed
    crowded = len(placed) > _MOST_LABELS
    for state, (name, style) in enumerate(zip(LINE_STATES, _LINE_STYLES, strict=True)):
        lines = content.lines[content.line_state == state]
        if len(lines) and not (state == USED and len(lines) > _MOST_DRAWN):
            axes.add_collection(LineCollection(list(places[lines]), label=phrase(name), zorder=1 + state, **style))
    step = max(1, len(placed) * 10 // _MOST_DRAWN)
    if len(outlines := content.outlines()[1][::step]):
        label = phrase("standard ellipse × {enlargement:,.10g}", enlargement=content.enlargement)
        if step > 1:
            label += phrase(", one in {step}", step=step)
        axes.add_collection(
            LineCollection(list(outlines), color=BLUE, lw=0.5 if crowded else 1.1, label=label, zorder=4)
        )
    if len(heights := placed[points.sigmas[placed, 2] > 0][::step]):
        east, north = places[heights].T
        reach = points.sigmas[heights, 2] * content.enlargement
        axes.vlines(
            east,
            north - reach,
            north + reach,
            color=PURPLE,
            lw=2,
            label=phrase("± sigma of height × {enlargement:,.10g}", enlargement=content.enlargement),
        )
    for state, (name, (marker, colour, size)) in enumerate(zip(POINT_STATES, _POINT_STYLES, strict=True)):
        chosen = placed[content.point_state[placed] == state]
        if name in ("adjusted", "datum"):  # control and points that were left out are never thinned
            chosen = chosen[::step]
        if len(chosen):
            area = size / 4 if crowded else size
            axes.scatter(
                *places[chosen].T,
                marker=marker,
                color=colour,
                s=area,
                label=phrase("{state} point", state=phrase(name)),
                zorder=5,
            )
    for point in () if crowded else placed:
        axes.annotate(points.ids[point], places[point], xytext=(5, 5), textcoords="offset points", fontsize=8, zorder=6)
    axes.set(xlabel=phrase("east, m"), ylabel=phrase("north, m"))
    axes.margins(0.06)
    axes.set_aspect("equal", adjustable="datalim")
    if legend:
        axes.figure.legend(loc="outside lower center", ncols=5, fontsize=8.5)


def network_chart(result: Result, content: MapContent | None) -> Chart:
    """The map of the network, or a bar chart of the heights' sigmas if the points have no horizontal positions."""
    if content is None:
        return Chart(
            "heights", phrase("Sigmas of the heights, the weakest first."), partial(_draw_heights, result), (9, 3.4)
        )
    caption = phrase("The network with its standard ellipses.")
    return Chart("network", caption, lambda figure: draw_network(figure.subplots(), content), (9, 7))


def _draw_heights(result: Result, figure: Any) -> None:
    sigmas = np.nan_to_num(result.points.sigmas[:, 2])
    worst = np.argsort(-sigmas, kind="stable")[:_MOST_BARS]
    axes = figure.subplots()
    axes.bar(range(len(worst)), sigmas[worst] / mm, color=BLUE)
    axes.set_xticks(
        range(len(worst)), [name[:20] for name in result.points.ids[worst]], rotation=label_rotation(len(worst))
    )
    axes.set(
        ylabel=phrase("sigma of height, mm"),
        xlabel=phrase("the weakest {count} of {count_2:,} points", count=len(worst), count_2=len(sigmas))
        if len(worst) < len(sigmas)
        else "",
    )
