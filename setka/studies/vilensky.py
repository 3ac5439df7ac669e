"""V. A. Vilensky, "Allowing for the ratio of the accuracy of distances and initial azimuths in the a priori
estimation of the accuracy of a trilateration chain": its formulas, its tables, and the exact law.

τ = m_a/(μ·a) compares the end azimuth with the distances. r_F is where a quantity F lies between the
chain with that azimuth exact (0) and absent (1).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from setka.planning.sweeps import sweep_chain
from setka.planning.table import Table, from_records
from setka.studies.printed import printed
from setka.support.arrays import Floats
from setka.units import arcsec, km, mm

QUANTITIES = {"t": "mm", "u": "mm", "alpha": "arcsec"}
PAPER_COEFFICIENTS = {"t": (0.9, 0.3, 0.33), "u": (0.9, 0.3, 0.0), "alpha": (0.9, 0.3, 0.0)}
FIGURES = 12
SIGMA = 10 * mm
MARGIN = 0.05


def family(coefficients: Any, advance: Any, tau: Any) -> Any:
    """The curve of formulas (12)–(14): r = 1/(c₀ − c₁·l + τ)² + c₂, where l is the advance."""
    return 1 / (coefficients[0] - coefficients[1] * advance + tau) ** 2 + coefficients[2]


def formula_ratio(quantity: str, advance: float, tau: float) -> float:
    """r_F by formulas (12)–(14), with the paper's rule that the chain is free for τ ≤ ½."""
    return 1.0 if tau <= 0.5 else float(family(PAPER_COEFFICIENTS[quantity], advance, tau))


def formula_limits(quantity: str, n: int, advance: float, side: float, sigma: float) -> tuple[float, float]:
    """The errors of the free chain by (1)–(3) and of the fixed one by (4)–(6).

    Shifts are in units of m_a, and the middle azimuth is in seconds. `side` and `sigma` are in metres.
    """
    if quantity == "t":
        return (0.980 - 0.0381 * advance) * n**0.5, (0.688 - 0.0576 * advance) * n**0.5
    if quantity == "u":
        return 0.191 + 0.782 / n + 0.806 * advance * n**1.5, 0.743 - 0.0174 * n + 0.410 * advance * n**1.5
    k = n // 2
    return sigma / side / arcsec * (2 * k) ** 0.5, sigma / side / arcsec * (2 * k * (n - k) / n) ** 0.5


def kappa(n: Any, tau: Any) -> Any:
    """The factor κ of the exact law m² = m²(fixed) + κ·(m²(free) − m²(fixed)).

    Adding one observation is a rank-one update of the covariance, so κ is the same for every quantity.
    """
    return 1 / (1 + 2 * n * tau**2)


def limits(networks: Table, quantity: str) -> tuple[Floats, Floats]:
    """A quantity's errors in the free and in the fixed chains of a sweep."""
    unit = QUANTITIES[quantity]
    return networks[f"m_{quantity}_free_{unit}"], networks[f"m_{quantity}_fixed_{unit}"]


def exact_error(free: Any, fixed: Any, n: Any, tau: Any) -> Any:
    return np.sqrt(fixed**2 + kappa(n, tau) * (free**2 - fixed**2))


def exact_ratio(ratio: Any, n: Any, tau: Any) -> Any:
    """r_F from the exact law, where `ratio` is R = m(free)/m(fixed)."""
    return (np.sqrt(1 + kappa(n, tau) * (ratio**2 - 1)) - 1) / (ratio - 1)


def half_point_curve(tau0: Any, tau: Any) -> Any:
    """A curve for r_F that stays within 0 … 1, and is ½ at τ₀."""
    return 1 / (1 + (tau / tau0) ** 2)


def law_deviation(networks: Table) -> float:
    """The largest relative difference between the exact law and the engine."""
    deviations = [
        exact_error(*limits(networks, quantity), networks["n"], networks["tau"]) / networks[f"m_{quantity}_{unit}"] - 1
        for quantity, unit in QUANTITIES.items()
    ]
    return float(np.abs(deviations).max())


