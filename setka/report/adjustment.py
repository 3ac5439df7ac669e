"""The report of an adjustment or a design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from setka.adjustment.decimals import decimals_for
from setka.adjustment.result import Result, adjusted_network, verdict_of
from setka.adjustment.verdict import weakest_points
from setka.engine.functions import Function
from setka.engine.model.extras import PRIOR_OF
from setka.formats.exports.map_content import MapContent
from setka.formats.exports.result_tables import settings_of
from setka.network.angles import format_dms
from setka.network.feet import LENGTH_UNITS
from setka.network.instrument import Instrument
from setka.planning.table import Table
from setka.planning.tolerances import Check, Tolerances, check
from setka.quality.budget import Budget
from setka.report import listings
from setka.report.comparison import detectable_section
from setka.report.document import Document, Section, figure, grid, selection_note
from setka.report.field_book import field_book_sections
from setka.report.geodetic import baselines_section, positions_section
from setka.report.plots import network_chart, residual_chart
from setka.support.arrays import safe_sqrt
from setka.support.wording import counted, listing
from setka.units import arcsec, mm, ppm

TERMINAL_ROWS = 15
PAGE_ROWS = 4000
_MOST_SOURCES = 12
_COMPASS = {"n": "north", "s": "south", "e": "east", "w": "west"}
_UNITS = {"m": (mm, " mm"), "rad": (arcsec, "″"), "": (1.0, "")}


@dataclass(frozen=True)
class Assessment:
    """A result's checks against tolerances, with the functions and error budgets that were asked for."""

    checks: tuple[Check, ...] = ()
    functions: Mapping[str, Function] = field(default_factory=dict)
    budgets: Mapping[str, tuple[Budget, str]] = field(default_factory=dict)  # each with its unit, 'm' or 'rad'
    movement: Table | None = None  # the least movement that a design would detect

    @property
    def limited(self) -> list[Check]:
        """The checks that have a limit to meet."""
        return [item for item in self.checks if item.limit is not None]


def assess(result: Result, tolerances: Tolerances | None = None, points: Sequence[str] = ()) -> Assessment:
    """Check a result against tolerances, and make the error budgets of the `points` and the functions.

    A design without `points` gets the budget of its weakest point.
    """
    tolerances = tolerances or Tolerances()
    checks = check(result, tolerances)
    if result.planned and not points:
        points = [name for name, _ in weakest_points(result, adjusted_network(result)).values()][:1]
    adjusted_network(result).tables.points.locate(list(points))
    functions = {name: function for name, (function, _) in tolerances.functions.items() if function._single}
    budgets = {f"point {name}": (result.budget(name), "m") for name in points}
    budgets |= {
        name: (result.budget(formula), "rad" if formula._angular else "m") for name, formula in functions.items()
    }
    return Assessment(checks, functions, budgets)


def in_unit(value: float, unit: str) -> str:
    """Format an error in metres ('m') as millimetres, one in radians ('rad') as seconds, or a pure number ('')."""
    size, name = _UNITS[unit]
    if np.isinf(value):
        return "undetermined"
    decimals = max(2, decimals_for(np.array([value / size]))) if unit else 2
    return f"{value / size:.{decimals}f}{name}"


def conclusions(result: Result, assessment: Assessment) -> tuple[str, list[str], bool | None]:
    """The headline, the findings, and whether the result passes, with the tolerances taken into account."""
    verdict = verdict_of(result)
    headline = verdict.headline
    findings = list(verdict.findings)
    passed = verdict.passed
    if assessment.limited:
        failed = [item.name for item in assessment.limited if not item.passed]
        sentence = f"FAIL: beyond the tolerance for {listing(failed)}" if failed else "PASS: every tolerance is met"
        # The tolerances are the point of a design. An adjustment keeps its headline unless only they fail.
        if result.planned or (failed and passed is not False):
            if not result.planned:
                findings.insert(0, f"{headline}.")
            headline = sentence
            passed = not failed
        else:
            findings.insert(0, f"{sentence}.")

    used = int(result.observations.used.sum())
    sizes = [counted(len(result.points), "point"), counted(used, "observation"), counted(result.unknowns, "unknown")]
    if result.defect:
        sizes.append(f"a datum defect of {result.defect}")
    findings.append(f"{', '.join(sizes)}; degrees of freedom: {result.dof:,}. Solver: {result.solver}.")
    return headline, findings, passed


