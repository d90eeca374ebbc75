"""Any matrix as sparse rows. SciPy takes a millisecond to compress a table of 300 × 300."""

from typing import Any

import numpy as np

from flcmo_fast.linalg.rows import SparseRows, sparse_rows
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Matrix


@entry
def count_nonzeros(table: Matrix) -> int:
    count = 0
    for i in range(len(table)):
        row = table[i]
        for j in range(row.size):
            count += row[j] != 0.0
    return count


@entry
def _compress(table: Matrix, out: SparseRows) -> None:
    data, indices, count = out.data, out.indices, 0
    for i in range(len(table)):
        row = table[i]
        for j in range(row.size):
            if row[j] != 0.0:
                data[count], indices[count], count = row[j], j, count + 1
        out.pointers[i + 1] = count


def as_rows(matrix: Any) -> SparseRows:
    """A NumPy array or a SciPy one without duplicates, of any real type."""
    if not isinstance(matrix, np.ndarray):
        return sparse_rows(matrix.tocsr().astype(np.float64, copy=False))
    table = np.ascontiguousarray(matrix, np.float64)
    count, pointers = count_nonzeros(table), np.zeros(len(table) + 1, np.int64)
    rows = SparseRows(data=np.empty(count), indices=np.empty(count, np.int64), pointers=pointers)
    _compress(table, rows)
    return rows


def stacked_rows(top: SparseRows, bottom: SparseRows, ones: int) -> SparseRows:
    """One above the other. Unless it is negative, column `ones` of the lower gets ones."""
    data, indices, ends = bottom.data, bottom.indices, bottom.pointers[1:]
    data, indices = data[: bottom.pointers[-1]], indices[: bottom.pointers[-1]]
    if ones >= 0:
        data, indices = np.insert(data, ends, 1.0), np.insert(indices, ends, ones)
        ends = ends + np.arange(1, ends.size + 1)
    used = top.pointers[-1]
    return SparseRows(
        data=np.concatenate([top.data[:used], data]),
        indices=np.concatenate([top.indices[:used], indices]),
        pointers=np.concatenate([top.pointers, used + ends]),
    )
