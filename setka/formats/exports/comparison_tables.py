"""A comparison as JSON content in SI, and as tables in the first epoch's axes and in millimetres."""

from dataclasses import asdict
from typing import Any

import numpy as np

from setka.adjustment.result import Result, adjusted_network
from setka.deformation.comparison import Comparison, StableSet
from setka.deformation.dates import date_text
from setka.deformation.variance import FisherTest
from setka.formats.exports.json_files import records
from setka.formats.exports.result_tables import settings_of
from setka.planning.table import Table, from_records
from setka.support.arrays import Floats, Texts
from setka.units import deg, gon, mm, ppm


def _in_file_axes(comparison: Comparison, table: Table, prefix: str, unit: str = "mm") -> dict[str, Floats]:
    settings = settings_of(comparison.epochs[0])
    signs = np.ones(3) if prefix.startswith("s") else settings.axis_signs
    return {
        f"{prefix}{name}_{unit}": (sign * table[prefix + "xyz"[axis]] / mm).round(6) + 0.0
        for name, axis, sign in zip("xyz", settings.axis_order, signs, strict=True)
    }


def _words(verdicts: Texts) -> Texts:
    return np.array([{True: "yes", False: "no", None: ""}[own] for own in verdicts.tolist()], object)


def displacement_table(comparison: Comparison) -> Table:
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
        columns["beyond_tolerance"] = _words(table["beyond_tolerance"])
    if comparison.dates:
        for prefix in ("v", "sv"):
            columns |= _in_file_axes(comparison, table, prefix, "mm_per_year")
        columns["steady"] = _words(table["steady"])
    return Table(columns)


def _dates(comparison: Comparison) -> Texts:
    return np.array(
        list(map(date_text, comparison.dates)) if comparison.dates else [""] * len(comparison.names), object
    )


def history_table(comparison: Comparison) -> Table:
    table = comparison.history
    return Table(
        {"id": table["id"], "epoch": table["epoch"], "date": _dates(comparison)[table["epoch"] - 1]}
        | _in_file_axes(comparison, table, "d")
        | _in_file_axes(comparison, table, "s")
    )


def _epoch(result: Result) -> dict[str, Any]:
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
    scales = {own.epoch: (own.value, own.sigma) for own in comparison.scales}
    none = (np.nan, np.nan)
    return from_records(
        [
            {"epoch": number, "name": name, "date": date, **_epoch(result)}
            | dict(zip(("scale_ppm", "scale_sigma_ppm"), np.divide(scales.get(number, none), ppm), strict=True))
            for number, (name, date, result) in enumerate(
                zip(comparison.names, _dates(comparison), comparison.epochs, strict=True), 1
            )
        ]
    )


def strain_table(comparison: Comparison) -> Table:
    """x is north and y east."""
    return from_records(
        [
            {
                "block": own.block,
                "points": len(own.ids),
                **{f"{name}_ppm": getattr(own, name) / ppm for name in ("exx", "eyy", "exy")},
                **{f"s{name}_ppm": sigma / ppm for name, sigma in zip(("xx", "yy", "xy"), own.sigmas, strict=True)},
                **{f"{name}_ppm": getattr(own, name) / ppm for name in ("major", "minor", "shear")},
                "azimuth_deg": own.azimuth / deg,
                "strained": "no" if own.unstrained.passed else "yes",
                "homogeneous": "" if own.homogeneous is None else "yes" if own.homogeneous.passed else "no",
            }
            for own in comparison.strains
        ]
    )


def comparison_tables(comparison: Comparison) -> dict[str, Table]:
    tables = {
        "points": displacement_table(comparison),
        "history": history_table(comparison),
        "epochs": epoch_table(comparison),
    }
    return tables | ({"strain": strain_table(comparison)} if comparison.strains else {})


def _test(test: FisherTest | None) -> dict[str, Any] | None:
    return None if test is None else asdict(test) | {"passed": test.passed}


def _set(own: StableSet) -> dict[str, Any]:
    return {"ids": own.ids, "congruence": _test(own.congruence), "score": own.score}


def comparison_content(comparison: Comparison) -> dict[str, Any]:
    """As the Python interface gives it: metres, radians and years, x north and y east."""
    plain = "stable moved doubts exhaustive significance tolerance free_scale sigma0 dof warnings candidates scales"
    return {
        **{name: getattr(comparison, name) for name in plain.split()},
        "equal_variances": _test(comparison.equal_variances),
        "congruence": _test(comparison.congruence),
        "stable_set": comparison.stable_set and _set(comparison.stable_set),
        "runners_up": list(map(_set, comparison.runners_up)),
        "unmatched": [{"id": name, "epoch": epoch} for name, epoch in comparison.unmatched.items()],
        "epochs": [
            {"name": name, "date": date or None, **_epoch(own)}
            | {"warnings": own.warnings, "exclusions": own.exclusions}
            for name, date, own in zip(comparison.names, _dates(comparison), comparison.epochs, strict=True)
        ],
        "strains": [
            asdict(own) | {"unstrained": _test(own.unstrained), "homogeneous": _test(own.homogeneous)}
            for own in comparison.strains
        ],
        "points": records(comparison.points.table),
        "history": records(comparison.history),
    }
