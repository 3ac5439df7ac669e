"""A comparison as the content of its JSON file, in SI units, and as tables, in millimetres and in the first
epoch's axes.
"""

from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np

from setka.adjustment.result import Result, adjusted_network
from setka.deformation.comparison import Comparison, StableSet, background_of
from setka.deformation.variance import FisherTest
from setka.formats.exports.json_files import records
from setka.formats.exports.result_tables import settings_of
from setka.planning.table import Table, from_records
from setka.support.arrays import Floats, Texts
from setka.support.times import date_text
from setka.units import deg, gon, mm, ppm


def _in_file_axes(comparison: Comparison, table: Table, prefix: str, unit: str = "mm") -> dict[str, Floats]:
    """The columns `prefix` + x, y and z, turned into the axes of the input.

    A prefix that starts with s is a sigma's.
    """
    settings = settings_of(comparison.epochs[0])
    signs = np.ones(3) if prefix.startswith("s") else settings.axis_signs
    return {
        f"{prefix}{name}_{unit}": (sign * table[prefix + "xyz"[axis]] / mm).round(6) + 0.0
        for name, axis, sign in zip("xyz", settings.axis_order, signs, strict=True)
    }


def _yes_or_no(verdicts: Texts) -> Texts:
    return np.array([{True: "yes", False: "no", None: ""}[verdict] for verdict in verdicts.tolist()], object)


def displacement_table(comparison: Comparison) -> Table:
    """A row for each point, with its displacement, its test and, with dates, its velocity."""
    table = comparison.points.table
    in_gon = settings_of(comparison.epochs[0]).gon
    columns = {
        "id": table["id"],
        "status": table["status"],
        **_in_file_axes(comparison, table, "d"),
        **_in_file_axes(comparison, table, "s"),
        **{f"{name}_mm": (table[name] / mm).round(6) for name in ("length", "major", "minor")},
        f"azimuth_{'gon' if in_gon else 'deg'}": (table["azimuth"] / (gon if in_gon else deg)).round(4),
        **{f"{name}_mm": (table[name] / mm).round(6) for name in ("height_limit", "detectable")},
        **{name: table[name].round(4) for name in ("statistic", "critical", "first_epoch", "last_epoch")},
    }
    if comparison.tolerance is not None:
        columns["beyond_tolerance"] = _yes_or_no(table["beyond_tolerance"])
    if comparison.dates:
        for prefix in ("v", "sv"):
            columns |= _in_file_axes(comparison, table, prefix, "mm_per_year")
        columns["steady"] = _yes_or_no(table["steady"])
    # These come last, so that the other columns keep their places.
    labels = background_of(comparison).labels
    columns |= {
        "test": table["test"],
        **{f"{name}_mm": (table[name] / mm).round(6) for name in ("total", "largest")},
        "largest_at": np.array(
            ["" if epoch is None else labels[epoch - 1] for epoch in table["largest_epoch"]], object
        ),
        "unjudged": table["unjudged"],
    }
    return Table(columns)


def _dates(comparison: Comparison) -> Texts:
    return np.array(
        list(map(date_text, comparison.dates)) if comparison.dates else [""] * len(comparison.names), object
    )


def history_table(comparison: Comparison) -> Table:
    """A row for each point in each epoch, with its displacement since its first epoch."""
    table = comparison.history
    columns = {"id": table["id"], "epoch": table["epoch"], "date": _dates(comparison)[table["epoch"] - 1]}
    columns |= _in_file_axes(comparison, table, "d") | _in_file_axes(comparison, table, "s")
    if comparison.tolerance is not None:
        columns["beyond_tolerance"] = _yes_or_no(table["beyond_tolerance"])
    return Table(columns)


def _epoch_summary(result: Result) -> dict[str, Any]:
    return {
        "points": int(adjusted_network(result).unknown_components.any(axis=1).sum()),
        "observations": int(result.observations.used.sum()),
        "defect": result.defect,
        "dof": result.dof,
        "sigma0": result.sigma0,
        "suspect": int(result.observations.suspect.sum()),
        "left_out": int((~result.observations.used).sum()),
    }


