"""The paper's second experiment: min ½xᵀWx + ‖x‖₁ subject to Cx + d = 0, over random draws.

W = AᵀA with A square. A, C and d are standard normal. Every time includes the solver's set-up.
"""

import time

import clarabel
import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numba import njit
from threadpoolctl import threadpool_limits

import flcmo_fast as fl

N, M, TOL, MAX_ITER = 100, 50, 1e-8, 200_000
ZERO = 1e-6  # an interior-point solver gives no exact zeros


def interior_point(W, C, d, tol=TOL):
    """Clarabel, on x and t ≥ |x|."""
    settings, eye = clarabel.DefaultSettings(), sp.eye_array(N)
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    P = sp.block_diag([sp.csc_array(np.triu(W)), sp.csc_array((N, N))], "csc")
    rows = sp.block_array([[sp.csc_array(C), None], [eye, -eye], [-eye, -eye]], format="csc")
    cones = [clarabel.ZeroConeT(M), clarabel.NonnegativeConeT(2 * N)]
    q, b = np.repeat([0.0, 1.0], N), np.r_[-d, np.zeros(2 * N)]
    solution = clarabel.DefaultSolver(P, q, rows, b, cones, settings).solve()
    return np.array(solution.x[:N]), solution.iterations


@njit(fastmath=True)
def admm_loop(response, base, threshold):
    z, u, gap = np.zeros(N), np.zeros(N), np.zeros(N)
    for iteration in range(1, MAX_ITER + 1):
        x = response @ gap
        primal = dual = size = force = 0.0
        for i in range(N):
            shifted = x[i] + base[i] + u[i]
            kept = min(max(shifted, -threshold), threshold)
            primal, dual = max(primal, abs(kept - u[i])), max(dual, abs(shifted - kept - z[i]))
            z[i], u[i], gap[i] = shifted - kept, kept, shifted - 2 * kept
            size, force = max(size, abs(z[i])), max(force, abs(kept))
        if primal <= TOL * size and dual <= TOL * force:
            return z, iteration
    return z, MAX_ITER


def admm(W, C, d, rho):
    """The x-update keeps Cx + d = 0, and is one product with a matrix that is formed once."""
    inverse = np.linalg.inv(np.block([[W + rho * np.eye(N), C.T], [C, np.zeros((M, M))]]))
    return admm_loop(rho * inverse[:N, :N], -inverse[:N, N:] @ d, 1 / rho)


def ours(W, C, d, **options):
    result = fl.solve(fl.Quadratic(W), fl.L1(1.0), C, d, tol=TOL, max_iter=MAX_ITER, **options)
    return result.x, result.iterations


def plain(W, C, d, method):
    step = 1 / scipy.linalg.eigvalsh(W, subset_by_index=[N - 1, N - 1])[0]
    return ours(W, C, d, method=method, step=step, accelerate=False, polish=False)


SOLVERS = {
    "Clarabel": interior_point,
    "ADMM, ρ = 1": lambda *data: admm(*data, 1.0),
    "ADMM, ρ = 50": lambda *data: admm(*data, 50.0),  # about the best for these draws
    "printed law": lambda *data: plain(*data, "paper"),
    "exact law, plain": lambda *data: plain(*data, "exact"),
    "default": ours,
}


def draw(seed):
    random = np.random.default_rng(seed)
    A = random.standard_normal((N, N))
    return A.T @ A, random.standard_normal((M, N)), random.standard_normal(M)


@threadpool_limits.wrap(1)  # at this size BLAS threads only get in each other's way
def main(draws=100):
    """Returns each solver's rows of (seconds, iterations, share of zeros, error), and the plot."""
    for solver in SOLVERS.values():  # compile
        solver(*draw(0))
    rows = {name: np.empty((draws, 4)) for name in SOLVERS}
    for seed in range(draws):
        data = draw(seed)
        optimum = interior_point(*data, tol=1e-13)[0]
        for name, solver in SOLVERS.items():
            started = time.perf_counter()
            x, iterations = solver(*data)
            seconds = time.perf_counter() - started
            error = np.linalg.norm(x - optimum) / np.linalg.norm(optimum)
            rows[name][seed] = seconds, iterations, np.mean(np.abs(x) < ZERO), error

    print(
        f"| mean of {draws} draws | time | iterations | zeros | error in x |\n" + "|---" * 5 + "|"
    )
    figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for name, table in rows.items():
        seconds, iterations, zeros, error = table.mean(axis=0)
        print(
            f"| {name} | {1e3 * seconds:.2f} ms | {iterations:,.0f} | {zeros:.2%} | {error:.0e} |"
        )
        axes.loglog(table[:, 1], table[:, 3], ".", label=name)
    axes.set(xlabel="iterations", ylabel="relative error in x")
    figure.legend(loc="outside lower center", ncols=3, fontsize="small")
    return rows, figure


if __name__ == "__main__":
    main()[1].savefig("paper_lasso.png")
