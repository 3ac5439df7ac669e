import itertools
import tracemalloc

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import setka
from setka import Coordinates, transform_coordinates


def turned(angles):
    return Rotation.from_euler("xyz", np.pad(angles, (3 - len(angles), 0))).as_matrix()[
        : 2 + (len(angles) > 1), : 2 + (len(angles) > 1)
    ]


@pytest.mark.parametrize("count", [3, 9])
@pytest.mark.parametrize(
    "angles", [[0.0], [3.1], [-np.pi], [1e-5, 0, 0], [2.9, -1.2, -3.0], [0.3, np.pi / 2, 1.0], [np.pi, 0, 0]]
)
def test_both_routes_recover_any_rotation(angles, count):
    rotation = turned(angles)
    old = np.random.default_rng(0).uniform(0, 1000, (count + 1, len(rotation))) + 5e6
    new = 123.4 + 0.3048 * old @ rotation.T
    found = transform_coordinates(Coordinates(range(count + 1), old, 0.01), Coordinates(range(count), new[:-1], 0.02))
    for route in (found.least_squares, found.direct):
        np.testing.assert_allclose(turned(route.angles), rotation, atol=1e-9)
        np.testing.assert_allclose(route.apply(old), new, atol=1e-6, rtol=0)
        np.testing.assert_allclose(route.translation, 123.4, atol=0.01)
    np.testing.assert_allclose([scale.value for scale in found.scales], 0.3048, rtol=1e-10)
    np.testing.assert_allclose(found.transformed.xyz, new[-1:], atol=1e-6, rtol=0)


def test_the_means_and_their_formulas_equal_sums_over_lines():
    rng = np.random.default_rng(1)
    old, sigmas = rng.uniform(0, 100, (6, 3)), rng.uniform(0.01, 0.1, (2, 6, 3))
    new = rng.normal(2 * old, 0.05)
    i, j = np.array(list(itertools.combinations(range(6), 2))).T
    lengths = [np.linalg.norm(xyz[i] - xyz[j], axis=1) for xyz in (old, new)]
    errors = [
        np.sum(((x[i] - x[j]) / s[:, None]) ** 2 * (m[i] ** 2 + m[j] ** 2), axis=1)
        for x, s, m in zip((old, new), lengths, sigmas, strict=True)
    ]
    scale = lengths[1] / lengths[0]
    variance = (errors[1] + scale**2 * errors[0]) / lengths[0] ** 2
    found = transform_coordinates(Coordinates(range(6), old, sigmas[0]), Coordinates(range(6), new, sigmas[1]))
    for mean, weight in zip(found.scales, (np.ones(15), lengths[0], lengths[0] ** 2, 1 / variance), strict=True):
        assert mean.value == pytest.approx(np.average(scale, weights=weight), rel=1e-13)
        assert mean.formula_sigma == pytest.approx(np.sqrt(np.sum(weight**2 * variance)) / weight.sum())


@pytest.mark.parametrize(("angles", "depth"), [([2.0], 900), ([0.4, -0.9, 2.5], 900), ([0.4, -0.9, 2.5], 20)])
@pytest.mark.slow_but_every(3)
def test_all_errors_equal_their_scatter_in_simulation(angles, depth):
    rng, rotation, runs = np.random.default_rng(2), turned(angles), 400
    old = rng.uniform(0, 1, (8, len(rotation))) * [900, 900, depth][: len(rotation)] + 300
    new, sigmas, draws, squares = 50 + 1.5 * old[:7] @ rotation.T, rng.uniform(0.005, 0.05, (2, *old.shape)), [], []
    for _ in range(runs):
        lists = (
            Coordinates(range(len(xyz)), rng.normal(xyz, s[: len(xyz)]), s[: len(xyz)])
            for xyz, s in zip((old, new), sigmas, strict=True)
        )
        found = transform_coordinates(*lists)
        routes = (found.least_squares, found.direct)
        draws.append(
            [
                *(s.value for s in found.scales),
                *found.transformed.xyz[0],
                *(v for r in routes for v in (*r.translation, *r.angles, r.scale)),
            ]
        )
        squares.append(found.sigma0**2)
    stated = [*(s.sigma for s in found.scales), *found.transformed.sigma[0]]
    stated += [v for r in routes for v in (*r.translation_sigma, *r.angles_sigma, r.scale_sigma)]
    np.testing.assert_allclose(np.std(draws, axis=0), stated, rtol=4 / (2 * runs) ** 0.5)
    assert np.mean(squares) == pytest.approx(1, abs=4 * (2 / runs / found.dof) ** 0.5)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ([[0, 0, 0], [1, 0, 0]], None, "too few common points"),
        ([[0, 0], [5, 1], [0, 0]], None, "coincident points in the old list: 0 and 2"),
        ([[0, 0, 0], [1, 1, 1], [3, 3, 3], [9, 9, 9]], None, "collinear"),
        ([[0, 0], [9, 1], [2, 7]], [[0, 0], [1, 9], [7, 2]], "mirror image"),
        ([[0, 0], [9, 1], [2, 7]], [[0, 0, 0], [9, 1, 0], [2, 7, 0]], "2D and the new one 3D"),
    ],
)
def test_unusable_points_get_a_clear_error(old, new, words):
    with pytest.raises(setka.InputError, match=words):
        transform_coordinates(*(Coordinates(range(len(old)), xyz) for xyz in (old, new or old)))


def test_no_array_of_all_lines_is_made():
    count, rng = 3000, np.random.default_rng(0)
    old = rng.uniform(0, 1e4, (count, 3))
    lists = [Coordinates(range(count), xyz, 0.01) for xyz in (old, rng.normal(old, 0.014))]
    transform_coordinates(*lists)
    tracemalloc.start()
    found = transform_coordinates(*lists)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * count * (count - 1) / 2 / 4
    assert abs(found.scales[3].value - 1) < 4 * found.scales[3].sigma
