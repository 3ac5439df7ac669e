import numpy as np
import pytest

import setka
from tests.reference import Dense, Row, random_survey

CASES = {
    "trilateration": {"kinds": ["distance"]},
    "plan": {"kinds": ["distance", "direction", "angle", "azimuth"]},
    "levelling": {"kinds": ["dh"]},
    "plan and height": {"kinds": ["distance", "direction", "dh"], "correlated": True},
    "space": {"kinds": ["direction", "slope", "zenith", "vector"], "correlated": True},
    "weighted": {"kinds": ["distance", "dh"], "control": "weighted", "correlated": True},
    "weighted azimuth": {"kinds": ["distance"], "exact": ["azimuth"], "exact_role": "weighted"},
    "exact data": {"kinds": ["distance", "dh"], "exact": ["azimuth", "distance", "dh"]},
    "consider": {"kinds": ["direction", "distance", "dh"], "control": "consider"},
    "consider everything": {
        "kinds": ["distance", "dh"],
        "control": "consider",
        "exact": ["azimuth", "distance", "dh"],
        "exact_role": "consider",
        "correlated": True,
    },
    "consider and exact": {"kinds": ["distance"], "control": "consider", "exact": ["azimuth"]},
    "free levelling": {"kinds": ["dh"], "control": None},
    "free plan and height": {"kinds": ["distance", "dh"], "control": None},
    "free triangulation": {"kinds": ["direction"], "control": None},
    "free space": {"kinds": ["slope"], "control": None},
    "free tacheometry": {"kinds": ["direction", "slope", "zenith"], "control": None, "correlated": True},
    "free with a held base": {"kinds": ["direction"], "control": None, "exact": ["distance"], "exact_role": "consider"},
}


def close(got, wanted, share=2e-4):
    np.testing.assert_allclose(got, wanted, rtol=0, atol=share * np.abs(wanted).max() + 1e-15)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow_but_every(5)
def test_everything_equals_the_dense_solution(case, seed, solver):
    survey = random_survey(seed, count=9, **CASES[case])
    datum = (0, 2, 4, 5) if seed else None
    dense = Dense(survey, datum)
    names = [f"P{i}" for i in datum or ()]
    result = setka.adjust(survey.network(), free=True, datum=names, scale="apriori", solver=solver)

    assert result.solver.lower().startswith(solver)
    assert (result.dof, result.defect, result.exclusions) == (dense.dof, dense.defect, ())
    cells = tuple(np.transpose(dense.cells))
    np.testing.assert_allclose(result.points.xyz[cells], dense.xyz[cells], rtol=0, atol=1e-6)
    assert result.sum_of_squares == pytest.approx(dense.sum_of_squares, rel=1e-5)

    count = len(dense.cells)
    full = dense.covariance[:count, :count]
    close(result.covariance(dense.functions()), full, 1e-3)
    same_point = np.nonzero(cells[0][:, None] == cells[0])
    blocks = (cells[0][same_point[0]], cells[1][same_point[0]], cells[1][same_point[1]])
    close(result.points.covariance[blocks], full[same_point], 1e-3)
    close(result.points.control_covariance[blocks], dense.control_share[same_point], 1e-3)

    rows, moving, sigma = result.observations, dense.moving, np.array([row.sigma for row in survey.rows])
    close(rows.residual / sigma, dense.residual / sigma)
    close((rows.adjusted_sigma / sigma) ** 2, np.diag(dense.design @ dense.covariance @ dense.design.T) / sigma**2)
    close(rows.redundancy[moving], np.diag(dense.reaction)[moving])
    checked = np.isfinite(rows.w)
    assert checked.sum() > 0.8 * moving.sum()
    close(rows.w[checked], (dense.weight @ dense.residual)[checked] / dense.test_sigma[checked], 2e-3)


