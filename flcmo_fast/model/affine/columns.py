"""Some columns of a CSR array.

SciPy's indexing would take longer than a small solve, or else a copy of the array by columns.
"""

import numpy as np

from flcmo_fast.model.checks import with_arrays
from flcmo_fast.model.matrices.sparse import SparseLines, sparse_lines
from flcmo_fast.model.types import Sparse
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Indices, Mask, Vector

NEGATIVE_SUBSCRIPTS = False


@kernel
def place_of(listed: Indices, column: int) -> int:
    """Among sorted columns, of which there is at least one; −1 if it is not there."""
    low, size = 0, listed.size
    while size > 1:
        half = size >> 1
        low, size = low + (half if listed[low + half] <= column else 0), size - half
    return low if listed[low] == column else -1


@entry
def _take_columns(
    C: SparseLines, wanted: Mask, chosen: Indices, data: Vector, indices: Indices, pointers: Indices
) -> int:
    """Write as many of the entries as there is room for; return how many there are."""
    count, columns = 0, C.indices
    for i in range(pointers.size - 1):
        for k in range(np.uint64(C.pointers[i]), np.uint64(C.pointers[i + 1])):
            if wanted[np.uint64(columns[k])]:
                if count < data.size:
                    data[count], indices[count] = C.data[k], place_of(chosen, columns[k])
                count += 1
        pointers[i + 1] = count
    return count


def sparse_columns(C: Sparse, chosen: Indices) -> Sparse:
    """C[:, chosen] with 64-bit indices, for distinct columns in any order."""
    (m, n), chosen = C.shape, np.ascontiguousarray(chosen, np.int64)
    if (chosen[1:] < chosen[:-1]).any():
        order = chosen.argsort()
        part = sparse_columns(C, chosen[order])
        moved = part.data, order[part.indices], part.indptr
        return sp.csr_array(moved, part.shape).sorted_indices()
    wanted, pointers = np.zeros(n, bool), np.zeros(m + 1, np.int64)
    wanted[chosen], room = True, chosen.size * -(-C.data.size // max(n, 1))
    while True:
        data, indices = np.empty(room), np.empty(room, np.int64)
        count = _take_columns(sparse_lines(C), wanted, chosen, data, indices, pointers)
        if count <= room:
            return with_arrays(C, (data[:count], indices[:count], pointers), (m, chosen.size))
        room = count
