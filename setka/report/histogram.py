"""The histogram of the standardised residuals.

Every page of an adjustment has it, and importing Matplotlib takes longer than a small job. So a page gets it as SVG
that is written here, and only the files of plots get it from Matplotlib.
"""

import math
from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np

from setka.adjustment.result import Result
from setka.report.charts import BLUE, RED
from setka.report.document import Chart
from setka.support.arrays import Floats
from setka.support.phrases import phrase

_SIZE = (9, 3)  # inches
_POINTS_PER_INCH = 72
# The sides of the axes in the SVG, in points from its upper left corner.
_LEFT = 62
_RIGHT = 490
_TOP = 8
_BOTTOM = 178
_MOST_TICKS = 6
_CURVE_STYLE = 'stroke="black" fill="none"'
_CRITICAL_STYLE = f'stroke="{RED}" stroke-dasharray="4 2"'
_BAR_STYLE = f'fill="{BLUE}" fill-opacity=".75"'


def residual_chart(result: Result) -> Chart | None:
    """A histogram of the standardised residuals beside the normal curve, or None if there are none."""
    w = result.observations.w[np.isfinite(result.observations.w)]
    if not len(w):
        return None
    histogram = _Histogram(w, result.critical_w)
    caption = phrase("Standardised residuals. Those beyond the axis are counted in the end bars.")
    return Chart("residuals", caption, histogram.draw, _SIZE, histogram.as_svg)


class _Histogram:
    def __init__(self, w: Floats, critical_w: float) -> None:
        self.critical_w = critical_w
        self.edge = math.ceil(critical_w + 1.5)
        bin_width = 0.5 if len(w) < 400 else 0.25
        bins = np.arange(-self.edge, self.edge + bin_width / 2, bin_width)
        self.centres = bins[:-1] + bin_width / 2
        self.bar_width = 0.92 * bin_width
        self.counts = np.histogram(np.clip(w, -self.edge, self.edge), bins)[0]
        self.curve_w = np.linspace(-self.edge, self.edge, 200)
        self.expected = len(w) * bin_width * np.exp(-(self.curve_w**2) / 2) / np.sqrt(2 * np.pi)
        self.highest = 1.05 * float(max(self.counts.max(), self.expected.max()))
        self.legend = phrase("observations"), phrase("expected"), phrase("critical value")
        self.axis_titles = phrase("standardised residual w"), phrase("count")

    def draw(self, figure: Any) -> None:
        """Draw on a Matplotlib figure."""
        axes = figure.subplots()
        bars = axes.bar(self.centres, self.counts, self.bar_width, color=BLUE, alpha=0.75)
        (curve,) = axes.plot(self.curve_w, self.expected, color="black", lw=1)
        limits = [axes.axvline(side * self.critical_w, color=RED, ls="--", lw=1) for side in (-1, 1)]
        axes.set(xlabel=self.axis_titles[0], ylabel=self.axis_titles[1])
        axes.yaxis.get_major_locator().set_params(integer=True)
        figure.legend([bars, curve, limits[0]], self.legend, loc="outside right upper")

    def as_svg(self, say: Callable[[str], str]) -> str:
        """The same plot as the text of an SVG file. `say` translates its labels."""
        width, height = (inches * _POINTS_PER_INCH for inches in _SIZE)
        parts = [*self._data_shapes(), *self._axes_shapes(say), *self._legend_shapes(say)]
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}pt" height="{height}pt" '
            f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="9.5">{"".join(parts)}</svg>'
        )

    def _x(self, w: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * (0.5 + w / (2.2 * self.edge)), 2)

    def _y(self, count: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * count / self.highest, 2)

    def _data_shapes(self) -> list[str]:
        shapes = []
        for centre, count in zip(self.centres.tolist(), self.counts.tolist(), strict=True):
            left = self._x(centre - self.bar_width / 2)
            right = self._x(centre + self.bar_width / 2)
            shapes.append(f'<path d="M{left} {_BOTTOM}V{self._y(count)}H{right}V{_BOTTOM}Z" {_BAR_STYLE}/>')
        vertices = zip(self.curve_w.tolist(), self.expected.tolist(), strict=True)
        curve = " ".join(f"{self._x(w)},{self._y(count)}" for w, count in vertices)
        shapes.append(f'<polyline points="{curve}" {_CURVE_STYLE}/>')
        for w in (-self.critical_w, self.critical_w):
            shapes.append(f'<path d="M{self._x(w)} {_TOP}V{_BOTTOM}" {_CRITICAL_STYLE}/>')
        return shapes

    def _axes_shapes(self, say: Callable[[str], str]) -> list[str]:
        path = f"M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}"
        labels = []
        w_step = _round_step(2 * self.edge)
        for w in range(-(self.edge // w_step) * w_step, self.edge + 1, w_step):
            path += f"M{self._x(w)} {_BOTTOM}v4"
            labels.append(_text(self._x(w), _BOTTOM + 15, str(w).replace("-", "−"), "middle"))
        for count in range(0, int(self.highest) + 1, _round_step(self.highest)):
            path += f"M{_LEFT} {self._y(count)}h-4"
            labels.append(_text(_LEFT - 7, self._y(count) + 3, str(count), "end"))
        w_title, count_title = map(say, self.axis_titles)
        labels.append(_text((_LEFT + _RIGHT) / 2, _BOTTOM + 31, w_title, "middle"))
        labels.append(f'<g transform="rotate(-90)">{_text(-(_TOP + _BOTTOM) / 2, 11, count_title, "middle")}</g>')
        return [f'<path d="{path}" {_CURVE_STYLE} stroke-width=".8"/>', *labels]

    def _legend_shapes(self, say: Callable[[str], str]) -> list[str]:
        keys = ("m0-3h20v7h-20Z", _BAR_STYLE), ("h20", _CURVE_STYLE), ("h20", _CRITICAL_STYLE)
        shapes = []
        for row, (label, (path, style)) in enumerate(zip(self.legend, keys, strict=True)):
            y = _TOP + 6 + 15 * row
            shapes.append(f'<path d="M{_RIGHT + 8} {y}{path}" {style}/>')
            shapes.append(_text(_RIGHT + 34, y + 3, say(label), "start"))
        return shapes


def _round_step(span: float) -> int:
    """The smallest of 1, 2, 5, 10, 20 and so on that gives an axis of this length few enough ticks."""
    steps = (factor * 10**power for power in range(12) for factor in (1, 2, 5))
    return int(next(step for step in steps if span / step <= _MOST_TICKS))


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}">{escape(text)}</text>'
