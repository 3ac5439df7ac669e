"""The report of an adjustment or a design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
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
from setka.network.kinds import DEFAULT_GROUPS
from setka.options.presentation import Presentation
from setka.planning.acceptance import Acceptance
from setka.planning.requirements import Check, Tolerances
from setka.planning.table import Table
from setka.planning.tolerances import sigma_checks
from setka.quality.budget import Budget
from setka.quality.statistics import critical_w
from setka.report import listings
from setka.report.closures import closure_findings, closure_sections, levelling_sheet, ratio_text, traverse_sheet
from setka.report.comparison import detectable_section
from setka.report.document import MILLIMETRES, Document, Section, SmallUnit, figure, grid, selection_note
from setka.report.field_book import field_book_sections
from setka.report.geodetic import baselines_section, positions_section
from setka.report.histogram import residual_chart
from setka.report.lines import grid_factors_section, lines_section, radius_section
from setka.report.plots import network_chart
from setka.report.presenting import presented, small_unit
from setka.support.arrays import safe_sqrt
from setka.support.phrases import joined, phrase
from setka.support.wording import counted, listing
from setka.units import arcsec, mm, ppm

TERMINAL_ROWS = 15
_TERMINAL_CLOSURES = 5  # of each kind
PAGE_ROWS = 4000
_MOST_SOURCES = 12
_COMPASS = {"n": phrase("north"), "s": phrase("south"), "e": phrase("east"), "w": phrase("west")}
_UNITS = {"m": (mm, phrase(" mm")), "rad": (arcsec, "″"), "": (1.0, "")}


@dataclass(frozen=True)
class Assessment:
    """A result's checks against tolerances, with the functions and error budgets that were asked for."""

    checks: tuple[Check, ...] = ()
    functions: Mapping[str, Function] = field(default_factory=dict)
    budgets: Mapping[str, tuple[Budget, str]] = field(default_factory=dict)  # each with its unit, 'm' or 'rad'
    acceptance: Acceptance | None = None
    presentation: Presentation = field(default_factory=Presentation)
    movement: Table | None = None  # the least movement that a design would detect

    @property
    def limited(self) -> list[Check]:
        """The checks that have a limit to meet."""
        return [item for item in self.checks if item.limit is not None]


def assess(
    result: Result,
    tolerances: Tolerances | None = None,
    points: Sequence[str] = (),
    presentation: Presentation | None = None,
) -> Assessment:
    """Check a result against tolerances, and make the error budgets of the `points` and the functions.

    A design without `points` gets the budget of its weakest point.
    """
    tolerances = tolerances or Tolerances()
    acceptance = Acceptance(result, tolerances)
    checks = (*sigma_checks(result, tolerances), *acceptance.checks())
    if result.planned and not points:
        points = [name for name, _ in weakest_points(result, adjusted_network(result)).values()][:1]
    adjusted_network(result).tables.points.locate(list(points))
    functions = {name: function for name, (function, _) in tolerances.functions.items() if function._single}
    budgets = {phrase("point {name}", name=name): (result.budget(name), "m") for name in points}
    budgets |= {
        name: (result.budget(formula), "rad" if formula._angular else "m") for name, formula in functions.items()
    }
    return Assessment(checks, functions, budgets, acceptance, presentation or Presentation())


def in_unit(value: float, unit: str, small: SmallUnit = MILLIMETRES) -> str:
    """Format an error in metres ('m') in the `small` unit, one in radians ('rad') as seconds, a 'ratio', or a
    number.
    """
    if np.isinf(value):
        return phrase("undetermined")
    if unit == "ratio" or np.isnan(value):
        return ratio_text(value)
    decimals = max(2, decimals_for(np.array([value / _UNITS[unit][0]]))) if unit else 2
    if unit == "m":
        return phrase(
            "{value:.{decimals}f} {unit}",
            value=value / small.size,
            decimals=decimals + small.extra_decimals,
            unit=small.name,
        )
    return f"{value / _UNITS[unit][0]:.{decimals}f}{_UNITS[unit][1]}"


