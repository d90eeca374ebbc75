import pickle
import sys

import numpy as np
import pytest
from numba import njit

import flcmo_fast as fl

TARGET = np.array([4.0, 1.0, -2.0])
ROW = np.ones(3)


def value(x):
    return 0.5 * ((x - TARGET) ** 2).sum()


def gradient(x):
    for i in range(x.size):  # in place, which must not reach the solver
        x[i] -= TARGET[i]
    return x


def norm(x):
    return np.abs(x).sum()


def shrink(v, step):
    for i in range(v.size):
        v[i] -= min(max(v[i], -step), step)
    return v


class Mine(Exception):
    pass


def failing(x):
    if x[0] > 1.0:
        raise Mine("too far", x[0])
    return gradient_compiled(x)


gradient_compiled, shrink_compiled = njit(gradient), njit(shrink)
both_kinds = pytest.mark.parametrize("wrap", [lambda f: f, njit], ids=["python", "njit"])


@pytest.mark.parametrize("lipschitz", [None, 1.0, 1e-3, 1e3])
@pytest.mark.parametrize("slope", [gradient, gradient_compiled])
@pytest.mark.parametrize("prox", [shrink, shrink_compiled])
def test_own_terms_solve_the_lasso(lipschitz, slope, prox):
    result = fl.solve(fl.Smooth(value, slope, lipschitz), fl.Prox(norm, prox), ROW)
    assert result.status == "solved" and "stationary point" in result.message
    np.testing.assert_allclose(result.x, [2, 0, -2], atol=1e-7)
    assert result.objective == pytest.approx(6.5)


def test_python_and_compiled_functions_take_the_built_in_steps():
    options = {"step": 0.3, "tol": 0, "max_iter": 7, "accelerate": False, "polish": False}
    expected = fl.solve(fl.LeastSquares(np.eye(3), TARGET), fl.L1(1), ROW, **options).x
    for slope, prox in [(gradient, shrink), (gradient_compiled, shrink_compiled)]:
        x = fl.solve(fl.Smooth(value, slope), fl.Prox(norm, prox), ROW, **options).x
        np.testing.assert_allclose(x, expected, atol=1e-15)


def test_compiled_function_is_not_called_through_python():
    def python_calls(slope):
        f, seen = fl.Smooth(value, slope), []
        solver = fl.Solver(f, None, ROW, step=0.01, tol=0, max_iter=200, accelerate=False)
        sys.setprofile(lambda frame, event, _: seen.append(frame.f_code.co_name))
        try:
            solver.solve()
        finally:
            sys.setprofile(None)
        return seen.count("write")

    assert python_calls(gradient) > 200
    assert python_calls(gradient_compiled) == 0


@both_kinds
def test_exception_reaches_the_caller_as_it_is(wrap):
    with pytest.raises(Mine, match="too far") as caught:
        fl.solve(fl.Smooth(value, wrap(failing)), fl.L1(1), ROW)
    assert caught.value.args[1] > 1.0


def test_solver_goes_on_after_an_exception():
    calls = []

    def flaky(v, step):
        calls.append(v)
        if len(calls) == 2:
            raise Mine
        return shrink(v, step)

    solver = fl.Solver(fl.LeastSquares(np.eye(3), TARGET), fl.Prox(norm, flaky), ROW)
    with pytest.raises(Mine):
        solver.solve()
    np.testing.assert_allclose(solver.solve().x, [2, 0, -2], atol=1e-7)


def test_backtracking_retreats_from_where_the_gradient_is_not_finite():
    costs = np.array([0.0, 3.0, 9.0])

    def slope(x):
        return np.log(x) + 1 + costs if (x > 0).all() else np.full(3, np.nan)

    f = fl.Smooth(lambda x: x @ (np.log(x) + costs), slope)
    result = fl.solve(f, None, fl.Affine.sum_to(3), x0=ROW / 3)
    np.testing.assert_allclose(result.x, np.exp(-costs) / np.exp(-costs).sum(), rtol=1e-6)


@both_kinds
@pytest.mark.parametrize(
    ("slope", "message"),
    [
        (lambda x: x[1:], "gradient must return"),
        (lambda x: x[0], "gradient must return"),
        (lambda x: None, "gradient must (hold|return a vector of) real numbers"),
    ],
)
def test_wrong_result_is_refused(wrap, slope, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fl.solve(fl.Smooth(value, wrap(slope)), None, ROW)


def test_other_faults_are_named():
    with pytest.raises(ValueError, match="gradient returned NaN"):
        fl.solve(fl.Smooth(value, lambda x: x + np.nan), None, ROW)
    with pytest.raises(ValueError, match="prox returned NaN"):
        fl.solve(fl.Smooth(value, gradient), fl.Prox(norm, lambda v, step: v + np.nan), ROW)
    with pytest.raises(ValueError, match="value must return one number"):
        fl.solve(fl.Smooth(gradient, gradient), None, ROW)
    with pytest.raises(TypeError, match="gradient has no compiled signature"):
        fl.solve(fl.Smooth(value, njit("int64(int64)")(lambda k: k)), None, ROW)
    with pytest.raises(TypeError, match="prox must be a function"):
        fl.Prox(norm, 1.0)
    with pytest.raises(ValueError, match="lipschitz must be at least 0"):
        fl.Smooth(value, gradient, -1)


def test_own_set_meets_the_constraint():
    result = fl.solve(None, fl.Prox(None, lambda v, step: np.maximum(v, TARGET)), ROW, -5)
    assert result.status == "solved" and result.objective == 0
    assert (result.x >= TARGET).all() and result.x.sum() == pytest.approx(5)


def test_pickle_keeps_the_functions():
    f = pickle.loads(pickle.dumps(fl.Smooth(value, gradient, 1.0)))
    np.testing.assert_array_equal(f.gradient(ROW), ROW - TARGET)
