"""The plots of a comparison."""

import importlib
import math
from functools import partial
from typing import Any

import numpy as np

from setka.deformation.comparison import Comparison, background_of
from setka.deformation.dates import years
from setka.formats.exports.movement_map import MovementMap, axis_names
from setka.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, label_rotation
from setka.report.document import Chart
from setka.support.arrays import Indices
from setka.support.phrases import phrase
from setka.units import mm

_MOST_LABELS = 120
_MOST_BARS = 50
_MOST_DRAWN = 5000
_PANELS_IN_A_ROW = 3
_PANELS_IN_A_CHART = 12
_MOST_HISTORIES = 60
_STYLES = {"stable": ("^", GREEN), "moved": ("o", RED), "not significant": ("o", GREY), "undetermined": ("x", ORANGE)}
_AXIS_COLOURS = (BLUE, ORANGE, PURPLE)


def movement_chart(comparison: Comparison, content: MovementMap | None) -> Chart:
    """The map of displacements, or a bar chart of the changes of height if the points have no horizontal positions."""
    if content is None:
        return Chart(
            "heights",
            phrase("Changes of height, with their confidence intervals."),
            partial(_draw_bars, comparison),
            (9, 3.6),
        )
    return Chart(
        "movement", phrase("Displacements, with their confidence ellipses."), partial(_draw_map, content), (9, 7)
    )


def points_to_draw(content: MovementMap, most: int) -> Indices:
    """At most `most` points: first those that moved, then the stable ones, and then a sample of the rest."""
    status = content.comparison.points.table["status"]
    placed = content.placed
    order = np.random.default_rng(0).permutation(placed)
    rank = np.select([status[order] == "moved", status[order] == "stable"], [0, 1], 2)
    return np.sort(order[np.argsort(rank, kind="stable")][:most])


def _draw_map(content: MovementMap, figure: Any) -> None:
    """Draw the points by their verdicts, with enlarged arrows, confidence ellipses, and bars for changes of height."""
    from matplotlib.collections import LineCollection
    from matplotlib.transforms import offset_copy

    axes = figure.subplots()
    table = content.comparison.points.table
    shown = points_to_draw(content, _MOST_DRAWN)
    enlargement = phrase("× {enlargement:,.10g}", enlargement=content.enlargement)
    for status, (marker, colour) in _STYLES.items():
        if not len(chosen := shown[table["status"][shown] == status]):
            continue
        size = 45.0 if status == "stable" else 14.0
        if len(shown) > _MOST_LABELS:
            size /= 4
        axes.scatter(*content.places[chosen].T, marker=marker, color=colour, s=size, label=phrase(status), zorder=3)
        if len(chosen := np.intersect1d(chosen, content.with_arrows)):
            vectors = content.arrows[chosen] * content.enlargement
            arrows = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003}
            axes.quiver(*content.places[chosen].T, *vectors.T, color=colour, **arrows)
            axes.add_collection(LineCollection(list(content.outlines(chosen)), color=colour, lw=0.7))
    if len(chosen := shown[table["height_limit"][shown] > 0]):
        east, north = content.places[chosen].T
        tops = north + table["dz"][chosen] * content.enlargement
        bars = axes.vlines(east, north, tops, color=PURPLE, lw=3, label=phrase("height"))
        if len(content.with_arrows):  # or a bar would hide an arrow that points north or south
            bars.set_transform(offset_copy(axes.transData, figure, x=-7, units="points"))
    for point in shown if len(shown) <= _MOST_LABELS else ():
        axes.annotate(table["id"][point], content.places[point], xytext=(5, 5), textcoords="offset points", fontsize=8)
    axes.set(
        xlabel=phrase("east, m"),
        ylabel=phrase("north, m"),
        title=phrase("Displacements and confidence ellipses {enlargement}", enlargement=enlargement),
    )
    axes.margins(0.06)
    axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside lower center", ncols=5, fontsize=8.5)


