"""Long series: against the dense joint adjustment, and on a simulated robotic total station."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy import stats

import setka
from benchmarks import robot
from benchmarks.robot import START, Robot
from setka.units import arcsec, mm
from tests.deformation.test_against_joint import KINDS, MOVES, assert_equals_joint, compare, numbers
from tests.epochs import DenseJoint, remeasured
from tests.planning.test_parallel import local_cluster
from tests.reference import random_survey

EVERY_SIGHT = Robot(missing=0.0, prisms=4)


def series_of(tmp_path, station, epochs, seed=0, moves=lambda _: {}, keep=lambda date, target: True):
    """`keep` takes a sight's epoch, from 0, and its target."""
    lines = []
    for line in station.lines(epochs, seed, moves):
        cells = line.split(",")
        if cells[0].startswith("2025"):
            epoch = (np.datetime64(cells[0]) - np.datetime64(START)) / np.timedelta64(12, "h")
            if not keep(int(epoch), cells[2]):
                continue
        lines.append(line)
    (tmp_path / "series.csv").write_text("\n".join(lines))
    return setka.read_series(tmp_path / "series.csv")


def verdict_of(comparison, tmp_path):
    return json.loads(setka.write(comparison, tmp_path / "c.json")[0].read_text())


@pytest.mark.parametrize(("kinds", "dense"), [("levelling", 0), ("plan", 0), ("plan", 10_000)])
def test_a_series_equals_the_joint_adjustment_whichever_way_it_is_searched(kinds, dense, monkeypatch):
    monkeypatch.setattr("setka.deformation.choice._MOST_DENSE", dense)
    base = random_survey(3, KINDS[kinds], count=9, control=None)
    years = np.array([0.0, 0.5, 1.0, 2.0, 2.5, 3.0])
    lacking = [(5,), (2,), (), (8,), (), (3,)]
    surveys = [
        remeasured(base, 10 + e, {1: np.multiply(MOVES[1], years[e]), 5: np.multiply(MOVES[5], e == 3)}, without)
        for e, without in enumerate(lacking)
    ]
    dates = [START + timedelta(days=365.25 * year) for year in years]
    found = compare(surveys, reference=[f"P{i}" for i in range(8)], dates=dates, significance=0.01)
    assert found.moved == ["P1", "P5"] and len(found.stable) == 6
    free = assert_equals_joint(found, surveys)

    # The creep test is what vᵀPv gains if the point may have a velocity, and the last test if one epoch may differ.
    at_rest = DenseJoint(surveys, [*numbers(found.stable), 1])
    steady = DenseJoint(surveys, numbers(found.stable), steady=1, years=years)
    creeping, width = found.points["P1"], len(free.axes)
    gain = (at_rest.sum_of_squares - steady.sum_of_squares) / found.sigma0**2 / width
    assert (creeping.test, creeping.statistic) == ("creep", pytest.approx(gain, rel=5e-3))
    assert creeping.critical == pytest.approx(stats.f.isf(0.01 / 9 / 3, width, found.dof))
    returned = found.points["P5"]
    assert (returned.largest_epoch, returned.largest_date) == (4, dates[3])
    assert returned.largest == pytest.approx(np.linalg.norm(free.displacement(5, 1, 3)[0]), abs=3e-5)


def test_a_stable_points_creep_test_is_that_of_the_joint_adjustment():
    base, years = random_survey(2, KINDS["plan"], count=7, control=None), np.arange(6.0)
    surveys = [remeasured(base, e, {4: [0.0015 * e, 0, 0]}) for e in range(6)]
    found = compare(surveys, significance=1e-6)
    assert len(found.stable) == 7 and found.points["P4"].test == "creep"
    released = DenseJoint(surveys, [0, 1, 2, 3, 5, 6], steady=4, years=years)
    gain = DenseJoint(surveys, range(7)).sum_of_squares - released.sum_of_squares
    assert found.points["P4"].statistic == pytest.approx(gain / found.sigma0**2 / 2, rel=0.01)


@pytest.mark.parametrize("weather", robot.WEATHERS)
@pytest.mark.slow
def test_a_station_at_rest_raises_few_alarms(weather):
    """Of 20 series, 4 or more would happen once in 60 times at the promised 5 %."""
    found = [robot.compared(weather, 4 + seed % 2, 12, seed) for seed in range(20)]
    assert sum(bool(each.moved) or not each.stable for each in found) <= 3


