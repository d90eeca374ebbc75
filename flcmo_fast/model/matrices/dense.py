"""A dense matrix in either order, float32 or float64, in memory or mapped from a file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flcmo_fast.linalg.dense import add_rows
from flcmo_fast.linalg.gram import fill_gram
from flcmo_fast.linalg.vectors import copy, fill, four_weights
from flcmo_fast.model.matrices.lines import LineMatrix, Lines
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.runtime.simd import four_rows, sweep, sweep_squares
from flcmo_fast.runtime.threads import spread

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


@entry
def _fetch_along(lines: DenseLines, chosen: Indices, out: Matrix, start: int, stop: int) -> None:
    for k in range(start, stop):
        copy(lines.table[chosen[k]], out[k])


@entry
def _fetch_across(lines: DenseLines, chosen: Indices, out: Matrix, start: int, stop: int) -> None:
    table = lines.table
    for top in range(start, stop, 8):  # a cache line of the output at a time
        for k in range(chosen.size):
            for i in range(top, min(top + 8, stop)):
                out[k, i] = table[i, chosen[k]]


@entry
def _pick_along(
    lines: DenseLines, chosen: Indices, r: Vector, out: Vector, start: int, stop: int
) -> None:
    table, last = lines.table, stop - 1
    for k in range(start, stop, 4):
        a, b = table[chosen[k]], table[chosen[min(k + 1, last)]]
        c, d = table[chosen[min(k + 2, last)]], table[chosen[min(k + 3, last)]]
        products = sweep((a, b, c, d), (r,), (), (), r.size)
        for j in range(min(4, stop - k)):
            out[k + j] = products[j]


@entry
def _pick_across(
    lines: DenseLines, chosen: Indices, r: Vector, out: Vector, start: int, stop: int
) -> None:
    fill(out[start:stop], 0.0)
    for i in range(r.size):
        row, weight = lines.table[i], r[i]
        for k in range(start, stop):
            out[k] += weight * row[chosen[k]]


class DenseMatrix(LineMatrix):
    def __init__(self, name: str, array: NDArray[Any]) -> None:
        if array.dtype not in (np.float64, np.float32):
            array = array.astype(np.float64)
        elif not (array.flags.forc and array.flags.aligned):
            array = array.copy(order="K")
        self.name, self.source, self.entries = name, array, array.size
        self.shape = array.shape[0], array.shape[1]
        self.by_rows = array.flags.c_contiguous
        self.pick_cost = 16.0 if self.by_rows else 1.5

    def lines(self) -> DenseLines:
        table = self.source if self.by_rows else self.source.T
        kind = DenseLines if table.dtype == np.float64 else DenseLines.holding(table=table.dtype)
        return kind(table=table, splits=table.shape[1] >= 400)

    def columns(self, chosen: Indices) -> Matrix:
        lines, out = self.lines(), np.empty((chosen.size, self.shape[0]))
        size = self.shape[0] if self.by_rows else chosen.size
        fetch = _fetch_across if self.by_rows else _fetch_along
        spread(lambda start, stop: fetch(lines, chosen, out, start, stop), size, self._work(chosen))
        return out

    def picked_products(self, r: Vector, chosen: Indices) -> Vector:
        lines, out = self.lines(), np.empty(chosen.size)
        pick = _pick_across if self.by_rows else _pick_along
        spread(lambda *span: pick(lines, chosen, r, out, *span), chosen.size, self._work(chosen))
        return out

    def weighted_squares(self, weights: Vector) -> Vector:
        return np.einsum("i,ij,ij->j", weights, self.source, self.source)

    def gram(self, weights: Vector, means: Vector) -> Matrix:
        rows, n = self.shape
        gram, part, height = np.zeros((n, n)), np.zeros((n, n)), max(_BLOCK // n, 1)
        for start in range(0, rows, height):
            block = np.subtract(self.source[start : start + height].T, means[:, None], order="C")
            block *= np.sqrt(weights[start : start + height])
            fill_gram(block, part, 0, n)
            gram += part
        return gram

    def _work(self, chosen: Indices) -> float:
        return self.pick_cost * chosen.size * self.shape[0]
