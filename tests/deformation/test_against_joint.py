import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import setka
from tests.epochs import DenseJoint, remeasured, square_of_twelve
from tests.reference import random_survey

KINDS = {
    "levelling": ["dh"],
    "plan": ["direction", "distance"],
    "angles alone": ["direction"],
    "with azimuths": ["distance", "azimuth"],
    "plan and levelling": ["direction", "distance", "dh"],
    "total station": ["direction", "slope", "zenith"],
    "vectors": ["vector"],
}
MOVES = {1: [0.09, -0.12, 0.1], 5: [-0.11, -0.08, -0.13]}


def numbers(ids):
    return [int(name[1:]) for name in ids]


def compare(surveys, **choices):
    return setka.compare([survey.network() for survey in surveys], **choices)


def assert_equals_joint(found, surveys, free_scale=False):
    joint = DenseJoint(surveys, numbers(found.stable), free_scale)
    alone = [DenseJoint([survey], ()) for survey in surveys]
    squares, dof = sum(own.sum_of_squares for own in alone), sum(own.dof for own in alone)
    test = found.stable_set.congruence
    assert (found.dof, test.dof) == (dof, joint.dof - dof)
    assert found.sigma0**2 == pytest.approx(squares / dof, rel=1e-5)
    assert test.statistic * test.dof * found.sigma0**2 == pytest.approx(joint.sum_of_squares - squares, rel=2e-3)
    for name, point in found.points.items():
        if point.status != "stable":
            values, cofactors = joint.displacement(int(name[1:]), point.first_epoch - 1, point.last_epoch - 1)
            # The two free datums differ by a turn and a scale of up to 1e-4, which the displacements take part in.
            allowed = 3e-6 + 1e-4 * point.length
            assert np.take([point.dx, point.dy, point.dz], joint.axes) == pytest.approx(values, abs=allowed)
            sigmas = found.sigma0 * np.diag(cofactors) ** 0.5
            assert np.take([point.sx, point.sy, point.sz], joint.axes) == pytest.approx(sigmas, rel=2e-3)
    return joint


@pytest.mark.parametrize("kinds", KINDS)
@pytest.mark.slow_but_every(3)
def test_two_epochs_equal_the_joint_adjustment(kinds, solver):
    first = random_survey(1, KINDS[kinds], control=None)
    surveys = [first, remeasured(first, 2, MOVES)]
    found = compare(surveys, reference=[f"P{i}" for i in range(7)], solver=solver)
    assert (found.stable, found.moved, found.doubts) == (["P0", "P2", "P3", "P4", "P6"], ["P1", "P5"], ())
    joint, level = assert_equals_joint(found, surveys), 0.05 / 8
    width, (values, cofactors), point = len(joint.axes), joint.displacement(7), found.points["P7"]
    covariance = found.sigma0**2 * cofactors
    assert point.statistic == pytest.approx(values @ np.linalg.solve(covariance, values) / width, rel=5e-3)
    assert point.critical == pytest.approx(stats.f.isf(level, width, found.dof))
    shift = point.detectable**2 / np.linalg.eigvalsh(covariance)[-1]
    assert stats.ncx2.sf(stats.chi2.isf(level, width), width, shift) == pytest.approx(0.8, abs=1e-3)
    if width > 1:
        major = (width * point.critical * np.linalg.eigvalsh(covariance[:2, :2])[-1]) ** 0.5
        assert point.major == pytest.approx(major, rel=2e-3)
    released = DenseJoint(surveys, [2, 3, 4, 6])
    gain = (joint.sum_of_squares - released.sum_of_squares) / found.sigma0**2 / width
    assert (found.points["P0"].statistic, found.points["P0"].length) == (pytest.approx(gain, abs=2e-3), 0)


