"""Yu. G. Sokolov, N. A. Timoshenko and P. M. Danilchenko, "On predicting the accuracy of the coordinates of
points in networks of quadrilaterals with measured sides"."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from setka.adjustment.run import design
from setka.engine.functions import Coordinate
from setka.planning.layouts import filling_network
from setka.planning.sweeps import Sweep, sweep_filling
from setka.planning.table import Table, from_records, rows_of
from setka.report.document import Chart, Document, Section, first_rows_note, table_grid
from setka.support.arrays import Array, Floats
from setka.support.phrases import phrase
from setka.support.wording import counted
from setka.units import deg

_PRINTED_K_4_4 = 69.0  # the one number in the paper
_PLOT_SIZE, _LARGEST_DOT, _LEAST_FONT = 190.0, 26.0, 5.5  # in points; the first is what the nodes span


def transition_coefficients(first: float, second: float) -> tuple[float, float, float, float]:
    """A, B, C and D of (6) and (7), from the azimuths of the two sides."""
    sine = math.sin(second - first)
    along = math.sin(second) / sine
    across = -math.cos(second) / sine
    return along * math.cos(first), along * math.sin(first), across * math.cos(first), across * math.sin(first)


def repetitions(rows: int, columns: int) -> Floats:
    """The table of K by the recurrence (12), for equal intersections. It overflows near 500 × 500 figures."""
    table = np.empty((rows, columns))
    line = np.zeros(columns)
    with np.errstate(over="ignore"):
        for row in range(rows):
            table[row] = line = np.cumsum(line + 1)
    return table


def comparison(sweep: Sweep) -> Table:
    """Each node's position error by the paper's recurrence, beside the rigorous one."""
    networks = sweep.networks
    counts = [
        repetitions(rows, columns).ravel() for rows, columns in zip(networks["rows"], networks["columns"], strict=True)
    ]
    k = np.concatenate(counts)
    number = sweep.points["network"]
    single = math.sqrt(2) * (networks["m_s_mm"] / np.sin(networks["gamma_deg"] * deg))[number]
    columns = {name: column for name, column in sweep.points.items() if name != "m_p_mm"}
    return Table(columns | {"K": k, "recurrence_mm": single * np.sqrt(k), "rigorous_mm": sweep.points["m_p_mm"]})


def _coefficients(sweep: Sweep) -> Table:
    """The transition coefficients by formula, and from the engine as the sensitivity of an intersected point to
    its base point.
    """
    rows = []
    for gamma in np.unique(sweep.networks["gamma_deg"]).tolist():
        result = design(filling_network(1, 1, angle=gamma * deg))
        rigorous = [result.sensitivity(Coordinate("1.1", axis))[f"{base} of 0.1"] for axis in "xy" for base in "xy"]
        formula = transition_coefficients(0.0, gamma * deg)
        names = ("A", "B", "C", "D", "A² + B² + C² + D² = 1/sin²γ")
        pairs = zip(
            names, [*formula, 1 / math.sin(gamma * deg) ** 2], [*rigorous, sum(v**2 for v in rigorous)], strict=True
        )
        rows += [
            {"gamma_deg": gamma, "coefficient": name, "formula": by_formula, "rigorous": exact}
            for name, by_formula, exact in pairs
        ]
    return from_records(rows)


def _dot_diameter(east: Array, north: Array) -> float:
    """The diameter of a node's dot in typographic points, so large that the nearest dots almost touch."""
    corner = (east + 1j * north)[:2, :2].ravel()
    gaps = np.abs(corner[:, None] - corner)[np.triu_indices(len(corner), 1)]
    share = gaps.min() / max(np.ptp(east), np.ptp(north)) if len(gaps) else 1.0
    return float(np.clip(0.95 * share * _PLOT_SIZE, 1.4, _LARGEST_DOT))


def _draw(nodes: Table, figure: Any) -> None:
    """Two maps of the nodes, coloured by their errors: by the recurrence, and rigorous."""
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import FuncFormatter

    shape = int(nodes["l"].max()), int(nodes["r"].max())
    east, north = (nodes[name].reshape(shape) for name in ("y_m", "x_m"))
    diameter = _dot_diameter(east, north)
    for axes, name in zip(figure.subplots(1, 2, sharey=True), ("recurrence", "rigorous"), strict=True):
        values = np.minimum(nodes[f"{name}_mm"], 1e150)
        if max(shape) <= 30:
            for east_lines, north_lines in ((east, north), (east.T, north.T)):
                axes.plot(east_lines, north_lines, color="#c5cbd1", lw=0.6, zorder=0)
        dots = axes.scatter(
            east,
            north,
            c=values,
            s=diameter**2,
            lw=0,
            norm=LogNorm(values.min() * 0.99, values.max() * 1.01),
            cmap="viridis",
            rasterized=len(values) > 2000,
        )
        bar = figure.colorbar(dots, ax=axes, shrink=0.8, format=FuncFormatter(lambda value, _: f"{value:.3g}"))
        bar.set_ticks(np.geomspace(values.min(), values.max(), 5))
        bar.ax.minorticks_off()
        bar.ax.set_title(phrase("mm"), fontsize=9.5)
        # Each label lies inside its own dot, so that none can cover another.
        labels = [f"{value:.0f}" for value in values]
        font = min(9.0, diameter / (0.5 + 0.6 * max(map(len, labels))))
        for x, y, value, label in (
            zip(east.flat, north.flat, values, labels, strict=True) if font >= _LEAST_FONT else ()
        ):
            colour = "black" if dots.norm(value) > 0.6 else "white"
            axes.text(x, y, label, fontsize=font, color=colour, ha="center", va="center_baseline")
        axes.set(title=name, xlabel=phrase("east, m"), aspect="equal")
        margin = 0.12 * max(np.ptp(east), np.ptp(north), 1.0)
        axes.set(xlim=(east.min() - margin, east.max() + margin), ylim=(north.min() - margin, north.max() + margin))
    figure.axes[0].set_ylabel(phrase("north, m"))


