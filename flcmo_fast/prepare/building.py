"""Lay out the plan, and put the methods that the driver asks for into its slots."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flcmo_fast.core.active_set.method import ActiveSet, FaceCurvature
from flcmo_fast.core.codes import RUNNING
from flcmo_fast.core.context import COLD, NEVER, Curvature, Loadable, Method, Point
from flcmo_fast.core.interior.method import InteriorPoint
from flcmo_fast.core.plan import (
    ACTIVE_SET,
    CURVATURE,
    DUAL_ACTIVE_SET,
    INTERIOR_POINT,
    ITERATION,
    NEWTON,
    PROOF,
    RECOVERY,
    SLOTS,
    Plan,
)
from flcmo_fast.core.recovery import Recovery
from flcmo_fast.core.run import Run
from flcmo_fast.core.settings import NEWTON_SHARE, SET_UP
from flcmo_fast.core.termination.verdict import OTHER
from flcmo_fast.prepare.active_set import build_active_set, reads_columns
from flcmo_fast.prepare.certificates import build_proof
from flcmo_fast.prepare.copying import COPYING
from flcmo_fast.prepare.dual_active_set import build_dual_active_set
from flcmo_fast.prepare.interior import build_interior
from flcmo_fast.prepare.iteration import build_iteration
from flcmo_fast.prepare.newton import build_newton
from flcmo_fast.prepare.select import REPEATED, choose_methods, interior_wait, interior_work_shown
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.prepare.termination import build_curvature, complete_verdict
from flcmo_fast.runtime.memory import MemoryLimit

# Each gives None if its method does not suit the data after all, or would pass the memory limit.
_BUILDERS: dict[int, Callable[[Setup], Loadable | None]] = {
    ACTIVE_SET: build_active_set,
    DUAL_ACTIVE_SET: build_dual_active_set,
    INTERIOR_POINT: build_interior,
    NEWTON: build_newton,
    PROOF: build_proof,
    ITERATION: build_iteration,
    CURVATURE: build_curvature,
}


def new_run(setup: Setup) -> Run:
    """With no method built yet, so one that the solve does not reach costs nothing."""
    context, verdict, choice = setup.context, setup.verdict(Curvature()), choose_methods(setup)
    active_set, dual_active_set, interior_point, newton, proof = map(_unbuilt, choice.waits)
    active_set.first_budget = 0.0 if choice.waits[ACTIVE_SET] else choice.rival + SET_UP
    newton.first_budget = NEWTON_SHARE * SET_UP
    n, m = setup.size, context.d.size
    plan = Plan(
        context=context,
        active_set=active_set,
        dual_active_set=dual_active_set,
        interior_point=interior_point,
        newton=newton,
        proof=proof,
        iteration=Method(entry=COLD),
        initial=Point(x=np.zeros(n), multipliers=np.zeros(m)),
        slot=ITERATION,
        winner=ITERATION,
    )
    run = Run(
        context=context,
        plan=plan,
        verdict=verdict,
        recovery=Recovery(
            plan=plan, verdict=verdict, best=Point(x=np.zeros(n), multipliers=np.zeros(m))
        ),
        status=RUNNING,
        event=RUNNING,
        changed=True,
        forgets=not setup.options.verbatim,
    )
    if setup.nonlinear is not None:  # its builder gives the context the true rows
        build(run, setup, ITERATION)
    return run


def _unbuilt(wait: int) -> Method:
    return Method(planned=wait, wait=wait, entry=COLD, first_budget=math.inf, budget=math.inf)


def allow_updates(run: Run, setup: Setup) -> None:
    """Plan for many solves, on data that may change.

    Those may repay the tables of either active set, or call for a proof that the present data
    have ruled out.
    """
    plan, on_columns, setup.updatable = run.plan, reads_columns(setup), True
    if on_columns and not reads_columns(setup) and (old := plan.active_set).ready:
        plan.active_set = _unbuilt(old.planned)
        plan.active_set.first_budget, plan.active_set.budget = old.first_budget, old.budget
    waits = choose_methods(setup, REPEATED).waits
    if waits[DUAL_ACTIVE_SET] < NEVER and DUAL_ACTIVE_SET not in setup.asked:
        plan.dual_active_set.planned = waits[DUAL_ACTIVE_SET]
    if plan.proof.ready or plan.proof.planned == NEVER:
        plan.proof, run.recovery.ready = _unbuilt(waits[PROOF]), False


def build(run: Run, setup: Setup, slot: int) -> None:
    """What `Plan.wanted` names."""
    with MemoryLimit(setup.options.memory_limit):
        if slot == CURVATURE:
            complete_verdict(run.verdict, setup, _part(setup, slot) or Curvature())
        elif slot == RECOVERY:
            if not run.plan.proof.ready and run.plan.proof.planned < NEVER:
                _build_method(run, setup, PROOF)
            run.recovery.require("respond")
            run.recovery.ready = True
        else:
            _build_method(run, setup, slot)
    setup.asked += (slot,)


def _part(setup: Setup, slot: int) -> Any:
    if setup.nonlinear is not None:
        from flcmo_fast.prepare.nonlinear import build_nonlinear

        return build_nonlinear(setup, setup.nonlinear)
    store = setup.store
    return COPYING[slot](setup, store) if store and slot in COPYING else _BUILDERS[slot](setup)


def _build_method(run: Run, setup: Setup, slot: int) -> None:
    waiting, built = getattr(run.plan, SLOTS[slot]), _part(setup, slot)
    if built is None:
        waiting.planned = waiting.wait = NEVER
        return
    least = 0
    if isinstance(built, InteriorPoint):
        least = interior_wait(setup, waiting.planned == 0, built.products)
        _extend_rival(run.plan.active_set, interior_work_shown(built.products))
    built.wait, built.planned = max(waiting.wait, least), max(waiting.planned, least)
    built.first_budget, built.budget = waiting.first_budget, waiting.budget
    built.entry, built.ready = COLD, True
    setattr(run.plan, SLOTS[slot], built)
    if isinstance(built, ActiveSet):
        run.verdict.face = FaceCurvature(engine=built.engine, context=run.context)


def _extend_rival(engine: Method, work: float) -> None:
    """An engine that went first, and ran out of budget, may go on for that much more work."""
    if isinstance(engine, ActiveSet) and engine.planned == 0:
        engine.first_budget, engine.budget = engine.first_budget + work, engine.budget + work
        engine.wait = min(engine.wait, engine.context.clock) if engine.under_way else engine.wait


def build_first(run: Run, setup: Setup) -> None:
    """The method that a solve begins with, so that its errors and its cost come now."""
    due = (slot for slot in range(PROOF) if getattr(run.plan, SLOTS[slot]).planned == 0)
    slot = next(due, ITERATION)
    if not getattr(run.plan, SLOTS[slot]).ready:
        build(run, setup, slot)


def build_all(run: Run, setup: Setup) -> None:
    """All that a solve may come to need."""
    for slot in (ITERATION, *range(ITERATION)):
        method = getattr(run.plan, SLOTS[slot])
        if not method.ready and method.planned < NEVER:
            build(run, setup, slot)
    if run.verdict.kind != OTHER and setup.options.tol > 0.0 and not run.verdict.curvature.ready:
        build(run, setup, CURVATURE)
    build(run, setup, RECOVERY)
