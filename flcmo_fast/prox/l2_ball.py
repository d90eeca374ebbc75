"""The Euclidean ball."""

import numpy as np

from flcmo_fast.checks import scalar
from flcmo_fast.kernels.interfaces import ProxTerm
from flcmo_fast.kernels.record import Vector
from flcmo_fast.prox.base import SLACK, Penalty
from flcmo_fast.prox.sphere import level_for_radius


class _L2Projection(ProxTerm):
    radius: float

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        level = level_for_radius(point, steps, self.radius)
        for i in range(point.size):
            out[i] = point[i] / (1.0 + level * steps[i])


class L2Ball(Penalty):
    """The constraint ‖x‖₂ ≤ radius."""

    _indicator = True

    def __init__(self, radius: float) -> None:
        self.radius = scalar("radius", radius, 0.0)

    def _value(self, x: Vector) -> float:
        return 0.0

    def _contains(self, x: Vector) -> bool:
        return bool(np.linalg.norm(x) <= (1.0 + SLACK) * self.radius)

    def _hull(self, n: int) -> tuple[Vector, Vector]:
        return np.full(n, -self.radius), np.full(n, self.radius)

    def _support(self, t: Vector) -> float:
        return self.radius * float(np.linalg.norm(t))

    def _record(self, n: int) -> ProxTerm:
        return _L2Projection(radius=self.radius)

    def _tie(self, metric: Vector) -> Vector:
        return metric  # the projection is exact in any diagonal metric