@pytest.mark.parametrize("kinds", ["levelling", "plan", "total station"])
@pytest.mark.slow_but_every(3)
def test_epochs_that_differ_in_their_points(kinds):
    base = random_survey(3, KINDS[kinds], count=9, control=None)
    lacking = [(5,), (2,), (), (1, 8)]
    surveys = [
        remeasured(base, 10 + e, {p: np.multiply(move, e) for p, move in MOVES.items()}, without)
        for e, without in enumerate(lacking)
    ]
    found = compare(surveys, reference=[f"P{i}" for i in range(7)], significance=0.001)
    assert (found.stable, found.moved) == (["P0", "P2", "P3", "P4", "P6"], ["P1", "P5"])
    assert [(found.points[p].first_epoch, found.points[p].last_epoch) for p in ("P1", "P5")] == [(1, 3), (2, 4)]
    joint, history = assert_equals_joint(found, surveys), found.history
    row = np.flatnonzero((history["id"] == "P5") & (history["epoch"] == 3))[0]
    assert history[f"d{base.axes[0]}"][row] == pytest.approx(joint.displacement(5, 1, 2)[0][0], abs=1e-5)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "kinds", [({"direction"}, {"direction", "distance"}), ({"distance"}, {"direction", "azimuth"})]
)
@pytest.mark.slow_but_every(3)
def test_epochs_that_differ_in_defect_and_frame(kinds, order):
    base = random_survey(4, ["direction", "distance", "azimuth"], control=None)
    surveys = [remeasured(base, 5, kinds=kinds[::order][0]), remeasured(base, 6, MOVES, kinds=kinds[::order][1])]
    for survey, factor in zip(surveys, (0.7 * np.exp(2j), 1.2 * np.exp(-1j)), strict=True):
        has = {row.kind for row in survey.rows}
        factor = (1 if "distance" in has else abs(factor)) * (1 if "azimuth" in has else factor / abs(factor))
        turned = (survey.start[:, 0] + 1j * survey.start[:, 1]) * factor + 5000
        survey.start = np.column_stack([turned.real, turned.imag, survey.start[:, 2]])
    found = compare(surveys)
    assert found.moved == ["P1", "P5"]
    joint = DenseJoint(surveys, numbers(found.stable))
    squares = joint.sum_of_squares - sum(own.sum_of_squares for own in found.epochs)
    test = found.stable_set.congruence
    assert (test.dof, test.statistic * 8 * found.sigma0**2) == (8, pytest.approx(squares, rel=5e-3))
    assert found.points["P1"].length == pytest.approx(np.linalg.norm(joint.displacement(1)[0]), abs=3e-5)


def test_a_point_that_moved_far_does_not_turn_the_others():
    first = random_survey(1, KINDS["plan"], control=None)
    near, far = (compare([first, remeasured(first, 2, {1: [size, size, 0]})]) for size in (0.1, 15.0))
    assert far.stable == near.stable and far.moved == ["P1"]
    assert far.stable_set.congruence.statistic == pytest.approx(near.stable_set.congruence.statistic, rel=0.05)
    assert (far.points["P1"].dx, far.points["P1"].dy) == pytest.approx((15, 15), abs=0.01)
    assert "--reset" in far.warnings[0]


@pytest.mark.parametrize("control", ["fixed", "weighted", "consider"])
def test_control_is_released(control):
    first = random_survey(1, KINDS["plan"], control=control, exact=["distance"])
    later = remeasured(first, 2, {1: MOVES[1]})
    found = compare([first, later], significance=0.01)
    assert found.moved == ["P1"] and len(found.stable) == 7
    measured = [replace(own, rows=[row for row in own.rows if row.role == "measured"]) for own in (first, later)]
    assert_equals_joint(found, measured)


@pytest.mark.parametrize("kinds", ["plan", "vectors"])
def test_a_scale_is_reported_and_allowed_for_only_on_request(kinds):
    first = random_survey(2, KINDS[kinds], control=None)
    surveys = [first, remeasured(first, 3, MOVES, scale=60e-6)]
    plain, freed = compare(surveys), compare(surveys, free_scale=True)
    assert len(plain.stable) < 6 and "--free-scale; 6 points would then be stable" in plain.warnings[0]
    assert freed.moved == ["P1", "P5"] and not freed.warnings
    value, cofactor = assert_equals_joint(freed, surveys, free_scale=True).scale(1)
    for (change,) in (plain.scales, freed.scales):
        assert change.significant and change.value == pytest.approx(value[0], rel=1e-3)
        assert change.sigma == pytest.approx(freed.sigma0 * cofactor[0, 0] ** 0.5, rel=2e-3)
    assert not compare([first, remeasured(first, 3, MOVES)]).scales[0].significant


