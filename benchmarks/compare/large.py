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
from benchmarks.compare.timing import duration, print_header, print_row, race, without_workspace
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
    """The ratio with no workspace of an earlier solve. Only a small problem leaves one."""
    optimum = fl.lasso(w.A, w.b, delta, tol=1e-11).x
    assert _error(w, optimum, delta) <= 1e-3 * ACCURACY
    twin = best_twin(w.A, w.b, delta, lambda x: min(_error(w, x, delta), distance(x, optimum)))
    solve = functools.partial(fl.lasso, w.A, w.b, delta, w.C, w.d)
    runners = {"ours": functools.partial(without_workspace, solve)}
    runners |= {"reused": solve} if solve().route == "full" else {}
    times, outputs = race(runners | ({"twin": twin.run} if twin.seconds < _RACED else {}), 3)
    require_certified(result := outputs["ours"], w, delta)
    ours, theirs = times["ours"], times.get("twin", twin.seconds)
    reused = f"{theirs / times['reused']:.1f}×" if "reused" in times else ""
    cells = duration(ours), twin.name, duration(theirs), f"{theirs / ours:.1f}×", reused
    print_row(name, np.count_nonzero(result.x), *cells)
    return theirs / ours


def _header() -> None:
    names = ["problem", "nonzeros", "ours", "best twin", "its time", "ratio", "with a workspace"]
    print_header(names)


def _summary(title: str, ratios: list[float]) -> None:
    print(f"\n{title}: {statistics.median(ratios):.1f}× in the median, {min(ratios):.1f}× at worst")


def wide() -> None:
    _header()
    ratios = []
    for name, shape in workloads.WIDE.items():
        w = workloads.wide(*shape)
        own = [_compare(f"{name}, {fraction}", w, w.delta(fraction)) for fraction in (0.1, 0.02)]
        ratios += own if name != "wide-S" else []
    _summary("wide-M and wide-L", ratios)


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
    _summary("The real sets", ratios)


def corners() -> None:
    """Real data at the sizes that lie between those of the sets."""
    _header()
    ratios = []
    for name in ("riboflavin", "tara", "mice"):
        for rows, n in ((40, 160), (60, 500), (70, 2_000)):
            w = workloads.corner(name, rows, n)
            title = f"corner of {name}, {rows}×{n}"
            ratios += [_compare(f"{title}, {share}", w, w.delta(share)) for share in (0.1, 0.01)]
    _summary("The corners", ratios)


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
    run_tables([wide, sparse], [real, corners, mice, monomials])


if __name__ == "__main__":
    main()
