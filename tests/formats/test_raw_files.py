import gzip
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

import setka
from setka.formats import limits
from setka.units import arcsec, mm
from tests import instruments
from tests.damage import EDITS, damaged
from tests.instruments import TOTAL_STATIONS
from tests.jobs import SECOND, STATION, random_job

SAMPLES = Path(__file__).parent
INSTRUMENT = setka.Instrument(distance=1 * mm, direction=1 * arcsec, levelling=1 * mm)
LINES = [
    [("K1", 10.0), ("1", 11.0), ("2", 11.5), ("A", 12.25)],
    [("A", 12.25), ("1", 11.2), ("2", 10.4), ("K1", 10.0004)],
]


def in_two_faces(seed, collimation=8 * SECOND, index=-5 * SECOND):
    job = random_job(seed, collimation=collimation, index=index)
    job.sights = [
        sight
        for own in instruments.setups(job.sights)
        for sight in (*own, *(one.in_face_two(collimation, index) for one in own[::-1]))
    ]
    return job


def adjusted(network, **options):
    return setka.adjust(network, instrument=INSTRUMENT, **options)


@pytest.mark.parametrize("name", TOTAL_STATIONS)
def test_each_format_gives_the_truth_and_accounts_for_every_record(read, name):
    job = in_two_faces(len(name))
    result = adjusted(read(job.points(), text := TOTAL_STATIONS[name](job.sights)))
    assert job.worst_error(result) < 0.5 * mm and result.observations.used.sum() == 3 * len(job.sights)
    account = next(line for line in result.reductions if "records" in line)
    counts = list(map(int, re.findall(r" (\d+)(?=[ ,.]|$)", account.partition("), ")[2].partition(".")[2])))
    assert f"sight {len(job.sights)}" in account and f" {sum(counts)} records" in account
    source = result.observations.source[np.flatnonzero(result.observations.end == "T1.2")[0]]
    assert "T1.2" in text.split("\n")[int(source.rpartition(" ")[2]) - 1]


@pytest.mark.parametrize("seed", range(3))
def test_formats_mix_with_each_other_and_with_tables(read, seed):
    job, rng = random_job(seed, stations=4), np.random.default_rng(seed)
    *raw, typed = instruments.setups(job.sights)
    texts = [TOTAL_STATIONS[name](own) for name, own in zip(rng.permutation(list(TOTAL_STATIONS)), raw, strict=False)]
    texts += [replace(job, sights=typed).field_book(), job.points()]
    assert job.worst_error(adjusted(read(*(texts[i] for i in rng.permutation(5))))) < 2 * mm


@pytest.mark.parametrize("name", [name for name in TOTAL_STATIONS if name != "JobXML"])
@pytest.mark.parametrize("ending", ["\r", "\r\r\r\n"])
def test_any_line_end_and_framing_is_read(read, name, ending):
    job = random_job(1)
    text = TOTAL_STATIONS[name](job.sights)
    changed = "\x02" + ending.join(text.splitlines()) + ending
    plain, framed = (adjusted(read(job.points(), own)) for own in (text, gzip.compress(changed.encode("utf-8-sig"))))
    assert (plain.points.xyz == framed.points.xyz).all()
    assert list(plain.observations.source) == list(framed.observations.source)


@pytest.mark.parametrize("name", TOTAL_STATIONS)
def test_a_damaged_sight_is_named_and_the_rest_is_used(read, name):
    job = in_two_faces(2)
    lines = TOTAL_STATIONS[name](job.sights).splitlines()
    at = next(number for number, line in enumerate(lines) if "T0.1" in line)
    lines[at] = re.sub(r"(T0\.1.*?\d{3}(?:\.|\d{4}))\d", r"\1x", lines[at], count=1)
    result = adjusted(read(job.points(), "\n".join(lines)))
    assert result.observations.used.sum() == 3 * (len(job.sights) - 1)
    assert any(f"1.csv, line {at + 1}: " in own and "not used" in own for own in result.warnings)


