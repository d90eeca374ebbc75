import gc
import pickle
import sys

import numba
import numpy as np
import pytest
import scipy.sparse.linalg
from numba.core.runtime import _nrt_python, rtsys

import flcmo_fast as fl
from flcmo_fast import compiled
from flcmo_fast.compiled import BAD_SIZE, BAD_VALUE, OK, SOLVED, UNSUPPORTED, CompiledProx
from tests.api.handles.problems import (
    PLAIN,
    STEERED,
    A,
    B,
    C,
    D,
    M,
    N,
    Q,
    W,
    assert_optimal,
    drift,
    lasso_solver,
    plain_iterates,
    quadratic_solver,
)


@numba.njit(nogil=True)
def track(handle, ds, xs, multipliers, count):
    for k in range(count):
        row = k % len(ds)
        if handle.set_d(ds[row]) != OK or handle.solve(xs[row]) != SOLVED:
            return -1.0
        handle.get_multipliers(multipliers[row])
    return handle.optimality


def solved(handle):
    x, multipliers = np.empty(handle.n), np.empty(handle.m)
    assert (handle.solve(x), handle.get_multipliers(multipliers)) == (SOLVED, OK)
    return x, multipliers


def test_numba_code_updates_and_solves_without_allocating():
    handle, ds = quadratic_solver().compiled(), drift(D, 20)
    gc.collect()  # the handle outlives its solver
    xs, multipliers, counts = np.empty((20, N)), np.empty((20, M)), []
    _nrt_python.memsys_enable_stats()
    try:
        for count in (0, 0, 2000):
            before = rtsys.get_allocation_stats().alloc
            assert 0.0 <= track(handle, ds, xs, multipliers, count) <= 1e-8
            counts.append(rtsys.get_allocation_stats().alloc - before)
    finally:
        _nrt_python.memsys_disable_stats()
    assert counts[2] == counts[1] == 3  # one for each array that Python passes in
    for row in zip(xs, multipliers, ds, strict=True):
        assert_optimal(*row)


def test_numba_code_steps_and_resets():
    @numba.njit
    def walk(handle, count):
        x, multipliers, v = np.empty(handle.n), np.empty(handle.m), np.empty(handle.m)
        handle.reset()
        for _ in range(count):
            if handle.step(x) != compiled.RUNNING:
                raise RuntimeError
        handle.get_multipliers(multipliers)
        handle.get_v(v)
        return x, multipliers, v

    handle = quadratic_solver(**PLAIN, **STEERED).compiled()
    for k, wanted in enumerate(plain_iterates(4, PLAIN["step"], *STEERED.values())):
        np.testing.assert_allclose(np.hstack(walk(handle, k + 1)), np.hstack(wanted), atol=1e-10)


def test_each_part_of_the_problem_can_be_set():
    handle, weight, bound = quadratic_solver().compiled(), np.linspace(0, 3, N), np.full(N, 0.3)
    solved(handle)
    assert handle.set_q(2 * Q) == OK
    assert_optimal(*solved(handle), q=2 * Q)
    assert handle.set_weight(weight) == OK
    assert_optimal(*solved(handle), q=2 * Q, weight=weight)
    assert handle.set_bounds(-bound, bound) == OK
    assert_optimal(*solved(handle), q=2 * Q, weight=weight, lower=-bound, upper=bound)
    handle = lasso_solver().compiled()
    assert handle.set_b(3 * B) == OK
    assert_optimal(*solved(handle), q=3 * Q)


def test_inequalities_can_be_set():
    solver = fl.Solver(fl.Quadratic(np.eye(2)), None, [1.0, -1.0], G=[1.0, 1.0], h=5.0)
    handle = solver.compiled()
    codes = handle.set_q(np.full(2, -2.0)), handle.set_d(np.ones(1)), handle.set_h(np.ones(1))
    assert codes == (OK, OK, OK)
    np.testing.assert_allclose(solved(handle), [[0, 1], [0.5, 1.5]], atol=1e-7)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("far", [1e3, 1e9, 1e14, 1e30])
def test_a_distant_ceiling_excuses_no_error(far, polish):
    G, h = np.vstack([np.ones(N), np.eye(N)[:2]]), np.array([1.0, far, np.inf])
    options = {"G": G, "polish": polish, "max_iter": 2000}
    handle = quadratic_solver(h=[1.0, 1.0, np.inf], **options).compiled()
    assert (handle.set_h(np.ones(3)), handle.set_h(h)) == (OK, OK)
    assert handle.solve(x := np.empty(N)) == SOLVED
    np.testing.assert_allclose(x, quadratic_solver(G=G[0], h=1.0).solve().x, atol=1e-6)


def test_the_intercept_is_reported():
    f = fl.LeastSquares(A, B + 5, intercept=True)
    handle = fl.Solver(f, fl.L1(1.0), C, D).compiled()
    assert np.mean(B + 5 - A @ solved(handle)[0]) == pytest.approx(handle.intercept)


def test_a_solution_that_falls_to_zero_is_certified():
    handle = fl.Solver(fl.Quadratic(W), None, C, D, polish=False, max_iter=1000).compiled()
    solved(handle)
    handle.set_d(np.zeros(M))
    np.testing.assert_array_equal(solved(handle)[0], 0.0)


