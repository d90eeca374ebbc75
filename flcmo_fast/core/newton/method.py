"""The proximal method of multipliers, with semismooth Newton steps on its subproblems.

It minimises f(x) + g(x) subject to Cx + d = 0, for convex f and g. From the center c and the
multipliers λ, with H ≈ ∇²f(c), one outer iteration is

    x  = argmin (∇f(c) + Cᵀλ)ᵀ(x − c) + ½(x − c)ᵀH(x − c) + g(x)
                + ½Σ ρᵢ(Cx + d)ᵢ² + ½Σ (xⱼ − cⱼ)²/stepsⱼ
    c⁺ = c + t(x − c)
    λ⁺ = λ + tρ(Cx + d)

where steps ≈ σ·metric. The length t is one for a quadratic f, and otherwise comes from a line
search. `subproblem.py` finds x. σ grows from one outer iteration to the next, and so does ρᵢ for a
row whose violation falls too slowly. The outer iterations thus become Newton steps on the final
face.

This is not feedback linearisation. The outer method is Rockafellar's, "Augmented Lagrangians and
applications of the proximal point algorithm in convex programming" (1976). The inner one follows
Li, Sun and Toh, "A highly efficient semismooth Newton augmented Lagrangian method for solving Lasso
problems" (2018).
"""

import math

from flcmo_fast.core.codes import PROPOSED, RUNNING, SPENT
from flcmo_fast.core.context import NEVER, RESUMED, WARM, Method
from flcmo_fast.core.face_system import (
    balanced_steps,
    find_face,
    image,
    set_metric,
    set_penalties,
    set_row_curvatures,
    shifted_prox,
)
from flcmo_fast.core.newton.candidate import make_candidate, passes_at_zero
from flcmo_fast.core.newton.subproblem import (
    CONVERGED,
    FAILED,
    Subproblem,
    choose_steps,
    newton_step,
    start_subproblem,
)
from flcmo_fast.core.settings import (
    CURVATURE_FLOORS,
    CURVATURE_MEMORY,
    EASY_STEPS,
    FEWEST_NEWTON_STEPS,
    FIRST_SIGMA,
    FLAT,
    FLOOR_DECAY,
    FULL_PRECISION,
    GROWTH_FACTORS,
    HARD_STEPS,
    LEAST_PENALTY,
    MOST_NEWTON_STEPS,
    MOST_OUTER_ITERATIONS,
    MOST_STALLS,
    NEWTON_RETRIES,
    NEWTON_SHARE,
    PROGRESS_RATIO,
    PROXIMAL_SHARE,
    ROUNDING,
    SHORT_STEPS,
    SOLUTION_ROUNDING,
    SPURIOUS_ASCENT,
    STALL_PATIENCE,
    VANISHING_SHARE,
    VIOLATION_RATIOS,
)
from flcmo_fast.core.termination.residuals import measure
from flcmo_fast.linalg.bracket import narrow, open_bracket
from flcmo_fast.linalg.vectors import add_multiple, copy, dot, fill, scale
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Vector

_AT_START, _BETWEEN_SUBPROBLEMS, _IN_SUBPROBLEM = range(3)


class Newton(Method):
    subproblem: Subproblem
    multipliers: Vector
    penalties: Vector  # ρ of each row of C
    growths: Vector  # the factor on each ρ at the next outer iteration
    violations: Vector  # |Cx + d| of each row, after the last subproblem
    sigma: float  # σ: the proximal steps are σ·metric, unless `choose_steps` caps them
    warm_sigma: float  # σ of the last subproblem that took several steps; a warm start begins there
    max_sigma: float  # infinite until a stall suggests that σ causes rounding errors
    curvature_floor: float  # the least ℓ″ of a row in H, as a share of its typical value
    phase: int
    stepping: bool  # it stays True if a time limit or Ctrl-C ends a step halfway
    taken: int  # Newton steps since it was built
    turns: int  # in this solve
    outer_iterations: int  # in this turn
    step_limit: int  # the Newton steps after which a subproblem is abandoned
    stalls: int  # outer iterations since the last progress in which no parameter could change
    can_raise_sigma: bool  # whether a larger σ would lengthen any proximal step
    penalty_raised: bool  # whether any ρ grew for this subproblem
    passed: bool  # whether the last candidate passed the first-order test
    refused: bool  # whether the termination test has rejected a candidate in this turn
    squared_move: float  # ‖(Δx, Δλ)‖², weighted, of the last outer iteration that was no stall
    least_error: float  # of the residuals in this turn
    idle: int  # outer iterations since that last halved
    peak_x_norm: float  # the largest `Residuals.x_norm` in this turn
    peak_gradient_norm: float  # likewise

    def advance(self, stop: float) -> int:
        context, system = self.context, self.subproblem.system
        if self.entry != RESUMED:
            self.phase, self.turns, self.stepping = _AT_START, 0, False
        elif self.stepping:
            _return_to_center(self)
        while self.wait <= context.clock:
            if self.phase == _AT_START:
                _start(self)
                if not _is_affordable(self):
                    self.phase = _AT_START  # the FL iteration may yet find a smaller face
                    break
            self.stepping = True
            proposed = _take_step(self)
            self.stepping = False
            context.work, system.work = context.work + system.work, 0.0
            if proposed:  # it is near the end, so it may go on if the candidate is rejected
                self.refused, self.budget = True, math.inf
                return PROPOSED
            if context.work >= stop:
                return RUNNING
        return SPENT


