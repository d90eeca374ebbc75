"""g(x) = Σ weightᵢ|xᵢ| + ½·ridgeᵢ·xᵢ² on lower ≤ x ≤ upper: ℓ1, elastic net and box in one."""

import math

from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.vectors import EPSILON
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector


@kernel
def nearest_slope(x: float, wanted: float, weight: float, lower: float, upper: float) -> float:
    """The subgradient of weight·|x| on [lower, upper] that is nearest to `wanted`."""
    least = -math.inf if x <= lower else (weight if x > 0.0 else -weight)
    most = math.inf if x >= upper else (-weight if x < 0.0 else weight)
    return least if wanted < least else (most if wanted > most else wanted)


@kernel
def _rise(start: float, end: float, t: float, weight: float, ridge: float) -> float:
    """φ(end) − φ(start) on one side of zero, as a distance times a slope, so nothing cancels."""
    middle = 0.5 * (start + end)
    return (end - start) * (math.copysign(weight, middle) - t + ridge * middle)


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

    def value(self, x: Vector) -> float:
        weight, ridge, total = self.weight, self.ridge, 0.0
        for i in range(x.size):
            total += (weight[i] + 0.5 * ridge[i] * abs(x[i])) * abs(x[i])
        return total

    def dual_scale(self, v: Vector) -> float:
        weight, ridge, lower, upper = self.weight, self.ridge, self.lower, self.upper
        scale = 1.0
        for i in range(v.size):
            bound = upper[i] if v[i] > 0.0 else -lower[i]
            if scale * abs(v[i]) > weight[i] and ridge[i] == 0.0 and bound == math.inf:
                scale = weight[i] / abs(v[i])
        return scale

    def fenchel_gap(self, x: Vector, v: Vector, scale: float) -> float:
        """Σ φ(xᵢ) − min φ, where φ(y) = weight·|y| + ½·ridge·y² − t·y in the box, t = s·vᵢ."""
        weight, ridge, lower, upper = self.weight, self.ridge, self.lower, self.upper
        gap = 0.0
        for i in range(x.size):
            t, best = scale * v[i], 0.0
            if abs(t) > (1.0 + 2.0 * EPSILON) * weight[i]:  # by more than the rounding of s·vᵢ
                best = math.copysign((abs(t) - weight[i]) / abs(ridge[i]), t)
            best = min(max(best, lower[i]), upper[i])
            if abs(best) == math.inf:
                return math.inf
            turn = best if (x[i] > 0.0) == (best > 0.0) else 0.0  # φ is smooth on either side
            gap += _rise(turn, x[i], t, weight[i], ridge[i])
            gap += _rise(best, turn, t, weight[i], ridge[i])
        return gap

    def support(self, t: Vector) -> float:
        total = 0.0
        for i in range(t.size):
            if t[i] != 0.0:
                total += t[i] * (self.upper[i] if t[i] > 0.0 else self.lower[i])
        return total

    def recession(self, r: Vector) -> float:
        total = 0.0
        for i in range(r.size):
            if r[i] != 0.0:
                bound = self.upper[i] if r[i] > 0.0 else self.lower[i]
                if abs(bound) < math.inf or self.ridge[i] > 0.0:
                    return math.inf
                total += self.weight[i] * abs(r[i])
        return total
