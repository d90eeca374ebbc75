"""The one lifting: Gx ≤ h becomes the rows Gx − z = 0 and the bounds z ≤ h.

So h enters no scaling and no factor, and any entry of it may turn finite or infinite.
"""

import numpy as np
import scipy.sparse as sp

from flcmo_fast.core.interfaces import ProxTerm, SmoothTerm
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.linalg.rows import Rows
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.affine.constraint import SMALL_FACTOR, Constraint
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.blocks import Blocks
from flcmo_fast.model.prox.box import Box
from flcmo_fast.model.prox.separable import Separable, side_by_side
from flcmo_fast.model.smooth.base import Model
from flcmo_fast.runtime.record import Vector


def padded(values: float | Vector, n: int, extra: int, filler: float = 0.0) -> Vector:
    out = np.full(n + extra, filler)
    out[:n] = values
    return out


class _LiftedTerm(SmoothTerm):
    """f on the first `width` variables. It has a quick form, and one that reads the user's data."""

    quick: SmoothTerm
    exact: SmoothTerm
    width: int

    def gradient(self, x: Vector, out: Vector) -> None:
        self.quick.gradient(x[: self.width], out[: self.width])
        fill(out[self.width :], 0.0)

    def evaluate(self, x: Vector, gradient: Vector) -> float:
        fill(gradient[self.width :], 0.0)
        return self.exact.evaluate(x[: self.width], gradient[: self.width])


def lifted_term(model: Model, extra: int) -> SmoothTerm:
    """All forms of f come to share one ∇f(0)."""
    quick, exact = model.record, model.record if model.loss is None else model.loss
    if extra == 0 and exact is quick:
        return quick
    n = quick.gradient_at_zero.size
    at_zero = padded(quick.gradient_at_zero, n, extra)
    quick.gradient_at_zero = exact.gradient_at_zero = at_zero[:n]
    return _LiftedTerm(gradient_at_zero=at_zero, quick=quick, exact=exact, width=n)


def lifted_penalty(g: Penalty, n: int, extra: int) -> Penalty:
    """With no bounds on z yet. A separable g stays one, so that every finish applies."""
    if extra == 0:
        return g
    if not isinstance(g, Separable):
        return Blocks([(n, g), (extra, Box())])
    joined = side_by_side([(n, g), (extra, Separable())])
    joined.indicator = g.indicator
    return joined


def ceilings_of(record: ProxTerm, extra: int) -> Vector:
    """The place of h in the lifted penalty's record."""
    while not isinstance(record, SeparableProx):
        record = record.right  # type: ignore[attr-defined]
    return record.upper[record.upper.size - extra :]


class _LiftedRows(Rows):
    """[C 0; G −I], which is not formed."""

    rows: Rows
    width: int

    def measure(
        self, x: Vector, multipliers: Vector, product: Vector, size: Vector, transposed: Vector
    ) -> None:
        n = self.width
        self.rows.measure(x[:n], multipliers, product, size, transposed[:n])
        first = product.size - (x.size - n)
        for k in range(x.size - n):
            product[first + k] -= x[n + k]
            size[first + k] += abs(x[n + k])
            transposed[n + k] = -multipliers[first + k]


def lifted_rows(constraint: Constraint) -> Rows:
    if constraint.inequalities == 0:
        return constraint.rows()
    return _LiftedRows(rows=constraint.rows(), width=constraint.shape[1])


def lifted_constraint(constraint: Constraint) -> Constraint:
    """The same rows as a matrix, for the stages that factor them. Its d is not the live one."""
    (m, n), C, extra = constraint.shape, constraint.C, constraint.inequalities
    if extra == 0:
        return constraint
    if "lifted" not in constraint.cache:
        if m * (n + m) <= SMALL_FACTOR or (constraint.dense and m <= 2 * n):
            rows = np.hstack([C if constraint.dense else C.toarray(), -np.eye(m, extra, extra - m)])
        else:
            slacks = -sp.eye_array(m, extra, k=extra - m, format="csr")
            rows = sp.hstack([sp.csr_array(C), slacks], format="csr")
        constraint.cache["lifted"] = Constraint(rows, np.zeros(m))
    return constraint.cache["lifted"]
