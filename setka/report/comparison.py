"""The report of a comparison."""

from typing import Any

import numpy as np

from setka.deformation.comparison import Comparison, background_of
from setka.deformation.dates import date_text
from setka.deformation.variance import FisherTest
from setka.formats.exports.comparison_tables import displacement_table, epoch_table, history_table, strain_table
from setka.formats.exports.movement_map import MovementMap
from setka.planning.table import Table, rows_of
from setka.report.comparison_verdict import comparison_verdict, comparison_warnings
from setka.report.document import Document, Section, grid
from setka.report.listings import worst_rows
from setka.report.movement_plots import history_charts, movement_chart
from setka.support.wording import listing

_MARKS = {"moved": "suspect", "undetermined": "left-out"}


def comparison_document(comparison: Comparison, most: int | None, pictures: bool = False) -> Document:
    """The report of a comparison. `most` limits the rows of each table, and `pictures` adds the map and the plots."""
    verdict = comparison_verdict(comparison)
    table = displacement_table(comparison)
    sections: list[Section | None] = []
    if comparison.stable:
        if pictures:
            content = MovementMap.of(comparison)
            sections.append(
                Section("Map" if content else "Heights", chart=movement_chart(comparison, content), map=content)
            )
        sections.append(_displacements(comparison, table, most))
        charts = history_charts(comparison) if pictures else []
        for number, chart in enumerate(charts):
            sections.append(Section("Movement in time, continued" if number else "Movement in time", chart=chart))
        sections += [_velocities(comparison, table, most), _history(comparison, most)]
    sections += [_strain(comparison), _choice(comparison), _epochs(comparison), _method(comparison)]
    ends = [date_text(date) for date in comparison.dates] if comparison.dates else comparison.names
    return Document(
        "Comparison of epochs",
        verdict.headline,
        verdict.findings,
        [section for section in sections if section],
        verdict.passed,
        f"{len(comparison.epochs)} epochs, from {ends[0]} to {ends[-1]}",
        comparison_warnings(comparison),
    )


def _axes(table: Table, prefix: str, unit: str = "mm", style: str = ".1f") -> dict[str, Any]:
    """The three columns of a vector, such as dx, dy and dz, with their format."""
    return {prefix + axis: (table[f"{prefix}{axis}_{unit}"], style) for axis in "xyz"}


def _displacements(comparison: Comparison, table: Table, most: int | None) -> Section:
    """Each point's displacement and its test.

    A stable point's displacement is zero by definition, and is left blank.
    """
    rows, note = worst_rows(table["statistic"] / table["critical"], most, "points", "their tests")
    table = rows_of(table, rows)
    blank_if_stable = np.where(table["status"] == "stable", np.nan, 1.0)
    all_epochs = (1, len(comparison.epochs))
    azimuth = next(name for name in table if name.startswith("azimuth"))
    spans = zip(table["first_epoch"].tolist(), table["last_epoch"].tolist(), strict=True)
    columns = {
        "point": table["id"],
        "verdict": table["status"],
        **{
            name: (values * blank_if_stable, style)
            for name, (values, style) in (_axes(table, "d") | _axes(table, "s")).items()
        },
        **{name: (table[f"{name}_mm"] * blank_if_stable, ".1f") for name in ("length", "major", "minor")},
        "azimuth" + ("°" if azimuth.endswith("deg") else ", gon"): (table[azimuth] * blank_if_stable, ".0f"),
        "test": (table["statistic"], ".1f"),
        "limit": (table["critical"], ".1f"),
        "detectable": (table["detectable_mm"], ".1f"),
        "tolerance": [
            {"yes": "beyond", "no": "within", "": ""}[word] for word in table.get("beyond_tolerance", [""] * len(rows))
        ],
        "epochs": ["" if span == all_epochs else "{} to {}".format(*span) for span in spans],
    }
    words = (
        "The last epoch less the first, with standard errors, in mm. A point has moved if its test exceeds the limit."
    )
    if not np.isnan(table["major_mm"]).all():
        words += " Major, minor and azimuth are the semi-axes and the direction of the confidence ellipse."
    else:
        del columns["length"]
    marks = np.array([_MARKS.get(word, "") for word in table["status"]])
    return Section("Displacements", [words, *note], grid(columns, marks), brief=True)


def _velocities(comparison: Comparison, table: Table, most: int | None) -> Section | None:
    """The velocities of the points, if there are three dated epochs or more."""
    table = rows_of(table, np.isin(table["status"], ["moved", "not significant"]))
    if not comparison.dates or len(comparison.dates) < 3 or not table.row_count:
        return None
    speed = np.linalg.norm(np.nan_to_num([table[f"v{axis}_mm_per_year"] for axis in "xyz"]), axis=0)
    rows, note = worst_rows(speed, most, "points", "their speed")
    table = rows_of(table, rows)
    columns = {
        "point": table["id"],
        **_axes(table, "v", "mm_per_year", ".2f"),
        **_axes(table, "sv", "mm_per_year", ".2f"),
    }
    words = "In mm a year. Motion is steady if one velocity fits all of a point's epochs."
    return Section("Velocities", [words, *note], grid(columns | {"steady": table["steady"]}), brief=True)