def sweep_document(sweep: Sweep) -> Document:
    """The report of a sweep of filling networks."""
    nodes = comparison(sweep)
    coefficients = _coefficients(sweep)
    corners = np.cumsum(sweep.networks["rows"] * sweep.networks["columns"]) - 1
    networks = Table({**sweep.networks, "K": nodes["K"][corners], "recurrence_mm": nodes["recurrence_mm"][corners]})
    first = {name: column[0] for name, column in networks.items()}
    findings = [
        (
            phrase(
                "At node ({rows}, {columns}), with γ = {gamma_deg:g}°, the recurrence (12) gives M² = "
                "{recurrence_mm:.6g}·m_s², and the engine {m_p_mm:.6g}·m_s².",
                rows=first["rows"],
                columns=first["columns"],
                gamma_deg=first["gamma_deg"],
                recurrence_mm=(first["recurrence_mm"] / first["m_s_mm"]) ** 2,
                m_p_mm=(first["m_p_mm"] / first["m_s_mm"]) ** 2,
            )
        ),
        phrase(
            "The recurrence passes each base point's whole error on, although only its part along the measured side "
            "acts, and it ignores correlation. So it grows exponentially, where the true variance is (l + "
            "r)·m_s²/sin²γ."
        ),
        (
            phrase(
                "The transition coefficients agree with the engine to {largest:.0e}.",
                largest=max(np.abs(coefficients["formula"] - coefficients["rigorous"]).max(), 1e-16),
            )
        ),
    ]
    chart = Chart(
        "map",
        phrase("Position errors of the first network; the known edges lie south and west. Note the two colour scales."),
        partial(_draw, rows_of(nodes, nodes["network"] == 0)),
        (10, 4.4),
    )
    sections = [
        Section(phrase("Map of the errors"), chart=chart),
        Section(
            phrase("The networks"),
            [phrase("The far corner; m_p is its rigorous position error."), *first_rows_note(networks)],
            table_grid(networks, style=".6g"),
            brief=networks.row_count <= 20,
        ),
        Section(
            phrase("Transition coefficients (6)–(8)"), [phrase("For α₁ = 0 and α₂ = γ.")], table_grid(coefficients)
        ),
        Section(phrase("The nodes, with the K table"), first_rows_note(nodes), table_grid(nodes, style=".6g")),
    ]
    source = phrase(
        "After Yu. G. Sokolov, N. A. Timoshenko and P. M. Danilchenko, “On predicting the accuracy of the "
        "coordinates of points in networks of quadrilaterals with measured sides”."
    )
    tables = {"sweep": networks, "nodes": nodes, "coefficients": coefficients}
    headline = phrase(
        "{filling_networks}: the paper's recurrence beside the rigorous errors",
        filling_networks=counted(networks.row_count, "filling network"),
    )
    return Document(
        phrase("Sokolov: filling networks"), headline, findings, sections, description=source, tables=tables
    )


def study() -> Document:
    """The report on the paper's example, with its table of K."""
    sweep = sweep_filling(angle=[90 * deg, 60 * deg])
    base = sweep_document(sweep)
    nodes = rows_of(base.tables["nodes"], base.tables["nodes"]["network"] == 0)
    unit = sweep.networks["m_s_mm"][0]
    table = Table(
        {
            "l": nodes["l"],
            "r": nodes["r"],
            "K_printed": np.where(nodes["l"] + nodes["r"] == 8, _PRINTED_K_4_4, np.nan),
            "K_formula": [
                math.comb(row + column, row) - 1.0 for row, column in zip(nodes["l"], nodes["r"], strict=True)
            ],
            "M2_formula": (nodes["recurrence_mm"] / unit) ** 2,
            "M2_rigorous": (nodes["rigorous_mm"] / unit) ** 2,
        }
    )
    words = "For squares. K is by (13); M² is in units of m_s², by the recurrence (12) and by the engine."
    sections = [
        Section("The K table", [words], table_grid(table), brief=True),
        base.sections[0],
        replace(base.sections[2], brief=True),
    ]
    return replace(
        base,
        sections=sections,
        tables={"k_table": table, "nodes": base.tables["nodes"], "coefficients": base.tables["coefficients"]},
    )
