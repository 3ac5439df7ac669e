"""Other people's files, which are not part of Setka."""

import json
import math
import re
from pathlib import Path

import pytest

import setka
from setka.formats.intake import Intake
from setka.formats.reading_state import Reading
from setka.formats.registry import Source, format_of, import_function
from setka.formats.text import unpacked
from setka.network.network import tables_of

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "instruments"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="real raw files belong in ../shared/instruments")
EXPECTED = json.loads((FOLDER / "expected.json").read_bytes())["files"] if FOLDER.is_dir() else {}
DAMAGED = {"rw5/trav_19leg.rw5": 5}
SIGMAS = "--angle-sigma 1 --distance-sigma 1+1ppm --centring-sigma 0.3 --height-sigma 0.5"


def recorded(name):
    source, intake = Source(name, unpacked((FOLDER / name).read_bytes(), name)), Intake(Reading(None, None), None)
    import_function(format_of(source).reader)(source, intake)
    return intake.books[0]


@pytest.mark.parametrize("name", [name for name, own in EXPECTED.items() if "sights" in own])
def test_sights_are_read_as_recorded(name):
    book, expected = recorded(name), EXPECTED[name]
    assert book.record_counts["damaged line"] == DAMAGED.get(name, 0)
    in_file = expected["sights"] + expected.get("orientation_sights_not_counted", 0) - DAMAGED.get(name, 0)
    assert book.record_counts["sight"] == in_file
    assert sum(sight.zenith > math.pi for sight in book.sights) == pytest.approx(
        expected["face_two"], abs=DAMAGED.get(name, 0)
    )
    for sample in expected["samples"]:
        sight = next(own for own in book.sights if own.line == sample["line"])
        assert (book.setups[sight.setup].station or None, sight.target) == (sample["station"], sample["target"])
        found = [sight.zenith, sight.slope, sight.instrument_height, sight.target_height, sight.direction]
        # F1 records are turned onto the oriented circle.
        keys = ["zenith", "slope", "hi", "ht", "direction"][: 4 if sample.get("record") == "F1" else 5]
        for key, value in zip(keys, found, strict=False):
            if sample[key] is not None or key != "ht":  # a target's height holds until it is changed
                assert value == pytest.approx(math.nan if sample[key] is None else sample[key], abs=1e-8, nan_ok=True)


@pytest.mark.parametrize("name", [name for name, own in EXPECTED.items() if "sections" in own])
def test_lines_of_levels_are_summed_from_their_readings(name):
    # The expected sections are whole lines, so no point of a GSI line keeps its name.
    whole_lines = {"turning_points": "all"} if name.startswith("gsi") else {}
    tables = tables_of(setka.read(FOLDER / name, **whole_lines))
    rows, ids = tables.observations, tables.points.ids
    for section in EXPECTED[name]["sections"]:
        (row,) = (rows.line == section["line"]).nonzero()[0]
        assert (ids[rows.start[row]], ids[rows.end[row]]) == (section["from"], section["to"])
        assert (rows.value[row], rows.length[row]) == pytest.approx((section["dh"], section["length"]), abs=1e-5)
    assert len(rows) == sum(1 + own.get("intermediate_sights", 0) for own in EXPECTED[name]["sections"])


@pytest.mark.parametrize(("name", "words"), [("m5/elta_r55.m5", "stored point")])
def test_a_file_without_sights_says_what_it_holds(name, words):
    with pytest.raises(setka.InputError, match=f"(?s){words}.*no total-station sight"):
        setka.read(FOLDER / name)


@pytest.mark.parametrize(
    ("line", "sigma0", "dof"),
    [
        (f"gsi/network.gsi --free --curvature {SIGMAS} --ignore-face-errors", 1.12, 4116),
        (f"gsi/gsisample.gsi --free --only plan {SIGMAS}", 0.41, 270),
        ("gsi_level/bffb_network.gsi --fix G,P --levelling-sigma 1 --turning-points all", 27.1, 14),
        ("gsi_level/bffb_network.gsi --fix G,P --levelling-sigma 1 --turning-points all --alias I=H@815", 0.612, 14),
    ],
)
def test_whole_jobs(cli, line, sigma0, dof):
    cli(f"adjust {FOLDER}/{line} -o r.json")
    result = json.loads(Path("r.json").read_bytes())
    assert (result["sigma0"], result["dof"]) == (pytest.approx(sigma0, rel=0.015), dof)


def test_the_traverse_closes_with_its_aliases(cli):
    sigmas = "--angle-sigma 3 --zenith-sigma 6 --distance-sigma 2+2 --centring-sigma 1 --height-sigma 3"
    run = cli(f"adjust {FOLDER}/rw5/trav_19leg.rw5 --alias 1087=103,1093=104 --free --curvature {sigmas} -o r.json")
    assert json.loads(Path("r.json").read_bytes())["sigma0"] == pytest.approx(0.88, abs=0.03)
    damaged = "".join(line for line in run.err.splitlines() if "the line is not used" in line)
    assert re.findall(r"line (\d+)", damaged) == ["547", "548", "555", "556", "1398"]


def test_means_of_rounds_are_those_of_pynadjust():
    instrument = setka.Instrument(distance=0.001, direction=5e-6)
    rows = setka.adjust(
        setka.read(FOLDER / "gsi/gsisample.gsi"), instrument=instrument, free=True, mean_rounds=True
    ).observations
    means = {
        (kind[0], start, end): value
        for kind, start, end, value in zip(rows.kind, rows.start, rows.end, rows.value, strict=True)
    }
    lines = [line.split() for line in (FOLDER / "gsi/check/gsisample_noconfig.msr").read_text().splitlines()]
    slopes = [line for line in lines if line[0] == "S"]
    assert len(slopes) == 13
    for _, start, end, value, *_ in slopes:
        assert means["s", start, end] == pytest.approx(float(value), abs=1e-4)
