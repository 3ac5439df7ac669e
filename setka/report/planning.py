"""The reports of a sigma sweep, a simulation and an optimised plan."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from setka.formats.exports.map_content import MapContent
from setka.formats.exports.result_tables import parameter_table, point_table, settings_of
from setka.formats.tables.writer import network_tables
from setka.network.network import tables_of
from setka.planning.optimization import Plan
from setka.planning.sigma_sweep import MARGIN, Curve, SigmaSweep
from setka.planning.simulation import Simulation
from setka.planning.table import Table, from_records, joined
from setka.report.adjustment import PAGE_ROWS, checks_section, in_unit
from setka.report.charts import BLUE, COLOURS, GREY, RED, log_axis
from setka.report.document import Chart, Document, Section, first_rows_note, grid, table_grid
from setka.report.plots import network_chart
from setka.support.arrays import Floats
from setka.support.phrases import phrase
from setka.support.wording import counted, listing
from setka.units import arcsec, mm


def _unit(angular: bool) -> tuple[float, str]:
    return (arcsec, "arcsec") if angular else (mm, "mm")


def _short(value: float, angular: bool) -> str:
    return phrase("{size:.3g}{unit}", size=value / (arcsec if angular else mm), unit="″" if angular else phrase(" mm"))


def _advice(sweep: SigmaSweep, name: str, curve: Curve) -> str:
    """One sentence on how small the varied sigma must be for this quantity."""
    best = _short(curve.exact, curve.angular)
    margin = phrase("{margin:g} %", margin=100 * MARGIN)
    if math.isinf(curve.enough):
        return phrase(
            "{varied}: its sigma hardly matters to {name}, which stays within {margin} of {best}.",
            varied=sweep.varied,
            name=name,
            margin=margin,
            best=best,
        )
    if not curve.enough:
        return phrase(
            "{varied}: {name} keeps gaining from a smaller sigma, however small it is.", varied=sweep.varied, name=name
        )
    return phrase(
        "{varied}: below {short} (now {short_2}) a better instrument buys nothing for {name}, which is then within "
        "{margin} of its limit of {best}.",
        varied=sweep.varied,
        short=_short(curve.enough, sweep.angular),
        short_2=_short(sweep.sigma, sweep.angular),
        name=name,
        margin=margin,
        best=best,
    )


def sigma_sweep_document(sweeps: Sequence[SigmaSweep], warnings: Sequence[str] = ()) -> Document:
    """The report of one or more sweeps of a sigma."""
    rows = []
    limits = []
    findings = []
    sections = []
    for number, sweep in enumerate(sweeps, 1):
        sigma_unit, sigma_word = _unit(sweep.angular)
        for name, curve in sweep.curves.items():
            error_unit, error_word = _unit(curve.angular)
            keys = {"varied": sweep.varied, "quantity": name}
            errors = {"error": curve.errors / error_unit, "error_unit": error_word, "r": curve.r}
            rows.append(Table(keys | {"sigma": sweep.sigmas / sigma_unit, "sigma_unit": sigma_word} | errors))
            limits.append(
                keys
                | {
                    "sigma_now": sweep.sigma / sigma_unit,
                    "sigma_enough": curve.enough / sigma_unit,
                    "sigma_unit": sigma_word,
                    "error_exact": curve.exact / error_unit,
                    "error_absent": curve.absent / error_unit,
                    "error_unit": error_word,
                }
            )
            findings.append(_advice(sweep, name, curve))
        caption = phrase(
            "Errors and r_F against the varied sigma. A dot marks the sigma below which a better instrument buys "
            "nothing."
        )
        sections.append(
            Section(
                phrase("Varying {varied}", varied=sweep.varied),
                chart=Chart(f"sweep_{number}", caption, partial(_draw_curves, sweep)),
            )
        )
    tables = {"sweep": joined(rows), "limits": from_records(limits)}
    words = [
        phrase(
            "The error of each quantity with the varied data exact and absent. r_F runs from 0 to 1 between the two. "
            "Where the quantity cannot be had without those data, r_F reaches 1 at the largest sigma swept."
        )
    ]
    sections.insert(0, Section(phrase("Limits"), words, table_grid(tables["limits"], style=".2f"), brief=True))
    sections.append(Section(phrase("Curves"), first_rows_note(tables["sweep"]), table_grid(tables["sweep"])))
    return Document(
        phrase("Sweep of sigmas"),
        phrase("How good each group must be to matter"),
        findings,
        sections,
        warnings=list(warnings),
        tables=tables,
    )


def _draw_curves(sweep: SigmaSweep, figure: Any) -> None:
    """Plot each quantity's standard error (left) and its r_F (right) against the varied sigma."""
    sigma_unit, sigma_word = _unit(sweep.angular)
    left, right = figure.subplots(1, 2, sharex=True)
    for number, (name, curve) in enumerate(sweep.curves.items()):
        error_unit, error_word = _unit(curve.angular)
        colour = COLOURS[number % len(COLOURS)]
        left.plot(
            sweep.sigmas / sigma_unit,
            curve.errors / error_unit,
            color=colour,
            marker=".",
            ms=3,
            label=phrase("{name}, {error_word}", name=name, error_word=error_word).lstrip("_"),
        )
        right.plot(sweep.sigmas / sigma_unit, curve.r, color=colour, marker=".", ms=3)
        if sweep.sigmas[0] <= curve.enough <= sweep.sigmas[-1]:
            left.plot(curve.enough / sigma_unit, (1 + MARGIN) * curve.exact / error_unit, "o", color=colour)
    for axes, label in ((left, phrase("standard error")), (right, "r_F")):
        if sweep.sigma:
            axes.axvline(
                sweep.sigma / sigma_unit, color=GREY, ls=":", label=phrase("the sigma now") if axes is left else None
            )
        axes.set(
            xlabel=phrase("sigma of {varied}, {sigma_word}", varied=sweep.varied, sigma_word=sigma_word), ylabel=label
        )
        log_axis(axes)
    if all(np.isnan(curve.r).all() for curve in sweep.curves.values()):
        right.text(
            0.5, 0.5, phrase("r_F is undefined: these data make no difference"), ha="center", transform=right.transAxes
        )
    left.set_ylim(0, 1.08 * left.get_ylim()[1])
    left.legend()


