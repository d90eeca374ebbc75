"""Put the stages that the driver asks for into the slots of a run."""

from flcmo_fast.core.context import COLD, NEVER, Curvature
from flcmo_fast.core.run import CURVATURE, ITERATION, POLISH, PROOF, SLOTS, Run
from flcmo_fast.core.termination.verdict import OTHER
from flcmo_fast.prepare.iteration import build_iteration
from flcmo_fast.prepare.polish import build_polish
from flcmo_fast.prepare.schedule import BUILDERS
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.runtime.memory import MemoryLimit
from flcmo_fast.runtime.record import Record


def build_method(run: Run, setup: Setup, slot: int) -> None:
    """A stage that declines, or would pass the memory limit, never gets a turn."""
    if slot == POLISH and not run.iteration.ready:
        build_method(run, setup, ITERATION)
    with MemoryLimit(setup.options.memory_limit):
        built = _new_method(run, setup, slot)
    setup.asked += (slot,)
    if slot == CURVATURE:
        run.verdict.curvature = built or Curvature()  # type: ignore[assignment]
        run.verdict.curvature.ready = True
        return
    waiting = getattr(run, SLOTS[slot])
    if built is None:
        waiting.planned = waiting.first = waiting.due = NEVER
        return
    built.planned, built.first, built.due = waiting.planned, waiting.first, waiting.due
    built.entry, built.ready = COLD, True
    if slot == PROOF:
        run.prover = built  # type: ignore[assignment]
    setattr(run, SLOTS[slot], built)


def _new_method(run: Run, setup: Setup, slot: int) -> Record | None:
    if slot == ITERATION:
        return build_iteration(setup)
    if slot == POLISH:
        return build_polish(setup, run.iteration)  # type: ignore[arg-type]
    return BUILDERS[slot](setup) if slot in BUILDERS else None


def build_first(run: Run, setup: Setup) -> None:
    """The stage that a solve begins with, so that its errors and its cost come now."""
    due = (slot for slot in range(PROOF) if getattr(run, SLOTS[slot]).first == 0)
    slot = next(due, ITERATION)
    if not getattr(run, SLOTS[slot]).ready:
        build_method(run, setup, slot)


def build_all(run: Run, setup: Setup) -> None:
    """Every stage that a solve may come to need."""
    for slot in (ITERATION, *range(ITERATION)):
        method = getattr(run, SLOTS[slot])
        if not method.ready and method.planned < NEVER:
            build_method(run, setup, slot)
    if run.verdict.kind != OTHER and setup.options.tol > 0.0 and not run.verdict.curvature.ready:
        build_method(run, setup, CURVATURE)
