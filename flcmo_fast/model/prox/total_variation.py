"""Total variation along x, by N. Johnson's dynamic programme, which takes linear time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.core.face import CHAIN, Face, join, new_cluster
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.checks import parameter
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Matrix, Vector

NEGATIVE_SUBSCRIPTS = False
_CANCELLED = 2.0**-10  # a slope under this fraction of the steepest one passed has lost ten bits


class _Fusion(ProxTerm):
    """The least cost of x₀…xₖ as a function of xₖ has a piecewise linear, rising derivative

        Dₖ(x) = (x − pointₖ)/stepsₖ + clip(Dₖ₋₁(x), −λₖ₋₁, λₖ₋₁).

    Its knots are kept in a queue with two ends, which each step trims and extends by two.
    """

    weights: Vector  # for each difference, and a last zero
    knots: Matrix  # rows of a position, and the changes of slope and offset across it
    highs: Vector  # 1/stepsₖ, and then where Dₖ = λₖ; `out` holds where Dₖ = −λₖ
    unmet: Vector
    ones: Vector

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        _fuse(self, self.weights, point, steps, out)

    def face(self, point: Vector, steps: Vector, x: Vector, face: Face, offset: int) -> bool:
        """Each plateau is a cluster, and the jumps at its ends give its slope."""
        weights, last = self.weights, 0.0
        for k in range(x.size):
            if k == 0 or last != 0.0 or weights[k - 1] == 0.0:
                new_cluster(face, 0.0, 0.0)
            jump = x[k + 1] - x[k] if k + 1 < x.size else 0.0
            dual = math.copysign(weights[k], jump) if jump != 0.0 else 0.0
            join(face, offset + k, 1.0, last - dual)
            last = dual
        return True

    def nearest_subgradient(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        """subgradientₖ = uₖ₋₁ − uₖ, where uₖ is ±weightₖ at a jump and between those on a plateau.

        On each plateau, subtract the fixed u of its two ends from `wanted`. By Moreau's
        decomposition, the prox of what remains is the part that no subgradient can match.
        """
        n, weights, unmet, start, opening = x.size, self.weights, self.unmet, 0, 0.0
        for end in range(1, n + 1):
            if end < n and x[end] == x[end - 1]:
                continue
            closing = weights[end - 1] if end < n and x[end] > x[end - 1] else -weights[end - 1]
            rest = subgradient[start:end]
            copy(wanted[start:end], rest)
            rest[0] -= opening
            rest[rest.size - 1] += closing
            _fuse(self, weights[start:end], rest, self.ones, unmet[start:end])
            for k in range(start, end - 1):
                dual = min(max(opening - (wanted[k] - unmet[k]), -weights[k]), weights[k])
                subgradient[k], opening = opening - dual, dual
            subgradient[end - 1] = opening - closing
            start, opening = end, closing
        return True

    def value(self, x: Vector) -> float:
        total = 0.0
        for k in range(x.size - 1):
            total += self.weights[k] * abs(x[k + 1] - x[k])
        return total

    def recession(self, r: Vector) -> float:
        return self.value(r)


@kernel
def _across(knots: Matrix, head: int, tail: int) -> tuple[float, float]:
    """The change of slope and of offset over these knots."""
    slope = offset = 0.0
    for k in range(head, tail):
        slope, offset = slope + knots[k, 1], offset + knots[k, 2]
    return slope, offset


@kernel
def _fuse(term: _Fusion, weights: Vector, point: Vector, steps: Vector, out: Vector) -> None:
    """The prox: a forward pass finds where each Dₖ = ±λₖ, and a backward pass clips x to those.

    The slopes of D rise from both ends of the queue to its middle, so a search that passes the
    middle subtracts slopes. With unequal steps that can cancel. The piece beyond the knot is then
    summed from the other end, and also gives the value at the knot. Equal steps have their own
    search loops, because that branch would halve their speed.
    """
    n, knots, highs = point.size, term.knots, term.highs
    spread, fastest, unequal = 0.0, 0.0, 0
    for k in range(n):
        highs[k] = 1.0 / steps[k]
        spread, fastest = peak(spread, point[k] - point[0]), peak(fastest, highs[k])
        unequal += steps[k] != steps[0]
    # This λ already makes the two neighbours equal. A larger one would only add rounding error.
    largest_weight, uneven = 2.0 * n * spread * fastest, unequal > 0
    head, tail, last, steepest = n, n, 0.0, 0.0
    for k in range(n):
        limit, rate = min(weights[k], largest_weight) if k + 1 < n else 0.0, highs[k]
        scaled = rate * point[k]
        slope, offset = rate, -scaled - last
        if not uneven:
            while head < tail and slope * knots[head, 0] + offset <= -limit:
                slope, offset, head = slope + knots[head, 1], offset + knots[head, 2], head + 1
        while uneven and head < tail:
            place, beyond = knots[head, 0], (slope + knots[head, 1], offset + knots[head, 2])
            value, steepest = slope * place + offset, max(steepest, slope)
            cancels = beyond[0] < min(slope, _CANCELLED * steepest)
            if cancels:
                rest = _across(knots, head + 1, tail)
                beyond = rate - rest[0], last - scaled - rest[1]
                value = beyond[0] * place + beyond[1]
            if not value <= -limit:
                break
            (slope, offset), head, steepest = beyond, head + 1, 0.0 if cancels else steepest
        out[k] = (-limit - offset) / slope
        head -= 1
        knots[head, 0], knots[head, 1], knots[head, 2] = out[k], slope, offset + limit
        slope, offset = rate, last - scaled
        if not uneven:
            while head + 1 < tail and slope * knots[tail - 1, 0] + offset >= limit:
                tail -= 1
                slope, offset = slope - knots[tail, 1], offset - knots[tail, 2]
        while uneven and head + 1 < tail:
            top = tail - 1
            place, beyond = knots[top, 0], (slope - knots[top, 1], offset - knots[top, 2])
            value, steepest = slope * place + offset, max(steepest, slope)
            cancels = beyond[0] < min(slope, _CANCELLED * steepest)
            if cancels:
                rest = _across(knots, head, top)
                beyond = rest[0], rest[1] - limit
                value = beyond[0] * place + beyond[1]
            if not value >= limit:
                break
            (slope, offset), tail, steepest = beyond, top, 0.0 if cancels else steepest
        highs[k] = (limit - offset) / slope
        knots[tail, 0], knots[tail, 1], knots[tail, 2] = highs[k], -slope, limit - offset
        tail, last = tail + 1, limit
    for k in range(n - 2, -1, -1):
        following = out[k + 1]
        if not following < out[k]:
            out[k] = highs[k] if following > highs[k] else following


class TotalVariation(Penalty):
    """g(x) = Σ weightᵢ|xᵢ₊₁ − xᵢ|.

    Parameters
    ----------
    weight : float or array_like
        Nonnegative. A vector has n − 1 entries.

    Examples
    --------
    >>> fl.TotalVariation(1.0).prox([0, 1, 5])
    array([1., 1., 4.])
    """

    coupling = CHAIN

    def __init__(self, weight: "ArrayLike") -> None:
        self.weight = parameter("weight", weight, 0.0)
        if isinstance(self.weight, np.ndarray):
            self.size, self.sized_by = self.weight.size + 1, "weight"

    def admissible_metric(self, metric: Vector) -> Vector:
        return metric  # the prox is exact in any diagonal metric

    def record(self, n: int) -> ProxTerm:
        weights, (highs, unmet, ones) = np.zeros(n), np.ones((3, n))
        weights[:-1] = self.weight
        knots = np.empty((2 * n, 3))
        return _Fusion(weights=weights, knots=knots, highs=highs, unmet=unmet, ones=ones)
