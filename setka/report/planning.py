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
from setka.support.wording import counted, listing
from setka.units import arcsec, mm


def _unit(angular: bool) -> tuple[float, str]:
    return (arcsec, "arcsec") if angular else (mm, "mm")


def _short(value: float, angular: bool) -> str:
    return f"{value / arcsec:.3g}″" if angular else f"{value / mm:.3g} mm"


def _advice(sweep: SigmaSweep, name: str, curve: Curve) -> str:
    best = _short(curve.exact, curve.angular)
    margin = f"{100 * MARGIN:g} %"
    if math.isinf(curve.enough):
        return f"{sweep.varied}: its sigma hardly matters to {name}, which stays within {margin} of {best}."
    if not curve.enough:
        return f"{sweep.varied}: {name} keeps gaining from a smaller sigma, however small it is."
    return (
        f"{sweep.varied}: below {_short(curve.enough, sweep.angular)} (now {_short(sweep.sigma, sweep.angular)}) a "
        f"better instrument buys nothing for {name}, which is then within {margin} of its limit of {best}."
    )


def sigma_sweep_document(sweeps: Sequence[SigmaSweep], warnings: Sequence[str] = ()) -> Document:
    rows = []
    limits = []
    findings = []
    sections = []
    for number, sweep in enumerate(sweeps, 1):
        size, word = _unit(sweep.angular)
        for name, curve in sweep.curves.items():
            own, own_word = _unit(curve.angular)
            keys = {"varied": sweep.varied, "quantity": name}
            errors = {"error": curve.errors / own, "error_unit": own_word, "r": curve.r}
            rows.append(Table(keys | {"sigma": sweep.sigmas / size, "sigma_unit": word} | errors))
            limits.append(
                keys
                | {
                    "sigma_now": sweep.sigma / size,
                    "sigma_enough": curve.enough / size,
                    "sigma_unit": word,
                    "error_exact": curve.exact / own,
                    "error_absent": curve.absent / own,
                    "error_unit": own_word,
                }
            )
            findings.append(_advice(sweep, name, curve))
        caption = (
            "Errors and r_F against the varied sigma. A dot marks the sigma below which a better instrument buys "
            "nothing."
        )
        sections.append(
            Section(f"Varying {sweep.varied}", chart=Chart(f"sweep_{number}", caption, partial(_draw_curves, sweep)))
        )
    tables = {"sweep": joined(rows), "limits": from_records(limits)}
    words = [
        "The error of each quantity with the varied data exact and absent. r_F runs from 0 to 1 between the two. "
        "Where the quantity cannot be had without those data, r_F reaches 1 at the largest sigma swept."
    ]
    sections.insert(0, Section("Limits", words, table_grid(tables["limits"], style=".2f"), brief=True))
    sections.append(Section("Curves", first_rows_note(tables["sweep"]), table_grid(tables["sweep"])))
    return Document(
        "Sweep of sigmas",
        "How good each group must be to matter",
        findings,
        sections,
        warnings=list(warnings),
        tables=tables,
    )


def _draw_curves(sweep: SigmaSweep, figure: Any) -> None:
    size, word = _unit(sweep.angular)
    left, right = figure.subplots(1, 2, sharex=True)
    for number, (name, curve) in enumerate(sweep.curves.items()):
        own, own_word = _unit(curve.angular)
        colour = COLOURS[number % len(COLOURS)]
        left.plot(
            sweep.sigmas / size,
            curve.errors / own,
            color=colour,
            marker=".",
            ms=3,
            label=f"{name}, {own_word}".lstrip("_"),
        )
        right.plot(sweep.sigmas / size, curve.r, color=colour, marker=".", ms=3)
        if sweep.sigmas[0] <= curve.enough <= sweep.sigmas[-1]:
            left.plot(curve.enough / size, (1 + MARGIN) * curve.exact / own, "o", color=colour)
    for axes, label in ((left, "standard error"), (right, "r_F")):
        if sweep.sigma:
            axes.axvline(sweep.sigma / size, color=GREY, ls=":", label="the sigma now" if axes is left else None)
        axes.set(xlabel=f"sigma of {sweep.varied}, {word}", ylabel=label)
        log_axis(axes)
    if all(np.isnan(curve.r).all() for curve in sweep.curves.values()):
        right.text(0.5, 0.5, "r_F is undefined: these data make no difference", ha="center", transform=right.transAxes)
    left.set_ylim(0, 1.08 * left.get_ylim()[1])
    left.legend()


