"""A finite-difference estimate of ‖∇²f‖, which says how far the rounding of x moves ∇f."""

from flcmo_fast.core.interfaces import SmoothTerm
from flcmo_fast.linalg.vectors import GOLDEN
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector

_RELATIVE_STEP = 1e-7  # relative to each entry, so that none changes its sign


@kernel
def sensitivity(
    f: SmoothTerm, x: Vector, gradient: Vector, root: Vector, perturbed: Vector, moved: Vector
) -> float:
    """About ‖∇²f(x)‖ in the metric, given ∇f(x). The last two arguments are scratch space."""
    x_norm = change = 0.0
    for i in range(x.size):
        fraction = (i + 1) * GOLDEN
        fraction -= int(fraction)
        perturbed[i] = x[i] * (
            1.0 + _RELATIVE_STEP * (fraction if fraction > 0.5 else fraction - 1.0)
        )
        x_norm = max(x_norm, abs(x[i]) / root[i])
    f.gradient(perturbed, moved)
    for i in range(x.size):
        change = max(change, abs(moved[i] - gradient[i]) * root[i])
    return change / (_RELATIVE_STEP * x_norm) if x_norm > 0.0 and change < 1e300 else 0.0
