import math
import re
from pathlib import Path

import numpy as np
import pytest

import setka
from setka.units import arcsec, mm
from tests.instruments import US_FOOT
from tests.reference import Dense, random_survey
from tests.verdicts import verdict_of

SAMPLES = Path(__file__).parent / "starnet"
PROJECT = (SAMPLES / "yard.snproj").read_text()
TRUTH = {
    name: np.array(own, float)
    for name, *own in (line.split(",") for line in (SAMPLES / "truth.csv").read_text().split()[1:])
}
CONTROL = "C A 0 0 ! !\nC B 0 100 ! !\n"


@pytest.fixture
def job(tmp_path):
    """A data file under the yard's project, with some of its keys changed."""

    def run(data, **keys):
        project = PROJECT
        for key, value in ({"adjustment_type": "2D"} | keys).items():
            project = re.sub(rf"(?m)^{key} .*", f"{key} {value}", project, count=1)
        (tmp_path / "job.snproj").write_text(project)
        (tmp_path / "yard.dat").write_text(data)
        return setka.read(tmp_path / "job.snproj")

    return run


def dms(angle):
    minutes, seconds = divmod(math.degrees(angle % math.tau) * 3600, 60)
    return f"{minutes // 60:.0f}-{minutes % 60:.0f}-{seconds:.6f}"


@pytest.mark.parametrize(("name", "unit", "axes"), [("lot", US_FOOT, 2), ("yard", 1.0, 3)])
@pytest.mark.parametrize("with_project", [True, False])
def test_the_samples_give_their_truth(name, unit, axes, with_project):
    instrument = None if with_project else setka.Instrument(distance=2 * mm, direction=2 * arcsec, levelling=1 * mm)
    result = setka.adjust(setka.read(SAMPLES / f"{name}.{'snproj' if with_project else 'dat'}"), instrument=instrument)
    assert set(result.points) == set(TRUTH)
    for point, xyz in zip(result.points, result.points.xyz, strict=True):
        assert xyz[:axes] / unit == pytest.approx(TRUTH[point][:axes], abs=0.002)


@pytest.mark.parametrize("seed", range(4))
def test_a_plan_job_equals_a_dense_solution_with_the_sigma_rules(job, seed):
    survey, (station, target) = random_survey(seed, ["distance", "angle", "direction", "azimuth"]), (1 * mm, 0.5 * mm)
    ids, start, rng, last_set = survey.ids, survey.start, np.random.default_rng(seed), -1
    for row in survey.rows:
        near, far, across = (
            math.dist(start[row.points[a], :2], start[row.points[b], :2]) for a, b in ((0, 1), (0, -1), (1, -1))
        )
        row.sigma = math.sqrt(
            {
                "distance": (2 * mm + 2e-6 * far) ** 2 + station**2 + target**2,
                "direction": (2 * arcsec) ** 2 + (station**2 + target**2) / far**2,
                "angle": (2.8 * arcsec) ** 2 + (station * across / near / far) ** 2 + target**2 * (near**-2 + far**-2),
                "azimuth": (4 * arcsec) ** 2,
            }[row.kind]
        )
    survey.measure(rng)
    lines = [f"C {ids[i]} {x} {y}" + " ! !" * (i in survey.fixed) for i, (x, y, _) in enumerate(start)]
    for row in sorted(survey.rows, key=lambda row: row.set):
        names = [ids[point] for point in row.points]
        if row.kind == "direction":
            lines += ["DE"] * (last_set not in (-1, row.set)) + [f"DB {names[0]}"] * (last_set != row.set)
            lines, last_set = [*lines, f"DN {names[1]} {dms(row.value)}"], row.set
        else:
            code = {"distance": "D", "angle": "A", "azimuth": "B"}[row.kind]
            lines.append(f"{code} {'-'.join(names)} {row.value if code == 'D' else dms(row.value)}")
    result, dense = setka.adjust(job("\n".join([*lines, "DE"])), scale="apriori"), Dense(survey)
    order = [list(result.points).index(name) for name in ids]
    assert result.points.xyz[order, :2] == pytest.approx(dense.xyz[:, :2], abs=1e-6)
    assert result.sum_of_squares == pytest.approx(dense.sum_of_squares, rel=1e-4)


def test_sigmas_in_space_and_of_levelling(job):
    data = (
        "C A 0 0 0 ! ! !\nB A-P 0-0-0 !\nDV A-P 50 60-00-00 1.5/1.5\nL A-P 25 400\nL A-P 25 400 0.004\n.INST "
        "ROBOT\nD A-P 50"
    )
    rows = setka.adjust(job(data, adjustment_type="3D")).observations
    level, steep, centring = 0.75, 0.25, 1.25 * mm**2
    expected = [
        (2.1 * mm) ** 2 + centring * level + 2 * mm**2 * steep,
        (4 * arcsec) ** 2 + (centring * steep + 2 * mm**2 * level) / 50**2,
        (1.5 * mm) ** 2 * 0.4,
        (4 * mm) ** 2,
        (1.05 * mm) ** 2 + centring * level + 2 * mm**2 * steep,
    ]
    assert rows.sigma[1:] == pytest.approx(np.sqrt(expected), rel=1e-4)


