"""The compiled loop over a batch's problems. Each starts afresh, so their order does not matter."""

import math

from flcmo_fast.core.codes import INACCURATE, NEEDS_STAGE, RUNNING, SOLVED
from flcmo_fast.core.driver import solve
from flcmo_fast.core.run import begin
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.smooth.link import intercept_at
from flcmo_fast.prepare.update import Data, load, reset
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector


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
    row: int
    begun: bool


@entry
def work(worker: Worker, stop: int, budget: float) -> bool:
    """Go on towards row `stop`, for about `budget` entries. True if a stage must be built first."""
    sheet, data, run = worker.sheet, worker.data, worker.data.run
    while worker.row < stop and budget > 0.0:
        k = worker.row
        if not worker.begun:
            reset(data)
            worker.begun = load(data, sheet.d[k], sheet.h[k], sheet.q[k], sheet.b[k])
            begin(run, False)
        before = run.context.work
        status = solve(run, budget, worker.max_iter)
        budget -= abs(run.context.work - before) + worker.cost
        if status == NEEDS_STAGE:
            return True
        if status != RUNNING:
            _enter(sheet, k, data, status)
            worker.row, worker.begun = k + 1, False
    return False


@kernel
def _enter(sheet: Sheet, k: int, data: Data, status: int) -> None:
    run, context = data.run, data.run.context
    x, multipliers, r = context.candidate.x, context.candidate.multipliers, context.residuals
    copy(x[: context.width], sheet.x[k])
    copy(multipliers[: context.equations], sheet.multipliers[k])
    copy(multipliers[context.equations :][: context.ceilings.size], sheet.inequality_multipliers[k])
    sheet.intercept[k] = intercept_at(data.loss, x) if data.has_loss else 0.0
    sheet.objective[k] = run.verdict.objective
    sheet.gap[k] = run.verdict.gap if status in (SOLVED, INACCURATE) else math.nan
    sheet.feasibility[k], sheet.optimality[k] = r.feasibility, r.optimality
    sheet.iterations[k], sheet.status[k] = context.iterations - run.earlier, status
    sheet.finish[k] = run.turn
