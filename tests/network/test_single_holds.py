import numpy as np
import pytest

import setka
from tests.reference import Dense, Row, random_survey


@pytest.mark.parametrize("way", ["python", "tables"])
@pytest.mark.parametrize(("fix", "axes"), [("north", "x"), ("east", "y"), ("north z", "xz"), ("east z", "yz")])
@pytest.mark.slow_but_every(4)
def test_one_held_coordinate_equals_a_dense_constraint(fix, axes, way, tmp_path):
    survey = random_survey(1, ["distance", "dh"])
    survey.fixed = (0,)
    net = setka.Network()
    net.add_points(survey.ids, *survey.start.T, fix=["xyz", fix] + [""] * 6)
    for row in survey.rows:
        add = net.add_distances if row.kind == "distance" else net.add_height_differences
        add(*(f"P{point}" for point in row.points), row.value, sigma=row.sigma)
    if way == "tables":
        net = setka.read(*setka.write(net, tmp_path / "n.csv"))
    survey.rows += [Row(axis, (1,), 1.0, survey.start[1, "xyz".index(axis)], role="fixed") for axis in axes]
    dense, result = Dense(survey), setka.adjust(net, scale="apriori")
    assert result.dof == dense.dof
    np.testing.assert_allclose(result.points.xyz, dense.xyz, atol=1e-6, rtol=0)
    np.testing.assert_allclose(result.points.sigmas[1:].ravel() ** 2, np.diag(dense.covariance), rtol=1e-4, atol=1e-15)
    assert result.points["P1"].plan_status == "adjusted"
    assert "P1" in setka.check(result, setka.Tolerances(position=1e-6))[0].failing
    assert setka.simulate(net, 300).mean_variance_factor == pytest.approx(1, abs=0.06)
    with pytest.raises(setka.InputError, match=r"point P1: .*cannot be fixed apart"):
        setka.write(net, tmp_path / "n.gkf")


@pytest.mark.parametrize(("cell", "words"), [("Y", "read as yes"), ("n", "read as no")])
def test_a_letter_that_looks_like_an_axis_is_warned_of(cell, words, read):
    network = read(f"id,z,fix\nA,1,z\nB,2,{cell}\n", "type,from,to,value,sigma\ndh,A,B,1.1,1\ndh,B,C,1,1\n")
    result = setka.adjust(network)
    assert f"line 3: '{cell.lower()}' under 'fix' is {words}" in result.warnings[0]
    assert result.points["B"].z == pytest.approx(2 if cell == "Y" else 2.1)