def thresholds(networks: Table) -> Table:
    """For each n and quantity, the τ beyond which every chain swept is within 5 % of a limit.

    That is given for the error itself, and for r_F (under 0.05, over 0.95).
    """
    rows = []
    for n in np.unique(networks["n"]).tolist():
        for quantity in QUANTITIES:
            free, fixed = (limit[networks["n"] == n] for limit in limits(networks, quantity))

            def tau_at(error: Floats, n: int = n, free: Floats = free, fixed: Floats = fixed) -> Floats:
                with np.errstate(divide="ignore", invalid="ignore"):
                    return np.asarray(
                        np.sqrt(np.maximum((free**2 - error**2) / np.maximum(error**2 - fixed**2, 0), 0) / (2 * n))
                    )

            rows.append(
                {
                    "n": n,
                    "quantity": quantity,
                    "fixed_above_tau": tau_at((1 + MARGIN) * fixed).max(),
                    "free_below_tau": tau_at((1 - MARGIN) * free).min(),
                    "r_under_0.05_above_tau": tau_at(fixed + MARGIN * (free - fixed)).max(),
                    "r_over_0.95_below_tau": tau_at(free - MARGIN * (free - fixed)).min(),
                }
            )
    return from_records(rows)


@dataclass(frozen=True)
class Fit:
    """A fit of `family`: its coefficients with their standard errors, and the sizes of its residuals."""

    coefficients: dict[str, float]
    errors: dict[str, float]  # NaN for c1 where only one advance was swept, and it is held at 0
    rms: float
    max_residual: float
    paper_rms: float  # of the paper's own coefficients on the same points
    residuals: Table


def fit_family(quantity: str, advance: Floats, tau: Floats, r: Floats) -> Fit | None:
    """Fit `family` by least squares with equal weights.

    Returns None if the points cannot determine the coefficients.
    """
    from scipy.optimize import least_squares

    advance, tau, r = (column[np.isfinite(r)] for column in (advance, tau, r))
    free = np.array([True, len(np.unique(advance)) > 1, True])
    if len(np.unique(tau.round(12))) < 3 or len(r) <= free.sum():
        return None

    def all_coefficients(values: Floats) -> Floats:
        coefficients = np.zeros(3)
        coefficients[free] = values
        return coefficients

    solution = least_squares(
        lambda values: family(all_coefficients(values), advance, tau) - r,
        np.array([1.0, 0.0, 0.0])[free],
        xtol=1e-14,
        ftol=1e-14,
    )
    covariance = np.linalg.pinv(solution.jac.T @ solution.jac) * (solution.fun @ solution.fun) / (len(r) - free.sum())
    errors = np.where(free, all_coefficients(np.sqrt(np.abs(np.diag(covariance)))), np.nan)
    with np.errstate(divide="ignore"):
        paper = family(PAPER_COEFFICIENTS[quantity], advance, tau) - r
    coefficients, sigmas = (
        dict(zip(("c0", "c1", "c2"), values.tolist(), strict=True)) for values in (all_coefficients(solution.x), errors)
    )
    sizes = np.sqrt(np.mean(solution.fun**2)), np.abs(solution.fun).max(), np.sqrt(np.mean(paper**2))
    residuals = Table({"l": advance, "tau": tau, "r": r, "residual": solution.fun})
    return Fit(coefficients, sigmas, float(sizes[0]), float(sizes[1]), float(sizes[2]), residuals)


@dataclass(frozen=True)
class HalfPoint:
    """A fit of `half_point_curve`."""

    tau0: float
    tau0_error: float
    rms: float
    max_residual: float
    tau0_from_law: float  # √((R + 1)/4n), with the mean R of the chains swept


