"""Re-solves against OSQP, allocations and threads.

python -m benchmarks.compare.embedding [stream] [memory] [threads]
"""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import scipy.sparse as sp
from numba.core.runtime import _nrt_python, rtsys

import flcmo_fast as fl
from benchmarks.compare.timing import duration, print_header, print_row, race
from benchmarks.workloads import paper
from flcmo_fast.compiled import SOLVED

ACCURACY = 1e-6  # of x, relative, at every step


def drifting(n: int, m: int, steps: int):
    """The paper's Lasso, and a d whose entries drift by 0.02 a step: out and back, as a cycle."""
    W, C, d = paper(n, m)
    out = d + np.cumsum(0.02 * np.random.default_rng(1).standard_normal((steps // 2, m)), axis=0)
    return W, C, np.vstack([out, out[::-1]])


def new_solver(W, C, D, **options):
    return fl.Solver(fl.Quadratic(W), fl.L1(1.0), C, D[0], **options)


def python_stream(solver, D):
    answers = []
    for d in D:
        solver.update(d=d)
        answers.append(solver.solve().x)
    return answers


@numba.njit(nogil=True)
def compiled_stream(handle, D, X, count):
    failures = 0
    for k in range(count):
        handle.set_d(D[k % len(D)])
        failures += handle.solve(X[k % len(D)]) != SOLVED
    return failures


def osqp_stream(W, C, D, split: bool, tol: float, polishing: bool, check: int):
    """On x = x⁺ − x⁻ if `split`, else on (x, t) with −t ≤ x ≤ t. Its bounds are made beforehand."""
    import osqp

    n, eye = len(W), np.eye(len(W))
    if split:
        Q, q = np.block([[W, -W], [-W, W]]), np.ones(2 * n)
        rows = np.vstack([np.hstack([C, -C]), np.eye(2 * n)])
    else:
        Q, q = sp.block_diag([W, 0 * eye]), np.repeat([0.0, 1.0], n)
        rows = np.block([[C, 0 * C], [eye, eye], [-eye, eye]])
    bounds = [[np.r_[-d, np.full(2 * n, end)] for end in (0.0, np.inf)] for d in D]
    solver = osqp.OSQP()
    settings = {"eps_abs": tol, "eps_rel": tol, "polishing": polishing, "check_termination": check}
    matrices = sp.csc_matrix(sp.triu(Q)), q, sp.csc_matrix(rows)
    solver.setup(*matrices, *bounds[0], verbose=False, max_iter=10**5, **settings)

    def run():
        answers = []
        for lower, upper in bounds:
            solver.update(l=lower, u=upper)
            answers.append(solver.solve(raise_error=False).x)
        return answers

    return run, lambda Z: np.array(Z)[:, :n] - split * np.array(Z)[:, n:]


def stream() -> None:
    W, C, D = drifting(20, 5, 400)
    run, read = osqp_stream(W, C, D, False, 1e-11, True, 25)
    optimum = read(run())

    def error(X):
        return (np.abs(X - optimum).max(axis=1) / np.abs(optimum).max(axis=1)).max()

    solver, X = new_solver(W, C, D), np.empty_like(optimum)
    handle = solver.compiled()
    runners = {
        "ours, from Python": lambda: python_stream(solver, D),
        "ours, from Numba": lambda: compiled_stream(handle, D, X, len(D)),
    }
    readers = {"ours, from Python": np.array, "ours, from Numba": lambda _: X}
    peers = {}
    for split in (False, True):
        for polishing in (False, True):
            for check in (5, 25):
                for tol in 10.0 ** -np.arange(2, 11):
                    run, read = osqp_stream(W, C, D, split, tol, polishing, check)
                    if all(error(read(run())) <= ACCURACY for _ in range(2)):
                        started = time.perf_counter()
                        run()
                        name = f"OSQP ({split=}, {polishing=}, {check=}, eps={tol:.0e})"
                        peers[name] = time.perf_counter() - started, run, read
                        break
    for name in sorted(peers, key=lambda name: peers[name][0])[:3]:
        _, runners[name], readers[name] = peers[name]
    times, outputs = race(runners, 9)
    best = min(times[name] for name in times if name in peers)
    print_header(["update and solve, n = 20, m = 5", "time", "error", "speed-up on best OSQP"])
    for name, seconds in times.items():
        worst = error(readers[name](outputs[name]))
        assert name in peers or worst <= ACCURACY
        print_row(name, duration(seconds / len(D)), f"{worst:.0e}", f"{best / seconds:.1f}×")


def resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def memory() -> None:
    W, C, D = drifting(20, 5, 400)
    handle, X = new_solver(W, C, D).compiled(), np.empty((len(D), 20))
    _nrt_python.memsys_enable_stats()
    print_header(["compiled re-solves", "Numba allocations", "growth of resident memory"])
    compiled_stream(handle, D, X, len(D))
    for count in (0, 10**6):  # passing the two arrays from Python counts too
        allocations, before = rtsys.get_allocation_stats().alloc, resident()
        assert compiled_stream(handle, D, X, count) == 0
        allocations = rtsys.get_allocation_stats().alloc - allocations
        print_row(f"{count:,}", allocations, f"{resident() - before} bytes")
    _nrt_python.memsys_disable_stats()


def _side_by_side(jobs) -> None:
    with ThreadPoolExecutor(len(jobs)) as pool:
        for job in [pool.submit(job) for job in jobs]:
            job.result()


def threads() -> None:
    def handles(W, C, D):
        handle, X = new_solver(W, C, D).compiled(), np.empty((len(D), len(W)))
        return lambda: compiled_stream(handle, D, X, 20_000)

    def solvers(W, C, D):
        solver = new_solver(W, C, D, threads=1)
        return lambda: python_stream(solver, D)

    def report(name, one, two):
        times, _ = race({"one": one, "two": two}, 9)
        print_row(name, *map(duration, times.values()), f"{times['one'] / times['two']:.2f}×")

    print_header(["the same work", "one thread", "two threads", "throughput"])
    for name, make, shape in [
        ("a handle each, n = 20", handles, (20, 5, 400)),
        ("a Solver each, n = 20", solvers, (20, 5, 4000)),
        ("a Solver each, n = 100", solvers, (100, 50, 1000)),
    ]:
        jobs = [make(*drifting(*shape)) for _ in range(2)]
        report(name, lambda j=jobs: [job() for job in j], lambda j=jobs: _side_by_side(j))
    W, C, D = drifting(100, 50, 500)
    one, two = (new_solver(W, C, D, threads=count) for count in (1, 2))
    assert np.array_equal(one.solve_many(d=D).x, two.solve_many(d=D).x)
    report("solve_many, n = 100", lambda: one.solve_many(d=D), lambda: two.solve_many(d=D))


def main() -> None:
    parts = {part.__name__: part for part in (stream, memory, threads)}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
