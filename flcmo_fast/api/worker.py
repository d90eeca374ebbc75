"""The compiled loop over a batch's problems. Each starts afresh, so their order does not matter."""

import math

import numpy as np

from flcmo_fast.core.codes import INACCURATE, NEEDS_MEMORY, RUNNING, SOLVED
from flcmo_fast.core.driver import solve
from flcmo_fast.core.run import begin
from flcmo_fast.linalg.dense import aligned_empty
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.model.smooth.link import intercept_at
from flcmo_fast.prepare.session import Session
from flcmo_fast.prepare.update import Data, reset, set_target, take
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector

AHEAD = 16  # problems whose targets share a pass over A


class Sheet(Record):
    """A row for each problem. Data that do not vary have no columns."""

    d: Matrix
    h: Matrix
    q: Matrix
    b: Matrix
    x: Matrix
    multipliers: Matrix
    inequality_multipliers: Matrix
    intercept: Vector
    objective: Vector
    feasibility: Vector
    optimality: Vector
    gap: Vector
    iterations: Indices
    status: Indices
    finish: Indices


class Worker(Record):
    sheet: Sheet
    data: Data
    max_iter: int
    cost: float  # of beginning and ending a problem, in entries read
    slopes: Matrix  # the loss's at x = 0, for the next problems; it may have no rows
    gradients: Matrix  # their ∇f(0)
    row: int
    begun: bool


def new_worker(session: Session, new_targets: bool) -> Worker:
    """It has no sheet yet."""
    setup, data = session.setup, session.data
    ahead = AHEAD if new_targets and setup.f.quadratic and data.loss.A.blocks else 0
    if ahead:
        data.loss.A.require("adjoints", "products")
    return Worker(
        data=data,
        max_iter=session.options.max_iter,
        cost=setup.cost,
        slopes=aligned_empty(ahead, data.b.size),
        gradients=np.empty((ahead, session.size)),
    )


@entry
def work(worker: Worker, budget: float) -> bool:
    """Go on down the sheet, for about `budget` entries. True if a method must be built first."""
    sheet, data, run = worker.sheet, worker.data, worker.data.run
    while worker.row < len(sheet.x) and budget > 0.0:
        k = worker.row
        if not worker.begun:
            if len(worker.slopes):
                if k % AHEAD == 0:
                    _look_ahead(worker, k)
                copy(worker.gradients[k % AHEAD], data.loss.gradient_at_zero)
            reset(data)
            take(data, sheet.d[k], sheet.h[k], sheet.q[k], sheet.b[k], len(worker.slopes) == 0)
            begin(run, False)
            worker.begun = True
        before = run.context.work
        status = solve(run, budget, worker.max_iter)
        budget -= abs(run.context.work - before) + worker.cost
        if status == NEEDS_MEMORY:
            return True
        if status != RUNNING:
            _enter(sheet, k, data, status)
            worker.row, worker.begun = k + 1, False
    return False


@kernel
def _look_ahead(worker: Worker, first: int) -> None:
    """Find ∇f(0) for the next few targets, in one pass over A."""
    loss, targets = worker.data.loss, worker.sheet.b[first : first + AHEAD]
    fill(loss.predictions, 0.0)
    for k in range(len(targets)):
        set_target(worker.data, targets[k], False)
        loss.link.derive(loss.predictions, worker.slopes[k])
    loss.A.adjoints(worker.slopes[: len(targets)], worker.gradients)
    for k in range(len(targets)):
        for j in loss.constants:
            worker.gradients[k, j] = 0.0


@kernel
def _enter(sheet: Sheet, k: int, data: Data, status: int) -> None:
    run, context = data.run, data.run.context
    x, multipliers, r = context.candidate.x, context.candidate.multipliers, context.residuals
    copy(x[: context.width], sheet.x[k])
    copy(multipliers[: context.equations], sheet.multipliers[k])
    copy(
        multipliers[context.equations :][: context.slack_bounds.size],
        sheet.inequality_multipliers[k],
    )
    sheet.intercept[k] = intercept_at(data.loss, x) if data.has_loss else 0.0
    sheet.objective[k] = run.verdict.objective
    sheet.gap[k] = run.verdict.gap if status in (SOLVED, INACCURATE) else math.nan
    sheet.feasibility[k], sheet.optimality[k] = r.feasibility, r.optimality
    sheet.iterations[k], sheet.status[k] = context.iterations, status
    sheet.finish[k] = run.finish
