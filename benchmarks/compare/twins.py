"""The unconstrained Lasso solvers, each as a function of its tolerance."""

import functools
import time
import timeit
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import celer
import numpy as np
import scipy.sparse as sp
import skglm
from sklearn import linear_model

from benchmarks.compare.accuracy import ACCURACY

TOLERANCES = [10.0**-k for k in range(3, 14)]
_BRIEF = 0.02  # seconds, under which one run is no measure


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


class Twin(NamedTuple):
    name: str
    run: Callable[[], np.ndarray]
    seconds: float  # of one run


def best_twin(A: Any, b: np.ndarray, delta: float, error: Callable[[np.ndarray], float]) -> Twin:
    """The quickest peer, each at the loosest tolerance that is accurate enough.

    A peer is given up once it is behind, as a tighter tolerance would only cost it more.
    """
    peers, best = twins(A, b, delta), None
    for solve in twins(A[:, :50], b, delta).values():
        solve(1.0)  # compiles
    for name in reversed(peers) if sp.issparse(A) else peers:  # the likely winner first
        for tol in TOLERANCES[2 if name == "skglm" else 0 :]:  # skglm's is the error itself
            run = functools.partial(peers[name], tol)
            started = time.perf_counter()
            x, seconds = run(), time.perf_counter() - started
            if seconds < _BRIEF:
                seconds = min(timeit.repeat(run, number=1, repeat=3))
            if best is not None and seconds > best.seconds:
                break
            if error(x) <= ACCURACY:
                best = Twin(name, run, seconds)
                break
    assert best is not None, "no peer is accurate enough"
    return best
