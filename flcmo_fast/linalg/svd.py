"""The thin singular value decomposition, by the LAPACK that SciPy ships."""

import math

import numpy as np

from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.lapack import call_routine, routine_address
from flcmo_fast.runtime.lazy import la
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector


class Svd(Record):
    """matrix = left · diag(values) · right, with falling values."""

    left: Matrix
    values: Vector
    right: Matrix
    matrix: Vector  # in C order; LAPACK reads it as the transpose, and destroys it
    work: Vector
    integers: Indices  # the status, the sizes, then LAPACK's own
    pointers: Indices
    routine: int


def new_svd(rows: int, columns: int) -> Svd:
    k = min(rows, columns)
    left, values, right = np.empty((rows, k)), np.empty(k), np.empty((k, columns))
    matrix = np.empty(rows * columns)
    work = np.empty(int(la.lapack.dgesdd_lwork(columns, rows, compute_uv=1, full_matrices=0)[0]))
    # On a little-endian machine these read the same as 32-bit and as 64-bit integers.
    integers = np.zeros(6 + 8 * k, np.int64)
    integers[1:6] = ord("S"), columns, rows, k, work.size
    info, job, m, n, rank, room, rest = (integers[i:] for i in range(7))
    arguments = job, m, n, matrix, m, values, right, m, left, rank, work, room, rest, info
    return Svd(
        left=left,
        values=values,
        right=right,
        matrix=matrix,
        work=work,
        integers=integers,
        pointers=np.array([array.ctypes.data for array in arguments], np.int64),
        routine=routine_address("dgesdd"),
    )


@kernel
def decompose(svd: Svd, entries: Vector) -> bool:
    """False if an entry is not finite or LAPACK does not converge."""
    matrix = svd.matrix
    for i in range(entries.size):
        if not abs(entries[i]) < math.inf:
            return False
        matrix[i] = entries[i]
    call_routine(svd.routine, svd.pointers)
    return svd.integers[0] == 0