@pytest.mark.parametrize("point", ["M3", "R2"])
@pytest.mark.parametrize("course", robot.COURSES)
@pytest.mark.slow
def test_the_stated_detectable_movement_is_found(course, point):
    assert sum(robot.is_found(course, point, "weather", 5, 12, seed) for seed in range(5)) >= 4


def test_a_reference_that_creeps_far_below_the_noise_is_found(tmp_path):
    creep = lambda epoch: {"R1": np.array([0, 0, -1.5 * mm * epoch / 79])}  # noqa: E731
    found = setka.compare(series_of(tmp_path, EVERY_SIGHT, 80, moves=creep), reference=EVERY_SIGHT.reference_ids)
    assert found.congruence.passed  # the sum over all epochs does not show it
    assert (found.moved, found.points["R1"].test) == (["R1"], "creep")


@pytest.mark.parametrize(
    ("surroundings", "flag", "choice"),
    [
        ({"scale": 1e-5}, "--free-scale", {"free_scale": True}),
        ({"refraction": 2.0}, "--estimate refraction", {"estimate": "refraction"}),
        ({"tilt": 10 * arcsec}, "--estimate tilt", {"estimate": "tilt"}),
        ({"noise": 2 * mm}, "--epoch-sigma", {"epoch_sigma": 2 * mm}),
    ],
)
def test_what_is_no_movement_is_named_and_can_be_allowed_for(surroundings, flag, choice, tmp_path):
    jump = lambda epoch: {"M2": np.array([0.02, 0, 0]) * (epoch == 7)}  # noqa: E731
    series = series_of(tmp_path, replace(EVERY_SIGHT, **surroundings), 8, moves=jump)
    plain = setka.compare(series, reference=EVERY_SIGHT.reference_ids)
    (hint,) = [text for text in plain.warnings if " give " in text]
    assert plain.moved != ["M2"] and hint.partition(" give ")[2].count("--") == 1 and flag in hint
    allowed = setka.compare(series, reference=EVERY_SIGHT.reference_ids, **choice)
    assert (allowed.moved, len(allowed.stable), allowed.warnings) == (["M2"], 5, ())
    assert not any(epoch.warnings for epoch in allowed.epochs)


@pytest.mark.parametrize("point", ["R4", "M2"])
def test_a_true_settlement_is_not_blamed_on_the_instrument(point, tmp_path):
    settles = lambda epoch: {point: np.array([0, 0, -0.012]) * (epoch > 1)}  # noqa: E731
    found = setka.compare(series_of(tmp_path, EVERY_SIGHT, 4, moves=settles), reference=EVERY_SIGHT.reference_ids)
    assert (found.moved, found.warnings) == ([point], ())


def test_refraction_from_the_stable_points_is_the_true_one(tmp_path):
    station = replace(EVERY_SIGHT, refraction=3.0)
    rng, true = np.random.default_rng(0), []
    for _ in range(5):  # the simulation's own order of draws
        rng.normal(size=(9, 3)), rng.uniform(size=9), rng.normal(size=2)
        true.append(3.0 * rng.normal())
        rng.uniform(), rng.normal(), rng.normal(size=(9, 2, 3))
    found = setka.compare(series_of(tmp_path, station, 5), estimate="refraction")
    table = np.genfromtxt(setka.write(found, tmp_path / "c.csv")[2], delimiter=",", names=True)
    errors = (table["refraction_change"] - np.subtract(true, true[0]))[1:] / table["refraction_sigma"][1:]
    assert np.abs(errors).max() < 3 and table["refraction_sigma"].max() < 0.5


