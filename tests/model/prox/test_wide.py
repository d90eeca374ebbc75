import cvxpy as cp
import numpy as np
import pytest

import flcmo_fast as fl
from tests.model.prox import twins

RNG = np.random.default_rng(0)
ROWS, N = 50, 300
A = RNG.standard_normal((ROWS, N))
B = A[:, :6] @ [3, -3, 2, -2, 1, -1] + RNG.standard_normal(ROWS)
Y = np.sign(B)
LABELS, BY_GROUP = np.arange(N) % 100, RNG.uniform(0.8, 1.2, 100)  # groups are not contiguous
ZERO_SUM = fl.Affine.zero_sum(N)
LOSSES = {
    "LeastSquares": (fl.LeastSquares(A, B, intercept=True), lambda p: cp.square(p - B) / 2, 40),
    "Logistic": (fl.Logistic(A, Y, intercept=True), lambda p: cp.logistic(-cp.multiply(Y, p)), 6),
    "Huber": (fl.Huber(A, B, 2, intercept=True), lambda p: cp.huber(p - B, 2) / 2, 20),
    "SquaredHinge": (
        fl.SquaredHinge(A, Y, intercept=True),
        lambda p: cp.square(cp.pos(1 - cp.multiply(Y, p))),
        20,
    ),
}
each_loss = pytest.mark.parametrize(("f", "terms", "delta"), LOSSES.values(), ids=LOSSES)


@each_loss
@pytest.mark.parametrize("grouped", [False, True])
def test_wide_convex_problem_agrees_with_cvxpy(f, terms, delta, grouped):
    x = cp.Variable(N)
    if grouped:
        g = fl.GroupL2(LABELS, delta * BY_GROUP)
        norm = BY_GROUP @ cp.norm(cp.reshape(x, (3, 100), order="C"), axis=0)
    else:
        g, norm = fl.L1(delta), cp.norm1(x)
    result = fl.solve(f, g, ZERO_SUM)
    objective = cp.sum(terms(A @ x + cp.Variable())) + delta * norm
    best = cp.Problem(cp.Minimize(objective), [cp.sum(x) == 0]).solve(cp.CLARABEL)
    assert (result.status, result.route) == ("solved", "working_set") and result.x.any()
    assert result.objective == pytest.approx(best, rel=1e-7)
    np.testing.assert_allclose(result.x, x.value, atol=3e-4)


def assert_stationary(result, f, value, weights, gamma):
    x, pull = result.x, f.gradient(result.x) + result.multipliers
    assert result.status == "solved" and x.any() and abs(x.sum()) < 1e-7 * np.abs(x).sum()
    for entry, force, weight in np.broadcast(x, pull, weights):
        if entry == 0:
            assert abs(force) <= weight * (1 + 1e-6)
        else:
            h = 1e-5 * abs(entry)
            rise = value(abs(entry) + h, weight, gamma) - value(abs(entry) - h, weight, gamma)
            assert abs(force + np.sign(entry) * rise / (2 * h)) < 1e-4 * weight


FOLDED = pytest.mark.parametrize(
    ("kind", "value"), [(fl.MCP, twins.mcp_value), (fl.SCAD, twins.scad_value)]
)


@each_loss
@FOLDED
def test_wide_nonconvex_problem_is_stationary(f, terms, delta, kind, value):
    weights = delta * np.repeat(BY_GROUP, 3)
    result = fl.solve(f, kind(weights, 3), ZERO_SUM)
    assert result.route == "working_set"
    assert_stationary(result, f, value, weights, 3)


@FOLDED
@pytest.mark.parametrize("units", [np.full(30, 0.02), np.logspace(-2, 2, 30)])
def test_nonconvex_penalty_copes_with_small_and_uneven_columns(kind, value, units):
    f = fl.LeastSquares(A[:, :30] * units, B)
    result = fl.solve(f, kind(15 * units, 3), np.ones(30), max_iter=2000)
    assert_stationary(result, f, value, 15 * units, 3)


@pytest.mark.parametrize("lower", [None, 0.0])
def test_sparse_groups_on_a_working_set_are_stationary_on_all_columns(lower):
    random, n = np.random.default_rng(5), 3000
    f = fl.LeastSquares(random.standard_normal((30, n)), 3 * random.standard_normal(30))
    g = fl.L1(12.0, lower=lower) + fl.GroupL2(random.permutation(n) // 5, 15.0)
    result = fl.solve(f, g)
    assert (result.status, result.route) == ("solved", "working_set")
    assert 0 < np.count_nonzero(result.x) < 100
    moved = g.prox(result.x - 1e-2 * f.gradient(result.x), 1e-2)
    np.testing.assert_allclose(moved, result.x, atol=1e-7)
