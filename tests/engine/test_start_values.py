import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import Delaunay, KDTree

import setka
from tests.reference import ANGULAR, Row, Survey, model_value, random_survey


def survey_of(truth, fixed, seed=0, **links):
    """`links` maps a kind to its pairs or triples of points."""
    rng = np.random.default_rng(seed)
    truth = np.array([[*point, 0.0][:3] for point in truth], float)
    axes = "xyz" if {"slope", "zenith", "dh"} & set(links) else "xy"
    survey = Survey(truth, axes, fixed=tuple(fixed), zeros=rng.uniform(0, 7, len(truth) + 1), start=truth.copy())
    for kind, groups in links.items():
        sigma = 1e-5 if kind in ANGULAR else 2e-3
        survey.rows += [Row(kind, tuple(p), sigma, set=p[0] if kind == "direction" else -1) for p in groups]
    for row in survey.rows:
        row.value = model_value(row, truth, survey.zeros) + rng.normal(0, row.sigma)
    return survey


def assert_found(survey, **options):
    bare, guided = (setka.adjust(survey.network(with_start), **options) for with_start in (False, True))
    assert bare.exclusions == guided.exclusions
    np.testing.assert_allclose(bare.points.xyz, guided.points.xyz, atol=1e-5, rtol=0)
    return bare


def both_ways(pairs):
    return sorted({*map(tuple, pairs), *((b, a) for a, b in pairs)})


CORNERS = [(0, 0), (900, 100), (800, 1000), (-100, 900)]
STRING = [(0, 0), (700, 900), (150, 130), (260, 330), (420, 440), (500, 700)]
LEGS = [(0, 2), (2, 3), (3, 4), (4, 5), (5, 1)]
CLASSICS = {
    "polar": ([*CORNERS[:2], (300, 400)], [0, 1], {"direction": [(0, 1), (0, 2)], "distance": [(0, 2)]}),
    "intersection": ([*CORNERS[:2], (300, 400)], [0, 1], {"angle": [(0, 1, 2), (1, 2, 0)]}),
    "azimuths": ([*CORNERS[:2], (300, 400)], [0, 1], {"azimuth": [(0, 2), (2, 1)]}),
    "resection": ([*CORNERS[:3], (300, 400)], [0, 1, 2], {"direction": [(3, 0), (3, 1), (3, 2)]}),
    "resection by angles": ([*CORNERS, (300, 400)], range(4), {"angle": [(4, 0, 1), (4, 1, 2), (4, 2, 3)]}),
    "resection on a side": ([*CORNERS[:3], (450, 50)], [0, 1, 2], {"direction": [(3, 0), (3, 1), (3, 2)]}),
    "trilateration": ([*CORNERS[:3], (600, -300)], [0, 1, 2], {"distance": [(0, 3), (1, 3), (2, 3)]}),
    "free station": ([*CORNERS[:2], (500, -9)], [0, 1], {"direction": [(2, 0), (2, 1)], "distance": [(2, 0), (2, 1)]}),
    "hansen": (CORNERS, [0, 1], {"direction": [(2, 0), (2, 1), (2, 3), (3, 0), (3, 1), (3, 2)]}),
    "traverse without orientation": (
        STRING,
        [0, 1],
        {"distance": LEGS, "angle": [(2, 0, 3), (3, 2, 4), (4, 3, 5), (5, 4, 1)]},
    ),
    "mirrors settled together": (
        [*CORNERS, (350, 300), (500, 600)],
        range(4),
        {"distance": [(0, 4), (1, 4), (2, 5), (3, 5), (4, 5)]},
    ),
    "one fixed point and a far azimuth": (
        STRING,
        [0],
        {"distance": LEGS, "direction": both_ways(LEGS)[2:], "azimuth": [(4, 5)]},
    ),
    "spheres": (
        [(0, 0, 0), (900, 100, 40), (800, 1000, 300), (-100, 900, -50), (400, 400, 250)],
        range(4),
        {"slope": [(i, 4) for i in range(4)]},
    ),
    "intersection in space": (
        [(0, 0, 0), (900, 100, 40), (400, 400, 250)],
        [0, 1],
        {"angle": [(0, 1, 2), (1, 2, 0)], "zenith": [(0, 2)]},
    ),
    "slopes with levelling": (
        [(0, 0, 0), (900, 100, 40), (800, 1000, 300), (400, 400, 250)],
        range(3),
        {"slope": [(i, 3) for i in range(3)], "dh": [(0, 3)]},
    ),
}


@pytest.mark.parametrize("name", CLASSICS)
def test_classic_constructions(name):
    truth, fixed, links = CLASSICS[name]
    survey = survey_of(truth, fixed, **links)
    result = assert_found(survey)
    np.testing.assert_allclose(result.points.xyz[:, :2], survey.truth[:, :2], atol=0.2)


KINDS = [["distance"], ["direction"], ["angle", "distance"], ["dh"], ["vector"], ["direction", "slope", "zenith"]]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kinds", [*KINDS, ["slope", "zenith"], ["slope", "direction"]], ids="+".join)
def test_random_networks_need_no_start_values(kinds, seed):
    assert_found(random_survey(seed, kinds, count=12))


