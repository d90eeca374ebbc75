"""The duality gap of a lifted problem whose f has a positive diagonal Hessian, with no factor.

Change the multiplier of each row Dx − z = c so that the Lagrangian is stationary in z. It is
strongly convex in x, so with the new dual residual r it lies at most Σ rᵢ²/(2∇²fᵢᵢ) above its
minimum.
"""

from flcmo_fast.core.context import Context, Curvature
from flcmo_fast.linalg.vectors import copy, dot
from flcmo_fast.runtime.record import Vector


class StrongConvexity(Curvature):
    context: Context
    diagonal: Vector
    change: Vector  # of the multipliers; zero for the rows of C
    gradient_change: Vector  # Cᵀ·change
    product: Vector
    size: Vector

    def decrement(self) -> float:
        context, diagonal, gradient_change = self.context, self.diagonal, self.gradient_change
        dual, bound = context.residuals.dual, 0.0
        copy(dual[context.width :], self.change[context.equations :])
        context.rows.measure(
            context.candidate.x, self.change, self.product, self.size, gradient_change
        )
        for i in range(diagonal.size):
            bound += 0.5 * (dual[i] + gradient_change[i]) ** 2 / diagonal[i]
        return bound + abs(dot(self.change, context.residuals.primal))
