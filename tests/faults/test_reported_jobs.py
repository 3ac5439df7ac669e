"""Jobs that an earlier release got wrong, run as a user would. The values are from dense solutions or the truth."""

import json
from pathlib import Path

import pytest

HERE = Path(__file__).parent
STATION = "--distance-sigma 2 --angle-sigma 3"
JOBS = {
    "face-two-side-shot": (STATION, "NEW", (140.0016, 160.0000, 23.0001)),
    "face-two-directions": (STATION, "NEW", (140.0015, 160.0007, 23.0003)),
    "blank-instrument-height": (STATION, "NEW", (50, 0, 100)),
    "vector-centring": ("--vector-sigma 5+1ppm", "ROV", (1000.005, 0.001, 1.005)),
    "twelve-rounds": ("", "NEW", (2150.0004, 3079.9990, None)),
    "azimuth-mark": ("", "T1", (1089.9979, 1129.9946, None)),
    "trig-levelling": ("", "TP2", (None, None, 130.9986)),
    "plumb-sight": ("", "FOOT", (10.4903, 6.0566, 77.3641)),
}


def adjusted(cli, folder, flags):
    cli(f"adjust {' '.join(map(str, sorted((HERE / folder).iterdir())))} {flags} -o r.json")
    result = json.loads(Path("r.json").read_bytes())
    return result, {point["id"]: [point[axis] for axis in "xyz"] for point in result["points"]}


@pytest.mark.parametrize("name", JOBS)
def test_each_job_gives_its_point_and_uses_every_row(name, cli):
    flags, point, wanted = JOBS[name]
    result, points = adjusted(cli, name, flags)
    assert points[point] == pytest.approx(list(wanted), abs=3e-4)
    assert result["exclusions"] == []


@pytest.mark.parametrize("search", ["snoop", "reject"])
def test_a_reversed_bearing_goes_alone(search, cli):
    result, points = adjusted(cli, "reversed-bearing", f"--blunders {search}")
    assert [item["subject"] for item in result["exclusions"]] == ["azimuth PEG1 → PEG2"]
    assert points["PEG2"][:2] == pytest.approx([545.0017, 502.9966], abs=3e-4)


def test_without_a_search_it_is_named(cli):
    assert "without azimuth PEG1 → PEG2" in adjusted(cli, "reversed-bearing", "")[0]["warnings"][0]


def test_the_first_cause_comes_first(cli):
    lines = cli(f"adjust {HERE}/gkf-cause-hidden/net.gkf", 3).err.splitlines()
    assert lines[1].endswith("the z of point R is in neither 'fix' nor 'adj'")


def test_a_forgotten_grid_is_pointed_at(cli):
    err = cli("adjust data/traverse/*.csv --distance-sigma 2+2ppm --angle-sigma 2 --centring-sigma 1").err
    assert " ppm; if the coordinates are on a map grid, name it with --crs" in err


def test_a_datum_shift_does_not_move_the_grid(cli):
    grid = "+proj=tmerc +lon_0=35.48333333333 +k=1 +x_0=1250000 +y_0=-5712900.566 +ellps=krass +units=m"
    flags = f"--crs '{grid} +towgs84=23.57,-140.95,-79.8,0,0.35,0.79,-0.22' --mean-height 0"
    assert adjusted(cli, "bound-crs", flags)[1]["P"][:2] == pytest.approx([474000, 1323000], abs=3e-4)


def test_faultless_sights_in_the_mountains_fit(cli):
    flags = "--distance-sigma 1+1ppm --angle-sigma 0.5 --zenith-sigma 1 --refraction 0 --free"
    assert adjusted(cli, "curvature-height", flags)[0]["sigma0"] < 0.2
