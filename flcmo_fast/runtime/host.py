"""What is asked of Numba about the host's functions, and about its compilations."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba import extending, types
from numba.core import event

_NUMBERS = types.Float, types.Integer, types.Boolean


def is_compiled(function: Any) -> bool:
    """Whether compiled code can call it without the GIL."""
    return extending.is_jitted(function) and not function.targetoptions.get("forceobj")


def require_vector_result(name: str, function: Any, stepped: bool) -> None:
    """Compile a user's function for a vector, and a step too if `stepped`."""
    arguments = (types.float64[::1], types.float64)[: 1 + stepped]
    signature = numba.typeof(function).get_call_type(function.typingctx, arguments, {})
    if signature is None:
        raise TypeError(f"{name} has no compiled signature that takes {arguments}")
    result = signature.return_type
    sequence = isinstance(result, types.Array | types.UniTuple | types.List)
    if not (sequence and getattr(result, "ndim", 1) == 1 and isinstance(result.dtype, _NUMBERS)):
        raise TypeError(f"{name} must return a vector of real numbers, but it returns {result}")


@contextlib.contextmanager
def compile_clock(announce: Callable[[], Any]) -> Iterator[Any]:
    """Calls `announce` as compilation first begins. If `done`, the clock has its `duration`."""

    class Clock(event.TimingListener):
        begun = False

        def on_start(self, happening: Any) -> None:
            if not self.begun:
                self.begun = True
                announce()
            super().on_start(happening)

    with event.install_listener("numba:compile", clock := Clock()):
        yield clock
