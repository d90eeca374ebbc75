"""g(x) = Σ weightᵢ|uᵢ| + tiltᵢ·uᵢ + ½·ridgeᵢ·uᵢ² on lower ≤ x ≤ upper, where u = x − center.

It is ℓ1, the elastic net, the box and the pinball loss in one. |tilt| ≤ weight, so g ≥ 0.
"""

import math

from flcmo_fast.core.face import Face, free
from flcmo_fast.core.interfaces import LEAST, LOWER, MOST, RIDGE, UPPER, ProxTerm
from flcmo_fast.linalg.vectors import EPSILON
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Matrix, Vector

NEGATIVE_SUBSCRIPTS = False


@kernel
def nearest_slope(x: float, wanted: float, weight: float, lower: float, upper: float) -> float:
    """The subgradient of weight·|x| on [lower, upper] that is nearest to `wanted`."""
    least = -math.inf if x <= lower else (weight if x > 0.0 else -weight)
    most = math.inf if x >= upper else (-weight if x < 0.0 else weight)
    return least if wanted < least else (most if wanted > most else wanted)


@kernel
def _difference(start: float, end: float, t: float, weight: float, ridge: float) -> float:
    """φ(end) − φ(start) on one side of zero, as a distance times a slope, so nothing cancels."""
    middle = 0.5 * (start + end)
    return (end - start) * (math.copysign(weight, middle) - t + ridge * middle)


@kernel
def _clipped(value: float, lower: float, upper: float) -> float:
    return lower if value < lower else (upper if value > upper else value)


@kernel
def _shrunk(value: float, threshold: float, ridge: float) -> float:
    return (value - _clipped(value, -threshold, threshold)) / (1.0 + ridge)


class SeparableProx(ProxTerm):
    weight: Vector
    ridge: Vector
    lower: Vector
    upper: Vector
    center: Vector
    tilt: Vector
    plain: bool  # whether center and tilt are known to be zero, which saves a quarter of the prox

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        weight, ridge, lower, upper = self.weight, self.ridge, self.lower, self.upper
        center, tilt = self.center, self.tilt
        if self.plain:
            for i in range(point.size):
                value = _shrunk(point[i], steps[i] * weight[i], steps[i] * ridge[i])
                out[i] = _clipped(value, lower[i], upper[i])
            return
        for i in range(point.size):
            # Work in x itself: forming x − center would lose the digits of a small x.
            scaled_ridge, threshold = steps[i] * ridge[i], steps[i] * weight[i]
            value = point[i] - steps[i] * tilt[i] + scaled_ridge * center[i]
            shrink = 1.0 / (1.0 + scaled_ridge)
            value = _clipped(center[i], shrink * (value - threshold), shrink * (value + threshold))
            out[i] = _clipped(value, lower[i], upper[i])

    def face(self, point: Vector, steps: Vector, x: Vector, face: Face, offset: int) -> bool:
        for i in range(x.size):
            if is_smooth(self, x[i], i):
                free(face, offset + i, slope_at(self, x[i], i), self.ridge[i], 0.0)
        return True

    def nearest_subgradient(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        weight, ridge, lower, upper = self.weight, self.ridge, self.lower, self.upper
        center, tilt = self.center, self.tilt
        for i in range(x.size):
            u, low, high = x[i] - center[i], lower[i] - center[i], upper[i] - center[i]
            smooth = tilt[i] + ridge[i] * u
            subgradient[i] = smooth + nearest_slope(u, wanted[i] - smooth, weight[i], low, high)
        return True

    def value(self, x: Vector) -> float:
        weight, ridge, center, tilt, total = self.weight, self.ridge, self.center, self.tilt, 0.0
        for i in range(x.size):
            u = x[i] - center[i]
            total += (math.copysign(weight[i], u) + tilt[i] + 0.5 * ridge[i] * u) * u
        return total

    def dual_scale(self, v: Vector) -> float:
        weight, ridge, lower, upper = self.weight, self.ridge, self.lower, self.upper
        excess = 1.0  # 1/scale
        for i in range(v.size):
            bound = upper[i] if v[i] > 0.0 else -lower[i]
            slope = weight[i] + (self.tilt[i] if v[i] > 0.0 else -self.tilt[i])
            limits = (abs(v[i]) > slope) & (ridge[i] == 0.0) & (bound == math.inf)
            excess = peak(excess, v[i] / slope if limits else 1.0)
        return 1.0 / excess

    def fenchel_gap(self, x: Vector, v: Vector, scale: float) -> float:
        """Σ φ(uᵢ) − min φ in the box, where φ(u) = weight·|u| + ½·ridge·u² − (s·vᵢ − tilt)·u."""
        weight, ridge, lower, upper = self.weight, self.ridge, self.lower, self.upper
        gap, unbounded = 0.0, 0
        for i in range(x.size):
            center, t, best = self.center[i], scale * v[i] - self.tilt[i], 0.0
            if abs(t) > (1.0 + 8.0 * EPSILON) * weight[i]:  # by more than the rounding of t
                best = math.copysign((abs(t) - weight[i]) / abs(ridge[i]), t)
            u, best = x[i] - center, min(max(best, lower[i] - center), upper[i] - center)
            unbounded += abs(best) == math.inf
            split = best if (u > 0.0) == (best > 0.0) else 0.0  # φ is smooth on either side
            gap += _difference(split, u, t, weight[i], ridge[i])
            gap += _difference(best, split, t, weight[i], ridge[i])
        return math.inf if unbounded else gap

    def outline(self, table: Matrix, start: int) -> None:
        for i in range(self.weight.size):
            weight, j = self.weight[i], start + i
            table[LOWER, j], table[UPPER, j] = self.lower[i], self.upper[i]
            table[LEAST, j], table[MOST, j] = self.tilt[i] - weight, self.tilt[i] + weight
            table[RIDGE, j] = self.ridge[i]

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
                total += self.weight[i] * abs(r[i]) + self.tilt[i] * r[i]
        return total


@kernel
def is_smooth(g: SeparableProx, x: float, i: int) -> bool:
    """Whether x is off the kink and the bounds of variable i."""
    return g.lower[i] < x < g.upper[i] and (x != g.center[i] or g.weight[i] == 0.0)


@kernel
def slope_at(g: SeparableProx, x: float, i: int) -> float:
    u = x - g.center[i]
    return math.copysign(g.weight[i], u) + g.tilt[i] + g.ridge[i] * u
