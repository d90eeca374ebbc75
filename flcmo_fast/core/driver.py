"""The one driver, behind every way in. The methods propose points, and one test decides."""

from flcmo_fast.core.codes import (
    DIVERGED,
    INACCURATE,
    INFEASIBLE,
    LOCALLY_INFEASIBLE,
    MAX_ITER,
    NEEDS_MEMORY,
    PROPOSED,
    RUNNING,
    SOLVED,
    UNBOUNDED,
)
from flcmo_fast.core.context import MOVED, RESUMED, Method
from flcmo_fast.core.plan import (
    ACTIVE_SET,
    CURVATURE,
    ITERATION,
    RECOVERY,
    advance,
    method_at,
    start_from_candidate,
)
from flcmo_fast.core.recovery import UNDECIDED, is_rare
from flcmo_fast.core.run import Run, begin, restart
from flcmo_fast.core.settings import NO_STEP
from flcmo_fast.core.termination.check import check_termination
from flcmo_fast.core.termination.verdict import describe
from flcmo_fast.linalg.vectors import LARGEST, copy, fill, within
from flcmo_fast.runtime.jit import entry, kernel


@entry
def drive(run: Run, budget: float, last: int) -> int:
    """Work until there is a verdict, or `budget` entries are read; the next call goes on.

    It returns MAX_ITER, which is no verdict, once this solve has done `last` iterations.
    """
    stop = run.context.work + budget
    while run.status == RUNNING:
        if run.event == RUNNING:
            outcome = advance(run.plan, stop, last)
            if outcome in (MAX_ITER, NEEDS_MEMORY):
                return outcome
            run.event = outcome
        if run.event != RUNNING and not _respond(run, stop):
            return NEEDS_MEMORY
        if run.context.work >= stop:
            break
    return run.status


@kernel
def _respond(run: Run, stop: float) -> bool:
    """Turn the event into a status. False if Python must first build something."""
    plan, status = run.plan, run.event
    if status == PROPOSED:
        status = check_termination(run.verdict)
        if status == NEEDS_MEMORY:
            plan.wanted = CURVATURE
            return False
    if is_rare(run.recovery, status):
        if not run.recovery.ready:
            plan.wanted, run.event = RECOVERY, PROPOSED if status == RUNNING else status
            return False
        run.event, status = status, run.recovery.respond(status, stop)
        if status == UNDECIDED:
            return True
    run.status, run.event = status, RUNNING
    if status in (SOLVED, INACCURATE):
        run.finish = plan.slot
        _keep_solution(run)
    return True


@kernel
def _keep_solution(run: Run) -> None:
    plan = run.plan
    start_from_candidate(run.context)
    plan.iteration.entry = max(plan.iteration.entry, MOVED)
    plan.winner = run.finish if run.status == SOLVED else ITERATION
    plan.warm, plan.longest = True, max(plan.longest, run.context.work)
    _state_multipliers(run)


@kernel
def _state_multipliers(run: Run) -> None:
    """Turn the candidate's λ into the user's, once no method will read it."""
    if run.verdict.presolved:
        run.verdict.presolve.convert_multipliers(run.context.candidate.multipliers, -1.0)


@entry
def solve(run: Run, budget: float, max_iter: int) -> int:
    """`drive`, and `conclude` if that was the end."""
    status = drive(run, budget, max_iter) if max_iter > 0 else MAX_ITER
    return status if status in (RUNNING, NEEDS_MEMORY) else conclude(run, status)


@entry
def attempt(run: Run, budget: float, max_iter: int) -> bool:
    """Begin a solve and drive it. True if that solved it; if not, `drive` goes on from there."""
    begin(run, False)
    return max_iter > 0 and drive(run, budget, max_iter) == SOLVED


@kernel
def is_dead_end(status: int) -> bool:
    """Whether the point of such an end is no start for the next solve."""
    return status in (DIVERGED, INFEASIBLE, UNBOUNDED, LOCALLY_INFEASIBLE)


@entry
def conclude(run: Run, status: int) -> int:
    """Leave the candidate at the point to report. One that was cut short may yet be solved."""
    if status in (SOLVED, INACCURATE):
        return status
    run.finish = _visible(run)
    passes, dead_end = present(run), is_dead_end(status)
    if passes and not dead_end and run.context.tol > 0.0:
        outcome = check_termination(run.verdict)
        if outcome == NEEDS_MEMORY:
            run.plan.wanted = CURVATURE
            return outcome
        if outcome == SOLVED and not is_rare(run.recovery, outcome):
            run.status = outcome
            _keep_solution(run)
            return outcome
    _state_multipliers(run)
    if not (dead_end or within(run.context.candidate.x, -LARGEST, LARGEST)):
        status, dead_end = DIVERGED, True
    if dead_end:
        restart(run, False)
    return status


@entry
def abandon(run: Run) -> None:
    """`conclude` without the termination test, for a solve that ran out of time in a factor."""
    run.finish = _visible(run)
    present(run)
    _state_multipliers(run)


@kernel
def _visible(run: Run) -> int:
    """The slot of the method whose point the caller sees: one that takes FL steps."""
    engine = run.plan.active_set
    working = run.plan.slot == ACTIVE_SET and engine.wait <= run.context.clock
    return (
        ACTIVE_SET if working and engine.entry == RESUMED and run.status == RUNNING else ITERATION
    )


@kernel
def _visible_method(run: Run) -> Method:
    return method_at(run.plan, _visible(run))


@entry
def present(run: Run) -> bool:
    """Describe the point that the solve has reached; True if its residuals pass.

    That point takes the place of any candidate that the driver has yet to act on.
    """
    context, candidate, method = run.context, run.context.candidate, _visible_method(run)
    run.event = RUNNING
    if method.ready:
        sound = method.propose(False)
    else:  # the start, brought into the domain of g
        sound, steps = False, candidate.subgradient_error
        fill(steps, NO_STEP)
        context.g.prox(context.start.x, steps, candidate.x)
        copy(context.start.multipliers, candidate.multipliers)
        fill(candidate.subgradient, 0.0)
    return describe(run.verdict) and sound


@entry
def locate(run: Run) -> None:
    """Write the method's state (x, λ) to the candidate."""
    method, run.event = _visible_method(run), RUNNING
    if method.entry >= MOVED:
        copy(run.context.start.x, run.context.candidate.x)
        copy(run.context.start.multipliers, run.context.candidate.multipliers)
    else:
        method.propose(True)
    if run.verdict.presolved:
        run.context.f.evaluate(run.context.candidate.x, run.context.residuals.gradient)
        _state_multipliers(run)
