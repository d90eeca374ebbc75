"""A dense matrix in either order, float32 or float64, in memory or mapped from a file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flcmo_fast.kernels.dense import add_rows, row_products
from flcmo_fast.kernels.record import Indices, Table, Vector
from flcmo_fast.kernels.simd import four_rows, sweep
from flcmo_fast.kernels.vectors import fill, four_weights
from flcmo_fast.matrices.lines import LineMatrix, Lines
from flcmo_fast.threads import spread

_STRIP = 2048  # entries of the output at a time, which stay in the first-level cache


class DenseLines(Lines):
    table: Table

    def gather(self, x: Vector, out: Vector, squares: Vector, start: int, stop: int) -> None:
        table = self.table
        if squares.size == 0:
            row_products(table, x, out, start, stop)
            return
        for i in range(start, stop, 4):
            row_products(table, x, out, i, min(i + 4, stop))
            for k in range(i, min(i + 4, stop)):
                squares[k] = sweep((table[k],), (table[k],), (), (), x.size)[0]

    def scatter(self, x: Vector, out: Vector, squares: Vector, start: int, stop: int) -> None:
        for first in range(start, stop, _STRIP):
            last = min(first + _STRIP, stop)
            part, norms = out[first:last], squares[first:last]
            fill(part, 0.0)
            if squares.size == 0:
                add_rows(self.table, x, part, first)
                continue
            fill(norms, 0.0)
            for i in range(0, x.size, 4):
                rows = four_rows(self.table, i, x.size, first)
                sweep(rows, (), four_weights(x, i, x.size), (part,), part.size)
                for k in range(min(4, x.size - i)):
                    row = rows[k]
                    for j in range(norms.size):
                        norms[j] += np.float64(row[j]) * np.float64(row[j])


class DenseMatrix(LineMatrix):
    def __init__(self, name: str, array: NDArray[Any]) -> None:
        if array.dtype not in (np.float64, np.float32):
            array = array.astype(np.float64)
        elif not (array.flags.forc and array.flags.aligned):
            array = array.copy(order="K")
        self.name, self.source, self.entries = name, array, array.size
        self.shape = array.shape[0], array.shape[1]
        self.by_rows = array.flags.c_contiguous

    def lines(self) -> Lines:
        table = self.source if self.by_rows else self.source.T
        kind = DenseLines if table.dtype == np.float64 else DenseLines.holding(table=table.dtype)
        return kind(table=table)

    def columns(self, chosen: Indices) -> Table:
        out = np.empty((chosen.size, self.shape[0]))

        def fetch(start: int, stop: int) -> None:
            if self.by_rows:
                out[start:stop] = self.source.take(chosen[start:stop], axis=1).T
            else:
                out[start:stop] = self.source.T[chosen[start:stop]]

        spread(fetch, chosen.size, out.size * (16 if self.by_rows else 1))
        return out
