"""The working set's own copy of its columns, and f restricted to them."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from flcmo_fast.linalg.dense import aligned_table
from flcmo_fast.linalg.gram import fill_gram
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.smooth.base import Model, SmoothFunction
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import dense_model
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.memory import fits, require
from flcmo_fast.runtime.record import Indices, Matrix, Vector

_LARGEST_GRAM = 4000


class Columns:
    """For any loss, on the columns as they are stored."""

    def __init__(self, f: Loss) -> None:
        self.f, self.chosen = f, np.empty(0, np.int64)
        self._matrix: Any = None

    def fits(self, size: int) -> bool:
        return True

    def change(self, kept: NDArray[np.bool_], new: Indices) -> None:
        """Drop the columns that are not kept, and append others."""
        if not self.f.A.is_sparse:
            require(2 * (kept.size + new.size) * self.f.A.shape[0], "the working set's columns")
        parts = [self._matrix[:, kept.nonzero()[0]]] if kept.any() else []
        parts += [self.f.A.restricted(new)] if new.size or not parts else []
        if sp.issparse(parts[0]):
            self._matrix = sp.hstack(parts, format="csc")
        else:
            self._matrix = np.concatenate([part.T for part in parts]).T
        self.chosen = np.concatenate([self.chosen[kept], new])
        self._restricted = self.f.on_columns(self._matrix)

    def term(self) -> SmoothFunction:
        return self.f.on_columns(self._restricted.A)

    def predictions(self, x: Vector) -> Vector:
        return self._restricted.A.times(x) if x.size else np.zeros(self.f.A.shape[0])


class GramColumns(Columns):
    """For least squares: the Gram matrix grows and shrinks with the set, and is never rebuilt."""

    f: LeastSquares

    def __init__(self, f: LeastSquares) -> None:
        super().__init__(f)
        self._table, self._gram = np.empty((0, f.A.shape[0])), np.empty((0, 0))
        self._means = np.empty(0)

    def fits(self, size: int) -> bool:
        rows = self.f.A.shape[0]
        return size <= min(max(4 * rows, 600), _LARGEST_GRAM) and fits(3 * size * (size + rows))

    def change(self, kept: NDArray[np.bool_], new: Indices) -> None:
        f, places = self.f, kept.nonzero()[0]
        columns, start, stop = f.A.columns(new), places.size, places.size + new.size
        means = np.zeros(new.size)
        if f.intercept:
            means = np.einsum("ij,j", columns, f.row_weights / f.row_weights.sum())
        table, gram, (rows, n) = self._table, self._gram, f.A.shape
        if stop > len(table):
            room = min(max(stop + stop // 4, min(2 * stop, stop + rows // 2)), n)
            table, gram = aligned_table(room, rows), aligned_table(room, room)
        if start and (start < kept.size or table is not self._table):
            _compact(self._table, self._gram, places, table, gram)
        table[start:stop, :rows], table[start:stop, rows:] = f.whiten(columns), 0.0
        fill_gram(table, gram, start, stop)
        self._table, self._gram = table, gram
        self._means = np.concatenate([self._means[kept], means])
        self.chosen = np.concatenate([self.chosen[kept], new])

    def _whitened(self) -> DenseMatrix:
        return DenseMatrix("A", self._table[: self.chosen.size].T)

    def term(self) -> SmoothFunction:
        f = self.f
        target = f.whiten(f.b[None].copy())[0]
        return _Gram(self._gram, -self._whitened().transposed_times(target))

    def predictions(self, x: Vector) -> Vector:
        """Ax on the rows that have weight."""
        f = self.f
        if x.size == 0:
            return np.zeros(f.A.shape[0])
        predictions = self._whitened().times(x)[: f.A.shape[0]]
        if f.sample_weight is not None:
            roots = np.sqrt(f.sample_weight)
            predictions = np.divide(predictions, roots, out=np.zeros_like(roots), where=roots > 0)
        return predictions + (self._means * x).sum() if f.intercept else predictions


@entry
def _compact(
    table: Matrix, gram: Matrix, places: Indices, new_table: Matrix, new_gram: Matrix
) -> None:
    """Move the rows at `places` to the front; the new tables may be the old ones."""
    for a in range(places.size):
        row, new_row = gram[places[a]], new_gram[a]
        if places[a] != a or len(table) != len(new_table):
            copy(table[places[a]], new_table[a])
        for b in range(a + 1):
            new_row[b] = row[places[b]]


class _Gram(SmoothFunction):
    """½xᵀWx + qᵀx, with W the lower triangle of a table's leading block."""

    quadratic = True

    def __init__(self, gram: Matrix, q: Vector) -> None:
        self.gram, self.q, self.size = gram, q, q.size

    def model(self, n: int) -> Model:
        return dense_model(self.gram, self.q.copy())

    def value_at(self, x: Vector) -> float:
        return self.model(x.size).record.evaluate(x, np.empty_like(x))

    def hessian(self) -> Matrix:
        return self.gram[: self.q.size, : self.q.size].copy()


def new_columns(f: Loss) -> Columns:
    return GramColumns(f) if isinstance(f, LeastSquares) and not f.A.is_sparse else Columns(f)
