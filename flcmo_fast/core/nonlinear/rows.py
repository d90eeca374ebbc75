"""Nonlinear rows c(x) − z = 0 among the linear ones, and f beside them.

No function of the user's is called outside the bounds of g: every argument is clipped to them.
"""

from flcmo_fast.core.interfaces import SmoothTerm
from flcmo_fast.linalg.rows import Rows, SparseRows
from flcmo_fast.linalg.vectors import fill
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
    def add_pull(self, x: Vector, weights: Vector, J: SparseRows, first: int, out: Vector) -> bool:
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

    def add_pull(self, x: Vector, weights: Vector, J: SparseRows, first: int, out: Vector) -> bool:
        k = self.height
        fits = self.upper.add_pull(x, weights[:k], J, first, out)
        return self.lower.add_pull(x, weights[k:], J, first + k, out) and fits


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
    """All rows of the lifted problem. The terms of a nonlinear row are |J||x| + |c|."""

    matrix: SparseRows  # with the Jacobian J as it was evaluated last, and without the slacks
    linearised: Rows  # the same with them
    entries: Vector  # of J, within that matrix
    block: RowBlock
    bounds: Bounds
    first: int  # the first nonlinear row
    values: Vector  # c(x)
    least_sizes: Vector  # of each row's terms, for the rounding of constants that J does not show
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
        for i in range(size.size):
            size[i] += self.least_sizes[i]


@kernel
def add_pull(rows: NonlinearRows, x: Vector, multipliers: Vector, out: Vector) -> None:
    """out += ∇c(x)ᵀλ, for the nonlinear rows alone."""
    clip(rows.bounds, x)
    weights = multipliers[rows.first : rows.first + rows.values.size]
    rows.outgrown |= not rows.block.add_pull(
        rows.bounds.point, weights, rows.matrix, rows.first, out
    )


@kernel
def pull_of_linear_rows(rows: NonlinearRows, multipliers: Vector, out: Vector) -> None:
    """out = Cᵀλ for the other rows, without their slacks."""
    stop = rows.first + rows.values.size
    fill(out, 0.0)
    _add_rows(rows.matrix, 0, multipliers[: rows.first], out)
    _add_rows(rows.matrix, stop, multipliers[stop:], out)
