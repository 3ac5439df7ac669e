"""Substitution and the derivative of the inverse, against low rank, which `test_against_dense` checks."""

from contextlib import contextmanager

import numpy as np
import pytest

import setka
from setka.benchmark.networks import generate
from setka.engine.solve import normal, sparse_control, structure
from setka.engine.solve.constraints import Substitution
from setka.support.errors import TooLargeError
from setka.units import mm
from tests.engine.test_against_dense import CASES
from tests.globe import random_globe
from tests.reference import random_survey


@contextmanager
def sparse_ways(trusted=np.inf):
    """By default with no falling back, which would hide a fault."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(structure, "_FEW_EXACT", (0, 0))
        patch.setattr(structure, "_FEW_CONSIDERED", (0, 0))
        patch.setattr(structure, "_PAIR_COST", 0)
        patch.setattr(sparse_control, "_TRUSTED", trusted)
        yield


def figures(result, functions):
    rows, points = result.observations, result.points
    found = {
        "points": points.covariance,
        "control's share": points.control_covariance,
        "rows": rows.adjusted_sigma**2,
        "redundancy": rows.redundancy,
        "functions": result.covariance(functions),
        "sigmas": np.array([result.sigma(function) ** 2 for function in functions]),
        "budget": np.array([result.budget(functions[0]).control, result.budget(functions[0]).total]),
    }
    if not np.isnan(result.sigma0):
        found |= {"w": rows.w, "test": np.array(result.global_test.statistic)}
        found |= {"groups": np.array([group.sigma0 for group in result.groups.values()])}
    return found


def size_of(name, values):
    """What an error is measured against: a covariance by its two sigmas, and a number without a unit by 1."""
    if name in ("w", "redundancy"):
        return 1.0
    if values.ndim < 2:
        return np.abs(values)
    sigmas = np.sqrt(np.abs(np.diagonal(values, axis1=-2, axis2=-1)))
    sigmas = np.maximum(sigmas, 1e-3 * np.nanmax(sigmas))
    return sigmas[..., None] * sigmas[..., None, :]


def assert_both_ways_agree(network, functions, run=setka.adjust, trusted=np.inf, **options):
    plain = run(network, **options)
    with sparse_ways(trusted):
        sparse = run(network, **options)
        got = figures(sparse, functions)
    model, system = sparse._solution.model, sparse._solution.fit.system
    assert system.sparse_control == bool(len(model.considered))
    assert isinstance(system.constraints, Substitution) == bool(len(model.constraints))
    assert (sparse.dof, sparse.exclusions) == (plain.dof, plain.exclusions)
    np.testing.assert_allclose(sparse.points.xyz, plain.points.xyz, rtol=0, atol=1e-7)
    for name, wanted in figures(plain, functions).items():
        assert np.array_equal(np.isnan(got[name]), np.isnan(wanted)), name
        assert not (np.abs(got[name] - wanted) > 1e-6 * size_of(name, wanted) + 1e-20).any(), name
    return sparse


FUNCTIONS = [setka.Distance("P1", "P7"), setka.Azimuth("P4", "P0"), setka.Coordinate("P5", "y")]
HELD = [name for name, case in CASES.items() if "exact" in case or case.get("control") == "consider"]


@pytest.mark.parametrize("case", HELD)
def test_every_role_and_datum(case, solver):
    for seed in range(2):
        assert_both_ways_agree(
            random_survey(seed, count=12, **CASES[case]).network(), FUNCTIONS, free=True, solver=solver
        )


@pytest.mark.parametrize(
    "options",
    [{"estimate": ["constant", "scale"]}, {"variance_components": True}, {"blunders": "snoop"}, {"blunders": "huber"}],
    ids=str,
)
def test_with_other_features(options):
    survey = random_survey(2, ["direction", "distance"], 14, "consider", True, ["azimuth"], "consider")
    network = survey.network()
    network.add_distances(
        "P3", "P9", float(np.hypot(*(survey.truth[3, :2] - survey.truth[9, :2]))) + 0.05, sigma=3 * mm
    )
    assert_both_ways_agree(network, FUNCTIONS, **options)


@pytest.mark.parametrize(("place", "extent"), [("Fiji", 6e4), ("north pole", 2e6)])
def test_on_the_ellipsoid(place, extent):
    globe = random_globe(1, ["baseline", "slope", "angle", "dh"], place, extent, 9)
    network = globe.network((0, 3, 4), sx=0.01, sy=0.02, sz=0.03, role="consider")
    assert_both_ways_agree(network, [setka.SlopeDistance(*globe.ids[1:6:4])], estimate="scale")


def chain_on_control(figures, every, sigma):
    network, k = setka.Network(), np.arange(figures + 1)
    a, b = (np.char.add(side, k.astype(str)) for side in "AB")
    held = k % every == 0
    network.add_points(a[held], 0, 1000.0 * k[held], sx=sigma, sy=sigma, role="consider")
    network.add_points(a[~held], 0, 1000.0 * k[~held])
    network.add_points(b, 1000, 1000.0 * k)
    for start, end in [(a, b), (a[:-1], a[1:]), (b[:-1], b[1:]), (a[:-1], b[1:]), (b[:-1], a[1:])]:
        network.add_distances(start, end, sigma=10 * mm)
    network.add_azimuths(a[held], b[held], role="fixed")
    return network


@pytest.mark.parametrize("every", [10, 1000])
def test_on_a_long_chain(every):
    assert_both_ways_agree(chain_on_control(3000, every, 0.05), [setka.Distance("B7", "B2500")], setka.design)


def chain_with_a_stiff_pair(north):
    network = chain_on_control(40, 2, 0.05)
    network.add_points(["C", "D"], [-500, north], [3000, 3011])
    network.add_distances(["C", "C", "D", "D"], ["A2", "A4"] * 2, sigma=mm)
    network.add_distances("C", "D", sigma=1e-7)
    return network


def test_where_digits_cancel_it_falls_back_or_says_so(monkeypatch):
    """In about one figure of six the sample's round-off cancels by luck, which must not hide the loss."""
    functions, trusted, fallen_back = [setka.Distance("B7", "B25")], sparse_control._TRUSTED, []
    for network in map(chain_with_a_stiff_pair, range(-507, -512, -1)):
        if assert_both_ways_agree(network, functions, setka.design, trusted)._solution.covariance.control._fallback:
            fallen_back.append(network)
    assert len(fallen_back) == 5
    network = fallen_back[0]

    def no_room(*_):
        raise TooLargeError("none")

    monkeypatch.setattr(sparse_control, "require_memory", no_room)
    with sparse_ways(trusted):
        assert any("control's share of the variances is uncertain" in line for line in setka.design(network).warnings)


def test_with_the_orthogonal_factor(monkeypatch):
    monkeypatch.setattr(normal, "_DOUBTFUL_ERROR", 0.0)
    network = generate("corridor", 200, "consider").network
    assert assert_both_ways_agree(network, [setka.Distance("1", "150")]).solver.endswith("QR")


def test_a_repeated_exact_row_is_named_either_way():
    network = setka.trilateration_chain(6)
    network.add_azimuths(["A3", "B3", "A5"], ["B3", "A3", "B5"], role="fixed")
    result = assert_both_ways_agree(network, [setka.Distance("A1", "B6")], setka.design)
    assert [item.reason for item in result.exclusions] == ["the other held data already settle it"]


def test_the_way_is_chosen_by_cost():
    def way(control, **changes):
        system = setka.design(
            generate("grid", 10_000, "consider", control=control, **changes).network
        )._solution.fit.system
        return system.sparse_control, type(system.constraints).__name__

    assert way(20, azimuths=3) == (False, "Correction")
    assert way(20, azimuths=50) == (False, "Substitution")
    assert way(500, azimuths=3) == (True, "Substitution")
