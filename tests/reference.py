"""Independent answers: the laws in plain NumPy, the optimality conditions, and Clarabel."""

import clarabel
import numpy as np
import scipy.linalg
import scipy.sparse as sp


def transcription(W, q, delta, C, d, step, method="exact", K=0.0, L=0.0, x=None, v=None):
    """Yield p, x, λ and v after each iteration on ½xᵀWx + qᵀx + δ‖x‖₁."""
    factor = scipy.linalg.cho_factor(C @ C.T)
    x = np.zeros(len(W)) if x is None else x
    v = np.zeros(len(C)) if v is None else v
    multipliers, force, y = np.zeros(len(C)), np.zeros(len(W)), C @ x + d
    while True:
        s = x - step * (W @ x + q)
        if method == "exact":
            s -= force
        p = np.sign(s) * np.maximum(np.abs(s) - step * delta, 0.0)
        w = scipy.linalg.cho_solve(factor, C @ p + d - v, check_finite=False)
        correction = C.T @ w
        x, force = p - correction, force + correction
        multipliers = w / step + (multipliers if method == "exact" else 0.0)
        y, v = v, np.dot(K, v) + np.dot(L, y)
        yield p, x, multipliers, v


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.atleast_2d(np.asarray(matrix, float))


def assert_lasso_optimal(result, A, b, delta, C=None, d=None, accuracy=1e-6, **terms):
    """0 ∈ ∇f + ∂g + Cᵀλ within accuracy·δ. A tiny nonzero in place of a zero fails it."""
    x, A = result.x, dense(A)
    lower, upper = terms.get("lower", -np.inf), terms.get("upper", np.inf)
    weight = delta * np.asarray(terms.get("weights", 1.0))
    residual = terms.get("sample_weight", 1.0) * (A @ x + result.intercept - b)
    slope = A.T @ residual + terms.get("l2", 0.0) * x
    if C is not None:
        C, d = dense(C), 0.0 if d is None else d
        slope = slope + C.T @ result.multipliers
        assert np.abs(C @ x + d).max() <= 1e-7 * (np.abs(C) @ np.abs(x) + np.abs(d)).max()
    least = np.where(x == lower, -np.inf, np.where(x > 0, weight, -weight))
    most = np.where(x == upper, np.inf, np.where(x < 0, -weight, weight))
    assert result.status == "solved"
    assert np.all((lower <= x) & (x <= upper))
    assert np.abs(slope + np.clip(-slope, least, most)).max() <= accuracy * delta
    if terms.get("intercept"):
        assert abs(residual.sum()) <= 1e-9 * np.abs(b).sum()


def clarabel_optimum(W, q, weights, lower, upper, C, d):
    """The least ½xᵀWx + qᵀx + Σ weights·|x| on a box with Cx + d = 0, and its x."""
    (m, n), eye = C.shape, np.eye(len(W))
    bounds = np.concatenate([upper, -lower])
    finite = np.isfinite(bounds)
    box = np.hstack([np.vstack([eye, -eye]), np.zeros((2 * n, n))])[finite]
    rows = np.vstack([np.hstack([C, 0 * C]), np.block([[eye, -eye], [-eye, -eye]]), box])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    solution = clarabel.DefaultSolver(
        sp.block_diag([sp.triu(W), sp.csc_matrix((n, n))], "csc"),
        np.concatenate([q, weights]),
        sp.csc_matrix(rows),
        np.concatenate([-d, np.zeros(2 * n), bounds[finite]]),
        [clarabel.ZeroConeT(m), clarabel.NonnegativeConeT(len(rows) - m)],
        settings,
    ).solve()
    assert "Solved" in str(solution.status)
    return solution.obj_val, np.array(solution.x[:n])
