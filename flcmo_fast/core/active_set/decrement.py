"""The Newton decrement from the engine's own factor, for the termination test."""

import math

from flcmo_fast.core.active_set.factor import FaceFactor
from flcmo_fast.core.active_set.settings import SOUND_PIVOT
from flcmo_fast.core.context import Context
from flcmo_fast.linalg.cholesky import solve_lower
from flcmo_fast.linalg.vectors import dot
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector

NEGATIVE_SUBSCRIPTS = False


@kernel
def has_sound_pivots(factor: FaceFactor) -> bool:
    """Whether each pivot of L is far above the damping."""
    L = factor.L
    for a in range(factor.count):  # noqa: SIM110  (a kernel cannot hold a generator)
        if SOUND_PIVOT * dot(L[a][:a], L[a]) * L[a, a] ** 2 > 1.0:
            return False
    return True


@kernel
def face_decrement(factor: FaceFactor, residuals: Vector) -> float:
    """½rᵀK⁻¹r for the residuals of the free variables, in the factor's order. It overwrites them.

    It is infinite if a pivot is so small that the damping would hide some of it.
    """
    if not has_sound_pivots(factor):
        return math.inf
    for a in range(factor.count):
        residuals[a] *= factor.units[a]
    solve_lower(factor.L, residuals)
    return 0.5 * dot(residuals, residuals)


@kernel
def resting_decrement(context: Context, j: int) -> float:
    """What a variable at rest may yet gain; infinite if it clearly violates its condition.

    A residual within rounding may still be real, so it counts as a slope over a distance of ‖x‖∞.
    """
    r, residual = context.residuals, abs(context.residuals.dual[j])
    if residual > r.dual_rounding[j]:
        return math.inf
    return residual * context.scales.units[j] * r.x_norm
