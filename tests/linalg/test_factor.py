import numpy as np
import pytest
import scipy.sparse as sp

from setka.linalg import solvers, tree
from setka.linalg.availability import cholmod_problem
from setka.linalg.blocks import Blocks
from setka.linalg.pattern import Pattern
from setka.linalg.sandwich import inverse_and_sandwich
from setka.linalg.selected_inverse import selected_inverse
from setka.linalg.solvers import Analysis, solver_class
from setka.linalg.sparse_qr import orthogonal_factor


def random_rows(seed, size):
    rng = np.random.default_rng(seed)
    count = 2 * size
    near = (rng.integers(0, size, (count, 1)) + rng.integers(-9, 9, (count, 3))) % size
    rows = sp.csr_array((rng.normal(size=near.size), (np.repeat(np.arange(count), 3), near.ravel())), (count, size))
    return sp.vstack([rows, 0.1 * sp.eye_array(size)], format="csr")


def factored(rows, solver):
    pattern = Pattern.of_cliques(rows, rows.shape[1])
    analysis = Analysis(pattern, solver)
    return pattern, analysis.traversal, analysis.factorise(pattern.gram(rows))


@pytest.fixture(params=["small", "large"])
def treated_as(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(tree, "_THREADED_WORK", 0)
        monkeypatch.setattr(tree, "thread_count", lambda: 2)
        monkeypatch.setattr(solvers, "_WORTH_FRONTS", 0)


def on_pattern(pattern, dense):
    return dense[pattern.indices, np.repeat(np.arange(pattern.size), np.diff(pattern.indptr))]


def test_cholmod_is_installed_and_the_default(monkeypatch):
    monkeypatch.delenv("SETKA_SOLVER", raising=False)
    assert cholmod_problem() is None
    assert solver_class().name == "CHOLMOD"


@pytest.mark.parametrize(("seed", "size"), [(0, 1), (1, 2), (2, 17), (3, 120), (4, 700)])
def test_selected_inverse_and_solves_equal_dense(solver, seed, size, treated_as):
    rows = random_rows(seed, size)
    pattern, walk, factor = factored(rows, solver)
    dense = np.linalg.inv((rows.T @ rows).toarray())
    inverse = selected_inverse(factor, walk)
    np.testing.assert_allclose(inverse, on_pattern(pattern, dense), atol=1e-9)
    np.testing.assert_allclose(pattern.bilinear_forms(inverse, rows, rows).sum(), size)

    right = np.random.default_rng(seed).normal(size=(size, 5))
    right[: size // 2] = 0
    expected = dense @ right
    np.testing.assert_allclose(factor.solve(right[:, 0]), expected[:, 0], atol=1e-9)
    factor.solve_in_place(right)
    np.testing.assert_allclose(right, expected, atol=1e-9)


def test_explicit_zeros_stay_in_the_pattern(solver):
    rows = sp.csr_array(([1.0, 0.0, 1, 1, 1, -2, 1], [0, 1, 0, 2, 1, 2, 2], [0, 2, 4, 6, 7]))
    pattern, walk, factor = factored(rows, solver)
    assert len(pattern.indices) == 6
    dense = np.linalg.inv((rows.T @ rows).toarray())
    np.testing.assert_allclose(selected_inverse(factor, walk), on_pattern(pattern, dense))


def test_an_indefinite_matrix_gives_no_factor(solver, treated_as):
    pattern = Pattern.of_cliques(sp.csr_array(np.ones((1, 2))), 2)
    assert Analysis(pattern, solver).factorise(np.array([1.0, 2.0, 1.0])) is None


def test_qr_gives_the_cholesky_factor_and_finds_null_vectors(solver, treated_as):
    rows = random_rows(5, 200)
    pattern, walk, factor = factored(rows, solver)
    orthogonal, dead = orthogonal_factor(rows, Analysis(pattern, solver))
    assert not len(dead)
    np.testing.assert_allclose(selected_inverse(orthogonal, walk), selected_inverse(factor, walk), atol=1e-9)

    short = rows[:150]
    orthogonal, dead = orthogonal_factor(short, Analysis(pattern, solver), 1e-9)
    assert len(dead) == 200 - np.linalg.matrix_rank(short.toarray())
    null = orthogonal.solve(np.isin(np.arange(200), dead) * 1.0, forward=False)
    assert np.abs(short @ null).max() < 1e-9 * np.abs(null).max()


def test_blocks_share_columns_without_mixing():
    rng = np.random.default_rng(0)
    labels, tall = rng.integers(0, 3, 30), rng.normal(size=(30, 2))
    blocks, dense = Blocks(labels, 3), (tall @ tall.T) * (labels[:, None] == labels)
    vector = rng.normal(size=(30, 1))
    np.testing.assert_allclose(blocks.apply(tall, blocks.gram(tall, vector)), dense @ vector)
    unit = sp.eye_array(30, format="csr")
    np.testing.assert_allclose(blocks.bilinear_forms(unit, tall, unit[::-1], tall), dense[:, ::-1].diagonal())


@pytest.mark.parametrize(("seed", "size"), [(0, 1), (2, 17), (4, 700)])
def test_the_derivative_of_the_inverse_equals_dense(solver, seed, size, treated_as):
    rows = random_rows(seed, size)
    pattern, walk, factor = factored(rows, solver)
    some, dense = rows[::7], np.linalg.inv((rows.T @ rows).toarray())
    inverse, sandwich = inverse_and_sandwich(factor, walk, pattern.gram(some))
    np.testing.assert_allclose(inverse, on_pattern(pattern, dense), atol=1e-9)
    np.testing.assert_allclose(sandwich, on_pattern(pattern, dense @ (some.T @ some) @ dense), atol=1e-9)
