import numpy as np
import pytest

import setka
from setka.benchmark.networks import generate
from setka.engine.solve import iteration, normal, rank, structure
from setka.linalg.superlu import SuperLU
from setka.units import mm


@pytest.mark.parametrize("n", [100, 3000, 20_000])
def test_a_long_chain_keeps_its_closed_form(n, solver):
    result = setka.design(setka.trilateration_chain(n), solver=solver)
    for k in (1, n // 2, n):
        assert result.sigma(setka.Azimuth(f"A{k}", f"B{k}")) == pytest.approx(10 * mm / 1000 * (2 * k) ** 0.5, rel=1e-5)
    assert result.solver.endswith("QR") == (n > 100)
    assert n < 10_000 or any("digits are lost" in warning for warning in result.warnings)
    assert not result.exclusions


def test_a_hinge_is_told_from_the_weakness_of_a_long_chain(monkeypatch):
    monkeypatch.setattr(rank, "_WORTH_A_SHORTCUT", 0)
    net = setka.trilateration_chain(3000)
    net.add_points(["P", "Q"], [1500, 1900], [3_000_500, 3_000_100])
    net.add_distances(["B3000", "B3000", "P"], ["P", "Q", "Q"], sigma=mm)
    assert {item.point for item in setka.design(net).exclusions} == {"P", "Q", None}


@pytest.mark.parametrize("name", ["grid", "irregular"])
def test_dissection_and_a_reused_factor_change_nothing(name, solver, monkeypatch):
    network = generate(name, 900).network
    plain = setka.adjust(network, solver=solver)
    monkeypatch.setattr(structure, "_WORTH_DISSECTING", 0)
    monkeypatch.setattr(iteration, "_CHEAP_FACTOR", 0)
    monkeypatch.setattr(iteration, "_CHEAP_FILL", 0)
    tuned = setka.adjust(network, solver=solver)
    assert not np.array_equal(*(r._solution.fit.system.factor.shape.order for r in (plain, tuned)))
    np.testing.assert_allclose(tuned.points.xyz, plain.points.xyz, atol=1e-8, rtol=0)
    np.testing.assert_allclose(tuned.points.covariance, plain.points.covariance, atol=1e-11, rtol=0)


def test_one_symbolic_analysis_serves_all_iterations(monkeypatch):
    analyses, original = [], SuperLU.__init__
    monkeypatch.setattr(SuperLU, "__init__", lambda *arguments: analyses.append(original(*arguments)))
    assert setka.adjust(generate("grid", 100).network, solver="superlu").iterations > 1
    assert len(analyses) == 1


def test_held_control_with_the_orthogonal_factor_equals_cholesky(monkeypatch):
    network = generate("corridor", 300, "consider").network
    plain = setka.adjust(network)
    monkeypatch.setattr(normal, "_DOUBTFUL_ERROR", 0.0)
    by_qr = setka.adjust(network)
    assert by_qr.solver.endswith("QR")
    assert by_qr.sigma0 == pytest.approx(plain.sigma0)
    for function in (setka.Distance("1", "250"), setka.Azimuth("7", "8")):
        assert by_qr.budget(function).total == pytest.approx(plain.sigma(function) ** 2)


@pytest.mark.parametrize("name", ["irregular", "corridor"])
@pytest.mark.parametrize("datum", ["fixed", "free"])
def test_loose_parts_are_found_without_qr(name, datum, monkeypatch):
    generated = generate(name, 400, datum)
    network, truth = generated.network, dict(zip(generated.network.point_ids, generated.truth[:, :2], strict=True))
    truth |= {"lone": np.array([-300.0, -400]), "P": np.array([-700.0, 90]), "Q": np.array([-500.0, 650])}
    network.add_points(["lone", "P", "Q"], *np.transpose([truth[own] for own in ("lone", "P", "Q")]))
    for a, b in [("2", "lone"), ("7", "P"), ("7", "Q"), ("P", "Q")]:
        network.add_distances(a, b, np.linalg.norm(truth[a] - truth[b]), sigma=mm)
    by_qr = setka.adjust(network, **generated.options)
    monkeypatch.setattr(rank, "_WORTH_A_SHORTCUT", 0)
    if datum == "fixed":
        monkeypatch.setattr(rank, "orthogonal_factor", None)
    quick = setka.adjust(network, **generated.options)
    assert set(quick.exclusions) == set(by_qr.exclusions)
    assert {item.point for item in quick.exclusions} == {"lone", "P", "Q", None}
