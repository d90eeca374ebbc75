"""A dense Jacobian by differences of the second order, which stay within the bounds."""

from flcmo_fast.core.nonlinear.rows import Bounds, RowBlock
from flcmo_fast.core.nonlinear.settings import DIFFERENCE_STEP
from flcmo_fast.linalg.vectors import copy, largest_size
from flcmo_fast.runtime.record import Vector


class Differences(RowBlock):
    block: RowBlock  # only its values are used
    bounds: Bounds
    typical: float  # a size for the entries of x that are near zero
    point: Vector
    here: Vector  # c at x, and at two points beside it
    near: Vector
    far: Vector

    def values(self, x: Vector, out: Vector) -> None:
        self.block.values(x, out)

    def jacobian(self, x: Vector, entries: Vector) -> bool:
        point, here, near, far = self.point, self.here, self.near, self.far
        least, has_here = min(max(largest_size(x), self.typical), 1.0), False
        copy(x, point)
        for j in range(x.size):
            lower, upper = self.bounds.lower[j], self.bounds.upper[j]
            h = DIFFERENCE_STEP * max(abs(x[j]), least)
            central = lower <= x[j] - h and x[j] + h <= upper
            if not central:  # two steps towards the side that has more room
                above, below = upper - x[j], x[j] - lower
                h = min(h, 0.5 * above) if above >= below else -min(h, 0.5 * below)
                if not has_here:
                    self.block.values(x, here)
                    has_here = True
            point[j] = x[j] + h
            self.block.values(point, near)
            point[j] = x[j] - h if central else min(max(x[j] + 2.0 * h, lower), upper)
            self.block.values(point, far)
            point[j] = x[j]
            for i in range(near.size):
                change = near[i] - far[i]
                if not central:
                    change += 3.0 * (near[i] - here[i])
                entries[i * x.size + j] = change / (2.0 * h) if h != 0.0 else 0.0
        return True
