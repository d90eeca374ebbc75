"""Against solvers that take the constraint: the paper's Lasso, and wide-S."""

from collections.abc import Callable
from functools import partial
from typing import Any

import clarabel
import daqp
import numpy as np
import osqp
import piqp
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import workloads
from benchmarks.compare.accuracy import ACCURACY, distance, kkt_error, loosest
from benchmarks.compare.timing import duration, print_header, print_row, race, without_workspace

TOLERANCES = [10.0**-k for k in range(3, 13)]
Peer = Callable[[float], np.ndarray]


def _split(W: np.ndarray, q: np.ndarray, delta: float, C: np.ndarray) -> tuple[np.ndarray, ...]:
    """x = u − v with u, v ≥ 0."""
    return np.block([[W, -W], [-W, W]]), np.concatenate([delta + q, delta - q]), np.hstack([C, -C])


def _piqp(
    solver: Any, P: Any, c: np.ndarray, E: Any, e: np.ndarray, lower: np.ndarray, tol: float
) -> np.ndarray:
    solver.settings.eps_abs = solver.settings.eps_rel = tol
    solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = tol
    solver.setup(P, c, E, e, x_l=lower)
    solver.solve()
    return solver.result.x


def qp_peers(W: np.ndarray, C: np.ndarray, d: np.ndarray) -> dict[str, list[Peer]]:
    """The formulations of min ½xᵀWx + ‖x‖₁ for each solver; its fastest one counts."""
    (m, n), eye = C.shape, sp.eye(len(W))
    P, c, E = (np.asfortranarray(part) for part in _split(W, np.zeros(n), 1.0, C))
    # With −t ≤ x ≤ t.
    Q, q = sp.block_diag([sp.triu(W), 0 * eye], "csc"), np.repeat([0.0, 1.0], n)
    rows = sp.bmat([[C, None], [eye, -eye], [-eye, -eye]], "csc")
    upper = np.concatenate([-d, np.zeros(2 * n)])
    lower = np.concatenate([-d, np.full(2 * n, -np.inf)])

    def by_piqp(tol: float) -> np.ndarray:
        z = _piqp(piqp.DenseSolver(), P, c, E, -d, np.zeros(2 * n), tol)
        return z[:n] - z[n:]

    def by_daqp(tol: float, P: Any = P.copy(), E: Any = E.copy()) -> np.ndarray:  # noqa: B008
        sense = np.repeat(np.array([0, 5], np.intc), [2 * n, m])
        high, low = np.append(np.full(2 * n, 1e30), -d), np.append(np.zeros(2 * n), -d)
        z = daqp.solve(P, c, E, high, low, sense, eps_prox=1e-3, eta_prox=tol)[0]
        return z[:n] - z[n:]

    def by_osqp(tol: float, polishing: bool) -> np.ndarray:
        solver = osqp.OSQP()
        settings = {"eps_abs": tol, "eps_rel": tol, "max_iter": 10**5, "polishing": polishing}
        solver.setup(Q, q, rows, lower, upper, verbose=False, **settings)
        return solver.solve().x[:n]

    def by_clarabel(tol: float) -> np.ndarray:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
        cones = [clarabel.ZeroConeT(m), clarabel.NonnegativeConeT(2 * n)]
        return np.array(clarabel.DefaultSolver(Q, q, rows, upper, cones, settings).solve().x[:n])

    return {
        "PIQP dense": [by_piqp],
        "DAQP": [by_daqp],
        "OSQP": [lambda tol: by_osqp(tol, True), lambda tol: by_osqp(tol, False)],
        "Clarabel": [by_clarabel],
    }


def _report(name: str, ours: Callable[[], Any], peers: dict[str, list[Peer]], rounds: int) -> None:
    optimum, runners, errors = ours().x, {"ours": ours}, {}
    for peer, forms in peers.items():
        for k, form in enumerate(forms):
            key = f"{peer}/{k}"
            tolerances = TOLERANCES[:1] if peer.startswith("c-lasso") else TOLERANCES  # it has none
            runners[key], errors[key] = loosest(form, lambda x: distance(x, optimum), tolerances)
    times, _ = race(runners, rounds)
    cells = []
    for peer, forms in peers.items():
        keys = (f"{peer}/{k}" for k in range(len(forms)))
        key = min(keys, key=lambda key: (errors[key] > ACCURACY, times[key]))
        note = f", error {errors[key]:.0e}" if errors[key] > ACCURACY else ""
        cells.append(f"{duration(times[key])} ({times[key] / times['ours']:.1f}×{note})")
    print_row(name, duration(times["ours"]), *cells)


def paper() -> None:
    for seed in range(3):
        W, C, d = workloads.paper(seed=seed)

        def ours(W: Any = W, C: Any = C, d: Any = d) -> fl.Result:
            return fl.solve(fl.Quadratic(W), fl.L1(1.0), C, d)

        x, peers = ours().x, qp_peers(W, C, d)
        assert max(kkt_error(W @ x, x, 1.0, C), np.abs(C @ x + d).max()) <= ACCURACY
        if seed == 0:
            print_header(["problem", "ours", *peers])
        _report(f"paper, draw {seed}", ours, peers, 11)
        if seed == 0:
            _report("the same, with no workspace", partial(without_workspace, ours), peers, 11)


def regression_peers(w: workloads.Regression, delta: float) -> dict[str, list[Peer]]:
    (rows, n), eye = w.A.shape, sp.eye(len(w.b))
    # With the residual as a variable, which spares the n×n Gram matrix.
    P = sp.block_diag([sp.csc_matrix((2 * n, 2 * n)), eye], "csc")
    E = sp.bmat([[w.A, -w.A, -eye], [w.C, -w.C, None]], "csc")
    c, lower = np.repeat([delta, 0.0], [2 * n, rows]), np.repeat([0.0, -np.inf], [2 * n, rows])

    def by_piqp(tol: float) -> np.ndarray:
        z = _piqp(piqp.SparseSolver(), P, c, E, np.append(w.b, -w.d), lower, 1e-3 * tol)
        return z[:n] - z[n : 2 * n]

    def by_classo(tol: float) -> np.ndarray:
        np.infty = np.inf  # it predates NumPy 2
        from classo.compact_func import Classo

        return Classo((w.A, w.C, w.b), 2 * delta, "R1", "Path-Alg", true_lam=True)

    return {"PIQP sparse": [by_piqp], "c-lasso path": [by_classo]}


def wide_small() -> None:
    w = workloads.wide(*workloads.WIDE["wide-S"])
    print_header(["problem", "ours", *regression_peers(w, 1.0)])
    for fraction in (0.1, 0.02):
        delta = w.delta(fraction)

        def ours(delta: float = delta) -> fl.Result:
            return fl.lasso(w.A, w.b, delta, w.C)

        x = ours().x
        assert kkt_error(w.A.T @ (w.A @ x - w.b), x, delta, w.C) <= ACCURACY
        _report(f"wide-S, {fraction}", ours, regression_peers(w, delta), 3)


def main() -> None:
    paper()
    wide_small()


if __name__ == "__main__":
    main()
