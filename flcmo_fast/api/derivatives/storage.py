"""Build matrices as arrays or as sparse arrays, whose other operations are spelt alike.

A small system is dense, since each call of `scipy.sparse` takes longer than its whole factor.
"""

from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Indices, Vector

Entries = tuple[Vector, Indices, Indices]  # the values, their rows and their columns


class Storage(NamedTuple):
    dense: bool

    def of(self, matrix: Any) -> Any:
        if not self.dense:
            return sp.csr_array(matrix)
        return matrix.toarray() if sp.issparse(matrix) else matrix

    def zeros(self, height: int, width: int) -> Any:
        return np.zeros((height, width)) if self.dense else sp.csr_array((height, width))

    def diagonal(self, values: Vector) -> Any:
        return np.diag(values) if self.dense else sp.diags_array(values, format="csr")

    def from_entries(self, parts: list[Entries], height: int, width: int) -> Any:
        """Entries in the same place add up."""
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        if not self.dense:
            return sp.csr_array((values, (rows, columns)), (height, width))
        table = np.bincount(rows * width + columns, values, height * width)
        return table.astype(np.float64, copy=False).reshape(height, width)

    def blocks(self, grid: list[list[Any]]) -> Any:
        grid = [[self.of(block) for block in row] for row in grid]
        return np.block(grid) if self.dense else sp.block_array(grid, format="csr")

    def padded(self, matrix: Any, height: int, width: int) -> Any:
        """With that many more rows and columns of zeros."""
        rows, columns = matrix.shape
        below = [self.zeros(height, columns), self.zeros(height, width)]
        return self.blocks([[matrix, self.zeros(rows, width)], below])
