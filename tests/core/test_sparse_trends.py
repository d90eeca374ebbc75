"""Trend filters stay sparse, whatever their loss and however they are spelt."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import flcmo_fast as fl

N = 600
EYE = sp.eye_array(N, format="csr")
D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(N - 2, N), format="csr")
WALK = np.random.default_rng(0).standard_normal(N).cumsum()


def assert_finished(result):
    assert (result.status, result.finish, result.iterations) == ("solved", "interior_point", 0)


def test_intercept_is_certified_without_a_dense_factor():
    """The limit leaves no room for one, and a verdict without a bound has no gap."""
    g = fl.Composed(fl.L1(100.0), D)
    result = fl.solve(fl.LeastSquares(EYE, WALK, intercept=True), g, memory_limit=4e6)
    assert_finished(result)
    assert result.gap <= 1e-6 * result.objective
    assert_allclose(result.x + result.intercept, fl.solve(fl.LeastSquares(EYE, WALK), g).x, 0, 1e-7)


def losses(A, **keywords):
    rng, wave = np.random.default_rng(1), np.sin(np.arange(A.shape[0]) / 50)
    classes = np.where(rng.random(wave.size) < 0.5 + 0.4 * wave, 1.0, -1.0)
    return {
        "huber": fl.Huber(A, 5.0 * wave + rng.standard_cauchy(wave.size), 0.7, **keywords),
        "hinge": fl.SquaredHinge(A, classes, **keywords),
        "logistic": fl.Logistic(A, classes, **keywords),
        "poisson": fl.Poisson(A, rng.poisson(np.exp(1.0 + wave)), **keywords),
        "large counts": fl.Poisson(A, rng.poisson(np.exp(9.0 + wave)), offset=3.0, **keywords),
    }


@pytest.mark.parametrize("plain", [True, False])
@pytest.mark.parametrize("name", losses(EYE))
def test_each_loss_meets_the_conditions_of_a_trend(name, plain):
    """∇f + Dᵀu = 0 gives u by two running sums, and u must be a subgradient at Dx."""
    weights = np.random.default_rng(2).integers(0, 4, 2 * N)
    twice = {"A": sp.vstack([EYE, EYE]), "sample_weight": weights, "intercept": True}
    f, weight = (losses(EYE) if plain else losses(**twice))[name], 50.0
    result = fl.solve(f, fl.Composed(fl.L1(weight), D))
    assert_finished(result)
    u, bends = -f.gradient(result.x).cumsum().cumsum() / weight, D @ result.x
    kinks = np.abs(bends) > 1e-9
    assert kinks.any() and np.abs(u).max() <= 1.0 + 1e-5
    assert_allclose(u[:-2][kinks], np.sign(bends[kinks]), 1e-5)
    assert_allclose(u[-2:], 0.0, atol=1e-5)


@pytest.mark.parametrize("name", ["huber", "poisson"])
def test_solver_with_a_loss_follows_its_updates(name):
    f = losses(EYE, intercept=True)[name]
    solver = fl.Solver(f, fl.Composed(fl.L1(50.0), D))
    solver.solve()
    for weight in 51.0, 5.0:
        g = fl.Composed(fl.L1(weight), D)
        solver.update(g=g)
        if name == "huber":
            f = fl.Huber(EYE, f.b + WALK / weight + 100.0, 0.7, intercept=True)
            solver.update(b=f.b)
        result = solver.solve()
        assert_finished(result)
        assert result.objective == pytest.approx(fl.solve(f, g).objective, 1e-8)


def test_simplex_is_solved_as_bounds_and_a_sum():
    f = fl.LeastSquares(EYE, np.abs(WALK) / np.abs(WALK).sum() + 1e-3)
    trend = fl.Composed(fl.L1(0.01), D)
    result = fl.solve(f, fl.Simplex() + trend)
    assert_finished(result)
    assert result.x.min() >= 0.0 and result.x.sum() == pytest.approx(1.0, 1e-12)
    assert_allclose(result.x, fl.solve(f, fl.Box(0.0) + trend, np.ones(N), -1.0).x, atol=1e-12)


@pytest.mark.parametrize("rows", [D, D.toarray()], ids=["sparse", "dense"])
@pytest.mark.parametrize("term, data", [(fl.LeastSquares, WALK), (fl.Quadratic, -WALK)])
def test_tables_of_zeros_are_solved_as_sparse_matrices(term, data, rows):
    result = fl.solve(term(np.eye(N), data), fl.Composed(fl.L1(100.0), rows))
    assert_finished(result)
    assert_allclose(result.x, fl.solve(term(EYE, data), fl.Composed(fl.L1(100.0), D)).x, atol=1e-9)


def test_iteration_goes_first_where_the_data_would_fill_the_factor():
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.standard_normal((5 * N, N)) * (rng.random((5 * N, N)) < 0.02))
    result = fl.solve(fl.Huber(A, rng.standard_normal(5 * N), 2.0), fl.Composed(fl.L1(0.01), D))
    assert (result.status, result.finish) == ("solved", "iteration")
