"""The driver behind the binary interface. Every argument is checked before anything changes."""

import math

import numpy as np

from flcmo_fast.api.handles.abi import (
    BAD_SIZE,
    BAD_VALUE,
    GET_MULTIPLIERS,
    GET_V,
    OK,
    RESET,
    SET_B,
    SET_BOUNDS,
    SET_D,
    SET_H,
    SET_Q,
    SET_WEIGHT,
    SOLVE,
    STEP,
    UNSUPPORTED,
    Head,
)
from flcmo_fast.core.codes import DIVERGED, INFEASIBLE, MAX_ITER, RUNNING, UNBOUNDED
from flcmo_fast.core.context import COLD
from flcmo_fast.core.driver import drive, locate, solve
from flcmo_fast.core.run import begin
from flcmo_fast.linalg.vectors import LARGEST, copy, within
from flcmo_fast.model.checks import NO_BOUND
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.link import intercept_at
from flcmo_fast.prepare.session import Session
from flcmo_fast.prepare.update import Data, load, note_change, reset
from flcmo_fast.runtime.gate import gate, open_gate
from flcmo_fast.runtime.jit import c_entry, kernel
from flcmo_fast.runtime.lowering import borrow
from flcmo_fast.runtime.record import Matrix, Vector


class SolverHandle(Head):
    data: Data
    v: Vector  # the controller's
    max_iter: int
    stated: Matrix  # the weights and the bounds as they were given; an infinite weight is a bound


@kernel
def _serve(handle: SolverHandle, operation: int, first: int, second: int, size: int) -> int:
    data, run = handle.data, handle.data.run
    if operation == RESET:
        reset(data)
        return OK
    wanted = _size(handle, operation)
    if wanted < 0:
        return UNSUPPORTED
    if size != wanted:
        return BAD_SIZE
    if size > 0 and (first == 0 or (operation == SET_BOUNDS and second == 0)):
        return BAD_VALUE
    values = borrow(first, size)
    if operation == SOLVE:
        return _solve(handle, values)
    if operation == STEP:
        return _step(data, values)
    if operation == GET_MULTIPLIERS:
        locate(run)
        copy(run.context.candidate.multipliers[:size], values)
    elif operation == GET_V:
        if run.plan.iteration.entry == COLD:
            run.plan.iteration.propose(True)  # which takes up the reset
        copy(handle.v[:size], values)
    elif not _set(handle, operation, values, borrow(second, size)):
        return BAD_VALUE
    return OK


@kernel
def _size(handle: SolverHandle, operation: int) -> int:
    """Of the operation's arrays; negative if the problem has no such part."""
    data = handle.data
    if operation in (SOLVE, STEP):
        return handle.n
    if operation in (GET_MULTIPLIERS, GET_V):
        return handle.m
    if operation == SET_D:
        return data.d.size
    size = 0
    if operation == SET_H:
        size = data.run.context.slack_bounds.size
    elif operation == SET_Q:
        size = data.q.size
    elif operation == SET_B:
        size = data.b.size
    elif operation in (SET_WEIGHT, SET_BOUNDS):
        size = data.weight.size
    return size if size > 0 else -1


@kernel
def _set(handle: SolverHandle, operation: int, values: Vector, upper: Vector) -> bool:
    stated, none = handle.stated, values[:0]
    if operation == SET_WEIGHT:
        return _set_penalty(handle, values, stated[1], stated[2])
    if operation == SET_BOUNDS:
        return _set_penalty(handle, stated[0], values, upper)
    d, h = values if operation == SET_D else none, values if operation == SET_H else none
    q, b = values if operation == SET_Q else none, values if operation == SET_B else none
    return load(handle.data, d, h, q, b)


@kernel
def _set_penalty(handle: SolverHandle, weight: Vector, lower: Vector, upper: Vector) -> bool:
    data, stated = handle.data, handle.stated
    for i in range(weight.size):
        low, high = lower[i], upper[i]
        if not (weight[i] >= 0.0 and low <= high and low < math.inf and high > -math.inf):
            return False
        if weight[i] == math.inf and not low <= 0.0 <= high:
            return False
    for i in range(weight.size):
        stated[0, i], stated[1, i], stated[2, i] = weight[i], lower[i], upper[i]
        held = weight[i] == math.inf
        data.weight[i] = 0.0 if held else weight[i]
        data.lower[i] = 0.0 if held else lower[i] if lower[i] > -NO_BOUND else -math.inf
        data.upper[i] = 0.0 if held else upper[i] if upper[i] < NO_BOUND else math.inf
    note_change(data)
    return True


@kernel
def _solve(handle: SolverHandle, x: Vector) -> int:
    data, run, context = handle.data, handle.data.run, handle.data.run.context
    begin(run, False)
    status = solve(run, math.inf, handle.max_iter)
    copy(context.candidate.x[: x.size], x)
    handle.feasibility = context.residuals.feasibility
    handle.optimality = context.residuals.optimality
    handle.iterations = context.iterations
    handle.intercept = intercept_at(data.loss, x) if data.has_loss else 0.0
    return status


@kernel
def _step(data: Data, x: Vector) -> int:
    run = data.run
    begin(run, True)
    status = drive(run, math.inf, 1)
    locate(run)
    copy(run.context.candidate.x[: x.size], x)
    status = status if within(x, -LARGEST, LARGEST) else DIVERGED
    if status in (DIVERGED, INFEASIBLE, UNBOUNDED):  # no later solve could start from here
        reset(data)
    return RUNNING if status == MAX_ITER else status


_guarded = gate(_serve)


@c_entry
def _call(handle: SolverHandle, operation: int, a: int, b: int, size: int, number: float) -> int:
    return _guarded(handle.busy, (handle, operation, a, b, size))


def new_solver_handle(session: Session) -> SolverHandle:
    session.complete()
    g, stated = session.problem.g, np.empty((3, session.data.weight.size))
    if isinstance(g, Separable) and stated.size:
        stated[0], stated[1], stated[2] = g.as_stated()
    handle = SolverHandle(
        n=session.size,
        m=session.problem.constraint.shape[0],
        data=session.data,
        v=session.run.plan.iteration.plant.controller.v,  # type: ignore[attr-defined]
        max_iter=session.options.max_iter,
        stated=stated,
    )
    open_gate(handle, _call)
    return handle
