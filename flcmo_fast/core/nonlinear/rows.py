"""Nonlinear rows c(x) − z = 0 among the linear ones, and f beside them.

No function of the user's is called outside the bounds of g: every argument is clipped to them.
"""

import math

from flcmo_fast.core.interfaces import SmoothTerm
from flcmo_fast.core.settings import SHORT_ROUNDING, SOLUTION_ROUNDING
from flcmo_fast.linalg.rows import Rows, SparseRows
from flcmo_fast.linalg.vectors import fill, largest_size
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Record, Vector, virtual

NEGATIVE_SUBSCRIPTS = False


class RowBlock(Record):
    """Some functions c(x). The entries of their Jacobian are in the order of a fixed pattern."""

    @virtual
    def values(self, x: Vector, out: Vector) -> None:
        """out = c(x)."""

    @virtual
    def jacobian(self, x: Vector, entries: Vector) -> bool:
        """Write ∇c(x); False if it has an entry outside the pattern."""
        return True

    @virtual
    def add_gradient(
        self, x: Vector, weights: Vector, J: SparseRows, first: int, out: Vector
    ) -> bool:
        """out += ∇c(x)ᵀ·weights; False as for `jacobian`. It may use J's rows from `first` on."""
        fits = self.jacobian(x, J.data[J.pointers[first] : J.pointers[first + weights.size]])
        _add_rows(J, first, weights, out)
        return fits


@kernel
def _add_rows(J: SparseRows, first: int, weights: Vector, out: Vector) -> None:
    data, indices, pointers = J.data, J.indices, J.pointers
    for i in range(weights.size):
        weight = weights[i]
        for k in range(pointers[first + i], pointers[first + i + 1] if weight != 0.0 else 0):
            out[indices[k]] += weight * data[k]


class BlockPair(RowBlock):
    """One block above another."""

    upper: RowBlock
    lower: RowBlock
    height: int  # of the upper block
    count: int  # of its entries

    def values(self, x: Vector, out: Vector) -> None:
        self.upper.values(x, out[: self.height])
        self.lower.values(x, out[self.height :])

    def jacobian(self, x: Vector, entries: Vector) -> bool:
        fits = self.upper.jacobian(x, entries[: self.count])
        return self.lower.jacobian(x, entries[self.count :]) and fits

    def add_gradient(
        self, x: Vector, weights: Vector, J: SparseRows, first: int, out: Vector
    ) -> bool:
        k = self.height
        fits = self.upper.add_gradient(x, weights[:k], J, first, out)
        return self.lower.add_gradient(x, weights[k:], J, first + k, out) and fits


class Bounds(Record):
    """A box that contains the domain of g, on the user's variables."""

    lower: Vector
    upper: Vector
    point: Vector  # the last x, clipped to it


@kernel
def clip(bounds: Bounds, x: Vector) -> None:
    lower, upper, point = bounds.lower, bounds.upper, bounds.point
    for j in range(point.size):
        point[j] = min(max(x[j], lower[j]), upper[j])


class BoundedCost(SmoothTerm):
    """f on the user's variables, with zeros in its gradient for the lifted ones."""

    quick: SmoothTerm
    exact: SmoothTerm  # it gives the value too
    bounds: Bounds

    def gradient(self, x: Vector, out: Vector) -> None:
        clip(self.bounds, x)
        point = self.bounds.point
        self.quick.gradient(point, out[: point.size])
        fill(out[point.size :], 0.0)

    def evaluate(self, x: Vector, gradient: Vector) -> float:
        clip(self.bounds, x)
        point = self.bounds.point
        fill(gradient[point.size :], 0.0)
        return self.exact.evaluate(point, gradient[: point.size])


class NonlinearRows(Rows):
    """All rows of the lifted problem. The terms of a nonlinear row are |J||x| + |c|.

    Where a row's terms vanish, it may be off by the rounding of x. A row's gradient and x may both
    grow without bound, so that allowance is limited by the start: it never exceeds the tolerance
    that the row had there. A multiple root gets the rounding of the row at the start, or of one.
    """

    matrix: SparseRows  # with the Jacobian J as it was evaluated last, and without the slacks
    linearised: Rows  # the same with them
    entries: Vector  # of J, within that matrix
    block: RowBlock
    bounds: Bounds
    first: int  # the first nonlinear row
    values: Vector  # c(x)
    lower: Vector  # the bounds of c
    upper: Vector
    first_sizes: Vector  # of each row's terms, at the start
    first_norm: float  # ‖x‖∞ there
    tol: float
    outgrown: bool  # whether J has left its pattern

    def measure(
        self, x: Vector, multipliers: Vector, product: Vector, size: Vector, transposed: Vector
    ) -> None:
        clip(self.bounds, x)
        self.block.values(self.bounds.point, self.values)
        self.outgrown |= not self.block.jacobian(self.bounds.point, self.entries)
        self.linearised.measure(x, multipliers, product, size, transposed)
        slacks = x[x.size - product.size + self.first :]
        for k in range(self.values.size):
            product[self.first + k] = self.values[k] - slacks[k]
            size[self.first + k] += abs(self.values[k])
        _allow_for_rounding(self, size)


@kernel
def _allow_for_rounding(rows: NonlinearRows, size: Vector) -> None:
    data, pointers, start = rows.matrix.data, rows.matrix.pointers, rows.first_norm
    x_norm = min(largest_size(rows.bounds.point), max(start, 1.0))
    noise = SOLUTION_ROUNDING * x_norm + SHORT_ROUNDING * min(start, 1.0)
    for i in range(size.size):
        norm, first = 0.0, rows.first_sizes[i]
        for k in range(pointers[i], pointers[i + 1]):
            norm += abs(data[k])
        limit = first if first > 0.0 else math.inf
        size[i] += min(noise * norm / rows.tol, limit) + SHORT_ROUNDING * min(first, 1.0) / rows.tol


@kernel
def violation_of(rows: NonlinearRows, k: int) -> float:
    """Of nonlinear row k, where the rows were measured last."""
    return max(rows.lower[k] - rows.values[k], rows.values[k] - rows.upper[k], 0.0)


@kernel
def add_gradient(rows: NonlinearRows, x: Vector, multipliers: Vector, out: Vector) -> None:
    """out += ∇c(x)ᵀλ, for the nonlinear rows alone."""
    clip(rows.bounds, x)
    weights = multipliers[rows.first : rows.first + rows.values.size]
    rows.outgrown |= not rows.block.add_gradient(
        rows.bounds.point, weights, rows.matrix, rows.first, out
    )


@kernel
def gradient_of_linear_rows(rows: NonlinearRows, multipliers: Vector, out: Vector) -> None:
    """out = Cᵀλ for the other rows, without their slacks."""
    stop = rows.first + rows.values.size
    fill(out, 0.0)
    _add_rows(rows.matrix, 0, multipliers[: rows.first], out)
    _add_rows(rows.matrix, stop, multipliers[stop:], out)
