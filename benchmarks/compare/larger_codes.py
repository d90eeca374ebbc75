"""Inside larger codes: CVXPY models beside its OSQP, and the cost of `Solver.vjp`.

python -m benchmarks.compare.larger_codes [mpc] [lasso] [derivatives]
"""

import functools
import sys
from typing import Any

import cvxpy as cp
import numpy as np

import flcmo_fast as fl
from benchmarks import workloads
from benchmarks.compare import models
from benchmarks.compare.timing import duration, print_header, print_row, race, without_workspace
from benchmarks.inner_loops import STEPS
from flcmo_fast.cvxpy import FLCMO

ACCURACY = 1e-6  # of every variable, at every step


def _steps(model: models.Model, **options: Any) -> np.ndarray:
    (problem, set_step), answers = model, []
    for k in range(STEPS):
        set_step(k)
        problem.solve(**options)
        assert problem.status == cp.OPTIMAL
        answers.append(np.concatenate([x.value.ravel() for x in problem.variables()]))
    return np.array(answers)


def _mpc_row(count: int, horizon: int, varying: bool) -> None:
    """OSQP gets the loosest tolerance that reaches the accuracy, and its better `polishing`."""
    make = functools.partial(models.mpc, count, horizon, varying)
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13)
    exact = _steps(make(), solver=cp.CLARABEL, **tight)
    runners = {"ours": functools.partial(_steps, make(), solver=FLCMO())}
    for polishing in (False, True):
        for eps in 10.0 ** -np.arange(3, 11):
            options = {"eps_abs": eps, "eps_rel": eps, "polishing": polishing}
            run = functools.partial(_steps, make(), solver=cp.OSQP, **options)
            if max(np.abs(run() - exact).max() for _ in range(2)) <= ACCURACY:
                runners[f"{eps:.0e}{', polished' if polishing else ''}"] = run
                break
    times, out = race(runners, 7)
    errors = {name: np.abs(answers - exact).max() for name, answers in out.items()}
    assert errors["ours"] <= ACCURACY
    best = min(times.keys() - {"ours"}, key=times.__getitem__)
    print_row(
        f"{count} masses, horizon {horizon}",
        "start and B" if varying else "start",
        duration(times[best] / STEPS),
        f"{duration(times['ours'] / STEPS)} ({times[best] / times['ours']:.2f}×)",
        best,
        f"{errors[best]:.0e}",
        f"{errors['ours']:.0e}",
    )


def mpc() -> None:
    """Times are for one whole `problem.solve`, with CVXPY's own work."""
    print_header(["MPC", "parameters", "OSQP", "FLCMO", "OSQP's eps", "its error", "our error"])
    for varying in (False, True):
        for count, horizon in ((3, 10), (3, 30), (6, 30)):
            _mpc_row(count, horizon, varying)


def _lasso_row(rows: int, n: int) -> None:
    data = workloads.wide(rows, n, 20, 1)
    delta = data.delta(0.1)
    problem, set_step = models.lasso(data.A, data.b, delta)
    set_step(0)
    direct = functools.partial(fl.lasso, data.A, data.b, delta, data.C)
    runners = {
        "direct": lambda: without_workspace(direct).objective,
        "cvxpy": lambda: problem.solve(solver=FLCMO(), warm_start=False),
    }
    times, out = race(runners, 3)
    assert problem.status == cp.OPTIMAL and abs(out["cvxpy"] / out["direct"] - 1.0) <= ACCURACY
    ratio = f"{times['cvxpy'] / times['direct']:.0f}×"
    print_row(f"{rows}×{n}", duration(times["direct"]), duration(times["cvxpy"]), ratio)


def lasso() -> None:
    """With a zero sum, at a tenth of ‖Aᵀb‖∞. Both start cold; CVXPY has compiled the model."""
    print_header(["Lasso", "fl.lasso", "CVXPY with FLCMO", "ratio"])
    _lasso_row(100, 500)
    _lasso_row(*workloads.WIDE["wide-S"][:2])


def _derivative_row(name: str, make: Any, target: str) -> None:
    solver = make()
    v = np.random.default_rng(0).standard_normal(solver.solve().x.size)

    def with_vectors() -> tuple[Any, ...]:
        gradient = solver.vjp(v)
        return getattr(gradient, target), gradient.d, gradient.weight

    runners = {"cold": lambda: make().solve(), "vjp": lambda: solver.vjp(v), "read": with_vectors}
    times, out = race(runners, 7)
    assert out["cold"].status == "solved"
    shares = (f"{duration(times[k])} ({times[k] / times['cold']:.3f})" for k in ("vjp", "read"))
    print_row(name, duration(times["cold"]), *shares)


def derivatives() -> None:
    """In brackets is the share of the cold solve, which includes its set-up."""
    print_header(["problem", "cold solve", "vjp", "vjp, and q or b, d and weight read"])
    W, C, d = workloads.paper()
    _derivative_row("paper's Lasso", lambda: fl.Solver(fl.Quadratic(W), fl.L1(1.0), C, d), "q")
    data = workloads.wide(*workloads.WIDE["wide-M"])
    for fraction in (0.1, 0.02):
        g = fl.L1(data.delta(fraction))
        _derivative_row(
            f"wide-M, δ = {fraction}·‖Aᵀb‖∞",
            lambda g=g: fl.Solver(fl.LeastSquares(data.A, data.b), g, data.C),
            "b",
        )


def main() -> None:
    parts = {part.__name__: part for part in (mpc, lasso, derivatives)}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