def simulation_document(simulation: Simulation) -> Document:
    design = simulation.design
    table = simulation.points
    runs = simulation.runs
    predicted, simulated = (
        np.concatenate([table[f"{kind}_s{axis}_mm"] for axis in "xyz"]) for kind in ("predicted", "simulated")
    )
    uncertain = predicted > 1e-6 * np.nanmax(predicted, initial=0)
    of_parameters = np.divide(simulation.parameter_sigmas, [own.sigma for own in design.parameters])
    ratios = np.append(simulated[uncertain] / predicted[uncertain], of_parameters[~np.isnan(of_parameters)])
    noise = 1 / math.sqrt(2 * runs)
    level = 100 * design.confidence
    # The widest of many ratios strays further than one does.
    agrees = (
        bool(np.abs(ratios - 1).max() < noise * (2 + math.sqrt(2 * math.log(len(ratios) + 1))))
        and not simulation.failed
    )
    findings = [
        (
            f"Simulated over predicted sigma: {ratios.min():.3f} to {ratios.max():.3f}; chance alone gives 1 ± "
            f"{noise:.3f} for each."
        )
    ]
    if table.row_count:
        findings.append(
            f"{100 * simulation.inside:.1f} % of the points fell inside their {level:g} % confidence regions."
        )
    if design.dof:
        findings.append(
            f"The mean variance factor was {simulation.mean_variance_factor:.3f}, and the global test passed in "
            f"{100 * simulation.global_test_passed:.1f} % of the runs."
        )
    if found := simulation.detection:
        findings.insert(
            0,
            (
                f"A blunder of {_short(found.size, found.angular)} in {found.observation} was detected in "
                f"{100 * found.detected:.1f} % of the runs (predicted: {100 * found.predicted:.1f} %), and had the "
                f"largest |w| in {100 * found.identified:.1f} %. It stayed in the data, so the scatter includes its "
                "effect."
            ),
        )
    headline = f"The scatter of {runs:,} runs {'agrees with' if agrees else 'differs from'} the prediction"
    shown: dict[str, Any] = {"point": table["id"][:PAGE_ROWS]}
    for name in ("major", "minor", "sz"):
        shown |= {
            f"{name} {kind}": (table[f"{kind}_{name}_mm"][:PAGE_ROWS], ".2f") for kind in ("predicted", "simulated")
        }

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        top = 1.08 * max(predicted[uncertain].max(), simulated[uncertain].max())
        axes.fill_between(
            [0, top],
            [0, top * (1 - 2 * noise)],
            [0, top * (1 + 2 * noise)],
            color=GREY,
            alpha=0.3,
            label="95 % by chance",
        )
        axes.plot(
            predicted[uncertain][:PAGE_ROWS],
            simulated[uncertain][:PAGE_ROWS],
            "o",
            ms=4,
            color=BLUE,
            label="a coordinate",
        )
        axes.set(
            xlabel="predicted sigma, mm", ylabel="simulated sigma, mm", xlim=(0, top), ylim=(0, top), aspect="equal"
        )
        axes.legend()

    columns = shown | {"inside, %": (100 * table["inside"][:PAGE_ROWS], ".1f")}
    sections = [
        Section(
            "Scatter against prediction",
            chart=Chart("scatter", "The root mean square error of each coordinate.", draw, (5, 5)),
        ),
        Section(
            "Points",
            ["Ellipses and sigmas of height in mm.", *first_rows_note(table, PAGE_ROWS)],
            grid(columns),
            brief=table.row_count <= 15,
        ),
    ] * bool(table.row_count)
    tables = {"points": table}
    if design.parameters:
        own = parameter_table(design)
        sigmas = {"predicted": own["sigma"], "simulated": own["sigma"] * of_parameters}
        tables["parameters"] = Table({"name": own["name"], "group": own["group"], **sigmas, "unit": own["unit"]})
        sections.append(Section("Parameters", ["Their sigmas."], table_grid(tables["parameters"]), brief=True))
    adjusted = {
        name: getattr(simulation, name)
        for name in ("runs", "failed", "seed", "inside", "mean_variance_factor", "global_test_passed")
    }
    warnings = [*design.warnings, *map(str, design.exclusions[:20])]
    warnings += [f"{counted(simulation.failed, 'run')} had no solution, and are in none of the figures"] * bool(
        simulation.failed
    )
    return Document(
        "Simulation",
        "A planted blunder" if found else headline,
        findings,
        sections,
        None if found else agrees,
        settings_of(design).title,
        warnings,
        tables,
        adjusted | {"confidence": design.confidence, "detection": found and asdict(found)},
    )


def plan_document(plan: Plan) -> Document:
    rows = plan.design.observations
    curve = plan.curve
    kinds, counts = np.unique(rows.kind[rows.role == "measured"], return_counts=True)
    findings = [
        f"Measure: {', '.join(f'{count} × {kind}' for kind, count in zip(kinds, counts, strict=True)) or 'nothing'}.",
        f"Set up at {counted(len(plan.stations), 'station')}: {listing(plan.stations, 20)}.",
        *(f"A fresh design confirms {i.name}: {in_unit(i.worst, i.unit)}." for i in plan.checks),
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