def passes_every_test(result: Result, assessment: Assessment) -> bool:
    """Whether a script may take the result as good.

    Suspects count, unless there are so many tests that chance explains them.
    """
    passed = conclusions(result, assessment)[2]
    if result.planned:
        return passed is not False
    w = np.abs(result.observations.w[np.isfinite(result.observations.w)])
    alpha = result.options.alpha
    limit = result.critical_w if alpha * len(w) < 0.5 else critical_w(alpha / len(w))
    return bool(passed) and not (w > limit).any()


def conclusions(result: Result, assessment: Assessment) -> tuple[str, list[str], bool | None]:
    """The headline, the findings, and whether the result passes, with the tolerances taken into account."""
    verdict = verdict_of(result)
    headline = verdict.headline
    findings = list(verdict.findings)
    passed = verdict.passed
    if assessment.limited:
        failed = [item.name for item in assessment.limited if not item.passed]
        sentence = (
            phrase("FAIL: beyond the tolerance for {names}", names=listing(failed))
            if failed
            else phrase("PASS: every tolerance is met")
        )
        # The tolerances are the point of a design. An adjustment keeps its headline unless only they fail.
        if result.planned or (failed and passed is not False):
            if not result.planned:
                findings.insert(0, phrase("{headline}.", headline=headline))
            headline = sentence
            passed = not failed
        else:
            findings.insert(0, phrase("{sentence}.", sentence=sentence))

    if assessment.acceptance:
        findings += closure_findings(assessment.acceptance.closures, has_failed=passed is False)
    used = int(result.observations.used.sum())
    sizes = [counted(len(result.points), "point"), counted(used, "observation"), counted(result.unknowns, "unknown")]
    if result.defect:
        sizes.append(phrase("a datum defect of {defect}", defect=result.defect))
    findings.append(
        phrase(
            "{names}; degrees of freedom: {dof:,}. Solver: {solver}.",
            names=joined(", ", sizes),
            dof=result.dof,
            solver=result.solver,
        )
    )
    return headline, findings, passed


def result_document(result: Result, assessment: Assessment, most: int | None, pictures: bool = False) -> Document:
    """The report of a result. `most` limits the rows of each table, and `pictures` adds the map and the plots."""
    headline, findings, passed = conclusions(result, assessment)
    brief = most == TERMINAL_ROWS
    unit = small_unit(assessment.presentation, settings_of(result).length_unit)
    acceptance = assessment.acceptance or Acceptance(result, Tolerances())
    closures = acceptance.closures
    shows_lines = not brief or acceptance.tolerances.lines or "relative" in acceptance.limits
    sections: list[Section | None] = [checks_section(assessment.limited, unit)]
    if pictures:
        content = MapContent.of(result)
        if content and unit != MILLIMETRES:
            content = replace(content, foot=settings_of(result).length_unit)
        sections.append(
            Section(
                phrase("Network") if content else phrase("Heights"), chart=network_chart(result, content), map=content
            )
        )
    sections += [
        listings.exclusions_section(result, most),
        listings.parameters_section(result),
        listings.tilts_section(result, most),
        None if assessment.movement is None else detectable_section(assessment.movement, most),
        _functions_section(result, assessment),
        *(_budget_section(name, *budget) for name, budget in assessment.budgets.items()),
        listings.points_section(result, most, unit, with_source=not brief),
        radius_section(acceptance, most, unit),
        None if brief else grid_factors_section(result, most),
        None if brief else positions_section(result, most),
        baselines_section(result, most),
        listings.groups_section(result),
        *closure_sections(closures, _TERMINAL_CLOSURES if brief else most, unit),
        lines_section(acceptance, most, unit) if shows_lines else None,
        Section(phrase("Reductions"), list(result.reductions), brief=True) if result.reductions else None,
    ]
    if not brief:
        histogram = residual_chart(result) if pictures else None
        sections += [
            Section(phrase("Residuals"), chart=histogram) if histogram else None,
            *field_book_sections(adjusted_network(result).tables, most),
            traverse_sheet(closures, result.points.xyz),
            levelling_sheet(closures, result.points.xyz[:, 2]),
            listings.observations_section(result, most, unit),
            listings.observations_section(result, most, unit, control=True),
            *(_sensitivity_section(result, name, function) for name, function in assessment.functions.items()),
            listings.orientations_section(result, most),
            _settings_section(result),
        ]
    title = phrase("Network design") if result.planned else phrase("Network adjustment")
    kept = [section for section in sections if section]
    document = Document(title, headline, findings, kept, passed, settings_of(result).title, list(result.warnings))
    return presented(document, assessment.presentation, result.options.crs)


