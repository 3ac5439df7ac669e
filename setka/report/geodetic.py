"""The sections of a report that only a network on the ellipsoid has."""

from typing import Any

import numpy as np

from setka.adjustment.result import Result, adjusted_network
from setka.formats.exports.result_tables import baseline_table, point_table, settings_of
from setka.planning.table import Table
from setka.quality.baselines import critical_statistic
from setka.report.document import Section, grid, terms
from setka.report.listings import observation_links, sources, status_marks, worst_rows
from setka.support.phrases import phrase


def positions_section(result: Result, most: int | None) -> Section | None:
    """The latitude, longitude, ellipsoidal height and geocentric coordinates of the points."""
    if not adjusted_network(result).geometry.has_geodetic_coordinates:
        return None
    points = result.points
    rows, note = worst_rows(
        np.fmax(points.position_error, points.sigmas[:, 2]), most, phrase("points"), phrase("their errors")
    )
    table: Table = point_table(result, rows)
    columns: dict[str, Any] = {
        phrase("point"): table["id"],
        **{phrase(name) + "°": (table[f"{name}_deg"], ".9f") for name in ("latitude", "longitude")},
        phrase("ellipsoidal height, {length_unit}", length_unit=phrase(settings_of(result).length_unit)): (
            table["ellipsoidal_height"],
            ".4f",
        ),
        **{phrase("{axis}, m", axis=axis.upper()): (table[f"ecef_{axis}"], ".4f") for axis in "xyz"},
    }
    return Section(phrase("Geodetic and geocentric coordinates"), note, grid(columns))


def baselines_section(result: Result, most: int | None) -> Section | None:
    """The residuals and the test of each GNSS baseline as a whole."""
    baselines = result.baselines
    if result.planned or not len(baselines):
        return None
    rows, note = worst_rows(np.where(baselines.used, baselines.statistic, np.inf), most, phrase("baselines"), "χ²")
    table = baseline_table(result, rows)
    source, where = sources(
        result, adjusted_network(result).tables.observations.file[baselines.row[rows]], table["line"]
    )
    columns = {
        phrase("from"): table["from"],
        phrase("to"): table["to"],
        phrase("length, km"): (table["length_m"] / 1000, ".3f"),
        **{axis: (table[f"{axis}_mm"], ".1f") for axis in ("north", "east", "up")},
        "χ²": (table["statistic"], ".1f"),
        phrase("status"): terms(np.where(table["status"] == "used", "", table["status"])),
    }
    limit = critical_statistic(result.options.alpha)
    words = phrase(
        "Residuals in mm, adjusted minus observed. A baseline is suspect as a whole if χ² is over {limit:.1f}.",
        limit=limit,
    )
    marks = status_marks(table["status"])
    return Section(
        phrase("Baselines"),
        [words + where, *note],
        grid(columns | source, marks),
        brief=True,
        links=observation_links(baselines.row[rows]),
    )
