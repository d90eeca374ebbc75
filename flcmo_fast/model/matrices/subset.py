"""Some rows of a matrix, for a fold or a subsample. Those of a large wide one are not copied."""

from typing import Any

import numpy as np

from flcmo_fast.core.settings import LARGEST_COPY
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.blocks import BlockMatrix
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.matrices.sparse import SparseMatrix
from flcmo_fast.model.matrices.wrap import as_matrix
from flcmo_fast.runtime.record import Indices, Matrix, Vector


def on_rows(A: DataMatrix, rows: Indices) -> DataMatrix:
    """The rows are counted from zero, and may repeat.

    A tall A is copied, as its solve reads all of its columns many times.
    """
    if isinstance(A, BlockMatrix):
        return BlockMatrix(A.name, [on_rows(block, rows) for block in A.blocks])
    wide = A.shape[1] > A.shape[0]
    if not isinstance(A, DenseMatrix | SparseMatrix) or (wide and A.source.size > LARGEST_COPY):
        return RowSubset(A, rows)
    if isinstance(A, DenseMatrix) and wide:  # by columns, as the working set reads it
        return DenseMatrix(A.name, A.submatrix(rows, np.arange(A.shape[1])))
    return as_matrix(A.name, A.source[rows], scan=False)


def submatrix(A: DataMatrix, rows: Indices, chosen: Indices) -> Any:
    """A copy of those rows of the chosen columns, as a NumPy or SciPy matrix."""
    if isinstance(A, BlockMatrix):
        return BlockMatrix(A.name, [RowSubset(part, rows) for part in A.blocks]).restricted(chosen)
    return RowSubset(A, rows).restricted(chosen)


class RowSubset(DataMatrix):
    """A pass reads all rows, with zero factors on the others. Copied columns have only these."""

    def __init__(self, whole: DataMatrix, rows: Indices) -> None:
        self.name, self.whole, self.rows, self.source = whole.name, whole, rows, None
        self.shape, self.entries = (rows.size, whole.shape[1]), whole.entries
        self.is_sparse, self.is_remote = whole.is_sparse, whole.is_remote
        self.pick_cost, self.has_entries = whole.pick_cost, whole.has_entries
        self._squares: Vector | None = None

    def _padded(self, r: Vector) -> Vector:
        return np.asarray(np.bincount(self.rows, r, self.whole.shape[0]), np.float64)

    def times(self, x: Vector) -> Vector:
        return self.whole.times(x)[self.rows]

    def transposed_times(self, r: Vector) -> Vector:
        return self.whole.transposed_times(self._padded(r))

    def transposed_products(self, R: Matrix, chosen: Indices | None = None) -> Matrix:
        return self.whole.transposed_products(np.array([self._padded(r) for r in R]), chosen)

    def survey(self, r: Vector) -> tuple[Vector, Vector]:
        if self._squares is None:
            squares = self.weighted_squares(np.ones(r.size))
            if squares is None or not np.isfinite(squares.sum()):
                return self.whole.survey(self._padded(r))
            self._squares = squares
        return self.transposed_times(r), self._squares.copy()

    def weighted_squares(self, weights: Vector) -> Vector | None:
        return self.whole.weighted_squares(self._padded(weights))

    def gram(self, weights: Vector, means: Vector) -> Matrix | None:
        return self.whole.gram(self._padded(weights), means)

    def columns(self, chosen: Indices) -> Matrix:
        return self.whole.columns(chosen).take(self.rows, axis=1)

    def restricted(self, chosen: Indices) -> Any:
        if isinstance(self.whole, DenseMatrix):
            return self.whole.submatrix(self.rows, chosen)
        if not self.is_sparse or chosen.size == 0:
            return super().restricted(chosen)
        part = self.whole.restricted(chosen)[self.rows]
        part.sort_indices()
        return part
