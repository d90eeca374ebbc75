"""What the cross-validated estimators share: the splits, the grid and the choice of `alpha`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.model_selection import BaseCrossValidator, PredefinedSplit, check_cv
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

from flcmo_fast.estimators.base import ConstrainedEstimator, checked_alphas, choice, in_row_order
from flcmo_fast.estimators.folds import fold_errors
from flcmo_fast.estimators.model import Model
from flcmo_fast.estimators.subsets import Split
from flcmo_fast.model.checks import group_numbers, warn
from flcmo_fast.model.types import RowsLike
from flcmo_fast.runtime.record import Matrix, Vector


class CrossValidated(ConstrainedEstimator):
    def _choose_alpha(
        self, X: RowsLike, y: ArrayLike, sample_weight: ArrayLike | None, groups: ArrayLike | None
    ) -> tuple[list[Model], Matrix]:
        """Set the grid and the choices on this twin. Returns its models and the test errors."""
        rule = choice("rule", self.rule, "min", "1se")
        *data, groups, cv = in_row_order(
            X, y=y, sample_weight=sample_weight, groups=groups, cv=self.cv
        )
        models = self._models(X, *data)
        first, labels = models[0], models[0].y
        if classes := is_classifier(self):
            codes = labels > 0.0 if len(models) == 1 else np.argmax([m.y for m in models], axis=0)
            labels = self.classes_[codes.astype(int)]
        rows, splitter = np.arange(labels.size), _splitter(cv, labels, classes)
        table = rows[:, None] if first.X.source is None else first.X.source
        splits = [(rows[a], rows[b]) for a, b in splitter.split(table, labels, groups)]
        _require_weight(first, splits)
        if classes:
            _require_classes(first, labels, splits)
        grids = (checked_alphas(model, self.alphas, self.eps) for model in models)
        alphas = self.alphas_ = max(grids, key=lambda grid: grid[0])
        errors = fold_errors(models, alphas, splits, self)
        means, errors_of_means = error_curve(errors)
        best = means.argmin()
        if 0 < best == alphas.size - 1 and alphas[best] > 0.0:
            remedy = "lower eps" if np.ndim(self.alphas) == 0 else "add smaller alphas"
            warn(
                f"the test error is least at the last alpha of the grid, {alphas[best]:.3g}, so a "
                f"smaller one may be better; {remedy}"
            )
        self.alpha_min_ = float(alphas[best])
        self.alpha_1se_ = float(alphas[np.argmax(means <= means[best] + errors_of_means[best])])
        self.alpha_ = self.alpha_min_ if rule == "min" else self.alpha_1se_
        return models, errors

    def get_metadata_routing(self) -> MetadataRequest:
        """Unless `set_fit_request` says otherwise, `groups` are requested as the splitter asks."""
        request = super().get_metadata_routing()
        if request.fit.requests.get("groups") is None:
            wanted = get_routing_for_object(self.cv).split.requests.get("groups", False)
            request.fit.add_request(param="groups", alias=wanted)
        return request


def error_curve(errors: Matrix) -> tuple[Vector, Vector]:
    """The mean of the test errors over the folds, and its standard error; one fold has none."""
    return errors.mean(axis=1), errors.std(axis=1) / np.sqrt(max(errors.shape[1] - 1, 1))


def _splitter(cv: Any, labels: np.ndarray, stratified: bool) -> BaseCrossValidator:
    """As in scikit-learn, but a vector gives the fold of each row."""
    if getattr(cv, "shape", ())[1:] == (1,):
        cv = np.ravel(cv)
    listed = isinstance(cv, list | tuple | range) or getattr(cv, "ndim", 0) == 1
    if not listed or all(np.iterable(entry) and not isinstance(entry, str) for entry in cv):
        return check_cv(cv, labels, classifier=stratified)
    if len(cv) != (rows := labels.size):
        raise ValueError(f"cv must have a fold for each of X's {rows} rows, but it has {len(cv)}")
    untested = np.asarray(cv, dtype=object) == -1
    return PredefinedSplit(np.where(untested, -1, group_numbers("cv", cv)[0]))


def _require_weight(model: Model, splits: list[Split]) -> None:
    if not splits:
        raise ValueError("cv gave no splits; a generator can be used only once")
    weights = np.ones(model.y.size) if model.weights is None else model.weights
    for k, split in enumerate(splits):
        if not all(weights[rows].any() for rows in split):
            raise ValueError(f"split {k} of cv has a side with no rows, or no sample_weight")


def _require_classes(model: Model, labels: np.ndarray, splits: list[Split]) -> None:
    classes, codes = np.unique(labels, return_inverse=True)
    weights = np.ones(codes.size) if model.weights is None else model.weights
    for k, (train, _) in enumerate(splits):
        if not (present := np.bincount(codes[train], weights[train], classes.size) > 0.0).all():
            raise ValueError(
                f"split {k} of cv trains on no row of class {classes[present.argmin()]}; "
                "each class needs rows with weight in two folds or more"
            )
