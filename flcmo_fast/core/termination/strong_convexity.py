"""The duality gap of a lifted problem whose f has a positive diagonal Hessian. It needs no factor.

Take for the row of each z the multiplier that z's subgradient asks for. The Lagrangian is then
stationary in z and strongly convex in x, so it lies at most Σ rᵢ²/2∇²fᵢᵢ above its minimum.
"""

from flcmo_fast.core.context import Context, Curvature
from flcmo_fast.linalg.vectors import copy, dot
from flcmo_fast.runtime.record import Vector


class StrongConvexity(Curvature):
    context: Context
    diagonal: Vector
    change: Vector  # of the multipliers; zero for the rows of C
    pull: Vector  # Cᵀ·change
    product: Vector
    size: Vector

    def decrement(self) -> float:
        context, diagonal, pull = self.context, self.diagonal, self.pull
        dual, bound = context.residuals.dual, 0.0
        copy(dual[context.width :], self.change[context.equations :])
        context.rows.measure(context.candidate.x, self.change, self.product, self.size, pull)
        for i in range(diagonal.size):
            bound += 0.5 * (dual[i] + pull[i]) ** 2 / diagonal[i]
        return bound + abs(dot(self.change, context.residuals.primal))
