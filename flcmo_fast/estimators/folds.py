"""The test errors of cross-validation's folds. On tall data they share one Gram matrix.

Least squares on many rows [X y] has the loss of the few rows R, if RᵀR is their Gram matrix. The
folds' test rows give one part of that matrix each, and a fold trains on the sum of the others.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.special import log_expit, log_softmax
from sklearn.base import BaseEstimator

from flcmo_fast.api.standardize import ColumnScales, column_scales
from flcmo_fast.estimators.model import Model
from flcmo_fast.estimators.subsets import Split, on_subsets
from flcmo_fast.model.matrices.subset import submatrix
from flcmo_fast.model.matrices.wrap import as_matrix
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.types import Array
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.runtime.threads import Team

_TALL = 4  # training rows per column, from which a fit on R is quicker than one on the rows
_WIDEST = 1000  # columns; with more, the working set is used, which needs no full Gram matrix
# The condition of a scaled Gram matrix at which its rounding reaches the default tol.
_WORST_CONDITION = 1e7
_BLOCK = 1_000_000  # predictions that are formed at a time


class _FewRows(NamedTuple):
    model: Model  # on each fold's R, one under the other
    means: Matrix  # of [X y], that were taken out of each fold's training rows
    scales: list[ColumnScales | None]  # of the columns, on those rows


def fold_errors(
    models: list[Model], alphas: Vector, splits: list[Split], owner: BaseEstimator
) -> Matrix:
    """The mean test error, with a row for each alpha and a column for each fold.

    It is the squared error, or the log loss of a classifier, which may have a model for each class.
    """
    with Team(models[0].options["threads"]):
        few = _few_rows(models[0], splits)
    if few is None:
        training, trains = models[0], [train for train, _ in splits]
    else:
        training, trains = few.model, list(np.arange(few.model.y.size).reshape(len(splits), -1))
    parts = [(train, np.array([k])) for k, train in enumerate(trains)]
    job = functools.partial(_errors, models, alphas, splits, few)
    return np.column_stack(list(on_subsets(job, training, parts, owner, "folds")))


def _errors(
    models: list[Model],
    alphas: Vector,
    splits: list[Split],
    few: _FewRows | None,
    training: Model,
    fold: Indices,
) -> Vector:
    first, (train, test) = models[0], splits[fold[0]]
    if few is not None:
        training = dataclasses.replace(training, scales=few.scales[fold[0]])
    trainings = [training, *(dataclasses.replace(training, y=m.y[train]) for m in models[1:])]
    steps = [step for model in trainings for step in model.path(alphas, tidy=False)]
    supports, values, intercepts, _ = zip(*steps, strict=True)
    used, places = np.unique(np.concatenate(supports), return_inverse=True)
    coefs, offsets = np.zeros((used.size, len(steps))), np.array(intercepts)
    coefs[places, np.arange(len(steps)).repeat([*map(len, supports)])] = np.concatenate(values)
    if few is not None:
        offsets = few.means[fold[0], -1] - few.means[fold[0], used] @ coefs
    weights, total = np.ones(first.y.size) if first.weights is None else first.weights, 0.0
    for start in range(0, test.size, height := max(_BLOCK // max(coefs.shape), 1)):
        rows = test[start : start + height]
        predictions = (submatrix(first.X, rows, used) @ coefs + offsets).reshape(
            rows.size, -1, alphas.size
        )
        targets = np.column_stack([model.y[rows] for model in models])[:, :, None]
        total += weights[rows] @ _row_errors(first.loss, predictions, targets)
    return np.asarray(total) / weights[test].sum()


def _row_errors(loss: str, predictions: Array, targets: Array) -> Matrix:
    """The axes are the rows, the models and the alphas. The probabilities are `predict_proba`'s."""
    if loss != "logistic":
        return (predictions[:, 0] - targets[:, 0]) ** 2
    if targets.shape[1] == 1:
        return -log_expit(predictions[:, 0] * targets[:, 0])
    return -(log_softmax(log_expit(predictions), axis=1) * (targets > 0.0)).sum(axis=1)


