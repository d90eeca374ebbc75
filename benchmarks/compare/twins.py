"""The unconstrained Lasso solvers, each as a function of its tolerance."""

import warnings
from collections.abc import Callable
from typing import Any

import celer
import numpy as np
import scipy.sparse as sp
import skglm
from sklearn import linear_model

TOLERANCES = [10.0**-k for k in range(3, 14)]


def _layout(A: Any) -> Any:
    return sp.csc_matrix(A) if sp.issparse(A) else np.asfortranarray(A)


def _quietly(fit: Callable[[], Any]) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fit()


def twins(A: Any, b: np.ndarray, delta: float) -> dict[str, Callable[[float], np.ndarray]]:
    A, alpha = _layout(A), delta / len(b)

    def by_skglm(tol: float) -> np.ndarray:
        model = skglm.Lasso(alpha, fit_intercept=False, tol=tol * alpha, max_iter=500)
        return _quietly(lambda: model.fit(A, b).coef_)

    def by_celer(tol: float) -> np.ndarray:
        model = celer.Lasso(alpha, fit_intercept=False, tol=tol, max_iter=500)
        return _quietly(lambda: model.fit(A, b).coef_)

    def by_sklearn(tol: float) -> np.ndarray:
        path = linear_model.lasso_path  # its leanest entry: no checks, no copy
        fixed = {"alphas": [alpha], "check_input": False, "copy_X": False, "max_iter": 10**6}
        gram = not sp.issparse(A) and A.shape[0] > A.shape[1]
        fixed |= {"precompute": A.T @ A, "Xy": A.T @ b} if gram else {"precompute": False}
        return _quietly(lambda: path(A, b, tol=tol, **fixed)[1][:, 0])

    return {"skglm": by_skglm, "celer": by_celer, "scikit-learn": by_sklearn}


def twin_paths(A: Any, b: np.ndarray, deltas: np.ndarray) -> dict[str, Callable[[float], Any]]:
    """Each returns a column for each δ."""
    A, alphas = _layout(A), deltas / len(b)

    def by_skglm(tol: float) -> np.ndarray:
        model = skglm.Lasso(fit_intercept=False, tol=tol * alphas[-1], max_iter=500)
        return _quietly(lambda: model.path(A, b, alphas)[1])

    def by_celer(tol: float) -> np.ndarray:
        return _quietly(
            lambda: celer.celer_path(A, b, "lasso", alphas=alphas, tol=tol, max_iter=500)[1]
        )

    def by_sklearn(tol: float) -> np.ndarray:
        path = linear_model.lasso_path
        return _quietly(lambda: path(A, b, alphas=alphas, tol=tol, max_iter=10**6, copy_X=False)[1])

    return {"skglm": by_skglm, "celer": by_celer, "scikit-learn": by_sklearn}
