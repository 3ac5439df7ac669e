"""`estimate`, against dense solutions and known truths."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import setka
from setka.benchmark.networks import generate
from setka.units import arcsec, deg, mm, ppm
from tests.engine.test_against_dense import close
from tests.engine.test_bodies import together
from tests.geometry.test_grids import truth
from tests.reference import Dense, Row, random_survey

TRUE = {"constant": 12 * mm, "scale": 40 * ppm, "index": 9 * arcsec, "azimuth": 50 * arcsec, "rotation": 30 * arcsec}
KINDS = {
    "constant": {"distance", "slope"},
    "scale": {"distance", "slope"},
    "index": {"zenith"},
    "azimuth": {"azimuth"},
    "rotation": {"dx", "dy"},
}


def with_errors(survey, names, priors=(), seed=0, **true):
    """Adds the errors. A group is named for a kind, or is 'a' or 'b' for the halves of the distances."""
    halves, estimates = any(name[-2:] in (":a", ":b") for name in names), []
    for row in survey.rows:
        row.group = "ab"[row.points[0] % 8 > 3] if halves and row.kind == "distance" and row.role == "measured" else ""
    for label in names:
        name, _, group = label.partition(":")
        value, place = true.get(name, TRUE[name]) * (0.5 if group == "b" else 1), len(survey.zeros)
        survey.zeros = np.append(survey.zeros, value)
        for row in survey.rows:
            own_group = row.group or ("vector" if row.kind in ("dx", "dy", "dz") else row.kind)
            applies = row.kind in KINDS[name] or (name == "scale" and group)
            if row.role == "measured" and applies and group in ("", own_group):
                row.uses[name] = place
        if label in priors:
            survey.rows.append(Row("prior", (), abs(value) / 4, role="weighted", uses={name: place}))
    if survey.correlation is not None:
        survey.correlation = scipy.linalg.block_diag(survey.correlation, np.eye(len(priors)))
    survey.measure(np.random.default_rng(seed))
    given = iter(row for row in survey.rows if row.kind == "prior")
    for label in names:
        prior = next(given) if label in priors else None
        estimates.append(setka.Estimate(*label.split(":"), value=prior.value, sigma=prior.sigma) if prior else label)
    return survey, estimates


JOBS = {
    "meter": (["distance", "direction"], ["constant", "scale"]),
    "two meters": (["distance", "direction"], ["constant:a", "scale:a", "constant:b", "scale:b"]),
    "total station": (["direction", "slope", "zenith"], ["index", "scale", "constant"]),
    "gyro": (["distance", "azimuth"], ["azimuth"]),
    "vectors": (["vector"], ["rotation", "scale:vector"]),
    "staff": (["dh"], ["scale:dh"]),
}
DATUMS = {
    "fixed": {},
    "weighted": {"control": "weighted", "correlated": True},
    "consider": {"control": "consider", "correlated": True},
    "free, with priors": {"control": None},
}


def equals_dense(survey, estimates, **options):
    dense = Dense(survey)
    result = setka.adjust(survey.network(), free=True, scale="apriori", estimate=estimates, **options)
    assert (result.dof, result.defect, result.exclusions) == (dense.dof, dense.defect, ())
    cells, count = tuple(np.transpose(dense.cells)), len(estimates)
    np.testing.assert_allclose(result.points.xyz[cells], dense.xyz[cells], rtol=0, atol=2e-6)
    variances = np.diag(dense.covariance)
    close(result.points.sigmas[cells] ** 2, variances[: len(dense.cells)], 1e-3)
    sigmas = variances[-count:] ** 0.5
    np.testing.assert_allclose([own.sigma for own in result.parameters], sigmas, rtol=1e-3)
    assert (np.abs([own.value for own in result.parameters] - dense.zeros[-count:]) < 1e-3 * sigmas).all()
    close(result.observations.redundancy[dense.moving], np.diag(dense.reaction)[dense.moving])
    correlations = dense.covariance[-count:, -count:] / np.outer(sigmas, sigmas) - np.eye(count)
    if count > 1:
        strongest = [abs(own.correlation) for own in result.parameters]
        np.testing.assert_allclose(strongest, np.abs(correlations).max(axis=1), atol=1e-3)
    return result


@pytest.mark.parametrize("datum", DATUMS)
@pytest.mark.parametrize("job", JOBS)
@pytest.mark.slow_but_every(5)
def test_everything_equals_the_dense_solution(job, datum, solver):
    kinds, names = JOBS[job]
    priors = names if "priors" in datum else ()
    equals_dense(*with_errors(random_survey(1, kinds, **DATUMS[datum]), names, priors), solver=solver)


@pytest.mark.parametrize("role", ["fixed", "weighted", "consider"])
def test_initial_data_are_not_the_instruments(role):
    survey = random_survey(2, ["distance", "azimuth"], control=None, exact=["distance", "azimuth"], exact_role=role)
    assert equals_dense(*with_errors(survey, ["scale", "azimuth"])).defect == 2


def test_a_shared_parameter_leaves_each_body_its_datum():
    survey = together(random_survey(1, ["distance"]), random_survey(2, ["distance"], control=None))
    assert equals_dense(*with_errors(survey, ["constant", "scale"])).defect == 3


@pytest.mark.parametrize("turn", [0.001, 0.7, 3.0, -2.0])
@pytest.mark.parametrize("job", ["gyro", "vectors"])
def test_any_rotation_is_found_without_start_values(job, turn):
    survey, names = with_errors(random_survey(3, JOBS[job][0]), JOBS[job][1], azimuth=turn, rotation=turn)
    for row in survey.rows:
        row.value = row.value % (360 * deg) if row.kind == "azimuth" else row.value
    result = setka.adjust(survey.network(with_start=False), estimate=names, blunders="snoop")
    assert (result.exclusions, result.warnings) == ((), ())
    assert result.parameters[0].value == pytest.approx(turn, abs=4 * result.parameters[0].sigma)
    assert np.nanmax(np.abs(result.points.xyz - survey.truth)) < 20 * mm


@pytest.mark.parametrize(
    ("job", "name", "words"),
    [
        ("meter", "scale", "a change of scale of the network would make up for it"),
        ("total station", "scale", "a change of scale"),
        ("two meters", "scale:b", "so scale:a counts from it"),
        ("gyro", "azimuth", "a rotation of the network"),
        ("vectors", "rotation", "a rotation of the network"),
        ("vectors", "scale:vector", "something else that gives the scale"),
        ("staff", "scale:dh", "something else that gives the scale"),
    ],
)
@pytest.mark.parametrize("run", [setka.adjust, setka.design])
def test_what_a_free_network_cannot_determine_is_named(job, name, words, run):
    survey, names = with_errors(random_survey(4, JOBS[job][0], control=None), JOBS[job][1])
    result = run(survey.network(), free=True, estimate=names)
    own = result.parameters[names.index(name)]
    assert words in own.reason
    assert np.isnan([own.value, own.sigma]).all()
    assert any(warning.startswith(f"{name} cannot be determined") for warning in result.warnings)
    assert not result.exclusions
    assert all(other.sigma > 0 for other in result.parameters if not other.reason)


def pillars(places, pairs, **details):
    net, (a, b) = setka.Network(), np.transpose(pairs)
    net.add_points(range(len(places)), places, 0, **details)
    net.add_distances(a, b, np.abs(np.take(places, b) - np.take(places, a)) * (1 + 5 * ppm) + 7 * mm, sigma=mm)
    return net


def test_a_line_whole_and_in_parts_gives_the_textbook_constant():
    net = pillars([0, 100, 300], [(0, 1), (1, 2), (0, 2)], fix=["xy", "east", "east"])
    (found,) = setka.adjust(net, estimate="constant").parameters
    assert (found.value, found.sigma) == pytest.approx((7 * mm, 3**0.5 * mm))
    assert (found.test, found.significant, found.correlated_with) == (pytest.approx(7 / 3**0.5), True, None)


def test_known_pillars_give_a_regression_line_in_every_command():
    places, pairs = [0, 30, 140, 390, 800], list(itertools.combinations(range(5), 2))
    net, names = pillars(places, pairs, fix="xy"), ["constant", "scale"]
    lengths = np.diff(np.take(places, pairs)).ravel()
    sigmas = np.diag(np.linalg.inv([[10, lengths.sum()], [lengths.sum(), lengths @ lengths]])) ** 0.5 * mm
    found = setka.adjust(net, estimate=names, scale="apriori").parameters
    np.testing.assert_allclose([(own.value, own.sigma) for own in found], np.c_[[7 * mm, 5 * ppm], sigmas], rtol=1e-6)
    np.testing.assert_allclose(setka.simulate(net, 400, estimate=names).parameter_sigmas, sigmas, rtol=0.12)


@pytest.mark.parametrize(
    ("pairs", "fix", "name", "words"),
    [
        ([(0, 1), (0, 2), (0, 1)], ["xy", "east", "east"], "constant", "whole and in parts"),
        ([(0, 1), (1, 2)], ["xy", "xy", "xy"], "constant", "cannot tell it from scale"),
        ([(0, 1), (1, 2), (0, 2)], ["xy", "east", "east"], "index", "no measurement that it applies to"),
    ],
)
def test_other_reasons(pairs, fix, name, words):
    names = ["scale"] * (fix[1] == "xy") + [name]
    result = setka.adjust(pillars([0, 100, 200], pairs, fix=fix), estimate=names)
    assert any(words.split()[0] in own.reason for own in result.parameters)
    assert sum(bool(own.reason) for own in result.parameters) == 1
    assert not result.exclusions


def test_a_useless_sigma_is_no_determination():
    net = pillars([0, 100, 200.001], [(0, 1), (1, 2)], fix="xy")
    assert "its sigma would be" in "".join(
        p.reason for p in setka.adjust(net, estimate=["scale", "constant"]).parameters
    )


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:5513", "+proj=tmerc +lon_0=-20 +ellps=GRS80 +axis=wnu"])
def test_on_a_grid(crs):
    job = truth(crs)
    level = job.slope * np.sin(job.zenith)
    job.zenith = job.zenith - 0.4 * level / (2 * 6.385e6) + 9 * arcsec
    job.slope, job.azimuth = job.slope * (1 + 40 * ppm) + 12 * mm, job.azimuth + 0.3
    names = ["refraction", "index", "scale", "constant", "azimuth"]
    result = setka.adjust(job.network(), crs=crs, estimate=names, scale="apriori")
    wanted = [0.4, 9 * arcsec, 40 * ppm, 12 * mm, 0.3]
    assert max(abs(own.value - value) / own.sigma for own, value in zip(result.parameters, wanted, strict=True)) < 0.15
    assert np.abs(result.points.xyz - job.xyz).max() < 0.3 * mm
    assert "a change of scale" in setka.adjust(job.network(1), crs=crs, estimate=names[:4]).parameters[2].reason


def test_refraction_in_trigonometric_levelling_has_its_closed_form():
    net, length = setka.Network(), 2000.0
    net.add_points("A", z=0, fix="z")
    net.add_distances("A", "B", length, sigma=mm)
    net.add_zenith_angles(["A", "B"], ["B", "A"], 90 * deg + 0.7 * length / (2 * 6371e3), sigma=arcsec)
    (found,) = setka.adjust(net, estimate="refraction").parameters
    assert (found.value, found.sigma) == pytest.approx((0.3, 2**0.5 * arcsec * 6371e3 / length))
    assert found.test == pytest.approx((0.3 - 0.13) / found.sigma)


def test_an_index_error_has_one_sign_in_both_faces():
    net = setka.Network()
    net.add_points(["A", "B"], [0, 100], 0, [0, np.nan], fix=["xyz", "xy"])
    net.add_zenith_angles("A", "B", np.array([80, 280]) * deg + 9 * arcsec, sigma=arcsec)
    assert setka.adjust(net, estimate="index").parameters[0].value == pytest.approx(9 * arcsec)


def test_a_plumb_distance_takes_the_constant_too():
    net = pillars([0, 100, 300], [(0, 1), (1, 2), (0, 2)], z=0, fix=["xyz", "east", "east"])
    net.add_slope_distances(0, "foot", 50.007, sigma=mm)
    net.add_zenith_angles(0, "foot", 180 * deg, sigma=arcsec)
    assert setka.adjust(net, estimate="constant").points["foot"].z == pytest.approx(-50, abs=1e-6)


@pytest.mark.parametrize("size", [0.05, 3000.0])
@pytest.mark.parametrize("search", ["snoop", "reject", "huber"])
@pytest.mark.slow_but_every(5)
def test_a_search_finds_the_blunder_and_not_the_constant(search, size):
    survey, names = with_errors(
        random_survey(5, ["distance", "direction"]), ["constant", "scale"], ["scale"], constant=0.03
    )
    survey.rows[9].value += size
    result = setka.adjust(survey.network(False), estimate=names, blunders=search, variance_components=True)
    assert [item.row for item in result.exclusions] == [9] * (search != "huber")
    assert result.parameters[0].value == pytest.approx(0.03, abs=4 * result.parameters[0].sigma)
    assert result.groups["prior of scale"].sigma_factor == 1


def test_a_wrong_prior_is_a_blunder_and_no_control():
    survey, _ = with_errors(random_survey(5, ["distance"], control="weighted"), ["scale"], scale=400 * ppm)
    wrong = setka.Estimate("scale", sigma=5 * ppm)
    result = setka.adjust(survey.network(), estimate=wrong, blunders="snoop", control="fixed")
    assert [item.subject for item in result.exclusions] == ["prior of scale"]
    assert result.parameters[0].value == pytest.approx(400 * ppm, abs=30 * ppm)


@pytest.mark.parametrize("datum", DATUMS)
def test_a_simulation_meets_the_prediction(datum):
    kinds, names = JOBS["total station"]
    survey, estimates = with_errors(random_survey(6, kinds, **DATUMS[datum]), names, ["constant"])
    found = setka.simulate(survey.network(), 300, free=True, estimate=estimates)
    assert (found.failed, found.mean_variance_factor) == (0, pytest.approx(1, abs=0.04))
    np.testing.assert_allclose(found.parameter_sigmas, [own.sigma for own in found.design.parameters], rtol=0.15)
    drawn = setka.simulated_network(survey.network(), free=True, estimate=estimates)
    assert setka.adjust(drawn, free=True, estimate=estimates).dof == found.design.dof


def test_a_large_network_orders_them_last(solver):
    job = generate("grid", 8100)
    result = setka.adjust(job.network, estimate=["constant", "scale"], solver=solver, **job.options)
    assert max(abs(own.test) for own in result.parameters) < 4
    assert np.nansum(result.observations.redundancy) == pytest.approx(result.dof)
    plain = setka.adjust(job.network, solver=solver)
    fill = [len(own._solution.fit.system.factor.values) for own in (result, plain)]
    assert fill[0] < 1.15 * fill[1]


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("bias", "must be one of constant, scale"),
        ("scale:distanse", "did you mean 'distance'"),
        ("scale --estimate scale", "twice"),
        ("constant=3", "its value and its sigma"),
        ("constant=3+-0", "must be positive"),
    ],
)
def test_bad_flags(flag, words, cli):
    assert words in cli(f"adjust data/monitoring/*.csv --estimate {flag}", 2).err


def test_every_output_of_the_calibration(cli):
    flags = (
        "data/calibration/*.csv --distance-sigma 0.6+1ppm --estimate constant=-30+-5 --estimate scale --estimate index"
    )
    outputs = " ".join(f"-o r.{end}" for end in ["json", "html", "csv", "xlsx", "xml", "geojson", "txt"])
    assert "not determined" in cli(f"adjust {flags} {outputs} --function distance(P1,P7)").out
    constant, scale, index = json.loads(Path("r.json").read_text())["parameters"]
    assert (constant["value"], constant["group"]) == (pytest.approx(-31.4 * mm, abs=3 * constant["sigma"]), None)
    assert scale["value"] == pytest.approx(6 * ppm, abs=3 * scale["sigma"])
    assert (index["value"], index["sigma"]) == (None, None)
    assert Path("r.parameters.csv").read_text("utf-8-sig").startswith("name,group,value,sigma,unit")
    assert "Parameters" in cli(f"simulate {flags} --runs 50").out
    cli(f"design {flags}")
    cli(f"sweep {flags}")
    with pytest.raises(setka.InputError, match="does not take `estimate`"):
        setka.optimize(setka.read(*Path("data/site").glob("*")), setka.Tolerances(position=1), estimate="scale")
