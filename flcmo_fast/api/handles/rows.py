"""The compiled loop over a batch's problems. Each starts afresh, so their order does not matter."""

from flcmo_fast.api.handles.abi import RUNNING, SOLVED
from flcmo_fast.api.handles.checkpoint import Checkpoint, roll_back
from flcmo_fast.api.handles.session import Session, evaluate, go_on, load
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector

_SET_UP = 8  # iterations that take about as long as beginning and ending a problem


class Sheet(Record):
    """A row for each problem. Data that do not vary have no columns."""

    d: Matrix
    h: Matrix
    q: Matrix
    b: Matrix
    x: Matrix
    multipliers: Matrix
    intercept: Vector
    objective: Vector
    feasibility: Vector
    optimality: Vector
    iterations: Indices
    solved: Indices


class Worker(Record):
    sheet: Sheet
    session: Session
    start: Checkpoint
    limit: int  # on a problem's iterations
    row: int
    begun: bool


@entry
def work(worker: Worker, stop: int, budget: int) -> None:
    """Go on towards row `stop`, for about `budget` iterations."""
    sheet, session, run = worker.sheet, worker.session, worker.session.run
    while worker.row < stop and budget > 0:
        k = worker.row
        if not worker.begun:
            roll_back(worker.start)
            worker.begun = load(session, sheet.d[k], sheet.h[k], sheet.q[k], sheet.b[k])
            if not worker.begun:  # the row needs another factor
                worker.row += 1
                continue
        before = run.iterations
        status = go_on(session, min(before + budget, worker.limit))
        budget -= run.iterations - before + _SET_UP
        if status == SOLVED:
            _enter(sheet, k, session)
        if status != RUNNING or run.iterations >= worker.limit:
            worker.row, worker.begun = k + 1, False


@kernel
def _enter(sheet: Sheet, k: int, session: Session) -> None:
    certificate = session.run.certificate
    evaluate(session)
    copy(session.x, sheet.x[k])
    copy(certificate.multipliers, sheet.multipliers[k])
    sheet.intercept[k], sheet.objective[k] = session.intercept, session.objective
    sheet.feasibility[k], sheet.optimality[k] = certificate.feasibility, certificate.optimality
    sheet.iterations[k], sheet.solved[k] = session.run.iterations, 1
