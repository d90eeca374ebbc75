"""The feedback-linearisation (FL) iteration, with its safeguards and its acceleration.

It minimises f(x) + g(x) subject to Cx + d = 0. With the step μ, one iteration (`core/step.py`) is

    p  = prox_{μg}(x − μ∇f(x) − μCᵀλ)
    w  = (CCᵀ)⁻¹(Cp + d − v),   x⁺ = p − Cᵀw,   λ⁺ = λ + w/μ
    v⁺ = Kv + L(Cx + d)

so that Cx⁺ + d = v, which the controller (K, L) drives to zero. A diagonal metric M turns μ into μM
and CCᵀ into CMCᵀ.

The method is from Cerone, Fosson, Pirrera, Re and Regruto, "Discrete-time feedback linearization
control for nonsmooth constrained optimization". The paper's law has no μCᵀλ in the prox and sets λ⁺
= w/μ, so its fixed point is not optimal where g has a kink. The exact law above corrects that (see
docs/method.md). For v = 0 it is Davis–Yin splitting in z = x + μCᵀλ.

This module rejects bad steps, adapts μ (`stepsize.py`), extrapolates (`anderson.py`), and decides
when to propose a candidate to the termination test.
"""

import math

from flcmo_fast.core.codes import DIVERGED, FIXED_POINT, PROPOSED, RUNNING, STALLED
from flcmo_fast.core.context import COLD, MOVED, RESUMED, Method, is_loaded
from flcmo_fast.core.fl.anderson import Anderson, extrapolate, restart
from flcmo_fast.core.fl.dependent_rows import find_contradiction
from flcmo_fast.core.fl.stepsize import Tuner, backtrack, review, turns_back
from flcmo_fast.core.settings import (
    CHECK_EVERY,
    FIRST_ZERO_TRIAL,
    OVERFLOW,
    REVIEW_EVERY,
    STALL_PATIENCE,
    STEP_FALL,
    STEP_GROWTH,
)
from flcmo_fast.core.step import Plant, State, aim, set_step, step
from flcmo_fast.core.termination.residuals import measure
from flcmo_fast.linalg.vectors import EPSILON, copy, fill, larger
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Vector, on_demand

NEGATIVE_SUBSCRIPTS = False


class Loop(Method):
    plant: Plant
    state: State
    anderson: Anderson
    tuner: Tuner
    trial: Vector  # `state.stack` before the last step
    residual: Vector  # of the fixed-point map, in the metric
    first_controls: Vector  # v and y at a cold start, as are the next two
    first_step: float
    first_max_step: float
    diagonal: Vector  # of ∇²f, if that gives the curvature; else empty
    longest_steps: Vector  # see `Penalty.longest_steps`; empty if g is convex
    cost: float  # of a step, in entries read
    refinements: int  # projections that convert given multipliers to those of the factor's rows
    watched: bool  # False for plain iterations, with no safeguard, acceleration or test
    accelerate: bool
    resting: bool  # whether the acceleration has been paused, because it stalled
    convex: bool  # whether the problem is known to be convex
    indicator: bool  # whether g is zero on its domain
    dependent: bool  # whether the factor has left out rows, which the data may then contradict
    unscreened: bool  # whether `screen` has yet to look at these data
    steady: int  # accepted steps since the map last changed
    accepted: bool  # whether the last step was accepted, and has yet to be accelerated
    norm: float  # the squared residual at the last accepted point
    threshold: float  # the norm at which the residuals are likely to pass
    next_check: int
    next_zero_trial: int
    least_errors: Vector  # the least relative residual so far, and that at the last zero trial
    peak_x_norm: float  # the largest `Residuals.x_norm` so far

    def take_matrices(self) -> bool:
        """The first step is 1/max(∇²fᵢᵢ·Mᵢᵢ). If there is no curvature it stays: False."""
        state, reached, curvature = self.state, self.state.step, 0.0
        for i in range(self.diagonal.size):
            curvature = peak(curvature, self.diagonal[i] * state.metric[i])
        state.curvature = curvature if self.diagonal.size else state.curvature
        if self.diagonal.size and self.tuner.adaptive:
            step = 1.0 / curvature if curvature > 0.0 else self.first_step
            set_first_step(self, step, STEP_GROWTH)
            if self.context.clock > 0 and self.tuner.anchored and self.entry != COLD:
                # Single steps go on with what they have learnt.
                state.step = min(reached, self.tuner.max_step)
        return curvature > 0.0

    def advance(self, stop: float) -> int:
        context, state = self.context, self.state
        if self.entry != RESUMED:
            _enter(self)
        if self.unscreened and self.screen():
            return RUNNING
        while context.iterations < context.pause:
            if self.accepted:
                _accelerate(self)
            if self.watched:
                copy(state.stack, self.trial)
            step(self.plant, state)
            context.iterations, context.clock = context.iterations + 1, context.clock + 1
            context.work, state.rejected = context.work + self.cost, False
            outcome = _supervise(self) if self.watched else RUNNING
            if outcome != RUNNING or context.work >= stop:
                return outcome
        return RUNNING

    @on_demand
    def screen(self) -> bool:
        """Whether the rows that the factor left out seem to contradict the others."""
        self.unscreened = False
        self.context.suspect = find_contradiction(self.context, self.plant, self.state)
        return self.context.suspect

    def propose(self, iterate: bool) -> bool:
        if self.entry != RESUMED:
            _enter(self)
        state, candidate = self.state, self.context.candidate
        candidate.convex = candidate.predicted = candidate.factored = candidate.stalled = False
        sound = not iterate
        if iterate:
            copy(state.x, candidate.x)
        elif state.exact and not state.rejected:
            copy(state.p, candidate.x)
            _read_subgradient(self, state.argument)
        else:
            _step_from(self, 1.0)
            sound = state.exact or _agrees_with_paper(self)
        self.plant.factor.to_user_rows(state.multipliers, candidate.multipliers, state.scratch)
        return sound


