"""The constrained Lasso against the fastest solvers of its unconstrained twin."""

import statistics
import sys
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import workloads
from benchmarks.compare.accuracy import ACCURACY, distance, kkt_error, loosest
from benchmarks.compare.timing import duration, print_header, print_row, race
from benchmarks.compare.twins import TOLERANCES, twin_paths, twins
from benchmarks.workloads import Regression
from flcmo_fast.model.matrices.wrap import as_matrix
from flcmo_fast.runtime.threads import Team

PEERS = "skglm", "celer", "scikit-learn"


def _error(w: Regression, x: np.ndarray, delta: float, C: Any = None) -> float:
    error = kkt_error(w.A.T @ (w.A @ x - w.b), x, delta, C)
    return error if C is None else max(error, np.abs(C @ x + w.d).max() / (np.abs(x).max() or 1))


def _one_pass(w: Regression) -> Callable[[], Any]:
    matrix = as_matrix("A", w.A)

    def run() -> Any:
        with Team(None):
            return matrix.transposed_times(w.b)

    return run


def _cells(times: dict[str, float], errors: dict[str, float]) -> tuple[list[str], float]:
    """The peers' times, and the best accurate one over ours."""
    missed = {name: f" (error {e:.0e})" if e > ACCURACY else "" for name, e in errors.items()}
    best = min(times[name] for name in errors if not missed[name])
    return [duration(times[name]) + missed[name] for name in errors], best / times["ours"]


def _compare(name: str, w: Regression, delta: float, rounds: int) -> float:
    optimum = fl.lasso(w.A, w.b, delta, tol=1e-11).x
    assert _error(w, optimum, delta) <= 1e-3 * ACCURACY
    runners, errors = {}, {}
    for peer, solve in twins(w.A, w.b, delta).items():
        runners[peer], errors[peer] = loosest(
            solve, lambda x: min(_error(w, x, delta), distance(x, optimum)), TOLERANCES[1:]
        )
    runners |= {"ours": lambda: fl.lasso(w.A, w.b, delta, w.C, w.d), "pass": _one_pass(w)}
    if sp.issparse(w.A) or w.A.size > 1e6:
        other = w._replace(A=w.A.tocsr() if sp.issparse(w.A) else np.ascontiguousarray(w.A))
        runners["rows"] = lambda: fl.lasso(other.A, w.b, delta, w.C, w.d)
    times, outputs = race(runners, rounds)
    for result in (outputs[key] for key in ("ours", "rows") if key in outputs):
        assert result.status == "solved" and _error(w, result.x, delta, w.C) <= ACCURACY
    cells, ratio = _cells(times, errors)
    ours = duration(times["ours"]), f"{times['ours'] / times['pass']:.0f}"
    by_rows = duration(times["rows"]) if "rows" in times else ""
    print_row(name, np.count_nonzero(outputs["ours"].x), *ours, by_rows, *cells, f"{ratio:.1f}×")
    return ratio


def _header() -> None:
    print_header(["problem", "nonzeros", "ours", "in passes", "A by rows", *PEERS, "ratio"])


def wide() -> None:
    _header()
    for name, shape in workloads.WIDE.items():
        w = workloads.wide(*shape)
        for fraction in (0.1, 0.02):
            _compare(f"{name}, {fraction}", w, w.delta(fraction), 3)


def sparse() -> None:
    _header()
    w = workloads.sparse()
    for fraction in (0.1, 0.03):
        _compare(f"sparse-XL, {fraction}", w, w.delta(fraction), 3)


def real() -> None:
    if not workloads.real_cases():
        print("\nThe public data is absent, so the real sets are skipped.")
        return
    _header()
    ratios = []
    for case in workloads.real_cases():
        w = workloads.real(case["data"], case["constraint"])
        A = sp.csc_array(w.A) if np.count_nonzero(w.A) < 0.05 * w.A.size else np.asfortranarray(w.A)
        name = f"{case['data']}, {case['constraint']}, {case['fraction']}"
        ratios.append(_compare(name, w._replace(A=A), float(case["delta"]), 3))
    print(f"\nMedian ratio: {statistics.median(ratios):.1f}×")


def path() -> None:
    w = workloads.wide(*workloads.WIDE["wide-M"])
    optima = fl.lasso_path(w.A, w.b, tol=1e-11)

    def error(coefs: np.ndarray) -> float:
        points = zip(coefs.T, optima.deltas, optima.coefs.toarray(), strict=True)
        return max(min(_error(w, x, delta), distance(x, best)) for x, delta, best in points)

    runners, errors = {}, {}
    for peer, solve in twin_paths(w.A, w.b, optima.deltas).items():
        runners[peer], errors[peer] = loosest(solve, error, TOLERANCES[2:])
    times, outputs = race(runners | {"ours": lambda: fl.lasso_path(w.A, w.b, w.C)}, 3)
    ours = outputs["ours"]
    for x, delta in zip(ours.coefs.toarray()[1:], ours.deltas[1:], strict=True):
        assert _error(w, x, delta, w.C) <= ACCURACY
    cells, ratio = _cells(times, errors)
    print_header(["problem", "ours", *PEERS, "ratio"])
    print_row("wide-M, 100 δ down to 0.01", duration(times["ours"]), *cells, f"{ratio:.1f}×")


def scaling() -> None:
    small, large = (workloads.wide(1000, n, 100, 10) for n in (20_000, 200_000))
    print_header(["δ", "20,000 columns", "200,000", "growth", "extra memory over A, at each size"])
    for fraction in (0.1, 0.02):
        runners = {
            name: lambda w=w, delta=w.delta(fraction): fl.lasso(w.A, w.b, delta, w.C)  # noqa: B008
            for name, w in (("small", small), ("large", large))
        }
        times, _ = race(runners, 3)
        shares = []
        for run, w in zip(runners.values(), (small, large), strict=True):
            tracemalloc.start()
            assert run().status == "solved"
            shares.append(f"{tracemalloc.get_traced_memory()[1] / w.A.nbytes:.1%}")
            tracemalloc.stop()
        growth = f"{times['large'] / times['small']:.1f}×"
        print_row(fraction, *map(duration, times.values()), growth, ", ".join(shares))


TABLES = {table.__name__: table for table in (wide, sparse, real, path, scaling)}


def main() -> None:
    for table in TABLES.values():
        table()


if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