def checks_section(checks: Sequence[Check], unit: SmallUnit = MILLIMETRES) -> Section | None:
    """The table of the tolerances with their verdicts, or None if there are none."""
    if not checks:
        return None
    columns = {
        phrase("tolerance"): [item.name for item in checks],
        phrase("limit"): (["" if item.limit is None else in_unit(item.limit, item.unit, unit) for item in checks], ""),
        phrase("worst"): ([in_unit(item.worst, item.unit, unit) for item in checks], ""),
        phrase("at"): [item.subject for item in checks],
        phrase("verdict"): [
            phrase("pass")
            if item.passed
            else phrase("FAIL: {names}", names=listing(item.failing, 3 if item.source else 8))
            for item in checks
        ],
        phrase("rule"): [item.source for item in checks],
    }
    return Section(
        phrase("Tolerances"),
        [],
        grid(columns, np.array(["" if item.passed else "suspect" for item in checks])),
        brief=True,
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
        phrase("function"): list(assessment.functions),
        phrase("value"): (
            [
                format_dms(result.value(formula))
                if formula._angular
                else phrase(
                    "{figure} {length}",
                    figure=figure(result.value(formula) / LENGTH_UNITS[length], ".4f"),
                    length=length,
                )
                for formula in functions
            ],
            "",
        ),
        phrase("sigma"): (
            [in_unit(result.sigma(formula), unit) for formula, unit in zip(functions, units, strict=True)],
            "",
        ),
    }
    words = []
    if terms[:, 2].any():
        columns |= {phrase("term {i}", i=i + 1): (terms[:, i], ".3f") for i in range(3)}
        words = [
            phrase(
                "The terms add up to the variance, in mm² or ″²: that with exact control; what the measurements add "
                "because weighted control is corrected too; and the control's own errors."
            )
        ]
    return Section(phrase("Functions"), words, grid(columns), brief=True)


def _budget_section(name: str, budget: Budget, unit: str) -> Section:
    """The shares of the groups and of the control in the variance of one quantity."""
    data = sorted(
        (item for item in budget.initial_data.items() if abs(item[1]) > 1e-9 * budget.total), key=lambda item: -item[1]
    )
    shares = [
        *budget.groups.items(),
        *((phrase("control: {label}", label=label), share) for label, share in data[:_MOST_SOURCES]),
    ]
    if rest := data[_MOST_SOURCES:]:
        shares.append((phrase("control: {count} more", count=len(rest)), sum(share for _, share in rest)))
    variance = np.array([share for _, share in shares])
    size, word = _UNITS[unit]
    columns = {
        phrase("source"): [phrase(label) if label in DEFAULT_GROUPS else label for label, _ in shares],
        phrase("variance, {unit}²", unit=phrase(word.strip())): (
            variance / size**2,
            f".{max(3, 2 * decimals_for(safe_sqrt(np.array([budget.total])) / size))}f",
        ),
        phrase("share, %"): (100 * variance / (budget.total or np.nan), ".1f"),
    }
    return Section(
        phrase("Error budget of {name}: {in_unit}", name=name, in_unit=in_unit(max(budget.total, 0) ** 0.5, unit)),
        [],
        grid(columns),
        brief=True,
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
        phrase("control"): [labels[row] for row in rows],
        phrase("change"): (changes[rows], ".4f"),
        phrase("unit"): [
            phrase(
                "{function_word} per {value}", function_word=function_word, value="″" if is_angle[row] else phrase("mm")
            )
            for row in rows
        ],
    }
    note = selection_note(phrase("largest"), len(rows), len(labels))
    return Section(phrase("Sensitivity of {name} to the control", name=name), note, grid(columns))


