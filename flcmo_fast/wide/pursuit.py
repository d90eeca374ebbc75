"""A short cut for a wide basis pursuit whose solution is sparse: it never factors C.

Under its last kink in δ, the Lasso ½‖Cx + d‖² + δ·g(x) has the pursuit's support among its own,
and (Cx + d)/δ is the pursuit's λ. The working-set route gets there in a few passes over C.
"""

import dataclasses
import math
from typing import Any

import numpy as np
import scipy.linalg

from flcmo_fast.linalg.rows import reciprocals, rescaled, row_norms
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Result, Status
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.zero import Zero
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.memory import MemoryLimit, fits
from flcmo_fast.runtime.record import Vector
from flcmo_fast.wide.part import Point
from flcmo_fast.wide.pricing import Prices, covers, pricer_for, score
from flcmo_fast.wide.settings import INNER_SHARE, PASS_ROUNDING
from flcmo_fast.wide.working_set import WorkingSetRoute

_LEAST_ROWS = 300  # fewer are factored as quickly
_DELTAS = np.logspace(-1, -7, 7)  # relative to the δ whose solution is zero
_FULLEST = 0.35  # of the rows: a support beyond it is better left to the full route
_EVEN = 4.0  # a spread of the rows' lengths that is not worth a scaled copy
_MOST_ITERATIONS = 400  # for each δ
_MISSED = 1e-6  # of d: a misfit that shows the support to be incomplete
_DUST = 1e-11  # a column's share of d that is only rounding


def pursue(problem: Problem, options: Options, monitor: Monitor) -> Result | None:
    """A certified solution, or None if the short cut does not apply or does not reach one."""
    if not _suits(problem, options) or monitor.observing:
        return None
    with MemoryLimit(options.memory_limit):
        return _follow_lasso(problem, options, monitor)


def _suits(problem: Problem, options: Options) -> bool:
    f, g, constraint = problem
    m, n = constraint.shape
    if not (isinstance(f, Zero) and isinstance(g, Separable) and _LEAST_ROWS <= m <= n / 4):
        return False
    bounded = np.any(g.lower > -math.inf) or np.any(g.upper < math.inf) or constraint.inequalities
    usual = options.polish and options.x0 is None and not options.verbatim
    return bool(
        usual and g.plain and not bounded and np.all(g.weight > 0.0) and not np.any(g.ridge)
    )


def _follow_lasso(problem: Problem, options: Options, monitor: Monitor) -> Result | None:
    g: Any = problem.g
    (m, n), C, d = problem.constraint.shape, problem.constraint.C, problem.constraint.d
    norms, scales = row_norms(C, None), np.ones(m)
    if not (d.any() and fits(2 * m * m + problem.constraint.entries)):
        return None
    if norms.max() > _EVEN * norms.min():
        scales = reciprocals(np.where(norms > 0.0, norms, 1.0))
        C, d = C * scales[:, None] if isinstance(C, np.ndarray) else rescaled(C, scales), d * scales
    f = LeastSquares(C, -d)
    largest = float(np.abs(f.A.transposed_times(d) / g.weight).max())
    lasso = Problem(f, g, Constraint(np.empty((0, n)), np.empty(0)))
    inner = dataclasses.replace(options, tol=1e-9)
    route, iterations = WorkingSetRoute(lasso, inner), 0
    for delta in largest * _DELTAS:
        inner.max_iter = min(_MOST_ITERATIONS, options.max_iter - iterations)
        route.update(lasso._replace(g=Separable(float(delta) * g.weight)))
        found = route.solve(monitor)
        iterations += found.iterations
        if found.status is not Status.SOLVED or not 0 < np.count_nonzero(found.x) <= _FULLEST * m:
            return None
        if (point := _finished(f.A, d, np.full(n, g.weight), found.x, delta)) is None:
            continue
        if (result := _judged(problem, f.A, scales, point, options)) is not None:
            result.iterations = iterations
            return result
    return None


def _finished(
    C: DataMatrix, d: Vector, weight: Vector, guess: Vector, delta: float
) -> Point | None:
    """Solve Cx + d = 0 on the guess's support, and the optimality conditions there for λ."""
    support = guess.nonzero()[0]
    columns = C.columns(support)
    gram = np.einsum("ik,jk->ij", columns, columns)  # not by BLAS, whose threads would then spin
    try:
        factor = scipy.linalg.cho_factor(gram, check_finite=False)
    except np.linalg.LinAlgError:
        return None

    def spanned(target: Vector) -> Vector:
        return scipy.linalg.cho_solve(factor, target, check_finite=False)

    def residual(values: Vector) -> Vector:
        return np.einsum("i,ij", values, columns) + d

    values, dual = guess[support], residual(guess[support]) / delta
    for _ in range(2):
        values = values - spanned(columns @ residual(values))
    values[np.abs(values) * np.sqrt(gram.diagonal()) <= _DUST * np.linalg.norm(d)] = 0.0
    if not np.linalg.norm(residual(values)) < _MISSED * np.linalg.norm(d):
        return None
    dual -= spanned(columns @ dual + weight[support] * np.sign(guess[support])) @ columns
    return Point(support, values, dual)


def _judged(
    problem: Problem, C: DataMatrix, scales: Vector, point: Point, options: Options
) -> Result | None:
    """The judge's verdict on the support, and the test of the other columns.

    C and the point's λ are for the rows times their scales.
    """
    (f, g, constraint), support, n = problem, point.columns, problem.size
    part = Problem(f, g.restricted(support), constraint.restricted(support))
    session = Session(part, dataclasses.replace(options, tol=INNER_SHARE * options.tol))
    result = session.check_termination(point.x, scales * point.multipliers)
    if result is None:
        return None
    multipliers = point.multipliers
    slopes, squares = C.survey(multipliers)
    pricer, norms = pricer_for(g, n), np.sqrt(squares)
    error = PASS_ROUNDING * float(np.linalg.norm(multipliers))
    pulls, thresholds = pricer.pulls(slopes, point, result.objective)
    found = score(
        pulls, True, thresholds, 1.0, norms, error, np.ones(n), support, options.tol, squares
    )
    if not covers(result, Prices(squares, *found), result.objective):
        return None
    result.x = Point(support, result.x, multipliers).spread(n)
    result.route, result.finish = "working_set", "active_set"
    return result
