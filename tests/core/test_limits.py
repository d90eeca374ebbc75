import re
import signal
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import flcmo_fast as fl


def problem(n=60, m=20):
    rng = np.random.default_rng(0)
    A, C = rng.normal(size=(n, n)), rng.normal(size=(m, n))
    return fl.Quadratic(A.T @ A, rng.normal(size=n)), fl.L1(1.0), C, rng.normal(size=m)


@pytest.mark.parametrize("extra", [{}, {"G": np.eye(60), "h": 0.2}])
def test_time_limit_ends_an_endless_solve(extra):
    result = fl.solve(*problem(), tol=0, max_iter=10**15, time_limit=0.05, **extra)
    assert result.status == "time_limit"
    assert np.isfinite(result.x).all()


def test_stopped_solver_goes_on():
    solver = fl.Solver(*problem(), polish=False, callback=lambda p: p.iteration == 20)
    results = [solver.solve() for _ in range(100)]
    assert (results[0].status, results[0].iterations) == ("stopped", 20)
    assert results[-1].status == "solved"
    assert_allclose(results[-1].x, fl.solve(*problem()).x, atol=1e-6)


def test_solver_out_of_time_takes_up_its_finish_again():
    n = 1000
    y = np.sqrt(np.linspace(0, 1, n)) + 0.1 * np.sin(np.arange(n))
    G = sp.diags_array([-1.0, 2.0, -1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    f = fl.Quadratic(sp.eye_array(n), -y)
    solver = fl.Solver(f, None, G=G, time_limit=0)  # each solve does the least piece of work
    results = [solver.solve()]
    while results[-1].status == "time_limit" and len(results) < 3000:
        results.append(solver.solve())
    assert len(results) > 5
    assert (results[-1].status, results[-1].finish) == ("solved", "interior_point")


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_interrupt_gets_through_and_the_solver_goes_on():
    solver = fl.Solver(*problem(), tol=0, max_iter=10**15, time_limit=0.3)
    solver.solve()
    handler = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.02)
        with pytest.raises(KeyboardInterrupt):
            solver.solve()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
    assert_allclose(solver.solve().x, fl.solve(*problem()).x, atol=1e-6)


def test_refusal_names_a_limit_that_is_enough():
    with pytest.raises(MemoryError, match="factor.*needs about.*KiB") as refusal:
        fl.solve(*problem(200, 100), memory_limit=300_000)
    enough = float(re.search(r"memory_limit=(\S+)", str(refusal.value))[1])
    assert fl.solve(*problem(200, 100), memory_limit=enough).status == "solved"


@pytest.mark.parametrize(
    "C", [np.broadcast_to(1.0, (50_000, 100_000)), sp.csr_array((1, 2_000_000_000))]
)
def test_huge_problem_is_refused_before_anything_large_is_allocated(C):
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match="GiB, but memory_limit is 4 GiB"):
            fl.basis_pursuit(C, 1.0)
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()
