"""What a wide solve costs in other storage, at other sizes, and with other losses and penalties.

python -m benchmarks.compare.large_kinds storage    runs one of the tables.
"""

import functools
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import flcmo_fast as fl
from benchmarks import workloads
from benchmarks.compare.accuracy import ACCURACY, kkt_error
from benchmarks.compare.large import one_pass, require_certified, run_tables
from benchmarks.compare.timing import duration, print_header, print_row, race
from benchmarks.workloads import Regression
from flcmo_fast.estimators import ConstrainedLassoCV


def _extra_bytes(run: Callable[[], Any]) -> int:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _stored(name: str, w: Regression, fraction: float, forms: dict[str, Any], **terms: Any) -> None:
    """A row for each form of w's A, beside the first."""
    delta = w.delta(fraction)
    runners = {
        form: functools.partial(fl.lasso, A, w.b, delta, w.C, **terms) for form, A in forms.items()
    }
    times, results = race(runners, 3)
    for form, run in runners.items():
        require_certified(results[form], w, delta)
        ratio, extra = times[form] / next(iter(times.values())), _extra_bytes(run) / 1e6
        cells = duration(times[form]), f"{ratio:.2f}", f"{extra:.0f} MB"
        print_row(f"{name}, {fraction}", form, *cells)


def _storage_header() -> None:
    print_header(["problem", "A", "time", "over the first", "extra memory"])


def storage() -> None:
    _storage_header()
    w = workloads.sparse()
    forms = {"CSC": w.A, "CSR": w.A.tocsr()}
    for fraction in (0.1, 0.03):
        _stored("sparse-XL", w, fraction, forms)
    w = workloads.wide(*workloads.WIDE["wide-M"])
    single = w.A.astype(np.float32)
    A = single.astype(float)
    forms = {"float64": A, "float64 by rows": np.ascontiguousarray(A), "float32": single}
    _stored("wide-M", w._replace(A=A), 0.1, forms)


def genotypes() -> None:
    _storage_header()
    X = np.asfortranarray(np.load(workloads.SHARED / "mice.npz")["X"])
    forms = {"float64": X.astype(float), f"int8, {X.nbytes / 1e6:.0f} MB": X}
    forms["int8 by rows"] = np.ascontiguousarray(X)
    for fraction in (0.1, 0.03):
        _stored("mice", workloads.real("mice", "zero_sum"), fraction, forms, intercept=True)


def scaling() -> None:
    small, large = (workloads.wide(1000, n, 100, 10) for n in (20_000, 200_000))
    print_header(["δ", "20,000 columns", "200,000", "growth", "extra memory over A, at each size"])
    for fraction in (0.1, 0.02):
        problems = {"small": small, "large": large}
        runners = {
            name: functools.partial(fl.lasso, w.A, w.b, w.delta(fraction), w.C)
            for name, w in problems.items()
        }
        (times, results), shares = race(runners, 3), []
        for name, w in problems.items():
            require_certified(results[name], w, w.delta(fraction))
            shares.append(f"{_extra_bytes(runners[name]) / w.A.nbytes:.1%}")
        growth = f"{times['large'] / times['small']:.1f}×"
        print_row(fraction, *map(duration, times.values()), growth, ", ".join(shares))


def _row(name: str, w: Regression, solve: Callable[[], fl.Result]) -> fl.Result:
    times, outputs = race({"ours": solve, "pass": one_pass(w)}, 3)
    result = outputs["ours"]
    assert (result.status, result.route) == ("solved", "working_set")
    assert result.gap <= ACCURACY * abs(result.objective)
    cells = duration(times["ours"]), f"{times['ours'] / times['pass']:.0f}"
    print_row(name, np.count_nonzero(result.x), *cells)
    return result


def terms() -> None:
    w = workloads.wide(*workloads.WIDE["wide-M"])
    (A, b, C, _), n, delta = w, w.A.shape[1], w.delta(0.1)
    print_header(["wide-M with", "nonzeros", "time", "in products Aᵀr"])
    counts = np.random.default_rng(0).poisson(np.exp(b / b.std()))
    squares = fl.LeastSquares(A, b)
    losses = fl.Logistic(A, np.sign(b)), fl.SquaredHinge(A, np.sign(b)), fl.Huber(A, b, b.std())
    for f in (squares, *losses, fl.Poisson(A, counts)):
        weight = 0.1 * np.abs(f.slopes(np.zeros_like(b))[0] @ A).max()
        x = _row(type(f).__name__, w, functools.partial(fl.solve, f, fl.L1(weight), C)).x
        assert kkt_error(f.slopes(A @ x)[0] @ A, x, weight, C) <= ACCURACY
    groups = fl.GroupL2(np.arange(n // 2) // 5, 1.5 * delta)
    blocks = fl.Blocks([(n // 2, fl.L1(delta)), (n // 2, groups)])
    for g in (fl.Simplex(20.0), fl.L1Ball(20.0), fl.Slope(delta * np.linspace(1.3, 1, n)), blocks):
        rows = None if isinstance(g, fl.Simplex) else C
        _row(type(g).__name__, w, functools.partial(fl.solve, squares, g, rows))


def folds() -> None:
    warnings.filterwarnings("ignore", "the test error is least at the last alpha")
    print_header(["10 folds of 100 δ", "one thread", "n_jobs=-1", "ratio", "one path on all rows"])
    for name, shape in (("200×10,000", (200, 10_000, 20, 1)), ("50,000×200", (50_000, 200, 50, 1))):
        A, b, C, _ = workloads.wide(*shape)
        models = {jobs: ConstrainedLassoCV(cv=10, n_jobs=jobs, threads=1) for jobs in (1, -1)}
        runners = {jobs: functools.partial(model.fit, A, b) for jobs, model in models.items()}
        path = functools.partial(fl.lasso_path, A, b, C, intercept=True, threads=1)
        one, all_cores, alone = race({**runners, "path": path}, 3)[0].values()
        cells = duration(one), duration(all_cores), f"{one / all_cores:.1f}×", duration(alone)
        print_row(name, *cells)


def main() -> None:
    run_tables([storage, scaling, terms, folds], [genotypes])


if __name__ == "__main__":
    main()
