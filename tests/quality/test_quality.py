import numpy as np
import pytest
from scipy import stats

import setka
from setka.quality import statistics
from setka.units import mm
from tests.reference import Dense, random_survey


def test_critical_values_equal_published_ones():
    assert statistics.critical_w(0.001) == pytest.approx(3.2905, abs=1e-4)
    assert statistics.confidence_factor(0.95, 2, None) == pytest.approx(2.4477, abs=1e-4)
    assert statistics.confidence_factor(0.95, 2, 10) == pytest.approx((2 * 4.103) ** 0.5, abs=1e-3)
    assert statistics.critical_tau(0.05, 10) == pytest.approx((10 * stats.beta.ppf(0.95, 0.5, 4.5)) ** 0.5)
    test = statistics.global_test(5.0, 5, 0.95)
    assert (test.lower**2 * 5, test.upper**2 * 5) == pytest.approx((0.831, 12.833), abs=1e-3)


@pytest.mark.parametrize("control", ["weighted", "consider"])
@pytest.mark.slow
def test_tests_and_ellipses_keep_their_stated_levels_in_simulation(control):
    survey, rng, runs = (
        random_survey(0, ["distance"], count=7, control=control, correlated=True),
        np.random.default_rng(1),
        300,
    )
    failures = inside = 0
    w, tau, errors = [], [], []
    for _ in range(runs):
        result = setka.adjust(survey.measure(rng).network(), scale="apriori", alpha=0.05, confidence=0.9)
        failures += not result.global_test.passed
        w.append(result.observations.w)
        tau.append(np.abs(result.observations.tau) > result.critical_tau)
        errors.append(result.points.xyz[:, :2] - survey.truth[:, :2])
        ellipse = result.confidence_ellipse("P5")
        turned = errors[-1][5] @ [1, 1j] * np.exp(-1j * ellipse.azimuth)
        inside += (turned.real / ellipse.major) ** 2 + (turned.imag / ellipse.minor) ** 2 < 1
    for count, chance in ((failures, 0.1), (inside, 0.9)):
        assert stats.binomtest(int(count), runs, chance).pvalue > 0.001
    tested = np.isfinite(w[0])
    np.testing.assert_allclose(np.std(w, axis=0)[tested], 1, atol=4 / (2 * runs) ** 0.5)
    assert np.mean(tau, axis=0)[tested].mean() == pytest.approx(0.05, abs=0.015)
    np.testing.assert_allclose(np.std(errors, axis=0) / result.points.sigmas[:, :2], 1, atol=4 / (2 * runs) ** 0.5)


def test_reliability_of_correlated_rows_equals_the_effect_of_a_planted_blunder():
    survey = random_survey(2, ["distance", "direction"], correlated=True)
    dense, clean = Dense(survey), setka.adjust(survey.network(), scale="apriori")
    for row in np.flatnonzero(np.count_nonzero(survey.correlation, axis=0) > 1)[:4]:
        size = clean.observations.detectable_blunder[row]
        survey.rows[row].value += size
        shifted = setka.adjust(survey.network()).observations.w[row]
        survey.rows[row].value -= size
        assert clean.observations.w[row] - shifted == pytest.approx(4.132, abs=0.01)
        bias = dense.gain[:, row] * size
        worst = (bias @ np.linalg.solve(dense.covariance, bias)) ** 0.5
        assert clean.observations.external_reliability[row] == pytest.approx(worst, rel=1e-3)


@pytest.mark.parametrize("method", ["snoop", "reject"])
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow_but_every(5)
def test_several_blunders_are_found_and_the_rest_is_adjusted_without_them(method, correlated, seed):
    survey = random_survey(seed, ["distance", "direction"], count=12, correlated=correlated)
    # With correlations, one blunder is in a row that has some.
    wrong = [5, 20, int(np.flatnonzero(np.count_nonzero(survey.correlation, axis=0) > 1)[-1]) if correlated else 60]
    for row, size in zip(wrong, (25, -40, 30), strict=True):
        survey.rows[row].value += size * survey.rows[row].sigma
    result = setka.adjust(survey.network(), blunders=method)
    removed = [item.row for item in result.exclusions]
    assert set(removed[:3]) == set(wrong)
    assert len(removed) <= 4
    assert result.observations.residual[20] / survey.rows[20].sigma == pytest.approx(40, abs=6)
    kept = np.delete(np.arange(len(survey.rows)), removed)
    survey.rows = [survey.rows[row] for row in kept]
    survey.correlation = survey.correlation[np.ix_(kept, kept)] if correlated else None
    dense = Dense(survey)
    np.testing.assert_allclose(result.points.xyz[:, :2], dense.xyz[:, :2], atol=1e-6, rtol=0)
    assert (result.dof, result.sum_of_squares) == (dense.dof, pytest.approx(dense.sum_of_squares, rel=1e-5))


