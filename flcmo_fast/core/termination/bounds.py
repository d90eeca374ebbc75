"""Bounds on the objective's error that need no factor.

For the duality gap and the Newton decrement, see Boyd and Vandenberghe, "Convex Optimization",
sections 5.5 and 9.5.
"""

import math

from flcmo_fast.core.context import Context
from flcmo_fast.core.settings import ROUNDING, VANISHING_SHARE
from flcmo_fast.core.termination.verdict import LOSS, Verdict
from flcmo_fast.linalg.vectors import EPSILON, dot
from flcmo_fast.runtime.jit import kernel

NEGATIVE_SUBSCRIPTS = False


@kernel
def dual_scale(verdict: Verdict) -> float:
    """Set `scratch` to v = −∇f − Cᵀλ, and return the s that brings it into the domain of g*."""
    r, v = verdict.context.residuals, verdict.scratch
    gradient, constraint_gradient = r.gradient, r.constraint_gradient
    for i in range(v.size):
        v[i] = -gradient[i] - constraint_gradient[i]
    return verdict.context.g.dual_scale(v)


@kernel
def duality_gap(verdict: Verdict, scale: float) -> float:
    """The gap at the dual point s·(ℓ′(Ax), λ), or at zero if that is smaller.

    The loss's part of the gap is convex in s, zero at s = 1 and f(x) − inf f at s = 0. So it is at
    most (1 − s)(f(x) − inf f).
    """
    context, least = verdict.context, verdict.context.f.least
    gap = (1.0 - scale) * (context.residuals.value - least)
    gap += context.g.fenchel_gap(context.candidate.x, verdict.scratch, scale)
    return max(gap if gap < verdict.objective - least else verdict.objective - least, 0.0)


@kernel
def worst_case_decrement(context: Context) -> float:
    """An estimate of the Newton decrement that needs no factor: ‖x‖∞·Σ |rᵢ|·max(|rᵢ|/(ε·tᵢ), 1).

    r is the dual residual and tᵢ the size of its terms, in the units of x. This takes a nonzero
    curvature to be at least ε·tᵢ/‖x‖∞. A residual under ε·tᵢ counts as a constant slope over a
    distance of ‖x‖∞. An x of zero gives no distance, so it passes only if rounding explains r.
    """
    r, units = context.residuals, context.scales.units
    dual, rounding, total = r.dual, r.dual_rounding, 0.0
    for i in range(dual.size):
        error = abs(dual[i])
        ratio = error * (ROUNDING / EPSILON) / rounding[i] if error > 0.0 else 0.0
        total += error * units[i] * max(ratio, 1.0)
    return total * r.x_norm if r.x_norm > 0.0 or r.excess == 0.0 else math.inf


@kernel
def slope_along_x(verdict: Verdict) -> float:
    """|xᵀ(∇f + ξ + Cᵀλ)|, which vanishes at the optimum; zero if it is small or a rounding error.

    If x or λ has diverged, the decrement takes each entry of the residual for a rounding error.
    This sum still shows that the objective falls along x.
    """
    context, r = verdict.context, verdict.context.residuals
    slope = abs(dot(context.candidate.x, r.dual))
    terms = r.term_norm * (context.scales.target_norm if verdict.kind == LOSS else r.term_norm)
    return slope if slope > VANISHING_SHARE * abs(verdict.objective) + ROUNDING * terms else 0.0
