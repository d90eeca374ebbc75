"""The method for nonlinear rows. It is our extension of the paper's law, with no proof.

Each iteration does this, from x with the multipliers λ̄:

1. Take the FL step of `step.py` to p. Shrink μ until μ‖∇L(p) − ∇L(x)‖ ≤ ‖p − x‖.
2. Propose p if its residuals are small, or end if its violation is stationary.
3. Find a Newton step t on the face of p (`newton.py`).
4. Move to p + τt, clipped to that face, for the first τ = 1, 0.3, … that lowers ψ, at once or
   after one more FL step (`search.py`). The last resort is p itself, and then a smaller μ.
5. Let μ grow if the curvature allows, lower δ, and set λ̄ = λ (`scaling.py`).

x and λ̄ are the context's start. μ and δ are in the units of the variables and of the rows.
"""

import math

from flcmo_fast.core.codes import DIVERGED, LOCALLY_INFEASIBLE, MAX_ITER, PROPOSED, RUNNING, STALLED
from flcmo_fast.core.context import COLD, MOVED, RESUMED, Method
from flcmo_fast.core.nonlinear.probe import Probe, measure_at_p, write_candidate
from flcmo_fast.core.nonlinear.scaling import (
    Scaling,
    adapt,
    follow_sizes,
    limit_multipliers,
    set_steps_and_penalties,
    size_of,
    start_scaling,
)
from flcmo_fast.core.nonlinear.search import Search, find_lower_point
from flcmo_fast.core.nonlinear.settings import (
    FARTHEST,
    FIRST_REVIEW,
    NUDGE,
    PATIENCE,
    RATE,
    STEP_SHARE,
)
from flcmo_fast.core.nonlinear.step import Step, move_to, take_step
from flcmo_fast.core.termination.violation import is_stationary_violation
from flcmo_fast.linalg.vectors import GOLDEN, add_multiple, copy, fill, largest_size
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Vector

UNEVALUATED, EVALUATED, STEPPED = range(3)  # how much of an iteration is done at x
_MOST_SHRINKS = 60


class NonlinearFL(Method):
    step: Step
    scaling: Scaling
    probe: Probe
    search: Search
    origin: Vector  # the start
    stage: int
    solved_step: float  # μ at the last proposal, for a warm start; zero if there was none
    idle: int  # iterations since the last progress
    least_error: float
    restoring: bool  # whether the rows so outweigh f that only their violation counts
    violations: Vector  # the residuals of the rows, one iteration ago
    closing: bool  # whether that iteration lowered them
    review: int  # the iteration of the next one, with ψ and the least error at the last
    reviewed_merit: float
    reviewed_error: float
    nudged: bool

    def advance(self, stop: float) -> int:
        context, status = self.context, RUNNING
        if self.entry != RESUMED:
            _begin(self)
        while status == RUNNING and not self.step.rows.outgrown:
            if self.stage == STEPPED:
                status = _move_on(self)
            elif context.iterations >= context.pause:
                return MAX_ITER
            else:
                status = _step(self)
            if context.work >= stop:
                break
        if self.step.rows.outgrown:  # Python must lay out a larger pattern
            if not self.search.newton.interrupt.armed:
                self.step.rows.outgrown, self.stage = False, UNEVALUATED
                raise ValueError("in a handle a sparse Jacobian must keep the pattern of x0")
            self.ready = False
            return RUNNING
        return status

    def propose(self, iterate: bool) -> bool:
        context, candidate = self.context, self.context.candidate
        if self.stage == STEPPED and self.entry < MOVED:
            write_candidate(self.probe)
            return True
        context.g.prox(context.start.x, self.step.no_steps, candidate.x)
        copy(context.start.multipliers, candidate.multipliers)
        fill(candidate.subgradient, 0.0)
        fill(candidate.subgradient_error, 0.0)
        return False


@entry
def _begin(method: NonlinearFL) -> None:
    """Bring the start into the domain of g, with slacks to match, and choose μ and δ."""
    context, step, x = method.context, method.step, method.context.start.x
    method.stage, trial = UNEVALUATED, method.search.trial
    context.g.prox(x, step.no_steps, trial)
    rows = step.rows
    fill(rows.first_sizes, 0.0)
    rows.first_norm = 0.0
    if not move_to(step, trial):
        raise ValueError(
            "f or a nonlinear row, or a derivative of one, is NaN or infinite at the start"
        )
    copy(step.sizes, rows.first_sizes)
    rows.first_norm, slacks = largest_size(trial[: context.width]), x.size - context.width
    add_multiple(step.primal[step.primal.size - slacks :], 1.0, trial[context.width :])
    context.g.prox(trial, step.no_steps, x)
    center = step.subproblem.center
    for k in range(1, slacks + 1):
        step.primal[step.primal.size - k] -= x[x.size - k] - center[x.size - k]
    copy(x, center)
    copy(x, method.origin)
    if method.entry == COLD:
        method.solved_step = 0.0
    _restart(method, method.solved_step)
    method.nudged, method.entry = False, RESUMED
    method.stage = UNEVALUATED if step.rows.outgrown else EVALUATED


