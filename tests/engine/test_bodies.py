"""Bodies have a datum each, whatever else ties them in the normal equations."""

from dataclasses import replace

import numpy as np
import pytest

import setka
from tests.reference import Dense, Survey, random_survey


def together(first, second, correlation=0.0):
    """Two surveys as one, with some rows of each correlated with some of the other."""
    points, sets = len(first.truth), len(first.zeros)
    moved = [
        replace(row, points=tuple(p + points for p in row.points), set=row.set + sets * (row.set >= 0))
        for row in second.rows
    ]
    truth, zeros, start = (
        np.concatenate([getattr(s, n) for s in (first, second)]) for n in ("truth", "zeros", "start")
    )
    both = Survey(truth, first.axes, first.rows + moved, first.fixed, zeros, start)
    if correlation:
        both.correlation, near = np.eye(len(both.rows)), len(first.rows) - 1 - np.arange(4)
        both.correlation[near, near + 5] = both.correlation[near + 5, near] = correlation
    return both


@pytest.mark.parametrize("control", [None, "fixed", "weighted", "consider"])
@pytest.mark.parametrize(
    "kinds", [(["distance"], ["direction"]), (["dh"], ["dh"]), (["vector"], ["direction", "slope", "zenith"])], ids=str
)
@pytest.mark.slow_but_every(5)
def test_a_correlation_welds_no_bodies(kinds, control):
    survey = together(random_survey(1, kinds[0], control=control), random_survey(2, kinds[1], control=None), 0.5)
    dense, result = Dense(survey), setka.adjust(survey.network(), free=True, scale="apriori")
    assert (result.defect, result.dof, result.exclusions) == (dense.defect, dense.dof, ())
    cells, count = tuple(np.transpose(dense.cells)), len(dense.cells)
    np.testing.assert_allclose(result.points.xyz[cells], dense.xyz[cells], rtol=0, atol=1e-6)
    full = dense.covariance[:count, :count]
    np.testing.assert_allclose(result.covariance(dense.functions()), full, atol=1e-3 * full.max())
    np.testing.assert_allclose(result.points.sigmas[cells] ** 2, np.diag(full), atol=1e-3 * full.max())


def test_a_free_body_leaves_a_controlled_one_alone():
    alone = random_survey(3, ["slope"])
    results = [
        setka.adjust(survey.network(), free=True, scale="apriori").points
        for survey in (alone, together(alone, random_survey(4, ["slope"], control=None)))
    ]
    np.testing.assert_allclose(results[1].xyz[:8], results[0].xyz, rtol=0, atol=1e-7)
    np.testing.assert_allclose(results[1].sigmas[:8], results[0].sigmas, rtol=1e-6)


@pytest.mark.parametrize("control", [None, "fixed"])
def test_a_function_between_bodies_is_refused_if_one_is_free(control):
    kinds = ["distance", "dh"]
    survey = together(random_survey(1, kinds, control=control), random_survey(2, kinds, control=None), 0.3)
    result = setka.adjust(survey.network(), free=True)
    for function in (
        setka.Distance("P4", "P12"),
        setka.HeightDifference("P12", "P0"),
        setka.Angle("P4", "P5", "P12"),
        setka.ShiftAcross("P12", "P4", "P5", relative_to="P4"),
        setka.Distance("P4", ["P5", "P12"]) * 2,
    ):
        with pytest.raises(setka.InputError, match="has no meaning"):
            result.sigma(function)
    with pytest.raises(setka.InputError, match="P4, P12 has no meaning"):
        result.relative_ellipse("P4", "P12")
    assert result.sigma(setka.SlopeDistance("P10", "P12")) > 0


def test_a_function_that_the_free_motions_leave_alone_is_given():
    net = setka.Network()
    net.add_points(["A", "B", "C", "D"], [0, 100, 0, 100], [0, 0, 500, 500], [0, 0, 0, 0], fix=["xy", "", "xy", ""])
    for start, end in ("AB", "CD"):
        net.add_vectors(start, end, 100, 0, 0, sigma=0.003)
    result = setka.design(net, free=True)
    assert result.sigma(setka.Distance("B", "D")) == pytest.approx(0.003 * 2**0.5)
    with pytest.raises(setka.InputError, match="has no meaning"):
        result.sigma(setka.HeightDifference("B", "D"))
