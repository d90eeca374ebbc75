"""Problems that Newton's method finishes, beside Clarabel's own solve time and SciPy's nnls."""

import statistics
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.optimize

import flcmo_fast as fl
from benchmarks.compare.timing import duration, print_header, print_row, race
from benchmarks.workloads import SHARED

_ROUNDS = 5
_MATCH = 1e-6  # of the objective, which is what "solved" promises


class Fit(NamedTuple):
    """Least squares with a penalty, and perhaps Σx = total."""

    A: np.ndarray
    b: np.ndarray
    g: Any
    total: float | None = None

    def solve(self) -> fl.Result:
        rows = () if self.total is None else (np.ones(self.A.shape[1]), -self.total)
        return fl.solve(fl.LeastSquares(self.A, self.b), self.g, *rows)


def donors(g: Any, seed: int = 0) -> Fit:
    random = np.random.default_rng(seed)
    walks = random.standard_normal((40, 4)).cumsum(0)
    series = 50.0 + walks @ random.standard_normal((4, 2001)) + random.standard_normal((40, 2001))
    return Fit(series[:, 1:].copy(), series[:, 0].copy(), g)


def units(g: Any, seed: int = 0) -> Fit:
    random = np.random.default_rng(seed)
    scales = 10.0 ** random.uniform(-2, 3, 60)
    A = (random.standard_normal((300, 60)) + 2.0) * scales
    return Fit(A, A @ (random.standard_normal(60) / scales) + random.standard_normal(300), g, 0.0)


def nonnegative(seed: int = 0) -> Fit:
    random = np.random.default_rng(seed)
    A = random.lognormal(size=(400, 4000))
    return Fit(A, A @ (random.random(4000) * (random.random(4000) < 0.05)), fl.Box(0.0))


def fits(seed: int = 0) -> dict[str, Fit]:
    found = {
        "donors, Simplex": donors(fl.Simplex(), seed),
        "donors, L1Ball": donors(fl.L1Ball(1.2), seed),
        "units, TotalVariation": units(fl.TotalVariation(0.5), seed),
        "units, Slope": units(fl.Slope(np.linspace(0.75, 0.25, 60)), seed),
        "units, GroupL2": units(fl.GroupL2(np.arange(60) // 5, 0.5), seed),
    }
    if (SHARED / "prop99.npz").exists():
        data = np.load(SHARED / "prop99.npz")
        A, b = (data[name][data["years"] <= 1988].astype(float) for name in "Xy")
        found["prop99, Simplex"] = Fit(A, b, fl.Simplex())
        found["prop99, Box and a sum"] = Fit(A, b, fl.Box(0.0), 1.0)
    return found


def conic_models(fit: Fit) -> list[cp.Problem]:
    """With the residual as a variable and, for a tall A, with its Gram matrix."""
    A, b, g, x = fit.A, fit.b, fit.g, cp.Variable(fit.A.shape[1])
    penalty, rows = 0.0, [] if fit.total is None else [cp.sum(x) == fit.total]
    if isinstance(g, fl.Simplex):
        rows += [x >= 0, cp.sum(x) == g.total]
    elif isinstance(g, fl.L1Ball):
        up, down = cp.Variable((2, x.size), nonneg=True)
        x, rows = up - down, [cp.sum(up + down) <= g.radius]
    elif isinstance(g, fl.Box):
        rows += [x >= 0]
    elif isinstance(g, fl.TotalVariation):
        penalty = g.weight * cp.tv(x)
    elif isinstance(g, fl.Slope):
        penalty = cp.dotsort(cp.abs(x), g.weights)
    else:
        penalty = g.weight * sum(cp.norm(x[g.groups == k]) for k in np.unique(g.groups))
    losses = [cp.sum_squares(A @ x - b) / 2]
    if len(A) > A.shape[1]:
        losses.append(cp.quad_form(x, cp.psd_wrap(A.T @ A)) / 2 - (A.T @ b) @ x + b @ b / 2)
    return [cp.Problem(cp.Minimize(loss + penalty), rows) for loss in losses]


def clarabel_time(fit: Fit, optimum: float) -> tuple[float, float]:
    """The solve time and objective of its quickest model that matches, or else of its nearest."""
    ends = []
    for model in conic_models(fit):
        times = []
        for _ in range(_ROUNDS):
            model.solve(cp.CLARABEL, warm_start=False)
            times.append(model.solver_stats.solve_time)
        error = max(abs(model.value - optimum), _MATCH * optimum, 1e-8)
        ends.append((error, statistics.median(times), model.value))
    return min(ends)[1:]


def main() -> None:
    print_header(["problem", "ours", "peer", "its time", "ratio", "our objective", "the peer's"])
    for name, fit in fits().items():
        times, found = race({"ours": fit.solve}, _ROUNDS)
        report(
            name,
            times["ours"],
            found["ours"],
            "Clarabel",
            *clarabel_time(fit, found["ours"].objective),
        )
    fit = nonnegative()
    runners = {"ours": fit.solve, "nnls": lambda: scipy.optimize.nnls(fit.A, fit.b)}
    times, found = race(runners, _ROUNDS)
    peer = "scipy.optimize.nnls", times["nnls"], found["nnls"][1] ** 2 / 2
    report("nonnegative least squares", times["ours"], found["ours"], *peer)


def report(
    name: str, ours: float, result: fl.Result, peer: str, theirs: float, value: float
) -> None:
    ratio = f"{theirs / ours:.1f}×" if result.status == "solved" else result.status.value
    objectives = f"{result.objective:.9g}", f"{value:.9g}"
    print_row(name, duration(ours), peer, duration(theirs), ratio, *objectives)


if __name__ == "__main__":
    main()
