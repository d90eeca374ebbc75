"""A call from one compiled function to another, in Numba's convention but in few instructions."""

from typing import Any

from numba.core import callconv, cgutils, types


def emit_call(context: Any, builder: Any, function: Any, signature: Any, args: Any) -> Any:
    """Return its result; an exception leaves the caller too. Kernels have no `try`."""
    convention, result = context.call_conv, signature.return_type
    place = cgutils.alloca_once(builder, convention.get_return_type(result).pointee)
    values = context.get_arg_packer(signature.args).as_arguments(builder, args)
    # The callee writes an exception straight to where the caller's own caller looks for it.
    code = builder.call(function, [place, builder.function.args[1], *values])
    failed = builder.icmp_signed("!=", code, callconv.RETCODE_OK)
    with cgutils.if_unlikely(builder, failed):
        builder.ret(code)
    if result == types.none:
        return context.get_dummy_value()
    return context.get_returned_value(builder, result, builder.load(place))
