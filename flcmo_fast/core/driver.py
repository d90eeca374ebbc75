"""The one driver, behind every way in. Stages propose, and the judge disposes."""

import math

from flcmo_fast.core.codes import (
    DIVERGED,
    INACCURATE,
    INFEASIBLE,
    MAX_ITER,
    NEEDS_MEMORY,
    RUNNING,
    SOLVED,
    UNBOUNDED,
)
from flcmo_fast.core.context import COLD, NEVER, RESUMED, WARM
from flcmo_fast.core.relaxation import raise_limit
from flcmo_fast.core.run import CURVATURE, ITERATION, POLISH, PROOF, Run, begin, method_at, restart
from flcmo_fast.core.settings import NO_STEP, SECOND_PATIENCE, STALL_PATIENCE
from flcmo_fast.core.termination.check import AT_LIMIT, AT_SADDLE, check_termination
from flcmo_fast.core.termination.tolerance import outruns_data
from flcmo_fast.core.termination.verdict import describe
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.runtime.jit import entry, kernel


@entry
def drive(run: Run, budget: float, last: int) -> int:
    """Work until there is a verdict, or `budget` entries are read; the next call goes on.

    It returns MAX_ITER, which is no verdict, once this solve has done `last` iterations.
    """
    context, stop = run.context, run.context.work + budget
    while run.status == RUNNING:
        status = _dispose(run) if run.has_candidate else RUNNING
        if status != RUNNING:
            return status
        if run.waiting and run.proof.due > context.iterations:  # no proof: back to the judge
            run.turn, run.waiting, run.cleared, run.has_candidate = run.proposer, False, True, True
            continue
        run.wanted = PROOF if run.waiting else _next_method(run)
        if run.wanted != ITERATION:
            if not method_at(run, run.wanted).ready:
                return NEEDS_MEMORY
            run.has_candidate = _advance_finish(run, stop)
        elif run.iteration.halt != RUNNING:
            run.status = run.iteration.halt
        elif context.iterations >= run.deadline:
            _give_up(run)
        elif context.iterations - run.earlier >= last:
            return MAX_ITER
        elif not run.iteration.ready:
            return NEEDS_MEMORY
        else:
            run.has_candidate = _advance_iteration(run, stop, run.earlier + last)
        if context.work >= stop and not run.has_candidate:
            break
    return run.status


@entry
def solve(run: Run, budget: float, max_iter: int) -> int:
    """`drive`, and `conclude` if that was the end."""
    status = drive(run, budget, max_iter) if max_iter > 0 else MAX_ITER
    return status if status in (RUNNING, NEEDS_MEMORY) else conclude(run, status)


@entry
def attempt(run: Run, budget: float, max_iter: int) -> bool:
    """Begin a solve and drive it. True if that solved it; if not, `drive` goes on from there."""
    begin(run, False)
    if max_iter == 0 or drive(run, budget, max_iter) != SOLVED:
        return False
    return conclude(run, SOLVED) == SOLVED


@kernel
def _next_method(run: Run) -> int:
    for slot in range(ITERATION):
        if method_at(run, slot).due <= run.context.iterations:
            return slot
    return ITERATION


@kernel
def _advance_iteration(run: Run, stop: float, last: int) -> bool:
    iteration = run.iteration
    iteration.pause = min(last, run.deadline)
    for slot in range(ITERATION):
        iteration.pause = min(iteration.pause, method_at(run, slot).due)
    run.turn = ITERATION
    proposed = iteration.advance(stop)
    if iteration.halt == DIVERGED:  # x may have left along a ray
        iteration.propose(True)
        copy(run.context.candidate.x, run.context.direction)
    if iteration.halt == DIVERGED or run.context.suspect:
        _call_proof(run)
    return proposed


@kernel
def _advance_finish(run: Run, stop: float) -> bool:
    context, iteration, method = run.context, run.iteration, method_at(run, run.wanted)
    moved = run.handed_over != context.iterations and not (iteration.outdated or run.waiting)
    if moved and run.wanted != POLISH and iteration.halt == RUNNING:  # the polish reads the state
        iteration.propose(False)
        _start_from_candidate(run)
        run.handed_over = context.iterations
    run.turn = run.wanted
    if POLISH < run.turn < PROOF and run.deadline == NEVER:
        run.leader = run.turn
    if not run.waiting:
        context.candidate.convex = context.candidate.predicted = False
    proposed = method.advance(stop)
    method.entry = RESUMED
    if context.suspect and run.wanted != PROOF:
        _call_proof(run)
    return proposed


@kernel
def _start_from_candidate(run: Run) -> None:
    candidate, start = run.context.candidate, run.context.start
    copy(candidate.x, start.x)
    copy(candidate.multipliers, start.multipliers)


@kernel
def _call_proof(run: Run) -> None:
    run.context.suspect = run.proof.planned < NEVER
    if run.context.suspect:
        run.proof.due = min(run.proof.due, run.context.iterations)


