"""How the estimators read X: all of it in place for a fit, and only some columns afterwards."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_X_y, validate_data

from flcmo_fast.estimators.features import column_labels
from flcmo_fast.model.checks import IN_PLACE, refuse_masked, warn
from flcmo_fast.model.labels import Axis, are_default, listed, match
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.wrap import SCANNED_AT_ONCE, as_matrix
from flcmo_fast.model.stack import Stack
from flcmo_fast.model.types import RowsLike
from flcmo_fast.runtime.record import Indices, Matrix

# X is read in place in any of these forms.
_FORMS: dict[str, Any] = {"accept_sparse": ("csc", "csr"), "dtype": (*IN_PLACE, np.bool_)}
_BLOCK = 65_536  # entries that are cast to float64 at a time, which stay in the cache


def training_data(
    estimator: BaseEstimator, X: RowsLike, y: ArrayLike, **checks: bool
) -> tuple[DataMatrix, Any]:
    """The checked X and y. It notes X's columns on the estimator."""
    if not isinstance(X, Stack):
        rows, targets = validate_data(estimator, X, y, **checks, **_FORMS)
    else:  # scikit-learn would copy it, so a column of its height stands in
        note_stack(estimator, X)
        rows, targets = X, check_X_y(np.zeros((len(X), 1)), y, estimator=estimator, **checks)[1]
    note_columns(estimator, X)
    return as_matrix("X", rows, scan=False), targets


def note_stack(estimator: BaseEstimator, X: Stack) -> None:
    """What scikit-learn notes of a DataFrame."""
    estimator.n_features_in_ = X.shape[1]
    if (names := _names(X)) is not None:
        estimator.feature_names_in_ = np.array(names, dtype=object)


def note_columns(estimator: BaseEstimator, X: RowsLike) -> None:
    """scikit-learn remembers the names of columns only if they are a DataFrame's strings."""
    known = hasattr(estimator, "feature_names_in_")
    estimator._labels_ = None if known else column_labels(X)


def _names(X: Stack) -> list[Any] | None:
    named = X.columns is not None and all(isinstance(name, str) for name in X.columns)
    return X.columns if named else None


def is_large(X: Any) -> bool:
    """Whether it is a table that is worth reading only in part. Any other is checked whole."""
    shape: Any = getattr(X, "shape", ())
    if isinstance(X, Stack):
        return True
    return len(shape) == 2 and not np.ma.isMaskedArray(X) and shape[0] * shape[1] > SCANNED_AT_ONCE


def require_fitted_columns(estimator: BaseEstimator, X: Any) -> None:
    """Compare the number and the names of the columns with those of the fit, and read no entry."""
    if not isinstance(X, Stack):
        validate_data(estimator, X, reset=False, skip_check_array=True)
        return
    kind, fitted, names = (
        type(estimator).__name__,
        getattr(estimator, "feature_names_in_", None),
        _names(X),
    )
    if X.shape[1] != estimator.n_features_in_:
        raise ValueError(
            f"X has {X.shape[1]} features, but {kind} is expecting {estimator.n_features_in_} "
            "features as input."
        )
    if fitted is None and names is not None:
        warn(f"X has feature names, but {kind} was fitted without feature names")
    elif fitted is not None and names is None:
        warn(f"X does not have valid feature names, but {kind} was fitted with feature names")
    elif fitted is not None and names is not None and names != fitted.tolist():
        j = next(j for j, name in enumerate(names) if name != fitted[j])
        raise ValueError(
            f"The feature names should match those that were passed during fit, but column {j} "
            f"of X is {listed([names[j]])}, and was {listed([fitted[j]])}"
        )


