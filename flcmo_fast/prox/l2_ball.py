"""The Euclidean ball."""

import math

import numpy as np

from flcmo_fast.checks import scalar
from flcmo_fast.kernels.interfaces import ProxTerm
from flcmo_fast.kernels.record import Vector
from flcmo_fast.kernels.vectors import copy, dot
from flcmo_fast.prox.base import SLACK, Penalty

_MOST_ROUNDS = 100


class _L2Projection(ProxTerm):
    radius: float

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        """outᵢ = pointᵢ/(1 + τ·stepsᵢ). Newton's method on 1/‖out‖, which is concave in τ, rises
        to the τ that reaches the sphere; with equal steps it takes one round.
        """
        copy(point, out)
        radius, level, norm = self.radius, 0.0, math.sqrt(dot(point, point))
        if norm <= radius:
            return
        for _ in range(_MOST_ROUNDS if radius > 0.0 else 0):
            rate = 0.0
            for i in range(point.size):
                rate += (out[i] / norm) ** 2 * steps[i] / (1.0 + level * steps[i])
            level += (norm / radius - 1.0) / rate
            for i in range(point.size):
                out[i] = point[i] / (1.0 + level * steps[i])
            norm = math.sqrt(dot(out, out))
            if not norm > (1.0 + 1e-14) * radius:
                break
        for i in range(point.size):
            out[i] *= radius / norm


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
