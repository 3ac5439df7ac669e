"""Closures against published examples, against sums by hand, and against simulation."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from pyproj import Geod, Transformer

import setka
from setka import Tolerances
from setka.quality.closures.search import Graph
from setka.units import arcsec, mm

# GeoEasy's step-by-step guide. Both ends are oriented on north.
LINK_POINTS = "id,x,y,fix\n5001,3587.526,89562.497,xy\n5002,2590.110,90587.628,xy\n"
LINK_POINTS += "N1,4587.526,89562.497,xy\nN2,3590.110,90587.628,xy\n"
LINK = ["N1", "5001", "1", "2", "3", "5002", "N2"]
LINK_ANGLES = ["132-34-50", "134-23-17", "228-16-31", "225-08-37", "359-37-10"]
LINK_SIDES = [498.890, 330.610, 468.460, 344.860]


def traverse_table(names, angles, sides):
    rows = [
        f"angle,{at},{to},{back},{angle},10"
        for back, at, to, angle in zip(names, names[1:], names[2:], angles, strict=False)
        if angle
    ]
    rows += [
        f"distance,{start},{end},,{side},20" for start, end, side in zip(names[1:], names[2:], sides, strict=False)
    ]
    return "type,from,to,backsight,value,sigma\n" + "\n".join(rows)


@pytest.mark.parametrize("adjusted", [False, True])
def test_a_published_link_traverse(read, adjusted):
    def closure(angles):
        network = read(LINK_POINTS, traverse_table(LINK, angles, LINK_SIDES))
        (only,) = setka.closures(setka.adjust(network) if adjusted else network)
        assert (only.kind, only.route, only.length) == ("traverse", tuple(LINK[1:-1]), pytest.approx(1642.82))
        return only

    both = closure(LINK_ANGLES)
    assert (both.angular / arcsec, both.angle_count, round(both.ratio)) == pytest.approx((25, 5, 11_664))
    figures = both.north, both.east, both.linear, both.along, both.across
    assert figures == pytest.approx((-0.1240, -0.0667, 0.1408, 0.0387, 0.1354), abs=5e-5)
    one = closure([*LINK_ANGLES[:-1], ""])
    assert np.isnan(one.angular) and round(one.ratio) == 7564
    assert (one.north, one.east) == pytest.approx((-0.1727, -0.1317), abs=5e-5)
    assert closure(["", *LINK_ANGLES[1:-1], ""]).along == pytest.approx(0.0261, abs=5e-5)


def test_a_published_closed_traverse(read):
    """The example of the STAR*NET 6 manual, in metres."""
    angles = ["99-47-28", "115-10-00", "94-51-49", "216-46-09", "106-26-42", "86-57-49"]
    sides = [205.03, 134.19, 105.44, 161.57, 160.71, 308.30]
    table = traverse_table([*"6123456", "1"], angles, sides) + "\nazimuth,6,1,,81-36-22.22,0.001"
    (closure,) = setka.closures(setka.adjust(read("id,x,y,fix\n1,0,0,xy", table)))
    assert closure.route == (*"123456", "1")
    assert (closure.angular / arcsec, closure.linear, round(closure.ratio)) == pytest.approx(
        (-3, 0.0135, 79_434), abs=5e-5
    )
    assert (closure.north, closure.east) == pytest.approx((-0.0051, -0.0126), abs=5e-5)


LEVELS = (
    "id,z,fix\nD,0,z\n\ntype,from,to,value,length (km),sigma\ndh,A,B,0.023,5,2\ndh,B,C,1.114,5,2\ndh,A,C,1.142,5,2\n"
    "dh,D,A,0.078,2,2\ndh,D,B,0.099,2,2\ndh,D,C,1.216,2,2\n"
)


def test_a_published_levelling_net(read):
    closures = setka.closures(read(LEVELS), Tolerances(loop=1.2 * mm))
    by_points = {"".join(sorted(set(each.route))): (each.linear / mm, each.length, each.passed) for each in closures}
    assert by_points == {
        "ABD": (pytest.approx(2), 9000, True),
        "BCD": (pytest.approx(-3), 9000, True),
        "ACD": (pytest.approx(4), 9000, False),
    }
    named, *_ = setka.closures(read(LEVELS), Tolerances(routes=["ABCA".replace("", " ").split()]))
    assert (named.route, named.linear / mm, named.length) == (tuple("ABCA"), pytest.approx(-5), 15_000)


def test_levelling_is_judged_by_its_set_ups_or_not_at_all(read):
    text = "id,z,fix\nA,0,z\n\ntype,from,to,value,sigma,setups\ndh,A,B,1.000,1,9\ndh,B,A,-1.005,1,9\n"
    assert [setka.closures(read(text), Tolerances(loop=size))[0].passed for size in (1.6 * mm, 1.7 * mm)] == [
        False,
        True,
    ]
    (check,) = setka.check(setka.adjust(read(text.replace(",9", ","))), Tolerances(loop=1.0))
    assert not check.passed and "not judged" in check.failing[0]


def field_survey(seed, noise=0.0, blunder=None):
    """A link traverse and a ring on a UTM grid, far from its meridian, read in both faces on steep ground."""
    random = np.random.default_rng(seed)
    names = ["K0", "K1", "T1", "T2", "T3", "K2", "K3", "R1"]
    xy = np.array(
        [[-900, 0], [0, 0], [500, 300], [600, 900], [1200, 1000], [1300, 1700], [2300, 1900], [100, 800]], float
    )
    xy += random.uniform(-80, 80, xy.shape) + np.array([5.5e6, 750_000])
    heights = random.uniform(900, 1050, len(names))
    longitude, latitude = Transformer.from_crs(32633, 4326, always_xy=True).transform(xy[:, 1], xy[:, 0])
    marks = np.column_stack(Transformer.from_crs(4979, 4978).transform(latitude, longitude, heights))
    above = np.column_stack(Transformer.from_crs(4979, 4978).transform(latitude, longitude, heights + 1)) - marks
    network = setka.Network()
    known = [0, 1, 5, 6]
    network.add_points([names[i] for i in known], x=xy[known, 0], y=xy[known, 1], z=heights[known], fix="xyz")
    rows = []
    for station, targets in {1: [0, 2], 2: [1, 3, 7], 3: [2, 4], 4: [3, 5, 7], 5: [4, 6], 7: [2, 4]}.items():
        zero = random.uniform(0, 360)
        for target, face in itertools.product(targets, (0, 1)):
            line = marks[target] + 1.8 * above[target] - marks[station] - 1.5 * above[station]
            slope = np.linalg.norm(line)
            zenith = np.degrees(np.arccos(line @ above[station] / slope)) + noise * random.normal() * 3 / 3600
            azimuth = Geod(ellps="WGS84").inv(
                longitude[station], latitude[station], longitude[target], latitude[target]
            )[0]
            direction = azimuth - zero + (180 - 0.004 if face else 0.004) + noise * random.normal() * 3 / 3600
            direction += 0.05 * (blunder == ("angle", names[station]) and target == targets[0])
            slope += noise * random.normal() * 0.002 + 0.5 * (blunder == ("side", {names[station], names[target]}))
            ends = f"{names[station]},{names[target]}"
            rows += [f"direction,{ends},{direction % 360},3,,", f"slope,{ends},{slope},2,1.5,1.8"]
            rows.append(f"zenith,{ends},{360 - zenith if face else zenith},3,1.5,1.8")
    points = "\n".join(f"{names[i]},{xy[i, 0]},{xy[i, 1]},{heights[i]},xyz" for i in known)
    return (
        f"# setka: crs=EPSG:32633 refraction=0\nid,x,y,z,fix\n{points}",
        "type,from,to,value,sigma,hi,ht\n" + "\n".join(rows),
    )


@pytest.mark.parametrize("options", [None, {}, {"only": "plan"}, {"mean_rounds": True}, {"control": "weighted"}])
@pytest.mark.parametrize("ellipsoid", ["", "ellipsoid=yes "])
def test_faultless_sights_close_on_a_grid(read, options, ellipsoid):
    points, sights = field_survey(1)
    network = read(points.replace("crs=", ellipsoid + "crs="), sights, angles="deg")
    closures = setka.closures(network if options is None else setka.adjust(network, **options))
    assert sorted(len(closure.route) for closure in closures) == [5, 5]
    # The simulated directions follow geodesics. On the ellipsoid Setka also allows for the targets' skew normals.
    assert max(abs(closure.angular) for closure in closures) < (0.05 if ellipsoid else 0.001) * arcsec
    assert max(closure.linear for closure in closures) < 0.3 * mm


def test_a_design_predicts_the_scatter_of_the_misclosures(read):
    def link(subject):
        (closure,) = setka.closures(subject, Tolerances(routes=[["K0", "K1", "T1", "T2", "T3", "K2", "K3"]]))[:1]
        return closure

    predicted = link(setka.design(read(*field_survey(0), angles="deg")))
    found = [link(read(*field_survey(seed, noise=1.0), angles="deg")) for seed in range(60)]
    for name in ("angular", "linear"):
        scatter = np.sqrt(np.mean([getattr(closure, name) ** 2 for closure in found]))
        assert 1.96 * scatter == pytest.approx(getattr(predicted, name), rel=0.25)


@pytest.mark.parametrize(
    "blunder", [("angle", name) for name in ("K1", "T1", "T2", "T3", "K2")] + [("side", {"T2", "T3"})]
)
@pytest.mark.parametrize("dropped", ["nothing", "K2,K3", "K1,K0"])
def test_a_failed_traverse_names_its_mistake(read, blunder, dropped):
    points, sights = field_survey(3, noise=1.0, blunder=blunder)
    sights = "\n".join(row for row in sights.split("\n") if dropped not in row)
    route = [["K1", "T1", "T2", "T3", "K2"]]
    closure = setka.closures(read(points, sights, angles="deg"), Tolerances(ratio=20_000, routes=route))[0]
    if blunder[0] == "angle" and dropped.startswith(blunder[1]):  # That angle is not measured then.
        assert closure.passed
    else:
        assert closure.passed is False
        assert (f"angle at {blunder[1]}" if blunder[0] == "angle" else "side T2 – T3") in closure.remark


def test_an_open_traverse_is_not_checked_and_meets_no_limit(read, cli):
    Path("open.csv").write_text(LINK_POINTS + "\n" + traverse_table([*LINK[:5], "4"], LINK_ANGLES, LINK_SIDES))
    out = cli("adjust open.csv --min-ratio 5000 --check -o r.json", expect=4).out
    (closure,) = json.loads(Path("r.json").read_text())["closures"]
    assert (closure["route"], closure["passed"], closure["linear"]) == (["5001", "1", "2", "3", "4"], None, None)
    assert "not checked" in out and "PASS" not in out


def test_closures_are_shown_when_the_adjustment_fails(cli):
    angles = [*LINK_ANGLES[:2], "48-16-31", *LINK_ANGLES[3:]]
    Path("bad.csv").write_text(LINK_POINTS + "\n" + traverse_table(LINK, angles, LINK_SIDES))
    assert "most likely in the angle at 2" in cli("adjust bad.csv --max-iterations 1", expect=3).out


def test_a_starnet_traverse_comes_first(read):
    control = "\n".join("C {} {} {} ! !".format(*row.split(",")) for row in LINK_POINTS.splitlines()[1:])
    legs = "\n".join(
        f"T {name} {angle} {side} 'Nail {name}"
        for name, angle, side in zip(LINK[1:], LINK_ANGLES, LINK_SIDES, strict=False)
    )
    network = read(f".UNITS METERS\n.ORDER NE\n{control}\nTB N1\n{legs}\nTE 5002 {LINK_ANGLES[-1]} N2\n")
    result = setka.adjust(network, instrument=setka.Instrument(distance=0.02, direction=5e-5))
    (closure,) = setka.closures(result)
    assert (closure.route, round(closure.ratio), result.points["2"].description) == (
        tuple(LINK[1:-1]),
        11_664,
        "Nail 2",
    )


@pytest.mark.parametrize(("sigma", "misclosures"), [(5, [0.012]), (500, [])])
def test_a_line_closes_on_the_given_heights_of_control_unless_that_is_loose(read, sigma, misclosures):
    text = f"id,z,sz\nA,0,{sigma}\nB,1,{sigma}\n\ntype,from,to,value,sigma\ndh,A,P,0.5,1\ndh,P,B,0.512,1\n"
    assert [closure.linear for closure in setka.closures(setka.adjust(read(text)))] == pytest.approx(misclosures)


def test_a_triangle_closes_on_its_inner_angles(read):
    text = (
        "type,from,to,backsight,value,sigma\nangle,A,B,C,60-00-04,2\nangle,B,C,A,50-00-00,2\nangle,C,B,A,289-59-57,2\n"
    )
    (closure,) = setka.closures(read(text), Tolerances(standards=["gkinp-triangulation-4"]))
    assert (closure.kind, closure.angular / arcsec, closure.passed) == ("triangle", pytest.approx(7), True)


def test_a_gnss_loop_shows_a_wrong_antenna_height(read):
    from tests.gnss_files import jobxml

    wrong = jobxml().replace("<ReferenceRecordID>rMK01", "<ReferenceRecordID>rBASE")
    (closure,) = setka.closures(setka.adjust(read(wrong, fix="BASE")))
    assert (closure.kind, abs(closure.up), closure.linear) == pytest.approx(("gnss", 0.43, 0.43), abs=1e-3)


@pytest.mark.parametrize(("count", "edges"), [(7, 13), (8, 12), (60, 200)])
@pytest.mark.parametrize("seed", range(3))
def test_the_rings_are_independent_and_the_shortest(count, edges, seed):
    random = np.random.default_rng(seed)
    pairs = np.array(list(itertools.combinations(range(count), 2)))[
        random.permutation(count * (count - 1) // 2)[:edges]
    ]
    lengths = random.uniform(1, 9, edges)
    rings = Graph(count, *pairs.T.copy(), lengths).rings()
    number = {frozenset(pair): edge for edge, pair in enumerate(pairs.tolist())}
    members = np.zeros((len(rings), edges))
    for ring in range(len(rings)):
        for start, end in itertools.pairwise(rings[ring].tolist()):
            members[ring, number[frozenset((start, end))]] = 1 if (start < end) else -1
    incidence = np.eye(count)[pairs[:, 1]] - np.eye(count)[pairs[:, 0]]
    assert np.linalg.matrix_rank(members) == len(rings) == edges - np.linalg.matrix_rank(incidence)
    if edges < 20:  # The greedy choice among all the sets of edges with even degrees is a shortest basis.
        subsets = np.array(list(itertools.product((0, 1), repeat=edges)))
        cycles = subsets[~((subsets @ np.abs(incidence)) % 2).any(axis=1)][1:]
        span = {(0,) * edges}
        total = 0.0
        for cycle in cycles[np.argsort(cycles @ lengths)]:
            if tuple(cycle) not in span:
                span |= {tuple(cycle ^ other) for other in span}
                total += cycle @ lengths
        assert (np.abs(members) @ lengths).sum() == pytest.approx(total)
