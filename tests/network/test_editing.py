import copy
from dataclasses import replace

import numpy as np
import pytest

import setka
from setka.units import mm
from tests.globe import random_globe
from tests.reference import Dense, random_survey

KINDS = ["direction", "slope", "zenith", "vector"]


def assert_same(first, second):
    assert (first.dof, first.sum_of_squares) == (second.dof, pytest.approx(second.sum_of_squares))
    order = [list(second.points).index(name) for name in first.points]
    assert first.points.xyz == pytest.approx(second.points.xyz[order], abs=1e-6, nan_ok=True)
    assert first.points.sigmas == pytest.approx(second.points.sigmas[order], rel=1e-5, nan_ok=True)


def only(survey, kept):
    own = np.flatnonzero(kept)
    correlation = None if survey.correlation is None else survey.correlation[np.ix_(own, own)]
    return replace(survey, rows=[survey.rows[row] for row in own], correlation=correlation)


def test_a_network_shows_what_it_was_given():
    survey = random_survey(1, KINDS, control="consider")
    network = survey.network()
    rows, points = network.observations.to_frame(), network.points.to_frame("polars")
    assert list(rows["kind"]) == [row.kind for row in survey.rows] and len(network.observations) == len(survey.rows)
    assert list(rows["value"]) == [row.value for row in survey.rows]
    assert list(rows["target_height"]) == [row.heights[1] for row in survey.rows]
    assert list(points["role"]) == ["consider"] * 3 + [""] * 5 and list(network.points) == survey.ids
    assert network.points["P1"]["sy"] == survey.rows[4].sigma
    with pytest.raises(ValueError, match="read-only"):
        network.points.xyz[0, 0] = 1
    assert random_globe(1, ["baseline"]).network(control=[0], fix="north z").points["P0"].items() >= {
        ("fix", "north z")
    }


@pytest.mark.parametrize("seed", range(3))
def test_without_equals_a_network_that_never_had_them(seed):
    survey = random_survey(seed, KINDS, count=9, control="weighted", correlated=True)
    network, dropped = survey.network(), [12, 20 + seed, 70]
    kept = [4 not in row.points and number not in dropped for number, row in enumerate(survey.rows)]
    edited = network.without(rows=dropped, points="P4")
    assert len(edited.observations) == sum(kept) and len(network.observations) == len(survey.rows)
    assert_same(setka.adjust(edited), setka.adjust(only(survey, kept).network()))
    assert len(network.without(rows=len(kept) - 2).observations) == len(kept) - 3  # a vector goes whole


def test_rows_are_found_again_after_rounds_were_meaned(data):
    network = setka.read(data / "yard/day1.gsi", data / "yard/control.csv")
    options = {"instrument": setka.Instrument(distance=mm, direction=5e-6), "free": True, "mean_rounds": True}
    rows = setka.adjust(network, only="plan", **options).observations
    assert len(rows) < len(network.observations)
    assert list(network.observations.source[rows.network_row]) == list(rows.source)


def test_sigmas_roles_and_control_equal_those_given_at_first():
    survey = random_survey(2, ["direction", "distance"], control="weighted", correlated=True)
    network, changed = survey.network(), copy.deepcopy(survey)
    for row in changed.rows:
        row.sigma *= 3 if row.kind == "distance" else 1
        row.role = "consider" if row.kind in "xy" else row.role
    survey.correlation = changed.correlation = None
    edited = survey.network().with_sigmas(factor=3, group="distance").with_role("consider", rows=range(6))
    assert setka.adjust(edited).points.xyz[:, :2] == pytest.approx(Dense(changed).xyz[:, :2], abs=1e-6)
    assert_same(setka.adjust(edited), setka.adjust(changed.network()))
    assert setka.adjust(network.with_sigmas(factor=2, rows=np.ones(len(survey.rows), bool))).sigma0 == pytest.approx(
        setka.adjust(network).sigma0 / 2
    )

    fixed = replace(only(survey, [row.kind not in "xy" for row in survey.rows]), fixed=(5, 6))
    held = (
        survey.network().with_control(["P0", "P1", "P2"]).with_control(["P5", "P6"], *survey.start[5:7, :2].T, fix="xy")
    )
    assert_same(setka.adjust(held), setka.adjust(fixed.network()))


def test_control_of_a_point_on_the_ellipsoid():
    globe = random_globe(1, ["baseline"])
    errors = {"sx": 0.01, "sy": 0.01, "sz": 0.02}
    edited = globe.network(control=[0], fix="xyz").with_control("P0", **errors)
    first, second = setka.adjust(edited), setka.adjust(globe.network(control=[0], **errors))
    assert_same(first, second)
    assert first.points.geocentric == pytest.approx(second.points.geocentric, abs=1e-6)


@pytest.mark.parametrize("control", ["fixed", "weighted"])
def test_two_halves_joined_are_the_whole(control):
    survey = random_survey(3, KINDS, control=control)
    first, second = (
        only(survey, [len(r.points) == 1 or r.points[0] % 2 == side for r in survey.rows]) for side in (0, 1)
    )
    whole = first.network(with_start=False).joined(second.network())
    assert len(whole.observations) == len(survey.rows)
    assert_same(setka.adjust(whole), setka.adjust(survey.network()))


def test_a_network_without_measurements_changes_no_setting(tmp_path):
    (path,) = setka.write(random_survey(1, ["slope", "zenith"]).network(), tmp_path / "a.gkf")
    network = setka.read(path)  # with Gama's derivatives
    assert_same(setka.adjust(setka.Network().joined(network)), setka.adjust(network))


def test_joined_files_keep_their_lines_instruments_and_correlations(cli, data):
    cli("adjust data/levelling --levelling-sigma 1 --save-job upper.toml")
    cli("adjust data/levelling data/densification --levelling-sigma 1 --save-job whole.toml")
    upper, lower = setka.read("upper.toml"), setka.read(data / "densification")
    whole, level = setka.adjust(setka.read("whole.toml"), scale="apriori"), setka.Instrument(levelling=mm)
    with pytest.raises(setka.InputError, match=r"lower\.csv, line 2"):
        setka.adjust(upper.joined(lower))
    assert_same(setka.adjust(upper.joined(lower), instrument=level, scale="apriori"), whole)
    densified = setka.adjust(lower.joined(setka.adjust(upper).as_control()), instrument=level, scale="apriori")
    for name in lower.point_ids:
        point = densified.points[name]
        assert (point.z, point.sz) == pytest.approx((whole.points[name].z, whole.points[name].sz), abs=1e-7)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda n: n.without(rows=60), "from 0 to 59"),
        (lambda n: n.without(rows=-1), "from 0 to 59"),
        (lambda n: n.without(rows=[True, False]), "needs 60 entries"),
        (lambda n: n.without(points="d3"), "did you mean 'D3'"),
        (lambda n: n.with_sigmas(-1.0, rows=1), "line 3.*negative"),
        (lambda n: n.with_sigmas(1.0, factor=2), "not both"),
        (lambda n: n.with_sigmas([1.0, 2.0]), "one for each of the 60"),
        (lambda n: n.with_sigmas(1.0, group="distances"), "did you mean 'distance'"),
        (lambda n: n.with_role("fixed", group="direction"), "direction"),
        (lambda n: n.with_role("off"), "which rows"),
        (lambda n: n.with_control("R1", fix="z"), "has no z"),
        (lambda n: n.joined(n.with_control("R1", 1.0, 2.0, fix="xy")), "different control for R1"),
    ],
)
def test_bad_edits_are_refused(edit, words, data):
    with pytest.raises(setka.InputError, match=words):
        edit(setka.read(data / "monitoring"))
