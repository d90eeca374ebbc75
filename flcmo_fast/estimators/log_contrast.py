"""Counts to logarithms, on which a zero-sum model sees only the ratios between columns."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from flcmo_fast.estimators.base import StoredEstimator, choice, features_of
from flcmo_fast.estimators.data import (
    columns_of,
    fitted_order,
    note_columns,
    note_stack,
    require_fitted_columns,
)
from flcmo_fast.estimators.features import Columns
from flcmo_fast.model.checks import flag, refuse_masked, scalar, warn
from flcmo_fast.model.stack import Stack
from flcmo_fast.model.types import Array, RowsLike, Sparse


class LogContrast(OneToOneFeatureMixin, TransformerMixin, StoredEstimator):
    """The centred log-ratio: log(x + pseudocount), less its mean over each row.

    Parameters
    ----------
    pseudocount : float, default 0.5
        What stands in for a count of zero. For proportions, take half the least positive entry.
    zeros : {"add", "replace"}, default "add"
        Add the pseudocount to every count, or put it in place of the zeros.
    center : bool, default True
        If False, log(pseudocount) is subtracted in place of the row's mean. A zero-sum model is
        the same either way, and a sparse X stays sparse.
    passthrough : column, list of columns or mask, optional
        The columns that are not counts, and stay as they are.

    Examples
    --------
    >>> from flcmo_fast.estimators import LogContrast
    >>> LogContrast(pseudocount=1).fit_transform([[0, 3]]).round(3)
    array([[-0.693,  0.693]])
    """

    def __init__(
        self,
        pseudocount: float = 0.5,
        *,
        zeros: Literal["add", "replace"] = "add",
        center: bool = True,
        passthrough: Columns | None = None,
    ) -> None:
        self.pseudocount, self.zeros = pseudocount, zeros
        self.center, self.passthrough = center, passthrough

    def fit(self, X: RowsLike, y: object = None) -> Self:
        """Note which columns are counts, and warn if the pseudocount is too large for them.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, shape (n_samples, n_features)
        y : ignored

        Returns
        -------
        self
        """
        pseudocount, zeros, _ = self._settings()
        refuse_masked("X", X)
        twin = LogContrast(**self.get_params(deep=False))
        if isinstance(X, Stack):
            note_stack(twin, X)
            rows = _joined(X)
        else:
            rows = validate_data(twin, X, accept_sparse="csr")
        note_columns(twin, X)
        twin.counted_ = ~features_of(twin).mask("passthrough", self.passthrough)
        values, where = twin._counts(rows)
        counts = values[where]
        positive = counts[counts > 0]
        if zeros == "add" or positive.size < rows.shape[0] * twin.counted_.sum():
            _warn_if_flattened(positive, pseudocount)
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(vars(twin))
        return self

    def transform(self, X: RowsLike) -> Array | Sparse:
        """Take the logarithms of the counts.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame, shape (n_samples, n_features)
            With the columns that `fit` saw.

        Returns
        -------
        ndarray or sparse matrix, of the same shape
            Its columns are in the order of the fit. Sparse if X is, unless `center`.
        """
        check_is_fitted(self, "counted_")
        pseudocount, zeros, center = self._settings()
        if (order := fitted_order(self, X)) is not None:
            X = columns_of(X, order)
        if isinstance(X, Stack):
            require_fitted_columns(self, X)
            out = _joined(X)
        else:
            out = validate_data(self, X, accept_sparse="csr", dtype=float, copy=True, reset=False)
        if sp.issparse(out):
            out.sum_duplicates()
            out = out.toarray() if center else out
        values, where = self._counts(out)
        ratios = values[where] / pseudocount
        logs = np.log1p(ratios) if zeros == "add" else np.log(np.where(ratios > 0.0, ratios, 1.0))
        values[where] = logs - logs.mean(axis=1, keepdims=True) if center and logs.size else logs
        return out

    def _settings(self) -> tuple[float, str, bool]:
        pseudocount = scalar("pseudocount", self.pseudocount, 0.0, strict=True)
        zeros = choice("zeros", self.zeros, "add", "replace")
        return pseudocount, zeros, flag("center", self.center)

    def _counts(self, X: Any) -> tuple[Array, Any]:
        """The array that holds the counts, and their index in it."""
        sparse = sp.issparse(X)
        values = X.data if sparse else X
        where = self.counted_[X.indices] if sparse else (slice(None), self.counted_)
        if (values[where] < 0).any():
            column = np.argmax(self.counted_ & (np.ravel((X < 0).sum(axis=0)) > 0))
            raise ValueError(
                f"Negative values in data: column {features_of(self).label(int(column))} of X "
                "holds no counts; if it is a covariate, list it in passthrough"
            )
        return values, where

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags


def _joined(X: Stack) -> Any:
    """A float64 copy, as every entry has a logarithm of its own."""
    table = X.stack_matrix("X").restricted(np.arange(X.shape[1]))
    return check_array(table, accept_sparse="csr", dtype=np.float64, input_name="X")


def _warn_if_flattened(positive: Array, pseudocount: float) -> None:
    """log(x + pseudocount) is nearly flat for x under the pseudocount. A count is at least 1."""
    if positive.size and (typical := np.median(positive)) < min(1.0, 2.0 * pseudocount):
        warn(
            f"X holds proportions, not counts: its median positive entry is {typical:.2g}, "
            f"so pseudocount={pseudocount:g} flattens the differences. Try "
            f"pseudocount={positive.min() / 2:.2g}, which is half the least positive entry"
        )
