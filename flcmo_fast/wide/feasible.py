"""Where a working set starts: columns on which the constraints can be met, and a sound point."""

import math

import numpy as np

from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.pricers import Pricer
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.session import Session
from flcmo_fast.restricted.columns import Point
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.wide.settings import OUTSIZED

_ROUNDS = 40


def is_outsized(problem: Problem, point: Point) -> bool:
    """Whether zero is the better start: the point is too full, or costs more than d explains."""
    (f, g, constraint), x = problem, point.x
    assert isinstance(f, Loss)
    if 4 * x.size > problem.size:
        return True
    spread = point.spread(problem.size)
    predictions = f.A.restricted(point.columns) @ x if f.A.in_place else f.A.times(spread)
    with np.errstate(all="ignore"):
        cost = f.total_loss(predictions)[0] + g.value_at(spread) - f.least
        if cost <= OUTSIZED * (f.total_loss(np.zeros_like(predictions))[0] - f.least):
            return False
        sizes, split = abs(constraint.restricted(point.columns).C) @ np.abs(x), constraint.equations
        asked = np.concatenate([np.abs(constraint.d[:split]), constraint.d[split:]])
        return not (OUTSIZED * asked > sizes).any()


def feasible_columns(problem: Problem, pricer: Pricer, monitor: Monitor) -> Indices | None:
    """The required columns, grown until the least ‖Cx + d‖ within the bounds is zero.

    None if that fails, as it does once the time is up.
    """
    constraint, g, start = problem.constraint, problem.g, pricer.required()
    C, (m, n) = constraint.C, constraint.shape
    if m == 0 or (constraint.admits_zero and isinstance(g, Separable) and not start.size):
        return start
    box = Separable(0.0, 0.0, *g.domain_bounds(n))
    if constraint.admits_zero and box.contains(np.zeros(1)):
        return start
    if m == 1 and np.all(box.lower == -math.inf) and np.all(box.upper == math.inf):
        return pricer.whole(np.union1d(start, [abs(C).argmax()]))
    squares = C * C
    scales = 1.0 / np.sqrt(np.where((rows := squares @ np.ones(n)) > 0.0, rows, 1.0))
    norms = np.sqrt(scales**2 @ squares)
    chosen = start
    for _ in range(_ROUNDS):
        residual, size = _least_residual(
            constraint.restricted(chosen), box.restricted(chosen), scales, monitor
        )
        if (np.abs(residual) <= 1e-9 * (size + 1e-3 * size.max())).all():
            return chosen
        slopes = (scales * residual) @ C / (norms + 1e-300)
        prices = np.maximum(slopes * (box.lower < 0.0), -slopes * (box.upper > 0.0))
        prices[chosen] = 0.0
        new = (prices > 1e-9 * np.abs(residual).max()).nonzero()[0]
        if new.size == 0 or monitor.remaining <= 0.0:
            return None
        if new.size > (most := max(chosen.size, 2 * m)):
            new = new[_in_turns(_neediest_rows(C, scales * residual)[new], prices[new])[:most]]
        chosen = pricer.whole(np.union1d(chosen, new))
        if 4 * (chosen.size - start.size) > n:  # the solution will be too full for a working set
            return None
    return None


def _neediest_rows(C: "Matrix | sp.csr_array", needs: Vector) -> Indices:
    """For each column, a row that it can help: in a sparse C, the one that needs it the most."""
    if isinstance(C, np.ndarray):
        return np.abs(C * needs[:, None]).argmax(axis=0)
    rows = np.argsort(np.abs(needs))
    ordered, owners = C[rows], np.zeros(C.shape[1], np.int64)
    np.maximum.at(owners, ordered.indices, np.repeat(np.arange(rows.size), np.diff(ordered.indptr)))
    return rows[owners]


def _in_turns(owners: Indices, scores: Vector) -> Indices:
    """An order in which every row gets its best column before any gets its second."""
    order = np.lexsort((-scores, owners))
    turns = np.arange(order.size) - np.searchsorted(owners[order], owners[order])
    return order[np.lexsort((-scores[order], turns))]


def _least_residual(
    constraint: Constraint, box: Separable, scales: Vector, monitor: Monitor
) -> tuple[Vector, Vector]:
    """The scaled Cx + s + d that is nearest to zero, and the size of its terms."""
    (m, n), slacks, target = constraint.shape, constraint.inequalities, -scales * constraint.d
    if n + slacks == 0:
        return -target, np.abs(target)
    scaled = sp.diags_array(scales) @ sp.csc_array(constraint.C)
    matrix = sp.hstack([scaled, sp.eye_array(m, slacks, k=slacks - m)], format="csc")
    lower = np.concatenate([np.broadcast_to(box.lower, n), np.zeros(slacks)])
    upper = np.concatenate([np.broadcast_to(box.upper, n), np.full(slacks, math.inf)])
    free = Constraint(np.empty((0, n + slacks)), np.empty(0))
    problem = Problem(LeastSquares(matrix, target), Separable(0.0, 0.0, lower, upper), free)
    options = Options(tol=1e-11, max_iter=2000, time_limit=monitor.remaining)
    x = Session(problem, options).solve(Monitor(options)).x
    return matrix @ x - target, abs(matrix) @ np.abs(x) + np.abs(target)