def simulation_document(simulation: Simulation) -> Document:
    """The report of a simulation: its scatter against the prediction, or the detection of a planted blunder."""
    design = simulation.design
    table = simulation.points
    predicted = np.concatenate([table[f"predicted_s{axis}_mm"] for axis in "xyz"])
    simulated = np.concatenate([table[f"simulated_s{axis}_mm"] for axis in "xyz"])
    is_uncertain = predicted > 1e-6 * np.nanmax(predicted, initial=0)
    predicted = predicted[is_uncertain]
    simulated = simulated[is_uncertain]
    parameter_ratios = np.divide(simulation.parameter_sigmas, [parameter.sigma for parameter in design.parameters])
    ratios = np.append(simulated / predicted, parameter_ratios[~np.isnan(parameter_ratios)])

    # A sigma from n runs has the relative error 1/√(2n). The worst of k ratios strays about √(2 ln k) times as far.
    noise = 1 / math.sqrt(2 * simulation.runs)
    limit = noise * (2 + math.sqrt(2 * math.log(len(ratios) + 1)))
    agrees = bool(np.abs(ratios - 1).max() < limit) and not simulation.failed

    sections = []
    if table.row_count:
        draw = partial(_draw_scatter, predicted, simulated, noise)
        chart = Chart("scatter", "The root mean square error of each coordinate.", draw, (5, 5))
        sections += [Section("Scatter against prediction", chart=chart), _simulated_points_section(table)]
    tables = {"points": table}
    if design.parameters:
        parameters = parameter_table(design)
        tables["parameters"] = Table(
            {
                "name": parameters["name"],
                "group": parameters["group"],
                "predicted": parameters["sigma"],
                "simulated": parameters["sigma"] * parameter_ratios,
                "unit": parameters["unit"],
            }
        )
        sections.append(Section("Parameters", ["Their sigmas."], table_grid(tables["parameters"]), brief=True))

    warnings = [*design.warnings, *map(str, design.exclusions[:20])]
    if simulation.failed:
        warnings.append(f"{counted(simulation.failed, 'run')} had no solution, and are in none of the figures")
    detection = simulation.detection
    names = ("runs", "failed", "seed", "inside", "mean_variance_factor", "global_test_passed")
    figures = {name: getattr(simulation, name) for name in names}
    figures |= {"confidence": design.confidence, "detection": detection and asdict(detection)}
    headline = f"The scatter of {simulation.runs:,} runs {'agrees with' if agrees else 'differs from'} the prediction"
    return Document(
        "Simulation",
        "A planted blunder" if detection else headline,
        _simulation_findings(simulation, ratios, noise),
        sections,
        None if detection else agrees,
        settings_of(design).title,
        warnings,
        tables,
        figures,
    )


