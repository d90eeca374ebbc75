"""Any matrix as sparse rows. SciPy takes a millisecond to compress a table of 300 × 300."""

from typing import Any

import numpy as np

from flcmo_fast.linalg.rows import SparseRows, sparse_rows
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Matrix

NEGATIVE_SUBSCRIPTS = False
# A table of this many entries is read in less time than it takes to make a sparse matrix.
SMALL_TABLE = 25_000
# The share of nonzeros up to which a sparse matrix is the quicker: each costs several entries.
_THIN = 1 / 8
_RUN = 32  # entries that are tested for zero at once


@entry
def count_nonzeros(table: Matrix) -> int:
    count = 0
    for i in range(len(table)):
        row = table[i]
        for j in range(row.size):
            count += row[j] != 0.0
    return count


@entry
def _compress(table: Matrix, out: SparseRows, first: int) -> int:
    """From row `first` on, while a whole row is sure to fit. Returns the next row."""
    data, indices, count, n = out.data, out.indices, out.pointers[first], table.shape[1]
    for i in range(first, len(table)):
        if count + n > data.size:
            return i
        for start in range(0, n, _RUN):
            run, used = table[i][start : start + _RUN], 0
            for j in range(run.size):
                used += run[j] != 0.0
            for j in range(run.size if used else 0):
                data[count], indices[count] = run[j], start + j
                count += run[j] != 0.0
        out.pointers[i + 1] = count
    return len(table)


def as_rows(matrix: Any) -> SparseRows:
    """A NumPy array or a SciPy one without duplicates, of any real type."""
    if not isinstance(matrix, np.ndarray):
        return sparse_rows(matrix.tocsr().astype(np.float64, copy=False))
    table = np.ascontiguousarray(matrix, np.float64)
    count, pointers = count_nonzeros(table), np.zeros(len(table) + 1, np.int64)
    data, indices = np.empty(count + table.shape[1]), np.empty(count + table.shape[1], np.int64)
    _compress(table, SparseRows(data=data, indices=indices, pointers=pointers), 0)
    return SparseRows(data=data[:count], indices=indices[:count], pointers=pointers)


def thinned(table: np.ndarray) -> "sp.csr_array | None":
    """A large table of float64 in C order as a sparse matrix, if it is mostly zeros.

    It is read once. A few rows spread over it are counted first, and tell most dense ones.
    """
    if table.size <= SMALL_TABLE or table.dtype != np.float64 or not table.flags.c_contiguous:
        return None
    (m, n), done = table.shape, 0
    sample = table[:: 1 + m // 8, :: 1 + n // 1024]
    if (share := np.count_nonzero(sample) / sample.size) > 2 * _THIN:
        return None
    data, indices, pointers = np.empty(0), np.empty(0, np.int64), np.zeros(m + 1, np.int64)
    while done < m and (count := pointers[done]) <= _THIN * table.size:
        more = max(int(1.5 * share * table.size), count, m) + n
        old, data, indices = (
            (data, indices),
            np.empty(count + more),
            np.empty(count + more, np.int64),
        )
        data[:count], indices[:count] = old[0][:count], old[1][:count]
        done = _compress(table, SparseRows(data=data, indices=indices, pointers=pointers), done)
    if done < m or (count := pointers[m]) > _THIN * table.size:
        return None
    matrix = sp.csr_array((data[:count], indices[:count], pointers), (m, n))
    matrix.has_canonical_format = True
    return matrix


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
