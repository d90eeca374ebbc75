"""Data and sequences of calls that once misled the working set."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import workloads
from tests.reference import assert_lasso_optimal

ROWS, N = 40, 400
RANDOM = np.random.default_rng(0)
A = RANDOM.standard_normal((ROWS, N))
B = A[:, :6] @ np.resize([1.0, -1.0], 6) + 0.3 * RANDOM.standard_normal(ROWS)
ONES, DELTA = np.ones(N), 0.05 * np.abs(B @ A).max()
STORES = pytest.mark.parametrize("store", [np.asarray, sp.csc_array])


@pytest.mark.parametrize("n", [100, N])
def test_columns_of_very_different_lengths_are_quick(n):
    uneven = A[:, :n] * 10 ** np.random.default_rng(1).uniform(-4, 4, n)
    delta = 0.002 * np.abs(B @ uneven).max()
    result = fl.lasso(uneven, B, delta, ONES[:n], max_iter=500)
    assert_lasso_optimal(result, uneven, B, delta, ONES[:n])


@STORES
def test_huge_means_change_neither_the_answer_nor_the_work(store):
    shifted = store(A + 1e6 * np.linspace(0, 1, N) ** 8)
    plain = fl.lasso(store(A), B, DELTA, ONES, intercept=True)
    result = fl.lasso(shifted, B + 1e6, DELTA, ONES, intercept=True)
    np.testing.assert_allclose(result.x, plain.x, atol=1e-7)
    assert result.iterations <= 1.5 * plain.iterations
    top = fl.delta_max(shifted, B + 1e6, ONES, intercept=True)
    assert top == pytest.approx(fl.delta_max(A, B, ONES, intercept=True), rel=1e-8)


def test_sparse_gram_keeps_the_digits_of_a_column_with_a_huge_mean():
    tall = A.T * (np.abs(A.T) > 1.5)
    tall[:, 0] = np.arange(N) % 7
    b = tall @ B + A[0]
    expected = fl.lasso(tall, b, 5.0, intercept=True)
    tall[:, 0] += 1e7
    result = fl.lasso(sp.csr_array(tall), b, 5.0, intercept=True)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)


@STORES
@pytest.mark.parametrize("shape", [(50, 10), (3000, 100), (1000, 700)])
def test_constant_column_beside_an_intercept_stays_at_zero(store, shape):
    random = np.random.default_rng(0)
    X = random.standard_normal(shape) * (random.random(shape) < max(0.05, 20 / shape[0]))
    X[:, 1], b = 2019.3, random.standard_normal(shape[0])
    solver = fl.Solver(fl.LeastSquares(store(X), b, intercept=True), None, max_iter=2000)
    for target in (b, 3.0 * b + 7.0):
        solver.update(b=target)
        result = solver.solve()
        assert (result.status, result.x[1]) == ("solved", 0.0)
        errors = X @ result.x + result.intercept - target
        assert np.abs(errors @ (X - X.mean(axis=0))).max() < 1e-5


@pytest.mark.parametrize("n", [100, N])
def test_a_row_that_asks_for_zero_gets_exactly_zero(n):
    singles = workloads.group_rows(np.minimum(np.arange(n), 30))
    for delta in DELTA * np.array([0.3, 1.0, 2.0]):
        result = fl.lasso(A[:, :n], B, delta, singles)
        assert_lasso_optimal(result, A[:, :n], B, delta, singles)
        assert not result.x[:30].any()


def test_many_totals_of_different_sizes_stay_on_the_route():
    wide = workloads.wide(100, 5000, 10, 1)
    C, d = workloads.group_rows(np.arange(5000) % 100), np.geomspace(1e-4, 0.1, 100)
    result = fl.lasso(wide.A, wide.b, wide.delta(0.1), C, d)
    assert result.route == "working_set"
    assert_lasso_optimal(result, wide.A, wide.b, wide.delta(0.1), C, d)


def test_a_huge_start_costs_nothing():
    cold = fl.lasso(A, B, DELTA, ONES, -1.0, lower=0.0)
    result = fl.lasso(A, B, DELTA, ONES, -1.0, lower=0.0, x0=1e12 * (np.arange(N) < 50))
    assert_lasso_optimal(result, A, B, DELTA, ONES, -1.0, lower=0.0)
    assert result.iterations <= 3 * cold.iterations


def test_solver_starts_afresh_on_far_smaller_data():
    solver = fl.Solver(fl.LeastSquares(A, B), fl.L1(DELTA), ONES)
    cold = solver.solve()
    solver.update(b=1e-9 * B, g=fl.L1(1e-9 * DELTA))
    result = solver.solve()
    assert_lasso_optimal(result, A, 1e-9 * B, 1e-9 * DELTA, ONES)
    assert result.iterations <= 1.5 * cold.iterations


def test_solver_returns_to_the_route_with_its_penalty():
    solver = fl.Solver(fl.LeastSquares(A, B), fl.L1(DELTA), ONES)
    solver.update(g=fl.L1(0.0))
    assert solver.solve().route == "full"
    solver.update(g=fl.L1(DELTA))
    assert (result := solver.solve()).route == "working_set"
    assert_lasso_optimal(result, A, B, DELTA, ONES)


def _solve_traced(solver, last=None):
    """Count the lines of the route as they run, and interrupt it at the `last` one."""
    lines, tracer = 0, sys.gettrace()

    def trace(frame, event, argument):
        nonlocal lines
        name = frame.f_globals.get("__name__", "")
        if not name.startswith(("flcmo_fast.wide.", "flcmo_fast.restricted.")):
            return None
        lines += event == "line"
        if lines == last:
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        solver.solve()
    finally:
        sys.settrace(tracer)
    return lines


@STORES
def test_solver_survives_an_interrupt_at_any_line(store):
    problem = fl.LeastSquares(store(A), B), fl.L1(DELTA), ONES, -1.0
    for last in np.linspace(1, _solve_traced(fl.Solver(*problem)), 75, dtype=int):
        solver = fl.Solver(*problem)
        with pytest.raises(KeyboardInterrupt):
            _solve_traced(solver, last)
        assert_lasso_optimal(solver.solve(), A, B, DELTA, ONES, -1.0)


def test_multipliers_do_not_run_away_where_only_zero_is_feasible():
    for seed in range(5):
        random = np.random.default_rng(seed)
        X = random.standard_normal((80, 1200)) * (random.random((80, 1200)) < 0.05)
        C = workloads.group_rows(np.minimum(random.geometric(0.15, 1200) - 1, 25))
        b, G = random.standard_normal(80), random.standard_normal((3, 1200))
        result = fl.lasso(X, b, 0.3, C, G=G, h=np.zeros(3), lower=0.0)
        slope = result.multipliers @ C + result.inequality_multipliers @ G - b @ X
        assert not result.x.any() and slope.min() >= -0.3 * (1 + 1e-6) and slope.max() < 1e5


def test_delta_max_is_zero_where_no_delta_matters():
    assert fl.delta_max(A, B, ONES, weights=np.arange(N) % 5 > 0) == 0.0  # the free ones fit B
    assert fl.delta_max(A, B, ONES, lower=0.0) == 0.0


def test_path_with_a_total_starts_where_the_solution_begins_to_move():
    returns = 0.02 * A + A[:, :1]
    path = fl.lasso_path(returns, returns[:, 1:9].mean(axis=1) + 0.05 * B, ONES, -1.0, n_deltas=9)
    shorts = path.coefs.toarray().clip(max=0.0).sum(axis=1)
    assert shorts[0] > -1e-6 and shorts[1] < -1e-6


def test_path_that_is_cut_short_reports_the_rest_without_work():
    calls = iter(range(100))
    path = fl.lasso_path(A, B, ONES, n_deltas=20, callback=lambda progress: next(calls) == 8)
    x = path.coefs.toarray()[-1]
    assert (path.statuses[-1], path.iterations[-1]) == ("stopped", 0) and x.any()
    objective = 0.5 * np.sum((A @ x - B) ** 2) + path.deltas[-1] * np.abs(x).sum()
    assert path.objectives[-1] == pytest.approx(objective)


def test_no_time_leaves_no_false_verdict_on_the_totals():
    C = workloads.group_rows(np.arange(N) % 4)
    path = fl.lasso_path(A, B, C, -np.ones(4), deltas=[1e6, 1e5], time_limit=0)
    assert path.statuses == ["time_limit"] * 2 and path.feasibility.min() > 1e-8


def test_delta_max_is_sharp_beside_a_huge_gradient_that_a_bound_holds():
    X, C = A.copy(), np.random.default_rng(2).standard_normal((5, N))
    X[:, -1] = -1e3 * B
    expected = fl.delta_max(X, B, C, lower=0.0)
    X[:, -1] = -1e8 * B
    assert fl.delta_max(X, B, C, lower=0.0) == pytest.approx(expected, rel=1e-9)
    assert fl.lasso(X, B, 0.999 * expected, C, lower=0.0).x.any()
