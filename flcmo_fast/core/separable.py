"""g(x) = Σ weightᵢ|xᵢ| + ½·ridgeᵢ·xᵢ² on lower ≤ x ≤ upper: ℓ1, elastic net and box in one."""

import math

from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector


@kernel
def nearest_slope(x: float, wanted: float, weight: float, lower: float, upper: float) -> float:
    """The subgradient of weight·|x| on [lower, upper] that is nearest to `wanted`."""
    least = -math.inf if x <= lower else (weight if x > 0.0 else -weight)
    most = math.inf if x >= upper else (-weight if x < 0.0 else weight)
    return least if wanted < least else (most if wanted > most else wanted)


class SeparableProx(ProxTerm):
    weight: Vector
    ridge: Vector
    lower: Vector
    upper: Vector

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        weight, ridge, lower, upper = self.weight, self.ridge, self.lower, self.upper
        for i in range(point.size):
            value, threshold = point[i], steps[i] * weight[i]
            cut = threshold if value > threshold else (-threshold if value < -threshold else value)
            value = (value - cut) / (1.0 + steps[i] * ridge[i])
            out[i] = lower[i] if value < lower[i] else (upper[i] if value > upper[i] else value)

    def nearest_subgradient(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        weight, ridge, lower, upper = self.weight, self.ridge, self.lower, self.upper
        for i in range(x.size):
            smooth = ridge[i] * x[i]
            slope = nearest_slope(x[i], wanted[i] - smooth, weight[i], lower[i], upper[i])
            subgradient[i] = smooth + slope
        return True
