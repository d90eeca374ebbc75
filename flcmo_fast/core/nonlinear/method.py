"""The method for nonlinear rows. It is our extension of the paper's law, with no proof.

Each iteration does this, from x with the multipliers λ̄:

1. Take the FL step of `step.py` to p. Shrink μ until μ‖∇L(p) − ∇L(x)‖ ≤ ‖p − x‖.
2. Propose p if its residuals are small, or end if its violation is stationary.
3. Find a Newton step t on the face of p (`newton.py`).
4. Move to p + τt, clipped to that face, for the first τ = 1, 0.3, … that lowers ψ, at once or
   after one more FL step. The last resort is p itself, and then a smaller μ.
5. Let μ grow if the curvature allows, lower δ, and set λ̄ = λ.

x and λ̄ are the context's start. μ and δ are in the units of the variables and of the rows.
"""

import math

from flcmo_fast.core.codes import (
    DIVERGED,
    LOCALLY_INFEASIBLE,
    MAX_ITER,
    PROPOSED,
    RUNNING,
    STALLED,
)
from flcmo_fast.core.context import COLD, MOVED, RESUMED, Method
from flcmo_fast.core.face_system import find_face
from flcmo_fast.core.nonlinear.newton import NewtonStep, find_newton_step, on_face
from flcmo_fast.core.nonlinear.scaling import (
    Scaling,
    follow_rows,
    follow_sizes,
    set_steps_and_penalties,
    size_of,
)
from flcmo_fast.core.nonlinear.settings import (
    COLD_STIFFNESS,
    DECREASE,
    FARTHEST,
    FASTEST_GROWTH,
    FORCING,
    LARGEST_STIFFNESS,
    NEGLIGIBLE_COST,
    NUDGE,
    PATIENCE,
    RATE,
    SHORTENINGS,
    SHORTER,
    WARM_STIFFNESS,
)
from flcmo_fast.core.nonlinear.step import Step, move_to, take_step
from flcmo_fast.core.settings import RESOLUTION, ROUNDING, SOLUTION_ROUNDING
from flcmo_fast.core.termination.violation import is_stationary_violation
from flcmo_fast.linalg.vectors import GOLDEN, add_multiple, copy, dot, fill, largest_size, scale
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Vector

UNEVALUATED, EVALUATED, STEPPED = range(3)  # how much of an iteration is done at x
_MOST_SHRINKS = 60


class NonlinearFL(Method):
    step: Step
    newton: NewtonStep
    scaling: Scaling
    accelerated: bool  # whether to take Newton steps
    stage: int
    solved_step: float  # μ at the last proposal, for a warm start; zero if there was none
    curvature: float  # ‖∇L(p) − ∇L(x)‖/‖s‖; zero if rounding hides it
    growth: float  # the most by which μ may grow next
    radius: float
    error: float  # the larger of the two relative residuals at p
    least_error: float
    idle: int  # iterations since the last progress
    restoring: bool  # whether the rows so outweigh f that only their violation counts
    least_violation: float  # since they have
    nudged: bool
    primal: Vector  # the rows at p
    sizes: Vector
    pull: Vector  # Jᵀλ at p
    trial: Vector
    origin: Vector  # the start
    no_steps: Vector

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
            if not self.newton.interrupt.armed:
                self.step.rows.outgrown, self.stage = False, UNEVALUATED
                raise ValueError("in a handle a sparse Jacobian must keep the pattern of x0")
            self.ready = False
            return RUNNING
        return status

    def propose(self, iterate: bool) -> bool:
        context, candidate = self.context, self.context.candidate
        if self.stage == STEPPED and self.entry < MOVED:
            _write_candidate(self)
            return True
        context.g.prox(context.start.x, self.no_steps, candidate.x)
        copy(context.start.multipliers, candidate.multipliers)
        fill(candidate.subgradient, 0.0)
        fill(candidate.subgradient_error, 0.0)
        return False


