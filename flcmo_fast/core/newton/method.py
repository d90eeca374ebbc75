"""Semismooth Newton: a proximal method of multipliers on quadratic models of f.

Each round (see `newton_round.py`) starts at the last one's answer. Its steps are longer, and the
rows of C that lag have a stiffer penalty, so the rounds turn into Newton steps on the final face.
"""

import math

from flcmo_fast.core.context import COLD, NEVER, RESUMED, Method
from flcmo_fast.core.face_system import (
    balanced_steps,
    find_face,
    image,
    set_row_curvatures,
    step_out,
    take_scales,
    weigh_rows,
)
from flcmo_fast.core.newton.candidate import passes_at_zero, settle
from flcmo_fast.core.newton.subproblem import (
    ENDED,
    FAILED,
    Round,
    choose_steps,
    continue_round,
    open_round,
)
from flcmo_fast.core.settings import (
    DAMPING,
    DAMPING_FALL,
    EASY_ROUND,
    FEWEST_NEWTON_STEPS,
    FIRST_BOLDNESS,
    FULL_PRECISION,
    GAINING,
    GROWTH,
    HARD_ROUND,
    HOLD_SHARE,
    LAGGING,
    MOST_IDLE_ROUNDS,
    MOST_NEWTON_STEPS,
    MOST_ROUNDS,
    NEWTON_FIRST,
    NEWTON_RETRIES,
    NEWTON_SHARE,
    ROW_MEMORY,
    ROW_PENALTIES,
    SHORT_STEPS,
    SLIGHT_WORK,
    SOLUTION_ROUNDING,
    STALL_PATIENCE,
)
from flcmo_fast.core.termination.residuals import measure
from flcmo_fast.linalg.bracket import narrow, open_bracket
from flcmo_fast.linalg.ridge import ridge_work
from flcmo_fast.linalg.vectors import add_multiple, copy, dot, fill, scale
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Vector

_AT_START, _BETWEEN_ROUNDS, _IN_ROUND = range(3)


class Newton(Method):
    round: Round
    multipliers: Vector
    penalties: Vector  # ρ of each row of C
    growths: Vector  # of each ρ at the next round
    violations: Vector  # of each row at the last answer
    boldness: float  # the steps over the metric, where no limit holds them
    settled: float  # the boldness at which the face last changed, for the next solve
    ceiling: float  # on the boldness, once its rounding has shown in the answers
    damping: float
    price: float  # the least work that it can finish in, on the face of its start
    spent: float  # in this solve
    phase: int
    taken: int  # Newton steps since it was built
    turns: int  # in this solve
    rounds: int  # in this turn
    patience: int  # the Newton steps after which a round is given up
    idle: int  # rounds in a row that gained nothing, though nothing was left to raise
    can_lengthen: bool
    stiffened: bool
    passed: bool  # whether the last candidate's residuals did
    refused: bool  # whether the judge has turned down a candidate in this turn
    energy: float  # of the last round that made progress
    peak_x_norm: float
    peak_net: float

    def advance(self, stop: float) -> bool:
        context, system = self.context, self.round.system
        if self.entry != RESUMED:
            self.phase, self.turns, self.spent = _AT_START, 0, 0.0
        while self.due <= context.iterations:
            if self.phase == _AT_START:
                _start(self)
            if not _is_affordable(self):
                self.due = 2 * context.iterations + NEWTON_FIRST
                return False
            proposed = _work(self)
            self.spent, self.refused = self.spent + system.work, self.refused or proposed
            context.work, system.work = context.work + system.work, 0.0
            if proposed or context.work >= stop:
                return proposed
        return False


@kernel
def _is_affordable(newton: Newton) -> bool:
    """Whether the other stages have had their share. If not, it waits where it stands."""
    others = newton.context.work - newton.spent + SLIGHT_WORK
    if newton.spent == 0.0 and newton.first > 0 and others < newton.price:
        newton.phase = _AT_START  # the iteration may yet narrow the face
        return False
    return newton.refused or newton.spent <= NEWTON_SHARE * max(others, newton.price)


