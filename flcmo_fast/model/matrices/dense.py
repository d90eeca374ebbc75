"""A dense matrix in either order, of floats or short integers, in memory or mapped from a file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flcmo_fast.linalg.dense import add_rows
from flcmo_fast.linalg.gram import fill_gram
from flcmo_fast.linalg.vectors import fill, four_weights
from flcmo_fast.model.checks import IN_PLACE
from flcmo_fast.model.matrices.lines import LineMatrix, Lines
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.runtime.simd import four_rows, sweep, sweep_squares
from flcmo_fast.runtime.threads import spread

NEGATIVE_SUBSCRIPTS = False
_BLOCK = 1_000_000  # entries that are copied at a time
_STRIP = 8192  # entries of the output at a time, which stay in the cache


class DenseLines(Lines):
    table: Matrix

    def gather(self, x: Vector, out: Vector, squares: Vector, start: int, stop: int) -> None:
        # A line from each quarter: four long streams, which the prefetcher can follow.
        table, quarter, last = self.table, (stop - start + 3) >> 2, stop - 1
        for i in range(start, start + quarter):
            j, k, m = min(i + quarter, last), min(i + 2 * quarter, last), min(i + 3 * quarter, last)
            rows = table[i], table[j], table[k], table[m]
            if squares.size == 0:
                out[i], out[j], out[k], out[m] = sweep(rows, (x,), (), (), x.size)
            else:
                sums = sweep_squares(rows, (x,), (), (), x.size)
                out[i], out[j], out[k], out[m] = sums[0], sums[1], sums[2], sums[3]
                squares[i], squares[j], squares[k], squares[m] = sums[4], sums[5], sums[6], sums[7]

    def scatter(self, x: Vector, out: Vector, squares: Vector, start: int, stop: int) -> None:
        for first in range(start, stop, _STRIP):
            last = min(first + _STRIP, stop)
            part, norms = out[first:last], squares[first:last]
            fill(part, 0.0)
            if squares.size == 0:
                add_rows(self.table, x, part, first)
                continue
            fill(norms, 0.0)
            for i in range(0, x.size - 3, 4):
                rows, weights = four_rows(self.table, i, x.size, first), four_weights(x, i, x.size)
                sweep_squares(rows, (), weights, (part, norms), part.size)
            for i in range(x.size & -4, x.size):
                sweep_squares((self.table[i][first:],), (), (x[i],), (part, norms), part.size)

    def products(self, places: Indices, X: Matrix, out: Matrix, start: int, stop: int) -> None:
        table, quarter, last, count = self.table, (stop - start + 3) >> 2, stop - 1, len(X)
        length, whole = table.shape[1], count - 1 if count & 3 == 1 else count
        for i in range(start, start + quarter):
            j, k, m = min(i + quarter, last), min(i + 2 * quarter, last), min(i + 3 * quarter, last)
            a, b, c, d = (
                (places[i], places[j], places[k], places[m]) if places.size else (i, j, k, m)
            )
            rows = table[a], table[b], table[c], table[d]
            for t in range(0, whole, 4):
                sums = sweep(four_rows(X, t, count, 0), rows, (), (), length)
                first, second, third, fourth = four_rows(out, t, count, 0)
                first[i], first[j], first[k], first[m] = sums[0:4]
                second[i], second[j], second[k], second[m] = sums[4:8]
                third[i], third[j], third[k], third[m] = sums[8:12]
                fourth[i], fourth[j], fourth[k], fourth[m] = sums[12:16]
            if whole < count:
                odd, x = out[whole], X[whole]
                odd[i], odd[j], odd[k], odd[m] = sweep(rows, (x,), (), (), length)

    def combine(self, places: Indices, x: Vector, out: Vector) -> None:
        table, whole = self.table, x.size & -4
        for k in range(0, whole, 4):
            a, b, c, d = places[k], places[k + 1], places[k + 2], places[k + 3]
            rows = table[a], table[b], table[c], table[d]
            sweep(rows, (), (x[k], x[k + 1], x[k + 2], x[k + 3]), (out,), out.size)
        for k in range(whole, x.size):
            sweep((table[places[k]],), (), (x[k],), (out,), out.size)


@entry
def _scatter_many(lines: DenseLines, X: Matrix, out: Matrix, start: int, stop: int) -> None:
    """out[t, j] += Σ X[t, i]·lineᵢ[j] for start ≤ j < stop. X has an even number of rows."""
    count, width = X.shape[1], 4 * _STRIP // len(X)
    for first in range(start, stop, width):
        for i in range(0, count, 4):
            rows = four_rows(lines.table, i, count, first)
            for t in range(0, len(X), 2):
                weights = four_weights(X[t], i, count) + four_weights(X[t + 1], i, count)
                outs = out[t][first:], out[t + 1][first:]
                sweep(rows, (), weights, outs, min(width, stop - first))


@entry
def _fetch_across(
    lines: DenseLines, chosen: Indices, out: DenseLines, start: int, stop: int
) -> None:
    table, copy = lines.table, out.table
    for top in range(start, stop, 8):  # a cache line of the output at a time
        for k in range(chosen.size):
            for i in range(top, min(top + 8, stop)):
                copy[k, i] = table[i, chosen[k]]


@entry
def _fetch_rows(
    lines: DenseLines, by_rows: bool, rows: Indices, chosen: Indices, out: DenseLines
) -> None:
    """out[k, i] = A[rows[i], chosen[k]]."""
    table, copy = lines.table, out.table
    for top in range(0, rows.size if by_rows else 0, 8):
        for k in range(chosen.size):
            for i in range(top, min(top + 8, rows.size)):
                copy[k, i] = table[rows[i], chosen[k]]
    for k in range(0 if by_rows else chosen.size):
        column, target = table[chosen[k]], copy[k]
        for i in range(rows.size):
            target[i] = column[rows[i]]


@entry
def _weighted_squares(
    lines: DenseLines, by_rows: bool, weights: Vector, out: Vector, start: int, stop: int
) -> None:
    """out[j] += Σ wᵢaᵢⱼ² for start ≤ j < stop."""
    table = lines.table
    for first in range(start, stop if by_rows else start, _STRIP):
        part = out[first : min(first + _STRIP, stop)]
        for i in range(weights.size):
            row, weight = table[i][first:], weights[i]
            for j in range(part.size):
                part[j] += weight * np.float64(row[j]) ** 2
    for j in range(start, start if by_rows else stop):
        column, total = table[j], 0.0
        for i in range(weights.size):
            total += weights[i] * np.float64(column[i]) ** 2
        out[j] += total


def _lines_of(table: NDArray[Any]) -> DenseLines:
    kind = DenseLines if table.dtype == np.float64 else DenseLines.holding(table=table.dtype)
    return kind(table=table, splits=table.shape[1] >= 400)


class DenseMatrix(LineMatrix):
    def __init__(self, name: str, array: NDArray[Any]) -> None:
        if array.dtype == np.bool_:
            array = array.view(np.uint8)
        if array.dtype not in IN_PLACE:
            array = array.astype(np.float64)
        elif not (array.flags.forc and array.flags.aligned):
            array = array.copy(order="K")
        self.name, self.source, self.entries = name, array, array.size
        self.shape = array.shape[0], array.shape[1]
        self.by_rows = not array.flags.f_contiguous
        self.in_place = not self.by_rows
        self.pick_cost = 16.0 if self.by_rows else 1.5

    def lines(self) -> DenseLines:
        return _lines_of(self.source if self.by_rows else self.source.T)

    def columns(self, chosen: Indices) -> Matrix:
        return self.restricted(chosen).T.astype(np.float64, copy=False)

    def restricted(self, chosen: Indices) -> NDArray[Any]:
        rows = self.shape[0]
        if not self.by_rows or chosen.size * rows <= _BLOCK // 10:
            return np.ascontiguousarray(self.source.T[chosen]).T
        lines, out = self.lines(), np.empty((chosen.size, rows), self.source.dtype)
        work, copy = self.pick_cost * out.size, _lines_of(out)
        spread(lambda start, stop: _fetch_across(lines, chosen, copy, start, stop), rows, work)
        return out.T

    def submatrix(self, rows: Indices, chosen: Indices) -> NDArray[Any]:
        """A copy of those rows of the chosen columns, stored by columns."""
        lines, out = self.lines(), np.empty((chosen.size, rows.size), self.source.dtype)

        def fetch(start: int, stop: int) -> None:
            _fetch_rows(lines, self.by_rows, rows, chosen[start:stop], _lines_of(out[start:stop]))

        spread(fetch, chosen.size, out.size)
        return out.T

    def transposed_products(self, R: Matrix, chosen: Indices | None = None) -> Matrix:
        if self.by_rows and chosen is not None:
            return DenseMatrix(self.name, self.restricted(chosen)).transposed_products(R)
        if not self.by_rows or len(R) == 1:
            return super().transposed_products(R, chosen)
        even = np.vstack([R, R[: len(R) & 1]])
        lines, out = self.lines(), np.zeros((len(even), self.shape[1]))
        work = self.entries * len(R) / 4
        spread(lambda *span: _scatter_many(lines, even, out, *span), self.shape[1], work)
        return out[: len(R)]

    def weighted_squares(self, weights: Vector) -> Vector:
        lines, out, by_rows = self.lines(), np.zeros(self.shape[1]), self.by_rows
        work = self.entries
        spread(lambda *span: _weighted_squares(lines, by_rows, weights, out, *span), out.size, work)
        return out

    def gram(self, weights: Vector, means: Vector) -> Matrix:
        rows, n = self.shape
        gram, part, height = np.zeros((n, n)), np.zeros((n, n)), max(_BLOCK // n, 1)
        for start in range(0, rows, height):
            block = np.subtract(self.source[start : start + height].T, means[:, None], order="C")
            block *= np.sqrt(weights[start : start + height])
            fill_gram(block, part, 0, n)
            gram += part
        return gram
