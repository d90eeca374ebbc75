"""The constrained Lasso and elastic net as a scikit-learn regressor."""

import math
from typing import Any, Self

from sklearn.base import RegressorMixin
from sklearn.utils.validation import validate_data

from flcmo_fast.estimators.base import (
    FORMS,
    ConstrainedEstimator,
    checked_weights,
    choice,
    fraction,
)
from flcmo_fast.estimators.model import Model
from flcmo_fast.model.checks import flag, scalar
from flcmo_fast.runtime.record import Vector


class ConstrainedRegressor(RegressorMixin, ConstrainedEstimator):
    def _model(self, X: Any, y: Any, sample_weight: Any) -> Model:
        X, y = validate_data(self, X, y, y_numeric=True, **FORMS)
        loss = choice("loss", self.loss, "squared_error", "huber")
        threshold = scalar("huber_threshold", self.huber_threshold, 0.0, strict=True)
        concomitant = flag("concomitant", self.concomitant)
        if concomitant and loss == "huber" and threshold <= 1.0:
            raise ValueError(
                f"huber_threshold must be above 1 with concomitant=True, not {threshold}: "
                "the scale would always be zero"
            )
        return Model(
            **self._fields(X, y, checked_weights(sample_weight, len(y))),
            loss=loss,
            threshold=threshold if loss == "huber" else math.inf,
            concomitant=concomitant,
            min_scale=fraction("min_scale", self.min_scale),
        )

    def _finish(self, model: Model, alpha: float) -> Self:
        fit = self._fitted(model, alpha)
        self.coef_, self.intercept_ = fit.coef, fit.intercept
        self.result_, self.n_iter_ = fit.result, max(fit.iterations, 1)
        if model.concomitant:
            self.scale_ = fit.scale
        return self

    def predict(self, X: Any) -> Vector:
        return self._linear(X)


class ConstrainedLasso(ConstrainedRegressor):
    """Minimise ‖y − Xw − c‖²/2n + alpha·(l1_ratio·‖w‖₁ + ½(1 − l1_ratio)·‖w‖²) with Cw + d = 0.

    A column is picked by its position, or by its name if X is a DataFrame.

    Args:
        alpha, l1_ratio, fit_intercept: as in scikit-learn's `ElasticNet`.
        constraints: "zero_sum", None, an `Affine` or a pair (C, d).
        groups: with "zero_sum", the groups that each sum to zero: a label for each column,
            {column: label} or {label: columns}.
        unconstrained, unpenalized: the columns that stay out of the constraint, or the penalty.
        penalty_weights, lower, upper: a number, one for each column, or {column: number}.
        loss: "squared_error", or "huber", which is linear beyond `huber_threshold`.
        concomitant: estimate the noise scale σ too; `alpha` and `huber_threshold` are then in
            units of σ. It is at least `min_scale` times the spread of y.
        refit: fit again on the selected columns, under the constraints but with no penalty.
        tol, max_iter, threads, verbose: as in `solve`.

    Attributes:
        coef_, intercept_, n_iter_: the fit, and the iterations of all its solves.
        scale_: σ, if concomitant.
        result_: the solver's `Result` for the penalised fit, with the certificate.
    """

    def __init__(
        self,
        alpha: float = 1.0,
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        alpha, twin = scalar("alpha", self.alpha, 0.0), self._twin()
        return self._become(twin._finish(twin._model(X, y, sample_weight), alpha))