def _few_rows(model: Model, splits: list[Split]) -> _FewRows | None:
    """None if that is slower, or not safe."""
    (rows, n), count = model.X.shape, len(splits)
    plain = model.loss == "squared_error" and not model.concomitant and n <= _WIDEST
    tall = all(len(train) >= _TALL * n for train, _ in splits) and count * n <= rows
    if not (plain and tall and fits(3 * count * n * n) and _is_partition(splits, rows)):
        return None
    masses, centres, grams = map(
        np.array, zip(*(_moments(model, s[1]) for s in splits), strict=True)
    )
    stacked, means = np.zeros((count, n + 1, n + 1)), np.zeros((count, n + 1))
    for k in range(count):
        shares = np.where(np.arange(count) == k, 0.0, masses)
        # About another fold's centre, so that a constant column stays exactly zero.
        offsets = centres - centres[k - 1]
        shift = shares @ offsets / shares.sum()
        means[k], offsets = centres[k - 1] + shift, offsets - shift
        gram = grams[:k].sum(axis=0) + grams[k + 1 :].sum(axis=0) + (offsets.T * shares) @ offsets
        if (root := _root(gram * ((n + 1) / shares.sum()))) is None:  # the loss is a mean
            return None
        stacked[k] = root
    table = stacked.reshape(-1, n + 1)
    X, y = as_matrix("X", table[:, :n]), table[:, n]
    scales = [model.scales and _scales_on(model, train) for train, _ in splits]
    few = dataclasses.replace(model, X=X, y=y, weights=None, intercept=False, scales=None)
    return _FewRows(few, means, scales)


def _scales_on(model: Model, rows: Indices) -> ColumnScales:
    weights = np.zeros(model.y.size)
    weights[rows] = 1.0 if model.weights is None else model.weights[rows]
    return column_scales(model.X, weights, model.intercept)


def _is_partition(splits: list[Split], rows: int) -> bool:
    """Whether every row is tested once, and trained on in all the other folds."""
    every = np.arange(rows)

    def covered(*parts: Indices) -> bool:
        return bool((np.bincount(np.concatenate([every[p] for p in parts]), None, rows) == 1).all())

    return covered(*(test for _, test in splits)) and all(covered(*split) for split in splits)


def _moments(model: Model, rows: Indices) -> tuple[float, Vector, Matrix]:
    """Of [X y] on some rows: the weight, the means under an intercept, and the Gram about those."""
    X, y = submatrix(model.X, rows, np.arange(model.X.shape[1])), model.y[rows]
    if sp.issparse(X):
        table = sp.hstack([X, sp.csr_array(y[:, None])], format="csr", dtype=float)
    else:
        table = np.vstack([X.T, y]).T
    weights = None if model.weights is None else model.weights[rows]
    f = LeastSquares(table, y, sample_weight=weights, intercept=model.intercept)
    mass = float(f.row_weights.sum())
    gram, centre = np.tril(f.hessian()), np.zeros(table.shape[1])
    if model.intercept:
        centre = f.A.transposed_times(f.row_weights / mass)
        first = table[[f.row_weights.argmax()]] @ np.eye(centre.size)
        centre = np.where(gram.diagonal() == 0.0, first[0], centre)
    return mass, centre, gram + np.tril(gram, -1).T


def _root(gram: Matrix) -> Matrix | None:
    """R with RᵀR = gram; None if the Gram matrix has lost the digits that a fit needs."""
    lengths, root = np.sqrt(gram.diagonal()), np.zeros_like(gram)
    used = np.ix_(lengths > 0.0, lengths > 0.0)
    if (lengths := lengths[lengths > 0.0]).size == 0:
        return None
    scaled = gram[used] / np.outer(lengths, lengths)
    factor, failed = scipy.linalg.lapack.dpotrf(scaled)
    norm = np.abs(scaled).sum(axis=0).max()
    if failed or not scipy.linalg.lapack.dpocon(factor, norm)[0] * _WORST_CONDITION > 1.0:
        return None
    root[used] = factor * lengths
    return root
