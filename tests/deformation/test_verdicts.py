"""What is said where the choice of stable points is hard, and what is never guessed."""

from dataclasses import replace

import numpy as np
import pytest

import setka
from benchmarks.monitoring import finds_the_set, two_epochs
from tests.epochs import remeasured, square_of_twelve
from tests.reference import Row, random_survey


def compare(first, later, **choices):
    return setka.compare([first.network(), later.network()], **choices)


@pytest.fixture(scope="module")
def twelve():
    return square_of_twelve(np.random.default_rng(0), 11)


@pytest.mark.parametrize(("moved", "least"), [(0, 0.88), (5, 0.7)])
@pytest.mark.slow
def test_the_share_of_right_sets(moved, least):
    """Of 40 trials, so about two sigmas below 95 and 85 %."""
    assert np.mean([finds_the_set(seed, (4, 11)[seed % 2], moved) for seed in range(40)]) >= least


def test_two_rigid_groups_of_one_size_cannot_be_told_apart(twelve):
    found = compare(twelve, remeasured(twelve, 1, dict.fromkeys(range(6), (0.02, 0.01, 0))))
    assert {tuple(found.stable), *(own.ids for own in found.runners_up)} >= {
        tuple(twelve.ids[:6]),
        tuple(twelve.ids[6:]),
    }
    assert "could as well be" in found.doubts[0]
    smaller = compare(twelve, remeasured(twelve, 1, dict.fromkeys(range(4), (0.02, 0.01, 0))))
    assert not smaller.doubts and tuple(twelve.ids[:4]) in [own.ids for own in smaller.runners_up]


@pytest.mark.parametrize("seed", range(4))
def test_nothing_is_stable(twelve, seed):
    moves = np.random.default_rng(seed).normal(0, 0.1, (12, 3))
    found = compare(twelve, remeasured(twelve, 1, dict(enumerate(moves))))
    assert (found.stable, found.moved, found.congruence.passed) == ([], [], False)
    assert np.isnan(found.points["P3"].dx) and found.points["P3"].moved is None


def test_few_reference_points(twelve):
    first = random_survey(0, ["dh"], control=None)
    later = remeasured(first, 1, {1: [0, 0, 0.05]})
    one = compare(first, later, reference="P0")
    assert (one.stable, one.moved, one.points["P0"].detectable) == (["P0"], ["P1"], np.inf)
    assert "on trust" in one.doubts[0]
    assert compare(first, later, reference=["P0", "P1"]).stable == []
    turning = compare(twelve, remeasured(twelve, 1), reference="P0")
    assert {point.status for point in turning.points.values()} == {"stable", "undetermined"}
    assert "name more reference points" in turning.warnings[0]


def test_separate_parts_have_a_datum_each():
    first = random_survey(0, ["dh"], count=12, control=None)
    part = [0] * 6 + [1] * 4 + [2] * 2
    first.rows = [row for row in first.rows if part[row.points[0]] == part[row.points[1]]]
    first.rows.append(Row("dh", (11, 10), 0.002))
    first, later = remeasured(first, 1), remeasured(first, 2, {p: [0, 0, 0.05] for p in (1, 7, 10)})
    found = compare(first, later)
    assert found.moved == ["P1", "P7"] and len(found.stable) == 8
    assert [found.points[name].status for name in ("P10", "P11")] == ["undetermined"] * 2
    assert np.isnan(compare(first, later, reference=["P0", "P2"]).points["P7"].dz)


def test_epochs_that_share_no_stable_point_are_not_bridged():
    base = random_survey(0, ["dh"], count=12, control=None)
    lacking = [(3, 4), (3, 4), (0, 1), (0, 1)]
    epochs = [remeasured(base, e, {8: [0, 0, 0.1 * e]}, without).network() for e, without in enumerate(lacking)]
    point = setka.compare(epochs, reference=["P0", "P1", "P3", "P4"]).points["P8"]
    assert (point.last_epoch, point.dz) == (2, pytest.approx(0.1, abs=0.01))


def renamed(survey, old, new):
    class Renamed(type(survey)):
        ids = tuple(new if name == old else name for name in survey.ids)

    return Renamed(**vars(survey))


def test_a_renamed_or_reset_mark_is_never_guessed(twelve):
    later = renamed(remeasured(twelve, 1, {3: [0.01, 0, 0], 5: [30, -20, 0]}), "P3", "p-3")
    found = compare(twelve, later)
    assert dict(found.unmatched) == {"P3": 1, "p-3": 2} and found.moved == ["P5"]
    assert "--reset" in found.warnings[0] and "--link p-3=P3" in found.warnings[1]
    told = compare(twelve, later, link={"p-3": "P3"}, reset="P5@2")
    assert dict(told.unmatched) == {"P5": 1, "P5@2": 2} and told.moved == ["P3"] and not told.warnings
    assert told.points["P3"].dx == pytest.approx(0.01, abs=0.001)


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"reference": ["P1", "PP2"]}, "no epoch has a point 'PP2'; did you mean 'P2'"),
        ({"link": "P1=P2"}, "under two names"),
        ({"link": "P1"}, "new name and the old"),
        ({"reset": "P1@3"}, "from 2 to 2"),
        ({"dates": ["2024-01-01"]}, "2 dates"),
        ({"dates": ["2024-01-01", 2023.5]}, "order of time"),
        ({"dates": ["2024-01-01", "May"]}, "no date"),
        ({"significance": 0}, "significance"),
        ({"tolerance": -1}, "tolerance"),
        ({"strain": {"a": ["P1", "P2"]}}, "from 3 to"),
    ],
)
def test_bad_choices_are_refused(twelve, choices, words):
    with pytest.raises(setka.InputError, match=words):
        compare(twelve, twelve, **choices)


def test_unequal_variances_and_exact_data(twelve):
    noisy = remeasured(replace(twelve, rows=[replace(row, sigma=2 * row.sigma) for row in twelve.rows]), 1)
    noisy.rows = [replace(row, sigma=row.sigma / 2) for row in noisy.rows]
    assert not compare(twelve, noisy).equal_variances.passed
    assert compare(twelve, noisy, variance_components=True).equal_variances.passed
    networks = [setka.Network(), setka.Network()]
    for network, rise in zip(networks, (1.0, 1.02), strict=True):
        network.add_height_differences(list("ABCD"), list("BCDA"), [1, 1, rise, -2 - rise], sigma=0.001)
    exact = setka.compare(networks)
    assert (exact.moved, exact.dof, exact.points["D"].dz) == (["D"], None, pytest.approx(0.02))


@pytest.mark.parametrize(("points", "sampled"), [(225, False), (3000, True)])
def test_the_search_of_many_points_is_bounded_and_says_so(points, sampled, monkeypatch):
    monkeypatch.setattr("setka.deformation.common._MOST_WORK", 3e8)
    moved = np.flatnonzero(np.arange(points) % 15 < 5) if points < 1000 else np.arange(0, points, 97)
    found = setka.compare(two_epochs(points, moved, 0.1))
    assert found.moved == [str(point + 1) for point in moved] and not found.exhaustive
    assert (len(found.candidates) < points) == sampled == any("evenly spread" in own for own in found.warnings)
