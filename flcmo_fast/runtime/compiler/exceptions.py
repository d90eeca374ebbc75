"""Raising what a user's `@njit` function raised inside built kernels, which cannot read it."""

from typing import Any

from numba.core import callconv, cgutils, types
from numba.extending import intrinsic

from flcmo_fast.runtime.compiler.dispatcher import new_foreign


@intrinsic
def _fail_with(typingctx: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.function.args[1]  # where the caller looks for the exception
        with builder.if_then(cgutils.true_bit):
            builder.store(builder.inttoptr(args[0], place.type.pointee), place)
            builder.ret(callconv.RETCODE_USEREXC)
        return context.get_dummy_value()

    return types.none(types.intp), generate


@new_foreign
def raise_again(address: int) -> None:
    _fail_with(address)