@entry
def _begin(method: NonlinearFL) -> None:
    """Bring the start into the domain of g, with slacks to match, and choose μ and δ."""
    context, step, x = method.context, method.step, method.context.start.x
    method.stage = UNEVALUATED
    context.g.prox(x, method.no_steps, method.trial)
    if not move_to(step, method.trial):
        raise ValueError(
            "f or a nonlinear row, or a derivative of one, is NaN or infinite at the start"
        )
    slacks = x.size - context.width
    add_multiple(step.primal[step.primal.size - slacks :], 1.0, method.trial[context.width :])
    context.g.prox(method.trial, method.no_steps, x)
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
    scaling, x = method.scaling, method.context.start.x
    follow_sizes(scaling)
    scaling.reach = size_of(scaling, x)
    scaling.typical = scaling.reach if scaling.reach > 0.0 else 1.0
    fill(method.step.subproblem.subgradient, 0.0)
    fill(method.step.subproblem.system.face.slope, 0.0)
    fill(scaling.norms, 0.0)
    fill(scaling.largest_norms, 0.0)
    follow_rows(scaling)
    slope = _slope(method)
    scaling.step = warm_step if warm_step > 0.0 else scaling.typical / slope if slope > 0.0 else 1.0
    scaling.softness = scaling.step / (WARM_STIFFNESS if warm_step > 0.0 else COLD_STIFFNESS)
    method.growth, method.restoring = RATE, False
    method.radius, method.least_error, method.idle = scaling.typical, math.inf, 0


@kernel
def _slope(method: NonlinearFL) -> float:
    """The size of ∇f and of the slope of g along its face, in the units."""
    step, units, slope = method.step, method.context.scales.units, 0.0
    face = step.subproblem.system.face
    for j in range(method.context.width):
        slope = max(slope, units[j] * max(abs(step.gradient[j]), abs(face.slope[j])))
    return slope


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
        excess = _probe(method) if take_step(step) else math.inf
        if excess <= 1.0:
            break
        if shrinks == _MOST_SHRINKS or step.rows.outgrown:
            return STALLED
        scaling.step *= max(0.7 / excess, 0.1) if excess < 1e3 else 0.01
        shrinks += 1
    context.iterations += 1
    context.clock += 1
    method.stage, method.idle = STEPPED, method.idle + 1
    if method.error < 0.5 * method.least_error:
        method.least_error, method.idle = method.error, 0
    if context.tol > 0.0 and method.error <= context.tol:
        method.solved_step = scaling.step
        _write_candidate(method)
        return PROPOSED
    return RUNNING


@kernel
def _probe(method: NonlinearFL) -> float:
    """Evaluate ∇L and the rows at p. Returns μ times the curvature, or ∞ if p is out of reach."""
    context, step, newton, scaling = method.context, method.step, method.newton, method.scaling
    state, units, pull = step.subproblem, context.scales.units, method.pull
    p, multipliers, before = newton.base, newton.multipliers, newton.point
    context.g.prox(state.answer, method.no_steps, p)
    copy(step.multipliers, multipliers)
    context.f.gradient(p, newton.gradient)
    step.rows.measure(p, multipliers, method.primal, method.sizes, pull)
    add_multiple(context.d, 1.0, method.primal)
    state.system.C.products(multipliers, before)
    context.work += step.cost
    change = move = terms = dual = 0.0
    for j in range(context.width):
        terms = max(terms, units[j] * (abs(newton.gradient[j]) + abs(pull[j])))
        newton.gradient[j] += pull[j]
        change += (units[j] * (newton.gradient[j] - step.gradient[j] - before[j])) ** 2
        move += ((p[j] - state.center[j]) / units[j]) ** 2
        dual = max(dual, units[j] * abs(newton.gradient[j] + state.subgradient[j]))
    copy(pull[context.width :], newton.gradient[context.width :])
    if not change + abs(dot(method.primal, method.primal)) < math.inf:
        return math.inf
    size = size_of(scaling, p)
    # The termination test decides. These only say when it is worth asking, so they are lenient.
    tol = context.tol if context.tol > 0.0 else 1.0
    noise = context.derivative_error * size / scaling.step
    error = dual / (terms + _slope(method) + noise / tol) if dual > 0.0 else 0.0
    for i in range(multipliers.size):
        allowed = method.sizes[i] + abs(context.d[i])
        allowed += SOLUTION_ROUNDING * size * scaling.norms[i] / tol
        error = max(error, abs(method.primal[i]) / allowed if method.primal[i] != 0.0 else 0.0)
    change, move, method.error = math.sqrt(change), math.sqrt(move), error
    hidden = change <= context.derivative_error * terms or move <= ROUNDING * size
    method.curvature = 0.0 if hidden else change / move
    return 0.0 if hidden else scaling.step * method.curvature


