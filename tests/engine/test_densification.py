"""Upper network, then lower one on its control, against the joint adjustment."""

from pathlib import Path

import numpy as np
import pytest

import setka
from setka.adjustment import densification
from setka.benchmark.networks import generate
from setka.linalg import pattern
from setka.network.network import network_from, tables_of
from tests.globe import random_globe
from tests.reference import random_survey

TOLERANCE = 1e-5  # m


def in_two(network, upper_ids):
    """The rows among the upper points are the upper network; a set of directions goes whole to the lower."""
    tables = tables_of(network)
    rows, is_upper = tables.observations, np.append(np.isin(tables.points.ids, upper_ids), True)
    inside = is_upper[rows.start] & is_upper[rows.end] & is_upper[rows.back] & (rows.set < 0)
    return [network_from(tables.only_observations(np.flatnonzero(own))) for own in (inside, ~inside)]


def assert_joint(result, joint, ids=None):
    for name in ids or joint.points:
        got, wanted = result.points[name], joint.points[name]
        for field in ("x", "y", "z", "ecef_x", "ecef_y", "ecef_z", "sx", "sy", "sz"):
            assert getattr(got, field) == pytest.approx(getattr(wanted, field), abs=TOLERANCE, nan_ok=True), (
                name,
                field,
            )


def two_levels(seed, kinds, **upper):
    """Eight upper points, and three lower ones that sight only four of them."""
    survey, rng = random_survey(seed, kinds, **upper), np.random.default_rng(seed)
    truth = survey.truth[2:6].mean(axis=0) + rng.normal(0, 80, (3, 3)) * [1, 1, 0.1]

    def add_lower(network):
        noise = np.random.default_rng(seed + 1)
        for name, own in zip("ABC", truth, strict=True):
            ends, lines = survey.ids[2:6], survey.truth[2:6] - own
            if "x" in survey.axes:
                network.add_points(name, *(own[:2] + 0.1))
                network.add_directions(name, ends, noise.normal(np.arctan2(lines[:, 1], lines[:, 0]), 1e-5), sigma=1e-5)
                network.add_distances(name, ends, noise.normal(np.hypot(*lines[:, :2].T), 0.002), sigma=0.002)
            if "z" in survey.axes:
                network.add_height_differences(name, ends, noise.normal(lines[:, 2], 0.002), sigma=0.002)
        return network

    return survey.network(), add_lower


UPPERS = {
    "plan": {"kinds": ["distance", "direction"]},
    "levelling": {"kinds": ["dh"]},
    "space": {"kinds": ["direction", "slope", "zenith", "vector"], "correlated": True},
    "weighted": {"kinds": ["distance", "dh"], "control": "weighted", "correlated": True},
    "exact data": {"kinds": ["distance", "dh"], "exact": ["azimuth", "dh"]},
    "free": {"kinds": ["distance", "dh"], "control": None},
}


@pytest.mark.parametrize("case", UPPERS)
@pytest.mark.parametrize("flags", ["", "--curvature --output-unit usft", "--control-points P2,P3,P4,P5,P7"])
def test_two_steps_equal_the_joint_adjustment(case, flags, cli):
    upper, add_lower = two_levels(3, **UPPERS[case])
    setka.write(upper, "upper.csv")
    setka.write(add_lower(setka.Network()), "lower.csv")
    datum = upper.point_ids if case == "free" else ()
    run = cli(f"adjust upper.csv --as-control control.csv {flags}" + f" --datum {','.join(datum)}" * bool(datum))
    assert ("its datum is now part of the control: shift in x" in run.err) == bool(datum)
    result = setka.adjust(setka.read("control.csv", "lower.csv"), scale="apriori")
    level = {"mean_height": result.options.mean_height, "curvature": "curvature" in flags}
    joint = setka.adjust(add_lower(upper), scale="apriori", datum=datum, **level)
    assert not result.exclusions
    assert ("P0" in result.points) == ("points" not in flags)
    assert_joint(result, joint, list(result.points))