@pytest.mark.parametrize("kinds", [*KINDS, ["slope"]], ids="+".join)
def test_a_network_with_no_coordinates_at_all(kinds):
    survey = random_survey(1, kinds, count=9, control=None)
    if kinds == ["slope"]:  # the tilt is then anyone's choice, and instrument heights would make it matter
        survey.rows = [replace(row, heights=(0.0, 0.0)) for row in survey.rows]
        survey.measure(np.random.default_rng(1))
    bare, guided = (setka.adjust(survey.network(with_start), free=True) for with_start in (False, True))
    assert (bare.dof, bare.exclusions) == (guided.dof, ())
    assert bare.sum_of_squares == pytest.approx(guided.sum_of_squares, rel=1e-5)


def free_stations(seed, count=30):
    rng = np.random.default_rng(seed)
    targets = np.column_stack([np.arange(2 * count + 4) * 40.0, rng.uniform(-30, 30, 2 * count + 4)])
    stations = np.column_stack([np.arange(count) * 80.0 + 100, rng.uniform(-5, 5, count)])
    sights = [(len(targets) + s, 2 * s + t) for s in range(count) for t in range(6)]
    return survey_of([*targets, *stations], [0, len(targets) - 1], seed, direction=sights, distance=sights)


def test_free_stations_tied_only_through_common_targets():
    assert_found(free_stations(0))


def scattered(seed, count):
    rng = np.random.default_rng(seed)
    side = int(count**0.5)
    return (np.array(list(itertools.product(range(side), repeat=2))) + rng.uniform(-0.3, 0.3, (side**2, 2))) * 200


@pytest.mark.parametrize("seed", range(3))
def test_a_large_trilateration_with_control_only_at_its_corners(seed):
    points = scattered(seed, 225)
    pairs = sorted(KDTree(points).query_pairs(420))
    assert_found(survey_of(points, [0, 14, 210, 224], seed, distance=pairs))


def test_triangles_of_distances_are_unfolded_and_the_guess_is_reported():
    points = scattered(1, 64)
    sides = {tuple(sorted(pair)) for t in Delaunay(points).simplices for pair in itertools.combinations(t, 2)}
    short = [(a, b) for a, b in sorted(sides) if np.linalg.norm(points[a] - points[b]) < 400]
    result = assert_found(survey_of(points, [0, 7, 56, 63], distance=short))
    assert any("mirror positions" in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow_but_every(3)
def test_sparse_trilateration_gives_a_right_coordinate_or_none(seed):
    survey, rng = random_survey(seed, [["distance"], ["slope"]][seed % 3 // 2], count=13), np.random.default_rng(seed)
    survey.rows = [row for row in survey.rows if rng.random() < (0.7 if row.kind == "distance" else 0.9)]
    try:
        points = setka.adjust(survey.network(with_start=False), scale="apriori").points
    except setka.UnsolvableError as refusal:
        assert "approximate coordinates" in str(refusal)
    else:
        assert not (np.abs(points.xyz - survey.truth) > 6 * points.sigmas + 1e-9).any()


def test_a_true_mirror_ambiguity_gives_no_coordinate():
    survey = survey_of(
        [*CORNERS[:3], (300, 400), (600, -300)], [0, 1, 2], distance=[(0, 3), (1, 3), (2, 3), (0, 4), (1, 4)]
    )
    result = setka.adjust(survey.network(with_start=False))
    assert result.exclusions[0].point == "P4"
    assert "mirror" in result.exclusions[0].reason
    assert np.isnan(result.points["P4"].x)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    "kinds", [["distance"], ["direction", "distance"], ["direction", "slope", "zenith"]], ids="+".join
)
@pytest.mark.slow_but_every(7)
def test_start_values_survive_a_blunder(kinds, seed):
    survey = random_survey(seed, kinds, count=10)
    if kinds == ["distance"]:
        survey = survey_of(survey.truth[:, :2], [0, 1, 2, 3], seed, distance=list(itertools.combinations(range(10), 2)))
    wrong = np.random.default_rng(seed).integers(len(survey.rows))
    survey.rows[wrong].value += 0.5 if survey.rows[wrong].kind in ANGULAR else 300
    result = setka.adjust(survey.network(with_start=False), blunders="snoop")
    assert result.exclusions[0].row == wrong
    np.testing.assert_allclose(result.points.xyz[:, :2], survey.truth[:, :2], atol=0.1)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("error", [30, 300, 3000])
def test_iteration_survives_poor_start_values(error, seed):
    survey = random_survey(seed, [["distance"], ["direction"], ["direction", "slope", "zenith"]][seed % 3], count=10)
    good = setka.adjust(survey.network())
    survey.start[3:] += np.random.default_rng(seed).normal(0, error, (7, 3))
    np.testing.assert_allclose(setka.adjust(survey.network()).points.xyz, good.points.xyz, atol=1e-5, rtol=0)


def repeated(survey, rounds, seed):
    """Every row so many times, each round of directions with a zero of its own."""
    rng, count = np.random.default_rng(seed), len(survey.truth)
    survey.zeros = rng.uniform(0, 7, rounds * count + 1)
    copies = [
        replace(row, set=row.set + turn * count * (row.set >= 0)) for row in survey.rows for turn in range(rounds)
    ]
    survey.rows = sorted(copies, key=lambda row: (row.kind, row.set))
    return survey.measure(rng)


@pytest.mark.parametrize("rounds", [2, 12, 40])
@pytest.mark.parametrize("name", CLASSICS)
@pytest.mark.slow_but_every(5)
def test_any_number_of_rounds(name, rounds):
    truth, fixed, links = CLASSICS[name]
    survey = repeated(survey_of(truth, fixed, **links), rounds, rounds)
    survey.start[len(survey.fixed) :] += 8
    np.testing.assert_allclose(assert_found(survey).points.xyz[:, :2], survey.truth[:, :2], atol=0.2)