@kernel
def _write_candidate(method: NonlinearFL) -> None:
    """p, with each idle row's slack at its value and its multiplier at zero."""
    context, state, newton = method.context, method.step.subproblem, method.newton
    candidate, shift = context.candidate, context.candidate.x.size - context.d.size
    copy(newton.base, candidate.x)
    copy(newton.multipliers, candidate.multipliers)
    for j in range(candidate.x.size):
        candidate.subgradient[j] = state.subgradient[j]
        candidate.subgradient_error[j] = 0.0
    if largest_size(method.step.gradient) == 0.0:  # so that the noise in λ has no scale to meet
        noise = SOLUTION_ROUNDING * size_of(method.scaling, candidate.x) / method.scaling.step
        for i in range(context.d.size):
            if abs(candidate.multipliers[i]) * method.scaling.norms[i] <= noise:
                candidate.multipliers[i] = 0.0
    for k in range(method.step.rows.values.size):
        i = method.step.rows.first + k
        lower, upper = method.scaling.row_lower[k], method.scaling.row_upper[k]
        z, multiplier = candidate.x[shift + i], candidate.multipliers[i]
        if not ((z >= upper and multiplier > 0.0) or (z <= lower and multiplier < 0.0)):
            candidate.x[shift + i] = min(max(z + method.primal[i], lower), upper)
            candidate.multipliers[i] = candidate.subgradient[shift + i] = 0.0


@entry
def _move_on(method: NonlinearFL) -> int:
    """Parts 3 to 5, after the ends that are no solution."""
    context, step, scaling, newton = method.context, method.step, method.scaling, method.newton
    state, x = step.subproblem, context.start.x
    size = max(size_of(scaling, newton.base), scaling.reach)
    if size > FARTHEST:
        return DIVERGED
    if context.tol > 0.0 and method.error > context.tol and _is_infeasible(method, size):
        if method.nudged:
            return LOCALLY_INFEASIBLE
        return _nudge(method)
    if context.tol > 0.0 and method.idle > PATIENCE:
        return _nudge(method) if method.restoring and not method.nudged else STALLED
    method.stage, newton.length, root = UNEVALUATED, 0.0, math.sqrt(scaling.step)
    size = size if size > 0.0 else scaling.typical
    if method.accelerated and _factor_face(method):
        forcing = min(FORCING, math.sqrt(method.error))
        find_newton_step(newton, method.radius / root, forcing, size)
    merit, noise, share = step.merit, step.noise, _search(method)
    if share < 0.0:
        scaling.step /= RATE
        method.radius /= RATE
        return RUNNING
    if step.merit < merit - noise and not method.restoring:
        method.idle = 0
    length = root * newton.length
    if share == 1.0:
        method.radius = RATE * method.radius if newton.limited else max(method.radius, 2.0 * length)
    elif length > 0.0:
        method.radius = max(share, SHORTER**SHORTENINGS) * length
    method.radius = max(method.radius, math.sqrt(scaling.step * step.squares))
    farthest = RATE * max(size, scaling.typical) * math.sqrt(context.width)
    method.radius = min(method.radius, farthest)
    copy(state.center, x)
    _adapt(method, size)
    method.stage = EVALUATED
    return RUNNING


@kernel
def _is_infeasible(method: NonlinearFL, size: float) -> bool:
    newton = method.newton
    return is_stationary_violation(
        method.context,
        newton.base,
        newton.multipliers,
        method.primal,
        method.sizes,
        method.pull,
        method.scaling.largest_norms,
        size,
        method.no_steps,
        method.trial,
    )


@kernel
def _nudge(method: NonlinearFL) -> int:
    """Try once more, with shorter steps, from beside the start.

    The start may be a maximum of the violation, or a long first step may have led astray.
    """
    context, trial = method.context, method.trial
    copy(method.origin, method.step.subproblem.center)
    follow_sizes(method.scaling)
    copy(method.origin, trial)
    size = NUDGE * method.scaling.typical
    for j in range(context.width):
        trial[j] += size * context.scales.units[j] * (2.0 * ((j + 1) * GOLDEN % 1.0) - 1.0)
    context.g.prox(trial, method.no_steps, method.newton.point)
    method.nudged, method.stage = True, UNEVALUATED
    if move_to(method.step, method.newton.point):
        copy(method.newton.point, context.start.x)
        fill(context.start.multipliers, 0.0)
        _restart(method, 0.0)
        method.scaling.step *= NUDGE * NUDGE
        method.scaling.softness *= NUDGE**4
        method.radius *= NUDGE
    return RUNNING


