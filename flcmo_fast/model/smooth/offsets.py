"""The part UC that the presolve took out of A, in compiled code (see `prepare/presolve.py`).

The methods see the predictions A′x − Ud. The user's are those plus U(Cx + d), so a large offset
magnifies the error that `tol` allows a row, and the termination test must count that.
"""

from flcmo_fast.core.termination.verdict import Presolve
from flcmo_fast.linalg.vectors import add_multiple, copy, dot
from flcmo_fast.model.smooth.link import LossTerm, take_target
from flcmo_fast.runtime.exact import add_product
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Matrix, Vector

NEGATIVE_SUBSCRIPTS = False
SIMPLEX = -1  # in place of a row of C: the equation Σx = total, which g imposes


class RowOffsets(Presolve):
    """The rows that carry an offset share no variable. They are numbered by k here."""

    loss: LossTerm  # on A′
    U: Matrix  # a row for each k
    lengths: Vector  # of those, as the loss weighs them
    rows: Indices  # of C, or SIMPLEX
    sides: Vector  # their d
    pointers: Indices  # this and the next two are the rows in compressed form
    columns: Indices
    coefficients: Vector
    b: Vector  # the target as it was stated; empty if the loss has none, and takes an offset
    offset: Vector  # the link's, as it was stated
    predictions: Vector  # this and the next are scratch
    slopes: Vector

    def take_data(self, d: Vector, b: Vector, with_gradient: bool) -> None:
        rows, sides, link, moved = self.rows, self.sides, self.loss.link, self.predictions
        copy(b, self.b)
        for k in range(rows.size):
            sides[k] = sides[k] if rows[k] == SIMPLEX else d[rows[k]]
        for i in range(moved.size):
            total, error = self.b[i] if self.b.size else -self.offset[i], 0.0
            for k in range(rows.size):
                total, error = add_product(total, error, self.U[k, i], sides[k])
            moved[i] = total + error
        for i in range(0 if self.b.size else moved.size):
            link.offset[i], moved[i] = -moved[i], link.target[i]
        take_target(self.loss, moved, with_gradient)

    def project(self, x: Vector, lower: Vector, upper: Vector) -> bool:
        """Each entry moves in proportion to its size, so zeros and ties stay. So do the bounds."""
        columns, coefficients, moved = self.columns, self.coefficients, False
        for k in range(self.rows.size):
            residual, movable = _residual(self, k, x), 0.0
            for at in range(self.pointers[k], self.pointers[k + 1]):
                j = columns[at]
                movable += abs(coefficients[at] * x[j]) if lower[j] < x[j] < upper[j] else 0.0
            for at in range(self.pointers[k], self.pointers[k + 1] if movable > 0.0 else 0):
                j, share = columns[at], residual / movable
                if lower[j] < x[j] < upper[j]:
                    value = x[j] - abs(x[j]) * (share if coefficients[at] > 0.0 else -share)
                    moved |= value != x[j]
                    x[j] = min(max(value, lower[j]), upper[j])
        return moved

    def objective_change(self, x: Vector, value: float) -> float:
        link, predictions, self.term_norm = self.loss.link, self.predictions, 0.0
        copy(self.loss.predictions, predictions)
        for k in range(self.rows.size):
            add_multiple(self.U[k], _residual(self, k, x), predictions)
            for at in range(self.pointers[k], self.pointers[k + 1]):
                self.term_norm += self.lengths[k] * abs(self.coefficients[at] * x[self.columns[at]])
        if link.centred:
            link.derive(predictions, self.slopes)
        return link.total(predictions) - value

    def convert_multipliers(self, multipliers: Vector, sign: float) -> None:
        for k in range(self.rows.size):
            if self.rows[k] != SIMPLEX:
                multipliers[self.rows[k]] += sign * dot(self.U[k], self.loss.slopes)


@kernel
def _residual(offsets: RowOffsets, k: int, x: Vector) -> float:
    total, error = offsets.sides[k], 0.0
    for at in range(offsets.pointers[k], offsets.pointers[k + 1]):
        total, error = add_product(total, error, offsets.coefficients[at], x[offsets.columns[at]])
    return total + error
