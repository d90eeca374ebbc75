"""Sums of products in twice the working precision, for terms that cancel.

See Ogita, Rump and Oishi, "Accurate sum and dot product", SIAM J. Sci. Comput. 26 (2005).
"""

from typing import Any

from flcmo_fast.runtime.jit import intrinsic, strict
from flcmo_fast.runtime.lazy import types


@intrinsic
def fused(typingctx: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded once."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fma(*args)

    return types.float64(types.float64, types.float64, types.float64), generate


@strict
def add_product(total: float, error: float, a: float, b: float) -> tuple[float, float]:
    """Add a·b to the number total + error, whose second part gathers what rounding drops."""
    product = a * b
    added = total + product
    kept = added - total
    return added, error + (fused(a, b, -product) + ((total - (added - kept)) + (product - kept)))
