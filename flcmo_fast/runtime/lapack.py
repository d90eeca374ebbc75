"""Calls from compiled code to the LAPACK that SciPy ships."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address

from flcmo_fast.runtime.jit import intrinsic

_ARGUMENTS = 14  # of dgesdd, all of them pointers


def routine_address(name: str) -> int:
    return get_cython_function_address("scipy.linalg.cython_lapack", name)


@intrinsic
def call_routine(typingctx: Any, routine: types.Type, pointers: types.Type) -> Any:
    """Call the routine at an address; `pointers` holds the addresses of its arguments."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(pointers)(context, builder, args[1]).data
        addresses = (builder.gep(data, [cgutils.intp_t(k)]) for k in range(_ARGUMENTS))
        arguments = [builder.inttoptr(builder.load(a), cgutils.voidptr_t) for a in addresses]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * _ARGUMENTS)
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), arguments)
        return context.get_dummy_value()

    return types.none(routine, pointers), generate
