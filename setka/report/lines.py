"""The sections of a report that show the adjusted lines, the figures at 95 %, and the grid's factors."""

from typing import Any

import numpy as np

from setka.adjustment.points import grid_factors
from setka.adjustment.result import Result, adjusted_network, precision_of
from setka.formats.exports.result_tables import settings_of
from setka.network.feet import LENGTH_UNITS
from setka.planning.acceptance import MOST_LINES, Acceptance
from setka.planning.lines import variance_factor_95
from setka.planning.table import Table
from setka.report.closures import angle_texts
from setka.report.document import Link, Section, SmallUnit, grid, selection_note
from setka.support.arrays import Array, Indices, group_medians
from setka.support.phrases import phrase
from setka.units import deg, gon


def _shown_lines(acceptance: Acceptance, most: int) -> Indices:
    """The user's lines come first. The others follow by their share of the limit, or else as they were observed."""
    lines = acceptance.lines
    if "relative" not in acceptance.limits:
        return np.arange(min(len(lines), most + lines.added_count))
    shares = acceptance.axes_95 / acceptance.allowed_axes
    shares[: lines.added_count] = np.inf
    return np.argsort(-shares, kind="stable")[: most + lines.added_count]


def line_table(acceptance: Acceptance, most: int = MOST_LINES) -> Table:
    """The adjusted lines, in metres and radians."""
    lines = acceptance.lines
    ids = acceptance.result.points.ids
    columns: dict[str, Array] = {"start": ids[lines.start], "end": ids[lines.end]}
    if not len(lines):
        return Table(columns)
    columns |= {"azimuth": lines.azimuth, "distance": lines.distance}
    columns |= dict(zip(("grid_bearing", "grid_distance"), lines.on_the_grid, strict=True))
    ellipses = lines.ellipses(precision_of(acceptance.result).variance_factor)
    columns |= dict(zip(("major", "minor", "major_azimuth"), ellipses, strict=True))
    if "relative" in acceptance.limits:
        columns |= {"major_95": acceptance.axes_95, "allowed": acceptance.allowed_axes}
        columns["passed"] = acceptance.axes_95 <= acceptance.allowed_axes
    if acceptance.radius_document is not None:
        columns |= dict(zip(("radius_95", "height_95"), acceptance.line_figures_95, strict=True))
    rows = _shown_lines(acceptance, most)
    return Table({name: column[rows] for name, column in columns.items()})


def lines_section(acceptance: Acceptance, most: int | None, unit: SmallUnit) -> Section | None:
    """The bearing, the distance and the relative ellipse of each line."""
    result = acceptance.result
    table = line_table(acceptance, MOST_LINES if most is None else most)
    if not table.row_count:
        return None
    settings = settings_of(result)
    metres = LENGTH_UNITS[settings.length_unit]
    length_unit = phrase(settings.length_unit)
    is_on_earth = adjusted_network(result).geometry.is_georeferenced
    has_ellipse = np.where(table["major"] > 0, 1.0, np.nan)
    small = {"major": phrase("major"), "minor": phrase("minor")}
    at_95 = {
        "major_95": phrase("major at 95 %"),
        "allowed": phrase("allowed"),
        "radius_95": phrase("radius at 95 %"),
        "height_95": phrase("height at 95 %"),
    }
    columns: dict[str, Any] = {
        phrase("from"): table["start"],
        phrase("to"): table["end"],
        phrase("grid bearing"): angle_texts(table["grid_bearing"], settings.gon),
        phrase("on the grid, {unit}", unit=length_unit): (table["grid_distance"] / metres, ".4f"),
        phrase("geodetic azimuth") if is_on_earth else phrase("bearing"): angle_texts(
            settings.sense * table["azimuth"], settings.gon
        ),
        phrase("on the ground, {unit}", unit=length_unit): (table["distance"] / metres, ".4f"),
        **{title: (table[name] * has_ellipse / unit.size, unit.style()) for name, title in small.items()},
        phrase("azimuth, gon") if settings.gon else phrase("azimuth°"): (
            table["major_azimuth"] * has_ellipse / (gon if settings.gon else deg),
            ".1f",
        ),
        **{title: (table[name] / unit.size, unit.style()) for name, title in at_95.items() if name in table},
    }
    words = phrase("The standard ellipse, in {unit}, is that of one end as seen from the other.", unit=unit.name)
    marks = None
    if "passed" in table:
        columns[phrase("verdict")] = [phrase("pass") if passed else phrase("FAIL") for passed in table["passed"]]
        marks = np.where(table["passed"], "", "suspect")
        words += " " + phrase("At 95 % its axis is 2.4477 times as long.")
    if at_95.keys() & table.keys():
        words += " " + variance_factor_95(result)[1]
    is_cut = table.row_count < len(acceptance.lines) or table.row_count >= MOST_LINES
    note = [phrase("Only {count:,} lines are listed.", count=table.row_count)] if is_cut else []
    return Section(
        phrase("Lines"),
        [words, *note],
        grid(columns, marks),
        brief=True,
        links=[Link(ends) for ends in zip(table["start"], table["end"], strict=True)],
    )