@entry
def set_first_step(loop: Loop, step: float, growth: float) -> None:
    """It may grow by that factor, but stays well under the limit of a nonconvex g."""
    tuner, limit = loop.tuner, math.inf
    for i in range(loop.longest_steps.size):
        limit = min(limit, loop.longest_steps[i] / loop.state.metric[i])
    tuner.min_step, tuner.max_step = STEP_FALL * step, min(growth * step, 0.5 * limit)
    loop.first_step = loop.state.step = min(step, tuner.max_step)
    loop.first_max_step = tuner.max_step


@entry
def _enter(loop: Loop) -> None:
    """Take up new data, and a new start if there is one."""
    context, state, tuner, controller = loop.context, loop.state, loop.tuner, loop.plant.controller
    same_point = loop.entry < MOVED or (loop.stale and loop.entry == MOVED)
    is_loaded(loop)
    if loop.entry == COLD:
        state.step, tuner.max_step, tuner.max_curvature = loop.first_step, loop.first_max_step, 0.0
        copy(loop.first_controls, state.stack[state.stack.size - loop.first_controls.size :])
        tuner.concave, controller.active = False, loop.first_controls.size > 0
    if loop.entry >= MOVED:
        _take_up_start(loop)
    # The step is checked between two iterates. If the data change after every iteration, dropping
    # the anchor each time would never reveal a step that is too long. So it stays while the count
    # of iterations goes on, and only its gradient is renewed.
    tuner.anchored = tuner.anchored and context.clock > 0 and same_point
    if tuner.anchored:
        loop.plant.f.gradient(tuner.anchor[: state.x.size], tuner.gradient)
    else:
        tuner.next_review, loop.next_zero_trial, loop.peak_x_norm = 0, FIRST_ZERO_TRIAL, 0.0
        fill(loop.least_errors, math.inf)
        loop.resting, tuner.was_concave = False, False
    _change_step(loop, state.step)
    aim(loop.plant, state)
    loop.steady, loop.next_check, loop.accepted, state.rejected = -1, 0, False, True
    loop.entry, loop.unscreened = RESUMED, loop.dependent


@kernel
def _take_up_start(loop: Loop) -> None:
    """Warm start from `context.start`, with the factor's multipliers that give the same Cᵀλ."""
    context, state, r = loop.context, loop.state, loop.context.residuals
    start, wanted, missing, metric = context.start, state.gradient, state.argument, state.metric
    reached = state.constraint_gradient
    copy(start.x, state.x)
    fill(state.multipliers, 0.0)
    fill(reached, 0.0)
    fill(state.offset, 0.0)
    total = 0.0
    for multiplier in start.multipliers:
        total += abs(multiplier)
    if total == 0.0:
        return
    context.rows.measure(start.x, start.multipliers, r.primal, r.primal_size, wanted)
    for _ in range(loop.refinements):
        for i in range(missing.size):
            missing[i] = metric[i] * (wanted[i] - reached[i])
        loop.plant.factor.project(
            missing, state.offset, 1.0, state.multipliers, reached, state.scratch
        )


