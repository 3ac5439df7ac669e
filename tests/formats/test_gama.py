import importlib.util
import re
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest

import setka
from setka.units import gon

CASES = sorted(path.stem for path in (Path(__file__).resolve().parents[3] / "shared/gama/cases").glob("*.gkf")) or [
    "absent"
]


@pytest.fixture(scope="module")
def conform(shared):
    spec = importlib.util.spec_from_file_location("conform", shared / "tools" / "conform.py")
    module = sys.modules["conform"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def disagreement(conform, ours, theirs):
    return conform.difference(conform.read(Path(ours)), conform.read(theirs))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow_but_every(3)
def test_each_sample_agrees_with_gama(case, solver, shared, conform, cli):
    source = shared / "gama" / "cases" / f"{case}.gkf"
    cli(f"adjust {source} -o result.xml --solver {solver}")
    assert disagreement(conform, "result.xml", source.with_suffix(".xml")) is None


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow_but_every(11)
def test_each_sample_survives_a_round_trip_through_tables(case, shared, conform, cli):
    source = shared / "gama" / "cases" / f"{case}.gkf"
    cli(f"convert {source} -o tables -o book.xlsx")
    cli("convert tables/*.csv -o again.gkf")
    for name in ("book.xlsx", "again.gkf"):
        cli(f"adjust {name} -o result.xml")
        assert disagreement(conform, "result.xml", source.with_suffix(".xml")) is None


@pytest.mark.parametrize("method", ["snoop", "reject"])
@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.slow_but_every(4)
def test_the_wrong_height_difference_is_named_first(number, method, shared, conform, cli):
    source = shared / "gama" / "blunders" / f"bug-tst-tetrahedron-{number}.gkf"
    network = setka.read(source)
    result = setka.adjust(network, blunders=method)
    assert result.observations.value[result.exclusions[0].row] > 1500
    assert "Worst first: dh 1 → 2" in cli(f"adjust {source}").out
    cli(f"adjust {source} --blunders {method} --max-blunders 1 -o result.xml")
    assert disagreement(conform, "result.xml", source.with_suffix(".xml")) is None


def leaves(path, section):
    root = ET.fromstring(re.sub(r' xmlns="[^"]+"', "", Path(path).read_text("utf-8")))
    return [(item.tag, {leaf.tag: leaf.text.strip() for leaf in item}) for item in root.find(section)]


@pytest.mark.parametrize(
    "case", ["azimuth-angle", "krumm-2D-Benning83_DistanceDirection_fix", "krumm-3D-Caspary", "sim-from-to-dh"]
)
def test_the_rest_of_the_result_xml_agrees_too(case, shared, cli):
    source = shared / "gama" / "cases" / f"{case}.gkf"
    cli(f"adjust {source} -o result.xml")
    for section in (
        "observations",
        "coordinates/std-error-ellipses",
        "coordinates/orientation-shifts",
        "coordinates/fixed",
    ):
        for (tag, ours), (their_tag, theirs) in zip(
            *(leaves(p, section) for p in ("result.xml", source.with_suffix(".xml"))), strict=True
        ):
            assert tag == their_tag
            for name in theirs.keys() - {
                "approx",
                "std-residual",
                "err-obs",
                "err-adj",
            } | ours.keys() & theirs.keys() - {"approx"}:
                if name in ("id", "from", "to", "left", "right"):
                    assert ours[name] == theirs[name]
                else:
                    exact = name in ("obs", "adj", "x", "y", "z")
                    assert float(ours[name]) == pytest.approx(
                        float(theirs[name]), rel=0 if exact else 2e-3, abs=2e-5 if exact else 3e-3
                    ), name


def gkf(body, head="<network>"):
    return (
        f'<?xml version="1.0"?>\n<gama-local>\n{head}\n<points-observations>\n{body}\n'
        "</points-observations></network></gama-local>"
    )


@pytest.mark.parametrize("clockwise", [True, False])
@pytest.mark.parametrize("axes", ["ne", "sw", "es", "wn", "en", "nw", "se", "ws"])
def test_every_choice_of_axes_gives_the_same_network(axes, clockwise, tmp_path):
    compass = {"n": (1, 0), "s": (-1, 0), "e": (0, 1), "w": (0, -1)}
    turn, sense = np.array([compass[axes[0]], compass[axes[1]]]), 1 if clockwise else -1
    covariance = np.array([[9.0, 5], [5, 16]])
    (ax, ay), (bx, by), own = turn @ [10, 20], turn @ [310.01, 419.99], turn @ covariance @ turn.T
    body = f"""<point id="A" x="{ax}" y="{ay}" fix="xy"/>
    <obs from="A"><azimuth to="B" val="{sense * 59.0334 % 400}" stdev="5"/><distance to="B" val="500" stdev="4"/></obs>
    <coordinates><point id="B" x="{bx}" y="{by}" adj="xy"/>
    <cov-mat dim="2" band="1">{own[0, 0]} {own[0, 1]} {own[1, 1]}
    </cov-mat></coordinates>"""
    (tmp_path / "a.gkf").write_text(
        gkf(body, f'<network axes-xy="{axes}" angles="{"left" if clockwise else "right"}-handed">')
    )
    net = setka.Network()
    net.add_points("A", 10, 20, fix="xy")
    net.add_points("B", 310.01, 419.99, covariance=covariance * 1e-6)
    net.add_azimuths("A", "B", 59.0334 * gon, sigma=5e-4 * gon)
    net.add_distances("A", "B", 500, sigma=0.004)
    expected, read = setka.adjust(net).points, setka.read(tmp_path / "a.gkf")
    setka.write(read, tmp_path / "b.gkf")
    for network in (read, setka.read(tmp_path / "b.gkf")):
        np.testing.assert_allclose(setka.adjust(network).points.covariance, expected.covariance, rtol=1e-6)
        np.testing.assert_allclose(setka.adjust(network).points.xyz, expected.xyz, atol=1e-8)
    like_gama = setka.adjust(setka.read(tmp_path / "a.gkf", like_gama=True)).points
    assert (abs(like_gama["B"].x - expected["B"].x) < 1e-7) == ((axes in "ne sw es wn") == clockwise)


def test_all_faults_are_reported_with_their_lines(cli):
    Path("a.gkf").write_text(
        gkf("""<point id="A" x="1,5" y="0" fix="xy"/><point id="B" adj="xy"/>
    <obs from="A"><distanse to="B" val="5"/>
    <distance to="B" val="5" stdev="0"/>
    <distance to="B" val="5" stdv="1"/></obs>
    <vectors><vec from="A" to="B" dx="1" dy="1" dz="1"/><cov-mat dim="3" band="1">1 5 1 0 1</cov-mat></vectors>""")
    )
    err = cli("adjust a.gkf -o out.xml", 2).err
    for expected in (
        "line 5.*'1,5'",
        "line 6.*did you mean 'distance'",
        "line 7.*sigma is zero",
        "line 8.*'stdev'",
        "line 9.*positive definite",
    ):
        assert re.search(f"a.gkf, {expected}", err)
    assert not Path("out.xml").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('<!DOCTYPE gama-local [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><gama-local>&b;</gama-local>', "entities"),
        ('<!DOCTYPE gama-local [<!ENTITY e SYSTEM "secret.txt">]><gama-local>&e;</gama-local>', "entities"),
        ("<gama-local>" + "<a>" * 10_000, "nested over the limit"),
        (gkf("", '<network><parameters latitude="50"/>'), "'latitude'.*not supported"),
        ("<gama-local-adjustment/>", "not a gama-local input"),
        (gkf("<point id='A'>")[:-20], "line 6: broken XML"),
    ],
)
def test_what_is_unsafe_or_unsupported_is_refused_by_name(text, words, tmp_path):
    (tmp_path / "a.gkf").write_text(text)
    with pytest.raises(setka.InputError, match=words):
        setka.read(tmp_path / "a.gkf")


