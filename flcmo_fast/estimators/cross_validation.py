"""The constrained Lasso with `alpha` chosen by cross-validation."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, Self

from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator

from flcmo_fast.estimators.choosing import CrossValidated
from flcmo_fast.estimators.constraints import Equations, Groups, Rows
from flcmo_fast.estimators.features import Columns, PerColumn
from flcmo_fast.estimators.lasso import ConstrainedRegressor
from flcmo_fast.estimators.subsets import Split
from flcmo_fast.model.types import RowsLike


class ConstrainedLassoCV(ConstrainedRegressor, CrossValidated):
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
        How many cores the folds run on, as threads.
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
        twin = self._twin()
        models, twin.mse_path_ = twin._choose_alpha(X, y, sample_weight, groups)
        return self._become(twin._finish(models, twin.alpha_))