def _draw_bars(comparison: Comparison, figure: Any) -> None:
    """Draw the largest changes of height, with their confidence intervals and the tolerance."""
    axes = figure.subplots()
    table = comparison.points.table
    shown = np.sort(np.argsort(-np.nan_to_num(table["length"]), kind="stable")[:_MOST_BARS])
    for status, (marker, colour) in _STYLES.items():
        if len(places := np.flatnonzero(table["status"][shown] == status)):
            change, limit = (np.nan_to_num(table[name][shown[places]]) / mm for name in ("dz", "height_limit"))
            axes.bar(places, change, 0.6, color=colour, alpha=0.35)
            axes.errorbar(places, change, limit, fmt=marker, color=colour, capsize=3, label=phrase(status))
    axes.axhline(0, color="black", lw=0.6)
    axes.use_sticky_edges = False
    for side in (-1, 1) if comparison.tolerance else ():
        limit = side * (comparison.tolerance or 0.0) / mm
        axes.axhline(limit, color="black", ls="--", lw=0.8, label=phrase("tolerance") if side > 0 else None)
    axes.set_xticks(range(len(shown)), [name[:20] for name in table["id"][shown]], rotation=label_rotation(len(shown)))
    some = (
        phrase("the largest {count} of {row_count:,}", count=len(shown), row_count=table.row_count)
        if len(shown) < table.row_count
        else ""
    )
    axes.set(ylabel=phrase("change of height, mm"), xlabel=some)
    figure.legend(loc="outside right upper")


def history_charts(comparison: Comparison) -> list[Chart]:
    """Charts with a panel for each point that moved, which shows its displacement against time."""
    table = comparison.points.table
    moved = np.flatnonzero(table["status"] == "moved")
    shown = np.sort(moved[np.argsort(-table["length"][moved], kind="stable")[:_MOST_HISTORIES]])
    caption = phrase("Movement since the first epoch, in mm, with bars of two standard errors.")
    if comparison.dates and len(comparison.dates) > 2:
        caption += phrase(" Dashed lines are steady motion.")
    if len(shown) < len(moved):
        caption += phrase(" The largest {count} of {count_2:,} movements.", count=len(shown), count_2=len(moved))
    charts = []
    for number, first in enumerate(range(0, len(shown), _PANELS_IN_A_CHART), 1):
        points = shown[first : first + _PANELS_IN_A_CHART]
        height = 0.7 + 2.1 * math.ceil(len(points) / _PANELS_IN_A_ROW)
        charts.append(Chart(f"history_{number}", caption, partial(_draw_histories, comparison, points), (9, height)))
    return charts


def _draw_histories(comparison: Comparison, points: Indices, figure: Any) -> None:
    """Draw a panel for each point, with its displacements north, east and up in every epoch."""
    from matplotlib.ticker import MaxNLocator

    dates: Any = importlib.import_module("matplotlib.dates")  # which has no types
    background = background_of(comparison)
    table = comparison.points.table
    times: Any = np.array(comparison.dates) if comparison.dates else np.arange(1, len(comparison.epochs) + 1)
    panels = figure.subplots(
        math.ceil(len(points) / _PANELS_IN_A_ROW), min(_PANELS_IN_A_ROW, len(points)), squeeze=False, sharey=True
    )
    lines = {}
    for axes, point in zip(panels.flat, points, strict=False):
        for axis, (name, colour) in enumerate(zip(axis_names(comparison), _AXIS_COLOURS, strict=True)):
            values, sigmas = (series[point, :, axis] / mm for series in (background.history, background.history_sigmas))
            if not (known := ~np.isnan(values)).any():
                continue
            lines[name] = axes.errorbar(
                times[known], values[known], 2 * sigmas[known], fmt="o-", ms=3.5, lw=1.1, color=colour
            )
            if comparison.dates and known.sum() > 2:
                steady = table["v" + "xyz"[axis]][point] / mm * years(comparison.dates)[known]
                axes.plot(times[known], steady + (values[known] - steady).mean(), "--", lw=0.7, color=colour)
        axes.axhline(0, color="black", lw=0.5)
        axes.set_title(table["id"][point][:30] + (phrase(", not steady") if table["steady"][point] is False else ""))
        if comparison.dates:
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=5))
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.set_xlabel(phrase("epoch"))
    for axes in panels.flat[len(points) :]:
        axes.set_visible(False)
    for axes in panels[:, 0]:
        axes.set_ylabel(phrase("mm"))
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=3)
