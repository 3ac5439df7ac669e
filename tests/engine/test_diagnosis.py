import numpy as np
import pytest

import setka
from setka.units import arcsec, deg, mm
from tests.reference import Dense, random_survey


def measure(net, places, *lines, sigma=2 * mm):
    for a, b in lines:
        net.add_distances(a, b, float(np.linalg.norm(np.subtract(places[a], places[b]))) + 0.001, sigma=sigma)


PLACES = {
    "A": (0, 0),
    "B": (0, 800),
    "C": (700, 900),
    "D": (650, -50),
    "E": (1200, 1100),
    "F": (1300, 700),
    "G": (1700, 1000),
}
QUADRILATERAL = ["AB", "BC", "CD", "DA", "AC", "BD"]


def network(names, fixed, *lines, **details):
    net = setka.Network()
    for name in names:
        net.add_points(name, *PLACES[name], fix="xy" if name in fixed else "")
    measure(net, PLACES, *lines, **details)
    return net


def left_out(result):
    return {item.point: item.reason for item in result.exclusions if item.point}


def test_one_fixed_point_leaves_a_rotation():
    with pytest.raises(setka.DatumError, match=r"defect of 1: nothing prevents rotation.*only control is A") as caught:
        setka.adjust(network("ABCD", "A", *QUADRILATERAL))
    assert "azimuth" in str(caught.value)
    assert "shift" not in str(caught.value)


@pytest.mark.parametrize("with_start", [True, False])
@pytest.mark.parametrize(
    ("kinds", "freedoms"),
    [
        (["distance"], "shift in x, shift in y and rotation"),
        (["direction"], "shift in x, shift in y, rotation and scale"),
        (["azimuth"], "shift in x, shift in y and scale"),
        (["dh"], "shift in height"),
        (["slope"], "shift in x, shift in y, shift in height, rotation and tilt"),
    ],
)
def test_each_freedom_is_named(kinds, freedoms, with_start):
    with pytest.raises(setka.DatumError, match=f"nothing prevents {freedoms} of"):
        setka.adjust(random_survey(0, kinds, control=None).network(with_start))


def test_one_datum_point_is_too_few():
    with pytest.raises(setka.DatumError, match="more datum points than B"):
        setka.adjust(network("ABCD", "", *QUADRILATERAL), datum=["B"])


@pytest.mark.parametrize("fixed", ["AB", ""])
@pytest.mark.parametrize(
    ("extra", "lines", "words"),
    [
        ("E", ["CE"], "cannot determine"),
        ("EFG", ["CE", "CF", "EF", "EG", "FG"], "hinge at C"),
        ("E", [], "nothing observes"),
    ],
)
@pytest.mark.slow_but_every(5)
def test_loose_points_are_left_out_and_the_rest_is_unchanged(extra, lines, words, fixed, solver):
    core = [*QUADRILATERAL]
    if not fixed and len(extra) == 3:  # the larger body is the one to keep
        extra, lines = "EF", lines[:3]
    net = network("ABCD" + extra, fixed, *core, *lines)
    result, clean = (
        setka.adjust(net, free=True, solver=solver),
        setka.adjust(network("ABCD", fixed, *core), free=True),
    )
    assert set(left_out(result)) == set(extra)
    assert words in left_out(result)["E"]
    np.testing.assert_allclose(result.points.xyz[:4], clean.points.xyz, atol=1e-7)
    assert np.isnan([result.points["E"].sx, result.points["E"].x]).all()
    assert result.points["E"].plan_status == "left out"
    with pytest.raises(setka.UnsolvableError, match="point E"):
        setka.adjust(net, free=True, strict=True)


def test_an_island_without_control():
    result = setka.adjust(network("ABCDEFG", "AB", *QUADRILATERAL, "EF", "FG", "EG"))
    assert set(left_out(result)) == set("EFG")
    assert "island" in left_out(result)["F"]
    assert result.dof == 2


def test_a_height_can_be_left_out_while_the_plan_position_stays():
    net = network("ABCD", "AB", *QUADRILATERAL)
    net.add_points("R", z=10, fix="z")
    net.add_height_differences(["R", "C"], ["A", "D"], [1.0, 2.0], sigma=mm)
    result = setka.adjust(net)
    assert (result.points["C"].plan_status, result.points["C"].height_status) == ("adjusted", "left out")
    assert result.points["A"].z == pytest.approx(11)


@pytest.mark.parametrize("start", [(0, 300), (0.5, 300), (None, None)])
@pytest.mark.parametrize("excess", [0.0, -0.004])
def test_a_point_on_the_line_between_its_two_stations(start, excess):
    net = network("ABCD", "AB", *QUADRILATERAL)
    net.add_points("P", *start)
    net.add_distances(["A", "B"], "P", [300 + excess, 500], sigma=2 * mm)
    assert set(left_out(setka.adjust(net))) == {"P"}


def test_a_resection_on_the_danger_circle():
    net, turns = setka.Network(), np.array([0.3, 1.5, 2.9, 4.4])
    places = 500 * np.exp(1j * turns)
    net.add_points(list("ABCP"), places.real, places.imag, fix=["xy", "xy", "xy", ""])
    net.add_directions("P", list("ABC"), np.angle(places[:3] - places[3]), sigma=arcsec)
    with pytest.raises(setka.UnsolvableError, match=r"point P .*cannot determine"):
        setka.adjust(net)


