"""Comparisons in every geometry, from files, and their outputs."""

import copy
import csv
import json
import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import setka
from tests.epochs import remeasured
from tests.formats.test_outputs import awkward_network
from tests.globe import frame, random_globe
from tests.reference import random_survey

DAM = "data/dam/*.csv --reference R1,R2,R3,R4,R5"
MOVE = np.array([0.06, -0.08, 0.07])


def globes(kinds, **shape):
    first = random_globe(1, kinds, **shape)
    later = copy.deepcopy(first)
    later.truth[2] += MOVE @ frame(later.truth[2])
    return first, later.measure(np.random.default_rng(7))


def assert_only_the_move(found, name="P2", axes=slice(None)):
    point = found.points[name]
    assert found.moved == [name] and len(found.stable) == len(found.points) - 1 and not found.doubts
    errors = (np.array([point.dx, point.dy, point.dz]) - MOVE) / [point.sx, point.sy, point.sz]
    assert np.abs(errors[axes]).max() < 3.5


@pytest.mark.parametrize(
    ("kinds", "shape", "defect"),
    [
        (["baseline"], {"extent": 300_000.0}, 3),
        (["baseline"], {"place": (89.99, 30.0)}, 3),
        (["direction", "slope", "zenith"], {}, 4),
        (["baseline", "slope", "dh"], {}, 3),
    ],
)
def test_on_the_ellipsoid(kinds, shape, defect, tmp_path):
    first, later = globes(kinds, **shape)
    placed = None if "direction" in kinds else ()  # baselines need no position of their own
    found = setka.compare([first.network(control=[0, 2], fix="xyz"), later.network(placed=placed)])
    assert_only_the_move(found, first.ids[2])
    assert found.congruence.dof == 21 - defect
    features = json.loads(setka.write(found, tmp_path / "a.geojson")[0].read_text())["features"]
    (tail, tip) = next(
        own["geometry"]["coordinates"] for own in features if own["properties"]["layer"] == "displacement"
    )
    if "place" not in shape:
        bearing = math.atan2((tip[0] - tail[0]) * math.cos(math.radians(tail[1])), tip[1] - tail[1])
        assert bearing == pytest.approx(math.atan2(MOVE[1], MOVE[0]), abs=0.1)


def test_baselines_against_a_total_station():
    first, later = globes(["baseline", "direction", "slope", "zenith"])
    first.rows = [row for row in first.rows if row.kind != "baseline"]
    later.rows = [row for row in later.rows if row.kind == "baseline"]
    found = setka.compare([first.network(), later.network()])
    assert_only_the_move(found, first.ids[2])
    assert found.congruence.dof == 21 - 4


def test_solutions_in_a_drifting_frame(tmp_path):
    first, later = globes(["baseline"])
    later.truth += [0.03, 0.02, -0.04]
    for name, globe in (("a", first), ("b", later)):
        control = {"sx": 0.01, "sy": 0.01, "sz": 0.01}
        setka.write(setka.adjust(globe.network(control=[0], **control)), tmp_path / f"{name}.snx")
    assert_only_the_move(setka.compare([setka.read(tmp_path / f"{name}.snx") for name in "ab"]), first.ids[2])


@pytest.mark.parametrize("options", [{"crs": "EPSG:32633"}, {"curvature": True}], ids=["grid", "curvature"])
def test_reductions_do_not_depend_on_each_epochs_control(options):
    first = random_survey(1, ["direction", "distance"], control="fixed")
    first.truth += [5_500_000, 700_000, 0]
    first.start += [5_500_000, 700_000, 0]
    later = remeasured(first, 2, {2: MOVE})
    later.fixed, networks = (4,), []
    for survey in (first, later):
        survey.axes = "xyz"
        networks.append(survey.network())
    found = setka.compare(networks, **options)
    assert_only_the_move(found, axes=slice(2))
    assert not found.scales[0].significant


def test_options_of_adjust_apply_to_each_epoch():
    first = random_survey(1, ["direction", "slope", "zenith"], control=None)
    later = remeasured(first, 2, {2: MOVE})
    later.rows[50].value += 0.08
    for row in later.rows:
        row.value += 0.03 * (row.kind == "slope")
    for blunders in ("snoop", "huber"):
        found = setka.compare([first.network(), later.network()], blunders=blunders, estimate="constant")
        assert_only_the_move(found)
    assert_only_the_move(
        setka.compare([first.network(), remeasured(first, 2, {2: MOVE}).network()], only="plan"), axes=slice(2)
    )


def test_the_levelling_of_pejovic(shared):
    epochs = [setka.read(shared / "deformation" / "levelling" / name) for name in ("epoch1", "epoch2")]
    found = setka.compare(epochs, reference=["RM1", "RM2", "RM3"])
    assert (found.moved, found.points["R3"].dz) == (["R3"], pytest.approx(-0.0136, abs=5e-5))
    # Each of the three lines to R3 changed by 14.0 mm, so that is its movement against all the other six.
    found = setka.compare(epochs)
    assert (len(found.stable), found.points["R3"].dz) == (6, pytest.approx(-0.0140))


