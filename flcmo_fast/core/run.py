"""All that the driver knows of a problem, and how a solve of it begins."""

from flcmo_fast.core.codes import RUNNING
from flcmo_fast.core.context import COLD, Context
from flcmo_fast.core.plan import Plan, forget, schedule
from flcmo_fast.core.recovery import UNSEARCHED, Recovery
from flcmo_fast.core.termination.verdict import Verdict
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Record


class Run(Record):
    context: Context
    plan: Plan
    verdict: Verdict
    recovery: Recovery
    status: int  # RUNNING until there is a verdict on the present data
    event: int  # what a method or the termination test returned, until the driver has acted on it
    finish: int  # the slot of the method that gave the point to report
    changed: bool  # whether the data did since the driver last ran
    outsized: bool  # whether they have shrunk so far that zero is the better start
    forgets: bool  # whether the run may then go back to zero; not if the user asks for the law


@entry
def begin(run: Run, stepping: bool) -> None:
    """Begin a solve, or go on with one that was cut short if the data are the same."""
    context, plan = run.context, run.plan
    if context.scales.stale:
        context.scales.refresh()
    if run.outsized and run.forgets and not stepping:
        restart(run, True)
    context.iterations, plan.stepping = 0, stepping
    if run.changed or run.status != RUNNING:
        schedule(plan, not stepping or run.status != RUNNING or plan.iteration.entry == COLD)
        run.status, run.event, run.changed = RUNNING, RUNNING, False
        run.recovery.search = UNSEARCHED


@entry
def restart(run: Run, from_zero: bool) -> None:
    """Forget every solve. The next starts from the initial point, or from zero."""
    forget(run.plan, from_zero)
    run.changed, run.outsized = True, False