def test_velocities_and_steady_motion():
    base, years = random_survey(5, KINDS["plan"], control=None), [0.0, 0.5, 2.0, 3.0]
    surveys = [
        remeasured(
            base, 20 + e, {1: np.multiply(MOVES[1], t), 5: np.multiply(MOVES[5], e == 1)}, without=[7] * (e == 2)
        )
        for e, t in enumerate(years)
    ]
    start = np.datetime64("2020-01-01T00:00")
    found = compare(surveys, dates=[start + np.timedelta64(round(t * 8766), "h") for t in years])
    assert found.moved == ["P1", "P5"]  # though P5 came back
    assert (found.points["P1"].steady, found.points["P5"].steady) == (True, False)
    free = assert_equals_joint(found, surveys)
    steady, point = DenseJoint(surveys, numbers(found.stable), steady=1, years=years), found.points["P1"]
    values, cofactors = steady.velocity()
    assert (point.vx, point.vy) == pytest.approx(values, abs=1e-5)
    assert (point.svx, point.svy) == pytest.approx(found.sigma0 * np.diag(cofactors) ** 0.5, rel=2e-3)
    misfit = (steady.sum_of_squares - free.sum_of_squares) / found.sigma0**2 / 4
    assert point.steady_statistic == pytest.approx(misfit, rel=0.01)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow_but_every(2)
def test_the_search_finds_the_least_score_of_all_subsets(seed):
    rng = np.random.default_rng(seed)
    first = random_survey(seed, ["dh"], count=7, control=None)
    surveys = [first, remeasured(first, 9, {p: [0, 0, rng.choice([-0.012, 0.009])] for p in rng.permutation(7)[:3]})]
    found = compare(surveys)
    alone, penalty = sum(own.sum_of_squares for own in found.epochs), stats.f.isf(0.05 / 7, 1, found.dof)
    scores = {
        subset: (DenseJoint(surveys, subset).sum_of_squares - alone) / found.sigma0**2 + penalty * (7 - size)
        for size in range(2, 8)
        for subset in itertools.combinations(range(7), size)
    }
    best, second = sorted(scores, key=scores.get)[:2]
    assert found.exhaustive and tuple(numbers(found.stable)) == best
    assert found.stable_set.score == pytest.approx(scores[best])
    assert found.runners_up[0].score == pytest.approx(scores[second])


@pytest.mark.parametrize("kinds", [{"direction", "distance"}, {"direction"}], ids=["scaled", "shape alone"])
def test_strain_of_a_block(kinds):
    first = square_of_twelve(np.random.default_rng(0), 11)
    tensor, block = np.array([[300, 120, 0], [120, -100, 0], [0, 0, 0]]) * 1e-6, range(5)
    turn = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]]) * 50e-6
    later = remeasured(first, 1, {p: (tensor + turn) @ first.truth[p] + 0.01 for p in block}, kinds=kinds)
    strained, rest, mixed = compare(
        [first, later], strain={"a": first.ids[:5], "b": first.ids[5:], "c": first.ids[2:9]}
    ).strains
    low, high = np.linalg.eigvalsh(tensor[:2, :2])
    assert strained.exy == pytest.approx(120e-6, abs=3 * strained.sigmas[2]) and strained.sigmas[2] < 5e-6
    assert strained.shear == pytest.approx((high - low) / 2, abs=1e-5)
    assert strained.azimuth == pytest.approx(np.arctan2(240, 400) / 2, abs=0.03)
    if "distance" in kinds:
        assert (strained.exx, strained.eyy, strained.major) == pytest.approx((300e-6, -100e-6, high), abs=5e-6)
    else:
        assert np.isnan([strained.exx, strained.major]).all()
    assert strained.homogeneous.passed and not strained.unstrained.passed
    assert rest.unstrained.passed and not mixed.homogeneous.passed


def test_a_plan_foretells_the_detectable_movement():
    first, reference = random_survey(1, KINDS["total station"], control="fixed"), ["P0", "P2", "P3", "P4"]
    found = compare([first, remeasured(first, 2)], reference=reference, scale="apriori")
    table = setka.detectable_movement(first.network(), reference=reference)
    assert found.stable == reference == list(table["id"][table["reference"]])
    assert table["detectable_mm"] == pytest.approx(1000 * found.points.table["detectable"], rel=2e-3)
