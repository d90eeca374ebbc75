"""f on a matrix that is overwritten, with loaders of ∇f(0), of ∇²f and of its diagonal."""

import math

import numpy as np

from flcmo_fast.core.context import Loader
from flcmo_fast.linalg.dense import cross_products, mirror
from flcmo_fast.linalg.rows import SparseRows, sparse_rows
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.smooth.base import Model, SmoothFunction
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.link import LossTerm, take_target
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import Quadratic, dense_model, entry_at
from flcmo_fast.prepare.copies import in_turn
from flcmo_fast.prepare.store import stored_entries
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector

NEGATIVE_SUBSCRIPTS = False


class _DenseDiagonal(Loader):
    W: Matrix
    diagonal: Vector

    def load(self) -> bool:
        for j in range(self.diagonal.size):
            self.diagonal[j] = abs(self.W[j, j])
        return True


class _SparseDiagonal(Loader):
    W: SparseRows
    diagonal: Vector

    def load(self) -> bool:
        for j in range(self.diagonal.size):
            self.diagonal[j] = abs(entry_at(self.W, j, j))
        return True


class _Samples(Record):
    """The stored A, by columns."""

    entries: Vector
    rows: Indices  # of the entries; empty if A is dense
    pointers: Indices
    weights: Vector
    total_weight: float
    centred: bool  # whether there is an intercept


@kernel
def _row(A: _Samples, j: int, at: int) -> int:
    return A.rows[at] if A.rows.size else at - A.pointers[j]


@kernel
def _mean(A: _Samples, j: int) -> float:
    """The weighted mean of a column, if there is an intercept."""
    total = 0.0
    for at in range(A.pointers[j], A.pointers[j + 1] if A.centred else 0):
        total += A.weights[_row(A, j, at)] * A.entries[at]
    return total / A.total_weight


class _Survey(Loader):
    """An intercept lets it centre each full column, which saves digits and zeroes a constant."""

    A: _Samples
    loss: LossTerm
    target: Vector
    heaviest: int  # a row with a nonzero weight
    curvature_bound: float
    diagonal: Vector
    squares: Vector  # as in `Model`; it is `diagonal` itself if there is no intercept

    def load(self) -> bool:
        A, entries, height = self.A, self.A.entries, self.A.weights.size
        for j in range(self.diagonal.size):
            first, end = A.pointers[j], A.pointers[j + 1]
            if A.centred and end - first == height:
                self.loss.means[j] = _lower(entries[first:end], entries[first + self.heaviest])
                self.loss.means[j] += _lower(entries[first:end], _mean(A, j))
            mean, spread, squares, stored = _mean(A, j), 0.0, 0.0, 0.0
            for at in range(first, end):
                weight = A.weights[_row(A, j, at)]
                spread += weight * (entries[at] - mean) ** 2
                squares, stored = squares + entries[at] ** 2, stored + weight
            spread += max(A.total_weight - stored, 0.0) * mean * mean
            squares = max(spread, A.total_weight / height * squares)
            self.squares[j] = self.curvature_bound * squares
            self.diagonal[j] = self.curvature_bound * spread
        take_target(self.loss, self.target, True)
        return True


@kernel
def _lower(column: Vector, amount: float) -> float:
    for i in range(column.size):
        column[i] -= amount
    return amount


class _Gram(Loader):
    A: _Samples
    columns: Matrix  # centred and weighted; the store itself if it is dense and has no weights
    copied: bool
    gram: Matrix

    def load(self) -> bool:
        A = self.A
        for j in range(len(self.columns) if self.copied else 0):
            column = self.columns[j]
            fill(column, -_mean(A, j))
            for at in range(A.pointers[j], A.pointers[j + 1]):
                column[_row(A, j, at)] += A.entries[at]
            for i in range(column.size):
                column[i] *= math.sqrt(A.weights[i])
        cross_products(self.columns, self.gram, 0, len(self.columns))
        mirror(self.gram)
        return True


def _samples(f: Loss) -> _Samples:
    A, (height, n) = f.A.source, f.A.shape
    rows, pointers = np.empty(0, np.int64), height * np.arange(n + 1)
    if f.A.is_sparse:
        rows, pointers = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return _Samples(
        entries=stored_entries(A),
        rows=rows,
        pointers=pointers,
        weights=f.row_weights,
        total_weight=height if f.sample_weight is None else f.sample_weight.sum(),
        centred=f.intercept,
    )


def gram_loader(f: Loss, gram: Matrix, A: _Samples | None = None) -> Loader:
    copied = f.A.is_sparse or f.sample_weight is not None
    columns = np.empty(f.A.shape[::-1]) if copied else f.A.source.T
    return _Gram(A=A or _samples(f), columns=columns, copied=copied, gram=gram)


def loadable_model(f: SmoothFunction, b: Vector) -> tuple[Model, Loader]:
    """For a W that is stored by rows, or an A by columns. b is the place of the stated target."""
    if isinstance(f, Quadratic):
        model = f.model(f.q.size)
        if f.table is not None:
            return model, _DenseDiagonal(W=f.table, diagonal=model.diagonal)
        return model, _SparseDiagonal(W=sparse_rows(f.W.source), diagonal=model.diagonal)
    assert isinstance(f, Loss)
    loss, n, A = f.record_on(f.A.linear_map()), f.A.shape[1], _samples(f)
    loss.gradient_at_zero, loss.constants = np.empty(n), np.empty(0, np.int64)
    diagonal = np.empty(n)
    squares = np.empty(n) if f.intercept else diagonal
    loader: Loader = _Survey(
        A=A,
        loss=loss,
        target=b if b.size else loss.link.target,
        heaviest=int(f.row_weights.argmax()),
        curvature_bound=f.curvature_bound,
        diagonal=diagonal,
        squares=squares,
    )
    model = Model(loss, diagonal, 2 * f.A.entries, job=getattr(loss.A, "job", None))
    if isinstance(f, LeastSquares) and f.keeps_gram():
        model = dense_model(gram := np.zeros((n, n)), loss.gradient_at_zero)
        loader = in_turn(loader, gram_loader(f, gram, A))
    loader.load()
    if not squares.item(squares.argmax()) < math.inf:
        f.A.survey(f.row_weights)  # which names the entry
    return model._replace(diagonal=diagonal, loss=loss, squares=squares), loader
