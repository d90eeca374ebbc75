"""Counts to logarithms, on which a zero-sum model sees only the ratios between columns."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from flcmo_fast.estimators.base import StoredEstimator, choice
from flcmo_fast.estimators.features import Features
from flcmo_fast.model.checks import flag, scalar


class LogContrast(OneToOneFeatureMixin, TransformerMixin, StoredEstimator):
    """The centred log-ratio: log(x + pseudocount), less its mean over each row.

    Args:
        pseudocount: what stands in for a count of zero.
        zeros: "add" adds the pseudocount to every count; "replace" puts it in place of zeros.
        center: if False, log(pseudocount) is subtracted in place of the row's mean. A zero-sum
            model cannot tell the difference, and a sparse X stays sparse.
        passthrough: the columns that are no counts and stay as they are.
    """

    def __init__(
        self,
        pseudocount: float = 0.5,
        *,
        zeros: str = "add",
        center: bool = True,
        passthrough: Any = None,
    ) -> None:
        self.pseudocount, self.zeros = pseudocount, zeros
        self.center, self.passthrough = center, passthrough

    def fit(self, X: Any, y: Any = None) -> Self:
        self._settings()
        twin = LogContrast(**self.get_params(deep=False))
        X = validate_data(twin, X, accept_sparse="csr")
        twin.counted_ = ~Features(twin).mask("passthrough", self.passthrough)
        twin._counts(X)
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(vars(twin))
        return self

    def transform(self, X: Any) -> Any:
        check_is_fitted(self, "counted_")
        pseudocount, zeros, center = self._settings()
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, copy=True, reset=False)
        if sp.issparse(X):
            X.sum_duplicates()
            X = X.toarray() if center else X
        values, where = self._counts(X)
        ratios = values[where] / pseudocount
        logs = np.log1p(ratios) if zeros == "add" else np.log(np.where(ratios > 0.0, ratios, 1.0))
        values[where] = logs - logs.mean(axis=1, keepdims=True) if center and logs.size else logs
        return X

    def _settings(self) -> tuple[float, str, bool]:
        pseudocount = scalar("pseudocount", self.pseudocount, 0.0, strict=True)
        zeros = choice("zeros", self.zeros, "add", "replace")
        return pseudocount, zeros, flag("center", self.center)

    def _counts(self, X: Any) -> tuple[Any, Any]:
        """The array that holds the counts, and their index in it."""
        sparse = sp.issparse(X)
        values = X.data if sparse else X
        where = self.counted_[X.indices] if sparse else (slice(None), self.counted_)
        if (values[where] < 0).any():
            column = np.argmax(self.counted_ & (np.ravel((X < 0).sum(axis=0)) > 0))
            raise ValueError(
                f"Negative values in data: column {Features(self).label(int(column))} of X holds "
                "no counts; if it is a covariate, list it in passthrough"
            )
        return values, where

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags
