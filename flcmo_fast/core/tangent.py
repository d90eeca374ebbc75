"""f without its slope across the constraint, for data whose level lies along the rows of C.

The iterates stay on Cx + d = 0, so that part of ∇f only moves λ. Without it the step is limited by
the curvature on the null space of C, which a level that the columns share does not enter.
"""

from flcmo_fast.core.context import Context
from flcmo_fast.core.interfaces import Factor, SmoothTerm
from flcmo_fast.linalg.vectors import dot, fill
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Vector

_NUDGE = 1e-3  # a move that stays where a loss curves as it does at zero, in the units of x


class Tangent(SmoothTerm):
    f: SmoothTerm
    factor: Factor
    metric: Vector
    shift: Vector  # (BMBᵀ)⁻¹BM∇f at the last point, which the loop's multipliers include
    zeros: Vector
    scaled: Vector
    normal: Vector
    scratch: Vector

    def gradient(self, x: Vector, out: Vector) -> None:
        metric, scaled, normal = self.metric, self.scaled, self.normal
        self.f.gradient(x, out)
        for i in range(out.size):
            scaled[i] = metric[i] * out[i]
        fill(self.shift, 0.0)
        self.factor.project(scaled, self.zeros, 1.0, self.shift, normal, self.scratch)
        for i in range(out.size):
            out[i] -= normal[i]


@entry
def curvature_across(context: Context, metric: Vector) -> float:
    """The curvature of f, in the metric, along the normal of the equations' sum."""
    r, weights, x = context.residuals, context.candidate.multipliers, context.candidate.x
    normal, at_zero, units = r.constraint_gradient, context.f.gradient_at_zero, context.scales.units
    for i in range(weights.size):
        norm = context.scales.row_norms[i]
        weights[i] = 1.0 / norm if i < context.equations and norm > 0.0 else 0.0
    context.rows.measure(x, weights, r.primal, r.primal_size, normal)
    x_norm = 0.0
    for i in range(x.size):
        x_norm += abs(metric[i] * normal[i]) / units[i]
    length = _NUDGE * max(context.scales.target_norm, 1.0) / x_norm
    for i in range(x.size):
        x[i] = length * metric[i] * normal[i]
    context.f.gradient(x, r.gradient)
    return (dot(x, r.gradient) - dot(x, at_zero)) / (length * dot(x, normal))
