"""Allocate the search for a certificate of "infeasible" or "unbounded", and report it."""

import numpy as np

from flcmo_fast.core.certificates.checks import Evidence
from flcmo_fast.core.certificates.farkas import System
from flcmo_fast.core.certificates.search import Search
from flcmo_fast.core.context import Point
from flcmo_fast.core.interfaces import LOWER, UPPER
from flcmo_fast.core.settings import PROOF_ZERO, ROUNDING
from flcmo_fast.linalg.krylov import new_krylov
from flcmo_fast.linalg.rows import SparseRows, sparse_rows
from flcmo_fast.model.result import Status
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.equilibration import outline_of
from flcmo_fast.prepare.setup import Setup, vectors
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Indices, Vector

_NAMED = 12  # rows that a message lists


def build_proof(setup: Setup) -> Search | None:
    """None if it would not fit, or if the data are final and rule out both verdicts."""
    context, f, n, m = setup.context, setup.f, setup.size, setup.context.d.size
    outline = outline_of(setup.g, context.g, n)
    entries = 0 if not isinstance(f, Quadratic) else f.W.source.nnz if f.W.is_sparse else n * n
    may_be_unbounded = isinstance(f, Quadratic) and fits(4 * entries)
    if not setup.updatable:
        may_be_unbounded = may_be_unbounded and bool(np.isinf(outline[[LOWER, UPPER]]).any())
        if not (may_be_unbounded or _may_be_infeasible(setup, outline[LOWER], outline[UPPER])):
            return None
    if not fits(4 * setup.problem.constraint.entries):
        return None
    context.g.require("support", "recession")
    C = sp.csr_array(setup.constraint.C)
    W = _curvature(f, n) if may_be_unbounded and isinstance(f, Quadratic) else sp.csr_array((n, n))
    columns = sparse_rows(sp.hstack([C.T.tocsr(), sp.eye_array(n, format="csr")], format="csr"))
    rows = sparse_rows(sp.vstack([C, W], format="csr"))
    scratch, x, point, ray = vectors(4, n)
    dual = _system(rows, n, n)
    dual.lifted, dual.first_lifted_row = n - context.width, context.equations
    return Search(
        context=context,
        evidence=Evidence(
            context=context, columns=columns, rows=rows, outline=outline, scratch=scratch
        ),
        primal=_system(columns, m + n, m),
        dual=dual,
        previous=Point(x=x, multipliers=np.zeros(m)),
        point=point,
        ray=ray,
        may_be_unbounded=may_be_unbounded,
        convex=bool(setup.g.convex),
        may_project=setup.g.convex is not None,
    )


def _may_be_infeasible(setup: Setup, lower: Vector, upper: Vector) -> bool:
    """False if zero is feasible, or if x is free and the rows are independent."""
    context, n = setup.context, setup.problem.size
    if context.d.size == 0 or (setup.independent and np.isinf([lower, upper]).all()):
        return False
    in_domain = setup.problem.g.contains(np.zeros(n)) and (lower <= 0.0).all()
    return bool(context.d.any() or (upper < 0.0).any() or not in_domain)


def _curvature(f: Quadratic, n: int) -> "sp.csr_array":
    """W, padded for the lifted variables, without entries that may be rounding errors of AᵀA."""
    W = sp.coo_array(f.W.source if f.W.is_sparse else f.hessian(), dtype=np.float64)
    roots = np.sqrt(np.abs(W.diagonal()))
    kept = np.abs(W.data) > 0.25 * ROUNDING * roots[W.row] * roots[W.col]
    return sp.csr_array((W.data[kept], (W.row[kept], W.col[kept])), (n, n))


def _system(matrix: SparseRows, size: int, guessed: int) -> System:
    lower, upper, scales, values, v = vectors(5, size)
    return System(
        krylov=new_krylov(matrix, size),
        lower=lower,
        upper=upper,
        scales=scales,
        needed=np.ones(matrix.pointers.size - 1),
        u=np.zeros(matrix.pointers.size - 1),
        values=values,
        guess=np.zeros(guessed),
        v=v,
    )


def stated_proof(setup: Setup, status: Status) -> tuple[Vector, str]:
    """The certificate and the message, in the user's rows and variables."""
    context, rows = setup.context, setup.problem.constraint
    if status is Status.UNBOUNDED:
        ray = context.direction[: setup.problem.size]
        return ray / np.abs(ray).max(), (
            "The objective falls without bound along the feasible direction in `certificate`. "
            f"It moves x[{np.abs(ray).argmax()}] the most: "
            "look for a missing bound, constraint or penalty there."
        )
    y, split = context.weights[: rows.shape[0]], rows.equations
    used = y.nonzero()[0]
    if used.size == 0:
        return y.copy(), "No x lies in the domain of g. Check the bounds of its terms."
    parts = ("C", used[used < split]), ("G", used[used >= split] - split)
    named = " and ".join(f"{_listed(part)} of {name}" for name, part in parts if part.size)
    alone = (np.abs(y @ rows.C) <= PROOF_ZERO * (np.abs(y) @ abs(rows.C))).all()
    return y / np.abs(y).max(), (
        f"No x satisfies {named}{'' if alone else ' within the bounds or the domain of g'}. "
        "Check their signs and right-hand sides: the constraints are "
        f"Cx + d = 0{' and Gx <= h' if rows.inequalities else ''}. "
        "`certificate` holds the weights with which the rows add up to a contradiction."
    )


def _listed(rows: Indices) -> str:
    if rows.size == 1:
        return f"row {rows[0]}"
    if rows.size > _NAMED:
        return f"rows {', '.join(map(str, rows[:_NAMED]))} and {rows.size - _NAMED} more"
    return f"rows {', '.join(map(str, rows[:-1]))} and {rows[-1]}"
