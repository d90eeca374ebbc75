"""Sparse logistic regression with constraints, as a scikit-learn classifier."""

import dataclasses
from typing import Any, Self

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from flcmo_fast.estimators.base import FORMS, ConstrainedEstimator, checked_weights
from flcmo_fast.estimators.model import Model
from flcmo_fast.model.checks import scalar
from flcmo_fast.runtime.record import Matrix


class ConstrainedLogisticRegression(ClassifierMixin, ConstrainedEstimator):
    """Minimise the mean log loss + alpha·(l1_ratio·‖w‖₁ + ½(1 − l1_ratio)·‖w‖²) with Cw + d = 0.

    `alpha` is that of scikit-learn's `SGDClassifier`, and 1/(n·C) for `LogisticRegression`.
    With more than two classes, each is fitted against the rest. `class_weight` is None,
    "balanced" or {class: weight}. The other parameters are those of `ConstrainedLasso`.

    Attributes:
        classes_: the sorted labels.
        coef_, intercept_, n_iter_, results_: an entry for each class, or one for two classes.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        constraints: Any = "zero_sum",
        groups: Any = None,
        unconstrained: Any = None,
        unpenalized: Any = None,
        l1_ratio: float = 1.0,
        penalty_weights: Any = None,
        lower: Any = None,
        upper: Any = None,
        fit_intercept: bool = True,
        class_weight: Any = None,
        refit: bool = False,
        tol: float = 1e-10,
        max_iter: int = 100_000,
        threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._keep(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        alpha, twin = scalar("alpha", self.alpha, 0.0), self._twin()
        fits = [twin._fitted(model, alpha) for model in twin._models(X, y, sample_weight)]
        twin.coef_ = np.array([fit.coef for fit in fits])
        twin.intercept_ = np.array([fit.intercept for fit in fits])
        twin.n_iter_ = np.array([max(fit.iterations, 1) for fit in fits])
        twin.results_ = [fit.result for fit in fits]
        return self._become(twin)

    def _models(self, X: Any, y: Any, sample_weight: Any) -> list[Model]:
        X, y = validate_data(self, X, y, **FORMS)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        weights = checked_weights(sample_weight, len(y))
        present = np.bincount(codes, weights) > 0
        if present.size < 2:
            raise ValueError(f"y must have two classes or more, but it has one class: {y[0]}")
        if not present.all():
            raise ValueError(
                f"sample_weight gives class {self.classes_[present.argmin()]} no weight"
            )
        if self.class_weight is not None:
            factors = self._class_weights(y, codes, weights)[codes]
            weights = factors * (1.0 if weights is None else weights)
        model = Model(**self._fields(X, codes, weights))
        positives = range(1, 2) if present.size == 2 else range(present.size)
        return [dataclasses.replace(model, y=np.where(codes == k, 1.0, -1.0)) for k in positives]

    def _class_weights(self, y: Any, codes: Any, weights: Any) -> Any:
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            totals = np.bincount(codes, weights)
            return totals.mean() / totals
        factors = compute_class_weight(self.class_weight, classes=self.classes_, y=y)
        if not (np.isfinite(factors) & (factors > 0.0)).all():
            raise ValueError(f"class_weight must be positive and finite, not {self.class_weight}")
        return factors

    def _model(self, X: Any, y: Any, sample_weight: Any) -> Model:
        model, *others = self._models(X, y, sample_weight)
        if others:
            raise ValueError(f"a path needs two classes in y, but it has {self.classes_.size}")
        return model

    def decision_function(self, X: Any) -> Any:
        """The log odds of the second class, or of each class against the rest."""
        scores = self._linear(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Any:
        scores = self._scores(X)
        return self.classes_[scores.argmax(axis=1)]

    def predict_log_proba(self, X: Any) -> Matrix:
        return log_softmax(log_expit(self._scores(X)), axis=1)

    def predict_proba(self, X: Any) -> Matrix:
        return np.exp(self.predict_log_proba(X))

    def _scores(self, X: Any) -> Matrix:
        scores = self._linear(X)
        return np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # scikit-learn judges on two columns, where a constraint leaves one direction at most.
        tags.classifier_tags.poor_score = self.constraints is not None
        return tags
