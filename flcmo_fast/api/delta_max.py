"""The least δ at which every penalised coefficient of a Lasso is zero, and its multipliers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flcmo_fast.linalg.rows import row_norms
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Indices, Vector

_BATCH = 50
_REFINEMENTS = 3
_ROUNDING = 1e-13
_OUT_OF_TIME = 1  # a status of linprog


class _Sides(NamedTuple):
    """To which sides each coordinate is free to move."""

    falls: NDArray[np.bool_]
    rises: NDArray[np.bool_]

    def prices(self, slope: Vector) -> Vector:
        return np.maximum(slope * self.falls, -slope * self.rises)


def least_delta(
    gradient: Vector,
    x: Vector,
    multipliers: Vector,
    g: Separable,
    constraint: Constraint,
    monitor: Monitor,
) -> tuple[float, Vector]:
    """Minimise δ over λ with |∇f + Cᵀλ| ≤ δ·weight, on each side to which x is free to move.

    The given multipliers show the unpenalised part of x to be optimal. If the time runs out,
    the δ is large enough for the λ, but not the least.
    """
    (m, n), C = constraint.shape, constraint.C
    weights, sides = np.broadcast_to(g.weight, n), _Sides(x > g.lower, x < g.upper)
    penalised, scale = weights > 0.0, np.abs(gradient).max()
    if m and scale > 0.0 and _is_plain(weights, sides, constraint):
        multipliers = _centres(gradient, weights, constraint)
    elif m and scale > 0.0:
        loose = C @ x + constraint.d < -1e-9 * (abs(C) @ np.abs(x) + np.abs(constraint.d))
        loose[: constraint.equations] = False
        # What the solve left on the unpenalised columns would make the program infeasible.
        slope = gradient + np.where(loose, 0.0, multipliers) @ C
        exact = gradient - np.where(penalised | (sides.prices(slope) <= 0.0), 0.0, slope)
        multipliers = np.zeros(m)
        for _ in range(_REFINEMENTS):  # the program's tolerance is absolute, so it needs δ near 1
            slope, known = (exact + multipliers @ C) / scale, multipliers / scale
            multipliers += scale * _by_program(
                slope, known, weights, sides, loose, constraint, monitor
            )
            before, scale = scale, sides.prices(exact + multipliers @ C).max()
            if not _ROUNDING * np.abs(gradient).max() < scale < 0.01 * before:
                break
    else:
        multipliers = np.zeros(m)
    prices = sides.prices(gradient + multipliers @ C)
    prices[prices <= _ROUNDING * np.abs(gradient)] = 0.0
    return float((prices[penalised] / weights[penalised]).max(initial=0.0)), multipliers


def _is_plain(weights: Vector, sides: _Sides, constraint: Constraint) -> bool:
    """Whether the rows are equations on disjoint groups, with no bound in the way."""
    free = (sides.falls & sides.rises).all() and weights.all()
    return bool(free and not constraint.inequalities and constraint.disjoint)


def _centres(gradient: Vector, weights: Vector, constraint: Constraint) -> Vector:
    """Each column confines −λ to an interval that widens with δ; find where a row's all meet."""
    C, multipliers = sp.csr_array(constraint.C), np.zeros(constraint.shape[0])
    if not C.data.all():
        C = C.copy()
        C.eliminate_zeros()
    if (rows := np.diff(C.indptr).nonzero()[0]).size == 0:
        return multipliers
    starts, counts = C.indptr[rows], np.diff(C.indptr)[rows]
    middles, widths = gradient[C.indices] / C.data, weights[C.indices] / np.abs(C.data)

    def highest(values: Vector) -> Indices:
        best = (values == np.repeat(np.maximum.reduceat(values, starts), counts)).nonzero()[0]
        return best[np.searchsorted(best, starts)]

    even = np.array_equal(np.maximum.reduceat(widths, starts), np.minimum.reduceat(widths, starts))
    deltas = np.zeros(rows.size)
    while True:  # Newton's method on the widest gap, which is convex and piecewise linear in δ
        reach = np.repeat(deltas, counts) * widths
        high, low = highest(middles - reach), highest(-middles - reach)
        closing = (middles[high] - middles[low]) / (widths[high] + widths[low])
        if even or (closing <= deltas).all():
            break
        deltas = np.maximum(deltas, closing)
    meeting = middles[high] * widths[low] + middles[low] * widths[high]
    multipliers[rows] = -meeting / (widths[high] + widths[low])
    return multipliers


def _by_program(
    gradient: Vector,
    known: Vector,
    weights: Vector,
    sides: _Sides,
    loose: NDArray[np.bool_],
    constraint: Constraint,
    monitor: Monitor,
) -> Vector:
    """A linear program in (λ, δ), on the columns that bind; they are found by rounds.

    λ adds to the `known` multipliers, whose Cᵀλ is in the gradient.
    """
    from scipy.optimize import linprog  # slow to import, and seldom needed

    m = constraint.shape[0]
    norms = row_norms(constraint.C, None)
    scales = 1.0 / np.where(norms > 0.0, norms, 1.0)
    weights = weights / (weights.max() or 1.0)
    first, floors = constraint.equations, -known / scales
    bounds = [(None, None)] * first + [
        (floors[i], 0 if loose[i] else None) for i in range(first, m)
    ]
    chosen: Indices = np.empty(0, np.int64)
    multipliers, delta = np.zeros(m), 0.0
    while True:
        slope = gradient + multipliers @ constraint.C
        excess = sides.prices(slope) - delta * weights
        excess[chosen] = 0.0
        new = (excess > 1e-13).nonzero()[0]
        if new.size == 0 or (seconds := monitor.remaining) <= 0.0:
            return multipliers
        new = new[np.argsort(-excess[new])[: max(_BATCH, 2 * m, chosen.size)]]
        chosen = np.concatenate([chosen, new])
        columns = (sp.diags_array(scales) @ sp.csc_array(constraint.restricted(chosen).C)).T
        penalty = sp.csr_array(-weights[chosen, None])
        rows = sp.vstack([sp.hstack([columns, penalty]), sp.hstack([-columns, penalty])], "csr")
        limits = np.concatenate([-gradient[chosen], gradient[chosen]])
        used = np.concatenate([sides.falls[chosen], sides.rises[chosen]]).nonzero()[0]
        program = linprog(
            np.eye(1, m + 1, m)[0],
            rows[used],
            limits[used],
            bounds=[*bounds, (0, None)],
            options={"time_limit": seconds},
        )
        if program.status == _OUT_OF_TIME:
            return multipliers
        if not program.success:
            raise RuntimeError(f"the linear program for delta_max failed: {program.message}")
        multipliers, delta = scales * program.x[:m], program.x[m]