@entry
def _dispose(run: Run) -> int:
    status = run.prover.verify() if run.turn == PROOF else check_termination(run.verdict)
    if status == NEEDS_MEMORY:
        run.wanted = CURVATURE
        return status
    run.has_candidate = False
    if run.context.relaxed and run.turn != PROOF and _tighten(run, status):
        return RUNNING
    if _is_doubtful(run, status):
        run.waiting, run.proposer = True, run.turn
        _call_proof(run)
        return RUNNING
    if status == AT_SADDLE:
        _leave_saddle(run)
    elif status == AT_LIMIT:
        _note_limit(run)
    else:
        run.status = status
    if status == SOLVED:
        _start_from_candidate(run)
        run.iteration.outdated = True
    return run.status


@kernel
def _tighten(run: Run, status: int) -> bool:
    """Go on from a minimiser of the relaxed f that is none of f itself; False if it is not such."""
    context, r = run.context, run.context.residuals
    stationary = status != RUNNING or max(r.optimality, r.feasibility) <= context.tol
    if not (stationary and raise_limit(context.relaxation)):
        return False
    _start_from_candidate(run)
    run.iteration.outdated, run.changed = True, True
    _begin_again(run)
    return True


@kernel
def _is_doubtful(run: Run, status: int) -> bool:
    """Whether the judge's word must wait until the search has failed to prove another verdict."""
    if run.cleared or run.proof.planned == NEVER:
        return False
    return status == AT_LIMIT or (status == SOLVED and outruns_data(run.verdict))


@kernel
def _leave_saddle(run: Run) -> None:
    context = run.context
    _start_from_candidate(run)
    x, direction = context.start.x, context.direction
    for i in range(x.size):
        x[i] += direction[i]
    context.saddle, run.iteration.outdated, run.polish.entry = True, True, COLD
    run.iteration.entry = max(run.iteration.entry, WARM)
    _call_proof(run)


@kernel
def _note_limit(run: Run) -> None:
    """Rounding explains the residuals, yet the bound fails. Keep the point; let every stage try."""
    context, gap = run.context, run.verdict.gap
    if run.deadline == NEVER:
        run.best_gap = math.nan
        for slot in range(POLISH + 1, ITERATION):
            method = method_at(run, slot)
            method.due = min(method.due, context.iterations) if method.due < NEVER else NEVER
    if not gap >= 0.5 * run.best_gap:
        patience = 2 * context.iterations + STALL_PATIENCE
        run.deadline = patience if run.deadline == NEVER else max(run.deadline, patience)
        run.best_gap = gap
        copy(context.candidate.x, run.best.x)
        copy(context.candidate.multipliers, run.best.multipliers)


@kernel
def _give_up(run: Run) -> None:
    """End "inaccurate", unless the start or a finish may be what led x out to where it is."""
    if run.warm:  # a solver gives what a fresh one would
        restart(run, True)
        _begin_again(run)
    elif run.leader != ITERATION:  # where the optimum is not unique, one may lie much nearer
        finish = method_at(run, run.leader)
        restart(run, True)
        _begin_again(run)
        finish.due, run.deadline = NEVER, SECOND_PATIENCE
    else:
        copy(run.best.x, run.context.candidate.x)
        copy(run.best.multipliers, run.context.candidate.multipliers)
        describe(run.verdict)
        run.verdict.gap, run.status = run.best_gap, INACCURATE


@kernel
def _begin_again(run: Run) -> None:
    """Within one solve, whose count of iterations goes on."""
    done = run.context.iterations - run.earlier
    begin(run, False)
    run.earlier = -done


@entry
def conclude(run: Run, status: int) -> int:
    """Leave the candidate at the point to report. One that was cut short may yet be solved."""
    dead_end = status in (DIVERGED, INFEASIBLE, UNBOUNDED)
    if status not in (SOLVED, INACCURATE):
        if present(run) and not dead_end and run.context.tol > 0.0:
            before, run.status, run.turn = run.status, RUNNING, ITERATION
            verdict = _dispose(run)
            if verdict == SOLVED:
                status = SOLVED
            else:
                run.status = before
            if verdict == NEEDS_MEMORY:
                return verdict
        total = 0.0
        for value in run.context.candidate.x:
            total += 0.0 * value
        if total != 0.0 and not dead_end:
            status, dead_end = DIVERGED, True
    run.warm = run.warm or status in (SOLVED, INACCURATE)
    if status == INACCURATE:
        _start_from_candidate(run)
        run.iteration.outdated = True
    if dead_end:  # such a point is no start for the next problem
        restart(run, False)
    return status


@entry
def present(run: Run) -> bool:
    """Describe the point that the solve has reached; True if its residuals pass."""
    context, candidate = run.context, run.context.candidate
    if run.iteration.ready:
        sound = run.iteration.propose(False)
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
    if run.iteration.outdated:
        copy(run.context.start.x, run.context.candidate.x)
        copy(run.context.start.multipliers, run.context.candidate.multipliers)
    else:
        run.iteration.propose(True)
