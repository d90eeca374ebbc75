"""Five-fold cross-validation over 100 δ on tara, against `LassoCV` without the constraint.

A peer runs at the loosest tolerance at which its final coefficients are within 1e-6 of the optimum.
Ours must meet the optimality conditions to 1e-6·δ in every fold and at every δ.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import celer
import joblib
import numpy as np
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold

from benchmarks.compare.accuracy import ACCURACY, distance, kkt_error, loosest
from benchmarks.compare.timing import duration, print_header, print_row, race
from benchmarks.workloads import NO_DATA, SHARED, real
from flcmo_fast.estimators import ConstrainedLassoCV

FOLDS = KFold(5, shuffle=True, random_state=0)
TOLERANCES = [10.0**-k for k in range(8, 13)]  # neither peer is accurate enough at 1e-7


class CelerCV(celer.LassoCV):
    """celer's own constructor passes `n_alphas`, which scikit-learn no longer takes."""

    def __init__(self, *, alphas, cv, tol, n_jobs, max_iter, fit_intercept=True, precompute=False):
        shared = {"alphas": alphas, "cv": cv, "tol": tol, "n_jobs": n_jobs, "max_iter": max_iter}
        shared |= {"fit_intercept": fit_intercept, "precompute": precompute}
        super(celer.LassoCV, self).__init__(**shared)
        self.max_epochs, self.p0, self.prune = 50_000, 10, True


def certified(model: Any, X: np.ndarray, y: np.ndarray, C: Any) -> bool:
    """Whether the optimality conditions hold on each fold's path, and give the model's errors."""
    for errors, (train, test) in zip(model.mse_path_.T, FOLDS.split(X), strict=True):
        path = model.path(X[train], y[train], alphas=model.alphas_)
        residuals = path.coefs @ X.T + path.intercepts[:, None] - y
        gradients = residuals[:, train] @ X[train] / train.size
        for gradient, coef, alpha in zip(gradients, path.coefs.toarray(), path.alphas, strict=True):
            if C is not None and not coef.any():
                gradient = gradient - (gradient.max() + gradient.min()) / 2
            if kkt_error(gradient, coef, alpha, C) > ACCURACY:
                return False
            if C is not None and np.abs(C @ coef).max() > ACCURACY * np.abs(coef).sum():
                return False
        if not np.allclose((residuals[:, test] ** 2).mean(axis=1), errors, ACCURACY, 0.0):
            return False
    return True


def main() -> None:
    if not SHARED.is_dir():
        return print(f"Skipped: {NO_DATA}.")
    warnings.simplefilter("ignore")
    X, y, C, _ = real("tara", "zero_sum")
    X = np.asfortranarray(X)

    def ours(**parameters: Any) -> Any:
        return ConstrainedLassoCV(cv=FOLDS, **parameters).fit(X, y)

    twin = ours(constraints=None)
    assert certified(ours(), X, y, C) and certified(twin, X, y, None)

    def peer(kind: type, backend: str, tol: float) -> Any:
        with joblib.parallel_config(backend):
            return kind(alphas=twin.alphas_, cv=FOLDS, tol=tol, n_jobs=-1, max_iter=10**5).fit(X, y)

    def error(model: Any) -> float:
        return distance(model.coef_, twin.coef_)

    runners: dict[str, Callable[[], Any]] = {
        "ours, zero sum, n_jobs=-1": functools.partial(ours, n_jobs=-1),
        "ours, zero sum": ours,
        "ours, no constraint, n_jobs=-1": functools.partial(ours, constraints=None, n_jobs=-1),
    }
    for name, kind, backend in (
        ("scikit-learn, threads", LassoCV, "threading"),
        ("celer, threads", CelerCV, "threading"),
        ("celer, processes", CelerCV, "loky"),
    ):
        runners[name] = loosest(functools.partial(peer, kind, backend), error, TOLERANCES)[0]
    runners["celer, default tolerance"] = functools.partial(peer, CelerCV, "loky", 1e-4)

    seconds, models = race(runners, 3)
    print_header(["solver", "tol", "time", "ratio", "error in coef_", "error in mse_path_"])
    for name, model in models.items():
        errors = [
            f"{error(model):.0e}",
            f"{np.abs(model.mse_path_ / twin.mse_path_ - 1).max():.0e}",
        ]
        ratio = seconds[name] / seconds["ours, zero sum, n_jobs=-1"]
        shown = ["certified"] * 2 if name.startswith("ours") else errors
        print_row(name, f"{model.tol:.0e}", duration(seconds[name]), f"{ratio:.2f}", *shown)


if __name__ == "__main__":
    main()
