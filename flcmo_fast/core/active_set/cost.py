"""What the engine asks of f: its gradient, and the Hessian's rows for the variables that enter.

`GramCost` reads both from a stored Hessian. `model/smooth/data_cost.py` computes them from the
columns of A. Nothing else differs between the engine's users.
"""

from flcmo_fast.core.active_set.variables import Variables
from flcmo_fast.core.interfaces import SmoothTerm
from flcmo_fast.linalg.dense import add_rows
from flcmo_fast.linalg.vectors import copy, four_weights
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Matrix, Record, virtual
from flcmo_fast.runtime.simd import sweep

NEGATIVE_SUBSCRIPTS = False


class Cost(Record):
    variables: Variables
    quadratic: bool  # whether the Hessian is the same at every x
    zero: bool  # whether f is, so that the engine must choose a `curvature` for it
    convex: bool  # whether f is known to be
    curvature: float  # about ∇²fᵢᵢ·unitᵢ², where the Hessian was taken
    gradient_size: float  # the size of the terms of ∇f that do not grow with x, in those units
    panel: int  # the most rows that `hessian_rows` writes in one call
    least_batch: int  # how many variables it pays to free for each pricing
    work: float  # entries read, since the engine last counted them

    @virtual
    def price(self, exact: bool) -> None:
        """Set the gradient at any x. With `exact`, take it from the user's data."""

    @virtual
    def follow_step(self) -> bool:
        """Set the gradient after a step. False if the Hessian that led there no longer serves.

        It may then take back some of the step.
        """
        return True

    @virtual
    def price_all(self) -> bool:
        """Price the variables that the two methods above leave out; False if there are none."""
        return False

    @virtual
    def take_hessian(self) -> None:
        """Let `hessian_rows` refer to the present x from now on."""

    @virtual
    def hessian_rows(self, out: Matrix, start: int, stop: int) -> None:
        """out[a, b] = ∇²f[free[a], free[b]] for start ≤ a < stop and b ≤ a."""


class GramCost(Cost):
    """A quadratic f whose Hessian is stored."""

    f: SmoothTerm
    H: Matrix  # symmetric; f is linear in the variables beyond it

    def price(self, exact: bool) -> None:
        variables, at_zero, size, curved = self.variables, self.f.gradient_at_zero, 0.0, len(self.H)
        gradient, units = variables.gradient, variables.units
        if exact:
            self.f.evaluate(variables.x, gradient)
        else:
            copy(at_zero, gradient)
            add_rows(self.H, variables.x[:curved], gradient[:curved], 0)
        for j in range(units.size):
            size = peak(peak(size, at_zero[j] * units[j]), gradient[j] * units[j])
        self.gradient_size, self.work = size, self.work + curved * variables.count

    def follow_step(self) -> bool:
        """∇f += H·(the step), which keeps the accuracy of an exact gradient."""
        variables, H, count = self.variables, self.H, 0
        rows, moves, gradient = variables.picks, variables.scores, variables.gradient
        for a in range(variables.moved_count):
            j = variables.moved[a]
            rows[count], moves[count] = j, variables.x[j] - variables.before[a]
            count += (j < len(H)) & (moves[count] != 0.0)
        for k in range(0, count, 4):
            a, b, c = min(k + 1, count - 1), min(k + 2, count - 1), min(k + 3, count - 1)
            four = H[rows[k]], H[rows[a]], H[rows[b]], H[rows[c]]
            sweep(four, (), four_weights(moves, k, count), (gradient,), len(H))
        self.work += count * len(H)
        return True

    def hessian_rows(self, out: Matrix, start: int, stop: int) -> None:
        H, free = self.H, self.variables.free
        for a in range(start, stop):
            row, source = out[a], H[free[a]] if free[a] < len(H) else out[a][:0]
            for b in range(a + 1):
                row[b] = source[free[b]] if free[b] < source.size else 0.0
        self.work += (stop - start) * stop