@kernel
def _change_step(loop: Loop, length: float) -> None:
    set_step(loop.state, length)
    restart(loop.anderson)
    loop.steady = 0


@kernel
def _read_subgradient(loop: Loop, argument: Vector) -> None:
    """ξ = (argument − x)/μ, with the rounding error ε|x|/μ.

    For an indicator the error counts as zero, as any positive multiple of a normal is a normal.
    """
    candidate, steps, share = loop.context.candidate, loop.state.steps, EPSILON
    x, subgradient, error = candidate.x, candidate.subgradient, candidate.subgradient_error
    if loop.indicator:
        share = 0.0
    for i in range(x.size):
        inverse = 1.0 / steps[i]
        subgradient[i], error[i] = (argument[i] - x[i]) * inverse, share * abs(x[i]) * inverse


@entry
def _step_from(loop: Loop, share: float) -> None:
    """Make the candidate the exact law's next p, with that share of λ. The state stays."""
    state, argument = loop.state, loop.context.candidate.subgradient
    x, steps, gradient = state.x, state.steps, state.constraint_gradient
    loop.plant.f.gradient(x, argument)
    for i in range(x.size):
        argument[i] = x[i] - steps[i] * (argument[i] + share * gradient[i])
    _prox_to_candidate(loop)


@kernel
def _prox_to_candidate(loop: Loop) -> None:
    """Apply the prox to the argument in `candidate.subgradient`, which then becomes ξ."""
    candidate = loop.context.candidate
    loop.plant.g.prox(candidate.subgradient, loop.state.steps, candidate.x)
    _read_subgradient(loop, candidate.subgradient)


@kernel
def _agrees_with_paper(loop: Loop) -> bool:
    """Whether the exact law stays at the paper's x. If not, the candidate becomes that x."""
    x, p, size, gap = loop.state.x, loop.context.candidate.x, 0.0, 0.0
    for i in range(x.size):
        size, gap = max(size, abs(x[i])), larger(gap, abs(x[i] - p[i]))
    if gap < loop.context.tol * size or gap == 0.0:
        return True
    copy(x, p)
    return False


