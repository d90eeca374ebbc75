"""Total variation along x, by N. Johnson's dynamic programme, which takes linear time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.core.face import Face, join, new_cluster
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.checks import parameter
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Matrix, Vector


class _Fusion(ProxTerm):
    """The least cost of x₀…xₖ as a function of xₖ has a piecewise linear, rising derivative

        Dₖ(x) = x − pointₖ + clip(Dₖ₋₁(x), −λₖ₋₁, λₖ₋₁).

    Its knots are kept in a queue with two ends, which each step trims and extends by two.
    """

    weights: Vector  # for each difference, and a last zero
    knots: Matrix  # rows of a position, and the changes of slope and offset across it
    highs: Vector  # where Dₖ = λₖ; `out` holds where Dₖ = −λₖ
    unmet: Vector

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        _fuse(self, self.weights, point, steps[0], out)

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

        What a plateau cannot meet of `wanted` is the prox there, after its two ends' share.
        """
        n, weights, unmet, start, opening = x.size, self.weights, self.unmet, 0, 0.0
        for end in range(1, n + 1):
            if end < n and x[end] == x[end - 1]:
                continue
            closing = weights[end - 1] if end < n and x[end] > x[end - 1] else -weights[end - 1]
            rest = subgradient[start:end]
            copy(wanted[start:end], rest)
            rest[0] -= opening
            rest[-1] += closing
            _fuse(self, weights[start:end], rest, 1.0, unmet[start:end])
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
def _fuse(term: _Fusion, weights: Vector, point: Vector, step: float, out: Vector) -> None:
    n, knots, highs = point.size, term.knots, term.highs
    least = most = point[0]
    for k in range(n):
        least, most = min(least, point[k]), max(most, point[k])
    ample = n * (most - least)  # a larger λ fuses no more, and would only cost digits
    head, tail, last = n, n, 0.0
    for k in range(n):
        limit = min(step * weights[k], ample) if k + 1 < n else 0.0
        slope, offset = 1.0, -point[k] - last
        while head < tail and slope * knots[head, 0] + offset <= -limit:
            slope, offset = slope + knots[head, 1], offset + knots[head, 2]
            head += 1
        out[k] = (-limit - offset) / slope
        head -= 1
        knots[head, 0], knots[head, 1], knots[head, 2] = out[k], slope, offset + limit
        slope, offset = 1.0, last - point[k]
        while head + 1 < tail and slope * knots[tail - 1, 0] + offset >= limit:
            tail -= 1
            slope, offset = slope - knots[tail, 1], offset - knots[tail, 2]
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

    def __init__(self, weight: ArrayLike) -> None:
        self.weight = parameter("weight", weight, 0.0)
        if isinstance(self.weight, np.ndarray):
            self.size, self.sized_by = self.weight.size + 1, "weight"

    def record(self, n: int) -> ProxTerm:
        weights = np.zeros(n)
        weights[:-1] = self.weight
        return _Fusion(
            weights=weights, knots=np.empty((2 * n, 3)), highs=np.empty(n), unmet=np.empty(n)
        )
