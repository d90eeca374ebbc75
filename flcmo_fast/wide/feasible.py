"""Columns on which the constraints can be met, so that no restricted problem is infeasible."""

import math

import numpy as np
import scipy.sparse as sp

from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.prepare.route import RouteFactory
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.wide.pricing import Pricer

_ROUNDS = 40


def feasible_columns(
    problem: Problem, pricer: Pricer, start: Indices, factory: RouteFactory, monitor: Monitor
) -> Indices | None:
    """Grow `start` until the least ‖Cx + d‖ within the bounds is zero; None if that fails.

    It also fails once the time is up.
    """
    constraint, g = problem.constraint, problem.g
    C, (m, n) = constraint.C, constraint.shape
    box = Separable(0.0, 0.0, g.lower, g.upper) if isinstance(g, Separable) else Separable()
    if m == 0 or (constraint.admits_zero and box.contains(np.zeros(1))):
        return start
    if m == 1 and not pricer.bounded:
        return np.union1d(start, pricer.columns(pricer.units(np.array([abs(C).argmax()]))))
    squares = C * C
    scales = 1.0 / np.sqrt(np.where((rows := squares @ np.ones(n)) > 0.0, rows, 1.0))
    norms = np.sqrt(scales**2 @ squares)
    chosen = start
    for _ in range(_ROUNDS):
        misfit, size = _least_misfit(
            constraint.restricted(chosen), box.restricted(chosen), scales, factory, monitor
        )
        if (np.abs(misfit) <= 1e-9 * (size + 1e-3 * size.max())).all():
            return chosen
        pulls = pricer.pulls((scales * misfit) @ C) / (pricer.lengths(norms) + 1e-300)
        pulls[pricer.units(chosen)] = 0.0
        units = (pulls > 1e-9 * np.abs(misfit).max()).nonzero()[0]
        if units.size == 0 or monitor.remaining <= 0.0:
            return None
        if units.size > (most := max(chosen.size, 2 * m)):
            owners = np.zeros(pulls.size, np.int64)
            owners[pricer.units(np.arange(n))] = _neediest_rows(C, scales * misfit)
            units = units[_in_turns(owners[units], pulls[units])[:most]]
        chosen = np.union1d(chosen, pricer.columns(units))
        if 4 * (chosen.size - start.size) > n:  # the solution will be too full for a working set
            return None
    return None


def _neediest_rows(C: Matrix | sp.csr_array, needs: Vector) -> Indices:
    """For each column, a row that it can help: in a sparse C, the one that needs it the most."""
    if isinstance(C, np.ndarray):
        return np.abs(C * needs[:, None]).argmax(axis=0)
    rows = np.argsort(np.abs(needs))
    ordered, owners = C[rows], np.zeros(C.shape[1], np.int64)
    np.maximum.at(owners, ordered.indices, np.repeat(np.arange(rows.size), np.diff(ordered.indptr)))
    return rows[owners]


def _in_turns(owners: Indices, merits: Vector) -> Indices:
    """An order in which every row gets its best column before any gets its second."""
    order = np.lexsort((-merits, owners))
    turns = np.arange(order.size) - np.searchsorted(owners[order], owners[order])
    return order[np.lexsort((-merits[order], turns))]


def _least_misfit(
    constraint: Constraint, box: Separable, scales: Vector, factory: RouteFactory, monitor: Monitor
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
    x = factory(problem, options).solve(Monitor(options)).x
    return matrix @ x - target, abs(matrix) @ np.abs(x) + np.abs(target)
