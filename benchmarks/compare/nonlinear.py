"""Nonlinear rows, beside IPOPT with split variables and each of its two Hessians.

IPOPT's derivatives are built before the clock starts. Our set-up is timed.
"""

import sys

import casadi as ca
import numpy as np
import scipy.sparse as sp

from benchmarks import nonlinear as stated
from benchmarks.compare.timing import duration, print_header, print_row, race
from benchmarks.workloads import SHARED


def _ipopt(
    variables, cost, rows, weights, x0, center=0.0, lower=-np.inf, upper=np.inf, curvature=None
):
    """A runner for each Hessian. A variable with an ℓ1 weight is center + plus − minus.

    `curvature(σ, λ)` is the Hessian in x of σ·cost + λᵀrows, where CasADi is not to derive it.
    """
    n = x0.size
    weights, center, lower, upper = (np.full(n, v) for v in (weights, center, lower, upper))
    split = np.flatnonzero(weights)
    z = variables.sym("z", n + split.size)
    minus = ca.DM(sp.csc_matrix(sp.eye_array(n, format="csc")[:, split]))
    x = center + z[:n] - minus @ z[n:]
    problem = {"x": z, "f": cost(x) + ca.dot(np.append(weights, weights[split]), z), "g": rows(x)}
    u, signed = x0 - center, weights > 0
    start = {
        "x0": np.append(np.where(signed, np.maximum(u, 0), u), np.maximum(-u, 0)[split]),
        "lbx": np.append(np.where(signed, 0, lower - center), np.zeros(split.size)),
        "ubx": np.append(upper - center, (center - lower)[split]),
        "lbg": 0,
        "ubg": 0,
    }
    objective = ca.Function("f", [z], [cost(x) + ca.dot(weights, ca.fabs(x - center))])

    def runner(hessian):
        options = {"print_level": 0, "sb": "yes", "hessian_approximation": hessian}
        options |= {"tol": 1e-8, "max_wall_time": 60.0}
        options = {"ipopt": options, "print_time": False}
        if curvature and hessian == "exact":
            scales = [variables.sym("scale", size) for size in (0, 1, problem["g"].numel())]
            parts = ca.horzcat(ca.DM.eye(n), -minus)
            H = ca.triu(parts.T @ curvature(*scales[1:]) @ parts)
            options["hess_lag"] = ca.Function("hessian", [z, *scales], [H])
        solver = ca.nlpsol("ipopt", "ipopt", problem, options)
        return lambda: (float(objective(solver(**start)["x"])), solver.stats()["success"])

    return {hessian: runner(hessian) for hessian in ("exact", "limited-memory")}


def _orthonormal(x, n, r):
    X = ca.reshape(x, r, n)
    product = X @ X.T - np.eye(r)
    return ca.vertcat(*(product[a, b] for a in range(r) for b in range(a, r)))


def _sparse_pca():
    """CasADi takes many minutes to derive a Hessian this dense, so it is written out."""
    A, x0 = stated.unit_returns(), stated.leading_vectors()
    n, transposed = A.shape[1], ca.DM(A.T)

    def curvature(scale, multipliers):
        lower = ca.MX(ca.Sparsity.lower(5), multipliers)
        variance = ca.kron(ca.DM(A.T @ A), ca.DM.eye(5))
        return ca.kron(ca.DM.eye(n), lower + lower.T) - 2 * scale * variance

    return _ipopt(
        ca.MX,
        lambda x: -ca.sumsqr(ca.reshape(x, 5, n) @ transposed),
        lambda x: _orthonormal(x, n, 5),
        1.0,
        x0,
        curvature=curvature,
    )


def _compressed_modes(seed=0):
    W, shape = ca.DM(sp.csc_matrix(stated.modes_hessian())), (stated.LENGTH, stated.MODES)
    x0 = stated.modes_start(seed)
    return _ipopt(
        ca.SX, lambda x: 0.5 * ca.dot(x, W @ x), lambda x: _orthonormal(x, *shape), 0.1, x0
    )


def _risk_budgets():
    """The ten rows sum to zero, so IPOPT gets nine."""
    A, shares = stated.returns(), ca.DM(stated.risk_groups()[1:] - 0.1)
    gram, n = ca.DM(A.T @ A), A.shape[1]
    return _ipopt(
        ca.MX,
        lambda x: ca.dot(x, gram @ x),
        lambda x: ca.vertcat(ca.sum1(x) - 1, shares @ (x * (gram @ x))),
        0.002,
        np.full(n, 1 / n),
        1 / n,
        0.0,
        10 / n,
    )


def _pendulum(steps):
    h, g = 10 / steps, stated.pendulum(steps).g

    def rows(x):
        u, speed, angle = x[0::3], ca.vertcat(0, x[1::3]), ca.vertcat(0, x[2::3])
        pull = u - ca.sin(angle[:-1]) - 0.1 * speed[:-1]
        return ca.vertcat(ca.diff(speed) - h * pull, ca.diff(angle) - h * speed[1:])

    x0 = stated.pendulum_start(steps)
    return _ipopt(
        ca.SX, lambda x: 0.05 * h * ca.sumsqr(x[0::3]), rows, g.weight, x0, 0.0, g.lower, g.upper
    )


def _compare(name, workload, peers, rounds):
    times, outputs = race({"ours": workload.solve, **peers}, rounds)
    result = outputs.pop("ours")
    assert result.status == "solved", name
    best = min((hessian for hessian in outputs if outputs[hessian][1]), key=times.get, default=None)
    peer = "fails", "", ""
    if best is not None:
        ratio = f"{times[best] / times['ours']:.3g}×"
        peer = f"{duration(times[best])}, {best}", f"{outputs[best][0]:.8g}", ratio
    print_row(name, duration(times["ours"]), f"{result.objective:.8g}", *peer)


def main(names):
    cases = {
        "compressed modes": lambda: (stated.compressed_modes(), _compressed_modes(), 2),
        "pendulum, 400 steps": lambda: (stated.pendulum(400), _pendulum(400), 3),
        "pendulum, 4,000 steps": lambda: (stated.pendulum(4000), _pendulum(4000), 1),
    }
    if (SHARED / "sp500_2010.npz").exists():
        cases["risk budgets"] = lambda: (stated.risk_budgets(), _risk_budgets(), 2)
        cases["sparse PCA"] = lambda: (stated.sparse_pca(), _sparse_pca(), 1)
    print_header(["problem", "ours", "objective", "IPOPT", "its objective", "ratio"])
    for name, case in cases.items():
        if not names or any(part in name for part in names):
            _compare(name, *case())
    values = [stated.compressed_modes(seed).solve().objective for seed in range(10)]
    print(f"\nCompressed modes from ten starts: {min(values):.6f} to {max(values):.6f}")


if __name__ == "__main__":
    main(sys.argv[1:])
