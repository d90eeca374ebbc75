"""What the estimators share: the checks of their parameters and data, and the path."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch, Tags
from sklearn.utils.validation import check_is_fitted

from flcmo_fast.api.path import from_supports
from flcmo_fast.api.progress import progress_bar
from flcmo_fast.api.standardize import column_scales
from flcmo_fast.estimators.constraints import (
    Rows,
    checked_constraint,
    checked_inequalities,
    warn_of_covariates,
)
from flcmo_fast.estimators.data import linear_predictions
from flcmo_fast.estimators.features import Features
from flcmo_fast.estimators.model import Fit, Model
from flcmo_fast.model.checks import count, flag, refuse_masked, scalar, vector
from flcmo_fast.model.labels import Axes, align
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.options import checked_options
from flcmo_fast.model.prox.separable import checked_bounds, held_at_zero
from flcmo_fast.model.types import Array, RowsLike
from flcmo_fast.pickles import Stored, reduced
from flcmo_fast.runtime.record import Vector
from flcmo_fast.runtime.threads import Team


def fraction(name: str, value: object, strict: bool = True) -> float:
    """A number up to 1, and above 0 if `strict`."""
    if (number := scalar(name, value, 0.0, strict)) > 1.0:
        raise ValueError(f"{name} must be at most 1, not {number}")
    return number


def choice(name: str, value: object, *allowed: str) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def in_row_order(X: RowsLike, **given: Any) -> list[Any]:
    """Values with an entry for each row of X, in its order where both have labels.

    A search splits X and y by position, which turns a default index into other integers. So
    integers that do not match get a warning here, not an error.
    """
    for name, value in {"X": X, **given}.items():
        refuse_masked(name, value)
    axes: Axes = {}
    align(axes, "X", X, "samples", None)
    return [
        align(axes, name, value, "samples", None, strict=False) for name, value in given.items()
    ]


def features_of(estimator: BaseEstimator) -> Features:
    names = getattr(estimator, "feature_names_in_", getattr(estimator, "_labels_", None))
    return Features(estimator.n_features_in_, None if names is None else list(names))


def checked_weights(sample_weight: ArrayLike | None, rows: int) -> Vector | None:
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(rows, sample_weight)
    if (shape := np.asarray(sample_weight).shape) != (rows,):
        raise ValueError(f"sample_weight must have shape ({rows},), but it has shape {shape}")
    weights = vector("sample_weight", sample_weight)
    if weights.min() < 0.0 or weights.max() == 0.0:
        raise ValueError("sample_weight must be nonnegative, and not every weight may be zero")
    return weights


def checked_alphas(model: Model, alphas: int | ArrayLike, eps: float) -> Vector:
    """Falling values, from how many there should be or from the values in any order."""
    eps = fraction("eps", eps)
    if np.ndim(alphas) == 0:
        return model.grid(count("alphas", alphas, 1), eps)
    if (values := vector("alphas", alphas)).size == 0 or values.min() < 0.0:
        raise ValueError(f"alphas must be a count or some nonnegative numbers, not {alphas!r}")
    return -np.sort(-values)


class StoredEstimator(Stored, BaseEstimator):
    """Pickles as scikit-learn's state, under its public name and our format's version."""

    def __reduce__(self) -> tuple[Any, ...]:
        return *reduced(self, {}), self.__getstate__()

    def _fill(self, arguments: dict[str, Any]) -> None:
        if arguments:  # format 1 has the state here
            self.__setstate__(arguments)
        else:  # in a cycle of that format, the loader has yet to fill this very dictionary
            self.__dict__ = arguments


class ConstrainedEstimator(StoredEstimator):
    inequalities: Rows | None = None  # an estimator that 0.1.0 pickled has none of its own
    standardize: bool = False  # likewise, up to 0.2.0

    def _keep(self, parameters: dict[str, Any]) -> None:
        """Store the constructor's arguments unchecked, as scikit-learn requires."""
        self.__dict__.update({key: value for key, value in parameters.items() if key != "self"})

    def _models(self, X: RowsLike, y: ArrayLike, sample_weight: ArrayLike | None) -> list[Model]:
        """One for each target or class. It checks all input, and notes X's columns on `self`."""
        raise NotImplementedError

    def _fields(self, X: DataMatrix, y: Array, weights: Vector | None) -> dict[str, Any]:
        """The parts of a `Model` that do not depend on the loss."""
        features = features_of(self)
        factors = features.values("penalty_weights", self.penalty_weights, 1.0, least=0.0)
        if (free := features.mask("unpenalized", self.unpenalized)).any():
            factors = np.where(free, 0.0, factors)
            if isinstance(self.constraints, str) and self.groups is None:
                warn_of_covariates(features, free, self.unconstrained)
        bounds = checked_bounds(
            features.values("lower", self.lower, -np.inf),
            features.values("upper", self.upper, np.inf),
        )
        factors, lower, upper = held_at_zero("penalty_weights", factors, *bounds)
        options = {key: getattr(self, key) for key in ("tol", "max_iter", "threads", "verbose")}
        options["tol"] = scalar("tol", self.tol, 0.0, strict=True)
        threads, intercept = (
            checked_options(options).threads,
            flag("fit_intercept", self.fit_intercept),
        )
        flag("refit", self.refit)
        with Team(threads):
            standardize = flag("standardize", self.standardize)
            scales = column_scales(X, weights, intercept) if standardize else None
        return {
            "X": X,
            "y": vector("y", y),
            "weights": weights,
            "intercept": intercept,
            "scales": scales,
            "constraint": checked_constraint(
                features, self.constraints, self.groups, self.unconstrained
            ),
            "inequalities": checked_inequalities(features, self.inequalities, self.unconstrained),
            "factors": factors,
            "l1_ratio": fraction("l1_ratio", self.l1_ratio, strict=False),
            "lower": lower,
            "upper": upper,
            "options": options,
        }

    def _fitted(self, model: Model, alpha: float) -> Fit:
        fit = model.fit(alpha)
        if not self.refit:
            return fit
        again = model.unpenalised_on((fit.coef != 0.0) | ~model.penalised, fit.coef)
        return again._replace(result=fit.result, iterations=fit.iterations + again.iterations)

    def _become(self, twin: Self) -> Self:
        """Take the fitted state of a twin, so that a fit that is refused changes nothing."""
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.pop("scale_", None)
        self.__dict__.update({key: value for key, value in vars(twin).items() if key.endswith("_")})
        return self

    def _twin(self) -> Self:
        """Unfitted, with the very same parameters: a clone would copy and refactor an Affine."""
        return type(self)(**self.get_params(deep=False))

    def _linear(self, X: RowsLike) -> Array:
        check_is_fitted(self, "coef_")
        products = linear_predictions(self, X, np.atleast_2d(self.coef_))
        return (products if self.coef_.ndim == 2 else products[:, 0]) + self.intercept_

    def path(
        self,
        X: RowsLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        alphas: int | ArrayLike = 100,
        eps: float = 0.01,
        progress: bool = False,
    ) -> Bunch:
        """Fit at falling values of `alpha`, without a refit, and leave the estimator as it is.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`, with one target or two classes.
        alphas : int or array_like, default 100
            The values, or how many to take in geometric steps from the least that gives zero.
        eps : float, default 0.01
            The last of those steps as a share of the first.
        progress : bool, default False
            Show a tqdm bar.

        Returns
        -------
        Bunch
            `alphas`; `coefs`, a sparse array with a row for each; `intercepts`; `scales`, which
            is None unless `concomitant`; and `feature_names`.

        Examples
        --------
        >>> from flcmo_fast.estimators import ConstrainedLasso
        >>> path = ConstrainedLasso().path(np.eye(3), [4, 1, -2], alphas=[1.5, 0.5])
        >>> path.coefs.toarray()
        array([[ 0. ,  0. ,  0. ],
               [ 1.5,  0. , -1.5]])
        """
        twin, model = single_model(self, X, y, sample_weight, "a path")
        alphas = checked_alphas(model, alphas, eps)
        shown = flag("progress", progress)
        steps = list(progress_bar(model.path(alphas), shown, "path", alphas.size))
        supports, values, intercepts, scales = zip(*steps, strict=True)
        return Bunch(
            alphas=alphas,
            coefs=from_supports(supports, values, model.X.shape[1]),
            intercepts=np.array(intercepts),
            scales=np.array(scales) if model.concomitant else None,
            feature_names=getattr(twin, "feature_names_in_", None),
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def single_model(
    estimator: ConstrainedEstimator,
    X: RowsLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None,
    use: str,
) -> tuple[ConstrainedEstimator, Model]:
    """A twin of the estimator that has noted X's columns, and its one model of the data."""
    twin = estimator._twin()
    model, *others = twin._models(X, *in_row_order(X, y=y, sample_weight=sample_weight))
    if others:
        needs = "two classes" if hasattr(twin, "classes_") else "one column"
        raise ValueError(f"{use} needs {needs} in y, but it has {len(others) + 1}")
    return twin, model
