import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

import setka
from setka.planning.table import rows_of
from setka.studies import kornitsky, monin, scale, sokolov, vilensky
from setka.units import arcsec, deg, mm


def test_the_chain_gives_the_check_values():
    networks = setka.sweep_chain(side=1000, advance=[0.6, 1.0, 1.4], azimuth_sigma=4 * arcsec).networks
    published = {
        "_free": [[3.3770, 3.2829, 3.2060], [20.5564, 34.0945, 47.6678]],
        "_fixed": [[2.3246, 2.1857, 2.0684], [10.5605, 17.2753, 24.0578]],
        "": [[2.4933, 2.3644, 2.2564], [12.3960, 20.3834, 28.4286]],
    }
    for case, values in published.items():
        np.testing.assert_allclose([networks[f"m_{q}{case}_mm"] / 10 for q in "tu"], values, atol=5.1e-5)
    np.testing.assert_allclose(networks["m_alpha_free_arcsec"], 1e-5 / arcsec * 12**0.5)
    np.testing.assert_allclose(networks["m_alpha_fixed_arcsec"], 1e-5 / arcsec * 6**0.5)


def test_a_stacked_sweep_equals_single_designs():
    sweep = setka.sweep_chain(
        n=[1, 5], side=[300, 800], advance=0.7, sigma=[5 * mm, 20 * mm], azimuth_sigma=[arcsec, 9 * arcsec]
    )
    assert vilensky.law_deviation(sweep.networks) < 1e-9
    for number in (0, 11, 15):
        own = {name: column[number] for name, column in sweep.networks.items()}
        sigmas = {"sigma": own["m_a_mm"] * mm, "azimuth_sigma": own["mu_arcsec"] * arcsec}
        result = setka.design(setka.trilateration_chain(own["n"], side=own["a_km"] * 1000, advance=0.7, **sigmas))
        points, sides = (rows_of(table, table["network"] == number) for table in (sweep.points, sweep.sides))
        np.testing.assert_allclose(points["m_u_mm"] * mm, result.points.sigmas[:, 0], atol=1e-9)
        np.testing.assert_allclose(sides["m_s_mm"] * mm, result.sigma(setka.Distance(sides["from"], sides["to"])))


def test_the_thresholds_are_where_the_engine_is_five_percent_from_a_limit():
    edges = vilensky.thresholds(setka.sweep_chain(side=1000, advance=1, azimuth_sigma=arcsec).networks)
    taus = np.array([edges[name][1] for name in ("fixed_above_tau", "free_below_tau", "r_under_0.05_above_tau")])
    at = setka.sweep_chain(side=1000, advance=1, azimuth_sigma=1e-5 / taus).networks
    assert (
        at["m_u_mm"][0] / at["m_u_fixed_mm"][0],
        at["m_u_mm"][1] / at["m_u_free_mm"][1],
        at["r_u"][2],
    ) == pytest.approx((1.05, 0.95, 0.05))


def test_what_reproduces_of_vilenskys_tables():
    table, limits = vilensky.table_2(), vilensky.limits_table()
    off, smaller = (
        np.abs(table["formula"] / table["printed_formula"] - 1),
        1 - table["rigorous"] / table["printed_strict"],
    )
    assert ((off <= 0.01).sum(), off.max() < 0.08) == (33, True)
    assert (round(smaller.min(), 2), round(smaller.max(), 2)) == (0.03, 0.38)
    np.testing.assert_allclose(limits["fixed_formula"], limits["fixed_rigorous"], rtol=0.03)
    np.testing.assert_allclose(limits["free_formula"], limits["free_rigorous"], rtol=0.03)


def test_the_sweep_command_writes_the_experiment(cli):
    assert "120 trilateration chains" in cli("sweep -o out").out
    rows = list(csv.DictReader(Path("out/sweep.csv").read_text().splitlines()))
    assert len(rows) == 120
    assert ",".join(rows[0]).startswith("n,a_km,l,m_a_mm,mu_arcsec,tau,m_t_mm,m_u_mm,m_alpha_arcsec,r_t,r_u,r_alpha")
    advance, tau, r = (np.array([float(row[name]) for row in rows]) for name in ("l", "tau", "r_u"))
    values, covariance = curve_fit(lambda _, c0, c1, c2: 1 / (c0 - c1 * advance + tau) ** 2 + c2, tau, r, (0.9, 0.1, 0))
    fit = json.loads(Path("out/fit.json").read_bytes())["sweep"]["r_u"]
    np.testing.assert_allclose(
        [*fit["coefficients"].values(), *fit["errors"].values()], [*values, *np.diag(covariance) ** 0.5], atol=1e-4
    )
    assert Path("out/report.html").read_text().count("data:image/svg") == 2
    assert {path.suffix for path in Path("out").glob("r_f.*")} == {".svg", ".png", ".pdf"}


