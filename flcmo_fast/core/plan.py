"""The plan of a solve: which method works next, from which point, and for how long.

The FL iteration runs whenever no other method is due, and its count of iterations is the clock.
Each other method waits for its time on that clock, which `prepare/select.py` chooses. It starts
from the best point so far, and works until it is done or its budget is spent. The clock never
depends on real time, so a solve is repeatable.
"""

from flcmo_fast.core.codes import MAX_ITER, NEEDS_MEMORY, OVERDUE, RUNNING, SPENT
from flcmo_fast.core.context import (
    COLD,
    MOVED,
    NEVER,
    RESUMED,
    WARM,
    Context,
    Method,
    Point,
    copy_point,
    is_loaded,
)
from flcmo_fast.core.settings import ENGINE_SHARE, NEWTON_SHARE, SHORTEST_TURN
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Record

# If several methods are due, the first of these goes first. SLOTS names their fields.
ACTIVE_SET, DUAL_ACTIVE_SET, INTERIOR_POINT, NEWTON, PROOF, ITERATION = range(6)
SLOTS = "active_set", "dual_active_set", "interior_point", "newton", "proof", "iteration"
CURVATURE, RECOVERY = 6, 7  # the other things that Python builds on demand


class Plan(Record):
    context: Context
    active_set: Method
    dual_active_set: Method
    interior_point: Method
    newton: Method
    proof: Method
    iteration: Method
    initial: Point  # where a solve starts after a reset, or after a problem without a solution
    slot: int  # of the method that worked last
    wanted: int  # the slot that Python must fill after NEEDS_MEMORY
    winner: int  # the slot of the method that solved the last problem; it goes first on the next
    longest: float  # the most work that a solve has taken since the last restart
    deadline: int  # on the clock; see `recovery.py`
    warm: bool  # whether `context.start` is the solution of other data
    stepping: bool  # whether the caller counts single iterations of the diagonal metric


@kernel
def method_at(plan: Plan, slot: int) -> Method:
    if slot < INTERIOR_POINT:
        return plan.active_set if slot == ACTIVE_SET else plan.dual_active_set
    if slot < PROOF:
        return plan.interior_point if slot == INTERIOR_POINT else plan.newton
    return plan.proof if slot == PROOF else plan.iteration


@entry
def advance(plan: Plan, stop: float, last: int) -> int:
    """Let the method that is due work, as `Method.advance` says. SPENT is handled here."""
    context, slot, next_turn = plan.context, ITERATION, plan.deadline
    if context.suspect and plan.proof.planned < NEVER:
        plan.proof.wait = min(plan.proof.wait, context.clock)
    for other in range(PROOF, -1, -1):
        wait = method_at(plan, other).wait
        slot, next_turn = other if wait <= context.clock else slot, min(next_turn, wait)
    if slot == ITERATION and context.clock >= plan.deadline:
        return OVERDUE
    if slot == ITERATION and context.iterations >= last:
        return MAX_ITER
    if not method_at(plan, slot).ready:
        plan.wanted = slot
        return NEEDS_MEMORY
    if slot == ITERATION:
        context.pause = context.iterations + min(
            last - context.iterations, next_turn - context.clock
        )
        return _iterate(plan, stop)
    context.pause = NEVER if plan.stepping else last
    return _take_turn(plan, slot, stop)


@kernel
def _iterate(plan: Plan, stop: float) -> int:
    """The FL iteration's work adds to the budgets of the methods that may not be quicker."""
    before, plan.slot = plan.context.work, ITERATION
    outcome = plan.iteration.advance(stop)
    plan.active_set.budget += ENGINE_SHARE * (plan.context.work - before)
    plan.newton.budget += NEWTON_SHARE * (plan.context.work - before)
    return outcome


@kernel
def _take_turn(plan: Plan, slot: int, stop: float) -> int:
    context, method, candidate = plan.context, method_at(plan, slot), plan.context.candidate
    if plan.slot == ITERATION and plan.iteration.entry < MOVED:
        plan.iteration.propose(False)
        start_from_candidate(context)
    plan.slot, before, count = slot, context.work, context.iterations
    candidate.convex = candidate.predicted = candidate.factored = candidate.stalled = False
    outcome = SPENT
    if not is_loaded(method):
        method.wait = NEVER
    elif method.budget > 0.0:
        outcome = method.advance(min(stop, before + method.budget))
        method.entry = RESUMED
        method.budget = method.budget - (context.work - before)
    if plan.stepping:
        context.iterations = count
    if outcome != SPENT:
        return outcome
    method.wait = max(method.wait, context.clock + max(SHORTEST_TURN, context.clock // 2))
    return RUNNING


@kernel
def start_from_candidate(context: Context) -> None:
    copy(context.candidate.x, context.start.x)
    copy(context.candidate.multipliers, context.start.multipliers)


@entry
def schedule(plan: Plan, from_zero: bool) -> None:
    """Give every method its time and its budget for new data.

    Single steps keep the clock across updates, or no method would ever be due.
    """
    context = plan.context
    context.clock = 0 if from_zero else context.clock
    for slot in range(ITERATION):
        method, won = method_at(plan, slot), slot == plan.winner
        wait = max(method.planned, SHORTEST_TURN * (plan.stepping and slot == ACTIVE_SET))
        wait = context.clock if won else min(context.clock + wait, NEVER)
        method.wait = wait if from_zero else min(method.wait, wait)
        method.budget = method.first_budget + (plan.longest if won else 0.0)
        method.entry = max(method.entry, WARM if won else MOVED)
    plan.iteration.entry = max(plan.iteration.entry, WARM)
    plan.slot, plan.winner, plan.deadline = ITERATION, ITERATION, NEVER
    context.work = context.residuals.first_x_norm = 0.0
    context.saddle = context.suspect = False


@entry
def forget(plan: Plan, from_zero: bool) -> None:
    """Forget every solve. The next starts from the initial point, or from zero."""
    context = plan.context
    copy_point(plan.initial, context.start)
    if from_zero:
        fill(context.start.x, 0.0)
        fill(context.start.multipliers, 0.0)
    slacks = context.start.x[context.width :]
    for k in range(context.slack_bounds.size):
        slacks[k] = min(slacks[k], context.slack_bounds[k])
    for slot in range(ITERATION + 1):
        method_at(plan, slot).entry = COLD
    if context.relaxed:
        context.relaxation.limit = context.relaxation.first
    plan.slot, plan.winner, plan.longest, plan.warm = ITERATION, ITERATION, 0.0, False
