"""Sparse logistic regression with constraints, as a scikit-learn classifier."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from flcmo_fast.estimators.base import (
    ConstrainedEstimator,
    checked_weights,
    in_row_order,
)
from flcmo_fast.estimators.constraints import Equations, Groups, Rows
from flcmo_fast.estimators.data import training_data
from flcmo_fast.estimators.features import Columns, PerColumn
from flcmo_fast.estimators.model import Model
from flcmo_fast.model.checks import scalar
from flcmo_fast.model.types import Array, RowsLike
from flcmo_fast.runtime.record import Indices, Matrix, Vector


class ConstrainedClassifier(ClassifierMixin, ConstrainedEstimator):
    penalty = "l1"  # by this `SelectFromModel` keeps every nonzero, and not those above the mean

    def _finish(self, models: list[Model], alpha: float) -> Self:
        fits = [self._fitted(model, alpha) for model in models]
        self.coef_ = np.array([fit.coef for fit in fits])
        self.intercept_ = np.array([fit.intercept for fit in fits])
        self.n_iter_ = np.array([max(fit.iterations, 1) for fit in fits])
        self.results_ = [fit.result for fit in fits]
        return self

    def _models(self, X: RowsLike, y: ArrayLike, sample_weight: ArrayLike | None) -> list[Model]:
        rows, classes = training_data(self, X, y)
        check_classification_targets(classes)
        self.classes_, codes = np.unique(classes, return_inverse=True)
        weights = checked_weights(sample_weight, codes.size)
        present = np.bincount(codes, weights) > 0
        if present.size < 2:
            raise ValueError(f"y must have two classes or more, but it has one class: {classes[0]}")
        if not present.all():
            raise ValueError(
                f"sample_weight gives class {self.classes_[present.argmin()]} no weight"
            )
        if self.class_weight is not None:
            factors = self._class_weights(classes, codes, weights)[codes]
            weights = factors * (1.0 if weights is None else weights)
        model = Model(**self._fields(rows, codes, weights))
        positives = range(1, 2) if present.size == 2 else range(present.size)
        return [dataclasses.replace(model, y=np.where(codes == k, 1.0, -1.0)) for k in positives]

    def _class_weights(self, y: Array, codes: Indices, weights: Vector | None) -> Vector:
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            totals = np.bincount(codes, weights)
            return totals.mean() / totals
        factors = compute_class_weight(self.class_weight, classes=self.classes_, y=y)
        if not (np.isfinite(factors) & (factors > 0.0)).all():
            raise ValueError(f"class_weight must be positive and finite, not {self.class_weight}")
        return factors

    def decision_function(self, X: RowsLike) -> Array:
        """The log odds of the second class, or of each class against the rest.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, shape (n_samples, n_features)
            With the columns that `fit` saw.

        Returns
        -------
        ndarray, shape (n_samples,) or (n_samples, n_classes)
        """
        scores = self._linear(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: RowsLike) -> Array:
        """The likeliest of `classes_` for each row.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, shape (n_samples, n_features)
            With the columns that `fit` saw.

        Returns
        -------
        ndarray, shape (n_samples,)
        """
        scores = self._scores(X)
        return self.classes_[scores.argmax(axis=1)]

    def predict_log_proba(self, X: RowsLike) -> Matrix:
        """The logarithm of `predict_proba`, without underflow."""
        return log_softmax(log_expit(self._scores(X)), axis=1)

    def predict_proba(self, X: RowsLike) -> Matrix:
        """The probability of each of `classes_`.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, shape (n_samples, n_features)
            With the columns that `fit` saw.

        Returns
        -------
        ndarray, shape (n_samples, n_classes)
        """
        return np.exp(self.predict_log_proba(X))

    def score(self, X: RowsLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of rows that are classed rightly. Labelled rows are matched as in `fit`."""
        return super().score(X, *in_row_order(X, y=y, sample_weight=sample_weight))

    def _scores(self, X: RowsLike) -> Matrix:
        scores = self._linear(X)
        return np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # scikit-learn's checks fit two columns, where a constraint leaves one direction at most.
        tags.classifier_tags.poor_score = self.constraints is not None
        return tags


class ConstrainedLogisticRegression(ConstrainedClassifier):
    """Sparse logistic regression with linear constraints on the coefficients.

    It minimises the mean log loss + alpha·(l1_ratio·‖w‖₁ + ½(1 − l1_ratio)·‖w‖²), subject to
    Cw + d = 0, Gw ≤ h and the bounds. With more than two classes, each is fitted against the rest.

    Parameters
    ----------
    alpha : float, default 0.01
        For the `C` of scikit-learn's `LogisticRegression` it is 1/(C·Σweights), where a row's
        weight is its `sample_weight` times its `class_weight`; without those, 1/(C·n_samples).
    class_weight : "balanced" or {class: float}, optional
        A factor of the loss on each class.
    constraints, inequalities, groups, unconstrained, unpenalized, l1_ratio, penalty_weights
        As in `ConstrainedLasso`.
    lower, upper, fit_intercept, standardize, refit, tol, max_iter, threads, verbose
        Likewise.

    Attributes
    ----------
    classes_ : ndarray
        The sorted labels.
    coef_ : ndarray, shape (1, n_features) or (n_classes, n_features)
    intercept_, n_iter_, results_
        An entry for each row of `coef_`.

    Examples
    --------
    >>> from flcmo_fast.estimators import ConstrainedLogisticRegression
    >>> X, y = [[2, 0], [1, 0], [0, 1], [0, 2]], ["ill", "ill", "well", "well"]
    >>> ConstrainedLogisticRegression(alpha=0.1).fit(X, y).predict([[0, 3]]).tolist()
    ['well']
    """

    def __init__(
        self,
        alpha: float = 0.01,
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
        class_weight: Literal["balanced"] | Mapping[Any, float] | None = None,
        refit: bool = False,
        tol: float = 1e-10,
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
        y : array_like, shape (n_samples,)
            The classes: two or more, of any one type.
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
