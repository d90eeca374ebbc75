"""Calls from compiled code to the LAPACK that SciPy ships."""

import functools
from typing import Any

from flcmo_fast.runtime.capsules import capsule_pointer
from flcmo_fast.runtime.deadline import clock_stopped
from flcmo_fast.runtime.jit import intrinsic
from flcmo_fast.runtime.lazy import cgutils, ir, types

_ARGUMENTS = 14  # of dgesdd, all of them pointers


@functools.cache
def routine_address(name: str) -> int:
    with clock_stopped():
        from scipy.linalg import cython_lapack
    return capsule_pointer(cython_lapack.__pyx_capi__[name])


@intrinsic
def call_routine(typingctx: Any, routine: Any, pointers: Any) -> Any:
    """Call the routine at an address; `pointers` holds the addresses of its arguments."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(pointers)(context, builder, args[1]).data
        addresses = (builder.gep(data, [cgutils.intp_t(k)]) for k in range(_ARGUMENTS))
        arguments = [builder.inttoptr(builder.load(a), cgutils.voidptr_t) for a in addresses]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * _ARGUMENTS)
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), arguments)
        return context.get_dummy_value()

    return types.none(routine, pointers), generate