@kernel
def _work(newton: Newton) -> bool:
    """Take one Newton step; True if that gives a candidate."""
    newton.taken += newton.phase == _IN_ROUND
    outcome = continue_round(newton.round) if newton.phase == _IN_ROUND else _begin_round(newton)
    newton.phase = _IN_ROUND
    if outcome == ENDED:
        newton.phase = _BETWEEN_ROUNDS
        _end_round(newton)
        return _propose(newton)
    if outcome == FAILED:
        _end_turn(newton)
    elif newton.round.count >= newton.patience:  # try the round again, with less to ask of it
        newton.boldness, newton.rounds = newton.boldness / GROWTH[1], newton.rounds + EASY_ROUND
        newton.patience = min(2 * newton.patience, MOST_NEWTON_STEPS)
        scale(newton.penalties, 1.0 / GROWTH[1])
        fill(newton.growths, 1.0)
        _return_to_center(newton)
        if newton.rounds > MOST_ROUNDS:
            _end_turn(newton)
    return False


@entry
def _start(newton: Newton) -> None:
    start, state, system = newton.context.start, newton.round, newton.round.system
    system.row_curvature.blocked = False
    take_scales(system, newton.context.scales)
    if newton.entry == COLD or newton.turns or newton.first > 0:
        newton.settled = FIRST_BOLDNESS
        fill(state.subgradient, 0.0)
    copy(start.x, state.center)
    copy(start.multipliers, newton.multipliers)
    fill(newton.penalties, 0.0)
    fill(newton.growths, 1.0)
    fill(newton.violations, math.inf)
    newton.boldness, newton.damping, newton.energy = newton.settled, DAMPING[1], math.inf
    newton.rounds, newton.idle, newton.passed, newton.refused = 0, 0, False, False
    newton.peak_x_norm, newton.peak_net = newton.context.residuals.first_x_norm, 0.0
    newton.patience, newton.ceiling = HARD_ROUND, math.inf
    _return_to_center(newton)
    find_face(system, state.point, state.steps, state.x)
    newton.price = FEWEST_NEWTON_STEPS * ridge_work(system.face.count, system.roots.size)


@entry
def _return_to_center(newton: Newton) -> None:
    state = newton.round
    balanced_steps(
        state.center, state.subgradient, newton.round.system.metric, SHORT_STEPS, state.steps
    )
    step_out(newton.context.g, state.center, state.subgradient, state.steps, state.point, state.x)
    newton.phase = _BETWEEN_ROUNDS


@kernel
def _end_turn(newton: Newton) -> None:
    """It may do better from where the iteration has got to, much later."""
    newton.phase, newton.turns, newton.first = _AT_START, newton.turns + 1, newton.planned
    later = 4 * newton.context.iterations + STALL_PATIENCE
    newton.due = later if newton.turns <= NEWTON_RETRIES else NEVER


@entry
def _begin_round(newton: Newton) -> int:
    context, state, system = newton.context, newton.round, newton.round.system
    r, v, height = context.residuals, state.shift, system.A.height
    context.g.prox(state.point, state.steps, state.x)
    if not find_face(system, state.point, state.steps, state.x):
        return FAILED
    context.f.evaluate(state.center, v)
    context.rows.measure(state.center, newton.multipliers, r.primal, r.primal_size, state.spare)
    add_multiple(state.spare, 1.0, v)
    newton.can_lengthen = choose_steps(state, context, v, newton.boldness)
    memory = ROW_MEMORY[int(system.row_curvature.blocked)] if newton.rounds else 0.0
    set_row_curvatures(system, state.center, newton.damping, memory)
    penalties, roots, ones = newton.penalties, system.roots[height:], state.residual[height:]
    fill(ones, 1.0)
    weigh_rows(system, state.steps, ones)
    newton.stiffened = False
    for i in range(penalties.size):
        least, most = ROW_PENALTIES[0] * roots[i] ** 2, ROW_PENALTIES[1] * roots[i] ** 2
        newton.stiffened |= newton.growths[i] > 1.0 and penalties[i] < most
        penalties[i] = min(max(newton.growths[i] * penalties[i], least), most)
        roots[i] = math.sqrt(penalties[i])
        state.offset[height + i] = roots[i] * (r.primal[i] + context.d[i])
    system.work += 4 * (system.A.entries + state.cost)
    return open_round(state, v)


