"""Small problems in an inner loop: controllers beside DAQP and PIQP, unmixing beside SPAMS.

python -m benchmarks.compare.control [controllers] [quadruped] [unmixing]
"""

import functools
import sys
from collections.abc import Callable
from typing import Any

import daqp
import numba
import numpy as np
import piqp
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import inner_loops
from benchmarks.compare.timing import duration, print_header, print_row, race, without_workspace
from benchmarks.inner_loops import STEPS, Controller
from flcmo_fast.compiled import SOLVED
from flcmo_fast.runtime.threads import available

ACCURACY = 1e-6  # the field's absolute test
_LAPS = 20  # over the steps in one compiled call, so that the call itself does not count
_NO_BOUND, _EQUATION = 1e30, 5  # in DAQP's terms


def _require_solved(problem: Controller, results: list[fl.Result]) -> float:
    errors = [
        problem.error(k, result.x, result.multipliers, result.inequality_multipliers)
        for k, result in enumerate(results)
    ]
    assert all(result.status == "solved" for result in results) and max(errors) <= ACCURACY
    return max(errors)


def _warm(solver: fl.Solver, changes: list[tuple[Any, ...]]) -> list[fl.Result]:
    results = []
    for q, d, h in changes:
        solver.update(q=q, d=d, h=h)
        results.append(solver.solve())
    return results


@numba.njit
def _through_handle(handle: Any, q: Any, d: Any, h: Any, X: np.ndarray) -> np.ndarray:
    for _ in range(_LAPS):
        for k in range(len(X)):
            handle.set_q(q[k])
            if d.size:
                handle.set_d(d[k])
            if h.size:
                handle.set_h(h[k])
            assert handle.solve(X[k]) == SOLVED
    return X


def _for_daqp(problem: Controller) -> tuple[np.ndarray, list[tuple[np.ndarray, ...]], np.ndarray]:
    """A, each step's (q, upper, lower) and the kinds of the rows. Opposite rows become a range."""
    n, parts = len(problem.W), []  # each is rows, their upper and lower sides, and their kind
    if problem.lower is not None:
        parts.append((np.empty((0, n)), problem.upper, problem.lower, 0))
    if problem.C is not None:
        parts.append((problem.C, -problem.d, -problem.d, _EQUATION))
    if (G := problem.G) is not None:
        waiting, opposite = {}, {}
        for i, row in enumerate(G):
            if (first := waiting.pop((0.0 - row).tobytes(), None)) is None:
                waiting[(0.0 + row).tobytes()], opposite[i] = i, -1
            else:
                opposite[first] = i
        kept, others = [*opposite], np.array([*opposite.values()])
        lower = np.where(others < 0, -np.inf, -problem.h[:, others])
        parts.append((G[kept], problem.h[:, kept], lower, 0))
    upper, lower = (
        np.hstack([np.tile(p[k], (STEPS, 1)) if p[k].ndim == 1 else p[k] for p in parts])
        .clip(-_NO_BOUND, _NO_BOUND)
        .copy(order="C")
        for k in (1, 2)
    )
    kinds = np.concatenate([np.full(p[1].shape[-1], p[3], np.intc) for p in parts])
    return np.vstack([p[0] for p in parts]), [*zip(problem.q, upper, lower, strict=True)], kinds


def _daqp_runners(problem: Controller) -> dict[str, Callable[[], Any]]:
    W, (A, steps, kinds), model = problem.W, _for_daqp(problem), daqp.Model()
    model.setup(W, steps[0][0], A, *steps[0][1:], kinds)

    def warm() -> list[np.ndarray]:
        answers = []
        for q, upper, lower in steps:
            model.update(f=q, bupper=upper, blower=lower)
            answers.append(model.solve()[0])
        return answers

    def cold() -> list[np.ndarray]:
        return [daqp.solve(W, q, A, upper, lower, kinds)[0] for q, upper, lower in steps]

    return {"DAQP warm": warm, "DAQP cold": cold}


def _our_runners(problem: Controller) -> dict[str, Callable[[], Any]]:
    steps, solver = [problem.step(k) for k in range(STEPS)], problem.solver()
    changes = [(step["q"], step.get("d"), step.get("h")) for step in steps]
    tables = [np.empty((0, 0)) if t is None else t for t in (problem.q, problem.d, problem.h)]
    X = np.empty((STEPS, len(problem.W)))
    return {
        "warm": functools.partial(_warm, solver, changes),
        "handle": functools.partial(_through_handle, solver.compiled(), *tables, X),
        "cold": functools.partial(problem.solve_each, steps),
        "first": lambda: [
            without_workspace(functools.partial(problem.solve_each, [step])) for step in steps
        ],
    }


