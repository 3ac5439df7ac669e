"""Job files, feet, lists of points, and `convert`."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import setka
from setka.cli.arguments import command_parser
from setka.formats.job import JOB_FLAGS
from setka.units import arcsec, mm
from tests import instruments
from tests.instruments import US_FOOT
from tests.jobs import SECOND, STATION, random_job

SAMPLES = Path(__file__).parent
YARD = "data/yard/day1.gsi data/yard/day2.gsi data/yard/levels.dat data/yard/control.csv"
SIGMAS = "--distance-sigma 2+2ppm --angle-sigma 3 --levelling-sigma 1 --centring-sigma 0.5 --alias S2CHK=S2"
HEADER = 'format = "setka-job"\nformat_version = 1\n'


def outcome(cli, line):
    cli(f"adjust {line} -o r.json")
    record = json.loads(Path("r.json").read_bytes())
    points = sorted(record["points"], key=lambda point: point["id"])
    figures = [point.get(name) for point in points for name in ("x", "y", "z", "sx", "sy", "sz")]
    return np.array([*figures, record["sigma0"] * 1e-3, record["dof"]], float)


@pytest.mark.parametrize(
    ("line", "again"),
    [
        (f"{YARD} {SIGMAS}", ""),
        (f"{YARD} {SIGMAS} --mean-rounds --curvature", ""),
        (f"{YARD} {SIGMAS} --only plan --exclude day1.gsi:3", ""),
        (f"{YARD} {SIGMAS} --only height --output-unit usft", ""),
        (f"{SAMPLES}/starnet/yard.snproj", ""),
        (f"{SAMPLES}/starnet/lot.snproj", ""),
        (YARD, SIGMAS),
    ],
)
def test_converted_tables_give_the_same_adjustment(cli, line, again):
    cli(f"convert {line} -o tables.csv")
    assert outcome(cli, f"tables.csv {again}") == pytest.approx(outcome(cli, f"{line} {again}"), abs=2e-6, nan_ok=True)


def test_a_converted_free_network_has_the_same_residuals(cli):
    cli(f"convert {(line := f'data/yard/day1.gsi {STATION} --free')} -o tables.csv")
    assert outcome(cli, "tables.csv")[-2:] == pytest.approx(outcome(cli, line)[-2:])


def test_python_writes_the_sigmas_of_a_projects_instruments(tmp_path):
    network = setka.read(SAMPLES / "starnet" / "yard.snproj")
    first, second = (
        setka.adjust(own, scale="apriori") for own in (network, setka.read(*setka.write(network, tmp_path / "a.csv")))
    )
    assert first.points["11"].sx == pytest.approx(second.points["11"].sx)


def test_a_saved_job_repeats_its_command_and_flags_override_it(cli):
    line = f"{YARD} {SIGMAS} --curvature --exclude day1.gsi:3 --estimate constant=0+-5 --alpha 0.01"
    first = outcome(cli, f"{line} --save-job jobs/yard.toml")
    assert (outcome(cli, "jobs/yard.toml") == first)[~np.isnan(first)].all()
    assert outcome(cli, "jobs/yard.toml --angle-sigma 9") == pytest.approx(
        outcome(cli, f"{line} --angle-sigma 9"), nan_ok=True
    )
    assert setka.adjust(setka.read("jobs/yard.toml")).dof == first[-1]
    assert "is an input" in cli("adjust jobs/yard.toml --save-job jobs/yard.toml", 2).err


@pytest.mark.parametrize(
    "command",
    [
        "design",
        "simulate --runs 3",
        "convert -o t.csv",
        "sweep --vary slope --point N1",
        "optimize --max-position 9 --rounds 0",
    ],
)
def test_the_other_commands_take_a_job_file(cli, command):
    cli(f"adjust {YARD} {SIGMAS} --mean-rounds --save-job yard.toml")
    assert cli(f"{command} yard.toml").out


def test_the_stored_job_of_version_1_opens(cli):
    Path("job.toml").write_bytes((SAMPLES / "samples" / "setka-job-1.toml").read_bytes())
    rows = setka.adjust(setka.read("job.toml")).observations
    sigmas = {
        (Path(source).name[:4], kind): sigma
        for source, kind, sigma in zip(rows.source, rows.kind, rows.sigma, strict=True)
    }
    found = [sigmas[key] / arcsec for key in (("day1", "direction"), ("day2", "direction"), ("day2", "zenith"))]
    assert found == pytest.approx([3, 1, 7]) and (~rows.used).sum() == 3


def test_a_job_file_can_hold_every_flag_of_adjust():
    assert {action.dest for action in command_parser("adjust")._actions} - set(JOB_FLAGS) == {
        "help",
        "files",
        "output",
        "save_job",
        "as_control",
        "control_points",
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('format = "setka-jobs"', "starts with format"),
        (HEADER.replace("1", "2"), "line 2: format_version: it is from a newer Setka"),
        (HEADER + 'files = ["a"]\n[options]\nangel-sigma = 1', "line 5: angel-sigma: .*angle-sigma"),
        (HEADER + 'files = ["a"]\n[options]\nfree = "yes"', "line 5: free: it must be true or false"),
        (HEADER + 'files = ["0.csv"]', "one job file"),
        (HEADER + "files = [", "not valid TOML"),
        (HEADER + "#" * 2**20, "over the limit of 1 MiB"),
    ],
    ids=range(7),
)
def test_a_faulty_job_file_is_refused(read, text, words):
    with pytest.raises(setka.InputError, match=words):
        read(text)


def noisy_rounds(seed, rounds=3):
    job, rng = random_job(seed, collimation=6 * SECOND, index=4 * SECOND), np.random.default_rng(seed)
    job.sights = [
        replace(
            s,
            direction=(s.direction + rng.normal() * SECOND) % (2 * np.pi),
            zenith=s.zenith + rng.normal() * SECOND,
            slope=s.slope + rng.normal() * mm,
        )
        for own in instruments.setups(job.sights)
        for s in [*own, *(one.in_face_two(6 * SECOND, 4 * SECOND) for one in own)] * rounds
    ]
    return job


@pytest.mark.parametrize("only", [None, "plan", "height"])
@pytest.mark.parametrize("writer", [instruments.sdr, None])
def test_means_and_halves_keep_the_coordinates_and_their_sigmas(read, only, writer):
    job = noisy_rounds(1)
    network = read(job.points(), writer(job.sights) if writer else job.field_book())
    options = {"instrument": setka.Instrument(distance=1 * mm, direction=1 * arcsec), "scale": "apriori", "only": only}
    every, means = (setka.adjust(network, mean_rounds=own, ignore_face_errors=True, **options) for own in (False, True))
    axes = {None: [0, 1, 2], "plan": [0, 1], "height": [2]}[only]
    new = [list(every.points).index(name) for name in job.truth if name not in job.control]
    assert len(every.observations.kind) == 6 * len(means.observations.kind)
    assert means.points.xyz[new][:, axes] == pytest.approx(every.points.xyz[new][:, axes], abs=0.1 * mm)
    assert means.points.sigmas[new][:, axes] == pytest.approx(every.points.sigmas[new][:, axes], rel=0.01)
    errors = means.points.xyz[new] - [own for name, own in job.truth.items() if name not in job.control]
    assert (np.abs(errors / means.points.sigmas[new])[:, axes] < 4).all() and np.isnan(np.delete(errors, axes, 1)).all()


@pytest.mark.parametrize(("unit", "size"), [("usft", US_FOOT), ("ift", 0.3048)])
def test_feet_in_and_out(cli, unit, size):
    Path("p.txt").write_text("A,1000000,2000000,iron pipe, bent\nB,1000100,2000000,nail\n")
    Path("o.csv").write_text("type,from,to,value\nazimuth,A,P,N45-00-00W\ndistance,A,P,141.42136\ndistance,B,P,100\n")
    line = f"adjust p.txt o.csv --fix p.txt --length-unit {unit} {STATION}"
    assert "--point-columns" in cli(line, 2).err
    assert f"x, {unit}" in cli(f"{line} --point-columns PNED -o r.csv -o r.json").out
    point = json.loads(Path("r.json").read_bytes())["points"][-1]
    assert (point["x"], point["y"]) == pytest.approx((1000100 * size, 1999900 * size), abs=1e-5)
    assert setka.read_coordinates("r.csv").xyz[-1, :2] == pytest.approx((point["x"], point["y"]), abs=1e-4)
    assert "1000100.0000" in Path("r.csv").read_text("utf-8")
    assert "usft" in cli(line.replace(unit, "feet"), 2).err


def test_a_grid_in_feet_agrees_with_its_twin_in_metres(cli):
    found = []
    for crs, size in (("EPSG:2263", US_FOOT), ("EPSG:32118", 1.0)):
        Path("p.csv").write_text(f"id,x,y,fix\nA,{60000 / size},{310000 / size},xy\n")
        Path("o.csv").write_text(f"type,from,to,value\nazimuth,A,P,50-00-00\ndistance,A,P,{5000 / size}\n")
        cli(f"adjust p.csv o.csv --crs {crs} {STATION} -o r.json -o r.geojson")
        point, feature = (
            json.loads(Path(name).read_bytes())[key][1]
            for name, key in (("r.json", "points"), ("r.geojson", "features"))
        )
        found.append([point["x"], point["y"], *np.multiply(feature["geometry"]["coordinates"][:2], 1e4)])
    assert found[0] == pytest.approx(found[1], abs=1e-4)


@pytest.mark.parametrize(
    ("bearing", "degrees"),
    [("N48-58-06E", 48.968333), ("s 10°30′ e", 169.5), ("S0-00-01W", 180.000278), ("N90-00-00W", 270)],
)
def test_quadrant_bearings(read, bearing, degrees):
    network = read("id,x,y,fix\nA,0,0,xy\n", f"type,from,to,value,sigma\nazimuth,A,P,{bearing},1\ndistance,A,P,9,1\n")
    assert np.degrees(setka.adjust(network).observations.value[0]) == pytest.approx(degrees, abs=1e-6)
