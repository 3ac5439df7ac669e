from pathlib import Path

import numpy as np
import pytest

import setka
from benchmarks.small_plans import gap
from setka.adjustment.result import adjusted_network, precision_of
from setka.network.network import network_from, tables_of
from setka.planning.selection import Candidates, Selection
from setka.units import arcsec, mm
from tests.reference import random_survey


def planned(seed=0, **layout):
    survey = random_survey(seed, **layout)
    survey.start = survey.truth
    return survey


def test_tolerances_name_what_fails():
    result = setka.design(planned(kinds=["distance", "dh"]).network())
    errors, rows = result.points.position_error, result.observations
    limits = setka.Tolerances(
        position=np.sort(errors)[-2] * 0.999,
        height=1.0,
        relative=mm,
        redundancy=0.3,
        functions={"f": (setka.Azimuth("P3", "P6"), 100 * arcsec)},
    )
    position, height, relative, redundancy, function = setka.check(result, limits)
    assert position.failing == tuple(result.points.ids[np.argsort(-errors)[:2]])
    assert (height.passed, function.passed, function.unit) == (True, True, "rad")
    ellipse = result.relative_ellipse(*relative.subject.split(" – "))
    assert relative.worst == pytest.approx(np.hypot(ellipse.major, ellipse.minor))
    assert (redundancy.worst, len(redundancy.failing)) == (rows.redundancy.min(), (rows.redundancy < 0.3).sum())


def test_an_undetermined_point_fails_the_position_tolerance():
    network = planned(kinds=["distance"]).network()
    network.add_points("Q", 5, 5)
    network.add_distances("P1", "Q", sigma=mm)
    assert setka.check(setka.design(network), setka.Tolerances(position=1.0))[0].failing == ("Q",)


def test_a_groups_budget_is_the_derivative_of_the_variance_by_its_scale():
    survey = planned(kinds=["distance", "direction"], control="weighted")
    result = setka.design(survey.network())
    for row in survey.rows:
        row.sigma *= 1.0001**0.5 if row.kind == "direction" else 1
    growth = setka.design(survey.network()).points["P5"].position_error ** 2 - result.points["P5"].position_error ** 2
    assert result.budget("P5").groups["direction"] == pytest.approx(growth / 1e-4, rel=1e-3)


def test_a_sigma_sweep_of_the_chain_follows_the_exact_law():
    chain, mu = setka.trilateration_chain(azimuth_sigma=arcsec), np.array([0.5, 2, 8, 30]) * arcsec
    for name in ("end azimuth", "azimuth A12 B12"):
        curve = setka.sweep_sigma(chain, name, mu, quantities={"u": setka.Coordinate("A12", "x")}).curves["u"]
        assert (curve.exact / (10 * mm), curve.absent / (10 * mm)) == pytest.approx((17.2753, 34.0945), abs=1e-4)
        kappa = 1 / (1 + 24 * (1e-5 / np.append(mu, curve.enough)) ** 2)
        law = np.sqrt(curve.exact**2 + kappa * (curve.absent**2 - curve.exact**2))
        np.testing.assert_allclose([*curve.errors, 1.05 * curve.exact], law, rtol=1e-4)
        np.testing.assert_allclose(curve.r, (law[:4] - curve.exact) / (curve.absent - curve.exact), atol=1e-6)
    essential = setka.sweep_sigma(planned(kinds=["distance"]).network(), "distance")
    (curve,) = essential.curves.values()
    assert (curve.enough, curve.absent, curve.r[-1]) == (0, np.inf, 1)
    with pytest.raises(setka.InputError, match="did you mean 'end azimuth'"):
        setka.sweep_sigma(chain, "end azimut")


@pytest.mark.parametrize(
    "layout",
    [
        {
            "kinds": ["distance", "direction", "dh"],
            "control": "consider",
            "exact": ["azimuth"],
            "exact_role": "consider",
            "correlated": True,
        },
        {"kinds": ["slope", "zenith", "direction"], "control": "weighted", "exact": ["distance"]},
        {"kinds": ["distance"], "control": None},
        {"kinds": ["dh"]},
    ],
    ids=["consider", "weighted", "free", "levelling"],
)
@pytest.mark.slow_but_every(3)
def test_the_simulated_scatter_equals_the_prediction(layout):
    runs = 2000
    found = setka.simulate(planned(**layout).network(), runs, free=True)
    for axis in "xyz":
        np.testing.assert_allclose(
            found.points[f"simulated_s{axis}_mm"], found.points[f"predicted_s{axis}_mm"], rtol=4 / (2 * runs) ** 0.5
        )
    assert (found.inside, found.global_test_passed, found.mean_variance_factor) == pytest.approx(
        (0.95, 0.95, 1), abs=0.03
    )
    assert found.failed == 0


