"""The Maros–Mészáros programs and `quadruped` beside PIQP, with default options and ten seconds.

Run `python -m benchmarks.compare.maros_meszaros [--cpu] [NAME ...]`. A solver passes if it says
"solved" and the primal residual, the dual residual and the duality gap are each under 1e-6,
absolutely. PIQP is asked for just that. Times include set-up; `--cpu` takes them from the
process's clock, for a busy machine.
"""

import statistics
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks.compare.timing import duration, print_header, print_row
from benchmarks.workloads import NO_DATA, SHARED
from tests.core.programs import ABSOLUTE, Program, load, published

_SECONDS = 10.0
_NO_BOUND = 9e19  # some files have 1e20 less its rounding, on which PIQP would stall


def piqp_runner(p: Program) -> Callable[[], Any]:
    low, high, lower, upper = (
        np.where(np.abs(side) > _NO_BOUND, np.copysign(np.inf, side), side)
        for side in (p.low, p.high, p.lower, p.upper)
    )
    W, C, A = (sp.csc_matrix(matrix) for matrix in (sp.triu(p.W), p.C, p.A))
    b = -p.d

    def run() -> Any:
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = ABSOLUTE
        settings.eps_rel = settings.eps_duality_gap_rel = 0.0
        solver.setup(W, p.q, C, b, A, low, high, lower, upper)
        solver.solve()
        return solver

    return run


def median_times(runners: list[Callable[[], Any]], clock: Callable[[], float]) -> list[float]:
    """Interleaved: three rounds, or one if that takes a second, or more for the quick ones."""
    times: list[list[float]] = [[] for _ in runners]
    while sum(map(sum, times)) < (1.0 if len(times[0]) < 3 else 0.1):
        for run, own in zip(runners, times, strict=True):
            started = clock()
            run()
            own.append(clock() - started)
    return [statistics.median(own) for own in times]


def is_false(p: Program, result: fl.Result, optimum: float | None) -> bool:
    """Every program has a solution. `optimum` is the published one, or else that of PIQP."""
    if result.status != "solved":
        return result.status in ("infeasible", "unbounded")
    value = p.objective(result.x)
    size = max(abs(value), abs(value - p.constant), 1.0)
    return p.violation(result.x) > 1e-6 or (optimum is not None and value > optimum + 1e-6 * size)


def compare(name: str, optimum: float | None, clock: Callable[[], float]) -> tuple[Any, ...]:
    p = load(SHARED, name)
    rows, theirs = p.inequalities(), piqp_runner(p)

    def ours() -> fl.Result:
        return p.solve(rows, time_limit=_SECONDS)

    p.solve(rows, time_limit=0.05)  # loads what is compiled
    result, solver = ours(), theirs()
    peer, error = solver.result, p.error_of(result)
    peer_error = p.error(peer.x, peer.y, peer.z_u - peer.z_l, peer.z_bu - peer.z_bl)
    our_time, their_time = median_times([ours, theirs], clock)
    passed = result.status == "solved" and error <= ABSOLUTE
    peer_passed = peer.info.status == piqp.PIQP_SOLVED and peer_error <= ABSOLUTE
    peer_passed = peer_passed and their_time <= _SECONDS
    if optimum is None and peer_passed and not passed:
        optimum = p.objective(peer.x)
    ratio = their_time / our_time
    print_row(
        name,
        result.status,
        result.finish,
        *(f"{e:.0e}" + " ✗" * (not ok) for e, ok in ((error, passed), (peer_error, peer_passed))),
        duration(our_time),
        duration(their_time),
        f"{ratio:.2f}×",
    )
    return passed, peer_passed, is_false(p, result, optimum), ratio


def main() -> None:
    warnings.simplefilter("ignore", fl.ConvergenceWarning)
    if not (SHARED / "maros_meszaros").is_dir():
        return print(f"Skipped: {NO_DATA}.")
    clock = time.process_time if "--cpu" in sys.argv else time.perf_counter
    names = [name for name in sys.argv[1:] if name != "--cpu"]
    names = names or [*sorted(f.stem for f in SHARED.glob("maros_meszaros/*.mat")), "quadruped"]
    optima = published(SHARED)
    load(SHARED, "QSCTAP1").solve()  # compiles
    print_header(["program", "status", "finish", "error", "PIQP's", "time", "PIQP's", "speed"])
    outcomes = {name: compare(name, optima.get(name), clock) for name in names}
    outcomes.pop("quadruped", None)
    if outcomes:
        passed, peer_passed, false, ratios = map(np.array, zip(*outcomes.values(), strict=True))
        print(f"\nOf {passed.size} programs we pass {passed.sum()}, and PIQP {peer_passed.sum()}.")
        print(f"False verdicts: {', '.join(np.array(list(outcomes))[false]) or 'none'}.")
        if (both := passed & peer_passed).any():
            print(f"Median speed where both pass: {np.median(ratios[both]):.2f}× PIQP's.")


if __name__ == "__main__":
    main()
