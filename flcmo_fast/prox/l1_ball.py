"""The ℓ1 ball."""

import numpy as np

from flcmo_fast.checks import scalar
from flcmo_fast.kernels.interfaces import ProxTerm
from flcmo_fast.kernels.record import Indices, Vector
from flcmo_fast.prox.base import SLACK, Penalty
from flcmo_fast.prox.threshold import lower_to_total


class _L1Projection(ProxTerm):
    radius: float
    candidates: Indices

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        norm = 0.0
        for i in range(point.size):
            out[i] = abs(point[i])
            norm += out[i]
        if norm > self.radius:
            lower_to_total(out, steps, self.radius, self.candidates)
        for i in range(point.size):
            out[i] = 0.0 - out[i] if point[i] < 0.0 else 0.0 if point[i] == 0.0 else out[i]


class L1Ball(Penalty):
    """The constraint ‖x‖₁ ≤ radius."""

    _indicator = True

    def __init__(self, radius: float) -> None:
        self.radius = scalar("radius", radius, 0.0)

    def _value(self, x: Vector) -> float:
        return 0.0

    def _contains(self, x: Vector) -> bool:
        return bool(np.abs(x).sum() <= (1.0 + SLACK) * self.radius)

    def _hull(self, n: int) -> tuple[Vector, Vector]:
        return np.full(n, -self.radius), np.full(n, self.radius)

    def _support(self, t: Vector) -> float:
        return self.radius * float(np.abs(t).max())

    def _record(self, n: int) -> ProxTerm:
        return _L1Projection(radius=self.radius, candidates=np.empty(n, np.int64))

    def _tie(self, metric: Vector) -> Vector:
        return metric  # the projection is exact in any diagonal metric
