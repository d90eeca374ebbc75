"""Problems that a finish must end, beside Clarabel's own solve time and SciPy's nnls."""

import argparse
import statistics
import timeit
from collections.abc import Callable

import cvxpy as cp
import numpy as np
import scipy.optimize

import flcmo_fast as fl
from benchmarks.compare.timing import duration, print_header, print_row, race
from benchmarks.finishes import FITS, Fit, prop99
from benchmarks.workloads import SHARED

_ROUNDS = 5
_TURN = 0.03  # seconds
_MATCH = 1e-6  # of the objective, which is what "solved" promises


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


def _median_of_turn(timed: Callable[[], float]) -> float:
    """Quick solves are repeated, so that each solver is timed warm."""
    times = [timed()]
    while sum(times) < _TURN:
        times.append(timed())
    return statistics.median(times)


def own_time(fit: Fit) -> float:
    return _median_of_turn(lambda: timeit.timeit(fit.solve, number=1))


def clarabel_time(model: cp.Problem) -> float:
    def timed() -> float:
        model.solve(cp.CLARABEL, warm_start=False)
        return model.solver_stats.solve_time

    return _median_of_turn(timed)


def best_model(fit: Fit, optimum: float) -> cp.Problem:
    """The quickest that matches our objective, or else the nearest."""

    def rank(model: cp.Problem) -> tuple[float, float]:
        seconds = clarabel_time(model)
        return max(abs(model.value - optimum), _MATCH * optimum), seconds

    return min(conic_models(fit), key=rank)


def compare(name: str, seed: int) -> None:
    fit = FITS[name](seed)
    if name == "nonnegative least squares":
        runners = {"ours": fit.solve, "nnls": lambda: scipy.optimize.nnls(fit.A, fit.b)}
        times, found = race(runners, _ROUNDS)
        ours, result = times["ours"], found["ours"]
        peer, theirs, value = "scipy.optimize.nnls", times["nnls"], found["nnls"][1] ** 2 / 2
    else:
        peer, result = "Clarabel", fit.solve()
        model = best_model(fit, result.objective)
        turns = [(own_time(fit), clarabel_time(model)) for _ in range(_ROUNDS)]
        (ours, theirs), value = np.median(turns, axis=0), model.value
    ratio = f"{theirs / ours:.1f}×" if result.status == "solved" else result.status.value
    objectives = f"{result.objective:.9g}", f"{value:.9g}"
    print_row(name, seed, result.finish, duration(ours), peer, duration(theirs), ratio, *objectives)


def compare_spellings() -> None:
    fits = {"Simplex": prop99(fl.Simplex()), "Box and a sum": prop99(fl.Box(0.0), 1.0)}
    times, found = race({name: fit.solve for name, fit in fits.items()}, _ROUNDS)
    print_header(["prop99 as", "time", "weights"])
    for name, result in found.items():
        print_row(name, duration(times[name]), np.sort(result.x[result.x > 0])[::-1].round(4))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""], help="parts of the problems' names")
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    ends = "ratio", "our objective", "the peer's"
    print_header(["problem", "seed", "finish", "ours", "peer", "its time", *ends])
    for name in FITS:
        for seed in range(given.seeds if any(part in name for part in given.names) else 0):
            compare(name, seed)
    if (SHARED / "prop99.npz").exists():
        compare_spellings()


if __name__ == "__main__":
    main()
