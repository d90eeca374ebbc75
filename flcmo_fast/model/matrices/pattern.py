"""The places of a matrix that may hold a nonzero, and its values in their order."""

from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.linalg.compress import thinned
from flcmo_fast.model.checks import compressed
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Indices, Vector


class Pattern(NamedTuple):
    """Its order is by rows, which is that of a canonical CSR array's data."""

    shape: tuple[int, int]
    keys: Indices | None = None  # row·width + column of each place; None if the matrix is dense

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] if self.keys is None else self.keys.size

    def filled(self, values: Vector) -> Any:
        """The matrix on these values, which are not copied. It stores its zeros too."""
        if self.keys is None:
            return values.reshape(self.shape)
        rows, columns = np.divmod(self.keys, self.shape[1])
        pointers = np.searchsorted(rows, np.arange(self.shape[0] + 1))
        matrix = sp.csr_array((values, columns, pointers), self.shape)
        matrix.data, matrix.has_canonical_format = values, True
        return matrix

    def find(self, keys: Indices) -> Indices:
        """The place of each key in the order, or −1."""
        if self.keys is None:
            return keys
        places = np.searchsorted(self.keys, keys)
        return np.where(np.append(self.keys, -1)[places] == keys, places, -1)

    def values_of(self, matrix: Any) -> Vector | None:
        """Of an array or a sparse matrix of this shape; None if it has a nonzero elsewhere."""
        if isinstance(matrix, np.ndarray):
            values = matrix.ravel() if self.keys is None else matrix.take(self.keys)
            whole = self.keys is None or np.count_nonzero(values) == np.count_nonzero(matrix)
            return values.astype(np.float64, copy=False) if whole else None
        keys, values = stored_keys(matrix), matrix.data
        if (places := self.find(keys[values != 0])).min(initial=0) < 0:
            return None
        return np.bincount(places, values[values != 0], self.size).astype(np.float64, copy=False)


def stored_keys(matrix: Any) -> Indices:
    """Of the entries of a CSR or CSC matrix, in the order of its data."""
    lines = np.arange(matrix.indptr.size - 1).repeat(np.diff(matrix.indptr))
    others = matrix.indices.astype(np.int64)
    rows, columns = (lines, others) if matrix.format == "csr" else (others, lines)
    return rows * matrix.shape[-1] + columns


def stated_pattern(given: Any, shape: tuple[int, int]) -> Pattern:
    """Of a checked matrix as the user gave it. A stored zero reserves its place."""
    if type(given) is np.ndarray or not sp.issparse(given):
        return Pattern(shape)
    return Pattern(shape, np.sort(stored_keys(compressed("", given, flat=True))))


def reserved_pattern(matrix: Any, stated: Pattern, last: Pattern | None) -> Pattern:
    """The places to keep for a matrix that will change. A large array of mostly zeros is sparse.

    Those of the last pattern stay unless they are many, so that two patterns may take turns.
    """
    if stated.keys is None:
        sparse = thinned(matrix) if isinstance(matrix, np.ndarray) else matrix
        if sparse is None or 2 * sparse.nnz > stated.size:
            return stated
        stated = stated_pattern(sparse, stated.shape)
    assert stated.keys is not None
    if last is None or last.keys is None:
        return stated
    both = np.union1d(stated.keys, last.keys)
    return Pattern(stated.shape, both) if both.size <= 2 * stated.size else stated