def test_a_damaged_station_refuses_the_file_until_it_is_excluded(read):
    job = random_job(3)
    text = instruments.rw5(job.sights).replace("LS,HI", "LS,HIx", 1)
    with pytest.raises(setka.InputError, match=r"1\.csv, line 4: .* later sights depend on this height"):
        read(job.points(), text)
    assert any(
        "line 4 is left out" in own or "1.csv:4 is left out" in own
        for own in adjusted(read(job.points(), text, exclude="1.csv:4")).reductions
    )


def test_raw_coordinates_are_start_values_until_they_are_fixed(read):
    job = random_job(4)
    stored = "".join("SP,PN{},N {},E {},EL{}\n".format(n, *job.truth[n] / instruments.US_FOOT) for n in job.control)
    text = instruments.rw5(job.sights) + stored
    with pytest.raises(setka.DatumError, match="--fix"):
        adjusted(read(text))
    assert adjusted(read(text), free=True).defect == 4
    for fix in (["K1", "K2"], ["K1", "K2:xy"]):
        assert job.worst_error(adjusted(read(text, fix=fix))) < 2 * mm
    moved = replace(job, truth={name: own + 1000 for name, own in job.truth.items()})
    assert moved.worst_error(adjusted(read(text, moved.points()))) < 2 * mm


def test_stations_are_named_by_the_user_or_by_a_code(read):
    job = random_job(5)
    coded = instruments.gsi(job.sights, code=7)
    with pytest.raises(setka.InputError, match="--station NAME@LINE, or with --station-code if a code such as 7"):
        read(job.points(), coded)
    assert job.worst_error(adjusted(read(job.points(), coded, station_code="7"))) < 2 * mm
    result = adjusted(read(job.points(), coded, station=["S0", "S1@1.csv:8", "S2@15"]), only="plan")
    assert result.points["T2.3"].x == pytest.approx(job.truth["T2.3"][0], abs=2 * mm)


def test_an_m5_station_is_found_under_a_heading_in_any_language(read):
    job = random_job(5)
    assert (
        job.worst_error(adjusted(read(job.points(), instruments.m5(job.sights).replace("KN STAT", "СТАНЦИЯ")))) < 2 * mm
    )


def test_a_target_with_its_stations_name_is_another_point(read):
    job = random_job(5)
    job.sights[2] = replace(job.sights[2], target="S0")
    result = adjusted(read(job.points(), instruments.gsi(job.sights)))
    assert result.points["S0 (1.csv:4)"].x == pytest.approx(job.truth["T0.0"][0], abs=2 * mm)
    assert any("line 4: the target has its station's name" in own for own in result.warnings)


def test_aliases_and_exclusions_mend_a_file_without_an_edit(read):
    job = in_two_faces(6)
    job.sights[13] = replace(job.sights[13], target="CHECK")
    job.sights[2] = replace(job.sights[2], slope=job.sights[2].slope + 1)
    result = adjusted(read(job.points(), instruments.gsi(job.sights), alias={"CHECK": "K2"}, exclude="1.csv:4"))
    assert "CHECK" not in result.points and (~result.observations.used).sum() == 3
    assert job.worst_error(result) < 10 * mm
    for wrong, words in (
        ({"alias": "CHEK=K2"}, "CHECK"),
        ({"exclude": "1.csv:999"}, "nothing was read there"),
        ({"exclude": "a.gsi:1"}, "no such file"),
        ({"fix": "T0.0"}, "no file gives"),
    ):
        with pytest.raises(setka.InputError, match=words):
            read(job.points(), instruments.gsi(job.sights), **wrong)


@pytest.mark.parametrize("writer", [instruments.gsi_levels, instruments.dini])
def test_turning_points_stay_within_their_line(read, writer):
    result = adjusted(read("id,z,fix\nK1,10,z\n", writer(LINES), turning_points="numbers"))
    assert set(result.points) == {"K1", "A"} and result.points["A"].z == pytest.approx(12.2498, abs=2e-5)
    assert result.observations.sigma == pytest.approx([math.sqrt(0.15) * mm] * 2)
    tied = adjusted(read("id,z,fix\nK1,10,z\n", writer(LINES), turning_points="none"))
    assert any("second height far from their first" in own for own in tied.warnings)