@entry
def _end_round(newton: Newton) -> None:
    """Move the center and the multipliers, and set the boldness of the next round."""
    state, system, height = newton.round, newton.round.system, newton.round.system.A.height
    move, center, proximal = state.move, state.center, 0.0
    for i in range(move.size):
        move[i] = state.answer[i] - center[i]
        proximal += move[i] * move[i] / state.steps[i]
    image(system, move, state.residual)
    energy = proximal + dot(state.residual, state.residual)
    length = _damped_length(newton, energy) if system.row_curvature.varies else 1.0
    for i in range(move.size):
        center[i] = state.answer[i] if length == 1.0 else center[i] + length * move[i]
    for i in range(newton.multipliers.size):
        step = system.roots[height + i] * state.y[height + i]
        newton.context.candidate.multipliers[i] = newton.multipliers[i] + step
        newton.multipliers[i] += length * step
        energy += state.y[height + i] ** 2
    if state.count > 1:
        newton.settled = newton.boldness
    # Longer steps only cost digits where these held nothing back, unless the judge wants more.
    held = proximal >= HOLD_SHARE * energy or newton.passed
    grows = held and newton.can_lengthen and length >= 0.5 and newton.boldness < newton.ceiling
    if grows:
        newton.boldness *= GROWTH[(state.count > 1) + (state.count > EASY_ROUND)]
    gained = energy < GAINING * newton.energy or length < 1.0
    loosens = system.row_curvature.varies and newton.damping > DAMPING[0]
    if gained or grows or loosens or newton.stiffened:
        newton.idle, newton.energy = 0 if gained else newton.idle, energy
    else:
        newton.idle += 1
        if newton.idle > MOST_IDLE_ROUNDS // 2:  # the rounding of steps·ξ may be to blame
            newton.boldness = newton.ceiling = newton.boldness / GROWTH[1]
    newton.rounds += 1


@kernel
def _damped_length(newton: Newton, energy: float) -> float:
    """Where f departs from its model, stop near the least of the round's true objective."""
    state, system, bracket = newton.round, newton.round.system, newton.round.bracket
    rows = state.residual[: system.A.height]
    rest, found = energy - dot(rows, rows), False
    system.row_curvature.aim(state.move)
    open_bracket(bracket, energy)
    while not found:
        length = bracket.length
        found = narrow(bracket, system.row_curvature.rise(length) + length * rest - energy)
        system.work += 50 * rows.size
    system.row_curvature.blocked = length < 1.0
    if length == 1.0:
        newton.damping = max(DAMPING_FALL * newton.damping, DAMPING[0])
    return length


@entry
def _propose(newton: Newton) -> bool:
    """Test the answer. It goes to the judge at full precision, or once that is not to come."""
    context, r = newton.context, newton.context.residuals
    settle(newton.round, context)
    again, newton.passed = newton.passed, measure(context, False)
    goal = FULL_PRECISION * context.tol
    _find_lagging_rows(newton, goal)
    x_norm = newton.peak_x_norm = max(newton.peak_x_norm, r.x_norm)
    net = newton.peak_net = max(newton.peak_net, r.net)
    newton.passed = newton.passed or passes_at_zero(newton.round, context, x_norm, net)
    if newton.passed:
        newton.first = 0
    if newton.rounds > MOST_ROUNDS or newton.idle > MOST_IDLE_ROUNDS:
        _end_turn(newton)
    precise = max(r.optimality, r.feasibility) <= goal
    return newton.passed and (precise or again) or newton.idle == MOST_IDLE_ROUNDS // 2


@kernel
def _find_lagging_rows(newton: Newton, goal: float) -> None:
    """The residuals grant a row the rounding of all of x. The judge may hold it to its own."""
    context, r, state = newton.context, newton.context.residuals, newton.round
    rows = state.y[state.system.A.height :]
    granted = SOLUTION_ROUNDING * r.x_norm / context.tol if newton.refused else 0.0
    for i in range(rows.size):
        violation, last = abs(rows[i]) / math.sqrt(newton.penalties[i]), newton.violations[i]
        size = r.primal_size[i] - granted * context.scales.row_norms[i]
        unmet = min(violation, abs(r.primal[i])) > goal * max(size, 0.0)
        growth = GROWTH[0] if violation > LAGGING[1] * last else GROWTH[1]
        newton.growths[i] = growth if unmet and violation > LAGGING[0] * last else 1.0
        newton.violations[i] = violation
