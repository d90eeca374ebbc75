"""The constrained Lasso with `alpha` chosen by cross-validation."""

from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, PredefinedSplit, check_cv
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

from flcmo_fast.estimators.base import (
    Split,
    checked_alphas,
    choice,
    in_row_order,
)
from flcmo_fast.estimators.constraints import Equations, Groups, Rows
from flcmo_fast.estimators.features import Columns, PerColumn
from flcmo_fast.estimators.folds import fold_errors
from flcmo_fast.estimators.lasso import ConstrainedRegressor
from flcmo_fast.estimators.model import Model
from flcmo_fast.model.checks import group_numbers, warn
from flcmo_fast.model.types import RowsLike
from flcmo_fast.runtime.record import Matrix, Vector


class ConstrainedLassoCV(ConstrainedRegressor):
    """`ConstrainedLasso` with `alpha` chosen by cross-validation.

    The parameters that are not listed here are those of `ConstrainedLasso`.

    Parameters
    ----------
    alphas : int or array_like, default 100
        The values, or how many to take in geometric steps from the least that gives zero.
    eps : float, default 0.01
        The last of those steps as a share of the first.
    cv : int, splitter, pairs or array_like, default 5
        A number of unshuffled folds, a splitter, pairs of training and test rows, or the fold of
        each row. A row in fold −1 is never tested.
    rule : {"min", "1se"}, default "min"
        The `alpha` of least mean squared error, or the largest within one standard error of that.
    n_jobs : int, optional
        How many folds run at once, on threads.
    progress : bool, default False
        Show a tqdm bar.

    Attributes
    ----------
    alphas_ : ndarray, shape (n_alphas,)
        The grid, falling.
    mse_path_ : ndarray, shape (n_alphas, n_folds)
        The test errors.
    alpha_min_, alpha_1se_, alpha_ : float
        The choice of each rule, and the one that was fitted.
    coef_, intercept_, n_iter_, scale_, result_
        As in `ConstrainedLasso`.

    Examples
    --------
    >>> from flcmo_fast.estimators import ConstrainedLassoCV
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(60, 8))
    >>> y = X[:, 0] - X[:, 1] + random.normal(0, 0.5, 60)
    >>> ConstrainedLassoCV(rule="1se").fit(X, y).coef_[:2].round()
    array([ 1., -1.])
    """

    def __init__(
        self,
        *,
        alphas: int | ArrayLike = 100,
        eps: float = 0.01,
        cv: int | BaseCrossValidator | Iterable[Split] | ArrayLike = 5,
        rule: Literal["min", "1se"] = "min",
        n_jobs: int | None = None,
        progress: bool = False,
        constraints: Equations | None = "zero_sum",
        inequalities: Rows | None = None,
        groups: Groups | None = None,
        unconstrained: Columns | None = None,
        unpenalized: Columns | None = None,
        l1_ratio: float = 1.0,
        penalty_weights: PerColumn | None = None,
        lower: PerColumn | None = None,
        upper: PerColumn | None = None,
        fit_intercept: bool = True,
        loss: Literal["squared_error", "huber"] = "squared_error",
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

    def fit(
        self,
        X: RowsLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose `alpha`, and fit all rows at it. Labelled rows are matched by label.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, shape (n_samples, n_features)
        y : array_like, shape (n_samples,)
        sample_weight : array_like, shape (n_samples,), optional
            The loss is a mean with these weights.
        groups : array_like, shape (n_samples,), optional
            The group of each row, for a splitter such as `GroupKFold`.

        Returns
        -------
        self
            Fitted. If the fit raises, the estimator stays as it was.
        """
        rule, twin = choice("rule", self.rule, "min", "1se"), self._twin()
        *data, groups, cv = in_row_order(
            X, y=y, sample_weight=sample_weight, groups=groups, cv=self.cv
        )
        [model] = twin._models(X, *data)
        splits = list(_splitter(cv, model.y.size).split(model.X, model.y, groups))
        _require_weight(model, splits)
        alphas = twin.alphas_ = checked_alphas(model, self.alphas, self.eps)
        twin.mse_path_ = fold_errors(model, alphas, splits, self)
        means, errors_of_means = error_curve(twin.mse_path_)
        best = means.argmin()
        if 0 < best == alphas.size - 1 and alphas[best] > 0.0:
            remedy = "lower eps" if np.ndim(self.alphas) == 0 else "add smaller alphas"
            warn(
                f"the test error is least at the last alpha of the grid, {alphas[best]:.3g}, so a "
                f"smaller one may be better; {remedy}"
            )
        twin.alpha_min_ = float(alphas[best])
        twin.alpha_1se_ = float(alphas[np.argmax(means <= means[best] + errors_of_means[best])])
        twin.alpha_ = twin.alpha_min_ if rule == "min" else twin.alpha_1se_
        return self._become(twin._finish([model], twin.alpha_))

    def get_metadata_routing(self) -> MetadataRequest:
        """Unless `set_fit_request` says otherwise, `groups` are requested as the splitter asks."""
        request = super().get_metadata_routing()
        if request.fit.requests.get("groups") is None:
            wanted = get_routing_for_object(self.cv).split.requests.get("groups", False)
            request.fit.add_request(param="groups", alias=wanted)
        return request


def error_curve(errors: Matrix) -> tuple[Vector, Vector]:
    """The mean of `mse_path_` over the folds, and its standard error; one fold has none."""
    return errors.mean(axis=1), errors.std(axis=1) / np.sqrt(max(errors.shape[1] - 1, 1))


def _splitter(cv: Any, rows: int) -> BaseCrossValidator:
    """As in scikit-learn, but a vector gives the fold of each row."""
    if getattr(cv, "shape", ())[1:] == (1,):
        cv = np.ravel(cv)
    listed = isinstance(cv, list | tuple | range) or getattr(cv, "ndim", 0) == 1
    if not listed or all(np.iterable(entry) and not isinstance(entry, str) for entry in cv):
        return check_cv(cv)
    if len(cv) != rows:
        raise ValueError(f"cv must have a fold for each of X's {rows} rows, but it has {len(cv)}")
    untested = np.asarray(cv, dtype=object) == -1
    return PredefinedSplit(np.where(untested, -1, group_numbers("cv", cv)[0]))


def _require_weight(model: Model, splits: list[Split]) -> None:
    if not splits:
        raise ValueError("cv gave no splits; a generator can be used only once")
    weights = np.ones(model.y.size) if model.weights is None else model.weights
    for k, split in enumerate(splits):
        if not all(weights[rows].any() for rows in split):
            raise ValueError(f"split {k} of cv has a side with no rows, or no sample_weight")
