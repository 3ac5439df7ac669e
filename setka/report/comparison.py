"""The report of a comparison."""

from typing import Any

import numpy as np

from setka.deformation.comparison import Comparison, background_of
from setka.deformation.mark_tests import LEAST_SERIES
from setka.deformation.variance import FisherTest
from setka.formats.exports.comparison_tables import displacement_table, epoch_table, history_table, strain_table
from setka.formats.exports.movement_map import MovementMap
from setka.planning.table import Table, rows_of
from setka.report.comparison_verdict import comparison_verdict, has_displacements
from setka.report.comparison_warnings import comparison_warnings
from setka.report.document import Document, Section, grid, selection_note, terms
from setka.report.listings import worst_rows
from setka.report.movement_plots import history_charts, movement_chart
from setka.support.arrays import Floats
from setka.support.phrases import phrase
from setka.support.wording import listing

_MARKS = {"moved": "suspect", "undetermined": "left-out"}
_AGAINST_THE_TOLERANCE = {"yes": phrase("beyond"), "no": phrase("within"), "": phrase("not judged")}


_MOST_IN_STILL_CHARTS = 12  # epochs; a longer series is shown only by the page's plot of a chosen point


def comparison_document(comparison: Comparison, most: int | None, pictures: bool = False) -> Document:
    """The report of a comparison, with the latest state first.

    `most` limits the rows of each table, and `pictures` adds the map and the plots.
    """
    verdict = comparison_verdict(comparison)
    table = displacement_table(comparison)
    sections: list[Section | None] = []
    if has_displacements(comparison):
        sections.append(_displacements(comparison, table, most))
        if pictures:
            sections += _pictures(comparison)
        sections.append(_velocities(comparison, table, most))
        if not pictures or len(comparison.epochs) <= _MOST_IN_STILL_CHARTS:
            sections.append(_history(comparison, most))
    sections += [
        _strain(comparison),
        _choice(comparison),
        _unjudged(comparison, most),
        _epochs(comparison, most),
        _method(comparison),
    ]
    labels = background_of(comparison).labels
    return Document(
        phrase("Comparison of epochs"),
        verdict.headline,
        verdict.findings,
        [section for section in sections if section],
        verdict.passed,
        phrase(
            "{count:,} epochs, from {labels} to {labels_2}",
            count=len(comparison.epochs),
            labels=labels[0],
            labels_2=labels[-1],
        ),
        comparison_warnings(comparison),
    )


def _pictures(comparison: Comparison) -> list[Section]:
    """The plot of any point against time, the map, and for a short series a plot of each point that moved."""
    sections = []
    if len(comparison.epochs) > 2:
        words = phrase("Choose a point here, or click its name in a table.")
        sections.append(Section(phrase("Any point in time"), [words], timeline=comparison))
    content = MovementMap.of(comparison)
    sections.append(
        Section(phrase("Map") if content else phrase("Heights"), chart=movement_chart(comparison, content), map=content)
    )
    charts = history_charts(comparison) if len(comparison.epochs) <= _MOST_IN_STILL_CHARTS else []
    for number, chart in enumerate(charts):
        sections.append(
            Section(phrase("Movement in time, continued") if number else phrase("Movement in time"), chart=chart)
        )
    return sections


def _unjudged(comparison: Comparison, most: int | None) -> Section | None:
    epochs = comparison.unjudged_epochs[::-1][:most]
    if not epochs:
        return None
    columns = {
        phrase("epoch"): [epoch.name for epoch in epochs],
        phrase("left out"): [phrase("yes") if epoch.left_out else "" for epoch in epochs],
        phrase("why"): [epoch.reason for epoch in epochs],
    }
    note = selection_note(phrase("newest"), len(epochs), len(comparison.unjudged_epochs))
    return Section(phrase("Epochs that could not be judged"), note, grid(columns))


