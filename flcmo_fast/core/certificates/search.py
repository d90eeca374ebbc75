"""The search for a certificate that the problem is infeasible or unbounded (see `checks.py`).

A turn tries these in order, each for a share of the work that the solve has had so far:

- the vectors that another method, the termination test or the constraint's factor has left in
  `context.weights` and `context.direction`;
- the changes in λ and x since the last turn. λ diverges along a Farkas certificate if the problem
  is infeasible, and x along a ray if it is unbounded (Banjac, Goulart, Stellato and Boyd 2019);
- least squares fits of the dual and of the primal constraints (see `farkas.py`), which either find
  a certificate or show that there is none. They know g only through `ProxTerm.outline`.

An urgent turn begins with a short primal fit.
"""

import math

from flcmo_fast.core.certificates.checks import (
    Evidence,
    has_negative_curvature,
    is_feasible,
    proves_descent,
    proves_infeasible,
)
from flcmo_fast.core.certificates.farkas import IDLE, System, abandon, fit, refine, work_on
from flcmo_fast.core.codes import INFEASIBLE, RUNNING, SPENT, UNBOUNDED
from flcmo_fast.core.context import NEVER, RESUMED, Method, Point, copy_point
from flcmo_fast.core.interfaces import LEAST, LOWER, MOST, RIDGE, UPPER
from flcmo_fast.core.settings import PROOF_FIRST, PROOF_SHARE, PROOF_URGENT
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector

NO_TASK, SHORT_FIT, WEIGHTS, DIRECTION, DUAL_DRIFT, PRIMAL_DRIFT, DUAL_FIT, PRIMAL_FIT = range(8)
_PROJECTION_STEP = 1e-60  # a step so short that the prox only projects on the domain


class Search(Method):
    evidence: Evidence
    primal: System  # an x in the bounds with Cx + d = 0, or weights on the rows and the bounds
    dual: System  # Cᵀλ + Wx − q among the slopes of g, or a ray
    previous: Point  # `context.start` at the last turn
    point: Vector  # in the domain of g
    ray: Vector
    may_be_unbounded: bool  # whether f is a `Quadratic`; all else is bounded below
    may_project: bool  # False for a user's prox, which need not be defined at the fitted x
    convex: bool  # whether g is; its domain then leaves free each variable that has no bound
    feasible: bool  # whether `point` has been shown to be feasible
    has_ray: bool  # whether the objective has been shown to fall without bound along `ray`
    urgent: bool  # whether anything but slow progress has called for this turn
    task: int
    task_budget: float  # the work that each task may take
    limit: float  # the count of work at which the current task ends

    def advance(self, stop: float) -> int:
        context = self.context
        if self.entry != RESUMED:
            _read_data(self)
        while context.work < stop:
            on_rows = self.task in (SHORT_FIT, WEIGHTS, DUAL_DRIFT, PRIMAL_FIT)
            system = self.primal if on_rows else self.dual
            context.work, system.krylov.work = context.work + system.krylov.work, 0.0
            if context.work >= self.limit and system.phase != IDLE:
                abandon(system)
            if system.phase != IDLE:
                if work_on(system) and _check(self, on_rows):
                    return INFEASIBLE
            elif self.task in (SHORT_FIT, PRIMAL_FIT) and _needs_refit(self):
                fit(system)
            elif self.has_ray and self.feasible:
                copy(self.ray, context.direction)
                return UNBOUNDED
            elif self.task == PRIMAL_FIT:
                _end_turn(self)
                return SPENT
            else:
                _begin_next_task(self)
        return RUNNING


@kernel
def _read_data(search: Search) -> None:
    context, primal, dual = search.context, search.primal, search.dual
    outline, units, norms = search.evidence.outline, context.scales.units, context.scales.row_norms
    m, q = norms.size, context.f.gradient_at_zero
    context.g.outline(outline, 0)
    for i in range(m):
        primal.lower[i] = primal.upper[i] = -context.d[i]
        primal.scales[i] = 1.0 / norms[i] if norms[i] > 0.0 else 1.0
    for j in range(units.size):
        lower, upper = outline[LOWER, j], outline[UPPER, j]
        primal.lower[m + j], primal.upper[m + j] = lower, upper
        primal.scales[m + j], dual.scales[j] = 1.0 / units[j], units[j]
        primal.needed[j] = 0.0 if upper - lower < math.inf else 1.0
        # With a ridge or a bound on that side, the subgradients of g are unbounded.
        linear = outline[RIDGE, j] == 0.0
        dual.lower[j] = q[j] + outline[LEAST, j] if linear and lower == -math.inf else -math.inf
        dual.upper[j] = q[j] + outline[MOST, j] if linear and upper == math.inf else math.inf
    for vector in (primal.u, dual.u, search.previous.x, search.previous.multipliers):
        fill(vector, 0.0)
    for system in (primal, dual):
        system.phase, system.converged, system.krylov.work = IDLE, False, 0.0
    search.feasible = search.has_ray = False
    search.task = NO_TASK


