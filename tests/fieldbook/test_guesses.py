"""A raw file's assumed station, such as (1000, 5000, 100), never acts as a given one."""

import json
from pathlib import Path

import numpy as np
import pytest

import setka
from setka.units import mm
from tests.field import CRS, Site

SITE = Site(
    {
        "A": (5_412_000, 331_000, 1600),
        "B": (5_412_620, 331_090, 1622),
        "C": (5_412_140, 331_710, 1591),
        "S": (5_412_250, 331_280, 1605),
        "P": (5_412_560, 331_560, 1640),
    }
)
METER = "--distance-sigma 1+1ppm --angle-sigma 1"


def raw_file(stored):
    """An RW5 file in gon. `stored` is how many points have coordinates in the crew's assumed frame."""
    lines = ["MO,AD0,UN1,SF1.0,EC0,EO0.0,AU1", f"OC,OPS{',N 1000,E 5000,EL100' * bool(stored)}", "LS,HI0,HR0"]
    for number, name in enumerate("ABCP", 2):
        azimuth, zenith, slope = SITE.sight("S", name)
        direction = (azimuth + 1) % (2 * np.pi)
        lines.append(f"SS,OPS,FP{name},AR{direction * 200 / np.pi:.8f},ZE{zenith * 200 / np.pi:.8f},SD{slope:.6f}")
        if number <= stored:
            line = slope * np.array(
                [np.sin(zenith) * np.cos(direction), np.sin(zenith) * np.sin(direction), np.cos(zenith)]
            )
            lines.append("SP,PN{},N {:.3f},E {:.3f},EL{:.3f}".format(name, *line + np.array([1000, 5000, 100])))
    return "\n".join(lines) + "\n"


COMMANDS = {
    "held": f"adjust job.rw5 control.csv --crs {CRS}",
    "free on approximate points": f"adjust job.rw5 approximate.csv --free --crs {CRS}",
    "design": f"design job.rw5 control.csv --crs {CRS}",
    "horizontal": f"adjust job.rw5 control.csv --crs {CRS} --only plan",
    "vertical": f"adjust job.rw5 control.csv --crs {CRS} --only height",
    "simulation": f"simulate job.rw5 control.csv --crs {CRS} --runs 3",
    "optimisation": f"optimize job.rw5 control.csv --crs {CRS} --max-position 8 --max-height 8 --rounds 1",
}


@pytest.fixture
def numbers(cli):
    Path("control.csv").write_text(SITE.points("ABC"))
    Path("approximate.csv").write_text(SITE.points("ABC", fix=""))

    def run(line, stored):
        Path("job.rw5").write_text(raw_file(stored))
        cli(f"{line} {METER} -o r.json")
        content = json.loads(Path("r.json").read_bytes())
        table = content.get("points") or next(iter(content["tables"].values()))
        return np.array([[cell if isinstance(cell, float) else np.nan for cell in row.values()] for row in table])

    return run


@pytest.mark.parametrize("stored", [1, 5])
@pytest.mark.parametrize("command", COMMANDS)
def test_beside_given_coordinates_guesses_change_nothing(numbers, command, stored):
    assert numbers(COMMANDS[command], stored) == pytest.approx(numbers(COMMANDS[command], 0), abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("stored", [1, 5])
@pytest.mark.parametrize("output", ["tables.csv", "tables.xlsx", "tables.gkf"])
@pytest.mark.parametrize("sigmas", [METER, ""])
def test_written_files_keep_guesses_apart(numbers, cli, stored, output, sigmas):
    Path("job.rw5").write_text(raw_file(stored))
    cli(f"convert job.rw5 approximate.csv --free {METER if output.endswith('gkf') else sigmas} -o {output}")
    cli(f"adjust {output} --crs {CRS} {METER} -o r.json")
    point = setka.load("r.json").points["A"]
    assert (point.x, point.y, point.z) == pytest.approx(SITE.grid["A"], abs=0.05)


def test_guesses_alone_are_the_frame_and_survive_conversion(numbers, cli):
    direct = numbers("adjust job.rw5 --free", 5)
    assert direct[0, 1:4] == pytest.approx([1000, 5000, 100], abs=0.05)
    cli(f"convert job.rw5 --free {METER} -o tables.csv")
    assert numbers("adjust tables.csv", 5)[:, 1:4] == pytest.approx(direct[:, 1:4], abs=1e-6)
    assert numbers(f"adjust tables.csv control.csv --crs {CRS}", 5)[:, 1].min() > 5e6


@pytest.mark.parametrize("height", ["benchmark.csv", "--mean-height 1610"])
def test_a_guessed_height_does_not_scale_a_local_frame(numbers, height):
    Path("benchmark.csv").write_text("id,z,fix\nA,1600,z\n")
    numbers(f"adjust job.rw5 {height} --free --curvature", 5)
    points = setka.load("r.json").points
    on_the_ground = SITE.sight("B", "C")[2] * np.sin(SITE.sight("B", "C")[1])
    assert np.hypot(points["B"].x - points["C"].x, points["B"].y - points["C"].y) == pytest.approx(
        on_the_ground, abs=5 * mm
    )
    assert points["A"].z == pytest.approx(1600, abs=15)


def test_guessed_heights_that_reduce_lengths_to_a_grid_are_named(numbers, cli):
    Path("job.rw5").write_text(raw_file(5))
    Path("plan.csv").write_text("id,x,y,fix\nA,5412000,331000,xy\nB,5412620,331090,xy\n")
    assert "the raw file's own heights, about 10" in cli(f"adjust job.rw5 plan.csv --free --crs {CRS} {METER}").err
