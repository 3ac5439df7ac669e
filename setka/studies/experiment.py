"""The report of the СЕТКА experiment: a sweep of chains beside Vilensky's paper."""

from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from setka.adjustment.run import design
from setka.formats.exports.map_content import MapContent
from setka.linalg.solvers import solver_class
from setka.planning.layouts import trilateration_chain
from setka.planning.sweeps import Sweep
from setka.planning.table import Table, from_records, rows_of
from setka.report.charts import BLUE, GREEN, GREY, ORANGE, RED, log_axis
from setka.report.document import Chart, Document, Section, first_rows_note, table_grid
from setka.report.plots import draw_network
from setka.studies import vilensky
from setka.studies.vilensky import QUANTITIES, Fit, HalfPoint
from setka.support.phrases import joined, phrase
from setka.support.wording import counted
from setka.units import arcsec, km, mm

_NAMES = {"t": phrase("shift along, r_t"), "u": phrase("shift across, r_u"), "alpha": phrase("middle azimuth, r_α")}
_MOST_MARKERS = 3000
_LONGEST_DRAWN = 40
_MOST_LENGTHS = 4  # values of n in the summary


@dataclass(frozen=True)
class Experiment:
    """A sweep of trilateration chains, with the fits and the report that compare it with the paper."""

    sweep: Sweep

    @cached_property
    def table_1(self) -> Table:
        return vilensky.table_1()

    @cached_property
    def fits(self) -> dict[str, dict[str, Fit | None]]:
        """The paper's family of curves, fitted for each quantity to this sweep and to the paper's Table 1."""
        networks = self.sweep.networks
        pages = {quantity: rows_of(self.table_1, self.table_1["quantity"] == quantity) for quantity in QUANTITIES}
        return {
            "sweep": {
                quantity_name: vilensky.fit_family(
                    quantity_name, networks["l"], networks["tau"], networks[f"r_{quantity_name}"]
                )
                for quantity_name in QUANTITIES
            },
            "table_1": {
                quantity_name: vilensky.fit_family(quantity_name, page["l"], page["tau"], page["printed"])
                for quantity_name, page in pages.items()
            },
        }

    @cached_property
    def half_points(self) -> dict[int, dict[str, HalfPoint | None]]:
        """The fits of r_F = 1/(1 + (τ/τ₀)²), by the number of figures n and by quantity."""
        networks = self.sweep.networks
        return {
            n: {
                quantity_name: vilensky.fit_half_point(rows_of(networks, networks["n"] == n), quantity_name)
                for quantity_name in QUANTITIES
            }
            for n in np.unique(networks["n"]).tolist()
        }

    def _half_point_content(self) -> dict[str, Any]:
        by_n = {n: {f"r_{q}": fit and asdict(fit) for q, fit in fits.items()} for n, fits in self.half_points.items()}
        first = next(iter(by_n.values()))
        return {
            "curve": "r = 1/(1 + (tau/tau0)^2)",
            **(first if len(by_n) == 1 else dict.fromkeys(first)),
            "by_n": [{"n": n, **fits} for n, fits in by_n.items()],
        }

    def _half_point_table(self) -> Table:
        return from_records(
            [
                {"n": n, "quantity": quantity, **asdict(fit)}
                for n, fits in self.half_points.items()
                for quantity, fit in fits.items()
                if fit
            ]
        )

    def _half_point_findings(self) -> list[str]:
        fitted = {n: {q: fit for q, fit in fits.items() if fit} for n, fits in self.half_points.items()}
        values = [
            joined(
                ", ",
                (
                    phrase("{tau0:.3f} for {quantity}", tau0=fit.tau0, quantity=_NAMES[q].split()[-1])
                    for q, fit in fits.items()
                ),
            )
            + phrase(" (n = {n})", n=n)
            for n, fits in fitted.items()
            if fits
        ]
        exact = phrase(
            "Exactly, r_F = (√(1 + κ(R² − 1)) − 1)/(R − 1) with R = m(free)/m(fixed), which gives τ₀² ≈ (R + 1)/4n."
        )
        if not values:
            return []
        rms = max(fit.rms for fits in fitted.values() for fit in fits.values())
        more = [phrase("and {count} more n", count=len(values) - _MOST_LENGTHS)] if len(values) > _MOST_LENGTHS else []
        return [
            phrase(
                "The curve to use is r_F = 1/(1 + (τ/τ₀)²), with τ₀ = {names}. It fits this sweep to an rms of "
                "{rms:.4f} or better. {exact}",
                names=joined("; ", values[:_MOST_LENGTHS] + more),
                rms=rms,
                exact=exact,
            )
        ]

    def fit_content(self) -> dict[str, Any]:
        """The content of the file fit.json."""

        def plain(fit: Fit | None) -> dict[str, Any] | None:
            return {part.name: getattr(fit, part.name) for part in fields(fit)} if fit else None

        paper = {
            f"r_{q}": dict(zip(("c0", "c1", "c2"), coefficients, strict=True))
            for q, coefficients in vilensky.PAPER_COEFFICIENTS.items()
        }
        return {
            "family": "r = 1/(c0 - c1*l + tau)^2 + c2",
            "paper": paper,
            **{source: {f"r_{q}": plain(fit) for q, fit in fits.items()} for source, fits in self.fits.items()},
            "half_point": self._half_point_content(),
            "exact_law": {
                "law": "m^2 = m_fixed^2 + kappa*(m_free^2 - m_fixed^2), kappa = 1/(1 + 2*n*tau^2)",
                "max_relative_deviation": vilensky.law_deviation(self.sweep.networks),
                "thresholds": vilensky.thresholds(self.sweep.networks),
            },
        }

    def _fit_table(self) -> Table:
        return from_records(
            [
                {"fitted_to": source.replace("_", " "), "quantity": quantity}
                | {
                    key: value
                    for name in fit.coefficients
                    for key, value in ((name, fit.coefficients[name]), (f"{name}_error", fit.errors[name]))
                }
                | {"rms": fit.rms, "rms_of_the_paper's_curve": fit.paper_rms}
                for source, fits in self.fits.items()
                for quantity, fit in fits.items()
                if fit
            ]
        )

    def _conclusions(self, tables: dict[str, Table]) -> list[str]:
        """The findings: the exact law, its thresholds, and which of the paper's numbers reproduce."""
        networks = self.sweep.networks
        thresholds = tables["thresholds"]
        limits = tables["limits"]
        table_2 = tables["table_2"]
        worst_limit = max(
            np.abs(limits[f"{end}_formula"] / limits[f"{end}_rigorous"] - 1).max() for end in ("free", "fixed")
        )
        formula_errors = np.abs(table_2["formula"] / table_2["printed_formula"] - 1)
        shortfall = 1 - table_2["rigorous"] / table_2["printed_strict"]
        kappa_needed = {q: table_2["kappa_needed"][table_2["quantity"] == q][0] for q in QUANTITIES}
        findings = [
            (
                phrase(
                    "Every error obeys m² = m²(fixed) + κ·(m²(free) − m²(fixed)) with one κ = 1/(1 + 2nτ²); the "
                    "engine agrees with this law to {law_deviation:.0e}.",
                    law_deviation=max(vilensky.law_deviation(networks), 1e-16),
                )
            ),
            (
                phrase(
                    "To within 5 % in every error, the chain is fixed for τ ≥ {nanmax:.2f} and free for τ ≤ "
                    "{nanmin:.3f}; the paper says 2 and 0.5. This sweep covers τ from {least:.3g} to {largest:.3g}.",
                    nanmax=np.nanmax(thresholds["fixed_above_tau"]),
                    nanmin=np.nanmin(thresholds["free_below_tau"]),
                    least=networks["tau"].min(),
                    largest=networks["tau"].max(),
                )
            ),
            (
                phrase(
                    "The paper's limits (1)–(6) reproduce within {worst_limit:.1f} %, and its formulas (15)–(17) "
                    "give {count} of the {count_2} values of its Table 2 within 1 %.",
                    worst_limit=100 * worst_limit,
                    count=(formula_errors <= 0.01).sum(),
                    count_2=len(formula_errors),
                )
            ),
            (
                phrase(
                    "Its 'strict' column does not reproduce: the rigorous errors are {least:.0f} to {largest:.0f} % "
                    "smaller. No weight explains that, since its first row needs κ = {t:.2f} for m_t but {u:.2f} for "
                    "m_u, where the law gives {kappa_exact:.4f} for both.",
                    least=100 * shortfall.min(),
                    largest=100 * shortfall.max(),
                    t=kappa_needed["t"],
                    u=kappa_needed["u"],
                    kappa_exact=table_2["kappa_exact"][0],
                )
            ),
        ]
        if fit := self.fits["sweep"]["u"]:
            c = fit.coefficients
            findings.append(
                phrase(
                    "Fitted to this sweep, the paper's family has c₀ = {c0:.2f}, c₁ = {c1:.3f} and c₂ = {c2:.3f} for "
                    "r_u, and leaves an rms residual of {rms:.3f}.",
                    c0=c["c0"],
                    c1=c["c1"],
                    c2=c["c2"],
                    rms=fit.rms,
                )
            )
        return findings + self._half_point_findings()

    def document(self) -> Document:
        networks = self.sweep.networks
        tables = {
            "sweep": networks,
            "table_1": self.table_1,
            "table_2": vilensky.table_2(),
            "limits": vilensky.limits_table(),
            "thresholds": vilensky.thresholds(networks),
        }
        if self.sweep.points:
            tables |= {"chain_points": self.sweep.points, "chain_sides": self.sweep.sides}
        listed = Table(
            {name: column for name, column in networks.items() if "free" not in name and "fixed" not in name}
        )
        no_fit = [] if self.fits["sweep"]["u"] else [phrase("The sweep has too few values of τ for a fit.")]
        sections = [
            Section(
                phrase("The chain"),
                [
                    phrase(
                        "A chain of n rectangles has cross sides a and long sides l·a. All sides and diagonals are "
                        "measured with the error m_a. Point A0 and the azimuth of the first cross side are exact; "
                        "the azimuth of the last has the error μ. m_t and m_u are the shifts of the end point An "
                        "along and across the chain, and m_α is the azimuth error of the middle cross side. τ = "
                        "ρ·m_a/(μ″·a), and r_F = (m_F − m_F,fixed)/(m_F,free − m_F,fixed)."
                    )
                ],
                chart=self._chain_chart(),
            ),
            Section(phrase("r_F against τ"), chart=Chart("r_f", self._ratio_caption(), self._draw_ratios, (10, 4.2))),
            Section(
                phrase("Fits of r_F = 1/(1 + (τ/τ₀)²)"),
                [
                    phrase(
                        "r_F is ½ at τ₀. Each n is fitted apart; the last column is √((R + 1)/4n), from the exact law."
                    )
                ],
                table_grid(self._half_point_table(), style=".4f"),
            ),
            Section(
                phrase("Fits of r_F = 1/(c₀ − c₁·l + τ)² + c₂"),
                [
                    (
                        phrase(
                            "The paper has c₀ = 0.9 and c₁ = 0.3, with c₂ = 0.33 for r_t and 0 otherwise. Every "
                            "point has the same weight."
                        )
                    ),
                    *no_fit,
                ],
                table_grid(self._fit_table()),
            ),
            Section(
                phrase("When the chain is fixed or free"),
                [
                    phrase(
                        "From the exact law: the τ at which the error is within 5 % of its limit, and at which r_F is."
                    )
                ],
                table_grid(tables["thresholds"]),
            ),
            Section(
                phrase("The limits: formulas (1)–(6)"),
                [phrase("n = 12 and a = 1 km. Shifts are in units of m_a, azimuths in seconds.")],
                table_grid(tables["limits"]),
            ),
            Section(
                phrase("Table 1: r_F"),
                [
                    phrase(
                        "Printed is the paper's number; formula is its (12)–(14), evaluated, or 1 for τ ≤ ½; "
                        "rigorous is the engine. The printed values derive from the paper's 'strict' solution, and "
                        "so do not reproduce."
                    )
                ],
                table_grid(tables["table_1"]),
            ),
            Section(
                phrase("Table 2: the errors"),
                [
                    (
                        phrase(
                            "Shifts are in units of m_a, azimuths in seconds; formula is (15)–(17), evaluated. 'κ "
                            "needed' would explain the printed strict value. A correct solution has the same κ for "
                            "all three quantities of one network, whatever the weight."
                        )
                    ),
                    (
                        phrase(
                            "In the scan, two strict azimuths (6.8 and 11.61) are partly illegible, and m_t = 3.08 "
                            "is probably a misprint."
                        )
                    ),
                ],
                table_grid(tables["table_2"]),
            ),
            Section(phrase("The networks"), first_rows_note(listed), table_grid(listed)),
        ]
        headline = phrase(
            "{trilateration_chains} and their free and fixed limits, solved with {name}",
            trilateration_chains=counted(networks.row_count, "trilateration chain"),
            name=solver_class().name,
        )
        source = phrase(
            "After V. A. Vilensky, “Allowing for the ratio of the accuracy of distances and initial azimuths in the "
            "a priori estimation of the accuracy of a trilateration chain”."
        )
        return Document(
            phrase("The СЕТКА experiment"),
            headline,
            self._conclusions(tables),
            sections,
            description=source,
            tables=tables,
        )

    @cached_property
    def _typical(self) -> dict[str, float]:
        """The network that the figures show: the one nearest to squares with τ = ½."""
        networks = self.sweep.networks
        row = np.argmin(
            np.abs(np.log(networks["l"]))
            + np.abs(np.log(2 * networks["tau"]))
            + 1e-3 * np.abs(np.log(networks["a_km"]))
        )
        return {name: float(column[row]) for name, column in networks.items()}

    def _chain_chart(self) -> Chart:
        """The typical chain's ellipses with its end azimuth absent, as swept, and exact."""
        typical = self._typical
        n = min(int(typical["n"]), _LONGEST_DRAWN)
        cases = {
            "free: no end azimuth": None,
            f"end azimuth with μ = {typical['mu_arcsec']:g}″ (τ = {typical['tau']:.3g})": typical["mu_arcsec"] * arcsec,
            "fixed: exact end azimuth": 0.0,
        }

        def draw(figure: Any) -> None:
            enlargement = 0.0
            for axes, (title, sigma) in zip(figure.subplots(3, 1, sharex=True), cases.items(), strict=True):
                chain = trilateration_chain(
                    n,
                    side=typical["a_km"] * km,
                    advance=typical["l"],
                    sigma=typical["m_a_mm"] * mm,
                    azimuth_sigma=sigma,
                )
                content = MapContent.required(design(chain), title)
                enlargement = enlargement or content.enlargement
                draw_network(axes, replace(content, enlargement=enlargement), legend=sigma is None)
                axes.set_title(title, loc="left")
                axes.label_outer()

        caption = phrase(
            "Standard ellipses at one scale, for n = {n}, a = {a_km:g} km, l = {l:g} and m_a = {m_a_mm:g} mm.",
            n=n,
            a_km=typical["a_km"],
            l=typical["l"],
            m_a_mm=typical["m_a_mm"],
        )
        return Chart("chain", caption, draw, (10, 6.4))

    def _ratio_caption(self) -> str:
        typical = self._typical
        return phrase(
            "The sweep and the exact law against the paper. Curves are for n = {n:g} and l = {l:g}; the band is the "
            "paper's range, ½ < τ < 2.",
            n=typical["n"],
            l=typical["l"],
        )

    def _draw_ratios(self, figure: Any) -> None:
        """Plot r_F against τ for each quantity: the sweep, the exact law, the fits and the paper."""
        networks = self.sweep.networks
        typical = self._typical
        tau = np.geomspace(min(0.03, networks["tau"].min()), max(5, networks["tau"].max()), 300)
        step = 1 + networks.row_count // _MOST_MARKERS
        for axes, (quantity, unit) in zip(figure.subplots(1, 3, sharey=True), QUANTITIES.items(), strict=True):
            free, fixed = typical[f"m_{quantity}_free_{unit}"], typical[f"m_{quantity}_fixed_{unit}"]
            page = rows_of(self.table_1, self.table_1["quantity"] == quantity)
            inside = np.geomspace(0.5, 2.063)
            axes.axvspan(0.5, 2, color=GREY, alpha=0.15, lw=0)
            exact = vilensky.exact_ratio(free / fixed if free > fixed > 0 else np.nan, typical["n"], tau)
            axes.plot(tau, exact, color="black", lw=1.2, label=phrase("exact law"))
            axes.plot(
                networks["tau"][::step],
                networks[f"r_{quantity}"][::step],
                "o",
                ms=3.5,
                color=BLUE,
                label=phrase("sweep"),
            )
            if half_point := self.half_points[int(typical["n"])][quantity]:
                curve = vilensky.half_point_curve(half_point.tau0, tau)
                axes.plot(tau, curve, color=ORANGE, lw=4, alpha=0.7, zorder=1, label="1/(1 + (τ/τ₀)²)")
                axes.text(
                    0.97,
                    0.95,
                    phrase("τ₀ = {tau0:.3f}", tau0=half_point.tau0),
                    ha="right",
                    va="top",
                    transform=axes.transAxes,
                )
            if fit := self.fits["sweep"][quantity]:
                swept = tau[tau >= networks["tau"].min() * 0.999]
                axes.plot(
                    swept,
                    vilensky.family(list(fit.coefficients.values()), typical["l"], swept),
                    "--",
                    color=GREEN,
                    label=phrase("the paper's family, fitted"),
                )
            paper = vilensky.family(vilensky.PAPER_COEFFICIENTS[quantity], min(typical["l"], 1.4), inside)
            axes.plot(inside, paper, color=RED, label=phrase("the paper's (12)–(14)"))
            axes.plot(
                page["tau"], page["printed"], "s", ms=4, mfc="none", color=RED, label=phrase("the paper's Table 1")
            )
            axes.set(title=_NAMES[quantity], xlabel="τ", ylim=(-0.08, 1.2))
            log_axis(axes)
        figure.axes[0].set_ylabel("r_F")
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
