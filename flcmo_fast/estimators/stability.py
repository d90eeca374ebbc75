"""Stability selection: how often each column is chosen on random subsamples of the rows."""

from __future__ import annotations

import functools
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.base import MetaEstimatorMixin, is_classifier
from sklearn.feature_selection import SelectorMixin
from sklearn.model_selection import ShuffleSplit, StratifiedShuffleSplit
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted

from flcmo_fast.estimators.base import StoredEstimator, choice, fraction, single_model
from flcmo_fast.estimators.data import columns_of, fitted_order, is_large, require_fitted_columns
from flcmo_fast.estimators.lasso import ConstrainedLasso
from flcmo_fast.estimators.logistic import ConstrainedLogisticRegression
from flcmo_fast.estimators.model import Model
from flcmo_fast.estimators.subsets import Split, on_subsets
from flcmo_fast.model.checks import count, flag, scalar, warn
from flcmo_fast.model.stack import Stack
from flcmo_fast.model.types import Array, RowsLike, Sparse
from flcmo_fast.runtime.record import Indices, Vector


class StabilitySelection(SelectorMixin, MetaEstimatorMixin, StoredEstimator):
    """Keep the columns that `estimator` picks on at least `threshold` of the subsamples.

    Parameters
    ----------
    estimator : ConstrainedLasso or ConstrainedLogisticRegression, optional
        By default a zero-sum Lasso. A classifier needs two classes; its subsamples are stratified.
    method : {"first", "max", "fixed"}, default "first"
        A subsample picks the first columns to enter its path, those that grow largest along it,
        or the largest at the estimator's `alpha`.
    n_picked : int, default 10
        The most columns that a subsample picks.
    threshold : float, default 0.7
    n_subsamples : int, default 50
    subsample : float, default 0.5
        The share of the rows in each subsample.
    n_alphas, eps : default 50 and 0.01
        Each subsample's own grid, as for `ConstrainedLasso.path`.
    refit : bool, default False
        Also fit the kept columns on all rows, with the constraints and no penalty.
    random_state : int or RandomState, optional
    n_jobs : int, optional
        How many subsamples run at once.
    progress : bool, default False
        Show a tqdm bar.

    Attributes
    ----------
    frequencies_ : ndarray, shape (n_features,)
        The share of subsamples that picked each column; 1 for an unpenalised one.
    coef_, intercept_
        The refit.

    Examples
    --------
    >>> from flcmo_fast.estimators import StabilitySelection
    >>> X = np.random.default_rng(0).normal(size=(60, 8))
    >>> selector = StabilitySelection(n_picked=2, n_subsamples=10, random_state=0)
    >>> selector.fit(X, X[:, 0] - X[:, 1]).get_support(indices=True)
    array([0, 1])
    """

    def __init__(
        self,
        estimator: ConstrainedLasso | ConstrainedLogisticRegression | None = None,
        *,
        method: Literal["first", "max", "fixed"] = "first",
        n_picked: int = 10,
        threshold: float = 0.7,
        n_subsamples: int = 50,
        subsample: float = 0.5,
        n_alphas: int = 50,
        eps: float = 0.01,
        refit: bool = False,
        random_state: int | np.random.RandomState | None = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.estimator, self.method, self.n_picked = estimator, method, n_picked
        self.threshold, self.n_subsamples, self.subsample = threshold, n_subsamples, subsample
        self.n_alphas, self.eps, self.refit = n_alphas, eps, refit
        self.random_state, self.n_jobs, self.progress = random_state, n_jobs, progress

    def fit(self, X: RowsLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Count how often each column is picked. Labelled rows are matched by label.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, shape (n_samples, n_features)
        y : array_like, shape (n_samples,)
        sample_weight : array_like, shape (n_samples,), optional
            The loss is a mean with these weights. A row of weight zero is never drawn.

        Returns
        -------
        self
            Fitted. If the fit raises, the estimator stays as it was.
        """
        method = choice("method", self.method, "first", "max", "fixed")
        most, threshold = count("n_picked", self.n_picked, 1), fraction("threshold", self.threshold)
        steps, eps = count("n_alphas", self.n_alphas, 2), fraction("eps", self.eps)
        refit = flag("refit", self.refit)
        estimator = ConstrainedLasso() if self.estimator is None else self.estimator
        if not isinstance(estimator, ConstrainedLasso | ConstrainedLogisticRegression):
            raise TypeError(
                "estimator must be a ConstrainedLasso or a ConstrainedLogisticRegression, "
                f"not {estimator!r}"
            )
        alpha = scalar("alpha", estimator.alpha, 0.0)
        twin, model = single_model(estimator, X, y, sample_weight, "stability selection")
        picks = functools.partial(_picks, method, alpha, steps, eps, most)
        splits = self._subsamples(model, is_classifier(estimator))
        picked = np.concatenate(list(on_subsets(picks, model, splits, self, "subsamples")))
        frequencies = np.bincount(picked, minlength=model.X.shape[1]) / len(splits)
        frequencies[~model.penalised] = 1.0
        fitted = {key: value for key, value in vars(twin).items() if key.endswith("_in_")}
        fitted["_labels_"] = twin._labels_
        if refit:
            fit = model.unpenalised_on(frequencies >= threshold)
            fitted |= {"coef_": fit.coef, "intercept_": fit.intercept}
        for key in ("feature_names_in_", "coef_", "intercept_"):
            self.__dict__.pop(key, None)
        self.__dict__.update(fitted, frequencies_=frequencies)
        return self

    def transform(self, X: RowsLike) -> Array | Sparse:
        """The kept columns, in their own dtype. Of a large X no others are read.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, shape (n_samples, n_features)
            With the columns that `fit` saw.

        Returns
        -------
        ndarray or sparse matrix, shape (n_samples, n_kept)
        """
        order = fitted_order(self, X)
        if not is_large(X):
            return super().transform(X if order is None else columns_of(X, order))
        kept = self.get_support(indices=True)
        kept = kept if order is None else order[kept]
        require_fitted_columns(self, X)
        if kept.size == 0:
            warn("No features were selected: no column's frequency reaches the threshold")
            return X.iloc[:, :0] if hasattr(X, "iloc") else np.empty((np.shape(X)[0], 0))
        part = columns_of(X, kept)
        if isinstance(part, Stack):
            part = part.stack_matrix("X").restricted(np.arange(kept.size))
        checked = check_array(part, dtype=None, accept_sparse="csr", input_name="X", estimator=self)
        return part if hasattr(part, "iloc") and _gives_frames(self) else checked

    def _subsamples(self, model: Model, stratified: bool) -> list[Split]:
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

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self, "frequencies_")
        return self.frequencies_ >= fraction("threshold", self.threshold)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        return tags


def _gives_frames(selector: StabilitySelection) -> bool:
    """Whether `set_output` has asked for them. A DataFrame's columns then keep their dtypes."""
    own = getattr(selector, "_sklearn_output_config", {})
    return own.get("transform", get_config()["transform_output"]) != "default"


def _picks(
    method: str, alpha: float, steps: int, eps: float, most: int, part: Model, _: Indices
) -> Indices:
    alphas = np.array([alpha]) if method == "fixed" else part.grid(steps, eps)
    return (_first if method == "first" else _largest)(part, alphas, most)


def _top(sizes: Vector, most: int) -> Indices:
    """The places of the largest sizes that are not zero."""
    used = (sizes != 0.0).nonzero()[0]
    return used[np.argsort(-sizes[used], kind="stable")[:most]]


def _first(model: Model, alphas: Vector, most: int) -> Indices:
    """Of the columns that enter in one step, the larger count as earlier."""
    waiting, picked = model.penalised.copy(), np.empty(0, np.int64)
    for step in model.path(alphas):
        order = step.columns.argsort()  # so that a tie goes to the first column
        columns, sizes = step.columns[order], np.abs(step.values[order])
        new = columns[_top(sizes * waiting[columns], most - picked.size)]
        picked, waiting[new] = np.concatenate([picked, new]), False
        if picked.size == most or not waiting.any():
            break
    return picked


def _largest(model: Model, alphas: Vector, most: int) -> Indices:
    sizes = np.zeros(model.X.shape[1])
    for step in model.path(alphas):
        sizes[step.columns] = np.maximum(sizes[step.columns], np.abs(step.values))
    return _top(sizes * model.penalised, most)
