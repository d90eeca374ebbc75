"""Ends without a solution, and input that is refused."""

import numpy as np
import pytest
from numba import njit
from scipy.optimize import NonlinearConstraint

import flcmo_fast as fl
from tests.nonlinear.test_answers import CIRCLE, NEAREST


def failed(*problem, **options):
    with pytest.warns(fl.ConvergenceWarning):
        return fl.solve(*problem, **options)


def ball(center):
    return fl.Nonlinear(lambda x: (x - center) @ (x - center), lambda x: 2 * (x - center), None, 1)


@pytest.mark.parametrize("f", [NEAREST, None], ids=["f", "no f"])
@pytest.mark.parametrize(
    ("problem", "rows", "nearest"),
    [
        ((None,), fl.Nonlinear(lambda x: x @ x + 1, lambda x: 2 * x), [0, 0]),
        ((fl.L1(1.0),), fl.Nonlinear(lambda x: x @ x + 1), [0, 0]),
        ((fl.Box(2, 3),), CIRCLE, [2, 2]),
        ((None,), [ball(np.array([-2, 0])), ball(np.array([2, 0]))], [None, 0]),
        ((None, [0, 1], -3), CIRCLE, [0, None]),
        ((None, [[1, 0], [1, 0]], [0, 1]), CIRCLE, [-0.5, None]),
    ],
    ids=["no root", "differences", "bounds", "two balls", "a line", "two lines"],
)
def test_a_violation_that_cannot_be_lowered(f, problem, rows, nearest):
    result = failed(f, *problem, nonlinear=rows, x0=[0.5, 1.5])
    assert result.status == "locally_infeasible" and result.certificate is None
    assert "Jacobian" not in result.message
    for found, wanted in zip(result.x, nearest, strict=True):
        assert wanted is None or found == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("g", [None, fl.L1(1.0)])
def test_a_start_at_a_maximum_of_the_violation_is_left(g):
    result = fl.solve(fl.Quadratic(np.diag([1, 2])), g, nonlinear=CIRCLE, x0=[0, 0])
    assert result.status == "solved" and result.x @ result.x == pytest.approx(1)


@pytest.mark.parametrize(
    "rows",
    [fl.Nonlinear(lambda x: x[1] - x[0] ** 2), fl.Nonlinear(lambda x: x[0] * x[1], None, 1, None)],
)
def test_an_objective_without_a_bound_is_never_solved(rows):
    f = fl.Quadratic(np.zeros((2, 2)), [-1, 0])
    assert failed(f, None, nonlinear=rows, x0=[1, 1], max_iter=3000).status != "solved"


def test_a_variable_that_runs_away_excuses_no_row():
    rows = fl.Nonlinear(lambda x: x[1] - np.log(x[0]), lambda x: [-1 / x[0], 1], None)
    f, g = fl.Quadratic(np.zeros((2, 2)), [0, -1]), fl.Box([1e-3, -np.inf])
    assert failed(f, g, nonlinear=rows, x0=[2, 0]).status == "diverged"


def test_a_jacobian_that_is_off_by_half_ends_early():
    result = failed(NEAREST, None, nonlinear=fl.Nonlinear(CIRCLE.value, np.array, 1, 1), x0=[1, 1])
    assert result.iterations < 2000 and "seems wrong" in result.message


def test_a_wrong_entry_of_the_jacobian_is_named():
    wrong = fl.Nonlinear(
        lambda x: [x[0] + x[1] - 1, x @ x - 5], lambda x: [[1, 1], 2 * x * [1, -1]]
    )
    result = failed(NEAREST, None, nonlinear=[ball(np.array([2, -1])), wrong], x0=[3, 1])
    assert "entry [1, 1] of the jacobian of nonlinear[1] is -2, but differences give 2" in (
        result.message
    )
    assert "Jacobian" not in failed(NEAREST, fl.Box(2, 3), nonlinear=CIRCLE, x0=[3, 2]).message


def test_nan_at_a_trial_point_shortens_the_step():
    outside = []

    def root(x):
        outside.append(x.min() <= 0)
        return np.nan if outside[-1] else np.log(x).sum()

    rows, f = fl.Nonlinear(root, lambda x: 1 / x), fl.Quadratic(np.zeros((2, 2)), [1, 100])
    result = fl.solve(f, None, nonlinear=rows, x0=[3, 3])
    np.testing.assert_allclose(result.x, [10, 0.1], rtol=1e-6)
    assert any(outside)


