"""Sparse rows for compiled code, and the lengths of rows."""

import math
from typing import Any

import numpy as np

from flcmo_fast.linalg.dense import aligned_empty
from flcmo_fast.linalg.vectors import (
    add_multiple,
    any_of_four,
    dot,
    fill,
    four_weights,
    scale,
    store_four,
)
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector, on_demand, virtual
from flcmo_fast.runtime.simd import four_rows, sweep, sweep_sizes

_TINY = 1e-300  # turns 0/0 into 0
NEGATIVE_SUBSCRIPTS = False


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

    @virtual
    def weigh(self, units: Vector, norms: Vector, weights: Vector) -> None:
        """The norms of the rows of C·diag(units), taken beside their ℓ1 norms against overflow.

        `weights`, unless empty, gets the squared norms of the columns once each row has norm one.
        """

    @on_demand
    def column(self, j: int, out: Vector) -> None:
        """out = column j of C."""


class DenseRows(Rows):
    C: Matrix

    def measure(
        self,
        x: Vector,
        multipliers: Vector,
        product: Vector,
        size: Vector,
        constraint_gradient: Vector,
    ) -> None:
        C, count = self.C, product.size
        fill(constraint_gradient, 0.0)
        for i in range(0, count - 3, 4):
            rows = four_rows(C, i, count, 0)
            sums = sweep_sizes(rows, (x,), (), (), x.size)
            store_four(sums[:4], product, i, count)
            store_four(sums[4:], size, i, count)
            weights = four_weights(multipliers, i, count)
            if any_of_four(weights):
                sweep(rows, (), weights, (constraint_gradient,), x.size)
        for i in range(count & -4, count):
            product[i], size[i] = sweep_sizes((C[i],), (x,), (), (), x.size)
            add_multiple(C[i], multipliers[i], constraint_gradient)

    def weigh(self, units: Vector, norms: Vector, weights: Vector) -> None:
        fill(weights, 0.0)
        for i in range(norms.size):
            row, square = self.C[i], 0.0
            size = sweep_sizes((row,), (units,), (), (), units.size)[1] + _TINY
            inverse = 1.0 / size
            for j in range(units.size):
                term = row[j] * units[j] * inverse
                square += term * term
            norms[i] = size * math.sqrt(square)
            inverse /= math.sqrt(square)
            for j in range(weights.size if square > 0.0 else 0):
                term = row[j] * units[j] * inverse
                weights[j] += term * term

    def column(self, j: int, out: Vector) -> None:
        C = self.C
        for i in range(out.size):
            out[i] = C[i, j]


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

    def weigh(self, units: Vector, norms: Vector, weights: Vector) -> None:
        data, indices, pointers = self.data, self.indices, self.pointers
        fill(weights, 0.0)
        for i in range(norms.size):
            size, square = _TINY, 0.0
            for k in range(pointers[i], pointers[i + 1]):
                size += abs(data[k] * units[indices[k]])
            inverse = 1.0 / size
            for k in range(pointers[i], pointers[i + 1]):
                term = data[k] * units[indices[k]] * inverse
                square += term * term
            norms[i] = size * math.sqrt(square)
            for k in range(pointers[i], pointers[i + 1] if weights.size and square > 0.0 else 0):
                term = data[k] * units[indices[k]] / norms[i]
                weights[indices[k]] += term * term

    def column(self, j: int, out: Vector) -> None:
        """By bisection, so the indices of each row must be sorted."""
        for i in range(out.size):
            low, high, end = self.pointers[i], self.pointers[i + 1], self.pointers[i + 1]
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if self.indices[middle] < j else (low, middle)
            out[i] = self.data[low] if low < end and self.indices[low] == j else 0.0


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
def row_sum(rows: SparseRows, i: int, v: Vector) -> tuple[float, float]:
    """Row i times v, and the sum of its terms' absolute values. A short v is padded with zeros."""
    data, indices, total, size = rows.data, rows.indices, 0.0, 0.0
    for k in range(rows.pointers[i], rows.pointers[i + 1]):
        if indices[k] < v.size:
            term = data[k] * v[indices[k]]
            total, size = total + term, size + abs(term)
    return total, size


@kernel
def combine(rows: SparseRows, weights: Vector, out: Vector) -> None:
    """out = Cᵀ·weights."""
    data, indices, pointers = rows.data, rows.indices, rows.pointers
    fill(out, 0.0)
    for i in range(weights.size):
        for k in range(pointers[i], pointers[i + 1]):
            out[indices[k]] += weights[i] * data[k]


@entry
def normalise(rows: Matrix, norms: Vector) -> None:
    """Divide the rows by their lengths, and write those. A zero row stays zero."""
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
    normalise(rows, norms)
    return rows, norms


def row_norms(C: Any, root: Vector | None) -> Vector:
    """The lengths of the rows of C√M, dense or CSR, even where their squares leave the range."""
    rows, norms = (
        DenseRows(C=C) if isinstance(C, np.ndarray) else sparse_rows(C),
        np.empty(C.shape[0]),
    )
    rows.weigh(np.ones(C.shape[1]) if root is None else root, norms, norms[:0])
    return norms


def reciprocals(values: Vector) -> Vector:
    """1/values, with zero for zero."""
    return np.divide(1.0, values, out=np.zeros(values.size), where=values != 0.0)


def rescaled(C: Any, rows: Vector, columns: Vector | None = None) -> Any:
    """A CSR array with its rows and columns multiplied."""
    data = C.data * np.repeat(rows, np.diff(C.indptr))
    data = data if columns is None else data * columns[C.indices]
    return type(C)((data, C.indices.copy(), C.indptr.copy()), C.shape)
