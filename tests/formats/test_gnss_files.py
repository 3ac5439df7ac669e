"""The baseline files of GNSS processors, against a simulated survey and against the published samples."""

import json

import numpy as np
import pytest
from hypothesis import given, settings

import setka
from setka.adjustment.result import verdict_of
from setka.network.network import tables_of
from tests import gnss_files
from tests.damage import EDITS, damaged
from tests.gnss_files import COVARIANCE, JOBS, LINES, XYZ


def geocentric(result, name):
    return result.points.geocentric[list(result.points).index(name)]


def baselines(network):
    """For each baseline: its line, its two names, its vector and its covariance."""
    tables = tables_of(network)
    observations = tables.observations
    correlation = np.eye(len(observations))
    pairs = tables.correlations
    correlation[pairs.first, pairs.second] = correlation[pairs.second, pairs.first] = pairs.value
    covariance = correlation * np.outer(observations.sigma, observations.sigma)
    return [
        (
            observations.line[row],
            (tables.points.ids[observations.start[row]], tables.points.ids[observations.end[row]]),
            observations.value[row : row + 3],
            covariance[row : row + 3, row : row + 3],
        )
        for row in np.flatnonzero(observations.kind == 16)
    ]


@pytest.mark.parametrize("name", JOBS)
def test_each_format_gives_the_simulated_survey(read, name):
    network = read(*JOBS[name], fix="BASE")
    assert [names for _, names, _, _ in baselines(network)] == LINES
    for _, names, vector, covariance in baselines(network):
        assert vector == pytest.approx(gnss_files.vector(*names), abs=6e-5)
        assert covariance == pytest.approx(COVARIANCE, rel=1e-5)
    result = setka.adjust(network, scale="apriori", frame="NAD83(2011)" if name == "ngs" else None)
    assert result.warnings == ()
    assert geocentric(result, "MK02") == pytest.approx(XYZ["MK02"], abs=3e-4)


@pytest.mark.parametrize(
    ("name", "fixed", "floating"),
    [
        ("tdef", ":Fixed:", ":Float:"),
        ("gvx", ">Fixed<", ">Float<"),
        ("pos", " 1 7 ", " 2 7 "),
        ("jobxml", ">Fix<", ">NetworkFloat<"),
        ("rw5", "FIXED", "FLOAT"),
    ],
)
def test_a_float_solution_is_warned_of(read, name, fixed, floating):
    result = setka.adjust(read(*(text.replace(fixed, floating) for text in JOBS[name]), fix="BASE"))
    assert any("float" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("tdef", "MarkToMark", "APCToAPC", "line 10: the file must say GPSVectors=MarkToMark"),
        ("tdef", "CoordinateUnits=meters", "CoordinateUnits=international feet", "0.3048 times as long"),
        ("ski", "Cartesian", "Geodetic", "line 2: its Coordinate type is 'Geodetic'"),
        ("ski", "@%Unit: m\n", "", "no line '@%Unit:'"),
        ("gvx", "<ID>pMK02", "<ID>pMK03", "line 6: no POINT has the ID"),
        ("ngs", "2300 1", "2300 2", "line 2: the session announces 2 vectors, but has 1"),
        ("ngs", "  2  3", "  2  4", "line 4: the session's vectors have no pair"),
        ("pos", "Static", "Kinematic", "only a Static solution"),
        ("pos", " 1 7 ", " 5 7 ", "Q = 5"),
        ("pos", "% pos mode", "% (lat/lon/height=WGS84/geodetic)\n% pos mode", "above a geoid"),
    ],
)
def test_what_would_be_misread_is_refused(read, name, old, new, words):
    with pytest.raises(setka.InputError, match=words):
        read(*(text.replace(old, new) for text in JOBS[name]))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("tdef", ":E:S:", ":D:S:"),
        ("tdef", "1.600000e-05", "?"),
        ("ski", "@= ", "@E "),
        ("ngs", "   60\n", "   60R\n"),
        ("jobxml", "<SurveyMethod>", "<Deleted>true</Deleted><SurveyMethod>"),
        ("jobxml", "<SurveyMethod>", "<RecordedTilt>3</RecordedTilt><SurveyMethod>"),
        ("rw5", "SATS:9", "SATS:9\n--Deleted Point ID(s): MK01"),
        ("rw5", "G3,", "G4,BVARP\nG3,"),
    ],
)
def test_a_baseline_that_is_left_out_is_in_the_verdict(read, name, old, new):
    result = setka.adjust(read(*(text.replace(old, new, 1) for text in JOBS[name]), fix="BASE"))
    assert result.dof == 0
    assert any(finding.startswith(("Left out", "Not used")) for finding in verdict_of(result).findings)


