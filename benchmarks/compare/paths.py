"""Our paths under a zero sum against adelie's without it, for least squares and the logistic loss.

adelie runs in a process of its own, from the environment that `make compare` sets up or the Python
that ADELIE_PYTHON names. It has the better of one thread and all.
"""

import contextlib
import functools
import json
import os
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

import flcmo_fast as fl
from benchmarks import workloads
from benchmarks.compare.accuracy import ACCURACY, kkt_error
from benchmarks.compare.timing import duration, print_header, print_row, race
from flcmo_fast.runtime.threads import available

HERE = Path(__file__).parent
PYTHON = Path(os.environ.get("ADELIE_PYTHON", HERE.parents[1] / ".venv/adelie/bin/python"))
TOLERANCES = [10.0**-k for k in range(10, 21)]


@contextlib.contextmanager
def adelie(A: np.ndarray, b: np.ndarray, deltas: np.ndarray) -> Iterator[Callable[..., Any]]:
    """A function of `grpnet`'s options; with `keep` it returns the coefficients."""
    with tempfile.TemporaryDirectory() as name:
        for key, array in {"A": A, "b": b, "deltas": deltas}.items():
            np.save(Path(name, key), array)
        command = [PYTHON, "-I", HERE / "adelie_worker.py", name]
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, **pipes) as worker:

            def solve(keep: bool = False, **options: Any) -> Any:
                print(json.dumps({"keep": keep, **options}), file=worker.stdin, flush=True)
                assert worker.stdout is not None and worker.stdout.readline() == "done\n"
                return sp.load_npz(Path(name, "coefs.npz")) if keep else None

            yield solve


def logistic_path(A: np.ndarray, y: np.ndarray, C: Any, deltas: np.ndarray) -> Any:
    path = fl.solve_path(fl.Logistic(A, y), fl.L1(1.0), C, scales=deltas)
    assert set(path.statuses) == {"solved"}
    return path.coefs


def lasso_path(A: np.ndarray, b: np.ndarray, C: Any, deltas: np.ndarray) -> Any:
    path = fl.lasso_path(A, b, C, deltas=deltas)
    assert set(path.statuses) == {"solved"}
    return path.coefs


def _compare(name: str, w: workloads.Regression, logistic: bool) -> float:
    A, b = np.asfortranarray(w.A), np.where(w.b > 0, 1.0, -1.0) if logistic else w.b
    top = np.abs(A.T @ b).max() / (2 if logistic else 1)
    deltas = top * (np.geomspace(1, 0.1, 20) if logistic else np.geomspace(1, 0.01, 100))

    def error(coefs: Any, C: Any = None) -> float:
        X = coefs.toarray() if sp.issparse(coefs) else np.array(coefs)
        if len(X) < deltas.size:  # adelie gave up on the way
            return np.inf
        slopes = -b * expit(-b * (X @ A.T)) if logistic else X @ A.T - b
        points = zip(slopes @ A, X, deltas, strict=True)
        return max(kkt_error(*point, C) for point in points if C is None or point[1].any())

    with adelie(A, b, deltas) as solve:
        for tol in TOLERANCES if logistic else [None]:
            options = {"logistic": logistic} | ({"tol": tol, "irls_tol": tol} if tol else {})
            if (reached := error(solve(True, **options))) <= ACCURACY:
                break
        runners = {
            threads: functools.partial(solve, n_threads=threads, **options)
            for threads in {1, available()}
        }
        ours = functools.partial(logistic_path if logistic else lasso_path, A, b, w.C, deltas)
        times, outputs = race(runners | {"ours": ours}, 3)
    theirs = min(times[threads] for threads in runners)
    assert (own := error(outputs["ours"], w.C)) <= ACCURACY
    cells = duration(times["ours"]), f"{own:.0e}", duration(theirs), f"{reached:.0e}"
    print_row(name, *cells, f"{theirs / times['ours']:.1f}×")
    return theirs / times["ours"]


def main() -> None:
    probe = [PYTHON, "-I", "-c", "import adelie"]
    if not PYTHON.exists() or subprocess.run(probe, capture_output=True).returncode:
        print("\nadelie's environment is absent, so the paths are skipped: make compare")
        return
    problems = {"wide-M": workloads.wide(*workloads.WIDE["wide-M"])}
    if workloads.real_cases():
        problems |= {name: workloads.real(name, "zero_sum") for name in ("riboflavin", "tara")}
    for title, logistic in (("100 δ down to 0.01", False), ("logistic, 20 δ down to 0.1", True)):
        print_header([title, "ours", "error over δ", "adelie", "error over δ", "ratio"])
        ratios = [_compare(name, w, logistic) for name, w in problems.items()]
        print(f"\nMedian ratio: {statistics.median(ratios):.1f}×")


if __name__ == "__main__":
    main()
