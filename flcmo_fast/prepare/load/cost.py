"""What f derives from its matrix: the diagonal of ∇²f, ∇f(0), and a table of ∇²f."""

import math

import numpy as np

from flcmo_fast.core.context import Loader
from flcmo_fast.linalg.dense import cross_products, mirror
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.smooth.link import LossTerm, take_target
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.copies import in_turn
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.prepare.store import Store, stored_entries
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector

NEGATIVE_SUBSCRIPTS = False


class _Diagonal(Loader):
    entries: Vector  # of W
    places: Indices  # of its diagonal among them, or −1
    diagonal: Vector

    def load(self) -> bool:
        for j in range(self.diagonal.size):
            self.diagonal[j] = abs(self.entries[self.places[j]]) if self.places[j] >= 0 else 0.0
        return True


class _Samples(Record):
    """The stored A, by columns."""

    entries: Vector
    rows: Indices  # of the entries; empty if A is dense
    pointers: Indices
    weights: Vector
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
    return total


class _Survey(Loader):
    """An intercept lets it centre each full column, which saves digits and zeroes a constant."""

    A: _Samples
    loss: LossTerm
    target: Vector
    total_weight: float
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
                self.loss.means[j] += _lower(entries[first:end], _mean(A, j) / self.total_weight)
            mean, spread, squares, stored = _mean(A, j) / self.total_weight, 0.0, 0.0, 0.0
            for at in range(first, end):
                weight = A.weights[_row(A, j, at)]
                spread += weight * (entries[at] - mean) ** 2
                squares, stored = squares + entries[at] ** 2, stored + weight
            spread += max(self.total_weight - stored, 0.0) * mean * mean
            squares = max(spread, self.total_weight / height * squares)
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
    total_weight: float
    columns: Matrix  # centred and weighted; the store itself if it is dense and has no weights
    copied: bool
    gram: Matrix

    def load(self) -> bool:
        A = self.A
        for j in range(len(self.columns) if self.copied else 0):
            column = self.columns[j]
            fill(column, -_mean(A, j) / self.total_weight)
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
        centred=f.intercept,
    )


def _gram_loader(f: Loss, gram: Matrix) -> Loader:
    copied = f.A.is_sparse or f.sample_weight is not None
    columns = np.empty(f.A.shape[::-1]) if copied else f.A.source.T
    total = float(f.row_weights.sum())
    return _Gram(A=_samples(f), total_weight=total, columns=columns, copied=copied, gram=gram)


def diagonal_places(store: Store) -> Indices:
    pattern = store.patterns["W"]
    return pattern.find((pattern.shape[0] + 1) * np.arange(pattern.shape[0]))


def cost_loader(setup: Setup, store: Store, b: Vector) -> tuple[Loader, Vector]:
    """The loader, and the squared lengths that it writes. b is the target as it was stated."""
    f, model, diagonal = setup.f, setup.model, setup.scales.diagonal
    if store.cost is None:
        return Loader(), diagonal if model.squares is None else model.squares
    if isinstance(f, Quadratic):
        entries = store.parts["W"].entries
        return _Diagonal(
            entries=entries, places=diagonal_places(store), diagonal=diagonal
        ), diagonal
    assert isinstance(f, Loss) and model.loss is not None
    model.loss.constants = np.empty(0, np.int64)
    survey = _Survey(
        A=_samples(f),
        loss=model.loss,
        target=b if b.size else model.loss.link.target,
        total_weight=float(f.row_weights.sum()),
        heaviest=int(f.row_weights.argmax()),
        curvature_bound=f.curvature_bound,
        diagonal=diagonal,
        squares=diagonal.copy() if f.intercept else diagonal,
    )
    if model.hessian is None:
        return survey, survey.squares
    store.add_source(stored_entries(model.hessian))
    return in_turn(survey, _gram_loader(f, model.hessian)), survey.squares


def table_loader(setup: Setup, store: Store) -> Loader | None:
    """For `setup.hessian()`, which it makes; None if that would not fit."""
    f, n = setup.f, setup.problem.size
    if store.cost is None or setup.model.hessian is not None:
        return Loader()
    if "table" not in store.loaders:
        if not fits(n * (n + (f.A.shape[0] if isinstance(f, Loss) else 0))):
            return None
        table: Matrix | None
        if isinstance(f, Loss):
            loader = _gram_loader(f, table := np.zeros((n, n)))
        else:
            with store.numbered():
                loader = store.copies(table := f.hessian())
        setup.tables["hessian"], store.loaders["table"] = table, store.on_new_cost(loader)
    return store.loaders["table"]
