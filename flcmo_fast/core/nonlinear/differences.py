"""A dense Jacobian by differences of the second order, which stay within the bounds.

The size of a variable is only a guess at the scale on which c varies. So a column is taken again
with a longer step if c hardly moved, and with a shorter one if c bent within the step.
"""

import math

from flcmo_fast.core.nonlinear.rows import Bounds, RowBlock
from flcmo_fast.linalg.vectors import copy, largest_size
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Matrix, Vector

_LEAST_CHANGE = 1e-9  # relative to c; a smaller difference has too few digits
_MOST_BEND = 1e3  # of a second difference, over what a step of the right scale would give
_SHORTEST, _RETRIES = 1e-3, 2  # the most by which one retry shortens the step, and their number


class Differences(RowBlock):
    block: RowBlock  # only its values are used
    bounds: Bounds
    step: float  # relative to the size of a variable
    typical: float  # a size for the entries of x that are near zero
    sizes: Vector  # of each variable, as its column was taken
    bends: Matrix  # the second differences, with a row for each variable
    point: Vector
    here: Vector  # c at x, and at two points beside it
    near: Vector
    far: Vector
    terms: Vector  # |J||x| + |c|

    def values(self, x: Vector, out: Vector) -> None:
        self.block.values(x, out)

    def jacobian(self, x: Vector, entries: Vector) -> bool:
        least, n = min(max(largest_size(x), self.typical), 1.0), x.size
        copy(x, self.point)
        self.block.values(x, self.here)
        for j in range(n):
            signed = self.bounds.lower[j] > 0.0 or self.bounds.upper[j] < 0.0  # as near a pole
            size = abs(x[j]) if signed else max(abs(x[j]), least)
            if _write_column(self, j, size, entries) < _LEAST_CHANGE and size < 1.0:
                _write_column(self, j, 1.0, entries)
        for i in range(self.terms.size):
            self.terms[i] = abs(self.here[i])
            for j in range(n):
                self.terms[i] += abs(entries[i * n + j] * x[j])
        for j in range(n):
            _refine_column(self, j, entries)
        return True


@kernel
def _refine_column(differences: Differences, j: int, entries: Vector) -> None:
    for _ in range(_RETRIES):
        bend = _bend(differences, j)
        if bend > _MOST_BEND:
            size = differences.sizes[j] * max(1.0 / math.sqrt(bend), _SHORTEST)
            _write_column(differences, j, size, entries)


@kernel
def _bend(differences: Differences, j: int) -> float:
    """The largest second difference of a column, over step² times the terms of its row."""
    bends, largest = differences.bends[j], 0.0
    for i in range(bends.size):
        largest = max(largest, bends[i] / differences.terms[i] if bends[i] > 0.0 else 0.0)
    return largest / differences.step**2


@kernel
def _write_column(differences: Differences, j: int, size: float, entries: Vector) -> float:
    """For a variable of that size. Returns the largest relative change in c."""
    block, point, here = differences.block, differences.point, differences.here
    lower, upper = differences.bounds.lower[j], differences.bounds.upper[j]
    near, far, x, h = differences.near, differences.far, point[j], differences.step * size
    central = lower <= x - h and x + h <= upper
    if not central:  # two steps towards the side that has more room
        h = min(h, 0.5 * (upper - x)) if upper - x >= x - lower else -min(h, 0.5 * (x - lower))
    point[j] = x + h
    block.values(point, near)
    h = point[j] - x
    point[j] = x - h if central else min(max(x + 2.0 * h, lower), upper)
    block.values(point, far)
    point[j], differences.sizes[j], largest = x, size, 0.0
    for i in range(near.size):
        first = near[i] - here[i]
        bend = first - (here[i] - far[i]) if central else (far[i] - near[i]) - first
        change = first - 0.5 * bend
        entries[i * point.size + j] = change / h if h != 0.0 else 0.0
        differences.bends[j, i] = abs(bend)
        largest = max(largest, abs(change / near[i]) if change != 0.0 else 0.0)
    return largest