@pytest.mark.parametrize("g", [fl.Box(0, 1), fl.Simplex(), fl.Box([0, 0, 0.2], [1, 1e-7, 0.2])])
def test_no_function_is_called_outside_the_bounds(g):
    seen, target = [], np.array([2.0, -1.0, 0.1])

    def watched(function):
        return lambda x: (seen.append(x), function(x))[1]

    f = fl.Smooth(
        watched(lambda x: (x - target) @ (x - target)), watched(lambda x: 2 * (x - target))
    )
    rows = fl.Nonlinear(watched(lambda x: (x**1.5).sum()), None, None, 0.9)
    assert fl.solve(f, g, nonlinear=rows, x0=[5, -5, 5]).status == "solved"
    lower, upper = g.domain_bounds(3)
    assert np.all((lower <= seen) & (seen <= upper))


@njit
def _three(x):
    return np.ones((3, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x0": None}, "needs x0"),
        ({"method": "paper"}, "law for linear equations"),
        ({"K": 0.5}, "K cannot be given with nonlinear"),
        ({"poles": 0.5}, "poles cannot"),
        ({"step": 0.1}, "step cannot"),
        ({"g": fl.MCP(1, 3)}, "is not convex"),
        ({"g": fl.Prox(None, lambda v, step: v)}, "Prox of your own"),
        ({"multipliers0": [1, 2]}, "must have 1 entries"),
        ({"nonlinear": np.sum}, "wrap a function as Nonlinear"),
        ({"nonlinear": [CIRCLE, {"type": "eq"}]}, r"nonlinear\[1\] must be"),
        ({"nonlinear": NonlinearConstraint(np.sum, 0, 1, keep_feasible=True)}, "keep_feasible"),
        ({"nonlinear": fl.Orthonormal((3, 1))}, "for 3 variables, but there are 2"),
        ({"nonlinear": fl.Nonlinear(lambda x: [0, np.nan])}, r"value of nonlinear is nan.*\[1\]"),
        ({"nonlinear": fl.Nonlinear(np.sum, lambda x: [1, np.inf])}, r"jacobian .* inf.*\[0, 1\]"),
        ({"nonlinear": fl.Nonlinear(np.sum, lambda x: np.ones((2, 1)))}, r"jacobian .* \(1, 2\)"),
        ({"nonlinear": fl.Nonlinear(np.sum, _three)}, "jacobian of nonlinear returned another"),
        ({"nonlinear": fl.Nonlinear(np.sum, lambda x: ([1], ([0], [2])))}, "outside its shape"),
        ({"nonlinear": fl.Nonlinear(lambda x: np.eye(2))}, "value of nonlinear must return a vec"),
        ({"nonlinear": fl.Nonlinear(lambda x: x[x > 0] - 3)}, "value of nonlinear must return sh"),
        ({"nonlinear": fl.Nonlinear(np.sum, None, [0, 0], 1)}, "lower of nonlinear has 2 entries"),
        ({"f": fl.Smooth(lambda x: np.nan, np.sin)}, "value of f is NaN"),
        ({"f": fl.Smooth(np.sum, lambda x: x * np.nan)}, "gradient returned NaN"),
        ({"nonlinear": fl.Nonlinear(lambda x: x @ x <= 1)}, "not whether it holds"),
        ({"C": np.sum}, "pass nonlinear="),
        ({"C": CIRCLE}, "pass nonlinear="),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fl.solve(**{"f": NEAREST, "g": None, "nonlinear": CIRCLE, "x0": [1, 0]} | options)


def test_paths_and_derivatives_refuse_nonlinear_rows():
    with pytest.raises(TypeError, match="not for paths"):
        fl.lasso_path(np.eye(2), [3, 4], nonlinear=CIRCLE)
    solver = fl.Solver(NEAREST, None, nonlinear=CIRCLE, x0=[1, 0])
    solver.solve()
    with pytest.raises(ValueError, match="Hessians of the rows"):
        solver.vjp([1, 0])