@kernel
def _is_affordable(newton: Newton) -> bool:
    """Whether the budget is ample for the face of the start, or the method is due at once."""
    system = newton.subproblem.system
    needed = NEWTON_SHARE * FEWEST_NEWTON_STEPS * system.factor_work()
    if newton.entry == WARM or newton.planned == 0 or newton.turns > 0:
        newton.budget = max(newton.budget, needed)
    return newton.budget >= needed


@kernel
def _take_step(newton: Newton) -> bool:
    """Take one Newton step; True if that gives a candidate."""
    newton.taken += newton.phase == _IN_SUBPROBLEM
    outcome = (
        newton_step(newton.subproblem)
        if newton.phase == _IN_SUBPROBLEM
        else _set_up_subproblem(newton)
    )
    newton.phase = _IN_SUBPROBLEM
    spurious = outcome == CONVERGED and _is_spurious(newton)
    if outcome == CONVERGED and not spurious:
        newton.phase = _BETWEEN_SUBPROBLEMS
        _update_outer_iterate(newton)
        return _propose(newton)
    if outcome == FAILED:
        _end_turn(newton)
    elif spurious or newton.subproblem.count >= newton.step_limit:
        # The subproblem is too hard: start again from the center, with smaller σ and ρ.
        newton.sigma = newton.sigma / GROWTH_FACTORS[1]
        newton.outer_iterations = newton.outer_iterations + EASY_STEPS
        newton.step_limit = min(2 * newton.step_limit, MOST_NEWTON_STEPS)
        scale(newton.penalties, 1.0 / GROWTH_FACTORS[1])
        fill(newton.growths, 1.0)
        _return_to_center(newton)
        if newton.outer_iterations > MOST_OUTER_ITERATIONS:
            _end_turn(newton)
    return False


@kernel
def _is_spurious(newton: Newton) -> bool:
    """Whether the answer is far worse than the center, which no minimiser can be.

    A dual point that is far off makes the argument of the prox so large that any x looks exact.
    The answer's penalty term then dwarfs all that the other terms could gain.
    """
    context, state, system = newton.context, newton.subproblem, newton.subproblem.system
    gain = abs(context.g.value(state.center) - context.g.value(state.answer))
    for j in range(state.center.size):
        move = abs(state.answer[j] - state.center[j]) + ROUNDING * abs(state.center[j])
        gain += abs(context.residuals.gradient[j]) * move
    penalty = 0.0
    for i in range(system.A.height, state.y.size):
        y, offset = abs(state.y[i]), abs(state.offset[i])
        multiplier = abs(newton.multipliers[i - system.A.height]) / max(system.roots[i], FLAT)
        penalty, gain = penalty + y * y, gain + offset * offset + multiplier * (y + offset)
    return newton.outer_iterations > 0 and penalty > SPURIOUS_ASCENT * gain > 0.0


@entry
def _start(newton: Newton) -> None:
    """Begin a turn at `context.start`. A warm start keeps σ and the subgradient."""
    start, state, system = newton.context.start, newton.subproblem, newton.subproblem.system
    system.row_curvature.blocked, system.accurate = False, False
    set_metric(system, newton.context.scales)
    if newton.entry != WARM:
        newton.warm_sigma = FIRST_SIGMA
        fill(state.subgradient, 0.0)
    copy(start.x, state.center)
    copy(start.multipliers, newton.multipliers)
    fill(newton.penalties, 0.0)
    fill(newton.growths, 1.0)
    fill(newton.violations, math.inf)
    newton.sigma, newton.curvature_floor = newton.warm_sigma, CURVATURE_FLOORS[1]
    newton.squared_move, newton.least_error, newton.idle = math.inf, math.inf, 0
    newton.outer_iterations, newton.stalls, newton.passed, newton.refused = 0, 0, False, False
    newton.peak_x_norm, newton.peak_gradient_norm = newton.context.residuals.first_x_norm, 0.0
    newton.step_limit, newton.max_sigma = HARD_STEPS, math.inf
    _return_to_center(newton)
    find_face(system, state.point, state.steps, state.x)


