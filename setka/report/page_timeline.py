"""The values for a page's plot of any point against time."""

import math
from datetime import datetime
from typing import Any

import numpy as np

from setka.deformation.comparison import Comparison, background_of
from setka.formats.exports.movement_map import axis_names
from setka.report.language import Language
from setka.support.arrays import Floats
from setka.support.phrases import phrase
from setka.support.times import date_text
from setka.units import mm

_MOST_POSITIONS = 150_000  # points times epochs; each takes about 25 bytes of the page
_MOST_POINTS = 500


def page_timeline(comparison: Comparison, say: Language) -> dict[str, Any]:
    """The points' histories in millimetres, with the largest displacement first.

    A stable point has no displacement, so its offsets from where the other stable points place it are shown.
    """
    table = comparison.points.table
    background = background_of(comparison)
    order = np.lexsort((-np.nan_to_num(table["largest"], nan=-1.0), table["status"] != "moved"))
    shown = order[: min(max(_MOST_POSITIONS // len(comparison.epochs), 10), _MOST_POINTS)]
    if comparison.dates:
        times = [(when - datetime(1970, 1, 1)).total_seconds() * 1000 for when in comparison.dates]
    else:
        times = list(range(1, len(comparison.epochs) + 1))

    points = []
    for row in shown:
        is_stable = table["status"][row] == "stable"
        history = background.residuals[row] if is_stable else background.history[row]
        points.append(
            {
                "id": table["id"][row],
                "status": table["status"][row],
                "state": say(phrase(table["status"][row])),
                "unjudged": table["unjudged"][row],
                "values": [_in_millimetres(column) for column in (history + background.carried[row]).T],
            }
        )
    return {
        "times": times,
        "labels": list(map(date_text, comparison.dates)) if comparison.dates else list(comparison.names),
        "dated": bool(comparison.dates),
        "axes": [say(phrase(name)) for name in axis_names(comparison)],
        "words": {
            "stable": say(
                phrase("This point is stable: the plot shows its offsets from where the other stable points place it.")
            ),
            "unjudged": say(phrase("It was not judged in the newest epoch:")),
            "unknown": say(phrase("no displacement is known")),
            "length": say(phrase("length")),
            "mm": say(phrase("mm")),
        },
        "tolerance": None if comparison.tolerance is None else comparison.tolerance / mm,
        "points": points,
        "note": say(
            phrase("The list has the {shown:,} largest of {total:,} points.", shown=len(shown), total=len(order))
        )
        if len(shown) < len(order)
        else "",
    }


def _in_millimetres(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in (values / mm).round(3).tolist()]
