"""Re-solves, handles, batches and pickles."""

import pickle

import numpy as np
import pytest
from numba import njit

import flcmo_fast as fl
from benchmarks import nonlinear as workloads
from flcmo_fast import compiled
from tests.nonlinear.test_answers import NEAREST, _slopes, _square
from tests.processes import run

RNG = np.random.default_rng(1)
A, TARGETS = RNG.standard_normal((12, 6)), 3 + np.cumsum(0.02 * RNG.standard_normal((4, 12)), 0)
SPHERE = {"nonlinear": fl.Orthonormal((6, 1)), "x0": np.ones(6)}


def fresh(b=TARGETS[0], g=None, A=A, C=(1, 1, 1, 1, 1, 1), d=-1.0):
    return fl.Solver(fl.LeastSquares(A, b), g or fl.L1(2.0), C, d, **SPHERE)


@pytest.mark.parametrize(
    "change",
    [
        {"b": TARGETS[1]},
        {"d": -1.05},
        {"g": fl.L1(2.1)},
        {"g": fl.GroupL2([0, 1, 2, 3, 4, 5], 2.0)},
        {"A": 1.01 * A},
        {"C": [1, 1, 1, 1, 1, 1.05]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_an_update_starts_from_the_last_solution(change):
    solver, cold = fresh(), fresh(**change).solve()
    solver.solve()
    solver.update(**change)
    warm = solver.solve()
    np.testing.assert_allclose(warm.x, cold.x, atol=1e-6)
    assert warm.nonlinear_multipliers == pytest.approx(cold.nonlinear_multipliers, rel=1e-5)
    assert warm.iterations < cold.iterations
    assert solver.solve().iterations == 1


def test_the_functions_may_change_between_solves_and_an_infeasible_step_is_forgotten():
    level = [1.0]
    rows = fl.Nonlinear(lambda x: x @ x - level[0], lambda x: 2 * x)
    solver = fl.Solver(NEAREST, None, nonlinear=rows, x0=[1, 0])
    first = solver.solve()
    level[0] = 4.0
    np.testing.assert_allclose(solver.solve().x, [1.2, 1.6], rtol=1e-7)
    level[0] = -1.0
    with pytest.warns(fl.ConvergenceWarning, match="locally_infeasible"):
        solver.solve()
    level[0] = 1.0
    np.testing.assert_array_equal(solver.solve().x, first.x)


@pytest.mark.parametrize("calls", [3, 8, 15])
def test_a_solver_goes_on_after_a_function_has_raised(calls):
    left = [np.inf]

    def jacobian(x):
        left[0] -= 1
        if left[0] == 0:
            raise KeyError("mine")
        return 2 * x

    solver = fl.Solver(NEAREST, None, nonlinear=fl.Nonlinear(_square, jacobian), x0=[-1, 0.1])
    left[0] = calls
    with pytest.raises(KeyError, match="mine"):
        solver.solve()
    np.testing.assert_allclose(solver.solve().x, [0.6, 0.8], rtol=1e-7)


def test_steps_limits_and_a_callback_follow_the_same_path():
    whole, solver = fresh().solve(), fresh()
    while (state := solver.step()).status is None:
        pass
    np.testing.assert_array_equal(state.x, whole.x)
    f = fl.LeastSquares(A, TARGETS[0])
    watched = fl.solve(f, fl.L1(2.0), np.ones(6), -1, history=True, **SPHERE)
    assert watched.history["objective"][-1] == pytest.approx(whole.objective)
    assert fl.solve(f, None, tol=0, max_iter=30, **SPHERE).iterations == 30
    assert fl.solve(f, None, time_limit=0, **SPHERE).status == "time_limit"
    plain = fl.lasso(A, TARGETS[0], 2.0, np.ones(6), -1, polish=False, **SPHERE)
    np.testing.assert_allclose(plain.x, whole.x, atol=1e-6)


def test_a_batch_and_a_handle_agree_with_fresh_solves():
    solver, x = fresh(), np.empty(6)
    batch, handle = solver.solve_many(b=TARGETS), solver.compiled()
    for b, row in zip(TARGETS, batch.x, strict=True):
        expected, multipliers = fresh(b).solve(), np.empty(2)
        handle.set_b(b)
        assert handle.solve(x) == compiled.SOLVED
        handle.get_multipliers(multipliers)
        np.testing.assert_allclose([x, row], [expected.x] * 2, atol=1e-6)
        assert multipliers[1] == pytest.approx(expected.nonlinear_multipliers[0], rel=1e-5)
    handle.set_d(np.array([-9.0]))
    assert handle.solve(x) == compiled.LOCALLY_INFEASIBLE
    handle.set_d(np.array([-1.0]))
    assert handle.solve(x) == compiled.SOLVED


@njit
def _track(handle, targets, X):
    for k in range(len(targets)):
        handle.set_b(targets[k])
        if handle.solve(X[k]) != compiled.SOLVED:
            return False
    return True


def test_a_handle_on_compiled_functions_runs_inside_njit():
    handle = fl.Solver(
        NEAREST, None, nonlinear=fl.Nonlinear(_square, _slopes), x0=[1, 0]
    ).compiled()
    angles = np.linspace(0, 6, 30)
    targets, X = 2 * np.column_stack([np.cos(angles), np.sin(angles)]), np.empty((30, 2))
    assert _track(handle, targets, X)
    np.testing.assert_allclose(X, targets / 2, atol=1e-7)


def test_a_reset_handle_repeats_itself():
    workload = workloads.pendulum(100)
    handle = fl.Solver(workload.f, workload.g, **workload.arguments).compiled()
    first, second = np.empty((2, 300))
    assert handle.solve(first) == compiled.SOLVED
    handle.reset()
    handle.solve(second)
    np.testing.assert_array_equal(first, second)


def test_a_pickled_solver_keeps_its_rows_and_its_state():
    solver = fresh()
    result = pickle.loads(pickle.dumps(solver.solve()))
    again = pickle.loads(pickle.dumps(solver)).solve()
    assert again.iterations <= 2
    assert again.nonlinear_multipliers == pytest.approx(result.nonlinear_multipliers, rel=1e-6)
    rows = pickle.loads(pickle.dumps(fl.Nonlinear(np.sum, None, None, [2.0])))
    assert repr(rows) == "Nonlinear(value=sum, lower=-inf, upper=[2.0])"


def test_other_problems_load_none_of_this():
    script = """
        import sys, numpy as np, flcmo_fast as fl
        fl.Solver(fl.LeastSquares(np.eye(2), [3, 4]), fl.L1(1.0), [1, 1]).solve()
        print([name for name in sys.modules if name.startswith("flcmo") and "nonlinear" in name])
    """
    assert run(script) == "[]"
