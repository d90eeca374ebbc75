"""A dense Jacobian by differences of the second order, which stay within the bounds."""

from flcmo_fast.core.nonlinear.rows import Bounds, RowBlock
from flcmo_fast.core.nonlinear.settings import DIFFERENCE_STEP
from flcmo_fast.linalg.vectors import copy, largest_size
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector

_LEAST_CHANGE = 1e-9  # relative to c; a smaller difference has too few digits


class Differences(RowBlock):
    block: RowBlock  # only its values are used
    bounds: Bounds
    typical: float  # a size for the entries of x that are near zero
    point: Vector
    here: Vector  # c at x, and at two points beside it
    near: Vector
    far: Vector
    has_here: bool

    def values(self, x: Vector, out: Vector) -> None:
        self.block.values(x, out)

    def jacobian(self, x: Vector, entries: Vector) -> bool:
        least, self.has_here = min(max(largest_size(x), self.typical), 1.0), False
        copy(x, self.point)
        for j in range(x.size):
            size = max(abs(x[j]), least)
            if _write_column(self, j, size, entries) < _LEAST_CHANGE and size < 1.0:
                _write_column(self, j, 1.0, entries)  # x is small, but not the scale of c
        return True


@kernel
def _write_column(differences: Differences, j: int, size: float, entries: Vector) -> float:
    """For a variable of that size. Returns the largest relative change in c."""
    block, point, here = differences.block, differences.point, differences.here
    lower, upper = differences.bounds.lower[j], differences.bounds.upper[j]
    near, far, x, h = differences.near, differences.far, point[j], DIFFERENCE_STEP * size
    central = lower <= x - h and x + h <= upper
    if not central:  # two steps towards the side that has more room
        h = min(h, 0.5 * (upper - x)) if upper - x >= x - lower else -min(h, 0.5 * (x - lower))
        if not differences.has_here:
            block.values(point, here)
            differences.has_here = True
    point[j] = x + h
    block.values(point, near)
    point[j] = x - h if central else min(max(x + 2.0 * h, lower), upper)
    block.values(point, far)
    point[j], largest = x, 0.0
    for i in range(near.size):
        change = near[i] - far[i] + (0.0 if central else 3.0 * (near[i] - here[i]))
        entries[i * point.size + j] = change / (2.0 * h) if h != 0.0 else 0.0
        largest = max(largest, abs(change / near[i]) if change != 0.0 else 0.0)
    return largest
