"""Seeded data, and the estimators' objectives written out for a conic solver."""

import cvxpy as cp
import numpy as np
import pandas as pd


def regression(rows=40, n=12, seed=0, noise=0.3):
    random = np.random.default_rng(seed)
    X = random.standard_normal((rows, n)) + random.standard_normal(n)
    return X, X[:, :4] @ [2.0, -2.0, 1.0, -1.0] + 3.0 + noise * random.standard_normal(rows)


def classification(rows=80, n=8, seed=0):
    X, y = regression(rows, n, seed, noise=2.0)
    return X, (y > np.median(y)).astype(int)


def frame(X):
    return pd.DataFrame(X, columns=list("abcdefghijklmnopqrstuvwxyz"[: X.shape[1]]))


def reference(
    X,
    y,
    alpha,
    C=None,
    d=0.0,
    *,
    G=None,
    h=0.0,
    weights=None,
    factors=1.0,
    l1_ratio=1.0,
    lower=None,
    upper=None,
    loss="squared_error",
    threshold=1.345,
    concomitant=False,
):
    """The coefficients, the intercept and the scale."""
    rows, n = X.shape
    shares = np.full(rows, 1 / rows) if weights is None else weights / weights.sum()
    w, intercept, scale = cp.Variable(n), cp.Variable(), cp.Variable()
    errors, fit = X @ w + intercept - y, 0.0
    if loss == "logistic":
        fit = shares @ cp.logistic(-cp.multiply(2 * y - 1, X @ w + intercept))
    else:
        if loss == "huber":
            outlying = cp.Variable(rows)
            errors, fit = errors - outlying, threshold * shares @ cp.abs(outlying)
        errors = cp.multiply(np.sqrt(shares), errors)
        fit += (
            cp.quad_over_lin(errors, scale) + scale if concomitant else cp.sum_squares(errors)
        ) / 2
    each = l1_ratio * cp.abs(w) + (1 - l1_ratio) / 2 * cp.square(w)
    limits = [] if C is None else [C @ w + d == 0]
    limits += ([] if lower is None else [w >= lower]) + ([] if upper is None else [w <= upper])
    limits += [] if G is None else [G @ w <= h]
    problem = cp.Problem(cp.Minimize(fit + alpha * np.broadcast_to(factors, n) @ each), limits)
    tol = 1e-9 if concomitant or loss == "logistic" else 1e-12
    problem.solve(cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
    return w.value, intercept.value, scale.value
