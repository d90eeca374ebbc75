"""The constrained Lasso with `alpha` chosen by cross-validation."""

import functools
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from flcmo_fast.estimators.base import checked_alphas, choice, on_subsets
from flcmo_fast.estimators.lasso import ConstrainedRegressor
from flcmo_fast.estimators.model import Model
from flcmo_fast.runtime.record import Indices, Vector


class ConstrainedLassoCV(ConstrainedRegressor):
    """`ConstrainedLasso`, whose other parameters it takes, with the best `alpha` of a grid.

    Args:
        alphas, eps: the values, or how many to take in geometric steps from the least alpha that
            gives zero down to `eps` times that.
        cv: a number of folds, a splitter, or pairs of training and test rows.
        rule: "min" for the least mean squared error; "1se" for the largest alpha whose error is
            within one standard error of that.
        n_jobs: how many folds run at once, on threads.
        progress: show a tqdm bar.

    Attributes:
        alphas_, mse_path_: the falling grid, and the test error for each alpha and fold.
        alpha_min_, alpha_1se_: the choice of each rule; `alpha_` is the one that was fitted.
    """

    def __init__(
        self,
        *,
        alphas: Any = 100,
        eps: float = 0.01,
        cv: Any = 5,
        rule: str = "min",
        n_jobs: int | None = None,
        progress: bool = False,
        constraints: Any = "zero_sum",
        groups: Any = None,
        unconstrained: Any = None,
        unpenalized: Any = None,
        l1_ratio: float = 1.0,
        penalty_weights: Any = None,
        lower: Any = None,
        upper: Any = None,
        fit_intercept: bool = True,
        loss: str = "squared_error",
        huber_threshold: float = 1.345,
        concomitant: bool = False,
        min_scale: float = 1e-3,
        refit: bool = False,
        tol: float = 1e-8,
        max_iter: int = 100_000,
        threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """`groups` labels the rows for a splitter such as `GroupKFold`."""
        rule, twin = choice("rule", self.rule, "min", "1se"), self._twin()
        model = twin._model(X, y, sample_weight)
        splits = list(check_cv(self.cv).split(model.X, model.y, groups))
        _require_weight(model, splits)
        alphas = twin.alphas_ = checked_alphas(model, self.alphas, self.eps)
        errors = functools.partial(_test_errors, model, alphas)
        twin.mse_path_ = np.column_stack(list(on_subsets(errors, model, splits, self, "folds")))
        means, errors_of_means = twin._curve()
        best = means.argmin()
        twin.alpha_min_ = float(alphas[best])
        twin.alpha_1se_ = float(alphas[np.argmax(means <= means[best] + errors_of_means[best])])
        twin.alpha_ = twin.alpha_min_ if rule == "min" else twin.alpha_1se_
        return self._become(twin._finish(model, twin.alpha_))

    def get_metadata_routing(self) -> Any:
        """Unless `set_fit_request` says otherwise, `groups` are requested as the splitter asks."""
        request = super().get_metadata_routing()
        if request.fit.requests.get("groups") is None:
            wanted = get_routing_for_object(self.cv).split.requests.get("groups", False)
            request.fit.add_request(param="groups", alias=wanted)
        return request

    def _curve(self) -> tuple[Vector, Vector]:
        """The mean error over the folds, and its standard error; one fold has none."""
        errors, folds = self.mse_path_, self.mse_path_.shape[1]
        return errors.mean(axis=1), errors.std(axis=1) / np.sqrt(max(folds - 1, 1))


def _require_weight(model: Model, splits: list[Any]) -> None:
    if not splits:
        raise ValueError("cv gave no splits; a generator can be used only once")
    weights = np.ones(model.y.size) if model.weights is None else model.weights
    for k, split in enumerate(splits):
        if not all(weights[rows].any() for rows in split):
            raise ValueError(f"split {k} of cv has a side with no rows, or no sample_weight")


def _test_errors(model: Model, alphas: Vector, training: Model, rows: Indices) -> Vector:
    test = model.on_rows(rows)
    X = test.X.tocsc() if sp.issparse(test.X) else test.X
    errors = np.empty((alphas.size, test.y.size))
    for row, fit in zip(errors, training.path(alphas), strict=True):
        used = fit.coef.nonzero()[0]
        row[:] = X[:, used] @ fit.coef[used] + fit.intercept - test.y
    return np.average(errors**2, axis=1, weights=test.weights)
