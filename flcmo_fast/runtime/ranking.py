"""A number and its place in one integer, so that a search for the largest is vectorised."""

from typing import Any

from numba.core import types

from flcmo_fast.runtime.jit import intrinsic, kernel

PLACES = 2**20  # they take the last bits of the number, which keeps nine digits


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