def _instrument_words(instrument: Instrument | None) -> str:
    """The sigmas that an instrument has, each with its unit."""
    units = {
        **dict.fromkeys(("per_length", "vector_per_length"), (ppm, phrase(" ppm"))),
        **dict.fromkeys(("direction", "zenith", "angle", "azimuth"), (arcsec, "″")),
        "levelling": (mm, phrase(" mm/√km")),
    }
    words = []
    for part in fields(instrument) if instrument else ():
        if sigma := getattr(instrument, part.name):
            size, symbol = units.get(part.name, _UNITS["m"])
            words.append(
                phrase(
                    "{part} {sigma:g}{symbol}",
                    part=phrase(part.name.replace("_", " ")),
                    sigma=sigma / size,
                    symbol=symbol,
                )
            )
    return joined(", ", words)


def _settings_section(result: Result) -> Section:
    """All that is needed to repeat the adjustment."""
    options = result.options
    settings = settings_of(result)
    test = result.global_test
    axes = phrase("x {x}, y {y}", x=_COMPASS[settings.axes[0]], y=_COMPASS[settings.axes[1]])
    critical = phrase("|w| > {critical_w:.2f}", critical_w=result.critical_w)
    if result.dof > 1:
        critical += phrase(", |τ| > {critical_tau:.2f}", critical_tau=result.critical_tau)
    selection = [phrase("{only} only", only=phrase(options.only))] if options.only else []
    if options.mean_rounds:
        selection.append(phrase("means of rounds"))
    geoid = options.geoid or ""
    solver = (
        result.solver
        if result.planned
        else phrase("{solver}, {iterations}", solver=result.solver, iterations=counted(result.iterations, "iteration"))
    )
    entries = {
        phrase("input"): joined(", ", adjusted_network(result).tables.files),
        phrase("axes"): phrase(
            "{axes}, angles {value}",
            axes=axes,
            value=phrase("clockwise") if settings.clockwise else phrase("counter-clockwise"),
        ),
        phrase("datum"): phrase("minimum trace, for a defect of {defect}", defect=result.defect)
        if result.defect
        else phrase("the control"),
        phrase("role of control"): phrase(options.control) if options.control else phrase("as in the input"),
        phrase("sigmas"): phrase("scaled by σ₀ = {sigma0:.4f}", sigma0=result.sigma0)
        if result.scale == "aposteriori"
        else phrase("a priori"),
        phrase("global test"): phrase(
            "χ² = {statistic:.3f} with {dof:,} degrees of freedom, two-sided", statistic=test.statistic, dof=test.dof
        )
        if test
        else "",
        phrase("confidence"): phrase("{confidence:g} %", confidence=100 * result.confidence),
        phrase("test of an observation"): phrase(
            "α = {alpha:g} ({critical}), power {power:g} %",
            alpha=options.alpha,
            critical=critical,
            power=100 * options.power,
        ),
        phrase("blunder search"): "" if result.planned else phrase(options.blunders or "none"),
        phrase("variance components"): phrase("estimated") if options.variance_components else "",
        phrase("instrument"): _instrument_words(options.instrument),
        **{
            phrase("instrument {number}", number=number): _instrument_words(instrument)
            for number, instrument in enumerate(adjusted_network(result).tables.instruments, 1)
        },
        phrase("adjusted"): joined(", ", selection),
        phrase("map grid"): options.crs or "",
        phrase("mean height"): ""
        if options.mean_height is None
        else phrase("{mean_height:g} m", mean_height=options.mean_height),
        phrase("geoid height"): geoid if isinstance(geoid, str) else phrase("{geoid:g} m", geoid=geoid),
        phrase("solver"): solver,
    }
    kept = {name: value for name, value in entries.items() if value}
    return Section(phrase("Settings"), [], grid({phrase("setting"): list(kept), phrase("value"): list(kept.values())}))