def test_snooping_by_updates_equals_snooping_by_readjustment():
    survey = random_survey(7, ["dh"], count=14)
    for row, size in ((3, 30), (4, 20), (25, -15)):
        survey.rows[row].value += size * survey.rows[row].sigma
    for item in setka.adjust(survey.network(), blunders="snoop").exclusions:
        w = setka.adjust(survey.network()).observations.w
        assert np.nanargmax(np.abs(w)) == item.row
        assert f"w = {w[item.row]:.1f}" in item.reason
        survey.rows[item.row].role = "off"
    assert not setka.adjust(survey.network()).observations.suspect.any()


def test_nothing_is_removed_unless_asked():
    survey = random_survey(0, ["distance", "direction"])
    survey.rows[9].value += 0.2
    result = setka.adjust(survey.network())
    assert (result.exclusions, result.global_test.passed) == ((), False)
    assert np.abs(result.observations.w).argmax() == 9


def test_huber_solves_its_estimating_equation():
    values = np.array([0.0, 1.0, -1.0, 0.5, -0.4, 0.2, 30.0]) * mm
    net = setka.Network()
    net.add_points("A", z=0, fix="z")
    net.add_height_differences("A", "B", values, sigma=mm)
    result = setka.adjust(net, blunders="huber")
    tests = (values - result.points["B"].z) / (mm * (6 / 7) ** 0.5)
    assert np.clip(tests, -1.5, 1.5).sum() == pytest.approx(0, abs=0.01)
    assert "lowered the weight" in result.warnings[0]


def test_a_moved_benchmark_is_found():
    survey = random_survey(1, ["dh"], control="weighted")
    survey.rows[1].value += 0.1
    result = setka.adjust(survey.network(), blunders="snoop")
    assert [item.subject for item in result.exclusions] == ["z of P1"]
    assert result.points["P1"].z == pytest.approx(survey.truth[1, 2], abs=0.02)


@pytest.mark.parametrize("method", ["snoop", "reject"])
def test_a_blunder_that_cannot_be_located_is_said_to_be_so(method):
    net = setka.Network()
    net.add_points("A", z=0, fix="z")
    net.add_height_differences(list("ABC"), list("BCA"), [1, 1, -2.1], sigma=mm)
    assert "no test can tell them apart" in setka.adjust(net, blunders=method).warnings[0]


def test_variance_components_recover_the_true_sigmas():
    survey = random_survey(0, ["distance", "direction"], count=150)
    for row in survey.rows:
        row.sigma *= 3.0 if row.kind == "direction" else 0.5
    result = setka.adjust(survey.network(), variance_components=True)
    for name, factor in (("distance", 2.0), ("direction", 1 / 3)):
        group = result.groups[name]
        assert group.sigma_factor == pytest.approx(factor, rel=3 / (2 * group.redundancy) ** 0.5)
        assert group.sigma0 == pytest.approx(1, abs=1e-3)
    assert sum(group.redundancy for group in result.groups.values()) == pytest.approx(result.dof)


def test_loops_and_lines_between_benchmarks():
    net = setka.Network()
    net.add_points(["A", "B"], z=[10, 13], fix="z")
    net.add_height_differences(list("APQPR"), list("PQBRQ"), [1, 1, 1.004, 0.4, 0.59], sigma=2 * mm, length=500)
    result = setka.adjust(net)
    loop, line = result.loops
    assert (set(loop.points), abs(loop.misclosure), loop.sigma, loop.length) == (
        set("PQR"),
        pytest.approx(0.01),
        pytest.approx(2 * mm * 3**0.5),
        1500,
    )
    assert ({line.points[0], line.points[-1]}, abs(line.misclosure)) == ({"A", "B"}, pytest.approx(0.004))
    many = setka.adjust(random_survey(0, ["dh"], count=20, control="weighted").network())
    assert len(many.loops) == many.dof
