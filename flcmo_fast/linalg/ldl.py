"""A sparse LDLᵀ factor, found row by row without pivoting.

SuperLU cannot do this job: it tells its size only after allocating, cannot be interrupted, and
fails on a dependent row where this one leaves the row out.
"""

from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Record, Vector


class Triangle(Record):
    """The strictly lower part of a unit triangular L, by columns, and the inverse of D."""

    data: Vector
    indices: Indices
    pointers: Indices
    inverse: Vector  # zero for a row that was left out


class Elimination(Record):
    """A symmetric matrix, by the rows of its lower triangle, on its way to a factor."""

    data: Vector
    indices: Indices
    pointers: Indices
    parent: Indices  # the elimination tree
    counts: Indices  # of the entries in each column of L so far
    visited: Indices
    stack: Indices
    row: Vector


@entry
def count_fill(matrix: Elimination, most: int) -> int:
    """Find the tree and the columns' lengths. Returns their sum, or stops once it passes `most`."""
    parent, counts, visited, total = matrix.parent, matrix.counts, matrix.visited, 0
    for k in range(parent.size):
        parent[k], counts[k], visited[k] = -1, 0, k
        for at in range(matrix.pointers[k], matrix.pointers[k + 1]):
            j = matrix.indices[at]
            while visited[j] != k:
                if parent[j] < 0:
                    parent[j] = k
                counts[j] += 1
                total += 1
                visited[j] = k
                j = parent[j]
        if total > most:
            break
    return total


@kernel
def _subtract(L: Triangle, start: int, stop: int, weight: float, x: Vector) -> None:
    """x −= weight times a part of a column."""
    data, indices = L.data[start:stop], L.indices[start:stop]
    if data.size > 8 and indices[-1] - indices[0] < data.size:  # no gaps, so it vectorises
        part = x[indices[0] :]
        for a in range(data.size):
            part[a] -= weight * data[a]
    else:
        for a in range(data.size):
            x[indices[a]] -= weight * data[a]


@entry
def eliminate(matrix: Elimination, L: Triangle, floors: Vector, first: int, work: int) -> int:
    """Factor rows from `first` on until the work is used up; returns the next row.

    A row is left out unless its pivot has the sign of its floor and exceeds it in size.
    """
    row, stack, visited, counts = matrix.row, matrix.stack, matrix.visited, matrix.counts
    for k in range(first, row.size):
        if work < 0:
            return k
        top, visited[k], counts[k], row[k] = row.size, k, 0, 0.0
        for at in range(matrix.pointers[k], matrix.pointers[k + 1]):
            j, length = matrix.indices[at], 0
            row[j] = matrix.data[at]
            while visited[j] != k:
                stack[length], visited[j] = j, k
                j, length = matrix.parent[j], length + 1
            for a in range(length):
                stack[top - 1 - a] = stack[length - 1 - a]
            top -= length
        pivot, row[k] = row[k], 0.0
        for a in range(top, row.size):
            j = stack[a]
            value, end = row[j], L.pointers[j] + counts[j]
            _subtract(L, L.pointers[j], end, value, row)
            L.data[end], L.indices[end] = value * L.inverse[j], k
            pivot -= value * L.data[end]
            row[j] = 0.0
            counts[j] += 1
            work -= counts[j] + 4
        L.inverse[k] = 1.0 / pivot if pivot / floors[k] > 1.0 else 0.0
    return row.size


@kernel
def forward(L: Triangle, x: Vector) -> None:
    """x ← L⁻¹x."""
    for j in range(x.size):
        _subtract(L, L.pointers[j], L.pointers[j + 1], x[j], x)


@kernel
def backward(L: Triangle, x: Vector) -> None:
    """x ← L⁻ᵀx."""
    data, indices, pointers = L.data, L.indices, L.pointers
    for j in range(x.size - 1, -1, -1):
        total = 0.0
        for at in range(pointers[j], pointers[j + 1]):
            total += data[at] * x[indices[at]]
        x[j] -= total


@entry
def solve_factored(L: Triangle, x: Vector) -> None:
    """x ← (LDLᵀ)⁻¹x."""
    forward(L, x)
    for j in range(x.size):
        x[j] *= L.inverse[j]
    backward(L, x)
