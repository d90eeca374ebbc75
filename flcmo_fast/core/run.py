"""All that the driver knows of a problem, and how a solve of it begins."""

from flcmo_fast.core.codes import RUNNING
from flcmo_fast.core.context import (
    COLD,
    NEVER,
    WARM,
    Context,
    Iteration,
    Method,
    Point,
    ProofSearch,
    copy_point,
)
from flcmo_fast.core.termination.verdict import Verdict
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Record

# The order in which stages that are due get the turn, and the fields that hold them.
POLISH, ACTIVE_SET, INTERIOR_POINT, NEWTON, PROOF, ITERATION, CURVATURE = range(7)
SLOTS = "polish", "active_set", "interior_point", "newton", "proof", "iteration", "curvature"


class Run(Record):
    context: Context
    verdict: Verdict
    polish: Method
    active_set: Method
    interior_point: Method
    newton: Method
    proof: Method
    prover: ProofSearch  # the same record, once it is built
    iteration: Iteration
    initial: Point  # where a solve starts after a reset, or after a problem without a solution
    best: Point  # of those that the judge refused at the limit of precision
    best_gap: float
    leader: int  # the last finish before the first of those, or else the iteration
    deadline: int  # the iteration at which the solve ends with that point
    turn: int  # the stage that was called last
    wanted: int  # the slot that Python must fill after NEEDS_STAGE
    has_candidate: bool  # whether the judge has yet to dispose of one
    waiting: bool  # whether the candidate waits for the search for a proof
    proposer: int  # the stage that it came from
    cleared: bool  # whether that search has come back empty-handed in this solve
    handed_over: int  # the iteration whose point `context.start` holds
    earlier: int  # iterations before this solve, if it goes on with one that was cut short
    status: int  # RUNNING until there is a verdict on the present data
    changed: bool  # whether the data did since the driver last ran
    outsized: bool  # whether they have shrunk so far that zero is the better start
    forgets: bool  # whether the run may then go back to zero; not if the user asks for the law
    warm: bool  # whether `context.start` is the solution of other data


@kernel
def method_at(run: Run, slot: int) -> Method:
    """Any stage but the iteration."""
    if slot == POLISH:
        return run.polish
    if slot == ACTIVE_SET:
        return run.active_set
    if slot == INTERIOR_POINT:
        return run.interior_point
    return run.newton if slot == NEWTON else run.proof


@entry
def begin(run: Run, stepping: bool) -> None:
    """Begin a solve, or go on with one that was cut short if the data are the same.

    Single steps keep their count across updates, or no review and no stage would ever be due.
    """
    context, iteration = run.context, run.iteration
    if context.scales.stale:
        context.scales.refresh()
    if run.outsized and run.forgets and not stepping:
        restart(run, True)
    if run.changed or run.status != RUNNING:
        counting = stepping and run.status == RUNNING and iteration.entry != COLD
        if not counting:
            context.iterations = 0
        for slot in range(ITERATION):
            method = method_at(run, slot)
            due = min(context.iterations + method.first, NEVER)
            method.due = min(method.due, due) if counting else due
            method.entry = max(method.entry, WARM)
        iteration.entry, iteration.halt = max(iteration.entry, WARM), RUNNING
        context.work = context.residuals.first_x_norm = 0.0
        context.saddle = context.suspect = False
        run.status, run.changed, run.has_candidate = RUNNING, False, False
        run.turn, run.waiting, run.cleared = ITERATION, False, False
        run.leader = ITERATION
        run.deadline, run.handed_over = NEVER, 0 if iteration.outdated else -1
    run.earlier = context.iterations


@entry
def restart(run: Run, from_zero: bool) -> None:
    """Forget every solve. The next starts from the initial point, or from zero."""
    start = run.context.start
    copy_point(run.initial, start)
    if from_zero:
        fill(start.x, 0.0)
        fill(start.multipliers, 0.0)
    for slot in range(ITERATION):
        method = method_at(run, slot)
        method.entry, method.first = COLD, method.planned
    if run.context.relaxed:
        run.context.relaxation.limit = run.context.relaxation.first
    run.iteration.entry, run.iteration.outdated = COLD, True
    run.changed, run.warm, run.outsized = True, False, False