def test_what_the_newest_epoch_cannot_judge_is_never_within_the_tolerance(tmp_path):
    def compared(keep):
        series = series_of(tmp_path, EVERY_SIGHT, 3, keep=keep)
        found = setka.compare(series, reference=EVERY_SIGHT.reference_ids, tolerance=0.01)
        return found, verdict_of(found, tmp_path)

    found, content = compared(lambda epoch, target: (epoch, target) != (1, "M1"))
    assert content["headline"] == "No significant movement at any of 10 points"
    assert {point.beyond_tolerance for point in found.points.values()} == {False}

    found, content = compared(lambda epoch, target: (epoch, target) != (2, "M1"))
    assert content["headline"].startswith("M1 could not be judged on 2025-03-02T06:00: it was not measured")
    assert [found.points[name].beyond_tolerance for name in ("M1", "M2")] == [None, False]
    assert not any("No point is beyond" in finding for finding in content["findings"])

    # One reference fixes the heights, but not the rotation. No displacement takes its height from that epoch.
    found, content = compared(lambda epoch, target: epoch < 2 or target[0] == "M" or target == "R1")
    assert content["headline"].startswith("The newest epoch, 2025-03-02T06:00, could not be judged: it has too few")
    assert {point.beyond_tolerance for point in found.points.values()} == {None}
    history = found.history
    heights = history["dz"][history["id"] == "M1"]
    assert (found.points["M1"].last_epoch, found.points["M1"].dz) == (2, heights[1]) and heights[1] != heights[2]
    assert [epoch["beyond_tolerance"] for epoch in content["epochs"]] == [False, False, None]

    found, content = compared(lambda epoch, target: epoch != 0 or target[0] == "M" or target == "R1")
    assert content["headline"].startswith("The epoch 2025-03-01T06:00 could not be judged")
    assert (found.points["M1"].first_epoch, found.points["M1"].beyond_tolerance) == (2, False)


def test_two_epochs_of_which_one_fixes_only_the_heights(tmp_path):
    series = series_of(tmp_path, EVERY_SIGHT, 2, keep=lambda epoch, target: not epoch or target in ("R1", "M1"))
    found = setka.compare(series, reference=EVERY_SIGHT.reference_ids, tolerance=0.01)
    assert found.points["M1"].beyond_tolerance is None and np.isnan(found.points["M1"].dx)
    assert "could not be judged" in verdict_of(found, tmp_path)["headline"]


def test_a_target_that_only_the_first_of_two_epochs_has_is_named(tmp_path):
    series = series_of(tmp_path, EVERY_SIGHT, 2, keep=lambda epoch, target: (epoch, target) != (1, "M3"))
    assert verdict_of(setka.compare(series), tmp_path)["headline"].startswith("M3 could not be judged on")


