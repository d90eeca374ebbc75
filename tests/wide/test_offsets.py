"""Columns that share a level under a sum row, judged on the user's data in extended precision."""

import numpy as np
import pytest

import flcmo_fast as fl

ROWS, N, LEVEL = 30, 400, 1e6
RANDOM = np.random.default_rng(1)
A = RANDOM.standard_normal((ROWS, N)) + LEVEL
B, ONES = A[:, 0] + RANDOM.standard_normal(ROWS), np.ones(N)
PENALTIES = {
    "slope": fl.Slope(np.linspace(10, 5, N)),
    "groups": fl.GroupL2(np.arange(N) // 2, 1.0),
    "ball": fl.L1Ball(1.5),
    "bounded": fl.L1(3.0, lower=0.0, upper=0.2),
}


def _squares(x):
    return float(0.5 * ((A.astype(np.longdouble) @ x - B) ** 2).sum())


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("name", PENALTIES)
def test_the_promise_holds_with_the_level(name, polish):
    g = PENALTIES[name]
    result = fl.solve(fl.LeastSquares(A, B), g, ONES, -1, polish=polish)
    best = fl.solve(fl.LeastSquares(A - LEVEL, B - LEVEL), g, ONES, -1, tol=1e-10).objective
    objective = _squares(result.x) + g.value(result.x)
    assert (result.status, result.route) == ("solved", "working_set")
    assert result.objective == pytest.approx(objective, rel=1e-9)
    assert objective == pytest.approx(best, rel=1e-6)
    assert objective - best <= result.gap + 1e-8 * best


@pytest.mark.parametrize("seed", range(8))
def test_a_row_that_repeats_the_simplex_gets_no_multiplier_that_hides_the_pulls(seed):
    random = np.random.default_rng(seed)
    A = random.standard_normal((ROWS, N)) + 1e7
    b = A[:, 0] + random.standard_normal(ROWS)
    result = fl.solve(fl.LeastSquares(A, b), fl.Simplex(), ONES, -1)
    best = fl.solve(fl.LeastSquares(A - 1e7, b - 1e7), fl.Simplex()).objective
    assert result.status == "solved" and result.objective == pytest.approx(best, rel=1e-6)


def test_a_batch_keeps_it():
    g = PENALTIES["slope"]
    batch = fl.Solver(fl.LeastSquares(A, B[::-1]), g, ONES, -1).solve_many(b=np.array([B, B]))
    np.testing.assert_allclose(batch.objective, [_squares(x) + g.value(x) for x in batch.x], 1e-9)


def test_a_solver_keeps_it_after_an_update():
    g = PENALTIES["slope"]
    solver = fl.Solver(fl.LeastSquares(A, B[::-1]), g, ONES, -1)
    solver.solve()
    solver.update(b=B)
    result = solver.solve()
    assert result.objective == pytest.approx(_squares(result.x) + g.value(result.x), rel=1e-9)


@pytest.mark.parametrize("tol", [1e-8, 1e-4])
def test_a_path_reports_the_objectives_with_the_level(tol):
    deltas = np.array([20, 10, 5, 2, 1, 0.3])
    path = fl.lasso_path(A, B, ONES, -1, deltas=deltas, tol=tol)
    best = fl.lasso_path(A - LEVEL, B - LEVEL, ONES, -1, deltas=deltas).objectives
    coefs = path.coefs.toarray()
    objectives = [_squares(x) for x in coefs] + deltas * np.abs(coefs).sum(axis=1)
    assert set(path.statuses) == {"solved"}
    np.testing.assert_allclose(path.objectives, objectives, rtol=1e-9)
    np.testing.assert_allclose(objectives, best, rtol=100 * tol)


@pytest.mark.filterwarnings("ignore::flcmo_fast.ConvergenceWarning")
def test_an_unfinished_solve_reports_the_objective_with_the_level():
    g = PENALTIES["slope"]
    result = fl.solve(fl.LeastSquares(A, B), g, ONES, -1, max_iter=5)
    assert result.objective == pytest.approx(_squares(result.x) + g.value(result.x), rel=1e-8)
