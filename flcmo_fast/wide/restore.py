"""Make a result on columns without their levels one on the user's own.

The predictions differ by U(Cx + d), so a level magnifies the misfit that `tol` allows a row.
Both problems have the same optimum, and the gap holds for the new objective once it has grown by
the change.
"""

import math

import numpy as np
import scipy.sparse as sp

from flcmo_fast.core.settings import ABOUT_ZERO, DEFAULT_TOL, OBJECTIVE_PER_TOL, ROUNDING
from flcmo_fast.linalg.rows import reciprocals
from flcmo_fast.linalg.vectors import EPSILON
from flcmo_fast.model.prox.base import PROJECTING, Penalty
from flcmo_fast.model.result import Result, Status, explain
from flcmo_fast.runtime.record import Vector
from flcmo_fast.wide.part import Fit, Part, Point
from flcmo_fast.wide.settings import MOST_PROJECTIONS, RESTORED_SHARE


def restore(part: Part, fit: Fit, g: Penalty, tol: float) -> bool:
    """In place, with g on the fit's columns. False if that costs the result its "solved"."""
    levels, result, kept = part.levels, fit.result, True
    assert levels is not None
    result.multipliers = result.multipliers - fit.slopes @ levels.U
    if levels.U.any() and np.isfinite(result.x).all():
        kept = _count_levels(part, fit, g, tol)
    result.intercept -= float(levels.means[part.chosen.searchsorted(fit.columns)] @ result.x)
    return kept


def _count_levels(part: Part, fit: Fit, g: Penalty, tol: float) -> bool:
    """Put x on the rows that carry a level, and take the objective with what is left of it."""
    assert part.levels is not None
    f, result, rows = part.f, fit.result, np.flatnonzero(part.levels.U.any(axis=0))
    U, d = part.levels.U[:, rows], part.constraint.d[rows]
    C = sp.csr_array(part.constraint.restricted(fit.columns).C)[rows]

    def objective_at(x: Vector, shift: Vector | float) -> tuple[float, float]:
        predictions = f.A.times(Point(fit.columns, x, d).on(part.chosen))
        loss, intercept = f.total_loss(predictions + shift)
        return loss + g.value_at(x), intercept

    before = objective_at(result.x, 0.0)[0]
    if result.status in (Status.SOLVED, Status.INACCURATE):
        result.x = _onto_rows(result.x, C, d, g)
    after, result.intercept = objective_at(result.x, U @ _misfits(C, d, result.x))
    result.objective += after - before
    terms = np.abs(U) @ (abs(C) @ np.abs(result.x))
    reach = math.sqrt(f.curvature_bound * (f.row_weights @ terms**2))
    kept = result.status is not Status.SOLVED or abs(after - before) <= _room(result, reach, tol)
    result.gap += abs(after - before)
    if not kept:
        result.status, result.message = Status.INACCURATE, explain(Status.INACCURATE, True)
    return kept


def _room(result: Result, reach: float, tol: float) -> float:
    """What the promise still allows, by the rules of `loss_tolerance`.

    `reach` is the size of the terms that the levels add to the predictions.
    """
    objective, floor = abs(result.objective), (ROUNDING * reach) ** 2
    if objective <= ABOUT_ZERO * floor:
        return ABOUT_ZERO * floor
    asked, hidden = OBJECTIVE_PER_TOL * tol * objective, EPSILON * reach * math.sqrt(objective)
    gap = result.gap if math.isfinite(result.gap) else 0.0
    excused = min(hidden, OBJECTIVE_PER_TOL * DEFAULT_TOL * objective - gap)
    return max(asked - gap, RESTORED_SHARE * asked, excused)


def _misfits(C: sp.csr_array, d: Vector, x: Vector) -> Vector:
    """In extended precision, as a level would magnify the rounding of the sums too."""
    return (C @ x.astype(np.longdouble) + d).astype(np.float64)


def _onto_rows(x: Vector, C: sp.csr_array, d: Vector, g: Penalty) -> Vector:
    """Project in turn on the rows, which share no column, and on the domain of g.

    Each entry moves in proportion to its size, and one that is zero or at a bound stays.
    """
    lower, upper = g.domain_bounds(x.size)
    shares = np.abs(x) * ((lower < x) & (x < upper))
    rates, signs = reciprocals(abs(C) @ shares), C.sign().T
    misfits = _misfits(C, d, x)
    for _ in range(MOST_PROJECTIONS):
        trial = x - shares * (signs @ (rates * misfits))
        trial = np.where(shares > 0.0, g.prox(trial, PROJECTING), x)
        left = _misfits(C, d, trial)
        if not (np.abs(left) @ rates < np.abs(misfits) @ rates and g.contains(trial)):
            break
        x, misfits = trial, left
    return x