def test_every_output_of_the_example(cli):
    kinds = ("json", "csv", "xlsx", "txt", "geojson", "html", "png")
    run = cli(f"compare {DAM} --tolerance 8 --strain toe=C1,C5,R5 " + " ".join(f"-o a.{kind}" for kind in kinds))
    content = json.loads(Path("a.json").read_text())
    points = {own["id"]: own for own in content["points"]}
    assert (content["format"], content["stable"]) == ("setka-comparison", ["R1", "R2", "R3", "R5"])
    assert points["C3"]["vx"] == pytest.approx(-0.0065, abs=3 * points["C3"]["svx"]) and points["C3"]["steady"]
    assert [points["R4"][key] for key in ("dx", "dy", "dz")] == pytest.approx([-0.003, 0.004, -0.003], abs=0.001)
    assert (points["R4"]["moved"], points["R4"]["beyond_tolerance"], points["R4"]["steady"]) == (True, False, False)
    row = next(own for own in csv.DictReader(Path("a.csv").read_text().splitlines()) if own["id"] == "C3")
    assert (float(row["dx_mm"]), row["beyond_tolerance"]) == (pytest.approx(1000 * points["C3"]["dx"]), "yes")
    assert openpyxl.load_workbook("a.xlsx").sheetnames == ["points", "history", "epochs", "strain", "summary"]
    assert "5 of 12 points moved" in run.out and "Control is released" in Path("a.txt").read_text() and not run.err


def test_epochs_as_folders_jobs_and_gama_files(cli):
    cli("convert data/dam/2024-04-10.csv -o first")
    cli("convert data/dam/2025-04-16.csv -o second.gkf")
    cli("adjust data/dam/2025-10-15.csv --save-job third/job.toml -o third/result.csv")
    cli("compare first second.gkf third --reference R1,R2,R3,R4,R5 -o mixed.json")
    cli("compare data/dam/2024-04-10.csv data/dam/2025-*.csv --reference R1,R2,R3,R4,R5 -o plain.json")
    mixed, plain = (json.loads(Path(f"{name}.json").read_text())["points"] for name in ("mixed", "plain"))
    assert [own["dx"] for own in mixed] == pytest.approx([own["dx"] for own in plain], abs=1e-5)
    assert mixed[6]["vx"] is None and plain[6]["vx"] < 0
    assert "input file" in cli("compare first second.gkf -o first/points.csv", 2).err
    assert "two epochs" in cli("compare first", 2).err
    assert "missing" in cli("compare first missing", 2).err


def test_raw_files_and_lines_of_one_epoch(cli):
    for name in "ab":
        Path(f"{name}.gsi").write_bytes(Path("data/yard/day1.gsi").read_bytes())
    line = "compare a.gsi b.gsi --common data/yard/control.csv --distance-sigma 1 --angle-sigma 1"
    run = cli(f"{line} --exclude b.gsi:9")
    assert "No significant movement" in run.out and "b.gsi, line 9" in run.err and "a.gsi, line 9" not in run.err
    assert "no such file" in cli(f"{line} --exclude c.gsi:9", 2).err
    assert "a.gsi" in cli("compare a.gsi b.gsi", 2).err


def test_points_that_only_control_could_fix_are_named(tmp_path):
    network = awkward_network()
    text = setka.write(setka.compare([network, network]), tmp_path / "a.txt")[0].read_text("utf-8")
    assert "without the control do not fix them: A, =1+1" in text
    network.add_distances("A", "B", 900.0, sigma=0.002)
    page, table = (setka.write(setka.compare([network] * 2), tmp_path / name)[0] for name in ("a.html", "a.csv"))
    assert "<b>" not in page.read_text("utf-8").partition("figcaption>")[0].partition("<body>")[2]
    assert "'=1+1" in table.read_text("utf-8-sig")


def test_benchmarks_keep_their_places_on_the_map(tmp_path):
    first = random_survey(0, ["dh"])
    epochs = [first, remeasured(first, 1, {1: MOVE})]
    for survey in epochs:
        survey.axes = "xyz"
    found = setka.compare([survey.network() for survey in epochs])
    features = json.loads(setka.write(found, tmp_path / "a.geojson")[0].read_text())["features"]
    assert found.moved == ["P1"] and np.isnan(found.points["P1"].dx)
    assert [own["geometry"]["coordinates"] for own in features] == pytest.approx(first.start[:, 1::-1], abs=1e-5)


def test_a_design_gives_the_detectable_movement(cli):
    assert (
        "Least detectable" in cli("design data/dam/2024-04-10.csv --free --reference R1,R2,R3 -o a.json -o a.csv").out
    )
    own = json.loads(Path("a.json").read_text())["detectable_movement"]
    assert 0.001 < max(point["detectable"] for point in own) < 0.01 and Path("a.movement.csv").exists()
