"""The sections of a report that only a network on the ellipsoid has."""

from typing import Any

import numpy as np

from setka.adjustment.result import Result, adjusted_network
from setka.formats.exports.result_tables import baseline_table, point_table, settings_of
from setka.planning.table import Table
from setka.quality.baselines import critical_statistic
from setka.report.document import Section, grid
from setka.report.listings import sources, status_marks, worst_rows


def positions_section(result: Result, most: int | None) -> Section | None:
    """The latitude, longitude, ellipsoidal height and geocentric coordinates of the points."""
    if not adjusted_network(result).geometry.has_geodetic_coordinates:
        return None
    points = result.points
    rows, note = worst_rows(np.fmax(points.position_error, points.sigmas[:, 2]), most, "points", "their errors")
    table: Table = point_table(result, rows)
    columns: dict[str, Any] = {
        "point": table["id"],
        **{f"{name}°": (table[f"{name}_deg"], ".9f") for name in ("latitude", "longitude")},
        f"ellipsoidal height, {settings_of(result).length_unit}": (table["ellipsoidal_height"], ".4f"),
        **{f"{axis.upper()}, m": (table[f"ecef_{axis}"], ".4f") for axis in "xyz"},
    }
    return Section("Geodetic and geocentric coordinates", note, grid(columns))


def baselines_section(result: Result, most: int | None) -> Section | None:
    """The residuals and the test of each GNSS baseline as a whole."""
    baselines = result.baselines
    if result.planned or not len(baselines):
        return None
    rows, note = worst_rows(np.where(baselines.used, baselines.statistic, np.inf), most, "baselines", "χ²")
    table = baseline_table(result, rows)
    source, where = sources(
        result, adjusted_network(result).tables.observations.file[baselines.row[rows]], table["line"]
    )
    columns = {
        "from": table["from"],
        "to": table["to"],
        "length, km": (table["length_m"] / 1000, ".3f"),
        **{axis: (table[f"{axis}_mm"], ".1f") for axis in ("north", "east", "up")},
        "χ²": (table["statistic"], ".1f"),
        "status": np.where(table["status"] == "used", "", table["status"]),
    }
    limit = critical_statistic(result.options.alpha)
    words = f"Residuals in mm, adjusted minus observed. A baseline is suspect as a whole if χ² is over {limit:.1f}."
    marks = status_marks(table["status"])
    return Section("Baselines", [words + where, *note], grid(columns | source, marks), brief=True)