def _simulation_findings(simulation: Simulation, ratios: Floats, noise: float) -> list[str]:
    findings = []
    if detection := simulation.detection:
        findings.append(
            f"A blunder of {_short(detection.size, detection.angular)} in {detection.observation} was detected in "
            f"{100 * detection.detected:.1f} % of the runs (predicted: {100 * detection.predicted:.1f} %), and had the "
            f"largest |w| in {100 * detection.identified:.1f} %. It stayed in the data, so the scatter includes its "
            "effect."
        )
    findings.append(
        f"Simulated over predicted sigma: {ratios.min():.3f} to {ratios.max():.3f}; chance alone gives 1 ± "
        f"{noise:.3f} for each."
    )
    if simulation.points.row_count:
        level = 100 * simulation.design.confidence
        findings.append(
            f"{100 * simulation.inside:.1f} % of the points fell inside their {level:g} % confidence regions."
        )
    if simulation.design.dof:
        findings.append(
            f"The mean variance factor was {simulation.mean_variance_factor:.3f}, and the global test passed in "
            f"{100 * simulation.global_test_passed:.1f} % of the runs."
        )
    return findings


def _simulated_points_section(table: Table) -> Section:
    columns: dict[str, Any] = {"point": table["id"][:PAGE_ROWS]}
    for name in ("major", "minor", "sz"):
        for kind in ("predicted", "simulated"):
            columns[f"{name} {kind}"] = (table[f"{kind}_{name}_mm"][:PAGE_ROWS], ".2f")
    columns["inside, %"] = (100 * table["inside"][:PAGE_ROWS], ".1f")
    words = ["Ellipses and sigmas of height in mm.", *first_rows_note(table, PAGE_ROWS)]
    return Section("Points", words, grid(columns), brief=table.row_count <= 15)


def _draw_scatter(predicted: Floats, simulated: Floats, noise: float, figure: Any) -> None:
    """Plot simulated against predicted sigmas, in mm, over the band that chance explains."""
    axes = figure.subplots()
    top = 1.08 * max(predicted.max(), simulated.max())
    lower = [0, top * (1 - 2 * noise)]
    upper = [0, top * (1 + 2 * noise)]
    axes.fill_between([0, top], lower, upper, color=GREY, alpha=0.3, label="95 % by chance")
    axes.plot(predicted[:PAGE_ROWS], simulated[:PAGE_ROWS], "o", ms=4, color=BLUE, label="a coordinate")
    axes.set(xlabel="predicted sigma, mm", ylabel="simulated sigma, mm", xlim=(0, top), ylim=(0, top), aspect="equal")
    axes.legend()


def plan_document(plan: Plan) -> Document:
    """The report of an optimised plan: what to measure, and the cost against the accuracy."""
    rows = plan.design.observations
    curve = plan.curve
    kinds, counts = np.unique(rows.kind[rows.role == "measured"], return_counts=True)
    findings = [
        f"Measure: {', '.join(f'{count} × {kind}' for kind, count in zip(kinds, counts, strict=True)) or 'nothing'}.",
        f"Set up at {counted(len(plan.stations), 'station')}: {listing(plan.stations, 20)}.",
        *(f"A fresh design confirms {item.name}: {in_unit(item.worst, item.unit)}." for item in plan.checks),
    ]

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        passes = curve["passes"]
        axes.plot(
            curve["cost"][passes], curve["weakest_point_mm"][passes], ".", color=BLUE, label="meets the tolerances"
        )
        if not passes.all():
            axes.plot(curve["cost"][~passes], curve["weakest_point_mm"][~passes], "x", color=GREY, label="does not")
        axes.plot(
            plan.cost,
            curve["weakest_point_mm"][curve["cost"] == plan.cost][-1],
            "o",
            ms=9,
            mfc="none",
            color=RED,
            label="the plan",
        )
        axes.set(xlabel="cost", ylabel="error of the weakest point, mm", xlim=(0, None), ylim=(0, None))
        axes.legend()

    content = MapContent.of(plan.design)
    observations = network_tables(tables_of(plan.network))["observations"]
    sections = [
        checks_section(plan.checks),
        Section(
            "Cost against accuracy", chart=Chart("curve", "The plans met on the way from all candidates down.", draw)
        ),
        Section("The plan", chart=network_chart(plan.design, content), map=content),
        Section(
            "Observations to make", first_rows_note(observations, PAGE_ROWS), table_grid(observations, PAGE_ROWS, ".4g")
        ),
    ]
    return Document(
        "Survey plan",
        f"A plan that costs {plan.cost:,.6g} meets the tolerances; all candidates cost {plan.full_cost:,.6g}",
        findings,
        [section for section in sections if section],
        True,
        settings_of(plan.design).title,
        list(plan.design.warnings),
        {"observations": observations, "curve": curve, "points": point_table(plan.design)},
        {"cost": plan.cost, "full_cost": plan.full_cost, "stations": plan.stations, "checks": plan.checks},
    )
