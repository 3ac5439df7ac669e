"""Render Matplotlib figures for files and pages, in one style. Users' text is never read as mathematics."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from setka.formats.output import atomic
from setka.report.document import Chart

CHART_EXTENSIONS = (".svg", ".png", ".pdf")
# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY, GREY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
    "#9aa3ab",
)
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "legend.frameon": False,
    "svg.hashsalt": "setka",
    "savefig.dpi": 150,
}


def rendered(chart: Chart, extensions: tuple[str, ...]) -> dict[str, bytes]:
    """The bytes of a chart in each of these formats. It is drawn and laid out only once."""
    import matplotlib
    from matplotlib.figure import Figure

    files = {}
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=chart.size, layout="constrained")
        chart.draw(figure)
        for extension in extensions:
            data = io.BytesIO()
            figure.savefig(data, format=extension[1:], metadata={"Date": None} if extension == ".svg" else None)
            figure.set_layout_engine(None)
            files[extension] = data.getvalue()
    return files


def write_chart(chart: Chart, *paths: Path) -> dict[str, bytes]:
    """Write a chart to each path, and return its bytes by extension."""
    files = rendered(chart, tuple(path.suffix.lower() for path in paths))
    for path in paths:
        with atomic(path) as temporary:
            temporary.write_bytes(files[path.suffix.lower()])
    return files


def data_address(chart: Chart, drawn: Mapping[str, bytes], say: Callable[[str], str]) -> str:
    """A chart as a data URL, for embedding in a page.

    `drawn` has the SVG of the charts that are rendered already, by name. `say` translates labels.
    """
    svg = chart.as_svg(say).encode() if chart.as_svg else drawn.get(chart.name)
    svg = svg or rendered(chart, (".svg",))[".svg"]
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def log_axis(axes: Any, which: str = "x") -> None:
    """Make an axis logarithmic, with plain numbers for labels.

    Matplotlib's usual labels need mathematics, which is off.
    """
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = getattr(axes, f"get_{which}lim")()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}" if value < 1e7 else f"{value:.0e}"))
    axis.set_minor_formatter(NullFormatter())


def label_rotation(count: int) -> int:
    """The angle, in degrees, at which the names under so many bars do not overlap."""
    return 60 if count > 12 else 0