def test_considered_control_stays_put_and_passes_on_its_errors():
    upper, add_lower = two_levels(1, ["distance", "dh"], control="consider")
    first = setka.adjust(upper, scale="apriori")
    held, exact = (
        setka.adjust(add_lower(first.as_control()), control=role, scale="apriori") for role in ("consider", "fixed")
    )
    assert_joint(held, first)
    np.testing.assert_allclose(held.points.xyz, exact.points.xyz, atol=1e-8, rtol=0)
    assert held.points["A"].position_error > 1.2 * exact.points["A"].position_error


@pytest.mark.parametrize("flags", ["", "--crs EPSG:32719"])
def test_on_the_ellipsoid(flags, cli):
    globe = random_globe(0, ["baseline", "slope"], extent=2e4, count=9)
    whole = globe.network((0,), fix="xyz")
    for name, part in zip(("upper.csv", "lower.csv"), in_two(whole, globe.ids[:6]), strict=True):
        setka.write(part, name)
    if flags:  # it lists the fixed point too, and in another form than the control does
        Path("lower.csv").write_text(Path("lower.csv").read_text().replace(",xyz", ","))
    cli(f"adjust upper.csv --as-control control.xlsx {flags}")
    result = setka.adjust(setka.read("lower.csv", "control.xlsx"), scale="apriori")
    assert_joint(result, setka.adjust(whole, scale="apriori", crs=result.options.crs))


def test_a_large_group_is_multiplied_in_blocks(monkeypatch):
    whole = generate("grid", 144).network
    upper_ids = [name for name in whole.point_ids if int(name) <= 108]
    upper, lower = in_two(whole, upper_ids)
    network, rows = setka.adjust(upper).as_control(), tables_of(lower).observations
    ids, points = np.array(whole.point_ids), tables_of(whole).points
    new = ~np.isin(ids, network.point_ids)
    network.add_points(ids[new], *points.xyz[new, :2].T)
    network.add_distances(ids[rows.start], ids[rows.end], rows.value, sigma=rows.sigma)
    result = setka.adjust(network, scale="apriori")
    assert_joint(result, setka.adjust(whole, scale="apriori"))
    monkeypatch.setattr(pattern, "_WIDE", 10**4)
    np.testing.assert_allclose(result.observations.w, setka.adjust(network).observations.w, atol=1e-8)


def test_what_cannot_be_control_is_refused(cli, monkeypatch, tmp_path):
    upper = two_levels(0, ["distance"])[0]
    upper.add_points("idle", 1.0, 2.0)
    setka.write(upper, "upper.csv")
    monkeypatch.setattr(densification, "LARGEST_GROUP", 5)
    for flags, words in {
        "--as-control c.csv -o r.html": "over the limit of 5 for control",
        "--as-control c.csv --control-points idle": "did not determine idle",
        "--as-control c.csv --control-points P9": "there is no point 'P9'",
        "--control-points P1": "give that too",
        "--as-control upper.csv": "this is an input file",
        "--as-control c.csv -o c.csv": "-o writes that file too",
        "--as-control c.gkf": ".csv",
    }.items():
        assert words in cli(f"adjust upper.csv {flags}", expect=2).err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data", "upper.csv"]


def test_a_point_may_be_listed_again_beside_its_control(read):
    control, rows = "id,x,y,fix,sx,sy\nA,0,0,xy,,\nB,100,0,,5,5\n", "\ntype,from,to,value,sigma\ndistance,A,B,100,2\n"
    start_values = "id,x,y,fix\nA,0,0,xy\nB,103,0.2,\n" + rows
    for files in ((control, start_values), (start_values, control)):
        result = setka.adjust(read(*files))
        assert (result.points["B"].y, result.points["B"].plan_status) == (0, "weighted")
        assert any("point B lies 3.0 m from" in line for line in result.warnings)
    for other in ("id,x,y,fix\nA,0,0.001,xy\n", "id,x,y,fix\nB,100,0,xy\n"):
        with pytest.raises(setka.InputError, match="listed twice"):
            read(control, other + rows)
