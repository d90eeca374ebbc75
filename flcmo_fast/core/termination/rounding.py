"""Round x so that Dx − c is exactly on the kinks of g where z is.

Beside a large offset, the nearest doubles to x leave each entry of Dx − c off by ε times the
offset, and a large weight turns that into an error of the objective. But on a grid whose spacing is
a power of two, a row of small integers is summed exactly. So x is put on such a grid, and each row
in turn moves its last variable to where the row gives z. That moves x by far more than its
rounding, but along the face, where the objective changes only to second order.
"""

import numpy as np

from flcmo_fast.core.context import Context
from flcmo_fast.core.termination.verdict import Trial
from flcmo_fast.linalg.rows import SparseRows, row_sum
from flcmo_fast.linalg.vectors import EPSILON
from flcmo_fast.runtime.exponents import power_of_two
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector

NEGATIVE_SUBSCRIPTS = False


class Rounding(Trial):
    context: Context
    D: SparseRows  # the priced rows, with sorted indices
    lower: Vector  # of the user's variables
    upper: Vector

    def succeeds(self) -> bool:
        """Round the candidate; False if there is no grid, as x is zero."""
        grid = _spacing(self)
        if grid > 0.0:
            _round(self, power_of_two(grid))
        return grid > 0.0


@kernel
def _spacing(rounding: Rounding) -> float:
    """The least at which every row's sum is exact."""
    x, D, largest = rounding.context.candidate.x, rounding.D, 0.0
    for i in range(D.pointers.size - 1):
        terms = row_sum(D, i, x)[1]
        largest = max(largest, terms / abs(D.data[D.pointers[i + 1] - 1]) if terms else 0.0)
    return EPSILON * largest


@kernel
def _round(rounding: Rounding, grid: float) -> None:
    context, D, count, settled = rounding.context, rounding.D, rounding.context.priced_rows, -1
    x = context.candidate.x
    z, d = x[x.size - count :], context.d[context.d.size - count :]
    for j in range(context.width):
        _move(rounding, j, np.rint(x[j] / grid) * grid)
    for i in range(count):
        last = D.pointers[i + 1] - 1
        if last > D.pointers[i] and D.indices[last] > settled:
            settled, error = D.indices[last], (row_sum(D, i, x)[0] + (d[i] - z[i])) / D.data[last]
            _move(rounding, settled, x[settled] - np.rint(error / grid) * grid)


@kernel
def _move(rounding: Rounding, j: int, value: float) -> None:
    """Unless that takes the variable off a bound, or out of its bounds."""
    x, lower, upper = rounding.context.candidate.x, rounding.lower[j], rounding.upper[j]
    if lower < x[j] < upper and lower <= value <= upper:
        x[j] = value
