"""What is asked of Numba about the host's functions."""

import sys
from typing import Any

from flcmo_fast.runtime.lazy import types


def is_compiled(function: Any) -> bool:
    """Whether compiled code can call it without the GIL."""
    if "numba" not in sys.modules:
        return False
    from numba import extending

    return extending.is_jitted(function) and not function.targetoptions.get("forceobj")


def result_dimensions(name: str, function: Any, stepped: bool, only_vector: bool) -> int:
    """Compile a user's function for a vector, and a step too if `stepped`. A number has none."""
    arguments = (types.float64[::1], types.float64)[: 1 + stepped]
    signature = types.Dispatcher(function).get_call_type(function.typingctx, arguments, {})
    if signature is None:
        raise TypeError(f"{name} has no compiled signature that takes {arguments}")
    result = signature.return_type
    sequence = isinstance(result, types.Array | types.UniTuple | types.List)
    numbers = types.Float, types.Integer, types.Boolean
    dimensions = getattr(result, "ndim", 1) if sequence else 0
    suits = dimensions == 1 or (not only_vector and dimensions == 2 * sequence)
    if not (suits and isinstance(result.dtype if sequence else result, numbers)):
        wanted = "a vector of real numbers" if only_vector else "real numbers"
        raise TypeError(f"{name} must return {wanted}, but it returns {result}")
    return dimensions
