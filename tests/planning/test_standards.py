"""Standards, the figures at 95 % and the table of lines, against published figures and pyproj."""

import json
from pathlib import Path

import numpy as np
import pytest
from pyproj import Geod, Proj

import setka
from setka.planning.standards import shipped_standards
from tests.quality.test_closures import LINK, LINK_ANGLES, LINK_POINTS, LINK_SIDES, field_survey, traverse_table


def content(cli, line, expect=0):
    cli(f"{line} -o result.json", expect)
    return json.loads(Path("result.json").read_text())


def vector_to_b(dx, sx, sy, correlation, sz):
    header = "id,x,y,z,fix\nA,0,0,0,xyz\n\nfrom,to,dx,dy,dz,sx,sy,sz,cxy\n"
    Path("job.csv").write_text(f"{header}A,B,{dx},0,0,{sx},{sy},{sz},{correlation * sx * sy}\n")


def test_the_figures_of_an_ngs_accuracy_sheet(cli):
    vector_to_b(1250, 7.6, 5.9, 0.34470, 17.9)
    point = content(cli, "adjust job.csv --standard fgdc")["accuracy_95"][1]
    assert (point["radius_95"], point["height_95"]) == pytest.approx((0.0171, 0.0351), abs=5e-5)
    vector_to_b(1250, 4.2, 3.8, 0.74478, 8.3)
    (line,) = content(cli, "adjust job.csv --standard icsm-sp1 --standard ALTA")["lines"]
    figures = [line[name] for name in ("radius_95", "height_95", "major_95", "allowed")]
    assert figures == pytest.approx([0.0106, 0.0163, 0.0130, 0.0825], abs=5e-5)
    cli("design job.csv --standard fgdc --max-radius 17 --check")
    cli("design job.csv --standard fgdc --max-radius 16 --check", expect=4)


def test_a_job_file_adds_a_standard_and_keeps_it_when_saved(cli):
    """The STAR*NET 6 manual allows 0.1822 ft on this line, and finds 0.2212 ft, which is 1.214 times that."""
    sigma = 0.2212 / 2.447747 * 304.8
    vector_to_b(2043.7068, sigma, 1, 0, 1)
    Path("job.toml").write_text(
        'format = "setka-job"\nformat_version = 1\nfiles = ["job.csv"]\n[options]\nlength-unit = "ift"\n'
        'standard = "county"\n[standards.county]\ndocument = "County rule 7"\n'
        'relative = "24+50ppm"\nrelative-feet = 0.08\n'
    )
    assert "County rule 7" in cli("design job.toml --save-job again.toml").out
    (check,) = content(cli, "design again.toml --check", expect=4)["checks"]
    assert (check["limit"] / 0.3048, check["worst"] / check["limit"]) == pytest.approx((0.1822, 1.214), abs=5e-4)
    Path("job.toml").write_text(Path("job.toml").read_text().replace("relative-feet", "relativ-feet"))
    assert "job.toml, line 7" in cli("design job.toml", expect=2).err


def test_alta_is_scaled_only_if_the_residuals_are_too_large(cli):
    def axis(second, flags=""):
        Path("job.csv").write_text(
            f"id,x,y,z,fix\nA,0,0,0,xyz\n\nfrom,to,dx,dy,dz,sigma\nA,B,9,0,0,5\nA,B,{second},0,0,5\n"
        )
        result = content(cli, f"adjust job.csv --standard alta {flags}")
        return result["lines"][0]["major_95"] / (2.447747 * 0.005 / 2**0.5), result["sigma0"]

    assert axis(9.001)[0] == pytest.approx(1)
    for factor, sigma0 in (axis(9.1), axis(9.001, "--scale aposteriori")):
        assert factor == pytest.approx(sigma0)


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--standard wac-other", 0, "30″·√n, WAC 332-130-090"),
        ("--standard wac-business", 4, "beyond the tolerance for angular misclosure"),
        ("--standard wac-business --max-angular 12", 0, "12″·√n, the job's own limit"),
        ("--standard gkinp-theodolite", 0, "this limit is unconfirmed"),
        ("--min-ratio 11665", 4, "1:11,664"),
        ("--standard gkinp-levelling-iv", 4, "not judged"),
        ("--standard wac", 2, "choose from wac-business, wac-other"),
        ("--standard wac-other,gb-traverse-grade-1", 2, "choose one of them"),
        ("--route 5001,2", 2, "no distances, levelling or vectors"),
    ],
)
def test_limits_on_a_traverse(cli, flags, code, words):
    table = traverse_table(LINK, LINK_ANGLES, LINK_SIDES).replace(",10\n", ",20\n")
    Path("job.csv").write_text(f"{LINK_POINTS}\n{table}")
    run = cli(f"adjust job.csv {flags} --check", expect=code)
    assert words in " ".join((run.out + run.err).split())


def test_check_fails_for_a_failed_test_and_for_a_movement(cli):
    cli("adjust data/monitoring --check", expect=4)
    cli("adjust data/monitoring --check --blunders snoop")
    cli("compare data/dam/*.csv --check", expect=4)
    Path("again.csv").write_bytes(min(Path("data/dam").glob("*.csv")).read_bytes())
    cli(f"compare {min(Path('data/dam').glob('*.csv'))} again.csv --check")


def test_lines_and_grid_factors_equal_pyprojs(cli):
    Path("points.csv").write_text(field_survey(2)[0])
    Path("sights.csv").write_text(field_survey(2, noise=1.0)[1])
    result = content(cli, "adjust points.csv sights.csv --angles deg --line R1,K2")
    points = {point["id"]: point for point in result["points"]}
    grid = Proj("EPSG:32633")
    places = {name: grid(point["y"], point["x"], inverse=True) for name, point in points.items()}
    line = result["lines"][0]
    azimuth, _, length = Geod(ellps="WGS84").inv(*places["R1"], *places["K2"])
    height = (points["R1"]["z"] + points["K2"]["z"]) / 2
    assert (line["start"], line["end"], len(result["lines"])) == ("R1", "K2", 9)
    assert np.degrees(line["azimuth"]) == pytest.approx(azimuth, abs=1e-7)
    assert line["distance"] == pytest.approx(length * (1 + height / 6.38e6), abs=5e-4)
    assert line["grid_distance"] == pytest.approx(np.hypot(*(points["R1"][a] - points["K2"][a] for a in "xy")))
    ellipse = setka.adjust(setka.read("points.csv", "sights.csv", angles="deg")).relative_ellipse("R1", "K2")
    assert (line["major"], line["minor"]) == pytest.approx((ellipse.major, ellipse.minor))
    factors = grid.get_factors(*places["T2"])
    point = points["T2"]
    assert np.degrees(point["convergence"]) == pytest.approx(factors.meridian_convergence, abs=1e-6)
    assert point["combined_factor"] == pytest.approx(factors.meridional_scale * (1 - point["z"] / 6.383e6), abs=1e-7)


def test_the_manual_names_every_family_of_standards(data):
    manual = (data.parent / "docs" / "closures.md").read_text()
    assert all("-".join(name.split("-")[:2]) in manual for name in shipped_standards())