def test_a_just_detectable_blunder_is_detected_with_the_stated_power():
    survey = planned(kinds=["distance", "direction"], correlated=True)
    row = int(np.argmax(np.count_nonzero(survey.correlation, axis=0)))
    found = setka.simulate(survey.network(), 2000, blunder=row).detection
    assert (found.predicted, found.detected) == (pytest.approx(0.8, abs=1e-6), pytest.approx(0.8, abs=0.03))


def test_a_simulated_data_set_can_be_adjusted(cli):
    flags = "--crs EPSG:32633 --mean-height 300"
    line = f"simulate data/traverse/*.csv --distance-sigma 2 --angle-sigma 2 --runs 5 --seed 3 --data set.gkf {flags}"
    assert "give --crs, --mean-height with it" in cli(line).err
    assert "global test passes" in cli(f"adjust set.gkf {flags}").out
    assert "global test fails" in cli("adjust set.gkf").out


@pytest.mark.parametrize(
    "layout", [{"control": "consider", "correlated": True}, {"control": None}, {"exact": ["azimuth"]}], ids=str
)
def test_rank_one_updates_equal_a_fresh_design(layout):
    survey = planned(kinds=["distance", "direction"], **layout)
    full = setka.design(survey.network(), free=True)
    selection = Selection(full, Candidates.of(full, setka.Tolerances(position=1.0), np.zeros(8)))
    numbers, own = adjusted_network(full).network_rows, selection.candidates
    units = np.random.default_rng(0).permutation(np.unique(own.unit[~own.required]))[:25]
    assert all(selection.remove(units[i : i + 1]) for i in range(25))
    selection.add(units[:6])
    kept = np.setdiff1d(np.arange(len(survey.rows)), numbers[~selection.chosen])
    fresh = setka.design(network_from(tables_of(survey.network()).only_observations(kept)), free=True)
    adjusted = adjusted_network(full).unknown_components[:, 0]
    np.testing.assert_allclose(selection.quantities(), fresh.points.position_error[adjusted] ** 2, rtol=1e-7)
    np.testing.assert_allclose(
        selection.redundancy[selection.chosen], precision_of(fresh).observation_cofactors.redundancy, atol=1e-7
    )


@pytest.mark.slow
def test_plans_are_near_the_optimum_of_an_exhaustive_search():
    gaps = [gap(seed) for seed in range(8)]
    assert min(gaps) > -1e-9
    assert np.mean(gaps) < 0.05


@pytest.mark.parametrize(
    "kinds", [["distance", "direction"], ["vector"], ["dh"], ["slope", "zenith", "direction"]], ids="+".join
)
def test_a_plan_meets_every_kind_of_tolerance(kinds):
    network = planned(kinds=kinds, control="consider").network()
    full, in_plan = setka.design(network), kinds != ["dh"]
    function = setka.Distance("P4", "P7") if in_plan else setka.HeightDifference("P4", "P7")
    limits = {"position": 1.3 * full.points.position_error.max(), "relative": 0.03} if in_plan else {"height": 0.007}
    tolerances = setka.Tolerances(**limits, redundancy=0.15, functions={"f": (function, 1.2 * full.sigma(function))})
    plan = setka.optimize(network, tolerances, station_cost={"P3": 5.0}, rounds=20)
    assert all(check.passed for check in setka.check(setka.design(plan.network), tolerances))
    assert (
        plan.cost
        == (plan.design.observations.role == "measured").sum() + 5 * ("P3" in plan.stations)
        < 0.8 * plan.full_cost
    )
    assert not plan.design.exclusions


def test_the_optimize_command_writes_a_plan_that_design_reads(cli):
    limits = "--max-position 5 --min-redundancy 0.1"
    cli(f"optimize data/site/*.csv {limits} --rounds 20 -o plan.csv")
    assert "distance,P4,K3" in Path("plan.csv").read_text()  # it is required
    cli(
        f"optimize data/site/points.csv --sight-range 400 --distance-sigma 2 --angle-sigma 2 {limits} --rounds 20 "
        "-o own.csv"
    )
    for name in ("plan", "own"):
        assert "PASS" in cli(f"design data/site/points.csv {name}.csv {limits}").out
        assert Path(f"{name}.curve.csv").read_text().startswith("cost,observations,weakest_point_mm")
    assert "position fails at P" in cli("optimize data/site/*.csv --max-position 1.3 -o none.csv", 3).err
    assert not Path("none.csv").exists()