def epoch_table(comparison: Comparison) -> Table:
    """A row for each epoch, with the figures of its adjustment and its change of scale, if one was estimated."""
    scale_changes = {change.epoch: change for change in comparison.scales}
    rows = []
    epochs = zip(comparison.names, _dates(comparison), comparison.epochs, strict=True)
    for number, (name, date, result) in enumerate(epochs, 1):
        change = scale_changes.get(number)
        rows.append(
            {
                "epoch": number,
                "name": name,
                "date": date,
                **_epoch_summary(result),
                "scale_ppm": change.value / ppm if change else np.nan,
                "scale_sigma_ppm": change.sigma / ppm if change else np.nan,
            }
        )
    columns = dict(from_records(rows))
    background = background_of(comparison)
    if background.refraction:
        columns["refraction_change"], columns["refraction_sigma"] = background.refraction
    if comparison.tolerance is not None:
        columns["beyond_tolerance"] = _yes_or_no(background.epochs_beyond)
    return Table(columns)


def strain_table(comparison: Comparison) -> Table:
    """A row for each block, with its strain in ppm. Here x is always north and y east."""
    return from_records(
        [
            {
                "block": strain.block,
                "points": len(strain.ids),
                **{f"{name}_ppm": getattr(strain, name) / ppm for name in ("exx", "eyy", "exy")},
                **{f"s{name}_ppm": sigma / ppm for name, sigma in zip(("xx", "yy", "xy"), strain.sigmas, strict=True)},
                **{f"{name}_ppm": getattr(strain, name) / ppm for name in ("major", "minor", "shear")},
                "azimuth_deg": strain.azimuth / deg,
                "strained": "no" if strain.unstrained.passed else "yes",
                "homogeneous": "" if strain.homogeneous is None else "yes" if strain.homogeneous.passed else "no",
            }
            for strain in comparison.strains
        ]
    )


def comparison_tables(comparison: Comparison) -> dict[str, Table]:
    tables = {
        "points": displacement_table(comparison),
        "history": history_table(comparison),
        "epochs": epoch_table(comparison),
    }
    return tables | ({"strain": strain_table(comparison)} if comparison.strains else {})


def _test_content(test: FisherTest | None) -> dict[str, Any] | None:
    return None if test is None else asdict(test) | {"passed": test.passed}


def _stable_set_content(stable_set: StableSet) -> dict[str, Any]:
    return {"ids": stable_set.ids, "congruence": _test_content(stable_set.congruence), "score": stable_set.score}


def comparison_content(comparison: Comparison) -> dict[str, Any]:
    """The content of a setka-comparison file, in metres, radians and years, with x north and y east."""
    attributes = (
        "stable moved doubts exhaustive significance tolerance free_scale sigma0 dof warnings candidates scales"
    )
    return {
        **{name: getattr(comparison, name) for name in attributes.split()},
        "equal_variances": _test_content(comparison.equal_variances),
        "congruence": _test_content(comparison.congruence),
        "stable_set": comparison.stable_set and _stable_set_content(comparison.stable_set),
        "runners_up": list(map(_stable_set_content, comparison.runners_up)),
        "unmatched": [{"id": name, "epoch": epoch} for name, epoch in comparison.unmatched.items()],
        "epochs": [
            {"name": name, "date": date or None, **_epoch_summary(result)}
            | {"warnings": result.warnings, "exclusions": result.exclusions, "beyond_tolerance": beyond}
            for name, date, result, beyond in zip(
                comparison.names,
                _dates(comparison),
                comparison.epochs,
                background_of(comparison).epochs_beyond,
                strict=True,
            )
        ],
        "strains": [
            asdict(strain)
            | {"unstrained": _test_content(strain.unstrained), "homogeneous": _test_content(strain.homogeneous)}
            for strain in comparison.strains
        ],
        "unjudged_epochs": [
            asdict(epoch) | {"date": _date_or_none(epoch.date)} for epoch in comparison.unjudged_epochs
        ],
        "points": [
            point | {"largest_date": _date_or_none(point["largest_date"])} for point in records(comparison.points.table)
        ],
        "history": records(comparison.history),
    }


def _date_or_none(when: datetime | None) -> str | None:
    return None if when is None else date_text(when)
