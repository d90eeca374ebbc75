"""Penalties on Dx − c, sums, factor models and counts, beside Clarabel's own solve time."""

import statistics
import time
import tracemalloc

import clarabel
import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import composites
from benchmarks.compare.timing import duration, print_header, print_row
from benchmarks.composites import Conic, Workload
from benchmarks.workloads import SHARED

ROUNDS = 5


def by_clarabel(conic: Conic, method: str = "qdldl") -> tuple[float, np.ndarray]:
    """Its `solve_time` at its default tolerances, and its point."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, method
    inequalities = conic.b.size - conic.equations - 3 * (conic.exponentials + conic.second_orders)
    cones = [clarabel.ZeroConeT(conic.equations), clarabel.NonnegativeConeT(inequalities)]
    cones += [clarabel.ExponentialConeT()] * conic.exponentials
    cones += [clarabel.SecondOrderConeT(3)] * conic.second_orders
    P, A = sp.csc_matrix(conic.P), sp.csc_matrix(conic.A)
    solution = clarabel.DefaultSolver(P, conic.q, A, conic.b, cones, settings).solve()
    return solution.solve_time, np.array(solution.x)


def timed(workload: Workload) -> tuple[float, fl.Result]:
    started = time.perf_counter()
    result = fl.solve(**workload.arguments())
    return time.perf_counter() - started, result


def excess(workload: Workload, x: np.ndarray) -> float:
    """The objective at x less Clarabel's, over that. Its point may lie just outside a set."""
    f, g = (workload.arguments()[name] for name in "fg")
    peer = by_clarabel(workload.conic())[1][: x.size]
    peer = peer + f.b if isinstance(f, fl.LeastSquares) else peer
    ours, theirs = ((0.0 if f is None else f.value(u)) + g.value_at(u) for u in (x, peer))
    return (ours - theirs) / abs(theirs)


def compare(name: str, workload: Workload) -> None:
    conic, (_, result) = workload.conic(), timed(workload)
    method = min(("qdldl", "faer"), key=lambda method: by_clarabel(conic, method)[0])
    ours, theirs = [], []
    for _ in range(ROUNDS):
        theirs.append(by_clarabel(conic, method)[0])
        ours.append(statistics.median(timed(workload)[0] for _ in range(3)))
    mine, peer = statistics.median(ours), statistics.median(theirs)
    ends = f"{result.status} by {result.finish}", f"{excess(workload, result.x):+.0e}"
    print_row(name, duration(mine), f"{duration(peer)} ({method})", f"{peer / mine:.1f}×", *ends)


def cost(workload: Workload) -> tuple[float, int]:
    """The seconds and the most bytes of a solve."""
    seconds = min(timed(workload)[0] for _ in range(3))
    tracemalloc.start()
    assert timed(workload)[1].status == "solved"
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def main() -> None:
    print_header(["problem", "flcmo_fast", "Clarabel", "speed-up", "end", "objective less theirs"])
    for name in ("rebalance", "turnover", "trend", "image", "quantile", "counts"):
        compare(name, getattr(composites, name)())
    for side in (32, 100):
        compare(f"isotropic {side}×{side}", composites.isotropic(side))
    if (SHARED / "snp500.npz").exists():
        y = np.load(SHARED / "snp500.npz")["y"].astype(float)
        compare("snp500", composites.denoising(y, composites.differences(y.size, 2), 50.0))
    print_header(["problem", "size", "time", "memory", "time at 10× the size", "memory there"])
    for make, size, larger in (
        (composites.trend, 20_000, 200_000),
        (composites.rebalance, 3_000, 30_000),
        (composites.isotropic, 32, 101),  # the side, for ten times the pixels
        (composites.isotropic, 100, 316),
    ):
        (seconds, peak), (longer, higher) = cost(make(size)), cost(make(larger))
        growth = f"{longer / seconds:.1f}×", f"{higher / peak:.1f}×"
        print_row(make.__name__, f"{size:,}", duration(seconds), f"{peak / 1e6:.1f} MB", *growth)


if __name__ == "__main__":
    main()
