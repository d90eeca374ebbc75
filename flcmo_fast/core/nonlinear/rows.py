"""Nonlinear rows c(x) − z = 0 among the linear ones, and f beside them.

No function of the user's is called outside the bounds of g: every argument is clipped to them.
"""

from flcmo_fast.core.interfaces import SmoothTerm
from flcmo_fast.linalg.rows import Rows
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Record, Vector, virtual


class RowBlock(Record):
    """Some functions c(x). The entries of their Jacobian are in the order of a fixed pattern."""

    @virtual
    def values(self, x: Vector, out: Vector) -> None:
        """out = c(x)."""

    @virtual
    def jacobian(self, x: Vector, entries: Vector) -> bool:
        """Write ∇c(x); False if it has an entry outside the pattern."""
        return True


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

    linearised: Rows  # with the Jacobian J, as it was evaluated last
    entries: Vector  # of J, within those rows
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
        linearise(self, x, multipliers, product, size, transposed)
        slacks = x[x.size - product.size + self.first :]
        for k in range(self.values.size):
            product[self.first + k] = self.values[k] - slacks[k]
            size[self.first + k] += abs(self.values[k])
        for i in range(size.size):
            size[i] += self.least_sizes[i]


@kernel
def linearise(
    rows: NonlinearRows,
    x: Vector,
    multipliers: Vector,
    product: Vector,
    size: Vector,
    transposed: Vector,
) -> None:
    """Evaluate J at x, and write Jᵀλ to `transposed`. It leaves c(x) alone."""
    clip(rows.bounds, x)
    rows.outgrown |= not rows.block.jacobian(rows.bounds.point, rows.entries)
    rows.linearised.measure(x, multipliers, product, size, transposed)
