"""Sparse rows for compiled code, and the lengths of rows."""

import math
from typing import Any

import numpy as np

from flcmo_fast.linalg.dense import aligned_empty
from flcmo_fast.linalg.vectors import dot, fill, scale
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector, virtual

_BLOCK = 100_000  # entries that are copied at a time


class Rows(Record):
    """The constraint's rows as the user gave them, for the certificate."""

    @virtual
    def measure(
        self,
        x: Vector,
        multipliers: Vector,
        product: Vector,
        size: Vector,
        constraint_gradient: Vector,
    ) -> None:
        """product = Cx, size = |C||x| and constraint_gradient = Cᵀ·multipliers."""


class SparseRows(Rows):
    data: Vector
    indices: Indices
    pointers: Indices

    def measure(
        self,
        x: Vector,
        multipliers: Vector,
        product: Vector,
        size: Vector,
        constraint_gradient: Vector,
    ) -> None:
        data, indices, pointers = self.data, self.indices, self.pointers
        fill(constraint_gradient, 0.0)
        for i in range(product.size):
            total = magnitude = 0.0
            for k in range(pointers[i], pointers[i + 1]):
                j = indices[k]
                total += data[k] * x[j]
                magnitude += abs(data[k] * x[j])
                constraint_gradient[j] += multipliers[i] * data[k]
            product[i], size[i] = total, magnitude


def sparse_rows(C: Any) -> SparseRows:
    indices, pointers = (a.astype(np.int64, copy=False) for a in (C.indices, C.indptr))
    return SparseRows(data=C.data, indices=indices, pointers=pointers)


@kernel
def multiply(rows: SparseRows, x: Vector, out: Vector) -> None:
    """out = Cx."""
    data, indices, pointers = rows.data, rows.indices, rows.pointers
    for i in range(out.size):
        total = 0.0
        for k in range(pointers[i], pointers[i + 1]):
            total += data[k] * x[indices[k]]
        out[i] = total


@kernel
def combine(rows: SparseRows, weights: Vector, out: Vector) -> None:
    """out = Cᵀ·weights."""
    data, indices, pointers = rows.data, rows.indices, rows.pointers
    fill(out, 0.0)
    for i in range(weights.size):
        for k in range(pointers[i], pointers[i + 1]):
            out[indices[k]] += weights[i] * data[k]


@entry
def _normalise(rows: Matrix, norms: Vector) -> None:
    for i in range(norms.size):
        row, shift = rows[i], 1.0
        square = dot(row, row)
        if not 1e-280 < square < math.inf:
            shift = 2.0**600 if square < 1.0 else 2.0**-600
            scale(row, shift)
            square = dot(row, row)
        norms[i] = math.sqrt(square) / shift
        scale(row, 1.0 / math.sqrt(square) if square > 0.0 else 0.0)


def unit_rows(C: Matrix, root: Vector | None) -> tuple[Matrix, Vector]:
    """The rows of C√M divided by their lengths, and those lengths. A zero row stays zero."""
    rows, norms = aligned_empty(*C.shape), np.empty(len(C))
    rows[:] = C
    if root is not None:
        rows *= root
    _normalise(rows, norms)
    return rows, norms


def row_norms(C: Any, root: Vector | None) -> Vector:
    """The lengths of the rows of C√M, dense or CSR, even where their squares leave the range."""
    if isinstance(C, np.ndarray):
        norms, step = np.empty(len(C)), _BLOCK // (C.shape[1] + 1) + 1
        for start in range(0, len(C), step):
            norms[start : start + step] = unit_rows(C[start : start + step], root)[1]
        return norms
    entries = np.abs(C.data if root is None else C.data * root[C.indices])
    norms, used = np.zeros(C.shape[0]), C.indptr[1:] > C.indptr[:-1]
    norms[used] = np.hypot.reduceat(entries, C.indptr[:-1][used])
    return norms


def reciprocals(values: Vector) -> Vector:
    """1/values, with zero for zero."""
    return np.divide(1.0, values, out=np.zeros(values.size), where=values != 0.0)


def rescaled(C: Any, rows: Vector, columns: Vector | None = None) -> Any:
    """A CSR array with its rows and columns multiplied."""
    data = C.data * np.repeat(rows, np.diff(C.indptr))
    data = data if columns is None else data * columns[C.indices]
    return type(C)((data, C.indices.copy(), C.indptr.copy()), C.shape)