@pytest.mark.parametrize("reset", ["M1@3", "M1@2025-03-02", "M1@02.03.2025"])
def test_a_replaced_mark_keeps_its_total(reset, tmp_path):
    moves = lambda epoch: {"M1": np.array([0.3 * (epoch > 1), 0, -0.008 * ((epoch + 1) // 2)])}  # noqa: E731
    series = series_of(tmp_path, EVERY_SIGHT, 4, moves=moves)
    found = setka.compare(series, reference=EVERY_SIGHT.reference_ids, tolerance=0.012, reset=reset)
    old, new = found.points["M1"], found.points["M1@3"]
    assert (new.length, new.total) == (pytest.approx(0.008, abs=0.002), pytest.approx(0.016, abs=0.003))
    assert (old.beyond_tolerance, old.unjudged, new.beyond_tolerance) == (False, "", True)


def test_control_that_kept_its_shape_is_a_doubt():
    first = random_survey(0, ["dh"], count=9, control=None)
    first.fixed = (0, 1, 2)
    settled = compare([first, remeasured(first, 1, {p: [0, 0, -0.05] for p in range(3, 9)})])
    assert settled.moved == ["P0", "P1", "P2"] and "--reference P0,P1,P2" in settled.doubts[-1]
    assert not compare([first, remeasured(first, 1, {0: [0, 0, -0.05]})]).doubts


def test_like_warnings_are_merged(tmp_path):
    series = series_of(tmp_path, EVERY_SIGHT, 12)
    found = setka.compare(series, reference=EVERY_SIGHT.reference_ids, ignore_face_errors=True, estimate="constant")
    text = setka.write(found, tmp_path / "c.txt")[0].read_text("utf-8")
    assert sum(len(epoch.warnings) for epoch in found.epochs) >= 12
    assert 2 <= text.count("\n! ") <= 5 and "all 12 epochs" in " ".join(text.split())


@pytest.mark.slow
def test_workers_give_the_same_result(tmp_path):
    series = series_of(tmp_path, replace(EVERY_SIGHT, missing=0.1, refraction=1.0), 25)
    steps = []
    alone = setka.compare(series, estimate="refraction")
    shared = setka.compare(series, estimate="refraction", workers=2, progress=lambda *step: steps.append(step))
    assert shared.stable == alone.stable and steps[-1] == (25, 25) and steps == sorted(steps)
    for name in ("statistic", "detectable"):
        assert shared.points.table[name] == pytest.approx(alone.points.table[name], rel=1e-6)
    assert "M1" not in shared.epochs[-1].points.ids  # That epoch missed it, and so has no coordinates for it.
    assert shared.epochs[-1].sigma(setka.Distance("M2", "M3")) == pytest.approx(
        alone.epochs[-1].sigma(setka.Distance("M2", "M3"))
    )


def test_the_example_is_what_its_simulation_writes(data, tmp_path):
    robot.write_example(tmp_path / "series.csv")
    assert (tmp_path / "series.csv").read_text() == (data / "wall" / "series.csv").read_text()


def test_a_weak_point_is_not_within_the_tolerance_by_being_called_stable():
    def epoch(rise):
        network = setka.Network()
        network.add_height_differences(list("ABC"), list("BCA"), [1, 1, -2], sigma=0.0005)
        network.add_height_differences("A", "W", rise, sigma=0.006)
        return network

    found = setka.compare([epoch(1.0), epoch(1.012)], tolerance=0.01, scale="apriori")
    assert "W" in found.stable and [found.points[name].beyond_tolerance for name in "WB"] == [None, False]
    named = setka.compare([epoch(1.0), epoch(1.012)], tolerance=0.01, scale="apriori", reference=list("ABC"))
    assert (named.moved, named.points["W"].beyond_tolerance) == ([], True)


@pytest.mark.parametrize(
    "flags",
    [
        "--only plan",
        "--only height",
        "--mean-rounds",
        "--blunders snoop",
        "--reset TS",
        "--strain M1,M3,R1",
        "--curvature",
    ],
)
def test_a_series_with_other_flags_and_every_output(flags, cli, tmp_path):
    jump = lambda epoch: {"M2": np.array([0.01, 0, -0.01]) * (epoch > 3)}  # noqa: E731
    replace(EVERY_SIGHT, missing=0.0).write(tmp_path / "series.csv", 7, 1, jump)
    outputs = " ".join(f"-o c.{kind}" for kind in ("json", "xlsx", "geojson", "txt"))
    cli(f"compare series.csv --reference R1,R2,R3,R4,R5 --tolerance 7 {flags} {outputs}")
    content = json.loads((tmp_path / "c.json").read_text())
    assert content["moved"] == ["M2"] and not content["unjudged_epochs"] and "judged" not in content["headline"]
    assert [point["id"] for point in content["points"] if point["beyond_tolerance"] is not False] == ["M2"]


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_points_and_history_as_frames(library, tmp_path):
    series = series_of(tmp_path, EVERY_SIGHT, 3, keep=lambda epoch, target: (epoch, target) != (2, "M1"))
    found = setka.compare(series, tolerance=0.01)
    assert len(found.points.to_frame(library)) == 10 and len(found.history.to_frame(library)) == 29
    assert "2025-03-02" in setka.write(found.points.table, tmp_path / "t.csv")[0].read_text()


def test_the_noise_between_epochs_is_estimated(tmp_path):
    series = series_of(
        tmp_path, replace(EVERY_SIGHT, noise=2 * mm), 30, moves=lambda e: {"M1": np.array([e * mm, 0, 0])}
    )
    (hint,) = [text for text in setka.compare(series).warnings if "--epoch-sigma" in text]
    assert float(hint.split()[-2]) == pytest.approx(2.0, rel=0.25)


@pytest.mark.slow
def test_a_cluster_gives_the_same_result(tmp_path):
    series = series_of(tmp_path, EVERY_SIGHT, 12)
    with local_cluster(2) as (cluster, _):
        shared = setka.compare(series, scheduler=cluster.scheduler_address)
    alone = setka.compare(series)
    assert shared.stable == alone.stable
    assert shared.points.table["statistic"] == pytest.approx(alone.points.table["statistic"], rel=1e-6)
