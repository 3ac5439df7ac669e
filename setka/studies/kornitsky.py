"""Yu. N. Kornitsky, "The effect of errors of the initial data on the accuracy of the elements of a chain of
geodetic squares with measured angles and sides" (1975).

The paper's units are kept: azimuths in seconds, the shift across as seconds over one side, and the shift
along in sixth decimals of the logarithm of one side. Its figure is missing, so the geometry is a reading.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from setka.adjustment.run import design
from setka.engine.functions import Azimuth
from setka.planning.layouts import LOG_UNITS, braced_squares
from setka.planning.sweeps import Sweep, sweep_squares
from setka.planning.table import Table, from_records, joined, rows_of
from setka.report.charts import BLUE, RED
from setka.report.document import Chart, Document, Section, first_rows_note, grouped, table_grid
from setka.studies.printed import printed
from setka.support.arrays import Floats
from setka.support.phrases import capitalised, phrase
from setka.support.wording import counted
from setka.units import arcsec, km, mm, ppm

EXAMPLE_Q = (LOG_UNITS / 300_000) ** 2
_CONTROL = ("exact control", "with errors")
TITLES = {
    "diagonal": "azimuth of diagonal k, ″: (1), (7)",
    "cross side": "azimuth of cross side k, ″: (2), (8)",
    "across": "shift across, ″ over a side: (3), (9)",
    "along": "shift along, 10⁻⁶ lg of a side: (4), (10)",
}


def inverse_weights(n: int, q: float, k: Floats) -> dict[str, Floats]:
    """The inverse weights of formulas (1)–(4), for the figures `k` of a chain of `n`.

    `q` is the squared ratio of the linear to the angular error, in the paper's units.
    """
    share = q / (q + 2.226)
    odd = (2 * k - 1) * (2 * n - 2 * k + 1)
    inner = k * (n - k)
    cube = n**2 * (n + 1)
    bend = k * (k + 1) * (4 * n - 2 * k - 1)
    return {
        "diagonal": share * odd / (4 * n) - 0.807 * q / (q + 2.353) * odd**2 / (4 * cube),
        "cross side": share * inner / n - 3.075 * q / (q + 2.353) * inner**2 / cube,
        "across": share * k**3 * (4 * n - 3 * k) / (12 * n)
        - 0.855 * (q + 0.037) / (q + 2.226) * bend**2 / (27 * cube)
        + 0.475 * q / (q + 1.113) * k,
        "along": share * (q + 12.305) / 6 * inner / n
        - share * 3 * inner**2 / cube
        - 0.125 * q**3 / ((q + 3.339) * (q + 6.678)),
    }


def sensitivities(n: int, k: Floats) -> dict[str, tuple[Floats, Floats, Floats, Floats]]:
    """The factors of the control's errors in formulas (7)–(10), for each quantity.

    They multiply m_TH and m_TK (the two end azimuths), m_TL (the closing line's azimuth) and 10⁶·M·m_L/L (its length).
    """
    early = 2 * k - 1
    late = 2 * n - 2 * k + 1
    none = np.zeros(len(k))
    # The scan has 4n - 2k + 1 in B, but - 1 in the coefficient that B abbreviates, and in (3).
    b = k * (k + 1) * (4 * n - 2 * k - 1) / (27 * n * (n + 1))
    d = 3 * k * (n - k) / (n * (n + 1))
    return {
        "diagonal": (
            late / (2 * n) * (1 + 0.211 * early / (3 * (n + 1))),
            early / (2 * n) * (1 - 4.211 * late / (3 * (n + 1))),
            2 * early * late / (3 * n * (n + 1)),
            none,
        ),
        "cross side": ((n - k) / n * (1 + 0.16 * k / (n + 1)), k / n * (1 - 3.158 * (n - k) / (n + 1)), d, none),
        "across": (k * (2 * n - k) / (2 * n) + 0.422 * b, k**2 / (2 * n) - 8.422 * b, 8 * b, none),
        "along": (0.053 * d - k / n, 1.113**0.5 * d, d, k),
    }


def _root(variance: Floats) -> Floats:
    """NaN where a formula gives a negative variance."""
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def comparison(sweep: Sweep) -> Table:
    """The formulas beside the engine, for every network, quantity and k."""
    parts = []
    ends = np.cumsum(sweep.networks["n"])
    for number in range(sweep.networks.row_count):
        network = {name: column[number] for name, column in sweep.networks.items()}
        n = int(network["n"])
        rows = slice(ends[number] - n, ends[number])
        side = network["a_km"] * km
        k = np.arange(1.0, n + 1)
        control = (
            network["m_ends_arcsec"],
            network["m_ends_arcsec"],
            network["m_line_arcsec"],
            network["m_line_ppm"] * ppm * LOG_UNITS,
        )
        engine = {
            "diagonal": (sweep.sides, "m_diagonal{}_arcsec", 1.0),
            "cross side": (sweep.sides, "m_cross_side{}_arcsec", 1.0),
            "across": (sweep.points, "m_u{}_mm", mm / side / arcsec),
            "along": (sweep.points, "m_t{}_mm", mm / side * LOG_UNITS),
        }
        for quantity, weight in inverse_weights(n, network["q"], k).items():
            measured = network["mu_arcsec"] ** 2 * weight
            table, column, unit = engine[quantity]
            total = measured + sum(
                (factor * error) ** 2 for factor, error in zip(sensitivities(n, k)[quantity], control, strict=True)
            )
            parts.append(
                Table(
                    {
                        "network": number,
                        "quantity": quantity,
                        "k": k.astype(int),
                        "exact_control_formula": _root(measured),
                        "exact_control_rigorous": table[column.format("_exact_control")][rows] * unit,
                        "with_errors_formula": _root(total),
                        "with_errors_rigorous": table[column.format("")][rows] * unit,
                    }
                )
            )
    return joined(parts)


def _draw(compared: Table, figure: Any) -> None:
    for axes, (quantity, title) in zip(figure.subplots(2, 2, sharex=True).flat, TITLES.items(), strict=True):
        chosen = rows_of(compared, (compared["network"] == 0) & (compared["quantity"] == quantity))
        for control, colour, words in (
            ("exact_control", BLUE, phrase("exact control")),
            ("with_errors", RED, phrase("with its errors")),
        ):
            axes.plot(
                chosen["k"],
                chosen[f"{control}_rigorous"],
                "o-",
                ms=4,
                color=colour,
                label=phrase("{words}: rigorous", words=words),
            )
            axes.plot(
                chosen["k"],
                chosen[f"{control}_formula"],
                "s--",
                ms=4,
                mfc="none",
                color=colour,
                label=phrase("{words}: formula", words=words),
            )
        axes.set(title=title, xlabel="k", ylim=(0, None))
        axes.xaxis.get_major_locator().set_params(integer=True)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)


def sweep_document(sweep: Sweep) -> Document:
    """The report of a sweep of such chains."""
    compared = comparison(sweep)
    findings = []
    for quantity in TITLES:
        chosen = rows_of(compared, compared["quantity"] == quantity)
        spans = []
        for control in ("exact_control", "with_errors"):
            rigorous = chosen[f"{control}_rigorous"]
            ratio = chosen[f"{control}_formula"][rigorous > 1e-4] / rigorous[rigorous > 1e-4]
            spans.append(
                phrase("{nanmin:.2f} to {nanmax:.2f}", nanmin=np.nanmin(ratio), nanmax=np.nanmax(ratio))
                if np.isfinite(ratio).any()
                else "nothing"
            )
        findings.append(
            phrase(
                "{quantity}: formula over rigorous is {spans} with exact control, and {spans_2} with its errors.",
                quantity=capitalised(phrase(quantity)),
                spans=spans[0],
                spans_2=spans[1],
            )
        )
    words = [
        (
            phrase(
                "Azimuths are in seconds; the shifts of point Bk are in the paper's units, as the figure gives them. "
                "An empty cell is a formula whose variance is negative. The paper's figure is missing: the diagonals "
                "and the line L are taken to run from A to B."
            )
        ),
        *first_rows_note(compared),
    ]
    sections = [
        Section(
            phrase("Along the chain"),
            chart=Chart(
                "chain", phrase("Errors along the first chain of the sweep."), partial(_draw, compared), (9, 6)
            ),
        ),
        Section(
            phrase("Formulas (1)–(4) and (7)–(10)"),
            words,
            grouped(table_grid(compared), *_CONTROL),
            brief=compared.row_count <= 40,
        ),
        Section(
            phrase("The networks"),
            [phrase("The largest errors along each chain."), *first_rows_note(sweep.networks)],
            table_grid(sweep.networks),
        ),
    ]
    tables = {"sweep": sweep.networks, "formulas": compared, "chain_points": sweep.points, "chain_sides": sweep.sides}
    headline = phrase(
        "{chains} of braced squares with held initial data", chains=counted(sweep.networks.row_count, "chain")
    )
    source = phrase(
        "After Yu. N. Kornitsky, “The effect of errors of the initial data on the accuracy of the elements of a "
        "chain of geodetic squares with measured angles and sides”."
    )
    return Document(
        phrase("Kornitsky: errors of the initial data"), headline, findings, sections, description=source, tables=tables
    )


def study() -> Document:
    """The report on the paper's own example."""
    base = sweep_document(sweep_squares(q=EXAMPLE_Q))
    page = printed("kornitsky")
    chosen = rows_of(base.tables["formulas"], base.tables["formulas"]["quantity"] == "diagonal")
    example = Table(
        {
            "k": chosen["k"],
            "exact_control_printed": page["exact_control"],
            **{name: chosen[name] for name in ("exact_control_formula", "exact_control_rigorous")},
            "with_errors_printed": page["with_control_errors"],
            **{name: chosen[name] for name in ("with_errors_formula", "with_errors_rigorous")},
        }
    )
    result = design(braced_squares(q=EXAMPLE_Q))
    paper = sensitivities(5, np.arange(1.0, 6))["diagonal"]
    data = {"T_H": "azimuth A0 → B0", "T_K": "azimuth A5 → B5", "T_L": "azimuth A0 → B5"}
    rigorous = [result.sensitivity(Azimuth(f"A{k - 1}", f"B{k}")) for k in range(1, 6)]
    derivatives = from_records(
        [
            {"k": k + 1}
            | {
                f"{name}_{kind}": value
                for i, (name, label) in enumerate(data.items())
                for kind, value in (("formula", paper[i][k]), ("rigorous", rigorous[k][label]))
            }
            for k in range(5)
        ]
    )
    words = (
        "The azimuth error of diagonal k in seconds, for n = 5, μ = 1″, distances to 1:300,000 (q = 2.096; the paper "
        "has 2.097), m_TH = m_TK = 0.5″ and m_TL = 1″."
    )
    sections = [
        Section("The paper's example", [words], grouped(table_grid(example), *_CONTROL), brief=True),
        Section(
            "Derivatives of that azimuth by the initial azimuths",
            [],
            grouped(table_grid(derivatives), *data),
            brief=True,
        ),
    ]
    reason = (
        "With the control's errors the paper is too optimistic, as its derivative by T_L is too small: "
        f"{derivatives['T_L_formula'][2]:.3f} at k = 3, where it is {derivatives['T_L_rigorous'][2]:.3f}."
    )
    tables = {"example": example, "sensitivity": derivatives, "formulas": base.tables["formulas"]}
    return replace(base, findings=[*base.findings, reason], sections=sections + base.sections[:2], tables=tables)