@kernel
def _restart(method: NonlinearFL, warm_step: float) -> None:
    start_scaling(method.scaling, warm_step)
    method.search.radius = method.scaling.typical
    method.least_error, method.idle, method.restoring = math.inf, 0, False
    method.closing, method.review = True, method.context.clock + FIRST_REVIEW
    method.reviewed_merit = method.reviewed_error = math.inf
    copy(method.step.primal, method.violations)


@entry
def _step(method: NonlinearFL) -> int:
    """Parts 1 and 2."""
    context, step, scaling = method.context, method.step, method.scaling
    stage, method.stage = method.stage, UNEVALUATED  # in case a user's function raises
    if stage == UNEVALUATED and not move_to(step, context.start.x):
        return DIVERGED
    shrinks = 0
    while True:
        set_steps_and_penalties(scaling)
        excess = measure_at_p(method.probe) if take_step(step) else math.inf
        if excess <= 1.0:
            break
        if shrinks == _MOST_SHRINKS or step.rows.outgrown:
            return STALLED
        scaling.step *= max(STEP_SHARE / excess, 0.1) if excess < 1e3 else 0.01
        shrinks += 1
    context.iterations += 1
    context.clock += 1
    method.stage, method.idle = STEPPED, method.idle + 1
    if method.probe.error < 0.5 * method.least_error:
        method.least_error, method.idle = method.probe.error, 0
    if context.tol > 0.0 and method.probe.error <= context.tol:
        method.solved_step = scaling.step
        write_candidate(method.probe)
        return PROPOSED
    return RUNNING


@entry
def _move_on(method: NonlinearFL) -> int:
    """Parts 3 to 5, after the ends that are no solution."""
    context, step, scaling, probe = method.context, method.step, method.scaling, method.probe
    size = max(size_of(scaling, probe.p), scaling.reach)
    if largest_size(probe.p[: context.width]) > FARTHEST:
        return DIVERGED
    if (
        context.tol > 0.0
        and probe.error > context.tol
        and not method.closing
        and _is_infeasible(method, size)
    ):
        return LOCALLY_INFEASIBLE if method.nudged else _nudge(method)
    if context.tol > 0.0 and (method.idle > PATIENCE or _fails_review(method)):
        return _nudge(method) if method.restoring and not method.nudged else STALLED
    method.stage, level = UNEVALUATED, step.merit - step.noise
    size = size if size > 0.0 else scaling.typical
    if not find_lower_point(method.search, size):
        scaling.step /= RATE
        return RUNNING
    if step.merit < level and not method.restoring:
        method.idle = 0
    copy(step.subproblem.center, context.start.x)
    copy(step.multipliers, context.start.multipliers)
    adapt(scaling, probe.curvature, size)
    _watch_violation(method, limit_multipliers(scaling))
    method.stage = EVALUATED
    return RUNNING


@kernel
def _watch_violation(method: NonlinearFL, excess: float) -> None:
    """An iteration that closes in on the rows is not idle, though ψ may rise as δ falls."""
    primal, sizes, before, after = method.step.primal, method.step.sizes, 0.0, 0.0
    for i in range(primal.size):
        norm = method.scaling.norms[i]
        before += (method.violations[i] / norm) ** 2
        after += (max(abs(primal[i]), method.context.tol * sizes[i]) / norm) ** 2
    copy(primal, method.violations)
    method.closing = after < 0.9 * before
    method.idle = max(method.idle - method.closing, 0)
    method.restoring = excess > (1e-3 if method.restoring else 1.0)


@kernel
def _fails_review(method: NonlinearFL) -> bool:
    context, step = method.context, method.step
    if context.clock < method.review:
        return False
    lower = step.merit + step.noise + context.tol * abs(step.merit) < method.reviewed_merit
    gained = (lower and not method.restoring) or method.least_error < method.reviewed_error
    method.reviewed_merit, method.reviewed_error = step.merit, method.least_error
    method.review = 2 * context.clock
    return not gained


@kernel
def _is_infeasible(method: NonlinearFL, size: float) -> bool:
    probe = method.probe
    return is_stationary_violation(
        method.context,
        probe.p,
        probe.multipliers,
        probe.primal,
        probe.sizes,
        probe.constraint_gradient,
        method.scaling.largest_norms,
        size,
        method.step.no_steps,
        method.search.trial,
    )


@kernel
def _nudge(method: NonlinearFL) -> int:
    """Try once more, with shorter steps, from beside the start.

    The start may be a maximum of the violation, or a long first step may have led astray.
    """
    context, trial, point = method.context, method.search.trial, method.probe.before
    copy(method.origin, method.step.subproblem.center)
    follow_sizes(method.scaling)
    copy(method.origin, trial)
    size = NUDGE * method.scaling.typical
    for j in range(context.width):
        trial[j] += size * context.scales.units[j] * (2.0 * ((j + 1) * GOLDEN % 1.0) - 1.0)
    context.g.prox(trial, method.step.no_steps, point)
    method.nudged, method.stage = True, UNEVALUATED
    if move_to(method.step, point):
        copy(point, context.start.x)
        fill(context.start.multipliers, 0.0)
        _restart(method, 0.0)
        method.scaling.step *= NUDGE * NUDGE
        method.scaling.softness *= NUDGE**4
        method.search.radius *= NUDGE
    return RUNNING
