"""Searches for the largest number. LLVM vectorises them only on integers, so these compare bits."""

from typing import Any

from flcmo_fast.runtime.jit import intrinsic, kernel
from flcmo_fast.runtime.lazy import types

PLACES = 2**20  # an index under this replaces a value's last 20 bits, which leaves nine digits


@intrinsic
def ranked(typingctx: Any, value: Any, place: Any) -> Any:
    """A key that is ordered as the nonnegative `value` is, and then by place; −1 comes last."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[1].type
        bits = builder.and_(builder.bitcast(args[0], kind), kind(-PLACES))
        return builder.or_(bits, builder.and_(args[1], kind(PLACES - 1)))

    return types.int64(types.float64, types.int64), generate


@kernel
def place_of(key: int) -> int:
    return key & (PLACES - 1)


@intrinsic
def peak(typingctx: Any, known: Any, value: Any) -> Any:
    """max(known, |value|) for a nonnegative `known`, or NaN if either is NaN."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(types.int64)
        a, b = (builder.bitcast(arg, kind) for arg in args)
        b = builder.and_(b, kind(2**63 - 1))
        return builder.bitcast(builder.select(builder.icmp_signed(">", b, a), b, a), args[0].type)

    return types.float64(types.float64, types.float64), generate
