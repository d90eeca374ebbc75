"""What a solve does when it meets something rare. This is compiled only once one does.

a relaxed f is at its limit     raise the limit, and go on from that point
x has run away, or diverged     search for a proof of "infeasible" or "unbounded" first
a saddle point                  go downhill from it
the limit of precision          keep the best point, and let every method try until a deadline
that deadline                   start again from zero, or end "inaccurate" at the best point
a user's f gains no more        end "inaccurate" if the noise in its gradient explains that
"""

import math

from flcmo_fast.core.codes import (
    AT_LIMIT,
    AT_SADDLE,
    DIVERGED,
    INACCURATE,
    OVERDUE,
    RUNNING,
    SOLVED,
    SPENT,
    STALLED,
)
from flcmo_fast.core.context import COLD, MOVED, NEVER, RESUMED, Point, is_loaded
from flcmo_fast.core.plan import (
    INTERIOR_POINT,
    ITERATION,
    PROOF,
    Plan,
    forget,
    method_at,
    schedule,
    start_from_candidate,
)
from flcmo_fast.core.relaxation import is_exceeded, raise_limit
from flcmo_fast.core.settings import ABOUT_ZERO, SECOND_PATIENCE, STALL_PATIENCE, VANISHING_SHARE
from flcmo_fast.core.termination.noise import gradient_noise
from flcmo_fast.core.termination.reach import outruns_data
from flcmo_fast.core.termination.verdict import Verdict, describe
from flcmo_fast.linalg.vectors import add_multiple, copy
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Record, on_demand

UNDECIDED = -1  # `respond` has run out of work, and must be called again with the same event
UNSEARCHED, SEARCHING, SEARCHED = range(3)


class Recovery(Record):
    ready: bool  # whether Python has compiled `respond`, and built the search for a proof
    plan: Plan
    verdict: Verdict
    search: int  # how far this solve's search on behalf of a doubtful point has come
    best: Point  # of the candidates at the limit of precision
    best_gap: float
    culprit: int  # the slot of the method that led to the first of those

    @on_demand
    def respond(self, event: int, stop: float) -> int:
        """The status of the solve after an event that `is_rare`, or UNDECIDED."""
        plan, context = self.plan, self.plan.context
        if _is_relaxed_minimum(self, event):
            raise_limit(context.relaxation)
            _go_on_from_candidate(plan)
            self.search = UNSEARCHED
            schedule(plan, True)
            return RUNNING
        if event == AT_SADDLE:
            _go_on_from_candidate(plan)
            add_multiple(context.direction, 1.0, context.start.x)
            context.saddle = context.suspect = True
            plan.active_set.entry = COLD
            return RUNNING
        if event == STALLED:
            return _test_for_noise(self)
        if event == OVERDUE:
            return _give_up(self)
        if (self.search != SEARCHED or event == DIVERGED) and plan.proof.planned < NEVER:
            outcome = _search_for_proof(self, event, stop)
            if outcome != SPENT:
                return UNDECIDED if outcome == RUNNING else outcome
        return _note_limit(self) if event == AT_LIMIT else event


@kernel
def is_rare(recovery: Recovery, event: int) -> bool:
    """`event` is what a method or the termination test has returned."""
    if event in (AT_SADDLE, AT_LIMIT, OVERDUE, DIVERGED, STALLED) or _is_relaxed_minimum(
        recovery, event
    ):
        return True
    return (
        event == SOLVED and recovery.plan.proof.planned < NEVER and outruns_data(recovery.verdict)
    )


@kernel
def _is_relaxed_minimum(recovery: Recovery, event: int) -> bool:
    """Whether the candidate minimises the relaxed f, but not f itself."""
    context, r = recovery.plan.context, recovery.plan.context.residuals
    if not (context.relaxed and is_exceeded(context.relaxation)):
        return False
    stationary = event == RUNNING and max(r.optimality, r.feasibility) <= context.tol
    return stationary or event in (SOLVED, INACCURATE, AT_SADDLE, AT_LIMIT)


@kernel
def _go_on_from_candidate(plan: Plan) -> None:
    start_from_candidate(plan.context)
    plan.iteration.entry = max(plan.iteration.entry, MOVED)


@kernel
def _test_for_noise(recovery: Recovery) -> int:
    verdict, context, r = recovery.verdict, recovery.plan.context, recovery.plan.context.residuals
    recovery.plan.iteration.propose(False)
    describe(verdict)
    if context.nonlinear:  # no other method can take over
        return INACCURATE
    noise = gradient_noise(verdict)
    # The noise must be more than the test allows, and as large as what is left of both residuals.
    allowed = context.tol * VANISHING_SHARE * r.largest
    explained = (
        r.worst <= ABOUT_ZERO * noise and r.feasibility * r.gradient_norm <= ABOUT_ZERO * noise
    )
    if not (noise > allowed and explained):
        return RUNNING
    verdict.noise = noise
    return INACCURATE


@kernel
def _search_for_proof(recovery: Recovery, event: int, stop: float) -> int:
    """An urgent turn of the search. It leaves the candidate and its residuals as they are."""
    plan, context = recovery.plan, recovery.plan.context
    if recovery.search != SEARCHING:
        recovery.search, context.suspect = SEARCHING, True
        if event == DIVERGED:  # x may have left along a ray
            plan.iteration.propose(True)
            copy(context.candidate.x, context.direction)
    outcome = plan.proof.advance(stop) if is_loaded(plan.proof) else SPENT
    plan.proof.entry = RESUMED
    if outcome == SPENT:
        recovery.search = SEARCHED
    return outcome


@kernel
def _note_limit(recovery: Recovery) -> int:
    plan, context, gap = recovery.plan, recovery.plan.context, recovery.verdict.gap
    if plan.deadline == NEVER:
        # The interior point is the one method that leaves its own point as the others' start.
        led = plan.interior_point.entry == RESUMED and plan.interior_point.ready
        recovery.best_gap, recovery.culprit = math.nan, INTERIOR_POINT if led else plan.slot
        for slot in range(PROOF):
            method = method_at(plan, slot)
            method.wait = min(method.wait, context.clock) if method.wait < NEVER else NEVER
    if not gap >= 0.5 * recovery.best_gap:
        deadline = 2 * context.clock + STALL_PATIENCE
        plan.deadline = deadline if plan.deadline == NEVER else max(plan.deadline, deadline)
        recovery.best_gap = gap
        copy(context.candidate.x, recovery.best.x)
        copy(context.candidate.multipliers, recovery.best.multipliers)
    return RUNNING


@kernel
def _give_up(recovery: Recovery) -> int:
    """End "inaccurate", unless the start or a method may be what led x out to where it is.

    A warm solver must give what a fresh one would. And where the optimum is not unique, another
    method may find one that lies much nearer to zero.
    """
    plan, candidate, warm = recovery.plan, recovery.plan.context.candidate, recovery.plan.warm
    if not warm and recovery.culprit == ITERATION:
        copy(recovery.best.x, candidate.x)
        copy(recovery.best.multipliers, candidate.multipliers)
        describe(recovery.verdict)
        recovery.verdict.gap = recovery.best_gap
        return INACCURATE
    forget(plan, True)
    schedule(plan, True)
    if not warm:
        method_at(plan, recovery.culprit).wait, plan.deadline = NEVER, SECOND_PATIENCE
    recovery.search, recovery.culprit = UNSEARCHED, ITERATION
    return RUNNING