def test_kornitskys_example():
    tables = kornitsky.study().tables
    published = {
        "exact_control_formula": [0.409, 0.479, 0.458, 0.479, 0.409],
        "exact_control_rigorous": [0.400, 0.480, 0.466, 0.480, 0.400],
        "with_errors_formula": [0.646, 0.767, 0.769, 0.696, 0.573],
        "with_errors_rigorous": [0.788, 1.237, 1.398, 1.237, 0.788],
    }
    for name, values in published.items():
        np.testing.assert_allclose(tables["example"][name], values, atol=5e-4)
    at_3 = [column[2] for name, column in tables["sensitivity"].items() if name != "k"]
    np.testing.assert_allclose(at_3, [0.529, -0.157, -0.085, -0.157, 0.556, 1.313], atol=5e-4)
    for quantity, share in (("cross side", 0.11), ("along", 0.05)):
        own = rows_of(tables["formulas"], (tables["formulas"]["quantity"] == quantity) & (tables["formulas"]["k"] < 5))
        np.testing.assert_allclose(own["exact_control_formula"] ** 2, own["exact_control_rigorous"] ** 2, rtol=share)


def test_monins_example():
    table = monin.comparison()
    for column in ("formula", "rigorous"):
        np.testing.assert_allclose(table[column], [1 / 2, 3 / 98, 2 / 49, 4 / 7, 1, 6 / 49, 8 / 49, 9 / 7])
    assert setka.design(monin.example()).points["2"].sz ** 2 == pytest.approx(1.5)


def test_monins_first_term_is_the_variance_with_fixed_control(data):
    network, function = setka.read(*data.glob("tunnel/*.csv")), setka.Distance("W1", "FE")
    joint = setka.design(network, control="weighted")
    terms = joint.joint_terms(function)
    assert terms[0] == pytest.approx(setka.design(network, control="fixed").sigma(function) ** 2)
    assert sum(terms) == pytest.approx(joint.sigma(function) ** 2)
    assert min(terms) > 0


def test_sokolovs_recurrence_and_the_closed_form_for_rhombi():
    nodes = sokolov.comparison(setka.sweep_filling(rows=4, columns=[4, 7], angle=[90 * deg, 55 * deg]))
    sine = np.where(nodes["network"] % 2, math.sin(55 * deg), 1.0)
    np.testing.assert_allclose(nodes["rigorous_mm"], 10 * np.sqrt(nodes["l"] + nodes["r"]) / sine)
    assert list(nodes["K"]) == [math.comb(i + j, j) - 1 for i, j in zip(nodes["l"], nodes["r"], strict=True)]
    assert (nodes["K"][15], nodes["recurrence_mm"][15] ** 2) == (69, pytest.approx(13_800))
    assert sum(np.square(sokolov.transition_coefficients(0.4, 1.5))) == pytest.approx(1 / math.sin(1.1) ** 2)


def test_the_scale_paper():
    tables = scale.study().tables
    np.testing.assert_allclose(tables["table"]["ratio_formula"], tables["table"]["ratio_printed"], rtol=1e-3)
    np.testing.assert_allclose(tables["example"]["simulated"], tables["example"]["rigorous"], rtol=0.12)


@pytest.mark.slow
def test_the_study_command_prints_three_decimals_and_writes_pages(cli):
    out = cli("study all -o out").out
    assert all(figure in out for figure in ("34.095", "1.398", "0.571", "138.000", "4.237"))
    assert len(list(Path("out").glob("*.html"))) == 5


@pytest.mark.slow
def test_the_half_point_curve_fits_each_length_of_chain(cli):
    assert "τ₀ = 0.226 for r_t, 0.242 for r_u, 0.223 for r_α" in " ".join(cli("sweep -o one").out.split())
    one = json.loads(Path("one/fit.json").read_bytes())["half_point"]
    assert all(one[name]["rms"] < 0.003 for name in ("r_t", "r_u", "r_alpha"))
    cli("sweep --n 6,12,24 -o three")
    several = json.loads(Path("three/fit.json").read_bytes())["half_point"]
    assert (several["r_u"], several["by_n"][1]["r_u"]) == (None, pytest.approx(one["r_u"]))
    for own in several["by_n"]:  # the middle azimuth has R = √2 for any n
        assert own["r_alpha"]["tau0"] == pytest.approx(((2**0.5 + 1) / (4 * own["n"])) ** 0.5, rel=0.01)