def result_document(result: Result, assessment: Assessment, most: int | None, pictures: bool = False) -> Document:
    """The report of a result. `most` limits the rows of each table, and `pictures` adds the map and the plots."""
    headline, findings, passed = conclusions(result, assessment)
    brief = most == TERMINAL_ROWS
    sections: list[Section | None] = [checks_section(assessment.limited)]
    if pictures:
        content = MapContent.of(result)
        sections.append(Section("Network" if content else "Heights", chart=network_chart(result, content), map=content))
    sections += [
        listings.exclusions_section(result, most),
        listings.parameters_section(result),
        listings.tilts_section(result, most),
        None if assessment.movement is None else detectable_section(assessment.movement, most),
        _functions_section(result, assessment),
        *(_budget_section(name, *budget) for name, budget in assessment.budgets.items()),
        listings.points_section(result, most, with_source=not brief),
        None if brief else positions_section(result, most),
        baselines_section(result, most),
        listings.groups_section(result),
        listings.loops_section(result, most),
        Section("Reductions", list(result.reductions), brief=True) if result.reductions else None,
    ]
    if not brief:
        histogram = residual_chart(result) if pictures else None
        sections += [
            Section("Residuals", chart=histogram) if histogram else None,
            *field_book_sections(adjusted_network(result).tables, most),
            listings.observations_section(result, most),
            listings.observations_section(result, most, control=True),
            *(_sensitivity_section(result, name, function) for name, function in assessment.functions.items()),
            listings.orientations_section(result, most),
            _settings_section(result),
        ]
    title = "Network design" if result.planned else "Network adjustment"
    kept = [section for section in sections if section]
    return Document(title, headline, findings, kept, passed, settings_of(result).title, list(result.warnings))


def checks_section(checks: Sequence[Check]) -> Section | None:
    if not checks:
        return None
    columns = {
        "tolerance": [item.name for item in checks],
        "limit": (["" if item.limit is None else in_unit(item.limit, item.unit) for item in checks], ""),
        "worst": ([in_unit(item.worst, item.unit) for item in checks], ""),
        "at": [item.subject for item in checks],
        "verdict": ["pass" if item.passed else f"FAIL: {listing(item.failing, 8)}" for item in checks],
    }
    return Section(
        "Tolerances", [], grid(columns, np.array(["" if item.passed else "suspect" for item in checks])), brief=True
    )


def _functions_section(result: Result, assessment: Assessment) -> Section | None:
    """The value and the sigma of each function that the user asked for."""
    if not assessment.functions:
        return None
    units = [assessment.budgets[name][1] for name in assessment.functions]
    functions = list(assessment.functions.values())
    length = settings_of(result).length_unit
    terms = np.array([result.joint_terms(formula) for formula in functions]) / [
        [_UNITS[unit][0] ** 2] for unit in units
    ]
    columns: dict[str, Any] = {
        "function": list(assessment.functions),
        "value": (
            [
                format_dms(result.value(formula))
                if formula._angular
                else f"{figure(result.value(formula) / LENGTH_UNITS[length], '.4f')} {length}"
                for formula in functions
            ],
            "",
        ),
        "sigma": ([in_unit(result.sigma(formula), unit) for formula, unit in zip(functions, units, strict=True)], ""),
    }
    words = []
    if terms[:, 2].any():
        columns |= {f"term {i + 1}": (terms[:, i], ".3f") for i in range(3)}
        words = [
            "The terms add up to the variance, in mm² or ″²: that with exact control; what the measurements add "
            "because weighted control is corrected too; and the control's own errors."
        ]
    return Section("Functions", words, grid(columns), brief=True)


def _budget_section(name: str, budget: Budget, unit: str) -> Section:
    """The shares of the groups and of the control in the variance of one quantity."""
    data = sorted(
        (item for item in budget.initial_data.items() if abs(item[1]) > 1e-9 * budget.total), key=lambda item: -item[1]
    )
    shares = [*budget.groups.items(), *((f"control: {label}", share) for label, share in data[:_MOST_SOURCES])]
    if rest := data[_MOST_SOURCES:]:
        shares.append((f"control: {len(rest)} more", sum(share for _, share in rest)))
    variance = np.array([share for _, share in shares])
    size, word = _UNITS[unit]
    columns = {
        "source": [label for label, _ in shares],
        f"variance, {word.strip()}²": (
            variance / size**2,
            f".{max(3, 2 * decimals_for(safe_sqrt(np.array([budget.total])) / size))}f",
        ),
        "share, %": (100 * variance / (budget.total or np.nan), ".1f"),
    }
    return Section(
        f"Error budget of {name}: {in_unit(max(budget.total, 0) ** 0.5, unit)}", [], grid(columns), brief=True
    )


