"""A penalty's prox behind the binary interface."""

import math

import numpy as np

from flcmo_fast.api.handles.abi import BAD_SIZE, BAD_VALUE, OK, PROX, UNSUPPORTED, Head
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.runtime.gate import gate, open_gate
from flcmo_fast.runtime.jit import c_entry, kernel
from flcmo_fast.runtime.lowering import borrow
from flcmo_fast.runtime.record import Vector


class ProxHandle(Head):
    g: ProxTerm
    point: Vector  # a copy of v, which may be `out`
    steps: Vector
    longest_step: float


@kernel
def _serve(handle: ProxHandle, operation: int, v: int, out: int, size: int, step: float) -> int:
    if operation != PROX:
        return UNSUPPORTED
    if size != handle.n:
        return BAD_SIZE
    if v == 0 or out == 0 or not 0.0 < step < handle.longest_step:
        return BAD_VALUE
    source, point, steps = borrow(v, size), handle.point, handle.steps
    for i in range(size):
        if not abs(source[i]) < math.inf:
            return BAD_VALUE
        point[i], steps[i] = source[i], step
    handle.g.prox(point, steps, borrow(out, size))
    return OK


_guarded = gate(_serve)


@c_entry
def _call(handle: ProxHandle, operation: int, a: int, b: int, size: int, number: float) -> int:
    return _guarded(handle.busy, (handle, operation, a, b, size, number))


def new_prox_handle(g: Penalty, n: int) -> ProxHandle:
    handle = ProxHandle(
        n=n, g=g.record(n), point=np.empty(n), steps=np.empty(n), longest_step=g.longest_step
    )
    open_gate(handle, _call)
    return handle
