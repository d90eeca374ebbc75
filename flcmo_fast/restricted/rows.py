"""The rows of the constraint on some columns.

SciPy's indexing would take longer than a small solve, and would keep a copy of C by columns.
"""

from typing import Any

import numpy as np

from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.checks import with_arrays
from flcmo_fast.model.matrices.sparse import SparseLines, sparse_lines
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Indices, Mask, Vector

NEGATIVE_SUBSCRIPTS = False


@entry
def _take_columns(
    C: SparseLines, wanted: Mask, chosen: Indices, data: Vector, indices: Indices, pointers: Indices
) -> int:
    """Write as many of the entries as there is room for; return how many there are."""
    count = 0
    for i in range(pointers.size - 1):
        place = 0
        for k in range(C.pointers[i], C.pointers[i + 1]):
            if wanted[C.indices[k]]:
                size = chosen.size - place
                while size > 1:
                    half = size >> 1
                    place += half if chosen[place + half] <= C.indices[k] else 0
                    size -= half
                if count < data.size:
                    data[count], indices[count] = C.data[k], place
                count += 1
        pointers[i + 1] = count
    return count


def rows_on(constraint: Constraint, chosen: Indices) -> Any:
    """C on the sorted columns: a table, or a CSR array with 64-bit indices."""
    C, (m, n) = constraint.C, constraint.shape
    if constraint.dense:
        return C.take(chosen, axis=1)
    wanted, pointers = np.zeros(n, bool), np.zeros(m + 1, np.int64)
    wanted[chosen], room = True, chosen.size * -(-C.data.size // n)
    while True:
        data, indices = np.empty(room), np.empty(room, np.int64)
        count = _take_columns(sparse_lines(C), wanted, chosen, data, indices, pointers)
        if count <= room:
            return with_arrays(C, (data[:count], indices[:count], pointers), (m, chosen.size))
        room = count


def constraint_on(constraint: Constraint, chosen: Indices) -> Constraint:
    return Constraint(rows_on(constraint, chosen), constraint.d, constraint.inequalities)
