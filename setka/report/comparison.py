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


def comparison_document(found: Comparison, most: int | None, pictures: bool = False) -> Document:
    """`most` limits the rows of each table."""
    verdict = comparison_verdict(found)
    table = displacement_table(found)
    sections: list[Section | None] = []
    if found.stable:
        if pictures:
            content = MovementMap.of(found)
            sections.append(Section("Map" if content else "Heights", chart=movement_chart(found, content), map=content))
        sections.append(_displacements(found, table, most))
        charts = history_charts(found) if pictures else []
        sections += [Section("Movement in time" + ", continued" * bool(i), chart=own) for i, own in enumerate(charts)]
        sections += [_velocities(found, table, most), _history(found, most)]
    sections += [_strain(found), _choice(found), _epochs(found), _method(found)]
    ends = [date_text(own) for own in found.dates] if found.dates else found.names
    return Document(
        "Comparison of epochs",
        verdict.headline,
        verdict.findings,
        [own for own in sections if own],
        verdict.passed,
        f"{len(found.epochs)} epochs, from {ends[0]} to {ends[-1]}",
        comparison_warnings(found),
    )


def _axes(table: Table, prefix: str, unit: str = "mm", style: str = ".1f") -> dict[str, Any]:
    return {prefix + axis: (table[f"{prefix}{axis}_{unit}"], style) for axis in "xyz"}


def _displacements(found: Comparison, table: Table, most: int | None) -> Section:
    rows, note = worst_rows(table["statistic"] / table["critical"], most, "points", "their tests")
    table = rows_of(table, rows)
    sized = np.where(table["status"] == "stable", np.nan, 1.0)
    whole = (1, len(found.epochs))
    azimuth = next(name for name in table if name.startswith("azimuth"))
    spans = zip(table["first_epoch"].tolist(), table["last_epoch"].tolist(), strict=True)
    columns = {
        "point": table["id"],
        "verdict": table["status"],
        **{name: (values * sized, style) for name, (values, style) in (_axes(table, "d") | _axes(table, "s")).items()},
        **{name: (table[f"{name}_mm"] * sized, ".1f") for name in ("length", "major", "minor")},
        "azimuth" + ("°" if azimuth.endswith("deg") else ", gon"): (table[azimuth] * sized, ".0f"),
        "test": (table["statistic"], ".1f"),
        "limit": (table["critical"], ".1f"),
        "detectable": (table["detectable_mm"], ".1f"),
        "tolerance": [
            {"yes": "beyond", "no": "within", "": ""}[own] for own in table.get("beyond_tolerance", [""] * len(rows))
        ],
        "epochs": ["" if span == whole else "{} to {}".format(*span) for span in spans],
    }
    words = (
        "The last epoch less the first, with standard errors, in mm. A point has moved if its test exceeds the limit."
    )
    if not np.isnan(table["major_mm"]).all():
        words += " Major, minor and azimuth are the semi-axes and the direction of the confidence ellipse."
    else:
        del columns["length"]
    marks = np.array([_MARKS.get(own, "") for own in table["status"]])
    return Section("Displacements", [words, *note], grid(columns, marks), brief=True)


def _velocities(found: Comparison, table: Table, most: int | None) -> Section | None:
    table = rows_of(table, np.isin(table["status"], ["moved", "not significant"]))
    if not found.dates or len(found.dates) < 3 or not table.row_count:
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


def _history(found: Comparison, most: int | None) -> Section | None:
    if len(found.epochs) < 3 or not found.moved:
        return None
    table = history_table(found)
    moved = set(found.moved)
    rows = np.flatnonzero([name in moved for name in table["id"]])
    note = [f"The first {most:,} of {len(rows):,} rows; the CSV file has all."] if most and len(rows) > most else []
    table = rows_of(table, rows[:most])
    columns = {"point": table["id"], "epoch": (table["epoch"], "d"), "date": table["date"]}
    words = "Of the points that moved, since their first epoch, in mm."
    return Section("History", [words, *note], grid(columns | _axes(table, "d") | _axes(table, "s")))


def _strain(found: Comparison) -> Section | None:
    if not found.strains:
        return None
    table = strain_table(found)
    names = {"εxx": "exx", "εyy": "eyy", "εxy": "exy"} | {
        own: own for own in ("sxx", "syy", "sxy", "major", "minor", "shear")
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


def _choice(found: Comparison) -> Section:
    sets = [own for own in (found.stable_set, *found.runners_up) if own]
    words = [
        f"{name}: {'passes' if test.passed else 'fails'} ({_outcome(test)})."
        for name, test in (
            ("The test of equal variances", found.equal_variances),
            (f"The global test of congruence, of all {len(found.candidates):,} candidates", found.congruence),
        )
        if test
    ]
    words.append("A set's score is its misfit and a penalty for each candidate that it leaves out. The least wins.")
    columns = {
        "set": ["stable" if own is found.stable_set else "runner-up" for own in sets],
        "points": ([len(own.ids) for own in sets], "d"),
        "score": ([own.score for own in sets], ".1f"),
        "congruence": [_outcome(own.congruence) if own.congruence else "cannot be tested" for own in sets],
        "members": [_members(own.ids, found.candidates) for own in sets],
    }
    return Section("Choice of the stable points", words, grid(columns) if sets else None, brief=True)


def _members(ids: tuple[str, ...], candidates: tuple[str, ...]) -> str:
    inside = set(ids)
    others = [name for name in candidates if name not in inside]
    if len(ids) <= max(len(others), 8):
        return listing(ids, 12)
    return f"all but {listing(others, 12)}" if others else "all"


def _epochs(found: Comparison) -> Section:
    table = epoch_table(found)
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


def _method(found: Comparison) -> Section:
    background = background_of(found)
    variance = f"the pooled σ₀ = {found.sigma0:.3f}, with {found.dof:,} degrees of freedom" if found.dof else ""
    words = [
        "Displacements are those of one joint adjustment, in which each stable point has one position. Their errors "
        f"and all tests use {variance or 'the a priori sigmas'}.",
        f"If nothing moved, the chance of calling any point moved is at most {100 * found.significance:g} %; the "
        "ellipses are at the same level. A detectable movement is found in "
        f"{100 * found.epochs[0].options.power:g} % of surveys, "
        "whatever its direction.",
        *background.statements,
    ]
    return Section("Method", words)


def detectable_section(table: Table, most: int | None) -> Section:
    """Of a plan."""
    rows, note = worst_rows(table["detectable_mm"], most, "points", "that movement")
    table = rows_of(table, rows)
    columns = {
        "point": table["id"],
        "detectable, mm": (table["detectable_mm"], ".1f"),
        "reference": np.where(table["reference"], "yes", ""),
    }
    words = "In the worst direction, if the plan is measured twice and the other reference points stand still."
    return Section("Least detectable movement", [words, *note], grid(columns), brief=True)
