import numpy as np
import pytest
from scipy.optimize import minimize

import setka
from setka.units import mm
from tests.quality.test_gross_blunders import spoiled
from tests.reference import Dense, random_survey

KINDS = ["distance", "direction"]


@pytest.mark.parametrize("control", ["fixed", "consider", None])
@pytest.mark.parametrize("seed", range(2))
def test_on_clean_data_huber_has_the_sigma_zero_of_least_squares(seed, control):
    survey = random_survey(seed, KINDS, control=control, correlated=True)
    plain, huber = (setka.adjust(survey.network(), free=True, blunders=search) for search in (None, "huber"))
    assert (huber.observations.sigma > plain.observations.sigma).any()
    assert huber.global_test == plain.global_test
    assert huber.groups["distance"].sigma0 == pytest.approx(plain.groups["distance"].sigma0)


@pytest.mark.parametrize("slip", ["180", "x10"])
def test_a_blunder_is_kept_out_of_the_test_and_pulls_little(slip):
    survey, (wrong,) = spoiled("free stations", slip, 0)
    result = setka.adjust(survey.network(with_start=False), blunders="huber")
    del survey.rows[wrong]
    dense = Dense(survey)
    assert (result.exclusions, result.dof, result.global_test.dof) == ((), dense.dof + 1, dense.dof)
    assert result.sigma0**2 == pytest.approx(dense.sum_of_squares / dense.dof, rel=1e-4)
    assert np.abs(result.points.xyz - dense.xyz)[:, :2].max() < 5 * mm


@pytest.mark.parametrize("options", [{"blunders": "huber"}, {"variance_components": True}])
def test_held_rows_keep_their_sigmas_and_budgets_their_sum(options):
    held = {"control": "consider", "exact": ["distance"], "exact_role": "consider"}
    survey = random_survey(3, KINDS, correlated=True, **held)
    for row in np.flatnonzero(np.count_nonzero(survey.correlation, axis=0) > 1)[-4:]:
        survey.rows[row].value += 6 * survey.rows[row].sigma
    result, function = setka.adjust(survey.network(), **options), setka.Distance("P4", "P6")
    assert result.observations.sigma[-1] == survey.rows[-1].sigma
    assert result.budget(function).total == pytest.approx(result.sigma(function) ** 2, rel=1e-6)


def test_variance_components_after_huber_are_those_of_least_squares():
    network = random_survey(1, KINDS, count=20).network()
    plain, huber = (setka.adjust(network, variance_components=True, blunders=search) for search in (None, "huber"))
    for name in KINDS:
        assert huber.groups[name].sigma_factor == pytest.approx(plain.groups[name].sigma_factor)
    assert huber.observations.sigma.min() == pytest.approx(plain.observations.sigma.min())


@pytest.mark.parametrize("seed", range(3))
def test_variance_components_beside_held_control_maximise_the_restricted_likelihood(seed):
    survey = random_survey(seed, KINDS, count=7, control="consider", exact=["azimuth"], exact_role="consider")
    dense, result = Dense(survey), setka.adjust(survey.network(), variance_components=True)
    null = np.linalg.svd(dense.design)[0][:, dense.design.shape[1] :]
    group = [KINDS.index(row.kind) if row.role == "measured" else 2 for row in survey.rows]

    def cost(logs):
        covariance = null.T @ (survey.covariance * np.exp([*2 * logs, 0])[group]) @ null
        misclosure = null.T @ dense.residual
        return np.linalg.slogdet(covariance)[1] + misclosure @ np.linalg.solve(covariance, misclosure)

    wanted = np.exp(minimize(cost, [0.0, 0.0], method="Nelder-Mead", options={"initial_simplex": np.eye(3, 2)}).x)
    assert [result.groups[name].sigma_factor for name in KINDS] == pytest.approx(wanted, rel=2e-3)
    assert [result.groups[name].sigma0 for name in KINDS] == pytest.approx([1, 1], abs=1e-3)


def test_a_loop_through_a_removed_line_has_its_sigma():
    net = setka.Network()
    net.add_points("A", z=0, fix="z")
    net.add_height_differences(list("ABCAAB"), list("BCACDD"), [1.05, 1, -2, 2, 3, 2], length=4000)
    result = setka.adjust(net, instrument=setka.Instrument(levelling=mm), blunders="snoop")
    assert [item.row for item in result.exclusions] == [0]
    assert (abs(result.loops[0].misclosure), result.loops[0].sigma) == pytest.approx((0.05, 2 * mm * 3**0.5))
