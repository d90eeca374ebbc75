"""The constrained Lasso against the fastest solver of its unconstrained twin, and in passes.

python -m benchmarks.compare.large wide mice    runs some of the tables.
"""

import functools
import statistics
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import workloads
from benchmarks.compare.accuracy import ACCURACY, distance, kkt_error
from benchmarks.compare.timing import duration, print_header, print_row, race
from benchmarks.compare.twins import best_twin
from benchmarks.workloads import Regression
from flcmo_fast.model.matrices.wrap import as_matrix
from flcmo_fast.runtime.threads import Team

_RACED = 1.0  # seconds; a slower peer is timed once


def _error(w: Regression, x: np.ndarray, delta: float, C: Any = None) -> float:
    error = kkt_error(w.A.T @ (w.A @ x - w.b), x, delta, C)
    return error if C is None else max(error, np.abs(C @ x + w.d).max() / (np.abs(x).max() or 1))


def require_certified(result: fl.Result, w: Regression, delta: float) -> None:
    assert result.status == "solved" and result.gap <= ACCURACY * result.objective
    assert _error(w, result.x, delta, w.C) <= ACCURACY


def one_pass(w: Regression) -> Callable[[], Any]:
    """Aᵀb by our own kernel, on all threads."""
    matrix = as_matrix("A", w.A)

    def run() -> Any:
        with Team(None):
            return matrix.transposed_times(w.b)

    return run


def _compare(name: str, w: Regression, delta: float) -> float:
    optimum = fl.lasso(w.A, w.b, delta, tol=1e-11).x
    assert _error(w, optimum, delta) <= 1e-3 * ACCURACY
    twin = best_twin(w.A, w.b, delta, lambda x: min(_error(w, x, delta), distance(x, optimum)))
    runners = {"ours": lambda: fl.lasso(w.A, w.b, delta, w.C, w.d)}
    times, outputs = race(runners | ({"twin": twin.run} if twin.seconds < _RACED else {}), 3)
    require_certified(result := outputs["ours"], w, delta)
    ours, theirs = times["ours"], times.get("twin", twin.seconds)
    cells = duration(ours), twin.name, duration(theirs), f"{theirs / ours:.1f}×"
    print_row(name, np.count_nonzero(result.x), *cells)
    return theirs / ours


def _header() -> None:
    print_header(["problem", "nonzeros", "ours", "best twin", "its time", "ratio"])


def wide() -> None:
    _header()
    for name, shape in workloads.WIDE.items():
        w = workloads.wide(*shape)
        for fraction in (0.1, 0.02):
            _compare(f"{name}, {fraction}", w, w.delta(fraction))


def sparse() -> None:
    _header()
    w = workloads.sparse()
    for fraction in (0.1, 0.03):
        _compare(f"sparse-XL, {fraction}", w, w.delta(fraction))


def real() -> None:
    _header()
    ratios = []
    for case in workloads.real_cases():
        w = workloads.real(case["data"], case["constraint"])
        A = sp.csc_array(w.A) if np.count_nonzero(w.A) < 0.05 * w.A.size else np.asfortranarray(w.A)
        name = f"{case['data']}, {case['constraint']}, {case['fraction']}"
        ratios.append(_compare(name, w._replace(A=A), float(case["delta"])))
    print(f"\nMedian ratio: {statistics.median(ratios):.1f}×; the least: {min(ratios):.1f}×")


def mice() -> None:
    _header()
    w = workloads.real("mice", "zero_sum")
    w = w._replace(A=np.asfortranarray(w.A))
    for fraction in (0.1, 0.03):
        _compare(f"mice, {fraction}", w, w.delta(fraction))


def monomials() -> None:
    print_header(["problem", "nonzeros", "ours", "one Aᵀr", "in products", "error of the optimum"])
    counts = []
    for name, (_, _, optima) in workloads.MONOMIALS.items():
        w = workloads.expanded(name)
        for fraction, optimum in optima.items():
            ours = functools.partial(fl.lasso, w.A, w.b, delta := w.delta(fraction), w.C)
            times, outputs = race({"ours": ours, "pass": one_pass(w)}, 3)
            require_certified(result := outputs["ours"], w, delta)
            assert (error := abs(result.objective / optimum - 1)) <= ACCURACY
            counts.append(times["ours"] / times["pass"])
            cells = *map(duration, times.values()), f"{counts[-1]:.0f}", f"{error:.0e}"
            print_row(f"{name}, {fraction:.0e}", np.count_nonzero(result.x), *cells)
    print(f"\nProducts: {statistics.median(counts):.0f} in the median, {max(counts):.0f} at worst")


def run_tables(generated: list[Callable[[], None]], public: list[Callable[[], None]]) -> None:
    """Those that the command line names, or all. The second kind needs the public data."""
    tables = {table.__name__: table for table in (*generated, *public)}
    for name in sys.argv[1:] or tables:
        if tables[name] in public and not workloads.real_cases():
            print(f"\nSkipped {name}: {workloads.NO_DATA}.")
        else:
            tables[name]()


def main() -> None:
    run_tables([wide, sparse], [real, mice, monomials])


if __name__ == "__main__":
    main()
