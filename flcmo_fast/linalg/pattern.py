"""Validate a sparse matrix's indices in one pass, so that other kernels need no bounds checks."""

from typing import Any

import numpy as np

from flcmo_fast.linalg.rows import SparseRows
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Indices, Record

CANONICAL, UNSORTED, CORRUPT = range(3)
_BLOCK = 128  # lines at a time, so that their first indices are still in the cache


class _Pattern(Record):
    indices: Indices
    pointers: Indices


@entry
def _scan(pattern: _Pattern, length: int) -> int:
    indices, pointers, used = pattern.indices, pattern.pointers, pattern.pointers[-1]
    falls = 0
    for i in range(pointers.size - 1):
        falls += pointers[i + 1] < pointers[i]
    if falls > 0 or pointers[0] != 0 or used > indices.size:
        return CORRUPT
    if used == 0:
        return CANONICAL
    least = most = indices[0]
    for first in range(0, pointers.size - 1, _BLOCK):
        last = min(first + _BLOCK, pointers.size - 1)
        start = max(pointers[first], 1)
        block, before = indices[start : pointers[last]], indices[start - 1 :]
        for k in range(block.size):
            least, most = min(least, block[k]), max(most, block[k])
            falls += block[k] <= before[k]
        for i in range(first, last):  # the indices may fall where a line begins
            if 0 < pointers[i] < pointers[i + 1]:
                falls -= indices[pointers[i]] <= indices[pointers[i] - 1]
    if least < 0 or most >= length:
        return CORRUPT
    return UNSORTED if falls > 0 else CANONICAL


@entry
def equals_transpose(matrix: SparseRows, places: Indices) -> bool:
    """For a square matrix with sorted rows. `places` starts as the beginning of each row."""
    data, indices, pointers = matrix.data, matrix.indices, matrix.pointers
    for i in range(places.size):
        for k in range(pointers[i], pointers[i + 1]):
            j = indices[k]
            twin = places[j]
            if twin == pointers[j + 1] or indices[twin] != i or data[twin] != data[k]:
                return False
            places[j] = twin + 1
    return True


def pattern_of(indices: Any, pointers: Any, length: int) -> int:
    """The state of CSR or CSC indices into lines of that length. Duplicates count as unsorted."""
    indices, pointers = (
        np.ascontiguousarray(array, np.int32 if array.dtype == np.int32 else np.int64)
        for array in (indices, pointers)
    )
    kind = _Pattern.holding(indices=indices.dtype, pointers=pointers.dtype)
    return _scan(kind(indices=indices, pointers=pointers), length)