@pytest.mark.parametrize(
    "data",
    [
        "M A-B-P 270-0-0 50",
        "SS A-B-P -90-0-0 50",
        ".ORDER FromAtTo\nM B-A-P 270-0-0 50 ! &",
        "BM A-P N0-0-0E 50",
        "B P-A S00-00-00W\nD A-P 50 0.01\nD B-P 5 *",
        ".UNITS gons feetint\nM A-B-P 300.0 164.041995",
        ".MULT 2\nM A-B-P 270-0-0 25",
        ".SCALE 0.5\nM A-B-P 270-0-0 100",
        ".SEP :\nM A:B:P 270-0-0 50 'a nail # in the kerb",
        ".ALIAS NAME P Q\nM A-B-Q 270-0-0 50",
        ".DATA OFF\nnonsense\n.DATA ON\nM A-B-P 270-0-0 50",
        ".3D\nM A-B-P 270-0-0 100 30-00-00 1.5/1.5",
        ".3D\n.DELTA ON\nM A-B-P 270-0-0 50 3",
        "DB A\nDN B 10-0-0\nDM P 280-0-0 50\nDM P 100-0-0 50\nDE",
        "TB B\nT A 270-0-0 50\nT P 296-33-54.184 111.80340\nTE B 333-26-05.816 A",
        "TB N90-0-0E\nT A 270-0-0 50\nTE P",
        ".MAPMODE ON\nTB\nT A N0-0-0E 50\nTE P",
        ".ORDER EN\nC P 0 50 0.01 0.01\nD A-P 50",
    ],
)
def test_every_way_to_write_a_point(job, data):
    point = setka.adjust(job(CONTROL + data)).points["P"]
    assert (point.x, point.y) == pytest.approx((50, 0), abs=0.5 * mm)


def test_a_side_shot_does_not_move_the_network(job):
    result = setka.adjust(job(CONTROL + "M A-B-P 270-0-0 50\nSS A-B-P 270-0-0 50.5"))
    assert result.points["P"].x == pytest.approx(50)
    assert result.points["P (yard.dat:4)"].x == pytest.approx(50.5)
    assert "side shot" in str(result.warnings)


def test_a_level_job_uses_heights_alone(job):
    result = setka.adjust(job("C A 1 2 10 ! ! !\nE B 12 !\nL A-P 1.003 100\nL P-B 1 200\n", adjustment_type="Lev"))
    assert result.points["P"].z == pytest.approx(11.002) and math.isnan(result.points["A"].x)


def test_a_grid_job_needs_its_grid(job):
    network = job("C A 5e6 5e5 ! !\nBM A-P 0-0-0 1000", local_or_grid_adjustment=1, project_elevation=637.1)
    with pytest.raises(setka.InputError, match="--crs"):
        setka.adjust(network)
    assert setka.adjust(network, crs="EPSG:32633").points["P"].x - 5e6 == pytest.approx(999.6 * 0.9999, abs=1 * mm)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("X A-B 1", "the code X"),
        (".BEARINGS ON", r"\.BEARINGS is not supported"),
        (".D", "may be"),
        (".UNITS FEET", "usft"),
        (".INST NONE", "no instrument"),
        (".ALIAS SUFFIX x", "only the forms"),
        ("M A-B-P 1-0-0 50 1", "2 sigmas or none"),
        ("A A-B-P 1-61-0", "not an angle"),
        ("DN A 0-0-0", "needs a DB line"),
        (".INCLUDE yard.dat", "cycle"),
        (".INCLUDE other.dat", "not found"),
    ],
)
def test_what_is_not_supported_is_refused_by_name_and_line(job, line, words):
    with pytest.raises(setka.InputError, match=rf"yard\.dat, line 3: .*{words}"):
        job(CONTROL + line)


def test_included_files_nest_up_to_a_limit(job, tmp_path):
    for depth in range(12):
        (tmp_path / f"{depth}.dat").write_text(f".INCLUDE {depth + 1}.DAT")
    (tmp_path / "12.dat").write_text("M A-B-P 270-0-0 50")
    assert setka.adjust(job(CONTROL + ".INCLUDE 5.dat")).observations.source[0].endswith("12.dat, line 1")
    with pytest.raises(setka.InputError, match="a depth of 10"):
        job(CONTROL + ".INCLUDE 0.dat")


def test_an_unknown_key_of_the_project_is_named(job, tmp_path):
    job(f"{CONTROL}B A-P 45-00-00\nD A-P 100\n")
    project = tmp_path / "job.snproj"
    project.write_text(project.read_text().replace("adjustment_type", "odd_correction 1\nadjustment_type", 1))
    result = setka.adjust(setka.read(project))
    assert any("odd_correction" in warning for warning in result.warnings)
    assert "Nothing was left out" not in verdict_of(result)


def test_an_included_file_leaves_the_options_as_they_were(job, tmp_path):
    (tmp_path / "more.dat").write_text(".UNITS FEETINT\nB A-Q 0-00-00\nD A-Q 100\n")
    points = setka.adjust(job(f"{CONTROL}.INCLUDE more.dat\nB A-P 90-00-00\nD A-P 50\n")).points
    assert (points["Q"].x, points["P"].y) == pytest.approx((30.48, 50))