@kernel
def _factor_face(method: NonlinearFL) -> bool:
    """The last round has left the face of p and its factor, unless it ended on a small gap."""
    state = method.step.subproblem
    if state.kept:
        return True
    system = state.system
    return find_face(system, state.point, state.steps, state.x) and system.factor(state.steps)


@kernel
def _search(method: NonlinearFL) -> float:
    """Part 4. Returns τ, and leaves the step at the new point; or −1 if no point will do."""
    step, newton = method.step, method.newton
    merit, squares, noise = step.merit, step.squares, step.noise
    share = 1.0
    for _ in range(SHORTENINGS + 1 if newton.length > 0.0 else 0):
        _clip_to_face(method, share)
        for _ in range(2):
            if not (move_to(step, method.trial) and take_step(step)):
                break
            # Where rounding hides the fall of ψ, the model or a shorter FL step must vouch for it.
            level = step.merit <= merit + noise and (
                step.squares < squares or newton.decrease <= noise
            )
            if step.merit <= merit - DECREASE * squares - noise or level:
                # ψ takes credit for the next step, which is false if μ is too long over there.
                modest = step.squares <= squares or step.merit + step.squares <= merit
                if modest or _excess(method) <= 2.0:
                    return share
                break
            # Without its distance from the rows the point would do, so let the FL step close that.
            if not step.merit - step.squares < merit:
                break
            method.context.g.prox(step.subproblem.answer, method.no_steps, method.trial)
        share *= SHORTER
    sound = move_to(step, newton.base) and take_step(step)
    return 0.0 if sound and step.merit <= merit - DECREASE * squares + noise else -1.0


@kernel
def _excess(method: NonlinearFL) -> float:
    """`_probe` at a trial point. It leaves p and the curvature as they were."""
    base, curvature = method.newton.base, method.curvature
    copy(base, method.trial)
    excess = _probe(method)
    copy(method.trial, base)
    method.curvature = curvature
    return excess


@kernel
def _clip_to_face(method: NonlinearFL, share: float) -> None:
    """trial = p + τt in the domain of g. An entry that would cross its kink stops there."""
    newton, point = method.newton, method.newton.point
    for j in range(point.size):
        point[j] = newton.base[j] + share * newton.move[j]
    for j in range(method.context.width):
        point[j] = on_face(newton, j, point[j])
    method.context.g.prox(point, method.no_steps, method.trial)


@kernel
def _adapt(method: NonlinearFL, size: float) -> None:
    """Part 5. A μ that is too long for the slopes would lose x in the rounding of the prox."""
    scaling, step = method.scaling, method.step
    longest = size / (RESOLUTION * _slope(method))
    longest = min(longest, 0.7 / method.curvature)
    if longest > method.growth * scaling.step:
        scaling.step *= method.growth
        method.growth = min(method.growth * RATE, FASTEST_GROWTH)
    else:
        scaling.step, method.growth = (
            longest if longest > 1.5 * scaling.step else scaling.step,
            RATE,
        )
    stiffness = min(LARGEST_STIFFNESS, step.subproblem.system.largest_condition())
    scaling.softness = max(scaling.softness / RATE, scaling.step / stiffness)
    copy(step.multipliers, method.context.start.multipliers)
    follow_sizes(scaling)
    follow_rows(scaling)
    _limit_multipliers(method)


@kernel
def _limit_multipliers(method: NonlinearFL) -> None:
    """While the rows stay violated, λ, 1/μ and 1/δ grow together.

    Once f is negligible beside them, their common factor changes no step, and is taken out.
    """
    scaling, multipliers, primal = (
        method.scaling,
        method.context.start.multipliers,
        method.step.primal,
    )
    pull = violation = 0.0
    for i in range(multipliers.size):
        pull = max(pull, abs(multipliers[i]) * scaling.norms[i])
        violation += (primal[i] / scaling.largest_norms[i]) ** 2
    slope = _slope(method)
    excess = pull / (NEGLIGIBLE_COST * (slope if slope > 0.0 else 1.0))
    if not method.restoring or violation < 0.9 * method.least_violation:
        method.least_violation, method.idle = violation, 0 if method.restoring else method.idle
    method.restoring = excess > 1.0 or (method.restoring and excess > 1e-3)
    if excess > 1.0:
        scale(multipliers, 1.0 / excess)
        scale(method.step.subproblem.subgradient, 1.0 / excess)
        scaling.step, scaling.softness = excess * scaling.step, excess * scaling.softness
