import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import setka
from setka.network.angles import format_dms, wrap_positive, wrap_signed
from setka.units import arcsec, deg, dms, km, mm, ppm


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda n: n.add_distances("A", "P", 5.0, sigma=0), "sigma is zero"),
        (lambda n: n.add_distances("A", "P", 5.0, sigma=-mm), "negative"),
        (lambda n: n.add_distances("A", "P", 5.0, sigma=np.inf), "not finite"),
        (lambda n: n.add_distances("A", "P", 5.0, sigma=np.nan), "not finite"),
        (lambda n: n.add_distances("A", "P", -5.0, sigma=mm), "must be positive"),
        (lambda n: n.add_distances("A", "A", 5.0, sigma=mm), "distance A → A: it runs from a point to itself"),
        (lambda n: n.add_angles("A", "P", "P", 1.0, sigma=mm), "same point"),
        (lambda n: n.add_distances(["A", "B"], "P", [1, 2, 3], sigma=mm), "differ in length"),
        (lambda n: n.add_distances("A", ["P", "Q"], 5.0, covariance=[[1, 2], [2, 1]]), "not positive definite"),
        (lambda n: n.add_distances("A", ["P", "Q"], 5.0, covariance=[[1, 0], [0.5, 1]]), "not symmetric"),
        (lambda n: n.add_directions("A", "P", 1.0, role="fixed"), "cannot be held"),
        (lambda n: n.add_azimuths("A", "P", 1.0, role="consider"), "needs a sigma"),
        (lambda n: n.add_points("A", 1, 2), "added twice: A"),
        (lambda n: n.add_points("P", fix="xy"), "has no x and y"),
        (lambda n: n.add_points("P", x=1), "together"),
        (lambda n: n.add_points("P", 1, 2, fix="x"), "fix must be"),
    ],
)
def test_a_bad_call_is_refused_and_leaves_no_trace(call, words):
    net = setka.Network()
    net.add_points("A", 0, 0, fix="xy")
    with pytest.raises(setka.InputError, match=words):
        call(net)
    assert repr(net) == "<Network: 1 point, 0 observations>"


def test_sigmas_and_a_diagonal_covariance_agree_and_results_are_immutable():
    results = []
    for weights in ({"sigma": [2 * mm, 3 * mm]}, {"covariance": np.diag([4e-6, 9e-6])}):
        net = setka.Network()
        net.add_height_differences("A", "B", [1.0, 1.013], **weights)
        net.add_points("A", z=0, fix="z")
        results.append(setka.adjust(net))
        net.add_height_differences("A", "C", 9.0, sigma=mm)
    assert [result.points["B"].z for result in results] == pytest.approx([1.004, 1.004])
    assert list(results[0].points) == ["A", "B"]
    with pytest.raises(ValueError, match="read-only"):
        results[0].points.xyz[0] = 1
    with pytest.raises(AttributeError):
        results[0].points = None


@given(st.floats(-50, 50))
def test_wrapping_keeps_the_direction(angle):
    assert 0 <= wrap_positive(angle) < 2 * np.pi
    assert abs(wrap_signed(angle)) <= np.pi + 1e-14
    assert np.exp(1j * wrap_signed(angle)) == pytest.approx(np.exp(1j * wrap_positive(angle)))


def test_sexagesimal_angles():
    np.testing.assert_allclose(dms([-1, 0, 32], [30, -30, 0], [0, 0, 18]) / deg, [-1.5, -0.5, 32.005])
    assert (format_dms(dms(9, 59, 59.999)), format_dms(dms(0, 0, -1.5))) == ("10-00-00.00", "-0-00-01.50")


def test_instrument_sigmas_equal_a_simulation_of_centring_and_height_errors():
    spec = setka.Instrument(
        distance=mm, per_length=20 * ppm, direction=arcsec, centring=mm, height=2 * mm, levelling=2 * mm
    )
    places = np.array([[0, 0, 0], [60, 10, 5], [20, 45, 30.0]])
    net = setka.Network()
    net.add_points(list("SBF"), *places.T, fix=["xyz", "xyz", ""])
    net.add_distances("S", "F")
    net.add_slope_distances("S", "F")
    net.add_azimuths("S", "F")
    net.add_angles("S", "B", "F")
    net.add_zenith_angles("S", "F")
    net.add_height_differences("S", "F", length=4 * km)
    rng, runs = np.random.default_rng(0), 200_000
    station, back, fore = rng.normal(places[:, None], [mm, mm, 2 * mm], (3, runs, 3))
    line, pointing = fore - station, rng.normal(0, arcsec, (3, runs))
    flat, slope = np.hypot(*line[:, :2].T), np.linalg.norm(line, axis=1)
    bearing = np.arctan2(line[:, 1], line[:, 0]) + pointing[0]
    draws = [
        rng.normal(flat, mm + 20 * ppm * flat),
        rng.normal(slope, mm + 20 * ppm * slope),
        bearing,
        bearing - np.arctan2(*(back - station)[:, 1::-1].T) - pointing[1],
        np.arccos(line[:, 2] / slope) + pointing[2],
    ]
    sigma = setka.design(net, instrument=spec).observations.sigma
    np.testing.assert_allclose(sigma, [*np.std(draws, axis=1), 4 * mm], rtol=0.01)
    with pytest.raises(setka.InputError, match="no sigma"):
        setka.design(net, instrument=setka.Instrument(distance=mm))