def test_coincident_points_are_bad_input():
    net = network("ABCD", "AB", *QUADRILATERAL)
    net.add_points("K", *PLACES["C"])
    net.add_distances("C", "K", 5.0, sigma=mm)
    with pytest.raises(setka.InputError, match="C and K coincide"):
        setka.adjust(net)


def test_no_convergence_names_points_and_misclosures():
    survey = random_survey(0, ["distance"])
    with pytest.raises(setka.ConvergenceError, match=r"(?s)still move: P\d.*misclosures:\s+distance P\d"):
        setka.adjust(survey.network(), max_iterations=1)


def test_no_redundancy_gives_a_priori_sigmas():
    result = setka.adjust(network("ABC", "AB", "AC", "BC"))
    assert (result.dof, result.scale) == (0, "apriori")
    assert "no redundancy" in result.warnings[0]
    assert result.points["C"].ellipse.minor > mm


def test_a_repeated_exact_value_is_left_out_and_a_contradiction_refused():
    net = network("ABCD", "AB", *QUADRILATERAL)
    net.add_azimuths("A", "B", 90 * deg, role="fixed")
    assert "already settle" in setka.adjust(net).exclusions[0].reason
    net.add_distances("A", "B", 800.05, role="fixed")
    with pytest.raises(setka.InputError, match=r"distance A → B: it is fixed, but differs by \+50.0 mm"):
        setka.adjust(net)


@pytest.mark.parametrize("zero", [0.0, 1e-9, -1e-9, np.pi, np.pi - 1e-7, 2 * np.pi])
@pytest.mark.parametrize("with_start", [True, False])
def test_directions_and_orientations_at_the_seams(zero, with_start):
    net, error = setka.Network(), np.array([1, -1, 1, -1]) * arcsec
    net.add_points(list("NESW"), [900, 0, -900, 0], [0, 900, 0, -900], fix="xy")
    net.add_points("P", *((0.3, -0.2) if with_start else (None, None)))
    for sign in (1, -1):
        net.add_directions(
            "P", list("NESW"), (np.arange(4) * np.pi / 2 - zero + sign * error) % (2 * np.pi), sigma=arcsec
        )
    result = setka.adjust(net)
    assert np.abs(result.points.xyz[4, :2]).max() < 1e-7
    np.testing.assert_allclose(np.abs(result.observations.residual), arcsec, rtol=1e-4)
    assert abs(np.exp(1j * result.orientations[0][1]) - np.exp(1j * zero)) < 1e-9


def test_zenith_angles_in_face_two():
    survey = random_survey(0, ["direction", "slope", "zenith"])
    one = setka.adjust(survey.network())
    for row in survey.rows[::2]:
        row.value = 2 * np.pi - row.value if row.kind == "zenith" else row.value
    np.testing.assert_allclose(setka.adjust(survey.network(with_start=False)).points.xyz, one.points.xyz, atol=1e-7)


@pytest.mark.parametrize("control", ["fixed", None])
def test_coordinates_of_ten_million_metres(control):
    survey = random_survey(0, ["direction", "distance"], control=control)
    near = setka.adjust(survey.network(), free=True)
    survey.start += 1e7
    far = setka.adjust(survey.network(), free=True)
    np.testing.assert_allclose(far.points.xyz[:, :2] - 1e7, near.points.xyz[:, :2], atol=1e-7, rtol=0)
    np.testing.assert_allclose(far.points.major, near.points.major, rtol=1e-5)


def test_a_sigma_a_million_times_smaller_acts_as_a_constraint(solver):
    survey = random_survey(0, ["distance"], exact=["distance"])
    exact = Dense(survey)
    survey.rows[-1].role, survey.rows[-1].sigma = "measured", 3e-9
    result = setka.adjust(survey.network(), scale="apriori", solver=solver)
    np.testing.assert_allclose(result.points.xyz[:, :2], exact.xyz[:, :2], atol=1e-7, rtol=0)
    np.testing.assert_allclose(result.points.sigmas[3:, :2].ravel() ** 2, np.diag(exact.covariance), rtol=1e-6)


def test_a_datum_a_million_times_looser_than_the_measurements(solver):
    net, count = setka.Network(), 50
    net.add_points(0, z=100.0, sz=1000.0)
    net.add_height_differences(range(count), range(1, count + 1), 1.0, sigma=mm)
    result = setka.adjust(net, solver=solver)
    np.testing.assert_allclose(result.points.xyz[:, 2], 100 + np.arange(count + 1), atol=1e-7, rtol=0)
    assert result.points[count].sz == pytest.approx(1000.0, rel=1e-7)
    assert result.sigma(setka.HeightDifference(0, count)) == pytest.approx(mm * count**0.5, rel=1e-4)


def test_a_job_too_big_for_memory_is_refused_with_an_estimate():
    with pytest.raises(setka.UnsolvableError, match=r"needs an estimated [\d.e-]+ GB"):
        setka.adjust(network("ABCD", "AB", *QUADRILATERAL), memory_limit=100)
