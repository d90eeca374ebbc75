"""The Euclidean ball."""

import numpy as np

from flcmo_fast.kernels.interfaces import ProxTerm
from flcmo_fast.kernels.record import Vector
from flcmo_fast.prox.ball import Ball
from flcmo_fast.prox.sphere import level_for_radius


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

    def _support(self, t: Vector) -> float:
        return self.radius * float(np.linalg.norm(t))

    def _record(self, n: int) -> ProxTerm:
        return _L2Projection(radius=self.radius)
