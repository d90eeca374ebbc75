"""A small Lasso, and its optimality conditions written out in NumPy."""

import numpy as np

import flcmo_fast as fl

N, M = 12, 4
_random = np.random.default_rng(6)
A, B = _random.standard_normal((20, N)), _random.standard_normal(20)
C, D = _random.standard_normal((M, N)), _random.standard_normal(M)
W, Q = A.T @ A, -A.T @ B
WEIGHT = 2.0


def quadratic_solver(**options):
    return fl.Solver(fl.Quadratic(W, Q), fl.L1(WEIGHT), C, D, **options)


def lasso_solver(**options):
    return fl.Solver(fl.LeastSquares(A, B), fl.L1(WEIGHT), C, D, **options)


def drift(start, count, size=0.1):
    steps = np.random.default_rng(count).standard_normal((count, start.size))
    return start + size * np.cumsum(steps, axis=0)


def assert_optimal(x, multipliers, d=D, q=Q, weight=WEIGHT, lower=-np.inf, upper=np.inf):
    """A point is optimal if it is feasible and a prox-gradient step leaves it in place."""
    moved = x - (W @ x + q + C.T @ multipliers)
    nearest = np.clip(np.sign(moved) * np.maximum(np.abs(moved) - weight, 0.0), lower, upper)
    np.testing.assert_allclose(x, nearest, rtol=0, atol=1e-6)
    np.testing.assert_allclose(C @ x + d, 0.0, atol=1e-7)


def plain_iterates(count, step, K, L, v):
    """The exact law from x = 0, as (x, λ, v) after each step."""
    x, multipliers = np.zeros(N), np.zeros(M)
    for _ in range(count):
        moved = x - step * (W @ x + Q + C.T @ multipliers)
        p = np.sign(moved) * np.maximum(np.abs(moved) - step * WEIGHT, 0.0)
        w = np.linalg.solve(C @ C.T, C @ p + D - v)
        x, multipliers, v = p - C.T @ w, multipliers + w / step, K * v + L * (C @ x + D)
        yield x, multipliers, v


PLAIN = {"accelerate": False, "polish": False, "tol": 0, "step": 0.01}
STEERED = {"K": 0.5, "L": -0.06, "v0": np.arange(1.0, M + 1)}
