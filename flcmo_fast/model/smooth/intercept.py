"""The best intercept of a convex loss that has no formula for it."""

import math

from flcmo_fast.linalg.vectors import EPSILON
from flcmo_fast.model.smooth.link import Link
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector, virtual

_MOST_ROUNDS = 4400  # bisection exhausts the floats in half as many


@kernel
def make_sum_zero(slopes: Vector) -> None:
    """Make the slopes add up to zero, as they would at the exact best intercept.

    Otherwise Aᵀ turns the rounding error of their sum into a gradient along a direction in which
    the loss has no curvature.
    """
    total = size = 0.0
    for i in range(slopes.size):
        total += slopes[i]
        size += abs(slopes[i])
    share = total / size if 0.0 < size < math.inf else 0.0
    for i in range(slopes.size):
        slopes[i] -= share * abs(slopes[i])


class NewtonLink(Link):
    """Finds the zero of Σ wᵢ·ℓ′(predictionsᵢ + intercept) by Newton steps inside a bracket.

    The last intercept is the first guess. It saves rounds, and changes `out` by rounding only.
    """

    margin: float  # how far outside the range of target − predictions the zero can lie

    @virtual
    def slopes(self, predictions: Vector, shift: float, out: Vector) -> float:
        """outᵢ = wᵢ·ℓ′(predictionsᵢ + shift); returns Σ wᵢ·ℓ″ there."""

    def derive(self, predictions: Vector, out: Vector) -> None:
        if not self.centred:
            self.slopes(predictions, 0.0, out)
            return
        target, low, high = self.target, math.inf, -math.inf
        for i in range(out.size):
            gap = target[i] - predictions[i] - self.offset[i]
            low, high = min(low, gap), max(high, gap)
        low, high = low - self.margin, high + self.margin
        shift = self.intercept if low <= self.intercept <= high else 0.5 * (low + high)
        last = before_last = math.inf
        for _ in range(_MOST_ROUNDS):
            self.intercept = shift
            curvature = self.slopes(predictions, shift, out)
            total = size = 0.0
            for i in range(out.size):
                total += out[i]
                size += abs(out[i])
            if not abs(total) > 4.0 * EPSILON * (size + curvature * abs(shift)):
                break
            low, high = (low, shift) if total > 0.0 else (shift, high)
            move = -total / curvature
            if not (low <= shift + move <= high and abs(move) < 0.5 * before_last):
                move = 0.5 * (low + high) - shift
            if not abs(move) > EPSILON * abs(shift):
                break
            shift, last, before_last = shift + move, abs(move), last
        make_sum_zero(out)