@kernel
def _supervise(loop: Loop) -> int:
    """Accept or reject the last step. Returns RUNNING, or what `Method.advance` may."""
    context, state = loop.context, loop.state
    norm, z_squared = _measure_step(loop)
    state.rejected = _reject(loop, norm, z_squared)
    if state.rejected:
        return RUNNING if state.step > 1e-30 * loop.tuner.min_step else DIVERGED
    if not norm + z_squared < OVERFLOW:
        return DIVERGED
    loop.norm = norm
    if not state.exact:
        still = max(1e-5 * context.tol, 1e-14)
        return FIXED_POINT if norm <= still * still * z_squared else RUNNING
    loop.accepted = not _is_steering(loop, z_squared)
    if context.tol == 0.0:
        return RUNNING
    if norm < loop.threshold or context.clock >= loop.next_check:
        loop.propose(False)
        passed, r = measure(context, False), context.residuals
        shortfall = context.tol / larger(r.optimality, r.feasibility)
        loop.peak_x_norm = max(loop.peak_x_norm, r.x_norm)
        loop.least_errors[0] = min(loop.least_errors[0], context.tol / shortfall)
        # The termination test is costly. In case it rejects this candidate, the next waits until
        # the residual is ten times smaller.
        loop.threshold = norm * (0.01 if passed else min(2.0 * shortfall * shortfall, 0.25))
        loop.next_check = context.clock + max(CHECK_EVERY, passed * context.clock // 4)
        if passed:
            return PROPOSED
    if context.clock < loop.next_zero_trial:
        return RUNNING
    loop.next_zero_trial = 2 * context.clock
    if _try_zeros(loop):
        return PROPOSED
    errors = loop.least_errors
    stalled, errors[1] = errors[0] > 0.5 * errors[1], errors[0]
    if stalled and context.clock >= STALL_PATIENCE:
        # Without convexity the acceleration may cycle, so it takes turns with the plain law.
        loop.resting = not loop.resting and (loop.tuner.was_concave or loop.tuner.nonconvex_g)
    opaque = context.scales.lengths.size == 0  # only then is the rounding of ∇f unknown
    return STALLED if stalled and opaque and context.clock >= STALL_PATIENCE else RUNNING


@kernel
def _try_zeros(loop: Loop) -> bool:
    """Whether the residuals pass after a step with λ = 0, or at x = 0 with or without λ.

    The first-order test is relative, so a sequence that only tends to zero never passes it.
    """
    context, candidate = loop.context, loop.context.candidate
    vanishing = context.residuals.x_norm <= 1e-12 * loop.peak_x_norm  # else zero may be a maximum
    for trial in range(3 if loop.convex or vanishing else 1):
        loop.propose(True)
        if trial < 2:
            fill(candidate.multipliers, 0.0)
        if trial == 0:
            _step_from(loop, 0.0)
        else:
            fill(candidate.subgradient, 0.0)
            _prox_to_candidate(loop)
        if measure(context, False):
            return True
    return False


@kernel
def _accelerate(loop: Loop) -> None:
    state, tuner, anderson = loop.state, loop.tuner, loop.anderson
    loop.steady, loop.accepted = loop.steady + 1, False
    if tuner.adaptive and loop.context.clock >= tuner.next_review:
        _review(loop)
    if tuner.concave or loop.resting:  # Anderson is drawn to maxima as well as to minima
        restart(anderson)
    elif loop.accelerate and loop.steady > 0:
        extrapolate(anderson, loop.residual, loop.norm, state.stack)
        if (
            tuner.nonconvex_g
            and anderson.extrapolated
            and turns_back(state, loop.trial, loop.residual)
        ):
            copy(anderson.image, state.stack)
            restart(anderson)


@kernel
def _measure_step(loop: Loop) -> tuple[float, float]:
    """Set the fixed-point residual, and return its squared norm and that of z = x + μCᵀλ."""
    state, trial, residual = loop.state, loop.trial, loop.residual
    image = state.p if state.exact else state.x
    root, gradient, steps = state.root, state.constraint_gradient, state.steps
    norm = z_squared = 0.0
    for i in range(residual.size):
        inverse = 1.0 / root[i]
        residual[i] = (image[i] - trial[i]) * inverse
        z = (image[i] + steps[i] * gradient[i]) * inverse
        norm += residual[i] * residual[i]
        z_squared += z * z
    return norm, z_squared


@kernel
def _reject(loop: Loop, norm: float, z_squared: float) -> bool:
    """Undo the step, and return True, if the extrapolation raised the residual or μ is too long."""
    state, anderson, tuner = loop.state, loop.anderson, loop.tuner
    if anderson.extrapolated and not norm <= 1.000001 * loop.norm:
        copy(anderson.image, state.stack)
        restart(anderson)
        return True
    if not (tuner.adaptive or (loop.accelerate and not loop.convex)):
        return False
    if tuner.anchored:  # a fixed step stays, but the acceleration must learn of negative curvature
        expanding = loop.steady > 0 and norm > 1.0001 * loop.norm + 1e-24 * z_squared
        length = backtrack(tuner, state, loop.trial[: state.x.size], expanding)
        if length < state.step and tuner.adaptive:
            copy(tuner.anchor, state.stack)
            aim(loop.plant, state)
            _change_step(loop, length)
            loop.steady = -1  # the anchor may be the infeasible start
            return True
    copy(loop.trial, tuner.anchor)
    copy(state.gradient, tuner.gradient)
    tuner.anchored = True
    return False


@kernel
def _is_steering(loop: Loop, z_squared: float) -> bool:
    """Whether the controller was active. It is switched off once v and y are rounding errors."""
    controller, state = loop.plant.controller, loop.state
    if not controller.active:
        return False
    v, y, row_norms = controller.v, controller.y, loop.plant.factor.row_norms
    for i in range(v.size):
        if (
            abs(v[i]) + abs(y[i]) > 1e-14 * row_norms[i] * math.sqrt(z_squared)
            and row_norms[i] > 0.0
        ):
            return True
    fill(v, 0.0)
    fill(y, 0.0)
    controller.active = False
    aim(loop.plant, state)
    return True


@kernel
def _review(loop: Loop) -> None:
    """Rebalance μ, and schedule the next review."""
    tuner, state = loop.tuner, loop.state
    length = review(tuner, state)
    if tuner.next_review > 0 and length != state.step:
        _change_step(loop, length)
    copy(state.stack, tuner.mark)
    tuner.next_review = loop.context.clock + max(REVIEW_EVERY, loop.context.clock // 4)