def _beside(ours: float, theirs: float) -> str:
    return f"{duration(ours)} ({theirs / ours:.2f}×)"


def controllers() -> None:
    """Times are for one step. The last column is DAQP's worst distance from our x."""
    columns = "DAQP Model", "update, solve", "handle", "daqp.solve", "fl.solve", "no workspace"
    print_header(["controller", "n, rows", *columns, "our error", "DAQP's x"])
    for name, make in inner_loops.CONTROLLERS.items():
        problem = make()
        times, out = race(_our_runners(problem) | _daqp_runners(problem), 5)
        error = max(_require_solved(problem, out[way]) for way in ("warm", "cold"))
        X = np.array([result.x for result in out["cold"]])
        assert np.abs(out["handle"] - X).max() <= ACCURACY
        each = {way: seconds / STEPS for way, seconds in times.items()}
        print_row(
            name,
            f"{len(problem.W)}, {sum(len(M) for M in (problem.C, problem.G) if M is not None)}",
            duration(each["DAQP warm"]),
            _beside(each["warm"], each["DAQP warm"]),
            _beside(each["handle"] / _LAPS, each["DAQP warm"]),
            duration(each["DAQP cold"]),
            _beside(each["cold"], each["DAQP cold"]),
            _beside(each["first"], each["DAQP cold"]),
            f"{error:.0e}",
            f"{max(np.abs(out[way] - X).max() for way in ('DAQP warm', 'DAQP cold')):.0e}",
        )


def quadruped() -> None:
    print_header(["quadruped", "PIQP", "fl.solve", "our error"])
    sparse = inner_loops.quadruped()
    _quadruped_row("sparse", sparse)
    _quadruped_row("dense", sparse._replace(**{k: getattr(sparse, k).toarray("C") for k in "WCG"}))


def _quadruped_row(form: str, problem: Controller) -> None:
    """On dense arrays PIQP is ten times quicker if they are first made sparse, which is timed."""
    W, q, C, d, G, h, lower, upper = problem
    compress = sp.csc_matrix if form == "dense" else lambda matrix: matrix

    def by_piqp() -> float:
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = ACCURACY
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0.0
        solver.setup(compress(W), q[0], compress(C), -d[0], compress(G), None, h[0], lower, upper)
        assert solver.solve() == piqp.PIQP_SOLVED
        return solver.result.info.primal_obj

    ours = functools.partial(problem.solve_each, [problem.step(0)])
    times, out = race({"ours": ours, "PIQP": by_piqp}, 9)
    assert abs(out["ours"][0].objective - out["PIQP"]) <= 10 * ACCURACY
    error = _require_solved(problem, out["ours"])
    cells = duration(times["PIQP"]), _beside(times["ours"], times["PIQP"])
    print_row(form, *cells, f"{error:.0e}")


def unmixing() -> None:
    """Set-up is included. The excess is the most by which a pixel's misfit passes the best."""
    import spams

    library, pixels = inner_loops.jasper()
    columns, cores = np.asfortranarray(pixels.T), available()

    def ours(*constraint: Any) -> np.ndarray:
        batch = fl.Solver(fl.LeastSquares(library, pixels[0]), *constraint).solve_many(b=pixels)
        assert (batch.status == "solved").all()
        return batch.x

    runners = {
        "SPAMS": lambda: spams.decompSimplex(columns, library, True, cores).T,
        "Simplex()": lambda: ours(fl.Simplex()),
        "Box with a sum": lambda: ours(fl.Box(0.0), fl.Affine.sum_to(library.shape[1])),
    }
    times, out = race(runners, 7)
    misfits = {name: ((X @ library.T - pixels) ** 2).sum(axis=1) for name, X in out.items()}
    least = np.min([*misfits.values()], axis=0)
    print_header([f"jasper, {cores} cores", "time", "relative excess"])
    for name, seconds in times.items():
        excess = ((misfits[name] - least) / (least + 1e-12 * (pixels**2).sum(axis=1))).max()
        assert name == "SPAMS" or excess <= ACCURACY
        print_row(name, _beside(seconds, times["SPAMS"]), f"{excess:.0e}")


def main() -> None:
    parts = {part.__name__: part for part in (controllers, quadruped, unmixing)}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