def fit_half_point(networks: Table, quantity: str) -> HalfPoint | None:
    """Fit τ₀ by least squares with equal weights, to chains of one n. Returns None without two values of τ."""
    from scipy.optimize import least_squares

    usable = np.isfinite(networks[f"r_{quantity}"])
    tau = networks["tau"][usable]
    r = networks[f"r_{quantity}"][usable]
    if len(np.unique(tau.round(12))) < 2:
        return None
    free, fixed = (limit[usable] for limit in limits(networks, quantity))
    from_law = float(np.sqrt((np.mean(free / fixed) + 1) / (4 * networks["n"][0])))
    solution = least_squares(
        lambda tau0: half_point_curve(tau0[0], tau) - r, [from_law], xtol=1e-14, ftol=1e-14, gtol=None
    )
    squares = float(solution.fun @ solution.fun)
    slope = float(np.linalg.norm(solution.jac))
    error = (squares / (len(r) - 1)) ** 0.5 / slope if slope else np.nan
    return HalfPoint(
        abs(float(solution.x[0])), error, (squares / len(r)) ** 0.5, float(np.abs(solution.fun).max()), from_law
    )


def table_1() -> Table:
    """The paper's Table 1 of r_F: as printed, by its formulas, and by the engine."""
    page = printed("vilensky_table1")
    advances = ("0.8", "1.0", "1.2", "1.4")
    taus = np.unique(page["tau"])
    swept = sweep_chain(
        side=km, advance=np.array(advances, float), azimuth_sigma=SIGMA / km / taus, elements=False
    ).networks
    rows = []
    for row, (quantity, tau) in enumerate(zip(page["quantity"], page["tau"].tolist(), strict=True)):
        for number, advance in enumerate(advances):
            rows.append(
                {
                    "quantity": quantity,
                    "tau": tau,
                    "l": float(advance),
                    "printed": page[advance][row],
                    "formula": formula_ratio(quantity, float(advance), tau),
                    "rigorous": swept[f"r_{quantity}"][number * len(taus) + np.searchsorted(taus, tau)],
                }
            )
    return from_records(rows)


def table_2() -> Table:
    """The paper's Table 2 of errors, with shifts in units of m_a and azimuths in seconds.

    `kappa_needed` is the κ that would explain the printed strict value.
    """
    page = printed("vilensky_table2")
    advances, sides, azimuths = (np.unique(page[name]) for name in ("l", "a_km", "mu_arcsec"))
    swept = sweep_chain(side=sides * km, advance=advances, azimuth_sigma=azimuths * arcsec, elements=False).networks
    rows = []
    for quantity, unit in QUANTITIES.items():
        for row in range(page.row_count):
            case = {name: page[name][row] for name in ("l", "a_km", "mu_arcsec")}
            network = int(np.argmax(np.all([swept[name] == value for name, value in case.items()], axis=0)))
            tau = swept["tau"][network]
            size = SIGMA / mm if unit == "mm" else 1.0
            free, fixed = formula_limits(quantity, FIGURES, case["l"], case["a_km"] * km, SIGMA)
            true_free, true_fixed = (limit[network] / size for limit in limits(swept, quantity))
            strict = page[f"strict_{quantity}"][row]
            rows.append(
                {"quantity": quantity}
                | case
                | {
                    "tau": tau,
                    "printed_strict": strict,
                    "printed_formula": page[f"formula_{quantity}"][row],
                    "formula": fixed + formula_ratio(quantity, case["l"], tau) * (free - fixed),
                    "rigorous": swept[f"m_{quantity}_{unit}"][network] / size,
                    "kappa_needed": (strict**2 - true_fixed**2) / (true_free**2 - true_fixed**2),
                    "kappa_exact": kappa(FIGURES, tau),
                }
            )
    return from_records(rows)


def limits_table() -> Table:
    """Formulas (1)–(6) beside the engine, for the paper's twelve figures and a = 1 km."""
    swept = sweep_chain(side=km, azimuth_sigma=arcsec, elements=False).networks
    rows = []
    for quantity, unit in QUANTITIES.items():
        rigorous = np.array(limits(swept, quantity)) / (SIGMA / mm if unit == "mm" else 1.0)
        for row, advance in enumerate(swept["l"].tolist()):
            free, fixed = formula_limits(quantity, FIGURES, advance, km, SIGMA)
            rows.append(
                {
                    "quantity": quantity,
                    "l": advance,
                    "free_formula": free,
                    "free_rigorous": rigorous[0, row],
                    "fixed_formula": fixed,
                    "fixed_rigorous": rigorous[1, row],
                }
            )
    return from_records(rows)
