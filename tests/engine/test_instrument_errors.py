"""Collimation, index and cyclic errors, and the scopes of estimates."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import setka
from setka.units import arcsec, mm
from tests.jobs import SECOND, STATION, random_job

METER = setka.Instrument(distance=1 * mm, direction=1 * arcsec)


def with_face_errors(seed, collimation, index, station=None, noise=0.0):
    """The control is read in both faces, and the new points in face one alone."""
    job, rng = random_job(seed), np.random.default_rng(seed)
    sights = []
    for sight in job.sights:
        if station in (None, sight.station):
            across = collimation / math.sin(sight.zenith)
            first = replace(sight, direction=(sight.direction + across) % math.tau, zenith=sight.zenith + index)
            sights += [first, first.in_face_two(across, index)] if sight.target in job.control else [first]
    errors = rng.normal(size=(len(sights), 3)) * noise * [SECOND, SECOND, mm]
    job.sights = [
        replace(s, direction=(s.direction + e[0]) % math.tau, zenith=s.zenith + e[1], slope=s.slope + e[2])
        for s, e in zip(sights, errors.tolist(), strict=True)
    ]
    return job


def values(result):
    return {own.name + (f":{Path(own.group).name}" if own.group else ""): own.value for own in result.parameters}


@pytest.mark.parametrize("layout", ["field_book", "typed"])
@pytest.mark.parametrize("mean_rounds", [False, True])
def test_face_errors_are_found_and_correct_sights_in_one_face(read, layout, mean_rounds):
    job = with_face_errors(1, 20 * SECOND, -12 * SECOND)
    network = read(job.points(), getattr(job, layout)())
    result = setka.adjust(network, instrument=METER, estimate=["collimation", "index"], mean_rounds=mean_rounds)
    assert values(result) == pytest.approx({"collimation": 20 * SECOND, "index": -12 * SECOND}, abs=1e-3 * SECOND)
    assert job.worst_error(result) < 0.01 * mm


def test_collimation_in_a_horizontal_adjustment_keeps_the_steepness(read):
    job = with_face_errors(1, 60 * SECOND, 0.0)
    result = setka.adjust(read(job.points(), job.field_book()), instrument=METER, estimate="collimation", only="plan")
    assert values(result)["collimation"] == pytest.approx(60 * SECOND, abs=1e-3 * SECOND)


def test_the_sigma_of_a_collimation_error_equals_its_closed_form(read):
    """Level sights to n targets in both faces give σ/√(2n)."""
    lines = [f"S,T{i},{40 * i + 180 * face + 0.001 * (1 - 2 * face)},{50 + i}\n" for i in range(4) for face in (0, 1)]
    table = "station,target,direction (deg),distance\n" + "".join(lines)
    result = setka.adjust(read(table), instrument=METER, estimate="collimation", free=True, scale="apriori")
    assert (result.parameters[0].value, result.parameters[0].sigma) == pytest.approx((3.6 * arcsec, arcsec / 8**0.5))


@pytest.fixture
def three_files(cli):
    """Stations S0 and S1 are read with one instrument, and S2 with another."""
    for number, (collimation, index) in enumerate([(10, 5), (10, 5), (-30, 15)]):
        job = with_face_errors(2, collimation * SECOND, index * SECOND, f"S{number}")
        Path(f"day{number}.csv").write_text(job.field_book())
    Path("control.csv").write_text(job.points())
    Path("job.toml").write_text(
        'format = "setka-job"\nformat_version = 1\nfiles = ["day0.csv", "day1.csv", "day2.csv", "control.csv"]\n'
        '[options]\ndistance-sigma = 1\nangle-sigma = 1\n[instruments.old]\nfiles = ["day0.csv", "day1.csv"]\n'
    )
    return job


@pytest.mark.parametrize(
    ("estimates", "expected"),
    [
        (
            ["collimation", "index@instrument"],
            {"collimation:old": 10, "collimation:day2.csv": -30, "index:old": 5, "index:day2.csv": 15},
        ),
        (
            ["collimation@file", "index:day2.csv", "index"],
            {"index:day2.csv": 15, "index": 5} | {f"collimation:day{i}.csv": c for i, c in enumerate([10, 10, -30])},
        ),
        (
            ["collimation:old", "collimation@job", "index:old", "index@file"],
            {"collimation:old": 10, "collimation": -30, "index:old": 5, "index": 15},
        ),
    ],
    ids=range(3),
)
def test_each_instrument_or_file_gets_its_own_value(three_files, estimates, expected):
    result = setka.adjust(setka.read("job.toml"), estimate=estimates)
    assert {name: value / SECOND for name, value in values(result).items()} == pytest.approx(expected, abs=1e-3)
    assert three_files.worst_error(result) < 0.01 * mm
    assert values(setka.adjust(setka.read("job.toml"), result.options)) == values(result)


def test_scopes_in_the_other_commands(three_files, cli):
    flags = "--estimate collimation=+-60 --estimate index@instrument"
    assert "day2.csv" in cli(f"design job.toml {flags}").out
    assert "collimation" in cli(f"simulate job.toml {flags} --runs 20").out
    cli(f"sweep job.toml {flags} --vary zenith")
    assert "No significant movement" in cli(f"compare job.toml job.toml {flags} --scale apriori").out
    cli(f"adjust job.toml {flags} --save-job saved.toml")
    assert "do not hold the estimate of collimation:old" in cli("convert saved.toml -o tables.csv").err


def test_one_face_cannot_give_the_collimation(read):
    table = "station,target,direction (deg),distance\nS,A,0,50\nS,B,90,60\nS,A,0.0001,50\n"
    result = setka.adjust(read(table), instrument=METER, estimate="collimation", free=True)
    assert "both faces" in result.parameters[0].reason


def calibration_line(rng, sine, cosine):
    pillars = np.array([0.0, 21.3, 64.9, 118.1, 187.7, 243.2, 305.6, 411.4])
    start, end = np.triu_indices(len(pillars), 1)
    true = pillars[end] - pillars[start]
    read = true + 0.004 + sine * np.sin(math.tau * true / 10) + cosine * np.cos(math.tau * true / 10)
    read += rng.normal(0, 0.2 * mm, len(true))
    network = setka.Network()
    network.add_points([f"P{i}" for i in range(len(pillars))], pillars, 0.0, fix=["xy"] + ["east"] * 7)
    network.add_distances([f"P{i}" for i in start], [f"P{i}" for i in end], read, sigma=0.2 * mm)
    return network, start, end, read


def test_a_cyclic_error_equals_the_linear_regression():
    network, start, end, read = calibration_line(np.random.default_rng(0), 2 * mm, -1 * mm)
    phase = math.tau * read / 10
    design = np.column_stack([(np.eye(8)[end] - np.eye(8)[start])[:, 1:], 1 + 0 * phase, np.sin(phase), np.cos(phase)])
    solution, sigmas = np.linalg.lstsq(design, read)[0], 0.2 * mm * np.diag(np.linalg.inv(design.T @ design)) ** 0.5
    result = setka.adjust(network, estimate=["constant", "cyclic"], unit_length=10, scale="apriori")
    assert [own.name for own in result.parameters] == ["constant", "cyclic_sin", "cyclic_cos"]
    assert [own.value for own in result.parameters] == pytest.approx(solution[-3:], abs=1e-9)
    assert [own.sigma for own in result.parameters] == pytest.approx(sigmas[-3:])
    assert solution[-2:] == pytest.approx([2 * mm, -1 * mm], abs=0.2 * mm)
    simulated = setka.simulate(network, 400, estimate=["constant", "cyclic"], unit_length=10).parameter_sigmas
    assert simulated == pytest.approx(sigmas[-3:], rel=0.15)


@pytest.mark.parametrize("only", [None, "plan"])
def test_the_meters_errors_act_along_the_sight(read, only):
    job = random_job(3, stations=6, targets=0)
    job.sights = [replace(s, slope=s.slope + 0.03 + 3 * mm * math.sin(math.tau * s.slope / 3)) for s in job.sights]
    estimates = {"estimate": ["constant", "cyclic"], "unit_length": 3.0, "only": only}
    found = values(setka.adjust(read(job.points(), job.field_book()), instrument=METER, **estimates))
    # The phase follows the reading, which the constant has shifted by a hundredth of the period.
    assert (found["constant"], math.hypot(found["cyclic_sin"], found["cyclic_cos"])) == pytest.approx(
        (0.03, 3 * mm), abs=0.03 * mm
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--estimate cyclic", "give --unit-length"),
        ("--estimate index@setup", "the scope of index must be one of job, epoch, group, instrument, file"),
        ("--estimate index@file:edm", "a group or a scope"),
        ("--estimate index@file --estimate index", "index is to be estimated twice"),
        ("--estimate index:day9.gsi", "no group 'day9.gsi'"),
    ],
)
def test_bad_requests_are_refused(cli, flags, words):
    assert words in cli(f"adjust data/yard/day1.gsi data/yard/control.csv {STATION} {flags}", 2).err


def test_a_unit_length_alone_is_named(cli):
    assert "needs --estimate cyclic" in cli(f"adjust data/yard/day1.gsi --free {STATION} --unit-length 5").err