def _axes(table: Table, prefix: str, unit: str = "mm", style: str = ".1f") -> dict[str, Any]:
    """The three columns of a vector, such as dx, dy and dz, with their format."""
    return {prefix + axis: (table[f"{prefix}{axis}_{unit}"], style) for axis in "xyz"}


def _displacements(comparison: Comparison, table: Table, most: int | None) -> Section:
    """Each point's displacement and its test.

    A stable point's displacement is zero by definition, and is left blank.
    """
    rows, note = worst_rows(table["statistic"] / table["critical"], most, phrase("points"), phrase("their tests"))
    is_series = len(comparison.epochs) >= LEAST_SERIES
    if is_series:
        rows = rows[np.argsort(-np.nan_to_num(table["total_mm"][rows]), kind="stable")]
    table = rows_of(table, rows)
    blank_if_stable = np.where(table["status"] == "stable", np.nan, 1.0)
    all_epochs = (1, len(comparison.epochs))
    azimuth = next(name for name in table if name.startswith("azimuth"))
    spans = zip(table["first_epoch"].tolist(), table["last_epoch"].tolist(), strict=True)
    columns = {
        phrase("point"): table["id"],
        phrase("verdict"): terms(table["status"]),
        phrase("tolerance"): [_AGAINST_THE_TOLERANCE[word] for word in table.get("beyond_tolerance", ())],
        **{
            name: (values * blank_if_stable, style)
            for name, (values, style) in (_axes(table, "d") | _axes(table, "s")).items()
        },
        **{name: (table[f"{name}_mm"] * blank_if_stable, ".1f") for name in ("length", "major", "minor")},
        phrase("azimuth") + ("°" if azimuth.endswith("deg") else phrase(", gon")): (
            table[azimuth] * blank_if_stable,
            ".0f",
        ),
        **_largest_columns(comparison, table, blank_if_stable),
        phrase("test"): (table["statistic"], ".1f"),
        phrase("limit"): (table["critical"], ".1f"),
        phrase("test of"): terms(table["test"]) if is_series else [""] * len(rows),
        phrase("detectable"): (table["detectable_mm"], ".1f"),
        phrase("epochs"): ["" if span == all_epochs else "{} to {}".format(*span) for span in spans],
    }
    words = phrase(
        "The last epoch less the first, with standard errors, in mm. A point has moved if its test exceeds the limit."
    )
    if np.isnan(table["major_mm"]).all():
        del columns["length"]
    elif not is_series:
        words += phrase(" Major, minor and azimuth are the semi-axes and the direction of the confidence ellipse.")
    if len(comparison.epochs) > 2:
        words += phrase(" The tolerance applies to the largest displacement in any epoch.")
    if is_series:
        for name in ("major", "minor", "azimuth°", phrase("azimuth, gon")):
            columns.pop(name, None)
    marks = np.array([_MARKS.get(word, "") for word in table["status"]])
    return Section(phrase("Displacements"), [words, *note], grid(columns, marks), brief=True)


def _velocities(comparison: Comparison, table: Table, most: int | None) -> Section | None:
    """The velocities of the points, if there are three dated epochs or more."""
    table = rows_of(table, np.isin(table["status"], ["moved", "not significant"]))
    if not comparison.dates or len(comparison.dates) < 3 or not table.row_count:
        return None
    speed = np.linalg.norm(np.nan_to_num([table[f"v{axis}_mm_per_year"] for axis in "xyz"]), axis=0)
    rows, note = worst_rows(speed, most, phrase("points"), phrase("their speed"))
    table = rows_of(table, rows)
    columns = {
        phrase("point"): table["id"],
        **_axes(table, "v", "mm_per_year", ".2f"),
        **_axes(table, "sv", "mm_per_year", ".2f"),
    }
    words = phrase("In mm a year. Motion is steady if one velocity fits all of a point's epochs.")
    return Section(
        phrase("Velocities"), [words, *note], grid(columns | {phrase("steady"): terms(table["steady"])}), brief=True
    )


