"""The Euclidean ball."""

import numpy as np

from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.model.prox.ball import Ball
from flcmo_fast.model.prox.sphere import level_for_radius
from flcmo_fast.runtime.record import Vector


class _L2Projection(ProxTerm):
    radius: float

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        level = level_for_radius(point, steps, self.radius)
        for i in range(point.size):
            out[i] = point[i] / (1.0 + level * steps[i])


class L2Ball(Ball):
    """The constraint ‖x‖₂ ≤ radius."""

    def _norm(self, x: Vector) -> float:
        return float(np.linalg.norm(x))

    def support(self, t: Vector) -> float:
        return self.radius * float(np.linalg.norm(t))

    def record(self, n: int) -> ProxTerm:
        return _L2Projection(radius=self.radius)
