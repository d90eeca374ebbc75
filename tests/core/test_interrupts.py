"""The time limit and Ctrl-C inside a long factor. An alarm that rings at once stands for both."""

import numpy as np
import pytest

import flcmo_fast as fl
from flcmo_fast.runtime.deadline import OutOfTime
from flcmo_fast.runtime.interrupt import Alarm


def _dual_active_set(random):
    B, G = random.standard_normal((700, 700)), random.standard_normal((900, 700))
    f = fl.Quadratic(B @ B.T + np.eye(700), random.standard_normal(700))
    return fl.Solver(f, None, G=G, h=random.random(900), time_limit=1e3)


def _newton(random):
    A = random.standard_normal((900, 600)) * np.logspace(0, 2, 600) @ random.random((600, 600))
    return fl.Solver(
        fl.LeastSquares(A, random.standard_normal(900)), fl.GroupL2(np.arange(600) // 3, 0.1)
    )


def _saddle_test(random):
    B = random.standard_normal((500, 500))
    W = B @ B.T + np.eye(500)
    W[0], W[:, 0], W[0, 0] = 0.0, 0.0, -1.0
    return fl.Solver(fl.Quadratic(W, random.standard_normal(500)), fl.L2Ball(1.0))


@pytest.mark.parametrize("error", [OutOfTime, KeyboardInterrupt])
@pytest.mark.parametrize("make", [_newton, _saddle_test])
def test_a_solve_that_is_stopped_in_a_factor_goes_on_later(make, error, monkeypatch):
    def ring(self):
        raise error

    expected, solver = make(np.random.default_rng(0)).solve(), make(np.random.default_rng(0))
    with monkeypatch.context() as patch:
        patch.setattr(Alarm, "__call__", ring)
        if error is OutOfTime:
            assert solver.solve().status == "time_limit"
        else:
            pytest.raises(error, solver.solve)
    result = solver.solve()
    assert result.status == "solved"
    assert result.objective == pytest.approx(expected.objective, rel=1e-6)


def test_the_tables_of_the_dual_active_set_poll_and_a_handle_never_does(monkeypatch):
    rings = []
    monkeypatch.setattr(Alarm, "__call__", lambda self: rings.append(self))
    assert _dual_active_set(np.random.default_rng(0)).solve().finish == "active_set" and rings
    handle = _newton(np.random.default_rng(0)).compiled()
    rings.clear()
    assert handle.solve(np.empty(600)) == fl.compiled.SOLVED and not rings
