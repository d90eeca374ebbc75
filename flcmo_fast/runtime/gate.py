"""The way in from C: one caller at a time, no floating-point traps, and no exception out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from flcmo_fast.runtime.callbacks import emit_report
from flcmo_fast.runtime.jit import intrinsic
from flcmo_fast.runtime.lazy import cgutils, ir, types
from flcmo_fast.runtime.record import Indices, Record

BUSY, FAILED = -4, -5  # as in the C header
_ENVIRONMENT = 16  # words, which is more than any platform's fenv_t


class Head(Record):
    """How every handle begins. All but the last field are public."""

    call: int  # int64 (*)(handle, int64 operation, double *a, double *b, int64 size, double number)
    n: int
    m: int  # rows of C and G together
    iterations: int
    feasibility: float
    optimality: float
    intercept: float
    busy: Indices  # one flag, which a call holds


def gate(serve: Any) -> Callable[..., Any]:
    """An intrinsic that takes a handle's `busy` flag and the arguments of the kernel `serve`.

    It returns the kernel's status, or BUSY; or FAILED after it has reported an exception.
    """

    def guarded(typingctx: Any, busy: Any, arguments: Any) -> Any:
        serve.dispatcher.compile(tuple(arguments))
        compiled = serve.dispatcher.overloads[tuple(arguments)]

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            flag = context.make_array(busy)(context, builder, args[0]).data
            code = cgutils.alloca_once_value(builder, cgutils.intp_t(BUSY))
            taken = builder.atomic_rmw("xchg", flag, cgutils.intp_t(1), "acquire")
            with builder.if_then(cgutils.is_null(builder, taken)):
                context.add_linking_libs([compiled.library])
                function = context.declare_function(builder.module, compiled.fndesc)
                environment = cgutils.alloca_once(builder, ir.IntType(64), _ENVIRONMENT)
                _call_libm(builder, "feholdexcept", environment)
                status, value = context.call_conv.call_function(
                    builder, function, types.intp, arguments, cgutils.unpack_tuple(builder, args[1])
                )
                builder.store(builder.select(status.is_error, value.type(FAILED), value), code)
                with cgutils.if_unlikely(builder, status.is_error):
                    emit_report(context, builder, status)
                _call_libm(builder, "fesetenv", environment)
                builder.atomic_rmw("xchg", flag, cgutils.intp_t(0), "release")
            return builder.load(code)

        return types.intp(busy, arguments), generate

    return intrinsic(guarded)


def _call_libm(builder: Any, name: str, environment: Any) -> None:
    """The kernels rely on infinities and NaN, which a host may have set to trap.

    `feholdexcept` saves the host's environment and masks the traps, and `fesetenv` puts it back.
    """
    signature = ir.FunctionType(ir.IntType(32), [environment.type])
    builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [environment])


def open_gate(head: Head, call: Any) -> None:
    """Store the address of the `c_entry` that serves this handle."""
    head.call = call.address(call.declared)
    head.busy = np.zeros(1, np.int64)