@entry
def _return_to_center(newton: Newton) -> None:
    """Set x to the center, by a prox with short steps, from which the face can be read."""
    state = newton.subproblem
    balanced_steps(
        state.center, state.subgradient, newton.subproblem.system.metric, SHORT_STEPS, state.steps
    )
    shifted_prox(
        newton.context.g, state.center, state.subgradient, state.steps, state.point, state.x
    )
    newton.phase = _BETWEEN_SUBPROBLEMS


@kernel
def _end_turn(newton: Newton) -> None:
    """Give up for now. It tries again much later, from the FL iteration's better point."""
    newton.phase, newton.turns = _AT_START, newton.turns + 1
    later = 4 * newton.context.clock + STALL_PATIENCE
    newton.wait = later if newton.turns <= NEWTON_RETRIES else NEVER


@entry
def _set_up_subproblem(newton: Newton) -> int:
    """Set v = ∇f(c) + Cᵀλ, the proximal steps, H and ρ, and find the first Newton step."""
    context, state, system = newton.context, newton.subproblem, newton.subproblem.system
    r, v, height = context.residuals, state.shift, system.A.height
    context.g.prox(state.point, state.steps, state.x)
    if not find_face(system, state.point, state.steps, state.x):
        return FAILED
    gradient = r.gradient
    context.f.evaluate(state.center, gradient)
    copy(gradient, v)
    context.rows.measure(state.center, newton.multipliers, r.primal, r.primal_size, state.spare)
    add_multiple(state.spare, 1.0, v)
    newton.can_raise_sigma = choose_steps(state, context, v, newton.sigma)
    memory = CURVATURE_MEMORY[int(system.row_curvature.blocked)] if newton.outer_iterations else 0.0
    set_row_curvatures(system, state.center, newton.curvature_floor, memory)
    penalties, roots, ones = newton.penalties, system.roots[height:], state.residual[height:]
    fill(ones, 1.0)
    set_penalties(system, state.steps, ones)
    newton.penalty_raised, slope = False, 0.0
    largest_penalty = LEAST_PENALTY * system.largest_condition()
    for j in range(v.size):
        slope = peak(slope, gradient[j] * context.scales.units[j])
    for i in range(penalties.size):
        least, most = LEAST_PENALTY * roots[i] ** 2, largest_penalty * roots[i] ** 2
        # Along redundant rows nothing takes back the change of λ that ρ makes of their rounding.
        # So that change must stay small beside λ, or beside the λ that the slopes call for.
        size = abs(newton.multipliers[i]) + slope / context.scales.row_norms[i]
        resolved = size / (SOLUTION_ROUNDING * (r.primal_size[i] + abs(context.d[i])))
        most = max(resolved, least) if 0.0 < resolved < most else most
        newton.penalty_raised |= newton.growths[i] > 1.0 and penalties[i] < most
        penalties[i] = min(max(newton.growths[i] * penalties[i], least), most)
        roots[i] = math.sqrt(penalties[i])
        state.offset[height + i] = roots[i] * (r.primal[i] + context.d[i])
    system.work += 4 * (system.A.entries + state.cost)
    return start_subproblem(state, v)


@entry
def _update_outer_iterate(newton: Newton) -> None:
    """Move the center and the multipliers, and choose σ for the next subproblem."""
    state, system = newton.subproblem, newton.subproblem.system
    height = newton.subproblem.system.A.height
    move, center, proximal = state.move, state.center, 0.0
    for i in range(move.size):
        move[i] = state.answer[i] - center[i]
        proximal += move[i] * move[i] / state.steps[i]
    image(system, move, state.residual)
    squared_move = proximal + dot(state.residual, state.residual)
    length = _line_search(newton, squared_move) if system.row_curvature.varies else 1.0
    for i in range(move.size):
        center[i] = state.answer[i] if length == 1.0 else center[i] + length * move[i]
    for i in range(newton.multipliers.size):
        step = system.roots[height + i] * state.y[height + i]
        newton.context.candidate.multipliers[i] = newton.multipliers[i] + step
        newton.multipliers[i] += length * step
        squared_move += state.y[height + i] ** 2
    if state.count > 1:
        newton.warm_sigma = newton.sigma
    # Raise σ only if the proximal term limited the move, or the last candidate passed the
    # first-order test and yet did not end the solve. Otherwise it only worsens the conditioning.
    limited = proximal >= PROXIMAL_SHARE * squared_move or newton.passed
    grows = limited and newton.can_raise_sigma and length >= 0.5 and newton.sigma < newton.max_sigma
    if grows:
        newton.sigma *= GROWTH_FACTORS[(state.count > 1) + (state.count > EASY_STEPS)]
    progressed = squared_move < PROGRESS_RATIO * newton.squared_move or length < 1.0
    floor_can_fall = system.row_curvature.varies and newton.curvature_floor > CURVATURE_FLOORS[0]
    if progressed or grows or floor_can_fall or newton.penalty_raised:
        newton.stalls, newton.squared_move = 0 if progressed else newton.stalls, squared_move
    else:
        newton.stalls += 1
        # The stall may come from the rounding of steps·ξ in the prox, so cap σ at a lower value.
        if newton.stalls > MOST_STALLS // 2:
            newton.sigma = newton.max_sigma = newton.sigma / GROWTH_FACTORS[1]
    newton.outer_iterations += 1