def _sensitivity_section(result: Result, name: str, function: Function) -> Section | None:
    """How much a function changes if one value of the control changes by a millimetre or a second."""
    derivatives = {
        label: value for label, value in result.sensitivity(function).items() if not label.startswith(PRIOR_OF)
    }
    if not derivatives:
        return None
    labels = list(derivatives)
    is_angle = np.array([label.startswith(("azimuth ", "angle ", "zenith ", "direction ")) for label in labels])
    function_unit, function_word = (arcsec, "″") if function._angular else (mm, "mm")
    changes = np.array(list(derivatives.values())) * np.where(is_angle, arcsec, mm) / function_unit
    rows = np.argsort(-np.abs(changes), kind="stable")[: 4 * _MOST_SOURCES]
    columns = {
        "control": [labels[row] for row in rows],
        "change": (changes[rows], ".4f"),
        "unit": [f"{function_word} per {'″' if is_angle[row] else 'mm'}" for row in rows],
    }
    note = selection_note("largest", len(rows), len(labels))
    return Section(f"Sensitivity of {name} to the control", note, grid(columns))


def _instrument_words(instrument: Instrument | None) -> str:
    """The sigmas that an instrument has, each with its unit."""
    units = {
        **dict.fromkeys(("per_length", "vector_per_length"), (ppm, " ppm")),
        **dict.fromkeys(("direction", "zenith", "angle", "azimuth"), (arcsec, "″")),
        "levelling": (mm, " mm/√km"),
    }
    words = []
    for part in fields(instrument) if instrument else ():
        if sigma := getattr(instrument, part.name):
            size, symbol = units.get(part.name, _UNITS["m"])
            words.append(f"{part.name.replace('_', ' ')} {sigma / size:g}{symbol}")
    return ", ".join(words)


def _settings_section(result: Result) -> Section:
    """All that is needed to repeat the adjustment."""
    options = result.options
    settings = settings_of(result)
    test = result.global_test
    axes = f"x {_COMPASS[settings.axes[0]]}, y {_COMPASS[settings.axes[1]]}"
    critical = f"|w| > {result.critical_w:.2f}"
    if result.dof > 1:
        critical += f", |τ| > {result.critical_tau:.2f}"
    selection = [f"{options.only} only"] if options.only else []
    if options.mean_rounds:
        selection.append("means of rounds")
    geoid = options.geoid or ""
    solver = result.solver if result.planned else f"{result.solver}, {counted(result.iterations, 'iteration')}"
    entries = {
        "input": ", ".join(adjusted_network(result).tables.files),
        "axes": f"{axes}, angles {'clockwise' if settings.clockwise else 'counter-clockwise'}",
        "datum": f"minimum trace, for a defect of {result.defect}" if result.defect else "the control",
        "role of control": options.control or "as in the input",
        "sigmas": f"scaled by σ₀ = {result.sigma0:.4f}" if result.scale == "aposteriori" else "a priori",
        "global test": f"χ² = {test.statistic:.3f} with {test.dof:,} degrees of freedom, two-sided" if test else "",
        "confidence": f"{100 * result.confidence:g} %",
        "test of an observation": f"α = {options.alpha:g} ({critical}), power {100 * options.power:g} %",
        "blunder search": "" if result.planned else options.blunders or "none",
        "variance components": "estimated" if options.variance_components else "",
        "instrument": _instrument_words(options.instrument),
        **{
            f"instrument {number}": _instrument_words(instrument)
            for number, instrument in enumerate(adjusted_network(result).tables.instruments, 1)
        },
        "adjusted": ", ".join(selection),
        "map grid": options.crs or "",
        "mean height": "" if options.mean_height is None else f"{options.mean_height:g} m",
        "geoid height": geoid if isinstance(geoid, str) else f"{geoid:g} m",
        "solver": solver,
    }
    kept = {name: value for name, value in entries.items() if value}
    return Section("Settings", [], grid({"setting": list(kept), "value": list(kept.values())}))
