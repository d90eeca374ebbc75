"""Lifting: a term on Dx − c becomes a term on z, with the rows Dx − z − c = 0.

Gx ≤ h is the bound z ≤ h on z = Gx. So h enters no scaling and no factor, and any entry of it may
turn finite or infinite. A factor model's ½‖Fᵀx‖² is a ridge on z = Fᵀx. The rows are those of C,
then of G, then the nonlinear ones, then those of each D. The variables z follow x in that order.
"""

from typing import Any

import numpy as np

from flcmo_fast.core.interfaces import ProxTerm, SmoothTerm
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.linalg.compress import thinned
from flcmo_fast.linalg.rows import Rows
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.affine.constraint import SMALL_FACTOR, Constraint, stacked_csr
from flcmo_fast.model.problem import NO_PENALTY, Problem
from flcmo_fast.model.prox.base import Mapped, Penalty
from flcmo_fast.model.prox.blocks import Pair, joined
from flcmo_fast.model.smooth.base import Model
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.memory import require
from flcmo_fast.runtime.record import Vector


def padded(values: Vector, extra: int) -> Vector:
    out = np.zeros(values.size + extra)
    out[: values.size] = values
    return out


def rewritten(
    problem: Problem, nonlinear: tuple[Mapped, ...] = ()
) -> tuple[Problem, tuple[Mapped, ...]]:
    """The terms on x, with the rows of each D among the inequalities; and the terms on z."""
    (f, factors), (g, mapped) = problem.f.split(), problem.g.split(problem.size)
    if not (mapped := (*nonlinear, *mapped, *factors)):
        return Problem(f, g, problem.constraint), ()
    rows, matrices = problem.constraint, [term.D for term in mapped]
    known, stacked = rows.cache.get("mapped", ((), None))
    if len(known) != len(matrices) or not all(map(_same, known, matrices)):
        C = _stacked([rows.C, *map(_thinned, matrices)])
        stacked = Constraint(C, np.zeros(C.shape[0]), C.shape[0] - rows.equations)
        rows.cache["mapped"] = matrices, stacked  # so that a new centre keeps the factor
    d = np.concatenate([rows.d, *(0.0 - term.center for term in mapped)])
    return Problem(f, g, stacked.with_side(d)), mapped


def _thinned(M: Any) -> Any:
    sparse = thinned(M) if isinstance(M, np.ndarray) else None
    return M if sparse is None else sparse


def _same(old: Any, new: Any) -> bool:
    if old is new:
        return True
    if old.shape != new.shape or sp.issparse(old) != sp.issparse(new):
        return False
    return (old != new).nnz == 0 if sp.issparse(old) else np.array_equal(old, new)


def _stacked(matrices: list[Any]) -> Any:
    """Dense if the dense matrices have a quarter of the entries, and else CSR."""
    entries = sum(M.shape[0] * M.shape[1] for M in matrices)
    if 4 * sum(M.size for M in matrices if not sp.issparse(M)) >= entries:
        require(entries, "a copy of the rows")
        rows = [M.toarray() if sp.issparse(M) else M for M in matrices]
        return np.concatenate(rows, out=np.empty((sum(map(len, rows)), rows[0].shape[1])))
    stacked = stacked_csr(matrices)
    stacked.sort_indices()  # which a product of two matrices need not be
    return stacked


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
    """f on x and `extra` lifted variables. All its records share one ∇f(0), for updates."""
    quick, exact = model.record, model.record if model.loss is None else model.loss
    if extra == 0 and exact is quick:
        return quick
    n = quick.gradient_at_zero.size
    at_zero = padded(quick.gradient_at_zero, extra)
    quick.gradient_at_zero = exact.gradient_at_zero = at_zero[:n]
    return _LiftedTerm(
        gradient_at_zero=at_zero, least=exact.least, quick=quick, exact=exact, width=n
    )


def lifted_penalty(problem: Problem, mapped: tuple[Mapped, ...]) -> Penalty:
    """g on (x, z), for a problem from `rewritten`. The slacks' bounds h are set later."""
    if (extra := problem.constraint.inequalities) == 0:
        return problem.g
    if problem.g is NO_PENALTY and not mapped:
        return NO_PENALTY
    terms = [(term.center.size, term.g) for term in mapped]
    slack_bounds = extra - sum(size for size, _ in terms)
    blocks = [(problem.size, problem.g), (slack_bounds, NO_PENALTY), *terms]
    lifted = joined([block for block in blocks if block[0]])
    lifted.indicator = all(term.indicator for _, term in blocks)
    return lifted


def slack_bounds_of(record: ProxTerm, start: int, count: int) -> Vector:
    """The place of h in the lifted penalty's record, in which the slacks begin at `start`."""
    while isinstance(record, Pair):
        left = start < record.split
        record, start = (record.left, start) if left else (record.right, start - record.split)
    assert isinstance(record, SeparableProx)
    return record.upper[start : start + count]


class _LiftedRows(Rows):
    """[C 0; G −I], which is not formed."""

    rows: Rows
    width: int
    equations: int

    def measure(
        self, x: Vector, multipliers: Vector, product: Vector, size: Vector, transposed: Vector
    ) -> None:
        n = self.width
        self.rows.measure(x[:n], multipliers, product, size, transposed[:n])
        first = product.size - (x.size - n)
        z, on_z, own = x[n:], transposed[n:], multipliers[first:]
        products, sizes = product[first:], size[first:]
        for k in range(z.size):
            products[k] -= z[k]
            sizes[k] += abs(z[k])
        for k in range(z.size):
            on_z[k] = -own[k]

    def column(self, j: int, out: Vector) -> None:
        if j < self.width:
            self.rows.column(j, out)
        else:
            fill(out, 0.0)
            out[self.equations + j - self.width] = -1.0


def lifted_rows(constraint: Constraint) -> Rows:
    if constraint.inequalities == 0:
        return constraint.rows()
    return _LiftedRows(
        rows=constraint.rows(), width=constraint.shape[1], equations=constraint.equations
    )


def lifted_constraint(constraint: Constraint) -> Constraint:
    """[C 0; G −I] as a matrix, for the methods that factor it. Its d is always zero."""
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
