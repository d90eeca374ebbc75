"""The test errors of cross-validation's folds. On tall data they share one Gram matrix.

Least squares on many rows [X y] has the loss of the few rows R, if RᵀR is their Gram matrix. The
folds' test rows give one part of that matrix each, and a fold trains on the sum of the others.
"""

import dataclasses
import functools

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from sklearn.base import BaseEstimator

from flcmo_fast.api.path import from_supports
from flcmo_fast.estimators.base import Split, on_subsets
from flcmo_fast.estimators.model import Model
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.runtime.threads import Team

_TALL = 4  # training rows per column, from which a fit on R is quicker than one on the rows
_WIDEST = 1000  # columns; with more, the working set is used, which needs no full Gram matrix
# The condition of a scaled Gram matrix at which its rounding reaches the default tol.
_WORST_CONDITION = 1e7
_BLOCK = 1_000_000  # predictions that are formed at a time


def fold_errors(model: Model, alphas: Vector, splits: list[Split], owner: BaseEstimator) -> Matrix:
    """The mean squared test error, with a row for each alpha and a column for each fold."""
    with Team(model.options["threads"]):
        training, means = _few_rows(model, splits) or (model, None)
    trains = [train for train, _ in splits]
    if means is not None:
        trains = list(np.arange(training.y.size).reshape(len(splits), -1))
    parts = [(train, np.array([k])) for k, train in enumerate(trains)]
    job = functools.partial(_errors, model, alphas, splits, means)
    return np.column_stack(list(on_subsets(job, training, parts, owner, "folds")))


def _errors(
    model: Model,
    alphas: Vector,
    splits: list[Split],
    means: Matrix | None,
    training: Model,
    fold: Indices,
) -> Vector:
    """`means` are those of [X y] that were taken out of each fold's training rows."""
    supports, values, intercepts = [], [], []
    for fit in training.path(alphas):
        supports.append((fit.coef != 0.0).nonzero()[0])
        values.append(fit.coef[supports[-1]])
        intercepts.append(fit.intercept)
    coefs, offsets = from_supports(supports, values, model.X.shape[1]), np.array(intercepts)
    if means is not None:
        offsets = means[fold[0], -1] - coefs @ means[fold[0], :-1]
    used, test = np.unique(coefs.indices), np.arange(model.y.size)[splits[fold[0]][1]]
    coefs, squares = coefs[:, used].toarray().T, np.zeros(alphas.size)
    weights = np.ones(model.y.size) if model.weights is None else model.weights
    X = sp.csr_array(model.X[:, used]) if sp.issparse(model.X) else model.X
    for start in range(0, test.size, height := max(_BLOCK // max(alphas.size, used.size), 1)):
        rows = test[start : start + height]
        block = X[rows] if sp.issparse(X) else X[np.ix_(rows, used)]
        squares += weights[rows] @ (block @ coefs + offsets - model.y[rows, None]) ** 2
    return squares / weights[test].sum()


def _few_rows(model: Model, splits: list[Split]) -> tuple[Model, Matrix] | None:
    """Each fold's R, one under the other, and its means. None if that is slower, or not safe."""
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
    X, y = table[:, :n], table[:, n]
    return dataclasses.replace(model, X=X, y=y, weights=None, intercept=False), means


def _is_partition(splits: list[Split], rows: int) -> bool:
    """Whether every row is tested once, and trained on in all the other folds."""
    every = np.arange(rows)

    def covered(*parts: Indices) -> bool:
        return bool((np.bincount(np.concatenate([every[p] for p in parts]), None, rows) == 1).all())

    return covered(*(test for _, test in splits)) and all(covered(*split) for split in splits)


def _moments(model: Model, rows: Indices) -> tuple[float, Vector, Matrix]:
    """Of [X y] on some rows: the weight, the means under an intercept, and the Gram about those."""
    part = model.on_rows(rows)
    if sp.issparse(part.X):
        table = sp.hstack([part.X, sp.csr_array(part.y[:, None])], format="csr", dtype=float)
    else:
        table = np.column_stack([part.X, part.y])
    f = LeastSquares(table, part.y, sample_weight=part.weights, intercept=model.intercept)
    gram, centre = np.tril(f.hessian()), np.zeros(table.shape[1])
    if model.intercept:
        centre = f.A.transposed_times(f.row_weights / part.mass)
        first = table[[f.row_weights.argmax()]] @ np.eye(centre.size)
        centre = np.where(gram.diagonal() == 0.0, first[0], centre)
    return part.mass, centre, gram + np.tril(gram, -1).T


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