def fitted_order(estimator: BaseEstimator, X: Any) -> Indices | None:
    """Where X has each column of the fit, by labels that scikit-learn does not compare.

    None if X is to be read as it stands.
    """
    refuse_masked("X", X)
    labels = getattr(estimator, "_labels_", None)
    if labels is None and hasattr(type(X), "dims"):  # xarray's
        labels = getattr(estimator, "feature_names_in_", None)
    if labels is None or not (own := column_labels(X)):
        return None
    fitted = Axis("the columns of X in fit", labels, are_default(labels))
    given = Axis("the columns of X", own, are_default(own))
    return match({"variables": fitted}, "variables", given)


def linear_predictions(estimator: BaseEstimator, X: Any, coefs: Matrix) -> Matrix:
    """X·coefsᵀ, from the columns that have a coefficient. Only those need be finite."""
    used = np.flatnonzero(coefs.any(axis=0))
    factors = coefs[:, used].T
    if (order := fitted_order(estimator, X)) is not None:
        used = order[used]
    if is_large(X):
        require_fitted_columns(estimator, X)
    else:
        X = validate_data(estimator, X, reset=False, **_FORMS)
    with np.errstate(invalid="ignore"):
        out = _product(X, used, factors)
    if not np.isfinite(out).all():  # scikit-learn has the words for a NaN
        check_array(columns_of(X, used), accept_sparse=True, input_name="X", estimator=estimator)
    return out


def columns_of(X: Any, used: Indices) -> Any:
    """A copy of those columns, in the form and the dtype that they have."""
    if hasattr(X, "iloc"):
        return X.iloc[:, used]
    if hasattr(X, "rmatvec"):
        return as_matrix("X", X).restricted(used)
    if sp.issparse(X) and X.format not in ("csr", "csc", "lil"):  # the others cannot be indexed
        X = X.tocoo(copy=False)
        order, kept = used.argsort(), np.isin(X.col, used, kind="table")
        places = order[used[order].searchsorted(X.col[kept])]
        return sp.csr_array((X.data[kept], (X.row[kept], places)), (X.shape[0], used.size))
    return X.select(used) if hasattr(X, "num_columns") else X[:, used]  # the first is Arrow's


def _product(X: Any, used: Indices, factors: Matrix) -> Matrix:
    """X[:, used]·factors."""
    (rows, n), out = X.shape, np.zeros((X.shape[0], factors.shape[1]))
    if used.size == 0:
        return out
    if isinstance(X, Stack):
        start = 0
        for block in X.blocks:
            own = (start <= used) & (used < start + block.shape[1])
            out += _product(block, used[own] - start, factors[own])
            start += block.shape[1]
    elif sp.issparse(X):
        columns = check_array(columns_of(X, used), **_FORMS, ensure_all_finite=False)
        columns.sum_duplicates()  # in their own dtype, so that True and True make True
        out += columns @ factors
    elif hasattr(X, "rmatvec") or hasattr(X, "__dask_graph__") and not hasattr(X, "iloc"):
        matrix, coefs = as_matrix("X", X), np.zeros((factors.shape[1], n))
        coefs[:, used] = factors.T
        if matrix.has_entries:
            matrix, coefs = as_matrix("X", matrix.source[:, used]), factors.T.copy()
        out += np.array([matrix.times(coef) for coef in coefs]).T
    elif isinstance(X, np.ndarray) and abs(X.strides[1]) < abs(X.strides[0]):  # stored by rows
        height, whole = max(_BLOCK // used.size, 1), np.array_equal(used, np.arange(n))
        for part in (slice(start, start + height) for start in range(0, rows, height)):
            out[part] = _floats(X[part] if whole else X[part][:, used]) @ factors
    else:
        width = max(_BLOCK // rows, 8)
        for part in (slice(start, start + width) for start in range(0, used.size, width)):
            out += _floats(columns_of(X, used[part])) @ factors[part]
    return out


def _floats(block: Any) -> Matrix:
    if isinstance(block, np.ndarray) and block.dtype.kind in "biuf":
        return np.asarray(block, np.float64)
    return check_array(block, dtype=np.float64, ensure_all_finite=False, input_name="X")
