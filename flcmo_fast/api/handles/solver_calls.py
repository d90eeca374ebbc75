"""A session behind the binary interface. Every argument is checked before anything changes."""

import math

from flcmo_fast.api.handles.abi import (
    BAD_SIZE,
    BAD_VALUE,
    DIVERGED,
    GET_MULTIPLIERS,
    GET_V,
    MAX_ITER,
    OK,
    RESET,
    RUNNING,
    SET_B,
    SET_BOUNDS,
    SET_D,
    SET_H,
    SET_Q,
    SET_WEIGHT,
    SOLVE,
    SOLVED,
    STEP,
    UNSUPPORTED,
    Head,
)
from flcmo_fast.api.handles.checkpoint import Checkpoint, new_checkpoint, roll_back
from flcmo_fast.api.handles.session import (
    LARGEST,
    Session,
    confirm,
    evaluate,
    go_on,
    load,
    take_steps,
    within,
)
from flcmo_fast.core.stages.iteration import assess
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.runtime.gate import gate, open_gate
from flcmo_fast.runtime.jit import c_entry, kernel
from flcmo_fast.runtime.lowering import borrow
from flcmo_fast.runtime.record import Vector


class SolverHandle(Head):
    session: Session
    start: Checkpoint
    max_iter: int
    certified: bool  # whether the certificate holds the multipliers of the state


@kernel
def _serve(handle: SolverHandle, operation: int, first: int, second: int, size: int) -> int:
    session, run = handle.session, handle.session.run
    if operation == RESET:
        roll_back(handle.start)
        handle.certified = False
        return OK
    wanted = _size(handle, operation)
    if wanted < 0:
        return UNSUPPORTED
    if size != wanted:
        return BAD_SIZE
    if size > 0 and (first == 0 or (operation == SET_BOUNDS and second == 0)):
        return BAD_VALUE
    values = borrow(first, size)
    if operation in (SOLVE, STEP):
        handle.certified = False
        status = _solve(handle, values) if operation == SOLVE else _step(handle, values)
        if status == DIVERGED:  # no later solve could start from here
            roll_back(handle.start)
        handle.certified = status == SOLVED
        return status
    if operation == GET_MULTIPLIERS and handle.certified:
        copy(run.certificate.multipliers, values)
    elif operation == GET_MULTIPLIERS:
        run.plant.factor.to_user_rows(run.state.multipliers, values, run.state.scratch)
    elif operation == GET_V:
        copy(run.plant.controller.v, values)
    elif not _set(session, operation, values, borrow(second, size)):
        return BAD_VALUE
    return OK


@kernel
def _size(handle: SolverHandle, operation: int) -> int:
    """Of the operation's arrays; negative if the problem has no such part."""
    session = handle.session
    if operation in (SOLVE, STEP):
        return handle.n
    if operation in (GET_MULTIPLIERS, GET_V):
        return handle.m
    if operation == SET_D:
        return session.d.size
    size = 0
    if operation == SET_H:
        size = session.minus_h.size
    elif operation == SET_Q:
        size = session.q.size
    elif operation == SET_B:
        size = session.b.size
    elif operation in (SET_WEIGHT, SET_BOUNDS):
        size = session.weight.size
    return size if size > 0 else -1


@kernel
def _set(session: Session, operation: int, values: Vector, upper: Vector) -> bool:
    if operation == SET_WEIGHT:
        if not within(values, 0.0, LARGEST):
            return False
        copy(values, session.weight)
    elif operation == SET_BOUNDS:
        for i in range(values.size):
            if not (values[i] <= upper[i] and values[i] < math.inf and upper[i] > -math.inf):
                return False
        copy(values, session.lower)
        copy(upper, session.upper)
    else:
        none = values[:0]
        d, h = values if operation == SET_D else none, values if operation == SET_H else none
        q, b = values if operation == SET_Q else none, values if operation == SET_B else none
        return load(session, d, h, q, b)
    session.changed = True
    return True


@kernel
def _solve(handle: SolverHandle, x: Vector) -> int:
    session, run = handle.session, handle.session.run
    run.iterations, session.changed = 0, True
    status, exact = go_on(session, handle.max_iter), run.state.exact
    if status != SOLVED:
        passed = assess(run, not exact) and exact and session.tol > 0.0 and confirm(session)
        status = SOLVED if passed else (MAX_ITER if status == RUNNING else status)
    if not exact:
        copy(run.state.x, run.certificate.x)
    copy(session.x, x)
    if session.has_loss and session.loss.link.centred:
        evaluate(session)
    handle.feasibility, handle.optimality = run.certificate.feasibility, run.certificate.optimality
    handle.iterations, handle.intercept = run.iterations, session.intercept
    return status if within(x, -LARGEST, LARGEST) else DIVERGED


@kernel
def _step(handle: SolverHandle, x: Vector) -> int:
    status = take_steps(handle.session, 1)
    copy(handle.session.run.state.x[: x.size], x)
    return status if within(x, -LARGEST, LARGEST) else DIVERGED


_guarded = gate(_serve)


@c_entry
def _call(handle: SolverHandle, operation: int, a: int, b: int, size: int, number: float) -> int:
    return _guarded(handle.busy, (handle, operation, a, b, size))


def new_solver_handle(session: Session, max_iter: int) -> SolverHandle:
    handle = SolverHandle(
        n=session.x.size,
        m=session.run.state.d.size,
        session=session,
        start=new_checkpoint(session),
        max_iter=max_iter,
    )
    open_gate(handle, _call)
    return handle