def radius_section(acceptance: Acceptance, most: int | None, unit: SmallUnit) -> Section | None:
    """Each point's accuracy at 95 %: in the datum, and relative to the points that observations join it to."""
    if acceptance.radius_document is None:
        return None
    result = acceptance.result
    radius, height = acceptance.point_figures_95
    rows = np.argsort(-np.nan_to_num(np.fmax(radius, height)), kind="stable")[:most]
    columns: dict[str, Any] = {
        phrase("point"): result.points.ids[rows],
        phrase("radius at 95 %"): (radius[rows] / unit.size, unit.style()),
        phrase("height at 95 %"): (height[rows] / unit.size, unit.style()),
    }
    if len(lines := acceptance.lines):
        ends = np.concatenate([lines.start, lines.end])
        for title, values in zip(
            (phrase("local radius"), phrase("local height")), acceptance.line_figures_95, strict=True
        ):
            is_known = ~np.isnan(np.tile(values, 2))
            medians = group_medians(ends[is_known], np.tile(values, 2)[is_known], len(radius))
            columns[title] = medians[rows] / unit.size, unit.style()
    words = phrase(
        "In {unit}: the radius of the 95 % circle, and 1.96 times the sigma of the height. The local figures are the "
        "medians over the point's lines.",
        unit=unit.name,
    )
    text = [words + " " + variance_factor_95(result)[1], *filter(None, [acceptance.radius_document])]
    if "max_radius" not in acceptance.limits:
        text.append(phrase("No limit is set, so these figures are not judged; see --max-radius."))
    note = selection_note(phrase("worst"), len(rows), len(radius))
    return Section(phrase("Accuracy at 95 %"), [*text, *note], grid(columns), brief=True)


def grid_factors_section(result: Result, most: int | None) -> Section | None:
    """The meridian convergence and the scale factors of the points on a map grid."""
    factors = grid_factors(result.points, slice(most))
    if not factors:
        return None
    in_gon = settings_of(result).gon
    columns = {
        phrase("point"): result.points.ids[:most],
        phrase("convergence, gon") if in_gon else phrase("convergence°"): (
            factors["convergence"] / (gon if in_gon else deg),
            "+.6f",
        ),
        phrase("scale factor"): (factors["scale_factor"], ".8f"),
        phrase("combined factor"): (factors["combined_factor"], ".8f"),
    }
    words = phrase(
        "A geodetic azimuth is about the grid bearing plus the convergence. A distance on the ground times the "
        "combined factor is that on the grid."
    )
    note = selection_note(phrase("first"), len(factors["convergence"]), len(result.points))
    return Section(phrase("Grid factors"), [words, *note], grid(columns))
