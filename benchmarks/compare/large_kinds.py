"""What a wide solve costs in other storage, at other sizes, and with other losses and penalties.

python -m benchmarks.compare.large_kinds storage    runs one of the tables.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import flcmo_fast as fl
from benchmarks import extra_bytes, workloads
from benchmarks.compare.accuracy import ACCURACY, distance, kkt_error
from benchmarks.compare.large import one_pass, require_certified, run_tables
from benchmarks.compare.timing import duration, print_header, print_row, race
from benchmarks.workloads import Regression
from flcmo_fast.estimators import (
    ConstrainedLasso,
    ConstrainedLassoCV,
    ConstrainedLogisticRegression,
    ConstrainedLogisticRegressionCV,
)


def _bytes_of(A: Any) -> int:
    return (
        A.nbytes
        if isinstance(A, np.ndarray)
        else sum(p.nbytes for p in (A.data, A.indices, A.indptr))
    )


def _stored(name: str, w: Regression, fraction: float, forms: dict[str, Any], **terms: Any) -> None:
    """A row for each form of w's A, beside the first."""
    delta = w.delta(fraction)
    runners = {
        form: functools.partial(fl.lasso, A, w.b, delta, w.C, **terms) for form, A in forms.items()
    }
    times, results = race(runners, 3)
    for form, run in runners.items():
        require_certified(results[form], w, delta)
        ratio, extra = times[form] / next(iter(times.values())), extra_bytes(run)
        share = extra / _bytes_of(forms[form])
        cells = duration(times[form]), f"{ratio:.2f}", f"{extra / 1e6:.0f} MB", f"{share:.0%}"
        print_row(f"{name}, {fraction}", form, *cells)


def _storage_header() -> None:
    print_header(["problem", "A", "time", "over the first", "extra memory", "over A"])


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


def study() -> None:
    """188 MB of int8 genotypes, and the same calls on a float64 copy."""
    G, Z, y = workloads.genotypes(1_880, 100_000)
    alone, covariates = ConstrainedLasso(0.06, standardize=True), [-2, -1]
    beside = ConstrainedLasso(0.04, unpenalized=covariates, unconstrained=covariates)
    calls = {
        "a standardised fit": lambda X, both: alone.fit(X, y).coef_,
        "a fit beside covariates": lambda X, both: beside.fit(both, y).coef_,
        "predict": lambda X, both: alone.predict(X),
        "predict beside covariates": lambda X, both: beside.predict(both),
    }
    copy = np.vstack([G.T, Z.T]).T
    wanted = {name: call(copy[:, :-2], copy) for name, call in calls.items()}
    print_header(["call", "order", "time", "extra memory", "over X", "off the copy's answer by"])
    for order in "FC":
        X = np.asarray(G, order=order)
        runners = {name: functools.partial(c, X, fl.hstack([X, Z])) for name, c in calls.items()}
        times, outputs = race(runners, 1)
        for name, run in runners.items():
            assert (error := distance(outputs[name], wanted[name])) <= ACCURACY
            extra = extra_bytes(run)
            cells = f"{extra / 1e6:.1f} MB", f"{extra / X.nbytes:.1%}", f"{error:.0e}"
            print_row(name, order, duration(times[name]), *cells)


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
            shares.append(f"{extra_bytes(runners[name]) / w.A.nbytes:.1%}")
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
    print_header(["5 folds of 100 δ", "loss", "one thread", "in paths", "two threads", "gain"])
    problems = {"wide-M": workloads.wide(*workloads.WIDE["wide-M"])}
    if workloads.real_cases():
        problems |= {name: workloads.real(name, "zero_sum") for name in ("riboflavin", "tara")}
    problems["5,000×200"] = workloads.wide(5_000, 200, 50, 1)
    for name, (A, b, _, _) in problems.items():
        A = np.asfortranarray(A)
        for loss, y, plain, tuned in (
            ("squared", b, ConstrainedLasso, ConstrainedLassoCV),
            ("logistic", b > 0, ConstrainedLogisticRegression, ConstrainedLogisticRegressionCV),
        ):
            runners = {k: functools.partial(tuned(n_jobs=k, threads=k).fit, A, y) for k in (1, 2)}
            path = functools.partial(plain(threads=1).path, A, y)
            one, two, alone = race({**runners, "path": path}, 3)[0].values()
            cells = duration(one), f"{one / alone:.1f}", duration(two), f"{one / two:.2f}×"
            print_row(name, loss, *cells)


def main() -> None:
    run_tables([storage, study, scaling, terms, folds], [genotypes])


if __name__ == "__main__":
    main()
