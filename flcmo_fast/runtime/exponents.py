"""Rounding to a power of two, on the bits: a logarithm would be a call for each number."""

from typing import Any

from flcmo_fast.runtime.jit import intrinsic
from flcmo_fast.runtime.lazy import types


@intrinsic
def power_of_two(typingctx: Any, value: Any) -> Any:
    """The power of two nearest to a positive number. Scaling by it adds no rounding error."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(types.int64)
        bits = builder.add(builder.bitcast(args[0], kind), kind(2**51))
        return builder.bitcast(builder.and_(bits, kind(-(2**52))), args[0].type)

    return types.float64(types.float64), generate
