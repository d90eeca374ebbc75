"""Matrices that change at every step, beside the updates of PIQP and OSQP.

python -m benchmarks.compare.changing [unicycle] [tracker] [memory]
"""

import itertools
import sys
import time

import numpy as np
import osqp
import piqp
import scipy.sparse as sp
from numba.core.runtime import _nrt_python, rtsys

import flcmo_fast as fl
from benchmarks import changing
from benchmarks.changing import STEPS, through_handle, through_solver, through_windows
from benchmarks.compare.embedding import resident
from benchmarks.compare.timing import duration, print_header, print_row, race

ACCURACY = 1e-6  # of the objective and of the rows, relative, at every step


def _piqp(problem: changing.Unicycle, tol: float, reuse: bool):
    solver, matrices = piqp.SparseSolver(), [sp.csc_matrix(C) for C in problem.C]
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tol
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tol
    solver.settings.preconditioner_reuse_on_update = reuse
    q, sides, limit = np.zeros(problem.limit.size), -problem.d, problem.limit
    solver.setup(sp.csc_matrix(problem.W), q, matrices[0], sides[0], x_l=-limit, x_u=limit)

    def run():
        answers = []
        for C, b in zip(matrices, sides, strict=True):
            solver.update(A=C, b=b)
            solver.solve()
            answers.append(solver.result.x.copy())
        return answers

    return run


def _osqp(problem: changing.Unicycle, tol: float, polishing: bool, check: int):
    n, solver = problem.limit.size, osqp.OSQP()
    matrices = [sp.csc_matrix(sp.vstack([C, sp.eye_array(n)])) for C in problem.C]
    bounds = [(np.r_[-d, -problem.limit], np.r_[-d, problem.limit]) for d in problem.d]
    settings = {"eps_abs": tol, "eps_rel": tol, "polishing": polishing, "check_termination": check}
    data = sp.csc_matrix(problem.W), np.zeros(n), matrices[0], *bounds[0]
    solver.setup(*data, verbose=False, max_iter=10**5, **settings)

    def run():
        answers = []
        for A, (lower, upper) in zip(matrices, bounds, strict=True):
            solver.update(Ax=A.data, l=lower, u=upper)
            answers.append(solver.solve(raise_error=False).x)
        return answers

    return run


def _error(problem: changing.Unicycle, answers, optima: np.ndarray) -> float:
    X, rows = np.array(answers), zip(problem.C, problem.d, answers, strict=True)
    broken = max(np.abs(C @ x + d).max() for C, d, x in rows)
    objective = np.abs(X**2 @ problem.W.diagonal() / 2 / optima - 1).max()
    return max(objective, broken, (np.abs(X) - problem.limit).max())


def _at_its_best(problem: changing.Unicycle, peer, settings, optima: np.ndarray):
    """The quickest of these settings, each at the loosest tolerance that is accurate enough."""
    found = []
    for setting in settings:
        for tol in 10.0 ** -np.arange(3, 11):
            if _error(problem, (run := peer(problem, tol, *setting))(), optima) <= ACCURACY:
                started = time.perf_counter()
                run()
                found.append((time.perf_counter() - started, run))
                break
    return min(found, key=lambda pair: pair[0])[1]


def _solved(results: list[fl.Result]) -> list[np.ndarray]:
    assert all(result.status == "solved" for result in results)
    return [result.x for result in results]


