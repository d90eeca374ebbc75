"""A matrix that compiled code reads a column at a time."""

import numpy as np

from flcmo_fast.linalg.dense import row_products
from flcmo_fast.linalg.vectors import add_multiple
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector, virtual


class Columns(Record):
    height: int
    width: int
    entries: int  # the cost of reading it

    def nonzeros(self) -> int:
        raise NotImplementedError

    @virtual
    def add(self, j: int, factor: float, out: Vector) -> None:
        """out += factor·column j."""

    @virtual
    def add_squares(self, j: int, factor: float, out: Vector) -> None:
        """out += factor·(column j)²."""

    @virtual
    def products(self, y: Vector, out: Vector) -> None:
        """out[j] = (column j)·y, for each column."""

    @virtual
    def terms(self, j: int, y: Vector) -> float:
        """|column j|·|y|."""
        return 0.0


class DenseColumns(Columns):
    table: Matrix  # a row for each column

    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.table))

    def add(self, j: int, factor: float, out: Vector) -> None:
        add_multiple(self.table[j], factor, out)

    def add_squares(self, j: int, factor: float, out: Vector) -> None:
        column = self.table[j]
        for i in range(column.size):
            out[i] += factor * column[i] * column[i]

    def products(self, y: Vector, out: Vector) -> None:
        row_products(self.table, y, out, 0, self.width)

    def terms(self, j: int, y: Vector) -> float:
        column, total = self.table[j], 0.0
        for i in range(column.size):
            total += abs(column[i] * y[i])
        return total


class SparseColumns(Columns):
    data: Vector
    indices: Indices
    pointers: Indices

    def nonzeros(self) -> int:
        return self.data.size

    def add(self, j: int, factor: float, out: Vector) -> None:
        data, indices = self.data, self.indices
        for k in range(self.pointers[j], self.pointers[j + 1]):
            out[indices[k]] += factor * data[k]

    def add_squares(self, j: int, factor: float, out: Vector) -> None:
        data, indices = self.data, self.indices
        for k in range(self.pointers[j], self.pointers[j + 1]):
            out[indices[k]] += factor * data[k] * data[k]

    def products(self, y: Vector, out: Vector) -> None:
        data, indices, pointers = self.data, self.indices, self.pointers
        for j in range(self.width):
            total = 0.0
            for k in range(pointers[j], pointers[j + 1]):
                total += data[k] * y[indices[k]]
            out[j] = total

    def terms(self, j: int, y: Vector) -> float:
        total = 0.0
        for k in range(self.pointers[j], self.pointers[j + 1]):
            total += abs(self.data[k] * y[self.indices[k]])
        return total


def as_columns(matrix: "Matrix | sp.sparray") -> Columns:
    """A float64 array in Fortran order is read in place."""
    height, width = matrix.shape
    if isinstance(matrix, np.ndarray):
        table = np.ascontiguousarray(matrix.T, np.float64)
        return DenseColumns(height=height, width=width, entries=table.size, table=table)
    matrix = matrix.tocsc()
    return SparseColumns(
        height=height,
        width=width,
        entries=3 * matrix.nnz + width,
        data=matrix.data.astype(np.float64, copy=False),
        indices=matrix.indices.astype(np.int64, copy=False),
        pointers=matrix.indptr.astype(np.int64, copy=False),
    )


def sparse_form(columns: Columns, width: int) -> "sp.csc_array":
    """As a SciPy matrix without duplicates, with columns of zeros added up to that width."""
    if isinstance(columns, DenseColumns):
        matrix = sp.csc_array(columns.table.T)
    else:
        assert isinstance(columns, SparseColumns)
        parts = columns.data, columns.indices, columns.pointers
        matrix = sp.csc_array(parts, (columns.height, columns.width), copy=True)
        matrix.sum_duplicates()
    matrix.resize(columns.height, width)
    return matrix