@kernel
def _begin_next_task(search: Search) -> None:
    context, primal, dual, previous = search.context, search.primal, search.dual, search.previous
    task = search.task = search.task + 1
    if task == SHORT_FIT:
        search.urgent, context.suspect = context.suspect, False
        search.task_budget = PROOF_SHARE * context.work
    pressing = search.urgent or search.has_ray
    search.limit = context.work + search.task_budget + (PROOF_URGENT if pressing else 0.0)
    if task == SHORT_FIT:  # its certificate has fewer rows than an interior-point method's
        search.limit = 2.0 * context.work
    if task in (SHORT_FIT, PRIMAL_FIT):
        if (search.urgent or task == PRIMAL_FIT) and not (primal.converged or search.feasible):
            fit(primal)
    elif task in (WEIGHTS, DUAL_DRIFT):
        for i in range(primal.guess.size):
            drift = context.start.multipliers[i] - previous.multipliers[i]
            primal.guess[i] = context.weights[i] if task == WEIGHTS else drift
        if not search.feasible and (search.urgent or task != WEIGHTS):
            refine(primal)
    elif search.may_be_unbounded and not search.has_ray and (search.urgent or task != DIRECTION):
        for j in range(dual.guess.size):
            drift = context.start.x[j] - previous.x[j]
            dual.guess[j] = context.direction[j] if task == DIRECTION else drift
        # A ray of negative curvature need not have Wr = 0.
        concave = task != DUAL_FIT and has_negative_curvature(search.evidence, dual.guess)
        fill(dual.needed[context.d.size :], 0.0 if concave else 1.0)
        if task != DUAL_FIT:
            refine(dual)
        elif not dual.converged:
            fit(dual)


@kernel
def _check(search: Search, on_rows: bool) -> bool:
    """Check a refined vector. True if it is a Farkas certificate; a valid ray is only stored."""
    context = search.context
    if on_rows:
        if not proves_infeasible(search.evidence, search.primal.v[: context.d.size]):
            return False
        copy(search.primal.v[: context.d.size], context.weights)
        return True
    if proves_descent(search.evidence, search.dual.v):
        copy(search.dual.v, search.ray)
        search.has_ray, search.dual.phase = True, IDLE
    return False


@kernel
def _needs_refit(search: Search) -> bool:
    """Test whether the fitted x, projected on the domain of g, is feasible.

    True if the fit should go on from that projection, as the domain is smaller than its bounding
    box. Only a ray needs this point, since the iterate is too far out along it to show feasibility.
    """
    primal, point, steps = search.primal, search.point, search.evidence.scratch
    if search.feasible or not (primal.converged and search.may_project):
        return False
    for j in range(point.size):
        steps[j] = _PROJECTION_STEP * search.context.scales.units[j] ** 2
    search.context.g.prox(primal.u, steps, point)
    for j in range(point.size):  # a move of the order of the step is no part of the projection
        free = (
            primal.lower[j - point.size] == -math.inf and primal.upper[j - point.size] == math.inf
        )
        if (free and search.convex) or (point[j] - primal.u[j]) ** 2 <= steps[j]:
            point[j] = primal.u[j]
    search.feasible = is_feasible(search.evidence, point)
    if search.feasible or not search.has_ray or search.context.work >= search.limit:
        return False
    moved = False
    for j in range(point.size):
        boxed = min(max(primal.u[j], primal.lower[j - point.size]), primal.upper[j - point.size])
        moved = moved or abs(point[j] - boxed) > 1e-14 * abs(boxed)
    copy(point, primal.u)
    return moved


@kernel
def _end_turn(search: Search) -> None:
    context = search.context
    copy_point(context.start, search.previous)
    search.task, search.wait = NO_TASK, max(2 * context.clock, PROOF_FIRST)
    if search.feasible and not search.may_be_unbounded:
        search.wait = NEVER