def _unicycle_row(stages: int) -> None:
    problem = changing.unicycle(stages)
    optima = np.array(_piqp(problem, 1e-11, False)()) ** 2 @ problem.W.diagonal() / 2
    solver, handle = problem.solver(), problem.solver().compiled()
    values, X = np.array([C.data for C in problem.C]), np.empty((STEPS, 5 * stages))
    runners = {
        "Python": lambda: through_solver(solver, problem.C, problem.d),
        "handle": lambda: through_handle(handle, values, problem.d, X, STEPS),
        "PIQP": _at_its_best(problem, _piqp, [(False,), (True,)], optima),
        "OSQP": _at_its_best(problem, _osqp, itertools.product((False, True), (5, 25)), optima),
    }
    times, outputs = race(runners)
    assert outputs["handle"] == 0 and _error(problem, X, optima) <= ACCURACY
    assert _error(problem, _solved(outputs["Python"]), optima) <= ACCURACY
    best = min(times["PIQP"], times["OSQP"])
    ratios = (f"{best / times[name]:.1f}×" for name in ("Python", "handle"))
    print_row(stages, *(duration(seconds / STEPS) for seconds in times.values()), *ratios)


def unicycle() -> None:
    ours = "from Python", "handle"
    print_header(["unicycle, stages", *ours, "PIQP", "OSQP", *(f"speed-up, {x}" for x in ours)])
    for stages in (10, 30, 100):
        _unicycle_row(stages)


def _piqp_tracker(windows: list):
    """On the weights and the residuals. Its matrices are made beforehand."""
    (rows, n), solver = windows[0][0].shape, piqp.SparseSolver()
    places = np.ones((rows, n)).nonzero()
    fits = [sp.coo_array((A.ravel(), places)) for A, _ in windows]  # which keeps any zeros
    matrices = [sp.csc_matrix(sp.bmat([[A, -sp.eye(rows)], [np.ones((1, n)), None]])) for A in fits]
    sides = [np.append(b, 1.0) for _, b in windows]
    W = sp.csc_matrix(sp.diags(np.r_[np.zeros(n), np.full(rows, 1e4)]))
    lower = np.r_[np.zeros(n), np.full(rows, -np.inf)]
    solver.setup(W, np.zeros(n + rows), matrices[0], sides[0], x_l=lower)

    def run():
        answers = []
        for C, b in zip(matrices, sides, strict=True):
            solver.update(A=C, b=b)
            solver.solve()
            answers.append(solver.result.x[:n].copy())
        return answers

    return run


def tracker() -> None:
    windows = changing.tracker()
    solver = fl.Solver(fl.LeastSquares(*windows[0]), fl.Simplex())
    runners = {
        "update": lambda: through_windows(solver, windows),
        "afresh": lambda: [fl.solve(fl.LeastSquares(*pair), fl.Simplex()) for pair in windows],
        "PIQP": _piqp_tracker(windows),
    }
    times, outputs = race(runners, 3)
    for answers in (_solved(outputs["update"]), _solved(outputs["afresh"]), outputs["PIQP"]):
        for (A, b), x, other in zip(windows, answers, outputs["afresh"], strict=True):
            assert abs(np.sum((A @ x - b) ** 2) / 2 - other.objective) <= ACCURACY * (b @ b) / 2
    print_header(["tracker", "time", "speed-up on PIQP's update"])
    for name, seconds in times.items():
        print_row(name, duration(seconds / STEPS), f"{times['PIQP'] / seconds:.1f}×")


def memory() -> None:
    problem = changing.unicycle(10)
    handle, X = problem.solver().compiled(), np.empty((STEPS, 50))
    values = np.array([C.data for C in problem.C])
    _nrt_python.memsys_enable_stats()
    print_header(["compiled updates of C and solves", "Numba allocations", "growth of memory"])
    through_handle(handle, values, problem.d, X, STEPS)
    for count in (0, 10**6):  # passing the three arrays from Python counts too
        allocations, before = rtsys.get_allocation_stats().alloc, resident()
        assert through_handle(handle, values, problem.d, X, count) == 0
        allocations = rtsys.get_allocation_stats().alloc - allocations
        print_row(f"{count:,}", allocations, f"{resident() - before} bytes")
    _nrt_python.memsys_disable_stats()


def main() -> None:
    parts = {"unicycle": unicycle, "tracker": tracker, "memory": memory}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