def test_a_declared_code_page_and_an_undeclared_point(tmp_path):
    body = """<point id="Репер" z="1" fix="z"/><point id="B12" adj="z"/><height-differences>
    <dh from="Репер" to="B12" val="1" dist="4"/><dh from="Репер" to="B l2" val="1" dist="4"/></height-differences>"""
    (tmp_path / "a.gkf").write_bytes(gkf(body).replace('"1.0"', '"1.0" encoding="cp-1251"').encode("cp1251"))
    result = setka.adjust(setka.read(tmp_path / "a.gkf"))
    assert (result.points["Репер"].z, result.points["B12"].sz) == (1, pytest.approx(0.02))
    assert "did you mean 'B12'" in result.exclusions[0].reason


def test_the_result_of_a_levelling_plan_invents_no_height(read, tmp_path):
    plan = read("id,z,sz\nA,100,3\nB,103,4\nP,,\n\ntype,from,to,sigma\ndh,A,P,1\ndh,P,B,2\ndh,A,B,2\n")
    result = setka.design(plan)
    root = ET.parse(setka.write(result, tmp_path / "d.xml")[0])
    assert [float(z.text) for z in root.iterfind(".//{*}adjusted/{*}point/{*}z")] == pytest.approx(
        [100, 103, np.nan], nan_ok=True
    )
    assert (root.findtext(".//{*}dim"), float(root.findall(".//{*}flt")[-1].text)) == (
        "3",
        pytest.approx((1000 * result.points["P"].sz) ** 2),
    )
    assert [float(value.text) for value in root.iterfind(".//{*}height-diff/{*}obs")] == [3]