def test_the_report_shows_set_ups_sections_and_runs(cli):
    job = in_two_faces(7)
    Path("a.gsi").write_text(instruments.gsi(job.sights))
    Path("b.gsi").write_text(
        instruments.gsi_levels([[(n, z - 10 + job.truth["K1"][2]) for n, z in own] for own in LINES])
    )
    Path("c.csv").write_text(job.points())
    cli(f"adjust a.gsi b.gsi c.csv {STATION} --levelling-sigma 1 -o r.txt")
    report = " ".join(Path("r.txt").read_text("utf-8").split())
    assert re.search(r"S1 a\.gsi:15 6 12 1 1 0\.0 0\.0 0\.0 \+8\.0 16\.0 -5\.0 10\.0", report)
    assert "K1 A 2.25000 150.0 b.gsi:1" in report and "K1 A 0.300 +0.40 0.73 b.gsi:1, b.gsi:18" in report


def test_an_edited_line_of_levels_is_warned_of(read):
    lines = instruments.gsi_levels(LINES).splitlines()
    result = adjusted(read("id,z,fix\nK1,10,z\n", "\n".join(lines[:7] + lines[12:])))
    assert any("line 12: the level's own height differs by +500.00 mm" in own for own in result.warnings)


@pytest.mark.parametrize(
    ("name", "control", "axes", "wanted"),
    [
        ("yard.jxl", "CP1,5000,8000,100,xyz\nCP2,5420.5,8130.25,104.5,xyz", slice(3), ["10", "12"]),
        ("dini.dat", "CP1,,,100,z", slice(2, 3), ["10", "12", "SHOT"]),
    ],
)
def test_the_samples_give_their_truth(read, name, control, axes, wanted):
    truth = setka.read_coordinates(SAMPLES / "starnet" / "truth.csv")
    result = adjusted(read((SAMPLES / "raw" / name).read_bytes(), f"id,x,y,z,fix\n{control}\n"), curvature=True)
    for point in wanted:
        own = result.points[point]
        assert (own.x, own.y, own.z)[axes] == pytest.approx(truth.xyz[list(truth.ids).index(point), axes], abs=2 * mm)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><JOBFile>&b;</JOBFile>', "entities"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "0.csv">]><JOBFile>&b;</JOBFile>', "entities"),
        ("<JOBFile>" + "<a>" * 50, "nested over the limit"),
        ("<JOBFile><FieldBook>", "line 1: broken XML"),
        ("MO,AD0,UN1\n" + "x" * 20_000, "line 2: it is over the limit of 10,000 characters"),
        ("MO,AD0,UN1\n" + "?\n" * 300, "over 200 lines cannot be read"),
        ("OC,OP1,N 0,E 0\nSS,OP1,FP2,AR1,ZE90,SD5\n", "no MO record has given the units"),
    ],
    ids=lambda own: own[:20],
)
def test_limits_and_unsafe_xml_are_refused(read, text, words):
    with pytest.raises(setka.InputError, match=words):
        read(text)


def test_too_many_lines_are_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_RAW_LINES", 5)
    with pytest.raises(setka.InputError, match="over the limit of 5 lines"):
        read(instruments.gsi(random_job(0).sights))


_SMALL = random_job(0, stations=2, targets=1).sights
FUZZED = {name: writer(_SMALL) for name, writer in TOTAL_STATIONS.items()}
FUZZED |= {"GSI level": instruments.gsi_levels(LINES), "DiNi": (SAMPLES / "raw" / "dini.dat").read_text()}
FUZZED |= {name: (SAMPLES / "starnet" / name).read_text() for name in ("lot.dat", "yard.dat", "yard.snproj")}
FUZZED["job file"] = (SAMPLES / "samples" / "setka-job-1.toml").read_text()


@pytest.mark.parametrize("name", FUZZED)
@settings(max_examples=40)
@given(edits=EDITS)
@pytest.mark.slow_but_every(3)
def test_any_damage_gives_a_network_or_a_message_that_names_a_file(tmp_path_factory, name, edits):
    (path := tmp_path_factory.getbasetemp() / "fuzzed").write_text(damaged(FUZZED[name], edits), "utf-8", "replace")
    try:
        assert isinstance(setka.read(path), setka.Network)
    except setka.InputError as error:
        assert str(path.parent) in str(error) or "no observations" in str(error)