def test_a_handle_and_its_solver_do_not_affect_each_other():
    solver = lasso_solver()
    handle = solver.compiled()
    handle.set_b(2 * B)
    solver.update(d=2 * D, g=fl.L1(1.0))
    assert_optimal(*solved(handle), q=2 * Q)
    result = solver.solve()
    assert_optimal(result.x, result.multipliers, 2 * D, weight=1.0)


def test_refused_calls_return_a_code_and_change_nothing():
    handle, ones = quadratic_solver().compiled(), np.ones(N)
    spoilt = np.append(np.ones(N - 1), np.nan)
    assert handle.set_d(ones) == handle.solve(np.empty(N - 1)) == BAD_SIZE
    assert handle.set_bounds(-ones, ones[1:]) == handle.get_multipliers(ones) == BAD_SIZE
    assert handle.set_q(spoilt) == handle.set_d(np.full(M, np.inf)) == BAD_VALUE
    assert handle.set_weight(-ones) == handle.set_weight(spoilt) == BAD_VALUE
    assert handle.set_bounds(ones, -ones) == handle.set_bounds(-ones, spoilt) == BAD_VALUE
    assert handle.set_b(B) == handle.set_h(ones) == UNSUPPORTED
    assert_optimal(*solved(handle))


@pytest.mark.parametrize(
    "x", [np.empty(N, np.float32), np.empty(2 * N)[::2], np.frombuffer(bytes(8 * N))]
)
def test_unsuitable_arrays_are_refused_in_python_and_in_numba(x):
    def solve(handle, x):
        return handle.solve(x)

    handle = quadratic_solver().compiled()
    with pytest.raises(TypeError, match="contiguous float64"):
        solve(handle, x)
    with pytest.raises(numba.TypingError, match="contiguous float64"):
        numba.njit(solve)(handle, x)


def test_other_ends_have_their_codes():
    x = np.empty(N)
    handle = quadratic_solver(max_iter=2, polish=False).compiled()
    assert (handle.solve(x), handle.iterations) == (compiled.MAX_ITER, 2)
    assert quadratic_solver(method="paper").compiled().solve(x) == compiled.FIXED_POINT
    np.testing.assert_allclose(x, quadratic_solver(method="paper").solve().x)
    handle, multipliers = (
        quadratic_solver(step=9.0, polish=False, accelerate=False).compiled(),
        D * 0,
    )
    assert handle.solve(x) == compiled.DIVERGED
    handle.get_multipliers(multipliers)
    assert not multipliers.any()


def test_a_second_caller_is_turned_away_and_an_exception_is_reported(monkeypatch):
    def times(x):
        if armed:
            codes.append(handle.set_d(2 * D))
            raise ZeroDivisionError
        return wide @ x

    wide, armed, codes, reports = np.ones((300, 1000)), False, [], []
    operator = scipy.sparse.linalg.LinearOperator(wide.shape, times, wide.T.dot, dtype=float)
    handle = fl.Solver(fl.LeastSquares(operator, np.ones(300)), None, np.eye(M, 1000)).compiled()
    monkeypatch.setattr(sys, "unraisablehook", reports.append)
    armed = True
    assert handle.solve(np.empty(1000)) == compiled.FAILED
    assert codes == [compiled.BUSY]
    assert [report.exc_type for report in reports] == [ZeroDivisionError]
    armed = False
    assert solved(handle)[0].sum() == pytest.approx(1.0)


def test_what_a_handle_cannot_do_is_refused():
    with pytest.raises(ValueError, match="time_limit"):
        quadratic_solver(time_limit=1.0).compiled()
    with pytest.raises(TypeError, match="belongs to its process"):
        pickle.dumps(quadratic_solver().compiled())
    with pytest.raises(ValueError, match="3 variables"):
        CompiledProx(fl.L1(np.ones(3)), 4)


def test_numba_code_calls_a_prox():
    @numba.njit
    def shrink(g, v, step):
        return g.prox(v, step, v)

    g, v = CompiledProx(fl.L1(2.0, upper=1.5), 3), np.array([4.0, -0.5, -3.0])
    assert shrink(g, v, 0.0) == shrink(g, np.full(3, np.nan), 1.0) == BAD_VALUE
    assert shrink(g, v[:2], 1.0) == BAD_SIZE
    assert shrink(g, v, 0.5) == OK
    np.testing.assert_array_equal(v, [1.5, 0.0, -2.0])


def test_an_infinite_weight_holds_its_variable_until_it_is_set_finite():
    f, x, nine = fl.LeastSquares(np.eye(3), [4.0, 1, -2]), np.zeros(3), np.full(3, 9.0)
    handle = fl.Solver(f, fl.L1([np.inf, 0, 0])).compiled()

    def answer(code):
        assert (code, handle.solve(x)) == (OK, SOLVED)
        return x.round(7).tolist()

    assert answer(handle.set_bounds(-nine, nine / 3)) == [0, 1, -2]
    assert answer(handle.set_weight(np.zeros(3))) == [3, 1, -2]
    assert answer(handle.set_weight(np.array([0, np.inf, 0]))) == [3, 0, -2]
    assert handle.set_bounds(nine / 9, nine) == BAD_VALUE
    assert answer(OK) == [3, 0, -2]