def _history(comparison: Comparison, most: int | None) -> Section | None:
    """The displacements in every epoch, of the points that moved."""
    if len(comparison.epochs) < 3 or not comparison.moved:
        return None
    table = history_table(comparison)
    moved = set(comparison.moved)
    rows = np.flatnonzero([name in moved for name in table["id"]])
    note = [f"The first {most:,} of {len(rows):,} rows; the CSV file has all."] if most and len(rows) > most else []
    table = rows_of(table, rows[:most])
    columns = {"point": table["id"], "epoch": (table["epoch"], "d"), "date": table["date"]}
    words = "Of the points that moved, since their first epoch, in mm."
    return Section("History", [words, *note], grid(columns | _axes(table, "d") | _axes(table, "s")))


def _strain(comparison: Comparison) -> Section | None:
    if not comparison.strains:
        return None
    table = strain_table(comparison)
    names = {"εxx": "exx", "εyy": "eyy", "εxy": "exy"} | {
        column: column for column in ("sxx", "syy", "sxy", "major", "minor", "shear")
    }
    columns = {
        "block": table["block"],
        **{title: (table[f"{name}_ppm"], ".1f") for title, name in names.items()},
        "azimuth°": (table["azimuth_deg"], ".0f"),
        **{name: table[name] for name in ("strained", "homogeneous")},
    }
    words = (
        "From the first epoch to the last, in ppm, with x north. Stretching is positive; the azimuth is the "
        "major axis's."
    )
    return Section("Strain", [words], grid(columns), brief=True)


def _outcome(test: FisherTest) -> str:
    return f"F = {test.statistic:.2f}, {'within' if test.passed else 'over'} {test.critical:.2f}"


def _choice(comparison: Comparison) -> Section:
    """The tests that led to the stable set, and the sets that came next."""
    sets = [candidate_set for candidate_set in (comparison.stable_set, *comparison.runners_up) if candidate_set]
    words = [
        f"{name}: {'passes' if test.passed else 'fails'} ({_outcome(test)})."
        for name, test in (
            ("The test of equal variances", comparison.equal_variances),
            (f"The global test of congruence, of all {len(comparison.candidates):,} candidates", comparison.congruence),
        )
        if test
    ]
    words.append("A set's score is its misfit and a penalty for each candidate that it leaves out. The least wins.")
    columns = {
        "set": ["stable" if candidate_set is comparison.stable_set else "runner-up" for candidate_set in sets],
        "points": ([len(candidate_set.ids) for candidate_set in sets], "d"),
        "score": ([candidate_set.score for candidate_set in sets], ".1f"),
        "congruence": [
            _outcome(candidate_set.congruence) if candidate_set.congruence else "cannot be tested"
            for candidate_set in sets
        ],
        "members": [_members(candidate_set.ids, comparison.candidates) for candidate_set in sets],
    }
    return Section("Choice of the stable points", words, grid(columns) if sets else None, brief=True)


def _members(ids: tuple[str, ...], candidates: tuple[str, ...]) -> str:
    """A set's points in few words: either its members, or the candidates that it lacks."""
    inside = set(ids)
    others = [name for name in candidates if name not in inside]
    if len(ids) <= max(len(others), 8):
        return listing(ids, 12)
    return f"all but {listing(others, 12)}" if others else "all"


def _epochs(comparison: Comparison) -> Section:
    table = epoch_table(comparison)
    counts = ("points", "observations", "defect", "dof", "suspect", "left_out")
    columns = {
        "epoch": (table["epoch"], "d"),
        **{name: table[name] for name in ("name", "date")},
        **{name.replace("_", " "): (table[name], "d") for name in counts},
        "σ₀": (table["sigma0"], ".2f"),
        "scale, ppm": (table["scale_ppm"], "+.1f"),
        "±": (table["scale_sigma_ppm"], ".1f"),
    }
    return Section("Epochs", ["Each was adjusted free, and checked alone."], grid(columns), brief=True)


def _method(comparison: Comparison) -> Section:
    background = background_of(comparison)
    variance = (
        f"the pooled σ₀ = {comparison.sigma0:.3f}, with {comparison.dof:,} degrees of freedom" if comparison.dof else ""
    )
    words = [
        "Displacements are those of one joint adjustment, in which each stable point has one position. Their errors "
        f"and all tests use {variance or 'the a priori sigmas'}.",
        f"If nothing moved, the chance of calling any point moved is at most {100 * comparison.significance:g} %; the "
        "ellipses are at the same level. A detectable movement is found in "
        f"{100 * comparison.epochs[0].options.power:g} % of surveys, "
        "whatever its direction.",
        *background.statements,
    ]
    return Section("Method", words)


def detectable_section(table: Table, most: int | None) -> Section:
    """The least movement of each point that two surveys of a design would detect."""
    rows, note = worst_rows(table["detectable_mm"], most, "points", "that movement")
    table = rows_of(table, rows)
    columns = {
        "point": table["id"],
        "detectable, mm": (table["detectable_mm"], ".1f"),
        "reference": np.where(table["reference"], "yes", ""),
    }
    words = "In the worst direction, if the plan is measured twice and the other reference points stand still."
    return Section("Least detectable movement", [words, *note], grid(columns), brief=True)
