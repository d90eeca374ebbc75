"""A ball or a box in a sum, which is left out until an answer breaks it."""

import cvxpy as cp
import numpy as np
import pytest

import flcmo_fast as fl

RANDOM = np.random.default_rng(0)
A, b = RANDOM.standard_normal((30, 400)), RANDOM.standard_normal(30)


def _in_ball(b, radius):
    x = cp.Variable(400)
    cost = cp.sum_squares(A @ x - b) / 2 + 2.0 * cp.norm1(x)
    return cp.Problem(cp.Minimize(cost), [cp.sum(x) == 0, cp.norm(x) <= radius]).solve("CLARABEL")


@pytest.mark.parametrize(
    "idle", [fl.L2Ball(1e3), fl.L1Ball(1e3), fl.L2Ball(1e3) + fl.L1Ball(1e9)], ids=repr
)
def test_an_idle_ball_changes_nothing(idle):
    plain, result = (
        fl.solve(fl.LeastSquares(A, b), g, np.ones(400)) for g in (fl.L1(2.0), fl.L1(2.0) + idle)
    )
    assert (result.status, result.route) == ("solved", "working_set")
    np.testing.assert_array_equal(result.x, plain.x)


def test_a_box_far_from_a_matrix_completion():
    result = fl.solve(None, fl.Nuclear((2, 2), 1) + fl.Box(-1e6, 1e6), np.eye(3, 4), [-2, -1, -1])
    assert result.status == "solved" and result.objective == pytest.approx(2.5, rel=1e-7)


def test_a_ball_that_an_update_makes_active_is_taken_in():
    solver = fl.Solver(fl.LeastSquares(A, b), fl.L1(2.0) + fl.L2Ball(2.0), np.ones(400))
    for factor, active in ((1.0, False), (10.0, True), (1.0, False)):
        solver.update(b=factor * b)
        result = solver.solve()
        assert result.status == "solved" and (np.linalg.norm(result.x) > 1.999) == active
        assert result.objective == pytest.approx(_in_ball(factor * b, 2.0), rel=1e-6)


def test_a_set_that_bounds_the_problem_is_taken_in():
    f = fl.Quadratic(np.zeros((2, 2)), [-3.0, -4.0])
    result = fl.solve(f, fl.GroupL2([0, 0], 1.0) + fl.L2Ball(10.0))
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, [6, 8], rtol=1e-6)
