import numpy as np
import pytest

import flcmo_fast as fl
from tests.api.handles.problems import (
    PLAIN,
    WEIGHT,
    A,
    B,
    C,
    D,
    M,
    N,
    Q,
    assert_optimal,
    drift,
    lasso_solver,
    plain_iterates,
    quadratic_solver,
)


@pytest.mark.parametrize("options", [{}, {"polish": False}, {"time_limit": 60}])
def test_each_row_is_solved_and_the_solver_is_left_alone(options):
    solver, ds, bs = lasso_solver(**options), drift(D, 30), drift(B, 30)
    before = vars(solver.state)
    batch = solver.solve_many(d=ds, b=bs)
    assert list(batch.status) == ["solved"] * 30
    for x, multipliers, value, d, b in zip(
        batch.x, batch.multipliers, batch.objective, ds, bs, strict=True
    ):
        assert_optimal(x, multipliers, d, -A.T @ b)
        assert value == pytest.approx(((A @ x - b) ** 2).sum() / 2 + WEIGHT * abs(x).sum())
    np.testing.assert_equal(vars(solver.state), before)
    result = solver.solve()
    assert_optimal(result.x, result.multipliers)


@pytest.mark.parametrize("polish", [True, False])
def test_answers_depend_on_neither_threads_nor_order(polish):
    qs = drift(Q, 600, 1.0)
    one = quadratic_solver(threads=1, polish=polish).solve_many(q=qs)
    three = quadratic_solver(threads=3, polish=polish).solve_many(q=qs[::-1])
    np.testing.assert_array_equal(one.x, three.x[::-1])
    np.testing.assert_array_equal(one.iterations, three.iterations[::-1])


def test_a_loss_with_an_intercept_agrees_with_single_solves():
    bs, g = drift(B, 4, 1.0), fl.L1(0.5)
    batch = fl.Solver(fl.Huber(A, B, 0.5, intercept=True), g, C, D).solve_many(b=bs)
    for k, b in enumerate(bs):
        single = fl.solve(fl.Huber(A, b, 0.5, intercept=True), g, C, D)
        np.testing.assert_allclose(batch.x[k], single.x, atol=1e-5)
        assert batch.objective[k] == pytest.approx(single.objective)
        assert batch.intercept[k] == pytest.approx(single.intercept, abs=1e-5)


def test_ceilings_vary_by_row():
    solver = fl.Solver(fl.Quadratic(np.eye(2), [-2.0, -2.0]), None, G=[1.0, 1.0], h=0.0)
    batch = solver.solve_many(h=[[2.0], [np.inf], [-2.0]])
    np.testing.assert_allclose(batch.x, [[1, 1], [2, 2], [-1, -1]], atol=1e-7)
    np.testing.assert_allclose(batch.inequality_multipliers, [[1], [0], [3]], atol=1e-7)


def test_an_infeasible_row_gets_its_verdict_and_spoils_no_other():
    solver = fl.Solver(fl.Quadratic(np.eye(2)), fl.Box(0.0, 1.0), [1.0, 1.0])
    with pytest.warns(fl.ConvergenceWarning, match="1 of 3 problems.*row 1"):
        batch = solver.solve_many(d=[[-1.0], [-3.0], [-0.5]])
    assert list(batch.status) == ["solved", "infeasible", "solved"]
    np.testing.assert_allclose(batch.x[::2], [[0.5, 0.5], [0.25, 0.25]])


def test_counted_iterations_are_run_without_a_warning():
    batch = quadratic_solver(**PLAIN, max_iter=5).solve_many(d=[D, D])
    *_, (_, multipliers, _) = plain_iterates(5, PLAIN["step"], 0.0, 0.0, np.zeros(M))
    np.testing.assert_allclose(batch.multipliers, [multipliers] * 2)


def test_no_rows_give_an_empty_batch():
    assert quadratic_solver().solve_many(d=np.empty((0, M))).x.shape == (0, N)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({}, "at least one"),
        ({"d": D}, "d must have a row for each problem"),
        ({"d": np.ones((2, M + 1))}, f"d must have {M} entries"),
        ({"d": [D, D * np.nan]}, r"d\[1, 0\] is nan"),
        ({"d": [D, D], "q": [Q]}, "d has 2 and q has 1"),
        ({"b": [B]}, "b can be updated only"),
    ],
)
def test_bad_tables_are_refused(tables, message):
    with pytest.raises(ValueError, match=message):
        quadratic_solver().solve_many(**tables)
