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
    SET_A,
    SET_B,
    SET_BOUNDS,
    SET_C,
    SET_D,
    SET_G,
    SET_H,
    SET_Q,
    SET_W,
    SET_WEIGHT,
    SOLVE,
    STEP,
    UNSUPPORTED,
    Head,
)
from flcmo_fast.core.codes import DIVERGED, MAX_ITER, RUNNING
from flcmo_fast.core.context import COLD, MOVED, copy_point
from flcmo_fast.core.driver import drive, is_dead_end, locate, solve
from flcmo_fast.core.run import begin
from flcmo_fast.core.step import Controller
from flcmo_fast.linalg.vectors import LARGEST, copy, within
from flcmo_fast.model.checks import NO_BOUND
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.link import intercept_at
from flcmo_fast.prepare.load.matrices import (
    COST,
    EQUATIONS,
    INEQUALITIES,
    Matrices,
    Part,
    load_matrices,
)
from flcmo_fast.prepare.load.session import LoadableSession
from flcmo_fast.prepare.session import Session
from flcmo_fast.prepare.update import Data, load, note_change, reset
from flcmo_fast.runtime.gate import gate, open_gate
from flcmo_fast.runtime.jit import c_entry, kernel
from flcmo_fast.runtime.lowering import borrow
from flcmo_fast.runtime.record import Matrix, Vector


class SolverHandle(Head):
    """It has two runs. The second is laid out for any matrices, and takes over at the first."""

    first: Data
    matrices: Matrices
    loadable: bool  # whether there is a second run
    switched: bool
    holds_W: bool  # whether the matrix of f is W, and not A
    first_controller: Controller
    second_controller: Controller
    max_iter: int
    stated: Matrix  # the weights and the bounds as they were given; an infinite weight is a bound


@kernel
def _data(handle: SolverHandle) -> Data:
    return handle.matrices.data if handle.switched else handle.first


@kernel
def _serve(handle: SolverHandle, operation: int, first: int, second: int, size: int) -> int:
    data, run = _data(handle), _data(handle).run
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
        controller = handle.second_controller if handle.switched else handle.first_controller
        copy(controller.v[:size], values)
    elif SET_W <= operation <= SET_G:
        return OK if _set_matrix(handle, operation, values) else BAD_VALUE
    elif not _set(handle, operation, values, borrow(second, size)):
        return BAD_VALUE
    return OK


@kernel
def _size(handle: SolverHandle, operation: int) -> int:
    """Of the operation's arrays; negative if the problem has no such part."""
    data = handle.first
    if SET_W <= operation <= SET_G:
        named = operation > SET_A or handle.holds_W == (operation == SET_W)
        settable = handle.loadable and named and _part(handle, operation).settable
        return _part(handle, operation).values.size if settable else -1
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
    return load(_data(handle), d, h, q, b)


@kernel
def _set_penalty(handle: SolverHandle, weight: Vector, lower: Vector, upper: Vector) -> bool:
    data, stated = _data(handle), handle.stated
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
def _part(handle: SolverHandle, operation: int) -> Part:
    matrices = handle.matrices
    if operation < SET_C:
        return matrices.cost
    return matrices.equations if operation == SET_C else matrices.inequalities


@kernel
def _set_matrix(handle: SolverHandle, operation: int, values: Vector) -> bool:
    part = _part(handle, operation)
    copy(values, part.arriving)
    if not part.is_sound():
        return False
    if not handle.switched:
        _switch(handle)
    flags = COST if operation < SET_C else EQUATIONS if operation == SET_C else INEQUALITIES
    load_matrices(handle.matrices, flags)
    return True


@kernel
def _switch(handle: SolverHandle) -> None:
    """Hand the data and the state to the second run."""
    old, new, stated = handle.first, handle.matrices.data, handle.stated
    handle.switched = True
    load(new, old.d, old.h, old.q, old.b)
    if new.weight.size:
        _set_penalty(handle, stated[0], stated[1], stated[2])
    locate(old.run)
    copy_point(old.run.context.candidate, new.run.context.start)
    new.run.plan.warm = old.run.plan.warm
    if old.run.plan.iteration.entry != COLD:
        first, second = handle.first_controller, handle.second_controller
        copy(first.v, second.v)
        copy(first.y, second.y)
        second.active, new.run.plan.iteration.entry = first.active, MOVED


@kernel
def _solve(handle: SolverHandle, x: Vector) -> int:
    data = _data(handle)
    run, context = data.run, data.run.context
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
    if is_dead_end(status):
        reset(data)
    return RUNNING if status == MAX_ITER else status


_guarded = gate(_serve)


@c_entry
def _call(handle: SolverHandle, operation: int, a: int, b: int, size: int, number: float) -> int:
    return _guarded(handle.busy, (handle, operation, a, b, size))


def _controller(session: Session) -> Controller:
    if session.options.nonlinear:  # which have none, so that v reads as zero
        v, none = np.zeros(session.setup.stated_rows), np.empty((0, 0))
        return Controller(K=none, L=none, v=v, y=v, scratch=v)
    return session.run.plan.iteration.plant.controller  # type: ignore[attr-defined]


def new_solver_handle(session: Session, twin: LoadableSession | None) -> SolverHandle:
    session.complete()
    g, stated = session.problem.g, np.empty((3, session.data.weight.size))
    if isinstance(g, Separable) and stated.size:
        stated[0], stated[1], stated[2] = g.as_stated()
    handle = SolverHandle(
        n=session.size,
        m=session.setup.stated_rows,
        first=session.data,
        first_controller=_controller(session),
        second_controller=_controller(twin or session),
        max_iter=session.options.max_iter,
        stated=stated,
    )
    if twin is not None:
        handle.matrices, handle.loadable, handle.holds_W = twin.matrices, True, "W" in twin.readers
    open_gate(handle, _call)
    return handle
