"""What a host program may rely on."""

import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import flcmo_fast as fl
from tests.api.handles.problems import PLAIN, WEIGHT, C, D, Q, W, assert_optimal, drift
from tests.api.handles.problems import quadratic_solver as new_solver
from tests.processes import run


def test_import_and_use_leave_the_process_as_it_was():
    code = """
        import gc, logging, os, random, signal, sys, threading, warnings
        import numba, numpy as np, scipy.linalg, scipy.sparse, threadpoolctl

        def snapshot():
            settings = {key: value for key, value in vars(numba.config).items() if key.isupper()}
            return repr([
                dict(os.environ), warnings.filters, random.getstate(), np.geterr(), settings,
                np.random.get_state()[1].tolist(), np.random.get_state()[2], gc.isenabled(),
                np.get_printoptions(), threading.active_count(), logging.root.handlers,
                signal.getsignal(signal.SIGINT), sys.getswitchinterval(), sys.getrecursionlimit(),
                sorted(pool["num_threads"] for pool in threadpoolctl.threadpool_info()),
            ])

        before = snapshot()
        import flcmo_fast as fl
        assert compiled() == []
        optional = {"sklearn", "matplotlib", "pandas", "dask", "tqdm", "cvxpy"}
        assert not optional & set(sys.modules)
        solver = fl.Solver(fl.LeastSquares(np.eye(3), [3, 0, -3]), fl.L1(1.0), np.ones(3))
        solver.update(d=np.ones(1))
        solver.solve(), solver.step(), solver.solve_many(d=np.ones((999, 1)))
        solver.compiled().solve(np.empty(3))
        assert snapshot() == before
    """
    assert run(code) == ""


@pytest.mark.parametrize("through", ["solver", "handle"])
def test_python_runs_while_a_solve_iterates(through):
    """With switching off, this thread can run only if the other one lets go of the GIL."""
    solver = new_solver(**PLAIN, max_iter=1_000_000)
    handle, x, done = solver.compiled(), np.empty(len(Q)), []
    solve = solver.solve if through == "solver" else lambda: handle.solve(x)
    solve()
    worker, interval = (
        threading.Thread(target=lambda: done.append(solve())),
        sys.getswitchinterval(),
    )
    sys.setswitchinterval(100.0)
    try:
        worker.start()
        turns = 0
        while not done:
            turns += 1
            time.sleep(1e-4)
    finally:
        sys.setswitchinterval(interval)
        worker.join()
    assert turns > 3


def test_threads_may_share_terms_and_a_factor():
    f, g, constraint = fl.Quadratic(W, Q), fl.L1(WEIGHT), fl.Affine(C)
    ds = drift(D, 200)
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda d: fl.solve(f, g, constraint, d), ds))
    for result, d in zip(results, ds, strict=True):
        np.testing.assert_array_equal(result.x, fl.solve(f, g, C, d).x)
    assert_optimal(result.x, result.multipliers, d)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_works_though_threads_were_solving_and_compiling_at_the_fork():
    code = """
        import os, signal, threading, time, warnings
        import numba, numpy as np, flcmo_fast as fl
        from numba.core.compiler_lock import global_compiler_lock
        import flcmo_fast.runtime.compiler.dispatcher  # as when a kernel is not built

        def pause(progress):
            if threading.current_thread() is not threading.main_thread():
                barrier.wait()
                forked.wait()
                return True

        def compile_slowly():
            with global_compiler_lock:
                barrier.wait()
                time.sleep(0.3)

        problem = fl.Quadratic(np.eye(2)), fl.L1(1.0), [1.0, 2.0], [-1.0]
        fl.Solver(*problem, threads=2).solve_many(d=np.ones((999, 1)))
        solver = fl.Solver(*problem, callback=pause)
        solver.solve()
        barrier, forked = threading.Barrier(3), threading.Event()
        for job in (solver.solve, compile_slowly):
            threading.Thread(target=job).start()
        barrier.wait()
        warnings.simplefilter("ignore", DeprecationWarning)
        if os.fork() == 0:
            signal.alarm(120)
            batch = fl.Solver(*problem, threads=2).solve_many(d=-np.ones((999, 1)))
            one = numba.njit(lambda: 1)()
            print(solver.solve().x.round(6), batch.x[-1].round(6), one, flush=True)
            os._exit(0)
        forked.set()
        os.wait()
    """
    assert run(code) == "[0.  0.5] [0.  0.5] 1"
