"""Stability selection: how often each column is chosen on random subsamples of the rows."""

import functools
from typing import Any, Self

import numpy as np
from sklearn.base import MetaEstimatorMixin, is_classifier
from sklearn.feature_selection import SelectorMixin
from sklearn.model_selection import ShuffleSplit, StratifiedShuffleSplit
from sklearn.utils.validation import check_is_fitted

from flcmo_fast.estimators.base import (
    ConstrainedEstimator,
    StoredEstimator,
    choice,
    fraction,
    on_subsets,
)
from flcmo_fast.estimators.lasso import ConstrainedLasso
from flcmo_fast.estimators.model import Model
from flcmo_fast.model.checks import count, flag, scalar
from flcmo_fast.runtime.record import Indices, Vector


class StabilitySelection(SelectorMixin, MetaEstimatorMixin, StoredEstimator):
    """Keep the columns that `estimator` picks on at least `threshold` of the subsamples.

    Args:
        estimator: a `ConstrainedLasso`, by default with a zero sum, or a
            `ConstrainedLogisticRegression` for two classes, whose subsamples are stratified.
        method: which `n_picked` columns a subsample picks. "first": the first to enter the path.
            "max": those that grow largest along it. "fixed": the largest at the estimator's alpha.
        n_subsamples, subsample: how many subsamples, and the share of the rows in each.
        n_alphas, eps: each subsample's path runs in that many geometric steps from its own
            largest alpha down to `eps` times that.
        refit: also fit the selected columns on all rows, with the constraints and no penalty.
        n_jobs, progress: how many subsamples run at once, and whether a tqdm bar shows.

    Attributes:
        frequencies_: the share of subsamples that picked each column; 1 for an unpenalised one.
        coef_, intercept_: the refit.
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        method: str = "first",
        n_picked: int = 10,
        threshold: float = 0.7,
        n_subsamples: int = 50,
        subsample: float = 0.5,
        n_alphas: int = 50,
        eps: float = 0.01,
        refit: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.estimator, self.method, self.n_picked = estimator, method, n_picked
        self.threshold, self.n_subsamples, self.subsample = threshold, n_subsamples, subsample
        self.n_alphas, self.eps, self.refit = n_alphas, eps, refit
        self.random_state, self.n_jobs, self.progress = random_state, n_jobs, progress

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        method = choice("method", self.method, "first", "max", "fixed")
        most, threshold = count("n_picked", self.n_picked, 1), fraction("threshold", self.threshold)
        steps, eps = count("n_alphas", self.n_alphas, 2), fraction("eps", self.eps)
        refit = flag("refit", self.refit)
        estimator = ConstrainedLasso() if self.estimator is None else self.estimator
        if not isinstance(estimator, ConstrainedEstimator) or not hasattr(estimator, "alpha"):
            raise TypeError(
                "estimator must be a ConstrainedLasso or a ConstrainedLogisticRegression, "
                f"not {estimator!r}"
            )
        alpha, estimator = scalar("alpha", estimator.alpha, 0.0), estimator._twin()
        model = estimator._model(X, y, sample_weight)
        picks = functools.partial(_picks, method, alpha, steps, eps, most)
        splits = self._subsamples(model, is_classifier(estimator))
        picked = np.concatenate(list(on_subsets(picks, model, splits, self, "subsamples")))
        frequencies = np.bincount(picked, minlength=model.X.shape[1]) / len(splits)
        frequencies[~model.penalised] = 1.0
        fitted = {key: value for key, value in vars(estimator).items() if key.endswith("_in_")}
        if refit:
            fit = model.unpenalised_on(frequencies >= threshold)
            fitted |= {"coef_": fit.coef, "intercept_": fit.intercept}
        for key in ("feature_names_in_", "coef_", "intercept_"):
            self.__dict__.pop(key, None)
        self.__dict__.update(fitted, frequencies_=frequencies)
        return self

    def _subsamples(self, model: Model, stratified: bool) -> list[tuple[Indices, Indices]]:
        """Drawn from the rows that have weight."""
        rows = np.arange(model.y.size) if model.weights is None else model.weights.nonzero()[0]
        size = int(fraction("subsample", self.subsample) * rows.size)
        if not 2 <= size <= rows.size - 1 - stratified:
            raise ValueError(
                f"subsample={self.subsample} takes {size} of n_samples={rows.size} rows; "
                "it must take two or more, and leave some out"
            )
        splitter = (StratifiedShuffleSplit if stratified else ShuffleSplit)(
            count("n_subsamples", self.n_subsamples, 1),
            train_size=size,
            random_state=self.random_state,
        )
        return [(rows[train], rows[test]) for train, test in splitter.split(rows, model.y[rows])]

    def _get_support_mask(self) -> Any:
        check_is_fitted(self, "frequencies_")
        return self.frequencies_ >= fraction("threshold", self.threshold)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        return tags


def _picks(
    method: str, alpha: float, steps: int, eps: float, most: int, part: Model, _: Indices
) -> Indices:
    alphas = np.array([alpha]) if method == "fixed" else part.grid(steps, eps)
    return (_first if method == "first" else _largest)(part, alphas, most)


def _top(sizes: Vector, most: int) -> Indices:
    """The places of the largest sizes that are not zero."""
    used = sizes.nonzero()[0]
    return used[np.argsort(-sizes[used], kind="stable")[:most]]


def _first(model: Model, alphas: Vector, most: int) -> Indices:
    """Of the columns that enter in one step, the larger count as earlier."""
    waiting, picked = model.penalised.copy(), np.empty(0, np.int64)
    for fit in model.path(alphas):
        new = _top(np.abs(fit.coef) * waiting, most - picked.size)
        picked, waiting[new] = np.concatenate([picked, new]), False
        if picked.size == most or not waiting.any():
            break
    return picked


def _largest(model: Model, alphas: Vector, most: int) -> Indices:
    sizes = np.zeros(model.X.shape[1])
    for fit in model.path(alphas):
        np.maximum(sizes, np.abs(fit.coef), out=sizes)
    return _top(sizes * model.penalised, most)