def test_vectors_beside_sights_need_a_grid_if_the_control_is_in_x_and_y(read):
    sights = "\nOC,OPMK01,N 0,E 0,EL100\nLS,HI5,HR5\nBK,OPMK01,BPMK02,BS0,BC0\nSS,OPMK01,FPQ,AR90.0000,ZE90.0000,SD100"
    meter = setka.Instrument(distance=0.002, direction=1e-5)
    control = "id,x,y,z,fix\nMK01,0,0,0,xyz\nMK02,9000,0,,xy\n"
    local = setka.adjust(read(gnss_files.rw5() + sights, control), instrument=meter)
    assert local.points["Q"].y == pytest.approx(30.48)
    assert "GNSS vector (3 in" in "".join(verdict_of(local).findings)
    assert setka.adjust(read(gnss_files.rw5() + sights, fix="BASE"), instrument=meter).dof == 3


def test_an_a_file_gives_weighted_control_and_factors(read):
    result = setka.adjust(read(*JOBS["ngs"], gnss_files.a_file()), frame="NAD83(2011)", scale="apriori")
    assert result.points.sigmas[0] == pytest.approx([0.001, 0.002, 0.003], rel=1e-6)
    with_factors = read(*JOBS["ngs"], gnss_files.a_file().replace("1.000   1.000", "2.000   7.000"))
    by_file = setka.adjust(with_factors, frame="NAD83(2011)", scale="apriori")
    by_flag = setka.adjust(read(*JOBS["ngs"], gnss_files.a_file()), vector_factors=(2, 7), scale="apriori")
    assert by_file.points.sigmas == pytest.approx(by_flag.points.sigmas, rel=1e-6)


def test_rtklib_points_can_be_renamed_and_stale_bases_are_named(read):
    network = read(gnss_files.pos(), alias={"BASE": "Pillar", "MK01": "New"}, fix="Pillar")
    assert geocentric(setka.adjust(network), "New") == pytest.approx(XYZ["MK01"], abs=1e-5)
    stale = gnss_files.pos("BASE", "MK02").replace("BASE3500", "ROOF3500")
    assert "the bases BASE and ROOF have the same position" in "".join(tables_of(read(gnss_files.pos(), stale)).notes)


@pytest.mark.parametrize(
    "text", [*(texts[0] for texts in JOBS.values()), gnss_files.b_file(), gnss_files.a_file()], ids=[*JOBS, "b", "a"]
)
@settings(max_examples=60)
@given(edits=EDITS)
@pytest.mark.slow_but_every(4)
def test_any_damage_gives_a_network_or_a_message(tmp_path_factory, text, edits):
    path = tmp_path_factory.getbasetemp() / "vectors"
    path.write_text(damaged(text, edits), "utf-8", "replace")
    try:
        assert isinstance(setka.read(path), setka.Network)
    except setka.InputError as error:
        assert "vectors" in str(error) or "no total-station" in str(error)


@pytest.fixture
def samples(shared):
    folder = shared / "more-formats"
    return folder / "samples", json.loads((folder / "expected.json").read_text())["files"]


def test_the_published_samples_are_decoded(samples):
    folder, expected = samples
    with_baselines = {name: facts for name, facts in expected.items() if facts.get("baselines")}
    assert len(with_baselines) == 11
    for name, facts in with_baselines.items():
        decoded = baselines(setka.read(folder / name, *([folder / "ngs/bfile"] if name == "ngs/gfile" else [])))
        assert len(decoded) == facts["baselines"], name
        for sample in facts["samples"]:
            wanted = sample.get("mark_to_mark") or [sample["dx"], sample["dy"], sample["dz"]]
            _, names, vector, covariance = min(decoded, key=lambda baseline: np.abs(baseline[2] - wanted).max())
            assert names == (sample["from"], sample["to"]) and vector == pytest.approx(wanted, abs=2e-5), name
            if sample["sigmas"]:
                assert np.sqrt(covariance.diagonal()) == pytest.approx(sample["sigmas"], abs=1e-7), name
            if sample["sigmas"] and not sample.get("rejected"):
                assert covariance[np.triu_indices(3, 1)] == pytest.approx(sample["covariances_xy_xz_yz"], rel=1e-4)
        if free := facts.get("free_adjustment"):
            result = setka.adjust(setka.read(folder / name), free=True)
            assert (result.dof, result.sum_of_squares) == pytest.approx((free["dof"], free["vtpv"]), abs=2e-3)


@pytest.mark.parametrize("files", ["ngs/gfile ngs/bfile ngs/afile", "made/ngs_job.gvx ngs/control.csv"])
def test_ngs_sample_gives_the_results_of_adjust(samples, files):
    folder, expected = samples
    published = expected["ngs/gfile"]["adjustment"]["published"]
    factors = (23.618, 5.243) if "gvx" in files else None
    network = setka.read(*(folder / name for name in files.split()))
    result = setka.adjust(network, frame="NAD83(2011)", vector_factors=factors)
    # GVX has the true dates, which lie up to two weeks from the epochs that ADJUST takes.
    assert (result.dof, result.sum_of_squares) == pytest.approx((129, 148.503), abs=0.02 if factors else 0.001)
    for name, xyz in published["xyz"].items():
        assert geocentric(result, name) == pytest.approx(xyz, abs=2e-4)
    assert any("frames" in warning and "mixed" in warning for warning in setka.adjust(network).warnings)
