"""The constrained Lasso and elastic net as a scikit-learn regressor."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, Literal, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from flcmo_fast.estimators.base import (
    ConstrainedEstimator,
    checked_weights,
    choice,
    fraction,
    in_row_order,
)
from flcmo_fast.estimators.constraints import Equations, Groups, Rows
from flcmo_fast.estimators.data import training_data
from flcmo_fast.estimators.features import Columns, PerColumn, column_labels
from flcmo_fast.estimators.model import Model
from flcmo_fast.model.checks import flag, scalar, vector
from flcmo_fast.model.types import Array, RowsLike


class ConstrainedRegressor(RegressorMixin, ConstrainedEstimator):
    def _models(self, X: RowsLike, y: ArrayLike, sample_weight: ArrayLike | None) -> list[Model]:
        several = self.__sklearn_tags__().target_tags.multi_output
        rows, targets = training_data(self, X, y, y_numeric=True, multi_output=several)
        self._targets_ = column_labels(y)
        targets = (targets.toarray() if sp.issparse(targets) else targets).T
        first, *others = np.atleast_2d(targets)
        loss = choice("loss", self.loss, "squared_error", "huber")
        threshold = scalar("huber_threshold", self.huber_threshold, 0.0, strict=True)
        concomitant = flag("concomitant", self.concomitant)
        if concomitant and loss == "huber" and threshold <= 1.0:
            raise ValueError(
                f"huber_threshold must be above 1 with concomitant=True, not {threshold}: "
                "the scale would always be zero"
            )
        model = Model(
            **self._fields(rows, first, checked_weights(sample_weight, first.size)),
            loss=loss,
            threshold=threshold if loss == "huber" else math.inf,
            concomitant=concomitant,
            min_scale=fraction("min_scale", self.min_scale),
        )
        return [model, *(dataclasses.replace(model, y=vector("y", y)) for y in others)]

    def _finish(self, models: list[Model], alpha: float) -> Self:
        fits = [self._fitted(model, alpha) for model in models]
        fitted: dict[str, Any] = {
            "coef_": np.array([fit.coef for fit in fits]),
            "intercept_": [fit.intercept for fit in fits],
            "result_": [fit.result for fit in fits],
            "n_iter_": [max(fit.iterations, 1) for fit in fits],
        }
        if models[0].concomitant:
            fitted["scale_"] = [fit.scale for fit in fits]
        for name, values in fitted.items():
            several = values if name == "result_" else np.asarray(values)
            setattr(self, name, several if len(fits) > 1 else values[0])
        return self

    def predict(self, X: RowsLike) -> Array:
        """Predict Xw + c.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, shape (n_samples, n_features)
            With the columns that `fit` saw.

        Returns
        -------
        ndarray, shape (n_samples,) or (n_samples, n_targets)
        """
        return self._linear(X)

    def score(self, X: RowsLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The R² of the predictions for X. Labelled rows and targets are matched as in `fit`."""
        fitted, given = getattr(self, "_targets_", None) or [], column_labels(y) or []
        y, sample_weight = in_row_order(X, y=y, sample_weight=sample_weight)
        if fitted != given and set(fitted) == set(given) and len(set(given)) == len(given):
            y = np.asarray(y)[:, [given.index(name) for name in fitted]]
        return super().score(X, y, sample_weight)


class ConstrainedLasso(ConstrainedRegressor):
    """The Lasso or elastic net with linear constraints on the coefficients.

    It minimises, subject to Cw + d = 0, Gw ≤ h and the bounds::

        ‖y − Xw − c‖²/2n + alpha·(l1_ratio·‖w‖₁ + ½(1 − l1_ratio)·‖w‖²)

    A column is picked by its position, or by its name if X is a DataFrame.

    Parameters
    ----------
    alpha : float, default 1
        The weight of the penalty, as in scikit-learn's `Lasso`.
    constraints : "zero_sum", None, Affine or (C, d), default "zero_sum"
        A C with named columns is matched to X by name, with zeros for those that it lacks.
    inequalities : (G, h), optional
        The columns of G are matched like those of C.
    groups : array_like or dict, optional
        With "zero_sum", the groups that each sum to zero: a label for each column,
        {column: label} or {label: columns}.
    unconstrained, unpenalized : column, list of columns or mask, optional
        The columns that stay out of `constraints`, and out of the penalty.
    l1_ratio : float, default 1
        The share of the penalty that is ℓ1.
    penalty_weights : float, array_like or {column: float}, optional
        A factor of each column's penalty; infinity holds its coefficient at zero.
    lower, upper : float, array_like or {column: float}, optional
        Bounds on the coefficients.
    fit_intercept : bool, default True
        Whether to fit c, which is neither penalised nor constrained.
    standardize : bool, default False
        Give each column the penalty that it would have if it were scaled to unit variance. The
        coefficients, the constraints and the bounds keep their units, and X is not copied.
    loss : {"squared_error", "huber"}, default "squared_error"
    huber_threshold : float, default 1.345
        The error beyond which Huber's loss is linear.
    concomitant : bool, default False
        Estimate the noise scale σ too. `alpha` and `huber_threshold` are then in units of σ.
    min_scale : float, default 0.001
        The least σ, as a share of the standard deviation of y.
    refit : bool, default False
        Fit the selected columns again, under the constraints but with no penalty.
    tol, max_iter, threads, verbose
        As in `flcmo_fast.solve`.

    Attributes
    ----------
    coef_ : ndarray, shape (n_features,) or (n_targets, n_features)
    intercept_ : float
        With several targets, this and the following have an entry for each.
    n_iter_ : int
        The iterations of all the fit's solves.
    scale_ : float
        σ, if `concomitant`.
    result_ : Result
        The solver's result for the penalised fit.

    Examples
    --------
    >>> from flcmo_fast.estimators import ConstrainedLasso
    >>> model = ConstrainedLasso(alpha=1 / 3).fit(np.eye(3), [4, 1, -2])
    >>> model.coef_
    array([ 2.,  0., -2.])
    >>> model.predict([[1, 0, 0]])
    array([3.])
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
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
        standardize: bool = False,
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

    def fit(self, X: RowsLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the coefficients. Rows are matched by label where both sides have labels.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, shape (n_samples, n_features)
        y : array_like, shape (n_samples,) or (n_samples, n_targets)
            Each target is fitted on its own.
        sample_weight : array_like, shape (n_samples,), optional
            The loss is a mean with these weights.

        Returns
        -------
        self
            Fitted. If the fit raises, the estimator stays as it was.
        """
        alpha, twin = scalar("alpha", self.alpha, 0.0), self._twin()
        models = twin._models(X, *in_row_order(X, y=y, sample_weight=sample_weight))
        return self._become(twin._finish(models, alpha))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