@pytest.mark.parametrize("case", ["plan", "exact data", "consider everything", "free plan and height"])
def test_functions_between_any_points(case):
    survey = random_survey(3, count=12, **CASES[case])
    dense, result = Dense(survey), setka.adjust(survey.network(), free=True, scale="apriori")
    functions = {
        setka.Distance("P1", "P7"): Row("distance", (1, 7), 0),
        setka.Azimuth("P4", "P10"): Row("azimuth", (4, 10), 0),
        setka.Angle("P3", "P9", "P8"): Row("angle", (3, 9, 8), 0),
    }
    if "z" in survey.axes:
        functions[setka.HeightDifference("P5", "P11")] = Row("dh", (5, 11), 0)
        functions[setka.SlopeDistance("P5", "P6")] = Row("slope", (5, 6), 0)
    for function, gradient in zip(functions, dense.jacobian(list(functions.values())), strict=True):
        variance = gradient @ dense.covariance @ gradient
        assert result.sigma(function) ** 2 == pytest.approx(variance, rel=1e-3)
        budget, influence = result.budget(function), gradient @ dense.gain
        shares = influence * (dense.errors @ influence)
        control = np.array([row.role != "measured" for row in survey.rows])
        assert budget.total == pytest.approx(variance, rel=1e-3)
        assert budget.control == pytest.approx(shares[control].sum(), abs=1e-3 * variance)
        if case == "consider everything":
            close(list(result.sensitivity(function).values()), influence[control], 1e-3)


def test_shifts_relative_ellipses_and_linear_functions_agree():
    result = setka.adjust(random_survey(1, ["distance", "direction"]).network())
    line = ("P4", "P7")
    along, across = (shift("P7", *line, relative_to="P4") for shift in (setka.ShiftAlong, setka.ShiftAcross))
    length = result.value(setka.Distance(*line))
    assert result.value(along) == pytest.approx(length)
    assert result.sigma(along) == pytest.approx(result.sigma(setka.Distance(*line)))
    assert result.sigma(across) == pytest.approx(length * result.sigma(setka.Azimuth(*line)))
    ellipse = result.relative_ellipse(*line)
    assert np.hypot(ellipse.major, ellipse.minor) == pytest.approx(np.hypot(result.sigma(along), result.sigma(across)))

    own = result.points["P5"].ellipse
    major = setka.Linear({("P5", "x"): np.cos(own.azimuth), ("P5", "y"): np.sin(own.azimuth)})
    assert result.sigma(major) == pytest.approx(own.major)
    many = result.sigma(setka.Distance("P0", ["P4", "P5"]))
    assert many[1] == pytest.approx(result.sigma(setka.Distance("P0", "P5")))


def test_design_equals_an_adjustment_without_its_values():
    survey = random_survey(4, ["distance", "direction", "dh"], control="consider")
    survey.start = survey.truth
    planned, adjusted = setka.design(survey.network()), setka.adjust(survey.network(), scale="apriori")
    close(planned.points.covariance, adjusted.points.covariance, 1e-3)
    assert np.isnan(planned.observations.residual).all()
    assert planned.global_test is None


def test_the_control_option_switches_every_role():
    def adjusted(role, **options):
        survey = random_survey(2, ["distance"], control=role, exact=["azimuth"], exact_role=role)
        return setka.adjust(survey.network(), scale="apriori", **options).points

    for asked, other in (("consider", "weighted"), ("weighted", "consider")):
        np.testing.assert_array_equal(adjusted(other, control=asked).covariance, adjusted(asked).covariance)
    fixed, held = adjusted("weighted", control="fixed"), adjusted("consider")
    np.testing.assert_allclose(fixed.xyz, held.xyz)
    np.testing.assert_allclose(fixed.covariance, held.covariance - held.control_covariance, atol=1e-15)
    assert (held["P0"].plan_status, fixed["P0"].sx) == ("consider", 0)


def test_a_free_datum_is_found_for_each_part():
    net, singles = setka.Network(), []
    for prefix, kinds in (("a", ["distance"]), ("b", ["azimuth"])):
        survey = random_survey(5, kinds, control=None)
        singles.append(setka.adjust(survey.network(), free=True, scale="apriori"))
        net.add_points([prefix + name for name in survey.ids], *survey.start[:, :2].T)
        for row in survey.rows:
            getattr(net, f"add_{row.kind}s")(*(f"{prefix}P{p}" for p in row.points), row.value, sigma=row.sigma)
    both = setka.adjust(net, free=True, scale="apriori")
    assert both.defect == 6
    np.testing.assert_allclose(both.points.xyz, np.vstack([one.points.xyz for one in singles]), atol=1e-7)
    np.testing.assert_allclose(both.points.major, np.concatenate([one.points.major for one in singles]), rtol=1e-5)
    assert both.sigma(setka.Coordinate("aP1", "x") - setka.Coordinate("bP1", "x")) == pytest.approx(
        np.hypot(*(one.points["P1"].sx for one in singles))
    )