def _history(comparison: Comparison, most: int | None) -> Section | None:
    """The displacements in every epoch, of the points that moved."""
    if len(comparison.epochs) < 3 or not comparison.moved:
        return None
    table = history_table(comparison)
    moved = set(comparison.moved)
    rows = np.flatnonzero([name in moved for name in table["id"]])
    note = (
        [phrase("The first {most:,} of {count:,} rows; the CSV file has all.", most=most, count=len(rows))]
        if most and len(rows) > most
        else []
    )
    table = rows_of(table, rows[:most])
    columns = {phrase("point"): table["id"], phrase("epoch"): (table["epoch"], "d"), phrase("date"): table["date"]}
    words = phrase("Of the points that moved, since their first epoch, in mm.")
    return Section(phrase("History"), [words, *note], grid(columns | _axes(table, "d") | _axes(table, "s")))


def _strain(comparison: Comparison) -> Section | None:
    """The table of strains, or None if there are none."""
    if not comparison.strains:
        return None
    table = strain_table(comparison)
    names = {"εxx": "exx", "εyy": "eyy", "εxy": "exy"} | {
        column: column for column in ("sxx", "syy", "sxy", "major", "minor", "shear")
    }
    columns = {
        phrase("block"): terms(table["block"]),
        **{title: (table[f"{name}_ppm"], ".1f") for title, name in names.items()},
        phrase("azimuth°"): (table["azimuth_deg"], ".0f"),
        **{name: terms(table[name]) for name in ("strained", "homogeneous")},
    }
    words = phrase(
        "From the first epoch to the last, in ppm, with x north. Stretching is positive; the azimuth is the major "
        "axis's."
    )
    return Section(phrase("Strain"), [words], grid(columns), brief=True)


def _outcome(test: FisherTest) -> str:
    return phrase(
        "F = {statistic:.2f}, {value} {critical:.2f}",
        statistic=test.statistic,
        value=phrase("within") if test.passed else phrase("over"),
        critical=test.critical,
    )


def _choice(comparison: Comparison) -> Section | None:
    """The tests that led to the stable set, and the sets that came next."""
    if background_of(comparison).frame_is_given:
        return None
    sets = [candidate_set for candidate_set in (comparison.stable_set, *comparison.runners_up) if candidate_set]
    words = [
        phrase(
            "{name}: {value} ({outcome}).",
            name=name,
            value=phrase("passes") if test.passed else phrase("fails"),
            outcome=_outcome(test),
        )
        for name, test in (
            (phrase("The test of equal variances"), comparison.equal_variances),
            (
                phrase("The global test of congruence, of all {count:,} candidates", count=len(comparison.candidates)),
                comparison.congruence,
            ),
        )
        if test
    ]
    words.append(
        phrase("A set's score is its misfit and a penalty for each candidate that it leaves out. The least wins.")
    )
    columns = {
        phrase("set"): [
            phrase("stable") if candidate_set is comparison.stable_set else phrase("runner-up")
            for candidate_set in sets
        ],
        phrase("points"): ([len(candidate_set.ids) for candidate_set in sets], "d"),
        phrase("score"): ([candidate_set.score for candidate_set in sets], ".1f"),
        phrase("congruence"): [
            _outcome(candidate_set.congruence) if candidate_set.congruence else phrase("cannot be tested")
            for candidate_set in sets
        ],
        phrase("members"): [_members(candidate_set.ids, comparison.candidates) for candidate_set in sets],
    }
    return Section(phrase("Choice of the stable points"), words, grid(columns) if sets else None, brief=True)


def _members(ids: tuple[str, ...], candidates: tuple[str, ...]) -> str:
    """A set's points in few words: either its members, or the candidates that it lacks."""
    inside = set(ids)
    others = [name for name in candidates if name not in inside]
    if len(ids) <= max(len(others), 8):
        return listing(ids, 12)
    return phrase("all but {names}", names=listing(others, 12)) if others else phrase("all")