@kernel
def _line_search(newton: Newton, squared_move: float) -> float:
    """A length t ≤ 1 that nearly minimises the subproblem's objective, with the true f.

    With g linearised at the answer, the slope at t is slope_change(t) + t·rest − squared_move,
    where `rest` is the curvature of the proximal and penalty terms along the move.
    """
    state, system, bracket = newton.subproblem, newton.subproblem.system, newton.subproblem.bracket
    rows = state.residual[: system.A.height]
    rest, found = squared_move - dot(rows, rows), False
    system.row_curvature.set_direction(state.move)
    open_bracket(bracket, squared_move)
    while not found:
        length = bracket.length
        found = narrow(
            bracket, system.row_curvature.slope_change(length) + length * rest - squared_move
        )
        system.work += 50 * rows.size
    system.row_curvature.blocked = length < 1.0
    if length == 1.0:
        newton.curvature_floor = max(FLOOR_DECAY * newton.curvature_floor, CURVATURE_FLOORS[0])
    return length


@entry
def _propose(newton: Newton) -> bool:
    """Make a candidate of the answer; True if the termination test should see it.

    That is so if its residuals are under FULL_PRECISION·tol, if they pass for the second time in a
    row, or if the method has stalled.
    """
    context, r = newton.context, newton.context.residuals
    make_candidate(newton.subproblem, context)
    passed_before, newton.passed = newton.passed, measure(context, False)
    goal = FULL_PRECISION * context.tol
    _choose_penalty_growth(newton, goal)
    x_norm = newton.peak_x_norm = max(newton.peak_x_norm, r.x_norm)
    gradient_norm = newton.peak_gradient_norm = max(newton.peak_gradient_norm, r.gradient_norm)
    newton.passed = newton.passed or passes_at_zero(
        newton.subproblem, context, x_norm, gradient_norm
    )
    if newton.outer_iterations > MOST_OUTER_ITERATIONS or newton.stalls > MOST_STALLS:
        _end_turn(newton)
    error, newton.idle = max(r.optimality, r.feasibility), newton.idle + 1
    if error < 0.5 * newton.least_error:
        newton.least_error, newton.idle = error, 0
    idle = newton.idle % MOST_STALLS == MOST_STALLS // 2 and error <= VANISHING_SHARE
    stalled = idle or newton.stalls == MOST_STALLS // 2
    context.candidate.stalled = stalled
    newton.subproblem.system.accurate |= stalled
    return stalled or (newton.passed and (error <= goal or passed_before))


@kernel
def _choose_penalty_growth(newton: Newton, goal: float) -> None:
    """Mark ρ to grow for each row that misses the goal and whose violation fell too slowly.

    The first-order test lets a row be off by the rounding error of all of x, and the termination
    test may not. So once a candidate has been rejected, each row is compared with its own terms
    alone.
    """
    context, r, state = newton.context, newton.context.residuals, newton.subproblem
    rows = state.y[state.system.A.height :]
    rounding_size = SOLUTION_ROUNDING * r.x_norm / context.tol if newton.refused else 0.0
    for i in range(rows.size):
        violation, last = abs(rows[i]) / math.sqrt(newton.penalties[i]), newton.violations[i]
        size = r.primal_size[i] - rounding_size * context.scales.row_norms[i]
        unmet = min(violation, abs(r.primal[i])) > goal * max(size, 0.0)
        growth = GROWTH_FACTORS[0] if violation > VIOLATION_RATIOS[1] * last else GROWTH_FACTORS[1]
        newton.growths[i] = growth if unmet and violation > VIOLATION_RATIOS[0] * last else 1.0
        newton.violations[i] = violation