def _epochs(comparison: Comparison, most: int | None) -> Section:
    """The figures of each epoch's own adjustment. Those of a series are listed with the newest first."""
    table = epoch_table(comparison)
    total = table.row_count
    if total >= LEAST_SERIES:
        table = rows_of(table, np.arange(total)[::-1][:most])
    counts = ("points", "observations", "defect", "dof", "suspect", "left_out")
    columns = {
        phrase("epoch"): (table["epoch"], "d"),
        phrase("name"): np.where(table["name"] == table["date"], "", table["name"]),
        phrase("date"): table["date"],
        **{name.replace("_", " "): (table[name], "d") for name in counts},
        "σ₀": (table["sigma0"], ".2f"),
        phrase("scale, ppm"): (table["scale_ppm"], "+.1f"),
        "±": (table["scale_sigma_ppm"], ".1f"),
    }
    if "refraction_change" in table:
        columns[phrase("change of k")] = (table["refraction_change"], "+.2f")
        columns[phrase("its sigma")] = (table["refraction_sigma"], ".2f")
    if "beyond_tolerance" in table:
        columns[phrase("tolerance")] = [_AGAINST_THE_TOLERANCE[word] for word in table["beyond_tolerance"]]
    words = [
        phrase("Each was adjusted free, and checked alone."),
        *selection_note(phrase("newest"), table.row_count, total),
    ]
    return Section(phrase("Epochs"), words, grid(columns), brief=True)


def _method(comparison: Comparison) -> Section:
    """The section that says how the epochs were compared."""
    background = background_of(comparison)
    variance = (
        phrase(
            "the pooled σ₀ = {sigma0:.3f}, with {dof:,} degrees of freedom",
            sigma0=comparison.sigma0,
            dof=comparison.dof,
        )
        if comparison.dof
        else ""
    )
    basis = phrase("Displacements are those of one joint adjustment, in which each stable point has one position.")
    if background.frame_is_given:
        basis = phrase("Displacements are the differences of the given coordinates.")
    words = [
        phrase("{basis} Their errors and all tests use {value}.", basis=basis, value=variance or "the a priori sigmas"),
        phrase(
            "If nothing moved, the chance of calling any point moved is at most {significance:g} %; the ellipses are "
            "at the same level. A detectable movement is found in {power:g} % of surveys, whatever its direction.",
            significance=100 * comparison.significance,
            power=100 * comparison.epochs[0].options.power,
        ),
        *background.statements,
    ]
    if len(comparison.epochs) >= LEAST_SERIES:
        words.insert(
            1, phrase("Each point has three tests: of its whole history, of a steady creep, and of each epoch alone.")
        )
    return Section(phrase("Method"), words)


def detectable_section(table: Table, most: int | None) -> Section:
    """The least movement of each point that two surveys of a design would detect."""
    rows, note = worst_rows(table["detectable_mm"], most, phrase("points"), phrase("that movement"))
    table = rows_of(table, rows)
    columns = {
        phrase("point"): table["id"],
        phrase("detectable, mm"): (table["detectable_mm"], ".1f"),
        phrase("reference"): terms(np.where(table["reference"], "yes", "")),
    }
    words = phrase("In the worst direction, if the plan is measured twice and the other reference points stand still.")
    return Section(phrase("Least detectable movement"), [words, *note], grid(columns), brief=True)


def _largest_columns(comparison: Comparison, table: Table, blank_if_stable: Floats) -> dict[str, Any]:
    """The columns of the largest displacement and its epoch, and of the totals of marks that replaced others."""
    columns: dict[str, Any] = {}
    if background_of(comparison).carried.any():
        columns[phrase("total")] = (table["total_mm"], ".1f")
        blank_if_stable = np.ones(table.row_count)
    if len(comparison.epochs) > 2:
        columns[phrase("largest")] = (table["largest_mm"] * blank_if_stable, ".1f")
        columns[phrase("when")] = np.where(table["largest_mm"] * blank_if_stable > 0, table["largest_at"], "")
    return columns
